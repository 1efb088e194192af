import copy
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, minimize_scalar

import fmuloop as fl
from cosim.errors import FmuloopWarning, InputError
from cosim.fmu.export import export_fmu
from cosim.protocols import Status
from nmpc.nonlinear import NMPC
from nmpc.problem import Input, Output, Problem

TUNING = {"max_move": 30, "move_weight": 500}


def steer(plant, u=None, x=None, horizon=5, **keys):
    inputs, outputs = {"u": Input(**(u or {}))}, {"x": Output(**(x or {"setpoint": 0}))}
    return Problem(plant, sample_time=1, horizon=horizon, inputs=inputs, outputs=outputs, **keys)


def planned(controller, name="u"):
    return controller.plan().curves[name][1][::2]


def solved(decisions):
    return all(decision.status == Status.SOLVED for decision in decisions)


@pytest.mark.parametrize(("initial", "cost"), [(280, 2.01734e7), (None, 1.91954e7)])
def test_reactor_matches_the_reference_run(reactor, initial, cost):
    problem = reactor(TUNING | {"initial": initial}, {"soft": 1e6})
    result = fl.run(problem.model, NMPC(problem, points=2), stop_time=150)
    assert result.summary["solver"]["failures"] == 0
    assert result.summary["cost_terms"]["tracking"] == pytest.approx(cost, rel=1e-3)
    if initial:
        assert result["Tc"][:4] == pytest.approx([310, 340, 360.43, 370], abs=0.01)
    else:
        assert [result["c"][-1], result["T"][-1]] == pytest.approx([341.84, 290.89], abs=0.02)
        assert result["T"].max() <= 350.003


@pytest.mark.parametrize(
    "options",
    [{"solver": "sqp"}, {"solver": "sqp", "hessian": "gauss-newton"}, {"solver": "sqp", "warm_start": "previous"}],
)
def test_the_sqp_agrees_with_ipopt(reactor, drive, options):
    problem = reactor(TUNING | {"initial": 280}, {"soft": 1e6})
    ours, _ = drive(NMPC(problem, points=2, **options), 30)
    reference, _ = drive(NMPC(problem, points=2, solver="ipopt", tolerance=1e-9), 30)
    assert solved(ours)
    assert [d.inputs[0] for d in ours] == pytest.approx([d.inputs[0] for d in reference], abs=0.01)


def test_combined_cycle_reaches_full_load_with_noise_on_ten_seeds(drive):
    controller = fl.load_scenario("combined-cycle").controller
    for seed in range(10):
        random = np.random.default_rng(seed)
        decisions, _ = drive(controller, 40, lambda x, random=random: x * (1 + 0.004 * random.normal(size=len(x))))
        assert solved(decisions)
        assert next(k for k, d in enumerate(decisions) if d.inputs[0] > 0.999) == pytest.approx(28, abs=3)


@settings(max_examples=12)
@given(
    start=st.floats(-3, 3),
    limit=st.floats(0.2, 2),
    move=st.floats(0.05, 1),
    move_weight=st.floats(0, 5),
    blocks=st.sampled_from([[1, 1, 1, 1, 1], [1, 2, 2], [3, 2]]),
)
def test_a_limited_plan_matches_a_general_optimiser(model, start, limit, move, move_weight, blocks):
    def cost(levels):
        u = np.repeat(levels, blocks)
        x = start + np.cumsum(u) - u
        return np.sum(x**2 + x * u + u**2 / 3) + move_weight * np.sum(np.diff(u, prepend=0.1) ** 2)

    moves = {"type": "ineq", "fun": lambda u: move + np.outer([1, -1], np.diff(u, prepend=0.1)).ravel()}
    best = minimize(
        cost, np.full(len(blocks), 0.1), bounds=[(-limit, limit)] * len(blocks), constraints=moves, tol=1e-13
    )
    wishes = {"min": -limit, "max": limit, "max_move": move, "move_weight": move_weight, "initial": 0.1}
    controller = NMPC(steer(model("Integrator"), wishes, blocks=blocks), solver="sqp")
    assert controller.step(0, {"x": start, "d": 0}).status == Status.SOLVED
    assert planned(controller) == pytest.approx(np.repeat(best.x, blocks), abs=1e-4)


def test_each_input_has_its_own_blocks(model):
    inputs = {"u": Input(setpoint=0, blocks=[1, 2]), "d": Input(setpoint=0)}
    controller = NMPC(Problem(model("Lag"), sample_time=1, horizon=5, inputs=inputs, outputs={"x": Output(setpoint=1)}))
    controller.step(0, {"x": 0})
    assert [len(set(planned(controller, name).round(6))) for name in ("u", "d")] == [2, 5]


@pytest.mark.parametrize(("norm", "power"), [("l1", 1), ("l2", 2), ("peak", 2)])
def test_soft_norms_price_a_violation_as_documented(model, norm, power):
    # From x = 1 with u held for 2 s, all above the limit of −10.
    def cost(u):
        excess = 11 + u * np.linspace(0, 2, 20_001)
        return 2 * 30 * (u - 1) ** 2 + 0.5 * (excess[-1] ** 2 if norm == "peak" else 2 * np.mean(excess**power))

    wishes = {"max": -10, "soft": 0.5, "soft_norm": norm}
    controller = NMPC(steer(model("Integrator"), {"setpoint": 1, "weight": 30}, wishes, horizon=2, moves=1))
    assert controller.step(0, {"x": 1, "d": 0}).inputs[0] == pytest.approx(minimize_scalar(cost).x, abs=1e-4)


def test_a_terminal_weight_gives_the_closed_form(model):
    # 5 u² + 3 (1 + 5 u)² is least at u = −3/16.
    problem = steer(model("Integrator"), {"setpoint": 0}, {"setpoint": 0, "weight": 0, "terminal_weight": 3})
    assert NMPC(problem).step(0, {"x": 1, "d": 0}).inputs[0] == pytest.approx(-3 / 16)


def test_a_ramp_input_is_continuous_and_keeps_its_rate(model, drive):
    problem = steer(model("Integrator"), {"ramp": True, "max_move": [0.2, 0.1], "initial": 0}, horizon=12)
    decisions, states = drive(NMPC(problem), 25)
    u, rates = np.array([(d.inputs[0], d.rates[0]) for d in decisions]).T
    assert u == pytest.approx(np.cumsum(rates) - rates)
    assert [rates.min(), rates.max()] == pytest.approx([-0.2, 0.1])
    assert states["x"][-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"scheme": "gauss"}, {"transcription": "multiple-shooting"}])
def test_a_limit_with_feedthrough_holds_just_after_each_move(model, drive, options):
    plant = model("Lag").with_values(start={"x": 3})
    inputs, outputs = {"u": Input(setpoint=5)}, {"y": Output(max=4)}
    controller = NMPC(Problem(plant, sample_time=1, horizon=5, inputs=inputs, outputs=outputs), **options)
    decisions, states = drive(controller, 3)
    assert decisions[0].inputs[0] == pytest.approx(0.5, abs=1e-5)
    assert max(x + 2 * d.inputs[0] for x, d in zip(states["x"], decisions, strict=False)) < 4 + 1e-5


def test_an_output_keeps_its_max_move(model, drive):
    _, states = drive(NMPC(steer(model("Integrator"), x={"setpoint": 0, "max_move": 0.25})), 3)
    assert states["x"] == pytest.approx([1, 0.75, 0.5, 0.25], abs=1e-5)


def test_a_limit_on_the_unknown_of_an_algebraic_loop_holds(model, drive):
    outputs = {"x": Output(setpoint=0), "q": Output(min=-0.3)}
    _, states = drive(NMPC(Problem(model("Loop"), sample_time=1, horizon=5, inputs={"u": Input()}, outputs=outputs)), 2)
    assert states["x"] == pytest.approx([1, 0.7, 0.4], abs=1e-5)


def test_the_models_own_limits_hold(model, drive):
    body = " input Real u; Real x(start = 1, fixed = true, min = 0.5); Real q(min = -0.4) = 2*u; equation der(x) = q;"
    _, states = drive(NMPC(steer(model("Bounded", body))), 3)
    assert states["x"] == pytest.approx([1, 0.6, 0.5, 0.5], abs=1e-5)


@pytest.mark.parametrize("preview", [False, True])
def test_only_preview_shows_a_coming_limit(model, drive, preview):
    wishes = {"setpoint": 1, "max": [[0, 2], [4, 0]], "soft": 1e4, "preview": preview}
    _, states = drive(NMPC(steer(model("Integrator"), {"min": -0.5}, wishes)), 4)
    assert states["x"][4] == pytest.approx(0 if preview else 1, abs=1e-4)


def test_a_forecast_and_a_measured_disturbance_are_cancelled(model):
    foreseen = NMPC(steer(model("Integrator"), forecasts={"d": [[0, 0], [2, 0.7]]}))
    foreseen.step(0, {"x": 0})
    assert planned(foreseen) == pytest.approx([0, 0, -0.7, -0.7, -0.7], abs=1e-6)
    measured = NMPC(steer(model("Integrator")))
    assert [measured.step(k, {"x": 0, "d": d}).inputs[0] for k, d in enumerate([0.2, -1])] == pytest.approx([-0.2, 1])


def test_a_switch_on_time_is_foreseen(model):
    body = " input Real u; Real x(start = 0, fixed = true); equation der(x) = u + (if time < 3 then 0 else 1);"
    controller = NMPC(steer(model("Timed", body)))
    controller.step(1, {"x": 0})
    assert planned(controller) == pytest.approx([0, 0, -1, -1, -1], abs=1e-6)


@pytest.mark.parametrize(
    ("estimates", "u"),
    [
        ({"x": 1, "k": 4}, 0.25),
        ({"x": 1, "bias(u)": 0.3}, 0.7),
        ({"x": 1, "bias(d)": 0.3}, 0.7),
        ({"x": 0.6, "bias(x)": 0.4}, 0.6),
    ],
)
def test_estimated_parameters_and_biases_set_the_steady_input(model, estimates, u):
    controller = NMPC(steer(model("Lag"), x={"setpoint": 1}))
    assert controller.step(0, {"d": 0} | estimates).inputs[0] == pytest.approx(u, abs=1e-6)


def test_updates_match_a_new_controller_and_build_nothing(reactor, monkeypatch):
    changes = {"setpoint": {"c": 900}, "weight": {"T": [[0, 1], [30, 5]]}, "max": {"Tc": 340}, "parameters": {"U": 700}}
    changes["forecasts"] = {"T0": [[0, 350], [9, 500]]}
    values = {"c": 950, "T": 260, "T0": 350}
    fresh, updated = NMPC(reactor().updated(**changes)), NMPC(reactor())
    fresh.step(3, values)
    expected = planned(fresh, "Tc")
    updated.step(0, values)
    updated.plan()
    monkeypatch.setattr(ca.Function, "map", lambda *_: pytest.fail("a function of the horizon was built"))
    updated.update(**changes)
    assert updated.step(3, values).status == Status.SOLVED
    assert planned(updated, "Tc") == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("ramp", [False, True])
def test_a_delay_is_compensated(model, ramp):
    # With an exact model, the delayed loop repeats the prompt one a sample later.
    plant = model("Integrator")
    problem = steer(plant, {"initial": 0, "move_weight": 0.5, "ramp": ramp})
    prompt, late = (fl.run(plant, NMPC(problem, delay=delay), stop_time=8)["x"] for delay in (0, 1))
    assert late[1:] == pytest.approx(prompt[:-1], abs=1e-5)


def test_an_uneven_mesh_is_as_good_and_starts_warm(reactor, drive):
    decisions, coarse = drive(NMPC(reactor(), mesh=[1, 1, 2, 2, 3], hessian="exact"), 40)
    assert solved(decisions)
    assert coarse["c"] == pytest.approx(drive(NMPC(reactor()), 40)[1]["c"], rel=0.02)
    assert np.median([decision.iterations for decision in decisions]) <= 4


def test_an_unstable_plant_is_balanced(model, drive):
    inputs, outputs = {"u": Input(min=-20, max=20, setpoint=0, weight=1e-3)}, {"angle": Output(setpoint=0)}
    decisions, states = drive(
        NMPC(Problem(model("Pendulum"), sample_time=0.1, horizon=60, inputs=inputs, outputs=outputs)), 30
    )
    assert solved(decisions)
    assert states["angle"][-1] == pytest.approx(0, abs=1e-4)


def test_an_empty_tank_is_filled_in_spite_of_its_infinite_slope(model, drive):
    inputs, outputs = {"q": Input(min=0, max=3)}, {"h": Output(setpoint=4)}
    decisions, states = drive(
        NMPC(Problem(model("Tank"), sample_time=1, horizon=8, inputs=inputs, outputs=outputs)), 12
    )
    assert solved(decisions)
    assert states["h"][-1] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(("x_size", "u_size"), [(1e7, 1e-6), (1e-7, 1e5)])
def test_units_do_not_matter_without_nominal_values(model, x_size, u_size):
    def run(x_size, u_size):
        body = (
            f" input Real u; Real x(start = 0, fixed = true); equation der(x) = {x_size}*(u/{u_size} - (x/{x_size})^3);"
        )
        u, x = (
            {"min": 0, "max": 2 * u_size, "move_weight": 1 / u_size**2},
            {"setpoint": x_size, "weight": 1 / x_size**2},
        )
        controller = NMPC(steer(model("Sized", body), u, x))
        controller.step(0, {"x": 0})
        return planned(controller) / u_size

    assert run(x_size, u_size) == pytest.approx(run(1.0, 1.0), abs=1e-4)


def test_an_economic_cost_finds_the_best_steady_state(drive):
    decisions, states = drive(fl.load_scenario("chemostat-economic").controller, 90)
    assert solved(decisions)
    assert states["S"][-1] == pytest.approx(math.sqrt(1.2**2 + 15 * 1.2) - 1.2, rel=5e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "radua"}, 'scheme: .*Did you mean "radau"'),
        ({"points": 0}, "points: expected a whole number from 1 to 9"),
        ({"mesh": [2, 1]}, "mesh: expected whole numbers of samples that start with 1"),
        ({"tolerance": 0}, "tolerance: expected a number from"),
        ({"delay": 2}, "delay: must lie between 0 and the sample time"),
        ({"deadline": "3 kg"}, "deadline: .* cannot be converted"),
        ({"fallback": {"d": 1}}, 'fallback.d: the controller does not set "d"'),
        ({"guess": {"xx": 1}}, "guess.xx: Integrator has no state or input"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(InputError, match=message):
        NMPC(steer(model("Integrator")), **options)


def test_a_stiff_model_is_refused_for_shooting(model):
    plant = model("Stiff", " input Real u; Real x(start = 0, fixed = true); equation der(x) = 1e4*(u - x);")
    with pytest.raises(InputError, match=r"Stiff is stiff: its fastest time constant, 0\.0001 s"):
        NMPC(steer(plant), transcription="multiple-shooting")


def test_a_model_with_events_is_refused(model):
    body = (
        " input Real u; Real x(start = 1, fixed = true); equation der(x) = u; when x < 0 then reinit(x, 1); end when;"
    )
    with pytest.raises(InputError, match=r"when|reinit"):
        NMPC(steer(model("Bouncing", body)))


def test_a_corner_at_the_optimum_is_rounded_with_a_warning(model, drive):
    body = """ input Real u; Real x(start = 0, fixed = true); Real v(start = 0, fixed = true);
        equation der(x) = v; der(v) = max(-1, min(1, 2*u)) - v*abs(v)/2 - (if x > 1 then 3*(x - 1) else 0);"""
    inputs, outputs = {"u": Input(min=-1, max=1, move_weight=0.1, setpoint=0, weight=0.01)}, {"x": Output(setpoint=1.2)}
    problem = Problem(model("Cornered", body), sample_time=0.2, horizon=20, inputs=inputs, outputs=outputs)
    with pytest.warns(FmuloopWarning, match="set controller.smoothing"):
        decisions, states = drive(NMPC(problem), 50)
    assert solved(decisions)
    assert states["x"][-1] == pytest.approx(1.2, abs=0.01)


def test_a_weak_cost_is_minimised_beside_a_strong_one(model):
    # x is held at 1 by u + d = 1, which leaves the split to weights that are 1e9 times smaller.
    inputs = {"u": Input(setpoint=0, weight=3e-9), "d": Input(setpoint=0, weight=1e-9)}
    problem = Problem(model("Lag"), sample_time=1, horizon=5, inputs=inputs, outputs={"x": Output(setpoint=1)})
    assert NMPC(problem).step(0, {"x": 1}).inputs == pytest.approx([0.25, 0.75], abs=1e-3)


def test_a_black_box_gives_the_same_inputs_as_its_source(reactor, tmp_path):
    source = reactor(TUNING | {"initial": 360}, horizon=12)
    export_fmu(source.model, tmp_path / "Reactor.fmu")
    boxed = copy.copy(source)
    boxed.model = fl.load(tmp_path / "Reactor.fmu")
    values = {"c": 800, "T": 330, "T0": 350, "U": 850}
    for solver in ("sqp", "ipopt"):
        box, own = (NMPC(problem, points=2, solver=solver).step(0, values) for problem in (boxed, source))
        assert (box.status, box.inputs) == (Status.SOLVED, pytest.approx(own.inputs, abs=0.01))


def test_a_start_on_a_saddle_is_left(model, drive):
    # At rest, no small move of either input alone brings a unicycle closer to a point beside it.
    body = """ input Real v; input Real w; Real x(fixed = true); Real y(fixed = true); Real heading(fixed = true);
        equation der(x) = v*cos(heading); der(y) = v*sin(heading); der(heading) = w;"""
    inputs = {name: Input(min=-1, max=1, setpoint=0, weight=0.01) for name in ("v", "w")}
    outputs = {"x": Output(setpoint=0), "y": Output(setpoint=1)}
    problem = Problem(model("Unicycle", body), sample_time=0.2, horizon=25, inputs=inputs, outputs=outputs)
    assert drive(NMPC(problem), 30)[1]["y"][-1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (" input Real u; Real x = 2*u;", "has no states"),
        (" input Integer u; Real x(fixed = true); equation der(x) = u;", "inputs.u: is Integer, but only Real"),
    ],
)
def test_what_cannot_be_optimised_is_refused(model, body, message):
    with pytest.raises(InputError, match=message):
        NMPC(steer(model("Unfit", body)))
