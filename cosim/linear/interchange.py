"""Linear models to and from python-control, and as files for NumPy and MATLAB."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Matrix
from cosim.errors import InputError
from cosim.linear.model import LinearModel
from cosim.linear.statespace import StateSpace


def from_control(system: Any, *, dead_time: ArrayLike = 0.0) -> LinearModel:
    """The model of a python-control state-space system or transfer function, with the names of its signals.

    `dead_time` is in seconds: one number, one for each input, or for a transfer function an outputs × inputs matrix.
    """
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(f"expected a python-control StateSpace or TransferFunction, not {type(system).__name__}.")
    if system.dt is True:
        raise InputError("the system is discrete but has no sample time. Give it one as its dt.")
    delays = _delays(dead_time, system.noutputs, system.ninputs)
    paired = np.ptp(delays, axis=0).any()
    if isinstance(system, control.StateSpace):
        if paired:
            raise InputError("a state-space system takes one for each input, and not a matrix.", "dead_time")
        A, B, C, D, states = system.A, system.B, system.C, system.D, system.state_labels
        state_delays = np.tile(delays[0], (len(A), 1))
    else:
        (A, B, C, D, state_delays), states = _realize(system, delays), None
        if not paired:
            basis = _reachable(A, B)
            A, B, C, state_delays = basis.T @ A @ basis, basis.T @ B, C @ basis, state_delays[: basis.shape[1]]
    name = "LinearModel" if system.name.startswith("sys[") else system.name
    inputs, outputs, period = system.input_labels, system.output_labels, system.dt or None
    model = LinearModel(A, B, C, D, states=states, inputs=inputs, outputs=outputs, sample_time=period)
    return LinearModel.of(replace(model.system, dead_time=np.vstack([state_delays, delays])), name, {})


def to_control(system: StateSpace, name: str) -> Any:
    import control

    if system.dead_time.any():
        raise InputError(f"{name} has dead time, which python-control cannot hold.")

    def labels(names: Sequence[str]) -> list[str]:
        # To python-control, a dot parts the name of a system from that of its signal.
        return [name.replace(".", "_") for name in names]

    signals = {"states": labels(system.states), "inputs": labels(system.inputs), "outputs": labels(system.outputs)}
    return control.ss(
        system.A, system.B, system.C, system.D, system.sample_time or 0, name=labels([name])[0], **signals
    )


def save(system: StateSpace, path: Path) -> None:
    groups = {"states": system.states, "inputs": system.inputs, "outputs": system.outputs}
    content: dict[str, Any] = {"A": system.A, "B": system.B, "C": system.C, "D": system.D, "dx0": system.c}
    content |= {key: system.origin_of(names) for key, names in zip(("x0", "u0", "y0"), groups.values(), strict=True)}
    if system.sample_time:
        content["sample_time"] = system.sample_time
    if system.dead_time.any():
        content["dead_time"] = system.dead_time
    buffer = io.BytesIO()
    if path.suffix.lower() == ".npz":
        content |= {key: np.array(names, dtype=str) for key, names in groups.items()}
        np.savez(buffer, **content)
    elif path.suffix.lower() == ".mat":
        from scipy.io import savemat

        cells = {key: np.array(names, dtype=object) for key, names in groups.items()}
        savemat(buffer, content | cells, oned_as="column")
    else:
        raise InputError("a linear model is saved as .npz or .mat. Give the file one of these endings.", file=str(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(buffer.getvalue())
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(path)) from None


def _delays(dead_time: ArrayLike, outputs: int, inputs: int) -> Matrix:
    try:
        delays = np.broadcast_to(np.asarray(dead_time, dtype=float), (outputs, inputs))
    except (TypeError, ValueError):
        raise InputError(
            f"expected a number, {inputs} numbers or a {outputs} × {inputs} matrix.", "dead_time"
        ) from None
    if not np.all(np.isfinite(delays) & (delays >= 0)):
        raise InputError("must be finite and not negative.", "dead_time")
    return delays


def _realize(system: Any, delays: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
    """A, B, C, D and the dead times of B. Each output has states of its own, and they are observable from it."""
    from scipy.linalg import block_diag, matrix_balance

    blocks, D = [], np.zeros(delays.shape)
    for i in range(system.noutputs):
        entries = [_companion(system, i, j) for j in range(system.ninputs)]
        A, B, C, D[i] = (
            block_diag(*(entry[0] for entry in entries)),
            block_diag(*(entry[1] for entry in entries)),
            np.hstack([entry[2] for entry in entries]),
            [entry[3] for entry in entries],
        )
        A, (scale, _) = matrix_balance(A, permute=False, separate=True)
        B, C = B / scale[:, None], C * scale
        basis, size = _reachable(A.T, C.T), np.linalg.norm(C) or 1.0
        blocks.append((basis.T @ A @ basis, basis.T @ B * size, C @ basis / size))
    As, Bs, Cs = zip(*blocks, strict=True)
    return block_diag(*As), np.vstack(Bs), block_diag(*Cs), D, np.repeat(delays, [len(A) for A in As], axis=0)


def _companion(system: Any, i: int, j: int) -> tuple[Matrix, Matrix, Matrix, float]:
    """One entry of a transfer function, in observable canonical form."""
    numerator, denominator = (np.asarray(part[i][j], dtype=float) for part in (system.num, system.den))
    n = len(denominator) - 1
    if len(numerator) > n + 1:
        path = f"from {system.input_labels[j]} to {system.output_labels[i]}"
        raise InputError(f"the transfer function {path} has more zeros than poles. Add a fast lag to it.")
    a, b = denominator[1:] / denominator[0], np.pad(numerator, (n + 1 - len(numerator), 0)) / denominator[0]
    return np.eye(n, k=1) - np.outer(a, np.eye(1, n)), (b[1:] - b[0] * a)[:, None], np.eye(1, n), b[0]


def _reachable(A: Matrix, B: Matrix) -> Matrix:
    """An orthonormal basis of the states that the inputs can reach; the identity if they reach all."""
    lengths = np.linalg.norm(B, axis=0)
    basis, new, size = np.zeros((len(A), 0)), B[:, lengths > 0] / lengths[lengths > 0], 1.0
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):  # once more, to take out what rounding left
            new = new - basis @ (basis.T @ new)
        U, singular, _ = np.linalg.svd(new, full_matrices=False)
        found = U[:, singular > 1e-11 * size]
        basis, new, size = np.hstack([basis, found]), A @ found, float(np.linalg.norm(A))
    return basis if basis.shape[1] < len(A) else np.eye(len(A))
