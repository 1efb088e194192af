"""Run a program on a board at the other end of a serial port."""

import struct
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, RunError
from embedded.codegen.c_text import REAL_TYPES
from embedded.link import MAX_PAYLOAD, VERSION, Command, Link, LinkError
from embedded.targets.target import Program, Target

_CHUNK = 32  # reals in a frame of settings or of details; FL_LINK_CHUNK
_STEP_HEADER = struct.Struct("<BQ")  # status and nanoseconds
_REBUILD = "Build the firmware that `fmuloop codegen` writes for this scenario, and load it."


class Board(Target):
    """The board must be running `program` behind `fl_link.c`."""

    def __init__(self, program: Program, port: str, baud: int, timeout: float) -> None:
        self._program, self._port, self._baud, self._timeout = program, port, baud, timeout
        self._real = np.dtype(REAL_TYPES[program.precision]).newbyteorder("<")
        if _STEP_HEADER.size + self._real.itemsize * max(program.readings, program.results) > MAX_PAYLOAD:
            raise InputError(f"the data of one step do not fit in a frame of {MAX_PAYLOAD} bytes.", "target")
        self._title = f"the board on {port}"
        self._link: Link | None = None
        self._nanoseconds = array("Q")  # of each step, by the board's timer
        self._repeats = 0

    def connect(self) -> None:
        """Open the port, and make sure that the right firmware answers."""
        try:
            self._link = Link(self._port, self._baud, self._timeout)
        except (OSError, ValueError) as error:
            raise InputError(f"{self._port} cannot be opened: {_reason(error)}. {_ports()}", "target") from None
        try:
            self._check_firmware(self._link.request(Command.HELLO, b"", self._timeout))
        except LinkError as error:
            self.close()
            advice = f"Check the port, the baud rate ({self._baud}), and that the board runs the firmware."
            raise InputError(f"{self._title} {error}. {advice}", "target") from None
        except BaseException:
            self.close()
            raise

    def reset(self) -> None:
        if not self._link:
            self.connect()
        self._request(Command.RESET)
        self._nanoseconds, self._repeats = array("Q"), 0

    def set(self, first: int, values: Vector) -> None:
        for start in range(0, len(values), _CHUNK):
            self._request(Command.SET, struct.pack("<I", first + start) + self._bytes(values[start : start + _CHUNK]))

    def step(self, readings: Sequence[float]) -> tuple[int, Sequence[float]]:
        reply = self._request(Command.STEP, self._bytes(readings))
        status, nanoseconds = _STEP_HEADER.unpack_from(reply)
        self._nanoseconds.append(nanoseconds)
        return status, np.frombuffer(reply, self._real, offset=_STEP_HEADER.size).tolist()

    def prepare(self) -> None:
        self._request(Command.PREPARE)

    def details(self) -> Vector:
        starts = range(0, self._program.details, _CHUNK)
        data = b"".join(self._request(Command.DETAILS, struct.pack("<I", start)) for start in starts)
        return np.frombuffer(data, self._real).astype(float)

    def summary(self) -> dict[str, Any]:
        entries = {"name": f"serial:{self._port}", "precision": self._program.precision, "repeats": self._repeats}
        return entries | {"step_seconds": self._step_times(1e-9)}

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _step_times(self, per_nanosecond: float) -> dict[str, float]:
        times = np.array(self._nanoseconds or [0]) * per_nanosecond
        return {"median": float(np.median(times)), "max": float(times.max())}

    def _bytes(self, values: Sequence[float] | Vector) -> bytes:
        with np.errstate(over="ignore"):
            return np.asarray(values, float).astype(self._real).tobytes()

    def _request(self, command: Command, payload: bytes = b"") -> bytes:
        if not (link := self._link):
            raise RunError(f"The link to {self._title} is closed. Call reset() to open it again.")
        before = link.repeats
        try:
            return link.request(command, payload, self._timeout)
        except LinkError as error:
            self.close()
            advice = "Check its power and its cable. If a step can take that long, raise `timeout`."
            raise RunError(f"After {len(self._nanoseconds)} steps, {self._title} {error}. {advice}") from None
        finally:
            self._repeats += link.repeats - before

    def _check_firmware(self, hello: bytes) -> None:
        size, fingerprint = hello[1:2], hello[2:].hex()
        if hello[:1] != bytes([VERSION]):
            fault = "speaks another version of the protocol"
        elif size != bytes([self._real.itemsize]):
            fault = f'runs firmware whose precision is not "{self._program.precision}"'
        elif fingerprint != self._program.fingerprint:
            fault = f"runs another controller: its hash is {fingerprint[:8]}, not {self._program.fingerprint[:8]}"
        else:
            return
        raise InputError(f"{self._title} {fault}. {_REBUILD}", "target")


def _reason(error: Exception) -> str:
    cause = error.__context__
    return cause.strerror if isinstance(cause, OSError) and cause.strerror else str(error)


def _ports() -> str:
    from serial.tools.list_ports import comports

    names = sorted(port.device for port in comports())
    return f"This machine has: {', '.join(names[:8])}." if names else "No serial port was found on this machine."
