"""Derive a plant's mass, energy and power balances, and its cost, from its nodes and units.

Pressures are constants and properties are fitted by lines, so every equation is at most bilinear.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from steam_utility.block import KILO, Block, Sheet, Span, State, Stream
from steam_utility.errors import PlantError, at
from steam_utility.nodes import COLDEST, HOTTEST, Header, Node
from steam_utility.plant import Plant
from steam_utility.program import Expression, Program

_FLOW_MARGIN = 3.0  # no stream carries more than this many times all the steam that can be raised
_SAME = 1e-6  # kJ/kg


class Extent(NamedTuple):
    """How far a plant's variables can range. Tight ranges keep the fits accurate and the global search short."""

    spans: Mapping[str, Span]  # of what comes into each node
    most_flow: float


def extent_of(plant: Plant) -> Extent:
    """Start from the widest spans, and let the units narrow them downstream until nothing changes."""
    extent = Extent(dict.fromkeys(plant.nodes, Span(COLDEST, HOTTEST)), 1.0)
    for _ in range(len(plant.nodes) + 1):
        flowsheet = Flowsheet(plant, extent)
        most_steam = sum(block.most_steam for block in flowsheet.units.values())
        spans = {name: _hull(flowsheet.inflows(name)) for name in plant.nodes}
        previous, extent = extent, Extent(spans, _FLOW_MARGIN * max(most_steam, 1.0))
        if extent == previous:
            break
    for name, header in plant.headers.items():
        (least, most), (coldest, hottest) = header.allowed(), extent.spans[name]
        if hottest < least - _SAME or coldest > most + _SAME:
            fault = "hot or dry enough for it" if hottest < least else "cool enough for its max_temperature"
            raise PlantError(f"no unit delivers steam that is {fault}.", plant.key_of(name))
    return extent


def _hull(streams: list[Stream]) -> Span:
    return Span(min(stream.span.least for stream in streams), max(stream.span.most for stream in streams))


class Flowsheet:
    """The equations of `plant`, added to `program` with `prefix` before each name.

    If `elastic`, its limits and demands can give way, and its fits can be corrected.
    """

    def __init__(
        self, plant: Plant, extent: Extent, program: Program | None = None, *, elastic: bool = False, prefix: str = ""
    ) -> None:
        self.plant, self.program = plant, program or Program()
        self.sheet = Sheet(self.program, elastic, extent.most_flow, plant.fuels)
        self.nodes = {name: Block(self.sheet, prefix + plant.key_of(name)) for name in plant.nodes}
        self.units = {name: Block(self.sheet, f"{prefix}units.{name}") for name in plant.units}
        self.grid = Block(self.sheet, f"{prefix}site")
        for name, node in plant.nodes.items():
            self.sheet.states[name] = self._state(self.nodes[name], node, extent.spans[name])
        for name, unit in plant.units.items():
            with at(f"units.{name}"):
                unit.write(self.units[name])
        for name, node in plant.nodes.items():
            self._balance(name, node)
        self.costs = {"fuel": self._fuel_cost(), "water": self._water_cost(), "electricity": self._electricity_cost()}
        self.cost = sum(self.costs.values())

    def inflows(self, node: str) -> list[Stream]:
        return [stream for block in self.units.values() for stream in block.given if stream.node == node]

    def _state(self, block: Block, node: Node, incoming: Span) -> State:
        allowed = node.allowed()
        span = Span(*(min(max(h, allowed.least), allowed.most) for h in incoming))
        nominal = node.nominal() or (span.least + span.most) / 2
        if node.is_held or incoming.most - incoming.least < _SAME:
            return State(node.pressure, float(span.most), span, nominal)
        bounds = incoming if self.sheet.elastic else span
        h = self.program.variable(block.key("enthalpy"), *bounds, scale=KILO, guess=nominal)
        if self.sheet.elastic and isinstance(node, Header):
            block.at_most(span.least - block.slack("cold", "temperature", KILO, "is {} kJ/kg too cold or wet"), h, KILO)
            block.at_most(h, span.most + block.slack("hot", "temperature", KILO, "is {} kJ/kg too hot"), KILO)
        return State(node.pressure, h, span, nominal)

    def _balance(self, name: str, node: Node) -> None:
        block, inflows = self.nodes[name], self.inflows(name)
        if node.has_outlet:
            block.take(name, block.flow("vent"))
        if isinstance(node, Header):
            # The cost's slope in this draw, which is fixed at 0, is the marginal cost of steam.
            block.take(name, block.variable("draw", 0.0))
        if isinstance(node, Header) or not node.is_held:
            block.take(name, -block.slack("supply", "supply", self.sheet.most_flow, "is {} t/h short"))
        outflows = [s for each in (block, *self.units.values()) for s in each.taken if s.node == name]
        block.shown["flow"] = sum(stream.flow for stream in inflows)
        block.equal(block.shown["flow"], sum(stream.flow for stream in outflows))
        if not isinstance(self.sheet.states[name].enthalpy, float):
            block.equal(sum(stream.energy for stream in inflows), sum(stream.energy for stream in outflows), KILO)

    def _fuel_cost(self) -> Expression:
        usual = self.plant.prices.fuel
        return self._linear(
            "fuel", sum(b.burnt * (usual if b.fuel.price is None else b.fuel.price) for b in self.units.values())
        )

    def _linear(self, name: str, cost: Expression) -> Expression:
        """A variable in place of `cost`, because SCIP takes only linear objectives."""
        variable = self.program.variable(self.grid.key(f"{name} cost"), -math.inf, math.inf, scale=KILO, guess=0.0)
        self.program.equal(variable, cost, KILO)
        return variable

    def _water_cost(self) -> Expression:
        return self.plant.prices.water * sum(block.water for block in self.units.values())

    def _electricity_cost(self) -> Expression:
        site, prices, grid = self.plant.site, self.plant.prices, self.grid
        most = 2 * (site.power + sum(block.most_electricity for block in self.units.values())) + 1.0
        bought, sold = grid.variable("import", most, KILO), grid.variable("export", most, KILO)
        grid.shown["export"] = sold - bought
        grid.equal(sold - bought, sum(block.electricity for block in self.units.values()) - site.power, KILO)
        for key, flow, limit in (("max_import", bought, site.max_import), ("max_export", sold, site.max_export)):
            if limit is not None:
                grid.at_most(flow, limit + grid.slack(key, "supply", most, f"needs {{}} kW more than {key}"), KILO)
        if prices.sell > prices.buy:  # Otherwise buying and selling at once never pays.
            buying = self.program.binary(grid.key("buying"))
            grid.at_most(bought, most * buying, KILO)
            grid.at_most(sold, most * (1 - buying), KILO)
        return prices.buy * bought - prices.sell * sold
