"""Time to build a linear MPC and to run one sample in Python, for a chain of masses."""

import time

import numpy as np

import fmuloop as fl

SAMPLE_TIME = 0.5
# masses, horizon, moves: each of the two inputs has that many moves, and four positions are limited
SIZES = [(4, 20, 5), (6, 60, 20), (30, 60, 20), (6, 200, 50)]


def chain(masses: int, horizon: int, moves: int) -> fl.Problem:
    springs = np.eye(masses, k=1) - 2 * np.eye(masses) + np.eye(masses, k=-1)
    A = np.block([[np.zeros_like(springs), np.eye(masses)], [springs, 0.1 * springs]])
    model = fl.LinearModel(A, np.eye(2 * masses)[:, [masses, masses + 3]])
    return fl.Problem(
        model,
        sample_time=SAMPLE_TIME,
        horizon=horizon,
        moves=moves,
        inputs=dict.fromkeys(model.inputs, fl.Input(min=-1, max=1, max_move=0.2, move_weight=0.1)),
        outputs=dict.fromkeys(model.states[:4], fl.Output(setpoint=[[0, 1], [25, -1]], min=-0.9, max=0.9)),
    )


def build_seconds(size: tuple[int, int, int]) -> float:
    begun = time.perf_counter()
    fl.LinearMPC(chain(*size))
    return time.perf_counter() - begun


def main() -> None:
    print("| States | Variables | Two-sided limits | Build, ms | Sample, median ms | Failed solves | Worst violation |")
    print("|---|---|---|---|---|---|---|")
    for size in SIZES:
        build = min(build_seconds(size) for _ in range(5))
        problem = chain(*size)
        summary = fl.run(problem.model, fl.LinearMPC(problem), stop_time=50).summary
        solver = summary["solver"]
        violation = max(summary["signals"][name]["max_violation"] for name in problem.goals)
        print(
            f"| {len(problem.model.states)} | {solver['variables']} | {solver['limits']} | {1e3 * build:.1f} "
            f"| {1e3 * solver['step_seconds']['median']:.2f} | {solver['failures']} | {violation:.0e} |"
        )


if __name__ == "__main__":
    main()
