"""Remove the equations a = b and a = -b, of which connections make many."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from cosim.modelica.dae import Dae, Equation, substitute, substitute_in
from cosim.system import Alias, der, pre
from cosim.variables import Role


class Agreement(NamedTuple):
    """An initial condition that is one too many. It does no harm if the others give `value` what is `expected`."""

    variable: str  # whose start value this is; empty for an initial equation
    value: ca.SX
    expected: ca.SX | None  # None stands for the variable's start value
    origin: str


def eliminate_aliases(dae: Dae) -> tuple[dict[str, Alias], list[Agreement]]:
    """Replace each group of equal variables in `dae` by one of them, which takes over the group's start value."""
    neighbours: dict[str, list[tuple[str, float, Equation]]] = defaultdict(list)
    for equation in dae.equations:
        if pair := _alias_pair(dae, equation):
            a, b, sign = pair
            neighbours[a].append((b, sign, equation))
            neighbours[b].append((a, sign, equation))
    reset = {reinit.state for reinit in dae.reinits}

    def merit(name: str) -> tuple[object, ...]:
        found = dae.declarations[name]
        chosen = (name in reset, found.state_select, name in dae.written)
        return *chosen, found.fixed, "start" in found.attributes, -name.count("."), found.variable.output

    aliases: dict[str, Alias] = {}
    removed: set[Equation] = set()
    agreements = []
    for root in sorted((name for name in dae.declarations if name in neighbours), key=merit, reverse=True):
        if root in aliases:
            continue
        group = [(root, 1.0)]
        for name, sign in group:
            for other, factor, equation in neighbours[name]:
                if other != root and other not in aliases:
                    aliases[other] = Alias(root, sign * factor)
                    removed.add(equation)
                    group.append((other, sign * factor))
        agreements += _merge(dae, root, sorted(group[1:], key=lambda member: merit(member[0]), reverse=True))
    dae.equations = [equation for equation in dae.equations if equation not in removed]
    _substitute(dae, aliases)
    return aliases, agreements


def _alias_pair(dae: Dae, equation: Equation) -> tuple[str, str, float] | None:
    """(a, b, sign) if the equation is a = sign · b."""
    if len(equation.names) != 2:
        return None
    for name in equation.names:
        if name not in dae.declarations or dae.declarations[name].variable.role is not Role.ALGEBRAIC:
            return None
    node = equation.residual.dep(0) if equation.residual.op() == ca.OP_NEG else equation.residual
    if node.op() not in (ca.OP_ADD, ca.OP_SUB):
        return None
    sign = 1.0 if node.op() == ca.OP_SUB else -1.0
    for operand in (node.dep(0), node.dep(1)):
        if operand.op() == ca.OP_NEG:
            operand, sign = operand.dep(0), -sign
        if not operand.is_symbolic():
            return None
    return equation.names[0], equation.names[1], sign


def _merge(dae: Dae, root: str, members: list[tuple[str, float]]) -> list[Agreement]:
    kept, agreements = dae.declarations[root], []
    for name, sign in members:
        other = dae.declarations[name]
        if not other.fixed and ("start" in kept.attributes or kept.fixed or "start" not in other.attributes):
            continue
        start = sign * other.attributes.get("start", ca.SX(0))
        if not kept.fixed:
            kept.attributes["start"], kept.fixed = start, other.fixed
        elif not ((first := kept.attributes.get("start", ca.SX(0))) - start).is_zero():
            agreements.append(Agreement(name, sign * first, sign * start, other.origin))
    for name, _ in members:
        if "nominal" in dae.declarations[name].attributes:
            kept.attributes.setdefault("nominal", dae.declarations[name].attributes["nominal"])
    return agreements


def _substitute(dae: Dae, aliases: dict[str, Alias]) -> None:
    values = {}
    for name, alias in aliases.items():
        for form in (str, pre, der, lambda name: der(der(name))):
            if form(name) in dae.symbols:
                symbol = dae.symbols[form(alias.of)]
                values[form(name)] = symbol if alias.sign > 0 else ca.SX.unary(ca.OP_NEG, symbol)
    dae.equations = substitute_in(dae.equations, dae.symbols, values)
    dae.initial_equations = substitute_in(dae.initial_equations, dae.symbols, values)
    for items, key in (
        (dae.relations, "indicator"),
        (dae.reinits, "condition"),
        (dae.reinits, "value"),
        (dae.assertions, "condition"),
        (dae.initial_assertions, "condition"),
        (dae.terminations, "condition"),
    ):
        expressions = substitute([getattr(item, key) for item in items], dae.symbols, values)
        items[:] = [replace(item, **{key: new}) for item, new in zip(items, expressions, strict=True)]  # type: ignore
    for index, reinit in enumerate(dae.reinits):
        if reinit.state in aliases:
            alias = aliases[reinit.state]
            dae.reinits[index] = replace(reinit, state=alias.of, value=alias.sign * reinit.value)
    for name in values:
        del dae.symbols[name]
