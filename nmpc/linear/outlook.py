"""What a solved sample means to a user: the plan, and why the limits cannot all be kept."""

import numpy as np

from cosim.arrays import Vector
from cosim.protocols import Plan
from nmpc.linear.condensing import Design
from nmpc.linear.law import Limit
from nmpc.problem import Problem


def plan(design: Design, time: float, solution: Vector, before: Vector) -> Plan:
    """The predictions of `solution`, which is (w, θ). `before` has the last inputs, from which a ramp starts."""
    law, predicted = design.law, design.prediction @ solution
    times = time + law.sample_time * np.arange(law.horizon + 1)
    curves = {name: (times, predicted[:, i] + law.origin[name]) for i, name in enumerate(law.outputs)}
    for j, (name, ramp) in enumerate(zip(law.inputs, law.ramps, strict=True)):
        u = predicted[:-1, len(law.outputs) + j] + law.origin[name]
        curves[name] = (times, np.append(before[j], u)) if ramp else (np.repeat(times, 2)[1:-1], np.repeat(u, 2))
    return Plan(curves)


def infeasibility(design: Design, problem: Problem, time: float, solution: Vector) -> str:
    """Names the hard limit that the rescued `solution` breaks most, and the inputs that it drives to their limits."""
    law = design.law
    nz, (lower, upper) = law.rows.shape[1], law.bounds(problem, time)
    values = law.rows @ solution[:nz] + law.free @ solution[nz:]
    excess = np.maximum(lower - values, values - upper)
    limit, span, _ = law.worst_breach(excess)
    row = span.start + int(np.argmax(excess[span]))
    above = values[row] > upper[row]
    origin = 0.0 if limit.kind == "move" else law.origin[limit.name]
    unit = problem.model.variables[limit.name].unit
    bound, reached = (
        f"{x + origin:.6g} {unit}".removesuffix(" 1").strip() for x in ((upper if above else lower)[row], values[row])
    )
    subject = {"value": "{}", "move": "the change of {} in a sample", "terminal": "{} at the end of the horizon"}
    stuck = [
        f", {other.name} at its {'max_move' if other.kind == 'move' else _side(values[rows], lower[rows], upper[rows])}"
        for other, rows in law.spans()
        if other.name in law.inputs and other.name != limit.name and excess[rows].max() > -1e-6 * other.scale
    ]
    when = time + law.sample_time * limit.samples[row - span.start]
    return (
        f"no input keeps {subject[limit.kind].format(limit.name)} {'<=' if above else '>='} {bound} (best reachable: "
        f"{reached} at t = {when:g} s{''.join(stuck[:4])}). Applied the moves that break the limits least. "
        + _advice(limit, limit.name in law.inputs)
    )


def _side(values: Vector, lower: Vector, upper: Vector) -> str:
    return "maximum" if (values - upper).max() > (lower - values).max() else "minimum"


def _advice(limit: Limit, is_input: bool) -> str:
    if is_input:
        return f"Start {limit.name} within its limits, or change them more slowly than its max_move."
    key = f"controller.outputs.{limit.name}"
    return {
        "value": f"To let the limit give way, set {key}.soft.",
        "move": f"Raise {key}.max_move, or slow down what disturbs it.",
        "terminal": f"Lengthen the horizon, or widen the terminal limits of {key}.",
    }[limit.kind]
