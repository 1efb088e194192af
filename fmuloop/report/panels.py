"""Choose what to plot of a result, as panels that both the page and the picture draw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion
from cosim.units import conversion
from fmuloop.result import Result

# Okabe and Ito's colours, which people with any kind of colour vision can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a7f00", "#444444")
PLANT, ESTIMATE, PREDICTION, LIMIT, SETPOINT, READING = (*COLOURS[:3], COLOURS[5], "#222222", "#999999")
MAIN_PANELS = 12
_ROLES = ("controlled input", "input", "estimate", "output", "algebraic", "discrete", "state")

Style = Literal["line", "steps", "dashes", "dots", "band"]


@dataclass(frozen=True)
class Curve:
    label: str
    x: Vector
    y: Vector
    colour: str = PLANT
    style: Style = "line"
    upper: Vector | None = None  # a band lies between `y` and this
    guide: bool = False  # shown only where it falls near the other curves, as a far-off limit would flatten them
    notes: Sequence[str] = ()  # for each point, shown under the pointer


@dataclass(frozen=True)
class Panel:
    name: str
    unit: str = ""
    description: str = ""
    curves: list[Curve] = field(default_factory=list)
    axis: str = "time [s]"  # panels with the same axis zoom together
    logarithmic: bool = False

    def span(self) -> tuple[float, float] | None:
        """The vertical range that shows the data, and the guides that come within half its height."""

        def numbers(guide: bool) -> Vector:
            parts = [y for c in self.curves if c.guide == guide for y in (c.y, c.upper) if y is not None]
            joined = np.concatenate([np.empty(0), *parts])
            return joined[np.isfinite(joined)]

        data, guides = numbers(False), numbers(True)
        if self.logarithmic or not len(data):
            return None
        # Rounding noise on a constant signal is not worth the whole height of a panel.
        size = np.abs(data).max() or 1.0
        height = np.ptp(data) if np.ptp(data) > 1e-7 * size else size
        shown = np.concatenate([data, guides[np.abs(guides - (data.min() + data.max()) / 2) <= height]])
        margin = 0.06 * max(np.ptp(shown), height)
        return float(shown.min() - margin), float(shown.max() + margin)


@dataclass(frozen=True)
class Display:
    """How to show a variable: in its display unit, if it has one."""

    unit: str = ""
    factor: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, entry: Mapping[str, str]) -> "Display":
        unit, wanted = entry.get("unit", ""), entry.get("display_unit", "")
        try:
            return cls(wanted, *conversion(unit, wanted)) if unit and wanted else cls(unit)
        except InputError:
            return cls(unit)

    def __call__(self, values: Any) -> Any:
        return self.factor * values + self.offset


def thinned(y: Vector, points: int) -> np.ndarray:
    """The indices of at most about `points` values that keep both ends, and the extremes of each stretch between."""
    if len(y) <= points:
        return np.arange(len(y))
    length = -(-2 * len(y) // points)
    stretches = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    gaps, first = np.isnan(stretches), np.arange(len(stretches)) * length
    lows, highs = np.where(gaps, np.inf, stretches).argmin(1), np.where(gaps, -np.inf, stretches).argmax(1)
    return np.unique(np.concatenate([[0, len(y) - 1], first + lows, first + highs]).clip(max=len(y) - 1))


def curve(label: str, x: Vector, y: Vector, points: int, **looks: Any) -> Curve:
    """A curve through at most about `points` points. A flat stretch needs only its ends."""
    if looks.get("style") != "dots" and len(y) > 2:
        bends = np.concatenate([[True], (y[1:-1] != y[:-2]) | (y[1:-1] != y[2:]), [True]])
        x, y = x[bends], y[bends]
    kept = thinned(y, points)
    return Curve(label, x[kept], y[kept], **looks)


def described(result: Result) -> dict[str, dict[str, str]]:
    """The result's variables, the most telling first: those with a goal, then the controller's inputs, and so on."""
    entries = result.summary.get("variables") or {name: {"role": "output"} for name in result.keys()[1:]}

    def rank(name: str) -> tuple[float, bool]:
        role = entries[name]["role"]
        if role != "controlled input" and any(f"{kind}({name})" in result for kind in ("setpoint", "min", "max")):
            return -1, f"setpoint({name})" not in result
        return _ROLES.index(role) if role in _ROLES else len(_ROLES), f"measured({name})" not in result

    return {name: entries[name] for name in sorted(entries, key=rank)}


def line_style(entry: Mapping[str, str], result: Result, name: str) -> Style:
    """Steps for what is held between samples, a line for the rest."""
    if entry.get("kind", "Real") != "Real" or entry["role"] == "discrete":
        return "steps"
    if not entry["role"].endswith("input") or entry.get("interpolation") == "linear":
        return "line"
    changes = np.diff(result[name]) != 0
    return "steps" if entry["role"] == "controlled input" or not (changes[1:] & changes[:-1]).any() else "line"


def variable_panels(result: Result, names: Iterable[str], points: int) -> list[Panel]:
    entries, time = described(result), result["time"]
    panels = []
    for name in names:
        if name not in entries:
            raise InputError(f'the result has no variable "{name}".{suggestion(name, entries)}')
        entry, display = entries[name], Display.of(entries[name])
        layers: list[tuple[str, str, dict[str, Any]]] = [
            (f"measured({name})", "measured", {"colour": READING, "style": "dots"}),
            (f"min({name})", "limit", {"colour": LIMIT, "style": "dashes", "guide": True}),
            (f"max({name})", "limit", {"colour": LIMIT, "style": "dashes", "guide": True}),
            (f"setpoint({name})", "set-point", {"colour": SETPOINT, "style": "dashes"}),
            (f"estimate({name})", "estimate", {"colour": ESTIMATE}),
            (name, "plant", {"style": line_style(entry, result, name)} if name in result else {}),
        ]
        if (
            name in result
            and f"measured({name})" in result
            and np.array_equal(result[name], result[f"measured({name})"])
        ):
            del layers[0]
        curves = [curve(label, time, display(result[c]), points, **looks) for c, label, looks in layers if c in result]
        panels.append(
            Panel(name, display.unit, entry.get("description", ""), _band(result, name, display, points) + curves)
        )
    return panels


def _band(result: Result, name: str, display: Display, points: int) -> list[Curve]:
    """No band if it is over ten times the worst error: the covariances are then tuning, and it would hide the plot."""
    if f"std({name})" not in result:
        return []
    mean, width = result[f"estimate({name})"], 2 * result[f"std({name})"]
    if name in result and np.median(width) > max(10 * np.abs(mean - result[name]).max(), np.ptp(mean) / 10):
        return []
    low, high = display(mean - width), display(mean + width)
    kept = np.union1d(thinned(low, points // 2), thinned(high, points // 2))
    return [Curve("estimate ± 2σ", result["time"][kept], low[kept], ESTIMATE, "band", high[kept], guide=True)]


def worth_plotting(result: Result) -> list[str]:
    """The variables in the order of `described`, without the inputs that nothing ever changed."""
    if not len(result["time"]):
        return []
    return [name for name, entry in described(result).items() if entry["role"] != "input" or np.ptp(result[name]) > 0]


def main_panels(result: Result, names: Sequence[str] = ()) -> list[Panel]:
    return variable_panels(result, names or worth_plotting(result)[:MAIN_PANELS], 2000)


def diagnostic_panels(result: Result, points: int) -> list[Panel]:
    """Whether the estimator's assumptions hold, and how hard the solver worked."""
    time, panels = result["time"], []
    sensors = [name for name in described(result) if f"innovation({name})" in result]
    curves = [
        curve(name, time, result[f"innovation({name})"], points, colour=COLOURS[i % len(COLOURS)], style="dots")
        for i, name in enumerate(sensors)
    ]
    if any(np.isfinite(each.y).any() for each in curves):
        curves += [Curve("± 2σ", time[[0, -1]], np.full(2, level), SETPOINT, "dashes") for level in (-2.0, 2.0)]
        panels.append(Panel("Innovations", "σ", "about 95 % lie between the lines if the noise is as assumed", curves))
    parts = [(part, label, colour) for part, label, colour in _TIMED if part in result]
    if curves := [curve(label, time, 1e3 * result[part], points, colour=c, style="dots") for part, label, c in parts]:
        panels.append(Panel("Time per step", "ms", "wall time", curves, logarithmic=True))
    if "solver(iterations)" in result:
        iterations, failed = result["solver(iterations)"], np.flatnonzero(result["solver(failed)"] == 1)[:points]
        curves = [curve("iterations", time, iterations, points, style="steps")]
        if len(failed):
            curves.append(Curve("failed", time[failed], iterations[failed], LIMIT, "dots"))
        panels.append(Panel("Solver iterations", curves=curves))
    return panels


_TIMED = (
    ("solver(seconds)", "controller", PLANT),
    ("estimator(seconds)", "estimator", ESTIMATE),
    ("clock(late)", "late start", LIMIT),
)
