"""Play a plan's inputs on the model's FMU, to see how much the discretisation got wrong."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.signals import Signal
from nmpc.planner import Planner
from nmpc.transcription.schemes import collocation, lagrange_basis

_PIECES = 16  # straight pieces that stand for the polynomial of a free input in one element
_LEAST_RANGE = 1e-3  # in typical sizes; so that a state that hardly moves does not count its rounding as error


def input_signals(planner: Planner) -> dict[str, Signal]:
    """The solution's inputs as functions of time, within their limits."""
    curves, signals = planner.plan().curves, {}
    for name in planner.problem.inputs:
        times, values = _polynomials(planner, name) if name in planner.stage.free else curves[name]
        signals[name] = Signal(times, _within_limits(planner, name, times, values), linear=True)
    return signals


def _within_limits(planner: Planner, name: str, times: Vector, values: Vector) -> Vector:
    goal = planner.problem.inputs[name]
    seen = times if goal.preview else np.full(len(times), planner.now.time)
    low = np.minimum(goal.min.sample(seen), goal.min.sample(seen, before=True))
    high = np.maximum(goal.max.sample(seen), goal.max.sample(seen, before=True))
    return np.clip(values, low, high)


def _polynomials(planner: Planner, name: str) -> tuple[Vector, Vector]:
    options, stage = planner.options, planner.stage
    tableau, fine = collocation(options.scheme, options.points), np.linspace(0, 1, _PIECES + 1)
    c = tableau.c
    points = planner.at_nodes(planner.w)[name][:, [node.weight > 0 for node in stage.nodes]].reshape(-1, len(c))
    lengths = np.repeat(options.mesh, options.elements) / options.elements
    edges = planner.now.time + np.cumsum([0, *lengths]) * planner.problem.sample_time * planner.stretch
    times = np.linspace(edges[:-1], edges[1:], _PIECES + 1, axis=1).ravel()
    if name not in stage.continuous:
        # Between its points a polynomial can overshoot a limit. Shrinking it, unlike clipping, keeps its integral.
        mean = (points @ tableau.b)[:, None]
        swing = points @ np.array([polynomial(fine) for polynomial in lagrange_basis(c)]) - mean
        allowed = _within_limits(planner, name, times, (mean + swing).ravel()).reshape(swing.shape) - mean
        shrink = np.divide(allowed, swing, out=np.ones_like(swing), where=swing != 0).min(axis=1, keepdims=True)
        return times, (mean + shrink.clip(0, 1) * swing).ravel()
    basis = np.array([polynomial(fine) for polynomial in lagrange_basis(np.array([0, *c]))])
    pieces = [planner.now.previous[[list(stage.inputs).index(name)]]]
    for row in points:
        pieces.append(np.array([pieces[-1][-1], *row]) @ basis)
    return times, np.concatenate(pieces[1:])


def replay_errors(planner: Planner, inputs: Mapping[str, Signal]) -> dict[str, float]:
    """For each state, the largest gap between plan and FMU at the ends of the intervals, over the state's range.

    It is infinite if the FMU cannot follow the plan to its end.
    """
    from cosim.plants import open_plant

    problem, now, equations = planner.problem, planner.now, planner.equations
    model, start = problem.model, planner.point(planner.now)
    held = {name: Signal.constant(value) for name, value in zip(model.inputs, start.u, strict=True)}
    signals = held | {
        name: Signal(signal.times, signal.values + now.biases.get(name, 0.0), linear=signal.linear)
        for name, signal in {**problem.forecasts, **inputs}.items()
    }
    planned, ends = planner.at_nodes(planner.w), planner.node_times()[:, -1]
    parameters = dict(zip(equations.parameters, now.parameters.tolist(), strict=True))
    plant = open_plant(
        model,
        parameters={name: value for name, value in parameters.items() if value != model.variables[name].start},
        start={
            name: x for name, x, own in zip(model.states, now.x.tolist(), equations.start.x, strict=True) if x != own
        },
    )
    replayed = np.full((len(ends), len(model.states)), math.inf)
    with contextlib.closing(plant), contextlib.suppress(RunError):
        plant.start(now.time, ends[-1], {}, signals, model.states)
        for row, time in zip(replayed, ends, strict=True):
            plant.advance(time)
            row[:] = plant.read()
    errors = {}
    for name, first, values in zip(model.states, now.x, replayed.T, strict=True):
        span = max(np.ptp([first, *planned[name].ravel()]), _LEAST_RANGE * equations.scale[name])
        errors[name] = float(np.nan_to_num(np.abs(values - planned[name][:, -1]), nan=math.inf).max() / span)
    return errors
