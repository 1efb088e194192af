"""Runge-Kutta schemes on an element that runs from 0 to 1."""

import functools
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial

from cosim.arrays import Matrix, Vector

MAX_POINTS = 9


@dataclass(frozen=True)
class Tableau:
    """Butcher's tableau: X_i = x + h Σ_j A_ij f(X_j) at the times c_i h, and x⁺ = x + h Σ_j b_j f(X_j)."""

    A: Matrix
    b: Vector
    c: Vector


RK4 = Tableau(A=np.diag([0.5, 0.5, 1.0], -1), b=np.array([1, 2, 2, 1]) / 6, c=np.array([0, 0.5, 0.5, 1]))


@functools.cache
def collocation(scheme: Literal["radau", "gauss"], points: int) -> Tableau:
    """Radau IIA, of order 2 `points` − 1 and L-stable, or Gauss-Legendre, of order 2 `points`."""
    c = np.array(ca.collocation_points(points, "radau" if scheme == "radau" else "legendre"))
    integrals = [polynomial.integ() for polynomial in lagrange_basis(c)]
    return Tableau(A=np.array([[P(time) for P in integrals] for time in c]), b=np.array([P(1) for P in integrals]), c=c)


def lagrange_basis(times: Vector) -> list[Polynomial]:
    """The polynomials that are 1 at one of `times` and 0 at the others."""
    basis = []
    for i, time in enumerate(times):
        others = np.delete(times, i)
        basis.append(Polynomial.fromroots(others) / np.prod(time - others) if len(others) else Polynomial([1.0]))
    return basis
