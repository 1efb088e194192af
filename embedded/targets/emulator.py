"""Run a program on a Cortex-M board that QEMU emulates, through the same link as a real one."""

import contextlib
import ctypes
import re
import select
import shutil
import signal
import struct
import subprocess
import sys
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from embedded.link import Command, LinkError
from embedded.targets.board import Board
from embedded.targets.cortex import CORES, INSTALL, Core, Limits, build_firmware
from embedded.targets.target import Program

QEMU = "qemu-system-arm"
_SHIFT = 7  # QEMU's clock advances by 2**_SHIFT ns for each instruction
_START_SECONDS = 20
_PR_SET_PDEATHSIG = 1


class Machine:
    """A running emulator, whose first UART is the pseudo-terminal `port`. It ends with this object or this process."""

    def __init__(self, image: Path, core: Core) -> None:
        quiet = ["-display", "none", "-monitor", "none", "-nic", "none"]
        self.process = process = subprocess.Popen(
            [QEMU, "-M", core.machine, *quiet, "-serial", "pty", "-icount", f"shift={_SHIFT}", "-kernel", image],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,  # Ctrl-C is for the loop, which still needs the board to finish its sample
            preexec_fn=_ending_with_parent(),
        )
        self.stop = weakref.finalize(self, _stop, process)
        assert process.stdout
        printed = b""
        while not (found := re.search(rb"redirected to (\S+) ", printed)):
            more = process.stdout.read(4096) if select.select([process.stdout], [], [], _START_SECONDS)[0] else b""
            if not more:
                self.stop()
                raise RunError(f"{QEMU} did not start: {printed.decode(errors='replace').strip() or 'it said nothing'}")
            printed += more
        self.port = found[1].decode()


class Emulator(Board):
    def __init__(self, program: Program, core: str, limits: Limits, timeout: float) -> None:
        if not shutil.which(QEMU):
            raise InputError(f"the emulator, {QEMU}, was not found. {INSTALL}", "target")
        if sys.platform == "win32":
            raise InputError("the emulated boards need pseudo-terminals. On Windows, use WSL.", "target")
        super().__init__(program, "", 3_000_000, timeout)  # a pseudo-terminal takes any baud rate
        self._name, self._core = f"qemu-{core}", CORES[core]
        self._title = f"the emulated {self._core.title}"
        self._firmware = build_firmware(program, self._core)
        limits.check(self._firmware.footprint, program)
        self.machine: Machine | None = None
        self._stack = self._firmware.footprint.stack

    def connect(self) -> None:
        self.machine = Machine(self._firmware.image, self._core)
        self._port = self.machine.port
        timeout, self._timeout = self._timeout, _START_SECONDS
        try:
            super().connect()
        finally:
            self._timeout = timeout

    def summary(self) -> dict[str, Any]:
        self._measure_stack()
        footprint = self._firmware.footprint
        return {
            "name": self._name,
            "precision": self._program.precision,
            "flash_bytes": footprint.flash,
            "ram_bytes": footprint.variables + self._stack,
            "stack_bytes": self._stack,
            "instructions": {key: round(count) for key, count in self._step_times(2.0**-_SHIFT).items()},
            "repeats": self._repeats,
        }

    def close(self) -> None:
        super().close()
        if self.machine:
            self.machine.stop()

    def _measure_stack(self) -> None:
        """Once the board is gone, the last measurement stands, or else the compiler's figure."""
        if self._link and self._nanoseconds:
            with contextlib.suppress(LinkError):
                (self._stack,) = struct.unpack("<I", self._link.request(Command.STACK, b"", self._timeout))


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.communicate()


def _ending_with_parent() -> Callable[[], object] | None:
    """What makes Linux end the emulator even if this process is killed outright."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
