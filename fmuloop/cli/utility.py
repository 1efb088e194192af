"""The command that optimises a steam utility system."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from fmuloop.cli.terminal import OutFolder, Overrides, print_table, progress
from fmuloop.documents import parse_assignments


def utility(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help="A plant file, or three-header or four-header.")],
    out: OutFolder = None,
    overrides: Overrides = None,
    prove: Annotated[bool, typer.Option("--global", help="Prove the optimum global, and give the gap.")] = False,
    schedule: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Plan over this table of prices and demands.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="Stop at this gap. [default: 1e-5; a schedule: 0.01]")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Then take the best found.")] = math.inf,
) -> None:
    """Find the cheapest way to run a steam utility system."""
    from fmuloop import utility as studies
    from fmuloop.report import utility as report
    from fmuloop.storage import REPORT

    loaded = studies.load(plant, parse_assignments(overrides or ()))
    name = loaded.name
    out = out or Path("out", name)
    limits = {"time_limit": time_limit} | ({} if gap is None else {"gap": gap})
    with progress(name):
        if schedule:
            page = report.schedule_page(name, studies.schedule(loaded, schedule, out=out, **limits))
        else:
            optimum = studies.optimise(loaded, prove=prove or gap is not None, out=out, **limits)
            page = report.optimum_page(name, loaded, optimum)
    for message in page.messages:
        print(message, file=sys.stderr)
    print(f"{name}: {page.verdict}")
    print_table([[label, str(figure)] for label, figure in page.figures.items()], "  ")
    for table in page.lead[:1]:
        print(f"{table.title}:")
        print_table([list(map(str, row)) for row in table.rows], "  ")
    print(f"Report: {(out / REPORT).absolute()}")
