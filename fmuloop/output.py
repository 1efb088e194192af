"""Write into the user's folders without harming what else is there."""

import csv
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from cosim.arrays import Matrix
from cosim.errors import InputError, RunError

SUMMARY = "summary.json"
SIGNATURE = "Written by fmuloop"  # near the start of each picture and page


class OutputFolder:
    """A folder that is known to take the files `names`, with a summary that lists them.

    A file may be replaced only if the summary that is already there lists it.
    """

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        check_writable(path)
        self._listed = _listed_files(path)
        for name in (*names, SUMMARY):
            if os.path.lexists(path / name) and name not in self._listed:
                raise InputError(
                    "is in the way, and fmuloop did not write it. Move it, or choose another output folder.",
                    file=str(path / name),
                )
        self._listed |= {*names, SUMMARY}

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Do this before writing anything else, so that no file is ever left unlisted."""
        with replacing(self.path / SUMMARY) as scratch:
            scratch.write_text(as_json({**summary, "files": sorted(self._listed)}, indent=2) + "\n", encoding="utf-8")


def _listed_files(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        return set(summary["files"]) if "fmuloop" in summary["versions"] else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def is_signed(path: Path) -> bool:
    """Whether `path` is a picture or a page of ours, which may be replaced without being named by the user."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return SIGNATURE.encode() in stream.read(500)


def check_writable(folder: Path) -> None:
    """Find out before the work whether files can be made in `folder`. The folder itself is not made yet."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        cause = f"{existing.name} is a file, not a folder" if existing.is_file() else error.strerror
        raise InputError(
            f"cannot be written: {cause}. Choose another place for the output.", file=str(folder)
        ) from None


def check_output_file(path: Path, sources: Iterable[Path | None] = ()) -> None:
    """Find out before the work whether `path` can be written, and is none of the files that are being read."""
    if path.is_dir():
        raise InputError("is a folder. Give the name of a file to write.", file=str(path))
    if path.exists() and any(source and source.exists() and path.samefile(source) for source in sources):
        raise InputError("is also being read. Choose another name for the output.", file=str(path))
    if not path.exists() or path.is_file():
        check_writable(path.parent)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folder of `path`, and report a full disk or the like by the file's name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise RunError(f"{path}: could not be written: {error.strerror or error}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` once it is complete."""
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    with writing(path):
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def as_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_plain(value), indent=indent, separators=None if indent else (",", ":"), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_cells(stream: TextIO, cells: Iterable[object]) -> None:
    """One CSV row. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    formula = ("=", "+", "-", "@", "\t", "\r")
    guarded = [f"'{cell}" if isinstance(cell, str) and cell.startswith(formula) else cell for cell in cells]
    csv.writer(stream, lineterminator="\n").writerow(guarded)


class CsvFile:
    """A CSV file of numbers at full precision, which is whole after each block."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path = path
        with writing(path), path.open("w", encoding="utf-8", newline="") as stream:
            write_cells(stream, names)

    def append(self, block: Matrix) -> None:
        with writing(self._path), self._path.open("a", encoding="utf-8", newline="") as stream:
            stream.writelines(",".join(map(repr, row)) + "\n" for row in block.tolist())
