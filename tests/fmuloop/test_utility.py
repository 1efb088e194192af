"""`fmuloop utility`: its files, its schedules and its errors."""

import json
import math
from itertools import groupby, product
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import approx

import fmuloop as fl
from fmuloop.cli import main
from fmuloop.report.steam_diagram import diagram

# Two boilers with known lines, so that costs can be worked out by hand.
PLANT = """
prices = { fuel = 100, buy = 0.1 }
headers.HP.pressure = "2 MPa"
tanks.feed.pressure = 25
start.small.on = true

[units]
water = { type = "make-up", outlet = "feed" }
process = { type = "user", inlet = "HP", flow = 10 }
small = { type = "boiler", water = "feed", outlet = "HP", max_flow = 20, curve = { idle = 0.1, slope = 0.08 } }
large = { type = "boiler", water = "feed", outlet = "HP", max_flow = 60, curve = { idle = 0.6, slope = 0.06 } }
"""


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(PLANT)


def run(*arguments):
    assert main(["utility", *arguments, "--out", "out"]) == 0
    return json.loads(Path("out/summary.json").read_text())


def test_prices_can_be_set_and_the_optimum_is_proved(capsys):
    summary = run("three-header", "--global", "--set", "prices.buy=1.5", "--set", "prices.sell=2500 EUR/MWh")
    assert summary["status"] == "ok" and summary["gap"] <= 1e-5
    assert [summary["cost"], summary["start_cost"]] == approx([-5889.5, -452.22], abs=0.5)
    assert {"unit": "BT2", "action": "start"}.items() <= summary["changes"][-1].items()
    assert "-5,889.6 $/h" in capsys.readouterr().out
    assert "<svg" in Path("out/report.html").read_text(encoding="utf-8")


def test_only_what_differs_from_the_start_is_to_be_changed():
    summary = run("plant.toml")
    assert [summary["cost"], summary["start_cost"], summary["marginal_costs"]["HP"]] == approx([90, 90, 8])
    assert summary["changes"] == [] and "gap" not in summary


def test_the_diagram_is_well_formed_whatever_the_names():
    plant = fl.utility.load("plant.toml", {'units."<a & b>"': {"type": "user", "inlet": "HP", "flow": 2.5}})
    texts = list(ElementTree.fromstring(diagram(plant, fl.utility.simulate(plant))).itertext())
    assert {"<a & b>", "2.5", "12.5", "off"} <= set(texts)


def test_a_time_limit_gives_the_best_point_and_its_gap():
    summary = run("three-header-case-3", "--time-limit", "0.001", "--gap", "0")
    assert summary["status"] == "time-limit" and summary["gap"] > 0
    assert summary["cost"] - abs(summary["cost"]) * summary["gap"] - 0.5 <= -1982.6 <= summary["cost"] + 0.5


def test_a_curve_is_fitted_to_a_log_in_its_own_units():
    Path("log.csv").write_text("time;steam [kg/s];gas [kg/h]\n0;2,5;830\n60;0;0\n120;5,0;1460\n180;;900\n")
    summary = run("plant.toml", "--set", 'units.small.curve={file="log.csv", load="steam", intake="gas"}')
    assert summary["curves"]["small"] == approx({"idle": 0.2, "slope": 0.07, "points": 2, "rms_error": 0})
    assert summary["cost"] == approx(100 * (0.2 + 0.07 * 10))


@pytest.mark.parametrize(("startup", "run_time", "stop_time"), [(0, 0, 0), (90, 0, 0), (0, 5, 0), (0, 0, 3)])
def test_a_schedule_is_the_best_of_every_allowed_sequence(startup, run_time, stop_time):
    demands, prices = [10, 50, 8, 45, 10, 9], [100, 120, 100, 90, 100, 100]
    rows = "".join(f"2026-01-05 {2 * k:02}:00,{demands[k]},{prices[k] / 1000}\n" for k in range(6))
    Path("day.csv").write_text("time,process.flow,prices.fuel [$/kg]\n" + rows)

    def cost(large):
        runs = [(on, 2 * len(list(group))) for on, group in groupby(large)]
        if any(hours < (run_time if on else stop_time) for on, hours in runs[1 - large[0] : -1]):
            return math.inf
        fuel = [
            0.6 + 0.06 * m if on else 0.1 + 0.08 * m if m <= 20 else math.inf
            for on, m in zip(large, demands, strict=True)
        ]
        return 2 * sum(map(math.prod, zip(fuel, prices, strict=True))) + startup * sum(on for on, _ in runs)

    keys = {"startup_cost": startup, "min_run_time": run_time, "min_stop_time": stop_time}
    settings = [f"--set=units.large.{key}={value}" for key, value in keys.items()]
    summary = run("plant.toml", "--schedule", "day.csv", "--gap", "0", *settings)
    best = min(product((0, 1), repeat=6), key=cost)
    assert [summary["total_cost"], summary["hours"]] == approx([cost(best), 12])
    assert list(fl.read_table("out/schedule.csv").column("large.on")) == list(best)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "time [h],process.flow\n0,10\n1,95\n",
            "period 2: the demands cannot be met. At best, units.process: header HP",
        ),
        ("time [h],process.flow\n0,10\n1,-3\n", "period 2: units.process.flow: must be at least 0"),
        ("time [h],proces.flow\n0,10\n1,20\n", 'Did you mean "units.process.flow"?'),
        ("time [h],max_flow\n0,10\n1,20\n", "names several keys"),
        ("time,buy\n0,10\n1,20\n", 'name their column "time [h]"'),
    ],
)
def test_a_bad_schedule_is_named(table, message, capsys):
    Path("day.csv").write_text(table)
    assert main(["utility", "plant.toml", "--schedule", "day.csv"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plant", "setting", "message"),
    [
        ("plant.toml", "units.process.flow=95", "header HP is 15 t/h short of the 95 asked"),
        ("three-header", "units.MP_user.duty=90000", "units.MP_user: header MP is"),
        ("four-header", "site={power=30000, max_import=1000}", "kW more than max_import"),
        ("three-header", "units.TG1.outlet=LQ", 'units.TG1.outlet: there is no header or condenser "LQ".'),
        ("three-header", 'units.T={type="valve", inlet="HP"}', "units.T.outlet: is needed"),
        ("three-header", "headers.IP.pressure=20", "headers.IP: no unit is on it"),
        ("three-header", "units.feed_pump.outlet=returns", "tanks.feed: nothing feeds it, so it cannot supply BLR1"),
        ("three-header", "units.BT2.outlet=HP", "units.BT2.outlet: this unit cannot raise the pressure from MP"),
        ("three-header", "tanks.feed.pressure=30", "units.BLR1.water: this unit cannot raise the pressure"),
        ("three-header", "units.BLR2.temperature=2500", "units.BLR2.temperature: 2500 °C at 40 bar is outside"),
        ("three-header", "headers.HP.pressure=4000", "headers.HP.pressure: "),
        ("three-header", "units.BLR2.temperature=200", "200 °C is water, not steam"),
        ("three-header", "headers.HP.min_temperature=450", "headers.HP: no unit delivers steam"),
        ("three-header", "units.BT1.efficiency=60", "units.BT1.efficiency: must be above 0 and at most 1, not 60"),
        ("three-header", "units.BT1.power=3 bar", "units.BT1.power: "),
        ("three-header", "units.BT1.type=drivr", 'Did you mean "driver"?'),
        ("three-header", "prices.fule=3", 'prices.fule: unknown key. Did you mean "fuel"?'),
        ("three-header", "prices.fuel=nan", "prices.fuel: "),
        ("three-header", "start.BT1.power=3", "start.BT1.power: cannot be set"),
        ("four-header", "fuels.gas.composition.CH5=3", 'there is no species "CH5"'),
        ("four-header", "units.GT.exhaust_temperature=360", "units.GT.exhaust_temperature: 360 °C is too cold"),
    ],
)
def test_bad_input_is_named(plant, setting, message, capsys):
    assert main(["utility", plant, "--set", setting]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setattr("fmuloop.utility.reading.find_spec", lambda name: None)
    assert main(["utility", "three-header"]) == 1
    assert 'pip install "fmuloop[utility]"' in capsys.readouterr().err
