"""NMPC prototyping: find the best possible manoeuvre, see how near each horizon comes, and time the longest."""

import fmuloop as fl

model = fl.load(model="Reactor")


def problem(horizon: int) -> fl.Problem:
    return fl.Problem(
        model,
        sample_time=3,
        horizon=horizon,
        inputs={"Tc": fl.Input(min=230, max=370, setpoint=280)},
        outputs={"c": fl.Output(setpoint=338.8), "T": fl.Output(setpoint=280.1, max=350, soft=1e6)},
    )


best = fl.OpenLoop(problem(50)).solve().objective
print(f"The optimum over the whole run costs {best:.4g}.")

for horizon in (10, 20, 33):
    cost = fl.run(model, fl.NMPC(problem(horizon)), stop_time=150).summary["cost"]
    print(f"NMPC with {horizon} samples ahead costs {cost / best - 1:.1%} more.")

for target in ("python", "host"):
    solver = fl.run(model, fl.deploy(fl.NMPC(problem(33)), target), stop_time=150).summary["solver"]
    print(f"On target {target}, a step takes {1e6 * solver['step_seconds']['median']:.0f} µs.")
