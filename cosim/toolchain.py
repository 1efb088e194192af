"""Find a C compiler and build shared libraries with it."""

import functools
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cosim.cache import cached
from cosim.errors import InputError, RunError

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_ZIG = (sys.executable, "-m", "ziglang", "cc")


@dataclass(frozen=True)
class Compiler:
    """A compiler that takes GCC's flags."""

    command: tuple[str, ...]

    def run(self, arguments: Sequence[str], folder: Path) -> str:
        """Run in `folder`, and return what was printed."""
        done = subprocess.run([*self.command, *arguments], cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RunError(f"The C compiler ({shlex.join(self.command)}) failed:\n{done.stderr[-3000:]}")
        return done.stdout + done.stderr

    def compile(self, folder: Path, sources: Sequence[str], flags: Sequence[str]) -> list[str]:
        """Compile `sources` in `folder`, side by side, for a shared library. Return the names of the object files."""
        objects = [f"{source}.o" for source in sources]
        jobs = [["-fPIC", *flags, "-c", source, "-o", name] for source, name in zip(sources, objects, strict=True)]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda job: self.run(job, folder), jobs))
        return objects

    def link_library(self, folder: Path, sources: Sequence[str], library: str, flags: Sequence[str]) -> None:
        """Compile `sources` in `folder` and link them as `library`."""
        objects = self.compile(folder, sources, flags)
        self.run(["-shared", *flags, *objects, "-o", library, "-lm"], folder)
        for name in objects:
            (folder / name).unlink()


def find_compiler() -> Compiler:
    """The compiler that `CC` names, else the system's, else the one of the `cc` extra."""
    if chosen := shlex.split(os.environ.get("CC", "")):
        if not shutil.which(chosen[0]):
            raise InputError(f'The C compiler "{chosen[0]}" that CC names was not found. Correct CC, or unset it.')
        return Compiler(tuple(chosen))
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return Compiler((path,))
    if importlib.util.find_spec("ziglang"):
        return Compiler(_ZIG)
    raise InputError(
        "No C compiler was found. Install GCC or Clang (on Debian: apt install build-essential), "
        "name one in CC, or install fmuloop with its `cc` extra."
    )


def cross_compiler(target: str) -> Compiler:
    """The compiler of the `cc` extra, for a `target` as Zig names it: "x86_64-windows-gnu"."""
    if not importlib.util.find_spec("ziglang"):
        raise InputError('Building for another platform needs the `cc` extra: pip install "fmuloop[cc]".')
    return Compiler((*_ZIG, "-target", target))


def shared_library(kind: str, files: Mapping[str, str], flags: Sequence[str] = ("-O2",)) -> Path:
    """The cached shared library for this machine made from `files`, a mapping of .c and .h names to their text."""
    library = kind + LIBRARY_SUFFIX

    def build(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        find_compiler().link_library(folder, [name for name in files if name.endswith(".c")], library, flags)

    key = [_processor(), os.environ.get("CC", ""), *flags, *(part for item in sorted(files.items()) for part in item)]
    return cached(kind, key, build) / library


@functools.cache
def _processor() -> str:
    """What `-march=native` depends on, so that machines with a common cache do not share such code."""
    features = platform.processor() if sys.platform != "linux" else ""
    if sys.platform == "linux":
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{sys.platform} {platform.machine()} {features}"
