"""How well the data of a least-squares fit determine its unknowns."""

from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector

# The slopes are differences of simulations, and anything below these fractions is their error.
_NO_EFFECT = 1e-7
_DEPENDENT = 3e-5
_SHARE = 0.01


@dataclass(frozen=True)
class Uncertainty:
    std: Vector  # infinite for an unknown that is `inert` or `entangled`
    correlation: Matrix
    inert: list[int]  # unknowns that have no effect on the data
    entangled: list[int]  # unknowns whose effect others can undo


def analyse(J: Matrix, sizes: Vector, level: float) -> Uncertainty:
    """The covariance (Jᵀ J)⁻¹ for the slopes J of residuals with unit variance, as far as it exists.

    `sizes` are typical of the unknowns, and `level` is the norm of the data in the residuals' units.
    """
    lengths = np.linalg.norm(J, axis=0)
    acting = lengths * sizes > _NO_EFFECT * level
    lengths = np.where(acting, lengths, 1.0)
    _, singular, directions = np.linalg.svd(J * acting / lengths, full_matrices=False)
    seen = singular > _DEPENDENT
    hidden = np.linalg.norm(directions[~seen], axis=0) > _SHARE
    root = directions[seen].T / singular[seen]
    spread = np.where(hidden, np.nan, np.linalg.norm(root, axis=1))
    correlation = root @ root.T / np.outer(spread, spread)
    inert, entangled = (np.flatnonzero(mask).tolist() for mask in (~acting, hidden & acting))
    return Uncertainty(np.where(hidden, np.inf, spread / lengths), correlation, inert, entangled)
