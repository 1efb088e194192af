import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.plants import couple, open_plant
from cosim.protocols import Plant
from cosim.signals import Signal
from cosim.variables import Role, Variable, Variables
from tests.cosim.fmu.handmade import (
    ABLE,
    ERROR,
    FORGET,
    INTERPOLATES,
    SAVES,
    TERMINATE,
    VARIABLE_STEP,
    lag,
    simulate,
    step_at,
    with_units,
)

SPRING = [("mass.s", "spring.u"), ("spring.y", "mass.u")]


def unit(flags=ABLE, start=None, edits=(), options=None, **parameters):
    return open_plant(lag(flags, edits=edits), parameters=parameters, start=start, **options or {})


def gain(d, f=0, **others):
    return unit(c=0, d=d, f=f, **others)


def oscillator(mass_flags=ABLE, spring_flags=ABLE, amplitude=1, omega=2 * np.pi, options=None, stale=False, **settings):
    mass = unit(mass_flags, {"s": amplitude}, options=options, a=0)
    spring = gain(-(omega**2), flags=spring_flags, options=options, stale=stale)
    return couple({"mass": mass, "spring": spring}, SPRING, **settings)


def worst_error(plant, samples=12, amplitude=1, omega=2 * np.pi):
    period = 2 * np.pi / omega
    t, s = simulate(plant, 3 * period, period / samples, ["mass.s"])
    return np.abs(s / amplitude - np.cos(omega * t)).max()


@pytest.mark.parametrize(
    ("mass", "spring"),
    [
        (ABLE, ABLE),
        ((VARIABLE_STEP, SAVES),) * 2,
        ((VARIABLE_STEP, INTERPOLATES),) * 2,
        ((VARIABLE_STEP,),) * 2,
        (ABLE, (VARIABLE_STEP,)),
    ],
    ids=["able", "no slopes", "no roll-back", "neither", "mixed"],
)
def test_mass_and_spring_at_twelve_samples_a_period_keep_to_the_closed_form(mass, spring):
    assert worst_error(oscillator(mass, spring)) < 1e-3


def test_mass_and_spring_with_model_exchange():
    assert worst_error(oscillator(options={"interface": "model-exchange"})) < 1e-3


def test_a_spring_that_updates_its_output_only_in_a_step():
    assert worst_error(oscillator(spring_flags=(VARIABLE_STEP,), stale=True)) < 1e-3


@pytest.mark.parametrize(("samples", "amplitude", "omega"), [(1 / 3, 1, 6), (1, 1e-4, 3000), (400, 1e6, 0.01)])
def test_accuracy_depends_neither_on_the_sample_time_nor_on_scales(samples, amplitude, omega):
    assert worst_error(oscillator(amplitude=amplitude, omega=omega), samples, amplitude, omega) < 2e-4


@pytest.mark.filterwarnings("error")
def test_fast_smooth_signals_in_a_long_run_are_not_taken_for_noise():
    plant = oscillator()
    plant.start(0, 1e5, {}, {}, ["mass.s"])
    plant.advance(5)
    assert plant.read()[0] == pytest.approx(1, abs=3e-4)
    plant.close()


def test_the_error_follows_the_tolerance():
    assert 1e-4 < worst_error(oscillator(tolerance=1e-3)) < 2e-2
    assert worst_error(oscillator(tolerance=1e-7)) < 2e-6


@pytest.mark.parametrize("method", ["jacobi", "gauss-seidel"])
def test_fixed_step_methods_are_the_textbook_recurrences(method):
    units = {"p": unit(start={"x": 1}, a=0), "q": unit(a=0, b=-1)}
    plant = couple(units, [("p.x", "q.u"), ("q.x", "p.u")], method=method, step=0.1)
    _, p, q = simulate(plant, 1, 0.5, ["p.x", "q.x"])
    recurrence = [[1, 0.1], [-0.1, 1 if method == "jacobi" else 0.99]]
    assert_allclose([p[-1], q[-1]], np.linalg.matrix_power(recurrence, 10)[:, 0], rtol=1e-12)


def test_a_chain_of_feedthrough_has_no_delay_whatever_the_order_of_its_units():
    units = {"third": gain(5), "first": gain(2), "second": gain(3)}
    plant = couple(units, [("second.y", "third.u"), ("first.y", "second.u")], method="jacobi")
    assert_array_equal(simulate(plant, 1, 0.25, ["third.y"], {"first.u": step_at(0.5)})[1], [0, 0, 30, 30, 30])


@pytest.mark.parametrize("loop_gain", [0.5, 0.999, -8, 40])
def test_an_algebraic_loop_converges_whatever_its_gain(loop_gain):
    # y = x + loop_gain · y, and x' = -x + y · (1 - loop_gain) / 2 = -x / 2
    units = {"a": unit(start={"x": 1}, b=(1 - loop_gain) / 2, d=loop_gain), "b": gain(1)}
    t, y = simulate(couple(units, [("a.y", "b.u"), ("b.y", "a.u")]), 1, 0.25, ["a.y"])
    assert_allclose(y, np.exp(-t / 2) / (1 - loop_gain), rtol=1e-4)


def test_a_nonlinear_loop_through_one_unit_converges():
    _, y = simulate(couple({"a": gain(0, f=2, e=-1, start={"u": 0.1})}, [("a.y", "a.u")]), 1, 1, ["a.y"])
    assert_allclose(y, 1, rtol=1e-9)


@pytest.mark.parametrize("parameters", [{"d": 1, "f": 1}, {"d": 0, "e": 1, "f": 1}])
def test_a_loop_with_no_solution_is_named(parameters):
    plant = couple({"a": gain(**parameters), "b": gain(1)}, [("a.y", "b.u"), ("b.y", "a.u")])
    with pytest.raises(RunError, match=r"algebraic loop a\.y -> b\.u, b\.y -> a\.u does not converge"):
        simulate(plant, 1, 1, ["a.y"])


def test_initial_equations_are_solved_across_units():
    # At rest x = u, and u = 6 - 2 x.
    units = {"tank": unit(steady=True), "valve": gain(-2, f=6)}
    _, x = simulate(couple(units, [("tank.x", "valve.u"), ("valve.y", "tank.u")]), 1, 0.5, ["tank.x"])
    assert_allclose(x, 2, rtol=1e-9)


@pytest.mark.parametrize(("given", "wanted", "value"), [("bar", "Pa", 2e6), ("degC", "K", 293.15), ("", "K", 20)])
def test_units_are_converted_across_a_connection(given, wanted, value):
    units = {"a": gain(0, f=20, edits=with_units("", given)), "b": gain(1, edits=with_units(wanted, wanted))}
    assert simulate(couple(units, [("a.y", "b.u")]), 1, 1, ["b.y"])[1] == pytest.approx([value] * 2)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ([("a.y", "b.u")], r'a\.y -> b\.u: "bar" cannot be converted to "K"'),
        ([("b.u", "a.x")], "write the output first"),
        ([("a.x", "b.uu")], 'Did you mean "b.u"'),
        ([("a.x", "b.u"), ("a.s", "b.u")], r"b\.u is fed by both a\.x and a\.s"),
        ([("a.x", "b.on")], "a Real variable cannot feed an input of type Boolean"),
        (["a.x"], "expected a pair"),
    ],
)
def test_a_bad_connection_is_refused(connections, message):
    with pytest.raises(InputError, match=message):
        couple({"a": unit(edits=with_units("", "bar")), "b": unit(edits=with_units("K", ""))}, connections)


def test_free_inputs_take_signals_and_applied_values():
    plant = couple({"a": unit(), "b": unit(a=-2)}, [("a.x", "b.u")])
    assert "a.u" in plant.variables.inputs
    assert "b.u" not in plant.variables.inputs
    system = np.array([[-1, 0, 1, 0], [1, -2, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])  # a.x, b.x, a.u and its slope
    ramp = Signal([0.3, 0.3, 2], [0, 1, 4.4], linear=True)
    expected = (expm(0.7 * system) @ [0, 0, 1, 2])[1]
    assert simulate(plant, 1, 1, ["b.x"], {"a.u": ramp})[1][-1] == pytest.approx(expected, rel=1e-4)
    plant.start(0, 1, {"a.u": 0}, {}, ["b.x"])
    plant.advance(0.3)
    plant.apply([1], [2])
    plant.advance(1)
    assert plant.read()[0] == pytest.approx(expected, rel=1e-4)
    plant.close()


def test_a_jump_is_placed_by_rolling_back_its_source_alone():
    units = {"clock": unit(period=0.3777), "sum": unit((VARIABLE_STEP,), a=0)}
    _, x = simulate(couple(units, [("clock.ticks", "sum.u")]), 0.5, 0.5, ["sum.x"])
    assert x[-1] == pytest.approx(0.1223, abs=1e-6)


def test_a_jump_that_cannot_be_rolled_back_is_reported():
    units = {"clock": unit((VARIABLE_STEP,), period=0.3777), "sum": unit(a=0)}
    with pytest.warns(FmuloopWarning, match="clock cannot roll back"):
        _, x = simulate(couple(units, [("clock.ticks", "sum.u")]), 0.5, 0.5, ["sum.x"])
    assert x[-1] == pytest.approx(0.1223, abs=5e-4)


def test_a_unit_that_loses_its_state_when_it_saves_it_is_not_rolled_back():
    units = {"a": unit(start={"u": 1}, a=0, fault=FORGET), "b": unit(a=0)}
    with pytest.warns(FmuloopWarning, match="a gives other results once its state is saved"):
        _, x = simulate(couple(units, [("a.x", "b.u")]), 1, 1, ["b.x"])
    assert x[-1] == pytest.approx(0.5)


def test_a_connection_that_jumps_at_every_step_does_not_stall_the_run():
    plant = couple({"a": unit(), "b": unit(a=0)}, [("a.steps", "b.u")])
    plant.start(0, 20, {}, {}, ["a.steps"])
    with pytest.warns(FmuloopWarning, match=r"a\.steps -> b\.u keeps jumping"):
        plant.advance(0.1)
    assert plant.read()[0] < 2000
    plant.close()


def test_units_that_need_a_constant_step_get_one():
    assert worst_error(oscillator((SAVES,), (VARIABLE_STEP,))) < 1e-3


def test_a_constant_step_that_is_too_long_for_another_unit_is_reported():
    units = {"slow": unit((), options={"step": 0.5}), "fast": unit(start={"x": 1}, a=1)}
    with pytest.warns(FmuloopWarning, match=r"fast\.x -> slow\.u needs shorter steps than the 0\.5 s"):
        simulate(couple(units, [("fast.x", "slow.u")]), 3, 1, [])


def test_a_unit_can_end_the_run_for_all():
    units = {"a": unit(start={"u": 1}, a=0), "b": unit(fault=TERMINATE, fault_time=0.7)}
    t, x = simulate(couple(units, [("a.x", "b.u")]), 2, 0.5, ["a.x"])
    assert_allclose([t, x], [[0, 0.5, 0.7]] * 2, atol=1e-6)


def test_a_failure_names_the_unit():
    plant = couple({"a": unit(), "boiler": unit(fault=ERROR, fault_time=0.7)}, [("a.x", "boiler.u")])
    with pytest.raises(RunError, match=r"t = 0\.7 s: boiler failed .*the tank is empty"):
        simulate(plant, 1, 1, [])


class Doubler(Plant):
    name = "Doubler"
    variables = Variables(name, [Variable("u", Role.INPUT), Variable("y", Role.ALGEBRAIC)])

    def start(self, time, stop_time, held, signals, reads):
        self.u = held["u"]

    def read(self):
        return [2 * self.u]

    def apply(self, inputs, rates=None):
        (self.u,) = inputs

    def advance(self, until):
        return until

    def close(self):
        pass


def test_any_plant_can_be_a_unit_even_a_coupled_one():
    inner = couple({"lag": unit(start={"x": 1}, b=0.25), "out": gain(1)}, [("lag.x", "out.u")])
    plant = couple({"inner": inner, "twice": Doubler()}, [("inner.lag.x", "twice.u"), ("twice.y", "inner.lag.u")])
    t, y = simulate(plant, 0.2, 0.1, ["inner.out.y"])
    assert_allclose(y, np.exp(-t / 2), rtol=1e-5)
