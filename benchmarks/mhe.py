"""Time a sample of moving-horizon estimation beside do-mpc's, on the reactor with only its temperature measured.

Both have a window of 10 samples, the true noise levels and the same bounds. SciPy makes the logs. Times are CPU times.
"""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from peers import DO_MPC
from scipy.integrate import solve_ivp

import fmuloop as fl

RUNS, SAMPLES, STEP, HORIZON = 8, 100, 3.0, 10
START, START_STD, PROCESS_NOISE, NOISE = (900.0, 330.0), (30.0, 0.5), (1.0, 0.05), 0.5
INPUTS = 335 + 10 * np.sin(np.arange(SAMPLES) / 8)
SCORED = slice(2 * HORIZON, None)  # do-mpc fills its first windows with copies of the first reading


def truth(random: np.random.Generator) -> np.ndarray:
    def slopes(t: float, x: np.ndarray, Tc: float) -> list[float]:
        rate = 1.2e9 * np.exp(-8750 / x[1]) * x[0]
        return [(1000 - x[0]) / 6e4 - rate, (350 - x[1]) / 6e4 + (5e4 * rate + 2 * 915.6 * (Tc - x[1]) / 0.219) / 239e3]

    states = [random.normal(START, START_STD)]
    for Tc in INPUTS:
        end = solve_ivp(slopes, (0, STEP), states[-1], args=(Tc,), rtol=1e-10, atol=1e-10).y[:, -1]
        states.append(random.normal(end, PROCESS_NOISE))
    return np.array(states)


def ours(kind: Any, readings: np.ndarray, **options: Any) -> dict[str, Any]:
    given = {"start": START, "start_std": START_STD, "process_noise": PROCESS_NOISE}
    tuning = {key: dict(zip(("c", "T"), pair, strict=True)) for key, pair in given.items()}
    estimator = kind(fl.load(model="Reactor"), measurements={"T": NOISE}, **tuning, **options)
    estimates, seconds = [], []
    for run in readings:
        estimator.reset()
        estimator.correct(0, {"T": run[0]}, {"Tc": INPUTS[0]})
        for k, Tc in enumerate(INPUTS, 1):
            begun = time.process_time()
            estimator.predict(k * STEP, {"Tc": Tc})
            estimate = estimator.correct(k * STEP, {"T": run[k]}, {"Tc": Tc})
            seconds.append(time.process_time() - begun)
            estimates.append([estimate.values["c"], estimate.values["T"]])
    return {"estimates": estimates, "seconds": seconds}


def main() -> None:
    random = np.random.default_rng(1)
    states = np.array([truth(random) for _ in range(RUNS)])
    readings = random.normal(states[:, :, 1], NOISE)

    def errors(trial: dict[str, Any]) -> np.ndarray:
        misses = np.reshape(trial["estimates"], (RUNS, SAMPLES, 2)) - states[:, 1:]
        return np.sqrt(np.mean(np.square(misses[:, SCORED]), axis=(0, 1)))

    case = {"step": STEP, "horizon": HORIZON, "start": START, "process_noise": PROCESS_NOISE, "noise": NOISE}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case | {"inputs": INPUTS.tolist(), "readings": readings.tolist()}))
        tried = DO_MPC.run(Path(__file__).with_name("mhe_do_mpc.py"), path)
    trials = {
        "do-mpc MHE, best arrival weight": min(tried, key=lambda trial: errors(trial).prod()),
        "fmuloop MHE": ours(fl.MHE, readings, horizon=HORIZON),
        "fmuloop UKF": ours(fl.UKF, readings),
        "fmuloop EKF": ours(fl.EKF, readings),
    }
    peer = min(np.median(trial["seconds"]) for trial in tried)
    print(
        "| Estimator | Median ms | Times as fast as do-mpc | RMS error of c | RMS error of T |\n|---|---|---|---|---|"
    )
    for name, trial in trials.items():
        median, (c, T) = np.median(trial["seconds"]), errors(trial)
        print(f"| {name} | {1e3 * median:.2f} | {peer / median:.1f} | {c:.2f} | {T:.3f} |")


if __name__ == "__main__":
    main()
