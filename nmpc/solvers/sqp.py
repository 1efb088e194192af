"""Sequential quadratic programming that is quickest when the guess is the last sample's solution."""

import contextlib
import math
from time import perf_counter

import casadi as ca
import numpy as np

from cosim.arrays import Vector
from cosim.buffered import Buffered
from cosim.protocols import Status
from nmpc.options import Options
from nmpc.solvers.banded_qp import STIFFNESS, BandedQP, Indefinite
from nmpc.transcription.numbers import Numbers
from nmpc.transcription.program import Program

_LEAST_SHIFT = 2e-16 * STIFFNESS  # the rounding error in the QP's matrix
_KEEP_MATRICES = 0.1  # while each step is at most this fraction of the one before
_SHORTEST_STEP, _LONGEST_STEP = 1e-4, 2.0
_PATIENT_ITERATIONS = 12
_NOISE = 30  # tolerances; smaller steps that have stopped shrinking follow only the rounding errors of the model
_EXACT_EFFORT = 150_000  # above this an exact Hessian takes longer to build and evaluate than it saves


class SQP:
    """Newton's method on the optimality conditions, with a line search on an l1 merit function.

    Derivatives and their factorisation are kept while the steps shrink quickly, so that most iterations cost only a
    gradient and a back-substitution. A sum of squares starts with Gauss-Newton's cheap Hessian, and gets the exact one
    once the steps shrink slowly, unless that is indefinite. Any other cost is made convex by adding to the diagonal.
    """

    def __init__(self, program: Program, numbers: Numbers, options: Options) -> None:
        self._numbers, self._options, self._n = numbers, options, program.unknowns
        self._least_squares = program.least_squares
        w, p, λ = ca.MX.sym("w", program.unknowns), ca.MX.sym("p", program.p_size), ca.MX.sym("λ", program.size)
        arguments = [w, p, 1.0, λ[program.unknowns :]]
        f, g, gradient = program.residuals.call(arguments)
        self._residuals = Buffered(ca.Function("residuals", [w, p, λ], [f, ca.vertcat(w, g), gradient + λ[: self._n]]))
        self._w, self._p, self._λ = self._residuals.inputs
        self._f, self._c, self._gradient = self._residuals.outputs

        J = ca.vertcat(ca.DM.eye(self._n), program.jacobian(w, p))
        exact = program.hessian_effort < _EXACT_EFFORT if options.hessian == "auto" else options.hessian == "exact"
        functions = [program.hessian] if exact and program.symbolic else []
        hessians = [function(*arguments) for function in [*functions, program.gauss_newton]]
        sparsity = hessians[0].sparsity() + hessians[-1].sparsity()
        self._qp = qp = BandedQP(J.sparsity(), sparsity, program.equations, options.tolerance / 100)
        inputs = self._residuals.inputs
        self._jacobian = Buffered(ca.Function("jacobian", [w, p, λ], [J]), inputs, [qp.J_values])
        *others, self._gauss_newton = (
            Buffered(ca.Function("hessian", [w, p, λ], [ca.project(H, sparsity)]), inputs, [qp.H_values])
            for H in hessians
        )
        self._exact = others[0] if others else None
        self._shift = _LEAST_SHIFT
        self.undefined: Vector | None = None  # the last point of a solve at which the model had no value or slope

    @np.errstate(all="ignore")  # a step that is not finite is noticed, and reported by its status
    def solve(self, w: Vector, λ: Vector, deadline: float) -> tuple[Status, int]:
        """Improve `w` and `λ` in place, until the clock reads `deadline`. Returns the status and the iterations."""
        lower, upper, tolerance = self._numbers.lower, self._numbers.upper, self._options.tolerance
        self._p[:] = self._numbers.p
        self.undefined = None
        self._slow = self._options.hessian == "exact" or not self._least_squares  # so the exact Hessian is wanted
        self._history: list[tuple[float, Vector]] = []
        self._prices, self._shift = np.zeros_like(λ), _LEAST_SHIFT
        if not self._evaluate(w, λ):
            return Status.NUMERICAL_ERROR, 0
        last = 0.0  # the size of the last step, if it was taken whole
        change: Vector | float = 0.0
        for iteration in range(1, self._options.max_iterations + 1):
            step = self._step(_KEEP_MATRICES * last)
            if step is None:
                return Status.NUMERICAL_ERROR, iteration
            d, multipliers, size = step
            # The error after a step is about the step times the rate at which they shrink.
            error = size * max(1.0, 100 * self._shift) * (min(1.0, 10 * size / last) if last else 1.0)
            before, change = change, multipliers - self._λ
            missed = np.abs(change).max() / STIFFNESS  # about how far the step is from the QP's constraints
            stalled = 0 < last <= size and error < _NOISE * tolerance
            if (error < tolerance or stalled) and missed < tolerance:
                np.clip(self._w + d, lower[: self._n], upper[: self._n], out=w)
                λ[:] = multipliers
                return Status.SOLVED, iteration
            if missed > tolerance and np.abs(change - before).max() < 0.05 * missed * STIFFNESS:
                multipliers = self._leap(multipliers, change)
            if missed > 1e-2 or np.abs(multipliers).max() > 10 * STIFFNESS:
                return Status.INFEASIBLE, iteration
            if not (length := self._search(d, multipliers, size, iteration <= _PATIENT_ITERATIONS)):
                return Status.NUMERICAL_ERROR, iteration
            w[:], λ[:] = self._w, self._λ
            last = size if length == 1 else 0.0
            self._slow |= length < 1 or iteration >= _PATIENT_ITERATIONS
            if length < 0.3:  # the QP is a poor model that far out, so damp the next steps
                self._shift = max(100 * self._shift, 1e-2)
            if perf_counter() > deadline:
                return Status.DEADLINE, iteration
        return Status.ITERATION_LIMIT, iteration

    def _leap(self, multipliers: Vector, change: Vector) -> Vector:
        """While active constraints contradict each other, the multipliers make the same change at each iteration.

        That ends when the first of them reaches zero, so go there at once. If none does, the QP is infeasible.
        """
        fading = (multipliers * change < 0) & (self._numbers.lower < self._numbers.upper)
        return multipliers + change * np.min(-multipliers[fading] / change[fading], initial=STIFFNESS)

    def _evaluate(self, w: Vector, λ: Vector) -> bool:
        np.minimum(np.maximum(w, self._numbers.lower[: self._n]), self._numbers.upper[: self._n], out=self._w)
        self._λ[:] = λ
        if self._residuals() and math.isfinite(self._f[0] + self._c.sum() + self._gradient.sum()):
            return True
        self.undefined = self._w.copy()
        return False

    def _step(self, largest: float) -> tuple[Vector, Vector, float] | None:
        """The QP's step, multipliers and size; from the old matrices if they give a step of at most `largest`."""
        if largest:
            with contextlib.suppress(Indefinite):
                if step := self._solve_qp(False):
                    if step[2] <= largest:
                        return step
                    self._slow = True
        hessian = self._exact if self._exact and self._slow else self._gauss_newton
        if not (self._jacobian() and hessian()):
            return None
        self._shift = self._shift / 10 if self._shift > 1e-5 else _LEAST_SHIFT
        while self._shift < 1e6:
            self._qp.refresh(self._shift)
            with contextlib.suppress(Indefinite):
                return self._solve_qp(True)
            if hessian is self._exact and self._least_squares:
                hessian = self._gauss_newton
                hessian()
            else:
                self._shift *= 50 if self._shift < 1e-5 else 10
        return None

    def _solve_qp(self, persist: bool) -> tuple[Vector, Vector, float] | None:
        step = self._qp.solve(
            self._gradient, self._c, self._numbers.lower, self._numbers.upper, self._λ, persist=persist
        )
        return (*step, size) if step and math.isfinite(size := np.abs(step[0]).max()) else None

    def _search(self, d: Vector, multipliers: Vector, size: float, patient: bool) -> float:
        """Move along `d` until the merit falls. Returns the step's length, or 0.

        While it is `patient`, the merit need only be below the worst of the last three points. That lets whole steps
        through which curved constraints would hold back.
        """
        w, λ = self._w.copy(), self._λ.copy()
        if patient and size < 1e-3 and self._evaluate(w + d, multipliers):
            return 1.0
        self._history = [*(self._history[-2:] if patient else ()), self._standing()]
        self._prices = np.maximum(2 * np.abs(multipliers) + 1e-6, 0.9 * self._prices)
        noise = self._options.tolerance / 50 * self._prices.sum()  # what the QP may leave of the constraints
        worst = max(f + self._prices @ violation for f, violation in self._history) + noise
        length = min(1.0, _LONGEST_STEP / size)
        while length * size > _SHORTEST_STEP * min(size, 1.0):
            if self._evaluate(w + length * d, λ + length * (multipliers - λ)):
                f, violation = self._standing()
                if f + self._prices @ violation < worst:
                    return length
            length /= 2
        return 0.0

    def _standing(self) -> tuple[float, Vector]:
        c = self._c
        return self._f[0], np.maximum(np.maximum(self._numbers.lower - c, c - self._numbers.upper), 0.0)
