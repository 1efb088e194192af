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
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from enum import IntEnum
from typing import Any

from cosim.modelica.source.clauses import (
    Clause,
    clauses,
    components,
    positions,
    split,
    until_closed,
    walk,
    without_description,
    write,
)
from cosim.modelica.source.outline import Class, Token
from cosim.modelica.source.rumoca import Node
from cosim.modelica.source.twins import twin, with_twins

_OFF = "fmuloop_off"
_MARK = 1_732_050_000
_PRE = f"(if time > {_MARK} then $ else $)"
_HISTORY = {"pre": _PRE, "edge": f"($ and not {_PRE})", "change": f"($ <> {_PRE})"}
_LOOPS = {"fmuloop_algorithm": "algorithms", "fmuloop_initial": "initial_algorithms"}


class _Kind(IntEnum):
    EQUATION = _MARK + 1
    RESULTS = _MARK + 2  # (a, b) = f(x)
    WHEN = _MARK + 3
    REINIT = _MARK + 4
    ASSIGNMENT = _MARK + 5  # an equation in a when-clause


def veiled(classes: Sequence[Class], twinned: Set[str]) -> list[Class]:
    """`twinned` names the functions whose calls are veiled wherever they stand."""
    numbers = itertools.count()
    discrete = {"Boolean", "Integer", *(found.name for found in walk(classes) if positions(found.head, "enumeration"))}

    def rewrite(definition: Class) -> Class:
        parts = [rewrite(part) if isinstance(part, Class) else part for part in definition.parts]
        definition = replace(definition, parts=parts)
        if definition.name in twinned:
            return replace(definition, parts=[twin(definition), *parts])
        if definition.kind not in ("model", "block", "class"):
            return definition
        off = f"{_OFF}{next(numbers)}"
        parts = list(_parts(definition, off, discrete, twinned))
        if any(token.text == off for part in parts if isinstance(part, list) for token in part):
            parts.insert(0, write(f"final parameter Boolean {off} = false;", definition.head))
        return replace(definition, parts=parts)

    return [rewrite(definition) for definition in classes]


def _marker(kind: _Kind, operands: list[list[Token]]) -> list[Token]:
    return write(f"size({{{kind.value}{''.join(', size({$}, 1)' for _ in operands)}}}, 1)", *operands)


def _parts(definition: Class, off: str, discrete: Set[str], twinned: Set[str]) -> Iterator[list[Token] | Class]:
    closing: list[Token] = []
    for clause in clauses(definition):
        if isinstance(clause, Class):
            yield clause
        elif clause.opens_section:
            yield closing
            closing = write("end for;", clause.tokens) if clause.section == "algorithm" else []
            loop = list(_LOOPS)[clause.keyword == "initial"]
            yield write(f"initial algorithm for {loop} in 1:0 loop", clause.tokens) if closing else clause.tokens
        elif clause.section == "declarations":
            yield _declaration(with_twins(clause.tokens, twinned, off), off, discrete)
        elif clause.section == "algorithm":
            yield _statement(replace(clause, tokens=_without_history(clause.tokens)))
        elif clause.keyword in ("if", "elseif"):
            yield with_twins(_without_history(clause.tokens), twinned, off)
        else:
            yield _equation(replace(clause, tokens=_without_history(clause.tokens)), off)
    yield closing


def _without_history(tokens: list[Token]) -> list[Token]:
    """Disguise pre, edge and change, which rumoca checks even in a skipped branch."""
    for index in reversed(range(len(tokens) - 1)):
        if tokens[index].text in _HISTORY and tokens[index + 1].text == "(" and tokens[index - 1].text != ".":
            argument, template = until_closed(tokens, index + 2), _HISTORY[tokens[index].text]
            disguise = write(template, *[argument] * template.count("$"))
            tokens = [*tokens[:index], *disguise, *tokens[index + len(argument) + 3 :]]
    return tokens


def _declaration(tokens: list[Token], off: str, discrete: Set[str]) -> list[Token]:
    """Veil the values that variables are declared with. In its place, each variable is given itself or its pre()."""
    words = {token.text for token in itertools.takewhile(lambda token: token.text not in "(=", tokens)}
    if not words.isdisjoint(("import", "extends", "parameter", "constant", "String", "replaceable")):
        return tokens
    result: list[Token] = []
    for component, (_, own) in zip(split(tokens[:-1], ","), components(tokens), strict=False):
        signs = positions(component, "=")
        declared = component[: signs[0]] if signs else []
        sized = all(token.text != ":" for token in declared) and ":" not in words
        if signs and sized and len(positions(component, "if")) == len(positions(component, "then")):
            value = without_description(component[len(declared) + 1 :])
            itself = own[:1] if words.isdisjoint(discrete) else write("pre($)", own[:1])
            rest = component[len(declared) + 1 + len(value) :]
            component = write(f"$ = if {off} then ($) else $ $", declared, _without_history(value), itself, rest)
        result += [*component, tokens[-1]._replace(text=",")]
    return [*result[:-1], tokens[-1]] if result else tokens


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
    operands = [*_targets(sides[0]), sides[1]]
    marker = _marker(_Kind.RESULTS if len(operands) > 2 else _Kind.EQUATION, operands)
    if "when" in clause.blocks:
        return _carrier(off, _marker(_Kind.ASSIGNMENT, operands))
    equation = write(f"{_MARK} = if {off} then $ else 0.0;", marker)
    # rumoca keeps a second copy of a loop's plain equations, in which it skips no branch.
    return write("if true then $ end if;", equation) if "for" in clause.blocks else equation


def _targets(left: list[Token]) -> list[list[Token]]:
    """The parts of a left side such as (a, , b), with 0 for one that is left out."""
    bracketed = left[0].text == "(" and len(until_closed(left, 1)) == len(left) - 2
    return [target or write("0", left) for target in split(left[1:-1], ",")] if bracketed else [left]


def _statement(clause: Clause) -> list[Token]:
    """An initial algorithm may hold no when, no reinit and no call with several results."""
    tokens = clause.tokens
    if clause.keyword in ("when", "elsewhen"):
        return write(f"{clause.keyword.replace('when', 'if')} $ == 0 then", _marker(_Kind.WHEN, [tokens[1:-1]]))
    if clause.keyword == "reinit":
        return write('assert($ == 0, "");', _marker(_Kind.REINIT, _arguments(clause)))
    if clause.keyword == "(" and len(sides := split(without_description(tokens[:-1]), ":=")) == 2:
        return write('assert($ == 0, "");', _marker(_Kind.ASSIGNMENT, [*_targets(sides[0]), sides[1]]))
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
        return branch if _OFF in test.get("VarRef", {}).get("name", {}).get("name", "") else node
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
