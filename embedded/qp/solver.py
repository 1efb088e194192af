"""The QP solvers of the generated controllers, for any problem of the user's."""

import ctypes
import functools
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.arrays import Vector
from cosim.errors import InputError
from cosim.protocols import Status
from embedded.codegen.c_text import REAL_TYPES, config_header, write_files
from embedded.library import STATUSES, Precision
from embedded.qp.dense import DenseQP
from embedded.qp.tables import Build, Method
from embedded.targets.choice import Connection, open_target
from embedded.targets.cortex import board_files
from embedded.targets.host import HOST_FLAGS, address, aligned_zeros, load

_WORK_SIZES = """#include "fl_dense_qp.h"
int fl_reals(int n, int m) { return FL_DENSE_QP_REALS(n, m); }
int fl_integers(int n, int m) { (void)n; (void)m; return FL_QP_INTEGERS(n, m); }
"""


class QPSolution(NamedTuple):
    """`multipliers` y satisfy H x + f + Aᵀy = 0: they are positive at an upper bound and negative at a lower one.

    Unless `status` is "solved", `x` is the last iterate.
    """

    x: Vector
    multipliers: Vector
    iterations: int
    status: Status


class QPSolver:
    """Minimises ½ xᵀH x + fᵀx subject to lower ≤ A x ≤ upper, for one H and A and any number of f and bounds.

    H must be positive definite. Bounds may be infinite or equal. Each solve starts from the one before. A row may be
    broken by `tolerance`, in its own units, or else by rounding error. On a `target` other than the host, each solve
    runs on that board.
    """

    def __init__(
        self,
        H: ArrayLike,
        A: ArrayLike | None = None,
        *,
        method: Method = "dual-active-set",
        precision: Precision = "double",
        tolerance: float = 0.0,
        max_iterations: int | None = None,
        target: str = "host",
        baud: int = Connection.baud,
    ) -> None:
        build = Build(method, precision, target == "host", tolerance, max_iterations)
        qp = DenseQP(H, A, build)
        self._portable = functools.partial(DenseQP, qp.hessian, qp.matrix, replace(build, simd=False))
        n, m, real = build.padded(qp.variables), build.padded(qp.rows.rows), REAL_TYPES[precision]
        data, answer = aligned_zeros(n + 2 * m, real), aligned_zeros(n + m + 1, real)
        self._f, self._x = data[: qp.variables], answer[: qp.variables]
        self._lower, self._upper = data[n:][: qp.constraints], data[n + m :][: qp.constraints]
        self._multipliers, self._answer = answer[n:][: qp.constraints], answer
        self._runner = _InProcess(qp, data, answer) if target == "host" else _OnBoard(qp, data, answer, target, baud)

    def solve(self, f: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> QPSolution:
        """Solve for these data. A bound that is left out is infinite, and a single number bounds every row."""
        _fill(self._f, f, "f")
        _fill(self._lower, -np.inf if lower is None else lower, "lower")
        _fill(self._upper, np.inf if upper is None else upper, "upper")
        status = STATUSES[self._runner.solve()]
        if status is Status.BAD_MEASUREMENT:
            faults = {"f": ~np.isfinite(self._f), "lower": np.isnan(self._lower), "upper": np.isnan(self._upper)}
            key = next(key for key, wrong in faults.items() if wrong.any())
            raise InputError(f"entry {faults[key].argmax()} is not a {'finite ' * (key == 'f')}number.", key)
        return QPSolution(self._x.astype(float), self._multipliers.astype(float), int(self._answer[-1]), status)

    def reset(self) -> None:
        """Start the next solve cold."""
        self._runner.reset()

    def write_firmware(self, folder: str | os.PathLike[str]) -> None:
        """Write the C files that a board must run to be the `target` "serial:PORT" of a solver with these arguments."""
        program = self._portable().program()
        write_files(Path(folder), {**program.files, **board_files(program)})

    def summary(self) -> dict[str, Any]:
        """What is known of the target: on a board, the time that the solves took there."""
        return self._runner.summary()

    def close(self) -> None:
        """Release the port or the emulator of a board."""
        self._runner.close()

    def __enter__(self) -> "QPSolver":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _fill(place: NDArray[Any], values: Any, key: str) -> None:
    try:
        if getattr(values, "shape", None) == place.shape:
            place[:] = values
            return
        # A list of one entry must not be spread over all rows as a bare number is.
        if hasattr(values, "__len__") and np.size(values) != len(place):
            raise InputError(f"expected {len(place)} entries, but there are {np.size(values)}.", key)
        place[:] = np.ravel(values) if np.ndim(values) > 1 else values
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, InputError) else InputError("expected real numbers.", key) from None


class _InProcess:
    """The solver with its sizes as variables, so that one compiled library serves every problem."""

    def __init__(self, qp: DenseQP, data: NDArray[Any], answer: NDArray[Any]) -> None:
        build, rows = qp.build, qp.rows
        code = _library(build.method, build.precision)
        self._problem = qp.in_memory()
        self._reals = aligned_zeros(code.fl_reals(rows.variables, rows.rows), data.dtype)
        self._integers = aligned_zeros(code.fl_integers(rows.variables, rows.rows), np.intc)
        arrays = map(address, (data, answer, self._reals, self._integers))
        self.solve = functools.partial(code.fl_dense_qp_solve, ctypes.byref(self._problem), *arrays)

    def reset(self) -> None:
        self._integers[:] = 0

    def summary(self) -> dict[str, Any]:
        return {"name": "host"}

    def close(self) -> None:
        """There is nothing to release."""


class _OnBoard:
    def __init__(self, qp: DenseQP, data: NDArray[Any], answer: NDArray[Any], name: str, baud: int) -> None:
        self._data, self._answer = data, answer
        self._target = open_target(name, qp.program(), Connection(baud))
        self.reset, self.summary, self.close = self._target.reset, self._target.summary, self._target.close
        self.reset()

    def solve(self) -> int:
        code, self._answer[:] = self._target.step(self._data.tolist())
        return code


@functools.cache
def _library(method: Method, precision: Precision) -> ctypes.CDLL:
    build = Build(method, precision, True, 0.0, None)
    config = config_header(precision, build.macros() | {"QP_PRICED": 0, "QP_SLACKS": 0})
    # The loops that matter are vectors already, and vectorising the rest for unknown lengths doubles the compile time.
    return load(
        "qp", DenseQP.files(build) | config | {"fl_work_sizes.c": _WORK_SIZES}, [*HOST_FLAGS, "-fno-tree-vectorize"]
    )
