"""Pose the initial problem: decide which start values count, and pair the equations with all else."""

from collections.abc import Set
from dataclasses import dataclass
from enum import IntEnum, auto

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.aliases import Agreement
from cosim.modelica.analysis.graph import Matching
from cosim.modelica.analysis.index import Reduction
from cosim.modelica.dae import Dae, Declaration, Equation, base_of, listed, names_in, substitute_in
from cosim.system import INITIAL, der, pre
from cosim.variables import Role


class _Claim(IntEnum):
    """How firmly an unknown keeps its start value. The equations take the weakest ones first, as far as they must."""

    NONE = auto()
    PARAMETER = auto()  # one with fixed = false
    STATE = auto()
    MEMORY = auto()
    STATE_WITH_START = auto()
    FIXED = auto()
    FIXED_STATE = auto()
    PINNED = auto()
    PINNED_STATE = auto()


@dataclass(frozen=True)
class InitialProblem:
    unknown_of: dict[Equation, str]
    fixed: frozenset[str]
    agreements: list[Agreement]


def pose(dae: Dae, reduction: Reduction, memory: list[str], late: list[str], pinned: Set[str]) -> InitialProblem:
    """`late` are the parameters to compute. The start values of `pinned` overrule the model's initial conditions."""
    equations = substitute_in(_equations(dae, reduction, memory, late), dae.symbols, {INITIAL: ca.SX(1)})
    conditions = substitute_in(dae.initial_equations, dae.symbols, {INITIAL: ca.SX(1)})
    claims = _claims(dae, reduction, memory, late, pinned)
    options = {equation: _options(dae, equation, claims) for equation in (*equations, *conditions)}
    level = _Claim.NONE
    matching = Matching[Equation](lambda equation: [name for name in options[equation] if claims[name] <= level])

    overruled = {name for variable in pinned for name in (variable, der(variable))}
    conditions.sort(key=lambda equation: not overruled.isdisjoint(equation.names))
    for level in sorted({_Claim.NONE, *claims.values()}):
        equations = matching.extend(equations)
        if level >= _Claim.FIXED:
            conditions = [equation for equation in conditions if overruled.isdisjoint(equation.names)]
        if level < _Claim.PINNED_STATE:
            conditions = matching.extend(conditions)

    if missing := [name for name, claim in claims.items() if claim is _Claim.NONE and name not in matching.equation_of]:
        raise InputError(
            f"nothing determines {listed(missing)} at the start.", file=_declaration(dae, missing[0]).origin
        )
    agreements = [Agreement("", e.residual, ca.SX(0), e.origin) for e in (*equations, *(() if pinned else conditions))]
    fixed = set()
    for name, claim in claims.items():
        variable, declaration = _remembered(name), _declaration(dae, name)
        start = _late_start(dae, variable, late) if variable not in pinned else None
        if name in matching.equation_of:
            if claim >= _Claim.FIXED and (not pinned or variable in pinned & dae.written):
                agreements.append(Agreement(variable, dae.symbols[name], start, declaration.origin))
        elif start is not None:
            matching.pair(Equation(dae.symbols[name] - start, declaration.origin), name)
        elif not variable.startswith("$"):
            fixed.add(variable)
    return InitialProblem(matching.unknown_of, frozenset(fixed), agreements)


def _late_start(dae: Dae, name: str, late: list[str]) -> ca.SX | None:
    """The start value of `name` if it depends on a parameter that initialisation itself computes."""
    start = dae.declarations[name].attributes.get("start") if late and name in dae.declarations else None
    return start if start is not None and any(other in late for other in names_in(start)) else None


def _equations(dae: Dae, reduction: Reduction, memory: list[str], late: list[str]) -> list[Equation]:
    equations = [equation for chain in reduction.chains for equation in chain]
    equations += [equation for equation in dae.equations if equation.target]
    for name in late:
        if (binding := dae.declarations[name].binding) is not None:
            equations.append(Equation(dae.symbols[name] - binding, dae.declarations[name].origin, name))
    for name in filter(dae.is_continuous, memory):
        equations.append(Equation(dae.symbols[pre(name)] - dae.symbols[name], dae.declarations[name].origin, pre(name)))
    return equations


def _claims(dae: Dae, reduction: Reduction, memory: list[str], late: list[str], pinned: Set[str]) -> dict[str, _Claim]:
    claims = dict.fromkeys([*reduction.unknowns, *dae.named(Role.DISCRETE), *map(pre, memory), *late], _Claim.NONE)
    claims |= {name: _Claim.PARAMETER for name in late if dae.declarations[name].binding is None}
    for name in reduction.order:
        if name in pinned or dae.declarations[name].fixed:
            claims[name] = _Claim.PINNED if name in pinned else _Claim.FIXED
    for name in reduction.states:
        if claims[name] is not _Claim.NONE:
            claims[name] = _Claim.PINNED_STATE if name in pinned else _Claim.FIXED_STATE
        else:
            started = name in dae.declarations and "start" in dae.declarations[name].attributes
            claims[name] = _Claim.STATE_WITH_START if started else _Claim.STATE
    for name in memory:
        if not dae.is_continuous(name):
            firm = _Claim.FIXED_STATE if dae.declarations[name].fixed else _Claim.MEMORY
            claims[pre(name)] = _Claim.PINNED_STATE if name in pinned else firm
    return claims


def _options(dae: Dae, equation: Equation, claims: dict[str, _Claim]) -> list[str]:
    """What `equation` may be solved for at the start, the likeliest first."""
    names = [name for name in equation.names if name in claims]
    if not equation.target or set(equation.names) == {equation.target, pre(equation.target)}:
        return sorted(names, key=lambda name: _declaration(dae, name).is_real == bool(equation.candidates))
    # An equation for a Boolean or a whole number cannot be solved for a Real, nor the other way round.
    reversible = _declaration(dae, equation.target).is_real and not equation.held
    return [name for name in names if name == equation.target or (reversible and _declaration(dae, name).is_real)]


def _remembered(name: str) -> str:
    return name[4:-1] if name.startswith("pre(") else name


def _declaration(dae: Dae, name: str) -> Declaration:
    return dae.declarations[base_of(_remembered(name))[0]]
