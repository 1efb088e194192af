"""What the nonlinear estimators share: starting, missing readings and outliers, bounds, and noticing divergence."""

import warnings
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.protocols import Estimate, Estimator, Status
from estimators.augmented import Augmented, Interval
from estimators.gaussian import Gaussian, Image, corrected, likeliest_within, predicted
from estimators.observability import describe_unobservable
from estimators.tuning import Tuning

Infeasible: TypeAlias = Literal["project", "predict", "keep"]

# A sound filter gives this many innovations in a row beyond this many standard deviations less than once in 10⁴⁰.
_DIVERGED_RUN, _DIVERGED_SIZE = 10, 4.0


@dataclass(frozen=True)
class Readings:
    """The measurements of one sample that are taken in."""

    time: float
    u: Vector
    used: NDArray[np.bool_]  # by sensor
    values: Vector
    noise: Vector  # standard deviations


class Filter(Estimator):
    """An estimator whose belief is a Gaussian. A subclass says how that passes through Φ and through h."""

    def __init__(self, tuning: Tuning, gate: float | None, infeasible: Infeasible, tolerance: float) -> None:
        if gate is not None and not gate > 0:
            raise InputError(f"is a number of standard deviations, and must be positive, not {gate}.", "gate")
        if infeasible not in ("project", "predict", "keep"):
            raise InputError(f'expected "project", "predict" or "keep", not {infeasible!r}.', "infeasible")
        if not 0 < tolerance < 1:
            raise InputError(f"expected a number between 0 and 1, such as 1e-8, not {tolerance}.", "tolerance")
        self.tuning, self.gate, self.infeasible = tuning, gate, infeasible
        self.measurements, self.inputs = tuning.sensors, tuning.model.inputs
        self._system = Augmented(tuning, tolerance)
        self._unobservable: list[str] | None = None
        self.reset()

    @abstractmethod
    def _moved(self, belief: Gaussian, interval: Interval) -> Image:
        """`belief` at the end of `interval`, before process noise."""

    @abstractmethod
    def _sensed(self, belief: Gaussian, time: float, u: Vector) -> Image:
        """What all the sensors are expected to read, before their own noise."""

    def reset(self) -> None:
        self._belief: Gaussian | None = None
        self._time = 0.0
        self._fault = ""  # of the last prediction, to be reported with the next estimate
        self._far_runs = np.zeros(len(self.measurements), dtype=int)
        self._missing, self._outliers = Counter[str](), Counter[str]()

    def correct(self, time: float, measured: Mapping[str, float], inputs: Mapping[str, float]) -> Estimate:
        self._time = time
        self._belief = prior = self._belief or self._start(inputs)
        u, y = self._system.inputs(inputs), np.array([measured.get(name, np.nan) for name in self.measurements], float)
        present, fault, self._fault = np.isfinite(y), self._fault, ""
        self._missing.update(name for name, there in zip(self.measurements, present, strict=True) if not there)
        try:
            expected = self._sensed(prior, time, u)
            variances = self.tuning.variances(np.where(present, y, expected.mean))
            innovations = (y - expected.mean) / np.sqrt(expected.variance + variances)
            used = present & (np.abs(innovations) <= (self.gate or np.inf))
            readings = Readings(time, u, used, y[used], np.sqrt(variances[used]))
            self._belief = self._update(prior, expected.rows(used), readings)
        except RunError as error:
            return self._estimate({}, Status.NUMERICAL_ERROR, f"The estimator skipped its measurements: {error}")
        self._outliers.update(name for name, out in zip(self.measurements, present & ~used, strict=True) if out)
        taken = {name: e for name, e, use in zip(self.measurements, innovations.tolist(), used, strict=True) if use}
        if fault:
            return self._estimate(taken, Status.NUMERICAL_ERROR, fault)
        return self._estimate(taken, *self._watch(innovations, present))

    def predict(self, until: float, inputs: Mapping[str, float], rates: Mapping[str, float] | None = None) -> None:
        belief = self._belief or self._start(inputs)
        slopes = None if rates is None else np.array([rates.get(name, 0.0) for name in self.inputs])
        interval = Interval(self._time, until, self._system.inputs(inputs), slopes)
        try:
            if self._unobservable is None:
                self._check_observability(belief, interval)
            image = self._moved(belief, interval)
        except RunError as error:
            self._fault = f"The estimator could not predict, and kept its last estimate: {error}"
            image = Image.linear(belief.mean, np.eye(len(belief.mean)), belief)
        self._belief, self._time = predicted(image, self.tuning.process_noise), until

    def summary(self) -> dict[str, Any]:
        counts = {"missing": self._missing, "outliers": self._outliers}
        by_sensor = {key: {name: count[name] for name in self.measurements} for key, count in counts.items()}
        return by_sensor | {"unobservable": self._unobservable or []}

    def _start(self, inputs: Mapping[str, float]) -> Gaussian:
        self._system.z = self.tuning.model.start_point(inputs, self._time).z
        return Gaussian(self.tuning.start(inputs, self._time), np.diag(self.tuning.start_std))

    def _update(self, prior: Gaussian, expected: Image, readings: Readings) -> Gaussian:
        """The belief after `readings`, within the bounds unless `infeasible` is "keep"."""
        posterior, lower, upper = (
            corrected(prior, expected, readings.values, readings.noise),
            self.tuning.lower,
            self.tuning.upper,
        )
        if self.infeasible == "keep" or ((lower <= posterior.mean) & (posterior.mean <= upper)).all():
            return posterior
        if self.infeasible == "predict":
            return Gaussian(prior.mean.clip(lower, upper), prior.S)
        shift = posterior.S @ likeliest_within(posterior.mean, posterior.S, lower, upper)
        return Gaussian((posterior.mean + shift).clip(lower, upper), posterior.S)

    def _watch(self, innovations: Vector, present: NDArray[np.bool_]) -> tuple[Status, str]:
        """Divergence: a sensor that keeps reading far from what is expected. The message comes once, at its onset."""
        far = np.abs(innovations) > _DIVERGED_SIZE
        self._far_runs = np.where(present, (self._far_runs + 1) * far, self._far_runs)
        if self._far_runs.max() < _DIVERGED_RUN:
            return Status.SOLVED, ""
        onsets = [
            f"The estimator has diverged: the last {_DIVERGED_RUN} readings of {name} were far from what it expected, "
            f"the latest by {abs(innovations[i]):.3g} standard deviations. Check that sensor and the model, raise "
            "process_noise, or add a disturbance."
            for i, name in enumerate(self.measurements)
            if present[i] and self._far_runs[i] == _DIVERGED_RUN
        ]
        return Status.DIVERGED, " ".join(onsets[:1])

    def _estimate(self, innovations: Mapping[str, float], status: Status, message: str) -> Estimate:
        assert self._belief
        mean, std = (
            dict(zip(self.tuning.names, v.tolist(), strict=True)) for v in (self._belief.mean, self._belief.std)
        )
        return Estimate(mean, std, innovations, status, message)

    def _check_observability(self, belief: Gaussian, interval: Interval) -> None:
        point, p = self._system.point(belief.mean, interval.begin, interval.u)
        try:
            self._unobservable = describe_unobservable(self.tuning, point, p, interval.end - interval.begin)
        except InputError:  # no slope at this point, as at an empty tank; the next sample tries again
            return
        for sentence in self._unobservable[:5]:
            warnings.warn(sentence, FmuloopWarning, stacklevel=3)
