"""The places where streams meet. Each holds one pressure and mixes all that comes in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from steam_utility import water
from steam_utility.block import Span
from steam_utility.errors import PlantError, at
from steam_utility.quantities import Fraction, Measured, Pressure, Temperature

COLDEST, HOTTEST = 5.0, 4100.0  # kJ/kg: 1 °C and about 800 °C


@dataclass(frozen=True, kw_only=True)
class Node(Measured, ABC):
    pressure: Pressure

    def __post_init__(self) -> None:
        super().__post_init__()
        with at("pressure"):
            water.enthalpy(self.pressure, 20.0)
        self.allowed()
        self.nominal()

    @abstractmethod
    def allowed(self) -> Span:
        """The enthalpies that it may have."""

    def nominal(self) -> float | None:
        """The enthalpy for which the machines that draw from it are designed, if that is stated."""
        return None

    @property
    def is_held(self) -> bool:
        """Whether heating or cooling sets its enthalpy, in place of an energy balance."""
        return False

    @property
    def has_outlet(self) -> bool:
        """Whether a vent or a drain takes what is left over."""
        return False


@dataclass(frozen=True, kw_only=True)
class Header(Node):
    """A steam main, with a vent."""

    temperature: Temperature | None = None  # nominal
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None
    min_quality: Fraction = 1.0

    def allowed(self) -> Span:
        with at("pressure"):
            wettest = water.saturated(self.pressure, self.min_quality)
        least, most = self._steam("min_temperature") or wettest, self._steam("max_temperature") or HOTTEST
        if least > most:
            raise PlantError("is above max_temperature, or above 800 °C.", "min_temperature")
        return Span(least, most)

    def nominal(self) -> float | None:
        return self._steam("temperature")

    @property
    def has_outlet(self) -> bool:
        return True

    def _steam(self, key: str) -> float | None:
        with at(key):
            return None if (T := getattr(self, key)) is None else water.steam(self.pressure, T)


@dataclass(frozen=True, kw_only=True)
class Tank(Node):
    """A water tank or main. One with a `temperature` is held there, at no cost."""

    temperature: Temperature | None = None
    drain: bool = False

    def allowed(self) -> Span:
        if self.temperature is None:
            return Span(COLDEST, HOTTEST)
        with at("temperature"):
            h = water.liquid(self.pressure, self.temperature)
        return Span(h, h)

    @property
    def is_held(self) -> bool:
        return self.temperature is not None

    @property
    def has_outlet(self) -> bool:
        return self.drain


@dataclass(frozen=True, kw_only=True)
class Condenser(Node):
    """Turns whatever comes in into saturated water."""

    def allowed(self) -> Span:
        with at("pressure"):
            h = water.saturated(self.pressure, 0)
        return Span(h, h)

    @property
    def is_held(self) -> bool:
        return True
