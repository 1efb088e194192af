"""Moving-horizon estimation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, RunError
from cosim.model import Model
from cosim.sensors import Measurements
from cosim.units import Value
from estimators.augmented import Interval
from estimators.ekf import EKF
from estimators.filter import Readings
from estimators.gaussian import Gaussian, Image, corrected, likeliest_within, predicted, triangular
from estimators.tuning import Disturbances

_MAX_HORIZON = 500
_LONGEST_REACH = 2.0
_ITERATIONS = 30
_FULL_STEPS = 5  # after these, Gauss-Newton is probably going round in circles, and its steps are shortened


@dataclass
class _Node:
    """One sample in the window, with h and Φ linearised at `xi`. The newest has no interval yet."""

    readings: Readings
    xi: Vector
    y: Vector
    C: Matrix
    reach: float  # how far from `xi` the linearisation is trusted, in standard deviations
    interval: Interval | None = None
    successor: tuple[Vector, Matrix] | None = None  # Φ(xi) and its slope


class MHE(EKF):
    """The likeliest trajectory over the last `horizon` samples that keeps within `min` and `max`.

    It minimises ‖ε‖² + Σ ‖w_k‖² + Σ ‖(y_k − h(ξ_k))/σ_k‖², with ξ_0 = mean + S ε and ξ_{k+1} = Φ(ξ_k) + √Q w_k, by
    Gauss-Newton steps on all the ξ_k. A sample that leaves the window is folded into the arrival cost (mean, S) by a
    Kalman update along the estimated trajectory, so on a linear model with no active bound this is the Kalman filter.

    relinearize: a sample is linearised anew when its estimate has moved so far that the old linearisation is wrong
        by about this many standard deviations.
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
        tolerance: float = 1e-9,
        horizon: int = 10,
        relinearize: float = 0.02,
    ) -> None:
        if not 1 <= horizon <= _MAX_HORIZON:
            raise InputError(f"expected 1 to {_MAX_HORIZON} samples, not {horizon}.", "horizon")
        if not 0 < relinearize < 1:
            raise InputError(f"expected a fraction between 0 and 1, not {relinearize}.", "relinearize")
        self._horizon, self._relinearize = horizon, relinearize
        super().__init__(
            model,
            measurements=measurements,
            start=start,
            start_std=start_std,
            process_noise=process_noise,
            disturbances=disturbances,
            gate=gate,
            tolerance=tolerance,
        )

    def reset(self) -> None:
        super().reset()
        self._window: list[_Node] = []
        self._arrival = Gaussian(np.empty(0), np.empty((0, 0)))

    def _moved(self, belief: Gaussian, interval: Interval) -> Image:
        # The window goes on only through a prediction that follows a correction and succeeds.
        window, self._window = self._window, []
        end, A = self._system.advance_linear(belief.mean, interval)
        if window and window[-1].interval is None:
            # The solution has left the node close to the belief, so these slopes serve for it too.
            window[-1].interval, window[-1].successor = interval, (end + A @ (window[-1].xi - belief.mean), A)
            self._window = window
        return Image.linear(end, A, belief)

    def _update(self, prior: Gaussian, expected: Image, readings: Readings) -> Gaussian:
        filtered = super()._update(prior, expected, readings)
        window, self._window = self._window, []
        if not window or window[-1].interval is None:
            window, self._arrival = [], prior
        if len(window) > self._horizon:
            self._arrival = self._folded(window.pop(0))
        try:
            window.append(self._node(readings, filtered.mean))
            posterior = self._solve(window)
        except RunError:  # the model cannot be evaluated along the way: start a new window from the filter's estimate
            return filtered
        self._window = window
        return posterior

    def _solve(self, window: list[_Node]) -> Gaussian:
        for iteration in range(_ITERATIONS):
            trajectory, spread = self._step(window)
            # The floor is for an unknown that is certain, and so has no spread to measure a distance by.
            std = np.sqrt(np.einsum("kij,kij->ki", spread, spread)) + 1e-9 * self.tuning.scale
            shifts = trajectory - np.array([node.xi for node in window])
            distances = np.abs(shifts / std).max(axis=1).tolist()
            stale = [k for k, node in enumerate(window) if distances[k] > node.reach]
            if not stale:
                break
            length = 1.0 if iteration < _FULL_STEPS else 0.4
            for k in stale:
                window[k] = self._shifted(window[k], length * shifts[k], length * distances[k], std[k : k + 2][-1])
        return Gaussian(trajectory[-1], triangular(spread[-1]))

    def _shifted(self, old: _Node, shift: Vector, distance: float, next_std: Vector) -> _Node:
        """`old` linearised `distance` standard deviations away. How wrong it was there tells how far the new one holds.

        With a curvature κ, a move of d makes the values wrong by κ d² and the slopes by κ d, in standard deviations.
        """
        new = self._node(old.readings, old.xi + shift, old.interval)
        if new.successor and old.successor:
            sensed = (new.y - old.y - old.C @ shift) / old.readings.noise
            moved = (new.successor[0] - old.successor[0] - old.successor[1] @ shift) / next_std
            allowed = self._relinearize * distance**2 / (np.abs(np.concatenate([sensed, moved])).max() + 1e-30)
            new.reach = max(min(allowed, allowed**0.5, _LONGEST_REACH), new.reach)
        return new

    def _step(self, window: list[_Node]) -> tuple[Matrix, Matrix]:
        """The best trajectory for the linearised window, and a square root of the covariance of each sample."""
        n, noise = len(self._arrival.mean), self.tuning.process_noise
        driving = np.diag(noise)[:, noise > 0]
        m, width = driving.shape[1], n + driving.shape[1] * (len(window) - 1)
        # Each ξ_k is affine in v = (ε, w_0, w_1, ...): ξ_k = G[k] (v, 1).
        G = np.zeros((len(window), n, width + 1))
        G[0, :, :n], G[0, :, -1] = self._arrival.S, self._arrival.mean
        misfits = [np.eye(width + 1, width + 1)]
        for k, node in enumerate(window):
            away = G[k].copy()
            away[:, -1] -= node.xi
            misfit = node.C @ away
            misfit[:, -1] += node.y - node.readings.values
            misfits.append(misfit / node.readings.noise[:, None])
            if node.successor:
                G[k + 1] = node.successor[1] @ away
                G[k + 1, :, -1] += node.successor[0]
                G[k + 1, :, n + k * m : n + (k + 1) * m] = driving
        R = triangular(np.concatenate(misfits).T).T
        spread = G[:, :, :-1].reshape(-1, width) @ dtrtri(R[:width, :width])[0]
        trajectory = (G[:, :, -1].ravel() - spread @ R[:width, -1]).reshape(-1, n)
        lower, upper = self.tuning.lower, self.tuning.upper
        if (trajectory < lower).any() or (trajectory > upper).any():
            shift = likeliest_within(
                trajectory.ravel(), spread, np.tile(lower, len(window)), np.tile(upper, len(window))
            )
            trajectory = (trajectory + (spread @ shift).reshape(-1, n)).clip(lower, upper)
        return trajectory, spread.reshape(-1, n, width)

    def _node(self, readings: Readings, xi: Vector, interval: Interval | None = None) -> _Node:
        y, C = self._system.observe_linear(xi, readings.time, readings.u)
        successor = self._system.advance_linear(xi, interval) if interval else None
        return _Node(readings, xi, y[readings.used], C[readings.used], self._relinearize, interval, successor)

    def _folded(self, oldest: _Node) -> Gaussian:
        """The arrival cost at the next sample, given what `oldest` knew."""
        assert oldest.successor
        belief, (end, A) = self._arrival, oldest.successor
        expected = Image.linear(oldest.y + oldest.C @ (belief.mean - oldest.xi), oldest.C, belief)
        belief = corrected(belief, expected, oldest.readings.values, oldest.readings.noise)
        return predicted(Image.linear(end + A @ (belief.mean - oldest.xi), A, belief), self.tuning.process_noise)
