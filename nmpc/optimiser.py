"""From the values that a loop hands to a controller to a plan, or to the reason why there is none."""

import contextlib
import functools
import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, InputError, RunError, within
from cosim.integration import Integrator
from cosim.protocols import Status, bias
from cosim.signals import Signal, SignalLike, as_signal
from cosim.variables import Role
from nmpc import diagnosis
from nmpc.options import Options
from nmpc.planner import Planner
from nmpc.problem import Problem
from nmpc.scaling import start_point
from nmpc.transcription.equations import Equations
from nmpc.transcription.numbers import Situation

_NEARLY_FEASIBLE = 1e-2  # in typical sizes; an unfinished plan that is closer is better than none
_SMOOTHING = (1e-3, 1e-2)  # tried in turn when the solver cannot settle on a corner


class Verdict(NamedTuple):
    status: Status
    iterations: int
    planner: Planner | None  # holds the solution, or after a failure the best plan that was found, if any
    cause: str = ""
    advice: str = ""


class Optimiser:
    """What NMPC and open-loop control have in common. The program is built when it is first needed."""

    def __init__(self, problem: Problem, options: Options, guess: Mapping[str, SignalLike] | None) -> None:
        self.problem, self.options = problem, options
        self.guess: dict[str, Signal] = {}
        for name, spec in (guess or {}).items():
            with within(f"guess.{name}"):
                self.guess[name] = as_signal(spec, problem.model.variables.find(name, Role.STATE, Role.INPUT))
        self._varying: tuple[str, ...] = ()
        self._build(options.smoothing)
        self._names: int | None = None  # how many values a sample brings, once they have been matched
        self._in_conflict = False

    @property
    def reads(self) -> tuple[str, ...]:
        return (*self.problem.model.states, *self._measured)

    @property
    def _measured(self) -> list[str]:
        return [name for name in self.problem.disturbances if name not in self.problem.forecasts]

    @functools.cached_property
    def planner(self) -> Planner:
        return Planner(self.problem, self.options, self.equations, self.guess)

    @functools.cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.problem.model, self.equations.dynamics, sizes=self.equations.scale)

    def start_values(self) -> dict[str, float]:
        """The states and inputs at the model's start."""
        model, point = self.problem.model, start_point(self.problem)
        return dict(zip((*model.states, *model.inputs), (*point.x.tolist(), *point.u.tolist()), strict=True))

    def initial_inputs(self) -> Vector:
        start = self.start_values()
        return np.array([start[name] for name in self.problem.inputs])

    def reset(self) -> None:
        if self._smoothing != self.options.smoothing:
            self._build(self.options.smoothing)
        self._names, self._in_conflict = None, False
        for planner in filter(None, (self.planner, self._relaxed)):
            planner.reset()

    def take(self, problem: Problem) -> None:
        """Use the numbers of `problem`."""
        changed = self.equations.changed_parameters(self.problem, problem)
        self.problem, self._names = problem, None
        self._keep_as_symbols(changed)
        for planner in filter(None, (vars(self).get("planner"), self._relaxed)):
            planner.take(problem)

    def _keep_as_symbols(self, parameters: list[str]) -> None:
        """A black box is built again the first time that one of its parameters turns out to vary."""
        if missing := [name for name in parameters if name not in self.equations.parameters]:
            self._varying = (*self._varying, *missing)
            self._build(self._smoothing)

    def _build(self, smoothing: float) -> None:
        self._smoothing = smoothing
        self.equations = Equations(self.problem, smoothing, self._varying)
        self._relaxed: Planner | None = None
        for built in ("planner", "integrator"):
            vars(self).pop(built, None)

    def _smooth_further(self, now: Situation) -> bool:
        """Round the model's corners, if it has any. Newton's method cannot settle on an optimum that lies on one."""
        wider = next((width for width in _SMOOTHING if width > self._smoothing), None)
        if wider is None or not self.equations.has_corners():
            return False
        self._build(wider)
        warnings.warn(
            f"t = {now.time:g} s: the solver did not settle, as {self.problem.model.name} has if, min, max or abs. "
            f"From here on their corners are rounded. To start so, set controller.smoothing = {wider:g}.",
            FmuloopWarning,
            stacklevel=2,
        )
        return True

    def _match(self, values: Mapping[str, float]) -> None:
        problem, model = self.problem, self.problem.model
        if missing := [name for name in self.reads if name not in values]:
            raise InputError(f"the controller needs the value of {', '.join(missing)} at each sample.")
        estimated = [name for name in model.variables.parameters if name in values]
        if not self.equations.symbolic:
            self._keep_as_symbols(estimated)
        symbols = self.equations.parameters
        self._parameters = np.array([model.variables[name].start for name in symbols])
        self._estimated = [(i, name) for i, name in enumerate(symbols) if name in values]
        self._biased = {name: bias(name) for name in (*model.inputs, *problem.outputs) if bias(name) in values}
        self._disturbances = self._measured
        self._used = [*self.reads, *estimated, *self._biased.values()]
        self._names = len(values)

    def unusable(self, values: Mapping[str, float]) -> str:
        """Names the values that the plan needs and that are not finite; empty if all are."""
        if self._names != len(values):
            self._match(values)
        if math.isfinite(sum(map(values.__getitem__, self._used))):
            return ""
        return ", ".join(f"{name} is {values[name]}" for name in self._used if not math.isfinite(values[name]))

    def situation(self, time: float, values: Mapping[str, float], previous: Vector, started: bool) -> Situation:
        """`values` must have passed `unusable`."""
        parameters = self._parameters
        for i, name in self._estimated:
            parameters[i] = values[name]
        x = np.array([values[name] for name in self.problem.model.states], dtype=float)
        biases = {name: values[key] for name, key in self._biased.items()}
        return Situation(time, x, previous, started, [values[d] for d in self._disturbances], parameters, biases, {})

    def solve(self, now: Situation, deadline: float = math.inf) -> Verdict:
        if self.planner.stage.remembered:
            now = now._replace(outputs=self._present(now))
        # A conflict of limits seldom ends at once, and the relaxed problem is the quicker way to see whether it has.
        verdict = self._relax(now, deadline) if self._in_conflict else None
        if verdict is None or not (verdict.planner or verdict.status == Status.DEADLINE):
            verdict = self._attempt(now, deadline)
        self._in_conflict = verdict.status == Status.INFEASIBLE and verdict.planner is not None
        return verdict

    def _attempt(self, now: Situation, deadline: float) -> Verdict:
        planner = self.planner
        status = planner.solve(now, deadline)
        if status == Status.SOLVED:
            return Verdict(status, planner.iterations, planner)
        if status != Status.DEADLINE and (stuck := diagnosis.input_conflict(planner)):
            return Verdict(Status.INFEASIBLE, planner.iterations, None, *stuck)
        if unbounded := diagnosis.runaway(planner):
            planner.forget()
            return Verdict(Status.DIVERGED, planner.iterations, None, *unbounded)
        if status == Status.ITERATION_LIMIT and self._smooth_further(now):
            verdict = self._attempt(now, deadline)
        elif status == Status.ITERATION_LIMIT and planner.violation() < _NEARLY_FEASIBLE:
            return _breakdown(planner, status)._replace(planner=planner)
        elif status == Status.DEADLINE or not planner.stage.limits:
            return _breakdown(planner, status)
        else:
            verdict = self._relax(now, deadline)
        return verdict._replace(iterations=planner.iterations + verdict.iterations)

    def _relax(self, now: Situation, deadline: float) -> Verdict:
        """Let the hard limits give way. That either shows which of them conflict, or finds a plan after all."""
        if self._relaxed is None:
            self._relaxed = Planner(self.problem, self.options, self.equations, self.guess, relaxed=True)
        relaxed = self._relaxed
        if (status := relaxed.solve(now, deadline)) != Status.SOLVED:
            return _breakdown(relaxed, status)
        if missed := diagnosis.breaches(relaxed):
            explanation = diagnosis.conflict(self.problem, missed, diagnosis.binding_limits(relaxed, missed))
            return Verdict(Status.INFEASIBLE, relaxed.iterations, relaxed, *explanation)
        self.planner.adopt(relaxed)
        return Verdict(status, relaxed.iterations, relaxed)

    def _present(self, now: Situation) -> dict[str, float]:
        """The outputs whose moves are limited, as they are before the inputs move."""
        point = self.planner.point(now)
        with contextlib.suppress(RunError):  # the solve then fails on the same equations, and says so
            point = self.integrator.consistent(point, now.parameters)
        model, equations = self.problem.model, self.equations
        y = equations.dynamics.outputs(point.time, point.x, point.z, point.u, now.parameters).full().ravel()
        values = dict(zip((*model.states, *model.inputs, *equations.outputs), (*point.x, *point.u, *y), strict=True))
        return {name: values[name] for name in self.planner.stage.remembered}


def _breakdown(planner: Planner, status: Status) -> Verdict:
    explanation = diagnosis.breakdown(planner.problem, planner.options, status, diagnosis.suspects(planner))
    return Verdict(status, planner.iterations, None, *explanation)
