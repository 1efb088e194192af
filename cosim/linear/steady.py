"""Steady states: finding one, and saying how a point falls short of being one."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, within
from cosim.linear.tangent import Tangent
from cosim.model import Model, Point
from cosim.units import Value, value_of
from cosim.variables import Role

# A residual is measured by how far the variables must move to cancel it, as a fraction of their typical sizes.
_SOLVED = 1e-10
_NEARLY_STEADY = 1e-3  # which an operating point that was published with four digits passes
_NEWTON_STEPS = 80
_RELAXING_STEPS = 200


def trim(
    model: Model,
    values: Mapping[str, Value] | None = None,
    *,
    inputs: Mapping[str, float] | None = None,
    free: Collection[str] | None = None,
    drifting: Collection[str] = (),
) -> Point:
    """The steady state nearest the model's start at which any variables have the given `values`.

    The other inputs keep their values in `inputs`, or else their start values. Only if that allows no steady state do
    those in `free` move; the default is all of them. The states in `drifting` need not stand still.
    """
    fixed = {}
    for name, value in (values or {}).items():
        with within(name):
            if (variable := model.variables.find(name)).role not in (Role.STATE, Role.INPUT, Role.ALGEBRAIC):
                raise InputError("is not one of the variables that a steady state is solved for.")
            fixed[name] = value_of(value, variable)
    given = {**(inputs or {}), **{name: fixed[name] for name in model.inputs if name in fixed}}
    tangent = Tangent(model, [name for name in fixed if model.variables[name].role is Role.ALGEBRAIC])
    start = model.start_point(given)
    w = np.array([fixed.get(name, value) for name, value in zip(tangent.names, tangent.vector(start), strict=True)])
    search = _Search(tangent, start.time, w, [fixed[name] for name in tangent.outputs], drifting)
    held = np.array([name in fixed or name in model.inputs or name in drifting for name in tangent.names], dtype=bool)
    movable = [name not in fixed and name in (model.inputs if free is None else free) for name in tangent.names]
    pinned = all(name in fixed or name in drifting for name in model.states)
    attempts = []
    for attempt in search.attempts(w, ~held, ~held | np.array(movable, dtype=bool)):
        if (error := search.error(attempt)) < _SOLVED * 100:
            return tangent.point(start.time, attempt)
        attempts.append((error, attempt))
    error, best = min(attempts, key=lambda pair: pair[0])
    if pinned and error < _NEARLY_STEADY:
        return tangent.point(start.time, best)
    if not np.isfinite(error):
        tangent.state_space(tangent.point(start.time, best))
    held_values = ", ".join(f"{name} = {value:g}" for name, value in fixed.items())
    raise InputError(
        f"found no steady state of {model.name}{' with ' if fixed else ''}{held_values}. At the nearest point, "
        f"{search.faults(best, min(error / 10, _NEARLY_STEADY))}. "
        + ("Change these values or give fewer of them." if fixed else "Give start values nearer to a steady state.")
    )


def unsteady(tangent: Tangent, point: Point) -> str:
    """The states that are clearly moving at `point`, as in "der(T) = 1.05 K/s". Meters do not count."""
    w = tangent.vector(point)
    return _Search(tangent, point.time, w, [], tangent.meters()).faults(w, _NEARLY_STEADY)


def consistent(tangent: Tangent, point: Point, p: Vector | None = None) -> Point:
    """`point` with z solved for, from its own z as the guess."""
    if not tangent.nz:
        return point
    w = tangent.vector(point, p)
    loops = np.zeros(len(w), dtype=bool)
    loops[tangent.n : tangent.n + tangent.nz] = True
    return tangent.point(point.time, _Search(tangent, point.time, w, [], tangent.model.states).newton(w, loops))


class _Search:
    """Solves f = 0, g = 0 and h = `targets` for some entries of w, within the variables' `min` and `max`."""

    def __init__(
        self, tangent: Tangent, time: float, w: Vector, targets: list[float], drifting: Collection[str]
    ) -> None:
        self.tangent, self.time, self.sizes = tangent, time, tangent.sizes(w)
        self.rows = slice(tangent.n + tangent.nz + len(targets))
        self.skipped = [i for i, name in enumerate(tangent.model.states) if name in drifting]
        self.targets = np.concatenate([np.zeros(tangent.n + tangent.nz), targets])
        variables = [tangent.model.variables.get(name) for name in tangent.names]
        self.lower = np.minimum([variable.min if variable else -np.inf for variable in variables], w)
        self.upper = np.maximum([variable.max if variable else np.inf for variable in variables], w)

    def attempts(self, w: Vector, few: NDArray[np.bool_], many: NDArray[np.bool_]) -> Iterator[Vector]:
        """Ever wider searches from `w`: with only the `few` unknowns first, and by Newton's method first."""
        if not np.isfinite(self.error(w)):  # such as at an empty tank, where the outflow has no slope
            w = np.clip(w + 1e-6 * self.sizes * few, self.lower, self.upper)
        yield self.newton(w, few)
        relaxed = self.relax(w, few)
        yield self.newton(relaxed, few)
        if (many != few).any():
            yield self.newton(w, many)
            yield self.newton(relaxed, many)

    def newton(self, w: Vector, unknown: NDArray[np.bool_]) -> Vector:
        """Gauss-Newton with a line search. Its steps are the shortest, so an integrator stays where it started."""
        r, J = self._residual(w)
        for _ in range(_NEWTON_STEPS):
            reach = _reach(J)
            if not np.abs(r / reach).max(initial=0) > _SOLVED / 1000:
                break
            step = self._step(J / reach[:, None], r / reach, unknown)
            for fraction in 0.5 ** np.arange(25):
                trial = np.clip(w + fraction * step, self.lower, self.upper)
                r_trial, J_trial = self._residual(trial)
                if np.linalg.norm(r_trial / reach) < (1 - 1e-4 * fraction) * np.linalg.norm(r / reach):
                    w, r, J = trial, r_trial, J_trial
                    break
            else:
                break
        return w

    def relax(self, w: Vector, unknown: NDArray[np.bool_]) -> Vector:
        """Follow the dynamics with ever longer implicit Euler steps, to a stable state that Newton's method missed."""
        r, J = self._residual(w)
        states = np.arange(self.tangent.n)
        if not len(states) or np.isnan(r).any():
            return w
        duration = 0.1 / np.max(_reach(J)[states] / self.sizes[states])
        for _ in range(_RELAXING_STEPS):
            implicit = J.copy()
            implicit[states, states] -= self.sizes[states] / duration
            reach = _reach(implicit)
            step = self._step(implicit / reach[:, None], r / reach, unknown)
            trial = np.clip(w + step, self.lower, self.upper)
            r_trial, J_trial = self._residual(trial)
            if np.isnan(r_trial).any() or np.max(np.abs(step) / np.maximum(self.sizes, np.abs(w))) > 0.3:
                duration /= 4
                continue
            w, r, J, duration = trial, r_trial, J_trial, 2 * duration
            if np.abs(r / _reach(J)).max() < _SOLVED:
                break
        return w

    def error(self, w: Vector) -> float:
        r, J = self._residual(w)
        return float(np.nan_to_num(np.abs(r / _reach(J)).max(initial=0), nan=np.inf, posinf=np.inf))

    def faults(self, w: Vector, tolerance: float) -> str:
        """The worst few equations that are further than `tolerance` from holding."""
        r, J = self._residual(w)
        errors, names, model = np.abs(r / _reach(J)), self.tangent.row_names(), self.tangent.model
        phrases = []
        for row in np.argsort(-errors)[: min(4, np.count_nonzero(errors > tolerance))]:
            if row < self.tangent.n:
                unit = model.variables[model.states[row]].unit
                per_second = f" ({unit})/s" if "/" in unit else f" {unit}/s" if unit not in ("", "1") else ""
                phrases.append(f"{names[row]} = {r[row]:.3g}{per_second}")
            else:
                phrases.append(f"{names[row]} is off by {r[row]:.3g}")
        return ", ".join(phrases)

    def _residual(self, w: Vector) -> tuple[Vector, Matrix]:
        """The residual, all NaN where anything is not finite, and its change per typical size of each variable."""
        r, J = self.tangent(self.time, w)
        r, J = r[self.rows] - self.targets, J[self.rows] * self.sizes
        r[self.skipped], J[self.skipped] = 0, 0
        return (r, J) if np.isfinite(r).all() and np.isfinite(J).all() else (np.full_like(r, np.nan), np.zeros_like(J))

    def _step(self, J: Matrix, r: Vector, unknown: NDArray[np.bool_]) -> Vector:
        step = np.zeros(len(unknown))
        step[unknown] = np.linalg.lstsq(J[:, unknown], -r, rcond=1e-12)[0]
        return step * self.sizes


def _reach(J: Matrix) -> Vector:
    """How much each residual changes when the variables move by their typical sizes; 1 for a constant one."""
    norms = np.linalg.norm(J, axis=1)
    return np.where(norms > 0, norms, 1.0)
