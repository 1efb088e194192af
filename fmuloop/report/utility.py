"""The report on a steam utility system: what to switch, what it saves, and where the steam goes."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from fmuloop.report.page import Page, Section, Table
from fmuloop.report.panels import COLOURS, Curve, Panel
from fmuloop.report.steam_diagram import diagram
from steam_utility.optimise import Optimum
from steam_utility.partload import FittedCurve
from steam_utility.plant import Plant
from steam_utility.point import Point, UnitPoint
from steam_utility.schedule import Schedule
from steam_utility.units import TYPES, Unit
from steam_utility.units.machines import Driver

_SAME_LOAD = 0.005  # relative


def changes(plant: Plant, optimum: Optimum) -> list[dict[str, str]]:
    """What an operator has to do to get from the start, if there is one, to the optimum."""
    found = []
    for name, unit in plant.switched.items():
        before, after = optimum.start.units[name] if optimum.start else None, optimum.point.units[name]
        if before is None:
            action = "run" if after.on else "keep off"
        elif before.on != after.on:
            action = "start" if after.on else "stop"
        elif after.on and any(abs(after[key] - before[key]) > _SAME_LOAD * before[key] for key in unit.settings):
            action = "raise" if after[unit.settings[0]] > before[unit.settings[0]] else "lower"
        else:
            continue
        found.append({"unit": name, "action": action, "to": _load(unit, after), "from": _load(unit, before)})
    return found


def optimum_page(name: str, plant: Plant, optimum: Optimum) -> Page:
    point, start, rigorous = optimum.point, optimum.start, optimum.rigorous
    figures = {"Cost now": _money(start.cost)} if start else {}
    figures["Cost at the optimum"] = _money(point.cost)
    if start:
        saving = start.cost - point.cost
        figures["Saving"] = _money(saving) + (
            f" ({100 * saving / start.cost:.1f} %)" if start.cost > saving > 0 else ""
        )
    if rigorous:
        figures["Rigorous simulation"] = f"{_money(rigorous.cost)} ({round(rigorous.cost - point.cost, 2) + 0:+.2f})"
    steps = [[x["unit"], x["action"], x["to"], x["from"] and f"was {x['from']}"] for x in changes(plant, optimum)]
    return Page(
        title=name,
        verdict=_verdict(optimum),
        good=optimum.finished,
        figures=figures,
        messages=optimum.messages,
        drawing=diagram(plant, point),
        lead=[
            Table("What to switch", ["Unit", "Action", "Load", ""], steps or [["nothing", "", "", ""]]),
            _totals({"Now": start, "Optimum": point, "Rigorous": rigorous}),
            _headers(plant, optimum),
        ],
        tables=[_units(plant, point), *_curves(plant)],
    )


def schedule_columns(schedule: Schedule) -> dict[str, list[float]]:
    """One value for each period."""
    points, plant = schedule.points, schedule.periods[0].plant
    columns = {
        "time [h]": _edges(schedule)[:-1],
        "cost [$/h]": [point.cost for point in points],
        "fuel [t/h]": [point.fuel for point in points],
        "export [kW]": [point.export for point in points],
    }
    for name, unit in plant.switched.items():
        columns[f"{name}.on"] = [int(bool(point.units[name].on)) for point in points]
        for key in unit.settings:
            columns[f"{name}.{key} [{_unit_of(key)}]"] = [point.units[name][key] for point in points]
    return columns


def schedule_page(name: str, schedule: Schedule) -> Page:
    points, plants, edges = schedule.points, [period.plant for period in schedule.periods], _edges(schedule)
    switched = plants[0].switched

    def panel(title: str, unit: str, series: dict[str, list[float]]) -> Panel:
        curves = [
            Curve(label, np.array(edges), np.array([*values, values[-1]]), COLOURS[k % len(COLOURS)], "steps")
            for k, (label, values) in enumerate(series.items())
        ]
        return Panel(title, unit, curves=curves, axis="time [h]")

    def loads(key: str) -> dict[str, list[float]]:
        return {x: [point.units[x][key] for point in points] for x, unit in switched.items() if key in unit.settings}

    panels = [
        panel("Electricity price", "$/kWh", {x: [getattr(p.prices, x) for p in plants] for x in ("buy", "sell")}),
        panel("Cost", "$/h", {"cost": [point.cost for point in points]}),
        panel("Steam", "t/h", loads("flow")),
        panel("Power", "kW", loads("power") | {"export": [point.export for point in points]}),
    ]
    runs = [[x, _runs([bool(point.units[x].on) for point in points], edges)] for x in switched]
    figures = {
        f"Cost of {schedule.hours:g} h": f"{schedule.cost:,.0f} $",
        "Of that, start-ups": f"{schedule.startup_cost:,.0f} $",
        "Mean cost": _money(schedule.cost / schedule.hours),
    }
    return Page(
        title=name,
        verdict=_verdict(schedule),
        good=schedule.finished,
        figures=figures,
        lead=[Table("When to run", ["Unit", "Hours from the start"], runs)],
        sections=[Section("Schedule", panels)],
    )


def _verdict(result: Optimum | Schedule) -> str:
    gap = "No bound is known." if result.gap is None else f"The gap to the global bound is {100 * result.gap:.3f} %."
    if not result.finished:
        return f"The time ran out, and this is the best found. {gap}"
    return "Optimum found. --global proves it." if result.gap is None else f"Optimum found. {gap}"


def _money(cost: float) -> str:
    return f"{cost:,.1f} $/h"


def _unit_of(key: str) -> str:
    return "kW" if key.endswith(("power", "duty")) else "t/h"


def _amount(key: str, value: float) -> str:
    return f"{value:,.0f} kW" if _unit_of(key) == "kW" else f"{value:,.2f} t/h"


def _load(unit: Unit, state: UnitPoint | None) -> str:
    if state is None:
        return ""
    if not state.on:
        return "on its motor" if isinstance(unit, Driver) and unit.power else "off"
    return ", ".join(_amount(key, state[key]) for key in unit.settings or ["flow"])


def _edges(schedule: Schedule) -> list[float]:
    return list(accumulate((period.hours for period in schedule.periods), initial=0.0))


def _runs(on: Sequence[bool], edges: Sequence[float]) -> str:
    turns = [edges[k] for k, (before, after) in enumerate(pairwise([False, *on, False])) if before != after]
    return ", ".join(f"{begin:g} to {end:g}" for begin, end in zip(turns[::2], turns[1::2], strict=True)) or "never"


def _totals(cases: dict[str, Point | None]) -> Table:
    columns = {
        label: {f"{key.capitalize()} [$/h]": f"{cost:,.1f}" for key, cost in {**p.costs, "total": p.cost}.items()}
        | {"Fuel [t/h]": f"{p.fuel:.3f}", "Water [t/h]": f"{p.water:.2f}", "Export [kW]": f"{p.export:,.0f}"}
        for label, p in cases.items()
        if p
    }
    rows = [[key, *(column[key] for column in columns.values())] for key in columns["Optimum"]]
    return Table("Before and after", ["", *columns], rows, numeric=True)


def _headers(plant: Plant, optimum: Optimum) -> Table:
    rows = []
    for name in plant.headers:
        node, marginal = optimum.point.nodes[name], optimum.marginal_costs[name]
        price = "none left" if marginal is None else f"{round(marginal, 2) + 0:.2f}"
        rows.append([name, node.pressure, f"{node.temperature:.1f}", f"{node.flow:.2f}", f"{node.vent:.2f}", price])
    header = ["Header", "bar", "°C", "Flow [t/h]", "Vent [t/h]", "Marginal cost [$/t]"]
    return Table("Headers", header, rows, numeric=True, note="The marginal cost is that of one more tonne drawn.")


def _units(plant: Plant, point: Point) -> Table:
    words = {kind: word for word, kind in TYPES.items()}
    rows = []
    for name, unit in plant.units.items():
        state = point.units[name]
        values = [f"{key.replace('_', ' ')} {_amount(key, x)}" for key, x in state.values.items() if x > 1e-3]
        rows.append([name, words[type(unit)], {True: "on", False: "off", None: ""}[state.on], ", ".join(values)])
    return Table("Units at the optimum", ["Unit", "Type", "", ""], rows)


def _curves(plant: Plant) -> list[Table]:
    curves = {name: getattr(unit, "curve", None) for name, unit in plant.units.items()}
    rows = [[x, c.idle, c.slope, c.points, c.rms_error] for x, c in curves.items() if isinstance(c, FittedCurve)]
    header = ["Unit", "Idle [t/h]", "Slope", "Points", "RMS error [t/h]"]
    return [Table("Curves fitted to data", header, rows)] if rows else []
