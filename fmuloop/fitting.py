"""Fit a model to logs, and present the outcome."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.logs import Data, Log, read_log
from cosim.model import Model
from cosim.recording import Outcome
from cosim.units import Value, value_of
from estimators.fit import Fitter, Optimum, choose_unknowns
from fmuloop.output import as_json, replacing
from fmuloop.report.panels import READING, Display, Panel, curve
from fmuloop.summary import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALIKE = 0.999  # a correlation above this is worth a warning


class Fit:
    """`values` and `std` by name, their `correlation`, the `noise` of each compared variable, and the fitted `model`.

    With several logs, the start of state X in the second is named `X@2`. What the data cannot identify has an
    infinite standard deviation, and is explained in `warnings`.
    """

    def __init__(self, model: Model, logs: Sequence[Log], optimum: Optimum) -> None:
        self._logs, self._optimum = logs, optimum
        names = [u.name if u.log is None or len(logs) == 1 else f"{u.name}@{u.log + 1}" for u in optimum.unknowns]
        self.values = dict(zip(names, optimum.values.tolist(), strict=True))
        self.std = dict(zip(names, optimum.uncertainty.std.tolist(), strict=True))
        self.correlation = optimum.uncertainty.correlation
        self.noise = optimum.noise
        self.converged = optimum.converged
        self.warnings = _doubts(names, optimum)
        fitted = list(zip(optimum.unknowns, self.values.values(), strict=True))
        parameters, start = ({u.name: value for u, value in fitted if u.log == log} for log in (None, 0))
        self.model = model.with_values(parameters=parameters, start=start)

    def __repr__(self) -> str:
        return f"<Fit: {', '.join(f'{x} = {value:.6g} ± {self.std[x]:.2g}' for x, value in self.values.items())}>"

    def save(self, path: str | Path) -> None:
        """Write the outcome as JSON."""
        document: dict[str, Any] = heading(self.model.name, Outcome.OK if self.converged else Outcome.FAILED) | {
            "parameters": {name: {"value": value, "std": self.std[name]} for name, value in self.values.items()},
            "correlation": {
                x: dict(zip(self.values, row, strict=True))
                for x, row in zip(self.values, self.correlation, strict=True)
            },
            "noise": self.noise,
            "warnings": self.warnings,
        }
        with replacing(Path(path)) as scratch:
            scratch.write_text(as_json(document, indent=2) + "\n", encoding="utf-8")

    def plot(self, *, show: bool = True) -> "Figure":
        """A Matplotlib figure of each logged variable and the fitted model. With `show`, it belongs to pyplot."""
        from fmuloop.report.figure import draw

        panels = []
        for log, simulated in zip(self._logs, self._optimum.simulated, strict=True):
            for name, values in log.values.items():
                variable = self.model.variables[name]
                display = Display.of({"unit": variable.unit, "display_unit": variable.display_unit})
                logged = curve("logged", log.time, display(values), 2000, colour=READING, style="dots")
                curves = [logged, curve("fitted model", log.time, display(simulated[name]), 2000)]
                panels.append(
                    Panel(name, display.unit, log.name if len(self._logs) > 1 else variable.description, curves)
                )
        return draw(panels[:18], f"Fit of {self.model.name}", show=show)


def fit(
    model: Model,
    data: Data | Sequence[Data],
    estimate: Sequence[str],
    *,
    bounds: Mapping[str, Sequence[Value]] | None = None,
    noise: Mapping[str, Value] | None = None,
    hold: bool = False,
) -> Fit:
    """Find the parameters and start states in `estimate` that make `model` reproduce one or several logs.

    A log is a data file, a `Result` or a table of arrays with `time`. Its columns drive the inputs of those names,
    interpolated or with `hold` held, and are compared with the other variables. The model's values are the first
    guess, and its `min` and `max` the default `bounds`. The `noise` of a variable is estimated unless it is given.
    """
    several = [data] if isinstance(data, str) or not isinstance(data, Sequence) else data
    logs = [read_log(each, model.variables, hold=hold) for each in several]
    if not logs:
        raise InputError("needs at least one log.", "data")
    unknowns = choose_unknowns(model, logs, [estimate] if isinstance(estimate, str) else estimate, bounds or {})
    compared, given = [name for log in logs for name in log.values], {}
    for name, value in (noise or {}).items():
        with within(f"noise.{name}"):
            if name not in compared:
                raise InputError(f"no log has this variable.{suggestion(name, compared)}")
            given[name] = value_of(value, model.variables[name], difference=True)
            if given[name] <= 0:
                raise InputError("must be positive.")
    result = Fit(model, logs, Fitter(model, logs, unknowns, given).solve())
    for message in result.warnings:
        warnings.warn(message, FmuloopWarning, stacklevel=2)
    return result


def _doubts(names: Sequence[str], optimum: Optimum) -> list[str]:
    """A sentence for each reason not to trust a number."""
    uncertainty, doubts = optimum.uncertainty, []
    if not optimum.converged:
        doubts.append("The fit did not converge. Start from a better guess, or estimate fewer unknowns.")
    if inert := ", ".join(names[i] for i in uncertainty.inert):
        doubts.append(f"The data cannot identify {inert}: there is no effect on the logged variables.")
    if entangled := ", ".join(names[i] for i in uncertainty.entangled):
        doubts.append(
            f"The data cannot identify {entangled}: only a combination shows. Fix one, or log more variables."
        )
    for name, unknown, value, std in zip(names, optimum.unknowns, optimum.values, uncertainty.std, strict=True):
        if min(value - unknown.min, unknown.max - value) < 1e-6 * unknown.size:
            doubts.append(f"{name} ended on its bound, {value:.6g}, so its standard deviation means little.")
        elif np.isfinite(std) and std > max(abs(value), unknown.size) / 2:
            doubts.append(f"The data can hardly identify {name}: {value:.3g} ± {std:.2g}.")
    for i, j in itertools.combinations(range(len(names)), 2):
        if abs(correlation := uncertainty.correlation[i, j]) > _ALIKE:
            doubts.append(
                f"The data can hardly tell {names[i]} from {names[j]}: their correlation is {correlation:.4f}."
            )
    if correlated := ", ".join(optimum.correlated):
        doubts.append(
            f"The residuals of {correlated} are not white noise, so the standard deviations are too small. The model "
            "may lack an effect, a start state may be wrong, or the inputs may have been held between rows (--hold)."
        )
    return doubts
