"""Score what the plant did against a problem's costs and limits.

Integrals use the trapezoidal rule between samples, from the value just after one sample's inputs are applied to the
value just before the next. That is exact for held inputs, and respects the jumps of whatever they affect directly.
"""

from collections.abc import Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.signals import Signal
from nmpc.problem import Goal, Problem


class Trace:
    """One recorded variable."""

    def __init__(self, columns: Mapping[str, Vector], time: Vector, name: str) -> None:
        self.time = time
        self.after = columns[name]
        self.before = columns[f"before({name})"]

    def integral(self) -> float:
        return self._trapezoid(self.after, self.before)

    def distance(self, setpoint: Signal, power: int, weight: Signal | None = None) -> float:
        """∫ weight · |value − setpoint|^power dt"""
        sides = []
        for values, before in ((self.after, False), (self.before, True)):
            factor = weight.sample(self.time, before=before) if weight else 1.0
            sides.append(factor * np.abs(values - setpoint.sample(self.time, before=before)) ** power)
        return self._trapezoid(*sides)

    def excess(self, goal: Goal, *, before: bool = False) -> Vector:
        """How far it lies outside its limits at each row."""
        values = self.before if before else self.after
        low, high = goal.min.sample(self.time, before=before), goal.max.sample(self.time, before=before)
        return np.maximum(np.maximum(low - values, values - high), 0.0)

    def soft_cost(self, goal: Goal) -> float:
        if goal.soft is None:
            return 0.0
        if goal.soft_norm == "peak":
            return goal.soft * float(self.excess(goal).max()) ** 2
        power = 1 if goal.soft_norm == "l1" else 2
        return goal.soft * self._trapezoid(self.excess(goal) ** power, self.excess(goal, before=True) ** power)

    def moves(self, goal: Goal) -> Vector:
        """The change over each sample, steps and ramps alike. With no initial input, the first is no move."""
        return np.diff(self.before)[0 if goal.initial is not None else 1 :]

    def _trapezoid(self, after: Vector, before: Vector) -> float:
        return float(np.diff(self.time) @ (after[:-1] + before[1:]) / 2)


def describe(trace: Trace, goal: Goal | None) -> dict[str, float]:
    """A variable's entry in the `signals` table of a summary."""
    span = trace.time[-1] - trace.time[0]
    figures = {
        "final": float(trace.after[-1]),
        "min": float(trace.after.min()),
        "max": float(trace.after.max()),
        "mean": trace.integral() / span if span else float(trace.after[0]),
        "max_move": float(np.abs(np.diff(trace.after)).max(initial=0.0)),
        "max_violation": float(trace.excess(goal).max()) if goal else 0.0,
    }
    if goal and goal.setpoint:
        figures["iae"] = trace.distance(goal.setpoint, 1)
    return figures


def cost_terms(columns: Mapping[str, Vector], problem: Problem | None) -> dict[str, float]:
    """The parts of the cost that the plant realised. A variable that only the controller's model has adds nothing."""
    terms = dict.fromkeys(("tracking", "moves", "soft", "economic"), 0.0)
    if problem is None:
        return terms
    time = columns["time"]
    for name, goal in problem.goals.items():
        if name in columns:
            trace = Trace(columns, time, name)
            terms["tracking"] += trace.distance(goal.setpoint, 2, goal.weight) if goal.setpoint else 0.0
            terms["moves"] += goal.move_weight * float(np.square(trace.moves(goal)).sum())
            terms["soft"] += trace.soft_cost(goal)
    if problem.minimize and problem.minimize in columns:
        terms["economic"] = Trace(columns, time, problem.minimize).integral()
    return terms
