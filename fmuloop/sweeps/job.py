"""Do one run of a sweep, wherever that is, and boil it down to a row and a few curves."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from cosim.errors import FmuloopError, InputError
from cosim.recording import Outcome
from fmuloop.scenario.source import Source

CURVES, CURVE_POINTS = 6, 201
TRIES = 3  # a run is started again if its worker dies, as that may not be the run's fault


@dataclass(frozen=True)
class Finding:
    """What is kept of one run. It holds no wall time, so that it does not depend on where the run was done."""

    status: str
    cost: float | None = None
    reason: str = ""
    figures: dict[str, float] = field(default_factory=dict)  # by their path in the run's summary
    limited: list[str] = field(default_factory=list)  # the variables that have limits
    span: tuple[float, float] = (0.0, 0.0)
    curves: dict[str, list[float]] = field(default_factory=dict)  # at even steps over `span`
    variables: dict[str, dict[str, str]] = field(default_factory=dict)
    refused: bool = False  # the scenario was bad input
    crashed: bool = False

    @classmethod
    def of_crash(cls, how: str) -> "Finding":
        return cls(Outcome.FAILED, reason=f"The run crashed its process {TRIES} times ({how}).", crashed=True)


def perform(source: Source) -> Finding:
    """Run `source`. Whatever goes wrong is a finding too."""
    from fmuloop.report.panels import described, worth_plotting
    from fmuloop.report.run import missed_checks
    from fmuloop.scenario.scenario import Scenario

    try:
        with warnings.catch_warnings(action="ignore"):
            result = Scenario(source).run()
    except Exception as error:
        reason = str(error) if isinstance(error, FmuloopError) else f"{type(error).__name__}: {error}"
        return Finding(Outcome.FAILED, reason=reason, refused=isinstance(error, InputError))
    summary, time = result.summary, result["time"]
    if summary["status"] == Outcome.INTERRUPTED:
        raise KeyboardInterrupt
    if summary["status"] == Outcome.FAILED:
        return Finding(Outcome.FAILED, reason=summary["reason"])
    entries = described(result)
    variables = {name: entries[name] for name in worth_plotting(result) if name in result}
    shown = dict(list(variables.items())[:CURVES])
    limited = [name for name in variables if f"min({name})" in result or f"max({name})" in result]
    wanted = [(name, "iae") for name in variables if f"setpoint({name})" in result]
    wanted += [(name, "max_violation") for name in limited] + [(name, "final") for name in shown]
    figures = {"solver.failures": summary["solver"]["failures"]}
    figures |= {f"cost_terms.{term}": value for term, value in summary["cost_terms"].items()}
    figures |= {f"signals.{name}.{figure}": summary["signals"][name][figure] for name, figure in wanted}
    figures |= {check["name"]: check["value"] for check in summary["checks"] if "seconds" not in check["name"]}
    times = np.linspace(time[0], time[-1], CURVE_POINTS)
    curves = {name: np.interp(times, time, result[name]).tolist() for name in shown}
    reason = " ".join(missed_checks(summary)) or summary["reason"]
    return Finding(summary["status"], summary["cost"], reason, figures, limited, (time[0], time[-1]), curves, shown)
