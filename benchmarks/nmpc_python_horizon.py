"""How time and memory of NMPC on target python grow with the horizon: `python benchmarks/nmpc_python_horizon.py`.

The problem is a chain of masses. Each horizon runs in a process of its own, so that its memory can be told apart.
"""

import multiprocessing
import os
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from nmpc_cases import Ours, chain
from nmpc_loop import closed_loop

MASSES = 4
HORIZONS = (20, 200)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(horizon: int) -> tuple[float, float, int]:
    """The median seconds of an iteration, the memory that the horizon adds to one of two samples, and the failures."""
    for case in (chain(MASSES, 2), chain(MASSES, horizon)):
        before = peak_megabytes()
        result = closed_loop(case.task(), Ours(case, case.controller()), 3)
    each = [seconds / count for seconds, count in zip(result["seconds"], result["iterations"], strict=True)]
    return statistics.median(each), peak_megabytes() - before, result["failures"]


def main() -> None:
    print(
        "| Horizon | ms an iteration | µs an iteration and sample | MB | kB a sample | Failed |",
        "|---" * 6 + "|",
        sep="\n",
    )
    for horizon in HORIZONS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, megabytes, failures = pool.submit(measure, horizon).result()
        figures = (seconds * 1e3, seconds * 1e6 / horizon, megabytes, megabytes * 1e3 / horizon)
        print(f"| {horizon} | {' | '.join(f'{figure:.3g}' for figure in figures)} | {failures} |", flush=True)


if __name__ == "__main__":
    main()
