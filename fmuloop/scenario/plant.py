"""Make the plant, and the model that controller and estimator believe in, from `[plant]` and `[model]`."""

from collections.abc import Mapping
from typing import Any

from cosim.errors import InputError, suggestion, within
from cosim.model import Model
from cosim.plants import couple, open_plant
from cosim.protocols import Plant
from fmuloop.documents import array_elements, merged
from fmuloop.loading import load
from fmuloop.scenario.keys import section


def read_plant(table: object) -> dict[str, Any]:
    """The checked keys of `[plant]`, or of one of its units."""
    coupled = isinstance(table, dict) and "units" in table
    keys = section("plant", "coupled" if coupled else "")
    # Inputs are read later, when the plant's names tell where a dotted one ends.
    settings = keys.read({k: v for k, v in table.items() if k != "inputs"} if isinstance(table, dict) else table)
    for key in ("parameters", "start"):
        if key in settings:
            settings[key] = array_elements(settings[key])
    return settings


def make_plant(settings: Mapping[str, Any]) -> Plant:
    if "units" in settings:
        return _couple(settings)
    options = {key: value for key, value in settings.items() if key != "file"}
    return open_plant(settings.get("file") or load(None, settings.get("model")), **options)


def input_specs(table: Mapping[str, Any], plant: Plant) -> dict[str, Any]:
    """The signals of `[plant.inputs]`, and of the units' own `inputs`."""
    inputs = section("plant").read({"inputs": table.get("inputs", {})}, plant.variables)["inputs"]
    by_unit = {name: unit["inputs"] for name, unit in table.get("units", {}).items() if "inputs" in unit}
    return dict(section("plant").read({"inputs": by_unit}, plant.variables)["inputs"]) | dict(inputs)


def make_model(table: object, plant: Mapping[str, Any], first_inputs: Mapping[str, float]) -> Model:
    """The model of `[model]`. What it leaves out is the plant's, as far as the model has those names."""
    own = read_plant(section("model").read(table))
    if "units" in plant and not own.keys() & {"file", "model"}:
        raise InputError(
            "a plant of several units has no single model for a controller or an estimator. Name one here."
        )
    if "file" in own and "model" not in own and plant.get("model"):
        try:
            model = load(own["file"], plant["model"])
        except InputError:
            model = load(own["file"], None)
    else:
        model = load(own.get("file", plant.get("file")), own.get("model", plant.get("model")))
    parameters = {x: value for x, value in plant.get("parameters", {}).items() if x in model.variables.parameters}
    model = model.with_values(parameters=parameters | own.get("parameters", {}))
    start = {x: value for x, value in (plant.get("start", {}) | dict(first_inputs)).items() if x in model.variables}
    return model.with_values(start=start | own.get("start", {}))


def _couple(settings: Mapping[str, Any]) -> Plant:
    tables = dict(settings["units"])
    for key in ("parameters", "start"):
        for name, value in settings.get(key, {}).items():
            unit, _, inner = name.partition(".")
            if not isinstance(tables.get(unit), dict):
                raise InputError(f'the plant has no unit "{unit}".{suggestion(unit, tables)}', f"{key}.{name}")
            tables[unit] = merged(tables[unit], {key: {inner: value}})
    units = {}
    for name, table in tables.items():
        with within(f"units.{name}"):
            units[name] = make_plant(read_plant(table))
    options = {
        key: value for key, value in settings.items() if key not in ("units", "connections", "parameters", "start")
    }
    return couple(units, settings.get("connections", ()), **options)
