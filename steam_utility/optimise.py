"""Find the cheapest way to run a plant, and check it against the rigorous simulation."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from steam_utility.errors import NoSolution, PlantError
from steam_utility.flowsheet import Extent, Flowsheet, extent_of
from steam_utility.plant import Plant, Setting
from steam_utility.point import Point, read_point, settings_of
from steam_utility.program import Values
from steam_utility.simulation import explain_infeasible, simulate
from steam_utility.solvers import Search, Solution, Solver, relative_gap

PROOF_GAP = 1e-5
_CHECK_NODES = 100
_EXTRA_DRAW = 1e-3  # t/h: at a kink, this makes a marginal cost that of more steam and not of less


@dataclass(frozen=True, kw_only=True)
class Optimum:
    point: Point  # by the fitted models
    rigorous: Point | None  # the same settings in the rigorous simulation
    start: Point | None
    settings: Mapping[str, Setting]
    marginal_costs: Mapping[str, float | None]  # $/t by header, with no unit switched; None if there is no more
    finished: bool  # before the time limit
    bound: float | None  # no way to run the plant costs less
    messages: Sequence[str]

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else relative_gap(self.cost, self.bound)


def optimise(plant: Plant, *, prove: bool = False, time_limit: float = math.inf, gap: float = PROOF_GAP) -> Optimum:
    """Branch and bound with Bonmin, and then with SCIP, which searches to the end only if it is to `prove`.

    Even a short search by SCIP pays: a header's enthalpy often has two local optima, and Bonmin sees only one.
    """
    extent = extent_of(plant)
    flowsheet = Flowsheet(plant, extent)
    solver = Solver(flowsheet.program, flowsheet.cost)
    deadline = time.monotonic() + time_limit
    local = solver.branch(time_limit / 2)
    to_the_end = prove or not local.best or not local.finished
    search = solver.prove(local.best, deadline - time.monotonic(), gap, -1 if to_the_end else _CHECK_NODES)
    has_bound = (to_the_end or not search.finished) and math.isfinite(search.bound)
    best = _best_of(search, plant, extent)
    point = read_point(flowsheet, best.values)
    settings = settings_of(flowsheet, point)
    rigorous, remarks = _attempt("At the optimum", plant, settings, best.values, extent)
    start, start_remarks = _attempt("At the start", plant, plant.start, {}, extent) if plant.start else (None, [])
    return Optimum(
        point=point,
        rigorous=rigorous,
        start=start,
        settings=settings,
        marginal_costs={name: _marginal_cost(flowsheet, solver, best, name) for name in plant.headers},
        finished=search.finished,
        bound=min(search.bound, point.cost) if has_bound else None,
        messages=(*start_remarks, *remarks),
    )


def _best_of(search: Search, plant: Plant, extent: Extent) -> Solution:
    if search.best:
        return search.best
    if search.finished:
        raise explain_infeasible(plant, extent)
    raise NoSolution("no way to run the plant was found within the time limit. Allow more time.")


def _attempt(
    label: str, plant: Plant, settings: Mapping[str, Setting], guess: Values, extent: Extent
) -> tuple[Point | None, list[str]]:
    """A simulation whose failure is only remarked on, because the optimum stands without it."""
    try:
        point = simulate(plant, settings, guess, extent)
    except (PlantError, NoSolution) as error:
        return None, [f"{label}, {error}"]
    return point, [f"{label}, {warning}." for warning in point.warnings]


def _marginal_cost(flowsheet: Flowsheet, solver: Solver, best: Solution, header: str) -> float | None:
    """The multiplier of a small draw from `header`, whose condensate does not come back."""
    draw = flowsheet.nodes[header].key("draw")
    flowsheet.program.fix(draw, _EXTRA_DRAW)
    solution = solver.refine(best.values)
    flowsheet.program.fix(draw, 0.0)
    return solution.slopes[draw] if solution else None
