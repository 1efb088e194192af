"""Nonlinear model predictive control."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Any, Literal, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, RunError, within
from cosim.protocols import Decision, Plan, Status
from cosim.signals import SignalLike
from cosim.units import Value, value_of
from nmpc.controller import ProblemController
from nmpc.optimiser import Optimiser, Verdict
from nmpc.options import (
    Hessian,
    Options,
    Scheme,
    Solver,
    Transcription,
    WarmStart,
    check_choice,
    fit_elements,
    fit_mesh,
    seconds,
)
from nmpc.planner import Planner
from nmpc.problem import Problem
from nmpc.transcription.numbers import Situation

Fallback: TypeAlias = (
    Literal["plan", "hold"] | Mapping[str, Value] | Callable[[float, Mapping[str, float]], Mapping[str, float]]
)


class NMPC(ProblemController):
    """Solves `problem` on the nonlinear model at each sample, and applies the first move.

    The horizon is cut into intervals of `mesh` samples (one each by default), and each interval into `elements`: these
    are polynomials with `points` collocation points, or steps of RK4 in multiple shooting. `guess` has signals for
    inputs or states that the first solve starts from.

    A solve that fails, or takes more than `deadline` of wall time, is answered by `fallback`: the rest of the last good
    "plan"; "hold"; a table of safe inputs; or a function of (time, values) that returns such a table. With a `delay`
    each decision reaches the plant that much later, and is made for the state predicted for then.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        transcription: Transcription = "collocation",
        scheme: Scheme = "radau",
        points: int = 3,
        elements: int | None = None,
        mesh: Sequence[int] | None = None,
        smoothing: float = 0.0,
        solver: Solver = "auto",
        hessian: Hessian = "auto",
        tolerance: float = 1e-6,
        max_iterations: int = 100,
        real_time_iteration: bool = False,
        guess: Mapping[str, SignalLike] | None = None,
        warm_start: WarmStart = "shift",
        deadline: Value | None = None,
        fallback: Fallback = "plan",
        delay: Value = 0.0,
    ) -> None:
        super().__init__(problem)
        lengths = fit_mesh(mesh, problem.horizon)
        if lengths[0] != 1 or any(length != round(length) for length in lengths):
            raise InputError("expected whole numbers of samples that start with 1, such as [1, 1, 2, 4].", "mesh")
        self.delay = seconds(delay, "delay")
        if not 0 <= self.delay <= self.sample_time:
            raise InputError(f"must lie between 0 and the sample time, {self.sample_time:g} s.", "delay")
        self.options = Options(
            mesh=tuple(map(round, lengths)),
            elements=fit_elements(elements, problem, transcription, lengths),
            transcription=transcription,
            scheme=scheme,
            points=points,
            smoothing=smoothing,
            solver=solver,
            hessian=hessian,
            tolerance=tolerance,
            max_iterations=max_iterations,
            warm_start=warm_start,
            real_time_iteration=real_time_iteration,
            deadline=None if deadline is None else seconds(deadline, "deadline"),
            delay=self.delay,
        )
        self.fallback = fallback if callable(fallback) else _checked_fallback(fallback, problem)
        self._optimiser = Optimiser(problem, self.options, guess)
        self.reads = self._optimiser.reads
        self.equations, self.guess = self._optimiser.equations, self._optimiser.guess  # for generated C as well
        self._ramps = np.array([goal.ramp for goal in problem.inputs.values()])
        self._any_ramp = bool(self._ramps.any())
        self._ready = False

    def reset(self) -> None:
        if self.options.real_time_iteration:
            raise InputError('needs generated C. Set target = "host", or leave it out.', "real_time_iteration")
        self._optimiser.reset()
        self._previous = self._optimiser.initial_inputs()  # where the last decision leaves the inputs
        self._rates = np.zeros(len(self.inputs))
        self._started = False
        self._verdict: Verdict | None = None
        self._good: tuple[float, Planner, Vector] | None = None  # when the last good plan starts, and its unknowns
        self._ready = True

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        if not self._ready:
            self.reset()
        before, verdict = self._verdict, self._solve(time, values)
        self._verdict, time = verdict, time + self.delay
        if verdict.status == Status.SOLVED and (planner := verdict.planner):
            self._good = time, planner, planner.w
            return self._decide(time, planner.inputs(planner.w, 0), verdict, "")
        inputs, applied = self._fall_back(time, values, verdict, before)
        return self._decide(time, inputs, verdict, f"{verdict.cause} {applied} {verdict.advice}".rstrip())

    def plan(self) -> Plan | None:
        """The last step's plan; after a conflict of limits, the one that breaks them least."""
        return self._verdict.planner.plan() if self._ready and self._verdict and self._verdict.planner else None

    def summary(self) -> dict[str, dict[str, Any]]:
        if self.options.solver != "auto":
            return {"solver": {"name": f"NMPC ({self.options.solver.upper()})"}}
        return {"solver": {"name": "NMPC (SQP, then IPOPT)", "retries": self._optimiser.planner.retries}}

    def _take(self, problem: Problem) -> None:
        self._optimiser.take(problem)

    def _solve(self, time: float, values: Mapping[str, float]) -> Verdict:
        optimiser = self._optimiser
        if wrong := optimiser.unusable(values):
            advice = "Check the sensor, or add an estimator, which bridges a missing reading."
            return Verdict(Status.BAD_MEASUREMENT, 0, None, f"{wrong}.", advice)
        deadline = perf_counter() + self.options.deadline if self.options.deadline else math.inf
        now = optimiser.situation(time, values, self._previous, self._started)
        if self.delay:
            try:
                now = self._after_delay(now)
            except RunError as error:
                return Verdict(Status.NUMERICAL_ERROR, 0, None, f"no prediction over the delay: {error}")
        return optimiser.solve(now, deadline)

    def _after_delay(self, now: Situation) -> Situation:
        """The situation in which the next decision arrives, after the last one has run to its end."""
        point = self._optimiser.planner.point(now)
        by_name = dict(zip(self.inputs, self._rates, strict=True))
        rates = np.array([by_name.get(name, 0.0) for name in self.problem.model.inputs])
        point = dataclasses.replace(point, u=point.u - self.delay * rates)
        later = self._optimiser.integrator.advance(point, now.time + self.delay, now.parameters, rates)
        return now._replace(time=later.time, x=later.x)

    def _fall_back(
        self, time: float, values: Mapping[str, float], verdict: Verdict, before: Verdict | None
    ) -> tuple[Vector, str]:
        """The inputs after a failure, and a sentence that says what they are."""
        if not isinstance(self.fallback, str):
            given = self.fallback(time - self.delay, values) if callable(self.fallback) else self.fallback
            safe = dict(zip(self.inputs, self._previous, strict=True)) | _input_table(given, self.problem)
            return np.array(list(safe.values())), "Applied the fall-back inputs."
        if self.fallback == "plan":
            planned = self._planned(time)
            # One failure may be a wild reading. If it lasts, the old plan has been overtaken by events.
            if verdict.planner and (planned is None or (before and before.status == verdict.status)):
                self._good = time, verdict.planner, verdict.planner.w
                best = "breaks the limits least" if verdict.status == Status.INFEASIBLE else "it had reached"
                return verdict.planner.inputs(verdict.planner.w, 0), f"Applied the plan that {best}."
            if planned is not None:
                return planned, "Applied the last good plan."
        return self._previous, "Held the inputs."

    def _planned(self, time: float) -> Vector | None:
        """Where the last good plan has the inputs at the end of the sample from `time`, if it reaches that far."""
        if self._good is None:
            return None
        start, planner, w = self._good
        ends, sample = np.cumsum(self.options.mesh), round((time - start) / self.sample_time)
        if not 0 <= sample < ends[-1]:
            return None
        k = int(ends.searchsorted(sample, "right"))
        remaining = self._ramps * (ends[k] - sample - 1) / self.options.mesh[k]
        return planner.inputs(w, k) * (1 - remaining) + planner.inputs(w, k - 1) * remaining

    def _decide(self, time: float, wanted: Vector, verdict: Verdict, message: str) -> Decision:
        """The decision that takes the inputs to `wanted`, exactly within their limits; `min` and `max` come first."""
        inputs, previous = [], self._previous
        for goal, value, last in zip(self.problem.inputs.values(), wanted.tolist(), previous.tolist(), strict=True):
            if self._started or goal.initial is not None or goal.ramp:
                value = min(max(value, last + goal.max_move[0]), last + goal.max_move[1])
            when = time + self.sample_time if goal.ramp and goal.preview else time
            inputs.append(min(max(value, goal.min(when)), goal.max(when)))
        self._previous, self._started = np.array(inputs), True
        if not self._any_ramp:
            return Decision(inputs, verdict.status, verdict.iterations, message)
        self._rates = self._ramps * (self._previous - previous) / self.sample_time
        starts = np.where(self._ramps, previous, inputs).tolist()
        return Decision(starts, verdict.status, verdict.iterations, message, self._rates.tolist())


def _checked_fallback(fallback: str | Mapping[str, Value], problem: Problem) -> Fallback:
    if isinstance(fallback, Mapping):
        return _input_table(fallback, problem)
    check_choice(fallback, ("plan", "hold"), "fallback")
    return "plan" if fallback == "plan" else "hold"


def _input_table(given: object, problem: Problem) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"must return the inputs by name, not {given!r:.60}.", "fallback")
    table = {}
    for name, value in given.items():
        with within(f"fallback.{name}"):
            table[name] = value_of(value, problem.find_input(name).variable)
    return table
