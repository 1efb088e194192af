"""Values, dynamics and the cache of a compiled model."""

import math
import pickle

import casadi as ca
import numpy as np
import pytest

from cosim.errors import InputError
from cosim.model import Point
from cosim.modelica import compiler

TANK = """parameter Real d(unit = "m", min = 0) = 2, k = 0.5; final parameter Real A = d^2;
input Real q(start = k); Real h(start = d/4, max = 2*d), outflow;
equation A*der(h) = q - outflow;
outflow = k*sqrt(h);"""
ROD = """type Shape = enumeration(flat, round); parameter Shape shape = Shape.flat; parameter Integer n = 2;
parameter Real k = 1, threshold = 1; parameter Real area = 1; parameter Boolean probe = area > 2;
model Cell parameter Boolean lossy = false; Real y; equation if lossy then der(y) = -y; else y = 0; end if; end Cell;
Cell cell[2]; Real reading = 1 if probe; Real T[n](each start = 1/n), s = if T[1] > threshold then 1 else 0;
equation der(T) = -(if shape == Shape.flat then k else 2*k)*T;"""


@pytest.fixture
def no_compiling(monkeypatch):
    return lambda: monkeypatch.setattr(compiler, "_analyse", lambda *_: pytest.fail("It was compiled again."))


def test_values_change_without_compiling_and_what_depends_on_them_follows(build, read, no_compiling):
    model = build(TANK)
    no_compiling()
    changed = model.with_values(parameters={"d": "400 cm", "k": 0})
    assert (changed.variables["A"].start, changed.variables["h"].start, changed.variables["h"].max) == (16, 1, 8)
    assert read(changed, "der(h)", inputs={"q": 8}) == [0.5]
    assert changed.fingerprint == model.fingerprint
    assert changed.with_values(start={"h": 3}).with_values(parameters={"d": 1}).start_point().x == [3]
    assert model.parameters == {"d": 2, "k": 0.5}


def test_a_second_load_and_a_pickled_copy_come_from_the_cache(build, read, no_compiling):
    model = build(TANK).with_values(parameters={"d": 4})
    no_compiling()
    assert read(build(TANK), "der(h)") == pytest.approx([(0.5 - 0.5 * math.sqrt(0.5)) / 4])
    assert pickle.loads(pickle.dumps(model)).variables["A"].start == 16


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"parameters": {"dd": 1}}, 'parameters.dd: .*Did you mean "d"'),
        ({"parameters": {"A": 1}}, "calculated from other parameters"),
        ({"parameters": {"d": -1}}, "parameters.d: -1 is below its min of 0 m"),
        ({"parameters": {"d": "1 kg"}}, "cannot be converted"),
        ({"start": {"k": 1}}, "start.k: .*that is a parameter"),
    ],
)
def test_bad_values_are_refused(build, values, message):
    with pytest.raises(InputError, match=message):
        build(TANK).with_values(**values)


def test_structural_parameters_are_compiled_in_again(build, read):
    model = build(ROD)
    assert model.structural == {"shape", "n", "area", "cell[1].lossy", "cell[2].lossy"}
    changed = model.with_values(parameters={"k": 3}).with_values(
        parameters={"n": 4, "shape": "round", "area": 3, "cell[2].lossy": True}, start={"T[4]": 2}
    )
    assert changed.states == ("cell[2].y", "T[1]", "T[2]", "T[3]", "T[4]")
    assert read(changed, "der(T[1])", "der(T[4])", "reading") == [-1.5, -12, 1]


def test_only_the_named_parameters_stay_symbols(build):
    dynamics = build(TANK).dynamics(["outflow", "A"], ["d"])
    assert (dynamics.p.tolist(), dynamics.origins) == ([2], ("<text>:3",))
    assert float(dynamics.equations(0, 4, [], 10, 3)[0]) == pytest.approx(1)
    assert dynamics.outputs(0, 4, [], 10, 3).nonzeros() == [1, 9]


def test_events_are_refused_only_where_they_matter(build):
    model = build("Real x; Integer n; equation der(x) = -x;\n when x > 1 then n = pre(n) + 1; end when;")
    assert model.dynamics(["x"]).algebraics == ()
    with pytest.raises(InputError, match="<text>:2: n depends on a when-clause"):
        model.dynamics(["n"])
    with pytest.raises(InputError, match=r"<text>:2: .*reinit"):
        build("Real x; equation der(x) = 1;\n when x > 1 then reinit(x, 0); end when;").dynamics()


@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        ("abs(u - 1)", lambda u: abs(u - 1)),
        ("sign(u - 1)*sqrt(abs(u - 1))", lambda u: math.copysign(abs(u - 1) ** 0.5, u - 1)),
        ("max(u, 1)", lambda u: max(u, 1)),
        ("min(min(2*u, 2), 1e60)", lambda u: min(2 * u, 2)),
        ("if u > 1 then 3 else u", lambda u: 3 if u > 1 else u),
        ("if on and u < 9 then 3 else u", lambda u: 3 if u > 1 else u),
    ],
)
def test_smoothing_rounds_a_corner_and_nothing_else(build, expression, exact):
    outputs = (
        build(f"input Real u(nominal = 10); Boolean on = u > 1; Real y = {expression};")
        .dynamics(["y"], (), 0.01)
        .outputs
    )
    u = ca.SX.sym("u")
    y = outputs(0, [], [], u, [])
    curve = ca.Function("curve", [u], [ca.vertcat(y, ca.jacobian(y, u))])
    assert [float(curve(far)[0]) for far in (0.7, 1.3)] == pytest.approx([exact(0.7), exact(1.3)])
    np.testing.assert_allclose(curve(1 - 1e-9), curve(1 + 1e-9), atol=1e-5)


def test_smoothing_leaves_alone_what_is_smooth_or_switches_on_time(build, read):
    model = build("input Real u(start = 0.001); Real a = smooth(1, u*abs(u)), b = if time > 0 then u else 0;")
    assert read(model, "a", "b", time=1e-3, smoothing=0.1) == pytest.approx([1e-6, 1e-3], rel=1e-12)


@pytest.mark.parametrize(("level", "fault"), [(1, ""), (0, "slope at h = 0"), (-1, "value at h = -1")])
def test_blame_names_the_equation_with_no_value_or_slope(build, level, fault):
    sentence = build(TANK).blame(Point(0.0, np.array([level]), np.array([]), np.array([1.0])))
    assert sentence == (f"<text>:4: outflow has no finite {fault}." if fault else "")
