"""Time fmuloop's default QP solver beside DAQP and OSQP's generated code, at C level.

    python benchmarks/qp.py [--data FOLDER] [--repeats N] [--no-osqp] [--no-board]

All are compiled by one compiler with the same flags, solve the same QPs to the same tolerance, and keep their warm
start along a sequence. The time of a solve is its least over the repeats, and covers the update of f and the bounds.
"""

import argparse
import ctypes
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from peers import ROOT, Peer
from qp_problems import Sequence, closed_loop, from_file, random_suite

from cosim.arrays import Matrix, Vector
from cosim.cache import cached
from cosim.toolchain import shared_library
from embedded.codegen.c_text import c_files, config_header, initializer, table
from embedded.qp.dense import DenseQP
from embedded.qp.tables import Build
from embedded.targets.cortex import COMPILER, Limits
from embedded.targets.emulator import QEMU, Emulator
from embedded.targets.host import HOST_FLAGS, address
from embedded.targets.target import Program

HERE = Path(__file__).parent
DAQP, OSQP = "daqp-0.11.0", Peer("osqp", ["osqp==1.1.3"])
TOLERANCE, SINGLE_TOLERANCE = 1e-6, 1e-4
OSQP_REPEATS = 2  # it takes seconds on some sequences
SCENARIOS = ("helicopter", "pendulum", "cessna", "masses")
BOARD_SAMPLES = slice(790, 890)  # the larger step in travel; each QP takes 2 kB on the link
# The first two are what DAQP's own build adds.
FLAGS = ("-fassociative-math", "-fno-signed-zeros", *HOST_FLAGS, "-flto", "-fvisibility=hidden")
HOST = Build("dual-active-set", "double", True, TOLERANCE, None)
BOARD = Build("dual-active-set", "single", False, SINGLE_TOLERANCE, None)


class Contender:
    """A compiled solver, with the least time and the last answer for each QP of `sequences`."""

    def __init__(self, files: dict[str, str], problems: list[Any], sequences: list[Sequence]) -> None:
        files = files | own("timing.c") | bench_config(HOST)
        self._run = ctypes.CDLL(str(shared_library("qp-benchmark", files, FLAGS))).run
        self._problems, self._data = problems, [data_of(sequence, HOST) for sequence in sequences]
        self.x = [np.zeros_like(sequence.f, order="C") for sequence in sequences]
        self._nanoseconds = [np.full(len(sequence.f), np.inf) for sequence in sequences]
        self._sizes = np.array(sizes_of(sequences, HOST), np.intc)
        self._sequences = sequences

    def run(self, index: int) -> None:
        problem, data = self._problems[index], self._data[index]
        pointer = address(problem) if isinstance(problem, np.ndarray) else ctypes.byref(problem)
        arrays = map(address, (data, self.x[index], self._nanoseconds[index]))
        self._run(address(self._sizes), pointer, len(data), *arrays)

    def microseconds(self) -> Vector:
        times = np.concatenate(self._nanoseconds) / 1000
        return np.array([np.median(times), times.max()])

    def worst_violation(self) -> float:
        values = [(x @ qp.A.T, qp) for x, qp in zip(self.x, self._sequences, strict=True)]
        return max(np.nanmax(np.maximum(qp.lower - value, value - qp.upper), initial=0) for value, qp in values)


def own(*names: str) -> dict[str, str]:
    return {name: (HERE / "qp_c" / name).read_text() for name in names}


def data_of(sequence: Sequence, build: Build) -> Matrix:
    return np.hstack([build.pad(part) for part in (sequence.f, sequence.lower, sequence.upper)])


def sizes_of(sequences: list[Sequence], build: Build) -> list[int]:
    """The members of `sizes` in solver.h."""
    A = sequences[0].A
    (m, n), pad = A.shape, build.padded
    simple = int(np.cumprod([np.allclose(A[i], np.eye(n)[i], atol=1e-12) for i in range(min(m, n))]).sum())
    assert pad(n) + 2 * pad(m) <= 4096
    return [n, m, simple, pad(n), pad(n) + pad(m), pad(n) + 2 * pad(m), int(len(sequences) > 1)]


def bench_config(build: Build) -> dict[str, str]:
    real = "double" if build.precision == "double" else "float"
    return own("solver.h") | {"bench_config.h": f"#define TOLERANCE {build.tolerance}\ntypedef {real} real;\n"}


def daqp_files() -> dict[str, str]:
    """The C sources in DAQP's source distribution, which pip fetches once."""
    archive = ROOT / f"{DAQP}.tar.gz"
    if not archive.exists():
        fetch = f"-m pip download --quiet --no-deps --no-binary daqp {DAQP.replace('-', '==')}".split()
        subprocess.run([sys.executable, *fetch, "--dest", str(ROOT)], check=True, stdout=sys.stderr)
    with tarfile.open(archive) as entries:
        wanted = [each for each in entries if "/csrc/" in each.name and each.name.endswith((".c", ".h"))]
        return {Path(each.name).name: entries.extractfile(each).read().decode() for each in wanted} | own("with_daqp.c")


def daqp_problem(sequence: Sequence, shortcut: bool) -> Vector:
    return np.concatenate([sequence.H.ravel(), sequence.A.ravel(), [shortcut]])


def ours(sequences: list[Sequence]) -> Contender:
    problems = [DenseQP(sequence.H, sequence.A, HOST) for sequence in sequences]
    files = DenseQP.files(HOST) | config_header("double", problems[0].rows.macros()) | own("with_fmuloop.c")
    return Contender(files, [problem.in_memory() for problem in problems], sequences)


def osqp(sequences: list[Sequence]) -> Contender:
    first = sequences[0]
    A = first.A if len(sequences) == 1 else first.A + 1e-300  # every entry must have a place

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            np.savez(
                data := Path(scratch, "qp.npz"),
                H=first.H,
                A=A,
                f=first.f[0],
                lower=first.lower[0],
                upper=first.upper[0],
            )
            OSQP.run(HERE / "qp_osqp.py", data, folder, TOLERANCE)

    folder = cached("osqp", [first.H.tobytes(), A.tobytes(), (HERE / "qp_osqp.py").read_bytes()], build)
    files = {path.name: path.read_text() for path in folder.rglob("*.[ch]") if path.name != "emosqp.c"}
    problems = [np.append(each.H[np.tril_indices(len(each.H))], each.A.T) for each in sequences]
    return Contender(files | own("with_osqp.c"), problems, sequences)


def compare(name: str, sequences: list[Sequence], repeats: int, with_osqp: bool) -> dict[str, Any]:
    """A row of the table. DAQP runs with and without its unconstrained shortcut, and gets the better of each figure."""
    daqp = [Contender(daqp_files(), [daqp_problem(x, flag) for x in sequences], sequences) for flag in (False, True)]
    mine, others = ours(sequences), [osqp(sequences)] if with_osqp else []
    for index in range(len(sequences)):
        for repeat in range(repeats):
            for contender in (mine, *daqp, *(others if repeat < OSQP_REPEATS else ())):
                contender.run(index)
    best = np.minimum(*(contender.microseconds() for contender in daqp))
    x, reference, solvers = np.vstack(mine.x), np.vstack(daqp[0].x), [mine, daqp[0], *others]
    apart = np.abs(x - reference).max(axis=1) / np.nanmax(np.abs(reference))
    return {
        "Sequence": name,
        "Variables × rows": "{1} × {0}".format(*sequences[0].A.shape),
        "QPs": str(len(x)),
        "fmuloop, µs": mine.microseconds(),
        "DAQP, µs": best,
        "Ratio": mine.microseconds() / best,
        **({"OSQP, µs": others[0].microseconds()} if others else {}),
        "Failures": " / ".join(str(np.isnan(np.vstack(each.x)[:, 0]).sum()) for each in solvers),
        "Worst violation": " / ".join(f"{each.worst_violation():.0e}" for each in solvers),
        "x apart from DAQP's": np.array([np.nanmedian(apart), np.nanmax(apart)]),
    }


def cell(value: str | Vector) -> str:
    return value if isinstance(value, str) else " / ".join(f"{x:,.0f}" if x >= 100 else f"{x:.2g}" for x in value)


def board_programs(sequence: Sequence) -> Iterator[tuple[str, Program]]:
    program = DenseQP(sequence.H, sequence.A, BOARD).program()
    yield "fmuloop", program
    core = '#include "fl_types.h"\ntypedef int fl_state;\nvoid fl_core_init(fl_state *);\n'
    core += "fl_status fl_core_step(fl_state *, const fl_real *, const fl_real *, fl_real *);\n"
    core += "void fl_core_details(const fl_state *, fl_real *);\n"
    files = daqp_files() | own("on_board.c") | bench_config(BOARD) | {"fl_core.h": core}
    files |= c_files("fl_types.h") | config_header("single", {})
    files["types.h"] = "#define DAQP_SINGLE_PRECISION\n" + files["types.h"]
    for shortcut in (False, True):
        problem = f"static const sizes size = {initializer(sizes_of([sequence], BOARD), 'single')};\n"
        problem += table("problem", daqp_problem(sequence, shortcut), "single")
        yield (
            "DAQP" + " with its unconstrained shortcut" * shortcut,
            Program(**vars(program) | {"files": files | {"bench_problem.h": problem}}),
        )


def count_instructions(sequence: Sequence) -> None:
    print("\n| Helicopter QPs, Cortex-M4F, single | Instructions, median / worst | Failures |\n|---|---|---|")
    for name, program in board_programs(sequence):
        board = Emulator(program, "m4", Limits(), timeout=10)
        board.reset()
        failures = sum(board.step(data.tolist())[0] != 0 for data in data_of(sequence, BOARD)[BOARD_SAMPLES])
        print("| {} | {median} / {max} | {} |".format(name, failures, **board.summary()["instructions"]), flush=True)
        board.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="a folder of further sequences, as .npz files with P, G, q and h")
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--no-osqp", action="store_true")
    parser.add_argument("--no-board", action="store_true")
    options = parser.parse_args()
    sets = {name: [closed_loop(name)] for name in SCENARIOS} | {"random suite A": list(random_suite())}
    sets |= {path.stem: [from_file(path)] for path in sorted(options.data.glob("*.npz") if options.data else ())}

    rows = [compare(name, sequences, options.repeats, not options.no_osqp) for name, sequences in sets.items()]
    print("Pairs are median / worst. Failures, and violations in solved QPs, are in the order of the solvers.\n")
    for cells in (rows[0], ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)):
        print("|", " | ".join(cells), "|")
    print(
        "\nGeometric mean of the ratios:", cell(np.exp(np.log([row["Ratio"] for row in rows]).mean(axis=0))), flush=True
    )
    if not options.no_board and shutil.which(QEMU) and shutil.which(COMPILER):
        count_instructions(sets["helicopter"][0])


if __name__ == "__main__":
    main()
