"""Which function or class each table of a scenario describes. Their keyword arguments are its keys."""

import functools
import importlib
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.plants import couple, open_plant
from cosim.signals import SignalLike
from cosim.units import Value
from embedded.deploy import deploy
from fmuloop.running import run
from fmuloop.scenario.section import Fields, Schema, Section, keywords
from nmpc.problem import Problem

TYPES = {
    "controller": {
        "nmpc": "nmpc.nonlinear:NMPC",
        "linear-mpc": "nmpc.linear:LinearMPC",
        "governor": "nmpc.governor:Governor",
        "open-loop": "nmpc.open_loop:OpenLoop",
        "pid": "nmpc.pid:PID",
    },
    "estimator": {
        "kalman": "estimators.kalman:Kalman",
        "ekf": "estimators.ekf:EKF",
        "ukf": "estimators.ukf:UKF",
        "mhe": "estimators.mhe:MHE",
    },
}
TABLES = ("plant", "model", "run", "controller", "measurements", "actuators", "estimator", "checks", "sweep")
RUN_KEYS = ("start_time", "stop_time", "sample_time", "seed", "record", "realtime")

_RUN = keywords(run)
_SOURCE: Fields = {"file": (str | None, None), "model": (str | None, None)}
_VALUES: Fields = {key: (Mapping[str, Value | bool | Sequence[Any]], {}) for key in ("parameters", "start")}
_INPUTS: Fields = {"inputs": (Mapping[str, SignalLike | bool], {})}
PROBLEM = keywords(Problem, without=["sample_time"]) | {"horizon": (int | None, None)}
DEPLOYMENT = keywords(deploy, without=["estimator"]) | {"target": (str, "python")}


def chosen(table: str, kind: str) -> Any:
    """The class that `type = kind` names in `table`. It is imported only now, as most runs need few of them."""
    module, _, name = TYPES[table][kind].partition(":")
    return getattr(importlib.import_module(module), name)


@functools.cache
def section(table: str, kind: str = "") -> Section:
    """The keys of `table`. `kind` is the type of a controller or an estimator, or "coupled" for a plant of units."""
    if table == "controller":
        return Section(PROBLEM | keywords(chosen(table, kind)) | DEPLOYMENT)
    if table == "estimator":
        return Section(keywords(chosen(table, kind), without=["measurements"]))
    if table == "plant" and kind == "coupled":
        wiring: Fields = {"units": (Mapping[str, Any], ...), "connections": (Sequence[tuple[str, str]], ())}
        return Section(wiring | keywords(couple) | _VALUES | _INPUTS)
    if table == "plant":
        return Section(keywords(open_plant) | _SOURCE | _VALUES | _INPUTS)
    if table == "model":
        return Section(_SOURCE | _VALUES)
    if table == "run":
        return Section({key: _RUN[key] for key in RUN_KEYS})
    return Section({table: _RUN[table]})


def json_schema() -> Schema:
    """A JSON Schema of the scenario format, for editors."""
    from fmuloop.sweeps.plan import SWEEP

    definitions: Schema = {}

    def part(keys: Section) -> Schema:
        # No key is required, because a file that extends another gives only what differs.
        for name, table in keys.schema.get("$defs", {}).items():
            definitions[name] = {key: value for key, value in table.items() if key != "required"}
        return {"type": "object", "properties": keys.schema["properties"], "additionalProperties": False}

    def typed(table: str) -> Schema:
        # The keys of the other types are allowed too, so that changing the method stays a change of one word.
        keys = {key: value for kind in TYPES[table] for key, value in part(section(table, kind))["properties"].items()}
        return {
            "type": "object",
            "properties": {"type": {"enum": list(TYPES[table])}} | keys,
            "additionalProperties": False,
        }

    unit, coupled = part(section("plant")), part(section("plant", "coupled"))
    units = {"units": {"type": "object", "additionalProperties": unit}}
    tables = {
        "extends": {"type": "string"},
        "plant": unit | {"properties": coupled["properties"] | unit["properties"] | units},
        **{table: part(section(table)) for table in ("model", "run")},
        **{table: typed(table) for table in TYPES},
        **{table: part(section(table))["properties"][table] for table in ("measurements", "actuators", "checks")},
        "sweep": part(SWEEP),
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "fmuloop scenario",
        "type": "object",
        "properties": tables,
        "additionalProperties": False,
        "$defs": definitions,
    }
