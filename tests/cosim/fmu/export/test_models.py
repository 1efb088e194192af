"""Small models, one for each feature, against closed forms or SciPy, in all four flavours of FMU that FMPy drives."""

from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from cosim.fmu.export import export_fmu
from cosim.modelica import load

MODELS = Path(__file__).parent / "models"
INTERVALS = 40
CASES = {}


def case(name, inputs=None):
    """Register a function from the times to the values that the model `name` must give."""
    return lambda expected: CASES.setdefault(name, (expected, inputs))


def ode(rates, start, t, **options):
    solution = solve_ivp(rates, (t[0], t[-1]), start, "LSODA", t, rtol=1e-10, atol=1e-13, **options)
    assert solution.success
    return solution.y


@case("Workshop.SeriesRLC")
def series_rlc(t):
    return {
        "capacitor.v": 10 - 10 * exp(-2 * t) * (cos(4 * t) + sin(4 * t) / 2),
        "resistor.i": 5 * exp(-2 * t) * sin(4 * t),
    }


@case("Workshop.Bridge")
def bridge(t):
    # The capacitor sees 9 V - 6 V behind 75 + 100 + 25 ohms.
    return {"capacitor.v": 3 * (1 - exp(-t)), "meter.i": 3 / 200 * exp(-t), "r2.v": 9 - 75 * 3 / 200 * exp(-t)}


def charger(current, t):
    (v,) = ode(lambda t, v: [(current(5 * sin(4 * pi * t) - v[0]) - v[0] / 100) / 0.01], [0], t, max_step=0.01)
    return {"capacitor.v": v, "valve.i": np.array([current(drop) for drop in 5 * sin(4 * pi * t) - v])}


@case("Workshop.Charger")
def exponential_diode(t):
    def current(drop):
        return (drop - brentq(lambda v: v + 10 * 1e-9 * np.expm1(v / 0.04) - drop, -20, 2, xtol=1e-14)) / 10

    return charger(current, t)


@case("Workshop.Rectifier")
def ideal_diode(t):
    return charger(lambda drop: drop / (10 + (1e-5 if drop > 0 else 1e9)), t)


@case("Workshop.ParallelCapacitors")
def parallel_capacitors(t):
    return {"small.v": 5 - 4 * exp(-2 * t), "small.i": 30e-6 * 8 * exp(-2 * t)}


@case("Workshop.GearTrain")
def gear_train(t):
    # At the drum: an inertia of 1.1 + 9 · 0.1 and a torque of 6.
    return {"drum.phi": 0.75 * (1 - cos(2 * t)), "rotor.w": 4.5 * sin(2 * t)}


@case("Pendulum")
def pendulum(t):
    angle, speed = ode(lambda _, x: [x[1], -9.81 * sin(x[0])], [np.arcsin(0.6), 0], t)
    return {"x": sin(angle), "y": -cos(angle), "F": 2 * (9.81 * cos(angle) + speed**2)}


@case("PipeNetwork")
def pipe_network(t):
    # The parallel pipes act as one with k = 4, so w = sqrt(9810 · level / 6).
    root = 2 - sqrt(9810 / 6) / 4000 * t
    return {"level": root**2, "w[3]": sqrt(9810 / 6) * root / 3, "p": 9810 * root**2 * 4 / 6}


@case("Robertson")
def robertson(t):
    def rates(_, x):
        a, b, c = x
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    return dict(zip("abc", ode(rates, [1, 0, 0], t), strict=True))


@case("Rod")
def rod(t):
    A = 0.1 * 13**2 * (np.eye(12, k=1) - 2 * np.eye(12) + np.eye(12, k=-1))
    T = np.array([expm(A * time).sum(axis=1) for time in t])
    return {"T[1]": T[:, 0], "mean": T.mean(axis=1)}


@case("SteadyTanks")
def steady_tanks(t):
    def rates(time, h):
        between = 0.5 * sqrt(h[0] - h[1])
        return [(1 if time < 2 else 0.8) - between, between - 0.25 * sqrt(h[1])]

    return dict(zip(("h1", "h2"), ode(rates, [20, 16], t, max_step=0.5), strict=True))


@case("SizedCooler")
def sized_cooler(t):
    return {"T": 373.15 - 40 * exp(-np.maximum(t - 50, 0) / 100), "G": 5 + 0 * t, "tau": 100 + 0 * t}


@case("Latch")
def latch(t):
    upper = brentq(lambda x: 2 * np.tanh(x) - x, 1, 3)
    return {"x": ode(lambda time, x: 2 * np.tanh(x) - x + 0.5 * time, [upper], t)[0]}


@case("GasVessel")
def gas_vessel(t):
    p = 1e5 + 7e5 * exp(-1e-6 * 287 * 300 / 0.5 * t)
    return {"p": p, "m": p * 0.5 / (287 * 300)}


def ball(t):
    fall = sqrt(2 / 9.81)
    impacts = fall + np.concatenate([[0], np.cumsum(2 * fall * 0.7 ** np.arange(1, 80))])
    count = np.searchsorted(impacts, t)
    flight, speed = t - np.where(count, impacts[count - 1], -fall), 9.81 * fall * 0.7**count
    flying = t < impacts[-1]
    return {"h": flying * (speed * flight - 4.905 * flight**2), "v": flying * (speed - 9.81 * flight)}, count


@case("BouncingBall")
def bouncing_ball(t):
    motion, count = ball(t)
    return motion | {"bounces": count}


@case("RestingBall")
def resting_ball(t):
    return ball(t)[0]


@case("Thermostat")
def thermostat(t):
    half = 10 * np.log(11 / 9)
    count, since = np.divmod(t + 10 * np.log(11 / 10), half)
    heating = count % 2 == 0
    return {"heating": heating, "T": np.where(heating, 30 - 11 * exp(-since / 10), 10 + 11 * exp(-since / 10))}


@case("SampledControl")
def sampled_control(t):
    x, integral, samples = 0, 0, []
    for _ in range(14):
        integral += 0.3 * (1 - x)
        u = 1.5 * (1 - x) + 2 * integral
        samples.append((x, u))
        x = u + (x - u) * exp(-0.3)
    k = (t / 0.3 + 1e-9).astype(int)
    x, u = np.array(samples)[k].T
    return {"u": u, "x": u + (x - u) * exp(-(t - 0.3 * k))}


@case("Trapezoid")
def trapezoid(t):
    jumps = {0: 2, 1: -2, 2.5: -2, 3.5: 2}
    return {
        "a": sum(jump * (t >= at) for at, jump in jumps.items()),
        "s": sum(jump / 2 * np.maximum(t - at, 0) ** 2 for at, jump in jumps.items()),
    }


@case("PulseCounter")
def pulse_counter(t):
    rises, falls = (np.floor((400 * t - phase) / (2 * pi)) + 1 for phase in (pi / 6, 5 * pi / 6))
    return {"pulses": rises, "changes": rises + falls}


@case("Batch")
def batch(t):
    ends = np.cumsum([0, 1 / 0.9, 0.73, 1 / 1.7])
    return {"level": np.interp(t % ends[-1], ends, [0, 1, 1, 0]), "phase": np.searchsorted(ends, t % ends[-1], "right")}


@case("TripChain")
def trip_chain(t):
    return {"x": np.minimum(t, 3 * 0.77 - 2 * t), "tripped": np.where(t > 0.77, 0.77, -1), "trip": t > 0.77}


@case("Limiter")
def limiter(t):
    x = np.where(t < 2, 3 - t, exp(2 - t))
    return {"x": x, "y": sqrt(np.maximum(x - 2, 0)) + np.minimum(x, 0.5)}


@case("Encoder")
def encoder(t):
    angle = 0.013 + 1.1 * t
    area = sum(np.maximum(angle - whole, 0) for whole in (1, 2, 3)) / 1.1
    return {"count": np.floor(4 * angle), "phase": angle % 1, "area": area}


@case("StickSlip")
def stick_slip(t):
    # Each half swing is about ±0.15, and ends 0.3 nearer to the middle: at -0.7, 0.4 and -0.1.
    swing = (t // pi).astype(int)
    x = 0.15 * (-1.0) ** swing + (0.85 - 0.3 * swing) * cos(t)
    return {"x": np.where(swing < 3, x, -0.1), "direction": np.array([-1, 1, -1, 0])[swing]}


@case("Shot")
def shot(t):
    assert 2 <= t[-1] <= 20 / 9.81 + 1e-6
    return {"h": 10 * t - 4.905 * t**2}


@case("Casting")
def casting(t):
    def rate(_, T):
        return -(4 * (T - 300) + 0.02 * np.maximum(T - 600, 0) ** 2) / (2 * np.polyval([2e-4, 0.1, 420], T))

    return {"T": ode(rate, [900], t)[0]}


@case("Mixer")
def mixer(t):
    return {"tank.h": 150 - 50 * exp(-t / 2)}


SERVO_INPUTS = np.array(
    [(0, 2, False, 1), (1, 2, False, 1), (1, 2, True, 1), (2, 2, True, 1), (2, -1, True, 3), (4, -1, True, 3)],
    dtype=[("time", float), ("u", float), ("enabled", bool), ("gear", np.int32)],
)


@case("Servo", inputs=SERVO_INPUTS)
def servo(t):
    x = sum(jump * (1 - exp(-pi / 2 * np.maximum(t - at, 0))) for at, jump in {1: 2, 2: -5}.items())
    # At the instant of a step, FMPy records Model Exchange after it and Co-Simulation before it.
    return {
        "x": x,
        "y": np.where(t == 2, np.nan, x + np.where(t < 2, 0.2, -0.1)),
        "starts": np.where(t == 1, np.nan, t > 1),
    }


@case("Filter")
def filter_(t):
    forced = 2 + (sin(t) - cos(t) / 2) / 1.25
    return {"x": forced + (2 + sin(1) - forced[0]) * exp(-2 * (t - 1)), "first": 2 + sin(1) + 0 * t}


def test_every_model_has_a_case():
    assert {name.partition(".")[0] for name in CASES} == {path.stem for path in MODELS.iterdir()}


@pytest.mark.parametrize("name", CASES)
def test_model_matches_its_reference_in_all_four_flavours(name, tmp_path):
    model = load(MODELS / "Workshop", name) if "." in name else load(MODELS / f"{name}.mo")
    expected, inputs = CASES[name]
    start, stop = model.experiment.start_time, model.experiment.stop_time
    for fmi in (2, 3):
        path = str(export_fmu(model, tmp_path / f"fmi{fmi}.fmu", fmi=fmi))
        assert validate_fmu(path) == []
        folder = fmpy.extract(path, tmp_path / f"fmi{fmi}")
        # CVODE looks at the indicators only at its own steps, so Model Exchange needs a fine grid to see every pulse.
        fine = 25 if name == "PulseCounter" else 1
        for kind, tolerance, refinement, limit in (
            ("CoSimulation", None, 1, 1e-6),
            ("ModelExchange", 1e-9, fine, 1e-4),
        ):
            result = fmpy.simulate_fmu(
                folder,
                fmi_type=kind,
                input=inputs,
                output=[variable.name for variable in model.variables.values()],
                output_interval=(stop - start) / INTERVALS / refinement,
                relative_tolerance=tolerance,
                record_events=False,
                early_return_allowed=True,
                validate=False,
            )
            assert result["time"][0] == start
            assert name == "Shot" or result["time"][-1] == pytest.approx(stop)
            for variable, values in expected(result["time"]).items():
                error = np.nanmax(np.abs(result[variable] - values.astype(float))) / np.nanmax(np.abs(values))
                assert np.isfinite(result[variable]).all()
                assert error < limit, f"{variable} in FMI {fmi} {kind}"
