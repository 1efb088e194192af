"""Seeded random plants with random mixes of the features of linear MPC."""

import numpy as np

from cosim.linear import LinearModel
from nmpc.problem import Input, Output, Problem

SAMPLE_TIME = 0.5
STOP_TIME = 6.0


def random_case(seed):
    """A problem on a `LinearModel`, and the signal of its measured disturbance `v`."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.4):
        return bool(rng.random() < chance)

    def steps(low, high):
        times = [0, *np.sort(rng.choice(np.arange(1, 14), 2, replace=False)) * SAMPLE_TIME]
        return [[float(t), float(rng.uniform(low, high))] for t in times]

    n, m, p, horizon = (int(rng.integers(*span)) for span in ((1, 5), (1, 3), (1, 4), (4, 11)))
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() - rng.choice([-0.8, -0.2, 0.0, 0.6])) * np.eye(n)
    names = [f"u{j}" for j in range(m)]
    delays = {name: SAMPLE_TIME * int(rng.integers(1, 3)) for name in [*names, "v"] if maybe(0.25)}
    model = LinearModel(
        A,
        rng.normal(size=(n, m + 1)),
        rng.normal(size=(p, n)),
        rng.normal(size=(p, m + 1)) * (rng.random((p, m + 1)) < 0.3),
        inputs=[*names, "v"],
        dead_time=delays,
    )

    inputs = {}
    for name in names:
        wishes = {"move_weight": rng.uniform(0.05, 2), "initial": rng.uniform(-0.1, 0.1), "preview": maybe()}
        if maybe(0.7):
            wishes |= {"min": -rng.uniform(0.3, 2), "max": steps(0.6, 0.7) if maybe() else rng.uniform(0.3, 2)}
        if maybe():
            wishes["max_move"] = [rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.6)]
        if maybe():
            wishes |= {"setpoint": steps(-0.5, 0.5), "weight": rng.uniform(0.1, 1)}
        if maybe(0.25):
            wishes["blocks"] = [2, 1, horizon - 3]
        inputs[name] = Input(**wishes, ramp=name not in delays and maybe(0.25))

    outputs = {}
    for name in (*model.outputs, model.states[0]):
        wishes = {"preview": maybe()}
        if not outputs or maybe():
            wishes |= {"setpoint": steps(-1, 1), "weight": rng.uniform(0.5, 5), "terminal_weight": 3.0 * maybe(0.2)}
        if maybe(0.6):
            wishes |= {"min": -rng.uniform(0.1, 1), "max": steps(0.1, 1) if maybe() else rng.uniform(0.1, 1)}
            if maybe(0.8):
                wishes |= {"soft": 10 ** rng.uniform(-0.5, 3), "soft_norm": str(rng.choice(["l1", "l2", "peak"]))}
        if maybe(0.15):
            wishes["max_move"] = [rng.uniform(0.3, 1), rng.uniform(0.3, 1)]
        if maybe(0.1):
            wishes["terminal_max"] = rng.uniform(0.2, 1)
        outputs[name] = Output(**wishes)

    disturbance = steps(-0.15, 0.15)
    problem = Problem(
        model,
        sample_time=SAMPLE_TIME,
        horizon=horizon,
        inputs=inputs,
        outputs=outputs,
        **([{}, {"moves": 3}, {"blocks": [1, 2, horizon - 3]}][rng.integers(3)]),
        minimize=model.outputs[-1] if maybe(0.15) else None,
        forecasts={"v": disturbance} if maybe() else None,
    )
    return problem, disturbance
