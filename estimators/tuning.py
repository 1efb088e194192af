"""What an estimator is told about its unknowns: where they start, how sure that is, and how fast they wander."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.model import Model
from cosim.protocols import bias
from cosim.sensors import Measurements, as_sensors
from cosim.units import Value, value_of
from cosim.variables import Kind, Role, Variable

# Standard deviations that the user leaves out, as fractions of the variable's typical size.
_STD_OF_MODEL_START = 0.01
_STD_OF_GUESS = 0.1
_PROCESS_NOISE = 0.001
# A perfect sensor still gets this much noise, so that the innovation's covariance can be inverted.
_LEAST_NOISE = 1e-7


@dataclass(frozen=True)
class Disturbance:
    """A parameter, or an offset on an input or on a measured output, that is estimated as a random walk."""

    noise: Value  # standard deviation of its change in a sample; 0 for an unknown constant
    start: Value | None = None  # the default is the parameter's value, or no offset
    start_std: Value | None = None
    min: Value | None = None
    max: Value | None = None


Disturbances: TypeAlias = Mapping[str, Value | Disturbance]
"""Disturbances by the name of a parameter, an input or a measured output. A bare value is the `noise`."""


@dataclass(frozen=True)
class Unknown:
    """One entry of the estimated vector, in its variable's unit."""

    name: str
    start: float | None  # None for a state that starts where the model does
    start_std: float
    noise: float  # standard deviation per sample
    scale: float  # typical size
    min: float
    max: float


class Tuning:
    """The estimated vector ξ = (states, parameters, input offsets, output offsets) and its sensors."""

    def __init__(
        self,
        model: Model,
        measurements: Measurements,
        start: Mapping[str, Value] | None = None,
        start_std: Mapping[str, Value] | None = None,
        process_noise: Mapping[str, Value] | None = None,
        disturbances: Disturbances | None = None,
    ) -> None:
        self.model = model
        self.sensors = as_sensors(measurements, model.variables)
        if not self.sensors:
            raise InputError(
                "an estimator needs at least one measurement, such as T = { noise = 0.5 }.", "measurements"
            )
        wanted = dict(disturbances or {})
        roles = {name: self._role_of_disturbance(name) for name in wanted}
        self.parameters = tuple(name for name in wanted if roles[name] is Role.PARAMETER)
        self.biased_inputs = tuple(name for name in wanted if roles[name] is Role.INPUT)
        self.biased_outputs = tuple(name for name in wanted if roles[name] not in (Role.PARAMETER, Role.INPUT))

        known = (*model.states, *wanted)
        starts = self._numbers("start", start, known, spread=False)
        stds = self._numbers("start_std", start_std, known, spread=True)
        noises = self._numbers("process_noise", process_noise, model.states, spread=True)
        unknowns = []
        for name in model.states:
            variable = model.variables[name]
            scale = typical_size(variable)
            std = stds.get(name, scale * (_STD_OF_GUESS if name in starts else _STD_OF_MODEL_START))
            noise = noises.get(name, 0.0 if noises else scale * _PROCESS_NOISE)
            unknowns.append(Unknown(name, starts.get(name), std, noise, scale, variable.min, variable.max))
        for name in (*self.parameters, *self.biased_inputs, *self.biased_outputs):
            with within(f"disturbances.{name}"):
                unknowns.append(_disturbance(model.variables[name], wanted[name], starts.get(name), stds.get(name)))
        if not unknowns:
            raise InputError(f"{model.name} has no state to estimate. Leave the estimator out.")

        self.unknowns = tuple(unknowns)
        self.names = tuple(unknown.name for unknown in unknowns)
        self.start_std = np.array([unknown.start_std for unknown in unknowns])
        self.process_noise = np.array([unknown.noise for unknown in unknowns])
        self.scale = np.array([unknown.scale for unknown in unknowns])
        self.lower = np.array([unknown.min for unknown in unknowns])
        self.upper = np.array([unknown.max for unknown in unknowns])
        self.least_variance = np.array([(_LEAST_NOISE * typical_size(model.variables[y])) ** 2 for y in self.sensors])

    def start(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Vector:
        """The first estimate. States that were given none start where the model does under `inputs`."""
        x = self.model.start_point(inputs, time).x
        return np.array([x[i] if unknown.start is None else unknown.start for i, unknown in enumerate(self.unknowns)])

    def variances(self, readings: Vector) -> Vector:
        """The diagonal of R for `readings`, which are in the order of `sensors`. It is positive."""
        variances = [sensor.variance(y) for sensor, y in zip(self.sensors.values(), readings.tolist(), strict=True)]
        return np.fmax(variances, self.least_variance)

    def _role_of_disturbance(self, name: str) -> Role:
        with within(f"disturbances.{name}"):
            variable = self.model.variables.find(name)
            if variable.kind is not Kind.REAL:
                raise InputError(f"only a Real can be estimated, and this is of type {variable.kind}.")
            if variable.role is Role.CONSTANT:
                self.model.variables.find(name, Role.PARAMETER)
            if variable.role not in (Role.PARAMETER, Role.INPUT) and name not in self.sensors:
                raise InputError("a disturbance acts on a parameter, an input or a measured output. Measure this one.")
            return variable.role

    def _numbers(
        self, key: str, given: Mapping[str, Value] | None, known: tuple[str, ...], *, spread: bool
    ) -> dict[str, float]:
        numbers = {}
        for name, value in (given or {}).items():
            with within(f"{key}.{name}"):
                if name not in known:
                    raise InputError(f'{self.model.name} has no state "{name}".{suggestion(name, known)}')
                variable = self.model.variables[name]
                numbers[name] = _spread(value, variable) if spread else value_of(value, variable)
        return numbers


def typical_size(variable: Variable) -> float:
    """`nominal` if the model declares one, else the size of the start value or 1, whichever is greater."""
    if variable.role is Role.PARAMETER and variable.start:
        return abs(variable.start)
    return abs(variable.nominal) if variable.nominal not in (0.0, 1.0) else max(abs(variable.start), 1.0)


def _disturbance(variable: Variable, spec: Value | Disturbance, start: float | None, std: float | None) -> Unknown:
    given = spec if isinstance(spec, Disturbance) else Disturbance(spec)
    offset = variable.role is not Role.PARAMETER
    scale = typical_size(variable)

    def level(key: str, default: float) -> float:
        with within(key):
            value = getattr(given, key)
            return default if value is None else value_of(value, variable, difference=offset, infinite=key != "start")

    with within("noise"):
        noise = _spread(given.noise, variable)
    if given.start_std is not None:
        with within("start_std"):
            std = _spread(given.start_std, variable)
    low, high = level("min", -math.inf if offset else variable.min), level("max", math.inf if offset else variable.max)
    if low > high:
        raise InputError(f"min ({low:g}) is above max ({high:g}). Lower min or raise max.")
    if start is None:
        start = 0.0 if offset else variable.start
    if std is None:
        std = max(noise, scale * (_STD_OF_MODEL_START if offset else _STD_OF_GUESS))
    return Unknown(
        bias(variable.name) if offset else variable.name, level("start", start), std, noise, scale, low, high
    )


def _spread(value: Value, variable: Variable) -> float:
    if (std := value_of(value, variable, difference=True)) < 0:
        raise InputError(f"a standard deviation must not be negative, but is {std:g}.")
    return std
