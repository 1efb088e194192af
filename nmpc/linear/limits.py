"""The rows of a linear MPC's QP: which variable is limited, at which samples and at what price."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from cosim.arrays import Matrix
from nmpc.linear.horizon import Horizon
from nmpc.linear.law import Limit, Stream
from nmpc.problem import Goal, Problem

_NO_EFFECT = 1e-9  # a row that is this much smaller than the largest of its limit
# How strongly a row of a hard limit that must give way pulls on w. The cost pulls with about 1.
_OUTPUT_RESCUE, _INPUT_RESCUE = 1e3, 1e5


def structure(problem: Problem) -> tuple[object, ...]:
    """All that shapes a law, beside the model and the weights, and that `Problem.updated` can change."""
    goals = [(goal.setpoint is None, _limited(goal), _ahead(goal)) for goal in problem.goals.values()]
    return (*goals, *problem.forecasts)


def limit_rows(horizon: Horizon, values: Matrix) -> Iterator[tuple[Limit, Matrix]]:
    """Each limit with its rows. A row that no move affects is left out, as nothing can be done about it."""
    for i, name in enumerate(horizon.names):
        for limit in _wanted(horizon, i, horizon.problem.goals[name]) if name in horizon.problem.goals else ():
            samples = np.array(limit.samples)
            rows = values[samples + 1, i] - (values[samples, i] if limit.kind == "move" else 0)
            effects = np.linalg.norm(rows[:, : len(horizon.owners)], axis=1)
            if effects.max() > 1e-3 * _NO_EFFECT * limit.scale:
                keep = (effects > _NO_EFFECT * effects.max()) | (limit.norm == "peak") | (i >= horizon.p)
                rescue = limit.rescue / effects.max()
                yield replace(limit, samples=tuple(samples[keep].tolist()), rescue=rescue), rows[keep]


def _wanted(horizon: Horizon, i: int, goal: Goal) -> Iterator[Limit]:
    name, size, is_input = horizon.names[i], float(horizon.form.sizes[i]), i >= horizon.p
    origin, paced = horizon.form.system.origin[name], any(map(math.isfinite, goal.max_move))
    samples = (
        horizon.starts[i - horizon.p] if is_input else tuple(range(0 if horizon.form.D[i].any() else 1, horizon.N + 1))
    )
    if paced:
        yield Limit(name, "move", samples, *goal.max_move, size, rescue=math.inf if is_input else _OUTPUT_RESCUE)
    if _limited(goal):
        kinds: tuple[Literal["min", "max"], ...] = ("min", "max")
        lower, upper = (Stream(kind, name, horizon.N + 1 if _ahead(goal) else 1, origin) for kind in kinds)
        if is_input:
            # An input can always be within its limits, unless its max_move keeps it from getting there.
            samples = tuple(range(horizon.N)) if _ahead(goal) else samples
            rescue = _INPUT_RESCUE if paced or _ahead(goal) else math.inf
            yield Limit(name, "value", samples, lower, upper, size, rescue=rescue)
        elif goal.soft is None:
            yield Limit(name, "value", samples, lower, upper, size, rescue=_OUTPUT_RESCUE)
        else:
            price = goal.soft * (1 if goal.soft_norm == "peak" else horizon.problem.sample_time)
            yield Limit(name, "value", samples, lower, upper, size, goal.soft_norm, price)
    if math.isfinite(goal.terminal_min) or math.isfinite(goal.terminal_max):
        low, high = goal.terminal_min - origin, goal.terminal_max - origin
        yield Limit(name, "terminal", (horizon.N,), low, high, size, rescue=_OUTPUT_RESCUE)


def _limited(goal: Goal) -> bool:
    return bool(np.isfinite(goal.min.values).any() or np.isfinite(goal.max.values).any())


def _ahead(goal: Goal) -> bool:
    """Whether the limits differ from sample to sample of the horizon."""
    return goal.preview and not (goal.min.is_constant and goal.max.is_constant)
