"""A table over time, whose columns are found by name and given in any unit."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.tables.cells import Sheet, read_sheets
from cosim.tables.layout import SECONDS, find_layout, split_unit
from cosim.tables.numbers import Notation, is_missing
from cosim.tables.timestamps import DateOrder, elapsed, is_timestamp
from cosim.units import conversion, magnitude, value_of
from cosim.variables import Kind, Role, Variable, Variables

_UNIX_TIMES = (1e9, 1e10)  # seconds since 1970, from the year 2001 on
_SERIAL_DAYS = (32874, 73051)  # how a spreadsheet stores the years 1990 to 2099


class Matched(NamedTuple):
    """A table's columns by variable name, each in its variable's unit and with NaN for an empty cell."""

    columns: dict[str, Vector]
    unmatched: tuple[str, ...]  # the titles of the other columns


class _Column(NamedTuple):
    number: int
    unit: str
    element: tuple[int, int] = (0, 1)  # which of how many, in a cell that holds an array as FMI tools write it: 1 2 3


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dates: DateOrder | None = None,
) -> "Table":
    """The table in a text file or an .xlsx workbook; of a workbook, that of `sheet` or the first with a time column.

    `decimal` and `dates` are needed only for a file that is ambiguous, and its error says so.
    """
    with within(file=path):
        errors = []
        for cells in read_sheets(Path(path), sheet):
            try:
                return Table(str(path), cells, decimal, dates)
            except InputError as error:
                if error.cause.startswith("row "):  # The table was found, and it has a fault.
                    raise
                errors.append(error)
        raise errors[0] if errors else InputError("the workbook has no visible sheet.")


class Table:
    """`time` is in seconds and never falls. A column is read when it is asked for, so others may hold anything."""

    def __init__(self, file: str, sheet: Sheet, decimal: Literal[".", ","] | None, dates: DateOrder | None) -> None:
        self.file = file
        layout = find_layout(sheet)
        self._rows, self._headings = layout.rows, layout.headings
        self._notation = Notation(lambda: (x for row in layout.rows for x in row.cells), sheet.delimiter, decimal)
        self._columns = [i for i, x in enumerate(self._headings) if x.text and i not in layout.time_columns]
        self.names = tuple(self._headings[index].name for index in self._columns)
        self.time = self._times(layout.time_columns, layout.time_unit, dates)

    def column(self, name: str, wanted: str | Variable = "") -> Vector:
        """The column `name`, in any letter case, with NaN for its empty cells.

        It is converted to the unit `wanted`, or else read as the values of the variable `wanted`.
        """
        variable = wanted if isinstance(wanted, Variable) else Variable(name, Role.INPUT, unit=wanted)
        with within(file=self.file):
            for fold in (str, str.casefold):
                found = [
                    _Column(i, unit) for i in self._columns for x, unit in self._readings(i) if fold(x) == fold(name)
                ]
                if found:
                    return self._values(self._only(found, name), variable)
            raise InputError(f'there is no column "{name}".{suggestion(name, self.names)}')

    def unit(self, name: str) -> str:
        """The unit that the column `name`, one of `names`, is marked with."""
        return self._headings[self._columns[self.names.index(name)]].unit

    def series(self, name: str, wanted: str | Variable = "") -> tuple[Vector, Vector]:
        """The times and values of `column`, without its empty cells."""
        values = self.column(name, wanted)
        if not (filled := ~np.isnan(values)).any():
            raise InputError(f'the column "{name}" has no values.', file=self.file)
        return self.time[filled], values[filled]

    def match(self, variables: Variables, *roles: Role) -> Matched:
        """The columns that name one of `variables` with one of `roles`, or with any role if none is given."""
        wanted = [x for x in (variables.named(*roles) if roles else variables) if variables[x].kind is not Kind.STRING]
        folded: dict[str, list[str]] = {}
        arrays: dict[str, list[str]] = {}
        for name in wanted:
            folded.setdefault(name.casefold(), []).append(name)
            if name.endswith("]"):
                arrays.setdefault(name.rpartition("[")[0], []).append(name)
        exact: dict[str, list[_Column]] = {}
        loose: dict[str, list[_Column]] = {}  # these give way to a column that has the very name
        with within(file=self.file):
            for index in self._columns:
                for name, unit in self._readings(index):
                    if name in variables:
                        exact.setdefault(name, []).append(_Column(index, unit))
                    elif name in arrays:
                        for element, scalar in enumerate(arrays[name]):
                            loose.setdefault(scalar, []).append(_Column(index, unit, (element, len(arrays[name]))))
                    elif len(names := folded.get(name.casefold(), [])) > 1:
                        raise InputError(f'the column "{name}" may be {" or ".join(names)}. Use the exact letter case.')
                    elif names:
                        loose.setdefault(names[0], []).append(_Column(index, unit))
                    else:
                        continue
                    break
            found = loose | exact
            chosen = {name: self._only(found[name], name) for name in wanted if name in found}
            columns = {
                name: self._values(chosen[name], variables[name]) for name in sorted(chosen, key=chosen.__getitem__)
            }
        used = {column.number for column in chosen.values()}
        return Matched(columns, tuple(self._headings[index].text for index in self._columns if index not in used))

    def _readings(self, index: int) -> Iterator[tuple[str, str]]:
        """The (name, unit) pairs that a column's title may stand for, the likeliest first."""
        heading = self._headings[index]
        yield re.sub(r"(?<=\d), (?=\d)", ",", heading.name), heading.unit
        if heading.name != heading.text:
            yield heading.text, ""
        elif (parts := split_unit(heading.text))[1]:
            yield parts

    def _only(self, found: Sequence[_Column], name: str) -> _Column:
        if len({column.number for column in found}) > 1:
            raise InputError(f'columns {found[0][0] + 1} and {found[-1][0] + 1} are both "{name}". Rename one of them.')
        return found[0]

    def _cells(self, index: int) -> list[str]:
        return [row.cells[index] for row in self._rows]

    def _place(self, column: int) -> Callable[[int], str]:
        return lambda row: f'row {self._rows[row].number}, column "{self._headings[column].text}"'

    def _values(self, column: _Column, variable: Variable) -> Vector:
        index, unit, (element, size) = column
        cells = self._cells(index)
        if size > 1:
            arrays = [cell.split() or [""] * size for cell in cells]
            if rows := [row for row, array in enumerate(arrays) if len(array) != size]:
                raise InputError(f"{self._place(index)(rows[0])}: expected {size} numbers with spaces between them.")
            cells = [array[element] for array in arrays]

        def from_text(cell: str) -> float:
            if cell[0].isdigit() or cell[0] == "-":
                return magnitude(cell, unit or variable.unit)
            if variable.literals:
                return value_of(cell, variable)
            raise InputError(f'"{cell}" is not a number.')

        values = self._notation.column(cells, self._place(index), from_text)
        # A variable that declares no unit takes the numbers as they are, but a percentage is a fraction.
        if unit and (variable.unit or unit == "%") and unit != variable.unit:
            try:
                factor, offset = _conversion(unit, variable.unit or "1")
            except InputError as error:
                raise InputError(f'column "{self._headings[index].text}": {error.cause}') from None
            values = factor * values + offset
        if variable.kind is not Kind.REAL:
            _check_whole(values, variable, self._place(index))
        return values

    def _times(self, columns: Sequence[int], unit: str, dates: DateOrder | None) -> Vector:
        cells, place = self._cells(columns[-1]), self._place(columns[-1])
        if empty := [row for row, cell in enumerate(cells) if not cell[:1].isdigit() and is_missing(cell)]:
            raise InputError(f"{place(empty[0])}: the row has values but no time.")
        if is_timestamp(cells[0]):
            days = [day.removesuffix("T00:00:00") for day in self._cells(columns[0])]
            if len(columns) > 1 and is_timestamp(f"{days[0]} {cells[0]}"):
                cells = [f"{day} {clock}" for day, clock in zip(days, cells, strict=True)]
            times = elapsed(cells, place, dates, unit)
        else:
            times = self._seconds(cells, place, unit)
            title = self._headings[columns[-1]].name
            if not unit and re.search("dat|stamp", title.lower()) and _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1]:
                raise InputError(
                    f"{place(0)}: {cells[0]} is ambiguous: it may be seconds, or a spreadsheet's count of days. Format "
                    f'the cells as dates, or name the column "{title} [s]".'
                )
        if len(rows := np.flatnonzero(np.diff(times) < 0)):
            row = int(rows[0]) + 1
            raise InputError(f"{place(row)}: time runs backwards, from {cells[row - 1]} to {cells[row]}.")
        return times

    def _seconds(self, cells: Sequence[str], place: Callable[[int], str], unit: str) -> Vector:
        if (scale := SECONDS.get(unit.lower() or "s")) is None:
            raise InputError(f'{place(0)}: "{unit}" is not a unit of time. Use s, ms, min, h or d.')
        times = self._notation.column(cells, place, lambda cell: magnitude(cell, "s") / scale)
        if len(rows := np.flatnonzero(~np.isfinite(times))):
            raise InputError(f'{place(int(rows[0]))}: "{cells[rows[0]]}" is not a time.')
        origin = times[0] if _UNIX_TIMES[0] <= times[0] * scale < _UNIX_TIMES[1] else 0.0
        # Dividing by 1000 rounds correctly, where multiplying by 0.001 does not.
        return (times - origin) * scale if scale >= 1 else (times - origin) / round(1 / scale)


def _check_whole(values: Vector, variable: Variable, place: Callable[[int], str]) -> None:
    is_boolean = variable.kind is Kind.BOOLEAN
    allowed = np.isin(values, (0, 1)) if is_boolean else np.isfinite(values) & (values == np.round(values))
    if len(rows := np.flatnonzero(~allowed & ~np.isnan(values))):
        takes = "true or false" if is_boolean else "whole numbers"
        raise InputError(f"{place(rows[0])}: {variable.name} takes {takes}, not {values[rows[0]]:g}.")


def _conversion(given: str, wanted: str) -> tuple[float, float]:
    """Letter case tells mW from MW, so it is overlooked only in a unit that makes no sense as it is written."""
    try:
        return conversion(given, wanted)
    except InputError:
        for unit in (wanted, "degC", "degF", "K", "bar", "Pa", "kPa", "kW", "rpm", "deg", "rad"):
            if given.replace(" ", "").casefold() == unit.casefold():
                return conversion(unit, wanted)
        raise
