"""Predict the values on the connections over the next communication step."""

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix, Vector


class Extrapolation:
    """For each connection a polynomial of degree 0, 1 or 2 through its last values.

    p(t + s) = u + s · u[t, t₁] + s (s + t − t₁) · u[t, t₁, t₂], in divided differences. Errors are counted in units of
    the tolerance times the largest value that the connection has carried.
    """

    def __init__(self, values: Vector, nominals: Vector, is_discrete: NDArray[np.bool_], tolerance: float) -> None:
        self._values, self._is_discrete, self._tolerance = values.copy(), is_discrete, tolerance
        self._peaks = np.maximum(np.abs(values), 1e-4 * nominals)
        self._slopes, self._bends = np.zeros(len(values)), np.zeros(len(values))
        self._last_step = 0.0
        self._all = np.arange(len(values))
        self.degrees = np.zeros(len(values), dtype=int)

    def line(self, step: float) -> tuple[Vector, Vector]:
        """The start and the slope of the straight line that fits the polynomial best over the step.

        FMUs take no more than lines. This one has the polynomial's area and first moment, so little order is lost.
        """
        bends = self._bends * (self.degrees == 2)
        slopes = self._slopes * (self.degrees > 0) + bends * (step + self._last_step)
        return self._values - bends * step**2 / 6, slopes

    def end(self, step: float) -> Vector:
        return self._ends(step)[self.degrees, self._all]

    def errors(self, step: float, values: Vector) -> Vector:
        """How far the `values` after the step are from the prediction."""
        return self._errors(step, values)[self.degrees, self._all]

    def accept(self, step: float, values: Vector) -> Vector:
        """Add the `values` after a step, and choose the degrees. Returns the errors that those would have made."""
        errors = self._errors(step, values)
        within = errors <= 1
        highest = np.where(within[2], 2, np.where(within[1], 1, 0))
        # A change that no degree saw coming is a jump, which must not be extrapolated.
        best = np.where(errors.min(axis=0) < errors[0] / 2, errors.argmin(axis=0), 0)
        self.degrees = np.where(within.any(axis=0), highest, best) * ~self._is_discrete
        slopes = (values - self._values) / step
        if self._last_step:
            self._bends = (slopes - self._slopes) / (step + self._last_step)
        else:  # With one point, all degrees gave the same prediction.
            self.degrees = np.minimum(self.degrees, 1)
        self._values, self._slopes, self._last_step = values.copy(), slopes, step
        self._peaks = np.maximum(self._peaks, np.abs(values))
        return errors[self.degrees, self._all]

    def jump_to(self, values: Vector) -> None:
        """Start from other `values`, keeping the slopes."""
        self._values, self._peaks = values.copy(), np.maximum(self._peaks, np.abs(values))

    def _ends(self, step: float) -> Matrix:
        linear = self._values + step * self._slopes
        return np.array([self._values, linear, linear + step * (step + self._last_step) * self._bends])

    def _errors(self, step: float, values: Vector) -> Matrix:
        return np.abs(self._ends(step) - values) / (self._tolerance * np.maximum(self._peaks, np.abs(values)))
