"""Write the values of parameters as Modelica's modifiers, for when a model must be compiled with them."""

import math
from collections.abc import Iterable, Mapping

from cosim.errors import InputError
from cosim.modelica.dae import Declaration, split_name
from cosim.variables import Kind


def modifiers_for(
    names: Iterable[str], declarations: Mapping[str, Declaration], values: Mapping[str, float]
) -> dict[str, str]:
    """A modifier cannot single out an element, so an array that holds one of `names` is given whole."""
    wanted = {_stem(name) for name in names}
    arrays: dict[str, dict[tuple[int, ...], str]] = {}
    for name, declaration in declarations.items():
        if declaration.is_parameter and (stem := _stem(name)) in wanted:
            position = tuple(index for _, indices in split_name(name) for index in indices)
            arrays.setdefault(stem, {})[position] = _literal(declaration, values.get(name, 0.0))
    return {stem: _nested(elements) for stem, elements in arrays.items()}


def _stem(name: str) -> str:
    return ".".join(part for part, _ in split_name(name))


def _literal(declaration: Declaration, value: float) -> str:
    variable = declaration.variable
    if variable.kind is Kind.BOOLEAN:
        return "true" if value else "false"
    if variable.kind is Kind.ENUMERATION:
        if not 1 <= value <= len(variable.literals):
            raise InputError(
                f"{variable.name} has no literal number {value:g}. Choose from: {', '.join(variable.literals)}."
            )
        return f"{declaration.type_name}.{variable.literals[int(value) - 1]}"
    if variable.kind is Kind.INTEGER:
        return str(int(value))
    return repr(value if math.isfinite(value) else math.copysign(1e308, value))


def _nested(elements: Mapping[tuple[int, ...], str]) -> str:
    if () in elements:
        return elements[()]
    rows: dict[int, dict[tuple[int, ...], str]] = {}
    for (first, *rest), text in sorted(elements.items()):
        rows.setdefault(first, {})[tuple(rest)] = text
    return "{" + ", ".join(_nested(row) for row in rows.values()) + "}"
