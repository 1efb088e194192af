"""The unscented Kalman filter."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, RunError
from cosim.model import Model
from cosim.sensors import Measurements
from cosim.units import Value
from estimators.augmented import Interval
from estimators.filter import Filter, Infeasible
from estimators.gaussian import Gaussian, Image
from estimators.tuning import Disturbances, Tuning

_NEAREST = 0.01  # the least distance of a sigma point from the mean, in standard deviations


class UKF(Filter):
    """A Kalman filter that passes sigma points through the model, and needs no derivatives.

    spread: how many standard deviations the sigma points lie from the mean. The default matches a Gaussian's kurtosis.
    The other arguments are those of `EKF`.
    """

    def __init__(
        self,
        model: Model,
        *,
        measurements: Measurements,
        start: Mapping[str, Value] | None = None,
        start_std: Mapping[str, Value] | None = None,
        process_noise: Mapping[str, Value] | None = None,
        disturbances: Disturbances | None = None,
        gate: float | None = None,
        infeasible: Infeasible = "project",
        tolerance: float = 1e-10,
        spread: float = math.sqrt(3),
    ) -> None:
        if not _NEAREST <= spread <= 10:
            raise InputError(f"expected {_NEAREST} to 10 standard deviations, not {spread}.", "spread")
        self._spread = spread
        tuning = Tuning(model, measurements, start, start_std, process_noise, disturbances)
        super().__init__(tuning, gate, infeasible, tolerance)

    def _moved(self, belief: Gaussian, interval: Interval) -> Image:
        return self._unscented(belief, lambda xi: self._system.advance(xi, interval))

    def _sensed(self, belief: Gaussian, time: float, u: Vector) -> Image:
        return self._unscented(belief, lambda xi: self._system.observe(xi, time, u))

    def _unscented(self, belief: Gaussian, function: Callable[[Vector], Vector]) -> Image:
        """With Y± = f(mean ± γ s) for each column s of S, and d = (Y₊ + Y₋)/2 − f(mean):

        mean = f(mean) + Σ d/γ²,  L = [(Y₊ − Y₋)/2γ],  E = [d/γ].

        L Lᵀ + E Eᵀ is the sigma points' covariance about the central one, which has no negative weight in it.
        """
        centre = function(belief.mean)
        mean, L, E = centre.copy(), np.zeros((len(centre), len(belief.mean))), np.zeros((len(centre), len(belief.mean)))
        for i in np.flatnonzero(belief.S.any(axis=0)):
            gamma, ahead, behind = self._pair(belief.mean, belief.S[:, i], function)
            bend = (ahead + behind) / 2 - centre
            mean += bend / gamma**2
            L[:, i], E[:, i] = (ahead - behind) / (2 * gamma), bend / gamma
        return Image(mean, L, E)

    def _pair(self, mean: Vector, s: Vector, function: Callable[[Vector], Vector]) -> tuple[float, Vector, Vector]:
        """γ and f(mean ± γ s). The points move in until the model can be evaluated at both."""
        gamma = self._spread
        while True:
            try:
                return gamma, function(mean + gamma * s), function(mean - gamma * s)
            except RunError:
                if (gamma := gamma / 3) < _NEAREST:
                    raise
