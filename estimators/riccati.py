"""The steady-state Kalman gain, and the modes that no measurement reveals."""

import numpy as np

from cosim.arrays import Matrix, Vector

_DOUBLINGS = 60


def gain(P: Matrix, C: Matrix, R: Vector) -> Matrix:
    """K = P C' (C P C' + R)⁻¹, for readings with the variances R."""
    S = C @ P @ C.T + np.diag(R)
    spread = np.sqrt(np.diag(S))
    return np.linalg.solve(S / np.outer(spread, spread), C @ P / spread[:, None]).T / spread


def steady_covariance(A: Matrix, C: Matrix, Q: Vector, R: Vector) -> Matrix:
    """The P before a reading that solves P = A (I − K C) P A' + Q, for diagonal Q and R.

    The doubling algorithm takes the recursion over 2ᵏ samples in k steps. Unlike a Schur method it does not fail when
    little noise leaves the filter's poles almost on the unit circle.
    """
    F, G, P = A, C.T / R @ C, np.diag(Q)
    for _ in range(_DOUBLINGS):
        WF, WP = np.hsplit(np.linalg.solve(np.eye(len(A)) + P @ G, np.hstack([F, P])), 2)
        growth = F @ WP @ F.T
        F, G, P = F @ WF, G + F.T @ G @ WF, P + growth
        G, P = (G + G.T) / 2, (P + P.T) / 2
        if np.all(np.abs(np.diag(growth)) <= 1e-14 * np.diag(P)):
            break
    return P


def hidden_states(A: Matrix, C: Matrix, *, discrete: bool) -> list[int]:
    """The states in modes of A that neither decay nor show in C x, the most involved first (Hautus's test)."""
    identity, share, poles = np.eye(len(A)), np.zeros(len(A)), np.linalg.eigvals(A)
    lasting = np.abs(poles) > 1 - 1e-12 if discrete else poles.real >= -1e-13 * np.abs(A).max(initial=0)
    lengths = np.linalg.norm(np.vstack([A, C]), axis=1)
    for pole in set(poles[lasting & (poles.imag >= 0)]):
        sizes = lengths + abs(pole) * (np.arange(len(lengths)) < len(A))
        pencil = np.vstack([A - pole * identity, C]) / np.where(sizes > 0, sizes, 1)[:, None]
        _, singular, directions = np.linalg.svd(pencil)
        share = np.maximum(share, np.linalg.norm(directions[singular < 1e-11], axis=0))
    return [int(i) for i in np.argsort(-share, kind="stable") if share[i] > 1e-3 * share.max()]
