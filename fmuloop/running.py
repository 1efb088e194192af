"""Wire a plant, a controller and an estimator into a loop, run it and judge it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from cosim.actuators import ActuatedPlant, Actuator
from cosim.arrays import Matrix
from cosim.clock import Clock
from cosim.errors import FmuloopWarning, InputError, within
from cosim.loop import Rig, run_loop
from cosim.model import Model
from cosim.plants import open_plant
from cosim.protocols import Controller, Estimator, Plant
from cosim.recording import Outcome
from cosim.sensors import Measurements, as_sensors
from cosim.signals import Signal, SignalLike, as_signal
from cosim.units import Value, magnitude
from cosim.variables import Kind, Role, Variables
from fmuloop.checks import Check, Checks
from fmuloop.result import Result
from fmuloop.storage import ResultWriter
from fmuloop.summary import problem_of, summarize
from nmpc.problem import Problem

_DEFAULT_ROWS = 500  # of a plain simulation with no sample time
_DERIVED = ("setpoint(", "measured(", "estimate(")


class RunWarning(FmuloopWarning):
    """A run that ended early. Its summary says the same, so callers that show the summary silence this."""


def run(
    plant: Plant | Model | str | Path,
    controller: Controller | None = None,
    *,
    estimator: Estimator | None = None,
    stop_time: Value | None = None,
    sample_time: Value | None = None,
    start_time: Value | None = None,
    inputs: Mapping[str, SignalLike] | None = None,
    measurements: Measurements | None = None,
    actuators: Mapping[str, Actuator] | None = None,
    record: Sequence[str] = (),
    seed: int = 0,
    realtime: bool = False,
    checks: Mapping[str, Check] | None = None,
    name: str | None = None,
    out: str | Path | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Run `plant` as an FMU under `controller`, or by itself.

    `inputs` are the plant's inputs that no controller sets. The sensors are the estimator's, unless `measurements`
    says otherwise. Times that are left out come from the controller or from the model's `experiment`. With `out`, rows
    stream to that folder and the report follows. `progress` is told the fraction done. A failing plant or Ctrl-C gives
    a warning and the samples so far; `summary["status"]` says which.
    """
    if not isinstance(plant, Plant):
        plant = open_plant(plant)
    clock = make_clock(plant, start_time, stop_time, sample_time, controller)
    if actuators:
        plant = ActuatedPlant(plant, actuators)
    variables, name = plant.variables, name or plant.name
    problem = problem_of(controller)
    judge = Checks(checks or {}, variables)
    listeners = [part for part in (controller, estimator) if part]
    sensors = as_sensors(
        {x: y for part in listeners for x, y in part.measurements.items()} | dict(measurements or {}), variables
    )
    signals = input_signals(inputs or {}, variables)
    recorded = _recorded(variables, problem, [*signals, *sensors, *judge.variables], record)
    rig = Rig(plant, recorded, controller, estimator, signals, sensors, _references(problem), _seed(seed))
    return execute(rig, clock, judge, name, realtime=realtime, out=out, progress=progress)


def execute(
    rig: Rig,
    clock: Clock,
    judge: Checks,
    name: str,
    *,
    realtime: bool = False,
    out: str | Path | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Run a wired loop, and make its result."""
    writer = None if out is None else ResultWriter(Path(out), name)

    def listen(names: Sequence[str], block: Matrix) -> None:
        if writer:
            main, place = _main_columns(rig, names), {name: index for index, name in enumerate(names)}
            writer.append(main, block[:, [place[column] for column in main]])
        if progress:
            progress((block[-1, 0] - clock.start_time) / (clock.stop_time - clock.start_time))

    recording = run_loop(rig, clock, realtime=realtime, listener=listen)
    with np.errstate(invalid="ignore", over="ignore"):
        summary = summarize(name, rig, recording)
    summary["checks"] = judge.judge(summary)
    if recording.outcome is Outcome.OK and not all(check["passed"] for check in summary["checks"]):
        summary["status"] = str(Outcome.CHECK_FAILED)
    result = Result(recording.columns, _main_columns(rig, list(recording.columns)), summary, recording.plans)
    if writer:
        writer.finish(result, recording.columns)
    if recording.outcome is not Outcome.OK:
        warnings.warn(recording.reason, RunWarning, stacklevel=3)
    elif unknown := next((check for check in summary["checks"] if "error" in check), None):
        raise InputError(unknown["error"], f'checks."{unknown["name"]}"')
    return result


def input_signals(inputs: Mapping[str, SignalLike], variables: Variables) -> dict[str, Signal]:
    signals = {}
    for name, spec in inputs.items():
        with within(f"inputs.{name}"):
            signals[name] = as_signal(spec, variables.find(name, Role.INPUT))
    return signals


def make_clock(
    plant: Plant, start: Value | None, stop: Value | None, step: Value | None, controller: Controller | None = None
) -> Clock:
    """The clock of a run, with the times that are left out taken from the controller or the plant's experiment."""
    experiment = plant.experiment

    def seconds(key: str, value: Value | None, default: float | None) -> float:
        with within(key):
            if value is not None:
                return magnitude(value, "s")
            if default is None:
                raise InputError("is needed, as the model has no experiment annotation that gives one.")
            return default

    start_time = seconds("start_time", start, experiment.start_time)
    stop_time = seconds("stop_time", stop, experiment.stop_time)
    usual = controller.sample_time if controller else experiment.interval or abs(stop_time - start_time) / _DEFAULT_ROWS
    sample_time = seconds("sample_time", step, usual or 1.0)
    if controller and not np.isclose(sample_time, controller.sample_time, rtol=1e-9, atol=0):
        raise InputError(f"is {sample_time:g}, but the controller was made for {usual:g}.", "sample_time")
    return Clock(start_time, stop_time, sample_time)


def _seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"expected a whole number from 0 up, not {seed!r}.", "seed")
    return int(seed)


def _recorded(variables: Variables, problem: Problem | None, named: Sequence[str], record: Sequence[str]) -> list[str]:
    extra = [record] if isinstance(record, str) else list(record)
    with within("record"):
        for name in extra:
            if name != "time" and variables.find(name).kind is Kind.STRING:
                raise InputError(f'"{name}" is a String, and only numbers can be recorded.')
    scored = [*problem.goals, *([problem.minimize] if problem.minimize else ())] if problem else []
    if absent := [name for name in scored if name not in variables]:
        message = f"{variables.owner} has no {', '.join(absent)}, so the run's cost leaves that out."
        warnings.warn(message, FmuloopWarning, stacklevel=3)
    names = dict.fromkeys([*variables.inputs, *variables.states, *variables.outputs, *scored, *named, *extra])
    return [name for name in names if name != "time" and name in variables and variables[name].kind is not Kind.STRING]


def _references(problem: Problem | None) -> dict[str, Signal]:
    references = {}
    for name, goal in problem.goals.items() if problem else ():
        for kind, signal in (("setpoint", goal.setpoint), ("min", goal.min), ("max", goal.max)):
            if signal and np.isfinite(signal.values).any():
                references[f"{kind}({name})"] = signal
    return references


def _main_columns(rig: Rig, names: Sequence[str]) -> list[str]:
    """Those of the recording's columns that `results.csv` has, in its order."""
    if len(names) == 1:
        return ["time"]
    derived = [name for kind in _DERIVED for name in names if name.startswith(kind) and name not in rig.plant.variables]
    return ["time", *rig.record, *derived]
