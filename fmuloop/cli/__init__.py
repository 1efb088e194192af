"""The `fmuloop` command: its table of subcommands, and how errors become messages and exit statuses.

The command modules import the numerical packages inside their functions, so that `--help` answers at once.
"""

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from cosim.errors import FmuloopError, FmuloopWarning, InputError
from fmuloop.cli import models, scenarios, studies, utility

_CTRL_C = 130  # the status that Typer gives

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command("list")(scenarios.list_scenarios)
for command in (
    scenarios.run,
    scenarios.init,
    models.inspect,
    models.build,
    models.simulate,
    models.linearize,
    studies.fit,
    studies.estimate,
    scenarios.codegen,
    studies.sweep,
    studies.compare,
    utility.utility,
    scenarios.schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fmuloop {version('fmuloop')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """From one Modelica file to a closed loop: FMUs, predictive control, estimators and embedded C.

    Exit status: 0 done; 1 the run or one of its checks failed; 2 bad input.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    # On matrices as small as ours, BLAS threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FmuloopWarning)
            warnings.showwarning = _warning_printer()
            # `--debug` may stand anywhere, as people add it to the end of a command that has just failed.
            app([word for word in words if word != "--debug"], prog_name="fmuloop")
    except SystemExit as stop:
        return 1 if stop.code == _CTRL_C else int(stop.code or 0)
    except Exception as error:
        if "--debug" in words:
            import traceback

            traceback.print_exc()
        print(_message(error), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, FmuloopError):
        return f"error: {error}"
    if isinstance(error, OSError | MemoryError):
        return f"error: {str(error) or 'out of memory'}"
    return f"internal error: {type(error).__name__}: {error}\nThis is a fault in fmuloop. --debug shows where."


def _warning_printer() -> Callable[..., None]:
    seen = set()

    def show(message: Warning | str, *where: object, **more: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    return show
