"""The velocity form of a sampled model: its state is ξ = (drift, y, u), and its inputs are changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from cosim.linear.reduction import Truncation
from cosim.linear.sampling import Sampled, sample
from cosim.linear.statespace import StateSpace
from cosim.variables import Variable
from nmpc.problem import Goal, Problem

# With order = "auto", an output may be off by this fraction of its largest step response.
_REDUCTION_ERROR = 1e-3


@dataclass(frozen=True)
class Reduction:
    """What a reduced model gave up. Errors are fractions of each output's largest response to a step."""

    states: int
    order: int
    error_bound: float  # at any frequency
    step_error: float  # the worst over the horizon


@dataclass(frozen=True)
class VelocityForm:
    """ξ⁺ = A ξ + B Δu + E Δv, where Δv is the change of the measured disturbances at the next sample.

    In ξ, y and u are the values just before the move Δu. Just after it they are (y, u) + D Δu.
    """

    system: StateSpace
    A: Matrix
    B: Matrix
    E: Matrix
    D: Matrix
    sizes: Vector  # of the changes in y and in u
    past: tuple[int, ...]  # this and the next three are those of `Law`
    drift: Matrix
    first_drift: Matrix
    sensed: Matrix
    reduction: Reduction | None

    @property
    def order(self) -> int:
        return len(self.drift)


def velocity_form(system: StateSpace, problem: Problem, order: int | Literal["auto"] | None = None) -> VelocityForm:
    """With Δx = drift + G Δu the change of state over a sample, the next drift is A Δx + (B − G) Δu + Bᵥ Δv.

    G is B for a held input. For a ramp it is less, as part of the move's effect comes in the following sample.
    """
    model = sample(system, problem.sample_time)
    moved, measured = ([system.inputs.index(x) for x in names] for names in (problem.inputs, problem.disturbances))
    ramps = np.array([goal.ramp for goal in problem.inputs.values()])
    for name, goal in problem.inputs.items():
        if goal.ramp and any(system.inputs[j] == name for j, _ in model.past):
            raise InputError("an input with dead time cannot be a ramp.", f"inputs.{name}.ramp")
    past, x, u = _readings(model, len(system.states), measured, moved)
    G = np.where(ramps, model.ramp[:, moved], model.B[:, moved])
    later = model.B[:, moved] - G
    drift = model.A @ x + model.B[:, measured] @ u[measured] + later @ u[moved]
    first_drift = np.column_stack([model.A @ x - x + model.B @ u, model.c])

    def sizes(names: Sequence[str]) -> Vector:
        return np.array([_size(problem.model.variables[x], system.origin[x], problem.goals.get(x)) for x in names])

    project = expand = np.eye(len(model.A))
    reduction = None
    if order is not None:
        project, expand, reduction = _reduce(model, sizes(system.inputs), problem.horizon, order)
    A, C, G = project @ model.A @ expand, model.C @ expand, project @ G
    r, p, m = len(A), len(C), len(moved)
    carry = np.eye(r + p + m)
    carry[: r + p, :r] = np.vstack([A, C])
    return VelocityForm(
        system=system,
        A=carry,
        B=np.vstack([A @ G + project @ later, C @ G + model.D[:, moved], np.eye(m)]),
        E=np.vstack([project @ model.B[:, measured], model.D[:, measured], np.zeros((m, len(measured)))]),
        D=np.vstack([model.D[:, moved] * ~ramps, np.eye(m)]),
        sizes=sizes((*system.outputs, *problem.inputs)),
        past=past,
        drift=project @ drift,
        first_drift=project @ first_drift,
        sensed=model.C @ x + model.D @ u,
        reduction=reduction,
    )


def _readings(model: Sampled, n: int, measured: list[int], moved: list[int]) -> tuple[tuple[int, ...], Matrix, Matrix]:
    """`Law.past`, and the matrices that pick the model's x and u out of s."""
    # s has the present disturbances, but the inputs of one sample ago.
    newest = [(j, 0) for j in measured] + [(j, 1) for j in moved]
    older = [key for key in model.past if key not in newest]
    place = {key: n + i for i, key in enumerate(newest + older)}
    s = np.eye(n + len(place))
    x, u = s[[*range(n), *(place[key] for key in model.past)]], s[[place[key] for key in sorted(newest)]]
    return tuple(place[j, lag - 1] for j, lag in older), x, u


def _size(variable: Variable, value: float, goal: Goal | None) -> float:
    """How much a variable typically changes: the room between its limits, unless its own size is less."""
    room = float(np.max(goal.max.values) - np.min(goal.min.values)) if goal else 0.0
    return min(room or np.inf, max(abs(variable.nominal) or 1.0, abs(value)))


def _reduce(
    model: Sampled, sizes: Vector, horizon: int, order: int | Literal["auto"]
) -> tuple[Matrix, Matrix, Reduction]:
    """The maps to the reduced state and back. `sizes` are those of the inputs."""
    B = model.B * sizes
    steps = _step_responses(model.A, B, model.C, horizon)
    peaks = np.abs(steps + model.D * sizes).max(axis=(0, 2))[:, None]
    peaks[peaks == 0] = np.inf
    truncation = Truncation(model.A, B, model.C / peaks, discrete=True)
    project, expand = truncation.maps(truncation.order_for(_REDUCTION_ERROR) if order == "auto" else order)
    errors = (_step_responses(project @ model.A @ expand, project @ B, model.C @ expand, horizon) - steps) / peaks
    bound = truncation.error_bound(len(project))
    return project, expand, Reduction(len(model.A), len(project), bound, float(np.abs(errors).max(initial=0)))


def _step_responses(A: Matrix, B: Matrix, C: Matrix, horizon: int) -> Matrix:
    """samples × outputs × inputs"""
    x, responses = np.zeros_like(B), []
    for _ in range(horizon):
        x = A @ x + B
        responses.append(C @ x)
    return np.array(responses)
