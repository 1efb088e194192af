"""A `LinearModel` as a plant. It is solved in closed form, as no FMU of ours holds a dead time."""

import functools
import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.arrays import Vector
from cosim.linear.model import LinearModel
from cosim.linear.sampling import integrate
from cosim.master.unit import Unit
from cosim.signals import SAME_TIME, Signal


class _History:
    """An input that `apply` sets, as straight pieces. It is read like a `Signal`."""

    def __init__(self, value: float) -> None:
        self._times, self._pieces = [-math.inf], [(0.0, value, 0.0)]

    def add(self, time: float, value: float, slope: float, needed_from: float) -> None:
        first, last = self._index(needed_from), self._index(time) + 1
        self._times = [-math.inf, *self._times[first + 1 : last], time]
        self._pieces = [*self._pieces[first:last], (time, value, slope)]

    def __call__(self, time: float) -> float:
        begin, value, slope = self._pieces[self._index(time)]
        return value + slope * (time - begin)

    def slope(self, time: float) -> float:
        return self._pieces[self._index(time)][2]

    def next_break(self, time: float) -> float:
        return min(self._times[self._index(time) + 1 :], default=math.inf)

    def _index(self, time: float) -> int:
        return bisect_right(self._times, time) - 1


class LinearPlant(Unit):
    """Each input acts along one path for each of its dead times."""

    can_roll_back = True

    def __init__(self, model: LinearModel) -> None:
        self.name, self.variables, self.experiment, self._model = model.name, model.variables, model.experiment, model
        self._system = system = model.state_space(tuple(model.variables))
        self._place = {name: index for index, name in enumerate(system.outputs)}
        effects, n = np.vstack([system.B, system.D]), len(system.states)
        self._paths = [(j, float(tau)) for j in range(len(system.inputs)) for tau in np.unique(system.dead_time[:, j])]
        columns = [effects[:, j] * (system.dead_time[:, j] == tau) for j, tau in self._paths]
        paths = np.column_stack([*columns, np.pad(system.c, (0, len(system.outputs)))])
        self._B, self._D = paths[:n], paths[n:]
        self._origin = np.array([*(system.origin[system.inputs[j]] for j, _ in self._paths), 0.0])
        self._longest = float(system.dead_time.max(initial=0)) + 2 * (system.sample_time or 0)
        self._integrate = functools.lru_cache(64)(functools.partial(integrate, system.A, self._B))

    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        system = self._system
        self._time = self._first = self._tick = time
        self._x = self._model.start_point().x - system.origin_of(system.states)
        self._held, self._reads = {name: _History(value) for name, value in held.items()}, tuple(reads)
        given: dict[str, Signal | _History] = {**signals, **self._held}
        self._sources = [given.get(name) or _History(self.variables[name].start) for name in system.inputs]

    def finish_start(self) -> None:
        pass

    def read(self) -> list[float]:
        return self.values(self._reads)

    def values(self, names: tuple[str, ...]) -> list[float]:
        system = self._system
        y = system.C @ self._x + self._D @ self._inputs(self._time)[0] + system.origin_of(system.outputs)
        return [float(y[self._place[name]]) for name in names]

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        for i, history in enumerate(self._held.values()):
            history.add(self._time, inputs[i], 0.0 if rates is None else rates[i], self._time - 2 * self._longest)

    def advance(self, until: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            if period := self._system.sample_time:
                while self._tick + period <= until + 1e-6 * period:
                    self._x = self._system.A @ self._x + self._B @ self._inputs(self._tick)[0]
                    self._tick = self._first + period * round((self._tick - self._first) / period + 1)
            while not period and self._soon(self._time) < until:
                soon = self._soon(self._time)
                end = min([until, *(self._sources[j].next_break(soon - tau) + tau for j, tau in self._paths)])
                A, held, ramp = self._integrate(duration := float(f"{end - self._time:.12g}"))
                u, slopes = self._inputs(self._time)
                self._x, self._time = A @ self._x + held @ u + ramp @ (slopes * duration), end
        self._time = until
        return until

    def feedthrough(self, name: str) -> frozenset[str]:
        direct = zip(self._paths, self._D[self._place[name]], strict=False)
        return frozenset(self._system.inputs[j] for (j, tau), effect in direct if effect and not tau)

    def is_difference(self, name: str) -> bool:
        return False

    def save(self) -> None:
        self._saved = self._time, self._tick, self._x, [dict(vars(history)) for history in self._held.values()]

    def restore(self) -> None:
        self._time, self._tick, self._x, pieces = self._saved
        for history, saved in zip(self._held.values(), pieces, strict=True):
            vars(history).update(saved)

    def close(self) -> None:
        pass

    def _soon(self, time: float) -> float:
        """Just after `time`, beyond the rounding of a step's time plus its dead time."""
        return time + SAME_TIME * (abs(time) + self._longest)

    def _inputs(self, time: float) -> tuple[Vector, Vector]:
        """The deviation and the slope along each path just after `time`, with 1 and 0 for the constant term."""
        then = [(self._sources[j], self._soon(time) - tau) for j, tau in self._paths]
        u, slopes = np.array([*((source(t), source.slope(t)) for source, t in then), (1.0, 0.0)]).T
        return u - self._origin, slopes
