"""Fit the water and steam properties of the Steam library to IAPWS-IF97: `python -m models_modelica.fit_steam`.

A saturation line is a polynomial in u = √ln(p_critical/p). This coordinate straightens both the logarithmic end at low
pressure and the square-root end at the critical point, so seven terms cover 0.05 to 180 bar.

A single-phase property is its saturation value plus a departure d · Σ c[i,j] yⁱ uʲ, where d is the distance in enthalpy
from the saturation line and y = d/(d + KNEE). It therefore meets the two-phase region exactly, and y keeps it tame
beyond the fitted range. Each fit minimises the largest error.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import seuif97
from numpy.polynomial.polynomial import polyvander, polyvander2d
from scipy.optimize import linprog

from models_modelica import ROOT

Array: TypeAlias = npt.NDArray[np.floating]
Table: TypeAlias = tuple[str, Array]  # description, coefficients

TARGET = ROOT / "Steam" / "Coefficients.mo"
P_CRITICAL = 220.64e5  # Pa
P_MIN, P_MAX = 0.05e5, 180e5  # Pa
T_MIN, T_MAX = 273.25, 873.15  # K
KNEE = 2e6  # J/kg
LINE_TERMS = 7
CELSIUS = 273.15

# seuif97 works in MPa, °C and kJ.
_saturated_temperature = np.vectorize(lambda p: seuif97.px2t(p / 1e6, 0) + CELSIUS)
_saturated_enthalpy = np.vectorize(lambda p, x: seuif97.px2h(p / 1e6, x) * 1e3)
_saturated_volume = np.vectorize(lambda p, x: seuif97.px2v(p / 1e6, x))
_saturated_entropy = np.vectorize(lambda p, x: seuif97.px2s(p / 1e6, x) * 1e3)
_enthalpy = np.vectorize(lambda p, T: seuif97.pt2h(p / 1e6, T - CELSIUS) * 1e3)
_volume = np.vectorize(lambda p, T: seuif97.pt2v(p / 1e6, T - CELSIUS))


def coordinate(p: Array) -> Array:
    return np.sqrt(np.log(P_CRITICAL / p))


def pressures(count: int) -> Array:
    """Evenly spread in the coordinate u."""
    first, last = coordinate(np.array([P_MIN, P_MAX]))
    return P_CRITICAL * np.exp(-(np.linspace(first, last, count) ** 2))


def minimax(basis: Array, values: Array, scale: Array | float) -> Array:
    """The c that minimises max |basis · c − values| / scale, as a linear programme in orthonormal coordinates."""
    weights = np.broadcast_to(1 / scale, values.shape)
    Q, R = np.linalg.qr(basis * weights[:, None])
    b, ones = values * weights, np.ones((len(values), 1))
    cost = np.append(np.zeros(len(R)), 1)
    solution = linprog(cost, np.block([[Q, -ones], [-Q, -ones]]), np.concatenate([b, -b]), bounds=(None, None))
    return np.linalg.solve(R, solution.x[:-1])


def fit_lines() -> dict[str, Table]:
    """The saturation lines, each to the least relative error."""
    p = pressures(100)
    lines = {
        "T_sat": ("Saturation temperature, K", _saturated_temperature(p)),
        "h_bubble": ("Enthalpy of boiling water, J/kg", _saturated_enthalpy(p, 0)),
        "h_dew": ("Enthalpy of dry saturated steam, J/kg", _saturated_enthalpy(p, 1)),
        "v_bubble": ("Specific volume of boiling water, m3/kg", _saturated_volume(p, 0)),
        "pv_dew": ("Pressure times specific volume of dry saturated steam, J/kg", p * _saturated_volume(p, 1)),
        "s_dew": ("Entropy of dry saturated steam, J/(kg.K)", _saturated_entropy(p, 1)),
    }
    basis = polyvander(coordinate(p), LINE_TERMS - 1)
    return {name: (description, minimax(basis, values, values)) for name, (description, values) in lines.items()}


def _single_phase(quality: int, T_end: float) -> tuple[Array, Array, Callable[..., Array]]:
    """Points (p, T) between a saturation line and `T_end`, closest near the line, and a fit of departures at them."""
    p, reach = (grid.ravel() for grid in np.meshgrid(pressures(40), np.linspace(0.05, 1, 20) ** 2))
    T = _saturated_temperature(p) + reach * (T_end - _saturated_temperature(p))
    d = np.abs(_enthalpy(p, T) - _saturated_enthalpy(p, quality))

    def fit(departure: Array, scale: Array | float, rows: int, columns: int) -> Array:
        basis = d[:, None] * polyvander2d(d / (d + KNEE), coordinate(p), [rows - 1, columns - 1])
        return minimax(basis, departure, scale).reshape(rows, columns)

    return p, T, fit


def fit_water() -> dict[str, Table]:
    p, T, fit = _single_phase(0, T_MIN)
    v = _volume(p, T)
    return {
        "T_water": ("Subcooling, K", fit(_saturated_temperature(p) - T, 1.0, 3, 5)),
        "v_water": ("Specific volume over that of boiling water, m3/kg", fit(v - _saturated_volume(p, 0), v, 4, 5)),
    }


def fit_steam() -> dict[str, Table]:
    p, T, fit = _single_phase(1, T_MAX)
    pv = p * _volume(p, T)
    return {
        "T_steam": ("Superheat, K", fit(T - _saturated_temperature(p), 1.0, 4, 6)),
        "pv_steam": ("p v over that of dry saturated steam, J/kg", fit(pv - p * _saturated_volume(p, 1), pv, 2, 5)),
    }


def _declaration(name: str, description: str, c: Array) -> str:
    rows = ["{" + ", ".join(f"{value:.8e}" for value in row) + "}" for row in np.atleast_2d(c)]
    value = rows[0] if c.ndim == 1 else "{" + ",\n     ".join(rows) + "}"
    return f'  constant Real {name}[{", ".join(map(str, c.shape))}] =\n    {value}\n    "{description}";\n'


def source() -> str:
    """The text of the package Steam.Coefficients."""
    tables = fit_lines() | fit_water() | fit_steam()
    return (
        "within Steam;\n"
        'package Coefficients "Fitted to IAPWS-IF97 and written by models_modelica/fit_steam.py; rising powers"\n'
        f'  constant Real p_critical(unit = "Pa") = {P_CRITICAL:g} "Pressure at which the coordinate u is zero";\n'
        f'  constant Real knee(unit = "J/kg") = {KNEE:g} "Distance from saturation at which y is one half";\n'
        + "".join(_declaration(name, *table) for name, table in tables.items())
        + "end Coefficients;\n"
    )


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
