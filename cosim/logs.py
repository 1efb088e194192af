"""A record of a plant's inputs and variables, matched to a model by name."""

import dataclasses
import difflib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.signals import Signal
from cosim.tables import read_table
from cosim.variables import Kind, Role, Variables

_FROM_A_RUN = ("setpoint(", "measured(", "estimate(")


class Arrays(Protocol):
    """A dict of arrays, a DataFrame or a result."""

    def keys(self) -> Iterable[str]: ...

    def __getitem__(self, name: str) -> Any: ...


Data: TypeAlias = str | Path | Arrays


@dataclass(frozen=True)
class Log:
    name: str
    time: Vector  # rising; of the rows at a repeated time, the last counts
    inputs: dict[str, Signal]
    values: dict[str, Vector]  # of the other variables, with NaN for an empty cell


def read_log(data: Data, variables: Variables, *, hold: bool = False) -> Log:
    """Match the columns of `data` to `variables`, and say which are left over.

    Real inputs are interpolated between rows, unless `hold`. The results of a closed loop are read as they were made:
    inputs held, and `measured(X)` in place of X.
    """
    from_file = isinstance(data, str | Path)
    wanted = [variables[name] for name in variables.named(Role.INPUT, Role.STATE, Role.ALGEBRAIC, Role.DISCRETE)]
    readings = [dataclasses.replace(x, name=f"measured({x.name})") for x in wanted if x.role is not Role.INPUT]
    with within(file=data if from_file else ""):
        time, columns, unmatched = _columns(data, Variables(variables.owner, [*wanted, *readings]))
        name = Path(str(data)).name if from_file else "the log"
        linear = not hold and not any(title.startswith("setpoint(") for title in unmatched)
        inputs = {}
        for x in variables.inputs:
            if x in columns and (filled := np.isfinite(columns[x])).any():
                inputs[x] = Signal(time[filled], columns[x][filled], linear=linear and variables[x].kind is Kind.REAL)
        last = np.append(np.diff(time) > 0, True)
        logged = {
            x.name: columns.get(f"measured({x.name})", columns.get(x.name)) for x in wanted if x.role is not Role.INPUT
        }
        values = {x: y[last] for x, y in logged.items() if y is not None and np.isfinite(y[last]).any()}
        strangers = [title for title in unmatched if title not in variables and not title.startswith(_FROM_A_RUN)]
        _report(name, variables, inputs, bool(values), strangers)
        if last.sum() < 2:
            raise InputError("a log needs rows at two times or more.")
    return Log(name, time[last], inputs, values)


def _columns(data: Data, variables: Variables) -> tuple[Vector, dict[str, Vector], Sequence[str]]:
    if isinstance(data, str | Path):
        table = read_table(data)
        return table.time, *table.match(variables)
    if not hasattr(data, "keys"):
        raise InputError(f"expected a file, or arrays by name, not {type(data).__name__}.", "data")
    titles = [str(title) for title in data.keys()]  # noqa: SIM118
    index: Any = getattr(data, "index", None)  # of a DataFrame
    if "time" not in titles and getattr(index, "name", None) != "time":
        raise InputError(f'there is no column "time".{suggestion("time", titles)}', "data")
    try:
        time = np.asarray(data["time"] if "time" in titles else index, dtype=np.float64)
        columns = {name: np.asarray(data[name], dtype=float).reshape(len(time)) for name in titles if name in variables}
    except (TypeError, ValueError):
        raise InputError("each column must be numbers, one for each time.", "data") from None
    if not len(time) or not (np.isfinite(time).all() and (np.diff(time) >= 0).all()):
        raise InputError("time must be finite, and must not run backwards.", "data")
    return time, columns, [title for title in titles if title != "time" and title not in columns]


def _report(name: str, variables: Variables, given: Iterable[str], usable: bool, strangers: Sequence[str]) -> None:
    absent = [x for x in variables.inputs if x not in given]
    listed = ", ".join(f'"{title}"' for title in strangers[:12]) + (", ..." if len(strangers) > 12 else "")
    if not usable:
        hint = suggestion(strangers[0] if strangers else "", dict.fromkeys([*variables.outputs, *variables.states]))
        unmatched = f" Unmatched: {listed}." if listed else ""
        raise InputError(f"no column has values of a state or an output of {variables.owner}.{unmatched}{hint}")
    for title in strangers:
        if near := difflib.get_close_matches(title, absent, 1, 0.75):
            raise InputError(
                f'the column "{title}" matches no variable, and the input {near[0]} has no column. Rename it.'
            )
    if strangers:
        warnings.warn(
            f"{name}: left out {listed}, which {variables.owner} does not have.", FmuloopWarning, stacklevel=4
        )
    if absent:
        message = f"{name} has no column for {', '.join(absent)}, so the start value is used throughout."
        warnings.warn(message, FmuloopWarning, stacklevel=4)
