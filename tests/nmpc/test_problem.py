import math

import pytest

from cosim import modelica
from cosim.errors import FmuloopWarning, InputError
from nmpc.problem import Input, Output, Problem


@pytest.fixture(scope="module")
def problem():
    reactor = modelica.bundled("Reactor")
    return lambda **keys: Problem(reactor, **{"sample_time": 3, "horizon": 10, "inputs": {"Tc": Input()}} | keys)


def test_values_are_converted_to_the_variables_units(problem):
    made = problem(sample_time="2 min", inputs={"Tc": Input(max="100 degC", max_move=["5 degC", 2], initial="0 degC")})
    goal = made.inputs["Tc"]
    assert (made.sample_time, goal.max(0), goal.initial) == pytest.approx((120, 373.15, 273.15))
    assert goal.max_move == pytest.approx((-5, 2))


def test_defaults_come_from_the_model(problem):
    made = problem(outputs={"c": Output(setpoint=300), "T": Output()})
    assert [goal.weight(0) for goal in made.outputs.values()] == [1, 0]
    assert (made.outputs["c"].min(0), made.outputs["c"].max(0)) == (0, math.inf)
    assert made.disturbances == ("T0",)


@pytest.mark.parametrize(
    ("keys", "blocks"), [({}, (1,) * 10), ({"blocks": [1, 2, 4]}, (1, 2, 7)), ({"moves": 3}, (1, 1, 8))]
)
def test_the_last_block_reaches_the_horizon(problem, keys, blocks):
    assert problem(**keys).inputs["Tc"].blocks == blocks


@pytest.mark.parametrize(("given", "blocks"), [([6, 6, 6], (6, 4)), ([5, 5, 1], (5, 5)), ([11], (10,))])
def test_blocks_beyond_the_horizon_are_cut(problem, given, blocks):
    with pytest.warns(FmuloopWarning, match="cut at the horizon of 10"):
        assert problem(blocks=given).inputs["Tc"].blocks == blocks


def test_an_update_leaves_the_original_alone(problem):
    old = problem(outputs={"T": Output(setpoint=300)})
    new = old.updated(setpoint={"T": [[0, 310], [5, 320]]}, parameters={"U": 800})
    assert (old.outputs["T"].setpoint(9), old.model.parameters["U"]) == (300, 915.6)
    assert (new.outputs["T"].setpoint(9), new.model.parameters["U"]) == (320, 800)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample_time": 0}, "sample_time: must be positive"),
        ({"horizon": 2.5}, "horizon: expected a whole number"),
        ({"blocks": [1], "moves": 1}, "not both"),
        ({"inputs": {}}, "inputs: the controller has no input to set"),
        ({"inputs": {"T": Input()}}, 'inputs.T: Reactor has no input "T": that is a state'),
        ({"inputs": {"Tc": Input(min=300, max=[[0, 350], [7, 290]])}}, r"min \(300\) is above max \(290\) at t = 7"),
        ({"inputs": {"Tc": Input(max_move=[1, -1])}}, "inputs.Tc.max_move: the limit on a move upwards"),
        ({"outputs": {"cc": Output()}}, 'Did you mean "c"'),
        ({"outputs": {"Tc": Output()}}, "is an input that the controller sets"),
        ({"outputs": {"T": Output(weight=1)}}, "has a weight but no set-point"),
        ({"outputs": {"T": Output(setpoint="3 bar")}}, "outputs.T.setpoint: .*cannot be converted"),
        ({"outputs": {"T": Output(max=350, soft=0)}}, "outputs.T.soft: must be positive"),
        ({"outputs": {"T": Output(terminal_min=2, terminal_max=1)}}, "terminal_min .* is above terminal_max"),
        ({"forecasts": {"Tc": 1}}, "cannot have a forecast"),
        ({"minimize": "profit"}, 'minimize: Reactor has no variable "profit"'),
    ],
)
def test_bad_input_is_named(problem, keys, message):
    with pytest.raises(InputError, match=message):
        problem(**keys)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"min": {"Tc": 400}}, r"Tc: min \(400\) is above max"), ({"setpoint": {"T": 1}}, 'no input or output "T"')],
)
def test_a_bad_update_is_named(problem, changes, message):
    with pytest.raises(InputError, match=message):
        problem(inputs={"Tc": Input(max=370)}).updated(**changes)
