"""Order the calculated parameters, and compute the numbers that depend on them."""

from collections.abc import Mapping

from cosim.errors import InputError
from cosim.modelica.analysis.graph import strong_components
from cosim.modelica.dae import Dae, listed, names_in
from cosim.modelica.evaluation import Program, evaluate
from cosim.system import Alias, Assignment, Block


def sort_parameters(dae: Dae) -> tuple[tuple[Assignment, ...], list[str]]:
    """The calculated parameters in order, and the names of those that only initialisation can compute."""
    declarations = {name: found for name, found in dae.declarations.items() if found.is_parameter}
    needs = {
        name: [] if found.binding is None else [other for other in names_in(found.binding) if other in declarations]
        for name, found in declarations.items()
    }
    assignments = []
    late: dict[str, None] = {}
    for group in strong_components(declarations, needs.__getitem__):
        name, found = group[0], declarations[group[0]]
        if any(not declarations[member].fixed or any(other in late for other in needs[member]) for member in group):
            late |= dict.fromkeys(group)
        elif len(group) > 1 or name in needs[name]:
            raise InputError(f"the values of {listed(group)} depend on each other.", file=found.origin)
        elif found.binding is not None:
            assignments.append(Assignment(name, found.binding, found.origin))
    return tuple(assignments), list(late)


def dependent_starts(dae: Dae, aliases: Mapping[str, Alias]) -> tuple[Assignment, ...]:
    return tuple(
        Assignment(name, start, found.origin)
        for name, found in dae.declarations.items()
        if name not in aliases and (start := found.attributes.get("start")) is not None and not start.is_constant()
    )


def attribute_values(
    dae: Dae, parameters: tuple[Block, ...], given: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """The start, min, max and nominal of each variable that has one, with the `given` start and parameter values."""
    declarations = dae.declarations
    values = {
        name: float(start)
        for name, found in declarations.items()
        if (start := found.attributes.get("start")) is not None and start.is_constant()
    }
    values |= given
    Program(parameters, dae.symbols).run(values)
    results = {"start": values, "min": {}, "max": {}, "nominal": {}}
    for key, result in results.items():
        names = [name for name, found in declarations.items() if key in found.attributes and name not in result]
        result.update(zip(names, evaluate([declarations[name].attributes[key] for name in names], values), strict=True))
    return results
