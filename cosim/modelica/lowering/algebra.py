"""Arithmetic on Modelica's values, which stay plain numbers for as long as they are known.

A scalar is a number, a truth value, a string or an SX. An array is a NumPy array of objects, and a record is a dict.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

Value: TypeAlias = Any
MAX_ELEMENTS = 1_000_000


class Fault(Exception):
    """Something that cannot be compiled. The innermost caller that knows the place sets `span`."""

    span: int | None = None


class NotKnown(Fault):
    """A size or a loop's range that depends on more than parameters."""


class OutOfRange(Fault):
    """A subscript that lies outside its array."""


def symbolic(value: Value) -> bool:
    return isinstance(value, ca.SX)


def sx(value: Value) -> ca.SX:
    if isinstance(value, ca.SX):
        return value
    if isinstance(value, str | dict | tuple | np.ndarray):
        raise Fault(f"expected a number here, not {_DESCRIPTIONS[type(value)]}.")
    return ca.SX(float(value))


_DESCRIPTIONS = {str: "a string", dict: "a record", tuple: "several results", np.ndarray: "an array"}


def plain(expression: ca.SX) -> Value:
    return float(expression) if expression.is_constant() else expression


def shape(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def has_records(value: Value) -> bool:
    return isinstance(value.flat[0] if isinstance(value, np.ndarray) and value.size else value, dict)


def array(elements: Sequence[Value], dimensions: Sequence[int] | None = None) -> np.ndarray:
    # Filled one by one, because NumPy would try to look inside an SX.
    result = np.empty(len(elements), dtype=object)
    for index, element in enumerate(elements):
        result[index] = element
    return result if dimensions is None else result.reshape(dimensions)


def full(dimensions: Sequence[int], element: Value) -> Value:
    if min(dimensions, default=0) < 0 or math.prod(dimensions) * math.prod(shape(element)) > MAX_ELEMENTS:
        raise Fault(f"an array of size {list(dimensions)} is negative or past the limit of {MAX_ELEMENTS:,} elements.")
    if not dimensions:
        return element
    return array(elements(element) * math.prod(dimensions), (*dimensions, *shape(element)))


def elements(value: Value) -> list[Value]:
    return value.ravel().tolist() if isinstance(value, np.ndarray) else [value]


def stack(items: Sequence[Value]) -> np.ndarray:
    """{a, b, c}"""
    if len({shape(item) for item in items}) > 1:
        raise Fault("the elements of an array differ in size.")
    inner = shape(items[0]) if items else ()
    return array([element for item in items for element in elements(item)], (len(items), *inner))


def scalars(value: Value) -> Iterator[Value]:
    if isinstance(value, dict | tuple | np.ndarray):
        for part in value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else value.flat:
            yield from scalars(part)
    else:
        yield value


def each(function: Callable[..., Value], *values: Value) -> Value:
    """Apply `function` to corresponding scalars of arrays, records or results. A scalar meets every element."""
    for first in values:
        if isinstance(first, np.ndarray):
            if odd := [value.shape for value in values if shape(value) not in ((), first.shape)]:
                raise Fault(f"the sizes {list(first.shape)} and {list(odd[0])} do not match.")
            columns = [elements(value) if shape(value) else [value] * first.size for value in values]
            return array([each(function, *row) for row in zip(*columns, strict=True)], first.shape)
    for first in values:
        if isinstance(first, dict):
            if any(isinstance(value, dict) and value.keys() != first.keys() for value in values):
                raise Fault("these records have different fields.")
            return {key: each(function, *(v[key] if isinstance(v, dict) else v for v in values)) for key in first}
    if isinstance(values[0], tuple):
        return tuple(each(function, *row) for row in zip(*values, strict=True))
    return function(*values)


def unary(code: int) -> Callable[[Value], Value]:
    return lambda a: plain(ca.SX.unary(code, sx(a)))


def binary(code: int, numeric: Callable[[Any, Any], Value] | None = None) -> Callable[[Value, Value], Value]:
    # SX.binary costs an eighth of CasADi's overloaded operators.
    def apply(a: Value, b: Value) -> Value:
        if numeric and isinstance(a, int | float) and isinstance(b, int | float):
            return numeric(a, b)
        return plain(ca.SX.binary(code, sx(a), sx(b)))

    return apply


add = binary(ca.OP_ADD, operator.add)
subtract = binary(ca.OP_SUB, operator.sub)
multiply = binary(ca.OP_MUL, lambda a, b: float(a) * b)
divide = binary(ca.OP_DIV)
power = binary(ca.OP_POW)
less = binary(ca.OP_LT, operator.lt)
at_most = binary(ca.OP_LE, operator.le)
equal = binary(ca.OP_EQ, operator.eq)
minimum = binary(ca.OP_FMIN, min)
maximum = binary(ca.OP_FMAX, max)
negate = unary(ca.OP_NEG)
invert = unary(ca.OP_NOT)
floor = unary(ca.OP_FLOOR)
only_if = binary(ca.OP_IF_ELSE_ZERO)


def both(a: Value, b: Value) -> Value:
    if symbolic(a) and symbolic(b):
        return ca.SX.binary(ca.OP_AND, a, b)
    return (a if b else False) if symbolic(a) else (b if a else False)


def either(a: Value, b: Value) -> Value:
    if symbolic(a) and symbolic(b):
        return ca.SX.binary(ca.OP_OR, a, b)
    return (True if b else a) if symbolic(a) else (True if a else b)


def select(condition: Value, a: Value, b: Value) -> Value:
    """if `condition` then a else b. The branch that is not taken may be NaN."""
    if not symbolic(condition):
        return a if condition else b
    if a is b:
        return a
    otherwise = invert(condition)

    def choose(x: Value, y: Value) -> Value:
        if x is y or isinstance(x, str) or (not symbolic(x) and not symbolic(y) and x == y):
            return x
        return add(only_if(condition, x), only_if(otherwise, y))

    return each(choose, a, b)


def total(terms: Iterable[Value]) -> Value:
    return functools.reduce(add, terms, 0)


def product(a: Value, b: Value) -> Value:
    """Modelica's `*`: a scaling, a scalar product or a matrix product."""
    if not shape(a) or not shape(b):
        return each(multiply, a, b)
    if a.ndim > 2 or b.ndim > 2 or a.shape[-1] != b.shape[0]:
        raise Fault(f"arrays of the sizes {list(a.shape)} and {list(b.shape)} cannot be multiplied.")
    rows, columns = np.atleast_2d(a).tolist(), np.atleast_2d(b.T).tolist()
    entries = [total(map(multiply, row, column)) for row in rows for column in columns]
    return entries[0] if a.ndim == b.ndim == 1 else array(entries, (*a.shape[:-1], *b.shape[1:]))


def concatenate(axis: int, parts: Sequence[Value]) -> np.ndarray:
    try:
        return np.concatenate([part for part in parts if part.shape != (0,)] or parts, axis)
    except (ValueError, AttributeError):
        raise Fault(f"arrays of the sizes {[list(shape(part)) for part in parts]} cannot be joined.") from None


def promote(value: Value, rank: int) -> np.ndarray:
    return array(elements(value), shape(value) + (1,) * (rank - len(shape(value))))


def subscript(value: Value, indices: Sequence[Value]) -> Value:
    """value[indices], counted from 1. An index is a scalar, a vector, or None for `:`."""
    if not indices:
        return value
    if len(indices) > len(shape(value)):
        raise Fault(f"{len(indices)} subscripts are too many for {len(shape(value))} dimensions.")
    first, rest = indices[0], indices[1:]
    if first is None or shape(first):
        chosen = range(1, len(value) + 1) if first is None else elements(first)
        if not chosen:
            return array([], (0, *shape(subscript(full(value.shape[1:], 0), rest))))
        return stack([subscript(value, [index, *rest]) for index in chosen])
    if not symbolic(first):
        return subscript(value[_position(first, value)], rest)
    result = subscript(value[_position(len(value), value)], rest)
    for index in range(len(value) - 1, 0, -1):
        result = select(equal(first, index), subscript(value[index - 1], rest), result)
    return result


def updated(value: Value, path: Sequence[Value], new: Value) -> Value:
    """A copy of `value` with `new` at `path`, whose steps are indices as in `subscript` or the names of fields."""
    if not path:
        if isinstance(value, np.ndarray) and value.size and shape(new) != value.shape:
            raise Fault(f"a value of size {list(shape(new))} is assigned to one of size {list(value.shape)}.")
        return new
    first, rest = path[0], path[1:]
    if isinstance(first, str):
        return {**value, first: updated(value[first], rest, new)}
    if not shape(value):
        raise Fault("a scalar has no subscripts.")
    result = value.copy()
    if first is None or shape(first):
        chosen = range(1, len(value) + 1) if first is None else elements(first)
        if shape(new)[:1] != (len(chosen),):
            raise Fault(f"a value of size {list(shape(new))} is assigned to {len(chosen)} elements.")
        for index, part in zip(chosen, new, strict=True):
            result = updated(result, [index, *rest], part)
    elif symbolic(first):
        for index, old in enumerate(value):
            result[index] = select(equal(first, index + 1), updated(old, rest, new), old)
    else:
        result[_position(first, value)] = updated(value[_position(first, value)], rest, new)
    return result


def _position(index: Value, value: np.ndarray) -> int:
    position = int(index) if isinstance(index, bool) else index - 1
    if not 0 <= position < len(value):
        raise OutOfRange(f"the subscript {index:g} is outside 1:{len(value)}.")
    return int(position)
