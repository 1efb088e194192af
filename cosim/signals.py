"""Values over time: set-points, bounds, weights and plant inputs."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.units import Value, magnitude, value_of
from cosim.variables import Kind, Role, Variable, Variables

# Times that differ by this fraction are one instant, so that the sample at 49 × 0.03 meets the step at 1.47.
SAME_TIME = 1e-12


class Signal:
    """A piecewise constant or piecewise linear function of time, held before its first point and after its last.

    It is continuous from the right. A time that is repeated in a linear signal is a step.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, linear: bool = False, preview: bool = False) -> None:
        self.times: Vector = np.array(times, dtype=float)
        self.values: Vector = np.array(values, dtype=float)
        self.linear = linear
        self.preview = preview  # whether a controller may see its future
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not len(self.times):
            raise InputError("a signal needs at least one point, and as many values as times.")
        if len(backwards := np.flatnonzero(np.diff(self.times) < 0)):
            earlier, later = self.times[backwards[0] : backwards[0] + 2]
            raise InputError(f"time runs backwards at point {backwards[0] + 2}, from {earlier:g} to {later:g}.")
        self.is_constant = bool(np.all(self.values == self.values[0]))
        self._slopes = np.zeros(len(self.times))
        if linear and not self.is_constant:
            if not np.all(np.isfinite(self.values)):
                raise InputError("a linear signal cannot pass through infinity.")
            spans = np.diff(self.times)
            np.divide(np.diff(self.values), spans, out=self._slopes[:-1], where=spans > 0)
        # Lists make the look-up of a single time several times faster than arrays do.
        self._times: list[float] = self.times.tolist()

    @classmethod
    def constant(cls, value: float) -> "Signal":
        return cls([0.0], [value])

    def __call__(self, time: float) -> float:
        """The value at `time`; at a step, the value after it."""
        return self._from_point(bisect_right(self._times, time + SAME_TIME * abs(time)) - 1, time)

    def before(self, time: float) -> float:
        """The value just before `time`."""
        return self._from_point(bisect_left(self._times, time - SAME_TIME * abs(time)) - 1, time)

    def slope(self, time: float) -> float:
        """The rate of change just after `time`."""
        index = bisect_right(self._times, time + SAME_TIME * abs(time)) - 1
        return float(self._slopes[index]) if index >= 0 else 0.0

    def next_break(self, time: float) -> float:
        """The first step or corner after `time`, or infinity."""
        index = bisect_right(self._times, time + SAME_TIME * abs(time))
        return self._times[index] if index < len(self._times) and not self.is_constant else np.inf

    def sample(self, times: Vector, *, before: bool = False) -> Vector:
        """The values at `times`, or just before them."""
        margin = SAME_TIME * np.abs(times)
        found = self.times.searchsorted(times - margin) if before else self.times.searchsorted(times + margin, "right")
        index = np.maximum(found - 1, 0)
        if not self.linear:
            return self.values[index]
        return self.values[index] + self._slopes[index] * np.maximum(times - self.times[index], 0.0)

    def slopes(self, times: Vector) -> Vector:
        """The rates of change just after `times`."""
        index = self.times.searchsorted(times + SAME_TIME * np.abs(times), "right") - 1
        return np.where(index >= 0, self._slopes[index], 0.0)

    def mean(self, start: float, end: float) -> float:
        """The average from `start` to `end`. Rounding cannot take it outside the values that are averaged."""
        inside = self.times[bisect_right(self._times, start) : bisect_left(self._times, end)]
        corners = np.concatenate([[start], inside, [end]])
        values = self.sample((corners[:-1] + corners[1:]) / 2)
        return float(np.clip(np.average(values, weights=np.diff(corners)), values.min(), values.max()))

    def _from_point(self, index: int, time: float) -> float:
        if index < 0 or not self.linear:
            return float(self.values[max(index, 0)])
        return float(self.values[index] + self._slopes[index] * max(time - self._times[index], 0.0))


SignalLike: TypeAlias = Value | Sequence[Sequence[Value]] | Mapping[str, Any] | Signal
"""A value; `[time, value]` pairs, each held until the next; or a table with `points` or with `file` and `column`."""

_CHOICES = {"interpolation": ("linear", "hold"), "decimal": (".", ","), "dates": ("day-first", "month-first")}
_FILE_OPTIONS = ("sheet", "decimal", "dates")
_KEYS = ("points", "file", "column", "interpolation", "preview", *_FILE_OPTIONS)


def as_signal(spec: SignalLike, variable: Variable, *, infinite: bool = False) -> Signal:
    """The signal that a user wrote for `variable`, in that variable's unit. Only a bound may be `infinite`."""
    if isinstance(spec, Signal):
        return spec
    if isinstance(spec, Mapping):
        return _from_table(spec, variable, infinite)
    if isinstance(spec, list | tuple | np.ndarray):
        return Signal(*_points(spec, variable, infinite))
    return Signal.constant(value_of(spec, variable, infinite=infinite))


def _points(points: Any, variable: Variable, infinite: bool) -> tuple[list[float], list[float]]:
    if not isinstance(points, list | tuple | np.ndarray):
        raise InputError("expected a list of [time, value] pairs, such as [[0, 1.5], [10, 2]].")
    times, values = [], []
    for number, point in enumerate(points, 1):
        if not isinstance(point, list | tuple | np.ndarray) or len(point) != 2:
            raise InputError(f"point {number} is not a [time, value] pair. Write a signal like [[0, 1.5], [10, 2]].")
        times.append(magnitude(point[0], "s"))
        values.append(value_of(point[1], variable, infinite=infinite))
    return times, values


def _from_table(spec: Mapping[str, Any], variable: Variable, infinite: bool) -> Signal:
    for key in spec:
        if key not in _KEYS:
            raise InputError(f"unknown key.{suggestion(key, _KEYS)}", key)
    if ("points" in spec) == ("file" in spec):
        raise InputError('a signal takes either "points" or "file".')
    for key, kind in (("file", str | Path), ("column", str), ("sheet", str), ("preview", bool)):
        if key in spec and not isinstance(spec[key], kind):
            raise InputError(f"expected {'true or false' if kind is bool else 'text'}, not {spec[key]!r:.60}.", key)
    interpolation = spec.get("interpolation", "linear" if "file" in spec and variable.kind is Kind.REAL else "hold")
    for key, choices in _CHOICES.items():
        if key in spec and spec[key] not in choices:
            raise InputError(f'expected "{choices[0]}" or "{choices[1]}", not {spec[key]!r:.60}.', key)
    times: ArrayLike
    values: ArrayLike
    if "file" in spec:
        from cosim.tables import read_table

        table = read_table(spec["file"], **{key: spec[key] for key in _FILE_OPTIONS if key in spec})
        times, values = table.series(spec.get("column", variable.name), variable)
        if not infinite:
            _check_finite(times, values, variable.name, table.file)
    else:
        with within("points"):
            times, values = _points(spec["points"], variable, infinite)
    return Signal(times, values, linear=interpolation == "linear", preview=spec.get("preview", False))


def read_inputs(path: str | Path, variables: Variables) -> tuple[dict[str, Signal], tuple[str, ...]]:
    """A signal for each input that has a column in the table `path`, and the titles of the other columns."""
    from cosim.tables import read_table

    table = read_table(path)
    matched, signals = table.match(variables, Role.INPUT), {}
    if not matched.columns:
        hint = suggestion(table.names[0], variables.inputs) if table.names else ""
        found = ", ".join(table.names[:8]) or "only the time"
        raise InputError(
            f"no column names an input of {variables.owner}; the table has {found}.{hint}", file=table.file
        )
    for name, values in matched.columns.items():
        if not (filled := ~np.isnan(values)).any():
            raise InputError(f'the column "{name}" has no values.', file=table.file)
        _check_finite(table.time, values, name, table.file)
        signals[name] = Signal(table.time[filled], values[filled], linear=variables[name].kind is Kind.REAL)
    return signals, matched.unmatched


def _check_finite(times: Vector, values: Vector, name: str, file: str) -> None:
    if np.isinf(values).any():
        raise InputError(f"{name} is infinite at t = {times[np.isinf(values)][0]:g} s.", file=file)
