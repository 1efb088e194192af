"""The extended Kalman filter in C against the one in Python, which integrates with IDAS and updates by QR."""

import math

import pytest

import fmuloop as fl
from cosim.protocols import Status
from tests.embedded.nonlinear_loop import BASIN, basin_problem, sanitized

PLANT = BASIN.with_values(parameters={"valve": 0.7})
TUNINGS = {
    "disturbances and a slow sensor": {
        "measurements": {"level": 0.01, "power": fl.Measurement(relative_noise=0.01, period=1), "sensed": 0.005},
        "disturbances": {"valve": 0.02, "draw": 0.005, "sensed": 0.001},
        "start": {"level": 1.3},
    },
    "a bound on the estimate and a gate": {
        "measurements": {"level": 0.02, "outflow": 0.02},
        "disturbances": {"valve": fl.Disturbance(0.05, start_std=0.2, max=0.68)},
        "gate": 2,
    },
}


def controller_and_filter(tuning):
    return fl.NMPC(basin_problem(inflow={"ramp": True})), fl.EKF(BASIN, **TUNINGS[tuning])


@pytest.mark.parametrize("tuning", TUNINGS)
def test_estimates_and_inputs_are_those_of_python(tuning):
    controller, ekf = controller_and_filter(tuning)
    with sanitized(controller, ekf) as deployed:
        ours = fl.run(PLANT, deployed, stop_time=8, seed=1)
    theirs = fl.run(PLANT, controller, estimator=ekf, stop_time=8, seed=1)
    assert ours.summary["solver"]["failures"] == 0
    for column in ("inflow", *(f"{kind}({name})" for kind in ("estimate", "std") for name in ekf.tuning.names)):
        assert ours[column][:-1] == pytest.approx(theirs[column][:-1], abs=1e-4), column


def test_the_prediction_follows_the_plant_through_a_delayed_move():
    ekf = fl.EKF(BASIN, measurements={"level": fl.Measurement(noise=0.01, outages=[[0, 10]])})
    with sanitized(fl.NMPC(basin_problem(), delay=0.2), ekf) as deployed:
        result = fl.run(BASIN, deployed, stop_time=4)
    assert result["estimate(level)"][:-1] == pytest.approx(result["level"][:-1], abs=1e-5)


def test_a_lost_reading_holds_the_input_and_the_filter_goes_on():
    controller, ekf = controller_and_filter("disturbances and a slow sensor")
    good = {"level": 1.0, "sensed": 0.4, "power": math.nan, "draw": 0.2}
    with sanitized(controller, ekf) as deployed:
        assert deployed.step(0.0, good).status == Status.SOLVED
        lost = deployed.step(0.5, good | {"level": math.nan})
        assert (lost.status, lost.rates) == (Status.BAD_MEASUREMENT, [0])
        assert list(deployed.estimate().innovations) == ["sensed"]
        assert deployed.step(1.0, good).status == Status.SOLVED


def test_the_reactor_runs_on_a_cortex_m4_in_single_precision_within_a_percent_of_the_host(arm_tools):
    on_board = {"controller.target": "qemu-m4", "controller.precision": "single"}
    board, host = (
        fl.load_scenario("reactor", keys).run().summary for keys in (on_board, {"controller.target": "host"})
    )
    assert board["solver"]["failures"] == 0
    assert board["cost"] == pytest.approx(host["cost"], rel=0.01)
