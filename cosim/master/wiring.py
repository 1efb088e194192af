"""Which output feeds which input, and the order in which that lets values be passed on."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple, TypeVar

import numpy as np

from cosim.errors import FmuloopWarning, InputError, within
from cosim.units import base_units, conversion
from cosim.variables import Kind, Role, Variable, Variables

_Value = TypeVar("_Value")


class Connection(NamedTuple):
    """input = factor · output + offset, after their units are converted; or `mapping` of a discrete output."""

    output: str
    input: str
    factor: float = 1.0
    offset: float = 0.0
    mapping: Mapping[float, float] = MappingProxyType({})
    convert_units: bool = True

    def passed(self, output: float) -> float:
        return self.factor * self.mapping.get(output, output) + self.offset

    def __str__(self) -> str:
        return f"{self.output} -> {self.input}"


class Wiring:
    """The variables of all units as `unit.name`, and their connections with the conversion of units folded in."""

    def __init__(
        self,
        name: str,
        units: Mapping[str, Variables],
        connections: Iterable[Connection | Sequence[str]],
        is_difference: Callable[[str, str], bool],
    ) -> None:
        if not units:
            raise InputError("a coupled plant needs at least one unit.", "units")
        self.owners = {f"{unit}.{local}": (unit, local) for unit, variables in units.items() for local in variables}
        self._open = Variables(name, (replace(units[u][x], name=full) for full, (u, x) in self.owners.items()))
        self._is_difference = is_difference
        by_input: dict[str, Connection] = {}
        for given in connections:
            with within("connections"):
                connection = self._checked(given)
                if other := by_input.get(connection.input):
                    raise InputError(f"{other.input} is fed by both {other.output} and {connection.output}.")
                by_input[connection.input] = connection
        self.connections = tuple(by_input.values())
        self.is_discrete = np.array([self._open[x.output].kind is not Kind.REAL for x in self.connections], dtype=bool)
        # A connected input is no longer free.
        closed = (replace(x, role=Role.ALGEBRAIC) if x.name in by_input else x for x in self._open.values())
        self.variables = Variables(name, closed)

    def split(self, values: Mapping[str, _Value], unit: str) -> dict[str, _Value]:
        """The entries of `values` that belong to `unit`, by their names inside it."""
        return {self.owners[name][1]: value for name, value in values.items() if self.owners[name][0] == unit}

    def _checked(self, given: Connection | Sequence[str]) -> Connection:
        if not isinstance(given, Connection):
            if isinstance(given, str) or len(given) != 2 or not all(isinstance(name, str) for name in given):
                raise InputError(f'expected a pair such as ["boiler.steam", "header.inflow"], not {given!r:.80}.')
            given = Connection(given[0], given[1])
        source, inputs = self._open.find(given.output), self._open.inputs
        if source.role is Role.INPUT and given.input in self._open and given.input not in inputs:
            raise InputError(
                f'{given}: write the output first and then the input, ["{given.input}", "{given.output}"].'
            )
        target = self._open.find(given.input, Role.INPUT)
        if source.kind is Kind.STRING or (source.kind is Kind.REAL and target.kind is not Kind.REAL):
            raise InputError(f"{given}: a {source.kind} variable cannot feed an input of type {target.kind}.")
        factor, offset = self._conversion(given, source, target) if given.convert_units else (1.0, 0.0)
        return given._replace(factor=given.factor * factor, offset=given.factor * offset + given.offset)

    def _conversion(self, connection: Connection, source: Variable, target: Variable) -> tuple[float, float]:
        if not source.unit or not target.unit or source.unit == target.unit:
            return 1.0, 0.0
        try:
            base_units(source.unit), base_units(target.unit)
        except InputError as error:
            warnings.warn(f"{connection} passes its values unconverted: {error.cause}", FmuloopWarning, stacklevel=5)
            return 1.0, 0.0
        difference = any(self._is_difference(*self.owners[x.name]) for x in (source, target))
        try:
            return conversion(source.unit, target.unit, difference=difference)
        except InputError as error:
            raise InputError(f"{connection}: {error.cause}") from None


def blocks(needs: Sequence[set[int]]) -> list[tuple[list[int], bool]]:
    """The items in groups, each after those that it `needs`, and whether each group is a cycle.

    Items that need nothing of each other share a group as far as they can.
    """
    upstream = []
    for direct in needs:
        reached, pending = set(direct), list(direct)
        while pending:
            pending += (new := needs[pending.pop()] - reached)
            reached |= new
        upstream.append(reached)
    depth: dict[int, int] = {}
    groups: dict[tuple[int, int], list[int]] = {}
    for item in sorted(range(len(needs)), key=lambda item: len(upstream[item] | {item})):
        cycle = {other for other in upstream[item] if item in upstream[other]}
        depth[item] = 1 + max((depth[other] for other in upstream[item] - cycle), default=0)
        groups.setdefault((depth[item], min(cycle, default=-1)), []).append(item)
    return [(items, cycle >= 0) for (_, cycle), items in sorted(groups.items())]
