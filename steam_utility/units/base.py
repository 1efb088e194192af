"""What all units have in common: ports by which they are connected, and for some an on/off switch."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from steam_utility.block import Block
from steam_utility.errors import PlantError
from steam_utility.nodes import Condenser, Header, Node, Tank
from steam_utility.quantities import Amount, Hours, Measured, listed


class Port(NamedTuple):
    kinds: tuple[type[Node], ...]
    draws: bool


STEAM_IN, STEAM_OUT = Port((Header,), True), Port((Header,), False)
WATER_IN, WATER_OUT = Port((Tank, Condenser), True), Port((Tank, Condenser), False)
EXHAUST = Port((Header, Condenser), False)


@dataclass(frozen=True, kw_only=True)
class Unit(Measured, ABC):
    ports: ClassVar[Mapping[str, Port]] = {}  # by the field that names the node
    settings: ClassVar[tuple[str, ...]] = ()  # the quantities that an operator can set

    def connections(self) -> Iterator[tuple[str, Port, str]]:
        """The key, the port and the node of each connection."""
        for key, port in self.ports.items():
            for node in listed(getattr(self, key)):
                yield key, port, node

    @abstractmethod
    def write(self, block: Block) -> None:
        """Put the unit's variables, streams and equations on `block`."""


@dataclass(frozen=True, kw_only=True)
class Switched(Unit):
    """A unit that may run or not. Only a schedule looks at the cost of a start and at the times."""

    force: Literal["on", "off", "free"] = "free"
    startup_cost: Amount = 0.0
    min_run_time: Hours = 0.0
    min_stop_time: Hours = 0.0


def check_fall(block: Block, source: str, target: str, key: str, *, strictly: bool = False) -> None:
    """Refuse a flow from `source` to `target` against the pressure."""
    p_in, p_out = block.states[source].pressure, block.states[target].pressure
    if p_out > p_in or (strictly and p_out == p_in):
        verb = "raise the pressure" if p_out > p_in else "expand steam"
        raise PlantError(f"this unit cannot {verb} from {source} ({p_in:g} bar) to {target} ({p_out:g} bar).", key)


def load_range(least: float | None, most: float, default_share: float, name: str) -> tuple[float, float]:
    if least is not None and least >= most:
        raise PlantError(f"{least:g} must be below max_{name}, {most:g}.", f"min_{name}")
    return default_share * most if least is None else least, most


def check_either(unit: Unit, first: str, second: str, *, needed: bool = False) -> None:
    given = [getattr(unit, key) is not None for key in (first, second)]
    if all(given) or (needed and not any(given)):
        raise PlantError(f"give either {first} or {second}.")
