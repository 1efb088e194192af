"""Warn where the two sides of an equation, or the terms of a sum, have different units.

A number or a variable with no unit may stand for any unit, so a product that holds one is never at fault.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.modelica.source.rumoca import Node
from cosim.units import base_units

_MAX_WARNINGS = 10
_SAME = {"Add", "Sub", "Lt", "Le", "Gt", "Ge"}
_KEEPING = {"Abs", "Min", "Max", "Pre", "NoEvent", "Sum", "Transpose", "Homotopy"}
_NUMERIC = {"Sin", "Cos", "Tan", "Asin", "Acos", "Atan", "Sinh", "Cosh", "Tanh", "Exp", "Sign"}


@dataclass(frozen=True)
class _Unit:
    """A product of powers of units as they are written."""

    factors: frozenset[tuple[str, float]] = frozenset()

    def times(self, other: "_Unit", power: float = 1.0) -> "_Unit":
        powers = dict(self.factors)
        for name, exponent in other.factors:
            powers[name] = powers.get(name, 0.0) + power * exponent
        return _Unit(frozenset((name, exponent) for name, exponent in powers.items() if exponent))

    def __str__(self) -> str:
        def written(name: str, exponent: float) -> str:
            plain = name.isalpha() or (exponent == 1 and len(self.factors) == 1)
            return (name if plain else f"({name})") + ("" if exponent == 1 else f"{exponent:g}")

        return ".".join(written(*factor) for factor in sorted(self.factors, key=lambda f: (-f[1], f[0]))) or "1"


def _named(unit: str | None) -> _Unit | None:
    return _Unit(frozenset({(unit, 1.0)} if unit != "1" else ())) if unit else None


@functools.cache
def _differ(a: _Unit, b: _Unit) -> bool:
    exponents: Counter[str] = Counter()
    scale = 1.0
    for name, power in a.times(b, -1).factors:
        try:
            bases, factor, _ = _base_units(name)
        except InputError:
            return False
        exponents.update({base: power * exponent for base, exponent in bases.items() if base != "rad"})
        scale *= factor**power
    return any(abs(exponent) > 1e-9 for exponent in exponents.values()) or not math.isclose(scale, 1, rel_tol=1e-6)


_base_units = functools.cache(base_units)


def unit_warnings(flat: Node, locate: Callable[[int], str]) -> list[str]:
    checker = _Checker(flat["variables"])
    pairs: list[tuple[int, Node, _Unit | None]] = [
        (equation["span"], equation["residual"], None) for equation in flat["equations"] + flat["initial_equations"]
    ]
    for variable in flat["variables"].values():
        if binding := variable["binding"]:
            pairs.append((next(iter(binding.values())).get("span"), binding, _named(variable["unit"])))
    warnings: dict[str, str] = {}
    for span, expression, expected in pairs:
        origin = locate(span or 0)
        # The standard library is not the user's to correct.
        if origin not in warnings and not origin.startswith("Modelica"):
            try:
                checker.common([expected, checker.unit(expression)])
            except _Mismatch as mismatch:
                warnings[origin] = f"{origin}: the units do not match: {mismatch}."
            except RecursionError:
                continue
    return list(warnings.values())[:_MAX_WARNINGS]


class _Mismatch(Exception):
    pass


class _Checker:
    def __init__(self, variables: dict[str, Node]) -> None:
        self._variables = variables

    @staticmethod
    def common(units: list[_Unit | None]) -> _Unit | None:
        known = [unit for unit in units if unit is not None]
        for unit in known[1:]:
            if _differ(known[0], unit):
                raise _Mismatch(f'"{known[0]}" against "{unit}"')
        return known[0] if known else None

    def unit(self, expression: Node) -> _Unit | None:
        ((kind, node),) = expression.items()
        match kind:
            case "VarRef":
                name = node["name"]["name"]
                return _named("s" if name == "time" else self._variables.get(name, {}).get("unit"))
            case "Unary" | "Index":
                return self.unit(node.get("rhs") or node["base"])
            case "Binary":
                return self._binary(node)
            case "If":
                # The branches of an if-equation are different equations, which need not share a unit.
                units = [self.unit(branch) for branch in (*(pair[1] for pair in node["branches"]), node["else_branch"])]
                return units[0] if len(set(units)) == 1 else None
            case "BuiltinCall":
                return self._builtin(node["function"], [self.unit(argument) for argument in node["args"]])
        return None

    def _binary(self, node: Node) -> _Unit | None:
        operator, a, b = node["op"].removesuffix("Elem"), self.unit(node["lhs"]), self.unit(node["rhs"])
        if operator in _SAME:
            return self.common([a, b])
        if operator in ("Mul", "Div") and a and b:
            return a.times(b, 1 if operator == "Mul" else -1)
        exponent = next(iter(node["rhs"].get("Literal", {}).get("value", {}).values()), None)
        return _Unit().times(a, exponent) if operator == "Exp" and a and isinstance(exponent, int) else None

    def _builtin(self, name: str, units: list[_Unit | None]) -> _Unit | None:
        if name in _KEEPING:
            return self.common(units)
        if name == "Der" and units[0]:
            return units[0].times(_Unit(frozenset({("s", 1.0)})), -1)
        if name == "Sqrt" and units[0]:
            return _Unit().times(units[0], 0.5)
        return units[-1] if name == "Smooth" else _Unit() if name in _NUMERIC else None
