"""Pose the initial problem: decide which start values count, and pair the equations with all else."""

from collections.abc import Set
from dataclasses import dataclass

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.aliases import Agreement
from cosim.modelica.analysis.graph import Matching
from cosim.modelica.analysis.index import Reduction
from cosim.modelica.dae import Dae, Equation, base_of, listed, substitute_in
from cosim.system import INITIAL, der, pre
from cosim.variables import Role


@dataclass(frozen=True)
class InitialProblem:
    unknown_of: dict[Equation, str]
    fixed: frozenset[str]
    agreements: list[Agreement]


def pose(dae: Dae, reduction: Reduction, memory: list[str], late: list[str], pinned: Set[str]) -> InitialProblem:
    """`late` are the parameters to compute. The start values of `pinned` overrule the model's initial equations."""
    declarations, symbols = dae.declarations, dae.symbols
    equations = [equation for chain in reduction.chains for equation in chain]
    equations += [equation for equation in dae.equations if equation.target]
    for name in late:
        if (binding := declarations[name].binding) is not None:
            equations.append(Equation(symbols[name] - binding, declarations[name].origin, name))
    for name in filter(dae.is_continuous, memory):
        equations.append(Equation(symbols[pre(name)] - symbols[name], declarations[name].origin, pre(name)))
    equations = substitute_in(equations, symbols, {INITIAL: ca.SX(1)})
    given = substitute_in(dae.initial_equations, symbols, {INITIAL: ca.SX(1)})

    optional = _optional(dae, reduction, memory, late, pinned)
    tier_of = {name: tier for tier, names in enumerate(optional, 1) for name in names}
    unknowns = [*reduction.unknowns, *dae.named(Role.DISCRETE), *map(pre, memory), *late]
    tier_of = dict.fromkeys(unknowns, 0) | tier_of
    reach = 0

    def edges(equation: Equation) -> list[str]:
        # A Real equation cannot be solved for a whole number, nor a Boolean one for a Real.
        whole = not _is_real(dae, equation.target) if equation.target else bool(equation.candidates)
        names = [name for name in equation.names if tier_of.get(name, len(optional) + 1) <= reach]
        if equation.target and not (equation.held and set(equation.names) == {equation.target, pre(equation.target)}):
            return [
                name
                for name in names
                if name == equation.target or (not whole and not equation.held and _is_real(dae, name))
            ]
        return sorted(names, key=lambda name: _is_real(dae, name) == whole)

    # Start values are given up only as far as the equations demand it, the least deliberate ones first.
    matching = Matching(edges)
    overruled = {name for state in pinned for name in (state, der(state))}
    left = [*equations, *sorted(given, key=lambda equation: not overruled.isdisjoint(equation.names))]
    for reach in range(len(optional) + 1):
        if reach == len(optional) - 1:
            left = [equation for equation in left if equation not in given or overruled.isdisjoint(equation.names)]
        if reach == len(optional):
            surplus = [equation for equation in left if equation in given]
            left = [equation for equation in left if equation not in surplus]
        if not reach or optional[reach - 1]:
            left = matching.extend(left)

    if missing := [name for name, tier in tier_of.items() if not tier and name not in matching.equation_of]:
        raise InputError(
            f"nothing determines {listed(missing)} at the start.", file=_declaration_origin(dae, missing[0])
        )
    agreements = [Agreement("", equation.residual, ca.SX(0), equation.origin) for equation in (*surplus, *left)]
    for name in (*optional[-3], *optional[-2], *optional[-1]):
        if name in matching.equation_of and (name in pinned or not pinned):
            variable = _variable(name)
            agreements.append(Agreement(variable, symbols[name], None, declarations[variable].origin))
    fixed = frozenset(_variable(name) for name, tier in tier_of.items() if tier and name not in matching.equation_of)
    return InitialProblem(matching.unknown_of, fixed & declarations.keys(), agreements)


def _optional(dae: Dae, reduction: Reduction, memory: list[str], late: list[str], pinned: Set[str]) -> list[list[str]]:
    """The unknowns that keep their start values unless an equation needs them, in the order of being given up."""
    declarations = dae.declarations
    states = [name for name in reduction.states if name not in pinned]
    free = [name for name in states if name not in declarations or not declarations[name].fixed]
    remembered = [name for name in memory if not dae.is_continuous(name)]
    fixed = [name for name in reduction.order if declarations[name].fixed and name not in pinned]
    return [
        [name for name in late if declarations[name].binding is None],
        [name for name in free if name not in declarations or "start" not in declarations[name].attributes],
        [pre(name) for name in remembered if not declarations[name].fixed],
        [name for name in free if name in declarations and "start" in declarations[name].attributes],
        list(set(fixed).difference(states)),
        [*set(fixed).intersection(states), *(pre(name) for name in remembered if declarations[name].fixed)],
        [name for name in reduction.order if name in pinned],
    ]


def _variable(name: str) -> str:
    return name[4:-1] if name.startswith("pre(") else name


def _is_real(dae: Dae, name: str) -> bool:
    return dae.declarations[base_of(_variable(name))[0]].is_real


def _declaration_origin(dae: Dae, name: str) -> str:
    return dae.declarations[base_of(_variable(name))[0]].origin
