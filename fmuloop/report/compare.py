"""A page that lays several runs side by side."""

from collections.abc import Mapping
from pathlib import Path

from cosim.errors import InputError
from fmuloop.checks import numbers_in
from fmuloop.output import check_output_file, replacing
from fmuloop.report.page import Page, Section, Table
from fmuloop.report.panels import COLOURS, LIMIT, SETPOINT, Curve, Display, Panel, curve, described, line_style
from fmuloop.report.run import MAX_PANELS, footer, headline
from fmuloop.result import Result

_POINTS = 100_000  # shared among all the curves


def compare(results: Mapping[str, Result], path: str | Path) -> None:
    """Write one HTML page with the figures and the signals of `results`, which are given by label."""
    if not 2 <= len(results) <= len(COLOURS):
        raise InputError(f"a comparison takes 2 to {len(COLOURS)} runs, not {len(results)}.")
    check_output_file(path := Path(path))
    entries = {name: entry for result in results.values() for name, entry in described(result).items()}
    names = [name for name in entries if sum(name in result for result in results.values()) > 1][:MAX_PANELS]
    points = min(_POINTS // max(len(names) * len(results), 1), 3000)
    summaries = {label: result.summary for label, result in results.items()}
    costs = {label: summary["cost"] for label, summary in summaries.items() if summary["status"] == "ok"}
    lowest = f" The lowest cost is that of {min(costs, key=costs.__getitem__)}." if len(set(costs.values())) > 1 else ""
    page = Page(
        title=" · ".join(results),
        verdict=f"{len(costs)} of {len(results)} runs are ok.{lowest}",
        good=len(costs) == len(results),
        lead=[_figures(results)],
        sections=[Section("Signals", [_panel(results, name, entries[name], points) for name in names])],
        footer=footer(next(iter(summaries.values()))),
    )
    with replacing(path) as scratch:
        page.write(scratch)


def _figures(results: Mapping[str, Result]) -> Table:
    columns = []
    for result in results.values():
        summary = result.summary
        errors = {
            x: y for x, y in numbers_in(summary.get("signals", {})) if x.endswith((".iae", ".max_violation")) and y
        }
        columns.append({"status": summary["status"], "samples": summary["samples"]} | headline(summary) | errors)
    rows = [(key, *(column.get(key) for column in columns)) for key in dict.fromkeys(key for c in columns for key in c)]
    return Table("Figures", ("", *results), rows, numeric=True)


def _panel(results: Mapping[str, Result], name: str, entry: Mapping[str, str], points: int) -> Panel:
    """The variable in each run, with the set-point and the limits of the first that has them."""
    display, curves = Display.of(entry), list[Curve]()
    for kind, label, colour in (("setpoint", "set-point", SETPOINT), ("min", "limit", LIMIT), ("max", "limit", LIMIT)):
        for result in [result for result in results.values() if f"{kind}({name})" in result][:1]:
            looks = {"colour": colour, "style": "dashes", "guide": kind != "setpoint"}
            curves.append(curve(label, result["time"], display(result[f"{kind}({name})"]), points, **looks))
    for (label, result), colour in zip(results.items(), COLOURS, strict=False):
        if name in result:
            style = line_style(entry, result, name)
            curves.append(curve(label, result["time"], display(result[name]), points, colour=colour, style=style))
    return Panel(name, display.unit, entry.get("description", ""), curves)
