"""Rewrite what rumoca would drop, misread or refuse into something that means the same."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from cosim.modelica.source.clauses import Clause, clauses, split, until_closed, write
from cosim.modelica.source.outline import Class, Token


def repaired(definition: Class) -> Class:
    return replace(definition, parts=list(_parts(definition)))


def _parts(definition: Class) -> Iterator[list[Token] | Class]:
    """Move assert() and terminate() out of if-equations, and give them the conditions that they stood under."""
    heads: list[list[Clause]] = []  # for each open block, its head and those of its branches so far
    moved: list[list[Token]] = []
    for clause in clauses(definition):
        if isinstance(clause, Class):
            yield repaired(clause)
            continue
        clause = replace(clause, tokens=_nested_constructors(clause.tokens))
        del heads[len(clause.blocks) :]
        if clause.tokens[-1].text in ("then", "loop", "else"):
            if clause.keyword.startswith("else") and heads:
                heads[-1].append(clause)
            else:
                heads.append([clause])
        conditional = clause.section == "equation" and "if" in clause.blocks and "when" not in clause.blocks
        if conditional and clause.keyword in ("assert", "terminate"):
            moved.append(_unconditional(clause, heads))
            continue
        if not _prints(clause):
            yield clause.tokens
        if not heads:
            yield from moved
            moved.clear()


def _nested_constructors(tokens: list[Token]) -> list[Token]:
    """{e for i in a, j in b} becomes {{e for i in a} for j in b}. rumoca would swap its dimensions."""
    if not any(token.text == "for" for token in tokens[1:]):
        return tokens
    for index in reversed(range(len(tokens))):
        if tokens[index].text == "{" and len(parts := split(inside := until_closed(tokens, index + 1), "for")) == 2:
            nested = parts[0]
            for iterator in split(parts[1], ","):
                nested = write("{$ for $}", nested, iterator)
            tokens = [*tokens[:index], *nested, *tokens[index + len(inside) + 2 :]]
    return tokens


def _prints(clause: Clause) -> bool:
    """Whether this is a call of print(), which has no effect on the result."""
    words = [token.text for token in itertools.takewhile(lambda token: token.text != "(", clause.tokens)]
    return clause.section != "declarations" and (words == ["print"] or words[-3:] == ["Streams", ".", "print"])


def _unconditional(clause: Clause, heads: list[list[Clause]]) -> list[Token]:
    tokens = clause.tokens
    first = split(until_closed(tokens, 2), ",")[0]
    # An assertion holds wherever it is not reached, and a termination acts only where it is.
    value, elsewhere = (first, "true") if clause.keyword == "assert" else (write("true", tokens), "false")
    for *earlier, taken in reversed([branches for branches in heads if branches[0].keyword == "if"]):
        if taken.keyword != "else":
            value = write(f"if ($) then ($) else {elsewhere}", taken.tokens[1:-1], value)
        for branch in reversed(earlier):
            value = write(f"if ($) then {elsewhere} else ($)", branch.tokens[1:-1], value)
    if clause.keyword == "assert":
        result = write("$ $ $", tokens[:2], value, tokens[2 + len(first) :])
    else:
        result = write("when $ then $ end when;", value, tokens)
    for loop in reversed([branches[0] for branches in heads if branches[0].keyword == "for"]):
        result = write("$ $ end for;", loop.tokens, result)
    return result
