"""Collect what an FMU instance logs, to show it and to explain a failure with it."""

import logging
import re
import sys
from collections import deque

from cosim.errors import RunError

OK, WARNING, DISCARD, ERROR, FATAL, PENDING = range(6)

_LABELS = ("ok", "warning", "discard", "error", "fatal", "pending")
_WARNINGS_SHOWN = 10

_logger = logging.getLogger("fmuloop.fmu")


class Log:
    """Passes messages to the logger `fmuloop.fmu`, or with `verbose` prints them all. It keeps the last complaints."""

    def __init__(self, name: str, *, verbose: bool = False) -> None:
        self.name, self.verbose = name, verbose
        self._complaints: deque[str] = deque(maxlen=4)
        self._warnings = 0

    def add(self, status: int, message: bytes | str | None) -> None:
        text = (message.decode(errors="replace") if isinstance(message, bytes) else message or "").strip()
        if status > OK and text not in self._complaints:
            self._complaints.append(text)
        self._warnings += status == WARNING
        if self.verbose:
            print(f"{self.name} ({_label(status)}): {text}", file=sys.stderr)
        else:
            # An error is not logged as one: it becomes an exception, unless a shorter step gets round it.
            shown = status == WARNING and self._warnings <= _WARNINGS_SHOWN
            _logger.log(logging.WARNING if shown else logging.INFO, "%s: %s", self.name, text)

    def failure(self, function: str, status: int = ERROR) -> RunError:
        """The error for a call that returned `status`, in the FMU's own words if it gave any."""
        said = "\n  ".join(self._complaints)
        self._complaints.clear()
        if timed := re.match(r"(t = \S+ s): (.*)", said, re.DOTALL):  # The FMU knows the time better than its caller.
            return RunError(f"{timed[1]}: {self.name} failed: {timed[2]}")
        if said:
            return RunError(f'{self.name} failed ({function} returned "{_label(status)}"): {said}')
        hint = "" if self.verbose else " With log = true it may say more."
        return RunError(f'{self.name} failed ({function} returned "{_label(status)}") and gave no reason.{hint}')


def _label(status: int) -> str:
    return _LABELS[status] if status in range(len(_LABELS)) else f"status {status}"
