"""The quadratic cost of a linear MPC sample by sample, and the Riccati recursion on it."""

from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from nmpc.linear.velocity import VelocityForm
from nmpc.problem import Problem

_TAIL_SAMPLES = 20_000
# Feedback is worth its dense matrices once an unstable mode grows by this much over the horizon.
_GROWTH = 10.0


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


def feedback(form: VelocityForm, cost: Cost, movers: list[list[int]]) -> list[Matrix]:
    """For each sample k, the gain K of Δu = z − K ξ on the inputs `movers[k]`. It is zero unless the plant is unstable.

    The optimal moves do not depend on K. But with the unconstrained optimum's own K, the predictions no longer grow
    with the horizon, and the Hessian in z is block diagonal.
    """
    r, size = form.order, len(form.A)
    if np.abs(np.linalg.eigvals(form.A[:r, :r])).max(initial=0) < _GROWTH ** (1 / len(movers)):
        return [np.zeros((len(inputs), size)) for inputs in movers]
    S, gains = np.vstack([cost.tail, cost.stages[-1][:, None] * np.eye(size)[r:]]), []
    for k in reversed(range(len(movers))):
        S, K = _step_back(form, S, cost.stages[k], cost.moves, movers[k])
        gains.append(K)
    return gains[::-1]


def _step_back(form: VelocityForm, S: Matrix, stage: Vector, moves: Vector, inputs: list[int]) -> tuple[Matrix, Matrix]:
    """The cost to go |S ξ|² one sample earlier, and the gain of the `inputs` that may move then.

    This is the square-root form of the recursion, which loses half as many digits as the usual one.
    """
    size, m = len(form.A), len(inputs)
    on_moves = np.vstack([S @ form.B, stage[:, None] * form.D, np.diag(moves)])[:, inputs]
    on_state = np.vstack([S @ form.A, stage[:, None] * np.eye(size)[form.order :], np.zeros((len(moves), size))])
    R = np.asarray(np.linalg.qr(np.hstack([on_moves, on_state]), mode="r"))
    if not np.isfinite(R).all():
        raise InputError("the unstable plant outgrows all numbers while the inputs are held. Use shorter blocks.")
    return R[m:, m:], np.linalg.lstsq(R[:m, :m], R[:m, m:], rcond=1e-15)[0]


def _endless(form: VelocityForm, stage: Vector, moves: Vector) -> Matrix:
    """S for an endless horizon with no limits.

    Set-points that cannot all be met make that cost infinite, so that the algebraic Riccati equation has no solution.
    What grows is a constant that no move changes, so the recursion is run until the gain stands still.
    """
    S, K, inputs = np.zeros((0, len(form.A))), np.zeros(form.B.T.shape), list(range(len(moves)))
    for k in range(_TAIL_SAMPLES):
        before, (S, K) = K, _step_back(form, S, stage, moves, inputs)
        if k > len(form.A) and np.abs(K - before).max() <= 1e-11 * np.abs(K).max():
            return S
    raise InputError(
        f"the cost beyond the horizon does not settle within {_TAIL_SAMPLES} samples. Lower the move weights, check "
        "that the inputs can steady every weighted output, or leave this key out.",
        "terminal_cost",
    )
