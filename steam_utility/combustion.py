"""Complete combustion of gas mixtures in furnaces, gas turbines and duct burners.

Gases are ideal, with the NASA Glenn enthalpies, which include formation. A gas is a vector of amounts by species:
in kmol/s, its enthalpy is in kW.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from steam_utility.errors import PlantError, UnknownName
from steam_utility.quantities import Amount, GasTemperature, Measured, PricePerTonne

Gas: TypeAlias = np.ndarray

# The name in the NASA Glenn database, and the atoms of C, H, O and S of whatever burns.
_SPECIES = {
    "CH4": ("CH4", 1, 4, 0, 0),
    "C2H4": ("C2H4", 2, 4, 0, 0),
    "C2H6": ("C2H6", 2, 6, 0, 0),
    "C3H6": ("C3H6,propylene", 3, 6, 0, 0),
    "C3H8": ("C3H8", 3, 8, 0, 0),
    "i-C4H8": ("C4H8,isobutene", 4, 8, 0, 0),
    "n-C4H10": ("C4H10,n-butane", 4, 10, 0, 0),
    "i-C4H10": ("C4H10,isobutane", 4, 10, 0, 0),
    "n-C5H12": ("C5H12,n-pentane", 5, 12, 0, 0),
    "i-C5H12": ("C5H12,i-pentane", 5, 12, 0, 0),
    "n-C6H14": ("C6H14,n-hexane", 6, 14, 0, 0),
    "CO": ("CO", 1, 0, 1, 0),
    "H2": ("H2", 0, 2, 0, 0),
    "H2S": ("H2S", 0, 2, 0, 1),
    **{name: (name, 0, 0, 0, 0) for name in ("CO2", "N2", "O2", "H2O", "SO2", "Ar")},
}
_O2 = list(_SPECIES).index("O2")
_STANDARD_TEMPERATURE = 25.0


def mixture(amounts: Mapping[str, float]) -> Gas:
    return np.array([amounts.get(name, 0.0) for name in _SPECIES])


def _reaction(name: str) -> Gas:
    """What burning one kmol of a species adds and removes."""
    _, c, h, o, s = _SPECIES[name]
    burnt = {name: -1, "O2": o / 2 - c - h / 4 - s, "CO2": c, "H2O": h / 2, "SO2": s}
    return mixture(burnt if c or h else {})


AIR = mixture({"N2": 0.79, "O2": 0.21})
_REACTIONS = np.array([_reaction(name) for name in _SPECIES])


@functools.cache
def _database() -> list[Any]:
    import cea

    return [cea.Mixture([name]) for name, *_ in _SPECIES.values()]


@functools.cache
def _molar_masses() -> np.ndarray:
    return np.array([species.moles_to_weights(np.ones(1))[0] for species in _database()])


@functools.lru_cache(maxsize=256)
def _molar_enthalpies(T: float) -> np.ndarray:
    import cea

    specific = [species.calc_property(cea.ENTHALPY, np.ones(1), T + 273.15) for species in _database()]
    return np.array(specific) / 1000 * _molar_masses()


def mass(gas: Gas) -> float:
    return float(gas @ _molar_masses())


def enthalpy(gas: Gas, T: float) -> float:
    return float(gas @ _molar_enthalpies(T))


def _spare_oxygen(gas: Gas, fraction: float) -> float:
    """The O2 in `gas` beyond the wet mole `fraction`."""
    return float(gas[_O2] - fraction * gas.sum())


@dataclass(frozen=True, kw_only=True)
class Fuel(Measured):
    """A gas mixture. The shares in `composition` may have any sum."""

    composition: Mapping[str, Amount] = field(default_factory=lambda: {"CH4": 1.0})
    basis: Literal["mole", "mass"] = "mole"
    temperature: GasTemperature = 30.0
    price: PricePerTonne | None = None  # in place of the plant's

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.composition:
            if name not in _SPECIES:
                raise UnknownName("species", name, list(_SPECIES), f"composition.{name}")
        if not any(self.composition.values()) or self.products[_O2] >= 0:
            raise PlantError("holds nothing that burns in air.", "composition")

    @functools.cached_property
    def gas(self) -> Gas:
        """One kilogram of it."""
        amounts = mixture(self.composition) / (_molar_masses() if self.basis == "mass" else 1)
        return amounts / mass(amounts)

    @functools.cached_property
    def products(self) -> Gas:
        """What one kilogram turns into. The O2 that it takes from the air counts as negative."""
        return self.gas + self.gas @ _REACTIONS

    @property
    def heating_value(self) -> float:
        """Net, in kJ/kg."""
        return enthalpy(self.gas - self.products, _STANDARD_TEMPERATURE)

    def heat(self, T: float) -> float:
        """What one kilogram gives off if it burns in air at `T`, and its products leave at `T`."""
        return enthalpy(self.gas, self.temperature) - enthalpy(self.products, T)

    def air_for_excess(self, excess: float) -> Gas:
        """The air for one kilogram, with `excess` more O2 than it needs."""
        return AIR * (1 + excess) * -self.products[_O2] / AIR[_O2]

    def air_for_stack_oxygen(self, fraction: float) -> Gas:
        """The air for one kilogram, such that the wet flue gas has this mole `fraction` of O2."""
        return AIR * -_spare_oxygen(self.products, fraction) / _spare_oxygen(AIR, fraction)


def furnace_efficiency(fuel: Fuel, air: Gas, T_air: float, T_stack: float) -> float:
    """The share of the net heating value that is not lost up the stack, with `air` for each kilogram of fuel."""
    efficiency = (fuel.heat(T_stack) + enthalpy(air, T_air) - enthalpy(air, T_stack)) / fuel.heating_value
    if efficiency <= 0:
        raise PlantError(f"the flame is colder than the stack, at {T_stack:g} °C.", "stack_temperature")
    return efficiency


def turbine_exhaust(fuel: Fuel, burnt: float, power: float, T_air: float, T_exhaust: float) -> Gas:
    """The exhaust of a gas turbine that makes `power` from `burnt` kg/s: it has the air that closes the balance."""
    warming = enthalpy(AIR, T_exhaust) - enthalpy(AIR, T_air)
    if warming <= 0:
        raise PlantError(f"must be above that of the air, {T_air:g} °C.", "exhaust_temperature")
    exhaust = AIR * (burnt * fuel.heat(T_exhaust) - power) / warming + burnt * fuel.products
    if exhaust[_O2] < 0:
        raise PlantError(f"{T_exhaust:g} °C is more than the fuel can reach at {power:g} kW.", "exhaust_temperature")
    return exhaust


@dataclass(frozen=True)
class Recovery:
    """A steam generator in the `exhaust` of a gas turbine, with a duct burner ahead of it.

    The steam takes all the heat above the least stack temperature, unless the pinch allows less: the heat above
    `T_pinch` must cover evaporating and superheating, which is `evaporator_share` of the duty.
    """

    fuel: Fuel
    exhaust: Gas
    T_exhaust: float
    T_stack: float
    T_pinch: float
    evaporator_share: float

    def _limits(self) -> list[tuple[float, float]]:
        """For the stack and the pinch: the duty without firing, and what each kg/s of fuel adds."""
        hot = enthalpy(self.exhaust, self.T_exhaust)
        ends = ((self.T_stack, 1.0), (self.T_pinch, self.evaporator_share))
        return [((hot - enthalpy(self.exhaust, T)) / share, self.fuel.heat(T) / share) for T, share in ends]

    def duty(self, firing: float = 0.0) -> float:
        """The heat to the steam in kW, with `firing` kg/s of fuel in the duct."""
        return min(unfired + gain * firing for unfired, gain in self._limits())

    def firing(self, duty: float) -> float:
        """The inverse of `duty`."""
        return max((duty - unfired) / gain for unfired, gain in self._limits())

    def most_firing(self, stack_oxygen: float) -> float:
        """The firing that leaves this mole fraction of O2."""
        return max(-_spare_oxygen(self.exhaust, stack_oxygen) / _spare_oxygen(self.fuel.products, stack_oxygen), 0.0)
