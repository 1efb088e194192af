"""Let a log play the plant, so that an estimator runs offline in the usual loop."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cosim.arrays import Vector
from cosim.clock import Clock
from cosim.logs import Log
from cosim.protocols import Plant
from cosim.signals import Signal
from cosim.variables import Role, Variables


@dataclass(frozen=True)
class LogClock(Clock):
    """A sample at each row of a log, however they are spaced."""

    times: Vector = field(kw_only=True)

    @classmethod
    def of(cls, log: Log) -> "LogClock":
        return cls(float(log.time[0]), float(log.time[-1]), float(np.diff(log.time).mean()), times=log.time)

    def ends(self) -> Iterator[float]:
        return iter(self.times[1:].tolist())


class Playback(Plant):
    """Reads the rows of `log`, with NaN for an empty cell. It has those of `variables` that are logged or inputs."""

    def __init__(self, log: Log, variables: Variables) -> None:
        self.name, self._log = log.name, log
        logged = [dataclasses.replace(variables[name], role=Role.ALGEBRAIC) for name in log.values]
        self.variables = Variables(log.name, [*(variables[name] for name in variables.inputs), *logged])

    def start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        inputs = {
            name: signals.get(name, Signal.constant(self.variables[name].start)) for name in self.variables.inputs
        }
        columns = {name: signal.sample(self._log.time) for name, signal in inputs.items()} | dict(self._log.values)
        self._rows = np.column_stack([columns[name] for name in reads])
        self.advance(time)

    def read(self) -> list[float]:
        return self._rows[self._row].tolist()

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        """What happened cannot be changed."""

    def advance(self, until: float) -> float:
        self._row = int(self._log.time.searchsorted(until))
        return until

    def close(self) -> None:
        """A log holds nothing open."""
