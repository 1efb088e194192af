"""The PID controller, its tuning, and the Modelica blocks."""

import math

import control
import numpy as np
import pytest

import fmuloop as fl
from cosim import modelica
from cosim.errors import InputError
from cosim.linear import LinearModel, from_control, linearize
from cosim.protocols import Status
from nmpc.pid import PID, Loop
from nmpc.problem import Input, Output, Problem


def one_loop(G, setpoint=1, sample_time=0.1, dead_time=0, **u):
    model = from_control(control.tf(G, inputs="u", outputs="y"), dead_time=dead_time)
    return Problem(
        model, sample_time=sample_time, horizon=1, inputs={"u": Input(**u)}, outputs={"y": Output(setpoint=setpoint)}
    )


def run(controller, stop_time, **options):
    return fl.run(controller.problem.model, controller, stop_time=stop_time, **options)


s = control.tf("s")


def test_a_fast_sampled_loop_has_the_response_of_the_continuous_one():
    G, loop = 1 / (s + 1) ** 3, Loop(gain=2, integral_time=3, derivative_time=0.8, filter=5, setpoint_weight=0.5)
    result = run(PID(one_loop(G, sample_time=0.01), loops={"u": loop}), 10)
    on_y = 2 * (1 + 1 / (3 * s) + 0.8 * s / (1 + 0.8 / 5 * s))
    expected = control.step_response(2 * (0.5 + 1 / (3 * s)) * control.feedback(G, on_y), result["time"]).outputs
    assert result["y"] == pytest.approx(expected, abs=5e-3)


def test_the_input_leaves_its_limit_as_soon_as_the_set_point_is_within_reach():
    problem = one_loop(1 / (s + 1), [[0, 5], [50, 0.5]], min=0, max=1, max_move=0.2)
    u = run(PID(problem, loops={"u": Loop(gain=1, integral_time=1)}), 70)["u"]
    assert (u.max(), u[499], u[500], u[-1]) == pytest.approx((1, 1, 0.8, 0.5), abs=1e-5)
    assert np.abs(np.diff(u)).max() <= 0.2 + 1e-12


def test_switching_on_is_bumpless():
    controller = PID(
        one_loop(2 / (s + 1)), loops={"u": Loop(gain=3, integral_time=2)}, enabled=[[0, 0], [30, 1]], manual={"u": 0.2}
    )
    u = run(controller, 31)["u"]
    assert u[300] - u[299] == pytest.approx(
        3 * 0.1 / 2 * 0.6
    )  # one sample of integral action, and no proportional kick


def test_feedforward_cancels_a_measured_disturbance():
    model = LinearModel(-1, [2, 1], inputs=["u", "load"])
    problem = Problem(model, sample_time=0.1, horizon=1, inputs={"u": Input()}, outputs={"x1": Output(setpoint=0)})
    controller = PID(problem, loops={"u": Loop(gain=1, integral_time=1, feedforward={"load": -0.5})})
    assert run(controller, 3, inputs={"load": [[0, 0], [1, 4]]})["x1"] == pytest.approx(0, abs=1e-9)


def test_a_bad_reading_holds_the_input():
    controller = PID(one_loop(1 / (s + 1)), loops={"u": Loop(gain=1, integral_time=1, derivative_time=1)})
    first = controller.step(0, {"y": 0})
    assert controller.step(0.1, {"y": math.nan})[:2] == (first.inputs, Status.BAD_MEASUREMENT)
    assert controller.step(0.2, {"y": 0}).inputs == [pytest.approx(1.1)]


@pytest.mark.parametrize(
    ("G", "dead_time"),
    [
        (-3 / (5 * s + 1), 2),
        (1 / s, 0.5),
        (1 / (s - 0.2), 0),
        (1 / s**2, 0),
        ((1 - s) / (s + 1) ** 2, 0),
        (2 + 0 * s, 0),
    ],
)
def test_a_loop_with_no_gains_is_tuned_on_the_model(G, dead_time):
    y = run(PID(one_loop(G, dead_time=dead_time)), 80)["y"]
    assert y[-1] == pytest.approx(1, abs=1e-3)
    assert y.max() < 1.8


def test_loops_are_paired_by_their_relative_gains():
    model = LinearModel(-np.eye(2), [[0.2, 1], [-30, 4]])
    outputs = {"x1": Output(setpoint=1), "x2": Output(setpoint=2)}
    controller = PID(
        Problem(model, sample_time=0.1, horizon=1, inputs=dict.fromkeys(model.inputs, Input()), outputs=outputs)
    )
    assert controller.outputs == {"u1": "x2", "u2": "x1"}
    result = run(controller, 20)
    assert [result[name][-1] for name in outputs] == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("G", "loops", "message"),
    [
        (1 / s, {"v": Loop()}, 'loops.v: the controller does not set "v"'),
        (1 / s, {"u": Loop(output="Y")}, 'loops.u.output: no output "Y" has a set-point. Did you mean "y"'),
        (1 / s, {"u": Loop(integral_time=3)}, "has times but no gain"),
        (1 / s, {"u": Loop(gain=1, integral_time=0)}, "loops.u.integral_time: must be positive"),
        (1 / s**4, {}, "found no PID that controls y with u"),
    ],
)
def test_bad_loops_are_refused(G, loops, message):
    with pytest.raises(InputError, match=message):
        PID(one_loop(G), loops=loops)


def test_the_modelica_block_has_the_transfer_function_of_a_pid():
    model = modelica.loads("""
        model M
          input Real r; input Real y; output Real u = pid.y;
          Control.PID pid(k = 2, Ti = 3, Td = 0.8, N = 5, b = 0.5, yMin = -9, yMax = 9, width = 0.1);
        equation
          pid.setpoint = r; pid.measurement = y;
        end M;""")
    expected = [2 * (0.5 + 1 / 3j), -2 * (1 + 1 / 3j + 0.8j / (1 + 0.16j))]
    assert linearize(model).to_control()(1j)[0] == pytest.approx(expected)


def test_a_selector_lets_a_second_loop_override_the_first_without_wind_up():
    model = modelica.loads("""
        model M
          input Real limit(start = 5); Real x(start = 0, fixed = true); output Real u = least.y;
          Control.TrackingPID main(yMax = 10), guard(yMax = 10, y_start = 5);
          Control.Min least(n = 2, width = 0.01);
        equation
          main.setpoint = 2; main.measurement = x; guard.setpoint = limit; guard.measurement = 2 * x;
          connect(main.y, least.u[1]); connect(guard.y, least.u[2]);
          connect(least.y, main.applied); connect(least.y, guard.applied);
          der(x) = least.y - x;
        end M;""")
    x = fl.run(model, inputs={"limit": [[0, 5], [30, 2], [90, 5]]}, stop_time=120, sample_time=1)["x"]
    assert x[[30, 90, 120]] == pytest.approx([2, 1, 2], abs=1e-4)
    assert x.max() < 2 + 1e-4
