"""Measure generated controllers on the emulated boards, and how long it takes to get them there.

    python benchmarks/embedded_boards.py

Instruction counts and bytes are repeatable. The times start from an empty cache and include starting Python.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import fmuloop as fl

# The scenario, the variables whose distance from the host's run is shown, the target and the precision.
RUNS = (
    ("helicopter", ("elevation", "pitch", "travel"), "qemu-m4", "single"),
    ("helicopter", ("elevation", "pitch", "travel"), "qemu-m7", "double"),
    ("reactor", ("T",), "qemu-m4", "single"),
)
FIRST_STEP = """import fmuloop as fl
overrides = {"controller.target": "qemu-m4", "controller.precision": "single"}
controller = fl.load_scenario("helicopter", overrides).controller
controller.step(0, dict.fromkeys(controller.reads, 0.0))
"""


def board_row(scenario: str, names: tuple[str, ...], target: str, precision: str) -> str:
    on_host = fl.load_scenario(scenario, {"controller.target": "host"})
    host = on_host.run()
    board = fl.load_scenario(scenario, {"controller.target": target, "controller.precision": precision}).run()
    figures = board.summary["target"]
    cells = [
        scenario,
        f"`{target}`, {precision}",
        "{median:,} / {max:,}".format(**figures["instructions"]),
        *(
            f"{size:,}"
            for size in (figures["flash_bytes"], figures["ram_bytes"], figures["flash_bytes"] + figures["ram_bytes"])
        ),
        f"{max(np.abs(board[name] - host[name]).max() for name in names):.1e} {on_host.plant.variables[names[0]].unit}",
        f"{board.summary['cost'] / host.summary['cost'] - 1:+.1e}",
        str(board.summary["solver"]["failures"]),
    ]
    return f"| {' | '.join(cells)} |"


def seconds_from_cold(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        environment = os.environ | {"FMULOOP_CACHE": f"{folder}/cache"}
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - begun


def main() -> None:
    columns = ["Scenario", "Target", "Instructions, median / worst", "Flash", "RAM", "Both", "From the host's run"]
    columns += ["Cost against the host's", "Failures"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for run in RUNS:
        print(board_row(*run), flush=True)
    print("\n| Helicopter, from the .mo file and an empty cache | Seconds, best of 3 |\n|---|---|")
    tasks = {
        "To verified C (`fmuloop codegen`)": ("-m", "fmuloop", "codegen", "helicopter", "--out", "c"),
        "To the first step on `qemu-m4`": ("-c", FIRST_STEP),
    }
    for title, arguments in tasks.items():
        print(f"| {title} | {min(seconds_from_cold(*arguments) for _ in range(3)):.1f} |", flush=True)


if __name__ == "__main__":
    main()
