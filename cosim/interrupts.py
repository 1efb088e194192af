"""Let Ctrl-C end a run between two samples."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupts() -> Iterator[list[int]]:
    """Collect the first Ctrl-C in the yielded list; a second raises `KeyboardInterrupt`.

    Raising at once would lose it, because CasADi's solvers catch the exception and report a failed solve. SIGTERM is
    left alone: a handler could not run while an FMU hangs, and the rows so far are on disk anyway.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    # A handler that the application installed is its own business.
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ours = ours and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield received
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
