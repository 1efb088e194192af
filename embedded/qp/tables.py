"""The constants of a QP, laid out as `fl_qp.h` reads them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, suggestion
from embedded.codegen.c_text import c_files, literal, table
from embedded.library import Precision

Method: TypeAlias = Literal["dual-active-set", "mehrotra", "wright", "hildreth"]

_NO_LENGTH = 1e-8  # stands for the length of a row of zeros, so that no violation of one passes for rounding
_SOURCES = {
    "dual-active-set": ("qp/fl_qp_active_set.c", "qp/fl_qp_working_set.h"),
    "mehrotra": ("qp/fl_qp_interior.c", "qp/fl_qp_limits.h"),
    "wright": ("qp/fl_qp_interior.c", "qp/fl_qp_limits.h"),
    "hildreth": ("qp/fl_qp_hildreth.c", "qp/fl_qp_limits.h"),
}


def choice(value: str, options: Any, key: str) -> None:
    """Refuse a `value` that is not one of the `Literal` type `options`."""
    if value not in get_args(options):
        raise InputError(f'unknown {key} "{value}".{suggestion(str(value), get_args(options))}', key)


@dataclass(frozen=True)
class Build:
    """How a QP solver is compiled, and when it stops."""

    method: Method
    precision: Precision
    simd: bool  # for the vector registers of the host; otherwise plain C99 without padding
    tolerance: float
    max_iterations: int | None

    def __post_init__(self) -> None:
        choice(self.method, Method, "method")
        choice(self.precision, Precision, "precision")
        if not (isinstance(self.tolerance, int | float) and 0 <= self.tolerance < math.inf):
            raise InputError(f"expected a number that is not negative, not {self.tolerance!r}.", "tolerance")
        cap = self.max_iterations
        if cap is not None and not (isinstance(cap, int | np.integer) and 1 <= cap < 2**24):
            raise InputError(f"expected a whole number from 1 to {2**24 - 1}, not {cap!r}.", "max_iterations")

    def files(self) -> dict[str, str]:
        return c_files("fl_types.h", "fl_vector.h", "qp/fl_qp.h", *_SOURCES[self.method])

    def macros(self) -> dict[str, int | str]:
        return {"SIMD": self.simd, "QP_METHOD": "FL_QP_" + self.method.upper().replace("-", "_")}

    def iteration_cap(self, size: int, rows: int) -> int:
        """For a QP with `size` unknowns."""
        by_method = {"dual-active-set": 50 + 20 * size + 4 * rows, "hildreth": 100_000}
        return int(self.max_iterations or by_method.get(self.method, 100))

    def padded(self, count: int) -> int:
        pad = self._pad()
        return -(-count // pad) * pad

    def pad(self, array: NDArray[Any]) -> NDArray[Any]:
        """`array` with its last axis filled up with zeros."""
        length = array.shape[-1]
        longer = np.zeros((*array.shape[:-1], self.padded(length)), array.dtype)
        longer[..., :length] = array
        return longer

    def panels(self, matrix: Matrix) -> Vector:
        """`matrix` in the order that `fl_panel` expects."""
        columns = self.pad(matrix.T)
        return columns.reshape(len(columns), -1, self._pad()).transpose(1, 0, 2).ravel()

    def _pad(self) -> int:
        return 1 if not self.simd else 16 if self.precision == "single" else 8


class Rows:
    """The rows of a QP in the form of `fl_qp.h`.

    `price` is what a unit of violation of each row costs, and is infinite for a hard row. A row with `slack` ≥ 0 may
    be broken by `give` times that slack, at a cost of half the slack's square.
    """

    def __init__(
        self,
        build: Build,
        matrix: Matrix,
        *,
        price: Vector | None = None,
        slack: NDArray[np.int_] | None = None,
        give: Vector | None = None,
    ) -> None:
        self.build = build
        self.rows, self.variables = matrix.shape
        self.slacks = 0 if slack is None else int(slack.max()) + 1
        self.max_iterations = build.iteration_cap(self.variables + self.slacks, self.rows)
        lengths = np.linalg.norm(matrix, axis=1) if give is None else np.hypot(np.linalg.norm(matrix, axis=1), give)
        self.scale = 1 / np.where(lengths > 0, lengths, _NO_LENGTH)
        normals = matrix * self.scale[:, None]
        self.arrays = {"scale": build.pad(self.scale), "normals": build.pad(normals).ravel()}
        if build.simd:
            self.arrays["panels"] = build.panels(normals)
        if price is not None:
            self.arrays["price"] = price / self.scale
        if self.slacks and slack is not None and give is not None:
            self.arrays["give"] = build.pad(give * self.scale)
        if self.slacks > 1 and slack is not None:
            self.arrays["slack"] = build.pad(self.variables + np.maximum(slack, 0))

    def macros(self) -> dict[str, int | str]:
        """The entries of `fl_config.h` that specialise the solver to these rows."""
        sizes = {"QP_VARIABLES": self.variables, "QP_SLACKS": self.slacks, "QP_ROWS": self.rows}
        return self.build.macros() | sizes | {"QP_PRICED": "price" in self.arrays}

    def tables(self) -> str:
        """The definitions of the arrays that `initializer` refers to."""
        precision = self.build.precision
        return "\n".join(table(f"qp_{x}", array, precision, aligned=True) for x, array in self.arrays.items())

    def initializer(self) -> str:
        """Braces that initialise an `fl_qp`."""
        members = {
            "variables": self.variables,
            "rows": self.rows,
            "max_iterations": self.max_iterations,
            "tolerance": literal(self.build.tolerance, self.build.precision),
            "panels": "qp_normals",
        }
        members |= {name: f"qp_{name}" for name in self.arrays}
        return "{\n" + "".join(f"    .{name} = {value},\n" for name, value in members.items()) + "}"
