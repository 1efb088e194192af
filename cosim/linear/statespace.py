"""The matrices of a linear model, with names, an operating point and dead times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, suggestion, within
from cosim.units import Value, magnitude

DeadTimes: TypeAlias = Mapping[str, Value | Mapping[str, Value]]
"""By input: the time before it has any effect, or the time before it acts on each of some states and outputs."""


@dataclass(frozen=True)
class StateSpace:
    """x' = A x + B u + c and y = C x + D u, where x, u and y are deviations from `origin`.

    With a `sample_time`, x' is the next sample's x. Entry (i, j) of B stacked on D multiplies uⱼ(t − dead_time[i, j]).
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    c: Vector  # zero at a steady state
    dead_time: Matrix
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    origin: Mapping[str, float]
    sample_time: float | None = None

    def origin_of(self, names: Sequence[str]) -> Vector:
        return np.array([self.origin[name] for name in names], dtype=float)

    def with_outputs(self, outputs: Sequence[str]) -> "StateSpace":
        """The same system with any of its states, inputs and outputs as outputs."""
        n, m = self.B.shape
        place = {name: row for row, name in enumerate((*self.states, *self.inputs, *self.outputs))}
        rows = [place[name] for name in outputs]
        CD = np.vstack([np.eye(n + m), np.hstack([self.C, self.D])])[rows]
        late = np.vstack([np.zeros((n + m, m)), self.dead_time[n:]])[rows]
        dead_time = np.vstack([self.dead_time[:n], late])
        return replace(self, C=CD[:, :n], D=CD[:, n:], dead_time=dead_time, outputs=tuple(outputs))

    def delayed(self, dead_times: DeadTimes | None) -> "StateSpace":
        """The same system with these further dead times."""
        if not dead_times:
            return self
        dead_time, receivers = self.dead_time.copy(), np.array([*self.states, *self.outputs])
        for name, spec in dead_times.items():
            with within(f"dead_time.{name}"):
                if name not in self.inputs:
                    raise InputError(f'there is no input "{name}".{suggestion(name, self.inputs)}')
                column = dead_time[:, self.inputs.index(name)]
                if not isinstance(spec, Mapping):
                    column[receivers != name] += _duration(spec)
                    continue
                for receiver, duration in spec.items():
                    with within(receiver):
                        self._check_path(name, receiver)
                        column[receivers == receiver] += _duration(duration)
        return replace(self, dead_time=dead_time)

    def _check_path(self, name: str, receiver: str) -> None:
        effects = np.vstack([self.B, self.D])[:, self.inputs.index(name)]
        direct = [other for other, effect in zip((*self.states, *self.outputs), effects, strict=True) if effect]
        if receiver not in direct:
            raise InputError(f'{name} does not act directly on "{receiver}".{suggestion(receiver, direct)}')


def _duration(value: Value) -> float:
    if (seconds := magnitude(value, "s")) < 0:
        raise InputError(f"a dead time must not be negative, but is {value}.")
    return seconds
