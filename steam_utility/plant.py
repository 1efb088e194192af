"""A steam system as its owner describes it, and the checks of how it is connected."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from steam_utility.combustion import Fuel
from steam_utility.errors import PlantError, UnknownName, at
from steam_utility.nodes import Condenser, Header, Node, Tank
from steam_utility.quantities import Amount, Flow, Measured, Power, PricePerKilowattHour, PricePerTonne
from steam_utility.units import Switched, Unit
from steam_utility.units.fired import Boiler, Fired


@dataclass(frozen=True, kw_only=True)
class Prices(Measured):
    fuel: PricePerTonne
    water: PricePerTonne = 0.0
    buy: PricePerKilowattHour
    sell: PricePerKilowattHour = 0.0


@dataclass(frozen=True, kw_only=True)
class Site(Measured):
    """The electricity that the rest of the site uses, and the limits of its connection to the grid."""

    power: Power = 0.0
    max_import: Power | None = None
    max_export: Power | None = None


@dataclass(frozen=True, kw_only=True)
class Setting(Measured):
    """How an operator runs one unit. The boilers of a header that have a `share` split their load in that ratio."""

    on: bool = True
    power: Power | None = None
    flow: Flow | None = None
    share: Amount | None = None


@dataclass(frozen=True, kw_only=True)
class Plant:
    prices: Prices
    headers: Mapping[str, Header]
    units: Mapping[str, Unit]
    tanks: Mapping[str, Tank] = field(default_factory=dict)
    condensers: Mapping[str, Condenser] = field(default_factory=dict)
    fuels: Mapping[str, Fuel] = field(default_factory=dict)  # methane, if there is none
    site: Site = field(default_factory=Site)
    start: Mapping[str, Setting] = field(default_factory=dict)  # how it runs now

    def __post_init__(self) -> None:
        if not self.headers:
            raise PlantError("a plant needs at least one header.", "headers")
        names = [*self.headers, *self.tanks, *self.condensers]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise PlantError("has the name of another header, tank or condenser.", self.key_of(twice))
        for name, unit in self.units.items():
            with at(f"units.{name}"):
                self._check_ports(unit)
                self._check_fuel(unit)
        for name in names:
            self._check_connected(name)
        with at("start"):
            self.check_settings(self.start)

    @property
    def nodes(self) -> dict[str, Node]:
        return {**self.headers, **self.tanks, **self.condensers}

    @property
    def switched(self) -> dict[str, Switched]:
        return {name: unit for name, unit in self.units.items() if isinstance(unit, Switched)}

    def key_of(self, node: str) -> str:
        return f"{'headers' if node in self.headers else 'tanks' if node in self.tanks else 'condensers'}.{node}"

    def runs(self, name: str, settings: Mapping[str, Setting]) -> bool:
        """Whether a unit with a switch is on under `settings`. One that they leave out is off, unless forced on."""
        return settings[name].on if name in settings else self.switched[name].force == "on"

    def check_settings(self, settings: Mapping[str, Setting]) -> None:
        for name, setting in settings.items():
            if name not in self.units:
                raise UnknownName("unit", name, list(self.units), name)
            unit = self.units[name]
            given = [key for key in ("power", "flow", "share") if getattr(setting, key) is not None]
            allowed = (*unit.settings, "share") if isinstance(unit, Boiler) else unit.settings
            if wrong := next((key for key in given if key not in allowed), None):
                hint = f" Give {' or '.join(allowed)}." if allowed else ""
                raise PlantError(f"cannot be set on this type of unit.{hint}", f"{name}.{wrong}")
            if not setting.on and not isinstance(unit, Switched):
                raise PlantError("this type of unit cannot be switched off.", f"{name}.on")

    def _check_ports(self, unit: Unit) -> None:
        for key, port, name in unit.connections():
            fitting = [other for other, node in self.nodes.items() if isinstance(node, port.kinds)]
            if name not in fitting:
                words = [kind.__name__.lower() for kind in (Header, Tank, Condenser) if issubclass(kind, port.kinds)]
                raise UnknownName(" or ".join(words), name, fitting, key)

    def _check_fuel(self, unit: Unit) -> None:
        if not isinstance(unit, Fired):
            return
        if unit.fuel is not None and unit.fuel not in self.fuels:
            raise UnknownName("fuel", unit.fuel, list(self.fuels), "fuel")
        if unit.fuel is None and len(self.fuels) > 1:
            raise PlantError(f"is needed, as the plant has several: {', '.join(self.fuels)}.", "fuel")

    def _check_connected(self, name: str) -> None:
        links = [(x, port.draws) for x, unit in self.units.items() for _, port, to in unit.connections() if to == name]
        drawing, feeding = ([unit for unit, draws in links if draws is way] for way in (True, False))
        if not feeding:
            cause = f"nothing feeds it, so it cannot supply {', '.join(drawing)}." if drawing else "no unit is on it."
            raise PlantError(cause, self.key_of(name))
        if not drawing and not self.nodes[name].has_outlet:
            hint = "Connect a unit to it" + (", or set drain = true." if name in self.tanks else ", such as a pump.")
            raise PlantError(f"nothing takes away what comes from {', '.join(feeding)}. {hint}", self.key_of(name))
