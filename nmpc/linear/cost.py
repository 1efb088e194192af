"""The quadratic cost of a linear MPC sample by sample, and beyond its horizon."""

from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from nmpc.linear.velocity import VelocityForm
from nmpc.problem import Problem

_TAIL_SAMPLES = 20_000


def stage_weights(problem: Problem, outputs: tuple[str, ...], time: float) -> Matrix:
    """samples 0 to horizon × (outputs, inputs): the factor on each squared distance from a set-point, at `time`."""
    times = time + problem.sample_time * np.arange(problem.horizon + 1)
    weights = np.zeros((len(times), len(outputs) + len(problem.inputs)))
    for i, goal in enumerate(map(problem.goals.get, (*outputs, *problem.inputs))):
        if goal:
            weights[:, i] = problem.sample_time * (goal.weight.sample(times) if goal.preview else goal.weight(time))
    return weights


@dataclass(frozen=True)
class Cost:
    """Σₖ |stages[k] ∘ eₖ|² + Σₖ |moves ∘ Δuₖ|² + |tail (drift, e)|², where e is (y, u) less the set-points."""

    stages: Matrix
    moves: Vector
    tail: Matrix  # on ξ at the end of the horizon


def horizon_cost(form: VelocityForm, problem: Problem, weights: Matrix, riccati: bool) -> Cost:
    """Outputs count at samples 1 to horizon, and inputs at 0 to horizon − 1. With `riccati` both go on for ever."""
    p = len(form.system.outputs)
    moves = np.sqrt([goal.move_weight for goal in problem.inputs.values()])
    tail = _endless(form, np.sqrt(weights[-1]), moves) if riccati else np.zeros((0, len(form.A)))
    squares = weights.copy()
    squares[0, :p] = 0
    squares[-1, 0 if riccati else p :] = 0
    squares[-1, : len(problem.outputs)] += [goal.terminal_weight for goal in problem.outputs.values()]
    return Cost(np.sqrt(squares), moves, tail)


def _endless(form: VelocityForm, stage: Vector, moves: Vector) -> Matrix:
    """S of the cost |S ξ|² over an endless horizon with no limits, by the Riccati recursion in square-root form.

    Set-points that cannot all be met make that cost infinite, so that the algebraic Riccati equation has no solution.
    What grows is a constant that no move changes, so the recursion is run until the gain stands still.
    """
    size, m = form.B.shape
    now = np.hstack([stage[:, None] * form.D, stage[:, None] * np.eye(size)[form.order :]])
    fixed, onward = np.vstack([now, moves[:, None] * np.eye(m, m + size)]), np.hstack([form.B, form.A])
    S, K = np.zeros((0, size)), np.zeros((m, size))
    for k in range(_TAIL_SAMPLES):
        R = np.asarray(np.linalg.qr(np.vstack([S @ onward, fixed]), mode="r"))  # over (Δu, ξ)
        if not np.isfinite(R).all():
            break
        before, S, K = K, R[m:, m:], np.linalg.lstsq(R[:m, :m], R[:m, m:], rcond=1e-15)[0]
        if k > size and np.abs(K - before).max() <= 1e-11 * np.abs(K).max():
            return S
    raise InputError(
        f"the cost beyond the horizon does not settle within {_TAIL_SAMPLES} samples. Lower the move weights, check "
        "that the inputs can steady every weighted output, or leave this key out.",
        "terminal_cost",
    )
