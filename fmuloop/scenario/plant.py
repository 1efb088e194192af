"""Make the plant, and the model that controller and estimator believe in, from `[plant]` and `[model]`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggestion, within
from cosim.master.model import CoupledModel
from cosim.model import Model
from cosim.plants import couple, open_plant
from cosim.protocols import Plant
from fmuloop.documents import array_elements
from fmuloop.loading import load
from fmuloop.scenario.keys import section

_VALUES = ("parameters", "start")
_COMPILED = (".fmu", ".ssp", ".ssd")


def read_plant(table: object) -> dict[str, Any]:
    """The checked keys of `[plant]` or of one of its units. Values given as `unit.name` move to their unit."""
    coupled = isinstance(table, dict) and "units" in table
    keys = section("plant", "coupled" if coupled else "")
    # Inputs are read later, when the plant's names tell where a dotted one ends.
    settings = keys.read({k: v for k, v in table.items() if k != "inputs"} if isinstance(table, dict) else table)
    settings |= {key: array_elements(settings.get(key, {})) for key in _VALUES}
    if not coupled:
        return settings
    units = {}
    for name, unit in settings["units"].items():
        with within(f"units.{name}"):
            units[name] = read_plant(unit)
    for key in _VALUES:
        for name, value in settings.pop(key).items():
            unit, _, inner = name.partition(".")
            if key not in units.get(unit, ()):
                raise InputError(f'the plant has no unit "{unit}".{suggestion(unit, units)}', f"{key}.{name}")
            units[unit][key][inner] = value
    return settings | {"units": units, "connections": settings.get("connections", ())}


def make_plant(settings: Mapping[str, Any]) -> Plant:
    options = {key: value for key, value in settings.items() if key not in ("file", "units")}
    if "units" not in settings:
        return open_plant(settings.get("file") or load(None, settings.get("model")), **options)
    units = {}
    for name, unit in settings["units"].items():
        with within(f"units.{name}"):
            units[name] = make_plant(unit)
    return couple(units, **options)


def input_specs(table: Mapping[str, Any], plant: Plant) -> dict[str, Any]:
    """The signals of `[plant.inputs]`, and of the units' own `inputs`."""
    by_unit = {name: unit["inputs"] for name, unit in table.get("units", {}).items() if unit.get("inputs")}
    tables = (
        section("plant").read({"inputs": inputs}, plant.variables) for inputs in (by_unit, table.get("inputs", {}))
    )
    return {name: spec for each in tables for name, spec in each["inputs"].items()}


def make_model(table: object, plant: Mapping[str, Any], first_inputs: Mapping[str, float]) -> Model:
    """The model of `[model]`. What it leaves out is the plant's, as far as the model has those names."""
    own = read_plant(section("model").read(table))
    if "units" in plant and not own.keys() & {"file", "model"}:
        model: Model = CoupledModel(
            {key: make_model({}, unit, {}) for key, unit in plant["units"].items()}, plant["connections"]
        )
    elif "file" in own and "model" not in own and plant.get("model"):
        try:
            model = load(own["file"], plant["model"])
        except InputError:
            model = load(own["file"])
    elif "file" not in own and "model" in own and Path(plant.get("file", "")).suffix.lower() in _COMPILED:
        model = load(None, own["model"])  # such a file has no model to choose by name, so a bundled one is meant
    else:
        model = load(own.get("file", plant.get("file")), own.get("model", plant.get("model")))
    parameters = {x: value for x, value in plant.get("parameters", {}).items() if x in model.variables}
    model = model.with_values(parameters=parameters | own["parameters"])
    start = {x: value for x, value in (plant.get("start", {}) | dict(first_inputs)).items() if x in model.variables}
    return model.with_values(start=start | own["start"])
