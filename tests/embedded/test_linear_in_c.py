"""Generated C for linear MPC against the Python controller, whose QP solver is DAQP."""

import math

import numpy as np
import pytest

import fmuloop as fl
from cosim.linear.plant import LinearPlant
from embedded.codegen.choice import Options, library_for
from embedded.deployed import Deployed
from embedded.targets.choice import Connection, open_target
from embedded.targets.target import Program
from tests.embedded.local_board import board
from tests.embedded.small_loop import CART, LIMIT, MOVE, cart_controller, cart_observer, drive
from tests.nmpc.linear.random_problems import STOP_TIME, random_case

pytestmark = pytest.mark.filterwarnings("ignore:No input affects")


def random_loop(seed):
    """A controller with a random mix of features; for an odd seed an observer too; and how to run them."""
    problem, disturbance = random_case(seed)
    model = problem.model
    manual = {"u0": 0.05} if seed % 2 else {}
    enabled = [[0, 1], [2, 0], [3, 1]] if seed % 3 == 0 else True
    controller = fl.LinearMPC(problem, enabled=enabled, manual=manual)
    sensors = dict.fromkeys([*model.outputs, model.states[0]], 0.002)
    noise = dict.fromkeys(model.states, 0.01)
    observer = fl.Kalman(model, measurements=sensors, process_noise=noise) if seed % 2 else None

    def run(controller, estimator=None):
        return fl.run(
            LinearPlant(model), controller, estimator=estimator, inputs={"v": disturbance}, stop_time=STOP_TIME
        )

    return controller, observer, run


def assert_alike(ours, theirs, controller, tolerance):
    for name in controller.inputs:
        assert ours[name] == pytest.approx(theirs[name], abs=tolerance, rel=tolerance)
    assert ours.summary["solver"]["failures"] == theirs.summary["solver"]["failures"]


@pytest.mark.parametrize("seed", range(10))
def test_random_plants_and_features_give_the_inputs_of_python(seed):
    controller, observer, run = random_loop(seed)
    built_in, outside = (None, observer) if seed == 9 else (observer, None)
    assert_alike(run(fl.deploy(controller, estimator=built_in), outside), run(controller, observer), controller, 1e-6)


@pytest.mark.parametrize(
    ("seed", "method", "precision", "simd", "tolerance"),
    [
        (11, "dual-active-set", "double", True, 1e-6),
        (13, "dual-active-set", "single", False, 1e-3),
        (15, "mehrotra", "double", False, 1e-5),
        (16, "wright", "double", True, 1e-5),
        (17, "hildreth", "double", False, 1e-4),
    ],
)
def test_each_method_and_layout_is_right_and_clean_under_the_sanitizers(seed, method, precision, simd, tolerance):
    controller, observer, run = random_loop(seed)
    library = library_for(controller, observer, Options(precision, method), simd=simd)
    with board(program := Program.of(library)) as target:
        ours = run(Deployed(controller, library, open_target(target, program, Connection())))
    assert_alike(ours, run(controller, observer), controller, tolerance)


def test_a_controller_without_limits_has_no_qp_solver():
    wishes = {"inputs": {"force": fl.Input(move_weight=1)}, "outputs": {"position": fl.Output(setpoint=1)}}
    controller = fl.LinearMPC(fl.Problem(CART, sample_time=0.25, horizon=12, **wishes))
    deployed = fl.deploy(controller)
    assert not [name for name in deployed.library.files if "qp" in name or "observer" in name]
    assert_alike(drive(deployed), drive(controller), controller, 1e-9)


def test_estimates_and_plans_are_those_of_python():
    controller = cart_controller()
    deployed = fl.deploy(controller, estimator=cart_observer())
    ours, theirs = drive(deployed), drive(controller, cart_observer())
    assert ours["estimate(speed)"] == pytest.approx(theirs["estimate(speed)"], abs=1e-8)
    deployed.reset()
    controller.reset()
    deployed.step(0, {"position": 0})
    controller.step(0, {"position": 0, "speed": 0})
    for name, (_, values) in controller.plan().curves.items():
        assert deployed.plan().curves[name][1] == pytest.approx(values, abs=1e-8)


def test_set_points_limits_and_the_switch_change_between_samples():
    def inputs_of(controller):
        decisions = [controller.step(0, {"position": 0, "speed": 0})]
        controller.update(setpoint={"position": 2}, max={"force": 0.4, "speed": "0.9"})
        decisions += [controller.step(time, {"position": 0, "speed": 0}) for time in (0.25, 0.5)]
        controller.switch.off({"force": -0.1})
        decisions += [controller.step(time, {"position": 0, "speed": 0}) for time in (0.75, 1)]
        controller.switch.on()
        return [each.inputs[0] for each in (*decisions, controller.step(1.25, {"position": 0, "speed": 0}))]

    expected = [0.3, 0.4, 0.4, 0.1, -0.1, 0.2]
    assert inputs_of(cart_controller()) == pytest.approx(expected)
    assert inputs_of(fl.deploy(cart_controller())) == pytest.approx(expected)


def test_a_governor_that_is_off_hands_the_present_set_point_on():
    loop = fl.LinearModel([[-1]], [[1]], states=["y"], inputs=["r"])
    wishes = {"inputs": {"r": fl.Input(move_weight=1)}, "outputs": {"y": fl.Output(setpoint=2)}}
    deployed = fl.deploy(fl.Governor(fl.Problem(loop, sample_time=1, horizon=5, **wishes), enabled=False))
    assert deployed.step(0, {"y": 0}).inputs == (2,)
    deployed.update(setpoint={"y": 3})
    assert deployed.step(1, {"y": 1}).inputs == (3,)


def test_a_change_of_weight_is_refused_and_changes_nothing():
    deployed = fl.deploy(cart_controller())
    with pytest.raises(fl.InputError, match="weights and its model are constants"):
        deployed.update(weight={"position": 1})
    assert deployed.problem.outputs["position"].weight(0) == 5


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize("reading", [math.nan, math.inf, -math.inf])
def test_a_reading_that_is_not_finite_holds_the_input(reading, observed):
    deployed = fl.deploy(cart_controller(), estimator=cart_observer() if observed else None)
    first = deployed.step(0, {"position": 0, "speed": 0})
    held = deployed.step(0.25, {"position": reading, "speed": 0})
    assert (held.status, held.inputs) == ("bad-measurement", first.inputs)
    assert f"position is {reading}" in held.message
    assert deployed.step(0.5, {"position": 0.03, "speed": 0.1}).status == "solved"


def test_inputs_keep_their_limits_exactly_whatever_happens():
    deployed, rng = fl.deploy(cart_controller(), precision="single", qp_max_iterations=2), np.random.default_rng(0)
    readings = rng.normal(size=(400, 2)) * 10.0 ** rng.choice([-1, -1, 0, 3, 20, 37, 300], size=(400, 1))
    decisions = [deployed.step(k / 4, {"position": x, "speed": v}) for k, (x, v) in enumerate(readings)]
    forces = np.array([0, *(each.inputs[0] for each in decisions)])
    assert LIMIT - 1e-6 < np.abs(forces).max() <= LIMIT
    assert MOVE - 1e-6 < np.abs(np.diff(forces)).max() <= MOVE + 1e-8
    assert max(each.iterations for each in decisions) == 2
    assert {each.status for each in decisions} >= {"iteration-limit", "bad-measurement"}
    assert all(each.message for each in decisions if each.status != "solved")


def test_an_infeasible_step_names_the_limit():
    decision = fl.deploy(cart_controller()).step(0, {"position": 0, "speed": 2})
    assert (decision.status, decision.inputs) == ("infeasible", pytest.approx([-MOVE]))
    assert "no input keeps speed <= 0.6" in decision.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "qemu-m5"}, 'target: unknown target "qemu-m5". Did you mean'),
        ({"target": "serial:"}, "name the port"),
        ({"precision": "float"}, "unknown precision"),
        ({"qp_method": "write"}, 'qp_method: .* Did you mean "wright"'),
        ({"qp_tolerance": -1}, "qp_tolerance: expected a number that is not negative"),
        ({"timeout": 0}, "timeout: expected a positive number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.deploy(cart_controller(), **options)


def test_what_cannot_become_c_is_refused():
    controller = cart_controller()
    assert fl.deploy(controller, "python") is controller
    with pytest.raises(fl.InputError, match="only a Kalman filter"):
        fl.deploy(controller, estimator=fl.UKF(CART, measurements={"position": 0.1}))
    with pytest.raises(fl.InputError, match="Deployed is none of them"):
        fl.deploy(fl.deploy(controller))
