"""The steady-state Kalman filter of a linearised model."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.linear.operating import operating_model
from cosim.linear.statespace import DeadTimes
from cosim.model import Model
from cosim.protocols import Estimate, Estimator, bias
from cosim.sensors import Measurements
from cosim.units import Value, value_of
from estimators.linearized import Linearized
from estimators.observer import Observer
from estimators.tuning import Disturbances, Tuning


class Kalman(Estimator):
    """A linear filter with a constant gain, except for the first reading, which is weighed against `start_std`.

    It linearises at the model's start under the first inputs that it is told, or at `operating_point`. The gain is
    designed for the sensors' own noise, or for the standard deviations in `measurement_noise`. With no `disturbances`,
    what it cannot explain of a reading is passed on as that variable's `bias`, so that a controller leaves no offset.
    """

    _observer: Observer  # for the coming reading

    def __init__(
        self,
        model: Model,
        *,
        measurements: Measurements,
        start: Mapping[str, Value] | None = None,
        start_std: Mapping[str, Value] | None = None,
        process_noise: Mapping[str, Value] | None = None,
        disturbances: Disturbances | None = None,
        measurement_noise: Mapping[str, Value] | None = None,
        operating_point: Mapping[str, Value] | None = None,
        dead_time: DeadTimes | None = None,
    ) -> None:
        self.model, self.inputs = model, model.inputs
        self.tuning = Tuning(model, measurements, start, start_std, process_noise, disturbances)
        self.measurements = self.tuning.sensors
        self._operating_point, self._dead_time = operating_point, dead_time
        self._assumed = self._assumed_variances(measurement_noise or {})
        self._exact = [x.name for x in self.tuning.unknowns if x.name in (process_noise or {}) and not x.noise]
        self._filter: Linearized | None = None
        self._check_tuning()
        self.reset()

    def observer(self, sample_time: float, inputs: Mapping[str, float] | None = None) -> Observer:
        """All that a sample does, for generated C. `inputs` are those before the first sample."""
        return self._filter_for(inputs or {}).steady(sample_time)

    def reset(self) -> None:
        self._running: Linearized | None = None
        self._residual = np.zeros(len(self.measurements))
        self._time = 0.0
        self._x: Vector = np.zeros(0)

    def correct(self, time: float, measured: Mapping[str, float], inputs: Mapping[str, float]) -> Estimate:
        self._begin(inputs)
        observer, self._time = self._observer, time
        y = np.array([measured.get(name, math.nan) for name in observer.measurements]) - observer.measurement_origin
        direct, seen = observer.D @ self._deviations(inputs), np.isfinite(y)
        innovation = np.where(seen, y - observer.C @ self._x - direct, 0)
        self._x = self._x + observer.gain @ innovation
        explained = observer.C @ self._x + direct
        if observer.trusts_readings:
            self._residual = np.where(seen, y - explained, self._residual)
        surprises = zip(observer.measurements, (innovation / observer.spread).tolist(), seen, strict=True)
        return Estimate(
            self._values(observer, explained),
            dict(zip(observer.estimated, observer.std.tolist(), strict=True)),
            {name: surprise for name, surprise, used in surprises if used},
        )

    def predict(self, until: float, inputs: Mapping[str, float], rates: Mapping[str, float] | None = None) -> None:
        running, interval = self._begin(inputs), until - self._time
        if interval <= 0:
            return
        observer = running.steady(interval)
        self._observer, self._time = observer, until
        # How many old inputs a dead time needs is known only with the interval.
        x = np.concatenate([self._x[: len(observer.start)], observer.start[len(self._x) :]])
        self._x = observer.A @ x + observer.B @ self._deviations(inputs) + observer.c
        if rates:
            self._x += observer.ramp @ [interval * rates.get(name, 0.0) for name in self.inputs]

    def _begin(self, inputs: Mapping[str, float]) -> Linearized:
        if self._running is None:
            self._running = self._filter_for(inputs)
            self._observer = self._running.first
            self._x = self._observer.start
        return self._running

    def _deviations(self, inputs: Mapping[str, float]) -> Vector:
        return np.array([inputs[name] for name in self.inputs]) - self._observer.input_origin

    def _values(self, observer: Observer, explained: Vector) -> dict[str, float]:
        values = dict(zip(observer.estimated, (self._x + observer.state_origin).tolist(), strict=False))
        readings = (explained + self._residual + observer.measurement_origin).tolist()
        for name, reading, residual in zip(observer.measurements, readings, self._residual.tolist(), strict=True):
            if name not in observer.states and name not in self.inputs:
                values[name] = reading
            elif name in observer.states and observer.trusts_readings:
                values[bias(name)] = residual
        return values

    def _filter_for(self, inputs: Mapping[str, float]) -> Linearized:
        first = {name: inputs.get(name, self.model.variables[name].start) for name in self.inputs}
        if self._filter is None or self._filter.inputs != first:
            tuning, sensors = self.tuning, tuple(self.measurements)
            system = operating_model(self.model, sensors, first, self._operating_point, parameters=tuning.parameters)
            variances = np.where(np.isnan(self._assumed), tuning.variances(system.origin_of(sensors)), self._assumed)
            self._filter = Linearized(system.delayed(self._dead_time), tuning, first, variances, self._exact)
        return self._filter

    def _assumed_variances(self, noise: Mapping[str, Value]) -> Vector:
        variances = dict.fromkeys(self.measurements, math.nan)
        for name, value in noise.items():
            with within(f"measurement_noise.{name}"):
                if name not in variances:
                    raise InputError(f'"{name}" is not measured.{suggestion(name, variances)}')
                if (std := value_of(value, self.model.variables[name], difference=True)) <= 0:
                    raise InputError(f"must be positive, but is {std:g}.")
                variances[name] = std**2
        return np.array(list(variances.values()))

    def _check_tuning(self) -> None:
        for unknown in self.tuning.unknowns[len(self.model.states) :]:
            if not unknown.noise:
                raise InputError(
                    f'with no noise, the steady gain for {unknown.name} is zero. Give it some, or use type "ekf".',
                    "disturbances",
                )
        for name, sensor in self.measurements.items():
            if sensor.delay:
                message = (
                    f'Kalman takes each reading of {name} as new, although it is late. Type "ekf" allows for that.'
                )
                warnings.warn(message, FmuloopWarning, stacklevel=3)
