"""A model's equations with their exact derivatives, and the linear model that they give at any point."""

from collections.abc import Sequence
from contextlib import suppress

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from cosim.linear.statespace import StateSpace
from cosim.model import Model, Point


class Tangent:
    """r = (f, g, h) as a function of w = (x, z, u, p), with ∂r/∂w. It is built once, and then takes only numbers."""

    def __init__(self, model: Model, outputs: Sequence[str] = (), parameters: Sequence[str] = ()) -> None:
        dynamics = model.dynamics(outputs, parameters)
        self.model, self.outputs, self.parameters, self.p = model, tuple(outputs), tuple(parameters), dynamics.p
        self.names = (*model.states, *dynamics.algebraics, *model.inputs, *parameters)
        self.n, self.nz = len(model.states), len(dynamics.algebraics)
        symbol = ca.SX if dynamics.symbolic else ca.MX
        t, w = symbol.sym("t"), symbol.sym("w", len(self.names))
        parts = ca.vertsplit(w, np.cumsum([0, self.n, self.nz, len(model.inputs), len(parameters)]).tolist())
        r = ca.vertcat(*dynamics.equations(t, *parts), dynamics.outputs(t, *parts))
        self._function = ca.Function("tangent", [t, w], [r, ca.jacobian(r, w)])

    def vector(self, point: Point, p: Vector | None = None) -> Vector:
        return np.concatenate([point.x, point.z, point.u, self.p if p is None else p])

    def point(self, time: float, w: Vector) -> Point:
        x, z, u, _ = np.split(w, np.cumsum([self.n, self.nz, len(self.model.inputs)]))
        return Point(time, x, z, u)

    def sizes(self, w: Vector) -> Vector:
        """A typical size for each entry of `w`."""
        variables = self.model.variables
        return np.maximum(np.abs(w), [abs(variables[x].nominal or 1) if x in variables else 1 for x in self.names])

    def __call__(self, time: float, w: Vector) -> tuple[Vector, Matrix]:
        """r and ∂r/∂w. Where the model cannot be evaluated they are NaN."""
        with suppress(RuntimeError):
            r, J = self._function(time, w)
            return r.full().ravel(), J.full()
        shape = self._function.size_out(1)
        return np.full(shape[0], np.nan), np.full(shape, np.nan)

    def state_space(self, point: Point, p: Vector | None = None) -> StateSpace:
        """The linear model at `point`, with the parameters as its last inputs. z is eliminated by δz = −g_z⁻¹ δg."""
        w, n = self.vector(point, p), self.n
        r, J = self(point.time, w)
        if not (np.isfinite(r).all() and np.isfinite(J).all()):
            raise InputError(self._explain_infinite(point, w, r, J))
        z = np.arange(n, n + self.nz)
        affine = np.delete(np.column_stack([J, r]), z, axis=1)
        if self.nz:
            try:
                affine = affine - J[:, z] @ np.linalg.solve(J[np.ix_(z, z)], affine[z])
            except np.linalg.LinAlgError:
                loop = ", ".join(self.names[i] for i in z[:8])
                raise InputError(
                    f"{self.model.name} cannot be linearised at this point, where the equations do not determine "
                    f"{loop}. Choose another operating point."
                ) from None
        f, h = affine[:n], affine[n + self.nz :]
        inputs = (*self.model.inputs, *self.parameters)
        origin = dict(zip((*self.outputs, *self.names), (*h[:, -1].tolist(), *w.tolist()), strict=True))
        A, B, C, D, dead_time = f[:, :n], f[:, n:-1], h[:, :n], h[:, n:-1], np.zeros((n + len(h), len(inputs)))
        return StateSpace(A, B, C, D, f[:, -1], dead_time, self.model.states, inputs, self.outputs, origin)

    def meters(self) -> list[str]:
        """The states that no equation and no output depends on, such as the total of a flow."""
        used = set(self._function.sparsity_out(1).get_col())
        return [name for i, name in enumerate(self.model.states) if i not in used]

    def row_names(self) -> list[str]:
        """What each entry of r is, in a user's words."""
        loops = (f"the equation for {name}" for name in self.names[self.n : self.n + self.nz])
        return [*(f"der({name})" for name in self.model.states), *loops, *self.outputs]

    def _explain_infinite(self, point: Point, w: Vector, r: Vector, J: Matrix) -> str:
        if np.isfinite(r).all():
            row, column = np.argwhere(~np.isfinite(J))[0]
            fault = f"{self.row_names()[row]} has no finite slope along {self.names[column]} = {w[column]:g}"
        else:
            fault = f"{self.row_names()[np.argmin(np.isfinite(r))]} has no finite value"
        cause = self.model.blame(point) or f"{fault}."
        return f"{self.model.name} cannot be linearised at this point: {cause} Choose another operating point."
