import math

import pytest

import fmuloop as fl
from cosim.protocols import Status
from nmpc.nonlinear import NMPC
from nmpc.problem import Input, Output, Problem

GOOD, NAN = {"x": 1, "d": 0}, {"x": math.nan, "d": 0}


@pytest.fixture
def problem(model):
    """x' = u, with |u| <= 0.5 and x <= 2."""

    def made(**wishes):
        inputs = {"u": Input(**{"min": -0.5, "max": 0.5, "setpoint": 0} | wishes)}
        outputs = {"x": Output(setpoint=0, max=2)}
        return Problem(model("Integrator"), sample_time=1, horizon=4, inputs=inputs, outputs=outputs)

    return made


def test_a_conflict_names_the_limit_the_time_the_amount_and_what_binds(problem):
    decision = NMPC(problem(), points=1).step(10, {"x": 4, "d": 0})
    assert decision.status == Status.INFEASIBLE
    assert decision.inputs == pytest.approx([-0.5])
    assert decision.message == (
        "no input keeps x <= 2 (best reachable: 3.5 at t = 11 s), with u at its minimum. "
        "Applied the plan that breaks the limits least. To let the limit give way, set controller.outputs.x.soft."
    )


def test_a_start_beyond_a_hard_limit_is_counted_and_recovered_from(problem):
    outside = problem().model.with_values(start={"x": 3.2})
    result = fl.run(outside, NMPC(problem()), stop_time=12)
    assert result.summary["solver"]["failures"] == 3
    assert result["x"][[1, 2, 3, -1]] == pytest.approx([2.7, 2.2, 1.7, 0], abs=0.01)


def test_one_infeasible_sample_gets_the_last_plan_and_a_second_the_least_violation(problem):
    controller = NMPC(problem())
    controller.step(0, GOOD)
    second = controller.plan().curves["u"][1][2]
    once, twice = (controller.step(time, {"x": 9, "d": 0}) for time in (1, 2))
    assert (once.inputs[0], twice.inputs[0]) == pytest.approx((second, -0.5))
    assert "Applied the last good plan." in once.message


def test_nan_readings_play_the_last_plan_to_its_end_and_then_hold(problem):
    controller = NMPC(problem())
    controller.step(0, GOOD)
    plan = list(controller.plan().curves["u"][1][::2])
    decisions = [controller.step(time, NAN) for time in range(1, 6)]
    assert [d.inputs[0] for d in decisions] == pytest.approx([*plan[1:], plan[-1], plan[-1]])
    assert {d.status for d in decisions} == {Status.BAD_MEASUREMENT}
    assert decisions[-1].message.startswith("x is nan. Held the inputs.")
    assert controller.step(6, GOOD).inputs[0] == pytest.approx(plan[0], abs=1e-5)


@pytest.mark.parametrize(
    ("fallback", "expected"), [("hold", 0.1), ({"u": 0.2}, 0.2), ({"u": -9}, -0.2), (lambda t, _: {"u": t / 100}, 0.07)]
)
def test_a_fallback_is_applied_within_the_limits(problem, fallback, expected):
    controller = NMPC(problem(initial=0.1, max_move=0.3), fallback=fallback)
    assert controller.step(7, NAN).inputs == pytest.approx([expected])


def test_a_missed_deadline_is_a_counted_failure(problem):
    controller = NMPC(problem(), deadline="1 ns", fallback={"u": 0.25})
    result = fl.run(problem().model, controller, stop_time=3)
    assert result.summary["solver"]["failures"] == 3
    assert result["u"] == pytest.approx(0.25)
    assert controller.step(3, GOOD).message.startswith("the solver missed its deadline of 1e-09 s.")


def test_a_deadline_stops_ipopt_at_once(reactor):
    decision = NMPC(reactor(), solver="ipopt", deadline=1e-9).step(0, {"c": 956, "T": 250, "T0": 350})
    assert (decision.status, decision.iterations) == (Status.DEADLINE, 0)


def test_an_input_that_cannot_reach_its_limits_is_named(problem):
    decision = NMPC(problem(initial=3, max_move=1)).step(0, GOOD)
    assert decision.status == Status.INFEASIBLE
    assert decision.message.startswith("u cannot get from 3 to its limit of 0.5 by t = 1 s: its moves reach only 2.")
    assert decision.inputs == [0.5]


def test_a_nan_names_the_equation(model, capfd):
    inputs, outputs = {"q": Input(min=0, max=1)}, {"h": Output(setpoint=1)}
    decision = NMPC(Problem(model("Tank"), sample_time=1, horizon=4, inputs=inputs, outputs=outputs)).step(0, {"h": -5})
    assert decision.status != Status.SOLVED
    assert "the model cannot be evaluated" in decision.message
    assert ":4" in decision.message
    assert capfd.readouterr() == ("", "")


def test_ipopt_takes_over_when_the_sqp_runs_out(reactor):
    values = {"c": 956, "T": 250, "T0": 350}
    alone = NMPC(reactor(), solver="sqp", max_iterations=2).step(0, values)
    assert alone.status == Status.ITERATION_LIMIT
    assert "max_iterations" in alone.message
    both = NMPC(reactor(), max_iterations=8)
    assert both.step(0, values).status == Status.SOLVED
    assert both.summary()["solver"]["retries"] == 1


def test_an_unbounded_economic_cost_names_the_input(model):
    problem = Problem(model("Integrator"), sample_time=1, horizon=3, inputs={"u": Input()}, minimize="x")
    decision = NMPC(problem).step(0, GOOD)
    assert decision.status == Status.DIVERGED
    assert decision.message.startswith("x has no least value, as u can grow without limit. Held the inputs.")
