"""Time the steam utility optimiser, from reading the plant to the checked optimum. Needs Linux or macOS."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fmuloop import utility

PUBLISHED = {
    "three-header": 1831.9,
    "three-header-case-1": -5889.5,
    "three-header-case-2": 3204.8,
    "three-header-case-3": -1982.6,
    "four-header": 1371.6,
    "four-header-example-1b": 1180.5,
    "four-header-example-2": 1954.4,
    "four-header-example-3": 2171.0,
}


def synthetic_plant(seed: int = 0) -> dict[str, Any]:
    """Four headers with 3 boilers, a turbo-generator and 19 drivers: 23 switches. All its data are made up."""
    random = np.random.default_rng(seed)
    boiler = {"type": "boiler", "water": "feed", "outlet": "HP", "temperature": 410, "min_flow": 15}
    units: dict[str, Any] = {f"boiler{k}": boiler | {"max_flow": 45 + 5 * k} for k in range(3)}
    for k, power in enumerate(
        [*random.uniform(30, 500, 14), *random.uniform(1500, 3000, 2), *random.uniform(8, 20, 3)]
    ):
        ends = (
            {"inlet": "HP", "outlet": str(random.choice(["MP", "LP"]))} if k < 16 else {"inlet": "MP", "outlet": "LP"}
        )
        units[f"driver{k}"] = {"type": "driver", "power": power, "efficiency": random.uniform(0.35, 0.7), **ends}
    for high, low in (("HP", "MP"), ("MP", "LP"), ("LP", "VLP")):
        units[f"{high}_letdown"] = {"type": "desuperheater", "inlet": high, "outlet": low, "water": "feed"}
    for header, duty, tank in (("HP", 3500, "hot"), ("MP", 20000, "hot"), ("LP", 60000, "warm")):
        units[f"{header}_user"] = {"type": "user", "inlet": header, "duty": duty, "outlet": tank, "returned": 0.85}
    units |= {
        "generator": {"type": "turbo-generator", "inlet": "HP", "outlet": "LP", "max_power": 3000},
        "waste_heat": {"type": "waste-heat-boiler", "water": "feed", "outlet": "HP", "temperature": 400, "flow": 22},
        "hot_flash": {"type": "flash-drum", "inlet": "hot", "vapour": "LP", "outlet": "warm"},
        "warm_flash": {"type": "flash-drum", "inlet": "warm", "vapour": "VLP", "outlet": "condensate"},
        "make_up": {"type": "make-up", "outlet": "condensate", "temperature": 60},
        "deaerator": {"type": "deaerator", "inlet": "condensate", "steam": "VLP", "outlet": "deaerated"},
        "pump": {"type": "pump", "inlet": "deaerated", "outlet": "feed"},
    }
    headers = {"HP": 43, "MP": 11.5, "LP": 4, "VLP": 2.65}
    tanks = {"hot": 11.5, "warm": 4, "condensate": 2.65, "deaerated": 2.65, "feed": 47}
    return {
        "prices": {"fuel": 600, "water": 1, "buy": 0.12, "sell": 0.05},
        "site": {"power": 2000},
        "headers": {name: {"pressure": p} for name, p in headers.items()},
        "tanks": {name: {"pressure": p} for name, p in tanks.items()},
        "units": units,
    }


def three_header_day(folder: Path) -> Any:
    """Made-up hourly prices and demands, with start-up costs and least times on the boilers and generators."""
    hour, noise = np.arange(24), np.random.default_rng(0).random((3, 24))
    wave = np.sin((hour - 7) * np.pi / 12)
    buy = 0.15 + 0.12 * wave + 0.3 * np.exp(-((hour - 18) ** 2) / 3) + 0.03 * noise[0]
    rows = np.column_stack([hour, buy, 0.75 * buy, 13 + 6 * wave + noise[1], 22 + 12 * wave + 2 * noise[2]])
    header = "time [h],buy,sell,HP_user.duty [MW],MP_user.duty [MW]"
    np.savetxt(folder / "day.csv", rows, "%.4f", ",", header=header, comments="")
    overrides = {}
    for name, cost in {"BLR1": 400, "BLR2": 300, "BLR3": 150, "TG1": 100, "TG2": 100}.items():
        keys = {"startup_cost": cost, "min_run_time": 4, "min_stop_time": 2}
        overrides |= {f"units.{name}.{key}": value for key, value in keys.items()}
    return utility.schedule(utility.load("three-header", overrides), folder / "day.csv", time_limit=60)


def cpu_seconds() -> float:
    """Those of Bonmin's process included."""
    return sum(os.times()[:4])


def row(problem: str, solve: Callable[[], Any], published: object = "", target: str = "") -> None:
    begun, cpu_begun = time.perf_counter(), cpu_seconds()
    result = solve()
    times = f"{time.perf_counter() - begun:.2f} | {cpu_seconds() - cpu_begun:.2f}"
    gap = "" if result.gap is None else f"{result.gap:.1e}"
    print(f"| {problem} | {result.cost:.1f} | {published} | {gap} | {times} | {target} |", flush=True)


def main() -> None:
    print("| Problem | Cost | Published | Gap | Wall, s | CPU, s | Target |\n|---|---|---|---|---|---|---|")
    row("`three-header`, first solve", lambda: utility.optimise(utility.load("three-header")), 1831.9, "2 s")
    for name, cost in PUBLISHED.items():
        row(f"`{name}`, proved", lambda name=name: utility.optimise(utility.load(name), prove=True), cost)
    row("Synthetic, 23 switches", lambda: utility.optimise(utility.load(synthetic_plant())), target="10 s")
    row("Synthetic, proved", lambda: utility.optimise(utility.load(synthetic_plant()), prove=True, time_limit=30))
    with tempfile.TemporaryDirectory() as folder:
        row("`three-header`, 24 h schedule", lambda: three_header_day(Path(folder)), target="60 s, gap 1e-2")
    peak = sum(resource.getrusage(x).ru_maxrss for x in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"\nPeak memory, with Bonmin's process: {peak:.0f} MB (target 1 GB).")


if __name__ == "__main__":
    main()
