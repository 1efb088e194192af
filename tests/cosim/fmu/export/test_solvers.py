"""The integrator and the solvers of loops on hard problems, and what they say when there is no answer."""

import re

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

SLAVED = """
model Slaved "Prothero and Robinson's problem: x is sin(time) at any rate"
  parameter Real rate = 1;
  Real x(start = 0, fixed = true), area(start = 0, fixed = true);
equation
  der(x) = -rate*(x - sin(time)) + cos(time);
  der(area) = x^2;
end Slaved;
"""
VAN_DER_POL = """
model VanDerPol
  parameter Real mu = 1000;
  Real x(start = 2, fixed = true), v(start = 0, fixed = true);
equation
  der(x) = v;
  der(v) = mu*(1 - x^2)*v - x;
end VanDerPol;
"""
LAG = """
model Lag
  parameter Real T = 1;
  input Real u(start = 0);
  Real x(start = 0, fixed = true);
equation
  T*der(x) = u - x;
end Lag;
"""
LINEAR = """
model Linear
  parameter Real A[5, 5] = identity(5);
  input Real b[5](each start = 0);
  Real x[5];
equation
  A*x = b;
end Linear;
"""


def model(*lines):
    return "\n".join(["model M", *lines, "end M;"])


@pytest.mark.parametrize("rate", [0, 10, 1e3, 1e6, 1e12])
@pytest.mark.parametrize("step", [0.01, 5])
def test_accuracy_holds_at_any_stiffness_and_between_integration_steps(instantiate, rate, step):
    fmu = instantiate(SLAVED).start(rate=rate)
    for _ in range(round(10 / step)):
        assert fmu.step(step)["x"] == pytest.approx(np.sin(fmu.time), abs=3e-7)
    assert fmu["area"] == pytest.approx(5 - np.sin(20) / 4, rel=3e-7)


def test_the_error_follows_the_tolerance(unpack):
    for rate in (1, 1e5):
        for tolerance in (1e-4, 1e-7, 1e-10):
            settings = {"start_values": {"rate": rate}, "relative_tolerance": tolerance, "output": ["x"]}
            result = fmpy.simulate_fmu(unpack(SLAVED), stop_time=10, output_interval=0.5, validate=False, **settings)
            assert np.abs(result["x"] - np.sin(result["time"])).max() < tolerance


def test_a_relaxation_oscillator_passes_through_stiff_and_fast_phases(instantiate):
    def rates(_, x):
        return [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]]

    expected = solve_ivp(rates, (0, 3000), [2, 0], "LSODA", rtol=1e-11, atol=1e-13).y[0, -1]
    assert instantiate(VAN_DER_POL).start().step(3000)["x"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("T", [1e-15, 1e-9, 1e-3, 50, 1e5])
@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_steps_of_an_input_are_followed_at_any_scale(instantiate, T, size):
    fmu, x = instantiate(LAG).start(T=T), 0
    for u in size * np.array([1, 1, 1, -2, 0, 0, 3]):
        fmu["u"] = u
        x = u + (x - u) * np.exp(-100 / T)
        assert fmu.step(100)["x"] == pytest.approx(x, abs=1e-5 * size)


def test_a_smooth_pulse_after_a_long_rest_is_not_passed_over(instantiate):
    fmu = instantiate(model("Real x(start = 0, fixed = true);", "equation", "der(x) = exp(-((time - 77)/0.2)^2);"))
    assert fmu.start().step(0.1, 1000)["x"] == pytest.approx(0.2 * np.sqrt(np.pi), rel=1e-6)


def test_a_linear_loop_is_pivoted(instantiate):
    fmu = instantiate(LINEAR).start()

    @given(st.integers(0, 10_000))
    def check(seed):
        random = np.random.default_rng(seed)
        A = random.permutation(random.normal(size=(5, 5)) * (random.random((5, 5)) < 0.4) + 4 * np.eye(5))
        A *= 10.0 ** random.integers(-8, 8, (5, 1))
        x = random.normal(size=5)
        for i in range(5):
            fmu[f"b[{i + 1}]"] = A[i] @ x
            for j in range(5):
                fmu[f"A[{i + 1},{j + 1}]"] = A[i, j]
        assert [fmu[f"x[{i + 1}]"] for i in range(5)] == pytest.approx(x, abs=1e-11)

    check()


@pytest.mark.parametrize(
    ("equation", "start", "root"),
    [
        ("atan(x - 1) + 1e-3*(x - 1)^3 = 0", 6, 1),  # full Newton steps overshoot
        ("x*abs(x) + x^3 = 12", 0, 2),  # no slope at the guess
        ("x + sqrt(x) = 6", 1e-40, 4),  # a nearly infinite slope at the guess
        ("x + log(x) = 1", 0, 1),  # no value at the guess
        ("1e-14*(exp(x/0.025) - 1) + x/1000 = 1e-14*(exp(28) - 1) + 7e-4", 0, 0.7),  # the first step overflows
    ],
)
def test_newton_converges_from_an_awkward_guess(instantiate, equation, start, root):
    fmu = instantiate(model(f"Real x(start = {start});", "equation", equation + ";")).start()
    assert fmu["x"] == pytest.approx(root, rel=1e-10)


@pytest.mark.parametrize(("attributes", "root"), [("min = 0", 3), ("max = 0", -1), ("min = 5, start = 6", 3)])
def test_the_range_of_a_variable_chooses_among_roots_if_it_can(instantiate, attributes, root):
    fmu = instantiate(model(f"Real x({attributes});", "equation", "x^2 = 2*x + 3;"))
    assert fmu.start()["x"] == pytest.approx(root)


@pytest.mark.parametrize("cubic", [0, 1])
def test_a_long_ladder_loses_no_digits_to_tearing(instantiate, cubic):
    text = model(
        "Real v[80], i[80];",
        "equation",
        "v[1] = 1 + time - i[1];",
        "v[2:80] = v[1:79] - i[2:80];",
        f"i[1:79] = i[2:80] + v[1:79] + {cubic}*v[1:79].^3;",
        "i[80] = v[80];",
    )
    fmu = instantiate(text).start().step(0.5, 2)
    v, i = (np.array([fmu[f"{name}[{k}]"] for k in range(1, 81)]) for name in "vi")
    np.testing.assert_allclose(-np.diff(v, prepend=2), i, atol=1e-12)
    np.testing.assert_allclose(-np.diff(i, append=0), v + cubic * v**3, atol=1e-12)


def test_a_loop_with_two_stable_solutions_leaves_one_only_where_it_ends(instantiate):
    text = model(
        "Real v(start = 0, fixed = true), y(start = -15);",
        "equation",
        "y = noEvent(max(-15, min(15, 15000*(y/2 - v))));",
        "der(v) = y - v;",
    )
    # The output switches at v = ±7.499, on the way to ±15.
    first, half = np.log(15 / 7.501), np.log(22.499 / 7.501)
    fmu = instantiate(text).start()
    for _ in range(100):
        switches, since = divmod(fmu.step(0.07).time - first + half, half)
        y = 15 if switches % 2 else -15
        assert (fmu["y"], fmu["v"]) == pytest.approx((y, y * (1 - 22.499 / 15 * np.exp(-since))), abs=5e-4)


# FMPy's CVODE cannot recover from a discarded trial, and makes one far below zero as the last tank runs empty.
@pytest.mark.parametrize(("kind", "stop"), [("CoSimulation", 20), ("ModelExchange", 6)])
def test_tanks_in_series_fill_from_empty_and_drain(unpack, kind, stop):
    text = model(
        "Real h[3](each start = 0, each fixed = true);",
        "output Real q[3] = sqrt(2*9.81*h)/5;",
        "equation",
        "der(h) = {if time < 5 then 1 else 0, q[1], q[2]} - q;",
    )

    def rates(time, h):
        return -np.diff(np.sqrt(2 * 9.81 * np.maximum(h, 0)) / 5, prepend=time < 5)

    settings = {
        "fmi_type": kind,
        "relative_tolerance": None if kind == "CoSimulation" else 1e-9,
        "record_events": False,
    }
    result = fmpy.simulate_fmu(unpack(text), stop_time=stop, output=["h[3]", "q[3]"], output_interval=0.05, **settings)
    expected = solve_ivp(rates, (0, stop), np.zeros(3), t_eval=result["time"], rtol=1e-10, atol=1e-11).y[2]
    assert result["time"][-1] == pytest.approx(stop)
    np.testing.assert_allclose(result["h[3]"], expected, atol=1e-5)
    assert np.isfinite(result["q[3]"]).all()


def test_a_root_that_a_condition_guards_is_left_by_an_event(instantiate):
    text = model("Real h(start = 1, fixed = true);", "equation", "der(h) = if h > 0 then -sqrt(h) else 0;")
    fmu = instantiate(text).start()
    for _ in range(10):
        assert fmu.step(0.3)["h"] == pytest.approx(max(1 - fmu.time / 2, 0) ** 2, abs=1e-7)


def test_friction_written_with_sign_sticks_with_a_warning_and_slips_again(instantiate):
    text = model("Real v(start = 0, fixed = true);", "equation", "der(v) = time - 2*sign(v);")
    fmu = instantiate(text).start()
    for _ in range(10):
        assert fmu.step(0.4)["v"] == pytest.approx(max(fmu.time - 2, 0) ** 2 / 2, abs=1e-3)
    assert len(fmu.log) == 1
    assert "chattering: the derivative of v jumps" in fmu.log[0]


STATE = "Real x(start = 1, fixed = true);"
FAILURES = {
    "initial equations": (
        model(
            "Real x(start = 1), y;",
            "initial equation",
            "der(x) = 0;",
            "equation",
            "y = x^2;",
            "der(x) = 2 + y + sin(x);",
        ),
        r"Initialisation failed\. .*no solution was found for .*x.*worst residuals:\n  \S+:7: off by",
    ),
    "singular loop": (
        model("parameter Real k = 1;", "Real a, b;", "equation", "a + k*b = time;", "k*a + b = 2;"),
        r"linear equations for [ab], [ab] are singular",
    ),
    "root of a negative number": (
        model(STATE, "Real y(start = 0, fixed = true);", "equation", "der(x) = -1;", "der(y) = sqrt(x);"),
        r"t = 1(\.00\d*)? s: \S+:6: der\(y\) is undefined for x = -",
    ),
    "slow approach to an undefined root": (
        model(STATE, "Real y(start = 0, fixed = true);", "equation", "der(x) = -1e-6;", "der(y) = sqrt(x - 0.999999);"),
        r"t = (1|1\.000\d*|0\.999\d*) s: \S+:6: der\(y\) is undefined",
    ),
    "explosion": (
        model(STATE, "equation", "der(x) = x^2;"),
        r"t = (1|1\.0000\d*|0\.9999\d*) s: .* x = .* without bound",
    ),
    "assertion": (
        model(STATE, "equation", "der(x) = 1;", 'assert(x < 2.5, "the tank is full");'),
        r"t = 1\.5 s: \S+:5: assertion failed: the tank is full",
    ),
    "sliding": (model(STATE, "equation", "der(x) = if x > 0 then -1 else 2;"), r"t = 1\S* s: \S+:4: chattering"),
    "sliding on a whole number": (model(STATE, "equation", "der(x) = 2.5 - floor(x);"), r":4: chattering"),
    "ever faster bounces": (
        model(STATE, "Real v(start = 0, fixed = true);", "equation", "der(x) = v;", "der(v) = -8;").replace(
            "end M", "when x < 0 then reinit(v, -0.5*pre(v)); end when;\nend M"
        ),
        r"t = 1\.(5|499)\d* s: \S+:7: chattering",
    ),
    "endless event": (
        model("Boolean b(start = false, fixed = true);", "equation", "b = time > 1 and not pre(b);"),
        r"t = 1 s: Chattering.* b keeps changing",
    ),
    "contradiction": (
        model("Real y;", "equation", "y = if y + time > 2 then -1 else 1;"),
        r"t = 1 s: \S+:4: chattering",
    ),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_names_its_cause_and_place(instantiate, name):
    text, message = FAILURES[name]
    fmu = instantiate(text)
    with pytest.raises(FMICallException):
        fmu.start().step(0.4, 10)
    assert re.search(message, "\n".join(fmu.log), re.DOTALL)


@pytest.mark.parametrize("name", ["assertion", "sliding", "ever faster bounces"])
def test_model_exchange_reports_the_same(unpack, instantiate, name):
    text, message = FAILURES[name]
    fmu = instantiate(text, kind="ModelExchange")
    settings = {"fmu_instance": fmu.fmu, "model_description": fmu.description, "relative_tolerance": 1e-10}
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(unpack(text), stop_time=4, fmi_type="ModelExchange", **settings)
    assert re.search(message, "\n".join(fmu.log))
