"""The pulp mill's steam network: its balances, its bias control and what a forecast gains."""

import functools

import numpy as np
import pytest

import fmuloop as fl

HEADERS = ("header85", "header58", "header22", "header10", "header3")
BOILERS = ("recovery", "bark")
LOAD_DROP = 4020  # s


@functools.cache
def mill():
    return fl.load(model="SteamNetwork.Mill")


@functools.cache
def scenario(variant=""):
    return fl.load_scenario(f"steam-network{variant}").run()


def vented(result):
    return result["vented"][-1]


def test_mass_and_energy_balance_through_a_turbine_trip():
    stores = ["accumulator", *(f"{h}.volume" for h in HEADERS)]
    stores += [f"{boiler}.{part}" for boiler in BOILERS for part in ("drum", "superheater")]
    exits = ["condenser.port", "air.port", *(f"{h}.consumer.inlet" for h in HEADERS)]
    exits += [f"{boiler}.{source}.outlet" for boiler in BOILERS for source in ("feed", "spray")]
    exits += [f"letdown{bar}.spray.outlet" for bar in (85, 58, 10)]
    heat = [f"{boiler}.Q" for boiler in BOILERS]
    record = [*(f"{x}.{y}" for x in stores for y in "MU"), *(f"{x}.{y}" for x in exits for y in "wH"), *heat]
    run = fl.run(mill(), stop_time=200, sample_time=0.05, inputs={"trip": [[0, 0], [10, 1]]}, record=record)

    def gained(content):
        return sum(run[f"{store}.{content}"][-1] - run[f"{store}.{content}"][0] for store in stores)

    mass_in = -sum(run[f"{port}.w"] for port in exits)
    energy_in = sum(run[Q] for Q in heat) - run["P"] - sum(run[f"{port}.H"] for port in exits)
    # Against what the stores gain, which is a far smaller base than what flows through.
    assert np.trapezoid(mass_in, run["time"]) == pytest.approx(gained("M"), rel=0.001)
    assert np.trapezoid(energy_in, run["time"]) == pytest.approx(gained("U"), rel=0.001)


def test_the_mill_meets_its_design():
    run = fl.run(mill(), stop_time=1000, sample_time=100, record=["recovery.superheater.T", "bark.superheater.T"])
    pressures = [run[name][-1] / 1e5 - 1 for name in ("p85", "p58", "p22", "p10", "p3", "p_accumulator")]
    assert pressures == pytest.approx([85, 58, 22, 10, 3.5, 7], abs=0.06)
    assert [run[f"{boiler}.superheater.T"][-1] - 273.15 for boiler in BOILERS] == pytest.approx([480, 450], abs=0.5)
    assert run["P"][-1] == pytest.approx(50e6, rel=0.1)


def test_a_fuel_step_settles_in_about_1500_s():
    run = fl.run(mill(), stop_time=3000, sample_time=20, inputs={"fuel": 10.11, "load3": 45})
    unsettled = run["time"][abs(run["w_bark"] - 10.11) > 0.02 * 10]
    assert unsettled[-1] == pytest.approx(1500, abs=250)


def test_a_surplus_goes_to_the_accumulator_then_the_condenser_and_only_then_to_the_air():
    record = ["charge.w", "dump.w"]
    run = fl.run(mill(), stop_time=600, sample_time=1, inputs={"load10": 24}, record=record)
    charge, dump, air = (run["time"][run[name] > 1][0] for name in (*record, "w_blowout"))
    assert charge < dump < air
    assert run["p_accumulator"][run["time"] == dump] == pytest.approx(9e5, abs=0.1e5)


def test_a_shortage_empties_the_accumulator_and_then_gives_up_the_lowest_header():
    run = fl.run(mill(), stop_time=2500, sample_time=10, inputs={"load10": 40})
    starving = run["p3"] < 4e5
    assert starving[-1]
    assert run["p_accumulator"][starving].max() < 6e5
    assert [run[name][-1] / 1e5 - 1 for name in ("p85", "p58", "p22", "p10")] == pytest.approx(
        [85, 58, 22, 10], abs=0.3
    )


def test_the_reduced_model_follows_the_mill():
    inputs = {"fuel": [[0, 20.11], [100, 18.11]], "load10": [[0, 30], [400, 28]]}
    full, reduced = (
        fl.run(model, stop_time=1200, sample_time=20, inputs=inputs)
        for model in (mill(), fl.load(model="SteamNetwork.Balance"))
    )
    assert reduced["w_bark"] == pytest.approx(full["w_bark"], abs=0.15)
    assert reduced["p_accumulator"] == pytest.approx(full["p_accumulator"], abs=0.1e5)
    assert reduced["P"] == pytest.approx(full["P"], rel=0.01)


def test_with_the_forecast_the_boiler_turns_down_before_the_load_drops():
    before = scenario()["time"] < LOAD_DROP
    assert scenario()["w_bark"][before][-1] < 19
    assert scenario("-blind")["w_bark"][before][-1] > 20


def test_the_forecast_saves_at_least_30_percent_of_the_vented_steam():
    assert vented(scenario()) < 0.7 * vented(scenario("-blind"))
    assert vented(scenario("-blind")) < vented(scenario("-bias"))


def test_a_dead_zone_spares_the_boiler():
    tracking, floating = (np.square(np.diff(scenario(variant)["fuel"])).sum() for variant in ("", "-dead-zone"))
    assert floating < tracking


def test_the_economic_objective_costs_less_than_tracking():
    assert scenario("-economic").summary["signals"]["cost"]["mean"] < scenario().summary["signals"]["cost"]["mean"]
