"""Name the unknowns that the measurements cannot tell apart."""

import numpy as np
from scipy.linalg import qr

from cosim.arrays import Matrix, Vector
from cosim.linear.tangent import Tangent
from cosim.model import Point
from estimators.tuning import Tuning

_UNSEEN = 1e-10  # a direction that shows less than this, relative to the rows' sizes, does not show
_SHARE = 0.05  # an unknown with less than this share of a direction is not named


def describe_unobservable(tuning: Tuning, point: Point, p: Vector, interval: float) -> list[str]:
    """A sentence for each group of unknowns that is unobservable in the model linearised at `point`.

    Modes that die away within about two intervals are left out, because an error in them is gone as soon.
    """
    linear = Tangent(tuning.model, tuple(tuning.sensors), tuning.parameters).state_space(point, p)
    acting = [linear.inputs.index(name) for name in (*tuning.parameters, *tuning.biased_inputs)]
    offsets = np.eye(len(tuning.sensors))[:, [linear.outputs.index(name) for name in tuning.biased_outputs]]
    A, nx = np.zeros((len(tuning.names),) * 2), len(linear.A)
    A[:nx, : nx + len(acting)] = np.hstack([linear.A, linear.B[:, acting]])
    C = np.hstack([linear.C, linear.D[:, acting], offsets])
    sentences = []
    for group in unobservable_groups(A * tuning.scale / tuning.scale[:, None], C * tuning.scale, 0.5 / interval):
        *others, last = names = [tuning.names[i] for i in group[:8]]
        fault = f"cannot tell {', '.join(others)} and {last} apart" if others else f"say nothing of {last}"
        remedy = "Estimate fewer disturbances, or measure" if set(names) - set(tuning.model.states) else "Measure"
        sentences.append(f"At the start, the measurements {fault}. {remedy} another variable.")
    return sentences


def unobservable_groups(A: Matrix, C: Matrix, fastest: float) -> list[list[int]]:
    """The entries in each direction v with A v = λ v, C v = 0 and Re λ > −`fastest`, the largest entry first.

    This is Hautus's test. Unlike the rank of [C; C A; ...] it needs no powers of A, which stiff models make useless.
    """
    poles = np.linalg.eigvals(A)
    groups: dict[frozenset[int], list[int]] = {}
    # Rounding moves a repeated pole far enough to hide it, so the one at 0 that disturbances have is tried exactly.
    for pole in (0.0, *poles[(poles.real > -fastest) & (poles.imag >= 0) & (np.abs(poles) > 1e-7 * fastest)]):
        sizes = np.concatenate([np.linalg.norm(A, axis=1) + abs(pole), np.linalg.norm(C, axis=1)])
        pencil = np.vstack([A - pole * np.eye(len(A)), C]) / np.where(sizes > 0, sizes, 1.0)[:, None]
        _, singular, directions = np.linalg.svd(pencil, full_matrices=False)
        if not len(hidden := directions[singular < _UNSEEN]):
            continue
        # In echelon form, directions that have nothing to do with each other have no entry in common.
        pivots = qr(hidden, mode="r", pivoting=True)[1][: len(hidden)]
        for weights in np.abs(np.linalg.solve(hidden[:, pivots], hidden)):
            group = [int(i) for i in np.argsort(-weights, kind="stable") if weights[i] > _SHARE * weights.max()]
            groups.setdefault(frozenset(group), group)
    return list(groups.values())
