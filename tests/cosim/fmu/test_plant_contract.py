"""What every back end and interface must do alike. The PyFMI cases run where PyFMI is installed."""

import importlib.util
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.plants import couple, open_plant
from cosim.signals import Signal
from tests.cosim.fmu.handmade import ERROR, TERMINATE, WARN, lag, simulate, step_at

BACKENDS = ["fmpy", "pyfmi"] if importlib.util.find_spec("pyfmi") else ["fmpy"]


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


@pytest.fixture(params=["co-simulation", "model-exchange"])
def interface(request):
    return request.param


@pytest.fixture
def opened(backend, interface):
    def open_lag(start=None, log=False, **parameters):
        return open_plant(lag(), parameters=parameters, start=start, backend=backend, interface=interface, log=log)

    return open_lag


def test_parameters_and_start_values_give_the_closed_form(opened):
    t, x, s = simulate(opened({"x": 3, "u": 1}, a=-2), 2, 0.25, ["x", "s"])
    assert_allclose(x, 0.5 + 2.5 * np.exp(-2 * t), rtol=1e-6)
    assert_allclose(s, 0.5 * t + 1.25 * (1 - np.exp(-2 * t)), rtol=1e-6, atol=1e-12)


def test_a_run_may_start_at_any_time(opened):
    t, x = simulate(opened({"x": 1}), -1, 0.5, ["x"], start=-3)
    assert_allclose(x, np.exp(-3 - t), rtol=1e-6)


@pytest.mark.parametrize("instant", [0.3, 0.37])
def test_an_input_step_does_not_arrive_one_interval_late(opened, instant):
    t, x, y = simulate(opened(c=0, d=1), 1, 0.1, ["x", "y"], {"u": step_at(instant)})
    assert_array_equal(y, t > instant - 1e-9)
    assert_allclose(x, y * (1 - np.exp(instant - t)), atol=1e-6)


@pytest.mark.parametrize("interval", [2, 0.4, 0.01])
def test_results_do_not_change_with_the_output_interval(opened, interval):
    pulse = Signal([0.13, 0.57, 0.9, 0.9], [0, 2.2, 1, 0], linear=True)
    _, x = simulate(opened(a=0), 2, interval, ["x"], {"u": pulse})
    assert x[-1] == pytest.approx(0.44 * 1.1 + 0.33 * 1.6, rel=1e-6)


def test_an_event_on_the_last_sample_is_in_the_last_row(opened):
    # 3 · 0.1 and 0.3 differ in their last bit.
    _, ticks = simulate(opened(period=0.1), 0.3, 0.3, ["ticks"])
    assert_array_equal(ticks, [0, 3])


def test_an_input_step_at_the_instant_of_a_time_event_loses_neither(opened, interface):
    t, x, ticks, sampled = simulate(opened(a=0, period=0.5), 1, 0.25, ["x", "ticks", "sampled"], {"u": step_at(0.5)})
    assert_allclose(x, np.maximum(t - 0.5, 0), atol=1e-7)
    assert_array_equal(ticks, [0, 0, 1, 1, 2])
    # With Model Exchange they are one event. This FMU's Co-Simulation has sampled before its step returns.
    assert_array_equal(sampled, [0, 0, 1, 1, 1] if interface == "model-exchange" else [0, 0, 0, 0, 1])


def test_applied_inputs_act_at_once_and_may_ramp(opened):
    plant = opened(a=0, c=0, d=1)
    plant.start(0, 3, {"u": 5}, {}, ["x", "y"])
    assert plant.read() == [0, 5]
    plant.apply([1], [2])
    assert plant.read() == [0, 1]
    plant.advance(1)
    assert_allclose(plant.read(), [2, 3], rtol=1e-6)
    plant.apply([3])
    plant.advance(3)
    assert_allclose(plant.read(), [8, 3], rtol=1e-6)
    plant.close()


def test_discrete_inputs_of_each_type_change_in_steps(opened):
    signals = {"count": step_at(1, -4, 7), "on": step_at(0.5), "level": Signal([0, 1], [1, 2], linear=True)}
    with pytest.warns(FmuloopWarning, match="level as discrete"):
        _, count, on, level = simulate(opened(), 1, 0.5, ["count", "on", "level"], signals)
    assert_array_equal([count, on, level], [[-4, -4, 7], [0, 1, 1], [1, 1, 2]])


def test_text_and_resources_reach_the_fmu(opened):
    plant = opened(label="Kessel")
    plant.start(0, 1, {}, {}, ["resource"])
    assert (plant.text("label"), plant.read()) == ("Kessel", [ord("Q")])
    with pytest.raises(InputError, match="label is text"):
        plant.start(0, 1, {}, {}, ["label"])


def test_a_model_can_end_the_run(opened):
    t, x = simulate(opened({"u": 1}, a=0, fault=TERMINATE, fault_time=0.7), 2, 0.5, ["x"])
    assert_allclose([t, x], [[0, 0.5, 0.7]] * 2, rtol=1e-7)


def test_a_failure_quotes_the_fmu_and_the_plant_can_start_again(opened):
    plant = opened({"x": 1}, fault=ERROR, fault_time=1.2)
    with pytest.raises(RunError, match=r"^t = 1\S* s: Lag failed .*the tank is empty at 1\."):
        simulate(plant, 2, 0.5, ["x"])
    assert simulate(plant, 1, 1, ["x"])[1][-1] == pytest.approx(np.exp(-1), rel=1e-6)


def test_warnings_of_the_fmu_are_logged_or_printed(opened, caplog, capsys):
    with caplog.at_level(logging.WARNING, "fmuloop.fmu"):
        simulate(opened(fault=WARN, fault_time=1), 1, 1, ["x"])
    assert caplog.messages == ["Lag: running hot at 1"]
    simulate(opened(log=True, fault=WARN, fault_time=1), 1, 1, ["x"])
    assert "Lag (warning): running hot at 1" in capsys.readouterr().err


def test_a_closed_plant_refuses_calls(opened):
    plant = opened()
    for _ in range(2):
        plant.close()
        with pytest.raises(RunError, match="not running"):
            plant.read()
        with pytest.raises(RunError, match="not running"):
            plant.advance(1)
        with pytest.raises(RunError, match="not running"):
            plant.apply([])
        plant.start(0, 1, {}, {}, ["x"])
    plant.close()


def test_instances_are_independent_and_roll_back_in_a_master(opened):
    units = {"clock": opened({"u": 1}, period=0.37), "sum": opened(a=0)}
    _, x = simulate(couple(units, [("clock.ticks", "sum.u")]), 1, 1, ["sum.x"])
    assert x[-1] == pytest.approx(0.63 + 0.26, abs=1e-5)
