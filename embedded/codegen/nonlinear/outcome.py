"""Read the details of a step of the solver in C: its plan, and why it failed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.model import Point
from cosim.protocols import Plan, Status
from embedded.codegen.nonlinear.goals import Firmness, Limit
from embedded.codegen.nonlinear.layout import Layout
from nmpc import diagnosis
from nmpc.problem import Problem

_PRESSED = 30.0  # a multiplier this many times larger than the cost's derivatives comes from a broken limit


class Strain(NamedTuple):
    """How a plan treats one limit. Amounts are scaled, and negative at the lower bound."""

    limit: Limit
    stage: float  # in which it is broken most
    excess: float
    value: float
    pressure: float  # its largest multiplier, relative to what the cost could account for


class Details(NamedTuple):
    """What `fl_core_details` writes."""

    age: int
    first: dict[str, float]  # the states and the inputs before the plan
    parameters: Vector
    values: dict[str, Matrix]  # by stage and point
    limits: list[Strain]


class Outcome:
    def __init__(self, layout: Layout, tolerance: float) -> None:
        self._layout, self._tolerance = layout, tolerance
        grid, point, goals = layout.grid, layout.point, layout.goals
        self._first = [*layout.problem.model.states, *point.carried, *point.inputs]
        self._shape = len(grid.nodes), len(point.quantities), grid.stages
        sizes = [1, len(self._first), goals.parameters, int(np.prod(self._shape)), 4 * len(goals.limits)]
        *self._splits, self.size = np.cumsum(sizes).tolist()
        self._offsets = grid.begins[:, None] + np.outer(grid.spans, [node.fraction for node in grid.nodes])

    def plan(self, problem: Problem, time: float, numbers: Vector) -> Plan | None:
        details, grid = self._read(numbers), self._layout.grid
        if details.age:
            return None
        shown = [node.limit_share is not None for node in grid.nodes]
        times = time + self._offsets[:, shown]
        curves = {}
        for name in dict.fromkeys([*problem.model.states, *problem.goals]):
            if name in self._layout.point.inputs:
                edges = np.column_stack([time + grid.begins, times[:, -1]])
                curves[name] = edges[grid.first :].ravel(), np.repeat(details.values[name][grid.first :, -1], 2)
                continue
            t, y = times.ravel(), details.values[name][:, shown].ravel()
            if name in details.first:
                t, y = np.concatenate([[time], t]), np.concatenate([[details.first[name]], y])
            curves[name] = t, y + self._bias(name, details)
        return Plan(curves)

    def explain(self, problem: Problem, time: float, status: Status, numbers: Vector) -> str:
        details = self._read(numbers)
        if status == Status.INFEASIBLE:
            cause, advice = self._conflict(problem, time, details)
        elif status == Status.DIVERGED:
            cause = "the filter found no solution of the model's equations at its estimate."
            advice = "Check the sensors, or give the states a min and a max that keep the model defined."
        else:
            suspects = self._points(problem, time, details)
            cause, advice = diagnosis.breakdown(problem, self._layout.options, status, suspects)
        if details.age < 0:
            applied = "Held the inputs." if isinstance(self._layout.fallback, str) else "Applied the fall-back inputs."
        elif details.age:
            applied = "Applied the last good plan."
        else:
            best = "breaks the limits least" if status == Status.INFEASIBLE else "it had reached"
            applied = f"Applied the plan that {best}."
        return f"{cause} {applied} {advice}"

    def _read(self, numbers: Vector) -> Details:
        point = self._layout.point
        age, first, parameters, values, limits = np.split(numbers, self._splits)
        by_name = dict(zip(point.quantities, values.reshape(self._shape).transpose(1, 2, 0), strict=True))
        starts = {name: value * point.scale[name] for name, value in zip(self._first, first, strict=True)}
        starts |= {name: starts[point.carried[i]] for i, name in enumerate(point.ramped)}
        scaled = {name: table * point.scale[name] for name, table in by_name.items()}
        strains = [Strain(x, *row) for x, row in zip(self._layout.goals.limits, limits.reshape(-1, 4), strict=True)]
        return Details(int(age[0]), starts, parameters, scaled, strains)

    def _bias(self, name: str, details: Details) -> float:
        outputs = self._layout.problem.outputs
        return details.parameters[self._layout.goals.source("bias", name).at] if name in outputs else 0.0

    def _conflict(self, problem: Problem, time: float, details: Details) -> tuple[str, str]:
        hard = [x for x in details.limits if x.limit.firmness in (Firmness.FL_HARD, Firmness.FL_ACTUATOR)]
        broken = sorted((x for x in hard if abs(x.excess) > self._tolerance), key=lambda x: -abs(x.excess))
        if not broken:
            return "no input keeps the hard limits.", "To let a limit give way, give it a soft price."
        worst = broken[0].limit
        if worst.firmness is Firmness.FL_ACTUATOR:
            return (
                f"{worst.variable} cannot get within its limits in time, moving as fast as it may.",
                f"Check initial, max_move and blocks of controller.inputs.{worst.variable}.",
            )
        if worst.key == "max_move":
            advice = f"Widen controller.outputs.{worst.variable}.max_move."
            return f"no input keeps {worst.variable} within its max_move.", advice
        missed: dict[tuple[str, str], diagnosis.Breach] = {}
        for strain in broken:
            if strain.limit.firmness is Firmness.FL_HARD and strain.limit.key != "max_move":
                breach = self._breach(problem, time, strain, details)
                missed.setdefault((strain.limit.variable, breach.key), breach)
        names = {name for name, _ in missed}
        binding = [_binding(x) for x in hard if abs(x.pressure) > _PRESSED and x.limit.variable not in names]
        return diagnosis.conflict(problem, list(missed.values()), binding)

    def _breach(self, problem: Problem, time: float, strain: Strain, details: Details) -> diagnosis.Breach:
        limit = strain.limit
        if limit.key == "model":
            goals, bias = {x.variable.name: x for x in self._layout.equations.model_limits(problem)}, 0.0
        else:
            goals, bias = problem.outputs, self._bias(limit.variable, details)
        key = ("terminal_" if limit.key == "terminal" else "") + ("max" if strain.excess > 0 else "min")
        value, excess = strain.value * limit.subject.scale + bias, strain.excess * limit.subject.scale
        when = time + float(self._offsets[int(strain.stage), limit.point])
        bound = float(f"{value - excess:.6g}")
        return diagnosis.Breach(goals[limit.variable], key, bound, value, when, abs(strain.excess))

    def _points(self, problem: Problem, time: float, details: Details) -> Iterator[Point]:
        """The points of the iterate. A disturbance that has no forecast is taken at its start value."""
        model, equations = problem.model, self._layout.equations
        for place, offset in np.ndenumerate(self._offsets):
            known = dict(zip(model.inputs, equations.start.u, strict=True))
            known |= {name: signal(time + offset) for name, signal in problem.forecasts.items()}
            known |= {name: table[place] for name, table in details.values.items()}
            groups = (model.states, equations.dynamics.algebraics, model.inputs)
            yield Point(time + offset, *(np.array([known[name] for name in names]) for names in groups))


def _binding(strain: Strain) -> str:
    name, upwards = strain.limit.variable, strain.pressure > 0
    if strain.limit.key == "max_move":
        return f"{name} {'rising' if upwards else 'falling'} at its max_move"
    return f"{name} at its {'maximum' if upwards else 'minimum'}"
