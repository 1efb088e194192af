"""How a problem is discretised and solved, after checking. Every target reads the same options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import casadi as ca
import numpy as np

from cosim.errors import InputError, suggestion, within
from cosim.units import Value, magnitude
from nmpc.problem import Problem, count
from nmpc.scaling import start_point
from nmpc.transcription.schemes import MAX_POINTS

Transcription: TypeAlias = Literal["collocation", "multiple-shooting"]
Scheme: TypeAlias = Literal["radau", "gauss"]
Solver: TypeAlias = Literal["auto", "sqp", "ipopt"]
Hessian: TypeAlias = Literal["auto", "exact", "gauss-newton"]
WarmStart: TypeAlias = Literal["shift", "previous"]

MAX_ELEMENTS = 100


@dataclass(frozen=True, kw_only=True)
class Options:
    """The horizon is cut into intervals, at whose starts the inputs move, and each interval into equal elements."""

    mesh: tuple[float, ...]  # the lengths of the intervals in samples; they sum to the horizon
    elements: int  # in each interval: polynomials, or steps of RK4 in multiple shooting
    transcription: Transcription = "collocation"
    scheme: Scheme = "radau"
    points: int = 3  # collocation points in each element
    smoothing: float = 0.0
    solver: Solver = "auto"
    hessian: Hessian = "auto"
    tolerance: float = 1e-6  # on variables divided by their typical sizes
    max_iterations: int = 100
    warm_start: WarmStart = "shift"
    real_time_iteration: bool = False
    deadline: float | None = None  # s of wall time
    delay: float = 0.0  # s
    free_inputs: bool = False  # each input has a value of its own at each collocation point
    final_time: tuple[float, float] | None = None  # s; the range in which the length of the horizon is free
    time_weight: float = 0.0  # the cost of each second of a free horizon

    def __post_init__(self) -> None:
        choices = {
            "transcription": Transcription,
            "scheme": Scheme,
            "solver": Solver,
            "hessian": Hessian,
            "warm_start": WarmStart,
        }
        for key, kind in choices.items():
            check_choice(getattr(self, key), get_args(kind), key)
        count(self.elements, "elements", MAX_ELEMENTS)
        count(self.points, "points", MAX_POINTS)
        count(self.max_iterations, "max_iterations", 1_000_000)
        for key, low, high in (("tolerance", 1e-12, 0.1), ("smoothing", 0, 1), ("time_weight", 0, math.inf)):
            with within(key):
                if not low <= magnitude(getattr(self, key), "") <= high:
                    raise InputError(f"expected a number from {low:g} to {high:g}, not {getattr(self, key)}.")
        if self.deadline is not None and self.deadline <= 0:
            raise InputError("must be positive. Leave it out for no deadline.", "deadline")
        if self.free_inputs and self.transcription != "collocation":
            raise InputError('needs transcription = "collocation".', "free_inputs")


def check_choice(value: object, choices: Sequence[str], key: str) -> None:
    if value not in choices:
        raise InputError(f"{value!r:.60} is not a choice.{suggestion(str(value), choices)}", key)


def seconds(value: Value, key: str) -> float:
    with within(key):
        return magnitude(value, "s")


def fit_mesh(mesh: Sequence[float] | int | None, horizon: int) -> tuple[float, ...]:
    """The lengths of the intervals: `mesh` equal ones, or those listed, with the last repeated to fill the horizon."""
    if mesh is None:
        return (1,) * horizon
    if not isinstance(mesh, Sequence | np.ndarray):
        return (horizon / count(mesh, "mesh", 10_000),) * int(mesh)
    with within("mesh"):
        lengths = [magnitude(length, "") for length in mesh]
        if not lengths or min(lengths) < 1e-4 * horizon:
            raise InputError("expected the lengths of the intervals in samples, each positive, such as [1, 1, 2, 4].")
        rest = horizon - sum(lengths)
        if rest < -1e-9 * horizon:
            raise InputError(f"the intervals cover {sum(lengths):g} samples, but the horizon has only {horizon}.")
    repeats, remainder = divmod(rest + 1e-9 * horizon, lengths[-1])
    lengths += [lengths[-1]] * int(repeats)
    return (*lengths, horizon - sum(lengths)) if remainder > 1e-6 * horizon else tuple(lengths)


def fit_elements(elements: int | None, problem: Problem, transcription: str, mesh: Sequence[float]) -> int:
    """`elements`, or else one for collocation, and for shooting as many as the fastest pole at the start needs."""
    if elements is not None:
        return elements
    if transcription != "multiple-shooting":
        return 1
    dynamics, point = problem.model.dynamics(), start_point(problem)
    nx = len(point.x)
    xz = ca.MX.sym("xz", nx + len(point.z))
    equations = ca.vertcat(*dynamics.equations(point.time, xz[:nx], xz[nx:, 0], point.u, dynamics.p))
    J = np.nan_to_num(ca.Function("slopes", [xz], [ca.jacobian(equations, xz)])([*point.x, *point.z]).full(), posinf=0)
    A = J[:nx, :nx] - J[:nx, nx:] @ np.linalg.pinv(J[nx:, nx:]) @ J[nx:, :nx]
    fastest = np.abs(np.linalg.eigvals(A)).max(initial=0.0)
    # RK4 is stable up to |hλ| = 2.8; the margin is for accuracy, and for poles that move with the state.
    steps = max(2, math.ceil(fastest * max(mesh) * problem.sample_time))
    if steps > MAX_ELEMENTS:
        raise InputError(
            f"{problem.model.name} is stiff: its fastest time constant, {1 / fastest:.2g} s, would take {steps} "
            'explicit steps in an interval. Use transcription = "collocation".',
            "transcription",
        )
    return steps
