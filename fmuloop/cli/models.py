"""The commands that work on one model."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.errors import FmuloopWarning, within
from cosim.variables import Role, Variables
from fmuloop.cli.terminal import ModelFile, ModelName, ModelValues, as_flags, progress
from fmuloop.documents import array_elements, parse_assignments

if TYPE_CHECKING:
    from cosim.model import Model


def inspect(
    file: ModelFile,
    model: ModelName = None,
    everything: Annotated[bool, typer.Option("--all", help="List every variable, however many there are.")] = False,
) -> None:
    """Show a model's variables, units and structure. No binary is loaded."""
    from fmuloop.cli.inspection import show

    show(file, model, everything)


def build(
    file: ModelFile,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="X.fmu", help="The file to write.")],
    model: ModelName = None,
    values: ModelValues = None,
    fmi: Annotated[int, typer.Option(min=2, max=3, metavar="2|3", help="The version of FMI.")] = 2,
    platforms: Annotated[
        list[str] | None,
        typer.Option("--platform", metavar="P", help="Also build for windows, macos or linux. May be repeated."),
    ] = None,
) -> None:
    """Export a Modelica model as an FMU for Model Exchange and Co-Simulation."""
    from cosim.fmu.export import export_fmu
    from fmuloop.output import check_output_file, writing

    check_output_file(out, [file])
    with progress(f"Building {out.name}"):
        loaded = configured(file, model, values)
        with writing(out):
            export_fmu(loaded, out, fmi=fmi, platforms=platforms or ())
    print(f"Wrote {out}")


def simulate(
    file: ModelFile,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="X.csv", help="The file to write.")],
    model: ModelName = None,
    stop: Annotated[str | None, typer.Option(metavar="T", help="The stop time. [default: the model's]")] = None,
    step: Annotated[str | None, typer.Option(metavar="H", help="The time between rows. [default: the model's]")] = None,
    data: Annotated[Path | None, typer.Option("--input", metavar="CSV", help="The inputs over time, by name.")] = None,
    values: ModelValues = None,
    record: Annotated[
        list[str] | None, typer.Option("--output", metavar="NAME", help="One more column. May be repeated.")
    ] = None,
    interface: Annotated[str | None, typer.Option(metavar="I", help="co-simulation or model-exchange.")] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="Of the integrator.")] = None,
    isolate: Annotated[bool, typer.Option("--isolate", help="Run the FMU in a child process.")] = False,
) -> None:
    """Simulate a model with no controller, into a CSV file."""
    from cosim.signals import read_inputs
    from fmuloop.output import CsvFile, check_output_file
    from fmuloop.running import RunWarning, run
    from fmuloop.scenario.plant import make_plant, read_plant

    check_output_file(out, [file, data])
    options = {"file": str(file), "model": model, "interface": interface, "tolerance": tolerance, "isolate": isolate}
    warnings.simplefilter("ignore", RunWarning)
    with progress(f"Simulating {file.name}") as report, as_flags():
        settings = read_plant({key: value for key, value in options.items() if value is not None})
        plant = make_plant(settings)
        if values:
            plant = make_plant(settings | _sorted_values(values, plant.variables))
        inputs, unused = read_inputs(data, plant.variables) if data else ({}, ())
        if strangers := ", ".join(f'"{title}"' for title in unused if title not in plant.variables):
            warnings.warn(
                f"{data}: left out {strangers}, which {plant.name} does not have.", FmuloopWarning, stacklevel=1
            )
        result = run(plant, stop_time=stop, sample_time=step, inputs=inputs, record=record or (), progress=report)
    csv = CsvFile(out, result.keys())
    for block in result.blocks():
        csv.append(block)
    if reason := result.summary["reason"]:
        print(reason, file=sys.stderr)
    print(f"Wrote {len(result['time'])} rows to {out}", file=sys.stdout if out.is_file() else sys.stderr)
    if result.summary["status"] != "ok":
        raise typer.Exit(1)


def linearize(
    file: ModelFile,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="X.npz", help="The file to write, .npz or .mat.")],
    model: ModelName = None,
    values: ModelValues = None,
    steady: Annotated[
        bool, typer.Option("--trim", help="Find a steady state first. Any variable in --set keeps its value.")
    ] = False,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", metavar="NAME", help="In place of the declared outputs.")
    ] = None,
) -> None:
    """Write a model's matrices A, B, C and D at its start, or at a steady state."""
    from cosim import linear
    from fmuloop.output import check_output_file, writing

    check_output_file(out, [file])
    loaded = configured(file, model, values)
    with as_flags():
        point = linear.trim(loaded, _sorted_values(values or [], loaded.variables)["start"]) if steady else None
        result = linear.linearize(loaded, point, outputs=outputs or None)
    with writing(out):
        result.save(out)
    where = ", ".join(f"{name} = {result.origin[name]:.6g}" for name in (*result.states[:12], *result.inputs[:12]))
    print(f"Wrote {out}: A is {len(result.A)} × {len(result.A)}, at {where}")


def configured(file: Path, model: str | None, values: list[str] | None) -> "Model":
    """The model in `file` with the `--set` values."""
    from fmuloop.loading import load

    loaded = load(file, model)
    with as_flags():
        return loaded.with_values(**_sorted_values(values, loaded.variables)) if values else loaded


def _sorted_values(texts: list[str], variables: Variables) -> dict[str, dict[str, Any]]:
    """`--set` values as parameters and start values."""
    tables: dict[str, dict[str, Any]] = {"parameters": {}, "start": {}}
    for name, value in array_elements(parse_assignments(texts)).items():
        with within("--set"):
            role = variables.find(name).role
        tables["parameters" if role in (Role.PARAMETER, Role.CONSTANT) else "start"][name] = value
    return tables
