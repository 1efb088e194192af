"""Read a table of prices and demands over time as the periods of a schedule."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.tables import Table, read_table
from fmuloop.utility.reading import quantity
from steam_utility.errors import PlantError
from steam_utility.plant import Plant
from steam_utility.quantities import Measure, Measured
from steam_utility.schedule import Period

Key: TypeAlias = tuple[str, ...]

_MAX_PERIODS = 1000
_SHORTEST = 60.0  # s


def read_periods(plant: Plant, path: str | Path) -> list[Period]:
    """Each row holds until the next, and the last as long as the one before it. An empty cell keeps the value above."""
    table = read_table(path)
    with within(file=path):
        hours, columns = _durations(table.time), _columns(plant, table)
    periods = []
    for k, duration in enumerate(hours):
        label = f"period {k + 1}"
        for key, column in columns.items():
            try:
                plant = plant if np.isnan(column[k]) else _replaced(plant, key, float(column[k]))
            except PlantError as error:
                raise InputError(error.cause, f"{label}: {'.'.join(key)}", str(path)) from None
        periods.append(Period(label, duration, plant))
    return periods


def _replaced(whole: Any, key: Key, value: float) -> Any:
    """A copy of a dataclass or a mapping, with `value` at the end of `key`."""
    if not key:
        return value
    if isinstance(whole, Mapping):
        return {**whole, key[0]: _replaced(whole[key[0]], key[1:], value)}
    return replace(whole, **{key[0]: _replaced(getattr(whole, key[0]), key[1:], value)})


def _durations(time: Vector) -> list[float]:
    if not 2 <= len(time) <= _MAX_PERIODS:
        raise InputError(f"a schedule needs 2 to {_MAX_PERIODS} rows, not {len(time)}.")
    steps = np.diff(time)
    if steps.min() < _SHORTEST:
        cause = f"period {steps.argmin() + 1} lasts {steps.min():g} s, and the least is {_SHORTEST:g} s."
        raise InputError(f'{cause} If the times are in hours, name their column "time [h]".')
    return (np.append(steps, steps[-1]) / 3600).tolist()


def _columns(plant: Plant, table: Table) -> dict[Key, Vector]:
    """A column may leave out the start of its dotted path, as long as the rest is unique."""
    parts: dict[Key, Measured] = {("prices",): plant.prices, ("site",): plant.site}
    parts |= {("units", name): unit for name, unit in plant.units.items()}
    measures = {(*key, name): measure for key, part in parts.items() for name, measure in part.measures.items()}
    measures |= {("fuels", name, "price"): fuel.measures["price"] for name, fuel in plant.fuels.items()}
    known = {".".join(key): key for key in measures}
    columns = {}
    for name in table.names:
        paths = [path for path in known if f".{path}".casefold().endswith(f".{name}".casefold())]
        if len(paths) != 1:
            hint = f" Write it in full, such as {paths[0]}." if paths else suggestion(name, known)
            raise InputError(f'the column "{name}" names {"several keys" if paths else "no key"} of the plant.{hint}')
        if (key := known[paths[0]]) in columns:
            raise InputError(f"two columns give {paths[0]}.")
        columns[key] = _column(table, name, measures[key])
    if not columns:
        raise InputError("has no column of prices or demands.")
    return columns


def _column(table: Table, name: str, measure: Measure) -> Vector:
    if not measure.unit.startswith("$"):
        return table.column(name, measure.unit)
    with within(name):
        return table.column(name) * quantity(f"1 {table.unit(name)}", measure)
