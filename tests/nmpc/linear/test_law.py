"""The condensed problem: published Hessians, conditioning, the terminal cost and reduction."""

import decimal

import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from cosim.errors import FmuloopWarning, InputError
from cosim.linear import LinearModel, from_control
from nmpc.linear import LinearMPC
from nmpc.problem import Input, Output, Problem


def problem_for(model, outputs, *, sample_time=0.1, u=None, **horizon):
    inputs = dict.fromkeys(model.inputs, u or Input(move_weight=1))
    return Problem(model, sample_time=sample_time, inputs=inputs, outputs=outputs, **horizon)


def first_input(controller, x):
    return controller.step(0.0, dict(zip(controller.reads, x, strict=True))).inputs[0]


def test_antenna_hessian_is_the_published_one():
    model = LinearModel([[1, 0.1], [0, 0.9]], [0, 0.0787], [1, 0], sample_time=0.1)
    H = LinearMPC(problem_for(model, {"y1": Output(setpoint=1, weight=3**2 / 0.1)}, horizon=10, moves=3)).hessian()
    published = [
        [1, 0.5017130181, 0.3786669325],
        [0.5017130181, 0.7558895555, 0.3004893826],
        [0.3786669325, 0.3004893826, 0.5900181133],
    ]
    assert H / H.max() == pytest.approx(np.array(published), rel=1e-9)
    assert H.max() == pytest.approx(2.776232, rel=2e-7)


def test_cessna_hessian_is_the_published_one():
    A = [[-1.2822, 0, 0.98, 0], [0, 0, 1, 0], [-5.4293, 0, -1.8366, 0], [-128.2, 128.2, 0, 0]]
    outputs = {"x2": Output(setpoint=0, weight=2), "x4": Output(setpoint=400, weight=2)}
    problem = problem_for(LinearModel(A, [-0.3, 0, -17, 0]), outputs, sample_time=0.5, horizon=10, moves=3)
    published = [[29131758, 22041268, 16002114], [22041268, 16762968, 12239335], [16002114, 12239335, 8995198]]
    assert LinearMPC(problem).hessian() == pytest.approx(np.array(published), rel=1e-7)


def test_blocked_hessian_of_a_transfer_function_is_the_published_one():
    model = from_control(control.tf(2, [0.7, 0.2, 1], outputs="y"))
    outputs = {"y": Output(setpoint=1, weight=0.25 / 0.1)}
    H = LinearMPC(problem_for(model, outputs, u=Input(move_weight=0.25), horizon=8, blocks=[4, 2, 2])).hessian()
    expected = [1, 0.115770, 0.021996, 0.445078, 0.005766, 0.419200]
    assert (H / H.max())[np.triu_indices(3)] == pytest.approx(expected, abs=1e-6)


def test_blocks_that_end_early_gain_one_more():
    model, outputs = LinearModel(-1, 1), {"x1": Output(setpoint=1)}
    with pytest.warns(FmuloopWarning, match="one more block"):
        short = LinearMPC(problem_for(model, outputs, horizon=80, blocks=[5, 5]))
    assert short.hessian() == pytest.approx(
        LinearMPC(problem_for(model, outputs, horizon=80, blocks=[5, 5, 70])).hessian()
    )


UNSTABLE = np.array([[1.5, 1], [0, 1.2]]), np.array([[1], [0.5]])


def lqr_input(x):
    A, B = UNSTABLE
    P = solve_discrete_are(A, B, np.eye(2), 1)
    return -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A @ x)[0]


def regulator(horizon, **options):
    outputs = {name: Output(setpoint=0, min=-50, max=50) for name in ("x1", "x2")}
    model = LinearModel(*UNSTABLE, sample_time=1)
    problem = problem_for(model, outputs, sample_time=1, u=Input(setpoint=0), horizon=horizon)
    return LinearMPC(problem, **options)


def test_an_unstable_plant_keeps_its_accuracy_over_a_horizon_in_which_it_grows_by_1e35():
    controller = regulator(200)
    assert first_input(controller, [-4, 2]) == pytest.approx(lqr_input([-4, 2]), rel=1e-10)
    assert controller.design.condition < 1000
    assert np.abs(controller.law.free).max() < 100


@pytest.mark.parametrize("moves", [3, 10])
def test_an_unstable_plant_whose_input_is_then_held_for_long_gets_the_input_of_exact_arithmetic(moves):
    """The reference solves the normal equations with 150 digits."""
    horizon, (A, B) = 150, (np.vectorize(decimal.Decimal)(matrix) for matrix in UNSTABLE)
    x, u = np.zeros((2, moves + 1), dtype=object), np.zeros(moves + 1, dtype=object)  # over (moves, 1)
    x[:, -1], H = [-4, 2], np.eye(moves + 1, dtype=object)
    with decimal.localcontext(prec=150):
        for k in range(horizon):
            u[min(k, moves - 1)] = 1
            x = A @ x + np.outer(B, u)
            H = H + x.T @ x
        for k in reversed(range(1, moves)):
            H = H - np.outer(H[:, k], H[k]) / H[k, k]
    outputs = dict.fromkeys(("x1", "x2"), Output(setpoint=0))
    problem = problem_for(LinearModel(*UNSTABLE, sample_time=1), outputs, sample_time=1, horizon=horizon, moves=moves)
    assert first_input(LinearMPC(problem), [-4, 2]) == pytest.approx(float(-H[0, -1] / H[0, 0]), rel=1e-9)


def test_too_few_moves_for_the_unstable_modes_are_refused():
    model = LinearModel(*UNSTABLE, sample_time=1)
    with pytest.raises(InputError, match="horizon: the moves of u1 cannot hold the unstable model down"):
        LinearMPC(problem_for(model, {"x1": Output(setpoint=0)}, sample_time=1, horizon=200, moves=1))


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_riccati_terminal_cost_gives_the_lqr_input_at_any_horizon(horizon):
    assert first_input(regulator(horizon, terminal_cost="riccati"), [-4, 2]) == pytest.approx(lqr_input([-4, 2]))


def test_the_riccati_terminal_cost_copes_with_set_points_that_cannot_all_be_met():
    model = LinearModel([[-1, 0], [0, -2]], [1, 1])
    outputs = {"x1": Output(setpoint=1), "x2": Output(setpoint=-1, weight=2)}
    short = LinearMPC(problem_for(model, outputs, horizon=2), terminal_cost="riccati")
    assert first_input(short, [1, 0]) == pytest.approx(
        first_input(LinearMPC(problem_for(model, outputs, horizon=250)), [1, 0])
    )


def test_a_reduced_model_reports_its_error_and_gives_nearly_the_same_input():
    n = 60
    A = 400 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    A[0, 0] = A[-1, -1] = -400  # an insulated rod, whose heat is an integrator
    problem = problem_for(LinearModel(A, 20 * np.eye(n)[0]), {"x40": Output(setpoint=1)}, horizon=30)
    reduced, x = LinearMPC(problem, order="auto"), 0.2 * np.cos(np.linspace(0, np.pi, n))
    figures = reduced.summary()["solver"]["reduction"]
    assert figures["order"] < 8
    assert 0 < figures["step_error"] < 1e-3
    assert first_input(reduced, x) == pytest.approx(first_input(LinearMPC(problem), x), rel=1e-2)


def test_a_hessian_that_is_not_positive_definite_names_the_input():
    model = LinearModel(-1, [1, 0], inputs=["heater", "fan"])
    problem = problem_for(model, {"x1": Output(setpoint=1)}, u=Input(), horizon=5)
    with pytest.raises(InputError, match=r"not positive definite. Give fan a larger move_weight"):
        LinearMPC(problem)


def test_a_condition_number_beyond_single_precision_names_the_input():
    model = LinearModel(-1, [1, 1], inputs=["a", "b"])
    controller = LinearMPC(problem_for(model, {"x1": Output(setpoint=1)}, u=Input(move_weight=1e-14), horizon=5))
    controller.check_precision("double")
    with pytest.raises(InputError, match=r"beyond single precision.* moves of [ab]. Raise its move_weight"):
        controller.check_precision("single")


def test_a_limit_that_no_input_reaches_is_reported():
    outputs = {"x1": Output(setpoint=1), "x2": Output(max=1)}
    with pytest.warns(FmuloopWarning, match="No input affects x2"):
        LinearMPC(problem_for(LinearModel(-np.eye(2), [1, 0]), outputs, horizon=5))


def test_a_discrete_model_must_have_the_problems_sample_time():
    with pytest.raises(InputError, match=r"sample_time: is 0.1 s, but the model has steps of 1 s"):
        LinearMPC(problem_for(LinearModel(0.5, 1, sample_time=1), {"x1": Output(setpoint=1)}, horizon=5))
