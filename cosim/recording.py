"""What a loop writes down as it runs."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from cosim.arrays import Matrix
from cosim.columns import Columns
from cosim.protocols import Plan
from cosim.signals import Signal

MAX_MESSAGES = 50
_BLOCK = 100_000  # numbers that are gathered before they are stored


class Outcome(StrEnum):
    OK = "ok"
    CHECK_FAILED = "check-failed"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass
class Recording:
    """A run so far. `columns` has a row for each sample time, with these columns:

    `time`; each plant variable X, once that sample's inputs are applied, and `before(X)`, just before they are;
    `measured(X)`; `estimate(X)`, `std(X)` and `innovation(X)`; `solver(seconds)`, `solver(iterations)` and
    `solver(failed)`; `estimator(seconds)` and `estimator(failed)`; `clock(late)` and `clock(overran)`; and the rig's
    references.
    """

    columns: Columns = field(default_factory=lambda: Columns(["time"]))
    outcome: Outcome = Outcome.OK
    reason: str = ""  # why it ended before the stop time
    messages: list[str] = field(default_factory=list)  # of the first failed steps
    plans: list[tuple[float, Plan]] = field(default_factory=list)
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)  # what controller and estimator say of themselves

    def note(self, time: float, message: str) -> None:
        if len(self.messages) < MAX_MESSAGES:
            self.messages.append(message if message.startswith("t = ") else f"t = {time:g} s: {message}")


Listener = Callable[[Sequence[str], Matrix], None]
"""Is given the column names and each new block of rows."""


class RowBuffer:
    """Gathers rows cheaply, and stores them by blocks with the `references` sampled at their times."""

    def __init__(self, names: Sequence[str], references: Mapping[str, Signal], listener: Listener | None) -> None:
        self._names = [*names, *references]
        self._width = len(names)
        self._references = references
        self._listener = listener
        self._numbers = array("d")
        self.columns = Columns(self._names)

    def add(self, row: list[float]) -> None:
        self._numbers.fromlist(row)
        if len(self._numbers) > _BLOCK:
            self.flush()

    def flush(self) -> None:
        if not self._numbers:
            return
        rows, self._numbers = np.frombuffer(self._numbers).reshape(-1, self._width), array("d")
        block = np.column_stack([rows, *(signal.sample(rows[:, 0]) for signal in self._references.values())])
        self.columns.append(block)
        if self._listener:
            self._listener(self._names, block)
