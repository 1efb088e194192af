"""The variables that a user sees."""

from collections.abc import Mapping
from dataclasses import replace

from cosim.modelica.dae import Dae, Declaration, base_of
from cosim.system import Alias, der
from cosim.variables import Role, Variable, Variables


def variables_of(owner: str, dae: Dae, states: list[str], aliases: Mapping[str, Alias]) -> Variables:
    """What a user sees: the declared variables, then the derivatives of states and those that the author wrote."""
    chosen = set(states)
    declared = [found.variable for name, found in dae.declarations.items() if not name.startswith("$")]
    wanted = [name for name in dae.declarations if name in chosen or name in dae.written]
    rates = [der(name) for name in wanted if der(aliases[name].of if name in aliases else name) in dae.symbols]
    rates += [der(name) for name in states if name not in dae.declarations]
    variables = [*declared, *(_derivative(name, dae.declarations[base_of(name)[0]]) for name in dict.fromkeys(rates))]
    return Variables(owner, (replace(v, role=Role.STATE) if v.name in chosen else v for v in variables))


def derivative_aliases(dae: Dae, aliases: Mapping[str, Alias]) -> dict[str, Alias]:
    return {
        der(name): Alias(der(alias.of), alias.sign)
        for name, alias in aliases.items()
        if name in dae.written and der(alias.of) in dae.symbols
    }


def _derivative(name: str, of: Declaration) -> Variable:
    unit, order = of.variable.unit, base_of(name)[1]
    if unit:
        unit = f"{f'({unit})' if '/' in unit else unit}/s{order if order > 1 else ''}"
    return Variable(name, Role.ALGEBRAIC, unit=unit)
