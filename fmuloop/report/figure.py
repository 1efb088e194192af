"""Draw panels with Matplotlib."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmuloop.output import SIGNATURE
from fmuloop.report.panels import Curve, Panel

_WIDTH, _HEIGHT = 5.2, 1.9  # of a panel with its labels, in inches


def draw(panels: Sequence[Panel], title: str, *, show: bool = False) -> Figure:
    """One figure of `panels`. With `show` it belongs to pyplot, so that `plt.show()` and notebooks display it."""
    columns = 1 if len(panels) <= 3 else 2 if len(panels) <= 8 else 3
    rows = max(math.ceil(len(panels) / columns), 1)
    width, height = max(_WIDTH * columns, 8), _HEIGHT * rows + 0.9
    if show:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(width, height))
    else:
        figure = Figure(figsize=(width, height))
    # Fixed margins, because automatic layout draws everything twice.
    figure.subplots_adjust(0.7 / width, 0.5 / height, 1 - 0.2 / width, 1 - 0.8 / height, wspace=0.17, hspace=0.45)
    handles: dict[str, Artist] = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_panel(axes, panel)
        if index >= len(panels) - columns or panels[index + columns].axis != panel.axis:
            axes.set_xlabel(panel.axis, fontsize=9, parse_math=False)
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.text(0.7 / width, 1 - 0.3 / height, title, fontsize=12, weight="bold", parse_math=False)
    if len(handles) > 1:
        legend = figure.legend(handles=list(handles.values()), loc="upper right", ncols=6, frameon=False, fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def save(figure: Figure, file: Path | BinaryIO) -> None:
    figure.savefig(file, format="png", dpi=110, metadata={"Software": SIGNATURE})


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for curve in panel.curves:
        _draw_curve(axes, curve)
    heading = panel.name + (f" [{panel.unit}]" if panel.unit else "")
    heading += f": {panel.description}" if panel.description else ""
    axes.set_title(textwrap.shorten(heading, 70, placeholder="…"), loc="left", fontsize=9, y=1, parse_math=False)
    if panel.logarithmic:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    if span := panel.span():
        axes.set_ylim(span)
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=6)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_curve(axes: Axes, curve: Curve) -> None:
    if curve.upper is not None:
        axes.fill_between(curve.x, curve.y, curve.upper, color=curve.colour, alpha=0.2, linewidth=0, label=curve.label)
    elif curve.style == "dots":
        axes.plot(curve.x, curve.y, ".", color=curve.colour, markersize=3, label=curve.label)
    else:
        dashed = curve.style == "dashes"
        shape = "steps-post" if curve.style == "steps" else "default"
        width = 1.0 if dashed else 1.4
        axes.plot(curve.x, curve.y, "--" if dashed else "-", color=curve.colour, lw=width, ds=shape, label=curve.label)
