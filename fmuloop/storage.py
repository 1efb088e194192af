"""The files of a result: write them as a run goes, and read them back."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.arrays import Matrix
from cosim.columns import Columns
from cosim.errors import InputError
from cosim.protocols import Plan
from cosim.recording import Outcome
from cosim.text import read_text
from fmuloop.output import SUMMARY, CsvFile, OutputFolder, replacing, writing
from fmuloop.result import Result
from fmuloop.summary import FORMAT, heading

RESULTS, DETAILS, REPORT, PLOT = "results.csv", "details.npz", "report.html", "plot.png"
_SUMMARY_LIMIT = 100_000_000  # bytes


class ResultWriter:
    """Writes one result into a folder, which is checked at once but not touched until there are rows."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = OutputFolder(folder, (RESULTS, DETAILS, REPORT, PLOT))
        self._name = name
        self._csv: CsvFile | None = None

    def append(self, names: Sequence[str], block: Matrix) -> None:
        """Add rows to `results.csv`. Until `finish`, the folder reads as that of an interrupted run."""
        if self._csv is None:
            self._folder.write_summary(heading(self._name, Outcome.INTERRUPTED) | {"columns": names})
            for stale in (DETAILS, REPORT, PLOT):
                with writing(self._folder.path / stale):
                    (self._folder.path / stale).unlink(missing_ok=True)
            self._csv = CsvFile(self._folder.path / RESULTS, names)
        self._csv.append(block)

    def finish(self, result: Result, columns: Columns) -> None:
        from fmuloop.report.run import write_picture, write_report

        if self._csv is None:
            self.append(result.keys(), np.empty((0, len(result.keys()))))
            for block in result.blocks():
                self.append(result.keys(), block)
        self._folder.write_summary(result.summary | {"columns": result.keys()})
        for name, write in ((REPORT, write_report), (PLOT, write_picture)):
            with replacing(self._folder.path / name) as scratch:
                write(result, scratch)
        with replacing(self._folder.path / DETAILS) as scratch:
            _write_details(result, columns, scratch)


def _write_details(result: Result, columns: Columns, path: Path) -> None:
    """An .npz archive, made a column at a time: `names` and `column_0`, ...; `plan_index` and `plan_points`."""
    main = set(result)
    names = [name for name in columns if name not in main and not name.startswith("before(")]
    curves = [
        (time, name, np.column_stack(curve)) for time, plan in result.plans for name, curve in plan.curves.items()
    ]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def add(key: str, array: Any) -> None:
            with archive.open(f"{key}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)

        add("names", np.array(names, dtype=str))
        for index, name in enumerate(names):
            add(f"column_{index}", columns[name])
        add("plan_index", json.dumps([(time, name, len(points)) for time, name, points in curves]))
        add("plan_points", np.concatenate([np.empty((0, 2)), *(points for _, _, points in curves)]))


def load_result(folder: str | Path) -> Result:
    """Read back what `fmuloop run` or `Result.save` wrote into `folder`."""
    folder = Path(folder)
    if folder.name in (RESULTS, SUMMARY) and folder.is_file():
        folder = folder.parent
    summary = _read_summary(folder / SUMMARY)
    names = summary.pop("columns")
    summary.pop("files", None)
    rows = _read_rows(folder / RESULTS, names)
    details, plans = _read_details(folder / DETAILS, len(rows)) if (folder / DETAILS).exists() else ({}, [])
    columns = Columns([*names, *details])
    columns.append(np.column_stack([rows, *details.values()]))
    summary.setdefault("samples", max(len(rows) - 1, 0))
    return Result(columns, names, summary, plans)


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(read_text(path, _SUMMARY_LIMIT))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is damaged: {error}.", file=str(path)) from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int) or "columns" not in summary:
        raise InputError("is not the summary of a run. Name a folder that `fmuloop run` wrote.", file=str(path))
    if summary["format"] > FORMAT:
        raise InputError(f"has format {summary['format']}, from a newer fmuloop. Upgrade to read it.", file=str(path))
    return summary


def _read_rows(path: Path, names: Sequence[str]) -> Matrix:
    try:
        with path.open(encoding="utf-8-sig") as lines:
            next(lines)
            rows = np.loadtxt(["0," * (len(names) - 1) + "0", *lines], delimiter=",", ndmin=2)[1:]
    except (OSError, ValueError, StopIteration) as error:
        raise InputError(f"is not as fmuloop wrote it: {error}", file=str(path)) from None
    return rows


def _read_details(path: Path, rows: int) -> tuple[dict[str, Any], list[tuple[float, Plan]]]:
    try:
        with np.load(path) as archive:
            details = {str(name): archive[f"column_{i}"].reshape(rows) for i, name in enumerate(archive["names"])}
            index, points = json.loads(str(archive["plan_index"])), archive["plan_points"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"is damaged ({error}). Delete it to load the rest.", file=str(path)) from None
    plans: dict[float, dict[str, Any]] = {}
    for time, name, length in index:
        plans.setdefault(time, {})[name], points = tuple(points[:length].T), points[length:]
    return details, [(time, Plan(curves)) for time, curves in plans.items()]
