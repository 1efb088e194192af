"""How NMPC in C grows with the horizon, and how long it takes to build: `python benchmarks/nmpc_growth.py`."""

import os
import statistics
import subprocess
import sys
import tempfile
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from nmpc_cases import Case, Ours, chain, helicopter, reactor
from nmpc_loop import closed_loop

from embedded.codegen.nonlinear import nonlinear_library
from embedded.deploy import deploy
from embedded.targets.host import load

HORIZONS = (20, 200)
FIRST_STEP = """
import fmuloop as fl
inputs = {"Tc": fl.Input(min=230, max=370, setpoint=280)}
outputs = {"c": fl.Output(setpoint=338.8), "T": fl.Output(setpoint=280.1, max=350)}
problem = fl.Problem(fl.load(model="Reactor"), sample_time=3, horizon=33, inputs=inputs, outputs=outputs)
decision = fl.deploy(fl.NMPC(problem), "host").step(0, {"c": 956.3, "T": 250.1, "T0": 350})
assert decision.status == "solved"
"""


def measure(case: Case) -> tuple[float, int]:
    """The median time of an iteration, and the bytes of all that the solver keeps."""
    controller = case.controller()
    result = closed_loop(case.task(), Ours(case, deploy(controller, "host")), repeats=5)
    files = nonlinear_library(controller, None, precision="double", simd=True).files
    probe = {name: text for name, text in files.items() if name.endswith(".h")}
    probe["size.c"] = '#include "fl_core.h"\nint size(void) { return (int)sizeof(fl_state); }\n'
    return statistics.median(np.divide(result["seconds"], result["iterations"])), load("state-size", probe).size()


def cold_build() -> float:
    """The seconds from starting Python with an empty cache to the reactor's first decision."""
    with tempfile.TemporaryDirectory() as cache:
        began = perf_counter()
        subprocess.run([sys.executable, "-c", FIRST_STEP], env=os.environ | {"FMULOOP_CACHE": cache}, check=True)
        return perf_counter() - began


def main() -> None:
    short, long = HORIZONS
    print(f"| Problem | µs an iteration, {short} | {long} | Ratio | KB, {short} | {long} | Ratio |")
    print("|---" * 7 + "|")
    for make in (reactor, helicopter, lambda horizon: chain(2, horizon)):
        cases = [make(horizon) for horizon in HORIZONS]
        (t0, m0), (t1, m1) = map(measure, cases)
        times, sizes = f"{t0 * 1e6:.1f} | {t1 * 1e6:.1f} | {t1 / t0:.1f}", f"{m0 >> 10} | {m1 >> 10} | {m1 / m0:.1f}"
        print(f"| {cases[0].name} | {times} | {sizes} |", flush=True)
    print(f"\nFrom Reactor.mo to the first decision in C, with an empty cache: {cold_build():.1f} s")


if __name__ == "__main__":
    main()
