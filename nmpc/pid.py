"""PID control of one or more loops, with the set-points and the input limits of a `Problem`."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.errors import InputError, suggestion, within
from cosim.linear.statespace import DeadTimes
from cosim.protocols import Decision, Status, bias
from cosim.signals import SignalLike
from cosim.units import Value, magnitude
from cosim.variables import Role
from nmpc.controller import ProblemController
from nmpc.moves import first_inputs, reachable
from nmpc.pid_tuning import FILTER, Gains, tune
from nmpc.problem import Problem
from nmpc.switch import Enabled, Switch


@dataclass(frozen=True, kw_only=True)
class Loop:
    """u = gain (b r − y + ∫ (r − y) dt / integral_time − derivative_time y'), where b is `setpoint_weight`."""

    output: str | None = None  # y; the default is found from the model
    gain: float | None = None  # negative if a higher u lowers y; without it the loop is tuned on the model
    integral_time: Value = math.inf
    derivative_time: Value = 0.0
    filter: float = FILTER  # y' is filtered with the time constant derivative_time / filter
    setpoint_weight: float = 1.0
    tracking_time: Value | None = None  # in which the integral follows a limited u; the default is integral_time
    feedforward: Mapping[str, float] = field(default_factory=dict)  # times the change of a measured disturbance


@dataclass
class _Memory:
    u: float
    integral: float = math.nan  # until the first reading
    derivative: float = 0.0
    y: float = math.nan


class PID(ProblemController):
    """A loop for each input, with a filtered derivative on the measurement and anti-windup by back-calculation.

    The weights and the limits on outputs only score the run. `operating_point` and `dead_time` describe the model on
    which loops with no gain are tuned. While the signal `enabled` is false, the inputs go to their `manual` values or
    stay.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        loops: Mapping[str, Loop] | None = None,
        operating_point: Mapping[str, Value] | None = None,
        dead_time: DeadTimes | None = None,
        enabled: Enabled = True,
        manual: Mapping[str, SignalLike] | None = None,
    ) -> None:
        super().__init__(problem)
        self.switch = Switch(problem, enabled, manual)
        self.initial = first_inputs(problem)
        self._loops = dict.fromkeys(self.inputs, Loop()) | dict(loops or {})
        outputs, gains = {}, {}
        for name, loop in self._loops.items():
            with within(f"loops.{name}"):
                _check(problem, name, loop)
                if loop.output:
                    outputs[name] = loop.output
                if loop.gain is not None:
                    gains[name] = _gains(loop)
        self.outputs, self.gains = tune(problem, outputs, gains, operating_point, dead_time)
        self._tracking = {name: self._tracking_rate(name) for name in self.inputs}
        forward = (name for loop in self._loops.values() for name in loop.feedforward)
        self.reads = tuple(dict.fromkeys([*self.outputs.values(), *forward]))
        self.reset()

    def reset(self) -> None:
        self._memory = {name: _Memory(self.initial[name]) for name in self.inputs}

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        manual, inputs, rates = self.switch.manual(time), [], []
        for j, (name, goal) in enumerate(self.problem.inputs.items()):
            before = self._memory[name].u
            u = self._step_loop(name, time, values, None if manual is None else float(manual[j]))
            inputs.append(before if goal.ramp else u)
            rates.append((u - before) / self.sample_time if goal.ramp else 0.0)
        decision = Decision(inputs, rates=rates if any(rates) else None)
        if wrong := ", ".join(f"{name} is {values[name]}" for name in self.reads if not math.isfinite(values[name])):
            message = f"{wrong}. Held the inputs that depend on that. Check the sensor."
            return decision._replace(status=Status.BAD_MEASUREMENT, message=message)
        return decision

    def summary(self) -> dict[str, dict[str, Any]]:
        loops = {}
        for name, gains in self.gains.items():
            finite = {key: value for key, value in dataclasses.asdict(gains).items() if math.isfinite(value)}
            loops[name] = {"output": self.outputs[name], **finite}
        return {"solver": {"name": "PID", "loops": loops}}

    def _take(self, problem: Problem) -> None:
        """Each step reads its numbers from the problem."""

    def _step_loop(self, name: str, time: float, values: Mapping[str, float], manual: float | None) -> float:
        loop, gains, memory, output = self._loops[name], self.gains[name], self._memory[name], self.outputs[name]
        goal, setpoint = self.problem.inputs[name], self.problem.outputs[output].setpoint
        assert setpoint
        r, y, Ts = setpoint(time), values[output], self.sample_time
        y += values.get(bias(output), 0.0) if output in self.problem.model.states else 0.0
        forward = sum(factor * values[source] for source, factor in loop.feedforward.items())
        overruled = memory.u if manual is None or math.isnan(manual) else manual
        if not math.isfinite(y + forward):
            memory.u, memory.y = reachable(goal, overruled, memory.u, time), math.nan
            return memory.u
        if math.isnan(memory.integral):
            memory.integral = memory.u + gains.gain * (1 - loop.setpoint_weight) * y - forward
        if not math.isnan(memory.y):
            decay, factor = gains.derivative_step(Ts)
            memory.derivative = decay * memory.derivative - factor * (y - memory.y)
        wanted = gains.gain * (loop.setpoint_weight * r - y) + memory.integral + memory.derivative + forward
        memory.u, memory.y = reachable(goal, wanted if manual is None else overruled, memory.u, time), y
        if math.isfinite(gains.integral_time):
            tracking = self._tracking[name] if manual is None else 1.0
            memory.integral += gains.gain * Ts / gains.integral_time * (r - y) + tracking * (memory.u - wanted)
        return memory.u

    def _tracking_rate(self, name: str) -> float:
        """The share of the gap between the wanted and the applied input that the integral closes in a sample."""
        given = self._loops[name].tracking_time
        with within(f"loops.{name}"):
            seconds = self.gains[name].integral_time if given is None else _time(given, "tracking_time")
        return min(1.0, self.sample_time / seconds)


def _check(problem: Problem, name: str, loop: Loop) -> None:
    problem.find_input(name)
    tracked = [output for output, goal in problem.outputs.items() if goal.setpoint]
    if loop.output is not None and loop.output not in tracked:
        raise InputError(f'no output "{loop.output}" has a set-point.{suggestion(loop.output, tracked)}', "output")
    if loop.gain is None and (loop.integral_time, loop.derivative_time, loop.filter) != (math.inf, 0, FILTER):
        raise InputError("has times but no gain. Give the gain too, or leave them all out to have the loop tuned.")
    with within("setpoint_weight"):
        magnitude(loop.setpoint_weight, "")
    for source, factor in loop.feedforward.items():
        with within(f"feedforward.{source}"):
            problem.model.variables.find(source, Role.INPUT, Role.STATE, Role.ALGEBRAIC)
            magnitude(factor, "")


def _gains(loop: Loop) -> Gains:
    with within("gain"):
        gain = magnitude(loop.gain, "")
    if not loop.filter > 0:
        raise InputError(f"must be positive, but is {loop.filter}.", "filter")
    derivative_time = loop.derivative_time and _time(loop.derivative_time, "derivative_time", infinite=False)
    return Gains(gain, _time(loop.integral_time, "integral_time"), float(derivative_time), loop.filter)


def _time(value: Value, key: str, *, infinite: bool = True) -> float:
    with within(key):
        if (seconds := magnitude(value, "s", infinite=infinite)) <= 0:
            raise InputError(f"must be positive, but is {value}. Leave it out for the default.")
        return seconds
