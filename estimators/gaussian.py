"""Gaussian beliefs in square-root form, and the Kalman filter's two updates of them.

A belief is ξ = mean + S ε with ε standard normal. The covariance S Sᵀ cannot lose definiteness, and the orthogonal
transformations that update S treat each row at its own scale, so states may differ in size by many orders.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeqrf, dtrtrs

from cosim.arrays import Matrix, Vector


@dataclass(frozen=True)
class Gaussian:
    mean: Vector
    S: Matrix

    @property
    def std(self) -> Vector:
        return np.sqrt(np.einsum("ij,ij->i", self.S, self.S))


@dataclass(frozen=True)
class Image:
    """A function of a belief, as mean + L ε + E η. The ε is the belief's; E η is what a straight line leaves out."""

    mean: Vector
    L: Matrix
    E: Matrix

    @classmethod
    def linear(cls, value: Vector, slope: Matrix, belief: Gaussian) -> "Image":
        return cls(value, slope @ belief.S, np.empty((len(value), 0)))

    def rows(self, chosen: NDArray[np.bool_]) -> "Image":
        return Image(self.mean[chosen], self.L[chosen], self.E[chosen])

    @property
    def variance(self) -> Vector:
        return np.einsum("ij,ij->i", self.L, self.L) + np.einsum("ij,ij->i", self.E, self.E)


def triangular(M: Matrix) -> Matrix:
    """The lower triangular S with S Sᵀ = M Mᵀ. M has at least as many columns as rows."""
    # NumPy's own QR spends longer on checks and masks than on matrices of this size.
    size = len(M)
    return dgeqrf(M.T)[0][:size].T * _lower(size)


@functools.cache
def _lower(size: int) -> Matrix:
    return np.tri(size)


def predicted(image: Image, noise: Vector) -> Gaussian:
    """P⁻ = L Lᵀ + E Eᵀ + Q, where `noise` is the square root of the diagonal Q."""
    return Gaussian(image.mean, triangular(np.concatenate([image.L, image.E, np.diag(noise)], axis=1)))


def corrected(prior: Gaussian, image: Image, readings: Vector, noise: Vector) -> Gaussian:
    """Fold in `readings` of `image`, whose errors have the standard deviations `noise`.

    Making  [√R E L]  triangular gives  [W 0 ]  with W Wᵀ the innovation's covariance and the gain K = G W⁻¹.
            [0  0 S]                    [G S⁺]
    """
    m, n = len(readings), len(prior.mean)
    if not m:
        return prior
    array = np.zeros((m + n, m + image.E.shape[1] + n))
    array[:m, :m], array[:m, m:-n], array[:m, -n:], array[m:, -n:] = np.diag(noise), image.E, image.L, prior.S
    T = triangular(array)
    return Gaussian(prior.mean + T[m:, :m] @ dtrtrs(T[:m, :m], readings - image.mean, lower=1)[0], T[m:, m:])


def likeliest_within(mean: Vector, S: Matrix, lower: Vector, upper: Vector) -> Vector:
    """The shortest ε with lower ≤ mean + S ε ≤ upper. A bound that S cannot move is left out.

    This is Lawson and Hanson's least-distance problem, whose dual is non-negative least squares.
    """
    from scipy.optimize import nnls

    G, h = np.vstack([S, -S]), np.concatenate([lower - mean, mean - upper])
    lengths = np.linalg.norm(G, axis=1)
    kept = np.isfinite(h) & (lengths > 1e-12 * np.abs(h))
    distances = h[kept] / lengths[kept]
    if not (size := distances.max(initial=0.0)):
        return np.zeros(S.shape[1])
    dual, target = np.vstack([G[kept].T / lengths[kept], distances / size]), np.eye(S.shape[1] + 1)[-1]
    residual = dual @ nnls(dual, target, maxiter=50 * len(distances))[0] - target
    return -size * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else np.zeros(S.shape[1])
