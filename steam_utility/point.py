"""An operating point: what every unit and node does, and what that costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from steam_utility import water
from steam_utility.block import Stream
from steam_utility.flowsheet import Flowsheet
from steam_utility.plant import Setting
from steam_utility.program import Values

_DIGITS = 5  # beyond these decimals there is only the solvers' tolerance


@dataclass(frozen=True, kw_only=True)
class UnitPoint:
    on: bool | None  # None for a unit with no switch
    values: Mapping[str, float]  # flows in t/h; powers and duties in kW
    inflows: Mapping[str, float]  # by node
    outflows: Mapping[str, float]

    def __getitem__(self, name: str) -> float:
        return self.values[name]


@dataclass(frozen=True, kw_only=True)
class NodePoint:
    pressure: float
    temperature: float
    enthalpy: float
    flow: float
    vent: float = 0.0  # or drain


@dataclass(frozen=True, kw_only=True)
class Point:
    cost: float  # $/h
    costs: Mapping[str, float]  # of fuel, water and electricity
    fuel: float  # t/h
    water: float  # t/h
    export: float  # kW; negative for import
    units: Mapping[str, UnitPoint]
    nodes: Mapping[str, NodePoint]
    warnings: Sequence[str] = ()  # the limits that it breaks


def read_point(flowsheet: Flowsheet, values: Values, warnings: Sequence[str] = ()) -> Point:
    blocks = flowsheet.units
    expressions = {
        "totals": {
            "cost": flowsheet.cost,
            "costs": flowsheet.costs,
            "fuel": sum(block.burnt for block in blocks.values()),
            "water": sum(block.water for block in blocks.values()),
            "export": flowsheet.grid.shown["export"],
        },
        "units": {
            name: {"values": block.shown, "inflows": _by_node(block.taken), "outflows": _by_node(block.given)}
            for name, block in blocks.items()
        },
        "nodes": {x: flowsheet.nodes[x].shown | {"enthalpy": s.enthalpy} for x, s in flowsheet.sheet.states.items()},
    }
    numbers = _filled(expressions, iter(flowsheet.program.evaluate(_leaves(expressions), values)))
    on = {name: values[blocks[name].key("on")] > 0.5 for name in flowsheet.plant.switched}
    units = {name: UnitPoint(on=on.get(name), **entry) for name, entry in numbers["units"].items()}
    nodes = {}
    for name, entry in numbers["nodes"].items():
        p = flowsheet.sheet.states[name].pressure
        nodes[name] = NodePoint(pressure=p, temperature=water.temperature(p, entry["enthalpy"]), **entry)
    return Point(**numbers["totals"], units=units, nodes=nodes, warnings=tuple(warnings))


def settings_of(flowsheet: Flowsheet, point: Point) -> dict[str, Setting]:
    """What an operator would set to reach `point`: the switches, each generator's power and each boiler's share."""
    settings = {}
    for name, unit in flowsheet.plant.switched.items():
        state = point.units[name]
        load = {"power" if key == "power" else "share": state[key] for key in unit.settings[:1] if state.on}
        settings[name] = Setting(on=bool(state.on), **load)
    return settings


def _by_node(streams: Sequence[Stream]) -> dict[str, Any]:
    return {stream.node: sum(s.flow for s in streams if s.node == stream.node) for stream in streams}


def _leaves(tree: Any) -> list[Any]:
    return [leaf for branch in tree.values() for leaf in _leaves(branch)] if isinstance(tree, dict) else [tree]


def _filled(tree: Any, numbers: Any) -> Any:
    """`tree` with the next of `numbers` in place of each leaf."""
    if isinstance(tree, dict):
        return {key: _filled(branch, numbers) for key, branch in tree.items()}
    return round(next(numbers), _DIGITS) + 0.0
