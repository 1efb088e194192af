"""The reference governor, on the boiler-turbine unit."""

import functools

import numpy as np
import pytest
from scipy import signal

import fmuloop as fl
from cosim import modelica
from cosim.errors import InputError

A = np.array([[-2.509e-3, 0, 0], [6.94e-2, -0.1, 0], [-6.69e-3, 0, 0]])
B = np.array([[0.9, -0.349, -0.15], [0, 14.155, 0], [0, -1.398, 1.659]])
C = np.array([[1, 0, 0], [0, 1, 0], [6.34e-3, 0, 4.71e-3]])
D = np.array([[0, 0, 0], [0, 0, 0], [0.253, 0.512, -0.014]])
OUTPUTS = ("p", "P", "Xw")
SPEEDS = {"fuel": (-0.007, 0.007), "steam": (-2, 0.02), "water": (-0.05, 0.05)}


@functools.cache
def run(variant, linear=False):
    return fl.load_scenario(f"boiler-turbine{variant}", {"plant.parameters.linear": linear}).run()


def iae(result):
    return np.array([result.summary["signals"][name]["iae"] for name in OUTPUTS])


def broken_valves(result):
    broken = []
    for name, (down, up) in SPEEDS.items():
        speeds = np.diff(result[name]) / np.diff(result["time"])
        if result[name].min() < 0 or result[name].max() > 1 or speeds.min() < down - 1e-9 or speeds.max() > up + 1e-9:
            broken.append(name)
    return broken


def test_the_equations_give_the_published_matrices():
    linear = fl.linearize(modelica.bundled("BoilerTurbine.Valves"), outputs=OUTPUTS)
    assert linear.states == ("p", "P", "rho")
    assert np.hstack([linear.A, linear.B]) == pytest.approx(np.hstack([A, B]), rel=1e-3)
    assert np.hstack([linear.C, linear.D]) == pytest.approx(np.hstack([C, D]), rel=3e-3)


def test_the_algebraic_loop_of_the_pi_controller_gives_the_published_poles():
    model = modelica.bundled("BoilerTurbine.Loops").with_values(parameters={"linear": True})
    expected = [-10.314, -0.0747 - 0.3452j, -0.0747 + 0.3452j, -0.00469 - 0.01095j, -0.00469 + 0.01095j, -2.97e-4]
    assert np.sort(np.linalg.eigvals(fl.linearize(model).A)) == pytest.approx(expected, rel=2e-3)


def test_switched_off_it_leaves_the_loops_to_follow_the_set_points():
    Kp = np.array([[11.1185, 0.0468, 0.0842], [0.0292, 0.0040, 0.0842], [0.1344, 0.0875, 1.1631]])
    u = np.linalg.solve(np.eye(3) + Kp @ D, np.hstack([-Kp @ C, np.eye(3), Kp]))  # of (x, integrals, set-points)
    y = np.pad(C, ((0, 0), (0, 6))) + D @ u
    rates = np.vstack([np.pad(A, ((0, 0), (0, 6))) + B @ u, np.diag([0.0033, 0.0093, 0.0186]) @ (np.eye(3, 9, 6) - y)])
    result = run("-pi", linear=True)
    setpoint = np.append(0, result["setpoint(P)"][:-1] - 66.65)  # each step is spread over its sample
    _, expected, _ = signal.lsim((rates[:, :6], rates[:, [7]], y[[1], :6], y[[1]][:, [7]]), setpoint, result["time"])
    assert result["P"] - 66.65 == pytest.approx(expected, abs=1e-3)
    assert np.trapezoid(np.abs(expected - setpoint), result["time"]) == pytest.approx(178.5, rel=0.03)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("method", ["", "-mpc"])
def test_it_beats_the_pi_loops_within_the_valves_limits_and_more_so_with_preview(method, linear):
    plain, preview, pi = run(method, linear), run(f"{method}-preview", linear), run("-pi", linear)
    assert broken_valves(pi) == list(SPEEDS)
    assert broken_valves(plain) == broken_valves(preview) == []
    assert np.all(np.maximum(iae(plain), iae(preview)) < iae(pi))
    assert iae(preview)[1] < 0.8 * iae(plain)[1]


def test_the_pi_loops_fail_when_their_valves_are_clamped():
    assert np.ptp(run("-clamped")["P"][-100:]) > 30


def test_it_can_be_switched_on_and_off_during_a_run():
    result = fl.load_scenario("boiler-turbine", {"controller.enabled": [[0, False], [30, True], [160, False]]}).run()
    time, governed = result["time"], np.abs(result["P_ref"][1:] - result["setpoint(P)"][:-1])
    assert governed[time[:-1] < 39].max() < 0.01
    assert governed[time[:-1] >= 160].max() == pytest.approx(0, abs=1e-9)
    assert np.abs(np.diff(result["fuel"][time < 160])).max() < 0.0035


def test_loops_are_found_from_the_model_or_named():
    assert fl.load_scenario("boiler-turbine").controller.loops == {f"{name}_ref": name for name in OUTPUTS}
    with pytest.raises(InputError, match=r'loops.p_ref: no output "fuel" has a set-point'):
        fl.load_scenario("boiler-turbine", {"controller.loops.p_ref": "fuel"})
