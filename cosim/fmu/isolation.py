"""Run a plant in a child process, so that its crash or hang is an error and not the end of this process."""

import contextlib
import importlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
import weakref
from collections.abc import Mapping, Sequence
from typing import IO, Any

from cosim.errors import FmuloopError, RunError
from cosim.fmu.plant import FmuPlant
from cosim.master.unit import Unit
from cosim.signals import Signal

_LAUNCH_SECONDS = 120.0  # for Python to start, which is not the FMU's doing
_FAREWELL_SECONDS = 5.0
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from cosim.fmu.isolation import serve; serve()"


class IsolatedPlant(Unit):
    """Stands for `plant`, of which each run gets a copy in a process of its own."""

    def __init__(self, plant: FmuPlant, time_limit: float) -> None:
        self._plant, self._time_limit = plant, min(time_limit, threading.TIMEOUT_MAX)
        self.name, self.variables, self.experiment = plant.name, plant.variables, plant.experiment
        self.can_roll_back, self.fixed_step = plant.can_roll_back, plant.fixed_step
        self._child: _Child | None = None
        self._time = 0.0
        self.close()

    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        self.close()
        self._plant.name, self._time, self._child = self.name, time, _Child()
        self._exchange(self._plant, _LAUNCH_SECONDS)
        self._call("begin_start", time, stop_time, dict(held), dict(signals), list(reads))

    def finish_start(self) -> None:
        self._call("finish_start")

    def read(self) -> list[float]:
        return self._call("read")

    def values(self, names: tuple[str, ...]) -> list[float]:
        return self._call("values", names)

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        self._call("apply", list(inputs), None if rates is None else list(rates))

    def advance(self, until: float) -> float:
        self._time = self._call("advance", until)
        return self._time

    def choose_step(self, sample_time: float) -> float | None:
        return self._call("choose_step", sample_time)

    def save(self) -> None:
        self._call("save")

    def restore(self) -> None:
        self._call("restore")

    def feedthrough(self, name: str) -> frozenset[str]:
        return self._plant.feedthrough(name)

    def is_difference(self, name: str) -> bool:
        return self._plant.is_difference(name)

    def close(self) -> None:
        if self._child:
            with contextlib.suppress(FmuloopError):
                self._exchange(("close", ()), min(self._time_limit, _FAREWELL_SECONDS))
        self._end(f"{self.name} is not running. Call start first.")

    def _end(self, reason: str) -> RunError:
        child, self._child, self._gone = self._child, None, reason
        if child:
            child.end()
        return RunError(reason)

    def _call(self, method: str, *arguments: object) -> Any:
        return self._exchange((method, arguments), self._time_limit)

    def _exchange(self, request: object, seconds: float) -> Any:
        if not self._child:
            raise RunError(self._gone)
        who = f"t = {self._time:g} s: {self.name}"
        try:
            reply = self._child.ask(request, seconds)
        except queue.Empty:
            raise self._end(
                f"{who} did not answer within its time limit of {seconds:g} s and was stopped. If it is only slow, "
                "raise `time_limit`."
            ) from None
        except KeyboardInterrupt:
            self._end(f"{who} was interrupted.")
            raise
        if reply is None:
            raise self._end(f"{who} crashed: {self._child.fate()}.")
        result, error, complaints = reply
        for complaint in complaints:
            warnings.warn(complaint, stacklevel=3)
        if error:
            raise error
        return result


class _Child:
    """A Python process that answers requests. A thread waits for its replies, as a pipe has no portable time-out."""

    def __init__(self) -> None:
        # With its own folder for temporary files, a child that is killed leaves none behind.
        scratch = tempfile.TemporaryDirectory(prefix="fmuloop-", ignore_cleanup_errors=True)
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _CHILD, *(os.path.abspath(folder) for folder in sys.path)],  # noqa: PTH100
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": scratch.name},
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(process.stdout, self._replies), daemon=True).start()
        self.end = weakref.finalize(self, _kill, process, scratch)

    def ask(self, request: object, seconds: float) -> Any:
        """The reply, or None if the process has died. Raises `queue.Empty` after `seconds`."""
        assert self._process.stdin
        with contextlib.suppress(OSError):  # The listener reports the death that broke the pipe.
            _send(request, self._process.stdin)
        return self._replies.get(timeout=seconds)

    def fate(self) -> str:
        try:
            status = self._process.wait(_FAREWELL_SECONDS)
        except subprocess.TimeoutExpired:
            return "its process stopped answering"
        if status < 0:
            return f"its process was ended by the signal {signal.Signals(-status).name} ({signal.strsignal(-status)})"
        return f"its process exited with status {status}"


def _kill(process: subprocess.Popen[bytes], scratch: tempfile.TemporaryDirectory[str]) -> None:
    assert process.stdin
    process.kill()
    process.wait()
    with contextlib.suppress(OSError):
        process.stdin.close()
    scratch.cleanup()


def _send(message: object, stream: IO[bytes]) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _listen(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Queue each message from `stream`, and None when it ends."""
    try:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
    finally:
        messages.put(None)


def serve() -> None:
    """The child's side: take a plant, and then call its methods as asked."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # The FMU keeps the usual streams, so that its printing cannot get among the messages.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _listen(incoming, requests)
        os._exit(0)  # The parent is gone, and a hanging FMU must not outlive it.

    threading.Thread(target=listen, daemon=True).start()
    plant = requests.get()
    importlib.import_module(f"cosim.fmu.{plant.backend}_backend")  # so that no import counts against the time limit
    _send((None, None, []), outgoing)
    while request := requests.get():
        result = error = None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = getattr(plant, request[0])(*request[1])
            except FmuloopError as failure:
                error = failure
        _send((result, error, [entry.message for entry in caught]), outgoing)
