"""Models from matrices and from python-control: sampling, dead time, reduction and files."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.signal import cont2discrete

import fmuloop as fl
from cosim.errors import InputError
from cosim.linear import LinearModel, from_control, linearize
from cosim.linear.sampling import sample


def response(model, s):
    return model.C @ np.linalg.solve(s * np.eye(len(model.A)) - model.A, model.B) + model.D


@given(st.integers(0, 10**6))
def test_sampling_matches_scipy_whatever_the_units_of_the_states(seed):
    rng = np.random.default_rng(seed)
    A, B, units = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), 10.0 ** rng.integers(-7, 8, (4, 1))
    sampled = sample(LinearModel(units * A / units.T, units * B).system, 0.3)
    Ad, Bd, *_ = cont2discrete((A, B, np.eye(4), np.zeros((4, 2))), 0.3)
    assert sampled.A / units * units.T == pytest.approx(Ad, abs=1e-11)
    assert sampled.B / units == pytest.approx(Bd, abs=1e-11)


@pytest.mark.parametrize("delay", [0, 0.3, 1, 1.5, 2.2])
def test_a_lead_lag_with_dead_time_has_its_closed_form_step_response_as_model_and_as_plant(delay):
    model = from_control(control.tf([1, 2], [2, 1], inputs="u", outputs="y"), dead_time=delay)
    times = 0.5 * np.arange(12)
    expected = (times >= delay) * (2 - 1.5 * np.exp(-(times - delay) / 2))
    sampled = sample(model.system, 0.5)
    x, outputs = np.zeros(len(sampled.A)), []
    for _ in times:
        outputs.append((sampled.C @ x + sampled.D[:, 0])[0])
        x = sampled.A @ x + sampled.B[:, 0]
    assert outputs == pytest.approx(expected, abs=1e-12)
    result = fl.run(model, inputs={"u": [[0, 0], [0.5, 1]]}, stop_time=6, sample_time=0.5)
    assert result["y"][1:] == pytest.approx(expected, abs=1e-9)


def test_a_discrete_plant_steps_at_its_own_sample_time():
    model = LinearModel(0.5, 1, sample_time=0.1, dead_time={"u1": 0.2})
    result = fl.run(model, inputs={"u1": [[0, 0], [0.1, 1]]}, stop_time=0.7, sample_time=0.1)
    assert result["x1"] == pytest.approx([0, 0, 0, 0, 1, 1.5, 1.75, 1.875])


@given(st.integers(0, 10**6))
def test_a_transfer_matrix_keeps_its_frequency_response(seed):
    rng = np.random.default_rng(seed)
    poles = [[rng.choice([0, -0.01, -1, -3, 2], rng.integers(0, 4)) for _ in range(2)] for _ in range(2)]
    numerators = [[rng.normal(size=rng.integers(1, len(entry) + 2)) for entry in row] for row in poles]
    G = control.tf(numerators, [[np.atleast_1d(np.poly(entry)) for entry in row] for row in poles])
    assert response(from_control(G), 0.7j) == pytest.approx(G(0.7j), rel=1e-7, abs=1e-9)


def test_an_integrator_that_two_inputs_share_is_one_state():
    assert len(from_control(control.tf([[[1], [2]]], [[[1, 0], [1, 1, 0]]])).states) == 2


def test_names_go_to_python_control_and_back():
    model = LinearModel([[0, 1], [-2, -3]], [0, 1], [1, 1], 0.5, states=["q", "v"], inputs="valve.u", outputs="y")
    system = model.to_control()
    assert system["y", "valve_u"].dcgain() == pytest.approx(1)
    back = from_control(system)
    assert (back.states, back.outputs) == (("q", "v"), ("y",))
    assert pytest.approx(model.D) == linearize(back, back.start_point()).D


@given(st.integers(0, 10**6), st.booleans())
def test_reduction_keeps_integrators_and_unstable_modes_and_is_within_its_bound(seed, discrete):
    rng = np.random.default_rng(seed)
    poles, T = np.array([0, 0.5, *-np.geomspace(0.3, 30, 10)]), rng.normal(size=(12, 12)) + 3 * np.eye(12)
    poles, frequencies = (
        (np.exp(0.1 * poles), np.exp(1j * np.array([0.01, 0.3, 3]))) if discrete else (poles, [0.1j, 3j, 30j])
    )
    A = T @ np.diag(poles) @ np.linalg.inv(T)
    model = LinearModel(A, rng.normal(size=(12, 2)), rng.normal(size=(2, 12)), sample_time=0.1 if discrete else None)
    small = model.reduced(6)
    assert np.sort(np.linalg.eigvals(small.A).real)[-2:] == pytest.approx(poles[:2], abs=1e-8)
    errors = [np.linalg.norm(response(small, s) - response(model, s), 2) for s in frequencies]
    assert small.error_bound / 100 < max(errors) <= small.error_bound


def test_an_order_below_the_number_of_integrators_is_refused():
    with pytest.raises(InputError, match="order: expected a whole number of at least 2"):
        LinearModel([[0, 1], [0, 0]], [0, 1]).reduced(1)


def test_saved_files_load_without_pickle_and_in_matlab_form(tmp_path):
    model = LinearModel([[0, 1], [-2, -3]], [0, 1], states=["q", "speed"])
    model.save(tmp_path / "m.npz")
    model.save(tmp_path / "m.mat")
    for saved in (np.load(tmp_path / "m.npz"), loadmat(tmp_path / "m.mat", simplify_cells=True)):
        assert saved["A"].tolist() == [[0, 1], [-2, -3]]
        assert list(saved["states"]) == ["q", "speed"]
    with pytest.raises(InputError, match=r"saved as \.npz or \.mat"):
        model.save(tmp_path / "m.txt")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearModel([[1, 2]], 1), "A: must be square"),
        (lambda: LinearModel(np.eye(2), [1, 2, 3]), "B: is 3 × 1, but must be 2 × any"),
        (lambda: LinearModel(np.nan, 1), "A: row 1, column 1 is nan"),
        (lambda: LinearModel(1j, 1), "A: expected a matrix of real numbers"),
        (lambda: LinearModel(1, 1, 2, outputs=["x1"]), '"x1" names two different things'),
        (lambda: LinearModel(1, 1, dead_time={"u": 1}), 'no input "u". Did you mean "u1"'),
        (lambda: LinearModel(1, 1, dead_time={"u1": -1}), "must not be negative"),
        (lambda: LinearModel(np.eye(2), [1, 0], dead_time={"u1": {"x2": 1}}), 'u1 does not act directly on "x2"'),
        (lambda: LinearModel(1, 1, dead_time={"u1": 1}).dynamics(), "has dead time"),
        (lambda: from_control(control.tf([1, 0], 1)), "more zeros than poles"),
        (lambda: from_control(control.tf(1, [1, 1], True)), "has no sample time"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
