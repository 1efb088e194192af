"""The once-through boiler: `tests` runs its six tests under NMPC and PI, and `endurance` times 2,000 samples."""

import argparse
import resource
import sys

import numpy as np

import fmuloop as fl
from fmuloop.scenario.source import read_source

TESTS = {
    "hrsg-gas-flow": "1",
    "hrsg-gas-flow-long": "2",
    "hrsg": "3",
    "hrsg-fouling": "4",
    "hrsg-fouling-load": "5",
    "hrsg-pressure-ignored": "6, without the state",
    "hrsg-pressure": "6, with it",
}
SETPOINT = 813.15  # K
SAMPLE_TIME = 15  # s
FULL_AND_PART_LOAD = {"w_gas": (650, 390), "T_gas": (850.15, 833.15), "p_header": (130e5, 85e5)}


def under_pi(name: str) -> fl.Result:
    """The plant, the run and the start of the scenario `name`, with the controller of `hrsg-pi`."""
    test = read_source(name).document
    start = test["controller"]["inputs"]["w_feed"]["initial"]
    changes = {f"plant.{key}": value for key, value in test["plant"].items()}
    changes |= {"run.stop_time": test["run"]["stop_time"], "controller.inputs.w_feed.initial": start}
    return fl.load_scenario("hrsg-pi", changes).run()


def violation(result: fl.Result) -> float:
    return max(result.summary["signals"][name]["max_violation"] for name in ("superheat", "subcooling"))


def print_row(label: str, name: str, nmpc: fl.Result) -> None:
    pi = under_pi(name)
    iae = [result.summary["signals"]["T_steam"]["iae"] for result in (nmpc, pi)]
    print(
        f"| {label} | `{name}` | {nmpc.summary['solver']['failures']} | {nmpc['T_steam'][-20:].mean() - SETPOINT:+.2f} "
        f"| {iae[0]:.0f} | {iae[1]:.0f} | {violation(nmpc):.2f} | {violation(pi):.2f} |",
        flush=True,
    )


def tests() -> None:
    print("| Test | Scenario | Failed solves | Offset, K | IAE, K s | PI's | Limits broken by, K | PI's |")
    print("|---|---|---|---|---|---|---|---|")
    for name, label in TESTS.items():
        print_row(label, name, fl.load_scenario(name).run())
    blind = {f"plant.inputs.{name}.preview": False for name in FULL_AND_PART_LOAD}
    print_row("3, with no preview", "hrsg", fl.load_scenario("hrsg", blind).run())


def endurance(samples: int) -> None:
    """The load goes down and up again every 2 hours."""
    corners = [cycle + t for cycle in range(0, samples * SAMPLE_TIME, 7200) for t in (120, 1320, 3720, 4920)]
    changes: dict[str, object] = {"run.stop_time": samples * SAMPLE_TIME}
    for name, (full, part) in FULL_AND_PART_LOAD.items():
        changes[f"plant.inputs.{name}.points"] = [[t, (full, part, part, full)[i % 4]] for i, t in enumerate(corners)]
    fractions, megabytes = [], []

    def note_memory(fraction: float) -> None:
        fractions.append(fraction)
        megabytes.append(
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        )

    summary = fl.load_scenario("hrsg", changes).run(progress=note_memory).summary
    seconds = {
        figure: sum(summary[part]["step_seconds"][figure] for part in ("solver", "estimator"))
        for figure in ("median", "p99")
    }
    shares = " | ".join(f"{1e3 * step:.0f} ms, {step / SAMPLE_TIME:.2%}" for step in seconds.values())
    early, late = np.interp([0.1, 1], fractions, megabytes)
    print(
        "| Samples | Failed solves | EKF and NMPC, median | 99th percentile | Memory after a tenth, MB | At the end |"
    )
    print("|---|---|---|---|---|---|")
    print(f"| {summary['samples']} | {summary['solver']['failures']} | {shares} | {early:.1f} | {late:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tests", "endurance"], nargs="?", default="tests")
    parser.add_argument("--samples", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.what == "tests":
        tests()
    else:
        endurance(arguments.samples)
