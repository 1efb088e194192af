"""The report and the picture of one run."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.recording import Outcome
from fmuloop.report.page import Page, Section, Table, duration, number
from fmuloop.report.panels import (
    Display,
    described,
    diagnostic_panels,
    main_panels,
    thinned,
    variable_panels,
    worth_plotting,
)
from fmuloop.result import Result

MAX_PANELS = 36
_POINTS = 24_000  # shared among the panels, for each kind of curve
_PLAN_POINTS = 60_000


def verdict(summary: Mapping[str, Any]) -> str:
    """How the run went, in a sentence or two."""
    checks, status = summary.get("checks", []), summary["status"]
    missed = sum(not check["passed"] for check in checks)
    if status in (Outcome.FAILED, Outcome.INTERRUPTED):
        sentences = [f"{status.capitalize()} after {counted(summary['samples'], 'sample')}."]
    elif missed:
        sentences = [f"{missed} of {counted(len(checks), 'check')} failed."]
    else:
        sentences = [f"Ran {counted(summary['samples'], 'sample')}."]
        sentences += (
            ["The check passed." if len(checks) == 1 else f"All {len(checks)} checks passed."] if checks else []
        )
    for part, noun in (("solver", "controller step"), ("estimator", "estimator step")):
        if failures := summary.get(part, {}).get("failures"):
            sentences.append(f"{counted(failures, noun)} failed.")
    return " ".join(sentences)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(summary: Mapping[str, Any]) -> dict[str, object]:
    """The few numbers that say most about a run, by label."""
    solver, target = summary.get("solver", {}), summary.get("target", {})
    figures: dict[str, object] = {}
    if "step_seconds" in solver:
        figures = {
            "cost": summary["cost"],
            "median step": duration(solver["step_seconds"]["median"]),
            "worst step": duration(solver["step_seconds"]["max"]),
            "failed steps": solver["failures"],
            "target": target["name"],
        }
    figures |= {"objective": solver["objective"]} if "objective" in solver else {}
    figures |= {label: f"{target[key]:,} B" for key, label in _MEMORY if target.get(key)}
    figures |= {"worst instructions": target["instructions"]["max"]} if target.get("instructions") else {}
    if realtime := summary.get("realtime"):
        figures |= {"overruns": realtime["overruns"], "worst jitter": duration(realtime["jitter"]["max"])}
    return figures


_MEMORY = (("flash_bytes", "flash"), ("ram_bytes", "RAM"))


def missed_checks(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"{check['name']} is {number(check['value'])}, and should be {_range(check)}."
        for check in summary.get("checks", [])
        if not check["passed"] and check["value"] is not None
    ]


def footer(summary: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {version}" for name, version in summary["versions"].items())


def write_report(result: Result, path: Path) -> None:
    names = worth_plotting(result)
    shown = names[:MAX_PANELS]
    points = min(_POINTS // max(len(shown), 1), 4000)
    note = f"These are {len(shown)} of {len(names)} variables; results.csv has all." if shown != names else ""
    sections = [Section("Signals", variable_panels(result, shown, points), note)] if shown else []
    if shown and (diagnostics := diagnostic_panels(result, min(points, 1500))):
        sections.append(Section("Estimator and solver", diagnostics))
    tables = [_checks(result.summary), _signals(result), _cost(result.summary), _set_up(result.summary)]
    _page(result, sections=sections, tables=[t for t in tables if t.rows], plans=_plans(result, shown)).write(path)


def write_picture(result: Result, path: Path | io.BytesIO) -> None:
    from fmuloop.report.figure import draw, save

    save(draw(main_panels(result), result.summary["name"]), path)


def notebook_view(result: Result) -> str:
    write_picture(result, picture := io.BytesIO())
    return _page(result).excerpt(base64.b64encode(picture.getvalue()).decode())


def _page(result: Result, **parts: Any) -> Page:
    summary = result.summary
    failures = sum(summary.get(part, {}).get("failures", 0) for part in ("solver", "estimator"))
    messages = [text for text in (summary.get("reason"), *missed_checks(summary), *summary.get("messages", ())) if text]
    good = summary["status"] == Outcome.OK and not failures
    heading = {"title": summary["name"], "verdict": verdict(summary), "footer": footer(summary)}
    return Page(good=good, figures=headline(summary), messages=messages, **heading, **parts)


def _plans(result: Result, shown: list[str]) -> list[tuple[float, dict[str, Any]]]:
    entries = described(result)
    displays = {name: Display.of(entries[name]) for name in shown}
    count = sum(name in displays for _, plan in result.plans for name in plan.curves)
    points, plans = max(_PLAN_POINTS // max(count, 1), 8), []
    for time, plan in result.plans:
        curves = {name: (x, y, thinned(y, points)) for name, (x, y) in plan.curves.items() if name in displays}
        plans.append((time, {name: (x[kept], displays[name](y[kept])) for name, (x, y, kept) in curves.items()}))
    return plans


def _range(check: Mapping[str, Any]) -> str:
    words = (("min", "at least"), ("max", "at most"))
    return " and ".join(f"{word} {number(check[key])}" for key, word in words if key in check)


def _checks(summary: Mapping[str, Any]) -> Table:
    checks = summary.get("checks", [])
    rows = [(c["name"], c["value"], _range(c), "passed" if c["passed"] else "failed") for c in checks]
    marked = [index for index, check in enumerate(checks) if not check["passed"]]
    return Table("Checks", ("Entry of the summary", "Value", "Should be", "Verdict"), rows, marked)


def _signals(result: Result) -> Table:
    rows = []
    for name, entry in list(described(result).items())[: 10 * MAX_PANELS]:
        if figures := result.summary.get("signals", {}).get(name):
            display = Display.of(entry)
            levels = [None if figures[key] is None else display(figures[key]) for key in ("min", "max", "final")]
            spreads = [display.factor * figures[key] if figures.get(key) else None for key in ("iae", "max_violation")]
            rows.append((name, display.unit, *levels, *spreads))
    return Table("Variables", ("Name", "Unit", "Least", "Greatest", "Final", "∫|error| dt", "Past its limit by"), rows)


def _cost(summary: Mapping[str, Any]) -> Table:
    rows = [(term, value) for term, value in summary.get("cost_terms", {}).items() if value]
    return Table("Cost", ("Term", "Realised by the plant"), rows)


def _set_up(summary: Mapping[str, Any]) -> Table:
    parts = {"Controller": "solver", "Estimator": "estimator"}
    names = {label: summary.get(key, {}).get("name", "none") for label, key in parts.items()}
    rows = [(label, name) for label, name in names.items() if name != "none"]
    return Table("Set-up", ("Part", "Choice"), [*rows, ("Seed", str(summary.get("seed")))] if rows else [])
