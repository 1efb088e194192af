"""Aliases, loops, index reduction and initialisation."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fmuloop as fl
from cosim.errors import FmuloopWarning, InputError
from cosim.plants import open_plant

SHAFTS = """
connector Flange Real phi; flow Real tau; end Flange;
model Inertia parameter Real J; Flange a, b; Real phi, w;
equation a.phi = phi; b.phi = phi; der(phi) = w; J*der(w) = a.tau + b.tau; end Inertia;
model Gear parameter Real ratio; Flange a, b; equation a.phi = ratio*b.phi; 0 = ratio*a.tau + b.tau; end Gear;
model Motor Flange b; equation b.tau = -1; end Motor;
"""
DRIVE = """Motor motor; Inertia rotor(J = 0.5); Gear gear(ratio = 4); Inertia load(J = 8{});
equation connect(motor.b, rotor.a); connect(rotor.b, gear.a); connect(gear.b, load.a);"""
PENDULUM = """parameter Real L = 0.5; Real x(start = L), y(start = 0), vx, vy(start = {}), F;
equation der(x) = vx; der(y) = vy; der(vx) = -x/L*F; der(vy) = -y/L*F - 9.81; x^2 + y^2 = L^2;"""


def test_the_differentiated_variable_is_the_state_and_its_aliases_stay_usable(build, read):
    model = build("Real a(start = 3), b, x; equation a = b; b + x = 0; der(x) = a;")
    assert model.states == ("x",)
    assert read(model, "a", "x", "der(x)") == [3, -3, 3]
    assert read(model.with_values(start={"b": 5}), "a", "x") == [5, -5]


def test_a_linear_loop_is_solved_directly_and_a_nonlinear_one_is_torn(build, read):
    model = build("""Real a, b, p(start = 1), q, r;
        equation a + time*b = 3; time*a - b = 1; q = 2*p + a; r = q - 1; r*p = 5;""")
    assert [(loop.size, loop.linear) for loop in model.structure().loops] == [(2, True), (3, False)]
    assert model.dynamics().algebraics == ("p",)
    assert read(model, "a", "b", "p", time=1) == pytest.approx([2, 1, (math.sqrt(41) - 1) / 4])


def test_a_linear_loop_with_rows_of_any_size_keeps_its_digits(build, read):
    A = np.logspace(-6, 6, 5)[:, None] * (np.vander(np.linspace(1, 2, 5)) + np.eye(5) / 100)
    rows = "; ".join(", ".join(map(repr, row)) for row in A.tolist())
    model = build(f"Real A[5, 5] = (1 + time)*[{rows}], x[5]; equation A*x = A*{{1, 2, 3, 4, 5}};")
    assert read(model, *(f"x[{i}]" for i in range(1, 6))) == pytest.approx([1, 2, 3, 4, 5], rel=1e-10)


def test_a_term_with_no_slope_is_not_taken_for_linear(build, read):
    assert read(build("Real v(start = 1); equation v + sign(v) = 3;"), "v") == pytest.approx([2])


def test_a_start_value_chooses_the_root(build, read):
    model = build("Real x(start = 1); equation x^2 = 4;")
    assert read(model.with_values(start={"x": -1}), "x") == pytest.approx([-2])


def test_an_ideal_diode_finds_its_mode(build, read):
    model = build("""input Real u; Real s, v, i; Boolean off = s < 0;
        equation v = s*(if off then 1 else 0); i = s*(if off then 0 else 1); u = v + 2*i;""")
    assert read(model, "v", "i", inputs={"u": 4}) == [0, 2]
    assert read(model, "v", "i", inputs={"u": -4}) == [-4, 0]


def test_a_parameter_of_zero_removes_a_state(build, read):
    model = build("parameter Real L = 1; Real i; equation L*der(i) + 2*i = 1;").with_values(parameters={"L": 0})
    assert (model.states, read(model, "i")) == ((), [0.5])
    assert model.with_values(parameters={"L": 2}).states == ("i",)


def test_geared_inertias_move_as_one(build, read):
    model = build(DRIVE.format(""), SHAFTS)
    assert model.states == ("rotor.phi", "rotor.w")
    assert read(model, "der(rotor.w)", "der(load.w)") == pytest.approx([1, 0.25])
    assert "differentiated" in str(model.structure())
    assert read(model.with_values(start={"load.w": 2}), "rotor.w") == pytest.approx([8])


def test_state_select_is_honoured(build, read):
    preferred = ", phi(stateSelect = StateSelect.prefer), w(stateSelect = StateSelect.always)"
    assert build(DRIVE.format(preferred), SHAFTS).states == ("load.phi", "load.w")
    model = build("""Real m(start = 2), U, T(start = 300, stateSelect = StateSelect.prefer);
        equation U = 4*m*T; der(m) = 1; der(U) = 2000;""")
    assert model.states == ("m", "T")
    assert read(model, "der(T)") == pytest.approx([(2000 - 4 * 300) / 8])


@pytest.mark.parametrize("speed", [0, -6], ids=["swinging", "going over the top"])
def test_a_cartesian_pendulum_passes_through_every_position(build, speed):
    model = build(PENDULUM.format(0)).with_values(start={"vy": speed})
    assert len(model.states) == 2
    result = fl.run(open_plant(model, tolerance=1e-8), stop_time=10, sample_time=0.1, record=["x", "y"])
    swing = solve_ivp(
        lambda t, s: [s[1], -9.81 / 0.5 * math.cos(s[0])],
        (0, 10),
        [0, speed / 0.5],
        "DOP853",
        result["time"],
        rtol=1e-11,
    )
    np.testing.assert_allclose(result["x"], 0.5 * np.cos(swing.y[0]), atol=1e-4)
    np.testing.assert_allclose(result["y"], 0.5 * np.sin(swing.y[0]), atol=1e-4)


def test_an_angle_that_holds_in_every_position_becomes_the_state(build, read):
    model = build("""Real phi(start = 1, fixed = true), x = sin(phi), y = -cos(phi), vx = der(x), vy = der(y), F;
        equation der(vx) = -F*x; der(vy) = -F*y - 9.81;""")
    assert model.states == ("phi", "der(phi)")
    assert read(model, "der(der(phi))") == pytest.approx([-9.81 * math.sin(1)])


def test_initial_equations_find_states_and_parameters(build, read):
    model = build("""parameter Real k(fixed = false, start = 1), twice = 2*k;
        Real x(start = 3, fixed = true), y, z, shown(start = 8, fixed = true) = 2*z;
        initial equation der(x) = 0; der(y) = 0; equation der(x) = 9 - k*x; der(y) = twice - y; der(z) = 1;""")
    assert read(model, "k", "y", "z") == pytest.approx([3, 6, 4])


def test_start_values_may_come_from_what_initialisation_computes(build, read):
    model = build("""parameter Real p(fixed = false); Real x(start = 2*p, fixed = true), y(start = p), z;
        initial equation p^3 = 8; equation der(x) = 0; der(y) = 0; der(z) = 0;
        when {initial(), time > 1} then reinit(z, x + 1); end when;""")
    assert model.start_point().x.tolist() == pytest.approx([4, 2, 5])


def test_a_users_start_value_overrules_the_initial_equations(build, read):
    model = build("Real x, y, T = 2*y; initial equation der(x) = 0; y = 1; equation der(x) = y - x; der(y) = 0;")
    assert read(model.with_values(start={"x": 5}), "x", "y") == [5, 1]
    assert read(model.with_values(start={"y": 3}), "x", "y") == [3, 3]
    free = build("Real U(start = 1), T = U/4; equation der(U) = 1;")
    assert read(free.with_values(start={"T": 300}), "U") == [1200]


def test_start_values_that_break_a_constraint_are_refused(build):
    with pytest.raises(InputError, match="too many initial conditions"):
        build(DRIVE.format(""), SHAFTS).with_values(start={"rotor.w": 1, "load.w": 1})


def test_homotopy_reaches_a_root_that_newton_misses(build, read):
    model = build("Real x(start = -50); equation homotopy(exp(-(x - 6)^2)*(x - 6) + max(x - 5, 0) - 1, x - 6) = 0;")
    assert read(model, "x") == pytest.approx([6])


def test_switches_on_time_are_time_events(build):
    structure = build("""parameter Real T = 2; Real x; equation der(x) = (if time < T then 1 else 0) +
        (if mod(time, T) < 1 then 1 else 0) + (if x > 1 then 1 else 0);""").structure()
    assert (structure.state_events, structure.time_events) == (1, 4)


def test_events_follow_their_order_and_their_inputs(build):
    model = build("""input Boolean button; Real x[2](each start = 1), h(start = 1); Integer presses, resets, ticks;
        Real outflow = if h > 0 then sqrt(h) else 0; discrete Real last;
        equation der(x) = {-1, -2}; der(h) = -outflow;
        for i in 1:2 loop when x[i] < 0 then reinit(x[i], 1); end when; end for;
        when edge(button) then presses = pre(presses) + 1; end when;
        algorithm when {x[1] < 0, time > 2.3} then resets := resets + 1; end when;
        when sample(0.05, 0.5) then ticks := ticks + 1; last := time;
        if ticks > 3 then last := -last; end if; end when;""")
    inputs = {"button": [[0, 0], [0.3, 1], [0.6, 0], [0.9, 1]]}
    names = ["x[1]", "x[2]", "h", "presses", "resets", "ticks", "last"]
    result = fl.run(model, stop_time=2.4, sample_time=0.3, inputs=inputs, record=names)
    assert [result[name][-1] for name in names] == pytest.approx([0.6, 0.2, 0, 2, 3, 5, -2.05], abs=1e-4)


def test_an_assertion_in_an_if_equation_holds_only_there(build):
    model = build('Real x; equation der(x) = 1; if x > 1 then assert(x > 2 or x < 1.5, "in the gap"); end if;')
    with pytest.warns(FmuloopWarning, match=r"t = 1\.5.*in the gap"):
        fl.run(model, stop_time=3, sample_time=3)
