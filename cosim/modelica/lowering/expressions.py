"""Evaluate the expressions of a flat model to numbers and CasADi expressions."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from cosim.modelica.analysis.linearity import nonlinearity
from cosim.modelica.dae import Dae, names_in, split_name
from cosim.modelica.lowering import algebra, builtins
from cosim.modelica.lowering.algebra import Fault, Value, each, shape, symbolic
from cosim.modelica.lowering.events import Events
from cosim.modelica.lowering.functions import Functions
from cosim.modelica.lowering.instance import Instance
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.source.rumoca import Node
from cosim.system import INITIAL

_ARITHMETIC = {
    "Sub": algebra.subtract,
    "SubElem": algebra.subtract,
    "MulElem": algebra.multiply,
    "Div": algebra.divide,
    "DivElem": algebra.divide,
    "Or": algebra.either,
    "And": algebra.both,
}


class Evaluator:
    def __init__(self, flat: Node, dae: Dae, origin: Callable[[int], str]) -> None:
        self.dae, self.origin = dae, origin
        self.events = Events(dae)
        self.statements_run = 0
        self.functions = Functions(flat["functions"], self)
        self.instance = Instance(flat, dae, origin, lambda node: self(node, Scope(dae.assertions, tunable=True)))
        self._kinds: dict[str, Callable[[Node, Scope], Value]] = {
            "Literal": self._literal,
            "VarRef": self._reference,
            "Unary": self._unary,
            "Binary": self._binary,
            "If": self._conditional,
            "Array": self._array,
            "Range": self._range,
            "ArrayComprehension": self._comprehension,
            "Index": lambda node, scope: self._indexed(self(node["base"], scope), node["subscripts"], scope),
            "FieldAccess": lambda node, scope: field(self(node["base"], scope), node["field"]),
            "BuiltinCall": lambda node, scope: builtins.call(self, node["function"], node, scope),
            "FunctionCall": lambda node, scope: self.functions.call(node, scope)[0],
            "StringConversion": self._string,
        }

    def __call__(self, expression: Node, scope: Scope) -> Value:
        ((kind, node),) = expression.items()
        try:
            if kind == "Tuple":
                raise Fault("a call with several results is not supported in an if-equation. Move it in front.")
            if kind not in self._kinds:
                raise Fault(f"an expression of the kind {kind} is not supported.")
            return self._kinds[kind](node, scope)
        except Fault as fault:
            fault.span = fault.span or node.get("span")
            raise

    def where(self, node: Node) -> str:
        return self.origin(node["span"]) if node.get("span") else self.dae.origin

    def whole(self, expression: Node, scope: Scope) -> int:
        """A size, which must be known now."""
        value = self.instance.known(self(expression, scope))
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise Fault("a size must be a whole number.")
        return round(value)

    def condition(self, expression: Node, scope: Scope) -> Value:
        """A condition on Boolean, Integer and enumeration parameters selects equations, so it is decided now."""
        value = self(expression, scope)
        if shape(value):
            raise Fault("a condition must be a scalar.")
        if symbolic(value) and not scope.tunable:
            declarations = [self.dae.declarations.get(name) for name in names_in(value)]
            if all(found and not found.is_real for found in declarations) and self.instance.is_settled(value):
                return self.instance.known(value)
        return value

    def trigger(self, expression: Node, scope: Scope) -> Value:
        """Whether a when-clause with this condition is active."""
        origin = self.where(next(iter(expression.values())))
        conditions = algebra.elements(self(expression, replace(scope, events=True)))
        rises = functools.reduce(
            algebra.either, (self.events.rise(condition, origin) for condition in conditions), False
        )
        return algebra.select(self.dae.symbols[INITIAL], _names_initial(expression), rises)

    def iterations(self, indices: list[tuple[str, Node]], scope: Scope) -> Iterator[dict[str, Value]]:
        """The values of loop indices, of which the last varies fastest."""
        if not indices:
            yield {}
            return
        (name, expression), rest = indices[0], indices[1:]
        if "Empty" in expression:
            raise Fault(f'a loop with no range is not supported. Write "for {name} in 1:n".')
        for value in algebra.elements(self(expression, scope)):
            for inner in self.iterations(rest, scope.binding({name: value}) if rest else scope):
                yield {name: value, **inner}

    def indices(self, subscripts: list[Node], scope: Scope) -> list[Value]:
        return [self._index(*next(iter(subscript.items())), scope) for subscript in subscripts]

    def _index(self, kind: str, node: Node, scope: Scope) -> Value:
        if kind != "Expr":
            return node["value"] if kind == "Index" else None
        value = self(node["expr"], scope)
        return self.instance.known(value) if symbolic(value) and self.instance.is_settled(value) else value

    def _indexed(self, value: Value, subscripts: list[Node], scope: Scope) -> Value:
        indices = self.indices(subscripts, scope)
        for index, size in zip(indices, shape(value), strict=False):
            if symbolic(index):
                inside = algebra.both(algebra.at_most(1, index), algebra.at_most(index, size))
                scope.require(
                    inside, f"a subscript is outside 1:{size}", self.where(next(iter(subscripts[0].values())))
                )
        return algebra.subscript(value, indices)

    def _literal(self, node: Node, scope: Scope) -> Value:
        (value,) = node["value"].values()
        return math.inf if value is None else value  # JSON has no infinity

    def _reference(self, node: Node, scope: Scope) -> Value:
        value = self.lookup(node["name"]["name"], scope)
        return self._indexed(value, node["subscripts"], scope) if node["subscripts"] else value

    def lookup(self, name: str, scope: Scope) -> Value:
        if name in scope.names:
            return scope.names[name]
        if scope.names and (parts := split_name(name))[0][0] in scope.names:
            value: Value = scope.names
            for member, indices in parts:
                value = algebra.subscript(field(value, member), indices)
            return value
        return self.instance.find(name)

    def _unary(self, node: Node, scope: Scope) -> Value:
        value = self(node["rhs"], scope)
        if node["op"] == "Not":
            return each(algebra.invert, value)
        return each(algebra.negate, value) if node["op"].endswith("Minus") else value

    def _binary(self, node: Node, scope: Scope) -> Value:
        # A long sum nests to the left, too deeply for recursion.
        chain = [node]
        while "Binary" in chain[-1]["lhs"]:
            chain.append(chain[-1]["lhs"]["Binary"])
        value = self(chain[-1]["lhs"], scope)
        for link in reversed(chain):
            decided = link["op"] in ("And", "Or") and isinstance(value, int | float)
            if not decided or bool(value) == (link["op"] == "And"):
                inner = (
                    replace(scope, live=algebra.both(scope.live, value))
                    if link["op"] == "And" and not shape(value)
                    else scope
                )
                value = self._operate(link, value, self(link["rhs"], inner), scope)
        return value

    def _operate(self, node: Node, a: Value, b: Value, scope: Scope) -> Value:
        operator = node["op"]
        if algebra.has_records(a) or algebra.has_records(b):
            raise Fault("operators on records, such as those of Complex, are not supported. Call a function instead.")
        if operator == "Mul":
            return algebra.product(a, b)
        if operator in ("Add", "AddElem"):
            return a + b if isinstance(a, str) and isinstance(b, str) else each(algebra.add, a, b)
        if operator in _ARITHMETIC:
            return each(_ARITHMETIC[operator], a, b)
        if operator == "Exp" and shape(a):
            return builtins.matrix_power(a, self.instance.known(b))
        if operator in ("Exp", "ExpElem"):
            return each(lambda x, y: builtins.power(x, y, scope), a, b)
        if operator in ("Eq", "Neq"):
            same = a == b if isinstance(a, str) else algebra.equal(a, b)
            return same if operator == "Eq" else algebra.invert(same)
        if operator not in ("Lt", "Le", "Gt", "Ge"):
            raise Fault(f"the operator {operator} is not supported.")
        low, high = (a, b) if operator[0] == "L" else (b, a)
        return self.compare(low, high, operator[1] == "t", scope, node)

    def compare(self, low: Value, high: Value, strict: bool, scope: Scope, node: Node) -> Value:
        if scope.events and self.events.varies(gap := algebra.subtract(high, low)):
            if symbolic(scope.live) and not nonlinearity(gap, set(filter(self.dae.is_continuous, names_in(gap))))[1]:
                gap = algebra.select(scope.live, gap, -1)  # elsewhere it may have no value, as in x > 0 and log(x) > 1
            return self.events.relation(gap, strict, self.where(node))
        truth = algebra.less(low, high) if strict else algebra.at_most(low, high)
        # Smoothing rounds only plain comparisons, so this one is hidden from it.
        return algebra.equal(truth, 1) if scope.smooth else truth

    def _conditional(self, node: Node, scope: Scope, first: int = 0) -> Value:
        if first == len(node["branches"]):
            return self(node["else_branch"], scope)
        test, branch = node["branches"][first]
        condition = self.condition(test, scope)
        if symbolic(condition):
            checks = len(scope.checks)
            try:
                a = self(branch, scope.given(condition))
                b = self._conditional(node, scope.given(algebra.invert(condition)), first + 1)
                if not self.instance.is_settled(condition) or _derivatives(a) == _derivatives(b):
                    return algebra.select(condition, a, b)
            except Fault:
                # The parameters may rule out the branch that is at fault.
                if not self.instance.is_settled(condition):
                    raise
            del scope.checks[checks:]
            condition = self.instance.known(condition)
        return self(branch, scope) if condition else self._conditional(node, scope, first + 1)

    def _array(self, node: Node, scope: Scope) -> Value:
        items = [self(element, scope) for element in node["elements"]]
        if node["kind"] == "Array":
            return algebra.stack(items)
        rank = max(2, *(len(shape(item)) for item in items))
        return algebra.concatenate(int(node["kind"] == "Horizontal"), [algebra.promote(item, rank) for item in items])

    def _range(self, node: Node, scope: Scope) -> Value:
        start, step, end = (self(node[key], scope) if node[key] else 1 for key in ("start", "step", "end"))
        steps = self.instance.known(algebra.divide(algebra.subtract(end, start), step))
        if not abs(steps) < algebra.MAX_ELEMENTS:
            raise Fault(f"this range is past the limit of {algebra.MAX_ELEMENTS:,} elements.")
        return algebra.array(
            [algebra.add(start, algebra.multiply(k, step)) for k in range(math.floor(steps + 1e-9) + 1)]
        )

    def _comprehension(self, node: Node, scope: Scope, depth: int = 1) -> Value:
        if node.get("filter"):
            raise Fault("a condition in an array constructor is not supported.")
        if depth > len(node["indices"]):
            return self(node["expr"], scope)
        index = node["indices"][-depth]  # the last index makes the first dimension
        bindings = self.iterations([(index["name"], index["range"])], scope)
        return algebra.stack([self._comprehension(node, scope.binding(names), depth + 1) for names in bindings])

    def _string(self, node: Node, scope: Scope) -> str:
        value = self(node["value"], replace(scope, events=False))
        return "..." if symbolic(value) else f"{value:g}"


def field(value: Value, name: str) -> Value:
    if isinstance(value, np.ndarray):
        return algebra.stack([field(element, name) for element in value])
    if not isinstance(value, dict) or name not in value:
        raise Fault(f'there is no field "{name}" here.')
    return value[name]


def _derivatives(value: Value) -> set[str]:
    names = itertools.chain.from_iterable(names_in(part) for part in algebra.scalars(value) if isinstance(part, ca.SX))
    return {name for name in names if name.startswith("der(")}


def _names_initial(expression: dict[str, Any]) -> bool:
    """Whether a when-condition is initial(), or lists it as one of its alternatives."""
    ((kind, node),) = expression.items()
    if kind == "Array":
        return any(map(_names_initial, node["elements"]))
    if kind == "Binary" and node["op"] == "Or":
        return _names_initial(node["lhs"]) or _names_initial(node["rhs"])
    return kind == "BuiltinCall" and node["function"] == "Initial"
