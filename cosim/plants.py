"""Open a file as a model or as a plant, and couple plants."""

import importlib.util
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cosim.errors import FmuloopWarning, InputError, within
from cosim.fmu.cosimulation import ConstantStepPlant, CoSimulationPlant
from cosim.fmu.instance import Setup
from cosim.fmu.model import FmuModel
from cosim.master.unit import Unit
from cosim.model import Model
from cosim.units import Value, magnitude

Values: TypeAlias = Mapping[str, Any]
"""Values by variable name. A whole array of an FMI 3 FMU may be given as a list."""


def load(path: str | Path, model: str | None = None) -> Model:
    """The model in a Modelica file or package folder, or in an FMU. No binary is loaded until equations are needed.

    `model` names the one to take from Modelica source that holds several.
    """
    path = Path(path)
    if path.suffix.lower() == ".fmu" or (path / "modelDescription.xml").is_file():
        return FmuModel(path)
    if path.is_file() and path.suffix.lower() != ".mo":
        raise InputError("expected a .mo file, a Modelica package folder, an .fmu, an .ssp or an .ssd.", file=str(path))
    from cosim import modelica

    return modelica.load(path, model)


def open_plant(
    source: Model | str | Path,
    *,
    model: str | None = None,
    parameters: Values | None = None,
    start: Values | None = None,
    backend: Literal["fmpy", "pyfmi"] = "fmpy",
    interface: Literal["co-simulation", "model-exchange"] | None = None,
    tolerance: float | None = None,
    step: Value | None = None,
    log: bool = False,
    isolate: bool = False,
    time_limit: Value = 60.0,
) -> Unit:
    """The plant that an FMU plays: the one in `source`, or the one exported from it.

    interface: which of the FMU's to use; Co-Simulation if it has that.
    tolerance: the relative tolerance of the integrator.
    step: a constant communication step, for a Co-Simulation FMU that needs one.
    log: print all that the FMU logs.
    isolate: run the FMU in a child process, which is ended if one call takes longer than `time_limit` seconds.
    """
    described = source if isinstance(source, Model) else load(source, model)
    if parameters or start:
        described = described.with_values(parameters=parameters, start=start)
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"expected a number between 0 and 1, such as 1e-6, not {tolerance}.", "tolerance")
    if backend == "pyfmi" and not importlib.util.find_spec("pyfmi"):
        raise InputError('PyFMI is not installed. Get it with "conda install -c conda-forge pyfmi".', "backend")
    packaged = described if isinstance(described, FmuModel) else _exported(described)
    late_states = packaged.late_states if packaged is described else {}
    chosen = packaged.interface(interface, preferred="model-exchange" if late_states else "co-simulation")
    setup = replace(packaged.setup(chosen), backend=backend, log=log)
    return _fmu_plant(setup, described, late_states, tolerance, _duration(step, "step"))


def _exported(model: Model) -> FmuModel:
    """The FMU of a Modelica model, which has the model's values set in it."""
    from cosim.fmu.export import cached_fmu, start_values

    fmu = FmuModel(cached_fmu(model))
    fmu.values = start_values(model)
    return fmu


def _fmu_plant(
    setup: Setup, model: Model, late_states: Mapping[str, float], tolerance: float | None, step: float | None
) -> Unit:
    shared = (setup, model.variables, model.experiment, tolerance)
    if clocks := setup.fmu.input_clocks:
        warnings.warn(
            f"{model.name} has input clocks that never tick: {', '.join(clocks)}.", FmuloopWarning, stacklevel=3
        )
    if setup.interface.name == "model-exchange":
        from cosim.fmu.model_exchange import ModelExchangePlant

        if step:
            raise InputError("Model Exchange chooses its own steps. Set `tolerance` instead.", "step")
        return ModelExchangePlant(*shared, late_states)
    if late_states:
        raise InputError(
            f"{model.name} calculates the start of this state, and Co-Simulation cannot overrule that. Set the "
            "parameters that it is calculated from.",
            f"start.{next(iter(late_states))}",
        )
    if step or not setup.interface.variable_step:
        return ConstantStepPlant(*shared, step)
    return CoSimulationPlant(*shared)


def _duration(value: Value | None, key: str) -> float | None:
    if value is None:
        return None
    with within(key):
        if not 0 < (seconds := magnitude(value, "s", infinite=True)) <= math.inf:
            raise InputError(f"expected a time above zero, not {value}.")
    return seconds
