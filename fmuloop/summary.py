"""Condense a recording into the summary of a run."""

import functools
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from cosim.arrays import Vector
from cosim.loop import Rig
from cosim.protocols import Controller, Estimator, bias
from cosim.recording import Recording
from cosim.variables import Variable, Variables
from estimators.tuning import Tuning
from fmuloop.scoring import Trace, cost_terms, describe
from nmpc.problem import Problem

FORMAT = 1


@functools.cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("fmuloop", "casadi", "fmpy", "numpy", "rumoca")}
    return packages | {"python": platform.python_version()}


def heading(name: str, status: str) -> dict[str, Any]:
    """The entries that every summary starts with: of a run, a sweep or a utility plant."""
    return {"format": FORMAT, "name": name, "status": status, "versions": dict(_versions())}


def problem_of(controller: Controller | None) -> Problem | None:
    """The problem by which a run is scored. A user's own controller may name one too."""
    problem = getattr(controller, "problem", None)
    return problem if isinstance(problem, Problem) else None


def variables_of(estimator: Estimator | None) -> Variables | None:
    """Those of an estimator's model, if it has one of ours."""
    tuning = getattr(estimator, "tuning", None)
    return tuning.model.variables if isinstance(tuning, Tuning) else None


def summarize(name: str, rig: Rig, recording: Recording) -> dict[str, Any]:
    columns, problem = recording.columns, problem_of(rig.controller)
    time = columns["time"]
    goals = problem.goals if problem else {}
    terms = cost_terms(columns, problem)
    recorded = rig.record if columns.rows else ()
    summary = heading(name, str(recording.outcome)) | {
        "reason": recording.reason,
        "samples": max(columns.rows - 1, 0),
        "seed": rig.seed,
        "cost": sum(terms.values()),
        "cost_terms": terms,
        "solver": {"name": "none", "failures": 0} | recording.summary.get("solver", {}) | _steps(columns, "solver"),
        "signals": {x: describe(Trace(columns, time, x), goals.get(x)) for x in recorded},
        "target": {"name": "python"} | recording.summary.get("target", {}),
        "checks": [],
        "messages": recording.messages,
        "variables": _variables(rig, problem, columns),
    }
    if estimator := _estimator(rig, columns):
        summary["estimator"] = recording.summary.get("estimator", {"name": "built in"}) | estimator
    if "clock(late)" in columns:
        summary["realtime"] = {
            "overruns": int(columns["clock(overran)"].sum()),
            "jitter": _times(columns["clock(late)"]),
        }
    return summary


def _steps(columns: Mapping[str, Vector], part: str) -> dict[str, Any]:
    if f"{part}(seconds)" not in columns or not len(seconds := _present(columns[f"{part}(seconds)"])):
        return {}
    entries: dict[str, Any] = {"failures": int(np.nansum(columns[f"{part}(failed)"])), "step_seconds": _times(seconds)}
    if f"{part}(iterations)" in columns:
        iterations = _present(columns[f"{part}(iterations)"])
        entries["iterations"] = {"mean": float(iterations.mean()), "max": int(iterations.max())}
    return entries


def _times(seconds: Vector) -> dict[str, float]:
    median, p99 = np.quantile(seconds, [0.5, 0.99]).tolist()
    return {"median": median, "p99": p99, "max": float(seconds.max())}


def _present(values: Vector) -> Vector:
    return values[np.isfinite(values)]


def _estimator(rig: Rig, columns: Mapping[str, Vector]) -> dict[str, Any]:
    names = [column[len("estimate(") : -1] for column in columns if column.startswith("estimate(")]
    if not names:
        return {}
    estimates = {}
    for name in names:
        values = columns[f"estimate({name})"]
        estimates[name] = {"final": float(values[-1])}
        if name in columns:
            estimates[name]["rms_error"] = float(np.sqrt(np.mean(np.square(values - columns[name]))))
    entries = _steps(columns, "estimator") | {"estimates": estimates}
    innovations = {x: _present(columns[f"innovation({x})"]) for x in rig.sensors if f"innovation({x})" in columns}
    if spreads := {x: float(np.sqrt(np.mean(np.square(used)))) for x, used in innovations.items() if len(used)}:
        entries["innovation_rms"] = spreads
    return entries


def _variables(rig: Rig, problem: Problem | None, columns: Mapping[str, Vector]) -> dict[str, dict[str, str]]:
    """What a report needs to know of each variable that has a column, with the reason why it has one."""
    known = {
        **(problem.model.variables if problem else {}),
        **(variables_of(rig.estimator) or {}),
        **rig.plant.variables,
    }
    set_inputs = rig.controller.inputs if rig.controller else ()
    entries = {}
    for name in rig.record:
        role = "output" if known[name].output else str(known[name].role)
        entries[name] = _entry(known[name], "controlled input" if name in set_inputs else role)
        if problem and name in problem.inputs and problem.inputs[name].ramp:
            entries[name]["interpolation"] = "linear"
    for name, variable in known.items():
        if name not in entries and (name in rig.sensors or f"estimate({name})" in columns):
            entries[name] = _entry(variable, "estimate")
        if f"estimate({bias(name)})" in columns:
            offset = {"display_unit": "", "description": f"offset on {name}"}
            entries[bias(name)] = _entry(variable, "estimate") | offset
    return entries


def _entry(variable: Variable, role: str) -> dict[str, str]:
    unit = {"unit": variable.unit, "display_unit": variable.display_unit}
    return {"role": role, "kind": str(variable.kind), **unit, "description": variable.description}
