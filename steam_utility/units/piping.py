"""Units that move, mix, split or use steam and water, with no fuel and no shaft."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from steam_utility import water
from steam_utility.block import KILO, Block, Span
from steam_utility.errors import PlantError, at
from steam_utility.nodes import COLDEST, Node
from steam_utility.program import Expression
from steam_utility.quantities import Capacity, Enthalpy, Flow, Fraction, Power, Temperature
from steam_utility.units.base import STEAM_IN, STEAM_OUT, WATER_IN, WATER_OUT, Port, Unit, check_either, check_fall

_ANY_IN, _ANY_OUT = Port((Node,), True), Port((Node,), False)


@dataclass(frozen=True, kw_only=True)
class Valve(Unit):
    ports: ClassVar[Mapping[str, Port]] = {"inlet": _ANY_IN, "outlet": _ANY_OUT}
    settings: ClassVar[tuple[str, ...]] = ("flow",)

    inlet: str
    outlet: str
    max_flow: Capacity | None = None

    def let_down(self, block: Block) -> tuple[Expression, Expression]:
        """The flow at the inlet, and its energy."""
        check_fall(block, self.inlet, self.outlet, "outlet")
        flow = block.flow()
        if self.max_flow:
            block.keep("flow", "t/h", 0.0, self.max_flow)
        return flow, block.take(self.inlet, flow)

    def write(self, block: Block) -> None:
        block.give_energy(self.outlet, *self.let_down(block), block.states[self.inlet].span)


@dataclass(frozen=True, kw_only=True)
class Desuperheater(Valve):
    """A valve with a spray that cools the steam to `temperature`, or else to that of the header which it feeds."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": STEAM_IN, "outlet": STEAM_OUT, "water": WATER_IN}

    water: str
    temperature: Temperature | None = None

    def write(self, block: Block) -> None:
        check_fall(block, self.water, self.outlet, "water")
        (steam, energy), spray, outlet = self.let_down(block), block.flow("spray"), block.states[self.outlet]
        energy += block.take(self.water, spray)
        h, span = outlet.enthalpy, Span(COLDEST, block.states[self.inlet].span.most)
        if self.temperature is not None:
            with at("temperature"):
                h = water.steam(outlet.pressure, self.temperature)
                if h > span.most:
                    raise PlantError(f"a spray only cools, and the steam from {self.inlet} is never that hot.")
            span = Span(h, h)
        block.equal(energy, (steam + spray) * h, KILO)
        block.give_energy(self.outlet, steam + spray, energy, span)


@dataclass(frozen=True, kw_only=True)
class FlashDrum(Unit):
    """Lets hot water down to the pressure of the header that takes its `vapour`."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": WATER_IN, "vapour": STEAM_OUT, "outlet": WATER_OUT}

    inlet: str
    vapour: str
    outlet: str

    def write(self, block: Block) -> None:
        check_fall(block, self.inlet, self.vapour, "vapour")
        check_fall(block, self.vapour, self.outlet, "outlet")
        p, coldest = block.states[self.vapour].pressure, block.states[self.inlet].span.least
        h_f, h_g = water.saturated(p, 0), water.saturated(p, 1)
        flow, vapour = block.flow(), block.flow("vapour")
        remaining = (flow - vapour) * h_f
        if coldest < h_f:  # Water that is too cold to flash passes through.
            most_flow, flashing = block.sheet.most_flow, block.sheet.program.binary(block.key("flashing"))
            subcooling = block.variable("subcooling", most_flow * h_f, KILO)
            block.at_most(vapour, most_flow * flashing)
            block.at_most(subcooling, most_flow * (h_f - coldest) * (1 - flashing), KILO)
            remaining -= subcooling
        block.equal(block.take(self.inlet, flow), vapour * h_g + remaining, KILO)
        block.give(self.vapour, vapour, h_g)
        block.give_energy(self.outlet, flow - vapour, remaining, Span(min(coldest, h_f), h_f))


@dataclass(frozen=True, kw_only=True)
class Deaerator(Unit):
    """Brings water to the boil with `steam`, at the pressure of its outlet. It vents more if the water is too hot."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": WATER_IN, "steam": STEAM_IN, "outlet": WATER_OUT}

    inlet: str
    steam: str
    outlet: str
    vent: Fraction = 0.01  # of the outlet flow

    def write(self, block: Block) -> None:
        check_fall(block, self.inlet, self.outlet, "inlet")
        check_fall(block, self.steam, self.outlet, "steam")
        h_f, h_g = (water.saturated(block.states[self.outlet].pressure, quality) for quality in (0, 1))
        flow, steam, vent = block.flow(), block.flow("steam"), block.flow("vent")
        incoming = block.variable("incoming", block.sheet.most_flow)
        block.at_most(self.vent * flow, vent)
        block.equal(steam + incoming, flow + vent)
        energy = block.take(self.steam, steam) + block.take(self.inlet, incoming)
        block.equal(energy, flow * h_f + vent * h_g, KILO)
        block.give(self.outlet, flow, h_f)


@dataclass(frozen=True, kw_only=True)
class User(Unit):
    """Takes a `duty` or a `flow`. Its condensate is saturated unless stated, and the share `returned` comes back."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": STEAM_IN, "outlet": WATER_OUT}

    inlet: str
    duty: Power | None = None
    flow: Flow | None = None
    outlet: str | None = None
    returned: Fraction | None = None  # all, if there is an outlet
    return_temperature: Temperature | None = None
    return_enthalpy: Enthalpy | None = None

    def write(self, block: Block) -> None:
        check_either(self, "duty", "flow", needed=True)
        check_either(self, "return_temperature", "return_enthalpy")
        h_return, flow = self._condensate(block), block.flow()
        block.shown["duty"] = (block.take(self.inlet, flow) - flow * h_return) / 3.6
        name, unit, scale = ("duty", "kW", KILO) if self.flow is None else ("flow", "t/h", 1.0)
        demand = getattr(self, name)
        unmet = block.slack(name, "demand", demand, f"header {self.inlet} is {{}} {unit} short of the {demand:g} asked")
        block.equal(block.shown[name], demand - unmet, scale)
        if self.outlet:
            check_fall(block, self.inlet, self.outlet, "outlet")
            block.give(self.outlet, flow * (1.0 if self.returned is None else self.returned), h_return)
        elif self.returned:
            raise PlantError("is needed: the tank to which the condensate returns.", "outlet")

    def _condensate(self, block: Block) -> float:
        if self.return_enthalpy is not None:
            return float(self.return_enthalpy)
        with at("return_temperature"):
            return water.liquid(block.states[self.inlet].pressure, self.return_temperature)


@dataclass(frozen=True, kw_only=True)
class MakeUp(Unit):
    """Bought water, as much as is needed."""

    ports: ClassVar[Mapping[str, Port]] = {"outlet": WATER_OUT}

    outlet: str
    temperature: Temperature = 25.0

    def write(self, block: Block) -> None:
        with at("temperature"):
            h = water.liquid(block.states[self.outlet].pressure, self.temperature)
        block.water = block.flow()
        block.give(self.outlet, block.water, h)


@dataclass(frozen=True, kw_only=True)
class HeatExchanger(Unit):
    """Passes heat from a hot stream to a cold one, as much as cools the hot one to `hot_temperature`.

    It has no area: nothing checks that the cold stream stays the colder.
    """

    ports: ClassVar[Mapping[str, Port]] = {
        "hot_inlet": _ANY_IN,
        "hot_outlet": WATER_OUT,
        "cold_inlet": WATER_IN,
        "cold_outlet": WATER_OUT,
    }

    hot_inlet: str
    hot_outlet: str
    cold_inlet: str
    cold_outlet: str
    hot_temperature: Temperature | None = None  # saturated water, if not given
    duty: Power | None = None  # whatever the balances need, if not given

    def write(self, block: Block) -> None:
        check_fall(block, self.hot_inlet, self.hot_outlet, "hot_outlet")
        check_fall(block, self.cold_inlet, self.cold_outlet, "cold_outlet")
        with at("hot_temperature"):
            h_cooled = water.liquid(block.states[self.hot_inlet].pressure, self.hot_temperature)
        hot, cold = block.flow(), block.flow("cold_flow")
        heat = block.take(self.hot_inlet, hot) - hot * h_cooled
        heated = block.take(self.cold_inlet, cold) + heat
        h_boiling = water.saturated(block.states[self.cold_inlet].pressure, 0)
        block.at_most(0.0, heat, KILO)
        block.at_most(heated, cold * h_boiling, KILO)
        block.give(self.hot_outlet, hot, h_cooled)
        block.give_energy(self.cold_outlet, cold, heated, Span(COLDEST, h_boiling))
        block.shown["duty"] = heat / 3.6
        if self.duty is not None:
            block.equal(block.shown["duty"], self.duty, KILO)
