"""The equations that hold while a model runs: what each determines, and which matter between events."""

from dataclasses import replace

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.balance import overdetermined
from cosim.modelica.analysis.graph import Matching
from cosim.modelica.analysis.index import Reduction
from cosim.modelica.dae import Dae, Equation, substitute_in
from cosim.system import HOMOTOPY, INITIAL, TIME, Assignment, Block, pre
from cosim.variables import Role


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


def mark_discrete(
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
