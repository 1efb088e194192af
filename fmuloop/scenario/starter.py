"""Write a first scenario for a model: one that runs as it stands, and shows the keys worth changing."""

import json
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.errors import FmuloopError
from cosim.linear.tangent import Tangent
from cosim.model import Model
from cosim.text import printable
from cosim.variables import Kind, Variable
from estimators.tuning import typical_size

_HORIZON, _SAMPLES, _LISTED = 20, 100, 8


@dataclass(frozen=True)
class _Survey:
    """What the linearised model suggests."""

    time_scale: float
    levels: dict[str, float]  # of the variables to control, at the start


def file_name(model: Model) -> str:
    return (re.sub(r"[^\w-]+", "_", model.name.rpartition(".")[2]).strip("_") or "scenario") + ".toml"


def starter(model: Model, file: Path, chosen: str | None, folder: Path) -> str:
    """The text of a scenario in `folder` for `model`, which was loaded from `file` under the name `chosen`."""
    inputs = [model.variables[name] for name in model.inputs if model.variables[name].kind is Kind.REAL]
    survey = _survey(model)
    experiment = model.experiment
    span = experiment.stop_time - experiment.start_time if experiment.stop_time else 0.0
    sample_time = _round(span / _SAMPLES if span else survey.time_scale / _HORIZON if survey else 0.1)
    stop_time = experiment.stop_time or experiment.start_time + _SAMPLES * sample_time
    controlled = bool(inputs and survey and survey.levels)
    lines = [
        _comment(
            f'A first scenario for {model.name}. Numbers are in each variable\'s own unit; "130 bar" is converted.'
        ),
        *_plant(model, Path(os.path.relpath(file, folder)), chosen, controlled),
        "",
        "[run]",
        f"stop_time = {stop_time:.12g}",
        f"sample_time = {sample_time:g}",
        "seed = 1",
    ]
    if survey and controlled:
        lines += _controller(model, inputs, survey, sample_time, (experiment.start_time, stop_time))
    return "\n".join(lines) + "\n"


def _survey(model: Model) -> _Survey | None:
    """None for a model that no controller can be made from, such as one with events."""
    real = [name for name in model.outputs or model.states if model.variables[name].kind is Kind.REAL]
    try:
        linear = Tangent(model, real[: len(model.inputs)]).state_space(model.start_point())
    except FmuloopError:
        return None
    poles = np.linalg.eigvals(linear.A)
    speeds = np.abs(poles[np.abs(poles) > 1e-7])
    # The slowest mode sets how far to look ahead, unless an unstable one needs the samples to be closer.
    speed = max(speeds.min() if len(speeds) else 0.5, poles.real.max(initial=0.0) / 4)
    return _Survey(1 / speed, {name: linear.origin[name] for name in linear.outputs} if model.states else {})


def _plant(model: Model, file: Path, chosen: str | None, controlled: bool) -> list[str]:
    lines = ["", "[plant]", f"file = {_text(file.as_posix())}", *([f"model = {_text(chosen)}"] if chosen else [])]
    for key, names in (("parameters", model.variables.parameters), ("start", model.states)):
        if names:
            lines += ["", f"[plant.{key}]", *(_setting(model.variables[name]) for name in names[:_LISTED])]
    if model.inputs and not controlled:
        lines += ["", "[plant.inputs]  # a number, or [time, value] steps such as [[0, 1], [10, 2]]"]
        lines += [_setting(model.variables[name]) for name in model.inputs]
    return lines


def _controller(
    model: Model, inputs: list[Variable], survey: _Survey, sample_time: float, span: tuple[float, float]
) -> list[str]:
    lines = ["", "[controller]", 'type = "nmpc"  # or "linear-mpc"', f"horizon = {_HORIZON}  # samples"]
    lines += ['target = "python"  # or "host", for generated C']
    for variable in inputs:
        size = _size(variable, variable.start)
        lines += ["", f"[controller.inputs.{_key(variable.name)}]{_about(variable)}"]
        lines += [f"min = {_limit(variable.min, variable.start - size)}"]
        lines += [f"max = {_limit(variable.max, variable.start + size)}"]
        lines += [f"initial = {min(max(variable.start, variable.min), variable.max):.12g}"]
        lines += [f"move_weight = {_round(0.1 * sample_time / size**2):g}  # raise it for calmer inputs"]
    step_time = float(f"{span[0] + (span[1] - span[0]) / 10:.6g}")
    for name, level in survey.levels.items():
        variable = model.variables[name]
        step = _round(_size(variable, level) / 20)
        target = level + step if level + step <= variable.max else level - step
        lines += ["", f"[controller.outputs.{_key(name)}]{_about(variable)}"]
        lines += [f"setpoint = [[{span[0]:g}, {level:.6g}], [{step_time:g}, {target:.6g}]]  # [time, value] steps"]
        lines += [f"weight = {_round(1 / _size(variable, level) ** 2):g}"]
        lines += [
            f"# max = {max(level, target) + step:.6g}",
            "# soft = 1e3  # the price of breaking it; hard if left out",
        ]
    noises = [
        f"{_key(x)} = {{ noise = {_round(_size(model.variables[x], y) / 1000):g} }}" for x, y in survey.levels.items()
    ]
    optional = ["[measurements]  # without these two tables, the controller reads the true states", *noises, ""]
    optional += [
        "[estimator]",
        'type = "ekf"',
        "",
        "[checks]  # a miss gives exit status 1",
        '"solver.failures" = { max = 0 }',
    ]
    return [*lines, "", *(f"# {line}" if line else "" for line in optional)]


def _size(variable: Variable, level: float) -> float:
    span = variable.max - variable.min
    return span if 0 < span < 100 * typical_size(variable) else max(typical_size(variable), abs(level))


def _limit(declared: float, guess: float) -> str:
    return f"{declared:.12g}" if math.isfinite(declared) else f"{guess:.12g}  # a guess: the model declares none"


def _setting(variable: Variable) -> str:
    value = str(bool(variable.start)).lower() if variable.kind is Kind.BOOLEAN else f"{variable.start:.12g}"
    return _comment(f"{_key(variable.name)} = {value}") + _about(variable)


def _about(variable: Variable) -> str:
    about = " ".join(filter(None, (variable.description, variable.unit and f"[{variable.unit}]")))
    return f"  {_comment(about)}" if about else ""


def _comment(text: str) -> str:
    return "# " + printable(text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _round(value: float) -> float:
    return float(f"{value:.1g}")
