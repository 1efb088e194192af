"""One sample of a `Law` in Python. The steps are numbered as in its description."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.arrays import Vector
from cosim.protocols import Status
from nmpc.linear.law import NEGLIGIBLE, Law, Stream
from nmpc.linear.qp import SoftQP
from nmpc.moves import reachable
from nmpc.problem import Problem


class Step(NamedTuple):
    before: Vector  # the inputs, as whole values
    after: Vector
    status: Status
    iterations: int = 0
    solution: Vector | None = None  # (w, θ), if the QP had an answer


class Engine:
    """The memory of a linear MPC. It holds whole values, so that `use` can bring a law with another origin."""

    def __init__(self, law: Law) -> None:
        self.use(law)
        self.reset()

    def use(self, law: Law) -> None:
        self.law, self._qp = law, SoftQP(law)
        origin = [law.origin[name] for name in (*law.states, *law.disturbances, *law.inputs)]
        self._given = len(origin)
        for source in law.past:
            origin.append(origin[source])
        self._s_origin = np.array(origin)
        self._u_origin = np.array([law.origin[name] for name in law.inputs])
        self._y_origin = np.array([law.origin[name] for name in law.outputs])
        self._past = np.array(law.past, dtype=int)

    def reset(self) -> None:
        self.u = self._u_origin + self.law.initial
        self._s: Vector | None = None
        self._y = self._y_origin
        self._offset = np.zeros(len(self.law.outputs))

    def step(self, problem: Problem, time: float, values: Mapping[str, float], manual: Vector | None) -> Step:
        """`manual` has the inputs to go to if the controller is switched off, with NaN for those that stay."""
        law, before = self.law, self.u
        readings = np.array([values[name] for name in (*law.states, *law.disturbances)], dtype=float)
        status, iterations, solution = Status.SOLVED, 0, None
        wanted = before if manual is None else np.where(np.isnan(manual), before, manual)
        if not np.isfinite(readings).all():
            status, self._s = Status.BAD_MEASUREMENT, None
        else:
            known = self._take_in(readings, np.array(law.output_readings(values), dtype=float))
            if manual is None:
                theta = np.concatenate([known, *(self._stream(each, problem, time, values) for each in law.streams)])
                status, iterations, solution = self._solve(theta, *law.bounds(problem, time))
            if solution is not None:
                w, theta = np.split(solution, [law.move.shape[1]])
                wanted = before + law.move @ w + law.free_move @ theta
        moves = zip(problem.inputs.values(), wanted.tolist(), before.tolist(), strict=True)
        self.u = np.array([reachable(goal, u, last, time) for goal, u, last in moves])
        self._y = self._y + law.feedthrough @ (self.u - before)
        return Step(before, self.u, status, iterations, solution)

    def _take_in(self, readings: Vector, outputs: Vector) -> Vector:
        """Steps 1 to 3. Returns θ as far as its streams."""
        law, last = self.law, self._s
        s = np.concatenate([readings, self.u, self._s_origin[self._given :] if last is None else last[self._past]])
        if last is None:
            for place, source in enumerate(law.past, self._given):
                s[place] = s[source]
        deviation = s - self._s_origin
        drift = law.first_drift @ np.append(deviation, 1) if last is None else law.drift @ (s - last)
        modelled = law.sensed @ deviation + self._y_origin
        self._offset = np.where(np.isfinite(outputs), outputs - modelled, self._offset)
        y = modelled + self._offset
        y_last = y if last is None else self._y
        self._s, self._y = s, y
        return np.concatenate([drift, y - self._y_origin, y_last - self._y_origin, self.u - self._u_origin, [1.0]])

    def _stream(self, stream: Stream, problem: Problem, time: float, values: Mapping[str, float]) -> Vector:
        return stream.values(problem, time) - (values[stream.name] if stream.kind == "forecast" else stream.origin)

    def _solve(self, theta: Vector, lower: Vector, upper: Vector) -> tuple[Status, int, Vector | None]:
        """Step 5."""
        with np.errstate(over="ignore", invalid="ignore"):
            gradient, free = self.law.gradient @ theta, self.law.free @ theta
            if not np.isfinite(gradient @ gradient + free @ free):
                return Status.NUMERICAL_ERROR, 0, None
        answer = self._qp.solve(gradient, lower - free, upper - free)
        status = answer.status
        if status == Status.INFEASIBLE:
            answer = SoftQP(self.law, rescue=True).solve(gradient, lower - free, upper - free)
            values = self.law.rows @ answer.w + free
            if self.law.worst_breach(np.maximum(lower - values, values - upper))[2] <= NEGLIGIBLE:
                status = answer.status
        return status, answer.iterations, np.concatenate([answer.w, theta]) if answer.status == Status.SOLVED else None
