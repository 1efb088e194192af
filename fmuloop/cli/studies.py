"""The commands that work on logs, or on many runs."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from cosim.errors import InputError, within
from fmuloop.cli.models import configured
from fmuloop.cli.terminal import (
    ModelFile,
    ModelName,
    ModelValues,
    OutFolder,
    Overrides,
    ScenarioName,
    as_flags,
    conclude,
    print_table,
    progress,
)
from fmuloop.documents import parse_assignments, split_assignment

Hold = Annotated[bool, typer.Option("--hold", help="The inputs were held between rows, not interpolated.")]


def fit(
    file: ModelFile,
    data: Annotated[list[Path], typer.Option(metavar="CSV", help="A log. May be repeated.")],
    estimate: Annotated[
        list[str], typer.Option(metavar="NAME", help="A parameter, or a state's start. May be repeated.")
    ],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="X.json", help="The file to write; the plot is X.png.")],
    model: ModelName = None,
    values: ModelValues = None,
    bounds: Annotated[list[str] | None, typer.Option(metavar="NAME=MIN,MAX", help="May be repeated.")] = None,
    noise: Annotated[
        list[str] | None, typer.Option(metavar="NAME=STD", help="A column's noise, if known. May be repeated.")
    ] = None,
    hold: Hold = False,
) -> None:
    """Fit parameters and start states to logs."""
    from fmuloop import fitting
    from fmuloop.output import check_output_file, is_signed, replacing
    from fmuloop.report.figure import save
    from fmuloop.sweeps.plan import parse_choices

    check_output_file(out, [file, *data])
    with progress("Fitting"), as_flags():
        ranges = {name: parse_choices(text) for name, text in (split_assignment(x, "--bounds") for x in bounds or ())}
        options = {"bounds": ranges, "noise": parse_assignments(noise or (), "--noise"), "hold": hold}
        result = fitting.fit(configured(file, model, values), data, estimate, **options)  # type: ignore[arg-type]
    result.save(out)
    print_table([[name, f"{value:.8g}", f"± {result.std[name]:.2g}"] for name, value in result.values.items()])
    plot = out.with_suffix(".png")
    if plot.exists() and not is_signed(plot):
        print(f"Wrote {out}, but no plot: {plot} is in the way.")
    else:
        with replacing(plot) as scratch:
            save(result.plot(show=False), scratch)
        print(f"Wrote {out} and {plot}")
    if not result.converged:
        raise typer.Exit(1)


def estimate(
    scenario: ScenarioName,
    data: Annotated[Path, typer.Option(metavar="CSV", help="The log.")],
    out: OutFolder = None,
    overrides: Overrides = None,
    hold: Hold = False,
) -> None:
    """Run a scenario's estimator over a log."""
    from fmuloop import offline
    from fmuloop.running import RunWarning
    from fmuloop.scenario.scenario import Scenario
    from fmuloop.scenario.source import read_source
    from fmuloop.storage import RESULTS

    source = read_source(scenario, parse_assignments(overrides or ()))
    out = out or Path("out", f"{source.name}-{data.stem}")
    if (out / RESULTS).resolve() == data.resolve():
        raise InputError("would be replaced by the estimates. Choose another output folder.", file=str(data))
    warnings.simplefilter("ignore", RunWarning)
    with progress(source.name) as report:
        if not (estimator := Scenario(source.without("controller", "actuators")).estimator):
            raise InputError("has no [estimator] to run.", file=scenario)
        summary = offline.estimate(estimator, data, hold=hold, out=out, progress=report).summary
    conclude(summary, out)


def sweep(
    scenario: ScenarioName,
    out: OutFolder = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Values to try, or a draw: 'KEY={normal=[900,50]}'. May be repeated."),
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Seeds for each combination.")] = None,
    overrides: Overrides = None,
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. [default: one a core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
) -> None:
    """Run a scenario over a grid of values and many seeds. Run it again to resume."""
    from fmuloop.sweeps import sweep as sweeps
    from fmuloop.sweeps.plan import parse_choices

    out, changes = out or Path("out", f"{Path(scenario).stem}-sweep"), parse_assignments(overrides or ())
    with progress(scenario) as report, as_flags():
        with within("vary"):
            varied = {key: parse_choices(text) for key, text in (split_assignment(x, "") for x in vary or ())}
        try:
            rows = sweeps.sweep(
                scenario,
                varied,
                runs=runs,
                overrides=changes,
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=report,
            )
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. The same command resumes from the runs that are in {out}.", err=True)
            raise
    counts = Counter(row["status"] for row in rows)
    print(f"{scenario}: {', '.join(f'{count} {status}' for status, count in counts.items())}.")
    print(f"Report: {(out / sweeps.REPORT).absolute()}")
    if counts["ok"] < len(rows):
        raise typer.Exit(1)


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders that `run` wrote.")],
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="X.html", help="[default: compare.html]")] = None,
) -> None:
    """Lay several runs side by side on one page."""
    from fmuloop.output import is_signed
    from fmuloop.report import compare as page
    from fmuloop.storage import REPORT, load_result

    if out is None and Path("compare.html").exists() and not is_signed(Path("compare.html")):
        raise InputError("is in the way, and fmuloop did not write it. Name another file with -o.", file="compare.html")
    out = out or Path("compare.html")
    if out.is_dir() or not out.suffix:
        raise InputError(f"is not a file name. Give one such as {out / REPORT}.", file=str(out))
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else list(map(str, folders))
    page.compare({label: load_result(folder) for label, folder in zip(labels, folders, strict=True)}, out)
    print(f"Report: {out.absolute()}")
