"""Time the export of FMUs from an empty cache, and their Co-Simulation against FMPy's CVODE on the same FMU."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import fmpy
import numpy as np
from fmpy.sundials import CVodeSolver

import models_modelica
from cosim.fmu.export import export_fmu
from cosim.modelica import bundled, loads

# Five equations a cell. Conduction is nonlinear, and the cells are equally stiff however many there are.
WALL = """
model Wall
  parameter Integer n = {cells};
  parameter Real C = 0.01, k0 = 1, h = 1e-4;
  Real T[n](each start = 300, each fixed = true, each nominal = 300);
  Real k[n], q[n], loss[n], source[n];
  output Real first = T[1];
equation
  for i in 1:n loop
    k[i] = k0*(1 + 1e-3*(T[i] - 300));
    loss[i] = h*(T[i] - 290) + 1e-12*T[i]^4;
    source[i] = 0.02*(1 + sin(0.3*time + 0.1*i));
  end for;
  q[1] = k[1]*(350 - T[1]);
  for i in 2:n loop
    q[i] = k[i]*(T[i - 1] - T[i]);
    C*der(T[i - 1]) = q[i - 1] - q[i] - loss[i - 1] + source[i - 1];
  end for;
  C*der(T[n]) = q[n] - loss[n] + source[n];
end Wall;
"""
ROBERTSON = """
model Robertson
  Real a(start = 1, fixed = true), b(start = 0, fixed = true, nominal = 1e-5), c;
equation
  der(a) = -0.04*a + 1e4*b*c;
  der(b) = 0.04*a - 1e4*b*c - 3e7*b^2;
  a + b + c = 1;
end Robertson;
"""
VAN_DER_POL = """
model VanDerPol
  Real x(start = 2, fixed = true), v(start = 0, fixed = true);
equation
  der(x) = v;
  der(v) = (1 - x^2)*v - x;
end VanDerPol;
"""
BALL = """
model Ball
  Real h(start = 1, fixed = true), v(start = 0, fixed = true);
equation
  der(h) = v;
  der(v) = -9.81 - 0.01*v;
  when h < 0 then
    reinit(v, -0.97*pre(v));
  end when;
end Ball;
"""
BUILD = "import sys; from cosim.fmu.export import export_fmu; from cosim.modelica import load; "
BUILD += "export_fmu(load(sys.argv[1]), sys.argv[2])"
OUTPUT_POINTS = 500  # FMPy's default
REPEATS = 5


def build_cold(source: Path, target: Path) -> tuple[float, float, float]:
    """Seconds, processor seconds and peak megabytes of a new process that exports `source` with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-c", BUILD, source, target], env=os.environ | {"FMULOOP_CACHE": cache}
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(f"The export of {source.name} failed.")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def simulator(
    path: Path, stop: float, outputs: Sequence[str], kind: str, steps: Mapping[str, float]
) -> Callable[..., Any]:
    """A function from a tolerance to the outputs. Unpacking and loading the FMU are not part of it.

    Once initialised, inputs jump by the factors in `steps`. FMPy's input tables would take longer than either solver.
    """
    folder = fmpy.extract(path, path.with_suffix("." + kind))
    description = fmpy.read_model_description(folder)
    instance = fmpy.instantiate_fmu(folder, description, kind)
    description.defaultExperiment.tolerance = None

    def initialise_and_step() -> None:
        type(instance).exitInitializationMode(instance)
        for variable in description.modelVariables:
            if variable.name in steps:
                instance.setReal([variable.valueReference], [steps[variable.name] * float(variable.start)])

    instance.exitInitializationMode = initialise_and_step

    def simulate(tolerance: float | None) -> Any:
        instance.reset()
        result = fmpy.simulate_fmu(
            folder,
            stop_time=stop,
            output_interval=stop / OUTPUT_POINTS,
            output=outputs,
            fmi_type=kind,
            relative_tolerance=tolerance,
            record_events=False,
            model_description=description,
            fmu_instance=instance,
        )
        return np.array([result[name] for name in outputs])

    return simulate


def fastest(*runs: tuple[Callable[[Any], object], float | None]) -> list[float]:
    """The least processor time of each function with its argument, over interleaved repeats."""
    times = np.empty((REPEATS, len(runs)))
    for repeat, index in np.ndindex(times.shape):
        began = time.process_time()
        runs[index][0](runs[index][1])
        times[repeat, index] = time.process_time() - began
    return list(times.min(axis=0))


def growth_table(folder: Path) -> None:
    print("| Model | Build from an empty cache (s) | Its processor time (s) | Peak memory (MB) | Co-Simulation (ms) |")
    print("|---|---|---|---|---|")
    reactor = build_cold(Path(models_modelica.__file__).with_name("Reactor.mo"), folder / "reactor.fmu")
    print("| Reactor | {:.1f} | {:.1f} | {:.0f} | |".format(*reactor))
    sizes, builds, runs = (500, 5000), [], []
    for equations in sizes:
        source, target = folder / str(equations) / "Wall.mo", folder / f"wall{equations}.fmu"
        source.parent.mkdir()
        source.write_text(WALL.format(cells=equations // 5))
        builds.append(build_cold(source, target))
        runs.append((simulator(target, 20, ["first"], "CoSimulation", {}), None))
    small, large = np.column_stack([builds, 1e3 * np.array(fastest(*runs))])
    for equations, figures in zip(sizes, (small, large), strict=True):
        print("| Wall, {:,} equations | {:.1f} | {:.1f} | {:.0f} | {:.1f} |".format(equations, *figures))
    print("| Ten times the equations cost | {:.1f}× | {:.1f}× | {:.1f}× | {:.1f}× |".format(*large / small))


def compare(label: str, model: Any, stop: float, steps: Mapping[str, float], path: Path) -> None:
    """CVODE runs at 1e-6, and ours at the loosest tolerance that is as accurate. CVODE at 1e-12 is the judge."""
    export_fmu(model, path)
    outputs = model.states[:: max(1, len(model.states) // 4)]
    cvode, ours = (simulator(path, stop, outputs, kind, steps) for kind in ("ModelExchange", "CoSimulation"))
    reference = cvode(1e-12)

    def error(values: Any) -> float:
        return float(np.max(np.abs(values - reference).max(axis=1) / np.abs(reference).max(axis=1)))

    their_error = error(cvode(1e-6))
    tolerance = next(each for each in np.logspace(-3, -12, 19) if error(ours(each)) <= their_error)
    theirs, own = fastest((cvode, 1e-6), (ours, tolerance))
    figures = f"{1e3 * theirs:.1f} | {their_error:.0e} | {1e3 * own:.1f} | {error(ours(tolerance)):.0e}"
    print(f"| {label} | {figures} | {theirs / own:.1f}× | {error(ours(None)):.0e} |", flush=True)


def speed_table(folder: Path) -> None:
    print("| Model | CVODE (ms) | Its error | Co-Simulation (ms) | Its error | Faster by | Error by default |")
    print("|---|---|---|---|---|---|---|")
    cases = {
        "Reactor, a step of the coolant": (bundled("Reactor"), 150, {"Tc": 1.2}),
        "Van der Pol": (loads(VAN_DER_POL), 50, {}),
        "Robertson (stiff)": (loads(ROBERTSON), 4000, {}),
        "Bouncing ball (events)": (loads(BALL), 15, {}),
        "HRSG (stiff), a step of the gas flow": (bundled("HRSG"), 1000, {"w_gas": 1.05}),
        "Wall (stiff), 500 equations": (loads(WALL.format(cells=100)), 20, {}),
    }
    # As FMPy sets it up, CVODE gives up after 500 steps between two output points.
    with patch("fmpy.sundials.CVodeSolver", partial(CVodeSolver, maxNumSteps=1_000_000)):
        for index, (label, (model, stop, steps)) in enumerate(cases.items()):
            compare(label, model, stop, steps, folder / f"case{index}.fmu")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        growth_table(Path(scratch))
        print()
        speed_table(Path(scratch))
