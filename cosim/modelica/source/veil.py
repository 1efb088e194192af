"""Get a flat model out of rumoca when its last stage rejects it.

rumoca gives its flat model only after it has built a DAE of its own from it, which we do not use, and which fails on
much ordinary Modelica: der(m*T), while, break, an algorithm that reads what it has assigned. That stage skips a branch
that a parameter rules out, and a loop with no pass; flattening keeps both. So `veiled` moves the code into such places,
and `unveil` takes it out of the flat model again:

    a = b;             ->  MARK = if OFF then size({MARK + kind, size({a}, 1), size({b}, 1)}, 1) else 0.0;
    algorithm ...      ->  initial algorithm for fmuloop_algorithm in 1:0 loop ... end for;

`size({a}, 1)` is an Integer whatever the type and the shape of `a`, so the result passes the type check.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

from cosim.modelica.source.clauses import (
    Clause,
    clauses,
    positions,
    split,
    until_closed,
    walk,
    without_description,
    write,
)
from cosim.modelica.source.outline import Class, Token
from cosim.modelica.source.rumoca import Node

_OFF = "fmuloop_off"
_STOOD_IN = "stood_in"
_MARK = 1_732_050_000
_REAL = {"Real", "SI", "SIunits", "Units"}  # any other type may be a record or an enumeration
_PRE = f"(if time > {_MARK} then $ else $)"
_HISTORY = {"pre": _PRE, "edge": f"($ and not {_PRE})", "change": f"($ <> {_PRE})"}
_LOOPS = {"fmuloop_algorithm": "algorithms", "fmuloop_initial": "initial_algorithms"}


class _Kind(IntEnum):
    EQUATION = _MARK + 1
    RESULTS = _MARK + 2  # (a, b) = f(x)
    WHEN = _MARK + 3
    REINIT = _MARK + 4
    ASSIGNMENT = _MARK + 5  # an equation in a when-clause


class _Names(NamedTuple):
    algorithms: set[str]  # the functions and other classes that have one
    discrete_types: set[str]


def veiled(classes: Sequence[Class]) -> list[Class]:
    numbers = itertools.count()
    names = _Names(
        {
            found.name
            for found in walk(classes)
            if any(token.text == "algorithm" for token in found.tokens(nested=False))
        },
        {"Boolean", "Integer", *(found.name for found in walk(classes) if positions(found.head, "enumeration"))},
    )

    def rewrite(definition: Class) -> Class:
        if definition.kind not in ("model", "block", "class") or not definition.tail:
            return replace(definition, parts=[rewrite(p) if isinstance(p, Class) else p for p in definition.parts])
        off = f"{_OFF}{next(numbers)}"
        parts = [rewrite(part) if isinstance(part, Class) else part for part in _parts(definition, off, names)]
        if any(token.text == off for part in parts if isinstance(part, list) for token in part):
            parts.insert(0, write(f"final parameter Boolean {off} = false;", definition.head))
        return replace(definition, parts=parts)

    return [rewrite(definition) for definition in classes]


def _marker(kind: _Kind, operands: list[list[Token]]) -> list[Token]:
    return write(f"size({{{kind.value}{''.join(', size({$}, 1)' for _ in operands)}}}, 1)", *operands)


def _parts(definition: Class, off: str, names: _Names) -> Iterator[list[Token] | Class]:
    closing: list[Token] = []
    for clause in clauses(definition):
        if isinstance(clause, Class):
            yield clause
            continue
        if clause.section != "declarations":
            clause = replace(clause, tokens=_without_history(clause.tokens))
        if clause.opens_section:
            yield closing
            closing = write("end for;", clause.tokens) if clause.section == "algorithm" else []
            loop = list(_LOOPS)[clause.keyword == "initial"]
            yield write(f"initial algorithm for {loop} in 1:0 loop", clause.tokens) if closing else clause.tokens
        elif clause.section == "declarations":
            yield _declaration(clause.tokens, off, names)
        else:
            yield _equation(clause, off) if clause.section == "equation" else _statement(clause)
    yield closing


def _without_history(tokens: list[Token]) -> list[Token]:
    """Disguise pre, edge and change, which rumoca checks even in a skipped branch."""
    for index in reversed(range(len(tokens) - 1)):
        if tokens[index].text in _HISTORY and tokens[index + 1].text == "(" and tokens[index - 1].text != ".":
            argument, template = until_closed(tokens, index + 2), _HISTORY[tokens[index].text]
            disguise = write(template, *[argument] * template.count("$"))
            tokens = [*tokens[:index], *disguise, *tokens[index + len(argument) + 3 :]]
    return tokens


def _declaration(tokens: list[Token], off: str, names: _Names) -> list[Token]:
    """Veil the value of a variable, and that of a scalar Real parameter if a function computes it."""
    words = [token.text for token in itertools.takewhile(lambda token: token.text not in "(=", tokens)]
    if {"import", "extends", "constant", "String", "replaceable", ":"}.intersection(words):
        return tokens
    result: list[Token] = []
    for component in split(tokens[:-1], ","):
        signs = positions(component, "=")
        if signs and len(positions(component, "if")) == len(positions(component, "then")):
            declared, value = component[: signs[0]], without_description(component[signs[0] + 1 :])
            if stand_in := _stand_in(declared, value, words, names):
                rest = component[signs[0] + 1 + len(value) :]
                component = write(f"$ = if {off} then ($) else $ $", declared, _without_history(value), stand_in, rest)
        result += [*component, tokens[-1]._replace(text=",")]
    return [*result[:-1], tokens[-1]]


def _stand_in(declared: list[Token], value: list[Token], words: list[str], names: _Names) -> list[Token]:
    """A harmless expression of the same type as a component, if there is one."""
    brackets = [index for text in "([" for index in positions(declared, text)]
    sizes = [token for index in positions(declared, "[") for token in until_closed(declared, index + 1)]
    if any(token.text == ":" for token in sizes):
        return []
    if "parameter" not in words:
        before = [token for index, token in enumerate(declared) if index + 1 in (*brackets, len(declared))]
        name = [token for token in before if token.text not in ")]"][-1:]
        return write("pre($)", name) if names.discrete_types.intersection(words) else name
    if not names.algorithms.isdisjoint(token.text for token in value) and _REAL.intersection(words):
        return write("fill(1.0, $)", sizes) if sizes else [Token("1.0", declared[-1].line)]
    return []


def _arguments(clause: Clause) -> list[list[Token]]:
    return split(until_closed(clause.tokens, 2), ",")


def _carrier(off: str, marker: list[Token]) -> list[Token]:
    """In a when-clause, an assertion is the one thing that needs no variable of its own."""
    return write(f'assert(if {off} then $ == 0 else true, "");', marker)


def _equation(clause: Clause, off: str) -> list[Token]:
    tokens = clause.tokens
    if clause.keyword == "reinit":
        return _carrier(off, _marker(_Kind.REINIT, _arguments(clause)))
    if clause.keyword == "assert" and len(arguments := _arguments(clause)) > 1 and not positions(tokens[2:-2], "="):
        condition, message = arguments[:2]
        rest = tokens[3 + len(condition) + len(message) :]
        return write(f'assert(if {off} then ($) else true, if {off} then ($) else "" $', condition, message, rest)
    if clause.keyword in ("when", "elsewhen"):
        return write("$ time > 0 then $", tokens[:1], _carrier(off, _marker(_Kind.WHEN, [tokens[1:-1]])))
    sides = split(without_description(tokens[:-1]), "=")
    if tokens[-1].text != ";" or len(sides) != 2 or not all(sides):
        return tokens
    left, right = sides
    targets = split(left[1:-1], ",") if len(until_closed(left, 1)) == len(left) - 2 and left[0].text == "(" else [left]
    operands = [*(target or write("0", left) for target in targets), right]
    marker = _marker(_Kind.RESULTS, operands) if len(targets) > 1 else _marker(_Kind.EQUATION, sides)
    if "when" in clause.blocks:
        return _carrier(off, _marker(_Kind.ASSIGNMENT, operands))
    equation = write(f"{_MARK} = if {off} then $ else 0.0;", marker)
    # rumoca keeps a second copy of a loop's plain equations, in which it skips no branch.
    return write("if true then $ end if;", equation) if "for" in clause.blocks else equation


def _statement(clause: Clause) -> list[Token]:
    """An initial algorithm may hold neither when nor reinit."""
    tokens = clause.tokens
    if clause.keyword in ("when", "elsewhen"):
        return write(f"{clause.keyword.replace('when', 'if')} $ == 0 then", _marker(_Kind.WHEN, [tokens[1:-1]]))
    if clause.keyword == "reinit":
        return write('assert($ == 0, "");', _marker(_Kind.REINIT, _arguments(clause)))
    return write("end if;", tokens) if [token.text for token in tokens[:2]] == ["end", "when"] else tokens


def unveil(node: Node) -> Any:
    """Undo the veil on one piece of the flat model, whose own pieces are done."""
    if "variables" in node and "initial_algorithms" in node:
        return _unveil_model(node)
    if len(node) != 1 or not isinstance(inner := next(iter(node.values())), dict):
        return node
    if "If" in node and "branches" in inner:
        test, branch = inner["branches"][0]
        if _integer(test.get("Binary", {}).get("rhs", {})) == _MARK:
            return {"BuiltinCall": {"function": "Pre", "args": [branch], "span": inner["span"]}}
        if _OFF not in test.get("VarRef", {}).get("name", {}).get("name", ""):
            return node
        return branch if "Veiled" in branch else {kind: body | {_STOOD_IN: True} for kind, body in branch.items()}
    if "BuiltinCall" in node and inner["function"] == "Size" and "Array" in inner["args"][0]:
        return _unveil_marker(inner["args"][0]["Array"]["elements"], inner["span"]) or node
    if "Binary" in node:
        return inner["rhs"] if _integer(inner["lhs"]) == _MARK else inner["lhs"] if "Veiled" in inner["lhs"] else node
    if "Assert" in node and "Veiled" in inner["condition"]:
        return {kind: body | {"span": inner["span"]} for kind, body in inner["condition"]["Veiled"].items()}
    if "If" in node and "Veiled" in inner["cond_blocks"][0]["cond"]:
        blocks = [block | {"cond": block["cond"]["Veiled"]["Condition"]["value"]} for block in inner["cond_blocks"]]
        return {"When": {"blocks": blocks, "span": inner["span"]}}
    return node


def has_stand_in(variable: Node) -> bool:
    """Whether rumoca has seen a false value for `variable`, from which it must not have decided anything."""
    return any(_STOOD_IN in body for body in (variable["binding"] or {}).values())


def _integer(node: Node) -> int | None:
    return node.get("Literal", {}).get("value", {}).get("Integer")


def _unveil_marker(elements: list[Node], span: int) -> Node | None:
    if not elements or (kind := _integer(elements[0])) not in tuple(_Kind):
        return None
    operands = [element["BuiltinCall"]["args"][0]["Array"]["elements"][0] for element in elements[1:]]
    targets: list[Node] = [{"Empty": {}} if "Literal" in operand else operand for operand in operands[:-1]]
    value = operands[-1]
    if kind == _Kind.WHEN:
        return {"Veiled": {"Condition": {"value": value}}}
    if kind == _Kind.REINIT:
        return {"Veiled": {"Reinit": {"state": targets[0], "value": value}}}
    if kind == _Kind.ASSIGNMENT and len(targets) == 1:
        return {"Veiled": {"Assign": {"target": targets[0], "value": value}}}
    if kind == _Kind.ASSIGNMENT:
        return {"Veiled": {"FunctionCallOutputs": {"outputs": targets, "function": value}}}
    left = operands[0] if kind == _Kind.EQUATION else {"Tuple": {"elements": targets}}
    return {"Binary": {"op": "Sub", "lhs": left, "rhs": value, "span": span}}


def _unveil_model(flat: Node) -> Node:
    flat["variables"] = {name: variable for name, variable in flat["variables"].items() if _OFF not in name}
    for chain in flat["when_chains"]:
        for branch in (chain["first"], *chain["else_when"]):
            branch["condition"] = branch["equations"].pop(0)["Condition"]["value"]
    sections, flat["initial_algorithms"] = flat["initial_algorithms"], []
    for section in sections:
        loop = section["statements"][0]["For"]
        flat[_LOOPS[loop["indices"][0]["ident"]]].append(section | {"statements": loop["equations"]})
    return flat
