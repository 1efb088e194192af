"""Starting values for a program: made from a simulation at first, and from the last solution after that."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.integration import Integrator
from cosim.model import Point
from cosim.signals import Signal
from nmpc.options import Options
from nmpc.problem import Problem
from nmpc.transcription.equations import Equations
from nmpc.transcription.program import Program

_RUNAWAY = 5.0  # typical sizes; a simulation that strays further is a worse guess than standing still
_NUDGE = 0.02  # typical sizes


class FirstGuess:
    """Values of w for a problem that has not been solved before."""

    def __init__(self, program: Program, problem: Problem, options: Options, equations: Equations) -> None:
        self._program, self._problem, self._equations = program, problem, equations
        self._integrator = Integrator(problem.model, equations.dynamics, tolerance=1e-6, sizes=equations.scale)
        self._ends = np.cumsum([0.0, *options.mesh]) * problem.sample_time
        self._names = [*problem.model.states, *equations.dynamics.algebraics, *problem.model.inputs]
        self._x_scale = np.array([equations.scale[name] for name in problem.model.states])

    def candidates(self, start: Point, parameters: Vector, given: Mapping[str, Signal]) -> Iterator[Vector]:
        """A simulation with the inputs nearly held or as `given`; the start itself; and a point just beside it.

        The last is for a start at which a slope is infinite, such as an empty tank.
        """
        with contextlib.suppress(RunError):
            start = self._integrator.consistent(start, parameters)
        with contextlib.suppress(RunError):
            points = self._simulate(start, parameters, given)
            if all((np.abs(point.x - start.x) < _RUNAWAY * self._x_scale).all() for point in points):
                yield self._through(points, given)
        still = self._through([start], given)
        yield still
        yield still + _NUDGE * np.random.default_rng(0).uniform(0.5, 1, len(still))

    def _simulate(self, start: Point, parameters: Vector, given: Mapping[str, Signal]) -> list[Point]:
        points, inputs = [start], self._problem.model.inputs
        signals = self._stirred(start) | {**self._problem.forecasts, **given}
        for until in start.time + self._ends[1:]:
            middle = (points[-1].time + until) / 2
            u = [signals[name](middle) if name in signals else held for name, held in zip(inputs, start.u, strict=True)]
            points.append(self._integrator.advance(dataclasses.replace(points[-1], u=np.array(u)), until, parameters))
        return points

    def _stirred(self, start: Point) -> dict[str, Signal]:
        """The controlled inputs, a little off their values. Standing still can be a saddle that no solver leaves."""
        signals, times = {}, start.time + self._ends
        for number, (name, goal) in enumerate(self._problem.inputs.items()):
            wave = _NUDGE * self._equations.scale[name] * np.cos((number + 1) * np.linspace(0, np.pi, len(times)))
            values = start.u[self._problem.model.inputs.index(name)] + wave
            signals[name] = Signal(times, np.clip(values, goal.min(start.time), goal.max(start.time)))
        return signals

    def _through(self, points: list[Point], given: Mapping[str, Signal]) -> Vector:
        times = [point.time for point in points]
        table = np.array([np.concatenate([point.x, point.z, point.u]) for point in points])
        curves = dict(zip(self._names, table.T, strict=True))
        stage = self._program.stage
        w = np.zeros((self._program.intervals + 1, self._program.width))
        for entry in stage.unknowns:
            if entry.name in curves:
                at = times[0] + np.concatenate([[0.0], self._ends[:-1] + entry.tau * np.diff(self._ends)])
                signal = given.get(entry.name)
                values = signal.sample(at, before=True) if signal else np.interp(at, times, curves[entry.name])
                w[:, entry.index] = values / self._equations.scale[entry.name]
        if stage.stretch:
            w[:, stage.stretch.index] = 1.0
        return w.ravel()


class Shift:
    """Moves a solution and its multipliers on by one sample, repeating or extending the last interval.

    On an uneven mesh the unknowns are interpolated in time. An input that is held in blocks stays where it is, as its
    blocks do.
    """

    def __init__(self, program: Program, problem: Problem, options: Options) -> None:
        stage, places, width = program.stage, program.places, program.width
        lengths = np.array(options.mesh, dtype=float)
        ends = np.cumsum(lengths)
        steps = [name for name in problem.inputs if name not in stage.continuous]
        fixed = [
            entry.index
            for name, goal in problem.inputs.items()
            if max(goal.blocks) > 1
            for entry in (stage.inputs[name], *stage.moves[name])
        ]
        self._nearest = np.arange(program.size)
        self._nearest[places] = places[np.minimum(ends.searchsorted(ends - lengths / 2 + 1), len(ends) - 1)]
        self._nearest[places[:, fixed]] = places[:, fixed]
        carried = [entry.index for entry in stage.carried]

        position = np.zeros((len(ends) + 1, width))  # the row, with a fraction, from which each unknown comes
        for entry in stage.unknowns:
            times = ends - (1 - entry.tau) * lengths
            position[1:, entry.index] = 1 + np.interp(times + 1, times, np.arange(len(ends)))
        position[0, carried] = 1
        position[:, [index for index in fixed if index < width]] = np.arange(len(position))[:, None]
        rows = np.floor(position + 1e-9).astype(int)
        self._earlier = (rows * width + np.arange(width)).ravel()
        self._later = np.minimum(self._earlier + width, program.unknowns - 1)
        self._fraction = np.maximum(position - rows, 0).ravel()
        # Behind an input that ramps the plan ends on a slope, so there the last interval goes on along it.
        if stage.continuous and len(ends) > 1:
            moving = [entry.index for entry in stage.unknowns if entry.name and entry.name not in steps]
            tail = places[-1, moving]
            self._later[tail], self._fraction[tail] = tail - width, -2 / (lengths[-1] + lengths[-2])
        self._blending = bool(np.abs(self._fraction).max() > 1e-6)

    def __call__(self, w: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        moved = w[self._earlier]
        if self._blending:
            moved += self._fraction * (w[self._later] - moved)
        return moved, multipliers[self._nearest]
