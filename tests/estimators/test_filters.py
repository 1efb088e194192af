"""EKF, UKF and MHE against a textbook Kalman filter, statistics, and cases with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, lsq_linear, minimize
from scipy.stats import chi2

import fmuloop as fl
from cosim.modelica import loads
from estimators.gaussian import likeliest_within
from tests.small_plants import LAG, TANKS

KINDS = [fl.EKF, fl.UKF, fl.MHE]


def feed(estimator, readings, step, inputs=None):
    """The estimates after each of `readings`."""
    estimator.reset()
    estimates = []
    for k, measured in enumerate(readings):
        held = inputs[k] if inputs else {}
        estimates.append(estimator.correct(k * step, measured, held))
        estimator.predict((k + 1) * step, held)
    return estimates


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_on_a_linear_model_each_is_the_kalman_filter(kind, seed):
    random = np.random.default_rng(seed)
    A, B, C, D = random.normal(size=(3, 3)) - np.eye(3), *(random.normal(size=s) for s in ((3, 1), (2, 3), (2, 1)))
    q, r, std = np.array([0.1, 0.0, 0.3]), np.array([0.2, 0.05]), np.array([1.0, 2.0, 0.5])
    model = fl.LinearModel(A, B, C, D)
    by_state = [dict(zip(model.states, values, strict=True)) for values in (std, q)]
    estimator = kind(model, measurements={"y1": r[0], "y2": r[1]}, start_std=by_state[0], process_noise=by_state[1])
    u, y = random.normal(size=25), random.normal(size=(25, 2))
    y[random.random(y.shape) < 0.25] = np.nan
    estimates = feed(estimator, [{"y1": a, "y2": b} for a, b in y], 0.2, [{"u1": value} for value in u])

    F = expm(0.2 * np.block([[A, B], [np.zeros((1, 4))]]))
    x, P = np.zeros(3), np.diag(std**2)
    for k, estimate in enumerate(estimates):
        seen = np.isfinite(y[k])
        K = P @ C[seen].T @ np.linalg.inv(C[seen] @ P @ C[seen].T + np.diag(r[seen] ** 2))
        x, P = x + K @ (y[k] - C @ x - D[:, 0] * u[k])[seen], P - K @ C[seen] @ P
        assert list(estimate.values.values()) == pytest.approx(x, abs=1e-6)
        assert list(estimate.std.values()) == pytest.approx(np.sqrt(np.diag(P)), abs=1e-6)
        x, P = F[:3, :3] @ x + F[:3, 3] * u[k], F[:3, :3] @ P @ F[:3, :3].T + np.diag(q**2)
    assert estimator.summary()["missing"] == dict(zip(("y1", "y2"), np.isnan(y).sum(axis=0), strict=True))


@pytest.fixture(scope="module")
def reactor_runs():
    """100 runs of the reactor's published equations by SciPy, with process and sensor noise, short of ignition."""
    random, runs = np.random.default_rng(7), 100

    def slopes(t, state):
        c, T = state.reshape(2, runs)
        rate = 1.2e9 * np.exp(-8750 / T) * c
        heat = 5e4 * rate / 239e3 + 2 * 915.6 * (305 - T) / (0.219 * 239e3)
        return np.concatenate([(1000 - c) / 6e4 - rate, (350 - T) / 6e4 + heat])

    states = [np.array([[900.0], [330.0]]) + [[30], [2]] * random.normal(size=(2, runs))]
    for _ in range(13):
        end = solve_ivp(slopes, (0, 3), states[-1].ravel(), rtol=1e-10, atol=1e-10).y[:, -1].reshape(2, runs)
        states.append(end + [[1.0], [0.05]] * random.normal(size=(2, runs)))
    truth = np.array(states)
    return truth, truth[:, 1] + 0.5 * random.normal(size=(len(truth), runs))


@pytest.mark.parametrize("kind", KINDS)
def test_normalised_errors_on_the_reactor_lie_inside_the_chi_square_bounds(kind, reactor_runs):
    truth, readings = reactor_runs
    tuning = {"start": {"c": 900, "T": 330}, "start_std": {"c": 30, "T": 2}, "process_noise": {"c": 1, "T": 0.05}}
    estimator = kind(fl.load(model="Reactor"), measurements={"T": 0.5}, **tuning)
    errors, innovations = [], []
    for run in range(100):
        estimates = feed(estimator, [{"T": y} for y in readings[:, run]], 3, [{"Tc": 305}] * len(readings))
        errors.append(
            [(estimates[-1].values[x] - truth[-1, i, run]) / estimates[-1].std[x] for i, x in enumerate("cT")]
        )
        innovations += [estimate.innovations["T"] for estimate in estimates]
    for sample in (*np.transpose(errors), np.array(innovations)):
        assert chi2.ppf(0.005, len(sample)) < sample @ sample < chi2.ppf(0.995, len(sample))


GAS = """model Gas "The batch reaction 2A -> B of Haseltine and Rawlings (2005), with only the total pressure measured"
  Real a(start = 3, fixed = true, min = 0);
  Real b(start = 1, fixed = true, min = 0);
  Real total = a + b;
equation
  der(a) = -2 * 0.16 * a ^ 2;
  der(b) = 0.16 * a ^ 2;
end Gas;"""


@pytest.mark.filterwarnings("ignore:.*cannot tell")  # true of the first guess, where nothing reacts
def test_mhe_keeps_a_bound_that_the_ekf_breaks():
    model = loads(GAS)
    tuning = {"start": {"a": 0.1, "b": 4.5}, "start_std": {"a": 6, "b": 6}, "process_noise": {"a": 1e-3, "b": 1e-3}}

    def run(kind, **options):
        estimator = kind(model, measurements={"total": 0.1}, **tuning, **options)
        return fl.run(model, estimator=estimator, stop_time=10, sample_time=0.1, seed=1)

    plain, bounded = run(fl.EKF, infeasible="keep"), run(fl.MHE)
    assert plain["estimate(a)"].min() < -0.5
    assert bounded["estimate(a)"].min() >= 0
    assert bounded["estimate(a)"][-1] == pytest.approx(3 / (1 + 0.96 * 10), abs=0.05)
    for remedy in ("project", "predict"):
        assert run(fl.EKF, infeasible=remedy)["estimate(a)"].min() >= 0


def test_mhe_finds_the_optimum_of_its_nonlinear_problem():
    t = 0.5 * np.arange(6)

    def total(a, b):
        return a / (1 + 0.32 * a * t) / 2 + a / 2 + b

    y = total(3, 1) + 0.1 * np.random.default_rng(0).normal(size=len(t))
    tuning = {"start": {"a": 2, "b": 2}, "start_std": {"a": 1, "b": 1}, "process_noise": {"a": 0, "b": 0}}
    usual, exact = (
        feed(fl.MHE(loads(GAS), measurements={"total": 0.1}, **tuning, **options), [{"total": v} for v in y], 0.5)[-1]
        for options in ({}, {"relinearize": 1e-4})
    )
    a, _ = minimize(lambda v: np.sum((v - 2) ** 2) + np.sum(((total(*v) - y) / 0.1) ** 2), [2, 2], tol=1e-10).x
    assert exact.values["a"] == pytest.approx(a / (1 + 0.32 * a * t[-1]), rel=1e-4)
    assert usual.values["a"] == pytest.approx(exact.values["a"], abs=0.05 * exact.std["a"])


@given(st.integers(0, 10**6))
def test_projection_is_the_bounded_least_squares_solution(seed):
    random = np.random.default_rng(seed)
    S, mean = random.normal(size=(4, 4)) + 3 * np.eye(4), 3 * random.normal(size=4)
    lower, upper = np.array([-1, -1, -np.inf, 0]), np.array([1, np.inf, 1, 0.5])
    expected = lsq_linear(np.linalg.inv(S), np.linalg.solve(S, mean), (lower, upper), method="bvls", tol=1e-14).x
    assert mean + S @ likeliest_within(mean, S, lower, upper) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_is_found_from_a_variable_inside_an_algebraic_loop(kind):
    model = loads(TANKS)
    estimator = kind(model, measurements={"p": 1e-3}, start={"tank.level": 1.6}, start_std={"tank.level": 0.5})
    result = fl.run(model, estimator=estimator, stop_time=40, sample_time=1, inputs={"inflow": 0.4})
    head = brentq(lambda p: p + 0.1 * p**3 - 0.4, 0, 1)
    assert result["estimate(tank.level)"][-1] == pytest.approx(head + 0.4 + 0.4**3, abs=5e-3)
    assert np.abs(result["estimate(tank.level)"] - result["tank.level"])[10:].max() < 0.02


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("disturbed", "estimated", "truth"),
    [("gain", "gain", 1.3), ("u", "bias(u)", 0.3 / 1.3), ("x", "bias(x)", 0.3 / 1.3)],
)
def test_a_disturbance_removes_the_offset_of_a_wrong_gain(kind, disturbed, estimated, truth):
    model = loads(LAG)
    inputs, outputs = {"u": fl.Input(move_weight=0.1, initial=0)}, {"x": fl.Output(setpoint=1)}
    controller = fl.NMPC(fl.Problem(model, sample_time=0.5, horizon=8, inputs=inputs, outputs=outputs))
    estimator = kind(model, measurements={"x": 0.01}, disturbances={disturbed: 0.02})
    plant = model.with_values(parameters={"gain": 1.3})
    result = fl.run(plant, controller, estimator=estimator, stop_time=25, measurements={"x": 0})
    assert result["x"][-1] == pytest.approx(1, abs=1e-3)
    assert result[f"estimate({estimated})"][-1] == pytest.approx(truth, abs=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_an_outlier_is_gated_and_counted(kind):
    estimator = kind(loads(LAG), measurements={"x": 0.1}, gate=4, process_noise={"x": 0.1})
    estimates = feed(estimator, [{"x": 50.0 if k == 5 else 0.0} for k in range(8)], 1)
    assert max(abs(estimate.values["x"]) for estimate in estimates) == 0
    assert estimator.summary()["outliers"] == {"x": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_divergence_is_reported_once(kind):
    model = loads(LAG)
    estimator = kind(model, measurements={"x": 0.01}, process_noise={"x": 1e-6}, start_std={"x": 1e-6})
    plant = model.with_values(parameters={"gain": 2})
    summary = fl.run(plant, estimator=estimator, stop_time=20, sample_time=1, inputs={"u": 1}).summary
    assert summary["estimator"]["failures"] == 11
    assert [message[:36] for message in summary["messages"]] == ["t = 10 s: The estimator has diverged"]


def test_a_perfect_sensor_and_no_process_noise_leave_the_covariance_sound():
    model = fl.LinearModel([[0, 1], [-1, 0]], [0, 1], [1, 0])
    estimator = fl.EKF(model, measurements={"y1": 0}, process_noise={"x1": 0}, start_std={"x1": 1e6, "x2": 1e6})
    last = feed(estimator, [{"y1": np.cos(0.1 * k)} for k in range(200)], 0.1)[-1]
    assert list(last.values.values()) == pytest.approx([np.cos(19.9), -np.sin(19.9)], abs=1e-5)
    assert all(0 < std < 1e-6 for std in last.std.values())


@pytest.mark.parametrize(
    ("disturbances", "message"),
    [({"u": 0.1, "d": 0.1}, r"cannot tell bias\([ud]\) and bias\([ud]\) apart"), ({"tau": 0.1}, "say nothing of tau")],
)
def test_what_cannot_be_told_apart_is_named(disturbances, message):
    with pytest.warns(fl.FmuloopWarning, match=message):
        feed(fl.EKF(loads(LAG), measurements={"x": 0.1}, disturbances=disturbances), [{"x": 0.0}], 1)


def test_a_slow_state_that_no_sensor_sees_is_named_and_a_fast_one_is_not():
    model = fl.LinearModel(np.diag([-1.0, -0.01, -1e4]), np.ones(3), [1, 0, 0])
    with pytest.warns(fl.FmuloopWarning) as caught:
        feed(fl.EKF(model, measurements={"y1": 0.1}), [{"y1": 0.0}], 1)
    assert [str(w.message) for w in caught] == [
        "At the start, the measurements say nothing of x2. Measure another variable."
    ]


def test_offline_estimates_from_a_saved_run_equal_those_made_in_the_loop(tmp_path):
    model = loads(LAG)
    estimator = fl.UKF(model, measurements={"x": fl.Measurement(0.05, period=1)}, disturbances={"d": 0.05})
    live = fl.run(
        model, estimator=estimator, stop_time=8, sample_time=0.5, inputs={"u": [[0, 0], [2, 1]]}, out=tmp_path
    )
    replayed = fl.estimate(estimator, tmp_path / "results.csv", hold=True)
    assert replayed["estimate(bias(d))"] == pytest.approx(live["estimate(bias(d))"], abs=1e-12)
    assert replayed.summary["estimator"]["missing"] == {"x": 8}
