"""Split the elements of a class into clauses: declarations, equations, statements, and the heads of their blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cosim.modelica.source.outline import NESTING, SECTIONS, Class, Token, tokenise

_PREFIXES = {"parameter", "constant", "discrete", "input", "output", "flow", "stream", "final", "inner", "replaceable"}
_HEADS = {"if": "then", "elseif": "then", "when": "then", "elsewhen": "then", "for": "loop", "while": "loop"}


@dataclass(frozen=True)
class Clause:
    """`if c then`, `else`, `x = y;`, `end if;`, a declaration or a section's keyword."""

    tokens: list[Token]
    section: str  # "declarations", "equation" or "algorithm"
    blocks: tuple[str, ...]  # the keywords of the blocks that are open around it, the outermost first

    @property
    def keyword(self) -> str:
        return self.tokens[0].text

    @property
    def opens_section(self) -> bool:
        return self.tokens[-1].text in SECTIONS


def clauses(definition: Class) -> Iterator[Clause | Class]:
    section = "declarations"
    blocks: list[str] = []
    for part in definition.parts:
        if isinstance(part, Class):
            yield part
        elif part[-1].text in SECTIONS:
            section = part[-1].text if part[-1].text in ("equation", "algorithm") else "declarations"
            yield Clause(part, section, ())
        else:
            for tokens in [part] if section == "declarations" else _cut(part):
                if tokens[0].text == "end" and blocks:
                    blocks.pop()
                yield Clause(tokens, section, tuple(blocks))
                if tokens[-1].text in _HEADS.values() and not tokens[0].text.startswith("else"):
                    blocks.append(tokens[0].text)


def _cut(tokens: list[Token]) -> Iterator[list[Token]]:
    while tokens:
        ends = positions(tokens, _HEADS.get(tokens[0].text, ";"))
        length = 1 if tokens[0].text == "else" else ends[0] + 1 if ends else len(tokens)
        yield tokens[:length]
        tokens = tokens[length:]


def positions(tokens: Sequence[Token], text: str) -> list[int]:
    """Where `text` stands outside all brackets."""
    found, depth = [], 0
    for index, token in enumerate(tokens):
        if token.text == text and not depth:
            found.append(index)
        depth += NESTING.get(token.text, 0)
    return found


def split(tokens: Sequence[Token], separator: str) -> list[list[Token]]:
    cuts = positions(tokens, separator)
    return [list(tokens[start + 1 : end]) for start, end in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def until_closed(tokens: Sequence[Token], start: int, stops: str = "") -> list[Token]:
    """The tokens from `start` to the end of the bracket that they are in, or to one of `stops` on their level."""
    depth = 0
    for index in range(start, len(tokens)):
        depth += NESTING.get(tokens[index].text, 0)
        if depth < 0 or (not depth and len(tokens[index].text) == 1 and tokens[index].text in stops):
            return list(tokens[start:index])
    return list(tokens[start:])


def without_description(tokens: list[Token]) -> list[Token]:
    end = len(tokens)
    while end > 2 and tokens[end - 1].text[0] == '"' and tokens[end - 2].text == "+" and tokens[end - 3].text[0] == '"':
        end -= 2
    described = end > 1 and tokens[end - 1].text[0] == '"' and tokens[end - 2].text not in ("=", "+", "else")
    return tokens[: end - 1] if described else tokens


def components(tokens: list[Token]) -> Iterator[tuple[str, list[Token]]]:
    """The last name of a declaration's type, with each component from its name on. An extends clause has no name."""
    tokens = [token for token in tokens[:-1] if token.text not in _PREFIXES and token.text[0] != '"']
    extends = bool(tokens) and tokens[0].text == "extends"
    end = 1 + extends
    while tokens[end : end + 1] and tokens[end].text == ".":
        end += 2
    if len(tokens) >= end and tokens[0].text not in ("import", "outer"):
        sizes = tokens[end : end + len(until_closed(tokens, end + 1)) + 2] if end in positions(tokens, "[") else []
        for component in split(tokens[end + len(sizes) :], ","):
            yield tokens[end - 1].text, [*component[:1], *sizes, *component[1:]]


def write(template: str, *pieces: list[Token]) -> list[Token]:
    """`template` with one of `pieces` for each `$`, on the line where the first of them begins."""
    line = next(piece[0].line for piece in pieces if piece)
    remaining = iter(pieces)
    return [part for token in tokenise(template, line) for part in (next(remaining) if token.text == "$" else [token])]


def walk(classes: Sequence[Class]) -> Iterator[Class]:
    for definition in classes:
        yield definition
        yield from walk(definition.classes)
