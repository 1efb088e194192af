"""Run a sweep, keep a journal of it from which it can resume, and write its table and report."""

import contextlib
import dataclasses
import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.cache import digest
from cosim.errors import InputError
from cosim.recording import Outcome
from fmuloop.output import OutputFolder, as_json, replacing, write_cells, writing
from fmuloop.scenario.source import read_source
from fmuloop.storage import REPORT
from fmuloop.summary import heading
from fmuloop.sweeps.cluster import perform_on_cluster
from fmuloop.sweeps.job import Finding
from fmuloop.sweeps.local import perform_locally
from fmuloop.sweeps.parcel import Parcel
from fmuloop.sweeps.plan import Case, Distribution, plan_cases

TABLE, JOURNAL = "sweep.csv", "journal.jsonl"


def sweep(
    scenario: str | Path,
    vary: Mapping[str, Sequence[Any] | Distribution] | None = None,
    *,
    runs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[dict[str, Any]]:
    """Run `scenario` at each combination of the lists in `vary`, `runs` times with successive seeds.

    The keys of `vary` are dotted paths; one with a `Distribution` is drawn for each seed. The runs go to `workers`
    processes, one a core by default, or to the Dask `scheduler` at that address. The rows of `sweep.csv` are returned.
    With `out`, they and the report are written there, also on Ctrl-C, and the same call later does only what is left.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("give a positive number of workers or a scheduler, not both.", "workers")
    source = read_source(scenario, overrides)
    cases, drawn = plan_cases(source, vary or {}, runs)
    sources = [source.changed(case.overrides) for case in cases]
    parcel = Parcel(sources)
    versions = as_json(heading("", "")["versions"])
    keys = [digest([versions, repr(parcel.portable(each).document)]) for each in sources]
    journal = _Journal(None if out is None else Path(out), source.name)
    left = [index for index, key in enumerate(keys) if key not in journal.findings]
    waiting = [sources[index] for index in left]
    if scheduler and waiting:
        findings = perform_on_cluster(waiting, parcel, scheduler)
    else:
        findings = perform_locally(waiting, max(min(workers or _cores(), len(waiting)), 1))
    try:
        with contextlib.closing(findings):
            for count, (index, finding) in enumerate(findings, len(keys) - len(left) + 1):
                journal.add(keys[left[index]], finding)
                if progress:
                    progress(count / len(keys))
    finally:
        done = [(case, journal.findings[key]) for case, key in zip(cases, keys, strict=True) if key in journal.findings]
        refused = len(done) == len(cases) and all(finding.refused for _, finding in done)
        if done and not refused:
            journal.finish(done, len(cases), drawn)
    if refused:
        raise InputError(done[0][1].reason)
    return _rows(done)


class _Journal:
    """The findings so far by the hash of their scenario. With a folder, each is also a line of a file there."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self.findings: dict[str, Finding] = {}
        self._name, self._begun = name, False
        self._folder = OutputFolder(folder, (TABLE, JOURNAL, REPORT)) if folder else None
        if folder and (folder / JOURNAL).is_file():
            for line in (folder / JOURNAL).read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError):  # a line that a crash cut short
                    key, fields = json.loads(line)
                    self.findings[key] = Finding(**fields)

    def add(self, key: str, finding: Finding) -> None:
        self.findings[key] = finding
        # A crash or a refusal may be this machine's fault, so such a run is tried again next time.
        if self._folder and not (finding.crashed or finding.refused):
            if not self._begun:
                self._folder.write_summary(heading(self._name, Outcome.INTERRUPTED))
            path = self._folder.path / JOURNAL
            with writing(path), path.open("a", encoding="utf-8") as stream:
                stream.write(("" if self._begun else "\n") + json.dumps([key, dataclasses.asdict(finding)]) + "\n")
            self._begun = True

    def finish(self, done: Sequence[tuple[Case, Finding]], planned: int, drawn: Sequence[str]) -> None:
        from fmuloop.report.sweep import sweep_page

        if not self._folder:
            return
        counts = Counter(str(finding.status) for _, finding in done)
        worst = next(str(s) for s in (Outcome.FAILED, Outcome.CHECK_FAILED, Outcome.OK) if counts[s])
        summary = heading(self._name, worst if len(done) == planned else Outcome.INTERRUPTED)
        summary |= {"runs": planned, "done": dict(counts)}
        self._folder.write_summary(summary)
        rows = _rows(done)
        with replacing(self._folder.path / TABLE) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            write_cells(stream, rows[0])
            for row in rows:
                write_cells(stream, (as_json(x) if isinstance(x, bool | list | dict) else x for x in row.values()))
        with replacing(self._folder.path / REPORT) as scratch:
            sweep_page(summary, done, drawn).write(scratch)


def _rows(done: Sequence[tuple[Case, Finding]]) -> list[dict[str, Any]]:
    figures = dict.fromkeys(name for _, finding in done for name in finding.figures)
    rows = []
    for case, finding in done:
        outcome = {"seed": case.seed, "status": str(finding.status), "cost": finding.cost, "reason": finding.reason}
        rows.append(dict(case.values) | outcome | {x: finding.figures.get(x) for x in figures if x not in outcome})
    return rows


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
