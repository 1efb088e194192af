"""Our own FMUs, run as though they came from elsewhere."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fmuloop as fl
from cosim.modelica import loads
from cosim.signals import Signal
from tests.cosim.fmu.handmade import simulate

EVENTS = """
model Events
  parameter Real pull = 0;
  input Real u;
  Real x(start = 0, fixed = true);
  Real z(start = 0.1, fixed = true);
  discrete Real sampled(start = 0, fixed = true);
  Real late;
equation
  der(x) = u;
  der(z) = if z > 0 then -pull else pull;
  when sample(0.5, 0.5) then
    sampled = u;
  end when;
  late = if time >= 1 then 1 else 0;
end Events;
"""


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("events"), loads(EVENTS)
    return {fmi: fl.export_fmu(model, folder / f"Events{fmi}.fmu", fmi=fmi) for fmi in (2, 3)}


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("fmi", [2, 3])
def test_a_sampler_sees_an_input_step_at_its_own_instant_and_the_last_row_its_event(events, fmi, interface):
    u = Signal([0.5, 0.5, 1], [0, 1, 2], linear=True)
    plant = fl.open_plant(events[fmi], interface=interface)
    _, x, sampled, late = simulate(plant, 1, 0.25, ["x", "sampled", "late"], {"u": u})
    assert_allclose(x, [0, 0, 0, 0.3125, 0.75], atol=1e-7)
    assert_array_equal([sampled, late], [[0, 0, 1, 1, 2], [0, 0, 0, 0, 1]])


def test_an_error_that_states_its_own_time_is_not_given_another(events):
    with pytest.raises(fl.RunError, match=r"^t = 0\.1\d* s: Events failed: [^=]*chattering"):
        simulate(fl.open_plant(events[2], parameters={"pull": 1}), 1, 1, [])


def test_a_model_follows_its_switches_in_any_order_of_calls(events):
    with pytest.warns(fl.FmuloopWarning, match="no memory of events"):
        dynamics = fl.load(events[3]).with_values(parameters={"pull": 2}).dynamics(["late"])
    for time, z in [(2, 1), (2, -1), (0.2, -1), (1.1, -1), (0.2, 1)]:
        assert float(dynamics.equations(time, [0, z], [], 0, [])[0][1]) == -2 * z
        assert float(dynamics.outputs(time, [0, z], [], 0, [])) == (time >= 1)


@pytest.mark.parametrize("name", ["reactor", "helicopter"])
def test_a_bundled_plant_given_only_as_an_fmu_is_controlled_as_well_as_from_source(name, tmp_path):
    path = fl.export_fmu(fl.load(model=name.capitalize()), tmp_path / "Plant.fmu")
    black_box = fl.load_scenario(name, {"plant.file": str(path)}).run()
    assert black_box.summary["cost"] == pytest.approx(fl.load_scenario(name).run().summary["cost"], rel=0.005)
