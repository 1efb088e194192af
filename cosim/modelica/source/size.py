"""Estimate a model's size from its text, to refuse a huge one before rumoca spends minutes and gigabytes on it.

A size that is not plain arithmetic on Integer parameters counts as 1, so the estimate errs on the low side.
"""

import math
from collections.abc import Mapping, Sequence

from cosim.errors import InputError
from cosim.modelica.source.clauses import Clause, clauses, components, positions, split, until_closed, walk
from cosim.modelica.source.outline import Class, Token

MAX_VARIABLES = 50_000
_MAX_DEPTH = 50

_Values = Mapping[str, float]


def check_size(classes: Sequence[Class], model: Class) -> None:
    size = _Estimator(classes).size(model, {}, 0)
    if size > MAX_VARIABLES:
        raise too_large(size, model.origin)


def too_large(size: float, origin: str) -> InputError:
    cause = (
        f"the model has at least {min(size, 1e15):,.0f} variables or equations, past the limit of {MAX_VARIABLES:,}."
    )
    return InputError(cause, file=origin)


class _Estimator:
    def __init__(self, classes: Sequence[Class]) -> None:
        self._classes: dict[str, Class | None] = {}  # None where a name is ambiguous
        for definition in walk(classes):
            self._classes[definition.name] = None if definition.name in self._classes else definition
        self._sizes: dict[tuple[Class, frozenset[tuple[str, float]]], float] = {}

    def size(self, definition: Class, given: _Values, depth: int) -> float:
        """The variables of one instance, or the passes of its longest loop. `given` are its modified parameters."""
        key = definition, frozenset(given.items())
        if key not in self._sizes:
            self._sizes[key] = 1  # a class that holds itself is for rumoca to refuse
            self._sizes[key] = self._measure(definition, given, depth) if depth < _MAX_DEPTH else 1
        return self._sizes[key]

    def _measure(self, definition: Class, given: _Values, depth: int) -> float:
        found = [clause for clause in clauses(definition) if isinstance(clause, Clause)]
        if not definition.tail:
            found = [Clause([Token("extends", 0), *split(definition.head, "=")[-1]], "declarations", ())]
        declared = [part for clause in found if clause.section == "declarations" for part in components(clause.tokens)]
        values = dict(given)
        for _ in range(3):  # a parameter may be declared after its use
            for _, tokens in declared:
                if tokens and tokens[0].text not in given and positions(tokens, "="):
                    values[tokens[0].text] = _number(split(tokens, "=")[1], values)
        total = sum(self._component(type_name, tokens, values, given, depth) for type_name, tokens in declared)
        return max(total, _longest_loop(found, values))

    def _component(self, type_name: str, tokens: list[Token], values: _Values, given: _Values, depth: int) -> float:
        if len(positions(tokens, "if")) > len(positions(tokens, "then")):
            return 0
        declared = split(tokens, "=")[0]
        sizes = [size for start in positions(declared, "[") for size in split(until_closed(declared, start + 1), ",")]
        count = math.prod(1 if math.isnan(number := _number(size, values)) else number for size in sizes)
        if not (definition := self._classes.get(type_name)) or definition.kind == "type":
            return count
        inherited = not tokens or tokens[0].text in ("(", "[")
        changes = [
            change for start in positions(declared, "(") for change in split(until_closed(declared, start + 1), ",")
        ]
        pairs = [sides for change in changes if len(sides := split(change, "=")) == 2 and sides[0]]
        modified = {left[-1].text: _number(right, values) for left, right in pairs}
        return count * self.size(definition, {**modified, **given} if inherited else modified, depth + 1)


def _longest_loop(found: list[Clause], values: _Values) -> float:
    longest, passes = 0.0, [1.0]
    for clause in found:
        if clause.keyword == "for" and clause.section == "equation":
            ranges = [split(split(index, "in")[-1], ":") for index in split(clause.tokens[1:-1], ",")]
            counts = [_number(ends[1], values) - _number(ends[0], values) + 1 for ends in ranges if len(ends) == 2]
            del passes[clause.blocks.count("for") + 1 :]
            passes.append(passes[-1] * math.prod(count for count in counts if count > 0))
            # Most passes of a nested loop may be skipped by an if.
            longest = max(longest, passes[-1] / 20)
    return longest


def _number(tokens: Sequence[Token], values: _Values) -> float:
    """The value of sums and products of numbers and names, or NaN."""
    for operator, combine in (("+", sum), ("-", lambda terms: terms[0] - sum(terms[1:])), ("*", math.prod)):
        if len(parts := split(tokens, operator)) > 1:
            return combine([_number(part, values) for part in parts])
    if len(tokens) > 2 and tokens[0].text == "(" and len(until_closed(tokens, 1)) == len(tokens) - 2:
        return _number(tokens[1:-1], values)
    if len(tokens) != 1:
        return math.nan
    return float(tokens[0].text) if tokens[0].text.isdecimal() else values.get(tokens[0].text, math.nan)
