"""The four QP methods against solutions that are known by construction or come from another solver."""

import functools

import numpy as np
import pytest

import fmuloop as fl
from tests.embedded.local_board import board
from tests.embedded.random_qps import errors, random_family

METHODS = ("dual-active-set", "mehrotra", "wright", "hildreth")
family = functools.cache(random_family)


def judge(method, precision, families, **options):
    """The share of QPs that got no verdict, and the worst errors of the rest. A wrong verdict fails the test."""
    undecided, worst = [], {}
    for seed in range(families):
        qps = family(seed)
        solver = fl.QPSolver(qps.H, qps.A, method=method, precision=precision, **options)
        for case in qps.cases:
            solution = solver.solve(case.f, case.lower, case.upper)
            undecided.append(solution.status in ("iteration-limit", "numerical-error"))
            if not undecided[-1]:
                assert solution.status == ("infeasible" if case.x is None else "solved"), (seed, case.kind)
            if solution.status == "solved":
                worst = {key: max(size, worst.get(key, 0)) for key, size in errors(qps, case, solution).items()}
    return np.mean(undecided), worst


@pytest.mark.parametrize(("precision", "residual", "distance"), [("double", 1e-8, 1e-8), ("single", 1e-4, 2e-3)])
def test_the_default_method_settles_ten_thousand_hard_qps(precision, residual, distance):
    undecided, worst = judge("dual-active-set", precision, 1000)
    assert undecided == 0
    assert worst.pop("distance") < distance
    assert max(worst.values()) < residual


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(("precision", "residual", "distance"), [("double", 1e-8, 1e-5), ("single", 1e-3, 2e-2)])
def test_the_other_methods_never_give_a_wrong_verdict(method, precision, residual, distance):
    slow = method == "hildreth"
    undecided, worst = judge(method, precision, 40 if slow else 100, max_iterations=10_000 if slow else None)
    assert undecided < (0.2 if slow else 0.005)
    assert worst.pop("distance") < distance
    assert max(worst.values()) < residual


@pytest.mark.parametrize("precision", ["double", "single"])
def test_limits_that_leave_only_a_sliver_are_solved(precision):
    """Outputs of a non-minimum-phase plant that must not go negative: only x = 0 and its near neighbours will do."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        steps = np.append(-(10 ** rng.uniform(-2, -0.5)), rng.uniform(0.5, 2, 11))
        outputs = np.array([[steps[i - j] * (i >= j) for j in range(10)] for i in range(12)])
        outputs = np.vstack([outputs, -outputs[::-1, ::-1][:3]])
        solver = fl.QPSolver(outputs.T @ outputs + np.eye(10), outputs, precision=precision)
        solution = solver.solve(rng.normal(size=10), lower=0)
        assert solution.status == "solved"
        assert (outputs @ solution.x).min() > -1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_textbook_qp_has_its_closed_form(method):
    # The point of x + y <= 1 and x >= 0.7 that is nearest to (1, 2).
    solution = fl.QPSolver(np.eye(2), [[1, 1], [1, 0]], method=method).solve([-1, -2], [-np.inf, 0.7], [1, np.inf])
    assert solution.x == pytest.approx([0.7, 0.3])
    assert solution.multipliers == pytest.approx([1.7, -1.4])


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_saves_iterations_and_reset_forgets_it(method):
    qps = family(12)
    case = next(case for case in qps.cases if case.kind == "plain")
    solver = fl.QPSolver(qps.H, qps.A, method=method)
    cold, warm = (solver.solve(case.f, case.lower, case.upper).iterations for _ in range(2))
    solver.reset()
    assert warm < cold == solver.solve(case.f, case.lower, case.upper).iterations


@pytest.mark.parametrize("method", METHODS)
def test_the_iteration_cap_is_kept(method):
    solution = fl.QPSolver(np.eye(6) + 1, np.eye(6), method=method, max_iterations=2).solve(np.full(6, -20.0), upper=1)
    assert (solution.status, solution.iterations) == ("iteration-limit", 2)


def test_factors_stay_accurate_over_a_long_run_in_single_precision():
    rng = np.random.default_rng(1)
    A, f = rng.normal(size=(40, 8)), np.full(8, 10.0)
    solver, fresh = fl.QPSolver(np.eye(8), A, precision="single"), fl.QPSolver(np.eye(8), A)
    for step in rng.normal(size=(20_000, 8)):
        solution = solver.solve(f + 3 * step, -1, 1)
    assert solution.x == pytest.approx(fresh.solve(f + 3 * step, -1, 1).x, abs=2e-5)


def test_a_pull_far_stronger_than_the_limits_leaves_them_unbroken_in_single_precision():
    qps = random_family(122, condition=1e7)
    solver = fl.QPSolver(qps.H, qps.A, precision="single")
    for case in qps.cases:
        solution = solver.solve(case.f, case.lower, case.upper)
        assert case.x is None or errors(qps, case, solution)["feasibility"] < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_a_row_of_zeros_may_miss_its_bound_by_rounding_only(method):
    solver = fl.QPSolver(np.eye(2), [[0, 0], [1, 0]], method=method)
    assert solver.solve([-2, 1], upper=[-3e-17, 1]).status == "solved"
    assert solver.solve([-2, 1], upper=[-1e-6, 1]).status == "infeasible"


def test_odd_but_valid_problems():
    assert fl.QPSolver([[2.0]]).solve([-4]).x == pytest.approx([2])
    assert fl.QPSolver([[2.0]], np.zeros((0, 1))).solve([-4], [], []).multipliers.shape == (0,)
    solver = fl.QPSolver(np.eye(2), [[0, 0], [1, 0]])
    assert solver.solve([1, 1], [0, 2], [0, 1]).status == "infeasible"
    assert solver.solve([1, 1], [0, np.inf]).status == "infeasible"
    assert solver.solve([[1], [1]]).x == pytest.approx([-1, -1])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fl.QPSolver([[1, 2], [2, 1]]), "H: must be positive definite"),
        (lambda: fl.QPSolver([[1, 1], [1, 1]]), "H: must be positive definite"),
        (lambda: fl.QPSolver([[2, 1], [0, 2]]), "H: must be symmetric"),
        (lambda: fl.QPSolver([[1, 0]]), "H: must be square"),
        (lambda: fl.QPSolver([[1, 1], [1, 1 + 1e-12]], precision="single"), "beyond single precision"),
        (lambda: fl.QPSolver(np.eye(2), [[1, 2, 3]]), "A: has 3 columns"),
        (lambda: fl.QPSolver(np.eye(2), [[1, np.nan]]), r"A: entry \[0, 1\] is nan"),
        (lambda: fl.QPSolver(np.eye(2), method="merotra"), 'Did you mean "mehrotra"'),
        (lambda: fl.QPSolver(np.eye(2), precision="half"), "unknown precision"),
        (lambda: fl.QPSolver(np.eye(2), max_iterations=0), "max_iterations"),
        (lambda: fl.QPSolver(np.eye(2)).solve([1]), "f: expected 2 entries"),
        (lambda: fl.QPSolver(np.eye(2)).solve(["a", "b"]), "f: expected real numbers"),
        (lambda: fl.QPSolver(np.eye(2)).solve([1, np.inf]), "f: entry 1 is not a finite number"),
        (lambda: fl.QPSolver(np.eye(2), np.eye(2)).solve([1, 1], [0, np.nan]), "lower: entry 1 is not a number"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(fl.InputError, match=message):
        attempt()


@pytest.mark.parametrize(("method", "precision"), [*zip(METHODS, ["single", "double"] * 2, strict=True)])
def test_each_method_runs_remotely_and_is_clean_under_the_sanitizers(method, precision, tmp_path):
    qps = random_family(4, cases=30, condition=10, sizes=(5, 11))
    solver_on = functools.partial(fl.QPSolver, qps.H, qps.A, method=method, precision=precision)
    solver_on().write_firmware(tmp_path)
    with (
        board({path.name: path.read_text() for path in tmp_path.iterdir()}) as target,
        solver_on(target=target) as solver,
    ):
        for case in qps.cases:
            solution = solver.solve(case.f, case.lower, case.upper)
            assert solution.status == ("infeasible" if case.x is None else "solved")
            assert case.x is None or errors(qps, case, solution)["distance"] < 1e-3
