"""Whole plants: published optima, enumeration, finite differences and balances done by hand."""

import math
from itertools import product

import numpy as np
import pytest
from pytest import approx

import fmuloop as fl
from steam_utility import water
from steam_utility.flowsheet import Flowsheet, extent_of
from steam_utility.solvers import Solver

load, optimise, simulate = fl.utility.load, fl.utility.optimise, fl.utility.simulate
DRUM = {"water": "feed", "outlet": "HP", "temperature": 400}
BOILER = DRUM | {"type": "boiler", "max_flow": 50, "min_flow": 5, "excess_air": 0.01}
HRSG = DRUM | {"type": "gas-turbine-hrsg", "min_power": 5000, "max_power": 15000}


def small(units, **tables):
    """A plant around `units`, at the conditions of Currie's unit examples: 40 bar, and feed water of 250 kJ/kg."""
    feed = {"type": "make-up", "outlet": "feed", "temperature": water.temperature(40, 250)}
    plant = {"prices": {"fuel": 800, "buy": 0.2}, "headers": {"HP": {"pressure": 40}}}
    tanks = {"feed": {"pressure": 40}} | tables.pop("tanks", {})
    return load(plant | tables | {"tanks": tanks, "units": units | {"supply": feed}})


@pytest.mark.parametrize(
    ("name", "start", "cost", "powers", "steam"),
    [
        ("three-header", 2299.7, 1831.9, [1460.5, 0], 41.28),
        ("three-header-case-1", -452.22, -5889.5, [2000, 2000], 78.86),
        ("three-header-case-2", 3580.2, 3204.8, [1868.9, 0], 74.49),
        ("three-header-case-3", 2509.7, -1982.6, [2000, 1493.8], 120),
    ],
)
def test_three_header_optima_are_the_published_ones_and_global(name, start, cost, powers, steam):
    optimum = optimise(load(name), prove=True)
    assert [optimum.start.cost, optimum.cost, optimum.rigorous.cost] == approx([start, cost, cost], abs=0.5)
    assert [optimum.point.units[x]["power"] for x in ("TG1", "TG2")] == approx(powers, abs=1)
    assert optimum.point.nodes["HP"].flow == approx(steam, abs=0.1)
    assert optimum.finished and optimum.gap <= 1e-5


@pytest.mark.parametrize(
    ("name", "cost", "fuel", "steam"),
    [
        ("four-header", 1371.6, 6.1, 102),
        ("four-header-example-1b", 1180.5, 5.3, 87.7),
        ("four-header-example-2", 1954.4, 8.76, 76.7),
        ("four-header-example-3", 2171.0, 9.73, 94.5),
    ],
)
def test_four_header_optima_are_the_published_ones(name, cost, fuel, steam):
    optimum = optimise(load(name))
    found = [optimum.cost, optimum.rigorous.cost, optimum.point.fuel, optimum.point.nodes["HP"].flow]
    assert found == approx([cost, cost, fuel, steam], rel=0.01)


def test_forced_units_give_the_published_restricted_optimum():
    optimum = optimise(load("three-header", {"units.BT1.force": "on", "units.BT2.force": "off"}))
    assert optimum.cost == approx(1866.34, abs=0.5)


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_is_the_best_of_every_pattern(seed):
    random = np.random.default_rng(seed)
    fuel, buy, share, high, middle = random.uniform([200, 0.05, 0.2, 2000, 2000], [1000, 0.8, 1, 20000, 35000])
    prices = {"prices.fuel": fuel, "prices.buy": buy, "prices.sell": share * buy}
    plant = load("three-header", prices | {"units.HP_user.duty": high, "units.MP_user.duty": middle})
    flowsheet = Flowsheet(plant, extent_of(plant))
    solver, switches = Solver(flowsheet.program, flowsheet.cost), [flowsheet.units[x].key("on") for x in plant.switched]

    def cost(pattern, *, exactly=False):
        for switch, on in zip(switches, pattern, strict=True):
            flowsheet.program.fix(switch, on)
        solution = solver.prove(None, math.inf, 1e-6).best if exactly else solver.refine({})
        return solution.objective if solution else math.inf

    # A pattern may have several local optima, so the cheapest ten are solved again, globally.
    cheapest = sorted(product((0, 1), repeat=len(switches)), key=cost)[:10]
    assert optimise(plant).cost == approx(min(cost(pattern, exactly=True) for pattern in cheapest), abs=0.02)


@pytest.mark.parametrize("seed", [16, 20])
def test_a_local_optimum_of_the_header_enthalpies_is_left_behind(seed):
    fuel, cost_of_water, buy, sell, high, middle = np.random.default_rng(seed).uniform(
        [100, 0, 0.02, 0, 0, 0], [1200, 5, 1, 1, 25000, 40000]
    )
    prices = {"fuel": fuel, "water": cost_of_water, "buy": buy**2, "sell": sell**2}
    plant = load("three-header", {"prices": prices, "units.HP_user.duty": high, "units.MP_user.duty": middle})
    assert optimise(plant).cost == approx(optimise(plant, prove=True).cost, abs=0.02)


@pytest.mark.parametrize("name", ["three-header-case-2", "four-header-example-3"])
def test_marginal_costs_match_finite_differences(name):
    optimum = optimise(load(name))
    for header, marginal in optimum.marginal_costs.items():
        more = optimise(load(name, {"units.extra": {"type": "user", "inlet": header, "flow": 0.05}, "start": {}}))
        assert marginal == approx((more.cost - optimum.cost) / 0.05, rel=2e-3, abs=0.01)


def test_scip_takes_over_if_bonmin_crashes(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr("steam_utility.bonmin.__file__", str(tmp_path / "crash.py"))
    assert optimise(load("three-header")).cost == approx(1831.9, abs=0.5)


def test_bonmin_alone_finds_the_base_case():
    plant = load("three-header")
    flowsheet = Flowsheet(plant, extent_of(plant))
    assert Solver(flowsheet.program, flowsheet.cost).branch(math.inf).best.objective == approx(1831.9, abs=0.5)


def test_boiler_fuel_follows_the_published_line():
    plant = small({"B": BOILER})
    for flow in (5, 50):
        assert simulate(plant, {"B": {"flow": flow}}).fuel == approx(0.01316 + 0.063923 * flow, rel=1e-3)


def test_unfired_hrsg_follows_the_published_lines():
    plant = small({"GT": HRSG})
    for power in (5000, 15000):
        point = simulate(plant, {"GT": {"power": power}})
        assert point.fuel == approx((power + 2992.31037) / 5275.8795, rel=1e-3)
        assert point.units["GT"]["flow"] == approx(6.17605 + 0.001283 * power, rel=5e-3)


def test_fired_hrsg_burns_for_its_steam_up_to_full_firing():
    plant = small({"GT": HRSG | {"fired": True}})
    point = simulate(plant, {"GT": {"power": 10000, "flow": 80}})
    assert point.fuel == approx(0.1953 + 1.124e-4 * 10000 + 0.06005 * 80, rel=5e-3)
    most = 48.15 + 0.00857 * 10000
    assert not simulate(plant, {"GT": {"power": 10000, "flow": 0.995 * most}}).warnings
    assert "full firing" in simulate(plant, {"GT": {"power": 10000, "flow": 1.005 * most}}).warnings[0]
    with pytest.raises(fl.InputError, match="below that with no firing"):
        simulate(plant, {"GT": {"power": 10000, "flow": 10}})


def test_the_simulation_is_exact_where_the_fits_are_far_off():
    headers = {"HP": {"pressure": 40}, "MP": {"pressure": 11, "temperature": 190}, "LP": {"pressure": 2}}
    turbine = {"type": "turbine", "inlet": "MP", "outlet": "LP", "efficiency": 0.7, "max_power": 3000}
    plant = small(
        {"B": BOILER, "T": turbine, "V": {"type": "valve", "inlet": "HP", "outlet": "MP"}}
        | {"W": DRUM | {"type": "waste-heat-boiler", "outlet": "MP", "temperature": None, "flow": 1}},
        headers=headers,
    )
    point = simulate(plant, {"B": {}, "T": {"flow": 20}})
    h = (19 * water.enthalpy(40, 400) + water.saturated(11, 1)) / 20
    assert point.export == approx(20 * 0.7 * water.isentropic_drop(h, 11, 2) / 3.6, rel=1e-6)


def test_a_gas_turbine_and_a_furnace_burn_their_own_fuels():
    fuels = {"gas": {}, "hydrogen": {"composition": {"H2": 1}, "price": 3000}}
    units = {
        "B": BOILER | {"fuel": "gas"},
        "GT": {"type": "gas-turbine", "max_power": 4000, "fuel": "hydrogen", "curve": {"idle": 0.02, "slope": 5e-5}},
        "F": {"type": "furnace", "duty": 30000, "stack_oxygen": 0.01, "fuel": "gas"},
    }
    optimum = optimise(small(units, fuels=fuels, site={"power": 3000}))
    furnace = 3.6 * 30000 / (0.9269 * 50030)
    assert optimum.cost == approx(3000 * (0.02 + 5e-5 * 3000) + 800 * furnace, rel=1e-3)
    assert optimum.marginal_costs == {"HP": None}  # The boiler is off.


def test_a_compressor_lifts_waste_steam():
    units = {
        "W": DRUM | {"type": "waste-heat-boiler", "outlet": "LP", "temperature": None, "flow": 10},
        "C": {"type": "compressor", "inlet": "LP", "outlet": "HP", "efficiency": 0.8},
        "U": {"type": "user", "inlet": "HP", "flow": 6},
    }
    point = optimise(small(units, headers={"HP": {"pressure": 8}, "LP": {"pressure": 4}})).point
    assert point.export == approx(6 * water.isentropic_drop(2738.06, 4, 8) / 0.8 / 3.6, rel=1e-4)
    assert point.nodes["LP"].vent == approx(4, abs=1e-4)


def test_a_feed_heater_moves_heat_without_making_any():
    heater = {"hot_inlet": "HP", "hot_outlet": "drain", "cold_inlet": "feed", "cold_outlet": "warm", "duty": 1000}
    units = {
        "B": BOILER | {"water": "warm", "blowdown": 0},
        "X": {"type": "heat-exchanger", **heater},
        "U": {"type": "user", "inlet": "HP", "flow": 20},
    }
    point = optimise(small(units, tanks={"warm": {"pressure": 40}, "drain": {"pressure": 1, "drain": True}})).point
    steam = 20 + 3600 / (3214.37 - 1087.43)
    assert point.units["B"]["duty"] == approx(steam * (3214.37 - 250) / 3.6 - 1000, rel=1e-4)


@pytest.mark.parametrize(("temperature", "flashed"), [(None, (1087.43 - 604.72) / (2738.06 - 604.72)), (90, 0)])
def test_only_water_above_the_boil_flashes(temperature, flashed):
    units = {
        "B": BOILER,
        "U": {"type": "user", "inlet": "HP", "flow": 10, "outlet": "returns", "return_temperature": temperature},
        "D": {"type": "flash-drum", "inlet": "returns", "vapour": "LP", "outlet": "drain"},
        "S": {"type": "desuperheater", "inlet": "HP", "outlet": "LP", "water": "feed", "temperature": 200},
        "L": {"type": "user", "inlet": "LP", "flow": 5},
    }
    tanks = {"returns": {"pressure": 40}, "drain": {"pressure": 1, "drain": True}}
    point = optimise(small(units, headers={"HP": {"pressure": 40}, "LP": {"pressure": 4}}, tanks=tanks)).point
    assert point.units["D"]["vapour"] == approx(10 * flashed, abs=1e-3)
    spray_share = (3214.37 - water.enthalpy(4, 200)) / (3214.37 - 250)
    assert point.units["S"]["spray"] == approx((5 - 10 * flashed) * spray_share, abs=1e-3)
