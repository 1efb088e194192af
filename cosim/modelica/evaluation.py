"""Run sorted blocks on numbers, and fold them into expressions."""

import itertools
import math
from collections.abc import Mapping, MutableMapping, Sequence

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import RunError
from cosim.modelica.dae import Symbols, column, listed
from cosim.system import Assignment, Block, Loop

_ITERATIONS = 100


class Unsolved(RunError):
    """Newton's method has failed on a loop."""


def evaluate(expressions: Sequence[ca.SX], values: Mapping[str, float]) -> list[float]:
    """A name that `values` lacks counts as 0."""
    return _Formula(expressions)(values) if expressions else []


def inline(
    assignments: Sequence[Assignment], symbols: Symbols, expressions: Sequence[ca.SX] = ()
) -> tuple[list[ca.SX], list[ca.SX]]:
    """The values of `assignments`, and `expressions`, with no target left in them."""
    if not assignments:
        return [], list(expressions)
    targets = symbols.column(assignment.target for assignment in assignments)
    values, results = ca.substitute_inplace(
        [targets], [column([a.value for a in assignments])], [column(expressions)], False
    )
    return values[0].nonzeros(), results[0].nonzeros()


class _Formula:
    def __init__(self, expressions: Sequence[ca.SX]) -> None:
        outputs = column(expressions)
        inputs = ca.symvar(outputs)
        self._names = [symbol.name() for symbol in inputs]
        self._function = ca.Function("formula", [column(inputs)], [outputs])

    def __call__(self, values: Mapping[str, float]) -> list[float]:
        return self._function(ca.DM([values.get(name, 0.0) for name in self._names])).nonzeros()


class Program:
    """Blocks that are ready to be run many times."""

    def __init__(self, blocks: Sequence[Block], symbols: Symbols) -> None:
        self._steps: list[_Assignments | _Newton] = []
        for kind, group in itertools.groupby(blocks, type):
            run = list(group)
            if kind is Assignment:
                self._steps.append(_Assignments([block for block in run if isinstance(block, Assignment)], symbols))
            self._steps += [_Newton(block, symbols) for block in run if isinstance(block, Loop)]

    def run(self, values: MutableMapping[str, float], nominals: Mapping[str, float] | None = None) -> Unsolved | None:
        """Update `values`. A loop that fails is passed over, and the first such failure is returned."""
        failures = [step.run(values, nominals or {}) for step in self._steps]
        return next(filter(None, failures), None)


class _Assignments:
    def __init__(self, assignments: Sequence[Assignment], symbols: Symbols) -> None:
        self._targets = [assignment.target for assignment in assignments]
        self._formula = _Formula(inline(assignments, symbols)[0])

    def run(self, values: MutableMapping[str, float], nominals: Mapping[str, float]) -> None:
        values.update(zip(self._targets, self._formula(values), strict=True))


class _Newton:
    """Newton's method with a backtracking line search, on scaled unknowns and residuals."""

    def __init__(self, loop: Loop, symbols: Symbols) -> None:
        self._loop = loop
        self._inner = _Assignments(loop.inner, symbols)
        residuals = column(inline(loop.inner, symbols, loop.residuals)[1])
        unknowns = symbols.column(loop.unknowns)
        known = [symbol for symbol in ca.symvar(residuals) if symbol.name() not in loop.unknowns]
        self._known = [symbol.name() for symbol in known]
        self._function = ca.Function("loop", [unknowns, column(known)], [residuals, ca.jacobian(residuals, unknowns)])

    def run(self, values: MutableMapping[str, float], nominals: Mapping[str, float]) -> Unsolved | None:
        names = self._loop.unknowns
        known = ca.DM([values.get(name, 0.0) for name in self._known])
        guess = np.nan_to_num([values.get(name, 0.0) for name in names], posinf=0.0, neginf=0.0)
        nominal = np.array([nominals.get(name, 1.0) for name in names])
        with np.errstate(all="ignore"):
            solved, x, errors = self._solve(guess, known, nominal)
            # A guess of 0 often lies on a singular point, or outside the domain of a root or a logarithm.
            for shift in () if solved or self._loop.linear else (1e-2, 1.0, -1.0):
                shifted = guess + shift * np.maximum(np.abs(guess) / 10, nominal) * np.linspace(1, 1.3, len(names))
                if (attempt := self._solve(shifted, known, nominal))[0]:
                    solved, x, errors = attempt
                    break
        values.update(zip(names, (x if solved else guess).tolist(), strict=True))
        self._inner.run(values, nominals)
        if solved:
            return None
        if self._loop.linear and np.isfinite(errors).all():
            return Unsolved(f"the linear equations for {listed(names)} at {listed(self._loop.origins)} are singular.")
        worst = np.argsort(-np.nan_to_num(np.abs(errors), nan=math.inf))[:3]
        residuals = ", ".join(f"{errors[row]:.3g} at {self._loop.origins[row]}" for row in worst)
        return Unsolved(
            f"no solution was found for {listed(names)}. The worst residuals are {residuals}. Give better start values."
        )

    def _linearise(self, x: Vector, known: ca.DM) -> tuple[Vector, Matrix]:
        residuals, jacobian = self._function(x, known)
        return residuals.full().ravel(), jacobian.full()

    def _solve(self, x: Vector, known: ca.DM, nominal: Vector) -> tuple[bool, Vector, Vector]:
        r, J = self._linearise(x, known)
        for _ in range(_ITERATIONS):
            if not r.any() and not self._loop.linear:
                return True, x, r
            if not (np.isfinite(r).all() and np.isfinite(J).all()):
                break
            scale = np.maximum(np.abs(x), nominal)
            weight = 1 / np.maximum(np.abs(J * scale).max(axis=1), 1e-300)
            A = weight[:, None] * J * scale
            try:
                step = np.linalg.solve(A, -weight * r)
            except np.linalg.LinAlgError:
                if np.abs(weight * r).max() < 1e-12:
                    return True, x, r
                step = np.linalg.lstsq(A, -np.nan_to_num(weight * r))[0]
            else:
                if np.abs(step).max() < 1e-11:
                    return True, x + scale * step, r
            error = np.linalg.norm(weight * r)
            for fraction in 0.5 ** np.arange(40):
                trial, trial_J = self._linearise(x + fraction * scale * step, known)
                if np.linalg.norm(weight * trial) < (1 - 1e-4 * fraction) * error:
                    x, r, J = x + fraction * scale * step, trial, trial_J
                    break
            else:
                # Rounding errors may be all that is left.
                return bool(error < 1e-9), x, r
        return False, x, r
