"""Where a controller's inputs start, and how far one sample can take them."""

from nmpc.problem import Goal, Problem


def first_inputs(problem: Problem) -> dict[str, float]:
    """Each input before the first sample: its `initial`, or else its start value brought within its limits."""
    return {
        name: min(max(goal.variable.start, goal.min(0.0)), goal.max(0.0)) if goal.initial is None else goal.initial
        for name, goal in problem.inputs.items()
    }


def reachable(goal: Goal, wanted: float, last: float, time: float) -> float:
    """The input nearest to `wanted` that its limits allow. Where they conflict, `min` and `max` overrule `max_move`."""
    paced = min(max(wanted, last + goal.max_move[0]), last + goal.max_move[1])
    return min(max(paced, goal.min(time)), goal.max(time))
