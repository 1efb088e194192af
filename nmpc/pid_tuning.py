"""Pairing and tuning of PID loops on the linearised, sampled model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix
from cosim.errors import InputError
from cosim.linear.operating import operating_model
from cosim.linear.sampling import sample
from cosim.linear.statespace import DeadTimes
from cosim.units import Value
from nmpc.moves import first_inputs
from nmpc.problem import Problem

FILTER = 10.0
# Limits on the peaks of the sensitivity and of its complement. An unstable plant may need the looser ones.
_PEAKS = (1.4, 2.0, 3.0)
_ANGLES = np.geomspace(1e-5, math.pi, 240)  # frequencies, in radians per sample
_Z = np.exp(1j * _ANGLES)


@dataclass(frozen=True)
class Gains:
    gain: float
    integral_time: float
    derivative_time: float = 0.0
    filter: float = FILTER

    def derivative_step(self, sample_time: float) -> tuple[float, float]:
        """(decay, factor) of the derivative term's backward difference, d = decay · d − factor · Δy."""
        lag = self.derivative_time / self.filter
        return lag / (lag + sample_time), self.gain * self.derivative_time / (lag + sample_time)


@dataclass(frozen=True)
class _Plant:
    """x⁺ = A x + B u and y = C x. A reading comes before the move, so feedthrough takes a sample."""

    A: Matrix
    B: Matrix
    C: Matrix
    sample_time: float

    def response(self) -> NDArray[np.complex128]:
        """frequencies × outputs × inputs"""
        return np.array([self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B) for z in _Z])

    def closed(self, i: int, j: int, gains: Gains) -> "_Plant":
        """With a loop from output i to input j. Its states are the integral and the derivative's memory."""
        b, c, (decay, factor) = self.B[:, [j]], self.C[[i]], gains.derivative_step(self.sample_time)
        integrating = float(math.isfinite(gains.integral_time))
        A = np.block(
            [
                [self.A - (gains.gain + factor) * b @ c, b, b],
                [-gains.gain * self.sample_time / gains.integral_time * c, np.array([[integrating, 0]])],
                [factor * (1 - decay) * c, np.array([[0, decay]])],
            ]
        )
        return replace(self, A=A, B=np.pad(self.B, ((0, 2), (0, 0))), C=np.pad(self.C, ((0, 0), (0, 2))))

    def is_stable(self) -> bool:
        """Integrators that other loops have yet to close do not count against it."""
        # Slow poles crowd around 1, where they are found far more accurately as differences from it.
        return bool(np.abs(1 + np.linalg.eigvals(self.A - np.eye(len(self.A)))).max() < 1 + 1e-7)


def tune(
    problem: Problem,
    outputs: Mapping[str, str],
    gains: Mapping[str, Gains],
    operating_point: Mapping[str, Value] | None,
    dead_time: DeadTimes | None,
) -> tuple[dict[str, str], dict[str, Gains]]:
    """`outputs` and `gains` by input, with the missing ones filled in. A loop is tuned with the earlier ones closed."""
    inputs, outputs, gains = list(problem.inputs), dict(outputs), dict(gains)
    tracked = [name for name, goal in problem.outputs.items() if goal.setpoint]
    unpaired, spare = [x for x in inputs if x not in outputs], [y for y in tracked if y not in outputs.values()]
    if len(unpaired) > len(spare):
        raise InputError(
            f"each input needs an output with a set-point, and there are too few for {', '.join(unpaired)}. "
            "Add a setpoint, or name the output of each loop.",
            "loops",
        )
    if len(unpaired) == len(spare) == 1:
        outputs[unpaired.pop()] = spare[0]
    if not unpaired and len(gains) == len(inputs):
        return outputs, gains
    plant = _plant(problem, tracked, operating_point, dead_time)
    if unpaired:
        block = plant.response()[np.ix_([0], [*map(tracked.index, spare)], [*map(inputs.index, unpaired)])][0]
        outputs |= {unpaired[j]: spare[i] for i, j in _pairs(block)}
    for name in sorted(inputs, key=lambda name: name not in gains):
        i, j = tracked.index(outputs[name]), inputs.index(name)
        if (found := gains.get(name) or _search(plant, i, j)) is None:
            raise InputError(
                f"found no PID that controls {outputs[name]} with {name} robustly. Give this loop its output and its "
                'gain, or use type "linear-mpc".',
                f"loops.{name}",
            )
        gains[name], plant = found, plant.closed(i, j, found)
    return outputs, gains


def _plant(
    problem: Problem, tracked: list[str], operating_point: Mapping[str, Value] | None, dead_time: DeadTimes | None
) -> _Plant:
    system = operating_model(problem.model, tracked, first_inputs(problem), operating_point, free=problem.inputs)
    model, moved = sample(system.delayed(dead_time), problem.sample_time), [*map(system.inputs.index, problem.inputs)]
    m = len(moved)
    A, B = np.pad(model.A, (0, m)), np.vstack([model.B[:, moved], np.eye(m)])
    return _Plant(A, B, np.hstack([model.C, model.D[:, moved]]), problem.sample_time)


def _pairs(G: NDArray[np.complex128]) -> list[tuple[int, int]]:
    """(output, input) pairs whose relative gains are nearest 1. A negative one would fail if another loop opened."""
    from scipy.optimize import linear_sum_assignment

    for axis in (0, 1):
        G = G / np.maximum(np.linalg.norm(G, axis=axis, keepdims=True), 1e-300)
    relative = (G * np.linalg.pinv(G).T).real
    rows, columns = linear_sum_assignment(np.abs(np.log(np.maximum(relative, 1e-9))))
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


def _search(plant: _Plant, i: int, j: int) -> Gains | None:
    """The stable PI, or failing that PID, with the most integral action, which is what rejects a load soonest."""
    G = plant.response()[:, i, j]
    families = [_candidates(G, plant.sample_time, leads) for leads in ([0.0], [0.5, 1.0, 1.5, 2.0, 3.0, 4.0])]
    for least, most in pairwise((0, *_PEAKS)):
        for family in families:
            for peak, gains in family:
                if least < peak <= most and plant.closed(i, j, gains).is_stable():
                    return gains
    return None


def _candidates(G: NDArray[np.complex128], Ts: float, leads: list[float]) -> list[tuple[float, Gains]]:
    """Controllers with their sensitivity peaks, by falling integral gain. `leads` are crossover × derivative time."""
    # The crossover stays below a twentieth of the sampling frequency, as a model is seldom right up to it.
    crossovers = np.flatnonzero((np.abs(G) > 0) & (math.pi / 10 > _ANGLES))[20::3]
    k, lag, lead = (grid.ravel() for grid in np.meshgrid(crossovers, np.geomspace(0.1, 30, 14), leads))
    Ti, Td = (factor[:, None] * Ts / _ANGLES[k, None] for factor in (lag, lead))
    loops = G * (1 + Ts / Ti / (_Z - 1) + Td * (_Z - 1) / ((Td / FILTER + Ts) * _Z - Td / FILTER))
    found = []
    for sign in (1, -1):
        gain = sign / np.abs(loops[np.arange(len(k)), k])
        L = gain[:, None] * loops
        peaks = (np.maximum(1, np.abs(L)) / np.maximum(np.abs(1 + L), 1e-9)).max(axis=1, initial=0)
        rows = np.column_stack([peaks, gain, Ti, Td])[peaks <= _PEAKS[-1]].tolist()
        found += [(peak, Gains(*numbers)) for peak, *numbers in rows]
    return sorted(found, key=lambda pair: -abs(pair[1].gain) / pair[1].integral_time)
