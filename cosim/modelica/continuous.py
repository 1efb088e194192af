"""The part of a model that has no memory of events, in the form that controllers and estimators use."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from cosim.errors import InputError
from cosim.model import Dynamics
from cosim.modelica.analysis.assembly import Analysis
from cosim.modelica.analysis.running import match
from cosim.modelica.analysis.sorting import Sorter
from cosim.modelica.dae import Equation, base_of, column, listed, names_in, substitute, substitute_in
from cosim.modelica.evaluation import Program, evaluate, inline
from cosim.modelica.smoothing import Smoother
from cosim.system import HOMOTOPY, INITIAL, TERMINAL, TIME, Assignment, Block, Loop, der
from cosim.variables import Role, Variables

_MAX_DIRECT = 40  # the unknowns of a linear loop that is solved in symbols, at a cost that grows with their cube
_ADVICE = "Give the controller a model without it, under [model] in a scenario, and keep this one as the plant."


class ContinuousPart:
    """Relations stand in the equations as plain comparisons here, so the equations are sorted anew."""

    def __init__(self, analysis: Analysis, values: Mapping[str, float]) -> None:
        self._analysis, self._dae = analysis, analysis.dae
        unknown_of = match(self._dae, analysis.equations, analysis.states)
        unknown_of = dict(zip(self._without_relations(list(unknown_of)), unknown_of.values(), strict=True))
        self._obstacles = self._find_obstacles(unknown_of)
        usable = {equation: name for equation, name in unknown_of.items() if name not in self._obstacles}
        self._blocks = [block for block, _ in Sorter(self._dae, values).blocks(usable)]
        self.algebraics = tuple(name for loop in self._implicit_loops() for name in loop.unknowns)

    def _without_relations(self, equations: list[Equation]) -> list[Equation]:
        symbols = self._dae.symbols
        truths = [
            Assignment(r.name, r.indicator > 0 if r.strict else r.indicator >= 0, r.origin) for r in self._dae.relations
        ]
        plain = {INITIAL: ca.SX(0), TERMINAL: ca.SX(0), HOMOTOPY: ca.SX(1)}
        values = dict(
            zip((truth.target for truth in truths), substitute(inline(truths, symbols)[0], symbols, plain), strict=True)
        )
        # During initialisation, floor() is not held but computed.
        equations = [substitute_in([e], symbols, {INITIAL: ca.SX(1)})[0] if e.rounding else e for e in equations]
        return substitute_in(equations, symbols, values | plain)

    def _find_obstacles(self, unknown_of: Mapping[Equation, str]) -> dict[str, Equation]:
        """For each variable that depends on past events, the equation through which it does."""
        users: dict[str, list[str]] = {}
        obstacles = {}
        for equation, unknown in unknown_of.items():
            if any(name.startswith(("pre(", "$clock")) for name in equation.names):
                obstacles[unknown] = equation
            for name in equation.names:
                users.setdefault(name, []).append(unknown)
        for name in (queue := list(obstacles)):
            for user in users.get(name, ()):
                if user not in obstacles:
                    obstacles[user] = obstacles[name]
                    queue.append(user)
        return obstacles

    def _implicit_loops(self) -> Iterator[Loop]:
        return (block for block in self._blocks if isinstance(block, Loop) and not _is_direct(block))

    def dynamics(
        self,
        variables: Variables,
        values: Mapping[str, float],
        outputs: Sequence[str],
        parameters: Sequence[str],
        smoothing: float,
    ) -> Dynamics:
        """`values` are those of all parameters."""
        system, symbols = self._analysis.system, self._dae.symbols
        if system.reinits:
            raise InputError(
                f"controllers and estimators cannot follow reinit(). {_ADVICE}", file=system.reinits[0].origin
            )
        rates = [self._expression(der(name)) for name in variables.states]
        readings = [self._expression(name) for name in outputs]
        blocks = self._smoothed(variables, values, smoothing) if smoothing > 0 else self._blocks
        assignments, loops = self._unrolled([*system.parameters, *blocks], variables)
        residuals = [residual for loop in loops for residual in loop.residuals]
        free = set(parameters) - system.structural
        names = [name for name in self._dae.named(Role.PARAMETER, Role.CONSTANT) if name not in free]
        results = inline(assignments, symbols, [*rates, *residuals, *readings])[1]
        results = substitute(results, symbols, {name: ca.SX(values.get(name, 0.0)) for name in names})
        f, g, h = ca.vertsplit(column(results), [0, len(rates), len(rates) + len(residuals), len(results)])
        groups = {"t": [TIME], "x": variables.states, "z": self.algebraics, "u": variables.inputs, "p": parameters}
        arguments = [symbols.column(group) for group in groups.values()]
        origin_of = {name: origin for block in blocks for name, origin in _origins(block)}
        origins = [origin_of.get(der(name), self._dae.origin) for name in variables.states]
        return Dynamics(
            ca.Function("equations", arguments, ca.cse([f, g]), list(groups), ["f", "g"]),
            ca.Function("outputs", arguments, [ca.cse(h)], list(groups), ["h"]),
            self.algebraics,
            np.array([values[name] for name in parameters]),
            (*origins, *(origin for loop in loops for origin in loop.origins)),
        )

    def _unrolled(self, blocks: Sequence[Block], variables: Variables) -> tuple[list[Assignment], list[Loop]]:
        """All that can be assigned, and the loops whose unknowns and residuals are left."""
        assignments, loops = [], []
        for block in blocks:
            if isinstance(block, Assignment):
                assignments.append(block)
            elif _is_direct(block):
                assignments += [*self._solution(block, variables), *block.inner]
            else:
                assignments += block.inner
                loops.append(block)
        return assignments, loops

    def _expression(self, name: str) -> ca.SX:
        alias = self._analysis.system.aliases.get(name)
        if obstacle := self._obstacles.get(alias.of if alias else name):
            construct = "a when-clause" if obstacle.held else "pre() or sample()"
            raise InputError(
                f"{name} depends on {construct}, which controllers and estimators cannot follow. {_ADVICE}",
                file=obstacle.origin,
            )
        return alias.sign * self._dae.symbols[alias.of] if alias else self._dae.symbols[name]

    def _solution(self, loop: Loop, variables: Variables) -> list[Assignment]:
        unknowns = self._dae.symbols.column(loop.unknowns)
        residuals = column(inline(loop.inner, self._dae.symbols, loop.residuals)[1])
        A, b = ca.jacobian(residuals, unknowns), -ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.shape))
        bases = [base_of(name)[0] for name in loop.unknowns]
        solution = _solve(A, b, [variables[name].nominal if name in variables else 1.0 for name in bases])
        return [Assignment(*parts) for parts in zip(loop.unknowns, solution, loop.origins, strict=True)]

    def _smoothed(self, variables: Variables, values: Mapping[str, float], fraction: float) -> list[Block]:
        nominals = {name: variables[name].nominal for name in (*variables.states, *variables.inputs)}
        smooth = Smoother(fraction, nominals, values)

        def rounded(assignment: Assignment) -> Assignment:
            return replace(assignment, value=smooth(assignment.value, assignment.target))

        blocks: list[Block] = []
        for block in self._blocks:
            parts = (
                [block.value] if isinstance(block, Assignment) else [*block.residuals, *(a.value for a in block.inner)]
            )
            if not nominals.keys().isdisjoint(names_in(column(parts))):
                nominals |= {name: variables[name].nominal if name in variables else 1.0 for name, _ in _origins(block)}
            if isinstance(block, Assignment):
                blocks.append(rounded(block))
            else:
                blocks.append(
                    replace(
                        block, inner=tuple(map(rounded, block.inner)), residuals=tuple(map(smooth, block.residuals))
                    )
                )
        return blocks

    def blame(self, values: dict[str, float]) -> str:
        """Name the first equation with no finite value or slope at `values`, which hold t, x, z, u and p."""
        direct = [
            part
            for block in self._blocks
            for part in ([block] if isinstance(block, Assignment) or _is_direct(block) else block.inner)
        ]
        Program(direct, self._dae.symbols).run(values)
        for block in self._blocks:
            steps = [block] if isinstance(block, Assignment) else block.inner
            pairs = [(step.target, step.value, step.origin) for step in steps]
            if isinstance(block, Loop):
                pairs += [("this equation", *pair) for pair in zip(block.residuals, block.origins, strict=True)]
            for subject, expression, origin in pairs:
                names = [name for name in names_in(expression) if self._dae.is_continuous(name) and name != TIME]
                slopes = ca.jacobian(expression, self._dae.symbols.column(names)).nonzeros()
                finite = [math.isfinite(number) for number in evaluate([expression, *slopes], values)]
                if not all(finite):
                    where = f" at {listed(f'{name} = {values.get(name, 0.0):.6g}' for name in names)}" if names else ""
                    return f"{origin}: {subject} has no finite {'slope' if finite[0] else 'value'}{where}."
        return ""


def _is_direct(loop: Loop) -> bool:
    return loop.linear and len(loop.unknowns) <= _MAX_DIRECT


def _solve(A: ca.SX, b: ca.SX, nominals: Sequence[float]) -> list[ca.SX]:
    """A⁻¹ b with no choice of pivots, so that it holds wherever A is regular.

    Modified Gram-Schmidt is backward stable if b is treated as one more column (Björck 1967). CasADi's own QR does not
    do so, and loses the square of the condition number.
    """
    if len(nominals) <= 3:
        return ca.densify(ca.solve(A, b)).nonzeros()  # by Cramer's rule
    weights = ca.diag(1 / ca.sqrt(ca.sum2((A @ ca.diag(ca.DM(nominals))) ** 2)))
    rest, rows = weights @ ca.horzcat(A, b), []
    for _ in nominals:
        q, rest = rest[:, 0], rest[:, 1:]
        rows.append(q.T @ rest / ca.sumsqr(q))
        rest -= q @ rows[-1]
    solution = ca.SX(-1)
    for row in reversed(rows):
        solution = ca.vertcat(-row @ solution, solution)
    return ca.densify(solution).nonzeros()[:-1]


def _origins(block: Block) -> list[tuple[str, str]]:
    """Each variable that `block` determines, and where."""
    if isinstance(block, Assignment):
        return [(block.target, block.origin)]
    return [*zip(block.unknowns, block.origins, strict=True), *((step.target, step.origin) for step in block.inner)]
