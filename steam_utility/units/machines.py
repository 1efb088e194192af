"""Units that turn steam into work, or work into pressure."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from steam_utility import partload, water
from steam_utility.block import KILO, Block, Span
from steam_utility.errors import PlantError
from steam_utility.nodes import COLDEST, HOTTEST
from steam_utility.partload import Curve
from steam_utility.program import Expression
from steam_utility.quantities import Capacity, Efficiency, Power, Rating, listed
from steam_utility.units.base import (
    EXHAUST,
    STEAM_IN,
    STEAM_OUT,
    WATER_IN,
    WATER_OUT,
    Port,
    Switched,
    Unit,
    check_fall,
    load_range,
)

_LEAST_LOAD = 0.4  # of a turbo-generator
_SPARE_FLOW = 10.0  # t/h that a turbo-generator may take beyond its design flow, to reach its rating on poorer steam


def expansion(h: float, pressures: Sequence[float], efficiencies: Sequence[float]) -> float:
    """The drop in enthalpy through stages in series, each of which starts from the real outlet of the one before."""
    outlet = h
    for (p_in, p_out), efficiency in zip(pairwise(pressures), efficiencies, strict=True):
        outlet -= efficiency * water.isentropic_drop(outlet, p_in, p_out)
    return h - outlet


@dataclass(frozen=True, kw_only=True)
class Stages(Switched):
    """A turbine with an outlet after each stage. The split between the outlets is free."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": STEAM_IN, "outlet": EXHAUST}

    inlet: str
    outlet: str | Sequence[str]
    efficiency: Efficiency | Sequence[Efficiency]  # isentropic: of all stages, or of each
    max_flow: Capacity | None = None

    def expand(self, block: Block) -> Expression:
        """The shaft power."""
        outlets, efficiencies = listed(self.outlet), listed(self.efficiency)
        if not outlets:
            raise PlantError("must name at least one header or condenser.", "outlet")
        if len(efficiencies) not in (1, len(outlets)):
            raise PlantError(f"needs one value, or one for each of the {len(outlets)} outlets.", "efficiency")
        efficiencies *= len(outlets) // len(efficiencies)
        for source, target in pairwise([self.inlet, *outlets]):
            check_fall(block, source, target, "outlet", strictly=True)
        pressures = [block.states[node].pressure for node in (self.inlet, *outlets)]
        span, work = Span(COLDEST, block.states[self.inlet].span.most), 0.0
        for k, outlet in enumerate(outlets, 1):
            flow = block.variable(f"flow {k}", block.sheet.most_flow)
            drop = functools.partial(expansion, pressures=pressures[: k + 1], efficiencies=efficiencies[:k])
            extracted = flow * block.at_enthalpy(self.inlet, drop)
            block.give_energy(outlet, flow, block.take(self.inlet, flow) - extracted, span)
            work += extracted / 3.6
        block.shown["flow"] = sum(stream.flow for stream in block.taken)
        if self.max_flow:
            block.keep("flow", "t/h", 0.0, self.max_flow)
        return work


@dataclass(frozen=True, kw_only=True)
class Turbine(Stages):
    """A generator on a turbine of constant efficiency."""

    settings: ClassVar[tuple[str, ...]] = ("power", "flow")

    max_power: Rating
    min_power: Power | None = None

    def write(self, block: Block) -> None:
        block.switch(self.force)
        block.equal(block.power(self.max_power), self.expand(block), KILO)
        block.keep("power", "kW", *load_range(self.min_power, self.max_power, 0.1, "power"))


@dataclass(frozen=True, kw_only=True)
class Driver(Stages):
    """A fixed load that is turned by its turbine if that is on, and else by a standby motor."""

    power: Power
    motor_efficiency: Efficiency = 1.0

    def write(self, block: Block) -> None:
        on = block.switch(self.force if self.power else "off")
        block.equal(self.expand(block), self.power * on, KILO)
        block.most_electricity = self.power / self.motor_efficiency
        block.electricity = (on - 1) * block.most_electricity
        block.shown |= {"power": self.power * on, "motor_power": -block.electricity}


@dataclass(frozen=True, kw_only=True)
class TurboGenerator(Switched):
    """A single stage that follows a Willans line: by its size, or by a `curve` of flow against power."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": STEAM_IN, "outlet": EXHAUST}
    settings: ClassVar[tuple[str, ...]] = ("power", "flow")

    inlet: str
    outlet: str
    max_power: Rating
    min_power: Power | None = None
    curve: Curve | None = None

    def write(self, block: Block) -> None:
        check_fall(block, self.inlet, self.outlet, "outlet", strictly=True)
        inlet, on = block.states[self.inlet], block.switch(self.force)
        drop = functools.partial(water.isentropic_drop, p_in=inlet.pressure, p_out=block.states[self.outlet].pressure)
        flow, power = block.flow(), block.power(self.max_power)
        block.give_energy(self.outlet, flow, block.take(self.inlet, flow) - 3.6 * power, Span(COLDEST, inlet.span.most))
        block.keep(
            "power", "kW", *load_range(self.min_power, self.max_power, _LEAST_LOAD if self.curve else 0, "power")
        )
        if self.curve:
            if 3.6 * self.max_power > self.curve(self.max_power) * drop(inlet.span.most):
                raise PlantError("gives more power than a perfect turbine could. Check its units: t/h and kW.", "curve")
            block.equal(flow, self.curve(power, on))
            return
        law = partload.steam_turbine(self.max_power, inlet.pressure, drop(inlet.nominal))
        block.equal(power, law.power(flow, block.line(self.inlet, drop), on), KILO)
        least = _LEAST_LOAD * 3.6 * law.M if self.min_power is None else 0.0
        block.keep("flow", "t/h", least, 3.6 * law.M + _SPARE_FLOW)


@dataclass(frozen=True, kw_only=True)
class Pump(Unit):
    """Driven by a motor. Its flow is whatever the balances need."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": WATER_IN, "outlet": WATER_OUT}

    inlet: str
    outlet: str
    efficiency: Efficiency = 0.7

    def rise(self, h: float, p_in: float, p_out: float) -> float:
        return self._compression(min(max(h, COLDEST), water.saturated(p_in, 0)), p_in, p_out)

    def _compression(self, h: float, p_in: float, p_out: float) -> float:
        return -water.isentropic_drop(h, p_in, p_out) / self.efficiency

    def write(self, block: Block) -> None:
        inlet, p_out = block.states[self.inlet], block.states[self.outlet].pressure
        if p_out <= inlet.pressure:
            cause = f"{self.outlet} ({p_out:g} bar) must be above {self.inlet} ({inlet.pressure:g} bar)."
            raise PlantError(cause, "outlet")
        rise = functools.partial(self.rise, p_in=inlet.pressure, p_out=p_out)
        flow, added, most_added = block.flow(), block.at_enthalpy(self.inlet, rise), rise(inlet.span.most)
        # The margin leaves room for the error of the fitted line.
        span = Span(inlet.span.least, min(inlet.span.most + 1.5 * most_added, HOTTEST))
        if isinstance(added, float):
            span = Span(inlet.enthalpy + added, inlet.enthalpy + added)
        block.give_energy(self.outlet, flow, block.take(self.inlet, flow) + flow * added, span)
        block.shown["motor_power"] = flow * added / 3.6
        block.electricity, block.most_electricity = -flow * added / 3.6, block.sheet.most_flow * most_added / 3.6


@dataclass(frozen=True, kw_only=True)
class Compressor(Pump):
    """Lifts steam to a higher header."""

    ports: ClassVar[Mapping[str, Port]] = {"inlet": STEAM_IN, "outlet": STEAM_OUT}

    def rise(self, h: float, p_in: float, p_out: float) -> float:
        return self._compression(h, p_in, p_out)
