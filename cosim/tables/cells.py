"""Split a file into rows of text cells."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, suggestion
from cosim.text import read_bytes, read_text

MAX_BYTES = 200_000_000  # of a text file, or of a workbook once unpacked
MAX_CELLS = 30_000_000

_DELIMITERS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the earlier is less likely to be in a cell
_HEAD_LINES = 200


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


class Sheet(NamedTuple):
    """The rows that are not empty."""

    rows: list[Row]
    delimiter: str  # empty for a workbook


def read_sheets(path: Path, sheet: str | None) -> Iterator[Sheet]:
    """The one sheet of a text file; of a workbook the one named `sheet`, or else each visible one."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".mat"):
        raise InputError(f"fmuloop does not read {path.suffix} files. Save the table as .xlsx or .csv.")
    if path.suffix.lower() in (".xlsx", ".xlsm") or (path.is_file() and zipfile.is_zipfile(path)):
        yield from _workbook(read_bytes(path, MAX_BYTES), sheet)
    elif sheet is not None:
        raise InputError(f'this is a text file, so it has no sheet "{sheet}".')
    else:
        yield _text(read_text(path, MAX_BYTES))


def _text(text: str) -> Sheet:
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?[;,\t ]*', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", hint[1]
    else:
        head = list(itertools.islice((line for line in lines if line.strip()), _HEAD_LINES))
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter))
    return Sheet(list(_split(lines, delimiter)), delimiter)


def _fit(lines: list[str], delimiter: str) -> tuple[bool, int]:
    """Whether `delimiter` gives a header as wide as most rows, and how many of the rows it splits alike."""
    try:
        rows = [row.cells for row in _split(lines, delimiter) if len(row.cells) > 1]
    except InputError:
        return False, 0
    is_data = [bool(re.match(r"[-+.]?\d", next(filter(None, cells)))) for cells in rows]
    widths = Counter(len(cells) for cells in itertools.compress(rows, is_data)) or Counter(map(len, rows))
    width, count = max(widths.items(), key=lambda item: item[1], default=(0, 0))
    has_header = any(len(cells) >= width and not data for cells, data in zip(rows, is_data, strict=True))
    if delimiter == " ":  # Spaces also pad other delimiters, and stand in titles and timestamps.
        return False, count
    return has_header or count > len(lines) / 2, sum(widths.values()) if has_header else count - 1


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = [
            re.sub(r"\s+(?=[\[(])", "\u00a0", re.sub(r"^# +", "#", line.strip().replace("\t", " "))) for line in lines
        ]
    # A quote in a comment opens nothing.
    source = (
        line.replace('"', "'") + "\n" if line.startswith("# ") and line.count('"') % 2 else line + "\n"
        for line in lines
    )
    reader, number = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if any(cells):
                if reader.line_num > number and reader.line_num == len(lines) and raw[-1].endswith("\n"):
                    raise InputError(f"row {number}: a quotation mark is never closed.")
                yield Row(number, _rejoined(cells) if delimiter == "," and "[" in lines[number - 1] else cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number}: {error}. Look for a quotation mark that is never closed.") from None


def _rejoined(cells: list[str]) -> list[str]:
    """Some tools do not quote a name such as A[1,2]."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.search(r"\[[\d,]+$", joined[-1]) and re.match(r"\d+(\]|$)", cell):
            joined[-1] += "," + cell
        else:
            joined.append(cell)
    return joined


def _workbook(data: bytes, name: str | None) -> Iterator[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"the workbook unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB.")
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions that it drops.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if name is not None and name not in book.sheetnames:
            raise InputError(f'the workbook has no sheet "{name}".{suggestion(name, book.sheetnames)}')
        for sheet in book.worksheets:
            if sheet.title == name or (name is None and sheet.sheet_state == "visible"):
                yield Sheet(list(_sheet_rows(sheet)), "")
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its reading runs into.
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many programs state them wrongly.
    total = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (total := total + len(values) + 1) > MAX_CELLS:
            raise InputError(f"the sheet has more than the limit of {MAX_CELLS:,} cells.")
        if any(cells := list(map(_as_text, values))):
            yield Row(number, cells)


def _as_text(value: object) -> str:
    """A cell's value as text that can be read in only one way."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime | datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value) + ("0" if re.search(r"\.\d{3}$", repr(value)) else "")  # 1.234 could be a thousand
    return "" if value is None else str(value).strip()
