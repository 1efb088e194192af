"""The reactor's and the helicopter's FMUs, driven by FMPy alone, against SciPy on the published equations."""

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

import fmuloop as fl


def reactor(t, x, Tc):
    c, T = x
    rate = 1.2e9 * np.exp(-8750 / T) * c
    cooling = 2 * 915.6 * (Tc - T) / (0.219 * 1000 * 239)
    return [(1000 - c) / 600 / 100 - rate, (350 - T) / 600 / 100 + 5e4 * rate / (1000 * 239) + cooling]


def helicopter(t, x, Vf, Vb):
    Kf, la, lh, Tg = 0.1188, 0.6604, 0.1778, 1.1699
    lift = (Kf * la * (Vf + Vb) * np.cos(x[1]) - Tg) / 0.91
    return [*x[3:], lift, Kf * lh * (Vf - Vb) / 0.0364, -Tg * np.sin(x[1]) / 0.9508]


CASES = {
    "Reactor": (reactor, {"c": 956.271352, "T": 250.051971}, {"Tc": 315.0}, 300),
    "Helicopter": (helicopter, {"elevation": 0, "pitch": 0, "travel": 0}, {"Vf": 8.1, "Vb": 7.9}, 5),
}


@pytest.mark.parametrize("name", CASES)
def test_the_fmu_is_valid_and_follows_the_published_equations(name, tmp_path):
    equations, start, inputs, stop = CASES[name]
    model = fl.load(model=name)
    path = str(fl.export_fmu(model, tmp_path / f"{name}.fmu"))
    assert validate_fmu(path) == []

    times, x0 = np.linspace(0, stop, 51), np.pad(list(start.values()), (0, len(model.states) - len(start)))
    expected = solve_ivp(equations, (0, stop), x0, "DOP853", times, args=tuple(inputs.values()), rtol=1e-12, atol=1e-12)
    options = {"stop_time": stop, "output_interval": stop / 50, "start_values": inputs, "output": list(start)}
    for kind, tolerance in (("CoSimulation", None), ("ModelExchange", 1e-10)):
        rows = fmpy.simulate_fmu(path, fmi_type=kind, relative_tolerance=tolerance, **options)
        for variable, values in zip(start, expected.y, strict=False):
            assert rows[variable] == pytest.approx(values, rel=1e-5, abs=1e-7)
