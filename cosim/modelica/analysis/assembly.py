"""Take a DAE through every step of the analysis, and assemble the sorted system."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.aliases import Agreement, eliminate_aliases
from cosim.modelica.analysis.balance import assign_discrete, check_balance, overdetermined
from cosim.modelica.analysis.graph import Matching, strong_components
from cosim.modelica.analysis.index import Reduction, reduce_index
from cosim.modelica.analysis.initialisation import pose
from cosim.modelica.analysis.sorting import Sorter
from cosim.modelica.analysis.stabilisation import stabilised
from cosim.modelica.analysis.timers import split_relations
from cosim.modelica.dae import Dae, Declaration, Equation, StateSelect, base_of, listed, names_in, substitute_in
from cosim.modelica.evaluation import Program, evaluate
from cosim.system import HOMOTOPY, INITIAL, TIME, Alias, Assignment, Block, System, der, pre
from cosim.variables import Role, Variable, Variables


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
    parameters, late = _parameters(dae)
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
    blocks, steady = _with_discreteness(dae, sorter.blocks(match(dae, equations, running.states)), running.states)
    relations, timers, truths = split_relations(dae, steady)
    system = System(
        variables=variables_of(name, dae, running.states, aliases),
        symbols=dae.symbols,
        aliases=aliases | _derivative_aliases(dae, aliases),
        parameters=parameters,
        starts=_starts(dae, aliases),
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
        assertions=(
            *dae.assertions,
            *(c for c in dae.initial_assertions if all(map(dae.is_parameter, names_in(c.condition)))),
        ),
        terminations=tuple(dae.terminations),
    )
    for unknown in system.variables.keys() - system.aliases.keys():
        dae.symbols[unknown]  # a variable that no equation mentions needs a symbol too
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


def _parameters(dae: Dae) -> tuple[tuple[Assignment, ...], list[str]]:
    """The calculated parameters in order, and the names of those that only initialisation can compute."""
    declarations = {name: found for name, found in dae.declarations.items() if found.is_parameter}
    needs = {name: names_in(found.binding) if found.binding is not None else () for name, found in declarations.items()}
    assignments = []
    late: dict[str, None] = {}
    for group in strong_components(
        declarations, lambda name: [other for other in needs[name] if other in declarations]
    ):
        name, found = group[0], declarations[group[0]]
        if any(not declarations[member].fixed or any(other in late for other in needs[member]) for member in group):
            late |= dict.fromkeys(group)
        elif len(group) > 1 or name in needs[name]:
            raise InputError(f"the values of {listed(group)} depend on each other.", file=found.origin)
        elif found.binding is not None:
            assignments.append(Assignment(name, found.binding, found.origin))
    return tuple(assignments), list(late)


def attribute_values(
    dae: Dae, parameters: tuple[Block, ...], given: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """The start, min, max and nominal of each variable that has one, with the `given` start and parameter values."""
    declarations = dae.declarations
    values = {
        name: float(start)
        for name, found in declarations.items()
        if (start := found.attributes.get("start")) is not None and start.is_constant()
    }
    values |= given
    Program(parameters, dae.symbols).run(values)
    results = {"start": values, "min": {}, "max": {}, "nominal": {}}
    for key, result in results.items():
        names = [name for name, found in declarations.items() if key in found.attributes and name not in result]
        result.update(zip(names, evaluate([declarations[name].attributes[key] for name in names], values), strict=True))
    return results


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


def running_equations(dae: Dae, reduction: Reduction) -> list[Equation]:
    equations = [equation for chain in reduction.chains for equation in chain] + [e for e in dae.equations if e.target]
    plain = substitute_in(
        [e for e in equations if not e.rounding], dae.symbols, {INITIAL: ca.SX(0), HOMOTOPY: ca.SX(1)}
    )
    return plain + [equation for equation in equations if equation.rounding]


def match(dae: Dae, equations: list[Equation], states: list[str]) -> dict[Equation, str]:
    """The unknown that each equation determines while the model runs."""
    known = {TIME, *states, *dae.named(Role.INPUT)}
    edges = {
        e: [e.target] if e.target else [n for n in e.names if dae.is_continuous(n) and n not in known]
        for e in equations
    }
    matching = Matching(edges.__getitem__)
    if extra := matching.extend(sorted(equations, key=lambda equation: len(edges[equation]))):
        raise InputError(f"the model is singular. {overdetermined(extra, matching)}", file=extra[0].origin)
    return {equation: matching.unknown_of[equation] for equation in equations}


def _with_discreteness(
    dae: Dae, blocks: list[tuple[Block, list[Equation]]], states: list[str]
) -> tuple[list[Block], set[str]]:
    """The blocks with those marked that need to run at events only, and all names that change at events only."""
    moving = {TIME, *states, *filter(dae.is_continuous, dae.named(Role.INPUT))}
    marked = []
    for block, equations in blocks:
        if all(equation.held or moving.isdisjoint(equation.names) for equation in equations):
            marked.append(replace(block, discrete=True))
        else:
            moving.update([block.target] if isinstance(block, Assignment) else block.targets)
            marked.append(block)
    stale = {pre(name) for name in moving if dae.is_continuous(name)}
    for equation in (equation for _, equations in blocks for equation in equations if not equation.held):
        if names := stale.intersection(equation.names):
            raise InputError(
                f"{min(names)} of a continuous variable may stand only in a when-clause.", file=equation.origin
            )
    return marked, dae.symbols.keys() - moving


def _starts(dae: Dae, aliases: Mapping[str, Alias]) -> tuple[Assignment, ...]:
    return tuple(
        Assignment(name, start, found.origin)
        for name, found in dae.declarations.items()
        if name not in aliases and (start := found.attributes.get("start")) is not None and not start.is_constant()
    )


def _derivative_aliases(dae: Dae, aliases: Mapping[str, Alias]) -> dict[str, Alias]:
    return {
        der(name): Alias(der(alias.of), alias.sign)
        for name, alias in aliases.items()
        if name in dae.written and der(alias.of) in dae.symbols
    }


def variables_of(owner: str, dae: Dae, states: list[str], aliases: Mapping[str, Alias]) -> Variables:
    """What a user sees: the declared variables, then the derivatives of states and those that the author wrote."""
    chosen = set(states)
    declared = [found.variable for name, found in dae.declarations.items() if not name.startswith("$")]
    wanted = [name for name in dae.declarations if name in chosen or name in dae.written]
    rates = [der(name) for name in wanted if der(aliases[name].of if name in aliases else name) in dae.symbols]
    rates += [der(name) for name in states if name not in dae.declarations]
    variables = [*declared, *(_derivative(name, dae.declarations[base_of(name)[0]]) for name in dict.fromkeys(rates))]
    return Variables(owner, (replace(v, role=Role.STATE) if v.name in chosen else v for v in variables))


def _derivative(name: str, of: Declaration) -> Variable:
    unit, order = of.variable.unit, base_of(name)[1]
    if unit:
        unit = f"{f'({unit})' if '/' in unit else unit}/s{order if order > 1 else ''}"
    return Variable(name, Role.ALGEBRAIC, unit=unit)
