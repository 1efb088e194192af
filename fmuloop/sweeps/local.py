"""Do a sweep's runs in processes on this machine. Run as a module, this is such a process.

They are plain subprocesses: unlike `multiprocessing` they do not import the user's script again, and unlike in a
process pool, the crash of one leaves the others at work.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from fmuloop.scenario.source import Source
from fmuloop.sweeps.job import TRIES, Finding, perform


class _Worker:
    """A child process that is started when it is first needed, and again after it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = threading.Event()

    def perform(self, source: Source) -> Finding:
        status = 0
        for _ in range(TRIES):
            if self._stopped.is_set():
                break
            process = self._process = self._process or self._start()
            assert process.stdin
            assert process.stdout
            try:
                pickle.dump(source, process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = self.close()
        return Finding.of_crash(f"signal {-status}" if status < 0 else f"exit status {status}")

    def stop(self) -> None:
        """End the run that another thread is waiting for, and take no more."""
        self._stopped.set()
        if process := self._process:
            process.kill()

    def close(self) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()

    @staticmethod
    def _start() -> "subprocess.Popen[bytes]":
        # With one BLAS thread each, workers do not compete, and sums are rounded alike however many there are.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True)


def perform_locally(sources: Sequence[Source], workers: int) -> Generator[tuple[int, Finding], None, None]:
    """The index and the finding of each source, as they finish."""
    crew = [_Worker() for _ in range(workers)]
    idle = queue.SimpleQueue[_Worker]()
    for worker in crew:
        idle.put(worker)

    def delegate(index: int) -> tuple[int, Finding]:
        worker = idle.get()
        try:
            return index, worker.perform(sources[index])
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(workers)
    try:
        for done in as_completed([threads.submit(delegate, index) for index in range(len(sources))]):
            yield done.result()
    finally:
        for worker in crew:
            worker.stop()
        threads.shutdown(cancel_futures=True)
        for worker in crew:
            worker.close()


def _serve() -> None:
    # An FMU may print, so the answers get a descriptor of their own.
    with os.fdopen(os.dup(1), "wb") as answers, contextlib.suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)
        while True:
            pickle.dump(perform(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
