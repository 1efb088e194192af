"""The loop's timing, sensors, actuators and ways of ending, against the closed forms of a first-order lag."""

import os
import signal
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmuloop as fl
from cosim.clock import Clock
from cosim.columns import Columns
from cosim.modelica import loads
from tests.small_plants import LAG


@pytest.fixture(scope="module")
def lag():
    return loads(LAG)


class Script(fl.Controller):
    """Sets u to law(time, x), and keeps what it was shown."""

    sample_time, inputs, reads = 0.5, ("u",), ("x",)

    def __init__(self, law, **settings):
        self.law, self.seen = law, []
        self.__dict__.update(settings)

    def step(self, time, values):
        self.seen.append(dict(values))
        decision = self.law(time, values["x"])
        return decision if isinstance(decision, fl.Decision) else fl.Decision([decision])


def test_a_row_holds_the_state_then_and_the_input_from_then_on(lag):
    result = fl.run(lag, Script(lambda t, x: 2 * (1 - x)), stop_time=5, record=["y"])
    a = np.exp(-0.5 / 2)
    x = 2 / 3 * (1 - (a - 2 * (1 - a)) ** np.arange(11))
    assert result["time"].tolist() == [k / 2 for k in range(11)]
    assert result["x"] == pytest.approx(x, abs=1e-6)
    assert result["u"] == pytest.approx([*2 * (1 - x[:-1]), 2 * (1 - x[-2])], abs=1e-6)
    assert result["y"] == pytest.approx(result["x"] + result["u"], abs=1e-12)
    assert list(result) == ["time", "u", "d", "x", "y"]


def test_a_step_between_samples_arrives_on_time_and_the_last_interval_may_be_short(lag):
    result = fl.run(lag, stop_time=2.2, sample_time=1, inputs={"d": [[0, 0], [0.3, 1]]})
    assert result["time"].tolist() == [0, 1, 2, 2.2]
    assert result["x"][1:] == pytest.approx(1 - np.exp(-(result["time"][1:] - 0.3) / 2), abs=1e-6)


@pytest.mark.parametrize("delay", [0.2, 0.5])
def test_a_delayed_decision_reaches_the_plant_that_much_later(lag, delay):
    result = fl.run(lag, Script(lambda t, x: 1.0, delay=delay), stop_time=3)
    assert result["x"][1:] == pytest.approx(1 - np.exp(-(result["time"][1:] - delay) / 2), abs=1e-6)


def test_a_ramped_input_is_followed_between_samples(lag):
    result = fl.run(lag, Script(lambda t, x: fl.Decision([t], rates=[1.0])), stop_time=4)
    t = result["time"]
    assert result["x"] == pytest.approx(t - 2 + 2 * np.exp(-t / 2), abs=1e-6)


def test_a_lagging_actuator_adds_a_pole(lag):
    result = fl.run(lag, Script(lambda t, x: 1.0), stop_time=4, actuators={"u": fl.Actuator(lag=0.5, gain=3)})
    t = result["time"]
    assert result["u"].tolist() == [1.0] * 9
    assert result["actual(u)"] == pytest.approx(3 * (1 - np.exp(-2 * t)), abs=1e-9)
    assert result["x"] == pytest.approx(3 * (1 - (4 * np.exp(-t / 2) - np.exp(-2 * t)) / 3), abs=2e-3)


def test_noise_has_its_deviation_and_depends_only_on_the_seed_and_the_name(lag):
    def noise(seed, **others):
        return fl.run(lag, stop_time=4000, sample_time=1, seed=seed, measurements={**others, "x": "30 cm"})[
            "measured(x)"
        ]

    assert noise(1).std() == pytest.approx(0.3, rel=0.05)
    assert np.array_equal(noise(1), noise(1, y=1.0))
    assert abs(np.corrcoef(noise(1), noise(2))[0, 1]) < 0.06


def test_sensors_round_lag_skip_and_drop_out(lag):
    def read(**sensor):
        controller = Script(lambda t, x: 1.0)
        result = fl.run(lag, controller, stop_time=3, measurements={"x": fl.Measurement(**sensor)})
        return result["x"], result["measured(x)"], [values["x"] for values in controller.seen]

    x, measured, _ = read(resolution=0.25, offset=1)
    assert measured == pytest.approx(np.round(4 * (x + 1)) / 4)
    x, measured, _ = read(delay=1)
    assert measured.tolist() == [0, 0, *x[:-2]]
    x, measured, _ = read(delay=0.25)
    assert measured[1:] == pytest.approx((x[1:] + x[:-1]) / 2)
    x, measured, seen = read(period=1.5)
    assert np.flatnonzero(np.isfinite(measured)).tolist() == [0, 3, 6]
    assert seen == [x[0]] * 3 + [x[3]] * 3
    assert np.flatnonzero(np.isnan(read(outages=[[1, 2]])[1])).tolist() == [2, 3]


def test_failed_steps_are_counted_and_explained(lag):
    failure = fl.Decision([0.0], fl.Status.INFEASIBLE, message="no way.")
    summary = fl.run(lag, Script(lambda t, x: failure if t >= 1 else 0.0), stop_time=2).summary
    assert (summary["status"], summary["solver"]["failures"]) == ("ok", 2)
    assert summary["messages"] == ["t = 1 s: no way.", "t = 1.5 s: no way."]


def test_an_input_that_is_not_a_number_ends_the_run_with_the_samples_so_far(lag):
    with pytest.warns(fl.FmuloopWarning, match="u = nan"):
        result = fl.run(lag, Script(lambda t, x: 1.0 if t < 2 else np.nan), stop_time=5)
    assert result.summary["status"] == "failed"
    assert result["time"].tolist() == [0, 0.5, 1, 1.5]


def test_ctrl_c_ends_the_run_after_the_present_sample(lag):
    def law(t, x):
        if t == 1:
            os.kill(os.getpid(), signal.SIGINT)
        return 1.0

    with pytest.warns(fl.FmuloopWarning, match="Interrupted"):
        result = fl.run(lag, Script(law), stop_time=5)
    assert (result.summary["status"], result["time"][-1]) == ("interrupted", 1.5)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_paced_run_never_starts_a_sample_early_and_counts_overruns(lag):
    stamps = []

    def law(t, x):
        stamps.append(time.perf_counter())
        time.sleep(0.03 if t == 0.1 else 0)
        return 0.0

    begun = time.perf_counter()
    summary = fl.run(lag, Script(law, sample_time=0.02), stop_time=0.2, realtime=True).summary
    assert all(stamp - begun >= 0.02 * k for k, stamp in enumerate(stamps))
    assert summary["realtime"]["overruns"] >= 1
    assert summary["realtime"]["jitter"]["max"] >= 0.01


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"inputs": ("uu",)}, {}, 'no input "uu". Did you mean "u"'),
        ({"reads": ("x", "speed")}, {}, 'needs "speed"'),
        ({}, {"inputs": {"u": 1}}, "given a signal for it too"),
        ({}, {"sample_time": 1}, "made for 0.5"),
        ({}, {"record": ["z"]}, 'record: Lag has no variable "z"'),
        ({"inputs": ("u", "d")}, {}, "a value for each of u, d"),
    ],
)
def test_wrong_wiring_is_named(lag, settings, arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.run(lag, Script(lambda t, x: 0.0, **settings), stop_time=1, **arguments)


@given(st.integers(1, 999), st.integers(1, 4), st.integers(1, 300))
def test_sample_times_are_the_decimals_that_a_user_would_write(digits, places, samples):
    times = [float(f"{k * digits}e-{places}") for k in range(samples + 1)]
    assert list(Clock(0.0, times[-1], times[1]).ends()) == times[1:]


def test_columns_read_back_after_they_move_to_disk():
    rows, columns = np.random.default_rng(0).normal(size=(300_000, 3)), Columns(["a", "b", "c"])
    for block in np.split(rows, [1, 70_000, 70_007]):
        columns.append(block)
    assert np.array_equal(columns["b"], rows[:, 1])
    assert np.array_equal(np.vstack(list(columns.blocks(["c", "a"]))), rows[:, [2, 0]])
