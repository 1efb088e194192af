"""Find the parameters whose values flattening uses up, so that setting one needs another compilation.

They are those in sizes, in the ranges of for-equations, in the conditions of components and of if-equations, and in
`fixed` and `stateSelect`. rumoca's own list misses some of these, and has many that can be tuned.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cosim.modelica.dae import split_name
from cosim.modelica.source.clauses import Clause, clauses, positions, split, until_closed, walk
from cosim.modelica.source.outline import Class, Token
from cosim.modelica.source.rumoca import Node, is_parameter, references


def structural_parameters(classes: Sequence[Class], flat: Node) -> set[str]:
    # A name in a class's text may mean any variable whose flat name ends with it, in the component that comes before.
    meanings: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in flat["variables"]:
        parts = [part for part, _ in split_name(name)]
        for cut in range(len(parts)):
            meanings[".".join(parts[cut:])][".".join(parts[:cut])].append(name)
    structural = set()
    for names in {names for definition in walk(classes) for names in _deciding(definition)}:
        known = [meanings[name] for name in names if name in meanings]
        if not known or not names.isdisjoint(("time", "initial", "terminal", "sample")):
            continue
        components = set(known[0]).intersection(*known[1:])
        groups = [[name for meaning in known for name in meaning[component]] for component in components]
        # With no component in common, some of the names come from an outer one.
        for group in groups or [[name] for meaning in known for found in meaning.values() for name in found]:
            if all(is_parameter(flat["variables"][name]) for name in group):
                structural.update(group)
    for name in (pending := list(structural)):
        sources = (references(flat["variables"][name]["binding"], sizes=False) & flat["variables"].keys()) - structural
        structural |= sources
        pending += sources
    return {name for name in structural if is_parameter(flat["variables"][name])}


def _deciding(definition: Class) -> Iterator[frozenset[str]]:
    """The names in each expression that decides on structure."""
    if definition.kind == "function":
        return
    indices = set()
    for clause in (Clause(definition.head, "declarations", ()), *clauses(definition)):
        if isinstance(clause, Clause) and clause.section != "algorithm":
            tokens = clause.tokens
            indices |= {tokens[position - 1].text for position in range(len(tokens)) if tokens[position].text == "in"}
            found = _in_declaration(tokens) if clause.section == "declarations" else _in_equation(clause)
            yield from (frozenset(_names(expression)) - indices for expression in found)


def _in_declaration(tokens: list[Token]) -> Iterator[list[Token]]:
    for index, token in enumerate(tokens[:-1]):
        if token.text in ("fixed", "stateSelect") and tokens[index + 1].text == "=":
            yield until_closed(tokens, index + 2, ",")
        elif token.text == "[" and _is_name(tokens[index - 1].text):
            yield from split(until_closed(tokens, index + 1), ",")
    for component in split(tokens, ","):
        conditions = positions(component, "if")
        if len(conditions) > len(positions(component, "then")):
            yield component[conditions[-1] :]


def _in_equation(clause: Clause) -> Iterator[list[Token]]:
    tokens = clause.tokens
    if clause.keyword == "for" or (clause.keyword in ("if", "elseif") and "when" not in clause.blocks):
        yield tokens
    for index, token in enumerate(tokens):
        if token.text == "[":
            inside = until_closed(tokens, index + 1)
            after = tokens[index + len(inside) + 2 :]
            if clause.keyword == "connect" or (after and after[0].text == "."):
                yield inside


def _is_name(text: str) -> bool:
    return text[0] == "'" or (text.isidentifier() and text not in ("if", "then", "else"))


def _names(tokens: list[Token]) -> Iterator[str]:
    """The dotted names in an expression, with no subscripts, but for those whose size alone is asked for."""
    index, name = 0, ""
    while index < len(tokens):
        text = tokens[index].text
        if text == "size":
            index += len(until_closed(tokens, index + 2, ",")) + 1
        elif text == "[" and name:
            inside = until_closed(tokens, index + 1)
            yield from _names(inside)
            index += len(inside) + 1
        elif text == "." or (name.endswith(".") and _is_name(text)):
            name += text
        else:
            yield name
            name = text if _is_name(text) else ""
        index += 1
    yield name
