"""Simulate the examples of five parts of the Modelica Standard Library, and compare with an independent result.

    MODELICAPATH=FOLDER python benchmarks/standard_library.py [--references FOLDER] [NAME...]

MODELICAPATH holds Modelica/, ModelicaServices/ and Complex.mo. The references are a clone of the Modelica Association's
MAP-LIB_ReferenceResults, on the branch of the same version. An example that has none is compared with rumoca's own
simulator. A signal agrees if it stays in a tube around the reference that is TUBE of the run wide and TUBE of the
signal's range high, so that a jump may come a moment early or late.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fmuloop as fl
from cosim.arrays import Vector
from cosim.errors import InputError
from cosim.modelica import ModelicaModel, bundled
from cosim.modelica.source.library import Entry, libraries, select_in_libraries
from cosim.modelica.source.listing import Listing
from cosim.plants import open_plant

PARTS = ("Blocks", "Electrical.Analog", "Mechanics.Rotational", "Mechanics.Translational", "Thermal.HeatTransfer")
TUBE = 2e-3
SAMPLES = 500
TOLERANCE = 1e-8
PEER_SECONDS = 10

Signals = dict[str, Vector]


class Outcome(NamedTuple):
    name: str
    verdict: str
    detail: str
    seconds: float = 0.0  # to compile


def examples() -> Iterator[str]:
    def runnable(entry: Entry, name: str) -> Iterator[str]:
        if "experiment(" in entry.definition.annotation and not entry.definition.partial:
            yield name
        for member in entry.members.values():
            yield from runnable(member, f"{name}.{member.name}")

    for part in PARTS:
        entry = libraries()["Modelica"]
        for name in (*part.split("."), "Examples"):
            if name not in entry.members:
                raise SystemExit("Set MODELICAPATH to the folder that holds the Modelica Standard Library.")
            entry = entry.members[name]
        yield from runnable(entry, f"Modelica.{part}.Examples")


def published(name: str, folder: Path | None) -> Signals | None:
    path = folder.joinpath(*name.split("."), f"{name.rpartition('.')[2]}.csv") if folder else None
    if not path or not path.is_file():
        return None
    header, *rows = path.read_text().splitlines()
    names = [column.replace(" ", "") for column in header.strip('"').split('","')]
    return dict(zip(["time", *names[1:]], np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))


def _simulate_in_rumoca(name: str, span: tuple[float, float], pipe: Connection) -> None:
    import rumoca

    try:
        text = Listing(select_in_libraries(name).classes).text
        del os.environ["MODELICAPATH"]  # or rumoca would read the library a second time
        model = rumoca.Session().loads(text, model=name)
        config = rumoca.SimConfig(rtol=TOLERANCE, atol=TOLERANCE)
        result = model.simulate(span, dt=(span[1] - span[0]) / (10 * SAMPLES), config=config)
        pipe.send({"time": np.array(result.time)} | {signal: np.array(result[signal]) for signal in result.names})
    except rumoca.RumocaError:
        pipe.send(None)


def from_rumoca(model: ModelicaModel) -> Signals | None:
    """The states, or failing those all variables. It runs in a process of its own, because it can hang."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    span = (model.experiment.start_time, model.experiment.stop_time)
    child = multiprocessing.Process(target=_simulate_in_rumoca, args=(model.name, span, sender))
    child.start()
    signals = receiver.recv() if receiver.poll(PEER_SECONDS) else None
    child.kill()
    child.join()
    return signals and {name: signals[name] for name in ("time", *(model.states or model.variables)) if name in signals}


def excess(times: Vector, values: Vector, reference_times: Vector, reference: Vector) -> Vector:
    """How far `values` lie from what the reference takes within the tube's width, as a share of its range."""
    width = TUBE * (reference_times[-1] - reference_times[0])
    distances = []
    for moment, value in zip(times, values, strict=True):
        inside = reference[slice(*np.searchsorted(reference_times, [moment - width, moment + width]))]
        near = np.concatenate([inside, np.interp([moment - width, moment + width], reference_times, reference)])
        distances.append(max(0, near.min() - value, value - near.max()) if np.isfinite(value) else np.inf)
    # A signal that stays constant is judged by its size, and one that stays 0 against rounding errors.
    return np.array(distances) / max(np.ptp(reference), 1e-3 * np.abs(reference).max(), 1e-6)


def judge(name: str, references: Path | None) -> Outcome:
    warnings.simplefilter("ignore")
    began = time.process_time()
    try:
        model = bundled(name)
    except InputError as error:
        return Outcome(name, "refused", str(error))
    seconds = time.process_time() - began
    reference, source = published(name, references), "the published result"
    if reference is None:
        reference, source = from_rumoca(model), "rumoca"
    signals = [signal for signal in reference or () if signal != "time"]
    start = model.experiment.start_time
    stop = float(reference["time"][-1]) if reference else model.experiment.stop_time or 1.0
    with warnings.catch_warnings(record=True) as messages:
        warnings.simplefilter("always")
        plant = open_plant(model, tolerance=TOLERANCE)
        result = fl.run(plant, stop_time=stop, sample_time=(stop - start) / SAMPLES, record=signals)
    if result.summary["status"] != "ok":
        return Outcome(name, "stops with an error", str(messages[-1].message).replace(name, "it"), seconds)
    if not reference or not signals:
        return Outcome(name, "runs, but has no reference", "", seconds)
    errors = np.array([excess(result["time"], result[s], reference["time"], reference[s]) for s in signals])
    detail = f"{len(signals)} signals; the worst, {signals[errors.max(axis=1).argmax()]}, is off by {errors.max():.1e}"
    if errors.max() <= TUBE:
        return Outcome(name, f"agrees with {source}", detail, seconds)
    parting = result["time"][(errors.max(axis=0) > TUBE).argmax()]
    return Outcome(name, f"differs from {source}", f"from t = {parting:g} of {stop:g}. {detail}", seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="run only the examples whose name holds one of these")
    parser.add_argument("--references", type=Path)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    names = [name for name in examples() if any(part in name for part in arguments.names or [""])]
    with ProcessPoolExecutor(arguments.workers) as pool:
        outcomes = list(pool.map(judge, names, [arguments.references] * len(names)))
    print("| Example | Verdict | Detail |\n|---|---|---|")
    for name, verdict, detail, _ in outcomes:
        if arguments.names or not verdict.startswith("agrees"):
            print(f"| {name.removeprefix('Modelica.')} | {verdict} | {' '.join(detail.split())[:240]} |")
    print("\n| Verdict | Examples |\n|---|---|")
    for verdict, count in sorted(Counter(outcome.verdict for outcome in outcomes).items()):
        print(f"| {verdict} | {count} |")
    seconds = [outcome.seconds for outcome in outcomes if outcome.verdict != "refused"] or [0.0]
    print(f"| all | {len(outcomes)} |\n\nTo compile one: median {np.median(seconds):.1f} s, most {max(seconds):.1f} s.")


if __name__ == "__main__":
    main()
