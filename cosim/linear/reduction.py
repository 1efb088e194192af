"""Balanced truncation that keeps integrators and unstable modes."""

import numpy as np

from cosim.arrays import Matrix
from cosim.errors import InputError

# Rounding splits a double integrator's poles by about this much, relative to the size of A.
_MARGIN = 1e-7


class Truncation:
    """The modes of (A, B, C): first those that do not decay, then the others by falling Hankel singular value.

    B and C must be scaled so that one unit of each input, and of each output, matters about equally.
    """

    def __init__(self, A: Matrix, B: Matrix, C: Matrix, *, discrete: bool) -> None:
        from scipy import linalg

        A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
        margin = _MARGIN * (1 if discrete else np.abs(A).max(initial=0) / 1000)
        T, Z, k = linalg.schur(A, sort=lambda x, y: np.hypot(x, y) >= 1 - margin if discrete else x >= -margin)
        # With T₁₁ X − X T₂₂ = −T₁₂, the lasting modes and the decaying ones are two systems in parallel.
        X = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:]) if 0 < k < len(A) else np.zeros((k, len(A) - k))
        project = np.vstack([Z[:, :k].T - X @ Z[:, k:].T, Z[:, k:].T]) / scale
        expand = scale[:, None] * np.hstack([Z[:, :k], Z[:, :k] @ X + Z[:, k:]])
        reach = _gramian_root(T[k:, k:], project[k:] @ B, discrete)
        sight = _gramian_root(T[k:, k:].T, (C @ expand[:, k:]).T, discrete)
        U, hankel, Vt = np.linalg.svd(sight.T @ reach)
        real = hankel > 1e-12 * hankel.max(initial=0)  # the rest cannot be moved or cannot be seen
        self.lasting, self.hankel, root = k, hankel[real], np.sqrt(hankel[real])
        self._project = np.vstack([project[:k], (sight @ U[:, real] / root).T @ project[k:]])
        self._expand = np.hstack([expand[:, :k], expand[:, k:] @ (reach @ Vt[real].T / root)])

    def error_bound(self, order: int) -> float:
        """On the gain of the difference from the full model, at any frequency: twice the sum of what is left out."""
        return 2 * float(self.hankel[order - self.lasting :].sum())

    def order_for(self, error: float) -> int:
        """The least order whose `error_bound` is within `error`."""
        return self.lasting + int(np.count_nonzero(2 * np.cumsum(self.hankel[::-1]) > error))

    def maps(self, order: int) -> tuple[Matrix, Matrix]:
        """From the full state to the first `order` modes, and back. Modes with no effect are always left out."""
        if isinstance(order, bool) or not isinstance(order, int | np.integer) or order < self.lasting:
            raise InputError(
                f"expected a whole number of at least {self.lasting}, which is how many integrators and unstable "
                f"modes the model has, not {order!r}.",
                "order",
            )
        return self._project[:order], self._expand[:, :order]


def _gramian_root(A: Matrix, B: Matrix, discrete: bool) -> Matrix:
    """L such that L L' is the controllability Gramian of the stable pair (A, B)."""
    from scipy import linalg

    if not len(A):
        return A
    P = linalg.solve_discrete_lyapunov(A, B @ B.T) if discrete else linalg.solve_continuous_lyapunov(A, -B @ B.T)
    values, vectors = np.linalg.eigh((P + P.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))
