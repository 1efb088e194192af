"""Run an algorithm on symbols: both sides of a condition that is not yet known are run, and the results merged."""

from dataclasses import replace
from typing import TYPE_CHECKING

from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import Fault, OutOfRange, Value, invert, symbolic
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.source.rumoca import Node
from cosim.system import Check

if TYPE_CHECKING:
    from cosim.modelica.lowering.expressions import Evaluator

MAX_STATEMENTS = 500_000  # that one compilation may run
MAX_OPEN_PASSES = 100  # of a while-loop whose condition depends on variables


class Algorithm:
    """The state of a run is a `Scope`, or None where no path leads."""

    def __init__(self, evaluate: "Evaluator") -> None:
        self.evaluate = evaluate
        self.in_when = False
        self._returns: list[Scope] = []
        self._breaks: list[list[Scope]] = []

    def run(self, statements: list[Node], scope: Scope) -> dict[str, Value]:
        """The values of all names after `statements`."""
        end = _merge([*([last] if (last := self._block(statements, scope)) else []), *self._returns])
        return (end or scope).names

    def _block(self, statements: list[Node], scope: Scope) -> Scope | None:
        self.evaluate.statements_run += len(statements) or 1
        if self.evaluate.statements_run > MAX_STATEMENTS:
            raise Fault(f"this has not ended after {MAX_STATEMENTS:,} statements, which is the limit.")
        for statement in statements:
            ((kind, node),) = statement.items()
            try:
                if (after := self._statement(kind, node, scope)) is None:
                    return None
            except Fault as fault:
                fault.span = fault.span or node.get("span")
                if not isinstance(fault, OutOfRange) or not symbolic(scope.live):
                    raise
                # Only the variables' values will tell whether this path is ever taken.
                scope.require(False, str(fault), self.evaluate.where(node))
                return None
            scope = after
        return scope

    def _statement(self, kind: str, node: Node, scope: Scope) -> Scope | None:
        match kind:
            case "Assignment":
                return self.assign(node["comp"], self.evaluate(node["value"], scope), scope)
            case "If":
                return self._branches(node["cond_blocks"], node["else_block"] or [], scope)
            case "When":
                return self._when(node["blocks"], scope)
            case "For":
                return self._for(node, scope)
            case "While":
                return self._while(node, scope)
            case "Break" | "Return":
                (self._returns if kind == "Return" else self._breaks[-1]).append(scope)
                return None
            case "FunctionCall":
                return self._call(node, scope)
            case "FunctionCallOutputs":
                references = [target.get("VarRef") for target in node["outputs"]]
                outputs = [
                    r and r | {"parts": [{"ident": r["name"]["name"], "subs": r["subscripts"]}]} for r in references
                ]
                call = node["function"]["FunctionCall"]
                return self._call(call | {"comp": call["name"], "outputs": outputs}, scope)
            case "Assert":
                check(self.evaluate, node, scope)
            case "Reinit" if self.in_when and "state" in node:
                reinit(self.evaluate, self.evaluate(node["state"], replace(scope, events=False)), node, scope)
            case "Empty":
                pass
            case _:
                raise Fault(f"{kind.lower()} is not supported in an algorithm. Move it to an equation section.")
        return scope

    def assign(self, reference: Node, value: Value, scope: Scope) -> Scope:
        path: list[Value] = []
        for part in reference["parts"]:
            path += [part["ident"], *self.evaluate.indices(part["subs"], scope)]
        return scope.binding({path[0]: algebra.updated(scope.names[path[0]], path[1:], value)})

    def _branches(self, blocks: list[Node], otherwise: list[Node], scope: Scope) -> Scope | None:
        if not blocks:
            return self._block(otherwise, scope)
        condition = self.evaluate.condition(blocks[0]["cond"], scope)
        if not symbolic(condition):
            return self._block(blocks[0]["stmts"], scope) if condition else self._branches(blocks[1:], otherwise, scope)
        exits = self._exits()
        a = self._block(blocks[0]["stmts"], scope.given(condition))
        b = self._branches(blocks[1:], otherwise, scope.given(invert(condition)))
        if a is None or b is None:
            return a or b
        live = scope.live if exits == self._exits() else algebra.either(a.live, b.live)
        return replace(scope, names=_select(condition, a.names, b.names), live=live)

    def _exits(self) -> int:
        return len(self._returns) + sum(map(len, self._breaks))

    def _when(self, blocks: list[Node], scope: Scope) -> Scope:
        triggers = [self.evaluate.trigger(block["cond"], scope) for block in blocks]
        waiting, results = replace(scope, events=False), []
        self.in_when = True
        for block, active in zip(blocks, triggers, strict=True):
            results.append(self._block(block["stmts"], waiting.given(active)) or scope)
            waiting = waiting.given(invert(active))
        self.in_when = False
        names = scope.names
        for active, result in zip(reversed(triggers), reversed(results), strict=True):
            names = _select(active, result.names, names)
        return replace(scope, names=names)

    def _for(self, node: Node, start: Scope) -> Scope | None:
        indices = [(index["ident"], index["range"]) for index in node["indices"]]
        self._breaks.append([])
        scope: Scope | None = start
        for names in self.evaluate.iterations(indices, start):
            if scope is None:
                break
            scope = self._block(node["equations"], scope.binding(names))
        end = self._leave(scope, start)
        if end is None:
            return None
        hidden = dict(indices)
        names = {name: value for name, value in end.names.items() if name not in hidden}
        return replace(end, names=names | {name: start.names[name] for name in hidden if name in start.names})

    def _while(self, node: Node, start: Scope) -> Scope | None:
        self._breaks.append([])
        scope: Scope | None = replace(start, events=False)
        open_passes = 0
        while scope is not None:
            try:
                condition = self.evaluate(node["block"]["cond"], scope)
            except OutOfRange as fault:
                if not symbolic(scope.live):
                    raise
                scope.require(False, str(fault), self.evaluate.where(node))
                return self._leave(None, start)
            if symbolic(condition) and self.evaluate.instance.is_settled(condition):
                condition = self.evaluate.instance.known(condition)
            if not symbolic(condition) and not condition:
                return self._leave(scope, start)
            open_passes += symbolic(condition) or scope.live is not start.live
            if open_passes > MAX_OPEN_PASSES:
                message = f"this while-loop needs more than {MAX_OPEN_PASSES} passes"
                scope.require(invert(condition), message, self.evaluate.where(node))
                return self._leave(scope, start)
            if symbolic(condition):
                self._breaks[-1].append(scope.given(invert(condition)))
            scope = self._block(node["block"]["stmts"], scope.given(condition))
        return self._leave(None, start)

    def _leave(self, last: Scope | None, start: Scope) -> Scope | None:
        """The state after a loop, from that at its end and those at its breaks."""
        end = _merge([*([last] if last else []), *self._breaks.pop()])
        return end and replace(start, names=end.names, live=end.live if self._returns else start.live)

    def _call(self, node: Node, scope: Scope) -> Scope:
        name = node["comp"]["name"]
        if name == "assert":
            check(self.evaluate, dict(zip(("condition", "message", "level"), node["args"], strict=False)) | node, scope)
        elif name == "terminate":
            terminate(self.evaluate, {"message": node["args"][0]} | node, scope)
        else:
            results = self.evaluate.functions.call({"name": node["comp"]} | node, scope)
            for reference, value in zip(node["outputs"], results, strict=False):
                scope = self.assign(reference, value, scope) if reference else scope
        return scope


def check(evaluate: "Evaluator", node: Node, scope: Scope) -> None:
    """assert(condition, message, level)"""
    warning = bool(node.get("level")) and evaluate.instance.known(evaluate(node["level"], scope)) == 1
    scope.require(
        evaluate(node["condition"], scope), _message(evaluate, node, scope), evaluate.where(node), warning=warning
    )


def reinit(evaluate: "Evaluator", state: Value, node: Node, scope: Scope) -> None:
    def reset(symbol: Value, value: Value) -> None:
        if not symbolic(symbol) or not symbol.is_symbolic():
            raise Fault("the first argument of reinit() must be a state.")
        evaluate.events.reinit(symbol, algebra.sx(value), algebra.sx(scope.live), evaluate.where(node))

    algebra.each(reset, state, evaluate(node["value"], scope))


def terminate(evaluate: "Evaluator", node: Node, scope: Scope) -> None:
    evaluate.dae.terminations.append(
        Check(algebra.sx(scope.live), _message(evaluate, node, scope), evaluate.where(node))
    )


def _message(evaluate: "Evaluator", node: Node, scope: Scope) -> str:
    try:
        return str(evaluate(node["message"], replace(scope, checks=[], events=False, tunable=True)))
    except Fault:
        return "the condition written here"


def _select(condition: Value, a: dict[str, Value], b: dict[str, Value]) -> dict[str, Value]:
    return {name: algebra.select(condition, value, b[name]) for name, value in a.items() if name in b}


def _merge(scopes: list[Scope]) -> Scope | None:
    """One state for several of which exactly one is live."""
    if not scopes:
        return None
    result = scopes[0]
    for scope in scopes[1:]:
        result = replace(
            result, names=_select(scope.live, scope.names, result.names), live=algebra.either(scope.live, result.live)
        )
    return result
