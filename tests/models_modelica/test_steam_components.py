"""The stores, valves and turbine of the Steam library, against IAPWS-IF97 and their textbook laws."""

import casadi as ca
import numpy as np
import pytest
import seuif97
from scipy.optimize import brentq

from cosim.modelica import loads

VESSELS = """
model Vessels
  import Steam.Boundaries.*;
  Steam.Volume header(V = 100, p_start = 10e5, h_start = 3000e3, Q = -1e6);
  FlowSource filling(w = 5, h = 2000e3);
  Steam.Drum accumulator(V = 300, p_start = 5e5);
  FlowSource charging(w = 50, h = 2900e3);
equation
  connect(filling.outlet, header.port);
  connect(charging.outlet, accumulator.water);
end Vessels;
"""

FLOWS = """
model Flows
  import Steam.Boundaries.*;
  input Real p_in, h_in, p_out, opening;
  PressureBoundary upstream(p = p_in, h = h_in), downstream(p = p_out, h = 500e3);
  Steam.Valve valve(opening = opening, w_nominal = 8, p_in_nominal = 60e5, p_out_nominal = 59e5, h_nominal = 400e3);
  Steam.Turbine turbine(w_nominal = 30, p_in_nominal = 60e5, p_out_nominal = 10e5, T_nominal = 723.15);
equation
  connect(upstream.port, valve.inlet);
  connect(upstream.port, turbine.inlet);
  connect(valve.outlet, downstream.port);
  connect(turbine.outlet, downstream.port);
end Flows;
"""


@pytest.fixture(scope="module")
def vessels():
    """The values at the start and after 100 s."""
    model = loads(VESSELS)
    names = [f"{vessel}.{name}" for vessel in ("header", "accumulator") for name in ("p", "T", "M", "U")]
    dynamics, x0 = model.dynamics(names), model.start_point().x
    x = ca.SX.sym("x", len(x0))
    ode = {"x": x, "ode": dynamics.equations(0, x, [], [], [])[0]}
    x1 = ca.integrator("vessels", "cvodes", ode, 0, 100, {"reltol": 1e-10})(x0=x0)["xf"]
    return [dict(zip(names, dynamics.outputs(0, x, [], [], []).elements(), strict=True)) for x in (x0, x1)]


@pytest.fixture(scope="module")
def flows():
    names = ["valve.w", "valve.inlet.H", "turbine.w", "turbine.P", "upstream.port.H", "downstream.port.H"]
    outputs = loads(FLOWS).dynamics(names).outputs

    def evaluate(p_in, h_in, p_out, opening=1.0):
        return dict(zip(names, outputs(0, [], [], [p_in, h_in, p_out, opening], []).elements(), strict=True))

    return evaluate


@pytest.mark.parametrize(("vessel", "w", "H"), [("header", 5, 5 * 2000e3 - 1e6), ("accumulator", 50, 50 * 2900e3)])
def test_a_store_gains_the_mass_and_energy_that_flow_in(vessels, vessel, w, H):
    start, end = vessels
    assert end[f"{vessel}.M"] - start[f"{vessel}.M"] == pytest.approx(100 * w, rel=1e-5)
    assert end[f"{vessel}.U"] - start[f"{vessel}.U"] == pytest.approx(100 * H, rel=1e-5)


def equilibrium_pressure(V, M, U):
    """By IF97, in Pa."""
    return brentq(lambda p: seuif97.ph2v(p / 1e6, (U + p * V) / M / 1e3) - V / M, 1e5, 30e5)


def test_a_header_that_turns_wet_ends_at_the_if97_pressure(vessels):
    M = 100 / seuif97.ph2v(1, 3000)
    U = M * 3000e3 - 10e5 * 100
    assert vessels[1]["header.p"] == pytest.approx(equilibrium_pressure(100, M + 500, U + 900e6), rel=0.003)


def test_a_charged_accumulator_ends_at_the_if97_pressure(vessels):
    masses = np.array([150 / seuif97.px2v(0.5, x) for x in (0, 1)])
    U = masses @ [seuif97.px2h(0.5, x) * 1e3 for x in (0, 1)] - 5e5 * 300
    expected = equilibrium_pressure(300, masses.sum() + 5000, U + 5000 * 2900e3)
    assert vessels[1]["accumulator.p"] == pytest.approx(expected, rel=0.003)


def test_a_valve_follows_the_square_root_law_for_a_small_drop(flows):
    assert flows(60e5, 400e3, 59e5)["valve.w"] == pytest.approx(8, rel=1e-5)
    assert flows(60e5, 400e3, 59.75e5, opening=0.5)["valve.w"] == pytest.approx(8 / 2 / 2, rel=0.005)
    assert flows(60e5, 400e3, 59e5, opening=0)["valve.w"] == 0


def test_a_valve_chokes_at_a_large_drop(flows):
    assert flows(60e5, 3300e3, 1e5)["valve.w"] == pytest.approx(flows(60e5, 3300e3, 5e5)["valve.w"], rel=0.005)


def test_a_reversed_flow_carries_the_enthalpy_of_the_outlet_side(flows):
    values = flows(59e5, 400e3, 60e5)
    assert values["valve.w"] == pytest.approx(-8, rel=0.02)
    assert values["valve.inlet.H"] == pytest.approx(values["valve.w"] * 500e3)
    assert values["turbine.w"] == 0


@pytest.mark.parametrize(("p_in", "T_in", "p_out"), [(60, 450, 10), (40, 400, 4.5)])
def test_a_turbine_follows_stodola_and_the_if97_expansion(flows, p_in, T_in, p_out):
    h = seuif97.pt2h(p_in / 10, T_in) * 1e3
    drop = h - seuif97.ps2h(p_out / 10, seuif97.pt2s(p_in / 10, T_in)) * 1e3
    w = 30 * np.sqrt((p_in**2 - p_out**2) / (60**2 - 10**2) * 723.15 / (T_in + 273.15))
    values = flows(p_in * 1e5, h, p_out * 1e5)
    assert values["turbine.w"] == pytest.approx(w, rel=0.001)
    assert values["turbine.P"] == pytest.approx(w * 0.85 * drop, rel=0.003)
    assert values["upstream.port.H"] + values["downstream.port.H"] == pytest.approx(-values["turbine.P"])
