"""Run generated C in its closed loop, compare it with the Python controller, and keep vectors for a test bench."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.protocols import Controller, Estimator
from embedded.codegen.c_text import REAL_TYPES
from embedded.deployed import Deployed
from embedded.library import Library
from embedded.targets.host import HostTarget
from embedded.targets.target import Program
from nmpc.controller import ProblemController

Run: TypeAlias = Callable[[Controller, Estimator | None], Any]
"""Runs the closed loop with this controller and estimator, and returns its `Result`."""

COST_TOLERANCE = 0.01
_INPUT_TOLERANCE = {"double": 1e-5, "single": 1e-2}  # as a fraction of the span of an input
_FLAGS = ("-O1",)  # one closed loop does not repay a longer compilation
_MOST_NUMBERS = 50_000  # in the vectors of a test bench


class Sample(NamedTuple):
    changes: dict[int, float]  # of the settings, by index
    readings: Sequence[float]
    status: int
    results: Sequence[float]


@dataclass(frozen=True)
class Verification:
    """Two closed loops, one with the generated C and one with the Python controller, whose solver is another."""

    reference: str  # the name of that solver
    samples: int
    difference: float  # the largest between their inputs, as a fraction of the input's span
    allowed: float
    costs: tuple[float, float]  # in C and in Python
    failures: tuple[int, int]
    by_cost: bool  # whether the inputs may differ for good reason, so that equal costs will do

    @property
    def passed(self) -> bool:
        same_cost = abs(self.costs[0] - self.costs[1]) <= COST_TOLERANCE * abs(self.costs[1])
        return self.difference <= self.allowed or (self.by_cost and same_cost)


@dataclass(frozen=True)
class Vectors:
    """What a test bench replays."""

    samples: list[Sample]
    tolerances: Vector  # of each input
    first_settings: Vector


class _Recorder(HostTarget):
    def reset(self) -> None:
        super().reset()
        self.samples: list[Sample] = []
        self._changes: dict[int, float] = {}
        self._known: dict[int, bytes] = {}

    def set(self, first: int, values: Vector) -> None:
        super().set(first, values)
        for index, value in enumerate(values, first):
            if self._known.get(index) != value.tobytes():
                self._known[index], self._changes[index] = value.tobytes(), float(value)

    def step(self, readings: Sequence[float]) -> tuple[int, Sequence[float]]:
        status, results = super().step(readings)
        self.samples.append(Sample(self._changes, readings, status, results))
        self._changes = {}
        return status, results


def verify(
    controller: ProblemController, estimator: Estimator | None, library: Library, run: Run, *, by_cost: bool
) -> tuple[Verification, Vectors]:
    program = Program.of(library)
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(_Recorder, program, _FLAGS)
        reference = _complete(run(controller, estimator))
        recorder = compiling.result()
    outside = None if library.measurements else estimator
    results = _complete(run(Deployed(controller, library, recorder), outside)), reference
    ours, theirs = (np.array([result[name] for name in controller.inputs]) for result in results)
    # An input that hardly moves is judged against its size.
    spans = np.maximum(np.ptp(theirs, axis=1), 1e-2 * np.abs(theirs).max(axis=1))
    spans = np.where(spans > 0, spans, [goal.variable.nominal for goal in controller.problem.inputs.values()])
    rows = min(ours.shape[1], theirs.shape[1])
    allowed, (in_c, in_python) = _INPUT_TOLERANCE[library.precision], (result.summary for result in results)
    verification = Verification(
        reference=in_python["solver"]["name"],
        samples=in_c["samples"],
        difference=float((np.abs(ours[:, :rows] - theirs[:, :rows]).max(axis=1) / spans).max()),
        allowed=allowed,
        costs=(in_c["cost"], in_python["cost"]),
        failures=(in_c["solver"]["failures"], in_python["solver"]["failures"]),
        by_cost=by_cost,
    )
    first = np.array([recorder.samples[0].changes[index] for index in range(program.settings)])
    return verification, Vectors(list(_repeatable(recorder.samples, program, allowed * spans)), allowed * spans, first)


def _complete(result: Any) -> Any:
    if result.summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if result.summary["status"] == "failed":
        raise RunError(f"The closed loop that verifies the code failed. {result.summary.get('reason', '')}".strip())
    return result


def _repeatable(samples: list[Sample], program: Program, tolerances: Vector) -> Iterator[Sample]:
    """The first samples, for as long as another compiler's rounding would not change them.

    A replay has no plant to pull it back, so a controller that is unstable by itself magnifies any difference. That is
    tried out here by disturbing the last bit of the readings.
    """
    target, rng = HostTarget(program, _FLAGS), np.random.default_rng(0)
    target.reset()
    epsilon, numbers = float(np.finfo(REAL_TYPES[program.precision]).eps), 0
    for index, sample in enumerate(samples):
        for place, value in sample.changes.items():
            target.set(place, np.array([value]))
        status, results = target.step(
            (sample.readings * (1 + epsilon * rng.choice([-1, 1], program.readings))).tolist()
        )
        moved = np.abs(np.subtract(results, sample.results)[: len(tolerances)]) > tolerances / 8
        numbers += program.readings + len(tolerances) + 2 * len(sample.changes)
        if index and (status != sample.status or moved.any() or numbers > _MOST_NUMBERS):
            return
        yield sample
