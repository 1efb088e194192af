"""The rigorous steady state at given settings, and the reason why a plant has none.

All recycles are solved at once, on the equations that the optimiser uses. Each fit in them is then shifted to agree
with IF97 or the combustion balance at the solution, and they are solved again, until no fit moves.
"""

from collections.abc import Mapping
from itertools import pairwise

from steam_utility.block import Slack, SlackKind
from steam_utility.errors import NoSolution, PlantError
from steam_utility.flowsheet import Extent, Flowsheet, extent_of
from steam_utility.plant import Plant, Setting
from steam_utility.point import Point, read_point
from steam_utility.program import Expression, Values
from steam_utility.solvers import Solution, Solver
from steam_utility.units.fired import Boiler

# What each kind of slack weighs against a cost of about 1, so that they give way in this order.
_PENALTIES: dict[SlackKind, float] = {"load": 1e1, "temperature": 1e2, "demand": 1e3, "supply": 1e5}
_NOTICEABLE = 1e-3  # share by which a limit may be passed without a warning
_UNMET = 1e-6
_STRAYED = 50.0  # of an objective in which the cost at full load is about 1000
_CONVERGED = 1e-7
_MAX_PASSES = 30
_SECONDS = 10.0


def simulate(
    plant: Plant, settings: Mapping[str, Setting], guess: Values | None = None, extent: Extent | None = None
) -> Point:
    """What `settings` leave open, such as let-downs and vents, is settled at the least cost.

    A unit may pass its limits if it must, and the point's warnings then say so.
    """
    plant.check_settings(settings)
    flowsheet = Flowsheet(plant, extent or extent_of(plant), elastic=True)
    _apply(flowsheet, settings)
    # The fuel itself counts a little, so that steam is not wasted even where fuel is free.
    burnt = sum(block.burnt for block in flowsheet.units.values())
    objective = (flowsheet.cost + 1e-3 * burnt) / _usual_cost(flowsheet) + _penalty(flowsheet.sheet.slacks)
    solver = Solver(flowsheet.program, 1e3 * objective)
    solution = _solve(solver, guess or {})
    for _ in range(_MAX_PASSES):
        if solution is None:
            raise PlantError("no steady state has these settings.")
        if _correct(flowsheet, solution) < _CONVERGED:
            break
        solution = _solve(solver, solution.values)
    else:
        raise NoSolution("the rigorous simulation did not converge.")
    slacks = flowsheet.sheet.slacks
    if faults := _breaches([slack for slack in slacks if slack.kind in ("demand", "supply")], solution, _UNMET):
        raise PlantError(f"with these settings, {'; '.join(faults)}.")
    return read_point(flowsheet, solution.values, _breaches(slacks, solution, _NOTICEABLE))


def explain_infeasible(plant: Plant, extent: Extent) -> PlantError:
    """The error for a plant that cannot run. It names the smallest share of the demands that would have to go."""
    flowsheet = Flowsheet(plant, extent, elastic=True)
    for slack in flowsheet.sheet.slacks:
        if slack.kind == "load":
            flowsheet.program.fix(slack.name, 0.0)
    # A header that is too cold is no way to meet a demand, so here temperatures give way last.
    penalties: dict[SlackKind, float] = {**_PENALTIES, "temperature": 1e7}
    solver = Solver(flowsheet.program, _penalty(flowsheet.sheet.slacks, penalties) / penalties["demand"])
    nearest = solver.prove(None, _SECONDS, 1e-4).best
    slacks = flowsheet.sheet.slacks
    if nearest and (faults := _breaches(slacks, nearest, _NOTICEABLE) or _breaches(slacks, nearest, _UNMET)):
        return PlantError(f"the demands cannot be met. At best, {'; '.join(faults)}.")
    return PlantError("the balances have no solution. Check the units that are forced on or have a fixed flow or duty.")


def _solve(solver: Solver, guess: Values) -> Solution | None:
    """Locally, if there is a `guess` and IPOPT stays near it, and else globally."""
    local = solver.refine(guess) if guess else None
    if local and local.objective < solver.objective(guess) + _STRAYED:
        return local
    return solver.prove(local, _SECONDS, 1e-4).best


def _apply(flowsheet: Flowsheet, settings: Mapping[str, Setting]) -> None:
    plant, program = flowsheet.plant, flowsheet.program
    for name in plant.switched:
        program.fix(flowsheet.units[name].key("on"), float(plant.runs(name, settings)))
    sharing: dict[str, list[tuple[Expression, float]]] = {}
    for name, setting in settings.items():
        unit, shown = plant.units[name], flowsheet.units[name].shown
        if not setting.on:
            continue
        for key in unit.settings:
            if (value := getattr(setting, key)) is not None:
                program.equal(shown[key], value, max(value, 1.0))
        if isinstance(unit, Boiler) and setting.share:
            sharing.setdefault(unit.outlet, []).append((shown["flow"], setting.share))
    for boilers in sharing.values():
        for (flow, share), (next_flow, next_share) in pairwise(boilers):
            program.equal(flow * next_share, next_flow * share, share + next_share)


def _usual_cost(flowsheet: Flowsheet) -> float:
    """The order of the plant's cost at full load, in $/h."""
    prices, blocks = flowsheet.plant.prices, flowsheet.units.values()
    fuel = max(abs(price) for price in (prices.fuel, *(block.fuel.price or 0.0 for block in blocks)))
    steam = sum(block.most_steam for block in blocks) * (0.06 * fuel + abs(prices.water))
    return 1.0 + steam + sum(block.most_electricity for block in blocks) * max(abs(prices.buy), abs(prices.sell))


def _penalty(slacks: list[Slack], penalties: Mapping[SlackKind, float] = _PENALTIES) -> Expression:
    return sum(penalties[slack.kind] * slack.share for slack in slacks)


def _correct(flowsheet: Flowsheet, solution: Solution) -> float:
    """Make each fit exact at `solution`, and return the largest relative change."""
    program, change = flowsheet.program, 0.0
    for name, exact, arguments, fitted, on in flowsheet.sheet.corrections:
        running, approximate, *point = program.evaluate([on, fitted, *arguments], solution.values)
        if running > 0.5:
            error = exact(*point) - approximate
            change = max(change, abs(error - solution.values[name]) / max(abs(approximate), 1.0))
            program.fix(name, error)
    return change


def _breaches(slacks: list[Slack], solution: Solution, least: float) -> list[str]:
    return [
        f"{slack.name.rpartition(':')[0]}: {slack.message.replace('{}', f'{share * slack.size:.5g}')}"
        for slack in slacks
        if (share := solution.values[slack.name]) > least
    ]
