"""Check and factorise a user's QP, and write it as a program for a target."""

import ctypes
import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Matrix
from cosim.errors import InputError
from embedded.codegen.c_text import REAL_TYPES, c_files, config_header, table
from embedded.library import Precision
from embedded.qp.tables import Build, Rows
from embedded.targets.host import address, aligned_zeros
from embedded.targets.target import Program

# Rounding f alone can move the solution by the unit roundoff times the condition number.
_WORST_CONDITION = {"double": 1e15, "single": 1e7}


class DenseQP:
    """The constants of `fl_dense_qp.h`."""

    def __init__(self, H: ArrayLike, A: ArrayLike | None, build: Build) -> None:
        hessian = _matrix(H, "H")
        self.variables = len(hessian)
        if hessian.shape != (self.variables, self.variables) or not self.variables:
            raise InputError(f"must be square and not empty, but its shape is {hessian.shape}.", "H")
        matrix = np.zeros((0, 0)) if A is None else _matrix(A, "A")
        self.constraints = len(matrix) if matrix.size else 0
        if self.constraints and matrix.shape[1] != self.variables:
            raise InputError(f"has {matrix.shape[1]} columns, but H has {self.variables}.", "A")
        self.hessian, self.matrix = hessian, matrix
        if not self.constraints:
            matrix = np.zeros((1, self.variables))  # C has no empty arrays; this row reads 0 ≤ 0 ≤ 0
        to_x = _inverse_factor(hessian, build)
        if not build.tolerance and not (sizes := np.abs(matrix).max(axis=1)).all():
            # The bound of a row of zeros is often a difference that should be zero and is not quite.
            build = replace(build, tolerance=1e-9 * sizes[sizes > 0].min(initial=1e-3))
        self.build = build
        self.rows = Rows(build, matrix @ to_x)
        self.arrays = {"to_g": build.panels(to_x.T), "to_x": build.panels(to_x)}

    @staticmethod
    def files(build: Build) -> dict[str, str]:
        """The algorithm, without sizes or constants."""
        return build.files() | c_files("qp/fl_dense_qp.h", "qp/fl_dense_qp.c")

    def in_memory(self) -> ctypes.Structure:
        """An `fl_dense_qp` for code that runs in this process."""
        real, tables = REAL_TYPES[self.build.precision], {}
        for name, array in (self.rows.arrays | self.arrays).items():
            tables[name] = aligned_zeros(len(array), real)
            tables[name][:] = array
        sizes = self.rows.variables, self.rows.rows, self.rows.max_iterations, self.build.tolerance
        structure = _structure(self.build.precision)(*sizes, **{name: address(array) for name, array in tables.items()})
        structure.tables = tables  # they must live as long as the pointers to them
        return structure

    def program(self) -> Program:
        """The solver for these sizes and constants. Its readings and results are those of `fl_dense_qp_solve`."""
        precision = self.build.precision
        tables = "\n".join(table(name, array, precision, aligned=True) for name, array in self.arrays.items())
        problem = f"static const fl_dense_qp problem = {{{self.rows.initializer()}, to_g, to_x}};\n"
        files = self.files(self.build) | config_header(precision, self.rows.macros())
        files |= c_files("qp/fl_core.h", "qp/fl_core.c") | {"fl_tables.h": f"{self.rows.tables()}\n{tables}\n{problem}"}
        n, m = self.build.padded(self.variables), self.build.padded(self.rows.rows)
        return Program(files, precision, readings=n + 2 * m, settings=0, results=n + m + 1, details=0)


@functools.cache
def _structure(precision: Precision) -> type[ctypes.Structure]:
    sizes = [(name, ctypes.c_int) for name in ("variables", "rows", "max_iterations")]
    tables = [(x, ctypes.c_void_p) for x in ("scale", "normals", "panels", "price", "give", "slack", "to_g", "to_x")]
    fields = [*sizes, ("tolerance", ctypes.c_float if precision == "single" else ctypes.c_double), *tables]
    return type("fl_dense_qp", (ctypes.Structure,), {"_fields_": fields})


def _matrix(value: Any, key: str) -> Matrix:
    try:
        matrix = np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("expected a matrix of real numbers, with rows of equal length.", key) from None
    if matrix.ndim != 2:
        raise InputError(f"expected a matrix, but it has {matrix.ndim} dimensions.", key)
    if len(wrong := np.argwhere(~np.isfinite(matrix))):
        raise InputError(f"entry {wrong[0].tolist()} is {matrix[tuple(wrong[0])]}.", key)
    return matrix


def _inverse_factor(hessian: Matrix, build: Build) -> Matrix:
    """R⁻¹ for H = RᵀR. The units of the variables are taken out first, as they do not affect the accuracy."""
    indefinite = "must be positive definite, but {}. Add a small multiple of the identity if it is only semi-definite."
    if (diagonal := np.diag(hessian)).min() <= 0:
        raise InputError(indefinite.format(f"entry {diagonal.argmin()} of its diagonal is {diagonal.min():g}"), "H")
    unit = 1 / np.sqrt(diagonal)
    balanced = hessian * unit * unit[:, None]
    if np.abs(balanced - balanced.T).max() > 1e-6:
        raise InputError("must be symmetric. Give both of its triangles, or (H + H.T) / 2.", "H")
    balanced = (balanced + balanced.T) / 2
    least, greatest = np.linalg.eigvalsh(balanced)[[0, -1]]
    if least * _WORST_CONDITION["double"] <= greatest:
        raise InputError(indefinite.format("it is singular or has a negative eigenvalue"), "H")
    if least * _WORST_CONDITION[build.precision] <= greatest:
        cause = f'its condition number, {greatest / least:.1e}, is beyond single precision. Use precision="double".'
        raise InputError(cause, "H")
    return unit[:, None] * np.triu(np.linalg.inv(np.linalg.cholesky(balanced).T))
