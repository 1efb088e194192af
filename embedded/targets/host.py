"""Run a program inside this process, compiled for this processor."""

import ctypes
import platform
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cosim.arrays import Vector
from cosim.toolchain import shared_library
from embedded.codegen.c_text import REAL_TYPES
from embedded.targets.target import Program, Target

ALIGNMENT = 64
_NATIVE = "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native"
HOST_FLAGS = (
    "-O3",
    _NATIVE,
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=fast",
    "-fno-semantic-interposition",
)

_STATE_SIZE = '#include "fl_core.h"\nint fl_state_size(void) { return (int)sizeof(fl_state); }\n'


def load(kind: str, files: Mapping[str, str], flags: Sequence[str] = HOST_FLAGS) -> ctypes.CDLL:
    return ctypes.CDLL(str(shared_library(kind, files, flags)))


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + ALIGNMENT, np.uint8)
    first = -raw.ctypes.data % ALIGNMENT
    return raw[first : first + size].view(dtype)


def address(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class HostTarget(Target):
    def __init__(self, program: Program, flags: Sequence[str] = HOST_FLAGS) -> None:
        self._program = program
        self._code = load("controller", {**program.files, "fl_state_size.c": _STATE_SIZE}, flags)
        real = REAL_TYPES[program.precision]
        self._state = aligned_zeros(self._code.fl_state_size(), np.uint8)
        self._readings, self._settings, self._results, self._details = (
            aligned_zeros(count, real)
            for count in (program.readings, program.settings, program.results, program.details)
        )
        # All that does not change between steps is prepared here, which keeps a step near one microsecond.
        self._arguments = [address(array) for array in (self._state, self._readings, self._settings, self._results)]
        self._step = self._code.fl_core_step
        self._pack = struct.Struct(f"{program.readings}{self._readings.dtype.char}").pack_into
        self._unpack = struct.Struct(f"{program.results}{self._results.dtype.char}").unpack_from
        self._reading_bytes, self._result_bytes = self._readings.data, self._results.data

    def reset(self) -> None:
        self._code.fl_core_init(address(self._state))

    def set(self, first: int, values: Vector) -> None:
        self._settings[first : first + len(values)] = values

    def step(self, readings: Sequence[float]) -> tuple[int, Sequence[float]]:
        self._pack(self._reading_bytes, 0, *readings)
        return self._step(*self._arguments), self._unpack(self._result_bytes)

    def prepare(self) -> None:
        self._code.fl_core_prepare(self._arguments[0])

    def details(self) -> Vector:
        self._code.fl_core_details(address(self._state), address(self._details))
        return self._details.astype(float)

    def summary(self) -> dict[str, Any]:
        return {"name": "host", "precision": self._program.precision}
