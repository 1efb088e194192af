"""Properties and unit models against the figures of Currie (2014), appendices B and C, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.interpolate import PchipInterpolator

from steam_utility import combustion, partload, water
from steam_utility.combustion import Fuel, Recovery, furnace_efficiency, mass, mixture, turbine_exhaust
from steam_utility.errors import PlantError
from steam_utility.units.machines import expansion

FIT, GAS = 1e-3, 5e-3
METHANE = Fuel()
H_STEAM = 3214.37
HEAT = water.heat_to_raise(40, H_STEAM, 250, 0.01)


def test_water_matches_the_if97_verification_tables():
    assert water.enthalpy(30, 26.85) == approx(115.331273)
    assert water.enthalpy(300, 426.85) == approx(2631.49474)
    assert water.boiling_point(10) == approx(453.035632 - 273.15)


def test_steam_quoted_at_a_rounded_boiling_point_is_steam():
    assert water.steam(10, 179.8) == water.saturated(10, 1)
    assert water.liquid(10, 180) == water.saturated(10, 0)


def test_heating_values():
    assert METHANE.heating_value == approx(50030, rel=1e-4)
    assert Fuel(composition={"CH4": 72.9, "C2H6": 25.9, "N2": 1.2}).heating_value == approx(48191, rel=FIT)
    assert Fuel(composition={"H2": 1, "N2": 1}, basis="mass").heating_value == approx(119960 / 2, rel=FIT)


@given(st.dictionaries(st.sampled_from(list(combustion._SPECIES)), st.floats(0.01, 1)), st.floats(0, 0.15))
def test_any_mixture_burns_with_its_mass_kept_and_the_stack_oxygen_met(others, oxygen):
    fuel = Fuel(composition=others | {"C3H8": 1})
    air = fuel.air_for_stack_oxygen(oxygen)
    flue = fuel.products + air
    assert mass(flue) == approx(1 + mass(air), rel=1e-6)
    assert flue @ mixture({"O2": 1}) / flue.sum() == approx(oxygen, abs=1e-9)


def test_furnace_and_boiler():
    air = METHANE.air_for_stack_oxygen(0.01)
    efficiency = furnace_efficiency(METHANE, air, 30, 200)
    fuel = 30000 / (efficiency * METHANE.heating_value)
    assert efficiency == approx(0.9269, rel=FIT)
    assert [fuel, fuel * mass(air)] == approx([0.65, 11.69], rel=GAS)
    assert mass(fuel * METHANE.products * mixture({"CO2": 1})) == approx(1.77, rel=GAS)
    assert 10 * HEAT / efficiency == approx(32070, rel=FIT)
    assert 10 * HEAT / efficiency / METHANE.heating_value * mass(air) == approx(11.59, rel=GAS)


def test_gas_turbine_and_its_hrsg():
    fuel = 15000 / (0.35 * METHANE.heating_value)
    exhaust = turbine_exhaust(METHANE, fuel, 15000, 30, 500)
    assert [fuel, mass(exhaust) - fuel, mass(exhaust)] == approx([0.86, 53.71, 54.57], rel=GAS)
    hrsg = Recovery(METHANE, exhaust, 500, 200, water.boiling_point(40) + 30, (H_STEAM - 1087.43) / HEAT)
    firing = hrsg.most_firing(0.01)
    assert [hrsg.duty() / HEAT, firing, hrsg.duty(firing) / HEAT] == approx([6.07, 2.12, 41.3], rel=GAS)
    assert hrsg.firing(hrsg.duty(0.7)) == approx(0.7)


def test_a_wide_pinch_limits_the_steam():
    exhaust = turbine_exhaust(METHANE, 0.86, 15000, 30, 500)
    above_pinch = combustion.enthalpy(exhaust, 500) - combustion.enthalpy(exhaust, 350)
    assert Recovery(METHANE, exhaust, 500, 200, 350, 0.7).duty() == approx(above_pinch / 0.7)


@given(st.integers(0, 1000), st.floats(0, 130))
def test_pchip_is_scipys(seed, x):
    knots, rows = np.array([14, 28, 41, 61, 82, 102]), np.random.default_rng(seed).integers(-4, 5, (6, 20)) / 3
    assert partload.pchip(knots, rows, x) == approx(PchipInterpolator(knots, rows)(np.clip(x, 14, 102)), abs=1e-12)


def test_willans_line():
    h = water.enthalpy(50, 400)
    law = partload.steam_turbine(1500, 50, water.isentropic_drop(h, 50, 10))
    assert [law.alpha, law.beta, 3.6 * law.M] == approx([202.23, 1.3666, 20.7231], rel=FIT)
    inlets = np.linspace(h - 50, h + 50, 30)
    line = partload.least_squares(inlets, [water.isentropic_drop(x, 50, 10) for x in inlets])
    assert line == approx([-601.9, 0.3105], rel=FIT)


def test_perfect_stages_add_up_to_one_and_imperfect_ones_gain_by_reheat():
    whole = water.isentropic_drop(H_STEAM, 40, 4)
    assert expansion(H_STEAM, [40, 11, 4], [1, 1]) == approx(whole, rel=1e-4)
    assert 0.6 * whole < expansion(H_STEAM, [40, 11, 4], [0.6, 0.6]) < 0.65 * whole


@pytest.mark.parametrize(
    ("air", "stack", "alpha", "beta"), [(30, 200, 0.0044, 0.0758), (80, 200, 0.0033, 0.0559), (30, 250, 0.0059, 0.1009)]
)
def test_boiler_losses(air, stack, alpha, beta):
    losses = partload.boiler_losses(furnace_efficiency(METHANE, METHANE.air_for_excess(0.01), air, stack))
    assert losses == approx((alpha, beta), rel=FIT, abs=1e-4)  # published to four decimals


@pytest.mark.parametrize(
    ("least", "most", "loss", "idle_power", "work"),
    [
        (5000, 15000, 0.2, 2992.31037, 3.6 * 5275.8795),
        (0.3 * 7700, 7700, 0.315, 2417.59, 20102.7),
        (0.3 * 5400, 5400, 0.364, 1962.32, 20475.7),
        (0.3 * 4200, 4200, 0.322, 1347.52, 19572.3),
    ],
)
def test_gas_turbine_fuel_line(least, most, loss, idle_power, work):
    curve = partload.gas_turbine(least, most, loss, METHANE.heating_value)
    assert [curve.idle / curve.slope, 3.6 / curve.slope] == approx([idle_power, work], rel=2 * FIT)


def test_a_curve_is_fitted_without_gaps_and_standstill():
    curve = partload.fit_curve([0, 10, np.nan, 20, 30, 0.1], [0, 0.8, 1, 1.4, 2.0, 0])
    assert (curve.idle, curve.slope, curve.points, curve.rms_error) == approx((0.2, 0.06, 3, 0))
    with pytest.raises(PlantError, match="two or more running loads"):
        partload.fit_curve([0, 20, 20], [0, 1.4, 1.5])
