"""Solve one transcribed problem again and again, each time from the best guess at hand."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from time import perf_counter

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.model import Point
from cosim.protocols import Plan, Status
from cosim.signals import Signal
from nmpc.options import Options
from nmpc.problem import Problem
from nmpc.solvers.ipopt import Ipopt
from nmpc.transcription.equations import Equations
from nmpc.transcription.guesses import FirstGuess, Shift
from nmpc.transcription.numbers import Numbers, Situation
from nmpc.transcription.program import Program
from nmpc.transcription.stage import Stage


class Planner:
    """Holds the latest solution `w` with its `multipliers`. If `relaxed`, hard limits on outputs give way."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        equations: Equations,
        guess: Mapping[str, Signal],
        *,
        relaxed: bool = False,
    ) -> None:
        from nmpc.solvers.sqp import SQP  # it imports SciPy, which a controller in C does without

        self.problem, self.options, self.equations, self._guess = problem, options, equations, guess
        limits = [*problem.outputs.values(), *equations.model_limits(problem)]
        self.stage = Stage(problem, options, equations, limits, relaxed)
        self.program = Program(self.stage, len(options.mesh))
        self.numbers = Numbers(self.program, problem, options, equations)
        self.sqp = None if options.solver == "ipopt" else SQP(self.program, self.numbers, options)
        self._ipopt = None if options.solver == "sqp" else Ipopt(self.program, self.numbers, options)
        if self._ipopt and (options.deadline or not self.sqp):
            self._ipopt.prepare()
        self._solvers: list[SQP | Ipopt] = [solver for solver in (self.sqp, self._ipopt) if solver]
        self._first = FirstGuess(self.program, problem, options, equations)
        self._shift = Shift(self.program, problem, options)
        self._input_places = np.array([entry.index for entry in self.stage.inputs.values()])
        self._input_scale = np.array([equations.scale[name] for name in problem.inputs])
        self.w, self.multipliers = np.zeros(self.program.unknowns), np.zeros(self.program.size)
        self.reset()

    def reset(self) -> None:
        self.forget()
        self.iterations = 0  # of the last solve
        self.retries = 0  # solves that went on to IPOPT

    def forget(self) -> None:
        self._guess_time: float | None = None  # when the plan in `w` starts, if it is fit to be a guess

    def take(self, problem: Problem) -> None:
        self.problem = problem
        self.numbers.take(problem)

    def solve(self, now: Situation, deadline: float = math.inf) -> Status:
        """Try the SQP and then IPOPT from the last solution, and then from fresh guesses if those fail."""
        self.numbers.prepare(now)
        self.now, self.iterations, status = now, 0, Status.NUMERICAL_ERROR
        for attempt, (w, multipliers) in enumerate(self._starts(now)):
            for solver in self._solvers:
                self.retries += attempt == 0 and solver is self._ipopt and self.sqp is not None
                self.w, self.multipliers = w.copy(), multipliers.copy()
                status, iterations = solver.solve(self.w, self.multipliers, deadline)
                self.iterations += iterations
                if perf_counter() > deadline:  # what was reached is still the best start for the next sample
                    self._guess_time = now.time
                    return Status.DEADLINE
                if status == Status.SOLVED:
                    break
            if status != Status.NUMERICAL_ERROR:  # else the guess may be at fault
                break
        self._guess_time = now.time if status in (Status.SOLVED, Status.ITERATION_LIMIT) else None
        return status

    def violation(self) -> float:
        """How far `w` is from satisfying the equations and the hard limits, in typical sizes."""
        c = np.concatenate([self.w, self.program.values(self.w, self.numbers.p)[1].full().ravel()])
        return float(np.maximum(self.numbers.lower - c, c - self.numbers.upper).max())

    def adopt(self, other: "Planner") -> None:
        """Take as the next guess the solution of `other`, which differs only in its slacks."""
        rows = other.w.reshape(-1, other.program.width)
        theirs = {(entry.name, entry.tau): entry.index for entry in other.stage.unknowns if entry.name}
        w = np.zeros((len(rows), self.program.width))
        for entry in filter(lambda entry: entry.name, self.stage.unknowns):
            w[:, entry.index] = rows[:, theirs[entry.name, entry.tau]]
        self.w, self.multipliers, self._guess_time = w.ravel(), np.zeros(self.program.size), other.now.time

    def _starts(self, now: Situation) -> Iterator[tuple[Vector, Vector]]:
        if self._guess_time is not None:
            samples = round((now.time - self._guess_time) / self.problem.sample_time)
            if 0 <= samples <= self.problem.horizon:
                start = self.w, self.multipliers
                for _ in range(samples if self.options.warm_start == "shift" else 0):
                    start = self._shift(*start)
                yield start
        guesses = self._first.candidates(self.point(now), now.parameters, self._guess)
        yield from zip(guesses, itertools.repeat(np.zeros(self.program.size)))

    def point(self, now: Situation) -> Point:
        """The model's variables `now`, under the previous inputs. Its z is only a guess."""
        problem = self.problem
        measured = (name for name in problem.disturbances if name not in problem.forecasts)
        u = dict(zip(problem.inputs, now.previous, strict=True)) | dict(zip(measured, now.disturbances, strict=True))
        u |= {name: forecast(now.time) for name, forecast in problem.forecasts.items()}
        inputs = np.array([u[name] + now.biases.get(name, 0.0) for name in problem.model.inputs])
        return Point(now.time, now.x, self.equations.start.z, inputs)

    def inputs(self, w: Vector, interval: int) -> Vector:
        """The inputs at the end of `interval`; for −1, those before the plan."""
        return w[self._input_places + (interval + 1) * self.program.width] * self._input_scale

    @property
    def stretch(self) -> float:
        """The length of the solution's horizon over the problem's."""
        return float(self.w[self.stage.stretch.index]) if self.stage.stretch else 1.0

    def node_times(self) -> Matrix:
        """A row for each interval."""
        return self.now.time + self.stretch * self.numbers.offsets

    def at_nodes(self, w: Vector) -> dict[str, Matrix]:
        """Each variable as the model sees it, in its own unit and shaped like `node_times`."""
        table = self._node_values(w, self.numbers.p).full().T
        names, scale = self.stage.nodes[0].values, self.equations.scale
        return {x: row.reshape(self.numbers.offsets.shape) * scale[x] for x, row in zip(names, table, strict=True)}

    @functools.cached_property
    def _node_values(self) -> ca.Function:
        return self.program.at_nodes(list(self.stage.nodes[0].values))

    def plan(self) -> Plan:
        """The solution's states, inputs and named outputs."""
        problem, stage, now = self.problem, self.stage, self.now
        values, times = self.at_nodes(self.w), self.node_times()
        checked = np.array([node.share >= 0 for node in stage.nodes])
        ends = np.concatenate([[now.time], times[:, -1]])
        first = dict(zip([*stage.states, *stage.inputs], [*now.x, *now.previous], strict=True))
        curves = {}
        for name in dict.fromkeys([*first, *problem.outputs]):
            if name in problem.inputs and name not in (*stage.free, *stage.continuous):
                curves[name] = np.repeat(ends, 2)[1:-1], np.repeat(values[name][:, -1], 2)
                continue
            t, y = times[:, checked].ravel(), values[name][:, checked].ravel()
            if name in stage.states or name in stage.continuous:
                t, y = np.concatenate([[now.time], t]), np.concatenate([[first[name]], y])
            curves[name] = t, y + (0.0 if name in problem.inputs else now.biases.get(name, 0.0))
        return Plan(curves)

    def objective(self) -> float:
        """The cost of the solution, in the problem's own units and at the full price of each soft limit."""
        w = self.w.reshape(-1, self.program.width).copy()
        slacks = [entry.index for entry in self.stage.slacks]
        w[:, slacks] *= np.abs(w[:, slacks]) > self.options.tolerance
        self.numbers.write_prices(squeezed=False)
        cost = float(self.program.values(w.ravel(), self.numbers.p)[0]) * self.numbers.cost_scale
        self.numbers.write_prices(squeezed=True)
        return cost
