"""The sequences of QPs that the benchmark solves, each as min ½ x'Hx + f'x subject to lower ≤ A x ≤ upper."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.arrays import Matrix
from embedded.deploy import deploy
from fmuloop import load_scenario
from nmpc.linear import LinearMPC

FAR = 1e30  # an infinite bound, as DAQP and OSQP want it


@dataclass(frozen=True)
class Sequence:
    """QPs that share H and A, one to a row of f, lower and upper."""

    H: Matrix
    A: Matrix
    f: Matrix
    lower: Matrix
    upper: Matrix


def closed_loop(scenario: str) -> Sequence:
    """The QP in the moves at each sample of a bundled scenario, with a variable for the slack of a "peak" limit."""
    loaded = load_scenario(scenario, {"controller.target": "python"})
    controller, samples = loaded.controller, []
    assert isinstance(controller, LinearMPC)
    deployed = loaded.controller = deploy(controller)
    law, step = controller.law, deployed.step

    def recording_step(time: float, values: dict[str, float]) -> object:
        decision = step(time, values)
        theta = deployed.target.details()[-law.gradient.shape[1] :]
        samples.append(
            [law.gradient @ theta, *(bound - law.free @ theta for bound in law.bounds(controller.problem, time))]
        )
        return decision

    deployed.step = recording_step
    loaded.run()
    root = np.linalg.inv(controller.design.moves)
    f, lower, upper = (np.array(part) for part in zip(*samples, strict=True))
    sequence = Sequence(root.T @ root, law.rows @ root, f @ root, lower.clip(-FAR), upper.clip(max=FAR))
    for limit, span in law.spans():
        if limit.norm:
            assert limit.norm == "peak"
            sequence = _with_slack(sequence, span, limit.price)
    return _simple_bounds_first(sequence)


def _simple_bounds_first(qp: Sequence) -> Sequence:
    """DAQP is quicker with rows of the identity, if they come first."""
    first = []
    for unit in np.eye(len(qp.H)):
        if not len(matches := np.flatnonzero(np.abs(qp.A - unit).max(axis=1) < 1e-12)):
            break
        first.append(matches[0])
    order = [*first, *(row for row in range(len(qp.A)) if row not in first)]
    return Sequence(qp.H, qp.A[order], qp.f, qp.lower[:, order], qp.upper[:, order])


def _with_slack(qp: Sequence, span: slice, price: float) -> Sequence:
    """The rows in `span` keep their upper bounds, and copies of them at the end take their lower ones."""
    column = np.zeros((len(qp.A), 1))
    column[span] = 1
    H = np.pad(qp.H, (0, 1))
    H[-1, -1] = 2 * price
    A = np.block([[qp.A, -column], [qp.A[span], column[span]]])
    lower, upper = np.hstack([qp.lower, qp.lower[:, span]]), np.hstack([qp.upper, np.full_like(qp.upper[:, span], FAR)])
    lower[:, span] = -FAR
    return Sequence(H, A, np.pad(qp.f, ((0, 0), (0, 1))), lower, upper)


def random_suite(count: int = 500, horizon: int = 10, moves: int = 8) -> Iterator[Sequence]:
    """Suite A of Currie 2014: the first QP of MPC on a random stable plant with 5 states, 2 inputs and 2 outputs.

    The set-point is 1, and |Δu| ≤ 0.1, |u| ≤ 1 and 0 ≤ y ≤ 1.01. Its 104 limits are 52 rows with two bounds.
    """
    rng = np.random.default_rng(0)
    for _ in range(count):
        A, B, C = (rng.normal(size=shape) for shape in ((5, 5), (5, 2), (2, 5)))
        A *= rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(A)).max()
        steps = np.cumsum([C @ np.linalg.matrix_power(A, k) @ B for k in range(horizon)], axis=0)
        outputs = np.block([[steps[i - j] * (i >= j) for j in range(moves)] for i in range(horizon)])
        rows = np.vstack([np.eye(2 * moves), np.kron(np.tri(moves), np.eye(2)), outputs])
        lower, upper = (
            np.repeat(x, [2 * moves, 2 * moves, 2 * horizon])[None] for x in ([-0.1, -1, 0], [0.1, 1, 1.01])
        )
        yield Sequence(outputs.T @ outputs + np.eye(2 * moves), rows, -outputs.sum(axis=0)[None], lower, upper)


def from_file(path: Path) -> Sequence:
    """An .npz file with P, G, q and h, for min ½ x'Px + q'x subject to G x ≤ h."""
    data = np.load(path)
    return Sequence(data["P"], data["G"], data["q"], np.full_like(data["h"], -FAR), data["h"])
