"""Turn a column of dates and clock times into seconds from its first row."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError

DateOrder: TypeAlias = Literal["day-first", "month-first"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<date>\d{{1,4}}(?P<mark>[-/.])\d{{1,2}}(?P=mark)\d{{1,4}}
      | \d{{1,2}}(?:st|nd|rd|th|\.)?[-/\ ]?{_MONTH}[-/,\ ]*\d{{2,4}}
      | {_MONTH}\ \d{{1,2}}(?:st|nd|rd|th)?,?\ \d{{4}})?
    (?:(?:^|[T_,\ ]+)(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60))?(?:[.,](?P<fraction>\d+))?
      \ ?(?P<half>[ap])?(?(half)\.?m\.?)
      \ ?(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|UTC|GMT)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_NANOSECONDS = 10**9


class _Stamp(NamedTuple):
    date: str
    clock: int  # nanoseconds after midnight, in UTC if it has a zone
    zoned: bool


def is_timestamp(cell: str) -> bool:
    return bool(cell and _STAMP.fullmatch(" ".join(cell.split())))


def elapsed(cells: Sequence[str], place: Callable[[int], str], order: DateOrder | None, unit: str) -> Vector:
    """Seconds from the first of `cells`. With the `unit` mm:ss, 10:30 is ten and a half minutes."""
    stamps = []
    for index, cell in enumerate(cells):
        if not (match := _STAMP.fullmatch(" ".join(cell.split()))):
            raise InputError(f'{place(index)}: "{cell}" is not a date or a time of day, as the first row\'s time is.')
        stamps.append(stamp := _stamp(match, unit.lower().startswith("mm:ss")))
        if (stamp.zoned, not stamp.date) != (stamps[0].zoned, not stamps[0].date):
            part = "time zone" if stamp.zoned != stamps[0].zoned else "date"
            raise InputError(f'{place(index)}: of "{cell}" and the first row\'s "{cells[0]}", only one has a {part}.')
    readings, invalid = [], 0
    for day_first in (order == "day-first",) if order else (True, False):
        days = {date: _day(date, day_first) for date in {stamp.date for stamp in stamps}}
        if 0 in days.values():
            invalid = max(invalid, next(index for index, stamp in enumerate(stamps) if not days[stamp.date]))
            continue
        instants = [days[stamp.date] * 86400 * _NANOSECONDS + stamp.clock for stamp in stamps]
        readings.append(np.array([(instant - instants[0]) / _NANOSECONDS for instant in instants]))
    if not readings:
        raise InputError(f'{place(invalid)}: "{cells[invalid]}" is not a date in the order of the rows before it.')
    readings = [times for times in readings if np.all(np.diff(times) >= 0)] or readings[:1]
    if len(differing := np.flatnonzero(readings[0] != readings[-1])):
        raise InputError(
            f'{place(int(differing[0]))}: the date "{cells[differing[0]]}" is ambiguous: the day or the month may come '
            'first. Write dates like 2024-01-31, or state the order: dates = "day-first" or "month-first".'
        )
    return readings[0]


def _stamp(match: re.Match[str], minutes_first: bool) -> _Stamp:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["second"] is None and not match["date"] and (minutes_first or match["fraction"]):
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", match["zone"] or ""):
        minute -= int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
    fraction = int((match["fraction"] or "").ljust(9, "0")[:9])
    return _Stamp(
        match["date"] or "", (3600 * hour + 60 * minute + second) * _NANOSECONDS + fraction, bool(match["zone"])
    )


def _day(date: str, day_first: bool) -> int:
    """The ordinal of `date`, or zero if there is no such day. The order matters only for one such as 01/02/2024."""
    if not date:
        return 1
    numbers = re.findall(r"\d+", date)
    if named := re.search(_MONTH, date, re.IGNORECASE):
        day, month, year = int(numbers[0]), _MONTHS.index(named[0][:3].lower()) + 1, int(numbers[1])
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif day_first or "." in date:  # Dates with points put the day first everywhere.
        day, month, year = map(int, numbers)
    else:
        month, day, year = map(int, numbers)
    try:
        return datetime.date(year if year >= 100 else year + (2000 if year < 70 else 1900), month, day).toordinal()
    except ValueError:
        return 0
