"""From a model and a problem to a `Law`: the predictions are eliminated, and the Hessian is made the identity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from nmpc.linear.cost import Cost, feedback, horizon_cost
from nmpc.linear.law import Law, Limit, Stream
from nmpc.linear.velocity import VelocityForm
from nmpc.problem import Goal, Problem

MAX_NUMBERS = 40_000_000  # in the predictions; 320 MB
_SINGULAR = 1e15  # a condition number of the Hessian
_NO_EFFECT = 1e-9  # a row that is this much smaller than the largest of its limit
# How strongly a row of a hard limit that must give way pulls on w. The cost pulls with about 1.
_OUTPUT_RESCUE, _INPUT_RESCUE = 1e3, 1e5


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
    horizon = _Horizon(form, problem)
    values, moves, last = horizon.predict(cost)
    nz, p = len(horizon.owners), len(form.system.outputs)
    residuals = horizon.residuals(cost, values[1:], moves, last)
    Q, to_moves, condition, weakest = _whiten(residuals[:, :nz], horizon.owners)
    # The cost is divided by `unit`², so that one unit of w is a move of about the usual size.
    unit = 1 / np.abs(moves[0, :, :nz] @ to_moves / form.sizes[p:, None]).max()
    for array in (values, moves):
        array[..., :nz] = array[..., :nz] @ (unit * to_moves)
    gradient = math.sqrt(2) / unit * Q.T @ residuals[:, nz:]
    if problem.minimize:
        running = values[2:, form.system.outputs.index(problem.minimize), :nz].sum(axis=0)
        gradient[:, horizon.constant - nz] += problem.sample_time * running / unit**2
    limits = list(horizon.limits(values))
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
    all_moves = np.vstack([moves[k, movers, :nz] for k, movers in enumerate(horizon.movers)])
    return Design(law, form, weights, values[1:], condition, weakest, math.sqrt(2) / unit * all_moves)


def structure(problem: Problem) -> tuple[object, ...]:
    """All that shapes a law, beside the model and the weights, and that `Problem.updated` can change."""
    goals = [(goal.setpoint is None, _limited(goal), _ahead(goal)) for goal in problem.goals.values()]
    return (*goals, *problem.forecasts)


class _Horizon:
    """Each predicted quantity as a row over the columns (z, θ), where z has the free part of each move."""

    def __init__(self, form: VelocityForm, problem: Problem) -> None:
        self.form, self.problem, self.N = form, problem, problem.horizon
        self.names, origin = (*form.system.outputs, *problem.inputs), form.system.origin
        self.p, inputs = len(form.system.outputs), list(problem.inputs)
        self.starts = [tuple(accumulate(goal.blocks[:-1], initial=0)) for goal in problem.inputs.values()]
        self.movers: list[list[int]] = [[] for _ in range(self.N)]
        for j, starts in enumerate(self.starts):
            for k in starts:
                self.movers[k].append(j)
        self.owners = [(inputs[j], k) for k, movers in enumerate(self.movers) for j in movers]
        self.constant = len(self.owners) + len(form.A) + self.p
        streams = [Stream("forecast", name, self.N + 1, origin[name]) for name in problem.forecasts]
        for name, goal in problem.goals.items():
            if goal.setpoint is not None:
                streams.append(Stream("setpoint", name, self.N + 1 if goal.preview else 1, origin[name]))
        *firsts, self.width = accumulate((stream.length for stream in streams), initial=self.constant + 1)
        self.streams = dict(zip(streams, firsts, strict=True))  # with the first column of each
        if (self.N + 2) * len(self.names) * self.width > MAX_NUMBERS or len(self.owners) > 2000:
            raise InputError(
                f"{self.N} samples with {len(self.owners)} moves are too many. Shorten the horizon, or give "
                '"moves" or "blocks".',
                "horizon",
            )

    def predict(self, cost: Cost) -> tuple[Matrix, Matrix, Matrix]:
        """(y, u) at the samples −1 to horizon, Δu at 0 to horizon − 1, and the last ξ."""
        form, r, p, m, nz = self.form, self.form.order, self.p, len(self.starts), len(self.owners)
        theta = np.eye(self.constant - nz, self.width, nz)
        xi = np.vstack([theta[: r + p], theta[r + 2 * p :]])
        values, moves = np.zeros((self.N + 2, p + m, self.width)), np.zeros((self.N, m, self.width))
        values[0] = theta[r + p :]
        forecasts = [
            (form.E[:, self.problem.disturbances.index(stream.name)], first)
            for stream, first in self.streams.items()
            if stream.kind == "forecast"
        ]
        column = 0
        for k, (movers, K) in enumerate(zip(self.movers, feedback(form, cost, self.movers), strict=True)):
            moves[k, movers] = np.eye(len(movers), self.width, column) - K @ xi
            column += len(movers)
            values[k + 1] = xi[r:] + form.D @ moves[k]
            xi = form.A @ xi + form.B @ moves[k]
            for effect, first in forecasts:
                xi[:, first + k + 1] += effect
                if k:
                    xi[:, first + k] -= effect
        values[-1] = xi[r:]
        return values, moves, xi

    def residuals(self, cost: Cost, values: Matrix, moves: Matrix, last: Matrix) -> Matrix:
        """The rows whose squares sum to the cost."""
        errors, last = values.copy(), last.copy()
        for stream, first in self.streams.items():
            if stream.kind == "setpoint":
                i, samples = self.names.index(stream.name), np.arange(self.N + 1)
                errors[samples, i, first + samples % stream.length] -= 1
        last[self.form.order :] = errors[-1]
        weighted = cost.stages > 0
        efforts = [moves[k, movers] * cost.moves[movers, None] for k, movers in enumerate(self.movers)]
        return np.vstack([errors[weighted] * cost.stages[weighted][:, None], *efforts, cost.tail @ last])

    def limits(self, values: Matrix) -> Iterator[tuple[Limit, Matrix]]:
        """Each limit with its rows. A row that no move affects is left out, as nothing can be done about it."""
        for i, name in enumerate(self.names):
            for limit in self._wanted(i, self.problem.goals[name]) if name in self.problem.goals else ():
                samples = np.array(limit.samples)
                rows = values[samples + 1, i] - (values[samples, i] if limit.kind == "move" else 0)
                effects = np.linalg.norm(rows[:, : len(self.owners)], axis=1)
                if effects.max() > 1e-3 * _NO_EFFECT * limit.scale:
                    keep = (effects > _NO_EFFECT * effects.max()) | (limit.norm == "peak") | (i >= self.p)
                    rescue = limit.rescue / effects.max()
                    yield replace(limit, samples=tuple(samples[keep].tolist()), rescue=rescue), rows[keep]

    def _wanted(self, i: int, goal: Goal) -> Iterator[Limit]:
        name, size, is_input = self.names[i], float(self.form.sizes[i]), i >= self.p
        origin, paced = self.form.system.origin[name], any(map(math.isfinite, goal.max_move))
        samples = self.starts[i - self.p] if is_input else tuple(range(0 if self.form.D[i].any() else 1, self.N + 1))
        if paced:
            yield Limit(name, "move", samples, *goal.max_move, size, rescue=math.inf if is_input else _OUTPUT_RESCUE)
        if _limited(goal):
            kinds: tuple[Literal["min", "max"], ...] = ("min", "max")
            lower, upper = (Stream(kind, name, self.N + 1 if _ahead(goal) else 1, origin) for kind in kinds)
            if is_input:
                # An input can always be within its limits, unless its max_move keeps it from getting there.
                samples = tuple(range(self.N)) if _ahead(goal) else samples
                rescue = _INPUT_RESCUE if paced or _ahead(goal) else math.inf
                yield Limit(name, "value", samples, lower, upper, size, rescue=rescue)
            elif goal.soft is None:
                yield Limit(name, "value", samples, lower, upper, size, rescue=_OUTPUT_RESCUE)
            else:
                price = goal.soft * (1 if goal.soft_norm == "peak" else self.problem.sample_time)
                yield Limit(name, "value", samples, lower, upper, size, goal.soft_norm, price)
        if math.isfinite(goal.terminal_min) or math.isfinite(goal.terminal_max):
            low, high = goal.terminal_min - origin, goal.terminal_max - origin
            yield Limit(name, "terminal", (self.N,), low, high, size, rescue=_OUTPUT_RESCUE)


def _limited(goal: Goal) -> bool:
    return bool(np.isfinite(goal.min.values).any() or np.isfinite(goal.max.values).any())


def _ahead(goal: Goal) -> bool:
    """Whether the limits differ from sample to sample of the horizon."""
    return goal.preview and not (goal.min.is_constant and goal.max.is_constant)


def _whiten(J: Matrix, owners: list[tuple[str, int]]) -> tuple[Matrix, Matrix, float, str]:
    """Q and T with J T = Q / √2 and Q'Q = I, the condition number of J'J, and the input in its weakest direction."""
    from scipy.linalg import solve_triangular

    lengths: Vector = np.linalg.norm(J, axis=0)
    if not np.isfinite(lengths).all():
        raise InputError("the predictions of the unstable plant outgrow all numbers. Shorten it.", "horizon")
    Q, R = np.linalg.qr(J / np.where(lengths > 0, lengths, 1))
    _, singular, directions = np.linalg.svd(R)
    name, k = owners[int(np.argmax(np.abs(directions[-1])))]
    if not lengths.all() or (singular[-1] / singular[0]) ** 2 < 1 / _SINGULAR:
        raise InputError(
            f"the cost does not determine the move of {name} at sample {k} of the horizon, so the Hessian is not "
            f"positive definite. Give {name} a larger move_weight, or use fewer moves.",
            f"inputs.{name}",
        )
    to_moves = solve_triangular(R, np.eye(len(R))) / lengths[:, None] / math.sqrt(2)
    return Q, to_moves, float(singular[0] / singular[-1]) ** 2, name
