"""Closed-loop simulation: how much does a fouled heat exchanger cost the reactor, and what does estimating it save?"""

import fmuloop as fl

model = fl.load(model="Reactor")
plant = model.with_values(parameters={"U": 700})  # the controller still believes 915.6

problem = fl.Problem(
    model,
    sample_time=3,
    horizon=30,
    inputs={"Tc": fl.Input(min=230, max=370, max_move=30, move_weight=1, initial=250)},
    outputs={"T": fl.Output(setpoint=[[0, "20 degC"], [150, "50 degC"]], preview=True)},
)
controller = fl.NMPC(problem)
tuning = {"measurements": {"T": 0.2}, "process_noise": {"c": 0.5, "T": 0.02}}
estimators = {
    "states only": fl.EKF(model, **tuning),
    "with U": fl.EKF(model, **tuning, disturbances={"U": fl.Disturbance(noise=1, start_std=200)}),
}

results = {label: fl.run(plant, controller, estimator=ekf, stop_time=240, seed=1) for label, ekf in estimators.items()}
for label, result in results.items():
    error = result.summary["estimator"]["estimates"]["T"]["rms_error"]
    print(f"{label}: cost {result.summary['cost']:.0f}, error of the estimated T {error:.2f} K")
print(f"U is estimated as {results['with U']['estimate(U)'][-1]:.0f}")
fl.compare(results, "out/fouling.html")
