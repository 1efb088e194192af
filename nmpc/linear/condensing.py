"""From a model and a problem to a `Law`: the predictions are eliminated, and the Hessian is made the identity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim.arrays import Matrix
from cosim.errors import InputError
from nmpc.linear.cost import horizon_cost
from nmpc.linear.horizon import Horizon
from nmpc.linear.law import Law
from nmpc.linear.limits import limit_rows
from nmpc.linear.velocity import VelocityForm
from nmpc.problem import Problem

_SINGULAR = 1e15  # a condition number of the Hessian


@dataclass(frozen=True)
class Design:
    """A `Law`, and what is needed only to show and to explain it."""

    law: Law
    form: VelocityForm
    weights: Matrix
    prediction: Matrix  # samples 0 to horizon × (outputs, inputs) × (w, θ)
    condition: float  # of the Hessian before it was made the identity, with a unit diagonal
    weakest: str  # the input that moves most in the direction that costs least
    moves: Matrix  # T of ΔU = T v, where ΔU has all moves sample by sample and the cost is v'v + linear terms


def design(form: VelocityForm, problem: Problem, weights: Matrix, *, riccati: bool = False) -> Design:
    """With the cost as |J z + Jθ θ|² and J = Q R, the variables w ∝ R z have the Hessian I and the gradient Q'Jθ θ."""
    cost = horizon_cost(form, problem, weights, riccati)
    horizon = Horizon(form, problem)
    values, moves, last = horizon.predict()
    nz, p = len(horizon.owners), len(form.system.outputs)
    residuals = horizon.residuals(cost, values[1:], moves, last)
    all_moves = np.vstack([moves[k, movers, :nz] for k, movers in enumerate(horizon.movers)])
    shares = all_moves / form.sizes[[horizon.names.index(name) for name, _ in horizon.owners], None]
    Q, T, condition, weakest = _whiten(residuals[:, :nz], shares, horizon.owners)
    # The cost is divided by `unit`², so that one unit of w is a move of about the usual size.
    unit = 1 / np.abs(shares[: len(problem.inputs)] @ T).max()
    for array in (values, moves):
        array[..., :nz] = array[..., :nz] @ (unit * T)
    gradient = math.sqrt(2) / unit * Q.T @ residuals[:, nz:]
    if problem.minimize:
        priced = form.system.outputs.index(problem.minimize)
        # What the inputs add directly counts from sample 0, like their own costs. Else the first move would be free.
        running = (values[2:, priced].sum(axis=0) + form.D[priced] @ (values[1, p:] - values[-1, p:]))[:nz]
        gradient[:, horizon.constant - nz] += problem.sample_time * running / unit**2
    limits = list(limit_rows(horizon, values))
    rows = np.vstack([np.zeros((0, values.shape[2])), *(rows for _, rows in limits)])
    origin = form.system.origin
    law = Law(
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        states=form.system.states,
        disturbances=problem.disturbances,
        inputs=tuple(problem.inputs),
        outputs=form.system.outputs,
        origin=origin,
        initial=np.array(
            [0 if goal.initial is None else goal.initial - origin[x] for x, goal in problem.inputs.items()]
        ),
        ramps=tuple(goal.ramp for goal in problem.inputs.values()),
        past=form.past,
        drift=form.drift,
        first_drift=form.first_drift,
        sensed=form.sensed,
        feedthrough=form.D[:p],
        streams=tuple(horizon.streams),
        gradient=gradient,
        rows=np.ascontiguousarray(rows[:, :nz]),
        free=np.ascontiguousarray(rows[:, nz:]),
        limits=tuple(replace(limit, price=limit.price / unit**2) for limit, _ in limits),
        move=moves[0, :, :nz].copy(),
        free_move=moves[0, :, nz:].copy(),
    )
    return Design(law, form, weights, values[1:], condition, weakest, math.sqrt(2) * all_moves @ T)


def _whiten(J: Matrix, moves: Matrix, owners: list[tuple[str, int]]) -> tuple[Matrix, Matrix, float, str]:
    """Q and T with J T = Q / √2 and Q'Q = I, the condition number of J'J, and the input in its weakest direction.

    `moves` gives the move of each of `owners` from z, as a share of its input's size.
    """
    from scipy.linalg import solve_triangular

    lengths = np.linalg.norm(J, axis=0)
    lengths[lengths == 0] = 1
    Q, R = np.linalg.qr(J / lengths)
    _, singular, directions = np.linalg.svd(R)
    name, k = owners[int(np.argmax(np.abs(moves @ (directions[-1] / lengths))))]
    if singular[-1] ** 2 <= singular[0] ** 2 / _SINGULAR:
        raise InputError(
            f"the cost does not determine the move of {name} at sample {k} of the horizon, so the Hessian is not "
            f"positive definite. Give {name} a larger move_weight, or use fewer moves.",
            f"inputs.{name}",
        )
    T = solve_triangular(R, np.eye(len(R))) / lengths[:, None] / math.sqrt(2)
    return Q, T, float(singular[0] / singular[-1]) ** 2, name
