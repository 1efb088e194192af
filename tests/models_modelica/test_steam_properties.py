"""The water, steam and flue-gas functions of the Steam library, against IAPWS-IF97 and published gas tables."""

import re

import casadi as ca
import numpy as np
import pytest
import seuif97
from hypothesis import given
from hypothesis import strategies as st

from cosim.modelica import loads
from models_modelica import fit_steam

# seuif97 leaves the processor's "invalid" flag set after valid results. A NaN would still fail the comparisons.
pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in ph2")

BAND = 20e3  # J/kg to either side of each saturation line
CELSIUS = 273.15
FUNCTIONS = {
    "saturationTemperature": "Water.saturationTemperature(p)",
    "bubbleEnthalpy": "Water.bubbleEnthalpy(p)",
    "dewEnthalpy": "Water.dewEnthalpy(p)",
    "bubbleVolume": "Water.bubbleVolume(p)",
    "dewVolume": "Water.dewVolume(p)",
    "temperature": "Water.temperature(p, h)",
    "density": "Water.density(p, h)",
    "density_derp": "Water.density_derp(p, h)",
    "density_derh": "Water.density_derh(p, h)",
    "entropy": "Water.entropy(p, h)",
    "waterEnthalpy": "Water.waterEnthalpy(p, T)",
    "steamEnthalpy": "Water.steamEnthalpy(p, T)",
    "isentropicEnthalpy": "Water.isentropicEnthalpy(p, h, p_end)",
    "gasHeat": "Steam.FlueGas.specificHeat(T)",
    "gasEnthalpy": "Steam.FlueGas.enthalpy(T)",
}

if97 = {name: np.vectorize(getattr(seuif97, name)) for name in ("px2t", "px2h", "px2v", "ph2t", "ph2v", "ph2s", "pt2h")}


@pytest.fixture(scope="module")
def steam():
    """`steam(name, p=..., h=...)` evaluates one of `FUNCTIONS` on arrays, or its derivative `by` an argument."""
    outputs = "".join(f"output Real {name} = {call};\n" for name, call in FUNCTIONS.items())
    model = loads(f"model Properties import Steam.Water; input Real p, h, T, p_end;\n{outputs}end Properties;")
    arguments = {name: ca.SX.sym(name) for name in model.inputs}
    u = ca.vertcat(*arguments.values())
    results = dict(zip(FUNCTIONS, ca.vertsplit(model.dynamics(FUNCTIONS).outputs(0, [], [], u, [])), strict=True))

    def evaluate(name, by=None, **values):
        result = ca.jacobian(results[name], arguments[by]) if by else results[name]
        columns = np.broadcast_arrays(*(np.atleast_1d(values.get(key, np.nan)) for key in arguments))
        return ca.Function("f", [u], [result])(np.array(columns)).full().ravel()

    return evaluate


def random_pressures(count):
    """Half even in the logarithm and half in the pressure, with both ends; none is a point of the fit."""
    rng = np.random.default_rng(1)
    spread = np.exp(rng.uniform(np.log(0.05e5), np.log(180e5), count // 2))
    return np.concatenate([[0.05e5, 180e5], spread, rng.uniform(0.05e5, 180e5, count // 2)])


@pytest.fixture(scope="module")
def states():
    """(p, h, distance in enthalpy to the nearer saturation line) over the whole range, crowded towards the bands."""
    p = random_pressures(300)
    coldest, hottest = if97["pt2h"](p / 1e6, 0.1) * 1e3, if97["pt2h"](p / 1e6, 600) * 1e3
    bubble, dew = (if97["px2h"](p / 1e6, x) * 1e3 for x in (0, 1))
    near = [line + offset * BAND for line in (bubble, dew) for offset in (-3, -1.001, -0.5, 0, 0.5, 1.001, 3)]
    h = np.vstack([np.linspace(coldest, hottest, 60), *near])
    return np.broadcast_to(p, h.shape).ravel(), h.ravel(), np.minimum(abs(h - bubble), abs(h - dew)).ravel()


def test_saturation_lines_match_if97(steam):
    p = random_pressures(400)
    assert steam("saturationTemperature", p=p) == pytest.approx(if97["px2t"](p / 1e6, 0) + CELSIUS, abs=0.05)
    for line, x in (("bubble", 0), ("dew", 1)):
        assert steam(f"{line}Enthalpy", p=p) == pytest.approx(if97["px2h"](p / 1e6, x) * 1e3, rel=0.002)
        assert steam(f"{line}Volume", p=p) == pytest.approx(if97["px2v"](p / 1e6, x), rel=0.002)


def test_temperature_is_within_half_a_kelvin_outside_the_bands_and_two_inside(steam, states):
    p, h, distance = states
    error = abs(steam("temperature", p=p, h=h) - CELSIUS - if97["ph2t"](p / 1e6, h / 1e3))
    assert error[distance > BAND].max() < 0.5
    assert error.max() < 2.1


def test_density_is_within_one_percent_outside_the_bands(steam, states):
    p, h, distance = states
    error = abs(steam("density", p=p, h=h) * if97["ph2v"](p / 1e6, h / 1e3) - 1)
    assert error[distance > BAND].max() < 0.01


def test_entropy_matches_if97_everywhere(steam, states):
    p, h, _ = states
    assert abs(steam("entropy", p=p, h=h) - if97["ph2s"](p / 1e6, h / 1e3) * 1e3).max() < 2


@pytest.mark.parametrize("by", ["p", "h"])
def test_written_density_slopes_equal_automatic_differentiation(steam, states, by):
    p, h, _ = states
    automatic = steam("density", by=by, p=p, h=h)
    assert steam(f"density_der{by}", p=p, h=h) == pytest.approx(automatic, rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("name", ["temperature", "density", "entropy"])
@pytest.mark.parametrize("by", ["p", "h"])
def test_first_derivatives_are_continuous_at_the_lines_and_the_edges_of_their_bands(steam, name, by):
    p = np.repeat([0.05e5, 1e5, 30e5, 180e5], 3)
    for line in ("bubbleEnthalpy", "dewEnthalpy"):
        h = steam(line, p=p) + np.tile([-BAND, 0, BAND], 4)
        below, above = (steam(name, by=by, p=p, h=h + step) for step in (-1e-3, 1e-3))
        assert above == pytest.approx(below, rel=1e-4, abs=1e-12)


@given(st.floats(0.05e5, 180e5))
def test_heating_never_cools_or_condenses(steam, p):
    h = np.linspace(100e3, 3550e3, 700)
    assert steam("temperature", by="h", p=p, h=h).min() >= 0
    assert steam("density_derh", p=p, h=h).max() < 0


@pytest.mark.parametrize(("name", "T_end"), [("waterEnthalpy", 1), ("steamEnthalpy", 600)])
def test_enthalpy_by_temperature_inverts_if97(steam, name, T_end):
    p, reach = (grid.ravel() for grid in np.meshgrid(random_pressures(60), np.linspace(0, 1, 15) ** 3))
    T = if97["px2t"](p / 1e6, 0) * (1 - reach) + T_end * reach
    h = steam(name, p=p, T=T + CELSIUS)
    assert abs(if97["ph2t"](p / 1e6, h / 1e3) - T).max() < 0.5


@pytest.mark.parametrize(
    ("p", "T", "p_end"),
    [(130, 540, 30), (85, 480, 22), (85, 480, 0.05), (180, 600, 170), (10, 600, 2), (4.5, 160, 0.1), (3, 120, 140)],
)
def test_isentropic_change_matches_if97(steam, p, T, p_end):
    h = seuif97.pt2h(p / 10, T)
    expected = seuif97.ps2h(p_end / 10, seuif97.pt2s(p / 10, T))
    assert steam("isentropicEnthalpy", p=p * 1e5, h=h * 1e3, p_end=p_end * 1e5) / 1e3 == pytest.approx(expected, abs=1)


def test_flue_gas_matches_the_janaf_tables(steam):
    T = np.array([400, 600, 900])
    gases = [  # share by volume, g/mol, J/(mol K) at T
        (0.745, 28.013, [29.249, 30.110, 32.090]),  # N2
        (0.125, 31.999, [30.106, 32.090, 34.355]),  # O2
        (0.083, 18.015, [34.262, 36.325, 39.987]),  # H2O
        (0.038, 44.010, [41.325, 47.321, 52.999]),  # CO2
        (0.009, 39.948, [20.786, 20.786, 20.786]),  # Ar
    ]
    cp = sum(x * np.array(molar) for x, _, molar in gases) / sum(x * mass for x, mass, _ in gases) * 1e3
    assert steam("gasHeat", T=T) == pytest.approx(cp, rel=0.005)
    assert steam("gasEnthalpy", by="T", T=T) == pytest.approx(cp, rel=0.005)


def test_the_coefficients_are_those_that_the_script_fits():
    def numbers(text):
        return [float(number) for number in re.findall(r"-?\d\.\d+e[-+]\d+", text)]

    assert numbers(fit_steam.TARGET.read_text()) == pytest.approx(numbers(fit_steam.source()), rel=1e-4, abs=0)
