"""Part-load laws from a machine's size, or from its logged data.

The correlations are those collected by J. Currie, Practical Applications of Industrial Optimization, PhD thesis,
Auckland University of Technology, 2014, chapter 5.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steam_utility.errors import PlantError
from steam_utility.quantities import Amount, Measured, Signed

# Peak isentropic efficiency A·W^B + C of steam turbines, W in MW, by inlet pressure (data of Peterson and Mann).
_PRESSURES = np.array([14, 28, 41, 61, 82, 102])
_A = np.array([-0.1175, -0.1569, -0.1743, -0.1975, -0.2314, -0.2542])
_B = np.array([-0.5198, -0.4538, -0.454, -0.4344, -0.3755, -0.3519])
_C = np.array([0.8406, 0.8359, 0.8233, 0.8219, 0.8338, 0.8392])
_SMALLEST_TURBINE = 200.0  # kW, where those data end
_BOILER_LOSS_RATIO = 0.0126 / 0.2156  # standing loss to proportional loss (Shang and Kokossis)
_STOPPED = 0.02  # a logged load below this share of the largest is that of a machine at rest


def least_squares(points: ArrayLike, values: ArrayLike) -> list[float]:
    """c such that c[0] + c[1]·x1 + c[2]·x2 + ... is nearest to `values`, with a row of x for each point."""
    y = np.asarray(values, float)
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), points]), y)[0].tolist()


def pchip(knots: np.ndarray, rows: np.ndarray, x: float) -> np.ndarray:
    """The shape-preserving cubic through one of `rows` at each knot, held constant beyond the ends.

    SciPy has the same, but importing it takes longer than optimising a plant.
    """
    h = np.diff(knots)[:, None]
    secants = np.diff(rows, axis=0) / h
    left, right, w_left, w_right = secants[:-1], secants[1:], 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
    monotone = left * right > 0
    inner = monotone * (w_left + w_right) * left * right / np.where(monotone, w_left * right + w_right * left, 1)

    def end(near: int, far: int) -> np.ndarray:
        slope = secants[near] + h[near] * (secants[near] - secants[far]) / (h[near] + h[far])
        return np.clip(slope, np.minimum(3 * secants[near], 0), np.maximum(3 * secants[near], 0))

    slopes = np.vstack([end(0, 1), inner, end(-1, -2)])
    k = int(np.searchsorted(knots[1:-1], x))
    t = np.clip((x - knots[k]) / h[k], 0, 1)
    bend = (1 - t) * (slopes[k] - secants[k]) - t * (slopes[k + 1] - secants[k])
    return rows[k] + t * h[k] * (secants[k] + (1 - t) * bend)


@dataclass(frozen=True, kw_only=True)
class Curve(Measured):
    """What a running machine takes in, in t/h: idle + slope · load."""

    idle: Signed
    slope: Amount

    def __call__(self, load: Any, on: Any = 1.0) -> Any:
        return self.idle * on + self.slope * load


@dataclass(frozen=True, kw_only=True)
class FittedCurve(Curve):
    points: int
    rms_error: float


def fit_curve(load: ArrayLike, intake: ArrayLike) -> FittedCurve:
    """The curve through logged points. Gaps, and points at which the machine stood still, are left out."""
    x, y = np.asarray(load, float), np.asarray(intake, float)
    whole = np.isfinite(x) & np.isfinite(y)
    running = whole & (x > _STOPPED * x[whole].max(initial=0.0))
    x, y = x[running], y[running]
    if len(x) < 2 or np.ptp(x) < 0.05 * x.max():
        raise PlantError("a curve needs data at two or more running loads, at least 5 % apart.")
    idle, slope = least_squares(x, y)
    if slope <= 0:
        raise PlantError("in these data the intake does not rise with the load. Check the columns.")
    return FittedCurve(idle=idle, slope=slope, points=len(x), rms_error=float(np.std(y - slope * x)))


class Willans(NamedTuple):
    """A steam turbine: W = 6/(5β) · (Δh_s − α/M) · (m − M/6), with m and M in kg/s."""

    alpha: float
    beta: float
    M: float

    def power(self, flow: Any, drop: Any, on: Any = 1.0) -> Any:
        """In kW, from `flow` in t/h and the isentropic `drop`."""
        return 1.2 / self.beta * (drop - self.alpha / self.M) * (flow / 3.6 - on * self.M / 6)


@functools.lru_cache(maxsize=256)
def _isentropic_power(rating: float, p_in: float) -> tuple[float, float, float]:
    """α and β of W/η(W) = α + β·W from 40 % load up, and η at full load."""
    W = np.geomspace(0.4 * rating, rating, 100)
    efficiency = pchip(_PRESSURES, (_A * (W[:, None] / 1000) ** _B + _C).T, p_in)
    alpha, beta = least_squares(W, W / efficiency)
    return alpha, beta, float(efficiency[-1])


def steam_turbine(rating: float, p_in: float, drop: float) -> Willans:
    """The law of a machine that gives `rating` kW at the isentropic `drop`."""
    if rating < _SMALLEST_TURBINE:
        cause = f'the built-in efficiencies start at {_SMALLEST_TURBINE:g} kW. Give a curve, or use type = "turbine".'
        raise PlantError(cause, "max_power")
    alpha, beta, efficiency = _isentropic_power(rating, p_in)
    return Willans(alpha, beta, rating / (drop * efficiency))


def boiler_losses(furnace_efficiency: float) -> tuple[float, float]:
    """α and β of: heat lost / heat to the steam = β + α · capacity / flow."""
    beta = 1 / furnace_efficiency - 1
    return _BOILER_LOSS_RATIO * max(beta, 0.0), beta


def gas_turbine(least: float, most: float, loss: float, heating_value: float) -> Curve:
    """Fuel against power, for a machine that runs from `least` to `most` kW and loses the share `loss` at no load."""
    W = np.linspace(max(least, 0.01 * most), most, 100)
    heat = W / (1.116 * (W / 1000) ** 0.01389 - 0.8416)
    alpha, beta = least_squares(W, heat)
    idle_power = loss * (heat[-1] - alpha) / beta
    work = (1 + loss) * heating_value * (1 - alpha / heat[-1]) / beta  # kJ for each kilogram of fuel
    return Curve(idle=3.6 * idle_power / work, slope=3.6 / work)
