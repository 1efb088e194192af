"""Automatic and manual mode of a controller."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import within
from cosim.signals import Signal, SignalLike, as_signal
from cosim.units import Value
from cosim.variables import Kind, Role, Variable
from nmpc.problem import Problem

Enabled: TypeAlias = bool | Sequence[Sequence[bool | Value]] | SignalLike
"""True, false, or a signal of them, such as `[[0, false], [60, true]]`."""

_ENABLED = Variable("enabled", Role.INPUT, Kind.BOOLEAN)


class Switch:
    """Whether a controller is in charge, and what its inputs do while it is not.

    A controller that is off goes on following the plant, so that it takes over again without a bump.
    """

    def __init__(self, problem: Problem, enabled: Enabled, manual: Mapping[str, SignalLike] | None) -> None:
        self._problem = problem
        with within("enabled"):
            self._enabled = as_signal(enabled, _ENABLED)
        self._manual = self._signals(manual or {})

    def on(self) -> None:
        """Take over from the next sample."""
        self._enabled = Signal.constant(1.0)

    def off(self, manual: Mapping[str, SignalLike] | None = None) -> None:
        """From the next sample, move the inputs in `manual` to those values within their limits, and hold the rest."""
        if manual is not None:
            self._manual = self._signals(manual)
        self._enabled = Signal.constant(0.0)

    def manual(self, time: float) -> Vector | None:
        """None if the controller is on at `time`; else the inputs to go to, with NaN for those that stay."""
        if self._enabled(time):
            return None
        return np.array([self._manual[name](time) if name in self._manual else np.nan for name in self._problem.inputs])

    def _signals(self, manual: Mapping[str, SignalLike]) -> dict[str, Signal]:
        signals = {}
        for name, spec in manual.items():
            with within(f"manual.{name}"):
                signals[name] = as_signal(spec, self._problem.find_input(name).variable)
        return signals
