"""The ways of moving a network of units through time."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, RunError
from cosim.master.extrapolation import Extrapolation
from cosim.master.network import Network
from cosim.signals import SAME_TIME

Method: TypeAlias = Literal["adaptive", "jacobi", "gauss-seidel"]

_NEARLY = 1e-6  # of a step
_REVIEW_STEPS = 200
_AFFORDABLE_STEPS = 20_000  # in a run whose steps cannot keep the tolerance anyway


@dataclass(frozen=True)
class Settings:
    method: Method
    step: float | None
    min_step: float | None
    tolerance: float


class Stepper(ABC):
    """Walks from one break of the signals to the next. The values on the connections are consistent after each step."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self.settings = network, settings
        self._origin = network.time
        self._ended = False

    def advance(self, until: float) -> float:
        network, outside, margin = self.network, self.network.outside, SAME_TIME * abs(until)
        span = until - network.time
        while network.time < until and not self._ended:
            end = outside.next_break if outside.next_break < until - margin else until
            at_break = outside.next_break <= end + margin
            self._step_towards(end, span, at_break and outside.jumps_next)
            if at_break and network.time == end:
                outside.pass_break(end)
        return network.time

    def inputs_changed(self) -> None:  # noqa: B027
        """Take note that the inputs from outside, and perhaps the connections, have jumped."""

    @abstractmethod
    def _step_towards(self, limit: float, span: float, jump: bool) -> None:
        """Try one step, to `limit` at most, where a signal may `jump`. `span` is the length of the whole sample."""

    def _move(self, units: Iterable[str], end: float) -> float:
        """Advance `units`, and return the time reached. After one has ended the run, the others go only that far."""
        for unit in units:
            end = self.network.units[unit].advance(end)
        return end

    def _multiple(self, step: float, beyond: float) -> float:
        """The last multiple of `step` within `beyond` of now, or else the next one."""
        elapsed = self.network.time - self._origin
        count = max(math.floor((elapsed + beyond) / step + _NEARLY), math.floor(elapsed / step + _NEARLY) + 1)
        return self._origin + count * step


class FixedStep(Stepper):
    """Inputs are held over each step. Jacobi gives all units the old values; Gauss-Seidel gives each the newest."""

    def _step_towards(self, limit: float, span: float, jump: bool) -> None:
        network, step = self.network, self.settings.step
        end = self._multiple(step, 0.0) if step else limit
        reached = end = limit if end > limit - _NEARLY * (step or 0.0) else end
        for unit in network.order:
            network.give([unit], network.time, network.values)
            reached = self._move([unit], reached)
            if self.settings.method == "gauss-seidel":
                network.values[network.leaving[unit].numbers] = network.leaving[unit].fetch()
        network.time, self._ended = reached, reached < end
        network.settle()


class AdaptiveStep(Stepper):
    """Inputs are extrapolated over each step, whose length keeps them within the tolerance of the outputs at its end.

    The units that can roll back go first, so that a step which is too long for their outputs is taken back before the
    others have moved. For those others the error only shortens the next step.
    """

    def __init__(self, network: Network, settings: Settings, stop_time: float) -> None:
        super().__init__(network, settings)
        self._reversible = [unit for unit in network.order if network.units[unit].can_roll_back]
        self._one_way = [unit for unit in network.order if unit not in self._reversible]
        self._checked_early = network.bundle_from(self._reversible)
        self._prediction = Extrapolation(
            network.values, network.nominals, network.wiring.is_discrete, settings.tolerance
        )
        # A pulse that begins and ends within one step cannot be seen, so even quiet connections are looked at.
        looks = 1000 if self._one_way else 100
        self._duration = stop_time - network.time
        self._longest = settings.step or self._duration / looks or math.inf
        self._step = 0.0
        self._grid: float | None = None  # the step of units that move only in multiples of one
        self._floor = 0.0  # see _review_floor
        self._last_miss = self._reviewed_at = network.time
        self._misses = self._attempts = 0
        self._culprit = network.wiring.connections[0]
        self._warned: set[str] = set()

    def inputs_changed(self) -> None:
        self._prediction.jump_to(self.network.values)
        self._step /= 100 if self._one_way else 10

    def _step_towards(self, limit: float, span: float, jump: bool) -> None:
        network = self.network
        if self._grid is None:
            steps = (unit.choose_step(span if unit.fixed_step else span / 100) for unit in network.units.values())
            self._grid = max(step or 0.0 for step in steps)
        self._attempts += 1
        if self._attempts == _REVIEW_STEPS:
            self._review_floor(span)
        begin, before = network.time, network.values.copy()
        shortest = self._shortest(span)
        end = self._next_end(limit, shortest)
        step, jump = end - begin, jump and end == limit
        is_shortest = step < 1.5 * shortest
        # A jump is never predicted. It is placed well enough once the error it leaves is small on average.
        allowed = math.inf if is_shortest or jump else max(1.0, 0.1 * min(begin - self._last_miss, span) / step)
        errors = self._attempt(end, allowed)
        if errors is None:
            for unit in self._reversible:
                network.units[unit].restore()
            network.time, network.values, self._ended = begin, before, False
        elif self._ended:
            return
        elif jump:
            self._prediction.accept(step, self._prediction.end(step))
            self.inputs_changed()
        else:
            if errors.max() > 1:
                self._note_miss(errors, step, is_shortest)
            factor = self._factor(self._prediction.accept(step, network.values))
            self._step = max(step * factor, self._step if factor >= 1 and end == limit else 0.0)

    def _shortest(self, span: float) -> float:
        chosen = self.settings.min_step or 1e-7 * min(span, 1.0)
        return max(chosen, self._grid or 0.0, self._floor, 1e-10 * abs(self.network.time))

    def _next_end(self, limit: float, shortest: float) -> float:
        remaining = limit - self.network.time
        step = max(min(self._step, self._longest), shortest)
        if self._grid:
            end = self._multiple(self._grid, step)
            return limit if end > limit - _NEARLY * self._grid else end
        count = math.ceil(remaining / step - _NEARLY)  # Equal steps leave no sliver at the end.
        return limit if count <= 1 else self.network.time + remaining / count

    def _attempt(self, end: float, allowed: float) -> Vector | None:
        """Take a step and return its errors; or shorten `_step` and return None, if it must be taken back."""
        network, prediction = self.network, self._prediction
        begin, step = network.time, end - network.time
        line = prediction.line(step)
        for unit in self._reversible:
            network.units[unit].save()
        try:
            network.give(self._reversible, begin, *line)
            reached = self._move(self._reversible, end)
            errors = self._early_errors(end, step) if self._one_way else self._finish(reached, end, step)
        except RunError:
            if allowed == math.inf:
                raise
            # The extrapolation may have left the range in which a unit works.
            self._step = step / 4
            return None
        if allowed < math.inf and (reached < end or errors.max() > allowed):
            self._step = step * (0.5 if reached < end else self._factor(errors))
            return None
        if not self._one_way:
            return errors
        network.give(self._one_way, begin, *line)
        return self._finish(self._move(self._one_way, reached), end, step)

    def _early_errors(self, end: float, step: float) -> Vector:
        values = self._prediction.end(step)
        self.network.give(self._reversible, end, values)
        values[self._checked_early.numbers] = self._checked_early.fetch()
        return np.nan_to_num(self._prediction.errors(step, values), nan=math.inf)

    def _finish(self, reached: float, end: float, step: float) -> Vector:
        network = self.network
        network.time, network.values, self._ended = reached, self._prediction.end(step), reached < end
        network.settle()
        return self._prediction.errors(step, network.values)

    def _factor(self, errors: Vector) -> float:
        """By how much to change the step, given that the error of degree k grows as the step to the power k + 1."""
        safety, growth = (0.6, 2.0) if self._one_way else (0.8, 4.0)
        worst = np.max(errors ** (1 / (self._prediction.degrees + 1)), initial=1e-9)
        return float(min(max(safety / worst, 0.2), growth))

    def _note_miss(self, errors: Vector, step: float, is_shortest: bool) -> None:
        """Take note of a step that was accepted beyond the tolerance, and speak up if that matters."""
        network, worst = self.network, errors.max()
        self._last_miss = network.time
        self._misses += is_shortest or worst > 10  # Smooth signals miss too, but only just.
        self._culprit = network.wiring.connections[int(errors.argmax())]
        if worst * self.settings.tolerance < 0.01:
            return
        source = network.units[network.wiring.owners[self._culprit.output][0]]
        if self._grid and not source.fixed_step and self._prediction.degrees[errors.argmax()] == 2:
            self._warn_once(
                "grid",
                f"{self._culprit} needs shorter steps than the {self._grid:g} s in which one of the units moves, so "
                "its tolerance is not kept.",
            )
        elif self._one_way and step > self._longest / 100 and not is_shortest:
            self._warn_once(
                "late",
                f"{self._culprit} jumped, and {self._one_way[0]} cannot roll back, so the jump may have arrived up to "
                f"{step:.2g} s late. A shorter `step` bounds this.",
            )

    def _review_floor(self, span: float) -> None:
        """Where misses come thick and fast, short steps only chase noise or a unit's own steps; so take longer ones."""
        mean = (self.network.time - self._reviewed_at) / _REVIEW_STEPS
        affordable = (self._duration if 0 < self._duration < math.inf else 100 * span) / _AFFORDABLE_STEPS
        is_stuck = self._misses > _REVIEW_STEPS / 20 or mean < 3 * self._shortest(span)
        if is_stuck and mean < affordable and not (self.settings.min_step or self._grid):
            self._floor = min(10 * max(self._floor, mean), affordable, self._longest)
            if self._floor > affordable / 10:
                self._warn_once(
                    "noisy",
                    f"{self._culprit} keeps jumping however short the step, so its tolerance is not kept. Steps of up "
                    f"to {affordable:.2g} s are taken regardless; `min_step` sets another length.",
                )
        elif not self._misses:
            self._floor /= 10
        self._reviewed_at, self._misses, self._attempts = self.network.time, 0, 0

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(f"t = {self.network.time:g} s: {message}", FmuloopWarning, stacklevel=2)
