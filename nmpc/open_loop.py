"""Open-loop optimal control: plan once, check the plan on the FMU, and play it."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, InputError, RunError, suggestion
from cosim.protocols import Decision, Plan, Status
from cosim.signals import Signal, SignalLike
from cosim.units import Value
from nmpc.controller import ProblemController
from nmpc.optimiser import Optimiser
from nmpc.options import Options, Scheme, Solver, Transcription, fit_elements, fit_mesh, seconds
from nmpc.problem import Problem
from nmpc.replay import input_signals, replay_errors

COARSE = 0.01  # a discretisation error above this is warned of


@dataclass(frozen=True)
class Solution:
    """An optimal plan. `solution["T"]` gives the times and the values of a state, an input or a named output."""

    objective: float
    final_time: float  # s from the start of the plan
    iterations: int
    plan: Plan
    inputs: Mapping[str, Signal]  # what to apply
    errors: Mapping[str, float]  # for each state, the largest gap between plan and FMU, as a fraction of its range

    @property
    def discretisation_error(self) -> float:
        return max(self.errors.values(), default=0.0)

    def __getitem__(self, name: str) -> tuple[Vector, Vector]:
        if name not in self.plan.curves:
            raise InputError(f'the plan has no variable "{name}".{suggestion(name, self.plan.curves)}')
        return self.plan.curves[name]


class OpenLoop(ProblemController):
    """Solves `problem` once over its horizon. In a loop it does so at the first sample, and then plays the plan.

    `mesh` is the number of equal intervals, or their lengths in samples; by default each sample is one. An input is
    held over each interval or block, or with `free_inputs` has a value of its own at each collocation point. With
    `final_time = [shortest, longest]` the length of the horizon is an unknown too, and each second of it costs
    `time_weight`. The other options are those of `NMPC`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        transcription: Transcription = "collocation",
        scheme: Scheme = "radau",
        points: int = 3,
        elements: int | None = None,
        mesh: int | Sequence[float] | None = None,
        free_inputs: bool = False,
        final_time: Sequence[Value] | None = None,
        time_weight: float | None = None,
        smoothing: float = 0.0,
        solver: Solver = "ipopt",
        tolerance: float = 1e-8,
        max_iterations: int = 200,
        guess: Mapping[str, SignalLike] | None = None,
    ) -> None:
        super().__init__(problem := _foreseen(problem))
        if final_time is None and time_weight is not None:
            raise InputError("needs a free final time. Set final_time = [shortest, longest].", "time_weight")
        lengths = fit_mesh(mesh, problem.horizon)
        self.options = Options(
            mesh=lengths,
            elements=fit_elements(elements, problem, transcription, lengths),
            transcription=transcription,
            scheme=scheme,
            points=points,
            smoothing=smoothing,
            solver=solver,
            tolerance=tolerance,
            max_iterations=max_iterations,
            free_inputs=free_inputs,
            final_time=None if final_time is None else _time_range(final_time),
            time_weight=float(final_time is not None) if time_weight is None else time_weight,
        )
        self._check(problem)
        self._optimiser = Optimiser(problem, self.options, guess)
        self.reads = self._optimiser.reads
        self._solution: Solution | None = None
        self._continuous: list[str] = []
        self._since: float | None = None  # when the solution that is being played was made
        self._time = 0.0

    def solve(self, values: Mapping[str, float] | None = None, time: float = 0.0) -> Solution:
        """The optimal plan from the model's start, or from the states and disturbances in `values`.

        If there is none, a `RunError` says why.
        """
        optimiser = self._optimiser
        optimiser.reset()
        values = optimiser.start_values() | dict(values or {})
        if wrong := optimiser.unusable(values):
            raise RunError(f"t = {time:g} s: {wrong}, so no plan can start there.")
        verdict = optimiser.solve(optimiser.situation(time, values, optimiser.initial_inputs(), False))
        if verdict.status != Status.SOLVED or not (planner := verdict.planner):
            raise RunError(f"t = {time:g} s: {verdict.cause} {verdict.advice}")
        inputs = input_signals(planner)
        self._solution = solution = Solution(
            objective=planner.objective(),
            final_time=planner.stretch * self.problem.horizon * self.sample_time,
            iterations=verdict.iterations,
            plan=planner.plan(),
            inputs=inputs,
            errors=replay_errors(planner, inputs),
        )
        self._continuous = planner.stage.continuous
        if solution.discretisation_error > COARSE:
            worst = max(solution.errors, key=solution.errors.__getitem__)
            warnings.warn(
                f"The mesh is too coarse: replayed on the FMU, {worst} strays from the plan by "
                f"{100 * solution.errors[worst]:.3g} % of its range. Raise controller.elements, points or mesh. "
                "An unstable plant strays from any open-loop plan.",
                FmuloopWarning,
                stacklevel=2,
            )
        return solution

    def reset(self) -> None:
        self._solution = self._since = None

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        """The straight line that stands for the plan over this sample. After the plan's end the inputs are held."""
        if self._since is None or self._solution is None:
            self._solution, self._since = self.solve(values, time), time
        inputs, rates, end, self._time = [], [], time + self.sample_time, time
        for name, signal in self._solution.inputs.items():
            continuous = name in self._continuous
            inputs.append(signal(time) if continuous else signal.mean(time, end))
            rates.append((signal(end) - signal(time)) / self.sample_time if continuous else 0.0)
        iterations = self._solution.iterations if time == self._since else 0
        return Decision(inputs, Status.SOLVED, iterations, "", rates if self._continuous else None)

    def plan(self) -> Plan | None:
        return self._solution.plan if self._solution and self._time == self._since else None

    def summary(self) -> dict[str, dict[str, Any]]:
        keys = ("objective", "final_time", "discretisation_error") if self._solution else ()
        return {"solver": {"name": "open-loop optimal control"} | {key: getattr(self._solution, key) for key in keys}}

    def _take(self, problem: Problem) -> None:
        self._check(problem)
        self._optimiser.take(problem)
        self._since = None  # the next step plans again

    def _check(self, problem: Problem) -> None:
        if self.options.final_time is None:
            return
        seen = {name: [goal.setpoint, goal.weight, goal.min, goal.max] for name, goal in problem.goals.items()}
        for name, signals in (seen | {name: [signal] for name, signal in problem.forecasts.items()}).items():
            if not all(signal is None or signal.is_constant for signal in signals):
                raise InputError(
                    f"cannot be free while a signal of {name} changes with time. Write that signal in the model.",
                    "final_time",
                )


def _foreseen(problem: Problem) -> Problem:
    """A plan is never made again, so it must see the future of every signal."""
    seen = copy.copy(problem)
    seen.inputs, seen.outputs = (
        {name: dataclasses.replace(goal, preview=True) for name, goal in goals.items()}
        for goals in (problem.inputs, problem.outputs)
    )
    return seen


def _time_range(final_time: Sequence[Value]) -> tuple[float, float]:
    if isinstance(final_time, str) or not isinstance(final_time, Sequence) or len(final_time) != 2:
        raise InputError("expected [shortest, longest].", "final_time")
    shortest, longest = (seconds(value, "final_time") for value in final_time)
    if not 0 <= shortest <= longest or longest == 0:
        raise InputError(f"expected 0 <= shortest <= longest, not [{shortest:g}, {longest:g}].", "final_time")
    return max(shortest, 1e-6 * longest), longest
