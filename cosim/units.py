"""Units of measure: Modelica's spelling, conversion, and values such as "130 bar"."""

import functools
import math
import numbers
import re
from typing import Any, TypeAlias

from cosim.errors import InputError, suggestion
from cosim.variables import Kind, Variable

Value: TypeAlias = float | str
"""A number in the variable's own unit, or text: a number with a unit, or an enumeration literal."""

_QUANTITY = re.compile(r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf\b))\s*(.*?)\s*", re.DOTALL)
# Only names, products, quotients and small powers reach Pint, whose parser would otherwise do arithmetic.
_TOKEN = re.compile(r"\s*(?:([^\W\d]+|°[CF]?|%)(?:(?:\^|\*\*)?([-+]?\d{1,2}))?|(1)(?!\d)|([./*·()]))")
_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴−", "-1234-")
# Modelica's symbols that Pint lacks, or reads as something else.
_SYMBOLS = {"Ohm": "ohm", "kOhm": "kohm", "MOhm": "Mohm", "mOhm": "mohm", "degRk": "degR", "rev": "revolution"}

# The usual display units, there and back. Pint takes half a second to start, and most runs need no other.
_TO_SI = {("deg", "rad"): (math.pi / 180, 0.0), ("degC", "K"): (1.0, 273.15), ("bar", "Pa"): (1e5, 0.0)}
COMMON = _TO_SI | {(si, unit): (1 / factor, -offset / factor) for (unit, si), (factor, offset) in _TO_SI.items()}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.cache
def _parse(unit: str) -> Any:
    """A Pint unit from Modelica's spelling (`kg.m-3`, `J/(kg.K)`) or the everyday one (`kg/m^3`, `°C`)."""
    text, position, parts = unit.translate(_SUPERSCRIPTS).strip(), 0, []
    while position < len(text) and (token := _TOKEN.match(text, position)):
        name, power, one, operator = token.groups()
        if name:
            name = "deg" if name == "°" else _SYMBOLS.get(name, name)
            parts.append(f"{name}**{int(power)}" if power else name)
        else:
            parts.append(one or ("*" if operator in ".·" else operator))
        position = token.end()
    if position == len(text) and len(text) < 100 and "* *" not in " ".join(parts):
        try:
            return _registry().parse_units(" ".join(parts))
        except Exception:  # Pint's parser raises many unrelated types for bad text.
            pass
    raise InputError(f'"{unit}" is not a unit that fmuloop knows. Write it like "bar", "degC" or "kg/(m2.s)".')


@functools.cache
def conversion(source: str, target: str, *, difference: bool = False) -> tuple[float, float]:
    """(factor, offset) such that a value in `target` is factor · value in `source` + offset.

    A `difference`, such as a move or a standard deviation, has no offset: 5 degC apart is 5 K apart.
    """
    if source == target:
        return 1.0, 0.0
    if (source, target) in COMMON:
        factor, offset = COMMON[source, target]
        return factor, 0.0 if difference else offset
    registry, source_unit, target_unit = _registry(), _parse(source), _parse(target)
    if source_unit.dimensionality != target_unit.dimensionality:
        raise InputError(f'"{source}" cannot be converted to "{target}": they measure different things.')
    zero, one = registry.Quantity(0.0, source_unit), registry.Quantity(1.0, source_unit)
    factor = (one - zero).to((registry.Quantity(0.0, target_unit) - registry.Quantity(0.0, target_unit)).units)
    return float(factor.magnitude), 0.0 if difference else float(zero.to(target_unit).magnitude)


def base_units(unit: str) -> tuple[dict[str, float], float, float]:
    """(exponents, factor, offset) of `unit` in the SI base units kg, m, s, A, K, mol, cd and rad."""
    base = _registry().Quantity(0.0, _parse(unit)).to_base_units()
    exponents = {_registry().get_symbol(name): float(power) for name, power in base.unit_items()}
    factor = (_registry().Quantity(1.0, _parse(unit)) - _registry().Quantity(0.0, _parse(unit))).to_base_units()
    return exponents, float(factor.magnitude), float(base.magnitude)


def magnitude(value: object, unit: str, *, difference: bool = False, infinite: bool = False) -> float:
    """The number of `unit` in a user's `value`. NaN is refused, and so is infinity unless `infinite`."""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.replace("−", "-"))
        if not match or match[2].startswith(","):
            raise InputError(f'"{value}" is not a number, or a number and a unit such as "1.5 bar".')
        result, given = float(match[1]), match[2]
        if given and not unit and not _parse(given).dimensionless:
            raise InputError(f'"{value}" has a unit, but the variable declares none. Give a plain number.')
        if given:
            factor, offset = conversion(given, unit or "1", difference=difference)
            result = factor * result + offset
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = float(value)
    else:
        raise InputError(f'expected a number, or a number and a unit such as "1.5 bar", not {value!r:.60}.')
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{value} is not a finite number.")
    return result


def value_of(value: object, variable: Variable, *, difference: bool = False, infinite: bool = False) -> float:
    """A user's `value` for `variable` as a float: a quantity, a whole number, a truth value or a literal."""
    if variable.kind is Kind.BOOLEAN:
        truth = {"true": 1, "false": 0}.get(value.strip().lower(), value) if isinstance(value, str) else value
        if truth not in (0, 1):
            raise InputError(f"{variable.name} is Boolean: expected true or false, not {value!r:.60}.")
        return float(truth == 1)
    if variable.literals and isinstance(value, str):
        literal = value.rpartition(".")[2]
        if literal not in variable.literals:
            raise InputError(f'{variable.name} has no literal "{value}".{suggestion(literal, variable.literals)}')
        return variable.literals.index(literal) + 1.0
    result = magnitude(value, variable.unit, difference=difference, infinite=infinite)
    if variable.kind is not Kind.REAL and not difference and math.isfinite(result) and not result.is_integer():
        raise InputError(f"{variable.name} takes whole numbers, not {value}.")
    return result
