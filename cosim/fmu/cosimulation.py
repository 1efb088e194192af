"""A plant that is a Co-Simulation FMU, stepped in the way that its capabilities allow."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence

from cosim.errors import FmuloopWarning
from cosim.fmu.instance import Setter, Setup
from cosim.fmu.plant import FmuPlant
from cosim.model import Experiment
from cosim.signals import Signal
from cosim.variables import Variables

# An FMU that cannot interpolate gets a ramp as stairs, each this fraction of the input's range high.
STAIR_HEIGHT = 0.01
_NARROWEST_STAIR = 1e-7  # s; many FMUs go wrong on steps that are much shorter
_ON_GRID = 1e-6  # of a step


class CoSimulationPlant(FmuPlant):
    """An FMU that takes steps of any length."""

    _do_step: Callable[[float, float], float | None]
    _set_slopes: Setter | None

    def __init__(self, setup: Setup, variables: Variables, experiment: Experiment, tolerance: float | None) -> None:
        super().__init__(setup, variables, experiment, tolerance)
        self.fixed_step = setup.interface.internal_step

    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        super().begin_start(time, stop_time, held, signals, reads)
        self._lowest = [math.inf] * len(held) + [float(signal.values.min()) for signal in signals.values()]
        self._highest = [-math.inf] * len(held) + [float(signal.values.max()) for signal in signals.values()]

    def restore(self) -> None:
        super().restore()
        self._sloped = self._set_slopes is not None

    def _begin_run(self) -> None:
        instance, names = self.instance, self._inputs.names
        self._do_step = instance.do_step
        self._sloped = False  # whether the FMU may hold slopes other than zero
        self._continuous = [i for i, name in enumerate(names) if instance.fmu.slots[name].continuous]
        self._is_stepwise = len(self._continuous) < len(names)
        if instance.interface.interpolates_inputs and self._continuous:
            self._set_slopes = instance.slope_setter([names[i] for i in self._continuous])

    def _forget_calls(self) -> None:
        super()._forget_calls()
        self._do_step = self._not_running
        self._set_slopes = None

    def _take_inputs(self, jump: bool) -> None:
        self._set_inputs(self._inputs.values)

    def _take_held_inputs(self) -> None:
        self._set_inputs(self._inputs.values)

    def _move(self, end: float) -> None:
        inputs = self._inputs
        if not (inputs.ramping or self._sloped):
            self._step_to(end)
            return
        if self._set_slopes:
            self._set_slopes([inputs.slopes[i] for i in self._continuous])
            self._sloped = inputs.ramping
        if not self._set_slopes or (self._is_stepwise and self._has_stepwise_ramp()):
            self._climb(end)
        else:
            self._step_to(end)
        if not self._ended:
            self._set_inputs(inputs.at(end))

    def _step_to(self, end: float) -> None:
        ended_at = self._do_step(self._time, end - self._time)
        if ended_at is None:
            self._time = end
        else:
            at_end = ended_at >= end - _ON_GRID * (end - self._time)
            self._time, self._ended = end if at_end else max(ended_at, self._time), True

    def _has_stepwise_ramp(self) -> bool:
        """Whether an input ramps that the FMU declares as discrete, so that it takes no slope for it."""
        return any(slope for i, slope in enumerate(self._inputs.slopes) if i not in self._continuous)

    def _climb(self, end: float) -> None:
        """Follow the inputs' ramps as stairs that have the same area."""
        if self._set_slopes:
            self._set_slopes([0.0] * len(self._continuous))
        begin, count = self._time, self._stair_count(end)
        width = (end - begin) / count
        if self.fixed_step:
            # Such an FMU samples its inputs at the start of each of its own steps.
            width = max(round(width / self.fixed_step), 1) * self.fixed_step
            count = max(math.ceil((end - begin) / width - _ON_GRID), 1)
            edges = [begin + k * width for k in range(1, count)]
            levels = [
                (a + max(b - self.fixed_step, a)) / 2 for a, b in zip([begin, *edges], [*edges, end], strict=True)
            ]
        else:
            # Half a stair at each end leaves the FMU's outputs with the inputs of the time at which they are read.
            edges = [begin + (k + 0.5) * width for k in range(count)]
            levels = [begin + k * width for k in range(count + 1)]
        for level, edge in zip(levels, [*edges, end], strict=True):
            if edge > self._time and not self._ended:
                self._set_inputs(self._inputs.at(level))
                self._step_to(edge)

    def _stair_count(self, end: float) -> int:
        """The range of a signal is known; that of a held input is what it has covered so far."""
        rise = 0.0
        for i, (first, last) in enumerate(zip(self._inputs.at(self._time), self._inputs.at(end), strict=True)):
            if first != last:
                self._lowest[i] = lowest = min(self._lowest[i], first, last)
                self._highest[i] = highest = max(self._highest[i], first, last)
                rise = max(rise, abs(last - first) / max(highest - lowest, 1e-4 * abs(last)))
        return max(min(math.ceil(rise / STAIR_HEIGHT - _ON_GRID), int((end - self._time) / _NARROWEST_STAIR)), 1)


class ConstantStepPlant(FmuPlant):
    """An FMU whose steps all have one length. Between two of them it keeps the values of the earlier one."""

    _step: float  # zero until the first sample decides it

    def __init__(
        self, setup: Setup, variables: Variables, experiment: Experiment, tolerance: float | None, step: float | None
    ) -> None:
        super().__init__(setup, variables, experiment, tolerance)
        self._given_step = step or setup.interface.internal_step
        self.fixed_step = self._given_step or experiment.interval
        self._warned = False

    def choose_step(self, sample_time: float) -> float:
        if not self._step:  # Left to choose, it takes the longest step within the suggested one.
            self._step = sample_time / max(math.ceil(sample_time / (self.fixed_step or sample_time) - _ON_GRID), 1)
        return self._step

    def advance(self, until: float) -> float:
        if until > self._time:
            self.choose_step(until - self._time)
        return super().advance(until)

    def _begin_run(self) -> None:
        self._origin, self._step = self._time, self._given_step or 0.0

    def _move(self, end: float) -> None:
        inputs, step = self._inputs, self._step
        first, last = (math.floor((time - self._origin) / step + _ON_GRID) for time in (self._time, end))
        # A ramp is held at its mean, unless the FMU is known to sample it at the start of the step.
        lead = 0.0 if self._setup.interface.internal_step else step / 2
        for k in range(first, last):
            time = self._origin + k * step
            if inputs.ramping:
                self._set_inputs(inputs.at(max(time + lead, inputs.since)))
            if (ended_at := self.instance.do_step(time, step)) is not None:
                self._time, self._ended = min(max(ended_at, self._time), end), True
                return
            self._time = min(time + step, end)
        self._time = end
        self._set_inputs(inputs.at(end))

    def _take_inputs(self, jump: bool) -> None:
        self._set_inputs(self._inputs.values)
        if jump:
            self._arrive()

    def _take_held_inputs(self) -> None:
        self._set_inputs(self._inputs.values)

    def _arrive(self) -> None:
        if self._step and not (self._warned or self._ended):
            steps = (self._time - self._origin) / self._step
            if abs(steps - round(steps)) > _ON_GRID:
                self._warned = True
                warnings.warn(
                    f"{self.name} takes only steps of {self._step:g} s, and t = {self._time:g} s lies between two of "
                    "them, so its inputs and results there are up to one step out. Set `step` to a length that "
                    "divides the sample time and the times at which inputs change.",
                    FmuloopWarning,
                    stacklevel=2,
                )
