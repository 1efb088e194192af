"""Linearisation and trimming of Modelica models and of FMUs."""

import numpy as np
import pytest

from cosim import modelica
from cosim.errors import InputError
from cosim.fmu.export import cached_fmu
from cosim.linear import linearize, trim
from cosim.plants import load


def test_a_nonlinear_algebraic_loop_is_linearised_exactly():
    model = modelica.loads("""
        model M
          input Real u(start = 1); Real x(start = 1, fixed = true); output Real z(start = 0.5);
        equation
          z + z ^ 3 = x + u; der(x) = -2 * z + 3 * u;
        end M;""")
    linear = linearize(model)  # at z = 1, where dz = (dx + du) / 4
    assert np.block([[linear.A, linear.B], [linear.C, linear.D]]) == pytest.approx(
        np.array([[-0.5, 2.5], [0.25, 0.25]])
    )
    point = trim(model)
    assert point.x == pytest.approx([1.5 + 1.5**3 - 1])


@pytest.mark.parametrize("black_box", [False, True])
def test_the_helicopter_is_trimmed_to_hover_and_has_the_published_matrices(black_box):
    model = modelica.bundled("Helicopter")
    model = (load(cached_fmu(model)) if black_box else model).with_values(start={"Vf": 3, "Vb": 1, "travel": 0.5})
    linear = linearize(model, trim(model))
    assert [linear.origin[name] for name in ("Vf", "Vb", "travel")] == pytest.approx([7.4558, 7.4558, 0.5], rel=1e-5)
    row = linear.states.index
    assert linear.B[row("elevation_rate")] == pytest.approx([0.086215, 0.086215], rel=1e-5)
    assert linear.B[row("pitch_rate")] == pytest.approx([0.580292, -0.580292], rel=1e-5)
    assert linear.A[row("travel_rate"), row("pitch")] == pytest.approx(-1.230436, rel=1e-5)


@pytest.mark.parametrize(
    ("start", "steady"),
    [((0.5, 350), (0.499903, 350.0066)), ((1, 300), (0.877257, 324.4752)), ((0.2, 372), (0.208768, 369.7044))],
)
def test_trimming_finds_the_nearest_of_the_reactors_three_steady_states(start, steady):
    model = modelica.bundled("Benchmarks.CSTR").with_values(start=dict(zip(("Ca", "Tr"), start, strict=True)))
    assert trim(model).x == pytest.approx(steady, rel=3e-6)


def test_a_published_point_that_is_steady_to_four_digits_is_accepted():
    values = {"Ca": 0.5, "Tr": "76.85 degC", "Caf": 1, "Tf": 350, "Tc": 300}
    model = modelica.bundled("Benchmarks.CSTR")
    per_minute = 60 * linearize(model, trim(model, values)).A
    assert per_minute == pytest.approx(np.array([[-1.999919, -0.035711], [209.188, 4.378957]]), rel=2e-5)


def test_the_column_has_the_published_steady_state():
    linear = linearize(modelica.bundled("Benchmarks.Distillation"))
    assert [linear.origin[name] for name in linear.outputs] == pytest.approx([0.935419, 0.494129, 0.064581], abs=1e-6)


def test_a_stable_state_that_newtons_method_misses_is_found_by_following_the_dynamics():
    model = modelica.loads("model M Real x(start = -0.9, fixed = true); equation der(x) = 3 + 3 * x - x ^ 3; end M;")
    assert trim(model).x == pytest.approx([np.roots([-1, 0, 3, 3]).real.max()])


def test_a_model_with_no_steady_state_names_what_moves():
    model = modelica.loads('model M Real h(unit = "m", start = 0, fixed = true); equation der(h) = 2; end M;')
    with pytest.raises(InputError, match=r"no steady state of M.*der\(h\) = 2 m/s"):
        trim(model)


def test_an_infinite_slope_is_named():
    model = modelica.loads("model M Real h(start = 0, fixed = true); equation der(h) = 1 - sqrt(h); end M;")
    with pytest.raises(InputError, match=r"der\(h\) has no finite slope at h = 0"):
        linearize(model)
    assert trim(model).x == pytest.approx([1])
