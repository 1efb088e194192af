"""Units that burn fuel or raise steam."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from steam_utility import partload, water
from steam_utility.block import KILO, Block
from steam_utility.combustion import Fuel, Recovery, furnace_efficiency, turbine_exhaust
from steam_utility.errors import PlantError, at
from steam_utility.partload import Curve
from steam_utility.program import Expression
from steam_utility.quantities import (
    Amount,
    Approach,
    Capacity,
    Efficiency,
    Flow,
    Fraction,
    GasTemperature,
    Measure,
    Power,
    Rating,
    Temperature,
)
from steam_utility.units.base import STEAM_OUT, WATER_IN, Port, Switched, Unit, check_either, check_fall, load_range

Oxygen = Annotated[float, Measure("", 0, 0.2)]  # wet mole fraction
_GRID = 20  # points along each axis of a fit


@dataclass(frozen=True, kw_only=True)
class Fired(Unit):
    fuel: str | None = None
    air_temperature: GasTemperature = 30.0


@dataclass(frozen=True, kw_only=True)
class Firebox(Fired):
    """Its air is set by the excess at the inlet (10 % unless given), or by the O2 in the stack."""

    stack_temperature: GasTemperature = 200.0
    excess_air: Amount | None = None
    stack_oxygen: Oxygen | None = None

    def efficiency(self, fuel: Fuel) -> float:
        check_either(self, "excess_air", "stack_oxygen")
        if self.stack_oxygen is None:
            air = fuel.air_for_excess(0.1 if self.excess_air is None else self.excess_air)
        else:
            air = fuel.air_for_stack_oxygen(self.stack_oxygen)
        return furnace_efficiency(fuel, air, self.air_temperature, self.stack_temperature)


@dataclass(frozen=True, kw_only=True)
class Drum(Unit):
    """The water side of a steam generator. With no `temperature` its steam is saturated."""

    ports: ClassVar[Mapping[str, Port]] = {"water": WATER_IN, "outlet": STEAM_OUT}

    water: str
    outlet: str
    temperature: Temperature | None = None
    blowdown: Fraction = 0.01  # of the steam flow

    def steam_enthalpy(self, block: Block) -> float:
        with at("temperature"):
            return water.steam(block.states[self.outlet].pressure, self.temperature)

    def heat(self, block: Block, h_feed: Expression) -> Expression:
        """In kJ for each kilogram of steam."""
        p = block.states[self.outlet].pressure
        return water.heat_to_raise(p, self.steam_enthalpy(block), h_feed, self.blowdown)

    def least_heat(self, block: Block) -> float:
        """That for feed water at the boil."""
        return self.heat(block, water.saturated(block.states[self.outlet].pressure, 0))

    def raise_steam(self, block: Block) -> tuple[Expression, Expression]:
        """The steam flow, and the heat for each kilogram of it."""
        check_fall(block, self.water, self.outlet, "water")
        flow, heat = block.flow(), self.heat(block, block.states[self.water].enthalpy)
        block.take(self.water, (1 + self.blowdown) * flow)
        block.give(self.outlet, flow, self.steam_enthalpy(block))
        block.shown["duty"] = flow * heat / 3.6
        return flow, heat


@dataclass(frozen=True, kw_only=True)
class Furnace(Firebox):
    """A fired process heater."""

    duty: Power

    def write(self, block: Block) -> None:
        fuel = block.choose_fuel(self.fuel)
        block.shown["duty"] = self.duty
        block.burn(3.6 * self.duty / (self.efficiency(fuel) * fuel.heating_value))


@dataclass(frozen=True, kw_only=True)
class Boiler(Firebox, Drum, Switched):
    """fuel = Δh/NHV · (α · max_flow + (1 + β) · flow), unless a `curve` gives fuel against flow."""

    settings: ClassVar[tuple[str, ...]] = ("flow",)

    max_flow: Capacity
    min_flow: Flow | None = None
    curve: Curve | None = None

    def write(self, block: Block) -> None:
        fuel, on = block.choose_fuel(self.fuel), block.switch(self.force)
        flow, heat = self.raise_steam(block)
        block.keep("flow", "t/h", *load_range(self.min_flow, self.max_flow, 0.1, "flow"))
        block.most_steam = self.max_flow
        alpha, beta = partload.boiler_losses(self.efficiency(fuel))
        by_losses = heat / fuel.heating_value * (alpha * self.max_flow * on + (1 + beta) * flow)
        block.burn(self.curve(flow, on) if self.curve else by_losses)


@dataclass(frozen=True, kw_only=True)
class WasteHeatBoiler(Drum):
    """Raises steam from a process `duty`, or a known `flow` of it."""

    duty: Power | None = None
    flow: Flow | None = None
    efficiency: Efficiency = 1.0

    def write(self, block: Block) -> None:
        check_either(self, "duty", "flow", needed=True)
        flow, _ = self.raise_steam(block)
        if self.duty is None:
            block.equal(flow, self.flow)
        else:
            block.equal(block.shown["duty"], self.efficiency * self.duty, KILO)
        block.most_steam = self.flow or 3.6 * (self.duty or 0.0) / self.least_heat(block)


@dataclass(frozen=True, kw_only=True)
class GasTurbine(Fired, Switched):
    """A generator whose fuel is linear in its power: by its size, or by a `curve`."""

    settings: ClassVar[tuple[str, ...]] = ("power",)

    max_power: Rating
    min_power: Power | None = None
    no_load_loss: Fraction = 0.2
    curve: Curve | None = None

    def power_range(self) -> tuple[float, float]:
        return load_range(self.min_power, self.max_power, 0.2, "power")

    def fuel_curve(self, fuel: Fuel) -> Curve:
        return self.curve or partload.gas_turbine(*self.power_range(), self.no_load_loss, fuel.heating_value)

    def write(self, block: Block) -> None:
        fuel, on = block.choose_fuel(self.fuel), block.switch(self.force)
        power = block.power(self.max_power)
        block.keep("power", "kW", *self.power_range())
        block.burn(self.fuel_curve(fuel)(power, on))


@dataclass(frozen=True, kw_only=True)
class GasTurbineHRSG(GasTurbine, Drum):
    """A gas turbine whose exhaust raises steam, with a duct burner if it is `fired`."""

    settings: ClassVar[tuple[str, ...]] = ("power", "flow")

    exhaust_temperature: GasTemperature = 500.0
    stack_temperature: GasTemperature = 200.0  # the least
    approach: Approach = 20.0  # the least, at the pinch and at the superheater's outlet
    fired: bool = False
    stack_oxygen: Oxygen = 0.01  # the least

    def write(self, block: Block) -> None:
        super().write(block)
        self.raise_steam(block)
        self._check_temperatures(block)
        power, duty, on, feed = block.shown["power"], block.shown["duty"], block.on, block.states[self.water]
        curve, boiling = self.fuel_curve(block.fuel), water.boiling_point(block.states[self.outlet].pressure)
        evaporator_share = self.least_heat(block) / self.heat(block, feed.nominal)

        def recovery(W: float) -> Recovery:
            T = self.exhaust_temperature
            exhaust = turbine_exhaust(block.fuel, curve(W) / 3.6, W, self.air_temperature, T)
            return Recovery(block.fuel, exhaust, T, self.stack_temperature, boiling + self.approach, evaporator_share)

        def most_duty(W: float) -> float:
            hrsg = recovery(W)
            return hrsg.duty(hrsg.most_firing(self.stack_oxygen) if self.fired else 0.0)

        powers = np.linspace(*self.power_range(), _GRID)[:, None].tolist()
        unfired = block.fit(lambda W: recovery(W).duty(), powers, power, on=on)
        block.most_steam = 3.6 * most_duty(self.max_power) / self.least_heat(block)
        if not self.fired:
            block.equal(duty, unfired, KILO)
            return
        excess = block.slack("firing", "load", most_duty(self.max_power), "duty is {} kW above that at full firing")
        lack = block.slack("base load", "supply", most_duty(self.max_power), "duty is {} kW below that with no firing")
        block.at_most(unfired - lack * on, duty, KILO)
        block.at_most(duty, block.fit(most_duty, powers, power, on=on) + excess * on, KILO)
        grid = [(W, Q) for (W,) in powers for Q in np.linspace(recovery(W).duty(), most_duty(W), _GRID)]
        block.shown["duct_fuel"] = block.fit(lambda W, Q: 3.6 * recovery(W).firing(Q), grid, power, duty, on=on)
        block.burn(block.burnt + block.shown["duct_fuel"])

    def _check_temperatures(self, block: Block) -> None:
        steam = self.temperature or water.boiling_point(block.states[self.outlet].pressure)
        if self.exhaust_temperature <= max(steam + self.approach, self.stack_temperature):
            cause = (
                f"{self.exhaust_temperature:g} °C is too cold for steam at {steam:.0f} °C with an approach of "
                f"{self.approach:g} K and a stack at {self.stack_temperature:g} °C."
            )
            raise PlantError(cause, "exhaust_temperature")
