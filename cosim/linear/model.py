"""A `Model` made of matrices, and the linearisation of any other."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from cosim.arrays import Matrix
from cosim.errors import InputError, within
from cosim.linear.reduction import Truncation
from cosim.linear.statespace import DeadTimes, StateSpace
from cosim.linear.tangent import Tangent
from cosim.model import Dynamics, Experiment, Model, Point
from cosim.units import Value, magnitude, value_of
from cosim.variables import Role, Variable, Variables


class LinearModel(Model):
    """x' = A x + B u and y = C x + D u, or x[k + 1] = A x[k] + B u[k] if it has a `sample_time`.

    Without C, the outputs are the states. Signals that are not named are `x1`, `u1`, `y1` and so on. A linearised
    model has these equations in deviations from its `origin`, but its variables are the whole values.
    """

    description = "Linear model"
    experiment = Experiment()
    error_bound = 0.0  # of a reduced model: how far its frequency response can be from the full one's, when scaled

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        sample_time: Value | None = None,
        dead_time: DeadTimes | None = None,
        name: str = "LinearModel",
    ) -> None:
        A = _matrix("A", A, None, None)
        n = len(A)
        if A.shape != (n, n):
            raise InputError(f"must be square, but is {n} × {A.shape[1]}.", "A")
        B, states = _matrix("B", B, n, None), _names("states", states, "x", n)
        if C is None:
            C, outputs = np.eye(n), states if outputs is None else outputs
        C = _matrix("C", C, None, n)
        m, p = B.shape[1], len(C)
        D = np.zeros((p, m)) if D is None else _matrix("D", D, p, m)
        inputs, outputs = _names("inputs", inputs, "u", m), _names("outputs", outputs, "y", p)
        with within("sample_time"):
            period = None if sample_time is None else magnitude(sample_time, "s")
            if period is not None and period <= 0:
                raise InputError(f"must be positive, but is {period:g}. Leave it out for a continuous model.")
        origin = dict.fromkeys((*states, *inputs, *outputs), 0.0)
        system = StateSpace(A, B, C, D, np.zeros(n), np.zeros((n + p, m)), states, inputs, outputs, origin, period)
        _check_shared_names(system)
        self._hold(system.delayed(dead_time), name, {})

    @classmethod
    def of(cls, system: StateSpace, name: str, like: Mapping[str, Variable]) -> Self:
        """The model of `system`. Its variables have the units, limits and descriptions of their namesakes in `like`."""
        model = cls.__new__(cls)
        model._hold(system, name, like)
        return model

    def _hold(self, system: StateSpace, name: str, like: Mapping[str, Variable]) -> None:
        self.system, self.name = system, name
        self.A, self.B, self.C, self.D = system.A, system.B, system.C, system.D
        self.origin, self.sample_time = system.origin, system.sample_time
        roles = dict.fromkeys(system.outputs, Role.ALGEBRAIC)
        roles |= dict.fromkeys(system.states, Role.STATE) | dict.fromkeys(system.inputs, Role.INPUT)
        variables = (
            dataclasses.replace(
                like.get(x, Variable(x, roles[x])), role=roles[x], output=x in system.outputs, start=system.origin[x]
            )
            for x in dict.fromkeys((*system.states, *system.inputs, *system.outputs))
        )
        self.variables = Variables(name, variables)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.system.outputs

    def with_values(
        self, *, parameters: Mapping[str, Value] | None = None, start: Mapping[str, Value] | None = None
    ) -> Self:
        for name in parameters or {}:
            with within(f"parameters.{name}"):
                self.variables.find(name, Role.PARAMETER)
        variables = dict(self.variables)
        for name, value in (start or {}).items():
            with within(f"start.{name}"):
                variable = self.variables.find(name, Role.STATE, Role.INPUT)
                variables[name] = dataclasses.replace(variable, start=value_of(value, variable))
        model = copy.copy(self)
        model.variables = Variables(self.name, variables.values())
        return model

    def start_point(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Point:
        x = [self.variables[name].start for name in self.states]
        u = [(inputs or {}).get(name, self.variables[name].start) for name in self.inputs]
        return Point(time, np.array(x, dtype=float), np.zeros(0), np.array(u, dtype=float))

    def dynamics(self, outputs: Sequence[str] = (), parameters: Sequence[str] = (), smoothing: float = 0.0) -> Dynamics:
        if self.sample_time or self.system.dead_time.any():
            raise InputError(
                f"{self.name} {'is discrete' if self.sample_time else 'has dead time'}, so it has no differential "
                "equations for this method. LinearMPC, PID and Kalman take it as it is."
            )
        for name in parameters:
            self.variables.find(name, Role.PARAMETER)
        system = self.state_space(outputs)
        t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(self.states)), ca.SX.sym("u", len(self.inputs))
        arguments = [t, x, ca.SX.sym("z", 0), u, ca.SX.sym("p", 0)]
        deviation = ca.vertcat(x, u) - system.origin_of(self.states + self.inputs)
        f = ca.sparsify(ca.DM(np.hstack([system.A, system.B]))) @ deviation + system.c
        h = ca.sparsify(ca.DM(np.hstack([system.C, system.D]))) @ deviation + system.origin_of(outputs)
        equations = ca.Function("equations", arguments, [ca.densify(f), ca.SX(0, 1)])
        return Dynamics(equations, ca.Function("outputs", arguments, [ca.densify(h)]), (), np.zeros(0))

    def state_space(self, outputs: Sequence[str]) -> StateSpace:
        """The matrices with any variables as `outputs`."""
        return self.system.with_outputs([self.variables.find(name).name for name in outputs])

    def reduced(self, order: int | None = None) -> "LinearModel":
        """This model with `order` states, by balanced truncation. Integrators and unstable modes are all kept.

        Inputs and outputs are scaled by their nominal sizes first. Without `order`, it is the least that keeps
        `error_bound` within a thousandth of the largest Hankel singular value.
        """
        system, n = self.system, len(self.states)
        if np.ptp(system.dead_time[:n], axis=0).any():
            raise InputError(f"{self.name} cannot be reduced, as an input has a dead time for each state.")
        u, y = (np.array([self.variables[x].nominal or 1.0 for x in names]) for names in (self.inputs, self.outputs))
        truncation = Truncation(system.A, system.B * u, system.C / y[:, None], discrete=bool(self.sample_time))
        if order is None:
            order = truncation.order_for(1e-3 * truncation.hankel.max(initial=0))
        project, expand = truncation.maps(order)
        states = tuple(f"mode{i + 1}" for i in range(len(project)))
        smaller = dataclasses.replace(
            system,
            A=project @ system.A @ expand,
            B=project @ system.B,
            C=system.C @ expand,
            c=project @ system.c,
            dead_time=system.dead_time[n - len(states) :],
            states=states,
            origin={name: self.origin[name] for name in self.inputs + self.outputs} | dict.fromkeys(states, 0.0),
        )
        model = LinearModel.of(smaller, self.name, self.variables)
        model.error_bound = truncation.error_bound(len(states))
        return model

    def to_control(self) -> Any:
        """A python-control state-space system with named signals, in deviations from `origin`."""
        from cosim.linear.interchange import to_control

        return to_control(self.system, self.name)

    def save(self, path: str | Path) -> None:
        """Write A, B, C, D, the names and the operating point to a NumPy `.npz` or a MATLAB `.mat` file."""
        from cosim.linear.interchange import save

        save(self.system, Path(path))


def linearize(model: Model, point: Point | None = None, *, outputs: Sequence[str] | None = None) -> LinearModel:
    """The linear model at `point`, by default the model's start. `trim` finds a steady point.

    Any variables may be the `outputs`. The default is the declared ones, or the states if there are none.
    """
    outputs = (model.outputs or model.states) if outputs is None else outputs
    if isinstance(model, LinearModel) and point is None:
        return LinearModel.of(model.state_space(outputs), model.name, model.variables)
    system = Tangent(model, outputs).state_space(point or model.start_point())
    return LinearModel.of(system, model.name, model.variables)


def _matrix(key: str, entries: ArrayLike, rows: int | None, columns: int | None) -> Matrix:
    """A flat list counts as a column if the number of rows is known, and as a row otherwise."""
    try:
        given = np.asarray(entries)
        if np.iscomplexobj(given):
            raise TypeError
        matrix = given.astype(float)
    except (TypeError, ValueError):
        raise InputError("expected a matrix of real numbers, with rows of equal length.", key) from None
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if rows not in (None, 1) else (1, -1))
    if matrix.ndim > 2 or rows not in (None, len(matrix)) or columns not in (None, matrix.shape[1]):
        wanted = " × ".join("any" if size is None else str(size) for size in (rows, columns))
        raise InputError(f"is {' × '.join(map(str, matrix.shape))}, but must be {wanted} to fit the others.", key)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"row {row + 1}, column {column + 1} is {matrix[row, column]}.", key)
    return matrix


def _names(key: str, names: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    names = (names,) if isinstance(names, str) else tuple(names)
    if len(set(names)) != len(names) or len(names) != count or not all(isinstance(x, str) and x for x in names):
        raise InputError(f"expected {count} different names, not {list(names)}.", key)
    return names


def _check_shared_names(system: StateSpace) -> None:
    """An output may have the name of a state or an input only if it is that variable."""
    if shared := set(system.states) & set(system.inputs):
        raise InputError(f'"{min(shared)}" names both a state and an input.')
    known = system.states + system.inputs
    for name, row in zip(system.outputs, np.hstack([system.C, system.D]), strict=True):
        if name in known and not np.array_equal(row, np.array(known) == name):
            raise InputError(f'"{name}" names two different things. Give the output another name.', "outputs")
