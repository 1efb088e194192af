"""Time whole commands as a user runs them, with their peak memory: start-up, long runs and sweeps. Needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # of the largest process, compilers included


def measure(folder: Path, *arguments: str) -> Cost:
    environment = os.environ | {"FMULOOP_CACHE": str(folder / "cache")}
    begun = time.perf_counter()
    command = [sys.executable, "-m", "fmuloop", *arguments]
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"fmuloop {' '.join(arguments)} failed.")
    return Cost(time.perf_counter() - begun, usage.ru_maxrss / 1024)


def row(what: str, figure: str, target: str) -> None:
    print(f"| {what} | {figure} | {target} |", flush=True)


def start_up(folder: Path) -> None:
    row("`fmuloop --help`", f"{min(measure(folder, '--help') for _ in range(5)).seconds:.2f} s", "0.3 s")
    cold = measure(folder, "run", "helicopter")
    row("`run helicopter`, empty cache", f"{cold.seconds:.1f} s, {cold.megabytes:.0f} MB", "10 s, 400 MB")
    warm = min(measure(folder, "run", "helicopter") for _ in range(3))
    row("`run helicopter`, warm cache", f"{warm.seconds:.1f} s", "3 s")


def long_runs(folder: Path) -> None:
    short, long = (measure(folder, "run", "helicopter", "--set", f"run.stop_time={stop}") for stop in (900, 9000))
    growth = f"{long.megabytes:.0f} against {short.megabytes:.0f} MB: {long.megabytes / short.megabytes:.2f} times"
    row("Memory, 300,000 samples against 30,000", growth, "1.3 times")
    size = (folder / "out" / "helicopter" / "report.html").stat().st_size
    row("Report of 300,000 samples", f"{size / 1e6:.1f} MB, after {long.seconds:.0f} s in all", "10 MB")


def sweeps(folder: Path) -> None:
    measure(folder, "run", "reactor")
    command = ["sweep", "reactor", "--vary", "controller.horizon=20,33", "--runs", "50"]
    seconds = [measure(folder, *command, "--workers", n, "--out", f"{i}").seconds for i, n in enumerate("1212")]
    one, two = min(seconds[0::2]), min(seconds[1::2])
    if len({(folder / f"{i}" / "sweep.csv").read_bytes() for i in range(len(seconds))}) > 1:
        sys.exit("The rows of the sweeps differ.")
    row(
        "100 reactor runs, two workers against one",
        f"{two:.1f} against {one:.1f} s: {one / two:.2f} times",
        "1.7 times",
    )


def main() -> None:
    print("| What | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in (start_up, long_runs, sweeps):
            part(Path(folder))


if __name__ == "__main__":
    main()
