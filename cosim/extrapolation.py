"""Integrate a small ODE in a few long explicit steps, where a general solver would spend its time on starting up."""

import casadi as ca
import numpy as np

from cosim.arrays import Vector
from cosim.buffered import Buffered

_SUBSTEPS = (2, 4, 6, 8)  # which give order 8, and order 6 for the error estimate
_ATTEMPTS = 14  # a model that needs more steps than this is stiff or not smooth, and better off with CVODES
MAX_OPERATIONS = 3000  # in the right-hand side; a step holds it 21 times


class Extrapolation:
    """The method of Gragg, Bulirsch and Stoer for y' = slope(τ, y, data) from τ = 0 to 1, with y scaled to about 1."""

    def __init__(self, slope: ca.Function, tolerance: float) -> None:
        tau, h, y, data = (ca.SX.sym("_", size) for size in (1, 1, slope.numel_in(1), slope.numel_in(2)))
        first, row = slope(tau, y, data), []
        for k, count in enumerate(_SUBSTEPS):
            behind, ahead = y, y + h / count * first
            for i in range(1, count):
                behind, ahead = ahead, behind + 2 * h / count * slope(tau + i * h / count, ahead, data)
            # Gragg's smoothing also looks at the end of the step, so that a switch close to it is noticed.
            row, above = [(behind + ahead + h / count * slope(tau + h, ahead, data)) / 2], row
            for j, coarser in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - coarser) / ((count / _SUBSTEPS[k - j]) ** 2 - 1))
        error = ca.norm_2((row[-1] - row[-2]) / (1 + ca.fabs(y))) / tolerance
        self._step = Buffered(ca.Function("step", [ca.vertcat(tau, h), y, data], [ca.densify(row[-1]), error]))

    def __call__(self, y: Vector, data: Vector) -> Vector | None:
        """y(1), or None if a few steps do not get there. Nothing is remembered, so equal calls give equal results."""
        (clock, start, constants), (end, error) = self._step.inputs, self._step.outputs
        start[:], constants[:] = y, data
        tau, h = 0.0, 1.0
        for _ in range(_ATTEMPTS):
            last = tau + h >= 1
            clock[:] = tau, (h := min(h, 1 - tau))
            size = float(error[0]) if self._step() else np.nan
            if size <= 1:
                if last:
                    return end.copy()
                tau, start[:] = tau + h, end
            h *= min(max(0.8 * (size + 1e-9) ** (-1 / 7), 0.1), 4.0) if size < np.inf else 0.1
        return None
