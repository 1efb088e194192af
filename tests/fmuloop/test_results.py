"""The summary's figures, and the files of a result."""

import csv
import json

import numpy as np
import pytest
from scipy.integrate import quad

import fmuloop as fl
from cosim.modelica import loads
from fmuloop.output import write_cells
from tests.small_plants import LAG, write_lag


class Stepper(fl.Controller):
    """Sets u to 1 and, from t = 2, to 0.5; it is scored by `problem`."""

    sample_time, inputs, reads = 0.02, ("u",), ()

    def __init__(self, problem):
        self.problem = problem

    def step(self, time, values):
        return fl.Decision([1.0 if time < 2 else 0.5])


def x(t):
    return 1 - np.exp(-t / 2) - 0.5 * (t > 2) * (1 - np.exp(-(t - 2) / 2))


def y(t):
    return x(t) + (1.0 if t < 2 else 0.5)


def integral(function):
    return quad(function, 0, 4, points=[1, 2, 3], limit=200)[0]


@pytest.mark.parametrize(
    ("norm", "soft"),
    [
        ("l1", integral(lambda t: max(y(t) - 1.2, 0))),
        ("l2", integral(lambda t: max(y(t) - 1.2, 0) ** 2)),
        ("peak", (y(1.98) - 1.2) ** 2),
    ],
)
def test_the_cost_is_the_formula_on_what_the_plant_did(norm, soft):
    model = loads(LAG)
    inputs = {"u": fl.Input(setpoint=0.25, weight=2, move_weight=3, initial=0)}
    outputs = {"x": fl.Output(setpoint=[[0, 1], [3, 0]], weight=5), "y": fl.Output(max=1.2, soft=7, soft_norm=norm)}
    problem = fl.Problem(model, sample_time=0.02, horizon=1, inputs=inputs, outputs=outputs, minimize="y")
    summary = fl.run(model, Stepper(problem), stop_time=4).summary
    expected = {
        "tracking": 2 * (2 * 0.75**2 + 2 * 0.25**2) + 5 * integral(lambda t: (x(t) - (t < 3)) ** 2),
        "moves": 3 * (1 + 0.5**2),
        "soft": 7 * soft,
        "economic": integral(y),
    }
    assert summary["cost_terms"] == pytest.approx(expected, rel=2e-4)
    assert summary["cost"] == pytest.approx(sum(expected.values()), rel=2e-4)
    assert summary["signals"]["x"]["iae"] == pytest.approx(integral(lambda t: abs(x(t) - (t < 3))), rel=1e-4)
    assert summary["signals"]["y"]["max_violation"] == pytest.approx(y(1.98) - 1.2, rel=1e-5)
    assert summary["signals"]["x"]["final"] == pytest.approx(x(4), rel=1e-5)


NOISY = '[measurements]\nx = { noise = 0.01, period = 1 }\n[estimator]\ntype = "ekf"\n'


def test_a_result_loads_back_whole_and_saves_the_same_again(tmp_path):
    result = fl.load_scenario(write_lag(tmp_path, NOISY)).run(tmp_path / "first")
    loaded = fl.load_result(tmp_path / "first")
    for name in (*result, "std(x)", "innovation(x)", "max(u)", "solver(seconds)"):
        assert np.array_equal(loaded[name], result[name], equal_nan=True)
    assert loaded.summary == result.summary
    assert np.array_equal(loaded.plans[5][1].curves["x"], result.plans[5][1].curves["x"])
    assert loaded.to_pandas().loc[10.0, "x"] == result["x"][-1]
    loaded.save(tmp_path / "second")
    for name in ("results.csv", "summary.json", "report.html"):
        assert (tmp_path / "second" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
    with pytest.raises(KeyError, match="name it in `record`"):
        loaded["y"]


def test_the_same_seed_gives_the_same_file_and_another_seed_does_not(tmp_path):
    def text(seed):
        fl.load_scenario(write_lag(tmp_path, NOISY), {"run.seed": seed}).run(tmp_path / "out")
        return (tmp_path / "out" / "results.csv").read_text()

    assert text(1) == text(1) != text(2)


def test_a_file_that_is_not_ours_is_never_replaced(tmp_path):
    scenario, out = fl.load_scenario(write_lag(tmp_path)), tmp_path / "out"
    out.mkdir()
    for name in ("summary.json", "plot.png"):
        (out / name).write_text("mine")
        with pytest.raises(fl.InputError, match=f"{name}: is in the way"):
            scenario.run(out)
        assert [path.read_text() for path in out.iterdir()] == ["mine"]
        (out / name).unlink()


def test_a_run_that_is_refused_leaves_the_last_result_as_it_was(tmp_path):
    path = write_lag(tmp_path)
    fl.load_scenario(path).run(tmp_path / "out")
    with pytest.raises(fl.InputError):
        fl.load_scenario(path, {"plant.inputs.u": 1}).run(tmp_path / "out")
    assert fl.load_result(tmp_path / "out").summary["status"] == "ok"


def test_rows_reach_the_disk_even_if_the_controller_raises(tmp_path):
    class Faulty(Stepper):
        def step(self, time, values):
            return fl.Decision([1 / (time < 1)])

    with pytest.raises(ZeroDivisionError):
        fl.run(loads(LAG), Faulty(None), stop_time=4, out=tmp_path)
    partial = fl.load_result(tmp_path)
    assert (partial.summary["status"], partial["time"][-1]) == ("interrupted", 0.98)
    assert len(partial.plot().axes) == 3


def test_a_result_from_a_later_format_is_refused_as_such(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 99, "columns": []}))
    with pytest.raises(fl.InputError, match="newer fmuloop"):
        fl.load_result(tmp_path)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    with (tmp_path / "row.csv").open("w", newline="") as stream:
        write_cells(stream, ["=1+1", "A[1,2]", -1.5])
    with (tmp_path / "row.csv").open(newline="") as stream:
        assert list(csv.reader(stream)) == [["'=1+1", "A[1,2]", "-1.5"]]


@pytest.mark.parametrize(("ramp", "drawn"), [(False, "steps-post"), (True, "default")])
def test_an_input_is_drawn_as_it_was_applied(tmp_path, ramp, drawn):
    result = fl.load_scenario(write_lag(tmp_path), {"controller.type": "nmpc", "controller.inputs.u.ramp": ramp}).run()
    assert result.plot("u").axes[0].lines[-1].get_drawstyle() == drawn


@pytest.mark.parametrize("kind", ["nmpc", "linear-mpc"])
@pytest.mark.parametrize("target", ["python", "host"])
def test_a_reading_that_is_not_a_number_is_counted_and_explained(tmp_path, kind, target):
    overrides = {"controller.type": kind, "controller.target": target, "measurements.x.outages": [[2, 3]]}
    summary = fl.load_scenario(write_lag(tmp_path), overrides).run().summary
    assert (summary["status"], summary["solver"]["failures"]) == ("ok", 2)
    assert summary["messages"][0].startswith("t = 2 s: ")
    assert " x " in summary["messages"][0]
    assert summary["signals"]["x"]["final"] == pytest.approx(1, abs=1e-3)
