"""Lay out a verdict, tables and zoomable panels as one HTML file that needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from cosim.arrays import Vector
from fmuloop.output import SIGNATURE, as_json
from fmuloop.report.panels import PREDICTION, Curve, Panel


@dataclass(frozen=True)
class Table:
    """Cells are text, or numbers that the page rounds. The rows numbered in `marked` stand out as faults."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    marked: Sequence[int] = ()
    note: str = ""
    numeric: bool = False  # align every column but the first as numbers, whatever it holds

    def is_numeric(self, column: int) -> bool:
        return column > 0 if self.numeric else not all(isinstance(row[column], str) for row in self.rows)


@dataclass(frozen=True)
class Section:
    title: str
    panels: Sequence[Panel]
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    verdict: str
    good: bool
    figures: Mapping[str, object] = field(default_factory=dict)  # the headline numbers, by label
    messages: Sequence[str] = ()
    drawing: str = ""  # SVG, whose text the maker has escaped
    lead: Sequence[Table] = ()  # before the plots
    sections: Sequence[Section] = ()
    tables: Sequence[Table] = ()
    plans: Sequence[tuple[float, Mapping[str, tuple[Vector, Vector]]]] = ()  # curves by the name of their panel
    footer: str = ""

    def write(self, path: Path) -> None:
        panels = [_panel(panel) for section in self.sections for panel in section.panels]
        plans = [(time, {x: [_rounded(v, 5) for v in xy] for x, xy in curves.items()}) for time, curves in self.plans]
        # With "<" escaped, no name or description can end the script element.
        data = as_json({"panels": panels, "plans": plans, "planColour": PREDICTION}).replace("<", "\\u003c")
        library = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8") if panels else ""
        path.write_text(_template("page.html").render(page=self, data=data, library=library), encoding="utf-8")

    def excerpt(self, picture: str) -> str:
        """The verdict and a PNG `picture` in base 64, as a fragment of HTML for a notebook."""
        return _template("excerpt.html").render(page=self, picture=picture)


def number(value: object) -> str:
    """A cell or a headline figure as text."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.5g}"
    return f"{value:,}" if isinstance(value, int) and not isinstance(value, bool) else str(value)


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("fmuloop.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"], environment.globals["signature"] = number, SIGNATURE
    return environment.get_template(name)


def _panel(panel: Panel) -> dict[str, Any]:
    looks = {"name": panel.name, "axis": panel.axis, "log": panel.logarithmic, "span": panel.span()}
    return looks | {"curves": [_curve(curve) for curve in panel.curves]}


def _curve(curve: Curve) -> dict[str, Any]:
    upper = None if curve.upper is None else _rounded(curve.upper, 6)
    looks = {"label": curve.label, "colour": curve.colour, "style": curve.style, "notes": curve.notes}
    return looks | {"x": _rounded(curve.x, 8), "y": _rounded(curve.y, 6), "upper": upper}


def _rounded(values: Vector, digits: int) -> Vector:
    """`values` to `digits` digits of their range, which keeps the page small and still allows a deep zoom."""
    finite = values[np.isfinite(values)]
    size = (np.ptp(finite) or np.abs(finite).max()) if len(finite) else 0.0
    return np.round(values, min(digits - int(np.log10(size)), 22)) if 0 < size < np.inf else values
