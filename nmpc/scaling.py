"""Typical sizes of a problem's variables, found even if the model declares no nominal values."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.integration import Integrator
from cosim.model import Dynamics, Point
from nmpc.problem import Problem

_PROBES = 5


def start_point(problem: Problem) -> Point:
    """The model's start, with each input at its initial value or else as near its start value as its limits allow."""
    inputs = {name: signal(0.0) for name, signal in problem.forecasts.items()}
    for name, goal in problem.inputs.items():
        nearest = min(max(goal.variable.start, goal.min(0.0)), goal.max(0.0))
        inputs[name] = nearest if goal.initial is None else goal.initial
    return problem.model.start_point(inputs)


def scales(problem: Problem, also: Sequence[str] = ()) -> dict[str, float]:
    """A positive size for each state, input, unknown of an algebraic loop and variable that is named, or in `also`.

    It is the declared nominal value. Without one it is the largest of the start value, the set-points, an input's
    limits and what the variable reaches when the inputs are moved. Too small a size costs little, while too large a
    one loosens the solver's tolerance, so far-off limits of outputs and the growth of an unstable plant do not count.
    """
    model = problem.model
    outputs = [*problem.outputs, *also, *([problem.minimize] if problem.minimize else [])]
    dynamics = model.dynamics(outputs)
    names = [*model.states, *dynamics.algebraics, *model.inputs, *outputs]
    declared = {name: abs(model.variables[name].nominal) for name in names if name in model.variables}
    declared = {name: nominal for name, nominal in declared.items() if nominal not in (0, 1)}
    sizes = dict.fromkeys(names, 0.0)
    if len(declared) < len(sizes):
        sizes = dict(zip(names, _probe(problem, dynamics).tolist(), strict=True))
    for name, goal in problem.goals.items():
        signals = [goal.setpoint, goal.min, goal.max] if name in problem.inputs else [goal.setpoint]
        values = np.concatenate([[sizes[name]], *(signal.values for signal in signals if signal)])
        sizes[name] = float(np.abs(values[np.isfinite(values)]).max())
    return {name: size if size > 1e-12 else 1.0 for name, size in sizes.items()} | declared


def _probe(problem: Problem, dynamics: Dynamics) -> Vector:
    """The sizes of (x, z, u, y): in full at the start and a sample later, and up to 1 over the rest of the horizon."""

    def sizes(point: Point) -> Vector:
        y = dynamics.outputs(point.time, point.x, point.z, point.u, dynamics.p).full().ravel()
        return np.nan_to_num(np.abs(np.concatenate([point.x, point.z, point.u, y])), posinf=0.0)

    point = start_point(problem)
    found = sizes(point)
    u = point.u.copy()
    for name, goal in problem.inputs.items():
        i = problem.model.inputs.index(name)
        reach = max(abs(u[i]), 1.0)
        moves = [limit - u[i] if np.isfinite(limit) else 0.0 for limit in (goal.max(0.0), goal.min(0.0))]
        u[i] += max(moves, key=abs) / 2 or (0.1 * reach if goal.max(0.0) > u[i] else -0.1 * reach)
    integrator = Integrator(problem.model, dynamics, tolerance=1e-4)
    with contextlib.suppress(RunError):  # the sizes found up to a failure are still good
        point = integrator.advance(dataclasses.replace(point, u=u), problem.sample_time)
        found = np.maximum(found, sizes(point))
        for time in np.linspace(1, problem.horizon + 1, _PROBES + 1)[1:] * problem.sample_time:
            point = integrator.advance(point, time)
            found = np.maximum(found, np.minimum(sizes(point), 1.0))
    return found
