"""The QP of one sample, solved by CasADi's DAQP with a slack variable for each soft row."""

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix, Vector
from cosim.protocols import Status
from nmpc.linear.law import Law

NAME = "DAQP"
_TOLERANCE = 1e-9  # on a row of unit length
_PROXIMAL_STEPS = 50
_CEILINGS = (1e10, 1e8, 1e5)  # on the prices, where the cost itself is of order 1
_STATUS = {1: Status.SOLVED, -1: Status.INFEASIBLE, -4: Status.ITERATION_LIMIT}


class Answer(NamedTuple):
    w: Vector
    status: Status
    iterations: int  # CasADi does not pass on DAQP's count, so this is the least it can be: the active rows


class SoftQP:
    """min ½ w'w + g'w + Σ (linear s + quadratic s²)  subject to  lower − s ≤ rows w ≤ upper + s  and  s ≥ 0.

    With `rescue`, the law's hard limits give way at their rescue prices.
    """

    def __init__(self, law: Law, *, rescue: bool = False) -> None:
        lengths = np.linalg.norm(law.rows, axis=1)
        self._slack = np.full(len(lengths), -1)  # of each row
        linear: list[float] = []
        quadratic: list[float] = []
        for limit, span in law.spans():
            norm, price = limit.norm, limit.price
            if rescue and norm is None and np.isfinite(limit.rescue):
                norm, price = "l1", limit.rescue
            if norm == "peak":
                lengths[span] = lengths[span].max()
            if norm:
                units = lengths[span][: 1 if norm == "peak" else None]
                self._slack[span] = len(linear) + np.arange(len(units))
                linear += list(price * units * (norm == "l1"))
                quadratic += list(price * units**2 * (norm != "l1"))
        self._lengths, self._rows = lengths, law.rows / lengths[:, None]
        self._prices = np.array([linear, quadratic])

    def solve(self, gradient: Vector, lower: Vector, upper: Vector) -> Answer:
        """A price so high that rounding would hide the rest of the cost is lowered, and again if the solver fails."""
        lower, upper = lower / self._lengths, upper / self._lengths
        for ceiling in _CEILINGS:
            answer = self._solve_priced(np.minimum(self._prices, ceiling), gradient, lower, upper)
            if answer.status == Status.SOLVED or self._prices.max(initial=0) <= _CEILINGS[-1]:
                break
        return answer

    def _solve_priced(self, prices: Matrix, gradient: Vector, lower: Vector, upper: Vector) -> Answer:
        """Soft rows join the problem only once they are broken, so that it stays small under a long horizon."""
        answer, chosen = Answer(-gradient, Status.SOLVED, 0), np.zeros(len(lower), dtype=bool)
        while answer.status == Status.SOLVED:
            values = self._rows @ answer.w
            broken = np.maximum(lower - values, values - upper) > _TOLERANCE
            if not (broken & ~chosen).any():
                break
            chosen |= broken | (self._slack < 0)
            answer = self._solve_rows(chosen, prices, gradient, lower, upper)
        return answer

    def _solve_rows(
        self, chosen: NDArray[np.bool_], prices: Matrix, gradient: Vector, lower: Vector, upper: Vector
    ) -> Answer:
        soft = chosen & (self._slack >= 0)
        slacks, n = np.unique(self._slack[soft]), len(gradient)
        linear, quadratic = prices[:, slacks]
        # DAQP needs curvature, so an l1 slack is drawn weakly to its last value until it stands still.
        proximal = np.where(linear > 0, np.maximum(1e-4, 1e-7 * linear), 0)
        roots = np.sqrt(2 * quadratic + proximal)
        give = (self._slack[:, None] == slacks) / roots  # the variables are roots ∘ s, so that the Hessian stays I
        hard, below, above = chosen & ~soft, soft & np.isfinite(lower), soft & np.isfinite(upper)
        A = np.vstack(
            [np.hstack([self._rows[some], sign * give[some]]) for some, sign in ((hard, 0), (below, 1), (above, -1))]
        )
        low = np.concatenate([lower[hard], lower[below], np.full(np.count_nonzero(above), -np.inf)])
        high = np.concatenate([upper[hard], np.full(np.count_nonzero(below), np.inf), upper[above]])
        least = np.concatenate([np.full(n, -np.inf), np.where(proximal > 0, 0, -np.inf)])
        s = np.zeros(len(slacks))
        for _ in range(_PROXIMAL_STEPS):
            slopes = np.concatenate([gradient, (linear - proximal * s) / roots])
            x, status, active = _daqp(slopes, A, low, high, least)
            before, s = s, x[n:] / roots
            if status != Status.SOLVED or np.abs(proximal * (s - before)).max(initial=0) < _TOLERANCE:
                break
        return Answer(x[:n], status, active)


@functools.lru_cache(maxsize=64)
def _solver(rows: int, variables: int) -> Any:
    options = {"error_on_fail": False, "daqp": {"primal_tol": _TOLERANCE, "iter_limit": 1000 + 10 * rows}}
    return ca.conic("qp", "daqp", {"h": ca.Sparsity.diag(variables), "a": ca.Sparsity.dense(rows, variables)}, options)


def _daqp(gradient: Vector, A: Matrix, lower: Vector, upper: Vector, least: Vector) -> Answer:
    solver, x, multipliers = _solver(*A.shape), np.zeros(len(gradient)), np.zeros(len(A))
    arguments = {"h": np.ones(len(x)), "g": gradient, "a": A.ravel("F"), "lba": lower, "uba": upper, "lbx": least}
    arguments["ubx"] = np.full(len(x), np.inf)
    buffer, evaluate = solver.buffer()
    for name, array in arguments.items():
        buffer.set_arg(solver.index_in(name), array.data)
    buffer.set_res(solver.index_out("x"), x.data)
    buffer.set_res(solver.index_out("lam_a"), multipliers.data)
    evaluate()
    status = _STATUS.get(buffer.stats()["return_status"], Status.NUMERICAL_ERROR)
    return Answer(x, status if np.isfinite(x).all() else Status.NUMERICAL_ERROR, int(np.count_nonzero(multipliers)))
