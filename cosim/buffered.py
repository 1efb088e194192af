"""Call a CasADi function on fixed arrays, which saves the tens of microseconds that converting arguments takes."""

import contextlib
import io
from collections.abc import Sequence

import casadi as ca
import numpy as np

from cosim.arrays import Vector


class Buffered:
    """Write into `inputs`, call, and read `outputs`. Each is a flat array of nonzeros, column after column.

    The next call overwrites `outputs`, so copy what must last.
    """

    def __init__(self, function: ca.Function, inputs: Sequence[Vector] = (), outputs: Sequence[Vector] = ()) -> None:
        """`inputs` and `outputs` are made here, unless contiguous arrays are given to be shared."""
        self.function = function
        self.inputs: list[Vector] = [*inputs] or [
            np.full(function.nnz_in(i), function.default_in(i)) for i in range(function.n_in())
        ]
        self.outputs: list[Vector] = [*outputs] or [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self._evaluate = function.buffer()
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def fill(self, *values: float | Vector) -> None:
        """Write all the `inputs`."""
        for array, value in zip(self.inputs, values, strict=True):
            array[:] = value

    def __call__(self) -> bool:
        """Evaluate. Returns whether the function ran to its end."""
        try:
            # CasADi prints the arguments of a call that fails. Our callers explain a failure by name instead.
            with contextlib.redirect_stderr(io.StringIO()):
                self._evaluate()
        except (RuntimeError, SystemError) as error:
            # Ctrl-C inside a solver comes out wrapped in one of these.
            if isinstance(error.__cause__, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return False
        return bool(self._buffer.ret() == 0)

    def stats(self) -> dict:
        """What a solver reports of its last call."""
        return self._buffer.stats()
