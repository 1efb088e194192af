"""Take a DAE through every step of the analysis, and assemble the sorted system."""

from collections.abc import Set
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.modelica.analysis.aliases import Agreement, eliminate_aliases
from cosim.modelica.analysis.balance import assign_discrete, check_balance
from cosim.modelica.analysis.index import Reduction, reduce_index
from cosim.modelica.analysis.initialisation import pose
from cosim.modelica.analysis.parameters import attribute_values, dependent_starts, sort_parameters
from cosim.modelica.analysis.running import mark_discrete, match, running_equations
from cosim.modelica.analysis.sorting import Sorter
from cosim.modelica.analysis.stabilisation import stabilised
from cosim.modelica.analysis.timers import split_relations
from cosim.modelica.analysis.visible import derivative_aliases, variables_of
from cosim.modelica.dae import Dae, Equation, StateSelect, names_in
from cosim.system import System, pre
from cosim.variables import Role


@dataclass(frozen=True)
class Analysis:
    """`system` is what an FMU runs. `equations` and `states` are the same model with the fewest states."""

    dae: Dae
    system: System
    equations: list[Equation]
    states: list[str]
    differentiated: list[tuple[str, int]]  # the origin of each equation that index reduction differentiated, how often
    dummies: list[str]
    agreements: list[Agreement]
    dividing: frozenset[str]  # parameters that need another analysis if they become 0


def analyse(dae: Dae, name: str, pinned: Set[str]) -> Analysis:
    """The start values of `pinned` hold whatever the model's initial equations say."""
    parameters, late = sort_parameters(dae)
    assign_discrete(dae)
    aliases, agreements = eliminate_aliases(dae)
    unknowns = [unknown for unknown in dae.named(Role.ALGEBRAIC, Role.DISCRETE) if unknown not in aliases]
    check_balance(dae, unknowns, len(aliases))
    values = attribute_values(dae, parameters, {})["start"]
    reduction = reduce_index(dae, list(filter(dae.is_continuous, unknowns)), values)
    running = stabilised(dae, reduction, values)
    _check_states(dae, reduction, running)
    memory = [unknown for unknown in dae.declarations if pre(unknown) in dae.symbols]
    problem = pose(dae, reduction, memory, late, pinned)

    sorter = Sorter(dae, values)
    equations = running_equations(dae, running)
    blocks, steady = mark_discrete(dae, sorter.blocks(match(dae, equations, running.states)), running.states)
    relations, timers, truths = split_relations(dae, steady)
    lasting = [check for check in dae.initial_assertions if all(map(dae.is_parameter, names_in(check.condition)))]
    system = System(
        variables=variables_of(name, dae, running.states, aliases),
        symbols=dae.symbols,
        aliases=aliases | derivative_aliases(dae, aliases),
        parameters=parameters,
        starts=dependent_starts(dae, aliases),
        fixed=problem.fixed,
        structural=frozenset(dae.structural).intersection(dae.named(Role.PARAMETER)),
        initialisation=(*truths, *(block for block, _ in sorter.blocks(problem.unknown_of))),
        equations=(*truths, *blocks),
        memory=tuple(memory),
        discrete=frozenset(dae.named(Role.DISCRETE)).union(truth.target for truth in truths),
        relations=tuple(relations),
        timers=tuple(timers),
        clocks=tuple(dae.clocks),
        reinits=tuple(dae.reinits),
        assertions=(*dae.assertions, *lasting),
        terminations=tuple(dae.terminations),
    )
    dae.symbols.column(name for name in system.variables if name not in system.aliases)  # also those in no equation
    return Analysis(
        dae,
        system,
        equations if running is reduction else running_equations(dae, reduction),
        reduction.states,
        [(chain[0].origin, len(chain) - 1) for chain in reduction.chains if len(chain) > 1],
        sorted(reduction.dummies),
        agreements + problem.agreements,
        frozenset(sorter.dividing),
    )


def _check_states(dae: Dae, reduction: Reduction, running: Reduction) -> None:
    states = set(running.states)
    for reinit in dae.reinits:
        if reinit.state not in states:
            raise InputError(
                f"reinit() needs a state, but {reinit.state} follows from other variables.", file=reinit.origin
            )
    for name in reduction.order:
        found = dae.declarations[name]
        if found.state_select == (StateSelect.NEVER if name in states else StateSelect.ALWAYS):
            cause = "has to be a state" if name in states else "cannot be a state"
            raise InputError(
                f"{name} {cause}, against its stateSelect = {found.state_select.name.lower()}.", file=found.origin
            )
    known = set(reduction.unknowns)
    for equation in (*dae.equations, *dae.initial_equations):
        if strays := [name for name in equation.names if name.startswith("der(") and name not in known]:
            raise InputError(f"{strays[0]} is used here, but in no continuous equation.", file=equation.origin)
