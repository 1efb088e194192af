"""What an importer can do with an instance: derivatives, states, parameters and inputs."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

PLANT = """
model Plant
  parameter Real k = 2, x0 = 1;
  parameter Real half = k/2;
  input Real u(start = 0.5);
  Real x(start = x0, fixed = true), v(start = 0, fixed = true);
  Real z(start = 1), w;
  output Real y = 3*z + u^2;
  output Real back = -v;
equation
  der(x) = v;
  der(v) = -k*z - 0.1*v + u;
  z + w = x + x^3;
  w = z^3;
end Plant;
"""
COUNTER = """
model Counter
  parameter Real interval = 0.3;
  input Real u(start = 0);
  input Boolean button(start = false);
  output Integer rises(start = 0, fixed = true), presses(start = 0, fixed = true);
  output Real held(start = 0, fixed = true);
  output Real x(start = 0, fixed = true);
equation
  der(x) = u;
  when u > 1 then
    rises = pre(rises) + 1;
  end when;
  when edge(button) then
    presses = pre(presses) + 1;
  end when;
  when sample(0, interval) then
    held = u;
  end when;
end Counter;
"""
both_versions = pytest.mark.parametrize("fmi", [2, 3])


def jacobian(fmu, unknowns, knowns):
    seeds = np.eye(len(knowns))
    references = fmu.references(*unknowns), fmu.references(*knowns)
    return np.array([fmu.getDirectionalDerivative(*references, list(seed)) for seed in seeds]).T


@both_versions
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_directional_derivatives_pass_through_a_loop_exactly(instantiate, fmi, kind):
    fmu = instantiate(PLANT, fmi, kind).start(x0=1.7)
    found = jacobian(fmu, ["der(x)", "der(v)", "y", "back"], ["x", "v", "u"])
    np.testing.assert_allclose(found, [[0, 1, 0], [-2, -0.1, 1], [3, 0, 1], [0, -1, 0]], atol=1e-13)


def test_derivatives_by_parameters_include_the_initial_equations(instantiate):
    fmu = instantiate(PLANT)
    fmu.enterInitializationMode()
    found = jacobian(fmu, ["der(v)", "y", "half"], ["k", "x0", "u"])
    np.testing.assert_allclose(found, [[-1, -2, 1], [0, 3, 1], [0.5, 0, 0]], atol=1e-8)
    assert (fmu["k"], fmu["y"]) == (2, pytest.approx(3.25))


@both_versions
def test_dependencies_list_just_the_states_and_inputs_that_matter(instantiate, fmi):
    description = instantiate(PLANT, fmi).description
    unknowns = description.outputs + description.derivatives
    found = {unknown.variable.name: {known.name for known in unknown.dependencies} for unknown in unknowns}
    assert found == {"y": {"x", "u"}, "back": {"v"}, "der(x)": {"v"}, "der(v)": {"x", "v", "u"}}


def test_an_output_depends_on_an_input_that_reaches_it_through_an_event(instantiate):
    outputs = instantiate(COUNTER).description.outputs
    found = {unknown.variable.name: [known.name for known in unknown.dependencies] for unknown in outputs}
    assert found == {"rises": ["u"], "presses": ["button"], "held": ["u"], "x": ["x"]}


@both_versions
def test_a_serialised_state_continues_bit_for_bit_in_another_instance(instantiate, fmi):
    first, second = instantiate(PLANT, fmi).start(k=3), instantiate(PLANT, fmi)
    state = first.step(0.01, 33).getFMUState()
    data = first.serializeFMUState(state)
    second.setFMUState(second.deserializeFMUState(data))
    second.time = first.time
    expected = first.step(0.01, 50)["y"]
    first.setFMUState(state)
    first.time = second.time
    assert first.step(0.01, 50)["y"] == second.step(0.01, 50)["y"] == expected
    first.freeFMUState(state)


def test_the_state_of_another_fmu_is_refused(instantiate):
    plant, counter = instantiate(PLANT).start(), instantiate(COUNTER).start()
    data = plant.serializeFMUState(plant.getFMUState())
    for target, damaged in ((counter, data), (plant, data[:-8])):
        with pytest.raises(FMICallException):
            target.deserializeFMUState(damaged)
        assert "not a state of this FMU" in target.log[-1]


@both_versions
def test_reset_forgets_everything(instantiate, fmi):
    fmu = instantiate(PLANT, fmi).start()
    expected = fmu.step(0.5, 4)["y"]
    fmu.reset()
    fmu.start(k=9, u=4).step(1)
    fmu.reset()
    assert fmu.start().step(0.5, 4)["y"] == expected


def test_instances_in_threads_do_not_disturb_each_other(instantiate):
    def run(fmu):
        return fmu.step(50, 4)["x"]

    alone = [run(instantiate(PLANT).start(k=k)) for k in range(100, 108)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(run, [instantiate(PLANT).start(k=k) for k in range(100, 108)])) == alone
    assert len(set(alone)) == 8


@both_versions
def test_a_tuned_parameter_acts_at_once_and_leaves_the_states(instantiate, fmi):
    fmu = instantiate(PLANT, fmi).start().step(0.1, 7)
    x, v = fmu["x"], fmu["v"]
    fmu["k"] = 10
    assert (fmu["half"], fmu["x"]) == (5, x)
    assert fmu["der(v)"] == pytest.approx(-10 * x - 0.1 * v + 0.5)
    assert fmu.step(1)["x"] == pytest.approx(instantiate(PLANT).start(k=10, x=x, v=v).step(1)["x"], abs=1e-6)


def test_a_start_value_follows_its_parameter_unless_it_is_set_itself(instantiate):
    assert instantiate(PLANT).start(x0=4)["x"] == 4
    assert instantiate(PLANT).start(x0=4, x=7)["x"] == 7


def test_outputs_follow_the_inputs_during_initialisation(instantiate):
    fmu = instantiate(PLANT)
    fmu.enterInitializationMode()
    for u in (1, 2):
        fmu["u"] = u
        assert fmu["y"] == pytest.approx(3 + u**2)


def test_a_sample_interval_can_be_tuned_but_not_to_zero(instantiate):
    fmu = instantiate(COUNTER).start().step(0.1)
    fmu["interval"], fmu["u"] = 0.15, 1
    assert (fmu.step(0.04)["held"], fmu.step(0.04)["held"]) == (0, 1)
    fmu["interval"] = 0
    with pytest.raises(FMICallException):
        fmu.step(1)
    assert "the interval of sample() must be positive" in fmu.log[0]


def test_inputs_follow_their_derivatives_and_outputs_report_theirs(instantiate):
    fmu = instantiate(COUNTER).start()
    fmu.setRealInputDerivatives(fmu.references("u"), [1], [2.0])
    fmu.step(0.25, 4)
    assert (fmu["x"], fmu["u"], fmu["held"], fmu["rises"]) == pytest.approx((1, 2, 1.8, 1))
    assert list(fmu.getRealOutputDerivatives(fmu.references("x"), [1])) == pytest.approx([2])


@both_versions
def test_an_input_that_is_tried_and_taken_back_leaves_no_event(instantiate, fmi):
    fmu = instantiate(COUNTER, fmi).start().step(0.1)
    fmu["u"], fmu["button"] = 2, True
    assert (fmu["rises"], fmu["presses"]) == (1, 1)
    fmu["u"] = 0.5
    assert (fmu["rises"], fmu["presses"]) == (0, 1)
    assert (fmu.step(0.1)["rises"], fmu["presses"]) == (0, 1)


def test_a_sample_sees_the_input_that_is_set_at_its_instant(instantiate):
    fmu = instantiate(COUNTER).start()
    for k in range(30):
        fmu["u"] = 1 + k
        assert fmu.step(0.1)["held"] == 1 + (k if k % 3 == 2 else k - k % 3)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("y", 1, "y is calculated"), ("u", math.nan, "u cannot be set to"), ("z", 1, "after initialisation")],
)
def test_a_refused_value_is_named_and_the_instance_goes_on(instantiate, name, value, message):
    fmu = instantiate(PLANT).start()
    with pytest.raises(FMICallException):
        fmu[name] = value
    assert message in fmu.log[-1]
    assert fmu.step(1)["x"] == instantiate(PLANT).start().step(1)["x"]


@both_versions
def test_calls_out_of_order_are_refused(instantiate, fmi):
    fmu = instantiate(PLANT, fmi)
    with pytest.raises(FMICallException):
        fmu.step(1)
    fmu.start().time = 5
    with pytest.raises(FMICallException):
        fmu.step(1)
    assert "DoStep is not allowed before initialisation" in fmu.log[0]
    assert "the FMU is at t = 0 s" in fmu.log[1]
