"""Time a simulation against fmpy.simulate_fmu, and a closed loop against the bare calls that it has to make.

    python benchmarks/fmu_speed.py

Both sides run the same Co-Simulation FMU, from opening the file to having the results. It is a small one, so that the
importer's own time shows. Each time is the least processor time of several interleaved repeats.
"""

import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave

import fmuloop as fl
from cosim.arrays import Vector
from cosim.modelica import loads
from cosim.protocols import Controller, Decision
from cosim.signals import Signal

SAMPLES, SAMPLE_TIME, REPEATS = 10_000, 2.0**-7, 5  # The sample time is exact in binary, so both sides have one grid.
STOP_TIME = SAMPLES * SAMPLE_TIME
SOURCE = """
model Swing
  input Real force;
  output Real x(start = 1, fixed = true);
  output Real v(start = 0, fixed = true);
equation
  der(x) = v;
  der(v) = force - 0.2 * v - sin(x);
end Swing;
"""


class Damper(Controller):
    """As cheap as a controller can be, which is the hardest case for the loop."""

    sample_time, inputs, reads = SAMPLE_TIME, ("force",), ("x", "v")

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        return Decision([-0.1 * values["v"] + 0.5 * values["x"]])


def simulations(path: Path, stride: int) -> tuple[Callable[[], Vector], Callable[[], Vector]]:
    """The input is a staircase, because FMPy holds a ramp over each step and so would get other results."""
    edges = np.arange(0, SAMPLES + 1, stride) * SAMPLE_TIME
    times, force = np.repeat(edges, 2)[1:-1], np.repeat(np.sin(edges[:-1]), 2)

    def ours() -> Vector:
        inputs = {"force": Signal(times, force, linear=True)}
        return fl.run(path, stop_time=STOP_TIME, sample_time=SAMPLE_TIME, inputs=inputs)["x"]

    def peer() -> Vector:
        rows = fmpy.simulate_fmu(
            path,
            validate=False,
            fmi_type="CoSimulation",
            stop_time=STOP_TIME,
            output_interval=SAMPLE_TIME,
            input=np.rec.fromarrays([times, force], names="time,force"),
            output=["force", "x", "v"],
        )
        return np.array(rows["x"])

    return ours, peer


def loops(path: Path) -> tuple[Callable[[], Vector], Callable[[], Vector]]:
    def bare() -> Vector:
        description, folder = fmpy.read_model_description(path, validate=False), fmpy.extract(path)
        references = {variable.name: variable.valueReference for variable in description.modelVariables}
        states, inputs = [references["x"], references["v"]], [references["force"]]
        identifier = description.coSimulation.modelIdentifier
        fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier=identifier)
        fmu.instantiate()
        fmu.setupExperiment(startTime=0.0)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        controller, positions = Damper(), []
        for k in range(SAMPLES):
            x, v = fmu.getReal(states)
            positions.append(x)
            fmu.setReal(inputs, controller.step(k * SAMPLE_TIME, {"x": x, "v": v}).inputs)
            fmu.doStep(k * SAMPLE_TIME, SAMPLE_TIME)
        positions.append(fmu.getReal(states)[0])
        fmu.terminate()
        fmu.freeInstance()
        shutil.rmtree(folder)
        return np.array(positions)

    return lambda: fl.run(path, Damper(), stop_time=STOP_TIME)["x"], bare


def row(case: str, peer_name: str, ours: Callable[[], Vector], peer: Callable[[], Vector]) -> str:
    gap, seconds = np.abs(ours() - peer()).max(), np.empty((REPEATS, 2))
    for repeat, side in np.ndindex(seconds.shape):
        begun = time.process_time()
        (ours, peer)[side]()
        seconds[repeat, side] = time.process_time() - begun
    own, other = 1e6 * seconds.min(axis=0) / SAMPLES
    return f"| {case} | {peer_name} | {own:.1f} | {other:.1f} | {own / other:.2f} | {gap:.0e} |"


def main() -> None:
    print("| Case | Peer | fmuloop, µs a sample | Peer, µs a sample | Time over the peer's | Largest difference in x |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = fl.export_fmu(loads(SOURCE), Path(folder, "Swing.fmu"))
        for case, stride in (("An input that steps every 100 samples", 100), ("An input that steps every sample", 1)):
            print(row(case, "`fmpy.simulate_fmu`", *simulations(path, stride)), flush=True)
        print(row("A closed loop", "FMPy's get, set and step, and the controller", *loops(path)))


if __name__ == "__main__":
    main()
