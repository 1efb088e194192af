"""Write classes as one text, and trace a place in that text back to its file and line."""

import bisect
import itertools
from collections.abc import Iterable, Iterator

from cosim.modelica.source.outline import Class, Token


class Listing:
    def __init__(self, classes: Iterable[Class]) -> None:
        lines: list[str] = []
        self._origins: list[str] = []
        for file, tokens in (run for found in classes for run in _runs(found)):
            for line, group in itertools.groupby(tokens, key=lambda token: token.line):
                pieces = " ".join(token.text for token in group).split("\n")
                lines += pieces
                self._origins += [f"{file}:{line + offset}" for offset in range(len(pieces))]
        self.text = "\n".join(lines)
        self._lines = lines
        self._ends = list(itertools.accumulate(len(line.encode(errors="replace")) + 1 for line in lines))

    def at_line(self, line: int) -> str:
        return self._origins[min(max(line, 1), len(self._origins)) - 1]

    def at_byte(self, offset: int) -> str:
        return self.at_line(bisect.bisect_right(self._ends, offset) + 1)

    def lines(self) -> Iterator[tuple[str, str]]:
        """Each line's origin and text, with one space between tokens."""
        return zip(self._origins, self._lines, strict=True)


def _runs(definition: Class) -> Iterator[tuple[str, list[Token]]]:
    yield definition.file, definition.head
    for part in definition.parts:
        if isinstance(part, Class):
            yield from _runs(part)
        else:
            yield definition.file, part
    yield definition.file, definition.tail
