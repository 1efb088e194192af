"""How a plant's variable is measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cosim.errors import InputError, within
from cosim.units import Value, magnitude
from cosim.variables import Variables


@dataclass(frozen=True)
class Measurement:
    """A sensor, as a user describes it."""

    noise: Value = 0.0  # standard deviation
    relative_noise: float = 0.0  # standard deviation of further noise, as a fraction of the value
    offset: Value = 0.0  # a constant error, which the estimator is not told of
    resolution: Value = 0.0  # readings are rounded to multiples of it
    period: Value = 0.0  # time between readings, if longer than a sample
    delay: Value = 0.0  # the age of a reading when it arrives
    outages: Sequence[Sequence[Value]] = ()  # [from, to] times between which it reads NaN


@dataclass(frozen=True)
class Sensor:
    """A `Measurement` in the variable's own unit and in seconds."""

    noise: float = 0.0
    relative_noise: float = 0.0
    offset: float = 0.0
    resolution: float = 0.0
    period: float = 0.0
    delay: float = 0.0
    outages: tuple[tuple[float, float], ...] = ()

    def variance(self, value: float) -> float:
        """Of a reading near `value`, rounding included. It is zero for a perfect sensor."""
        return self.noise**2 + (self.relative_noise * value) ** 2 + self.resolution**2 / 12


Measurements: TypeAlias = Mapping[str, Value | Measurement | Sensor]
"""Sensors by variable name. A bare value is the standard deviation of the noise."""


def as_sensors(measurements: Measurements, variables: Variables) -> dict[str, Sensor]:
    """Check a user's `measurements` against `variables`."""
    sensors = {}
    for name, spec in measurements.items():
        with within(f"measurements.{name}"):
            unit = variables.find(name).unit
            given = spec if isinstance(spec, Measurement | Sensor) else Measurement(noise=spec)
            units = {
                "noise": unit,
                "relative_noise": "1",
                "offset": unit,
                "resolution": unit,
                "period": "s",
                "delay": "s",
            }
            numbers = {}
            for key, key_unit in units.items():
                with within(key):
                    numbers[key] = magnitude(getattr(given, key), key_unit, difference=True)
                    if numbers[key] < 0 and key != "offset":
                        raise InputError(f"must not be negative, but is {numbers[key]:g}.")
            with within("outages"):
                sensors[name] = Sensor(**numbers, outages=tuple(_span(span) for span in given.outages))
    return sensors


def _span(span: Sequence[Value]) -> tuple[float, float]:
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise InputError("expected a list of [from, to] times, such as [[10, 15]].")
    begin, end = (magnitude(time, "s", infinite=True) for time in span)
    if end < begin:
        raise InputError(f"an outage cannot end at {end:g} before it begins at {begin:g}.")
    return begin, end
