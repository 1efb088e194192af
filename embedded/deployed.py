"""A generated controller on a target, as a `Controller` like any other."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.protocols import Decision, Estimate, Plan, Status
from embedded.library import STATUSES, Library
from embedded.settings import Schedule
from embedded.targets.target import Target
from nmpc.controller import ProblemController
from nmpc.problem import Problem


class Deployed(ProblemController):
    """Runs `library`, which was generated from `controller`, on `target`."""

    def __init__(self, controller: ProblemController, library: Library, target: Target) -> None:
        super().__init__(controller.problem)
        self.initial = controller.initial
        self.library, self.target = library, target
        self.reads, self.optional_reads = library.readings, library.optional_readings
        self.measurements, self.delay, self.switch = library.measurements, library.delay, library.switch
        self._input_count = len(self.inputs)
        self._iterations = self._places("iterations")[""]
        rates = self._places("rate")
        self._rates = [rates.get(name) for name in self.inputs] if rates else None
        self._estimates = [self._places(kind) for kind in ("estimate", "std", "innovation")]
        self._schedule: Schedule | None = None  # until the target has been reset
        self._time = math.nan
        self._results: Sequence[float] = ()

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        (self._schedule or self._start()).advance(time, values)
        readings = [values[name] for name in self.reads]
        for name in self.optional_reads:
            readings.append(values.get(name, math.nan))
        code, results = self.target.step(readings)
        self._time, self._results = time, results
        inputs, iterations = results[: self._input_count], int(results[self._iterations])
        rates = [0.0 if place is None else results[place] for place in self._rates] if self._rates else None
        if code:
            return Decision(inputs, STATUSES[code], iterations, self._explain(STATUSES[code], readings), rates)
        return Decision(inputs, Status.SOLVED, iterations, "", rates)

    def prepare(self) -> None:
        """Do the part of the next step that needs no reading, if the controller has such a part."""
        if self.library.prepares and self._schedule:
            self.target.prepare()

    def reset(self) -> None:
        self._start()

    def close(self) -> None:
        self.target.close()
        self._schedule = None

    def plan(self) -> Plan | None:
        if not (self._results and self._schedule):
            return None
        return self.library.plan(self.problem, self._time, self.target.details())

    def estimate(self) -> Estimate | None:
        if not (self._results and self._estimates[0]):
            return None
        values, std, innovations = ({x: self._results[i] for x, i in group.items()} for group in self._estimates)
        return Estimate(values, std or self.library.std, {x: e for x, e in innovations.items() if math.isfinite(e)})

    def summary(self) -> dict[str, dict[str, Any]]:
        return {"solver": dict(self.library.solver), "target": self.target.summary()}

    def _take(self, problem: Problem) -> None:
        self.library.check(problem)
        if self._schedule:
            self._schedule = Schedule(self.library, problem, self.target.set)

    def _start(self) -> Schedule:
        self.target.reset()
        self._results = ()
        self._schedule = Schedule(self.library, self.problem, self.target.set)
        return self._schedule

    def _explain(self, status: Status, readings: Sequence[float]) -> str:
        named = zip((*self.reads, *self.optional_reads), readings, strict=True)
        wrong = [f"{x} is {y}" for x, y in named if math.isinf(y) or (math.isnan(y) and x in self.reads)]
        if status == Status.BAD_MEASUREMENT and wrong:
            return f"{', '.join(wrong)}. Held the inputs. Check the sensor."
        return self.library.explain(self.problem, self._time, status, self.target.details())

    def _places(self, kind: str) -> dict[str, int]:
        return {result.variable: i for i, result in enumerate(self.library.results) if result.kind == kind}
