import math

import numpy as np
import pytest
from scipy.optimize import minimize

import fmuloop as fl
from cosim.errors import FmuloopWarning, InputError, RunError
from nmpc.open_loop import OpenLoop
from nmpc.problem import Input, Output, Problem


def regulator(plant, horizon=20, seconds=1.0):
    """x' = u from 1, with the cost ∫ x² + u² dt. Its least value over a time T is tanh T."""
    inputs, outputs = {"u": Input(setpoint=0)}, {"x": Output(setpoint=0)}
    return Problem(plant, sample_time=seconds / horizon, horizon=horizon, inputs=inputs, outputs=outputs)


def transfer(cart, **acceleration):
    """From rest to rest over 4 m."""
    return Problem(
        cart,
        sample_time=0.5,
        horizon=20,
        inputs={"a": Input(min=-1, max=1, **acceleration)},
        outputs={"s": Output(terminal_min=4, terminal_max=4), "v": Output(terminal_min=0, terminal_max=0)},
    )


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_reactor_cost_is_the_published_one(reactor, solver):
    solution = OpenLoop(reactor(horizon=50), mesh=19, free_inputs=True, solver=solver).solve()
    assert solution.objective == pytest.approx(1.86162353e7, rel=1e-6)


def test_combined_cycle_costs_are_the_published_ones():
    problem = fl.load_scenario("combined-cycle-open-loop").controller.problem
    free = OpenLoop(problem, mesh=50, free_inputs=True).solve()
    assert free.objective == pytest.approx(17492.4655, rel=1e-5)
    assert free["p"][1][-1] == pytest.approx(8.2943e6, abs=100)
    assert OpenLoop(problem, mesh=50).solve().objective == pytest.approx(17615.55, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("name", ["Integrator", "Loop"])
@pytest.mark.parametrize(
    ("scheme", "points", "order"), [("radau", 1, 1), ("radau", 2, 3), ("radau", 3, 5), ("gauss", 1, 2), ("gauss", 2, 4)]
)
def test_collocation_error_falls_at_its_order(model, name, scheme, points, order):
    options = {"scheme": scheme, "points": points, "free_inputs": True, "tolerance": 1e-11}
    costs = [OpenLoop(regulator(model(name)), mesh=n, **options).solve().objective for n in (4, 8)]
    coarse, fine = np.abs(np.array(costs) - math.tanh(1))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("name", ["Integrator", "Loop"])
@pytest.mark.parametrize("options", [{}, {"scheme": "gauss", "elements": 2}, {"transcription": "multiple-shooting"}])
def test_held_inputs_on_an_uneven_mesh_match_a_direct_search(model, name, options):
    lengths = np.array([1, 2, 3, 7, 7]) / 20

    def cost(u):
        x = 1 + np.cumsum(u * lengths) - u * lengths
        return np.sum((x**2 + u**2) * lengths + x * u * lengths**2 + u**2 * lengths**3 / 3)

    best = minimize(cost, np.zeros(5), tol=1e-12)
    solution = OpenLoop(regulator(model(name)), mesh=[1, 2, 3, 7], **options).solve()
    assert solution.objective == pytest.approx(best.fun, rel=1e-8)
    assert solution["u"][1][::2] == pytest.approx(best.x, abs=1e-5)
    assert solution.discretisation_error < 1e-4


@pytest.mark.parametrize("options", [{}, {"transcription": "multiple-shooting"}, {"solver": "ipopt"}])
def test_minimum_time_is_bang_bang(model, options):
    solution = OpenLoop(transfer(model("Cart")), final_time=[1, 60], **options).solve()
    assert solution.final_time == pytest.approx(2 * math.sqrt(4), rel=1e-6)
    assert solution.objective == pytest.approx(solution.final_time)
    assert solution.inputs["a"].sample(np.array([0.1, 1.9, 2.1, 3.9])) == pytest.approx([1, 1, -1, -1], abs=1e-5)


def test_free_time_trades_against_effort(model):
    # The least ∫ a² dt is 12 s²/T³, so w T + 192/T³ is least at T⁴ = 576/w.
    options = {"final_time": [1, 60], "time_weight": 576 / 6**4, "free_inputs": True}
    assert OpenLoop(transfer(model("Cart"), setpoint=0), **options).solve().final_time == pytest.approx(6, rel=1e-5)


def test_too_little_time_names_the_terminal_limit(model):
    with pytest.raises(RunError, match=r"s >= 4 at the end of .* a at its minimum and maximum, the final time at its"):
        OpenLoop(transfer(model("Cart")), final_time=[1, 3]).solve()


def test_a_coarse_mesh_is_warned_of(reactor):
    with pytest.warns(FmuloopWarning, match="too coarse"):
        solution = OpenLoop(reactor(horizon=50), mesh=5, points=1).solve()
    assert solution.discretisation_error > 0.05


def test_the_loop_realises_the_planned_cost(model):
    controller = OpenLoop(regulator(model("Integrator"), horizon=100), mesh=10)
    summary = fl.run(model("Integrator"), controller, stop_time=1).summary
    assert summary["solver"]["objective"] == pytest.approx(math.tanh(1), rel=1e-3)
    assert summary["cost"] == pytest.approx(summary["solver"]["objective"], rel=1e-4)


def test_a_plan_sees_the_future_of_its_signals(model):
    outputs = {"x": Output(setpoint=[[0, 1], [2, 3]])}
    problem = Problem(model("Integrator"), sample_time=1, horizon=20, inputs={"u": Input()}, outputs=outputs)
    assert OpenLoop(problem).solve()["x"][1][-1] == pytest.approx(3, abs=1e-4)


def test_a_plan_starts_from_the_values_that_it_is_given(model):
    solution = OpenLoop(regulator(model("Integrator")), free_inputs=True).solve({"x": 3}, time=5)
    assert solution.objective == pytest.approx(9 * math.tanh(1))
    assert solution["x"][0][[0, -1]] == pytest.approx([5, 6])
    assert solution.discretisation_error < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"final_time": [3, 1]}, "final_time: expected 0 <= shortest <= longest"),
        ({"final_time": 3}, r"final_time: expected \[shortest, longest\]"),
        ({"time_weight": 1}, "time_weight: needs a free final time"),
        ({"mesh": [15, 15]}, "mesh: the intervals cover 30 samples"),
        ({"mesh": [1, 0]}, "mesh: expected the lengths"),
        ({"free_inputs": True, "transcription": "multiple-shooting"}, "free_inputs: needs"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(InputError, match=message):
        OpenLoop(regulator(model("Integrator")), **options)
