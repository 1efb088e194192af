"""Play the sensors of a loop: turn the plant's true values into readings."""

import math
import zlib
from collections import deque
from collections.abc import Iterator

import numpy as np

from cosim.sensors import Sensor

_SLACK = 1e-9  # times this close, relative to a period or a delay, are the same


class Instrument:
    """One sensor during one run. Its noise depends only on the seed and on its name, not on the other sensors."""

    def __init__(self, name: str, sensor: Sensor, seed: int) -> None:
        self._sensor = sensor
        self._normals = _normals(np.random.default_rng([seed, zlib.crc32(name.encode())]))
        self._history: deque[tuple[float, float]] = deque()
        self._due = -math.inf
        self.held = math.nan  # what a display would show: the last reading, also between two periods

    def read(self, time: float, value: float) -> float:
        """The reading that arrives at `time` if the true value is then `value`, or NaN if none does."""
        sensor = self._sensor
        normal = next(self._normals)
        if sensor.delay:
            value = self._delayed(time, value)
        if sensor.period:
            if time < self._due - _SLACK * sensor.period:
                return math.nan
            last = time if self._due == -math.inf else self._due
            self._due = last + sensor.period * (math.floor((time - last) / sensor.period + _SLACK) + 1)
        value += sensor.offset + normal * math.hypot(sensor.noise, sensor.relative_noise * value)
        if sensor.resolution and math.isfinite(value):
            value = sensor.resolution * round(value / sensor.resolution)
        if sensor.outages and any(begin <= time < end for begin, end in sensor.outages):
            value = math.nan
        self.held = value
        return value

    def _delayed(self, time: float, value: float) -> float:
        """The value one delay ago, interpolated between samples; before the start, the first one."""
        history, then = self._history, time - self._sensor.delay * (1 - _SLACK)
        history.append((time, value))
        while len(history) > 1 and history[1][0] <= then:
            history.popleft()
        t0, y0 = history[0]
        if then - t0 <= 2 * _SLACK * self._sensor.delay:
            return y0
        t1, y1 = history[1]
        return y0 + (y1 - y0) * (time - self._sensor.delay - t0) / (t1 - t0)


def _normals(generator: np.random.Generator) -> Iterator[float]:
    while True:
        yield from generator.standard_normal(512).tolist()
