"""Decide which equations an FMU runs when, and in which order."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import groupby

import casadi as ca

from cosim.system import HOMOTOPY, TERMINAL, TIME, Assignment, Block, Loop, Relation, System, der
from cosim.variables import Kind


class Level(IntEnum):
    """What an equation is needed for, as in runtime/model.h."""

    DYNAMICS = 1
    OUTPUTS = 2
    EVENTS = 3


@dataclass(frozen=True, slots=True)
class Step:
    block: Block
    targets: tuple[str, ...]
    reads: frozenset[str]

    @classmethod
    def of(cls, block: Block) -> "Step":
        if isinstance(block, Assignment):
            return cls(block, (block.target,), names_in(block.value))
        expressions = ca.vertcat(*(inner.value for inner in block.inner), *block.residuals)
        return cls(block, block.targets, names_in(expressions))

    @property
    def iterated(self) -> bool:
        return isinstance(self.block, Loop) and not self.block.linear


@dataclass(frozen=True, slots=True)
class Group:
    """One loop, or a run of assignments that are needed for the same."""

    level: Level
    steps: tuple[Step, ...]


def names_in(expression: ca.SX) -> frozenset[str]:
    return frozenset(symbol.name() for symbol in ca.symvar(expression))


def needed_for(names: Iterable[str], steps: Sequence[Step]) -> list[Step]:
    """Those of the sorted `steps` that `names` depend on."""
    wanted, kept = set(names), []
    for step in reversed(steps):
        if not wanted.isdisjoint(step.targets):
            wanted |= step.reads
            kept.append(step)
    return kept[::-1]


def internal(purpose: str, index: int) -> str:
    """The name of a value that only the runtime reads."""
    return f"${purpose}[{index + 1}]"


@dataclass
class Schedule:
    """The programs of a system, extended by assignments for all that the runtime must know about its events."""

    system: System
    relations: list[Relation] = field(init=False)  # the first `watched` can change between events
    watched: int = field(init=False)
    rates: list[str] = field(init=False)  # for each state, a name of its own for its derivative
    real_inputs: list[str] = field(init=False)
    continuous: set[str] = field(init=False)  # all that can change between events
    parameters: list[Step] = field(init=False)
    starts: list[Step] = field(init=False)
    initialisation: list[Step] = field(init=False)
    equations: list[Step] = field(init=False)

    def __post_init__(self) -> None:
        system, variables = self.system, self.system.variables
        self.relations = sorted(system.relations, key=lambda relation: relation.discrete)
        self.watched = sum(not relation.discrete for relation in self.relations)
        self.real_inputs = [name for name in variables.inputs if variables[name].kind is Kind.REAL]
        self.equations = [Step.of(block) for block in system.equations]
        self.continuous = {TIME, *variables.states, *self.real_inputs}
        self.continuous.update(name for step in self.equations if not step.block.discrete for name in step.targets)

        conditions, clocks = self._conditions(), self._clocks()
        self.parameters = [Step.of(block) for block in system.parameters] + clocks
        self.starts = [Step.of(block) for block in system.starts]
        self.initialisation = self._initial_part(conditions + clocks)
        self.equations += self._rate_copies() + conditions + self._reinits()
        self.continuous.update(name for step in self.equations if not step.block.discrete for name in step.targets)

    @property
    def has_homotopy(self) -> bool:
        return any(HOMOTOPY in step.reads for step in self.initialisation)

    @property
    def has_terminal(self) -> bool:
        return any(TERMINAL in step.reads for step in self.equations)

    def programs(self) -> dict[str, list[Group]]:
        """The groups of each program, by its name in runtime/model.h."""
        once = {"parameters": self.parameters, "starts": self.starts, "initialisation": self.initialisation}
        programs = {name: _grouped((Level.EVENTS, step) for step in steps) for name, steps in once.items()}
        return programs | {"equations": _grouped(self._by_level())}

    def _by_level(self) -> list[tuple[Level, Step]]:
        """The equations, reordered into few long runs of one level."""
        between_events = [step for step in self.equations if not step.block.discrete]
        dynamic = {step.targets[0] for step in needed_for(self.rates, between_events)}
        places: dict[str, tuple[int, Level]] = {}
        runs = defaultdict(list)
        for step in self.equations:
            level = Level.EVENTS if step.block.discrete else Level.OUTPUTS
            level = Level.DYNAMICS if step.targets[0] in dynamic else level
            before = (places[name] for name in step.reads if name in places)
            place = max((round_ + (earlier > level) for round_, earlier in before), default=0), level
            places |= dict.fromkeys(step.targets, place)
            runs[place].append(step)
        return [(place[1], step) for place in sorted(runs) for step in runs[place]]

    def _initial_part(self, extra: list[Step]) -> list[Step]:
        """The initial equations, less those whose only use is to give what the other equations give anyway."""
        steps = [Step.of(block) for block in self.system.initialisation] + extra
        given = {name for step in self.equations if not (step.block.discrete or step.iterated) for name in step.targets}
        return needed_for((name for step in steps for name in step.targets if name not in given), steps)

    def _assign(self, target: str, value: ca.SX, origin: str, *, discrete: bool = False) -> Step:
        reads = names_in(value := ca.SX(value))
        block = Assignment(target, value, origin, discrete or reads.isdisjoint(self.continuous))
        return Step(block, (target,), reads)

    def _rate_copies(self) -> list[Step]:
        """Name the derivatives. One that is an alias, or a state itself, gets a copy, so that all can lie in a row."""
        system, copies = self.system, []
        computed = {name for step in self.equations for name in step.targets}
        self.rates = [der(state) for state in system.variables.states]
        for index, rate in enumerate(self.rates):
            if rate not in computed:
                alias = system.aliases.get(rate)
                value = alias.sign * system.symbols[alias.of] if alias else system.symbols[rate]
                self.rates[index] = internal("derivative", index)
                copies.append(Step.of(Assignment(self.rates[index], value, system.variables.owner)))
        return copies

    def _conditions(self) -> list[Step]:
        steps = []
        for index, relation in enumerate(self.relations):
            indicator, origin, discrete = relation.indicator, relation.origin, relation.discrete
            steps.append(self._assign(internal("indicator", index), indicator, origin, discrete=discrete))
            steps.append(self._assign(internal("magnitude", index), self._magnitude(relation), origin))
        for index, timer in enumerate(self.system.timers):
            steps.append(self._assign(internal("instant", index), timer.instant, timer.origin, discrete=True))
        for index, check in enumerate(self.system.assertions + self.system.terminations):
            steps.append(self._assign(internal("check", index), check.condition, check.origin))
        return steps

    def _magnitude(self, relation: Relation) -> ca.SX:
        """The size of the two sides of a relation, which its rounding error is in proportion to."""
        if relation.discrete:
            return ca.SX(1)
        z = relation.indicator
        nominal = min((nominal_of(self.system, name) for name in names_in(z) & self.continuous), default=1.0)
        return nominal + ca.fabs(z.dep(0)) if z.is_op(ca.OP_SUB) or z.is_op(ca.OP_ADD) else ca.SX(nominal)

    def _clocks(self) -> list[Step]:
        return [
            self._assign(internal(purpose, index), value, clock.origin, discrete=True)
            for index, clock in enumerate(self.system.clocks)
            for purpose, value in (("start", clock.start), ("interval", clock.interval))
        ]

    def _reinits(self) -> list[Step]:
        return [
            self._assign(internal(purpose, index), value, reinit.origin, discrete=True)
            for index, reinit in enumerate(self.system.reinits)
            for purpose, value in (("reinit", reinit.condition), ("value", reinit.value))
        ]

    def dependencies(self, knowns: Sequence[str]) -> Mapping[str, int]:
        """For each name, the `knowns` that it depends on, through events too, as the bits of a number."""
        bits: dict[str, int] = defaultdict(int, {name: 1 << index for index, name in enumerate(knowns)})
        feedback = [(relation.name, internal("indicator", index)) for index, relation in enumerate(self.relations)]
        feedback += [(timer.name, internal("instant", index)) for index, timer in enumerate(self.system.timers)]
        feedback += [(f"pre({name})", name) for name in self.system.memory]
        while True:
            for step in self.equations:
                union = 0
                for name in step.reads:
                    union |= bits[name]
                bits.update(dict.fromkeys(step.targets, union))
            changed = {name: bits[source] for name, source in feedback if bits[name] != bits[source]}
            if not changed:
                return bits
            bits.update(changed)


def nominal_of(system: System, name: str) -> float:
    nominal = abs(system.variables[name].nominal) if name in system.variables else 1.0
    return nominal if 0 < nominal < float("inf") else 1.0


def _grouped(steps: Iterable[tuple[Level, Step]]) -> list[Group]:
    runs = groupby(steps, key=lambda item: (item[0], isinstance(item[1].block, Loop) and item[1].targets[0]))
    return [Group(level, tuple(step for _, step in run)) for (level, _), run in runs]
