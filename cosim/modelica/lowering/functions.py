"""Calls of Modelica functions, each of which is inlined."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import casadi as ca

from cosim.modelica.dae import column
from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import Fault, Value, each, shape, symbolic
from cosim.modelica.lowering.builtins import MATHEMATICS
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.lowering.statements import Algorithm
from cosim.modelica.source.rumoca import Node, references
from cosim.system import Check
from cosim.variables import Kind

if TYPE_CHECKING:
    from cosim.modelica.lowering.expressions import Evaluator

MAX_DEPTH = 40
MAX_OPERATIONS = 2_000_000
_NAMED = "__rumoca_named_arg__."


@dataclass(frozen=True)
class _Trace:
    """A function that has been run once on fresh symbols, so that later calls cost one substitution."""

    function: ca.Function  # the symbolic arguments -> the symbolic results, then the conditions of the checks
    results: tuple[Value, ...]
    checks: list[Check]


class Functions:
    def __init__(self, definitions: dict[str, Node], evaluate: "Evaluator") -> None:
        self._definitions, self._evaluate = definitions, evaluate
        self._traces: dict[Hashable, _Trace | None] = {}
        self._depth = 0

    def call(self, node: Node, scope: Scope) -> tuple[Value, ...]:
        """All results of the call `node`."""
        name = node["name"]["name"]
        if name == "Integer":
            return (self._evaluate(node["args"][0], scope),)
        if name not in self._definitions:
            raise Fault(f"{name}() is not supported.")
        definition = self._definitions[name]
        arguments = {}
        for index, argument in enumerate(node["args"]):
            inner = argument.get("FunctionCall")
            if inner and inner["name"]["name"].startswith(_NAMED):
                arguments[inner["name"]["name"].removeprefix(_NAMED)] = self._evaluate(inner["args"][0], scope)
            elif index < len(definition["inputs"]):
                arguments[definition["inputs"][index]["name"]] = self._evaluate(argument, scope)
            else:
                raise Fault(f"{name} takes {len(definition['inputs'])} arguments, not {len(node['args'])}.")
        if self._depth > MAX_DEPTH:
            raise Fault(
                f"calls of {name} nest deeper than {MAX_DEPTH}. Recursion must end on parameters, not variables."
            )
        self._depth += 1
        try:
            return self._vectorised(definition, arguments, scope) or (0,)
        finally:
            self._depth -= 1

    def _vectorised(self, definition: Node, arguments: dict[str, Value], scope: Scope) -> tuple[Value, ...]:
        """A function that is given arrays in place of scalars applies to each element."""
        ranks = {
            entry["name"]: len(entry["shape_expr"] or entry["effective_type"]["dimensions"])
            for entry in definition["inputs"]
        }
        spread = {name: value for name, value in arguments.items() if len(shape(value)) > ranks.get(name, 0)}
        if not spread or definition["is_constructor"]:
            return self._apply(definition, arguments, scope)
        if len({len(value) for value in spread.values()}) > 1:
            raise Fault(f"the arrays given to {definition['name']} differ in size.")
        rows = [dict(zip(spread, row, strict=True)) for row in zip(*spread.values(), strict=True)]
        return (algebra.stack([self._vectorised(definition, arguments | row, scope)[0] for row in rows]),)

    def _apply(self, definition: Node, arguments: dict[str, Value], scope: Scope) -> tuple[Value, ...]:
        instance = self._evaluate.instance
        for entry in definition["inputs"]:
            value = arguments.get(entry["name"])
            whole = entry["type_class"] != "Record" and instance.kind(entry["effective_type"]) is not Kind.REAL
            if (
                whole
                and not definition["is_constructor"]
                and not scope.tunable
                and value is not None
                and instance.is_settled(value)
            ):
                arguments[entry["name"]] = instance.known(value)
        if definition["is_constructor"] or instance.is_settled(arguments):
            return self._run(definition, arguments, scope)
        key = (definition["name"], scope.smooth, scope.lagging, _signature(arguments))
        if key not in self._traces:
            self._traces[key] = self._trace(definition, arguments, scope)
        if (trace := self._traces[key]) is None:
            return self._run(definition, arguments, scope)
        values = iter(trace.function(column(_symbolic_parts(arguments))).nonzeros())
        results = each(lambda part: algebra.plain(next(values)) if symbolic(part) else part, trace.results)
        for check, condition in zip(trace.checks, values, strict=True):
            scope.require(algebra.plain(condition), check.message, check.origin, warning=check.warning)
        return tuple(results)

    def _trace(self, definition: Node, arguments: dict[str, Value], scope: Scope) -> _Trace | None:
        fresh = each(lambda part: ca.SX.sym("$argument") if symbolic(part) else part, arguments)
        inner = replace(scope, checks=[], live=True)
        try:
            results = self._run(definition, fresh, inner)
        except algebra.NotKnown:
            return None  # it needs the value of a parameter among its arguments
        outputs = column([*_symbolic_parts(results), *(check.condition for check in inner.checks)])
        function = ca.Function("call", [column(_symbolic_parts(fresh))], [ca.cse(outputs)], {"allow_free": True})
        if function.n_instructions() > MAX_OPERATIONS:
            raise Fault(f"one call of {definition['name']} is past the limit of {MAX_OPERATIONS:,} operations.")
        return _Trace(function, results, inner.checks)

    def _run(self, definition: Node, arguments: dict[str, Value], scope: Scope) -> tuple[Value, ...]:
        scope = replace(scope, names=dict(arguments), events=False)
        self._declare(definition, scope)
        inputs = [scope.names[entry["name"]] for entry in definition["inputs"]]
        if definition["is_constructor"]:
            return (
                {entry["name"]: scope.names[entry["name"]] for entry in definition["inputs"] + definition["locals"]},
            )
        if external := definition["external"]:
            name = external["function_name"] or definition["name"].rpartition(".")[2]
            if name not in MATHEMATICS or (external["language"] != "builtin" and external.get("libraries")):
                raise Fault(f"{definition['name']} is an external function. Only Modelica code can be compiled.")
            return (MATHEMATICS[name](*([self._evaluate(node, scope) for node in external["args"]] or inputs)),)
        names = Algorithm(self._evaluate).run(definition["body"], scope)
        return tuple(names[entry["name"]] for entry in definition["outputs"])

    def _declare(self, definition: Node, scope: Scope) -> None:
        """Give all other variables of a function their first values, which may refer to each other in any order."""
        pending = [
            entry
            for key in ("inputs", "outputs", "locals")
            for entry in definition[key]
            if entry["name"] not in scope.names
        ]
        while pending:
            names = {entry["name"] for entry in pending}
            ready = [entry for entry in pending if names.isdisjoint(_needs(entry))]
            for entry in ready or pending:
                if not entry["default"] and entry in definition["inputs"] and not definition["is_constructor"]:
                    raise Fault(f'{definition["name"]} needs its argument "{entry["name"]}".')
                scope.names[entry["name"]] = self._first_value(entry, scope)
            pending = [entry for entry in pending if entry["name"] not in scope.names]

    def _first_value(self, entry: Node, scope: Scope) -> Value:
        if entry["default"]:
            return self._evaluate(entry["default"], scope)
        sizes = [size or 0 for size in self._evaluate.indices(entry["shape_expr"], scope)]
        sizes = [round(self._evaluate.instance.known(size)) for size in sizes] or entry["effective_type"]["dimensions"]
        record = self._definitions.get(entry["type_name"]) if entry["type_class"] == "Record" else None
        return algebra.full(sizes, self._run(record, {}, scope)[0] if record else 0)


def _needs(entry: Node) -> set[str]:
    return {name.partition(".")[0] for name in references([entry["default"], entry["shape_expr"]])}


def _symbolic_parts(value: Value) -> list[ca.SX]:
    return [part for part in algebra.scalars(value) if symbolic(part)]


def _signature(value: Value) -> Hashable:
    """What a trace depends on: the shapes of the arguments, and the values of those that are known."""
    if isinstance(value, dict):
        return tuple((name, _signature(part)) for name, part in value.items())
    if shape(value):
        return value.shape, tuple(map(_signature, value.flat))
    return None if symbolic(value) else value
