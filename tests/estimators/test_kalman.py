"""The steady-state Kalman filter."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

import fmuloop as fl
from cosim import modelica
from cosim.errors import InputError
from cosim.linear import LinearModel
from estimators.kalman import Kalman


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1, 1e3]))
def test_the_gain_solves_the_riccati_equation(seed, noise):
    rng = np.random.default_rng(seed)
    A, C, q = 0.6 * rng.normal(size=(5, 5)), rng.normal(size=(2, 5)), rng.uniform(0.1, 2, 5)
    model = LinearModel(A, np.ones(5), C, sample_time=1)
    kalman = Kalman(
        model, measurements={"y1": noise, "y2": noise}, process_noise=dict(zip(model.states, q, strict=True))
    )
    P = solve_discrete_are(A.T, C.T, np.diag(q**2), noise**2 * np.eye(2))
    expected = P @ C.T @ np.linalg.inv(C @ P @ C.T + noise**2 * np.eye(2))
    assert kalman.observer(1).gain == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_the_helicopters_gain_is_the_published_one():
    scenario = fl.load_scenario("helicopter", {"controller.target": "python"})
    observer = scenario.estimator.observer(0.03)
    rows = [observer.states.index(name) for name in ("elevation", "elevation_rate")]
    assert observer.gain[rows, 0] == pytest.approx([0.9554, 0.668], abs=5e-4)


def test_an_unstable_state_with_no_noise_still_gets_a_gain_that_stabilises_the_filter():
    model = LinearModel([[2, 0], [0, 0.5]], [1, 1], [1, 1], sample_time=1)
    observer = Kalman(model, measurements={"y1": 1}, process_noise={"x2": 1}).observer(1)
    poles = np.linalg.eigvals(observer.A @ (np.eye(2) - observer.gain @ observer.C))
    assert np.abs(poles).max() == pytest.approx(0.5, abs=1e-6)  # the mirror image of 2


def test_errors_match_the_standard_deviations_that_it_reports():
    rng, x, errors = np.random.default_rng(1), 0.0, []
    kalman = Kalman(LinearModel(0.9, 1, sample_time=1), measurements={"x1": 0.5}, process_noise={"x1": 0.2})
    for k in range(3000):
        estimate = kalman.correct(k, {"x1": x + rng.normal(0, 0.5)}, {"u1": 1})
        errors.append([(estimate.values["x1"] - x) / estimate.std["x1"], estimate.innovations["x1"]])
        kalman.predict(k + 1, {"u1": 1})
        x = 0.9 * x + 1 + rng.normal(0, 0.2)
    assert np.std(errors, axis=0) == pytest.approx([1, 1], abs=0.06)


def test_a_missing_reading_is_bridged_by_the_model_with_ramps_and_dead_time():
    model = LinearModel(0, [1, 1], inputs=["now", "late"], dead_time={"late": 1.5})
    kalman = Kalman(model, measurements={"x1": 0.1})
    kalman.correct(0, {"x1": 0}, {"now": 0, "late": 0})
    for k in range(3):
        kalman.predict(k + 1, {"now": k, "late": 2}, {"now": 1})
        estimate = kalman.correct(k + 1, {"x1": math.nan}, {"now": k + 1, "late": 2})
    assert estimate.values["x1"] == pytest.approx(3**2 / 2 + 2 * 1.5)
    assert not estimate.innovations


@pytest.mark.parametrize(
    ("unknown", "name", "value"), [("load", "load", 3), ("u", "bias(u)", -2), ("x", "bias(x)", -2)]
)
def test_a_parameter_or_an_offset_is_estimated(unknown, name, value):
    model = modelica.loads("""
        model Lag parameter Real load = 1; input Real u(start = 1); Real x(start = 0, fixed = true);
        equation der(x) = u - load - x; end Lag;""")
    kalman = Kalman(model, measurements={"x": 0.01}, disturbances={unknown: 0.1})
    for k in range(60):
        estimate = kalman.correct(k, {"x": -2}, {"u": 1})
        kalman.predict(k + 1, {"u": 1})
    assert estimate.values[name] == pytest.approx(value)


def test_an_undetectable_model_names_the_state_to_measure():
    kalman = Kalman(modelica.bundled("Helicopter"), measurements={"elevation": 0.1, "pitch": 0.1})
    with pytest.raises(InputError, match=r"not detectable from elevation, pitch: an error in travel .*measure travel"):
        kalman.observer(0.03)


def test_an_offset_that_an_integrator_hides_is_undetectable():
    kalman = Kalman(LinearModel(0, 1), measurements={"x1": 0.1}, disturbances={"x1": 0.1})
    with pytest.raises(InputError, match=r"bias\(x1\).*estimate fewer disturbances"):
        kalman.observer(1)


def test_a_hidden_state_that_dies_away_is_no_fault():
    assert Kalman(LinearModel([[0, 0], [0, -1e-6]], [1, 1]), measurements={"x1": 0.1}).observer(1).gain[1] == 0
