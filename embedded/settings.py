"""Keep the settings of a generated controller up to date, evaluating only those that can have changed."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.protocols import bias
from cosim.signals import Signal
from embedded.codegen.c_text import rounded_inwards
from embedded.library import Library, Setting
from nmpc.problem import Problem

_EARLY = 1e-9  # a setting is evaluated this much, relatively, before a break can reach it
_WITHOUT_SIGNAL = {"enabled": 1.0, "manual": math.nan, "forecast": math.nan}


class Schedule:
    """The flat array of the settings of `library`. Each change is also passed to `send`, with its first index."""

    def __init__(self, library: Library, problem: Problem, send: Callable[[int, Vector], None]) -> None:
        self._library, self._problem, self._send = library, problem, send
        self._signals = [_signal(setting, problem) for setting in library.settings]
        self._ahead = [np.array(setting.ahead) for setting in library.settings]
        self._starts = np.cumsum([0, *map(len, self._ahead)]).tolist()
        self._first = {x.kind: start for x, start in reversed(list(zip(library.settings, self._starts, strict=False)))}
        self._due = [-math.inf] * len(library.settings)
        self._since, self._until = math.inf, -math.inf  # no signal has to be evaluated in this span of time
        self._estimated: list[tuple[int, str]] = []
        self._clock = self._first.get("time")
        self._switch = library.switch
        self._off = False
        self.values: Vector = np.zeros(self._starts[-1])

    def advance(self, time: float, values: Mapping[str, float]) -> None:
        """Bring the settings to `time`. Among `values` may be an outside estimator's parameters and biases."""
        if not self._since <= time < self._until:
            self._evaluate(time, values)
        for index, name in self._estimated:
            self._put(index, values[name])
        if self._clock is not None:
            self._put(self._clock, time)
        if self._switch and ((manual := self._switch.manual(time)) is not None or self._off):
            self._put_switch(self._library.manual(self._problem, time) if self._library.manual else manual)

    def _put_switch(self, manual: Vector | None) -> None:
        self._off = manual is not None
        self._put(self._first["enabled"], float(not self._off))
        if manual is not None:
            self._put(self._first["manual"], manual, len(manual))

    def _put(self, first: int, values: Vector | float, count: int = 1) -> None:
        span = self.values[first : first + count]
        span[:] = values
        self._send(first, span)

    def _evaluate(self, time: float, values: Mapping[str, float]) -> None:
        settings, afresh = self._library.settings, time < self._since
        for index, (setting, signal) in enumerate(zip(settings, self._signals, strict=True)):
            if afresh or time >= self._due[index]:
                self._put(self._starts[index], self._sample(index, time), len(setting.ahead))
                self._due[index] = _unchanged_until(signal, setting, time)
        if afresh:
            names = zip(self._starts, map(_estimated_as, settings), strict=False)
            self._estimated = [(place, name) for place, name in names if name in values]
        self._since, self._until = time, min(self._due, default=math.inf)

    def _sample(self, index: int, time: float) -> Vector | float:
        setting, signal, precision = self._library.settings[index], self._signals[index], self._library.precision
        if len(setting.ahead) == 1 and not setting.before and setting.kind not in ("min", "max"):
            return signal(time + setting.ahead[0])
        values = signal.sample(time + self._ahead[index], before=setting.before)
        if setting.kind == "min":
            return -rounded_inwards(-values, precision)
        return rounded_inwards(values, precision) if setting.kind == "max" else values


def _estimated_as(setting: Setting) -> str:
    """The name under which an outside estimator would give this setting, if it could."""
    return {"parameter": setting.variable, "bias": bias(setting.variable)}.get(setting.kind, "")


def _signal(setting: Setting, problem: Problem) -> Signal:
    signal = None
    if setting.kind == "parameter":
        signal = Signal.constant(problem.model.variables[setting.variable].start)
    elif setting.kind == "forecast":
        signal = problem.forecasts.get(setting.variable)
    elif setting.kind in ("setpoint", "weight", "min", "max"):
        signal = getattr(problem.goals[setting.variable], setting.kind)
    return signal or Signal.constant(_WITHOUT_SIGNAL.get(setting.kind, 0.0))


def _unchanged_until(signal: Signal, setting: Setting, time: float) -> float:
    if signal.is_constant or math.isnan(signal.values[0]):
        return math.inf
    nearest, furthest = time + min(setting.ahead), max(setting.ahead)
    if setting.before:
        nearest -= _EARLY * (abs(nearest) + 1)
    if signal.slope(nearest):
        return time
    corner = signal.next_break(nearest)
    return corner if math.isinf(corner) else corner - furthest - _EARLY * abs(corner)
