"""Cross-compile a program for a Cortex-M core, and find out how much memory it takes."""

import functools
import json
import os
import re
import shutil
import struct
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

from cosim.cache import cached
from cosim.errors import InputError
from cosim.toolchain import Compiler
from embedded.codegen.c_text import c_files, write_files
from embedded.targets.target import Program

INSTALL = "On Debian or Ubuntu: apt install qemu-system-arm gcc-arm-none-eabi libnewlib-arm-none-eabi"
COMPILER = "arm-none-eabi-gcc"
OPTIMISATION = (
    "-O2",
    "-fno-tree-loop-distribute-patterns",
    "-fno-math-errno",
    "-ffp-contract=fast",
    "-ffunction-sections",
    "-fdata-sections",
)
_LINKING = ("-nostartfiles", "--specs=nano.specs", "-T", "fl_mps2.ld", "-Wl,--gc-sections")
_BOARD_BYTES = 3_500_000  # of each kind; the rest of the 4 MB is for the link and the stack

# What the caller of a controller must own.
_BUFFERS = """#include "fl_core.h"
#include "fl_program.h"
struct { fl_state state; fl_real arrays[FL_PROGRAM_READINGS + FL_PROGRAM_SETTINGS + FL_PROGRAM_RESULTS]; } fl_buffers;
"""


@dataclass(frozen=True)
class Core:
    title: str
    machine: str  # the board that QEMU emulates
    flags: tuple[str, ...]


CORES = {
    "m4": Core("Cortex-M4F", "mps2-an386", ("-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mthumb", "-mfloat-abi=hard")),
    "m7": Core("Cortex-M7", "mps2-an500", ("-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mthumb", "-mfloat-abi=hard")),
}


@dataclass(frozen=True)
class Footprint:
    """Bytes that a program takes, with the library functions that it calls and without start-up and serial code."""

    code: int
    constants: int
    variables: int  # its state, and the arrays that it exchanges
    stack: int  # along the deepest chain of calls, without library functions

    @property
    def flash(self) -> int:
        return self.code + self.constants

    @property
    def ram(self) -> int:
        return self.variables + self.stack


@dataclass(frozen=True)
class Limits:
    """Bytes that a program may take."""

    max_flash: int | None = None
    max_ram: int | None = None

    def check(self, footprint: Footprint, program: Program) -> None:
        needs = {"max_flash": (footprint.flash, "flash"), "max_ram": (footprint.ram, "RAM")}
        over = {}
        for key, (needed, kind) in needs.items():
            room = _BOARD_BYTES if getattr(self, key) is None else min(getattr(self, key), _BOARD_BYTES)
            if needed > room:
                over[key] = f"{needed} bytes of {kind}, which is {needed - room} more than the {room} that there are"
        if over:
            single = ', or use precision "single"' if program.precision == "double" else ""
            raise InputError(
                f"the controller does not fit: it needs {'; and '.join(over.values())}. "
                f"Shorten the horizon, use fewer moves or fewer limits{single}.",
                next(iter(over)),
            )


@dataclass(frozen=True)
class Firmware:
    image: Path
    footprint: Footprint


def board_files(program: Program) -> dict[str, str]:
    """What makes firmware of `program`: the serial link, and the port to the boards that QEMU emulates."""
    link = (f"link/fl_{name}" for name in ("board.h", "frame.h", "frame.c", "link.h", "link.c"))
    return c_files(*link, "boards/fl_mps2.c", "boards/fl_mps2.ld") | program.header()


def build_firmware(program: Program, core: Core) -> Firmware:
    if not (path := shutil.which(COMPILER)):
        raise InputError(f"the ARM compiler, {COMPILER}, was not found. {INSTALL}", "target")
    compiler, flags = Compiler((path,)), ["-std=c99", *core.flags, *OPTIMISATION]
    files = {**program.files, **board_files(program), "fl_buffers.c": _BUFFERS}

    def build(folder: Path) -> None:
        write_files(folder, files)
        options = [*flags, "-DFL_BOARD_MEASURES_STACK", "-fcallgraph-info=su", "-c"]
        sources = sorted((name for name in files if name.endswith(".c")), key=lambda name: -len(files[name]))
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda source: compiler.run([*options, source], folder), sources))
        own = _objects(program.files)
        compiler.run([*flags, *_LINKING, *own, *_objects(board_files(program)), "-lm", "-o", "firmware.elf"], folder)
        roots = ["-Wl,-e,fl_core_step,-u,fl_core_init,-u,fl_buffers"]
        compiler.run([*flags, *_LINKING, *roots, *own, "fl_buffers.o", "-lm", "-o", "alone.elf"], folder)
        sizes = _section_sizes(folder / "alone.elf")
        stack = _deepest_stack("".join(path.read_text() for path in folder.glob("*.ci")))
        footprint = Footprint(sizes[".text"], sizes[".rodata"] + sizes[".data"], sizes[".bss"] + sizes[".data"], stack)
        for path in folder.iterdir():
            if path.name != "firmware.elf":
                path.unlink()
        (folder / "footprint.json").write_text(json.dumps(asdict(footprint)))

    tool: list[str | bytes] = [path, str(Path(path).stat().st_mtime), Path(__file__).read_bytes()]
    folder = cached("firmware", [*tool, *flags, *(part for item in sorted(files.items()) for part in item)], build)
    return Firmware(folder / "firmware.elf", Footprint(**json.loads((folder / "footprint.json").read_text())))


def _objects(files: Mapping[str, str]) -> list[str]:
    return [name.removesuffix(".c") + ".o" for name in files if name.endswith(".c")]


def _section_sizes(image: Path) -> dict[str, int]:
    """From the section headers of a little-endian ELF32 file."""
    data = image.read_bytes()
    start, length, count, names = struct.unpack_from("<I10xHHH", data, 32)
    headers = [struct.unpack_from("<I12xII", data, start + length * index) for index in range(count)]
    text = data[headers[names][1] :]
    found = {text[name : text.index(0, name)].decode(): size for name, _, size in headers}
    return dict.fromkeys((".rodata", ".data", ".bss"), 0) | found


def _deepest_stack(graph: str) -> int:
    """Of a step, from the call graphs that GCC writes. A recursion, which generated code lacks, counts once."""
    frames = {
        name: int(size) for name, size in re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph)
    }
    calls: dict[str, set[str]] = {}
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        calls.setdefault(caller, set()).add(callee)

    @functools.cache
    def depth(function: str) -> int:
        return frames.get(function, 0) + max(map(depth, calls.pop(function, ())), default=0)

    return depth("fl_core_step")
