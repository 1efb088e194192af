"""Generated C for NMPC against the Python controller, which has its own transcription and its own solvers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmuloop as fl
from cosim.errors import InputError
from cosim.modelica import bundled, loads
from cosim.protocols import Status
from tests.embedded.nonlinear_loop import BASIN, basin_problem, sanitized

FEATURES = {
    "hard limits, previews and Gauss points": lambda: fl.NMPC(
        basin_problem(
            inflow={"max_move": [1.5, 0.8], "initial": None, "max": [[0, 3], [2, 1.2]], "preview": True},
            level={"preview": True, "max": [[0, 5], [4, 2.9]], "terminal_weight": 5},
            outputs={"power": fl.Output(max=1.5)},
            forecasts={"draw": [[0, 0.2], [3, 0.6]]},
        ),
        scheme="gauss",
    ),
    "blocks, soft norms and two elements": lambda: fl.NMPC(
        basin_problem(
            level={"max": 2.5, "soft": 3, "soft_norm": "l2"},
            outputs={"sensed": fl.Output(max=0.68, soft=50, soft_norm="peak")},
            blocks=[1, 2, 3],
        ),
        points=2,
        elements=2,
    ),
    "a ramp, an uneven mesh and limits on the moves of outputs": lambda: fl.NMPC(
        basin_problem(
            inflow={"ramp": True},
            level={"max_move": 0.3, "terminal_min": 1.6, "terminal_max": 2.8},
            outputs={"power": fl.Output(max_move=0.2)},
        ),
        mesh=[1, 1, 1, 2, 3],
    ),
    "shooting, a delay and an economic cost": lambda: fl.NMPC(
        basin_problem(level={"max": 2.4, "soft": 1.5}, minimize="power"), transcription="multiple-shooting", delay=0.2
    ),
}


def run(controller, **more):
    return fl.run(BASIN, controller, stop_time=8, inputs={"draw": [[0, 0.2], [3, 0.6]]}, **more)


def reading(level=1.0, sensed=0.4, draw=0.2):
    return {"level": level, "sensed": sensed, "draw": draw}


@pytest.mark.parametrize(("features", "simd"), list(zip(FEATURES, [True, False, True, False], strict=True)))
def test_the_inputs_are_those_of_python(features, simd):
    controller = FEATURES[features]()
    with sanitized(controller, simd=simd) as deployed:
        ours = run(deployed)
    theirs = run(controller)
    assert ours.summary["solver"]["failures"] == theirs.summary["solver"]["failures"] == 0
    assert ours["inflow"] == pytest.approx(theirs["inflow"], abs=1e-4)


def test_single_precision_stays_close_to_double():
    controller = FEATURES["hard limits, previews and Gauss points"]()
    with sanitized(controller, precision="single", simd=True) as deployed:
        ours = run(deployed)
    assert ours.summary["solver"]["failures"] == 0
    assert ours["inflow"] == pytest.approx(run(controller)["inflow"], abs=2e-3)


def test_the_reactor_has_the_published_inputs_and_cost():
    model = bundled("Reactor")
    inputs = {"Tc": fl.Input(min=230, max=370, max_move=30, move_weight=500, initial=280, setpoint=280)}
    outputs = {"c": fl.Output(setpoint=338.77578), "T": fl.Output(setpoint=280.099198, max=350, soft=1e6)}
    problem = fl.Problem(model, sample_time=3, horizon=33, inputs=inputs, outputs=outputs)
    result = fl.run(model, fl.deploy(fl.NMPC(problem, points=2), "host"), stop_time=150)
    assert result["Tc"][:4] == pytest.approx([310, 340, 360.43, 370], abs=0.01)
    assert result.summary["cost_terms"]["tracking"] == pytest.approx(2.01734e7, rel=1e-3)


@pytest.fixture(scope="module")
def pair():
    """The same controller in C and in Python, and the numbers that it starts with."""
    problem = basin_problem(inflow={"max_move": 0.5}, level={"setpoint": 3}, outputs={"outflow": fl.Output()})
    return fl.deploy(fl.NMPC(problem), "host"), fl.NMPC(problem)


@pytest.fixture
def host(pair):
    yield pair[0]
    restore(pair)


def restore(pair):
    limits = {"min": {"inflow": 0, "level": 0}, "max": {"outflow": math.inf, "level": math.inf}}
    for controller in pair:
        controller.update(setpoint={"level": 3}, weight={"level": 1}, parameters={"valve": 0.5}, **limits)
        controller.reset()


@settings(max_examples=15)
@given(
    level=st.floats(0.5, 4),
    setpoint=st.floats(0.3, 4),
    weight=st.floats(1e-2, 1e3),
    valve=st.floats(0.2, 1.5),
    ceiling=st.floats(0.3, 2),
    draw=st.floats(0, 0.3),
)
def test_any_update_gives_the_plan_or_the_verdict_of_python(pair, level, setpoint, weight, valve, ceiling, draw):
    decisions = []
    for controller in pair:
        controller.update(setpoint={"level": setpoint}, weight={"level": weight}, max={"outflow": ceiling})
        controller.update(parameters={"valve": valve})
        controller.reset()
        decisions.append(controller.step(0.0, reading(level, draw=draw)))
    assert decisions[0].status == decisions[1].status
    if decisions[0].status == Status.SOLVED:
        ours, theirs = (controller.plan().curves for controller in pair)
        for name in ("inflow", "level", "outflow"):
            assert np.array(ours[name]) == pytest.approx(np.array(theirs[name]), abs=1e-3)
    restore(pair)


def test_an_outside_estimate_of_parameters_and_biases_is_used(pair, host):
    values = reading(level=2.8) | {"valve": 0.7, "bias(inflow)": -0.2, "bias(level)": 0.15}
    ours, theirs = (controller.step(0.0, values).inputs for controller in pair)
    host.reset()
    assert ours == pytest.approx(theirs, abs=1e-5)
    assert ours != pytest.approx(host.step(0.0, reading(level=2.8)).inputs, abs=0.01)


def test_a_conflict_names_the_limits_and_falls_back(host):
    host.step(0.0, reading())
    planned = host.plan().curves["inflow"][1][2]
    host.update(min={"level": 2.9})
    first, second = host.step(0.5, reading(1.4)), host.step(1.0, reading(1.4))
    assert first.status == second.status == Status.INFEASIBLE
    assert first.inputs == pytest.approx([planned])
    for words in ("level >= 2.9", "inflow rising at its max_move", "last good plan", "outputs.level.soft"):
        assert words in first.message
    assert second.inputs == pytest.approx([planned + 0.5])
    assert "breaks the limits least" in second.message
    host.update(min={"level": 0})
    assert host.step(1.5, reading(2.0)).status == Status.SOLVED


def test_an_input_that_cannot_reach_its_limits_is_put_within_them(host):
    host.update(min={"inflow": 3})
    decision = host.step(0.0, reading())
    assert (decision.status, decision.inputs[0]) == (Status.INFEASIBLE, 3)
    assert "inflow cannot get within its limits" in decision.message


@pytest.mark.parametrize("wrong", [math.nan, math.inf])
def test_a_bad_reading_holds_the_input(host, wrong):
    before = host.step(0.0, reading())
    decision = host.step(0.5, reading(level=wrong))
    assert (decision.status, decision.inputs) == (Status.BAD_MEASUREMENT, before.inputs)
    assert host.step(1.0, reading(1.5)).status == Status.SOLVED


def test_a_state_where_the_model_is_undefined_names_the_equation(host):
    decision = host.step(0.0, reading(level=-50))
    assert decision.status != Status.SOLVED
    assert "sqrt" in decision.message or "outflow" in decision.message
    assert decision.inputs == pytest.approx([1])
    assert host.step(0.5, reading()).status == Status.SOLVED


@pytest.mark.parametrize(
    ("options", "status"), [({"deadline": 1e-9}, Status.DEADLINE), ({"max_iterations": 1}, Status.ITERATION_LIMIT)]
)
def test_a_solve_that_is_cut_short_applies_the_safe_inputs(options, status):
    controller = fl.NMPC(basin_problem(inflow={"max_move": 0.5}), fallback={"inflow": 0.2}, **options)
    with sanitized(controller, simd=True) as deployed:
        decision = deployed.step(0.0, reading())
    assert (decision.status, decision.inputs) == (status, pytest.approx([0.5]))
    assert "fall-back" in decision.message


def test_a_real_time_iteration_follows_the_converged_controller_whether_or_not_it_is_prepared():
    problem = basin_problem(level={"setpoint": 3})
    controller = fl.deploy(fl.NMPC(problem, real_time_iteration=True), "host")
    converged = fl.run(BASIN, fl.NMPC(problem), stop_time=6)
    for prepares in (False, True):
        controller.reset()
        for k, time in enumerate(converged["time"][:-1]):
            if prepares:
                controller.prepare()
            decision = controller.step(time, reading(converged["level"][k], converged["sensed"][k]))
            assert decision.inputs == pytest.approx([converged["inflow"][k]], abs=2e-3)
            assert decision.iterations == 1 or k == 0


HARD = {
    "an empty tank has no slope": ("der(x) = u - 0.5*sqrt(x)", 0, 1, 0.5),
    "the solution lies on a corner": ("der(x) = max(-1, min(1, 2*u)) - x*abs(x)", 0, 0.9, 0.405),
    "it is stiff, and has no nominal values": ("der(x) = 1e-3*u - 1e7*x^2", 1e-6, 1e-5, 1),
}


@pytest.mark.parametrize("case", HARD)
def test_a_hard_model_is_brought_to_its_steady_state(case):
    equation, start, setpoint, steady = HARD[case]
    model = loads(
        f"model M input Real u(min = 0, max = 2); Real x(start = {start}, fixed = true); equation {equation}; end M;"
    )
    outputs = {"x": fl.Output(setpoint=setpoint, weight=setpoint**-2)}
    problem = fl.Problem(model, sample_time=0.5, horizon=8, inputs={"u": fl.Input(move_weight=0.1)}, outputs=outputs)
    with sanitized(fl.NMPC(problem)) as deployed:
        result = fl.run(model, deployed, stop_time=10)
    assert result.summary["solver"]["failures"] == 0
    assert (result["x"][-1], result["u"][-1]) == pytest.approx((setpoint, steady), rel=1e-3)


@pytest.mark.parametrize(
    ("ramp", "options", "words"),
    [
        (False, {"solver": "ipopt"}, "solver: IPOPT"),
        (False, {"fallback": lambda time, values: {}}, "fallback: a Python function"),
        (True, {"delay": 0.1}, "inputs.inflow: .* a ramp with a delay"),
    ],
)
def test_what_cannot_become_c_is_refused_by_name(ramp, options, words):
    with pytest.raises(InputError, match=words):
        fl.deploy(fl.NMPC(basin_problem(inflow={"ramp": ramp}), **options), "host")
