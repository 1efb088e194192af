"""Describe a model on the terminal."""

import math
from collections.abc import Sequence
from pathlib import Path

from cosim.fmu.model import FmuModel
from cosim.master.model import CoupledModel
from cosim.master.wiring import Connection
from cosim.model import Model
from cosim.modelica import ModelicaModel
from cosim.text import printable
from cosim.variables import Kind, Role, Variable
from fmuloop.cli.terminal import print_table
from fmuloop.loading import load

_LISTED = 60  # of each kind, unless all are asked for


def show(file: Path, name: str | None, everything: bool) -> None:
    model = load(file, name)
    print(printable(": ".join(filter(None, (model.name, model.description)))))
    for line in _structure(model):
        print(printable(line))
    settings = {key.replace("_", " "): value for key, value in vars(model.experiment).items() if value}
    if settings:
        print("Experiment:", ", ".join(f"{key} {value:g}" for key, value in settings.items()))
    variables = model.variables
    others = [x for x in variables.named(Role.ALGEBRAIC, Role.DISCRETE) if not variables[x].output]
    groups = {
        "Inputs": variables.inputs,
        "States": variables.states,
        "Outputs": variables.outputs,
        "Parameters": variables.parameters,
        "Constants and calculated parameters": variables.named(Role.CONSTANT),
        "Other variables": [x for x in others if everything or not x.startswith("der(")],
    }
    for title, names in groups.items():
        if names:
            print(f"\n{title} ({len(names)})")
            _table([variables[x] for x in (names if everything else names[:_LISTED])])
            if len(names) > _LISTED and not everything:
                print(f"  and {len(names) - _LISTED} more, which --all lists")


def _structure(model: Model) -> list[str]:
    if isinstance(model, ModelicaModel):
        return str(model.structure()).splitlines()
    if isinstance(model, CoupledModel):
        units = [f"Unit {key}: {unit.name}" for key, unit in model.units.items()]
        pairs = ((link.output, link.input) if isinstance(link, Connection) else link for link in model.connections)
        return [*units, *(f"Connection: {' -> '.join(pair)}" for pair in pairs)]
    assert isinstance(model, FmuModel)
    lines = [f"FMI {model.fmu.version}" + (f", made by {model.fmu.tool}" if model.fmu.tool else "")]
    for name, interface in model.fmu.interfaces.items():
        abilities = {
            "saves its state": interface.saves_state,
            "directional derivatives": interface.directional_derivatives,
        }
        lines.append(f"Interface: {', '.join([name, *(ability for ability, has in abilities.items() if has)])}")
    return lines


def _table(variables: Sequence[Variable]) -> None:
    rows = [
        {
            "name": variable.name,
            "type": "" if variable.kind is Kind.REAL else variable.kind,
            "unit": variable.unit,
            "value" if variable.role in (Role.PARAMETER, Role.CONSTANT) else "start": _start(variable),
            "min": f"{variable.min:.6g}" if math.isfinite(variable.min) else "",
            "max": f"{variable.max:.6g}" if math.isfinite(variable.max) else "",
            "nominal": f"{variable.nominal:.6g}" if variable.nominal != 1 else "",
            "description": variable.description,
        }
        for variable in variables
    ]
    filled = [key for key in rows[0] if any(row.get(key) for row in rows)]
    print_table([filled, *([printable(row.get(key, "")) for key in filled] for row in rows)], indent="  ")


def _start(variable: Variable) -> str:
    if variable.kind is Kind.STRING or (variable.role in (Role.ALGEBRAIC, Role.DISCRETE) and not variable.start):
        return ""
    if variable.kind is Kind.BOOLEAN:
        return "true" if variable.start else "false"
    return dict(enumerate(variable.literals, 1)).get(variable.start, f"{variable.start:.10g}")  # type: ignore[call-overload]
