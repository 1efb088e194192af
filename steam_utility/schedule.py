"""Run a plant through a series of periods at the least cost, with start-up costs and least run and stop times."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from steam_utility.errors import NoSolution, PlantError, at
from steam_utility.flowsheet import Flowsheet, extent_of
from steam_utility.plant import Plant
from steam_utility.point import Point, read_point
from steam_utility.program import Expression, Program
from steam_utility.simulation import explain_infeasible
from steam_utility.solvers import Solver, relative_gap

SCHEDULE_GAP = 0.01
_SAME_TIME = 1e-6  # h


@dataclass(frozen=True)
class Period:
    label: str
    hours: float
    plant: Plant  # with the prices and demands of this period


@dataclass(frozen=True, kw_only=True)
class Schedule:
    periods: Sequence[Period]
    points: Sequence[Point]
    cost: float  # $ in all, start-ups included
    startup_cost: float
    finished: bool  # before the time limit
    bound: float | None  # no schedule costs less

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else relative_gap(self.cost, self.bound)

    @property
    def hours(self) -> float:
        return sum(period.hours for period in self.periods)


def schedule(periods: Sequence[Period], *, time_limit: float = math.inf, gap: float = SCHEDULE_GAP) -> Schedule:
    """One program for all periods, solved by SCIP to within `gap` of the global optimum.

    The first plant's `start` says what runs beforehand, and that has run or stood long enough.
    """
    deadline, program, flowsheets = time.monotonic() + time_limit, Program(), []
    for k, period in enumerate(periods):
        with at(period.label):
            flowsheets.append(Flowsheet(period.plant, extent_of(period.plant), program, prefix=f"{k} "))
    startups = sum(_link(name, periods, flowsheets) for name in periods[0].plant.switched)
    cost = startups + sum(period.hours * sheet.cost for period, sheet in zip(periods, flowsheets, strict=True))
    search = Solver(program, cost).prove(None, deadline - time.monotonic(), gap)
    if not search.best and not search.finished:
        raise NoSolution("no schedule was found within the time limit. Allow more time.")
    if not search.best:
        raise _explain(periods)
    return Schedule(
        periods=periods,
        points=[read_point(sheet, search.best.values) for sheet in flowsheets],
        cost=search.best.objective,
        startup_cost=round(program.evaluate([startups], search.best.values)[0], 2),
        finished=search.finished,
        bound=min(search.bound, search.best.objective) if math.isfinite(search.bound) else None,
    )


def _link(name: str, periods: Sequence[Period], flowsheets: Sequence[Flowsheet]) -> Expression:
    """Tie one unit's switch from period to period, and return what its starts cost.

    A unit that started within its least run time is on, and one that stopped within its least stop time is off.
    """
    first, blocks = periods[0].plant, [sheet.units[name] for sheet in flowsheets]
    begins = list(accumulate((period.hours for period in periods), initial=0.0))
    before = float(first.runs(name, first.start)) if first.start else blocks[0].on
    starts, stops, cost = [], [], 0.0
    for k, block in enumerate(blocks):
        unit = periods[k].plant.switched[name]
        starts.append(block.variable("start", 1.0))
        stops.append(block.variable("stop", 1.0))
        block.equal(starts[k] - stops[k], block.on - before)
        for events, least, state in ((starts, unit.min_run_time, block.on), (stops, unit.min_stop_time, 1 - block.on)):
            recent = [events[j] for j in range(k + 1) if j == k or begins[k] - begins[j] < least - _SAME_TIME]
            block.at_most(sum(recent), state)
        before, cost = block.on, cost + unit.startup_cost * starts[k]
    return cost


def _explain(periods: Sequence[Period]) -> PlantError:
    """The fault of the first period that cannot be run even on its own."""
    for period in periods:
        extent = extent_of(period.plant)
        if not Solver(Flowsheet(period.plant, extent).program, 0.0).prove(None, math.inf, 1.0).best:
            return PlantError(explain_infeasible(period.plant, extent).cause, period.label)
    return PlantError("each period can be run, but not within the units' min_run_time and min_stop_time.")
