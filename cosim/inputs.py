"""The course of a plant's inputs: those that its caller sets, and those that follow signals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.signals import SAME_TIME, Signal


class Inputs:
    """Between two breaks each input is a straight line: `values` at the time `since`, and `slopes` from there.

    The lists are replaced and never changed, so a shallow copy of this object is a saved state.
    """

    def __init__(self, time: float, held: Mapping[str, float], signals: Mapping[str, Signal]) -> None:
        self.names = [*held, *signals]
        self._held_count = len(held)
        self._times, self._rows, self._slope_rows, self._jumps = _breaks(time, list(signals.values()))
        self._index = 0
        self.since = time
        self.values = [*held.values(), *self._rows[0]]
        self.slopes = [0.0] * len(held) + self._slope_rows[0]
        self.ramping = any(self.slopes)
        self.next_break = self._times[1]
        self._no_slopes = [0.0] * len(held)

    def at(self, time: float) -> list[float]:
        """The values at a `time` up to the next break."""
        if not self.ramping:
            return self.values
        elapsed = time - self.since
        return [value + slope * elapsed for value, slope in zip(self.values, self.slopes, strict=True)]

    @property
    def jumps_next(self) -> bool:
        """Whether `next_break` is a step rather than a corner."""
        return self._index + 1 < len(self._jumps) and self._jumps[self._index + 1]

    def hold(self, time: float, values: Sequence[float], slopes: Sequence[float] | None) -> None:
        """Give the held inputs a new course from `time` on."""
        count = self._held_count
        self.values = [*values, *self.at(time)[count:]]
        if self.ramping or slopes is not None:
            self.slopes = [*(self._no_slopes if slopes is None else slopes), *self.slopes[count:]]
            self.ramping = any(self.slopes)
        self.since = time

    def pass_break(self, time: float) -> bool:
        """Take up the course after `next_break`, which is at `time`. Returns whether an input jumps there."""
        self._index = index = self._index + 1
        count = self._held_count
        self.values = self.at(time)[:count] + self._rows[index] if count else self._rows[index]
        self.slopes = self.slopes[:count] + self._slope_rows[index]
        self.ramping = any(self.slopes)
        self.since, self.next_break = time, self._times[index + 1]
        return self._jumps[index]


def _breaks(
    start: float, signals: Sequence[Signal]
) -> tuple[list[float], list[list[float]], list[list[float]], list[bool]]:
    """`start`, each later step or corner, and infinity; the values and slopes after each; and whether it is a step."""
    if not signals:
        return [start, math.inf], [[]], [[]], [False]
    times = np.unique(np.concatenate([[start], *(signal.times[signal.times > start] for signal in signals)]))
    times = times[np.diff(times, prepend=-math.inf) > SAME_TIME * np.abs(times)]
    after = np.column_stack([signal.sample(times) for signal in signals])
    before = np.column_stack([signal.sample(times, before=True) for signal in signals])
    slopes = np.column_stack([signal.slopes(times) for signal in signals])
    rounding = SAME_TIME * np.abs(after).max(axis=0) * [signal.linear for signal in signals]
    jumps = np.any(np.abs(after - before) > rounding, axis=1)
    kept = jumps | np.any(np.diff(slopes, axis=0, prepend=math.inf) != 0, axis=1)
    return [*times[kept].tolist(), math.inf], after[kept].tolist(), slopes[kept].tolist(), jumps[kept].tolist()
