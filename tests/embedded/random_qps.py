"""Seeded families of hard QPs that share H and A, and an independent judge of their solutions."""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

KINDS = ("plain", "saturated", "degenerate", "equalities", "infeasible", "drifting")


class Case(NamedTuple):
    kind: str
    f: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray | None  # the solution, or None if there is none


class Family(NamedTuple):
    H: np.ndarray
    A: np.ndarray
    cases: list[Case]
    unit: np.ndarray  # the size of each variable


def random_family(seed, cases=10, condition=1e4, sizes=None):
    """Rows may be repeated, opposed, summed or zero. In half of the families, everything is badly scaled."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 3, 5, 8, 9, 16, 17, 24]))
    m = int(rng.choice([2, n + 1, 2 * n + 1, 5 * n]))
    n, m = sizes or (n, m)
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    H = rotation * condition ** (rng.random() * rng.random(n)) @ rotation.T
    H = (H + H.T) / 2
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.5, 1]))
    if rng.random() < 0.3:
        A[: min(m, n)] = np.eye(n)[: min(m, n)]
    for row in range(1, m):
        if rng.random() < 0.2:
            A[row] = rng.choice([1, 1, -1, 2, 0]) * A[rng.integers(row)] + (rng.random() < 0.3) * A[rng.integers(row)]
    found = [_case(rng, KINDS[rng.integers(len(KINDS))], H, A) for _ in range(cases)]
    spread = rng.choice([0, 4])
    unit, rows, cost = (10 ** rng.uniform(-spread, spread, size) for size in (n, m, 1))
    scaled = [
        Case(kind, cost * f / unit, rows * lower, rows * upper, None if x is None else unit * x)
        for kind, f, lower, upper, x in found
    ]
    return Family(cost * H / unit / unit[:, None], rows[:, None] * A / unit, scaled, unit)


def _case(rng, kind, H, A):
    """The optimality conditions are met by construction, except in a "drifting" case, which another solver solves."""
    m, n = A.shape
    x = rng.normal(size=n)
    values = A @ x
    lower, upper = (values + sign * np.where(rng.random(m) < 0.2, np.inf, rng.uniform(0.05, 2, m)) for sign in (-1, 1))
    if kind == "drifting":
        f = -H @ (x + 3 * rng.normal(size=n))
        return Case(kind, f, lower, upper, _independent_solution(H, A, f, lower, upper))
    active = {"saturated": n, "degenerate": rng.integers(n, 2 * n + 2)}.get(kind, rng.integers(n + 1))
    y = np.zeros(m)
    for row in rng.permutation(m)[:active]:
        sign = rng.choice([-1, 1])
        (upper if sign > 0 else lower)[row] = values[row]
        y[row] = sign * rng.uniform(0.1, 3) * np.abs(H).max() * (kind != "degenerate" or rng.random() < 0.5)
        if kind == "equalities" and rng.random() < 0.7:
            lower[row] = upper[row] = values[row]
    f = -H @ x - A.T @ y
    if kind != "infeasible":
        return Case(kind, f, lower, upper, x)
    # Weights w with A'w = 0 add the rows up to a contradiction, once each bound is on the wrong side of x.
    chosen = rng.permutation(m)[: n + 1]
    w = np.linalg.svd(A[chosen].T)[2][-1]
    if np.abs(A[chosen].T @ w).max() > 1e-12:
        return Case("plain", f, lower, upper, x)
    lower[chosen] = np.where(w > 0, -np.inf, values[chosen] + rng.uniform(0.05, 1))
    upper[chosen] = np.where(w > 0, values[chosen] - rng.uniform(0.05, 1), np.inf)
    return Case(kind, f, lower, upper, None)


@functools.cache
def _daqp(m, n):
    shapes = {"h": ca.Sparsity.dense(n, n), "a": ca.Sparsity.dense(m, n)}
    return ca.conic("reference", "daqp", shapes, {"daqp": {"primal_tol": 1e-10}})


def _independent_solution(H, A, f, lower, upper):
    return np.array(_daqp(*A.shape)(h=H, g=f, a=A, lba=lower, uba=upper)["x"]).ravel()


def errors(family, case, solution):
    """How far `solution` is from the known one, and from the KKT conditions, each relative to the terms involved."""
    H, A, unit, x, y = family.H, family.A, family.unit, solution.x, solution.multipliers
    size = unit * max(1, np.abs(x / unit).max())
    reach = np.maximum(np.abs(A) @ size, 1e-300)
    values = A @ x
    forces = np.abs(H) @ size + np.abs(case.f) + np.abs(A.T) @ np.abs(y)
    pull = (np.abs(A) * np.abs(y)[:, None] * unit).max(axis=1) / (forces * unit).max()
    slack = np.where(y > 0, case.upper - values, np.where(y < 0, values - case.lower, 0))
    return {
        "distance": np.abs((x - case.x) / size).max(),
        "feasibility": (np.maximum(case.lower - values, values - case.upper).clip(0) / reach).max(),
        "stationarity": np.abs((H @ x + case.f + A.T @ y) * unit).max() / (forces * unit).max(),
        "complementarity": np.minimum(pull, np.abs(slack) / np.maximum(reach, np.abs(slack))).max(),
    }
