"""The report of a sweep: trade-offs, bands across the runs, and how often each limit was broken."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.recording import Outcome
from fmuloop.report.page import Page, Section, Table, number
from fmuloop.report.panels import COLOURS, PLANT, Curve, Display, Panel
from fmuloop.report.run import counted, footer
from fmuloop.sweeps.job import CURVE_POINTS, Finding
from fmuloop.sweeps.plan import Case

Runs = Sequence[tuple[Case, Finding]]

_MOST_DOTS, _MOST_ROWS = 3000, 100
_BROKEN = 1e-6  # less than this past a limit, relative to the variable's size, is the solvers' tolerance


def sweep_page(summary: Mapping[str, Any], runs: Runs, drawn: Sequence[str]) -> Page:
    finished = [(case, finding) for case, finding in runs if finding.cost is not None]
    groups: dict[str, list[tuple[Case, Finding]]] = defaultdict(list)
    for case, finding in runs:
        groups[_label(case, drawn) or "all runs"].append((case, finding))
    counts = summary["done"]
    verdict = f"Ran {len(runs):,} of {counted(summary['runs'], 'run')}: {counts.get(Outcome.OK, 0):,} ok"
    verdict += "".join(f", {counts[s]:,} {s}" for s in (Outcome.CHECK_FAILED, Outcome.FAILED) if s in counts) + "."
    costs = [finding.cost for _, finding in finished]
    figures = {f"{word} cost": float(np.quantile(costs, q)) for word, q in _QUANTILES} if costs else {}  # type: ignore[arg-type]
    sections = [
        Section("Trade-offs", _trade_offs(finished, drawn), "Each dot is a run; point at it to see which."),
        Section("Across the runs", _bands(finished)),
    ]
    return Page(
        title=f"Sweep of {summary['name']}",
        verdict=verdict,
        good=summary["status"] == Outcome.OK,
        figures=figures,
        lead=[table for table in (_settings(groups), _limits(finished)) if table.rows],
        sections=[section for section in sections if section.panels],
        tables=[table for table in (_faults(runs),) if table.rows],
        footer=footer(summary),
    )


_QUANTILES = (("lowest", 0.0), ("median", 0.5), ("highest", 1.0))


def _label(case: Case, without: Sequence[str] = ()) -> str:
    return ", ".join(f"{key} = {number(value)}" for key, value in case.values.items() if key not in without)


def _broken(finding: Finding, name: str) -> bool:
    size = max(map(abs, finding.curves.get(name, [1.0])))
    return finding.figures[f"signals.{name}.max_violation"] > _BROKEN * size


def _settings(groups: Mapping[str, Runs]) -> Table:
    rows: list[tuple[Any, ...]] = []
    for label, runs in groups.items():
        costs = [finding.cost for _, finding in runs if finding.cost is not None]
        broke = sum(any(_broken(finding, name) for name in finding.limited) for _, finding in runs)
        spread = (float(np.mean(costs)), max(costs)) if costs else (None, None)
        rows.append((label, len(runs), *spread, broke, sum(finding.status != Outcome.OK for _, finding in runs)))
    rows.sort(key=lambda row: np.inf if row[2] is None else row[2])
    header = ("Setting", "Runs", "Mean cost", "Worst cost", "Broke a limit", "Not ok")
    note = f"The best {_MOST_ROWS} of {len(rows):,}; sweep.csv has all." if len(rows) > _MOST_ROWS else ""
    return Table("Settings, the cheapest first", header, rows[:_MOST_ROWS], note=note)


def _limits(runs: Runs) -> Table:
    rows = []
    for name in dict.fromkeys(name for _, finding in runs for name in finding.limited):
        findings = [finding for _, finding in runs if name in finding.limited]
        broken = sum(_broken(finding, name) for finding in findings)
        worst = max(finding.figures[f"signals.{name}.max_violation"] for finding in findings)
        rows.append((name, broken, f"{broken / len(findings):.0%}", worst))
    marked = [index for index, row in enumerate(rows) if row[1]]
    return Table("Limits", ("Variable", "Runs that broke it", "Share", "Worst, in its own unit"), rows, marked)


def _faults(runs: Runs) -> Table:
    rows = [(_label(case), case.seed, f.status, f.reason) for case, f in runs if f.status != Outcome.OK]
    return Table("Runs that were not ok", ("Setting", "Seed", "Status", "Reason"), rows[:_MOST_ROWS])


def _trade_offs(runs: Runs, drawn: Sequence[str]) -> list[Panel]:
    """The cost against each varied key, and the tracking error against each price that may be paid for it."""
    runs = runs[:: -(-len(runs) // _MOST_DOTS) or 1]
    if not runs:
        return []
    table = [{"seed": case.seed, **case.values, "cost": finding.cost, **finding.figures} for case, finding in runs]
    columns = {
        name: np.array([row.get(name, np.nan) for row in table], dtype=float)
        for name in table[0]
        if all(isinstance(row.get(name, np.nan), int | float) for row in table)
    }
    varying = [name for name, values in columns.items() if np.nanmax(values) > np.nanmin(values)]
    errors = [name for name in varying if name.endswith(".iae")]
    prices = [name for name in varying if name.endswith((".max_violation", "cost_terms.moves"))]
    aim = "cost" if "cost" in varying else next((name for name in varying if name.endswith(".final")), "cost")
    pairs = [(key, aim) for key in [key for key in runs[0][0].values if key in varying] or ["seed"]]
    pairs += [(other, errors[0]) for other in (*errors[1:], *prices)] if errors else []
    labels = np.array([_label(case, drawn) for case, _ in runs])
    legend = list(dict.fromkeys(labels)) if 1 < len(set(labels)) <= len(COLOURS) else []
    sets = [(label, colour, np.flatnonzero(labels == label)) for label, colour in zip(legend, COLOURS, strict=False)]
    notes = [", ".join(filter(None, (_label(case), f"seed {case.seed}"))) for case, _ in runs]
    panels = []
    for x, y in pairs[:8]:
        curves = [
            Curve(_short(label), columns[x][i], columns[y][i], colour, "dots", notes=[notes[k] for k in i])
            for label, colour, i in sets or [("run", PLANT, np.arange(len(runs)))]
        ]
        panels.append(Panel(y, description=f"against {x}", curves=curves, axis=x))
    return panels


def _short(label: str) -> str:
    """ "controller.horizon = 20" as "horizon = 20", to fit a legend."""
    parts = (part.partition(" = ") for part in label.split(", "))
    return ", ".join(key.rpartition(".")[2] + equals + value if equals else key for key, equals, value in parts)


def _bands(runs: Runs) -> list[Panel]:
    if not runs:
        return []
    spans = [finding.span for _, finding in runs]
    time = np.linspace(min(span[0] for span in spans), max(span[1] for span in spans), CURVE_POINTS)
    panels = []
    for name, entry in runs[0][1].variables.items():
        display = Display.of(entry)
        traces = [
            np.interp(time, np.linspace(*finding.span, CURVE_POINTS), finding.curves[name], np.nan, np.nan)
            for _, finding in runs
            if name in finding.curves
        ]
        least, low, median, high, most = display(np.nanquantile(traces, [0, 0.1, 0.5, 0.9, 1], axis=0))
        curves = [
            Curve("all runs", time, least, COLOURS[4], "band", most),
            Curve("middle 80 %", time, low, PLANT, "band", high),
            Curve("median", time, median),
        ]
        panels.append(Panel(name, display.unit, entry["description"], curves))
    return panels
