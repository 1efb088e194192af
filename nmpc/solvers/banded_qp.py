"""The quadratic subproblem of a program with banded matrices, solved from a guess of its active set."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array

from cosim.arrays import Vector
from cosim.buffered import Buffered

STIFFNESS = 1e8
_ACTIVE_SET_STEPS = 25  # about what the interior-point method costs
_TOGETHER = 2.0  # multipliers that reach zero within this multiple of the way to the first are dropped with it
_INTERIOR_STEPS = 50
_LEAST_GAP = 1e-11


class Indefinite(Exception):
    """The Hessian is not positive definite along the active constraints."""


class Step(NamedTuple):
    d: Vector
    multipliers: Vector  # positive at an upper bound, negative at a lower one


class _Data(NamedTuple):
    G: Vector
    λ: Vector
    at_lower: Vector  # the multiplier that each row would have at d = 0, were it held at this bound
    at_upper: Vector
    equal: np.ndarray


class BandedQP:
    """Minimise ½ dᵀH d + qᵀd + ½ Σ D_i dist²(c_i + J_i d + λ_i/D_i, [lower_i, upper_i]), with q = G − Jᵀλ.

    That is one step of the method of multipliers from λ. D is so large that it leaves almost no error, and it keeps
    the problem solvable when active constraints are dependent. For a given active set the minimiser solves
    (H + JᵀD J) d = r: one banded Cholesky factorisation, which takes time linear in the horizon and fails exactly if
    the curvature is negative. The factor is kept for as long as the matrices and the active set stay the same.
    """

    def __init__(self, jacobian: ca.Sparsity, hessian: ca.Sparsity, equations: np.ndarray, slack: float) -> None:
        """`jacobian` is that of c, `hessian` an upper triangle, and `equations` marks the rows that are always equal.

        A constraint that is broken by less than `slack`, or pulls the wrong way by less, stays as it is.
        """
        J, H = ca.MX.sym("J", jacobian), ca.MX.sym("H", hessian)
        W, shift = ca.MX.sym("W", jacobian.size1()), ca.MX.sym("shift")

        def product(chosen: np.ndarray) -> ca.MX:
            rows = np.flatnonzero(chosen).tolist()
            return ca.tril(J[rows, :].T @ (ca.diag(W[rows]) @ J[rows, :]))

        # The equations' part is the costly one, and it does not change with the active set.
        fixed, varied = product(equations) + H.T + shift * ca.DM.eye(hessian.size1()), product(~equations)
        self._fixed = Buffered(ca.Function("fixed", [J, H, W, shift], [fixed]))
        self._varied = Buffered(ca.Function("varied", [J, H, W, shift], [varied]), self._fixed.inputs)
        self.J_values, self.H_values, self._weights, self._shift = self._fixed.inputs
        places = [np.array(part.sparsity().get_triplet(), dtype=int) for part in (fixed, varied)]
        width = 1 + max((rows - columns).max(initial=0) for rows, columns in places)
        self._fixed_places, self._varied_places = (columns * width + rows - columns for rows, columns in places)
        self._fixed_band, self._band = np.zeros((2, hessian.size1(), width))  # LAPACK's lower band, transposed
        self._J_rows = np.array(jacobian.row())
        structure = (self.J_values, self._J_rows, np.array(jacobian.colind()))
        self._J, self._Jt = csc_array(structure, jacobian.shape), csr_array(structure, jacobian.shape[::-1])
        self._J.data = self._Jt.data = self.J_values
        self._slack = slack
        self._D = self._margin = np.ones(jacobian.size1())
        self._factored = b""  # the active set that the factor belongs to

    def refresh(self, shift: float) -> None:
        """Take new `J_values` and `H_values`, with `shift` added to the diagonal of H."""
        self._shift[0], self._factored = shift, b""
        self._D = STIFFNESS / np.maximum(np.bincount(self._J_rows, self.J_values**2, len(self._D)), 1e-8)
        self._margin, self._weights[:] = self._slack * self._D, self._D
        self._fixed()
        self._fixed_band.ravel()[self._fixed_places] = self._fixed.outputs[0]

    def solve(self, G: Vector, c: Vector, lower: Vector, upper: Vector, λ: Vector, *, persist: bool) -> Step | None:
        """Unless it is to `persist`, it gives up with None as soon as the active set of λ proves wrong."""
        D = self._D
        data = _Data(G, λ, D * (c - lower) + λ, D * (c - upper) + λ, lower == upper)
        usable = np.where(λ > 0, upper < np.inf, lower > -np.inf)
        step = self._active_set(data, λ * usable, _ACTIVE_SET_STEPS if persist and λ.any() else 1)
        if step or not persist or not (step := self._interior(*data)):
            return step
        try:
            return self._active_set(data, step.multipliers, 3) or step
        except Indefinite:
            return step

    def _active_set(self, data: _Data, guess: Vector, steps: int) -> Step | None:
        """A dual method after Lawson and Hanson, from the multipliers `guess`, that changes many rows at a time.

        If all multipliers have the right sign, every broken constraint is added. If not, the multipliers move towards
        the new ones until the first reach zero, and those rows are dropped.
        """
        G, λ, at_lower, at_upper, equal = data
        side, held = np.where(equal, 1.0, np.sign(guess)), np.abs(guess)
        for _ in range(steps):
            active = side != 0
            if (key := active.tobytes()) != self._factored:
                self._factor(self._D * active)
                self._factored = key
            y = np.where(active, np.where(side > 0, at_upper, at_lower), 0.0)
            d = self._substitute(self._Jt @ (λ - y) - G)
            pull = self._D * (self._J @ d)
            y += active * pull
            pushing = side * y
            if len(wrong := ((pushing < -self._slack) & ~equal).nonzero()[0]):
                reach = held[wrong] / (held[wrong] - pushing[wrong])
                first = reach.min()
                held = np.maximum(held + first * (pushing - held), 0.0)
                dropped = wrong[reach <= _TOGETHER * first]
                side[dropped] = held[dropped] = 0.0
                continue
            above, below = at_upper + pull > self._margin, at_lower + pull < -self._margin
            if not len(broken := ((above | below) & ~active).nonzero()[0]):
                return Step(d, y)
            held = np.maximum(pushing, 0.0)
            side[broken] = np.where(above[broken], 1.0, -1.0)
        return None

    def _interior(self, G: Vector, λ: Vector, at_lower: Vector, at_upper: Vector, equal: np.ndarray) -> Step | None:
        """Mehrotra's method. Each bound is e ± J d + s = z/D, with a slack s and a multiplier z, both positive."""
        uppers, lowers = (np.flatnonzero(np.isfinite(at) & ~equal) for at in (at_upper, at_lower))
        rows, sign = np.concatenate([uppers, lowers]), np.repeat([1.0, -1.0], [len(uppers), len(lowers)])
        D, y_equal, D_equal = self._D[rows], np.where(equal, at_upper, 0.0), self._D * equal
        e = sign * np.concatenate([at_upper[uppers], at_lower[lowers]]) / D
        s, z = np.maximum(np.abs(e), 0.1), np.maximum(sign * λ[rows], 0.0)
        z += 0.01 / s
        unsolved = 1.0  # the part of the first residual that is left

        def spread(values: Vector) -> Vector:
            return np.asarray(np.bincount(rows, values, len(λ)), float)

        def newton(target: Vector | float) -> tuple[Vector, Vector, Vector, float]:
            """d, the changes of s and z that make s z the `target`, and how far they can go."""
            z_still = W * (s + e + target / z)
            d = self._substitute(self._Jt @ (λ - y_equal - spread(sign * z_still)) - G)
            dz = z_still + W * sign * (self._J @ d)[rows] - z
            ds = (target - s * dz) / z - s
            return d, ds, dz, 1 / max(-(ds / s).min(), -(dz / z).min(), 1e-3)

        for _ in range(_INTERIOR_STEPS):
            W, gap = z / (s + z / D), s @ z / len(s)
            self._factor(D_equal + spread(W))
            _, ds, dz, reach = newton(0.0)
            reach = min(reach, 1.0)
            centring = ((s + reach * ds) @ (z + reach * dz) / len(s) / gap) ** 3
            d, ds, dz, reach = newton(max(centring * gap, 0.1 * _LEAST_GAP) - reach * ds * dz)
            length = min(0.995 * reach, 1.0)
            s, z, unsolved = s + length * ds, z + length * dz, unsolved * (1 - length)
            if s @ z < _LEAST_GAP * len(s) and unsolved < 1e-8:
                return Step(d, y_equal + D_equal * (self._J @ d) + spread(sign * z * (z > s)))
        return None

    def _factor(self, weights: Vector) -> None:
        self._weights[:], self._factored = weights, b""
        self._varied()
        self._band[:] = self._fixed_band
        self._band.ravel()[self._varied_places] += self._varied.outputs[0]
        if lapack.dpbtrf(self._band.T, lower=1, overwrite_ab=1)[1]:
            raise Indefinite

    def _substitute(self, right: Vector) -> Vector:
        return lapack.dpbtrs(self._band.T, right, lower=1, overwrite_b=1)[0]
