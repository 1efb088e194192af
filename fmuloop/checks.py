"""Limits on the entries of a summary, which turn a scenario into a test."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError, suggestion, within
from cosim.units import Value, magnitude
from cosim.variables import Variables

_LEVELS = ("final", "min", "max", "mean")  # the figures of a signal that are values of it
_DISTANCES = ("max_move", "max_violation")


@dataclass(frozen=True)
class Check:
    """The range in which an entry of the summary must lie."""

    min: Value | None = None
    max: Value | None = None


class Checks:
    """Checks by the dotted path of their entry, such as `signals.T.max_violation`. Signals are `variables`."""

    def __init__(self, checks: Mapping[str, Check], variables: Variables) -> None:
        self.variables: list[str] = []
        self._ranges: dict[str, tuple[float, float]] = {}
        for path, check in checks.items():
            with within(f'checks."{path}"'):
                if check.min is None and check.max is None:
                    raise InputError("needs a min, a max or both.")
                unit, difference = self._unit(path, variables)
                low = -math.inf if check.min is None else magnitude(check.min, unit, difference=difference)
                high = math.inf if check.max is None else magnitude(check.max, unit, difference=difference)
                if low > high:
                    raise InputError(f"min ({low:g}) is above max ({high:g}). Lower min or raise max.")
                self._ranges[path] = low, high

    def judge(self, summary: Mapping[str, Any]) -> list[dict[str, Any]]:
        """An entry for each check. One whose path is not in `summary` fails, and says so in `error`."""
        numbers = dict(numbers_in(summary))
        verdicts = []
        for path, (low, high) in self._ranges.items():
            value = numbers.get(path)
            limits = {key: limit for key, limit in (("min", low), ("max", high)) if math.isfinite(limit)}
            verdict = {"name": path, "value": value, **limits, "passed": value is not None and low <= value <= high}
            if value is None:
                verdict["error"] = f"the summary has no such number.{suggestion(path, numbers)}"
            verdicts.append(verdict)
        return verdicts

    def _unit(self, path: str, variables: Variables) -> tuple[str, bool]:
        if not path.startswith("signals."):
            return "s" if "seconds" in path else "", False
        name, _, figure = path.removeprefix("signals.").rpartition(".")
        if figure not in (known := (*_LEVELS, *_DISTANCES, "iae")):
            raise InputError(f'a signal has no figure "{figure}".{suggestion(figure, known)}')
        self.variables.append(name)
        unit = variables.find(name).unit
        return "" if figure == "iae" else unit, figure in _DISTANCES


def numbers_in(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Each number in the nested `table`, with its dotted path."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from numbers_in(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield prefix + key, value
