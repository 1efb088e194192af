"""Give each scalar its attributes, and each parameter its value."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca

from cosim.modelica.dae import Declaration, names_in
from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import Fault, Value
from cosim.modelica.lowering.expressions import Evaluator
from cosim.modelica.lowering.instance import scalar_names
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.source.rumoca import Node, is_parameter
from cosim.variables import Role


def lower_declaration(evaluate: Evaluator, variable: Node) -> None:
    nodes = {key: variable[key] for key in ("start", "min", "max", "nominal")}
    if variable["name"] in evaluate.instance.inputs and variable["binding"]:
        nodes["start"] = variable["binding"]
    elif _start_is_filled_in(variable) or (is_parameter(variable) and variable["binding"]):
        nodes["start"] = None
    for key in filter(nodes.get, nodes):
        for declaration, value in _scalars(evaluate, variable, evaluate(nodes[key], Scope([], tunable=True))):
            if not all(map(evaluate.dae.is_parameter, names_in(value))):
                raise Fault(f"the {key} of {declaration.variable.name} may depend on parameters only.")
            declaration.attributes[key] = value
    if is_parameter(variable):
        for declaration, value in _scalars(evaluate, variable, evaluate.instance.default(variable["name"])):
            _give_value(evaluate, variable, declaration, value)


def _give_value(evaluate: Evaluator, variable: Node, declaration: Declaration, value: ca.SX) -> None:
    name = declaration.variable.name
    if not declaration.fixed:
        declaration.binding = value if variable["binding"] else None
    elif not all(map(evaluate.dae.is_parameter, names_in(value))):
        raise Fault(f"the parameter {name} cannot depend on variables. Give it fixed = false.")
    elif variable["name"] in evaluate.instance.calculated or not value.is_constant():
        declaration.variable = replace(declaration.variable, role=Role.CONSTANT)
        declaration.binding = value
    else:
        if not variable["binding"] and "start" not in declaration.attributes:
            evaluate.dae.warnings.append(f"{declaration.origin}: the parameter {name} has no value, so it is 0.")
        declaration.attributes["start"] = value


def _scalars(evaluate: Evaluator, variable: Node, value: Value) -> Iterator[tuple[Declaration, ca.SX]]:
    elements = algebra.elements(evaluate.instance.shaped(variable["name"], value))
    for name, element in zip(scalar_names(variable["name"], variable["dims"]), elements, strict=True):
        if name in evaluate.dae.declarations:  # a String has none
            yield evaluate.dae.declarations[name], algebra.sx(element)


def _start_is_filled_in(variable: Node) -> bool:
    """rumoca gives every variable a start value. One of its own has the place of the declaration."""
    literal = (variable["start"] or {}).get("Literal")
    return bool(literal and literal.get("span") in (None, variable["source_span"]))
