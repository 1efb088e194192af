"""Fill a program's numbers and bounds from the problem and from the situation at a sample."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.signals import Signal
from nmpc.options import Options
from nmpc.problem import Goal, Problem
from nmpc.transcription.equations import Equations
from nmpc.transcription.program import Program
from nmpc.transcription.stage import Entry

# Prices of soft limits, relative to the steepest other cost. From the first on, a limit gives way only if it must, so
# a higher price changes nothing but the conditioning. Higher ones are squeezed in below the second, in their order.
_PRICE_RANGE = {"l1": (1e3, 1e4), "l2": (1e6, 1e8), "peak": (1e6, 1e8)}
_RELAXED_PRICE = 1e5


class Situation(NamedTuple):
    """What is known when a plan starts, in the variables' own units."""

    time: float
    x: Vector
    previous: Vector  # the controlled inputs until now
    started: bool  # whether a decision has been applied; until then `previous` binds only inputs with an `initial`
    disturbances: Sequence[float]  # those with no forecast
    parameters: Vector
    biases: Mapping[str, float]  # by the name of the input or output
    outputs: Mapping[str, float]  # the present values of the outputs that have a `max_move`


class Numbers:
    """`p`, `lower` and `upper` of `program`. At each sample only what has changed is written again."""

    def __init__(self, program: Program, problem: Problem, options: Options, equations: Equations) -> None:
        self._stage, self._options, self._equations = program.stage, options, equations
        self._places = program.places
        stage, model = program.stage, problem.model
        self.p = np.zeros(program.p_size)
        self.lower, self.upper = np.zeros(program.size), np.zeros(program.size)
        entries = [*stage.unknowns, *stage.rows]
        self.lower[self._places] = [entry.lower for entry in entries]
        self.upper[self._places] = [entry.upper for entry in entries]
        carried = [entry.index for entry in stage.carried]
        self.lower[carried], self.upper[carried] = -np.inf, np.inf

        shared = stage.arguments[-1].numel()
        self._table = self.p[:-shared].reshape(program.intervals, -1)
        self._time, self._bias, self._parameters = np.split(self.p[-shared:], [1, 1 + len(model.inputs)])
        self._samples = np.array(options.mesh, dtype=float)
        self._lengths = self._samples * problem.sample_time
        offsets = np.cumsum(self._lengths) - self._lengths
        self._put("offset", None, offsets[:, None])
        self._put("length", None, self._lengths[:, None])
        self.offsets = offsets[:, None] + np.outer(self._lengths, [node.tau for node in stage.nodes])  # of the nodes
        self._closing = np.array([node.closing for node in stage.nodes])
        self._quadrature = np.outer(self._lengths, [node.weight for node in stage.nodes])
        self._start = slice(carried[0], carried[0] + len(stage.states) + len(stage.inputs))
        self._start_scale = np.array([equations.scale[name] for name in (*stage.states, *stage.inputs)])
        if stage.stretch and options.final_time:
            first = stage.stretch.index
            self.lower[first], self.upper[first] = np.array(options.final_time) / self._lengths.sum()
        self.take(problem)

    def take(self, problem: Problem) -> None:
        """Use the numbers of `problem`, which has the structure that the program was built for."""
        self._problem = problem
        self.limits = [*problem.outputs.values(), *self._equations.model_limits(problem)]
        self._steepest, self.cost_scale = self._cost_scales()
        self._relaxed_price = _RELAXED_PRICE * self._steepest / self.cost_scale
        self._measured = [name for name in problem.disturbances if name not in problem.forecasts]
        self._changing = [
            name for name, goal in problem.goals.items() if not all(s.is_constant for s in _signals(goal))
        ]
        self._written: dict[str, object] = {}
        self._last: Situation | None = None
        for name, goal in problem.outputs.items():
            self._put("terminal_weight", name, goal.terminal_weight * self._squared(name))
        if problem.minimize:
            self._put("minimize", None, self._equations.scale[problem.minimize] / self.cost_scale)
        self._put("time_weight", None, self._options.time_weight / self.cost_scale)
        self._put("terminal_price", None, self._relaxed_price)
        self.write_prices(squeezed=True)
        for number in range(len(problem.outputs), len(self.limits)):
            self._write_limit(number, 0.0, 0.0)

    def prepare(self, now: Situation) -> None:
        """Pose the problem of the plan that starts `now`."""
        last, self._last = self._last, now
        self._time[0], self._parameters[:] = now.time, now.parameters
        start = np.concatenate((now.x, now.previous)) / self._start_scale
        self.lower[self._start] = self.upper[self._start] = start
        for name, value in now.outputs.items():
            first = self._stage.remembered[name].index
            self.lower[first] = self.upper[first] = value / self._equations.scale[name]
        if last is None or last.started != now.started:
            self._write_moves(now.started)
        if last is None or last.disturbances != now.disturbances:
            for name, value in zip(self._measured, now.disturbances, strict=True):
                self._put("disturbance", name, value / self._equations.scale[name])
        for name, forecast in self._problem.forecasts.items():
            self._put("disturbance", name, self._at_nodes(forecast, now.time, True) / self._equations.scale[name])
        biased = last is None or last.biases != now.biases
        if biased:
            self._bias[:] = [now.biases.get(name, 0.0) for name in self._problem.model.inputs]
        for name in self._problem.goals if biased else self._changing:
            self._write_goal(name, now.time, 0.0 if name in self._problem.inputs else now.biases.get(name, 0.0))

    def write_prices(self, *, squeezed: bool) -> None:
        prices, scale = {}, self._equations.scale
        for number, goal in enumerate(self.limits):
            if goal.soft is None:
                self._put("soft", number, self._relaxed_price * self._samples[:, None])
            else:
                size = scale[goal.variable.name] ** (1 if goal.soft_norm == "l1" else 2)
                duration = 1.0 if goal.soft_norm == "peak" else self._problem.sample_time
                prices[number] = goal.soft * size * duration / self._steepest
        for number, price in prices.items():
            norm = self.limits[number].soft_norm
            low, high = _PRICE_RANGE[norm]
            top = max(other for i, other in prices.items() if _PRICE_RANGE[self.limits[i].soft_norm] == (low, high))
            if squeezed and price > low and top > high:
                price = low * (price / low) ** (math.log(high / low) / math.log(top / low))
            price *= self._steepest / self.cost_scale
            # A peak is paid for once, in equal parts.
            self._put("soft", number, price / len(self._samples) if norm == "peak" else price * self._samples[:, None])

    def _cost_scales(self) -> tuple[float, float]:
        """The largest cost of a sample when the variables move by their typical sizes, and what to divide costs by.

        They are the same, unless that would leave the smallest cost near the solver's rounding errors.
        """
        problem, reach, Ts = self._problem, self._equations.reach, self._problem.sample_time
        costs = [self._options.time_weight * Ts, reach[problem.minimize] * Ts if problem.minimize else 0.0]
        for name, goal in problem.goals.items():
            costs.append(max(goal.weight.values.max() * Ts, goal.move_weight, goal.terminal_weight) * reach[name] ** 2)
        prices = [goal.soft * reach[name] * Ts for name, goal in problem.outputs.items() if goal.soft]
        costs = [float(cost) for cost in costs if cost] or [min(prices, default=1.0)]
        return max(costs), float(np.clip(1e5 * min(costs), max(costs) / 1e4, max(costs)))

    def _squared(self, name: str) -> float:
        return self._equations.scale[name] ** 2 / self.cost_scale

    def _put(self, kind: str, owner: object, values: Matrix | float) -> None:
        if columns := self._stage.columns.get((kind, owner)):
            self._table[:, columns] = values
            if kind == "terminal_weight":
                self._table[:-1, columns] = 0.0

    def _at_nodes(self, signal: Signal, time: float, preview: bool) -> Matrix:
        if signal.is_constant or not preview:
            return np.full(self.offsets.shape, signal(time))
        times = time + self.offsets
        return np.where(self._closing, signal.sample(times, before=True), signal.sample(times))

    def _write_goal(self, name: str, time: float, bias: float) -> None:
        goal = self._problem.goals[name]
        seen = (bias, time) if goal.preview else (bias, *(signal(time) for signal in _signals(goal)))
        if self._written.get(name) == seen:
            return
        self._written[name] = seen
        if goal.setpoint:
            setpoint = self._at_nodes(goal.setpoint, time, goal.preview) - bias
            self._put("setpoint", name, setpoint / self._equations.scale[name])
        weight = self._at_nodes(goal.weight, time, goal.preview)
        self._put("weight", name, weight * self._quadrature * self._squared(name))
        if name in self._problem.inputs:
            self._write_input_limits(name, time)
        else:
            self._write_limit(list(self._problem.outputs).index(name), time, bias)

    def _range(self, goal: Goal, time: float, bias: float) -> tuple[Matrix, Matrix]:
        """The scaled limits at the nodes. Where one steps, the tighter side counts."""
        scale, times = self._equations.scale[goal.variable.name], time + self.offsets
        low, high = (self._at_nodes(signal, time, goal.preview) for signal in (goal.min, goal.max))
        if goal.preview and goal.variable.name not in self._equations.direct:
            low, high = np.maximum(low, goal.min.sample(times)), np.minimum(high, goal.max.sample(times))
        return (np.minimum(low, high) - bias) / scale, (high - bias) / scale

    def _write_limit(self, number: int, time: float, bias: float) -> None:
        goal, limit = self.limits[number], self._stage.limits[number]
        low, high = self._range(goal, time, bias)
        for bounds, values, entries in ((self.lower, low, limit.lower), (self.upper, high, limit.upper)):
            bounds[self._places[:, [entry.index for entry, _ in entries]]] = values[:, [node for _, node in entries]]
        if limit.terminal:
            scale, (first, second) = self._equations.scale[goal.variable.name], limit.terminal
            self.lower[self._places[-1, first.index]] = (goal.terminal_min - bias) / scale
            self.upper[self._places[-1, second.index]] = (goal.terminal_max - bias) / scale

    def _write_input_limits(self, name: str, time: float) -> None:
        goal, stage = self._problem.inputs[name], self._stage
        if name in stage.free or name in stage.continuous:
            low, high = self._range(goal, time, 0.0)
            entries = {node.unknowns[name]: i for i, node in enumerate(stage.nodes) if name in node.unknowns}
            for entry, i in (entries or {stage.inputs[name]: -1}).items():
                self._bound(entry, low[:, i], high[:, i])
            return
        # A held input keeps within its limits all through its interval.
        starts = time + (np.cumsum(self._lengths) - self._lengths) * goal.preview
        low = np.maximum(self._at_nodes(goal.min, time, goal.preview).max(axis=1), goal.min.sample(starts))
        high = np.minimum(self._at_nodes(goal.max, time, goal.preview).min(axis=1), goal.max.sample(starts))
        scale = self._equations.scale[name]
        self._bound(stage.inputs[name], np.minimum(low, high) / scale, high / scale)

    def _write_moves(self, started: bool) -> None:
        for name, goal in self._problem.goals.items():
            gradual = name in self._stage.continuous or name in self._problem.outputs
            samples = self._samples if gradual else np.minimum(self._samples, 1)
            down, up = (limit * samples / self._equations.scale[name] for limit in goal.max_move)
            weight = goal.move_weight * self._squared(name) / samples
            held = held_intervals(goal, self._options.mesh)
            down[held] = up[held] = 0.0
            if not (started or gradual or goal.initial is not None):
                down[0], up[0], weight[0] = -np.inf, np.inf, 0.0
            self._put("move_weight", name, weight[:, None])
            for entry in self._stage.moves.get(name, ()):
                self._bound(entry, down, up)

    def _bound(self, entry: Entry, low: Vector, high: Vector) -> None:
        places = self._places[:, entry.index]
        self.lower[places], self.upper[places] = low, high


def held_intervals(goal: Goal, mesh: Sequence[float]) -> list[int]:
    """The intervals in which no block of an input begins, so that it may not move."""
    if max(goal.blocks, default=1) == 1:
        return []
    beginnings = (np.cumsum(mesh) - 1e-9).searchsorted(np.cumsum(goal.blocks[:-1]))
    return sorted(set(range(1, len(mesh))).difference(beginnings.tolist()))


def _signals(goal: Goal) -> list[Signal]:
    return [signal for signal in (goal.setpoint, goal.weight, goal.min, goal.max) if signal]
