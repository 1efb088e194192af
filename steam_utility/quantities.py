"""The units of measure of this package, and the range of each kind of number.

With flows in t/h and enthalpies in kJ/kg, a power in kW is flow · enthalpy / 3.6.
"""

import dataclasses
import functools
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from steam_utility.errors import PlantError


@dataclass(frozen=True)
class Measure:
    unit: str
    least: float = 0.0
    most: float = 1e9
    above: bool = False  # `least` itself is not allowed
    difference: bool = False  # of two temperatures

    def check(self, value: float, key: str) -> None:
        if not math.isfinite(value) or not self.least <= value <= self.most or (self.above and value == self.least):
            lower = f"{'above' if self.above else 'at least'} {self.least:g}"
            raise PlantError(
                f"must be {lower} and at most {self.most:g} {self.unit}".rstrip() + f", not {value:g}.", key
            )


Pressure = Annotated[float, Measure("bar", above=True)]  # absolute
Temperature = Annotated[float, Measure("degC", -70)]
GasTemperature = Annotated[float, Measure("degC", -70, 2000)]
Approach = Annotated[float, Measure("K", 0, 500, difference=True)]
Enthalpy = Annotated[float, Measure("kJ/kg", 0, 4100)]
Flow = Annotated[float, Measure("t/h", 0, 1e5)]
Capacity = Annotated[float, Measure("t/h", 0, 1e5, above=True)]
Power = Annotated[float, Measure("kW", 0, 1e8)]
Rating = Annotated[float, Measure("kW", 0, 1e8, above=True)]
Hours = Annotated[float, Measure("h")]
Fraction = Annotated[float, Measure("", 0, 1)]
Efficiency = Annotated[float, Measure("", 0, 1, above=True)]
Amount = Annotated[float, Measure("")]
Signed = Annotated[float, Measure("", -1e9)]
PricePerTonne = Annotated[float, Measure("$/t", -1e9)]
PricePerKilowattHour = Annotated[float, Measure("$/kWh", -1e9)]


@functools.cache
def measures(kind: type) -> dict[str, Measure]:
    """The measure of each field of the dataclass `kind` that has one."""

    def search(hint: Any) -> Measure | None:
        return hint if isinstance(hint, Measure) else next(filter(None, map(search, typing.get_args(hint))), None)

    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: found for field in dataclasses.fields(kind) if (found := search(hints[field.name]))}


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A description whose numbers are checked against the measures in their annotations."""

    @property
    def measures(self) -> dict[str, Measure]:
        kind: type = type(self)
        return measures(kind)

    def __post_init__(self) -> None:
        for key, measure in self.measures.items():
            value = getattr(self, key)
            for number in value.values() if isinstance(value, Mapping) else listed(value):
                measure.check(number, key)


def listed(value: Any) -> list[Any]:
    """The items of a field that holds none, one or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
