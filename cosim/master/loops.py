"""Solve an algebraic loop that runs through several units."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix, Vector

_Map: TypeAlias = Callable[[Vector], Vector]

_TOLERANCE = 1e-10
_NOISE = 1e-6  # a residual that will not shrink is accepted below this: FMUs iterate inside, or use single precision
_ITERATIONS = 60


class LoopSolver:
    """Finds u = g(u) by Newton's method, so a loop gain above one does no harm.

    The Jacobian comes from differences and is kept from one instant to the next while it serves. A discrete value, and
    any value where no Newton step helps, is simply replaced by g(u).
    """

    def __init__(self, nominals: Vector, is_discrete: NDArray[np.bool_]) -> None:
        self._nominals, self._is_discrete = nominals, is_discrete
        self._inverse: Matrix | None = None  # of I − ∂g/∂u

    def solve(self, g: _Map, u: Vector) -> bool:
        """Returns whether it converged. If so, the last call of `g` was at the solution."""
        value = g(u)
        for _ in range(_ITERATIONS):
            if not np.isfinite(value).all():
                return False
            size = np.maximum(np.abs(u), np.abs(value)) + 1e-4 * self._nominals
            error = np.max(np.abs(value - u) / size, initial=0.0)
            if error <= _TOLERANCE:
                return True
            scale = size + self._nominals
            better = self._search(g, u, value, scale, tries=1, gain=0.1) if self._inverse is not None else None
            if not better:
                self._inverse = self._inverted(g, u, value, scale)
                better = self._search(g, u, value, scale, tries=12, gain=1 - 1e-4)
            if not better and error <= _NOISE:
                g(u)
                return True
            u, value = better or (value, g(value))
        return False

    def _search(
        self, g: _Map, u: Vector, value: Vector, scale: Vector, *, tries: int, gain: float
    ) -> tuple[Vector, Vector] | None:
        """The first point, along a step that is halved each time, at which the residual is `gain` times smaller."""
        assert self._inverse is not None
        step, residual = self._inverse @ (value - u), np.linalg.norm((value - u) / scale)
        for halvings in range(tries):
            trial = np.where(self._is_discrete, value, u + step / 2**halvings)
            reached = g(trial)
            if np.linalg.norm((reached - trial) / scale) < gain * residual:
                return trial, reached
        return None

    def _inverted(self, g: _Map, u: Vector, value: Vector, scale: Vector) -> Matrix:
        matrix = np.eye(len(u))  # in scaled variables
        for i in np.flatnonzero(~self._is_discrete):
            moved = u.copy()
            moved[i] += 1e-6 * scale[i]
            matrix[:, i] -= np.where(self._is_discrete, 0.0, (g(moved) - value) / scale / 1e-6)
        left, singular, right = np.linalg.svd(np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0))
        # A singular value that is only the noise of the differences would send u so far that any residual looks small.
        kept = singular > 1e-8
        return scale[:, None] * (right[kept].T / singular[kept] @ left[:, kept].T) / scale
