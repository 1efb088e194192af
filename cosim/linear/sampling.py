"""A linear model as a controller sees it: from one sample to the next, with dead time as further states."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from cosim.linear.statespace import StateSpace

MAX_LAG = 1000  # samples of dead time; each is a state


@dataclass(frozen=True)
class Sampled:
    """x⁺ = A x + B u + ramp Δu + c and y = C x + D u, for inputs that go evenly from u to u + Δu during the sample.

    The last entries of x are old inputs: for each (j, lag) in `past`, input j as it was `lag` samples ago. An input
    that acts through a dead time is taken as held.
    """

    A: Matrix
    B: Matrix
    ramp: Matrix
    c: Vector
    C: Matrix
    D: Matrix
    past: tuple[tuple[int, int], ...] = ()


def sample(system: StateSpace, sample_time: float) -> Sampled:
    """The exact discrete form of `system`. A dead time need not be a whole number of samples."""
    n, m = system.B.shape
    lags = _lags(system, sample_time)
    longest = np.ceil(lags.max(axis=0, initial=0)).astype(int)
    past = tuple((j, lag) for j in range(m) for lag in range(1, longest[j] + 1))
    size = n + len(past)
    column = {key: n + i for i, key in enumerate(past)} | {(j, 0): size + j for j in range(m)}
    AB, CD, ramp = np.zeros((size, size + m)), np.zeros((len(system.C), size + m)), np.zeros((size, m))
    prompt = np.column_stack([np.where(lags[:n] == 0, system.B, 0), system.c])
    AB[:n, :n], held, ramped = _one_sample(system, prompt, sample_time)
    AB[:n, size:], ramp[:n], CD[:, :n] = held[:, :m], ramped[:, :m], system.C
    for lag in np.unique(lags[:n][lags[:n] > 0]):
        B = np.where(lags[:n] == lag, system.B, 0)
        whole, newer = (_one_sample(system, B, part * sample_time)[1] for part in (1, 1 - lag % 1))
        for j in np.flatnonzero(B.any(axis=0)).tolist():
            AB[:n, column[j, math.floor(lag)]] += newer[:, j]
            AB[:n, column[j, math.ceil(lag)]] += whole[:, j] - newer[:, j]
    for i, j in np.argwhere(system.D).tolist():
        CD[i, column[j, math.ceil(lags[n + i, j])]] = system.D[i, j]
    for j, lag in past:
        AB[column[j, lag], column[j, lag - 1]] = 1
    if not np.isfinite(AB).all():
        raise InputError(f"the model grows without bound within one sample of {sample_time:g} s. Sample faster.")
    c = np.concatenate([held[:, m], np.zeros(len(past))])
    return Sampled(AB[:, :size], AB[:, size:], ramp, c, CD[:, :size], CD[:, size:], past)


def integrate(A: Matrix, B: Matrix, duration: float) -> tuple[Matrix, Matrix, Matrix]:
    """The state of x' = A x + B u after `duration`: per unit of x, of a held u, and of a u that ramps from 0 to 1."""
    from scipy.linalg import expm, matrix_balance

    n, m = B.shape
    # Pascals beside mass fractions would cost the exponential its accuracy, so it is taken in balanced units.
    scale = matrix_balance(A, permute=False, separate=True)[1][0][:, None] if n else np.ones((0, 1))
    columns = duration * B / scale
    size = np.abs(columns).max(axis=0, initial=0)
    size[size == 0] = 1
    block = np.zeros((n + 2 * m, n + 2 * m))
    block[:n, :n], block[:n, n : n + m] = duration * A / scale * scale.T, columns / size
    block[n : n + m, n + m :] = np.eye(m)
    with np.errstate(over="ignore", invalid="ignore"):
        top = scale * expm(block)[:n]
    return top[:, :n] / scale.T, top[:, n : n + m] * size, top[:, n + m :] * size


def _one_sample(system: StateSpace, B: Matrix, duration: float) -> tuple[Matrix, Matrix, Matrix]:
    return (system.A, B, np.zeros_like(B)) if system.sample_time else integrate(system.A, B, duration)


def _lags(system: StateSpace, sample_time: float) -> Matrix:
    """Each dead time that something passes through, in samples."""
    lags = np.round(system.dead_time / sample_time, 9) * (np.vstack([system.B, system.D]) != 0)
    if system.sample_time and not math.isclose(system.sample_time, sample_time, rel_tol=1e-9):
        raise InputError(f"is {sample_time:g} s, but the model has steps of {system.sample_time:g} s.", "sample_time")
    for j, name in enumerate(system.inputs):
        if system.sample_time and (lags[:, j] % 1).any():
            raise InputError("in a discrete model, it must be a whole number of samples.", f"dead_time.{name}")
        if lags[:, j].max(initial=0) > MAX_LAG:
            raise InputError(f"is longer than {MAX_LAG} samples. Sample more slowly.", f"dead_time.{name}")
    return lags
