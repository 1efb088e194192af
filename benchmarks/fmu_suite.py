"""Run every FMU in a folder, and compare its results with its reference results and with FMPy's.

    python benchmarks/fmu_suite.py FOLDER

An FMU is native code: name only a folder whose FMUs you trust. Each runs its default experiment on each interface, in
a child process. A reference result is NAME_out.csv or NAME_ref.csv, next to NAME.fmu or under `extra` inside it, and is
held against the FMU's Co-Simulation if it has that. NAME_in.csv next to the FMU gives inputs.
"""

import argparse
import multiprocessing
import sys
import warnings
from pathlib import Path

import numpy as np

import fmuloop as fl
from cosim.arrays import Vector
from cosim.fmu.description import InterfaceName
from cosim.fmu.model import FmuModel
from cosim.signals import read_inputs
from cosim.tables import read_table

Curves = tuple[Vector, dict[str, Vector]]

MAX_ROWS = 2000
TIME_LIMIT = 30  # seconds
TOLERANCE = 1e-8  # of both integrators for Model Exchange
REFERENCE_LIMIT = 1e-6  # the largest deviation from a reference result that passes


def experiment(model: FmuModel) -> tuple[float, float, float]:
    """Start, stop and step. A run of very many steps is cut short."""
    given = model.experiment
    start = given.start_time
    stop = given.stop_time if given.stop_time and given.stop_time > start else start + 1
    internal = next((x.internal_step for x in model.fmu.interfaces.values() if x.internal_step), None)
    step = given.interval or min((stop - start) / 500, 100 * (internal or np.inf))
    return start, min(stop, start + MAX_ROWS * step), step


def recorded(model: FmuModel) -> list[str]:
    return list(dict.fromkeys(model.outputs + model.states))


def ours(path: Path, model: FmuModel, interface: InterfaceName) -> Curves:
    start, stop, step = experiment(model)
    inputs = path.with_name(f"{path.stem}_in.csv")
    signals = read_inputs(inputs, model.variables)[0] if inputs.is_file() else {}
    tolerance = TOLERANCE if interface == "model-exchange" else model.experiment.tolerance
    plant = fl.open_plant(model, interface=interface, tolerance=tolerance, isolate=True, time_limit=TIME_LIMIT)
    result = fl.run(plant, start_time=start, stop_time=stop, sample_time=step, inputs=signals, record=recorded(model))
    if result.summary["status"] != "ok":
        raise fl.RunError(result.summary["reason"])
    return result["time"], {name: result[name] for name in recorded(model)}


def peer(path: Path, interface: InterfaceName) -> Curves:
    import fmpy

    model = FmuModel(path)
    start, stop, step = experiment(model)
    is_exchange = interface == "model-exchange"
    arrays = {scalar: (name, i) for name, scalars in model.fmu.arrays.items() for i, scalar in enumerate(scalars)}
    places = {name: arrays.get(name, (name, 0)) for name in recorded(model)}
    rows = fmpy.simulate_fmu(
        str(model.setup(model.fmu.interfaces[interface]).fmu.folder),  # compiled, if it has only sources
        validate=False,
        fmi_type="ModelExchange" if is_exchange else "CoSimulation",
        start_time=start,
        stop_time=stop,
        output_interval=step,
        relative_tolerance=TOLERANCE if is_exchange else None,
        output=[name for name, _ in places.values()],
        logger=lambda *_: None,
    )
    curves = {x: rows[name].reshape(len(rows), -1)[:, i].astype(float) for x, (name, i) in places.items()}
    return np.array(rows["time"]), curves


def deviation(result: Curves, expected: Curves) -> float:
    """The largest difference at the times that both have, over each signal's size or 1, whichever is larger."""
    (times, curves), (other_times, others) = result, expected
    margin = 1e-9 * (times[-1] - times[0])
    rows = np.searchsorted(other_times, times + margin) - 1  # at an event, the last row
    shared = np.abs(other_times[rows] - times) <= margin
    gaps = [
        np.abs(curves[x] - y[rows])[shared].max() / max(np.abs(y).max(), 1) for x, y in others.items() if x in curves
    ]
    return float(np.max(gaps)) if gaps else np.nan


def reference(path: Path, model: FmuModel) -> Curves | None:
    files = [path.with_name(f"{path.stem}_{kind}.csv") for kind in ("out", "ref")]
    for file in [*files, *model.fmu.folder.glob("extra/*/*_out.csv")]:
        if file.is_file():
            table = read_table(file)
            if columns := table.match(model.variables).columns:
                return table.time, columns
    return None


def check(path: Path, model: FmuModel, interface: InterfaceName) -> tuple[str, str, bool]:
    """The cells for the reference and for FMPy, and whether the FMU passed."""
    result = ours(path, model, interface)
    expected = reference(path, model) if interface == next(iter(model.fmu.interfaces)) else None
    gap = deviation(result, expected) if expected else 0.0
    against_peer = "has inputs"  # FMPy records its outputs before it applies them
    if not path.with_name(f"{path.stem}_in.csv").is_file():
        with multiprocessing.Pool(1) as pool:
            try:
                against_peer = f"{deviation(result, pool.apply_async(peer, (path, interface)).get(TIME_LIMIT)):.0e}"
            except Exception:
                against_peer = "FMPy fails"
    return f"{gap:.0e}" if expected else "none", against_peer.replace("nan", "no outputs"), gap <= REFERENCE_LIMIT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if not (paths := sorted(folder.rglob("*.fmu"))):
        parser.error(f"there is no .fmu file under {folder}")
    warnings.simplefilter("ignore", fl.FmuloopWarning)
    print("| FMU | Tool | FMI | Interface | Against its reference | Against FMPy |\n|---|---|---|---|---|---|")
    failures = 0
    for path in paths:
        cells = [str(path.relative_to(folder).with_suffix(""))]
        try:
            model = FmuModel(path)
            model.interface(None, preferred="co-simulation")
        except fl.InputError as error:
            print(f"| {cells[0]} | | | | refused: {error.cause} | |")
            continue
        for interface in model.fmu.interfaces:
            try:
                *outcome, passed = check(path, model, interface)
            except fl.FmuloopError as error:
                verdict, passed = ("refused", True) if isinstance(error, fl.InputError) else ("failed", False)
                outcome = [f"{verdict}: {' '.join(str(getattr(error, 'cause', error)).split())[:150]}", ""]
            failures += not passed
            print(
                "|", " | ".join([*cells, model.fmu.tool, str(model.fmu.version), interface, *outcome]), "|", flush=True
            )
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
