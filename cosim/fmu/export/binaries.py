"""Compile the runtime and a model's sources into the shared library of a platform."""

import functools
import importlib.util
import platform
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cosim.cache import cached
from cosim.errors import InputError, suggestion
from cosim.toolchain import Compiler, cross_compiler, find_compiler

# Zig adds debug information and run-time checks unless it is told not to.
_FLAGS = ("-std=c99", "-fvisibility=hidden", "-fno-math-errno", "-g0", "-fno-sanitize=undefined")
_MOST_OPTIMISED = 4_000_000  # characters of equations; -O1 takes about three seconds a million
# Optimising the rest of the runtime as well would add half a second to the first build, and save nothing noticeable.
_NUMERICS = {"sparse", "equations", "loops", "derivatives", "relations", "methods", "stepper", "simulation"}
_SUFFIXES = {"windows": ".dll", "darwin": ".dylib"}
_FMI2_FOLDERS = {
    "x86_64-linux": "linux64",
    "x86_64-windows": "win64",
    "x86-windows": "win32",
    "x86_64-darwin": "darwin64",
}
_ZIG_TARGETS = {
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
    "x86_64-windows": "x86_64-windows-gnu",
    "x86-windows": "x86-windows-gnu",
    "x86_64-darwin": "x86_64-macos",
    "aarch64-darwin": "aarch64-macos",
}
_SHORT_NAMES = {"linux": ["x86_64-linux"], "windows": ["x86_64-windows"], "macos": ["x86_64-darwin", "aarch64-darwin"]}


@dataclass(frozen=True)
class Platform:
    name: str  # as in FMI 3: "x86_64-linux"
    compiler: Compiler

    def library(self, identifier: str, fmi: int) -> str:
        """The path of the shared library within an FMU."""
        folder = _FMI2_FOLDERS.get(self.name, self.name) if fmi == 2 else self.name
        return f"binaries/{folder}/{identifier}{_SUFFIXES.get(self.name.partition('-')[2], '.so')}"


def host_name() -> str:
    machine = platform.machine().lower()
    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    return {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine) + "-" + system


def platforms_named(names: list[str]) -> list[Platform]:
    """This machine, and the platforms with these `names`."""
    for name in names:
        if name not in _ZIG_TARGETS and name not in _SHORT_NAMES:
            raise InputError(f'There is no platform "{name}".{suggestion(name, [*_SHORT_NAMES, *_ZIG_TARGETS])}')
    others = {full for name in names for full in _SHORT_NAMES.get(name, [name])} - {host_name()}
    foreign = [Platform(name, cross_compiler(_ZIG_TARGETS[name])) for name in sorted(others)]
    host, compiler = host_name(), find_compiler()
    if "ziglang" in compiler.command and host in _ZIG_TARGETS:
        compiler = cross_compiler(_ZIG_TARGETS[host])  # left to itself, it builds for this very processor
    return [Platform(host, compiler), *foreign]


@functools.cache
def runtime_sources(fmi: int) -> dict[str, str]:
    other = "fmi3" if fmi == 2 else "fmi2"
    paths = sorted((Path(__file__).parent / "runtime").glob("*.[ch]"))
    return {path.name: path.read_text(encoding="utf-8") for path in paths if not path.name.startswith(other)}


def fmi_headers() -> Path:
    """The folder of the standard's headers, which FMPy ships. It is found without the time it takes to import FMPy."""
    package = importlib.util.find_spec("fmpy")
    if not package or not package.origin:
        raise InputError("FMPy is not installed, and its copy of the FMI headers is needed. Reinstall fmuloop.")
    return Path(package.origin).parent / "c-code"


def compile_runtime(compiler: Compiler, fmi: int) -> list[Path]:
    """The object files that all models share."""
    files = runtime_sources(fmi)
    sources = [name for name in files if name.endswith(".c")]
    numerics = [name for name in sources if name.removesuffix(".c") in _NUMERICS]
    parts = {"-O1": numerics, "-O0": [name for name in sources if name not in numerics]}

    def compile_part(optimisation: str) -> list[Path]:
        # One translation unit compiles faster than its files do one by one.
        included = {f"{name}.inc": files[name] for name in parts[optimisation]}
        unit = {"runtime.c": "".join(f'#include "{name}"\n' for name in included)}
        headers = {name: text for name, text in files.items() if name.endswith(".h")}
        return _objects(compiler, unit | included | headers, optimisation)

    with ThreadPoolExecutor() as pool:
        return [path for paths in pool.map(compile_part, parts) for path in paths]


def link(compiler: Compiler, runtime: list[Path], model: list[Path], values: str, library: str) -> bytes:
    """The shared library, with the source `values` compiled in."""
    with tempfile.TemporaryDirectory(prefix="fmuloop-") as scratch:
        folder, name = Path(scratch), Path(library).name
        _write(folder, {"values.c": values} | _model_header())
        objects = [str(path) for path in runtime + model]
        compiler.run(["-shared", "-fPIC", "-O1", "-s", *_FLAGS, "values.c", *objects, "-o", name, "-lm"], folder)
        return (folder / name).read_bytes()


def compile_model(compiler: Compiler, files: Mapping[str, str]) -> list[Path]:
    size = sum(len(text) for name, text in files.items() if name != "model.c")
    return _objects(compiler, {**files, **_model_header()}, "-O1" if size <= _MOST_OPTIMISED else "-Og")


def _model_header() -> dict[str, str]:
    return {"model.h": runtime_sources(2)["model.h"]}


def _objects(compiler: Compiler, files: Mapping[str, str], optimisation: str) -> list[Path]:
    sources = sorted((name for name in files if name.endswith(".c")), key=lambda name: -len(files[name]))

    def build(folder: Path) -> None:
        _write(folder, files)
        compiler.compile(folder, sources, [*_FLAGS, optimisation, f"-I{fmi_headers()}"])
        for name in files:
            (folder / name).unlink()

    key = [host_name(), *compiler.command, *_FLAGS, optimisation, *(part for item in files.items() for part in item)]
    return sorted(cached("fmu-objects", key, build).glob("*.o"))


def _write(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
