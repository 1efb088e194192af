"""Integrate a model's equations over one interval, with the sensitivities of the result if they are wanted."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.buffered import Buffered
from cosim.errors import RunError
from cosim.extrapolation import MAX_OPERATIONS, Extrapolation
from cosim.model import Dynamics, Model, Point
from cosim.variables import Variable

_NEWTON_STEPS = 50
_SHORTEST_NEWTON_STEP = 1e-6


class Sensitivities(NamedTuple):
    """The derivatives of the final state with respect to the initial state, the inputs and the parameters."""

    x: Matrix
    u: Matrix
    p: Matrix


class Integrator:
    """An error-controlled solver for `dynamics`, which `model` made: CVODES, or IDAS if there are algebraic loops.

    A small ODE is first tried with an explicit method, which is several times quicker unless the model is stiff.
    Each method takes the values `p` of the parameters that `dynamics` kept as symbols; the default is the model's. The
    `z` of a point that is passed in is only a guess. A failure is a `RunError`.
    """

    def __init__(
        self, model: Model, dynamics: Dynamics, *, tolerance: float = 1e-8, sizes: Mapping[str, float] | None = None
    ) -> None:
        """Errors count as absolute below the typical `sizes` of the variables, by default their nominal values."""
        self._model, self._dynamics, self._tolerance = model, dynamics, tolerance
        self._x_scale, self._z_scale = (
            np.array([sizes[name] if sizes else _nominal(model.variables.get(name)) for name in names])
            for names in (model.states, dynamics.algebraics)
        )
        self._symbol = ca.SX.sym if dynamics.symbolic else ca.MX.sym

    def advance(self, point: Point, until: float, p: Vector | None = None, rates: Vector | None = None) -> Point:
        """The point at the time `until`. The inputs are held, or ramp from `point.u` with the slopes `rates`."""
        return self._run(point, until, p, rates, sensitive=False)[0]

    def linearize(
        self, point: Point, until: float, p: Vector | None = None, rates: Vector | None = None
    ) -> tuple[Point, Sensitivities]:
        """What `advance` returns, and its sensitivities, which are integrated to the same tolerance."""
        end, slopes = self._run(point, until, p, rates, sensitive=True)
        nx, nu = len(point.x), len(point.u)
        jacobian = slopes.reshape(nx + nu + len(self._dynamics.p), nx).T
        return end, Sensitivities(jacobian[:, :nx], jacobian[:, nx : nx + nu], jacobian[:, nx + nu :])

    def consistent(self, point: Point, p: Vector | None = None) -> Point:
        """`point` with the z that solves the algebraic equations, by a damped Newton iteration from its own."""
        if not len(point.z):
            return point
        newton, z = self._newton, point.z
        newton.fill(point.time, point.x, z, point.u, self._values(p))
        g, jacobian = newton.outputs[0], newton.outputs[1].reshape(len(z), len(z)).T
        newton()
        for _ in range(_NEWTON_STEPS):
            try:
                inverse = np.linalg.inv(jacobian)
            except np.linalg.LinAlgError:
                break
            step, scale = -inverse @ g, self._z_scale + np.abs(z)
            if (size := np.abs(step / scale).max()) < self._tolerance:
                return dataclasses.replace(point, z=z + step)
            # Progress is measured by the Newton step itself, which does not depend on how the equations are scaled.
            length = 1.0
            while length > _SHORTEST_NEWTON_STEP:
                newton.inputs[2][:] = z + length * step
                if newton() and np.isfinite(g).all() and np.abs(inverse @ g / scale).max() < size:
                    break
                length /= 2
            else:
                break
            z = z + length * step
        raise self._failure(point, "found no solution of the algebraic equations")

    def _run(
        self, point: Point, until: float, p: Vector | None, rates: Vector | None, *, sensitive: bool
    ) -> tuple[Point, Vector]:
        """The point at the end; and if `sensitive`, its derivatives along x, u and p, one after the other."""
        point, p, span, nx = self.consistent(point, p), self._values(p), until - point.time, len(point.x)
        rates = np.zeros(len(point.u)) if rates is None else rates
        u = point.u + span * rates
        if quick := self._quick_sensitive if sensitive else self._quick_plain:
            method, seeds, scale = quick
            data = np.concatenate([(point.time, span), point.u, rates, p])
            if (end := method(np.concatenate([point.x / self._x_scale, seeds]), data)) is not None:
                end *= scale
                return Point(until, end[:nx], point.z, u), end[nx:]
        solver = self._sensitive if sensitive else self._plain
        solver.fill(point.time, span, point.x, point.z, point.u, rates, p)
        if not (solver() and all(np.isfinite(array).all() for array in solver.outputs)):
            raise self._failure(point, f"could not integrate up to t = {until:g}")
        return Point(until, solver.outputs[0].copy(), solver.outputs[1].copy(), u), solver.outputs[-1].copy()

    def _quick(self, *, sensitive: bool) -> tuple[Extrapolation, Vector, Vector] | None:
        """For a small ODE: a method for the scaled y = (x, ∂x/∂(x, u, p)), the start of the latter, and the scale."""
        equations, nx = self._dynamics.equations, len(self._x_scale)
        nu, count = equations.numel_in(3), len(self._dynamics.p)
        directions = nx + nu + count if sensitive else 0
        if not (nx and self._dynamics.symbolic) or self._dynamics.algebraics:
            return None
        if equations.n_instructions() * (1 + directions) > MAX_OPERATIONS:
            return None
        t, span, tau, x, u, rates, p = (ca.SX.sym("_", size) for size in (1, 1, 1, nx, nu, nu, count))
        f = span * equations(t + span * tau, x * self._x_scale, [], u + span * tau * rates, p)[0] / self._x_scale
        S, seeds = ca.SX.sym("S", nx, directions), np.eye(nx + nu + count)[:, :directions]
        variations = ca.jtimes(f, ca.vertcat(x, u, p), ca.vertcat(S, ca.sparsify(seeds[nx:]))) if sensitive else S
        arguments = [tau, ca.vertcat(x, ca.vec(S)), ca.vertcat(t, span, u, rates, p)]
        slope = ca.Function("slope", arguments, [ca.vertcat(f, ca.vec(variations))])
        along = np.concatenate([[1.0], 1 / self._x_scale, np.ones(nu + count)])[: 1 + directions]
        return Extrapolation(slope, self._tolerance), seeds[:nx].T.ravel(), np.outer(along, self._x_scale).ravel()

    def _values(self, p: Vector | None) -> Vector:
        return self._dynamics.p if p is None else p

    def _failure(self, point: Point, what: str) -> RunError:
        return RunError(f"{self._model.name}, t = {point.time:g}: {what}. {self._model.blame(point)}".rstrip())

    @functools.cached_property
    def function(self) -> ca.Function:
        """(t, span, x, z, u, rates, p) -> (x, z) at t + span, for use in MX expressions."""
        sizes = [1, 1, *(self._dynamics.equations.numel_in(i) for i in (1, 2, 3, 3, 4))]
        names = ["t", "span", "x", "z", "u", "rates", "p"]
        t, span, x, z, u, rates, p = map(self._symbol, names, sizes)
        # The solver runs from 0 to 1, so that one instance serves intervals of any length.
        tau = self._symbol("tau")
        f, g = self._dynamics.equations(t + span * tau, x * self._x_scale, z * self._z_scale, u + span * tau * rates, p)
        dae = {"t": tau, "x": x, "z": z, "p": ca.vertcat(t, span, u, rates, p), "ode": span * f / self._x_scale}
        options = {
            "reltol": self._tolerance,
            "abstol": self._tolerance,
            "max_num_steps": 20_000,
            "second_order_correction": False,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        solver = ca.integrator("interval", "idas" if z.numel() else "cvodes", dae | {"alg": g}, 0, 1, options)
        t, span, x, z, u, rates, p = arguments = list(map(ca.MX.sym, names, sizes))
        end = solver(x0=x / self._x_scale, z0=z / self._z_scale, p=ca.vertcat(t, span, u, rates, p))
        return ca.Function("advance", arguments, [end["xf"] * self._x_scale, end["zf"] * self._z_scale])

    @functools.cached_property
    def _quick_plain(self) -> tuple[Extrapolation, Vector, Vector] | None:
        return self._quick(sensitive=False)

    @functools.cached_property
    def _quick_sensitive(self) -> tuple[Extrapolation, Vector, Vector] | None:
        return self._quick(sensitive=True)

    @functools.cached_property
    def _plain(self) -> Buffered:
        return Buffered(self.function)

    @functools.cached_property
    def _sensitive(self) -> Buffered:
        _, _, x, _, u, _, p = arguments = self.function.mx_in()
        x_end, z_end = self.function.call(arguments, True, False)
        varied = ca.vertcat(x, u, p)
        jacobian = ca.jtimes(x_end, varied, ca.DM.eye(varied.numel()))
        return Buffered(ca.Function("sensitivities", arguments, [x_end, z_end, ca.densify(jacobian)]))

    @functools.cached_property
    def _newton(self) -> Buffered:
        equations = self._dynamics.equations
        arguments = [self._symbol(equations.name_in(i), equations.numel_in(i)) for i in range(5)]
        g = equations(*arguments)[1]
        return Buffered(ca.Function("newton", arguments, [ca.densify(g), ca.densify(ca.jacobian(g, arguments[2]))]))


def _nominal(variable: Variable | None) -> float:
    """The nominal value, or a small start value if there is none."""
    if variable is None:
        return 1.0
    return abs(variable.start) if variable.nominal == 1 and 0 < abs(variable.start) < 1 else abs(variable.nominal)
