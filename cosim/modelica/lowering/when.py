"""Turn a when-equation into one equation for each variable that it assigns:  v = if active then value else pre(v)."""

from dataclasses import replace
from typing import TypeAlias

from cosim.modelica.dae import Equation
from cosim.modelica.lowering import algebra, statements
from cosim.modelica.lowering.algebra import Fault, Value, symbolic
from cosim.modelica.lowering.expressions import Evaluator
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.source.rumoca import Node
from cosim.variables import Role

_Assigned: TypeAlias = dict[str, tuple[Value, str]]  # the value and the origin of each variable


def lower_when(evaluate: Evaluator, branches: list[Node], scope: Scope) -> None:
    waiting, results = replace(scope, events=False), []
    for branch in branches:
        active = evaluate.trigger(branch["condition"], scope)
        results.append((active, _body(evaluate, branch["equations"], waiting.given(active))))
        waiting = waiting.given(algebra.invert(active))
    for name, (value, origin) in _first_of(evaluate, results, {}).items():
        evaluate.events.hold(name)
        residual = algebra.sx(algebra.subtract(evaluate.dae.symbols[name], value))
        evaluate.dae.equations.append(Equation(residual, origin, name, held=True))


def _first_of(evaluate: Evaluator, branches: list[tuple[Value, _Assigned]], otherwise: _Assigned) -> _Assigned:
    """The assignments of the first branch whose condition holds. A variable that it leaves out keeps its value."""
    bodies = [otherwise, *(body for _, body in reversed(branches))]
    chosen = {}
    for name, origin in {name: origin for body in bodies for name, (_, origin) in body.items()}.items():
        kept = evaluate.events.before(evaluate.dae.symbols[name]), origin
        value = otherwise.get(name, kept)[0]
        for condition, body in reversed(branches):
            value = algebra.select(condition, body.get(name, kept)[0], value)
        chosen[name] = value, origin
    return chosen


def _body(evaluate: Evaluator, equations: list[Node], scope: Scope) -> _Assigned:
    def target(reference: str | Node) -> Value:
        return evaluate.instance.find(reference) if isinstance(reference, str) else evaluate(reference, scope)

    assigned: _Assigned = {}
    for kind, node in (next(iter(equation.items())) for equation in equations):
        parts = []
        if kind == "Assign":
            parts.append(_assignments(evaluate, target(node["target"]), evaluate(node["value"], scope), node))
        elif kind == "FunctionCallOutputs":
            results = zip(
                node["outputs"], evaluate.functions.call(node["function"]["FunctionCall"], scope), strict=False
            )
            parts += [_assignments(evaluate, target(a), b, node) for a, b in results if a != {"Empty": {}}]
        elif kind == "Conditional":
            parts.append(_conditional(evaluate, node, scope))
        elif kind == "Reinit":
            statements.reinit(evaluate, target(node["state"]), node, scope)
        else:
            (statements.check if kind == "Assert" else statements.terminate)(evaluate, node, scope)
        for part in parts:
            if twice := assigned.keys() & part.keys():
                raise Fault(f"this when-clause has two equations for {min(twice)}.")
            assigned |= part
    return assigned


def _conditional(evaluate: Evaluator, node: Node, scope: Scope) -> _Assigned:
    branches = []
    for test, equations in node["branches"]:
        condition = evaluate.condition(test, scope)
        if symbolic(condition):
            branches.append((condition, _body(evaluate, equations, scope.given(condition))))
            scope = scope.given(algebra.invert(condition))
        elif condition:
            return _first_of(evaluate, branches, _body(evaluate, equations, scope))
    return _first_of(evaluate, branches, _body(evaluate, node["else_branch"] or [], scope))


def _assignments(evaluate: Evaluator, target: Value, value: Value, node: Node) -> _Assigned:
    assigned = {}

    def assign(symbol: Value, part: Value) -> None:
        if isinstance(symbol, str):
            return
        found = evaluate.dae.declarations.get(symbol.name()) if symbolic(symbol) and symbol.is_symbolic() else None
        if not found or found.variable.role not in (Role.ALGEBRAIC, Role.DISCRETE):
            raise Fault("in a when-clause, the left side must be one variable, and no parameter or input.")
        assigned[symbol.name()] = part, evaluate.where(node)

    algebra.each(assign, target, value)
    return assigned
