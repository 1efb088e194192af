"""An FMU as the model of a controller."""

import gc
import zipfile

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cosim.errors import InputError
from cosim.fmu.export import export_fmu
from cosim.linear import linearize
from cosim.modelica import loads
from cosim.plants import load
from tests.cosim.fmu.handmade import ABLE, DERIVATIVES, VARIABLE_STEP, lag, packed

pytestmark = pytest.mark.filterwarnings("ignore:Lag has events")

NO_DERIVATIVES = [
    ('<Derivatives><Unknown index="4"/><Unknown index="2"/></Derivatives>', ""),
    (' derivative="1"', ""),
    (' derivative="3"', ""),
]


def calculated(reference):
    return (
        f'{reference}" causality="output" initial="exact"><Real start="0"/>',
        f'{reference}" causality="output"><Real/>',
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"flags": (*ABLE, DERIVATIVES)}, 1e-9),
        ({}, 1e-8),
        ({"exchange": False}, 1e-8),
        ({"exchange": False, "flags": [VARIABLE_STEP], "edits": NO_DERIVATIVES}, 1e-3),
    ],
    ids=["directional derivatives", "differences", "co-simulation", "co-simulation with no derivatives"],
)
def test_values_and_jacobians_are_those_of_the_equations(options, tolerance):
    model = load(lag(**options)).with_values(parameters={"b": 3, "c": 5, "e": 7})
    dynamics = model.dynamics(["y", "s"], ["a"])
    assert (model.states, model.inputs[0], list(dynamics.p), dynamics.symbolic) == (("x", "s"), "u", [-1], False)
    v = ca.MX.sym("v", 4)  # x, s, u, a
    arguments = (0, v[:2], [], ca.vertcat(v[2], 0, 0, 0), v[3])
    results = ca.vertcat(dynamics.equations(*arguments)[0], dynamics.outputs(*arguments))
    function = ca.Function("both", [v], [results, ca.jacobian(results, v)])
    del model, dynamics  # The function must outlive them.
    gc.collect()
    values, jacobian = function([2, 4, 0.5, -0.25])
    assert_allclose(values.full().ravel(), [1, 2, 11.75, 4], rtol=tolerance)
    assert_allclose(jacobian.full(), [[-0.25, 0, 3, 2], [1, 0, 0, 0], [5, 0, 7, 0], [0, 1, 0, 0]], atol=tolerance)


def test_the_start_point_comes_from_the_initial_equations():
    model = load(lag()).with_values(parameters={"steady": True, "a": -2}, start={"s": 7})
    assert_allclose(model.start_point({"u": 3}).x, [1.5, 7])


@pytest.mark.parametrize(
    ("edits", "lack"),
    [
        ([calculated(0)], "does not let its state x be set"),
        ([*NO_DERIVATIVES, calculated(0), calculated(2)], "shows no states"),
    ],
)
def test_a_co_simulation_fmu_that_cannot_serve_says_what_it_lacks(edits, lack):
    with pytest.raises(InputError, match=lack):
        load(lag(exchange=False, edits=edits)).dynamics()


def test_co_simulation_with_calculated_states_serves_through_its_saved_state(tmp_path):
    text = """
        model Tank input Real u(start = 4); Real h(start = 1);
        initial equation der(h) = 0;
        equation der(h) = u - h^2;
        end Tank;"""
    with zipfile.ZipFile(export_fmu(loads(text), tmp_path / "Tank.fmu")) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    xml = content["modelDescription.xml"]
    model = load(packed("Tank.fmu", content | {"modelDescription.xml": xml.replace(b"ModelExchange", b"Unused")}))
    linear = linearize(model.with_values(start={"h": 3}))
    assert_allclose([linear.A, linear.B], [[[-6]], [[1]]], rtol=1e-7)


def test_a_state_that_the_fmu_hides_is_noticed():
    model = load(lag(exchange=False, edits=[*NO_DERIVATIVES, calculated(0)])).with_values(start={"u": 1})
    with pytest.raises(InputError, match="cannot serve as a model"):
        model.dynamics()


def test_a_point_with_no_finite_rate_is_blamed_by_name():
    model = load(lag()).with_values(parameters={"a": 1e308}, start={"x": 10})
    assert model.blame(model.start_point()) == "Lag gives no finite value for der(x)."
    assert not np.isfinite(model.dynamics().equations(0, [10, 0], [], 0, [])[0].full()).all()
