"""The times of a run's samples, and keeping them in step with the wall clock."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from cosim.errors import InputError

MAX_SAMPLES = 100_000_000
_SPIN = 5e-4  # the end of each wait is spent awake, because sleep overshoots by about this long


@dataclass(frozen=True)
class Clock:
    """Samples from `start_time` to `stop_time`. The last interval is shorter if it does not fit whole."""

    start_time: float
    stop_time: float
    sample_time: float

    def __post_init__(self) -> None:
        if self.sample_time <= 0:
            raise InputError(f"must be positive, but is {self.sample_time:g}.", "sample_time")
        if self.stop_time <= self.start_time:
            raise InputError(f"must be after the start at {self.start_time:g}, but is {self.stop_time:g}.", "stop_time")
        if (self.stop_time - self.start_time) / self.sample_time > MAX_SAMPLES:
            raise InputError(f"the run would have over {MAX_SAMPLES:,} samples. Lengthen the sample time.", "stop_time")

    @property
    def samples(self) -> int:
        return max(1, math.ceil((self.stop_time - self.start_time) / self.sample_time - 1e-7))

    def ends(self) -> Iterator[float]:
        """The end of each interval. Whole-number arithmetic makes 49 × 0.03 equal 1.47, as the user would write it."""
        start, step = _as_written(self.start_time), _as_written(self.sample_time)
        denominator = math.lcm(start.denominator, step.denominator)
        first, stride = int(start * denominator), int(step * denominator)
        for numerator in range(first + stride, first + self.samples * stride, stride):
            yield numerator / denominator
        yield self.stop_time


def _as_written(value: float) -> Fraction:
    simple = Fraction(value).limit_denominator(10**9)
    return simple if float(simple) == value else Fraction(value)


class Pacer:
    """Holds each sample back until its time has come on the wall clock. The first call sets the origin."""

    def __init__(self) -> None:
        self._origin: float | None = None

    def wait(self, until: float) -> tuple[float, bool]:
        """Returns how late the sample starts in seconds, and whether the last one overran into it."""
        now = time.perf_counter()
        if self._origin is None:
            self._origin = now - until
            return 0.0, False
        due = self._origin + until
        overran = now > due
        if due - now > _SPIN:
            time.sleep(due - now - _SPIN)
        while (now := time.perf_counter()) < due:
            pass
        return now - due, overran
