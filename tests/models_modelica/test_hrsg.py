"""The once-through boiler: its balances, its limit as cells are added, and its load change in closed loop."""

import functools

import numpy as np
import pytest
import seuif97
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fmuloop as fl

BANKS = ("economiser", "evaporator1", "evaporator2", "superheater")
CELSIUS = 273.15
PART_LOAD = {"w_feed": 45, "bypass": 0.03, "w_gas": 390, "T_gas": 560 + CELSIUS, "p_header": 85e5}


@functools.cache
def boiler(cells=None):
    model = fl.load(model="HRSG")
    return model.with_values(parameters={"cells": cells}) if cells else model


def steady(model, names, inputs=None):
    point = model.start_point(inputs)
    return model.dynamics(names).outputs(0, point.x, point.z, point.u, []).full().ravel()


def gas_heat(T):
    """J/(kg K) at T in °C."""
    return 1027 + 0.254 * T


def continuous_steam_temperature(pressures):
    """At full load in °C, from IF97 and the differential equations of counterflow, by shooting from the stack."""

    def bank(UA, p, h, T):
        def slopes(_, y):
            outside = UA / 0.75 * gas_heat(y[1]) / gas_heat(650 - CELSIUS)
            flux = (y[1] - seuif97.ph2t(p / 1e6, y[0] / 1e3)) / (0.25 / UA + 1 / outside)
            return flux / 75, flux / (650 * gas_heat(y[1]))

        return solve_ivp(slopes, (0, 1), (h, T), rtol=1e-7).y[:, -1]

    def before_sink(G, surface, T):
        return surface + (T - surface) * np.exp(G / (650 * gas_heat(650 - CELSIUS)))

    def hot_end(T_stack):
        h, T = bank(1400e3, pressures[0], seuif97.pt2h(14, 160) * 1e3, T_stack)
        h, T = bank(1150e3, pressures[1], h, T)
        h, T = bank(650e3, pressures[2], h, before_sink(42e3, 275, T))
        return bank(430e3, pressures[3], h, before_sink(145e3, 380, T))

    h, _ = hot_end(brentq(lambda T: hot_end(T)[1] - 577, 260, 263, xtol=1e-5))
    return seuif97.ph2t(pressures[3] / 1e6, h / 1e3)


def test_the_plant_has_twelve_evaporator_cells_and_meets_its_design():
    model = boiler()
    assert sum(name.startswith("evaporator") and ".h[" in name for name in model.states) == 12
    names = ["T_steam", "reheater.Q", "ip_superheater.Q", "evaporator1.gas_outlet.T", "evaporator1.tubes.T_sat"]
    T_steam, reheat, ip, T_pinch, T_sat = steady(model, names)
    assert T_steam - CELSIUS == pytest.approx(540, abs=1)
    assert reheat + ip == pytest.approx(25e6, rel=0.02)
    assert T_pinch - T_sat == pytest.approx(10, abs=2)


def test_only_part_load_needs_the_bypass():
    assert steady(boiler(), ["subcooling"]) > 5 > steady(boiler(), ["subcooling"], PART_LOAD | {"bypass": 0})
    assert steady(boiler(), ["subcooling"], PART_LOAD) > 5


def test_the_end_of_boiling_moves_downstream_with_more_feed():
    names = [f"{bank}.tubes.h[{i}]" for bank in BANKS for i in range(1, 7)]
    dew = seuif97.px2h(13.7, 1) * 1e3
    wet_cells = [(steady(boiler(), names, {"w_feed": w}) < dew).sum() for w in (65, 75, 85)]
    assert wet_cells[0] < wet_cells[1] < 18 <= wet_cells[2]


def test_the_steady_state_converges_to_that_of_continuous_counterflow():
    coarse, plant, fine = (steady(boiler(cells), boiler().outputs, PART_LOAD) for cells in (2, None, 12))
    temperatures = [i for i, name in enumerate(boiler().outputs) if name.startswith("T_")]
    assert abs(plant - fine)[temperatures].max() < min(1, abs(coarse - fine)[temperatures].max() / 4)
    T_steam, *pressures = steady(boiler(12), ["T_steam", *(f"{bank}.tubes.p" for bank in BANKS)])
    assert T_steam - CELSIUS == pytest.approx(continuous_steam_temperature(pressures), abs=0.5)


def test_mass_and_energy_balance_through_a_fast_load_change():
    full_load = {name: boiler().variables[name].start for name in PART_LOAD}
    ramps = {x: {"points": [[10, full_load[x]], [310, PART_LOAD[x]]], "interpolation": "linear"} for x in PART_LOAD}
    stores = [f"{bank}.{store}" for bank in BANKS for store in ("tubes.M", "U")]
    flows = ["feed.outlet.H", "header.port.H", "reheater.Q", "ip_superheater.Q"]
    run = fl.run(boiler(), stop_time=600, sample_time=0.5, inputs=ramps, record=stores + flows)

    def gained(store):
        return sum(run[f"{bank}.{store}"][-1] - run[f"{bank}.{store}"][0] for bank in BANKS)

    T_in, T_out = run["T_gas"] - CELSIUS, run["T_stack"] - CELSIUS
    from_gas = run["w_gas"] * gas_heat((T_in + T_out) / 2) * (T_in - T_out)
    # Against what the stores lose, which is a far smaller base than what flows through.
    assert np.trapezoid(run["w_feed"] - run["w_steam"], run["time"]) == pytest.approx(gained("tubes.M"), rel=0.001)
    assert np.trapezoid(from_gas - sum(run[x] for x in flows), run["time"]) == pytest.approx(gained("U"), rel=0.001)


@pytest.fixture(scope="module")
def load_change():
    """With another seed than the one that the controller was tuned on."""
    return fl.load_scenario("hrsg", {"run.seed": 2}).run()


def test_nmpc_leaves_no_offset_and_beats_pi(load_change):
    signals = load_change.summary["signals"]
    baseline = fl.load_scenario("hrsg-pi", {"run.seed": 2}).run().summary["signals"]
    assert load_change.summary["solver"]["failures"] == 0
    assert abs(load_change["T_steam"][-20:] - CELSIUS - 540).max() < 0.2
    assert signals["T_steam"]["iae"] < baseline["T_steam"]["iae"]
    assert max(signals[name]["max_violation"] for name in ("superheat", "subcooling")) < 0.5


def test_the_bypass_is_open_only_while_the_subcooling_is_at_its_limit(load_change):
    opened = load_change["bypass"] > 0.001
    assert 0 < opened.sum() < len(opened)
    assert load_change["subcooling"][opened].max() < 5.5


@pytest.mark.parametrize(
    ("name", "band"),
    [
        ("k_economiser", 0.02),
        ("k_evaporator", 0.02),
        ("k_superheater", 0.01),
        ("bias(w_gas)", 2),
        ("bias(p_header)", 1e4),
    ],
)
def test_the_disturbance_estimates_settle_after_the_load_change(load_change, name, band):
    assert np.ptp(load_change[f"estimate({name})"][-30:]) < band
