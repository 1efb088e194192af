"""Read a table of prices and demands over time as the periods of a schedule."""

from pathlib import Path

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.tables import Table, read_table
from fmuloop.utility.reading import SINGLE, LoadedPlant, build, quantity
from steam_utility.quantities import Measure, measures
from steam_utility.schedule import Period

MAX_PERIODS = 1000
_SHORTEST = 60.0  # s


def read_periods(plant: LoadedPlant, path: str | Path) -> list[Period]:
    """Each row holds until the next, and the last as long as the one before it. An empty cell keeps the value above."""
    table = read_table(path)
    with within(file=path):
        hours, columns = _durations(table.time), _columns(plant, table)
    periods, values = [], {}
    for k, duration in enumerate(hours):
        label = f"period {k + 1}"
        values |= {key: float(column[k]) for key, column in columns.items() if not np.isnan(column[k])}
        try:
            periods.append(Period(label, duration, build(plant.source.changed(values))))
        except InputError as error:
            raise InputError(error.cause, f"{label}: {error.key}", str(path)) from None
    return periods


def _durations(time: Vector) -> list[float]:
    if not 2 <= len(time) <= MAX_PERIODS:
        raise InputError(f"a schedule needs 2 to {MAX_PERIODS} rows, not {len(time)}.")
    steps = np.diff(time)
    if steps.min() < _SHORTEST:
        cause = f"period {steps.argmin() + 1} lasts {steps.min():g} s, and the least is {_SHORTEST:g} s."
        raise InputError(f'{cause} If the times are in hours, name their column "time [h]".')
    return (np.append(steps, steps[-1]) / 3600).tolist()


def _columns(plant: LoadedPlant, table: Table) -> dict[str, Vector]:
    """By dotted path. A column may leave out the start of its path, as long as the rest is unique."""
    known = {f"{name}.{key}": measure for name, kind in SINGLE.items() for key, measure in measures(kind).items()}
    for group, entries in (("units", plant.units), ("fuels", plant.fuels)):
        for name, entry in entries.items():
            known |= {f"{group}.{name}.{key}": measure for key, measure in measures(type(entry)).items()}
    columns = {}
    for name in table.names:
        paths = [path for path in known if f".{path}".casefold().endswith(f".{name}".casefold())]
        if len(paths) != 1:
            hint = f" Write it in full, such as {paths[0]}." if paths else suggestion(name, known)
            raise InputError(f'the column "{name}" names {"several keys" if paths else "no key"} of the plant.{hint}')
        if paths[0] in columns:
            raise InputError(f"two columns give {paths[0]}.")
        columns[paths[0]] = _column(table, name, known[paths[0]])
    if not columns:
        raise InputError("has no column of prices or demands.")
    return columns


def _column(table: Table, name: str, measure: Measure) -> Vector:
    if not measure.unit.startswith("$"):
        return table.column(name, measure.unit)
    with within(name):
        return table.column(name) * quantity(f"1 {table.unit(name)}", measure)
