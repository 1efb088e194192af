"""Stand-ins for the functions whose bodies rumoca's last stage rejects.

Where a whole expression cannot be veiled, as in a modifier, a call becomes `if OFF then f(x) else f.TWIN(x)`. The twin
is an external function with the same arguments and results. rumoca cannot evaluate it, so it never decides a size or a
condition from a false value.
"""

import itertools
from collections.abc import Sequence, Set

from cosim.modelica.source.clauses import Clause, clauses, components, until_closed, walk, write
from cosim.modelica.source.outline import Class, Token

_TWIN = "fmuloop_twin"


def suspects(classes: Sequence[Class]) -> list[frozenset[str]]:
    """Ever larger sets of functions to give twins: none, those with while, break or return and their callers, all."""
    words: dict[str, set[str]] = {}
    for definition in walk(classes):
        words.setdefault(definition.name, set()).update(token.text for token in definition.tokens(nested=False))
    possible = words.keys() - {definition.name for definition in walk(classes) if not twin(definition)}
    likely = {"while", "break", "return"}
    while callers := {name for name in possible - likely if not words[name].isdisjoint(likely)}:
        likely |= callers
    return list(dict.fromkeys(map(frozenset, ((), likely & possible, possible))))


def twin(function: Class) -> list[Token]:
    """The text of a twin, to be put inside `function`; empty if it can have none."""
    found = [clause for clause in clauses(function) if isinstance(clause, Clause)]
    declarations = [clause.tokens for clause in found if clause.keyword in ("input", "output")]
    outputs = [tokens[:1] for line in declarations if line[0].text == "output" for _, tokens in components(line)]
    if function.kind != "function" or not outputs or not any(clause.section == "algorithm" for clause in found):
        return []
    template = f'function {_TWIN} $ external "C" twin({", ".join("$" * len(outputs))}); end {_TWIN};'
    return write(template, list(itertools.chain.from_iterable(declarations)), *outputs)


def with_twins(tokens: list[Token], functions: Set[str], off: str) -> list[Token]:
    for index in reversed(range(len(tokens) - 1)):
        if tokens[index].text in functions and tokens[index + 1].text == "(":
            start = index
            while start > 1 and tokens[start - 1].text == ".":
                start -= 2
            name, arguments = tokens[start : index + 1], until_closed(tokens, index + 2)
            call = write(f"(if {off} then $($) else $.{_TWIN}($))", name, arguments, name, arguments)
            tokens = [*tokens[:start], *call, *tokens[index + len(arguments) + 3 :]]
    return tokens
