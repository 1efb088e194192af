"""Split Modelica text into classes and their elements, without parsing expressions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
    |"[^"\\]*(?:\\.[^"\\]*)*"
    |'[^'\\\n]*(?:\\.[^'\\\n]*)*'
    |[^\W\d]\w*
    |(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
    |\.[-+*/^]|:=|[<>=]=|<>|.""",
    re.VERBOSE | re.DOTALL,
)
_PREFIXES = {"redeclare", "final", "inner", "outer", "replaceable", "encapsulated", "partial", "expandable"}
_PREFIXES |= {"pure", "impure"}
_KINDS = {"class", "model", "record", "block", "connector", "type", "package", "function", "operator"}
_BLOCKS = {"if", "for", "when", "while"}
SECTIONS = {"public", "protected", "equation", "algorithm"}
NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
MAX_NESTING = 100


class Token(NamedTuple):
    text: str
    line: int


@dataclass(eq=False)
class Class:
    """A class is its `head`, its `parts` and its `tail`. A short one, such as `type A = B;`, is all head."""

    kind: str
    name: str
    file: str
    head: list[Token]
    parts: "list[list[Token] | Class]" = field(default_factory=list)  # each ends at ";" or is a section's keyword
    tail: list[Token] = field(default_factory=list)
    annotation: str = ""

    @property
    def origin(self) -> str:
        return f"{self.file}:{self.head[0].line}"

    @property
    def partial(self) -> bool:
        return any(token.text == "partial" for token in self.head)

    @property
    def description(self) -> str:
        return "".join(_unescape(token.text[1:-1]) for token in self.head if self.tail and token.text[0] == '"')

    @property
    def classes(self) -> "list[Class]":
        return [part for part in self.parts if isinstance(part, Class)]

    def tokens(self, *, nested: bool = True) -> Iterator[Token]:
        yield from self.head
        for part in self.parts:
            if not isinstance(part, Class):
                yield from part
            elif nested:
                yield from part.tokens()
        yield from self.tail


class OutlineError(Exception):
    """The classes or brackets of a text do not close, or nest too deeply."""

    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.line = line


def _unescape(text: str) -> str:
    """The text that a Modelica string literal stands for."""
    codes = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v"}
    return re.sub(r"\\(.)", lambda match: codes.get(match[1], match[1]), text, flags=re.DOTALL)


def tokenise(text: str, line: int = 1) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        word = match[0]
        if not match.lastgroup:
            tokens.append(Token(word, line))
        line += word.count("\n")
    return tokens


def outline(text: str, file: str) -> tuple[tuple[str, ...], list[Class]]:
    """The package that `text` is within, and its classes. Annotations are dropped, but for each class's own."""
    reader = _Reader(tokenise(text), file)
    within = reader.element()[1:-1:2] if reader.peek() == "within" else []
    classes = []
    while reader.peek():
        if not reader.at_class():
            raise reader.error(f'expected "model", "package" or another class, not "{reader.peek():.40}".')
        classes.append(reader.definition(0))
    return tuple(token.text for token in within), classes


class _Reader:
    def __init__(self, tokens: list[Token], file: str) -> None:
        self.tokens, self.file, self.position = tokens, file, 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index].text if index < len(self.tokens) else ""

    def error(self, cause: str) -> OutlineError:
        return OutlineError(cause, self.tokens[min(self.position, len(self.tokens) - 1)].line)

    def take(self) -> Token:
        if self.position == len(self.tokens):
            raise self.error("the file ends before its last class does.")
        self.position += 1
        return self.tokens[self.position - 1]

    def group(self) -> list[Token]:
        """The next token, or all from an opening bracket to the one that closes it."""
        tokens = [self.take()]
        depth = NESTING.get(tokens[0].text, 0)
        while depth > 0:
            tokens.append(self.take())
            depth += NESTING.get(tokens[-1].text, 0)
            if depth > MAX_NESTING:
                raise self.error(f"brackets are nested deeper than the limit of {MAX_NESTING}.")
        return tokens

    def element(self) -> list[Token]:
        tokens: list[Token] = []
        while not tokens or tokens[-1].text != ";":
            if self.peek() == "annotation" and self.peek(1) == "(":
                self.take()
                self.group()
            else:
                tokens += self.group()
        return tokens

    def at_class(self) -> bool:
        ahead = 0
        while self.peek(ahead) in _PREFIXES:
            ahead += 1
        return self.peek(ahead) in _KINDS

    def definition(self, depth: int) -> Class:
        if depth > MAX_NESTING:
            raise self.error(f"classes are nested deeper than the limit of {MAX_NESTING}.")
        head = []
        while self.peek() in _PREFIXES or self.peek() in _KINDS:
            head.append(self.take())
        kind = head[-1].text
        if self.peek() == "extends":
            head.append(self.take())
        head.append(self.take())
        found = Class(kind, head[-1].text, self.file, head)
        if self.peek() == "=":
            head += self.element()
            return found
        while self.peek() in ("(", "+") or self.peek().startswith('"'):
            head += self.group()
        while self.peek() != "end" or self.peek(1) in _BLOCKS:
            self.part(found, depth)
        found.tail = self.element()
        return found

    def part(self, owner: Class, depth: int) -> None:
        if self.at_class():
            owner.parts.append(self.definition(depth + 1))
        elif self.peek() == "annotation":
            owner.annotation += "".join(token.text for token in (self.take(), *self.group()))
            if self.peek() == ";":
                self.take()
        elif self.peek() in SECTIONS:
            owner.parts.append([self.take()])
        elif self.peek() == "initial" and self.peek(1) in SECTIONS:
            owner.parts.append([self.take(), self.take()])
        else:
            owner.parts.append(self.element())
