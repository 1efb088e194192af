"""Each FMU is run in the way that it declares, with values in the user's terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.plants import load, open_plant
from cosim.signals import Signal, read_inputs
from tests.cosim.fmu.handmade import DISCARD, HERE, ONCE, VARIABLE_STEP, lag, packed, simulate, step_at, with_units

RAMP = {"u": Signal([0, 2], [0, 2], linear=True)}
CALCULATED_X = [('0" causality="output" initial="exact"><Real start="0"/>', '0" causality="output"><Real/>')]


@pytest.mark.parametrize("interval", [2, 0.5, 0.003125])
def test_an_fmu_that_takes_no_slopes_still_follows_a_ramp(interval):
    t, x, y = simulate(open_plant(lag([VARIABLE_STEP]), parameters={"c": 0, "d": 1}), 2, interval, ["x", "y"], RAMP)
    assert_allclose(x, t - 1 + np.exp(-t), atol=3e-5)
    assert_allclose(y, t)


def test_an_fmu_that_needs_a_constant_step_gets_the_longest_that_divides_the_sample():
    path = lag([], edits=[('stopTime="2"', 'stopTime="2" stepSize="0.03"')])
    t, x, steps = simulate(open_plant(path), 2, 0.1, ["x", "steps"], RAMP)
    assert steps[-1] == 80
    assert_allclose(x, t - 1 + np.exp(-t), atol=1e-4)


def test_an_instant_between_constant_steps_is_reported():
    with pytest.warns(FmuloopWarning, match=r"only steps of 0\.25 s, and t = 0\.3 s"):
        simulate(open_plant(lag([]), step="250 ms"), 1, 0.5, ["x"], {"u": step_at(0.3)})


def test_an_fmu_that_allows_one_instance_a_process_can_run_twice_at_once():
    plants = [open_plant(lag([VARIABLE_STEP, ONCE]), start={"x": x}) for x in (1, 2)]
    for plant in plants:
        plant.start(0, 1, {}, {}, ["x"])
    assert [plant.read() for plant in plants] == [[1], [2]]
    for plant in plants:
        plant.close()


def test_a_step_that_the_fmu_discards_is_a_failure():
    with pytest.raises(RunError, match='fmi2DoStep returned "discard"'):
        simulate(open_plant(lag(), parameters={"fault": DISCARD, "fault_time": 1}), 2, 0.5, ["x"])


@pytest.mark.parametrize("interval", [2, 0.125])
def test_model_exchange_finds_state_events_wherever_the_samples_lie(interval):
    plant = open_plant(lag(), parameters={"ceiling": 0.5}, start={"u": 1}, interface="model-exchange")
    t, x = simulate(plant, 2, interval, ["x"])
    assert_allclose(x, 1 - np.exp(-(t % np.log(2))), atol=1e-6)


def test_endless_events_are_an_error_and_not_a_hang():
    plant = open_plant(lag(), parameters={"ceiling": 1e-10}, start={"u": 1}, interface="model-exchange")
    with pytest.raises(RunError, match="events follow each other without end"):
        simulate(plant, 1, 1, [])


def test_model_exchange_names_a_derivative_that_is_not_finite():
    plant = open_plant(lag(), parameters={"a": 1e308}, start={"x": 10}, interface="model-exchange")
    with pytest.raises(RunError, match=r"der\(x\) is inf"):
        simulate(plant, 1, 1, [])


def test_a_calculated_state_is_started_through_model_exchange():
    plant = open_plant(lag(edits=CALCULATED_X), parameters={"steady": True}, start={"x": 2})
    assert_allclose(simulate(plant, 1, 1, ["x"])[1], [2, 2 / np.e], rtol=1e-6)
    with pytest.raises(InputError, match=r"start\.x: Lag calculates the start of this state"):
        open_plant(lag(exchange=False, edits=CALCULATED_X), start={"x": 2})


def test_an_fmu_with_only_sources_is_compiled():
    _, x = simulate(open_plant(lag(binary=None), start={"x": 1}), 1, 1, ["x"])
    assert x[-1] == pytest.approx(1 / np.e)


def test_values_are_converted_and_leave_the_first_model_alone():
    model = load(lag(edits=with_units("K", "K")))
    assert model.with_values(start={"u": "20 degC"}).variables["u"].start == pytest.approx(293.15)
    assert model.variables["u"].start == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"periode": 1}}, 'parameters.periode: .*Did you mean "period"'),
        ({"parameters": {"fault": 9}}, "beyond the maximum of 7"),
        ({"parameters": {"label": 3}}, "takes text"),
        ({"start": {"y": 1}}, "calculates y itself"),
        ({"interface": "model-exchange"}, 'offers only "co-simulation"'),
        ({"backend": "fmpi"}, 'Did you mean "fmpy"'),
        ({"step": 0}, "step: expected a time above zero"),
        ({"tolerance": 2}, "tolerance: expected a number between 0 and 1"),
        ({"method": "jacobi"}, "several units"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        open_plant(lag(exchange=False), **options)


EXTREMES = {
    "Float32": 0.25,
    "Boolean": 1,
    **{f"Int{bits}": -(2.0 ** (bits - 1)) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": 2.0**bits - 1 for bits in (8, 16, 32, 64)},
}


@pytest.fixture
def store():
    typed = "".join(
        f'<{name} name="{name}" valueReference="{reference}" causality="input" start="0"/>'
        for reference, name in enumerate(EXTREMES, 5)
    )
    length = '<Dimension valueReference="1"/>'
    description = f"""<fmiModelDescription fmiVersion="3.0" modelName="Store" instantiationToken="">
<CoSimulation modelIdentifier="store" {VARIABLE_STEP}="true"/>
<TypeDefinitions>
<EnumerationType name="Gear"><Item name="low" value="1"/><Item name="high" value="2"/></EnumerationType>
</TypeDefinitions>
<ModelVariables>
<UInt64 name="n" valueReference="1" causality="structuralParameter" variability="fixed" start="2"/>
<Float64 name="x" valueReference="2" causality="output" initial="exact" start="0">{length}</Float64>
<Float64 name="u" valueReference="3" causality="input" start="0">{length}</Float64>
<Float64 name="A" valueReference="4" causality="parameter" start="1 2 3 4 5 6">
<Dimension start="2"/><Dimension start="3"/></Float64>
{typed}
<Enumeration name="gear" valueReference="18" declaredType="Gear" causality="parameter" start="1"/>
<Binary name="blob" valueReference="19" causality="parameter"><Start value=""/></Binary>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
    build = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="store"><SourceFileSet>
<SourceFile name="store.c"/><PreprocessorDefinition name="DEFAULT_LENGTH" value="2"/>
</SourceFileSet></BuildConfiguration></fmiBuildDescription>"""
    sources = {"sources/store.c": (HERE / "store.c").read_text(), "sources/buildDescription.xml": build}
    return packed("Store.fmu", {"modelDescription.xml": description, **sources})


def test_each_type_of_fmi_3_holds_its_extreme_value(store):
    plant = open_plant(store, parameters={"gear": "high", "blob": "00ff"})
    plant.start(0, 1, EXTREMES, {}, [*EXTREMES, "gear"])
    assert (plant.read(), plant.text("blob")) == ([*EXTREMES.values(), 2], "00ff")
    plant.close()


def test_arrays_are_set_whole_or_by_element(store):
    reads = ["A[2,1]", "A[1,2]", "A[2,3]"]
    assert_array_equal(simulate(open_plant(store, parameters={"A[2,1]": -1}), 0, 1, reads)[1:], [[-1], [2], [6]])
    whole = open_plant(store, parameters={"A": [[9, 8, 7], [6, 5, 4]]})
    assert_array_equal(simulate(whole, 0, 1, reads)[1:], [[6], [8], [4]])
    with pytest.raises(InputError, match="expected 2 x 3 values, not 3 x 2"):
        open_plant(store, parameters={"A": np.ones((3, 2))})


def test_a_structural_parameter_resizes_arrays_that_a_file_then_drives(store, tmp_path):
    plant = open_plant(store, parameters={"n": 3}, start={"x[3]": 10})
    assert plant.variables.outputs == ("x[1]", "x[2]", "x[3]")
    (tmp_path / "u.csv").write_text("time,u\n0,1 2 3\n")
    signals, _ = read_inputs(tmp_path / "u.csv", plant.variables)
    assert_array_equal(simulate(plant, 2, 2, plant.variables.outputs, signals)[1:], [[0, 2], [0, 4], [10, 16]])
