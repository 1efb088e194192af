"""Put imperfect actuators between a controller and its plant."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.errors import InputError, within
from cosim.protocols import Plant
from cosim.signals import Signal
from cosim.units import Value, magnitude
from cosim.variables import Role, Variables

_PIECES_PER_LAG = 8  # straight pieces per time constant, which follow a lag's response to 0.2 % of the step
_SETTLED = 16  # time constants after which a lag has died away


@dataclass(frozen=True)
class Actuator:
    """The plant gets a, where  lag · a' = gain · command + offset − a."""

    lag: Value = 0.0
    gain: float = 1.0
    offset: Value = 0.0


def actual(name: str) -> str:
    """The name under which the value that reaches the plant's input `name` can be read."""
    return f"actual({name})"


class ActuatedPlant(Plant):
    """A plant whose inputs pass through `actuators`. Reading such an input gives the command."""

    def __init__(self, plant: Plant, actuators: Mapping[str, Actuator]) -> None:
        self._plant = plant
        self.name, self.experiment = plant.name, plant.experiment
        self._settings: dict[str, tuple[float, float, float]] = {}
        delivered = []
        for name, actuator in actuators.items():
            with within(f"actuators.{name}"):
                variable = plant.variables.find(name, Role.INPUT)
                if (lag := magnitude(actuator.lag, "s")) < 0:
                    raise InputError("must not be negative.", "lag")
                offset = magnitude(actuator.offset, variable.unit, difference=True)
                self._settings[name] = lag, magnitude(actuator.gain, ""), offset
                delivered.append(dataclasses.replace(variable, name=actual(name), role=Role.ALGEBRAIC, output=True))
        self.variables = Variables(plant.name, [*plant.variables.values(), *delivered])

    def start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        for name in self._settings:
            if name not in held:
                raise InputError("no controller sets this input, so it cannot have an actuator.", f"actuators.{name}")
        settings = [self._settings.get(name, (0.0, 1.0, 0.0)) for name in held]
        self._lag, self._gain, self._offset = np.array(settings).T
        self._lagging = self._lag > 0
        self._time = self._applied_at = time
        self._command, self._rate = np.array(list(held.values())), np.zeros(len(held))
        self._transient = np.zeros(len(held))
        self._commanded = [(reads.index(name), i) for i, name in enumerate(held) if name in reads]
        inner = {actual(name): name for name in self._settings}
        first = dict(zip(held, self._delivered(time).tolist(), strict=True))
        self._plant.start(time, stop_time, first, signals, [inner.get(name, name) for name in reads])

    def read(self) -> list[float]:
        values = self._plant.read()
        command = self._command + self._rate * (self._time - self._applied_at)
        for place, index in self._commanded:
            values[place] = float(command[index])
        return values

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        present = self._delivered(self._time)
        self._applied_at, self._transient = self._time, np.zeros(len(present))
        self._command = np.array(inputs, dtype=float)
        self._rate = np.zeros(len(present)) if rates is None else np.array(rates, dtype=float)
        self._transient = np.where(self._lagging, present - self._delivered(self._time), 0.0)
        self._plant.apply(self._delivered(self._time).tolist())

    def advance(self, until: float) -> float:
        while self._time < until:
            alive = self._lag[self._time - self._applied_at < _SETTLED * self._lag]
            pieces = math.ceil((until - self._time) * _PIECES_PER_LAG / alive.min()) if len(alive) else 1
            end = until if pieces == 1 else self._time + (until - self._time) / pieces
            first, last = self._delivered(self._time), self._delivered(end)
            self._plant.apply(first.tolist(), ((last - first) / (end - self._time)).tolist())
            self._time = self._plant.advance(end)
            if self._time < end:
                break
        return self._time

    def close(self) -> None:
        self._plant.close()

    def _delivered(self, time: float) -> np.ndarray:
        """A lag's response to a ramp: the ramp, one time constant late, plus a transient that decays."""
        elapsed = time - self._applied_at
        decay = np.exp(-elapsed / np.where(self._lagging, self._lag, 1.0))
        return (
            self._gain * (self._command + self._rate * (elapsed - self._lag)) + self._offset + self._transient * decay
        )
