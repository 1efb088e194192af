"""Read numbers as people write them, and refuse those that can be read in two ways."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "nat", "null", "none"}
_TRUTH = {
    **dict.fromkeys(("true", "on", "yes", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "off", "no", "falsch", "faux"), 0.0),
}
_SPELLING = str.maketrans("−–\u00a0\u202f\u2009'’", "--     ") | {
    0xFF00 + i: 0x20 + i for i in range(0x0B, 0x1A)
}  # full-width digits
_NUMBER = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,]| (?=\d{3}))*)(?:[eEdD]([-+]?\d+))?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_AMBIGUOUS_LINE = re.compile(rf"^[-+]?{_AMBIGUOUS.pattern}$", re.MULTILINE)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([., ])\d{2,3}(?=\1))*([., ])\d{3}(?:(?!\2)([.,])\d*)?")
_PLAIN = re.compile(r"\d*([.,]?)\d*")
_OTHER = {".": ",", ",": "."}


class _Marks(NamedTuple):
    """The characters that some cells are seen to use, beyond doubt, for each purpose."""

    decimal: set[str]
    grouping: set[str]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_SPELLING)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


class Notation:
    """How one file writes numbers.

    Only a number such as 1,234 or 1.234 is in doubt. The other numbers of its column decide, then those of the whole
    file, and then the delimiter if it leaves one reading much the likelier.
    """

    def __init__(
        self, all_cells: Callable[[], Iterable[str]], delimiter: str, decimal: Literal[".", ","] | None
    ) -> None:
        self._all_cells, self._decimal = all_cells, decimal
        self._customary = "," if delimiter == ";" else "."

    def column(self, cells: Sequence[str], place: Callable[[int], str], other: Callable[[str], float]) -> Vector:
        """The values of `cells`, NaN where one is missing. `other` reads what is no number; `place` names a cell."""
        marks = functools.cache(lambda: _marks(cells))
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        # Most columns are plain. The slower reading takes more spellings, and names the cell that it cannot take.
        if "_" not in text and _OTHER[mark] not in text:
            with contextlib.suppress(ValueError):
                values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
                if not (doubt := _AMBIGUOUS_LINE.search(text)) or self._is_decimal(mark, marks(), doubt[0]):
                    return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self._read(cell, marks, other)
            except InputError as error:
                raise InputError(f"{place(index)}: {error.cause}") from None
        return values

    def _read(self, cell: str, marks: Callable[[], _Marks], other: Callable[[str], float]) -> float:
        text = cell.removeprefix("'").translate(_SPELLING)
        if bracketed := re.fullmatch(r"\((.*\d)\)|(.*\d)-", text):  # as accountants write a negative number
            text = "-" + (bracketed[1] or bracketed[2])
        if not (match := _NUMBER.match(text)):
            if text.lower().lstrip("+-") in ("inf", "infinity"):
                return float(text)
            return math.nan if is_missing(cell) else _TRUTH[text.lower()] if text.lower() in _TRUTH else other(cell)
        sign, digits, exponent = match.groups()
        if (doubt := _AMBIGUOUS.fullmatch(digits)) and not exponent:
            digits = digits.replace(doubt[1], "." if self._is_decimal(doubt[1], marks(), cell) else "")
        elif _PLAIN.fullmatch(digits):
            digits = digits.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(digits):
            digits = digits.replace(grouped[2], "").replace(",", ".")
        else:
            raise InputError(f'"{cell}" is not a number.')
        number = f"{sign}{digits}e{exponent or 0}"
        return other(f"{float(number)!r} {unit}") if (unit := text[match.end() :].strip()) else float(number)

    def _is_decimal(self, mark: str, column: _Marks, cell: str) -> bool:
        if self._decimal:
            return mark == self._decimal
        if column.decimal == {mark} and mark not in column.grouping:
            return True
        if mark in column.grouping and mark not in column.decimal:
            return False
        if not column.decimal:
            file = self._file_marks
            if mark in file.grouping and mark not in file.decimal:
                return False
            if file.decimal == {mark} or (mark == self._customary and file.decimal != {_OTHER[mark]}):
                return True
        whole, fraction = cell.replace(mark, ""), cell.replace(mark, ".")
        raise InputError(
            f'"{cell}" is ambiguous: it may be {fraction} with a decimal mark, or {whole} with a thousands separator. '
            f'Write it as {cell}0 or as {whole}, or state the file\'s decimal mark: decimal = "." or ",".'
        )

    @functools.cached_property
    def _file_marks(self) -> _Marks:
        return _marks(self._all_cells())


def _marks(cells: Iterable[str]) -> _Marks:
    marks = _Marks(set(), set())
    for cell in cells:
        # A cell with no mark but one that is already known to be decimal can add nothing.
        if not ("," in cell or "." in cell) or any(_OTHER[m] not in cell and cell.count(m) == 1 for m in marks.decimal):
            continue
        if not (match := _NUMBER.fullmatch(cell.translate(_SPELLING))) or (
            _AMBIGUOUS.fullmatch(match[2]) and not match[3]
        ):
            continue
        if plain := _PLAIN.fullmatch(match[2]):
            marks.decimal.update(plain[1])
        elif grouped := _GROUPED.fullmatch(match[2]):
            marks.grouping.add(grouped[2])
            marks.decimal.update(grouped[3] or "")
    return marks
