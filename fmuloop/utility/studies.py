"""Simulate, optimise or schedule a plant, and write the summary and the report."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cosim.errors import InputError, within
from fmuloop.output import OutputFolder, check_output_file, replacing, write_cells
from fmuloop.report import utility as report
from fmuloop.report.page import Page
from fmuloop.storage import REPORT
from fmuloop.summary import heading
from fmuloop.utility.periods import read_periods
from fmuloop.utility.reading import LoadedPlant, describe_each, translated
from steam_utility import optimise as optimising
from steam_utility import schedule as scheduling
from steam_utility import simulation
from steam_utility.partload import FittedCurve
from steam_utility.plant import Setting
from steam_utility.point import Point

SCHEDULE = "schedule.csv"


def simulate(plant: LoadedPlant, settings: Mapping[str, Any] | None = None) -> Point:
    """The rigorous steady state at `settings`, which have the keys of `[start]`, or else at the plant's start."""
    if settings is None and not plant.start:
        raise InputError("is needed, as the plant has no [start].", "settings")
    settings = plant.start if settings is None else settings
    with translated():
        tables = {x: asdict(s) if isinstance(s, Setting) else s for x, s in settings.items()}
        return simulation.simulate(plant, describe_each(Setting, tables))


def optimise(
    plant: LoadedPlant,
    *,
    prove: bool = False,
    time_limit: float = math.inf,
    gap: float = optimising.PROOF_GAP,
    out: str | Path | None = None,
) -> optimising.Optimum:
    """The cheapest way to run `plant`. If `prove`, it is within the relative `gap` of the global optimum."""
    _check_limits(time_limit, gap)
    folder = None if out is None else OutputFolder(Path(out), [REPORT])
    with within(file=plant.label), translated():
        optimum = optimising.optimise(plant, prove=prove, time_limit=time_limit, gap=gap)
    if folder:
        rigorous, start = optimum.rigorous, optimum.start
        entries = {
            "cost": optimum.cost,
            "start_cost": start and start.cost,
            "rigorous_cost": rigorous and rigorous.cost,
            "rigorous_difference": rigorous and rigorous.cost - optimum.cost,
            "marginal_costs": optimum.marginal_costs,
            "changes": report.changes(plant, optimum),
            "messages": optimum.messages,
            "optimum": asdict(optimum.point),
            "start": start and asdict(start),
        }
        _write(folder, plant, optimum, entries, report.optimum_page(plant.name, plant, optimum))
    return optimum


def schedule(
    plant: LoadedPlant,
    table: str | Path,
    *,
    time_limit: float = math.inf,
    gap: float = scheduling.SCHEDULE_GAP,
    out: str | Path | None = None,
) -> scheduling.Schedule:
    """The cheapest way to run `plant` through the prices and demands in the file `table`, to within `gap`."""
    _check_limits(time_limit, gap)
    periods = read_periods(plant, table)
    folder = None if out is None else OutputFolder(Path(out), [REPORT, SCHEDULE])
    if folder:
        check_output_file(folder.path / SCHEDULE, [Path(table)])
    with within(file=table), translated():
        result = scheduling.schedule(periods, time_limit=time_limit, gap=gap)
    if folder:
        entries = {
            "cost": result.cost / result.hours,
            "start_cost": None,
            "total_cost": result.cost,
            "startup_cost": result.startup_cost,
            "hours": result.hours,
        }
        _write(folder, plant, result, entries, report.schedule_page(plant.name, result))
        columns = report.schedule_columns(result)
        with replacing(folder.path / SCHEDULE) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            for row in (columns, *zip(*columns.values(), strict=True)):
                write_cells(stream, row)
    return result


def _check_limits(time_limit: float, gap: float) -> None:
    if not time_limit > 0:
        raise InputError(f"the time limit must be above 0 s, not {time_limit:g}.")
    if not 0 <= gap < 1:
        raise InputError(f"the gap must be a fraction from 0 to below 1, such as 0.01 for 1 %, not {gap:g}.")


def _write(
    folder: OutputFolder,
    plant: LoadedPlant,
    result: optimising.Optimum | scheduling.Schedule,
    entries: Mapping[str, Any],
    page: Page,
) -> None:
    summary = heading(plant.name, "ok" if result.finished else "time-limit") | dict(entries)
    if result.gap is not None or not result.finished:
        summary["gap"] = result.gap
    curves = {name: getattr(unit, "curve", None) for name, unit in plant.units.items()}
    summary["curves"] = {name: asdict(curve) for name, curve in curves.items() if isinstance(curve, FittedCurve)}
    folder.write_summary(summary)
    with replacing(folder.path / REPORT) as scratch:
        page.write(scratch)
