"""LinearMPC in the loop: offsets, failures, switching and changes at run time."""

import math

import control
import numpy as np
import pytest

import fmuloop as fl
from cosim import modelica
from cosim.errors import FmuloopWarning, InputError
from cosim.linear import LinearModel, from_control
from cosim.protocols import Status
from estimators.kalman import Kalman
from nmpc.linear import LinearMPC
from nmpc.problem import Input, Output, Problem

TANK = """
model Tank
  parameter Real k = 0.5;
  input Real inflow(start = 0.5, min = 0);
  Real level(unit = "m", start = 1, fixed = true);
  Real outflow;
equation
  outflow = k * sqrt(level);
  der(level) = inflow - outflow;
end Tank;
"""


@pytest.fixture(scope="module")
def tank():
    return modelica.loads(TANK)


def tank_problem(model, outputs, **inflow):
    return Problem(
        model, sample_time=0.5, horizon=15, inputs={"inflow": Input(move_weight=1, **inflow)}, outputs=outputs
    )


def lag_problem(u=None, **x1):
    inputs = {"u1": u or Input(move_weight=1)}
    return Problem(LinearModel(-1, 1), sample_time=0.2, horizon=10, inputs=inputs, outputs={"x1": Output(**x1)})


ESTIMATORS = {
    "true states": lambda model: None,
    "kalman": lambda model: Kalman(model, measurements={"outflow": 0}),
    "kalman with an input offset": lambda model: Kalman(
        model, measurements={"outflow": 0}, disturbances={"inflow": 0.01}
    ),
    "ekf with a parameter": lambda model: fl.EKF(
        model, measurements={"outflow": 0, "level": 0}, disturbances={"k": 0.01}
    ),
}


@pytest.mark.parametrize("relinearize", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_nonlinear_output_has_no_offset_under_a_wrong_model(tank, estimator, relinearize):
    controller = LinearMPC(tank_problem(tank, {"outflow": Output(setpoint=0.8)}), relinearize=relinearize)
    plant = tank.with_values(parameters={"k": 0.6})
    result = fl.run(plant, controller, estimator=ESTIMATORS[estimator](tank), stop_time=90)
    assert result["outflow"][-1] == pytest.approx(0.8, abs=1e-5)
    assert result.summary["solver"]["failures"] == 0


def test_relinearising_keeps_an_unmeasured_nonlinear_limit_that_one_linear_model_misses(tank):
    problem = tank_problem(tank, {"level": Output(setpoint=9), "outflow": Output(max=1, soft=1e4)})
    flows = [
        fl.run(
            tank, LinearMPC(problem, relinearize=again), estimator=fl.EKF(tank, measurements={"level": 0}), stop_time=60
        )
        for again in (False, True)
    ]
    assert flows[0]["level"][-1] == pytest.approx(3, abs=1e-3)  # where the tangent 0.5 + (level − 1) / 4 reaches 1
    assert flows[1]["level"][-1] == pytest.approx(4, abs=1e-3)


def test_an_operating_point_is_found_from_any_variable(tank):
    controller = LinearMPC(tank_problem(tank, {"level": Output(setpoint=4)}), operating_point={"outflow": 1})
    assert [controller.law.origin[name] for name in ("level", "inflow")] == pytest.approx([4, 1])


def test_a_start_that_is_not_steady_is_reported_by_name(tank):
    with pytest.warns(FmuloopWarning, match=r"not steady.*inflow = 2, der\(level\) = 1.5 m/s.*operating_point"):
        LinearMPC(tank_problem(tank, {"level": Output(setpoint=1)}, initial=2))


def test_an_operating_point_that_is_not_steady_is_refused_by_name(tank):
    with pytest.raises(InputError, match=r"operating_point: found no steady state.*der\(level\) = -0.5 m/s"):
        LinearMPC(tank_problem(tank, {"level": Output(setpoint=1)}), operating_point={"level": 4, "inflow": 0.5})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("point", [None, {"level": 1.01}])
def test_a_meter_need_be_neither_steady_nor_detectable(point):
    model = modelica.loads(
        TANK.replace("equation", "Real total(start = 0, fixed = true); equation der(total) = outflow;")
    )
    controller = LinearMPC(tank_problem(model, {"level": Output(setpoint=1.01)}), operating_point=point)
    kalman = Kalman(model, measurements={"level": 0}, process_noise={"level": 0.01, "total": 0}, operating_point=point)
    result = fl.run(model, controller, estimator=kalman, stop_time=40)
    assert result["level"][-1] == pytest.approx(1.01)
    assert result["estimate(total)"][-1] == pytest.approx(result["total"][-1], rel=1e-2)


def test_the_wood_berry_transfer_function_is_controlled_from_its_outputs_as_from_its_states():
    G = control.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]])
    model = from_control(G, dead_time=[[1, 3], [7, 3.4]])
    outputs = {"y[0]": Output(setpoint=1, max=1.01), "y[1]": Output(setpoint=0.5, max=0.55)}
    inputs = dict.fromkeys(model.inputs, Input(move_weight=25))
    controller = LinearMPC(Problem(model, sample_time=1, horizon=12, moves=5, inputs=inputs, outputs=outputs))
    observed = fl.run(model, controller, estimator=Kalman(model, measurements=dict.fromkeys(outputs, 0)), stop_time=200)
    assert observed["u[0]"] == pytest.approx(fl.run(model, controller, stop_time=200)["u[0]"], abs=1e-6)
    assert observed["y[0]"].max() <= 1.01 + 1e-6
    assert [observed[u][-1] for u in inputs] == pytest.approx(np.linalg.solve(G.dcgain(), [1, 0.5]), rel=1e-3)


def test_the_plan_is_what_then_happens():
    controller = LinearMPC(lag_problem(Input(move_weight=0.1, max=1.2, ramp=True), setpoint=1), terminal_cost="riccati")
    result = fl.run(controller.problem.model, controller, stop_time=2)
    controller.reset()
    controller.step(0, {"x1": 0})
    for name, (times, values) in controller.plan().curves.items():
        assert times == pytest.approx(result["time"])
        assert values == pytest.approx(result[name], abs=1e-7)


def test_a_hard_limit_that_cannot_be_kept_gives_the_best_input_and_says_why():
    controller = LinearMPC(lag_problem(Input(min=-1, max=1, move_weight=1), setpoint=2, max=2))
    decision = controller.step(0, {"x1": 5})
    assert (decision.status, decision.inputs) == (Status.INFEASIBLE, [pytest.approx(-1)])
    best = 6 * math.exp(-0.2) - 1
    assert f"no input keeps x1 <= 2 (best reachable: {best:.6g} at t = 0.2 s, u1 at its minimum)" in decision.message
    assert "controller.outputs.x1.soft" in decision.message


@pytest.mark.parametrize("norm", ["l1", "l2", "peak"])
@pytest.mark.parametrize("price", [1e6, 1e15, 1e30])
def test_a_soft_limit_gives_way_at_any_price(norm, price):
    problem = lag_problem(Input(min=-1, max=1, move_weight=1), setpoint=9, max=2, soft=price, soft_norm=norm)
    assert LinearMPC(problem).step(0, {"x1": 5})[:2] == ([pytest.approx(-1)], Status.SOLVED)


def test_a_plant_that_is_past_a_hard_limit_by_rounding_is_no_failure():
    controller = LinearMPC(lag_problem(Input(min=1, initial=1, move_weight=1), setpoint=2, max=1))
    assert controller.step(0, {"x1": 1 + 1e-7})[:2] == ([pytest.approx(1)], Status.SOLVED)


def test_an_input_that_starts_outside_its_limits_is_brought_inside():
    controller = LinearMPC(lag_problem(Input(max=1, max_move=0.1, initial=3), setpoint=1))
    decision = controller.step(0, {"x1": 0})
    assert decision.inputs == [1]
    assert "Start u1 within its limits" in decision.message


@pytest.mark.parametrize("relinearize", [False, True])
@pytest.mark.parametrize("reading", [math.nan, math.inf])
def test_a_bad_reading_holds_the_input_and_leaves_no_trace(reading, relinearize):
    controller = LinearMPC(lag_problem(Input(initial=0.5, move_weight=1, max=1), setpoint=0.5), relinearize=relinearize)
    controller.step(0, {"x1": 0.5})
    decision = controller.step(0.2, {"x1": reading})
    assert decision.inputs == [pytest.approx(0.5)]
    assert decision.status == Status.BAD_MEASUREMENT
    assert f"x1 is {reading}" in decision.message
    assert controller.step(0.4, {"x1": 0.5})[:2] == ([pytest.approx(0.5)], Status.SOLVED)


def test_switching_on_is_bumpless_even_under_a_wrong_model():
    problem = lag_problem(Input(move_weight=1, max_move=0.25), setpoint=3)
    controller = LinearMPC(problem, enabled=[[0, False], [20, True]], manual={"u1": 1})
    u = fl.run(LinearModel(-1, 3), controller, stop_time=25)["u1"]
    assert u[:4] == pytest.approx([0.25, 0.5, 0.75, 1])
    assert u[4:] == pytest.approx(1, abs=1e-6)


def test_switching_off_from_python_holds_the_input():
    controller = LinearMPC(lag_problem(setpoint=1))
    first = controller.step(0, {"x1": 0}).inputs
    controller.switch.off()
    assert controller.step(0.2, {"x1": 0}).inputs == first
    controller.switch.on()
    assert controller.step(0.4, {"x1": 0}).inputs > first


@pytest.mark.parametrize("change", [{"setpoint": 2}, {"weight": 9}, {"max": 0.2}, {"weight": [[0, 1], [0.1, 9]]}])
def test_an_update_gives_what_a_new_controller_would(change):
    updated, new = LinearMPC(lag_problem(setpoint=1)), LinearMPC(lag_problem(**{"setpoint": 1} | change))
    before = updated.step(0.2, {"x1": 0}).inputs
    updated.reset()
    updated.update(**{key: {"x1": value} for key, value in change.items()})
    assert updated.step(0.2, {"x1": 0}).inputs == pytest.approx(new.step(0.2, {"x1": 0}).inputs)
    updated.reset()
    assert updated.step(0.2, {"x1": 0}).inputs != pytest.approx(before)


def test_a_law_that_cannot_be_constant_is_refused_for_c():
    with pytest.raises(InputError, match=r"outputs.x1.weight: in generated C it must be constant"):
        _ = LinearMPC(lag_problem(setpoint=1, weight=[[0, 1], [1, 2]])).law
    with pytest.raises(InputError, match=r"relinearize: generated C holds one linear model"):
        _ = LinearMPC(lag_problem(setpoint=1), relinearize=True).law
