"""Find a table among a sheet's rows: its header, its units, its time column and its data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.tables.cells import Row, Sheet
from cosim.tables.numbers import is_missing, is_number
from cosim.tables.timestamps import is_timestamp

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}

_TIME_WORDS = (
    "time|timestamp|datetime|dateandtime|times|simtime|simulationtime|elapsed|elapsedtime|timeelapsed|tout|"
    "zeit|zeitstempel|uhrzeit|temps|heure|tiempo|tempo|tijd|tid|czas"
)
_DATE_WORDS = ("date", "datum", "fecha")
_TIME_NAME = re.compile(rf"(?:{_TIME_WORDS}|t(?=[ _]))(?:[ _](?:in[ _])?({'|'.join(SECONDS)}|utc))?")
_SPREADSHEET_ERROR = re.compile(r"#+[A-Z/0]+[!?]|#N/?[AV]")
_HEAD_ROWS = 500  # the header must lie within them


@dataclass(frozen=True)
class Heading:
    """A column's title. `name` and `unit` are its two parts, if it has them."""

    text: str
    name: str
    unit: str


@dataclass(frozen=True)
class Layout:
    headings: list[Heading]
    time_columns: list[int]  # the time, or a date and a time of day
    time_unit: str
    rows: list[Row]  # of data, each as wide as `headings`


def find_layout(sheet: Sheet) -> Layout:
    head = sheet.rows[:_HEAD_ROWS]
    if not head:
        raise InputError("the table is empty.")
    at, headings, time_columns = _header(head)
    time, start = time_columns[-1], at + 1
    has_units_row = False
    while start < len(head) and not _is_data(cells := _padded(head[start].cells, len(headings)), time):
        if not has_units_row and not _is_comment(cells) and _is_units(cells, time):
            has_units_row = True
            headings = [
                Heading(x.text, x.name, x.unit or _bare(cell)) for x, cell in zip(headings, cells, strict=False)
            ]
        start += 1
    named = _TIME_NAME.fullmatch(headings[time].name.lower())
    unit = headings[time].unit or split_unit(headings[time].name)[1] or (named and named[1]) or ""
    return Layout(headings, time_columns, unit, _data(sheet, head[at], sheet.rows[start:], time))


def split_unit(text: str) -> tuple[str, str]:
    """A title's name and unit, in any spelling. That includes `T(K)`, which may instead be a name like `der(x)`."""
    if match := re.fullmatch(r"(.*\S)\s*\[(?![\d, ]+\])([^\[\]]*)\]|(.*\S)\s+\[(1)\]|(.+?)\s*\((.*)\)", text):
        name, unit = (part for part in match.groups() if part is not None)
        return name, _bare(unit)
    if match := re.fullmatch(r"(\S+)(?: in | ?/ ?)(\S+)", text):
        return match[1], match[2]
    return text, ""


def _heading(cell: str) -> Heading:
    text = " ".join(cell.replace("\u200b", "").split())
    is_call = re.fullmatch(r"\S+\(.*\)", text)
    return Heading(text, text, "") if is_call else Heading(text, *split_unit(text))


def _bare(unit: str) -> str:
    unit = re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", lambda match: match[1] or match[2] or "", unit).strip()
    return "" if unit.lower() != "na" and is_missing(unit) else unit


def _header(head: Sequence[Row]) -> tuple[int, list[Heading], list[int]]:
    """The widest row of words above the data that names a time column, or whose first column proves to be one."""
    found: list[tuple[int, list[Heading], list[int]]] = []
    words_at = None
    for at, row in enumerate(head):
        cells = [re.sub(r"^[#%]+\s*", "", row.cells[0]), *row.cells[1:]]
        values = sum(map(_is_value, cells))
        if values and values >= sum(map(bool, cells)) / 2:
            if found and _is_value(_padded(cells, len(found[-1][1]))[found[-1][2][-1]]):
                break
            if words_at is not None and not found and is_timestamp(cells[0]) and len(cells) > 1:
                found.append((words_at, list(map(_heading, head[words_at].cells)), [0]))
                break
            continue
        headings = list(map(_heading, cells))
        if columns := _time_columns(headings):
            found.append((at, headings, columns))
        if sum(map(bool, cells)) > 1 and not _is_comment(row.cells) and words_at != at - 1:
            words_at = at
    if not found:
        seen = f" The header seems to be: {', '.join(head[words_at].cells[:8])}." if words_at is not None else ""
        raise InputError(f'no header row with a column named "time" was found.{seen} Add one above the numbers.')
    return max(found, key=lambda entry: (sum(bool(x.text) for x in entry[1]), not _is_comment(head[entry[0]].cells)))


def _time_columns(headings: Sequence[Heading]) -> list[int]:
    parts = [split_unit(heading.text) for heading in headings]
    names = [re.sub(r"^(\w+)[ _/-](time|stamp|zeit)$", r"\1\2", name.lower()) for name, _ in parts]
    dates = [i for i, name in enumerate(names) if name in _DATE_WORDS]
    times = [i for i, name in enumerate(names) if name == "time"]
    times += [i for i, name in enumerate(names) if _TIME_NAME.fullmatch(name)]
    times += [i for i, (name, unit) in enumerate(parts) if name == "t" and unit.lower() in ("", *SECONDS)]
    if times or dates:
        return [*dates[:1], *times[:1]]
    # In the first column, a capital T or any title with a unit of time is the time too.
    first = next((i for i, name in enumerate(names) if name), 0)
    return [first] if parts[first] == ("T", "") or parts[first][1].lower() in SECONDS else []


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(("#", "%", "//", "```")) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_data(cells: Sequence[str], time: int) -> bool:
    if _SPREADSHEET_ERROR.fullmatch(cells[time]):
        return True
    if _is_comment(cells) or _bare(cells[time]).lower() in SECONDS:
        return False
    return _is_value(cells[time]) or any(_is_value(cell) and cell != "1" for cell in cells)


def _is_units(cells: Sequence[str], time: int) -> bool:
    """Units, rather than descriptions or a ruled line."""
    units = [_bare(cell) for cell in cells]
    if units[time].lower() in SECONDS or re.search(r"mm|yy", units[time], re.IGNORECASE):
        return True
    is_free = units[time].lower() in ("", "unit", "units", "utc")
    return is_free and all(len(unit) <= 12 and " " not in unit for unit in units)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) >= width else cells + [""] * (width - len(cells))


def _data(sheet: Sheet, header: Row, rows: list[Row], time: int) -> list[Row]:
    """The rows without comments, repeats of the header, and a footer such as a total."""
    width = len(header.cells)
    above = {tuple(row.cells) for row in sheet.rows[: len(sheet.rows) - len(rows)]}
    kept = []
    for row in rows:
        cells = row.cells
        if not cells[0][:1].isdigit() and (_is_comment(cells) or tuple(cells) in above):
            continue
        kept.append(row if len(cells) == width else Row(row.number, _padded(cells, width)))
    while kept and re.match(r"[^\W\d]{2}|[-=*]{2}", kept[-1].cells[time]) and not is_timestamp(kept[-1].cells[time]):
        kept.pop()
    if not kept:
        raise InputError(f"there are no rows of data below the header in row {header.number}.")
    for number, cells in kept:
        if sheet.delimiter and len(cells) > width and any(cells[width:]):
            hint = " Decimal commas need semicolons between the cells." if sheet.delimiter == "," else ""
            raise InputError(f"row {number} has {len(cells)} cells, but the header has {width}.{hint}")
    return kept
