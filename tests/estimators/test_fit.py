"""Fitting, on data made from closed forms."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import binom

import fmuloop as fl
from cosim.modelica import loads
from fmuloop.cli import main
from tests.small_plants import LAG

T = np.linspace(0, 10, 41)


@pytest.fixture(scope="module")
def lag():
    return loads(LAG)


def response(t, tau, gain, start=0.0):
    return gain + (start - gain) * np.exp(-t / tau)


def log(x, **more):
    return {"time": T, "u": np.ones(len(T)), "d": np.zeros(len(T)), "x": x, **more}


def test_values_deviations_and_correlation_equal_those_of_scipy_on_the_closed_form(lag):
    x = response(T, 3, 2.5, 0.4) + 0.05 * np.random.default_rng(1).normal(size=len(T))
    expected, covariance = curve_fit(response, T, x, [2, 1, 0], xtol=1e-13, ftol=1e-13)
    result = fl.fit(lag, log(x), ["tau", "gain", "x"])
    std = np.sqrt(np.diag(covariance))
    assert list(result.values.values()) == pytest.approx(expected, rel=1e-4)
    assert list(result.std.values()) == pytest.approx(std, rel=1e-3)
    assert result.correlation == pytest.approx(covariance / np.outer(std, std), abs=1e-3)
    assert result.model.parameters["tau"] == result.values["tau"]


def test_95_percent_intervals_cover_the_truth_that_often(lag):
    random, trials, covered = np.random.default_rng(2), 100, np.zeros(2)
    for _ in range(trials):
        result = fl.fit(lag, log(response(T, 3, 2.5) + 0.05 * random.normal(size=len(T))), ["tau", "gain"])
        covered += [abs(result.values[x] - truth) < 1.96 * result.std[x] for x, truth in (("tau", 3), ("gain", 2.5))]
    low, high = binom.interval(0.99, trials, 0.95)
    assert all(low <= count <= min(high, trials - 1) for count in covered)


def test_logs_share_parameters_but_not_starts_and_may_have_gaps(lag):
    gappy = np.where(np.arange(len(T)) % 3 == 0, np.nan, response(T, 3, 2.5, -1))
    result = fl.fit(lag, [log(response(T, 3, 2.5, 4)), log(gappy)], ["tau", "gain", "x"])
    assert result.values == pytest.approx({"tau": 3, "gain": 2.5, "x@1": 4, "x@2": -1}, rel=1e-5)


def test_each_variable_gets_its_own_noise(lag):
    random, x = np.random.default_rng(3), response(T, 3, 2.5)
    result = fl.fit(
        lag, log(x + 0.5 * random.normal(size=len(T)), y=x + 1 + 1e-3 * random.normal(size=len(T))), ["tau", "gain"]
    )
    assert result.noise == pytest.approx({"x": 0.5, "y": 1e-3}, rel=0.3)
    assert result.values["tau"] == pytest.approx(3, abs=0.005)


def test_a_bound_holds_and_is_reported(lag):
    with pytest.warns(fl.FmuloopWarning) as caught:
        result = fl.fit(lag, log(response(T, 3, 2.5)), ["tau", "gain"], bounds={"tau": [1, "2500 ms"]})
    assert result.values["tau"] == pytest.approx(2.5)
    assert "tau ended on its bound" in str(caught[0].message)


def test_what_the_data_cannot_identify_is_named():
    model = loads("""model Product
      parameter Real a = 1; parameter Real b = 1; parameter Real idle = 1; parameter Real gain = 2;
      Real x(start = 0, fixed = true); Real unseen = idle * x;
    equation
      der(x) = a * b * (gain - x);
    end Product;""")
    x = response(T, 3, 2.5) + 0.01 * np.random.default_rng(4).normal(size=len(T))
    with pytest.warns(fl.FmuloopWarning):
        result = fl.fit(model, {"time": T, "x": x}, ["a", "b", "idle", "gain"])
    assert [message.partition(":")[0] for message in result.warnings] == [
        "The data cannot identify idle",
        "The data cannot identify a, b",
    ]
    assert np.isinf([result.std[name] for name in ("a", "b", "idle")]).all()
    assert result.values["a"] * result.values["b"] == pytest.approx(1 / 3, rel=0.02)
    assert abs(result.values["gain"] - 2.5) < 3 * result.std["gain"] < 0.02


def test_a_frequency_is_found_from_a_guess_that_is_several_periods_out():
    model = loads("""model Spring
      parameter Real w = 2; Real x(start = 1, fixed = true); Real v(start = 0, fixed = true);
    equation
      der(x) = v; der(v) = -w ^ 2 * x;
    end Spring;""")
    t = np.linspace(0, 20, 201)
    assert fl.fit(model, {"time": t, "x": np.cos(3.1 * t)}, ["w"]).values["w"] == pytest.approx(3.1, rel=1e-6)


def test_the_command_reads_a_spreadsheet_export_and_says_what_it_left_out(tmp_path, capsys):
    (tmp_path / "Lag.mo").write_text(LAG)
    rows = [f"{t};1;0;{1000 * x:.6f};ok".replace(".", ",") for t, x in zip(T, response(T, 3, 2.5), strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["Time;U;d;x [mm];remark", *rows]), encoding="utf-16")
    command = ["fit", str(tmp_path / "Lag.mo"), "--data", str(tmp_path / "log.csv"), "-o", str(tmp_path / "fit.json")]
    assert main([*command, "--estimate", "tau", "--estimate", "gain"]) == 0
    assert json.loads((tmp_path / "fit.json").read_text())["parameters"]["tau"]["value"] == pytest.approx(3, rel=1e-5)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert 'left out "remark"' in capsys.readouterr().err
    assert main([*command, "--estimate", "tao"]) == 2
    assert 'Did you mean "tau"?' in capsys.readouterr().err


def test_a_small_error_of_the_model_in_an_exact_column_is_reported(lag):
    with pytest.warns(fl.FmuloopWarning, match="residuals of x are not white"):
        fl.fit(lag, log(response(T, 3, 2.5, start=1e-5)), ["tau", "gain"])
