"""Round the corners of abs, sign, min, max and if, for solvers that need two derivatives.

Each is changed only in a band around its corner, so it stays exact everywhere else.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

_COMPARISONS = (ca.OP_LT, ca.OP_LE)


class _Rounded(NamedTuple):
    value: ca.SX
    size: float  # how far the value moves with the variables; for one that they do not move, the value itself
    moving: bool
    weight: ca.SX | None = None  # of a condition: it rises smoothly from 0 to 1 as that becomes true


class Smoother:
    """`nominals` has the variables that can move a corner, and `values` all else."""

    def __init__(self, fraction: float, nominals: Mapping[str, float], values: Mapping[str, float]) -> None:
        self._fraction, self._nominals, self._values = fraction, nominals, values
        self._done: dict[int, _Rounded] = {}
        self._weights: dict[str, ca.SX | None] = {}

    def __call__(self, expression: ca.SX, target: str = "") -> ca.SX:
        """A Boolean `target` passes its condition on to the expressions that read it later."""
        pending = [expression]
        while pending:
            node = pending[-1]
            operands = [node.dep(index) for index in range(node.n_dep())]
            if missing := [operand for operand in operands if operand.element_hash() not in self._done]:
                pending += missing
            elif pending.pop().element_hash() not in self._done:
                parts = [self._done[operand.element_hash()] for operand in operands]
                self._done[node.element_hash()] = self._operation(node, parts) if parts else self._leaf(node)
        result = self._done[expression.element_hash()]
        self._weights[target] = result.weight
        return result.value

    def _leaf(self, node: ca.SX) -> _Rounded:
        if node.is_constant():
            return _Rounded(node, float(node), False)
        name = node.name()
        if name in self._nominals:
            return _Rounded(node, self._nominals[name], True, self._weights.get(name))
        return _Rounded(node, self._values.get(name, 1.0), False)

    def _operation(self, node: ca.SX, parts: list[_Rounded]) -> _Rounded:
        operation, a, b = node.op(), parts[0], parts[-1]
        build = ca.SX.unary if len(parts) == 1 else ca.SX.binary
        estimate = float(build(operation, *(ca.SX(part.size) for part in parts)))
        if not (a.moving or b.moving):
            return _Rounded(node, estimate, False)
        value = build(operation, *(part.value for part in parts))
        size = max(abs(part.size) for part in parts if part.moving)
        width = self._fraction * size
        if operation in _COMPARISONS and width:
            return _Rounded(value, 1.0, True, _step((b.value - a.value) / width))
        if operation in (ca.OP_NOT, ca.OP_AND, ca.OP_OR) and any(part.weight is not None for part in parts):
            p, q = (part.value if part.weight is None else part.weight for part in (a, b))
            return _Rounded(value, 1.0, True, {ca.OP_NOT: 1 - p, ca.OP_AND: p * q, ca.OP_OR: p + q - p * q}[operation])
        if operation == ca.OP_IF_ELSE_ZERO:
            if a.weight is not None:
                # The branch is now read a little past its condition, where it may have no value.
                value = ca.if_else(ca.logic_and(a.weight > 0, ca.fabs(b.value) < ca.inf), a.weight * b.value, 0)
            return _Rounded(value, abs(b.size), True)
        if operation == ca.OP_FABS and width:
            value = ca.if_else(value < width, width * _corner(a.value / width), value)
        elif operation == ca.OP_SIGN and width:
            # Left sharp, it would make sign(x)·sqrt(abs(x)) jump.
            value, size = 2 * _step(a.value / width) - 1, 1.0
        elif operation in (ca.OP_FMIN, ca.OP_FMAX) and width:
            gap, sign = a.value - b.value, 1 if operation == ca.OP_FMAX else -1
            value = ca.if_else(
                ca.fabs(gap) < width, (a.value + b.value + sign * width * _corner(gap / width)) / 2, value
            )
        elif operation not in (ca.OP_ADD, ca.OP_SUB):
            size = abs(estimate) if math.isfinite(estimate) else 1.0
        return _Rounded(value, size, True)


def _step(s: ca.SX) -> ca.SX:
    """From 0 at s = -1 to 1 at s = 1, with no slope or curvature at either."""
    s = ca.fmin(ca.fmax(s, -1), 1)
    return 0.5 + s * (15 - s**2 * (10 - 3 * s**2)) / 16


def _corner(s: ca.SX) -> ca.SX:
    """A convex curve that meets |s| at s = ±1 with the same slope and curvature."""
    return (3 + s**2 * (6 - s**2)) / 8
