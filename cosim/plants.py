"""Open a file as a model or as a plant, and couple plants."""

import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, get_args

from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.fmu.cosimulation import ConstantStepPlant, CoSimulationPlant
from cosim.fmu.description import InterfaceName
from cosim.fmu.instance import Backend, Setup
from cosim.fmu.model import FmuModel
from cosim.fmu.plant import FmuPlant
from cosim.linear.model import LinearModel
from cosim.master.coupled import CoupledPlant
from cosim.master.model import CoupledModel
from cosim.master.stepping import Method, Settings
from cosim.model import Model
from cosim.protocols import Plant
from cosim.units import Value, magnitude

Values: TypeAlias = Mapping[str, Any]
"""A `Value` for each variable name. A whole array of an FMI 3 FMU may be given as a list."""

_COUPLING_TOLERANCE = 1e-5


def load(path: str | Path, model: str | None = None) -> Model:
    """The model in a Modelica file or package folder, an FMU, or an SSP. No binary is loaded until it is needed.

    `model` names the one to take from Modelica source that holds several.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".fmu" or (path / "modelDescription.xml").is_file():
        return FmuModel(path)
    if suffix in (".ssp", ".ssd"):
        from cosim.master.ssp import read_system

        return read_system(path)
    if path.is_file() and suffix != ".mo":
        raise InputError("expected a .mo file, a Modelica package folder, an .fmu, an .ssp or an .ssd.", file=str(path))
    from cosim import modelica

    return modelica.load(path, model)


def open_plant(
    source: Model | str | Path,
    *,
    model: str | None = None,
    parameters: Values | None = None,
    start: Values | None = None,
    backend: Backend = "fmpy",
    interface: InterfaceName | None = None,
    tolerance: float | None = None,
    step: Value | None = None,
    method: Method | None = None,
    min_step: Value | None = None,
    log: bool = False,
    isolate: bool = False,
    time_limit: Value = 60.0,
) -> Plant:
    """The plant that an FMU plays: the one in `source`, or the one that is exported from it.

    interface: which of the FMU's to use; Co-Simulation if it has that.
    tolerance: the relative tolerance of the integrator.
    step: a constant communication step, for a Co-Simulation FMU that needs one.
    log: print all that the FMU logs.
    isolate: run the FMU in a child process, which is ended if one call takes longer than `time_limit` seconds.

    For an SSP, `method`, `step`, `min_step` and `tolerance` are those of `couple`; the rest applies to each FMU.
    """
    _check_choice("backend", backend, Backend)
    described = source if isinstance(source, Model) else load(source, model)
    if parameters or start:
        described = described.with_values(parameters=parameters, start=start)
    if isinstance(described, CoupledModel):
        units = {}
        for name, unit in described.units.items():
            with within(f"units.{name}"):
                chosen = described.interfaces.get(name, interface)
                units[name] = open_plant(
                    unit, backend=backend, interface=chosen, log=log, isolate=isolate, time_limit=time_limit
                )
        settings = _settings(
            method or "adaptive", step, min_step, _COUPLING_TOLERANCE if tolerance is None else tolerance
        )
        return CoupledPlant(units, described.connections, settings, described.name, described.experiment)
    if method or min_step:
        raise InputError("this key is for a plant of several units.", "method" if method else "min_step")
    if isinstance(described, LinearModel):
        from cosim.linear.plant import LinearPlant

        return LinearPlant(described)
    setup, late_states = _setup(described, interface)
    setup = replace(setup, backend=backend, log=log)
    plant = _fmu_plant(setup, described, late_states, _fraction(tolerance), _duration(step, "step"))
    if isolate:
        from cosim.fmu.isolation import IsolatedPlant

        return IsolatedPlant(plant, _duration(time_limit, "time_limit") or 60.0)
    return plant


def couple(
    units: Mapping[str, Plant | Model | str | Path],
    connections: Sequence[Sequence[str]],
    *,
    method: Method = "adaptive",
    step: Value | None = None,
    min_step: Value | None = None,
    tolerance: float = _COUPLING_TOLERANCE,
) -> Plant:
    """One plant from several, with variables `unit.name`. Each connection is a pair [output, input].

    method: "adaptive" chooses each communication step so that the connections keep to the relative `tolerance`, between
        `min_step` and `step` if those are given. "jacobi" and "gauss-seidel" take steps of `step`, or of a sample.
    """
    plants = {}
    for name, unit in units.items():
        with within(f"units.{name}"):
            plants[name] = unit if isinstance(unit, Plant) else open_plant(unit)
    return CoupledPlant(plants, connections, _settings(method, step, min_step, tolerance))


def _setup(model: Model, interface: InterfaceName | None) -> tuple[Setup, Mapping[str, float]]:
    """How to instantiate `model`, and the start values of states that must be set after its initialisation."""
    if isinstance(model, FmuModel):
        late_states = model.late_states
        preferred: InterfaceName = "model-exchange" if late_states else "co-simulation"
        return model.setup(model.interface(interface, preferred=preferred)), late_states
    from cosim.fmu.export import cached_fmu, start_values

    exported = FmuModel(cached_fmu(model))
    setup = exported.setup(exported.interface(interface, preferred="co-simulation"))
    return replace(setup, values=start_values(model)), {}


def _fmu_plant(
    setup: Setup, model: Model, late_states: Mapping[str, float], tolerance: float | None, step: float | None
) -> FmuPlant:
    shared = (setup, model.variables, model.experiment, tolerance)
    if setup.backend == "pyfmi" and not importlib.util.find_spec("pyfmi"):
        raise InputError('PyFMI is not installed. Get it with "conda install -c conda-forge pyfmi".', "backend")
    if clocks := ", ".join(setup.fmu.input_clocks):
        warnings.warn(f"{model.name} has input clocks that never tick: {clocks}.", FmuloopWarning, stacklevel=3)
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


def _settings(method: Method, step: Value | None, min_step: Value | None, tolerance: float) -> Settings:
    _check_choice("method", method, Method)
    _fraction(tolerance)
    return Settings(method, _duration(step, "step"), _duration(min_step, "min_step"), tolerance)


def _check_choice(key: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(f'"{value}" is unknown.{suggestion(str(value), get_args(choices))}', key)


def _fraction(tolerance: float | None) -> float | None:
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"expected a number between 0 and 1, such as 1e-6, not {tolerance}.", "tolerance")
    return tolerance


def _duration(value: Value | None, key: str) -> float | None:
    if value is None:
        return None
    with within(key):
        if (seconds := magnitude(value, "s")) <= 0:
            raise InputError(f"expected a time above zero, not {value}.")
    return seconds
