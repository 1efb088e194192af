"""Scenario files: what they mean, how they may be spelt, and what is said when they are wrong."""

import tomllib

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmuloop as fl
from cosim.modelica import loads
from fmuloop.bundles import bundled
from fmuloop.documents import overridden
from fmuloop.scenario.keys import json_schema
from tests.small_plants import LAG, LAG_SCENARIO, TANKS, write_lag


def test_a_scenario_is_the_python_objects_spelt_in_toml(tmp_path):
    more = '[measurements]\nx = { noise = "1 cm" }\n[estimator]\ntype = "ekf"\nprocess_noise = { x = 0.01 }\n'
    model = loads(LAG)
    inputs = {"u": fl.Input(min=-2, max=2, move_weight=0.1, initial=0)}
    problem = fl.Problem(
        model, sample_time=0.5, horizon=10, inputs=inputs, outputs={"x": fl.Output(setpoint=[[0, 0], [1, 1]])}
    )
    estimator = fl.EKF(model, measurements={"x": 0.01}, process_noise={"x": 0.01})
    expected = fl.run(model, fl.LinearMPC(problem), estimator=estimator, stop_time=10, seed=3)
    result = fl.load_scenario(write_lag(tmp_path, more)).run()
    assert list(result) == ["time", "u", "d", "x", "setpoint(x)", "measured(x)", "estimate(x)"]
    assert all(np.array_equal(result[name], expected[name]) for name in result)


def test_the_model_takes_each_value_that_it_leaves_out_from_the_plant(tmp_path):
    overrides = {"plant.parameters": {"tau": 5, "gain": 3}, "plant.start.x": "25 cm", "model.parameters.gain": 2}
    scenario = fl.load_scenario(write_lag(tmp_path), overrides | {"plant.inputs.d": [[0, 0.25], [4, 0]]})
    believed = scenario.controller.problem.model
    assert believed.parameters == {"tau": 5, "gain": 2}
    assert (believed.start_point().x.tolist(), believed.variables["d"].start) == ([0.25], 0.25)
    assert scenario.plant.variables["gain"].start == 3


def test_a_controller_acts_early_only_on_a_previewed_disturbance(tmp_path):
    def early_move(preview):
        step = {"points": [[0, 0], [3, 1]], "preview": preview}
        result = fl.load_scenario(
            write_lag(tmp_path), {"plant.inputs.d": step, "controller.outputs.x.setpoint": 0}
        ).run()
        return np.abs(result["u"][result["time"] < 3]).max()

    assert early_move(False) < 1e-9 < 0.1 < early_move(True)


@pytest.mark.parametrize("name", ['"tank.level"', "tank.level"])
def test_a_users_model_with_a_loop_keeps_a_limit_on_an_algebraic_variable(tmp_path, name):
    (tmp_path / "Tanks.mo").write_text(TANKS)
    (tmp_path / "tanks.toml").write_text(f"""
        [plant]
        file = "Tanks.mo"
        parameters = {{ tank.area = 1.5 }}
        [run]
        stop_time = "0.5 min"
        sample_time = 1
        [controller]
        horizon = 10
        inputs.inflow = {{ move_weight = 0.1, initial = 0.5 }}
        outputs.q = {{ max = "800 l/s" }}
        [controller.outputs.{name}]
        setpoint = 4
        [checks]
        signals.q.max_violation = {{ max = 1e-4 }}
    """)
    result = fl.load_scenario(tmp_path / "tanks.toml", {"controller.outputs.tank.level.setpoint": 3}).run()
    head = np.roots([0.1, 0, 1, -0.8])[-1].real
    assert result.summary["status"] == "ok"
    assert result["tank.level"][-1] == pytest.approx(head + 0.8 + 0.8**3, abs=1e-3)
    assert result["setpoint(tank.level)"][0] == 3


def test_a_variant_extends_a_scenario_in_another_folder_but_not_its_checks(tmp_path):
    write_lag(tmp_path / "base", "[checks]\ncost = { max = 0 }\n")
    (tmp_path / "variant.toml").write_text('extends = "base/lag.toml"\n[controller.inputs.u]\nmax = 0.5\n')
    result = fl.load_scenario(tmp_path / "variant.toml").run()
    assert (result.summary["status"], result["u"].max()) == ("ok", pytest.approx(0.5))


def test_changing_the_method_is_changing_one_word(tmp_path):
    path = write_lag(tmp_path, scenario=LAG_SCENARIO.replace('"linear-mpc"', '"nmpc"\npoints = 2'))
    with pytest.warns(fl.FmuloopWarning, match='controller.points belongs to type "nmpc"'):
        linear = fl.load_scenario(path, {"controller.type": "linear-mpc"}).run()
    assert [fl.load_scenario(path).run()["x"][-1], linear["x"][-1]] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: text.replace(" = ", "\xa0=\xa0").replace("-2", "\u22122").encode(),
        lambda text: text.replace('"Lag.mo"', r"'.\Lag.mo'").encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(tmp_path, save):
    path = write_lag(tmp_path)
    clean = fl.load_scenario(path).run()
    path.write_bytes(save("# Füllstand in °C\n" + LAG_SCENARIO))
    assert np.array_equal(fl.load_scenario(path).run()["x"], clean["x"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outputs.x", "outputs.xx", 'lag.toml: controller.outputs.xx: Lag has no variable "xx". Did you mean "x"?'),
        ("horizon", "horizont", 'controller.horizont: unknown key. Did you mean "horizon"?'),
        ("move_weight", "moveweight", 'controller.inputs.u.moveweight: unknown key. Did you mean "move_weight"?'),
        ("[run]", "[runs]", 'runs: unknown table. Did you mean "run"?'),
        ("horizon = 10", "", "controller.horizon: is needed"),
        ("horizon = 10", 'horizon = "ten"', 'controller.horizon: expected a whole number, not "ten".'),
        ("min = -2", "min = 3", "controller.inputs.u: min (3) is above max (2)"),
        ("max = 2", "max = true", "controller.inputs.u.max: expected a number"),
        ("[1, 1]]", '[1, "1 bar"]]', 'controller.outputs.x.setpoint: "bar" cannot be converted to "m"'),
        ("[1, 1]]", "[-1, 1]]", "time runs backwards"),
        (
            "linear-mpc",
            "linear",
            'controller.type: there is no controller of type "linear". Did you mean "linear-mpc"?',
        ),
        (
            "weight = 1",
            'soft = 1\nsoft_norm = "L2"',
            'soft_norm: expected "l1", "l2" or "peak", not "L2". Did you mean "l2"?',
        ),
        ("Lag.mo", "lag.mo", "plant.file: there is no file"),
        ("stop_time = 10", "stop_time = -1", "run.stop_time: must be after the start"),
        ("stop_time = 10", "stop_time = 10:30:00", "is a date or a time of day"),
        ("sample_time = 0.5", "", "run.sample_time: is needed"),
        ("sample_time = 0.5", "sample_time = 0,5", "lag.toml:7: is not valid TOML"),
        ("sample_time = 0.5", "sample_time = 0.5 s", "Put a number and its unit in quotes"),
        ("seed = 3", "seed = " + "[" * 5000 + "]" * 5000, "nested more than 32 levels"),
        ("[run]", "[plant.inputs]\ne = 1\n[run]", 'plant.inputs.e: Lag has no input "e"'),
        ("[run]", "[measurements]\nx = { nois = 1 }\n[run]", 'measurements.x.nois: unknown key. Did you mean "noise"?'),
        ("[run]", "[estimator]\n[run]", "lag.toml: measurements: an estimator needs at least one"),
        ("[run]", '[checks]\n"signals.x.fnal" = { max = 1 }\n[run]', 'Did you mean "final"?'),
        ("[run]", "[checks]\ncots = { max = 1 }\n[run]", 'Did you mean "cost"?'),
        ("[plant]", 'extends = "lag.toml"\n[plant]', "extend each other in a circle"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    path = write_lag(
        tmp_path,
        scenario=LAG_SCENARIO.replace(f"\n{old}", f"\n{new}")
        if old == "weight = 1"
        else LAG_SCENARIO.replace(old, new),
    )
    with pytest.raises(fl.InputError) as caught:
        fl.load_scenario(path).run()
    assert message in str(caught.value)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with pytest.raises(fl.InputError, match="limit of 5 MB"):
        fl.load_scenario(write_lag(tmp_path, "#" * 5_000_000))


def paths_of(schema, node, prefix=()):
    """Each key that the schema knows, with a variable of the lag wherever a name stands."""
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    for choice in node.get("anyOf", ()):
        yield from paths_of(schema, choice, prefix)
    children = dict(node.get("properties", {}))
    if isinstance(named := node.get("additionalProperties"), dict):
        children |= dict.fromkeys(("u", "x", "tau"), named)
    for key, child in children.items():
        yield ".".join((*prefix, key))
        yield from paths_of(schema, child, (*prefix, key))


SCHEMA = json_schema()
# Left out are the keys that start other programs or slow the run down, for any value that is valid.
KEYS = sorted({key for key in paths_of(SCHEMA, SCHEMA) if not key.endswith(("realtime", "isolate", "log"))})
ATOMS = st.sampled_from(
    [0, 1, -1, 3, 0.5, -1e308, 1e308, float("inf"), float("nan"), True, "", "x", "1 bar", "nmpc", "mhe"]
)
VALUES = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "u", "file", "points", "max"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2), st.sampled_from(["linear-mpc", "nmpc"]))
def test_any_value_under_any_key_runs_or_is_refused_in_our_words(tmp_path_factory, changes, kind):
    path = write_lag(tmp_path_factory.getbasetemp() / "fuzz", "[measurements]\nx = 0.1\n[estimator]\n")
    try:
        result = fl.load_scenario(path, {"run.stop_time": 1, "controller.type": kind} | changes).run()
    except fl.FmuloopError as error:
        assert len(str(error)) > 10
    else:
        assert result.summary["status"] in ("ok", "check-failed", "failed")


@settings(max_examples=150)
@given(st.integers(0, len(LAG_SCENARIO)), st.integers(0, 12), st.binary(max_size=6))
def test_damaged_text_loads_or_is_refused_in_our_words(tmp_path_factory, place, cut, noise):
    path, data = write_lag(tmp_path_factory.getbasetemp() / "fuzz"), LAG_SCENARIO.encode()
    path.write_bytes(data[:place] + noise + data[place + cut :])
    try:
        assert fl.load_scenario(path).plant.name == "Lag"
    except fl.InputError as error:
        assert "lag.toml" in str(error)


def test_the_schema_accepts_the_bundled_scenarios_and_not_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    validator.check_schema(SCHEMA)
    for path in bundled().values():
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    assert not validator.is_valid(overridden(tomllib.loads(LAG_SCENARIO), {"controller.inputs.u.maxi": 1}))


def test_a_kalman_observer_has_the_controllers_dead_time(tmp_path):
    path = write_lag(tmp_path, '[measurements]\nx = 0.01\n[estimator]\ntype = "kalman"\n')

    def estimates(**overrides):
        return fl.load_scenario(path, {"controller.dead_time": {"u": 1}} | overrides).run()["estimate(x)"].tolist()

    assert estimates() == estimates(estimator={"type": "kalman", "dead_time": {"u": 1}})
    assert estimates() != estimates(estimator={"type": "kalman", "dead_time": {"u": 0}})


def test_a_controller_runs_on_a_plant_of_two_units_with_no_model_named(tmp_path):
    path = write_lag(
        tmp_path,
        scenario="""
        [plant]
        connections = [["first.x", "second.u"]]
        parameters = { second.gain = 2 }
        [plant.units.first]
        file = "Lag.mo"
        [plant.units.second]
        file = "Lag.mo"
        inputs = { d = 0.4 }
        [run]
        stop_time = 15
        sample_time = 0.5
        [controller]
        horizon = 15
        inputs.first.u = { move_weight = 0.1 }
        outputs.second.x = { setpoint = 1 }
        """,
    )
    result = fl.load_scenario(path).run()
    assert [result[name][-1] for name in ("second.x", "first.u")] == pytest.approx([1, (1 - 0.4) / 2], abs=1e-3)


@pytest.mark.parametrize("kind", ["nmpc", "linear-mpc"])
def test_an_economic_cost_prices_the_input_that_is_applied_now(kind):
    """With ∫ u dt + Σ Δu² over two samples of 1 s, the moves minimise 2 Δ₀ + Δ₁ + Δ₀² + Δ₁², so Δ₀ = −1."""
    model = fl.LinearModel(-1, 1, 0, 1, outputs=["price"])
    inputs = {"u1": fl.Input(move_weight=1, initial=0)}
    problem = fl.Problem(model, sample_time=1, horizon=2, inputs=inputs, minimize="price")
    controller = {"nmpc": fl.NMPC, "linear-mpc": fl.LinearMPC}[kind](problem)
    assert fl.run(model, controller, stop_time=1)["u1"][0] == pytest.approx(-1, abs=1e-5)


def test_a_bundled_model_can_control_a_plant_that_is_an_fmu(tmp_path):
    path = fl.export_fmu(fl.load(model="Reactor"), tmp_path / "plant.fmu")
    scenario = fl.load_scenario("reactor", {"plant.file": str(path), "model.model": "Reactor"})
    assert scenario.controller.problem.model.dynamics().symbolic
