"""What the commands have in common: arguments, and progress on a terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.errors import InputError

_SHOWN_MESSAGES = 5
_FLAGS = {
    "parameters": "--set",
    "start": "--set",
    "stop_time": "--stop",
    "sample_time": "--step",
    "record": "--output",
    **{
        name: f"--{name}"
        for name in ("interface", "tolerance", "estimate", "bounds", "noise", "runs", "workers", "vary")
    },
}

ModelFile = Annotated[Path, typer.Argument(metavar="FILE", help="A .mo file, a package folder or an .fmu.")]
ModelName = Annotated[str | None, typer.Option("--model", metavar="M", help="Which model, if FILE holds several.")]
ModelValues = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter, a start value or an input. May be repeated."),
]
ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `list`.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace the value at a dotted path. May be repeated."),
]
OutFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to write. [default: out/NAME]")]


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar that pulses until it is told a fraction done. Nothing is shown unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda fraction: bar.update(task, total=1.0, completed=fraction)


@contextmanager
def as_flags() -> Iterator[None]:
    """Let an error name the flag that the user typed, and not the Python argument behind it."""
    try:
        yield
    except InputError as error:
        argument, _, name = error.key.partition(".")
        if argument in _FLAGS and not error.file:
            error.key = f"{_FLAGS[argument]} {name}".rstrip()
        raise


def print_table(rows: list[list[str]], indent: str = "") -> None:
    """Columns aligned with spaces, so that the output can be searched and piped."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print((indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip())


def conclude(summary: Mapping[str, Any], out: Path) -> None:
    """Say how a run went and where its report is, and exit with status 1 unless all is well."""
    from fmuloop.report.page import number
    from fmuloop.report.run import headline, missed_checks, verdict
    from fmuloop.storage import REPORT

    messages = summary["messages"]
    more = ["The report lists more."] if len(messages) > _SHOWN_MESSAGES else []
    for line in filter(None, [*messages[:_SHOWN_MESSAGES], *more, summary["reason"], *missed_checks(summary)]):
        print(line, file=sys.stderr)
    print(f"{summary['name']}: {verdict(summary)}")
    if figures := headline(summary):
        print(", ".join(f"{label} {number(value)}" for label, value in figures.items()))
    print(f"Report: {(out / REPORT).absolute()}")
    if summary["status"] != "ok":
        raise typer.Exit(1)
