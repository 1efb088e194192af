"""Modelica's built-in functions and operators (chapters 3.7 and 10.3 of its specification)."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import (
    Fault,
    Value,
    add,
    divide,
    each,
    elements,
    multiply,
    negate,
    select,
    shape,
    subtract,
    symbolic,
)
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.source.rumoca import CLOCKED, DELAY, Node
from cosim.system import HOMOTOPY, INITIAL, TERMINAL

if TYPE_CHECKING:
    from cosim.modelica.lowering.expressions import Evaluator

_TRIGONOMETRIC = [
    f"{prefix}{name}{suffix}" for name in ("sin", "cos", "tan") for prefix in ("", "a") for suffix in ("", "h")
]
_UNARY = (*_TRIGONOMETRIC, "exp", "log", "sqrt", "erf", "sign")
MATHEMATICS: dict[str, Callable[..., Value]] = {
    name: algebra.unary(getattr(ca, f"OP_{name.upper()}")) for name in _UNARY
}
MATHEMATICS |= {
    "abs": algebra.unary(ca.OP_FABS),
    "log10": lambda x: divide(MATHEMATICS["log"](x), math.log(10)),
    "atan2": algebra.binary(ca.OP_ATAN2),
}
_CHANGES: dict[str, Callable[[Value, Value], Value]] = {
    "Edge": lambda now, earlier: algebra.both(now, algebra.invert(earlier)),
    "Change": lambda now, earlier: algebra.invert(algebra.equal(now, earlier)),
}
_UNSUPPORTED = {
    "Delay": DELAY,
    "Reinit": "reinit() may stand only in a when-clause.",
} | dict.fromkeys(("Clock", "Previous", "Hold", "Interval", "SubSample", "SuperSample", "ShiftSample"), CLOCKED)


def call(evaluate: "Evaluator", name: str, node: Node, scope: Scope) -> Value:
    arguments = node["args"]
    if name == "NoEvent":
        return evaluate(arguments[0], replace(scope, events=False))
    if name == "Smooth":
        smooth = scope.smooth or evaluate.whole(arguments[0], scope) > 0
        return evaluate(arguments[1], replace(scope, events=False, smooth=smooth))
    if name in ("Pre", "Edge", "Change"):
        earlier = each(evaluate.events.before, _stored(evaluate, arguments[0], scope))
        return earlier if name == "Pre" else each(_CHANGES[name], evaluate(arguments[0], scope), earlier)
    if name in ("Zeros", "Ones", "Identity", "Fill"):
        element = evaluate(arguments[0], scope) if name == "Fill" else int(name == "Ones")
        sizes = [evaluate.whole(argument, scope) for argument in arguments[name == "Fill" :]]
        return _diagonal(algebra.full(sizes, 1)) if name == "Identity" else algebra.full(sizes, element)
    values = [evaluate(argument, scope) for argument in arguments]
    if name in _ARRAYS:
        return _on_arrays(evaluate, name, values)
    if name in ("Min", "Max") and len(values) == 1:
        pick = functools.partial(_scalar, evaluate, name, node, scope)
        return functools.reduce(pick, elements(values[0]) or [math.inf if name == "Min" else -math.inf])
    if name in ("Initial", "Terminal"):
        return evaluate.dae.symbols[INITIAL if name == "Initial" else TERMINAL]
    if name == "Sample" and len(values) == 2:
        return evaluate.events.clock(values[0], values[1], evaluate.where(node))
    if not values:
        raise _unsupported(name)
    return each(functools.partial(_scalar, evaluate, name, node, scope), *values)


def _on_arrays(evaluate: "Evaluator", name: str, values: list[Value]) -> Value:
    values = [evaluate.instance.known(v) if index == _SIZES.get(name) else v for index, v in enumerate(values)]
    try:
        return _ARRAYS[name](*values)
    except (AttributeError, IndexError, TypeError, ValueError):
        sizes = " and ".join(str(list(shape(value))) for value in values)
        raise Fault(f"{name[0].lower()}{name[1:]}() cannot take arguments of size {sizes}.") from None


def _unsupported(name: str) -> Fault:
    return Fault(_UNSUPPORTED.get(name, f"{name[0].lower()}{name[1:]}() is not supported in this form."))


def _stored(evaluate: "Evaluator", argument: Node, scope: Scope) -> Value:
    """The variable itself, whatever an algorithm has assigned to it so far."""
    indices = {name: value for name, value in scope.names.items() if name not in evaluate.instance.variables}
    return evaluate(argument, replace(scope, names=indices))


def _scalar(evaluate: "Evaluator", name: str, node: Node, scope: Scope, *values: Value) -> Value:
    x, y = values[0], values[-1]

    def floor(value: Value) -> Value:
        if scope.events and evaluate.events.varies(value):
            return evaluate.events.whole_part(value, evaluate.where(node))
        return algebra.floor(value)

    def truncate(value: Value) -> Value:
        return select(evaluate.compare(value, 0, True, scope, node), negate(floor(negate(value))), floor(value))

    def below(a: Value, b: Value) -> Value:
        return evaluate.compare(a, b, True, replace(scope, events=False), node)

    match name:
        case "Der":
            return algebra.plain(evaluate.dae.time_derivative(algebra.sx(x)))
        case "Floor" | "Integer":
            return floor(x)
        case "Ceil":
            return negate(floor(negate(x)))
        case "Div":
            return truncate(divide(x, y))
        case "Mod":
            return subtract(x, multiply(floor(divide(x, y)), y))
        case "Rem":
            return subtract(x, multiply(truncate(divide(x, y)), y))
        case "Min":
            return select(below(x, y), x, y) if scope.smooth else algebra.minimum(x, y)
        case "Max":
            return select(below(x, y), y, x) if scope.smooth else algebra.maximum(x, y)
        case "Abs" if scope.smooth:
            return select(below(x, 0), negate(x), x)
        case "Sqrt":
            return power(x, 0.5, scope)
        case "SemiLinear":
            return multiply(x, select(below(x, 0), values[2], values[1]))
        case "Homotopy":
            return _blend(evaluate.dae.symbols[HOMOTOPY], x, y)
    if name.lower() not in MATHEMATICS:
        raise _unsupported(name)
    return MATHEMATICS[name.lower()](*values)


def _blend(weight: ca.SX, actual: Value, simplified: Value) -> Value:
    """A side whose weight is 0 may have no value."""
    sides = ((weight, actual), (subtract(1, weight), simplified))
    return algebra.total(algebra.only_if(share, multiply(share, value)) for share, value in sides)


def power(base: Value, exponent: Value, scope: Scope) -> Value:
    result = algebra.power(base, exponent)
    if scope.lagging and symbolic(base) and not symbolic(exponent) and exponent > 0 and exponent % 1:
        # In `if h > 0 then sqrt(h)`, the integrator must step a little past zero to find the event.
        return algebra.only_if(algebra.equal(algebra.less(0, base), 1), result)
    return result


def matrix_power(matrix: np.ndarray, exponent: float) -> Value:
    if matrix.ndim != 2 or exponent < 0 or exponent % 1:
        raise Fault("only a square matrix has powers, and only whole ones. For each element, use .^")
    return functools.reduce(algebra.product, [matrix] * int(exponent), _diagonal(algebra.full([len(matrix)], 1)))


def _size(value: Value, dimension: float | None = None) -> Value:
    sizes = algebra.array(shape(value))
    return sizes if dimension is None else algebra.subscript(sizes, [dimension])


def _diagonal(vector: np.ndarray) -> Value:
    matrix = algebra.full([len(vector)] * 2, 0)
    for index, element in enumerate(vector):
        matrix[index, index] = element
    return matrix


def _skew(vector: np.ndarray) -> Value:
    x, y, z = vector
    return algebra.array([0, negate(z), y, z, 0, negate(x), negate(y), x, 0], (3, 3))


def _linspace(start: Value, stop: Value, count: float) -> Value:
    shares = [index / max(count - 1, 1) for index in range(len(algebra.full([int(count)], 0)))]
    return algebra.array([add(start, multiply(subtract(stop, start), share)) for share in shares])


_ARRAYS: dict[str, Callable[..., Value]] = {
    "Size": _size,
    "Ndims": lambda value: len(shape(value)),
    "Sum": lambda value: algebra.total(elements(value)),
    "Product": lambda value: functools.reduce(multiply, elements(value), 1),
    "Scalar": lambda value: elements(value)[0],
    "Vector": lambda value: algebra.array(elements(value)),
    "Matrix": lambda value: algebra.array(elements(value), algebra.promote(value, 2).shape[:2]),
    "Diagonal": _diagonal,
    "Linspace": _linspace,
    "Transpose": lambda matrix: matrix.swapaxes(0, 1),
    "OuterProduct": lambda a, b: algebra.product(algebra.promote(a, 2), algebra.promote(b, 2).T),
    "Symmetric": lambda matrix: np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix),
    "Cross": lambda a, b: algebra.product(_skew(a), b),
    "Skew": _skew,
    "Cat": lambda dimension, *parts: algebra.concatenate(int(dimension) - 1, parts),
}
_SIZES = {"Size": 1, "Linspace": 2, "Cat": 0}  # which argument must be known
