"""The commands that work on one scenario."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from cosim.errors import InputError
from fmuloop.bundles import bundled, description
from fmuloop.cli.terminal import (
    ModelFile,
    ModelName,
    OutFolder,
    Overrides,
    ScenarioName,
    conclude,
    print_table,
    progress,
)
from fmuloop.documents import parse_assignments


def list_scenarios() -> None:
    """List the bundled scenarios."""
    print_table([[name, description(path)] for name, path in bundled().items()])


def run(
    scenario: ScenarioName,
    out: OutFolder = None,
    overrides: Overrides = None,
    target: Annotated[
        str | None, typer.Option(metavar="T", help="python, host, qemu-m4, qemu-m7 or serial:PORT.")
    ] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace the loop by the clock.")] = False,
) -> None:
    """Run a scenario, and write its results and report."""
    from fmuloop.running import RunWarning
    from fmuloop.scenario.scenario import Scenario
    from fmuloop.scenario.source import read_source
    from fmuloop.storage import ResultWriter

    source = read_source(scenario, parse_assignments(overrides or ()) | ({"run.realtime": True} if realtime else {}))
    if target:
        if "controller" not in source.document:
            raise InputError("has no [controller] that --target could apply to.", file=scenario)
        source = source.changed({"controller.target": target})
    out = out or Path("out", source.name)
    ResultWriter(out, source.name)  # finds a folder that cannot be used before the build, which may be long
    warnings.simplefilter("ignore", RunWarning)
    with progress(source.name) as report:
        summary = Scenario(source).run(out, report).summary
    conclude(summary, out)


def init(
    file: ModelFile,
    model: ModelName = None,
    out: Annotated[
        Path | None, typer.Option("-o", metavar="X.toml", help="[default: MODEL.toml in this folder]")
    ] = None,
) -> None:
    """Write a commented scenario for a model, which runs as it stands."""
    from fmuloop.loading import load
    from fmuloop.output import check_output_file, replacing
    from fmuloop.scenario.starter import file_name, starter

    loaded = load(file, model)
    out = out or Path(file_name(loaded))
    check_output_file(out)
    if out.exists():
        raise InputError("exists already. Move it, or name another file with -o.", file=str(out))
    text = starter(loaded, file, model, out.parent)
    with replacing(out) as scratch:
        scratch.write_text(text, encoding="utf-8")
    print(f"Wrote {out}. Run it with: fmuloop run {out}")


def codegen(
    scenario: ScenarioName,
    out: OutFolder = None,
    overrides: Overrides = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of all C names. [default: the scenario's]")
    ] = None,
    fmu: Annotated[bool, typer.Option("--fmu", help="Also pack the controller as an FMU.")] = False,
) -> None:
    """Write the controller as a C library, with its test bench and memory table."""
    from fmuloop.output import check_writable
    from fmuloop.scenario.scenario import Scenario
    from fmuloop.scenario.source import read_source

    source = read_source(scenario, parse_assignments(overrides or ()))
    if "controller" not in source.document:
        raise InputError("has no [controller] to generate code for.", file=scenario)
    out = out or Path("out", f"{source.name}-c")
    check_writable(out)
    with progress(source.name):
        on_python = source.changed({"controller.target": "python", "run.realtime": False})
        generated = Scenario(on_python).generate(out, prefix=prefix, fmu=fmu)
    print(generated.report)
    print(f"Wrote {out.absolute()}")
    if not generated.passed:
        raise typer.Exit(1)


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from fmuloop.output import as_json
    from fmuloop.scenario.keys import json_schema

    print(as_json(json_schema(), indent=2))
