"""Say why a solve failed, by the names of the variables and the equations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cosim.model import Point
from cosim.protocols import Status
from nmpc.options import Options
from nmpc.planner import Planner
from nmpc.problem import Goal, Problem
from nmpc.transcription.stage import Entry

_MOST_NAMED = 3
_FAR = 1e4  # typical sizes
_BINDING = 10.0  # a scaled multiplier above this comes from a broken limit, and not from the cost


@dataclass(frozen=True)
class Breach:
    """The worst miss of one hard limit, in the plan that comes closest to keeping them all."""

    goal: Goal
    key: str  # "min", "max", "terminal_min" or "terminal_max"
    limit: float
    value: float
    time: float
    excess: float  # in typical sizes

    def __str__(self) -> str:
        name, unit = self.goal.variable.name, f" {self.goal.variable.unit}".removesuffix(" 1").rstrip()
        when = " at the end of the horizon" if self.key.startswith("terminal") else ""
        digits = next((n for n in range(4, 12) if f"{self.value:.{n}g}" != f"{self.limit:.{n}g}"), 12)
        return (
            f"{name} {'>=' if self.key.endswith('min') else '<='} {self.limit:.8g}{unit}{when} "
            f"(best reachable: {self.value:.{digits}g}{unit} at t = {self.time:.4g} s)"
        )


def breaches(relaxed: Planner) -> list[Breach]:
    """The hard limits that the solution of `relaxed` breaks, the worst first."""
    numbers, places, now = relaxed.numbers, relaxed.program.places, relaxed.now
    values, times = relaxed.at_nodes(relaxed.w), relaxed.node_times()
    found = []
    for number, (goal, limit) in enumerate(zip(numbers.limits, relaxed.stage.limits, strict=True)):
        name = goal.variable.name
        scale = relaxed.equations.scale[name]
        bias = now.biases.get(name, 0.0) if number < len(relaxed.problem.outputs) else 0.0
        sides = {"min": limit.lower, "max": limit.upper} if goal.soft is None else {}
        if limit.terminal:
            sides |= {"terminal_min": [(limit.terminal[0], -1)], "terminal_max": [(limit.terminal[1], -1)]}
        for key, entries in sides.items():
            sign, bounds = (-1, numbers.lower) if key.endswith("min") else (1, numbers.upper)
            nodes = [node for _, node in entries]
            allowed, reached = bounds[places[:, [entry.index for entry, _ in entries]]] * scale, values[name][:, nodes]
            excess = sign * (reached - allowed) / scale
            worst = np.unravel_index(excess.argmax(), excess.shape)
            if excess[worst] > relaxed.options.tolerance:
                figures = (allowed + bias, reached + bias, times[:, nodes], excess)
                found.append(Breach(goal, key, *(float(figure[worst]) for figure in figures)))
    return sorted(found, key=lambda breach: -breach.excess)


def conflict(problem: Problem, missed: list[Breach], binding: Iterable[str]) -> tuple[str, str]:
    """The cause and the advice for limits that cannot all be kept."""
    listed = " and ".join(map(str, missed[:_MOST_NAMED]))
    more = f" and {len(missed) - _MOST_NAMED} more limits" if len(missed) > _MOST_NAMED else ""
    pressed = ", ".join(list(dict.fromkeys(binding))[: 2 * _MOST_NAMED])
    cause = f"no input keeps {listed}{more}{', with ' if pressed else ''}{pressed}."
    name, key = missed[0].goal.variable.name, missed[0].key
    if key.startswith("terminal"):
        return cause, f"Lengthen the horizon, or widen controller.outputs.{name}.{key}."
    if missed[0].goal not in problem.outputs.values():
        return cause, f"That is the model's own {key}. To replace it, set controller.outputs.{name}.{key}."
    return cause, f"To let the limit give way, set controller.outputs.{name}.soft."


def binding_limits(relaxed: Planner, missed: list[Breach]) -> Iterator[str]:
    """The limits that are kept, and stand in the way of those `missed`."""
    stage, problem = relaxed.stage, relaxed.problem

    def pressed(entries: list[Entry], phrase: str, sides: tuple[str, str] = ("minimum", "maximum")) -> Iterator[str]:
        places = relaxed.program.places[:, [entry.index for entry in entries]]
        pull = relaxed.multipliers[places] * (relaxed.numbers.lower[places] < relaxed.numbers.upper[places])
        if met := [side for sign, side in zip((-1, 1), sides, strict=True) if (sign * pull > _BINDING).any()]:
            yield f"{phrase} {' and '.join(met)}"

    for name in problem.inputs:
        entries = [entry for entry in stage.unknowns if entry.name == name]
        yield from pressed(entries, f"{name} at its")
    for name, entries in stage.moves.items():
        yield from pressed(entries, f"{name} at its max_move", ("down", "up"))
    for goal, limit in zip(relaxed.numbers.limits, stage.limits, strict=True):
        if goal.soft is None and all(breach.goal is not goal for breach in missed):
            entries, name = [entry for entry, _ in (*limit.lower, *limit.upper)], goal.variable.name
            yield from pressed(entries, f"{name} at its")
    if stage.stretch and relaxed.multipliers[stage.stretch.index] > _BINDING:
        yield "the final time at its maximum"


def input_conflict(planner: Planner) -> tuple[str, str] | None:
    """The cause and the advice if an input cannot get inside its limits in time, moving as fast as it may."""
    lower, upper, places = planner.numbers.lower, planner.numbers.upper, planner.program.places
    for (name, entry), previous in zip(planner.stage.inputs.items(), planner.now.previous, strict=True):
        scale = planner.equations.scale[name]
        low = high = previous / scale
        for row, time in zip(places, planner.node_times()[:, -1], strict=True):
            for move in planner.stage.moves[name][:1]:
                low, high = low + lower[row[move.index]], high + upper[row[move.index]]
                least, most = lower[row[entry.index]], upper[row[entry.index]]
                if high < least - 1e-9 or low > most + 1e-9:
                    wanted, reached = (least, high) if high < least else (most, low)
                    return (
                        f"{name} cannot get from {previous:g} to its limit of {wanted * scale:g} by t = {time:g} s: "
                        f"its moves reach only {reached * scale:g}.",
                        f"Check initial, max_move and blocks of controller.inputs.{name}.",
                    )
                low, high = max(low, least), min(high, most)
    return None


def runaway(planner: Planner) -> tuple[str, str] | None:
    """The cause and the advice if the solver has followed an economic cost far beyond an input's typical size."""
    table = np.abs(planner.w.reshape(-1, planner.program.width))
    for name, entry in planner.stage.inputs.items():
        if planner.problem.minimize and table[:, entry.index].max() > _FAR:
            cause = f"{planner.problem.minimize} has no least value, as {name} can grow without limit."
            return cause, f"Set min and max in controller.inputs.{name}."
    return None


def breakdown(problem: Problem, options: Options, status: Status, points: Iterable[Point]) -> tuple[str, str]:
    """The cause and the advice for a failure that no limit explains. The model is examined at `points`."""
    if status == Status.DEADLINE:
        return (
            f"the solver missed its deadline of {options.deadline:g} s.",
            'Shorten the horizon, use a coarser mesh or fewer points, or try target = "host".',
        )
    for point in points:
        if blame := problem.model.blame(point):
            return (
                f"the model cannot be evaluated at t = {point.time:.4g} s of the plan. {blame}",
                "Give the variables in it a min or max that keeps it defined.",
            )
    if status == Status.ITERATION_LIMIT:
        return (
            f"the solver did not converge in {options.max_iterations} iterations.",
            "Raise controller.max_iterations, or set controller.smoothing if the model has if, min, max or abs.",
        )
    return (
        "the solver found no plan that satisfies the model's equations.",
        "Give the model's variables nominal, min and max values, raise controller.elements, or set controller.guess.",
    )


def suspects(planner: Planner) -> Iterator[Point]:
    """The start, and then the nodes of the last iterates."""
    yield planner.point(planner.now)
    model, times = planner.problem.model, planner.node_times().ravel()
    groups = (model.states, planner.equations.dynamics.algebraics, model.inputs)
    for w in (planner.sqp.undefined if planner.sqp else None, planner.w):
        if w is not None:
            values = planner.at_nodes(w)
            for k, time in enumerate(times):
                yield Point(time, *(np.array([values[name].flat[k] for name in names]) for names in groups))
