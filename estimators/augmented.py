"""A model with its disturbances as further states: how they move over an interval, and what the sensors see."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.buffered import Buffered
from cosim.errors import RunError
from cosim.integration import Integrator
from cosim.model import Point
from estimators.tuning import Tuning


@dataclass(frozen=True)
class Interval:
    """The inputs from `begin` to `end`: `u` at first, with the slopes `rates`."""

    begin: float
    end: float
    u: Vector
    rates: Vector | None


class Augmented:
    """ξ⁺ = Φ(ξ) and y = h(ξ) for ξ = (x, parameters, input offsets, output offsets). A failure is a `RunError`."""

    def __init__(self, tuning: Tuning, tolerance: float) -> None:
        self._model = model = tuning.model
        dynamics = model.dynamics(tuple(tuning.sensors), tuning.parameters)
        self._integrator = Integrator(model, dynamics, tolerance=tolerance)
        sizes = [len(model.states), len(tuning.parameters), len(tuning.biased_inputs), len(tuning.biased_outputs)]
        ends = np.cumsum(sizes).tolist()
        self._x, self._p, self._input_offsets, self._output_offsets = map(slice, [0, *ends], ends)
        self._biased_inputs = [model.inputs.index(name) for name in tuning.biased_inputs]
        self._on_outputs = np.eye(len(tuning.sensors))[
            :, [list(tuning.sensors).index(y) for y in tuning.biased_outputs]
        ]
        self._start_inputs = {name: model.variables[name].start for name in model.inputs}
        self.z = np.zeros(len(dynamics.algebraics))  # the last solution of the algebraic loops, which starts the next

        symbol = ca.SX.sym if dynamics.symbolic else ca.MX.sym
        _, x, z, u, p = arguments = [symbol(name, dynamics.outputs.numel_in(i)) for i, name in enumerate("txzup")]
        rows = ca.vertcat(dynamics.outputs(*arguments), dynamics.equations(*arguments)[1])
        columns = [*range(ends[1]), *(ends[1] + i for i in self._biased_inputs)]
        along = ca.jacobian(rows, ca.vertcat(x, p, u))[:, columns]
        slopes = ca.densify(ca.horzcat(rows, along, ca.jacobian(rows, z)).T)
        self._values = Buffered(ca.Function("sensed", arguments, [dynamics.outputs(*arguments)]))
        self._slopes = Buffered(ca.Function("sensed_slopes", arguments, [slopes]))

    def inputs(self, values: Mapping[str, float]) -> Vector:
        """`values` in the model's order, with the start value for an input that is left out."""
        return np.array([values.get(name, start) for name, start in self._start_inputs.items()], dtype=float)

    def point(self, xi: Vector, time: float, u: Vector) -> tuple[Point, Vector]:
        """The model's own variables and parameters, with the algebraic loops solved."""
        if self._biased_inputs:
            u = u.copy()
            u[self._biased_inputs] += xi[self._input_offsets]
        point = self._integrator.consistent(Point(time, xi[self._x], self.z, u), xi[self._p])
        self.z = point.z
        return point, xi[self._p]

    def advance(self, xi: Vector, interval: Interval) -> Vector:
        point, p = self.point(xi, interval.begin, interval.u)
        return np.concatenate([self._integrator.advance(point, interval.end, p, interval.rates).x, xi[self._x.stop :]])

    def advance_linear(self, xi: Vector, interval: Interval) -> tuple[Vector, Matrix]:
        """Φ(ξ) and ∂Φ/∂ξ, from the integrator's sensitivities."""
        point, p = self.point(xi, interval.begin, interval.u)
        end, sensitivities = self._integrator.linearize(point, interval.end, p, interval.rates)
        A = np.eye(len(xi))
        A[self._x, self._x], A[self._x, self._p] = sensitivities.x, sensitivities.p
        A[self._x, self._input_offsets] = sensitivities.u[:, self._biased_inputs]
        return np.concatenate([end.x, xi[self._x.stop :]]), A

    def observe(self, xi: Vector, time: float, u: Vector) -> Vector:
        return self._evaluate(self._values, *self.point(xi, time, u)) + self._on_outputs @ xi[self._output_offsets]

    def observe_linear(self, xi: Vector, time: float, u: Vector) -> tuple[Vector, Matrix]:
        """h(ξ) and dh/dξ = h_ξ − h_z g_z⁻¹ g_ξ."""
        (point, p), ny, n = self.point(xi, time, u), len(self._on_outputs), self._output_offsets.start
        table = self._evaluate(self._slopes, point, p).reshape(ny + len(self.z), -1)
        y, J = table[:ny, 0] + self._on_outputs @ xi[self._output_offsets], table[:, 1:]
        C = J[:ny, :n] - J[:ny, n:] @ np.linalg.lstsq(J[ny:, n:], J[ny:, :n])[0] if len(self.z) else J
        return y, np.concatenate([C, self._on_outputs], axis=1)

    def _evaluate(self, function: Buffered, point: Point, p: Vector) -> Vector:
        function.fill(point.time, point.x, point.z, point.u, p)
        if not (function() and np.isfinite(function.outputs[0]).all()):
            raise RunError(f"a measured variable has no finite value or slope. {self._model.blame(point)}".rstrip())
        return function.outputs[0]
