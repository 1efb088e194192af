"""How each variable of a system appears through the FMI, and which of them an importer may set."""

from dataclasses import dataclass

from cosim.fmu.export.schedule import Schedule, internal, needed_for
from cosim.system import TIME, Assignment, Block, Loop, System, der
from cosim.variables import Kind, Role, Variable


@dataclass(frozen=True, slots=True)
class Exposed:
    """A variable of the FMU, whose value is sign · `source`. Its value reference is its place in the list of all."""

    variable: Variable
    source: str
    sign: int = 1
    causality: str = "local"
    variability: str = "continuous"
    initial: str = "calculated"

    @property
    def access(self) -> str:
        """When it can be set, as in runtime/model.h."""
        if self.causality == "input":
            return "INPUT"
        if self.causality == "parameter" and self.variability == "tunable":
            return "TUNABLE"
        if self.variable.role is Role.STATE:
            return "STATE"
        return "START" if self.initial in ("exact", "approx") and self.variability != "constant" else "CALCULATED"


def _targets(blocks: tuple[Block, ...]) -> set[str]:
    return {name for block in blocks for name in ((block.target,) if isinstance(block, Assignment) else block.targets)}


def guessed_names(system: System) -> set[str]:
    """The variables of the nonlinear loops."""
    blocks = system.parameters + system.initialisation + system.equations
    return _targets(tuple(block for block in blocks if isinstance(block, Loop) and not block.linear))


def free_start_values(system: System) -> dict[str, float]:
    """The values that an FMU of `system` begins from, less those that follow from parameters."""
    chosen = (system.fixed | guessed_names(system)) - _targets(system.starts) - system.aliases.keys()
    return {
        name: variable.start
        for name, variable in system.variables.items()
        if name not in system.structural and (variable.role in (Role.PARAMETER, Role.INPUT) or name in chosen)
    }


def exposed_variables(schedule: Schedule, fmi: int) -> list[Exposed]:
    """The model's variables, then time and, as FMI 3 demands, the event indicators."""
    system = schedule.system
    classify = _Classifier(schedule)
    exposed = [classify(variable) for variable in system.variables.values()]
    time = Variable(TIME, Role.ALGEBRAIC, unit="s", description="Simulation time")
    exposed.append(Exposed(time, TIME, causality="independent", initial=""))
    for index, relation in enumerate(schedule.relations[: schedule.watched] if fmi == 3 else ()):
        name = f"_indicator[{index + 1}]"
        while name in system.variables:
            name = "_" + name
        indicator = Variable(name, Role.ALGEBRAIC, description=f"Event indicator of {relation.origin}")
        exposed.append(Exposed(indicator, internal("indicator", index)))
    return exposed


class _Classifier:
    def __init__(self, schedule: Schedule) -> None:
        self.system = system = schedule.system
        self.rates = {der(state) for state in system.variables.states}
        self.initialised = _targets(system.initialisation)
        self.calculated = _targets(system.parameters)
        self.follow_parameters = _targets(system.starts)
        self.guessed = guessed_names(system)
        # A parameter that is computed at the start is not computed again, so what it is computed from must stay too.
        frozen = self.initialised.intersection(system.variables.named(Role.CONSTANT))
        read = {name for step in schedule.initialisation if not frozen.isdisjoint(step.targets) for name in step.reads}
        self.frozen = frozen | read | {name for step in needed_for(read, schedule.parameters) for name in step.reads}

    def __call__(self, variable: Variable) -> Exposed:
        name, system = variable.name, self.system
        alias = system.aliases.get(name)
        source, sign = (alias.of, int(alias.sign)) if alias else (name, 1)
        causality = "output" if variable.output else "local"
        if variable.role in (Role.PARAMETER, Role.CONSTANT):
            return self._parameter(variable, source, sign, causality)
        discrete = variable.kind is not Kind.REAL or (source in system.discrete and name not in self.rates)
        variability = "discrete" if discrete else "continuous"
        if variable.role is Role.INPUT:
            return Exposed(variable, source, sign, "input", variability, "")
        return Exposed(variable, source, sign, causality, variability, "calculated" if alias else self._initial(name))

    def _parameter(self, variable: Variable, source: str, sign: int, causality: str) -> Exposed:
        name = variable.name
        variability = "fixed" if name in self.frozen else "tunable"
        if variable.role is Role.PARAMETER and name not in self.system.structural:
            return Exposed(variable, source, sign, "parameter", variability, "exact")
        if source not in self.calculated and source not in self.initialised:
            return Exposed(variable, source, sign, causality, "constant", "exact")
        variability = "fixed" if name in self.initialised else "tunable"
        return Exposed(variable, source, sign, "calculatedParameter", variability, self._initial(name))

    def _initial(self, name: str) -> str:
        if name in self.system.fixed:
            # "approx" can be set, as "exact" can, but does not promise that the variable begins at its default.
            return "approx" if name in self.follow_parameters or name in self.initialised else "exact"
        return "approx" if name in self.guessed else "calculated"
