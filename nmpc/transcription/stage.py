"""The unknowns, constraints and cost of one interval of the horizon, as symbols.

All intervals are alike. What tells them apart (length, set-points, weights, blocking, the terminal terms) is numbers
and bounds, so one set of derivatives serves the whole horizon. Every unknown is divided by its typical size.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from nmpc.options import Options
from nmpc.problem import Goal, Problem
from nmpc.transcription.equations import Equations
from nmpc.transcription.schemes import RK4, collocation, lagrange_basis

Expression: TypeAlias = Any  # SX, or MX for a black box
_INSIDE = 1e-9  # the model's time stays this far inside an element, so that a switch at its end belongs to the next


@dataclass(eq=False)
class Entry:
    """One unknown or one constraint."""

    value: Expression
    name: str = ""  # of the model's variable, if the entry stands for one
    tau: float = 1.0  # its place in the interval, from 0 to 1
    lower: float = -math.inf  # bounds that never change
    upper: float = math.inf
    index: int = -1  # among the stage's unknowns followed by its constraints


@dataclass(eq=False)
class Node:
    """An instant at which the model is evaluated."""

    tau: float
    closing: bool  # it ends an element, so a signal that steps here still has its old value
    weight: float  # in the quadrature of the cost; the weights sum to 1
    share: float  # of the interval for which its limits stand; None of them apply if it is negative
    values: dict[str, Expression]  # of the states, inputs and outputs, scaled
    unknowns: Mapping[str, Entry]  # those of `values` that are unknowns themselves


@dataclass
class Limit:
    """The entries whose bounds are a goal's `min` and `max`, each with the number of its node."""

    lower: list[tuple[Entry, int]] = field(default_factory=list)
    upper: list[tuple[Entry, int]] = field(default_factory=list)
    terminal: tuple[Entry, Entry] | None = None  # for terminal_min and terminal_max


class Stage:
    """An interval's unknowns end with those that it hands to the next: states, inputs, peak slacks and the stretch.

    `limits` are the problem's outputs followed by the model's own limits. If `relaxed`, the hard ones may be broken.
    """

    def __init__(
        self, problem: Problem, options: Options, equations: Equations, limits: Sequence[Goal], relaxed: bool
    ) -> None:
        self._problem, self._options, self._equations = problem, options, equations
        self._symbol = ca.SX.sym if equations.symbolic else ca.MX.sym
        self._inner: list[Entry] = []
        self._before: list[Expression] = []
        self._numbers: list[Expression] = []
        self.carried: list[Entry] = []
        self.rows: list[Entry] = []
        self.nodes: list[Node] = []
        self.columns: dict[tuple[str, object], list[int]] = {}  # where the numbers of each kind and owner go
        self.squares: list[tuple[Expression, Expression]] = []  # the cost is Σ weight · residual² + `rest`
        self.rest: Expression = self._symbol("none", 0).T @ self._symbol("none", 0)

        model = problem.model
        sizes = {"time": 1, "bias": len(model.inputs), "parameters": len(equations.parameters)}
        self._time, self._bias, self._parameters = (self._symbol(name, size) for name, size in sizes.items())
        self._x_scale = ca.DM([equations.scale[name] for name in model.states])
        self.states = {name: self._carry(name) for name in model.states}
        self.inputs = {name: self._carry(name) for name in problem.inputs}
        self._previous = dict(zip([*self.states, *self.inputs], self._before, strict=True))
        self.stretch = self._constant() if options.final_time else None  # the horizon's length over its nominal one
        self._stretch = self.stretch.value if self.stretch else 1.0
        self._offset, self._length = (self._number(kind) * self._stretch for kind in ("offset", "length"))
        self.free = [name for name, goal in problem.inputs.items() if options.free_inputs and max(goal.blocks) == 1]
        self.continuous = [
            name for name, goal in problem.inputs.items() if goal.ramp or (name in self.free and _moves_matter(goal))
        ]
        self.moves: dict[str, list[Entry]] = {name: [] for name in problem.inputs}
        self.slacks: list[Entry] = []

        self._opening = self._open()
        self._collocate() if options.transcription == "collocation" else self._shoot()
        self._add_moves()
        self._add_costs()
        self.limits = [self._limit(number, goal, relaxed) for number, goal in enumerate(limits)]

        self.unknowns = [*self._inner, *self.carried]
        for index, entry in enumerate([*self.unknowns, *self.rows]):
            entry.index = index
        self.arguments = [
            ca.vertcat(*self._before),
            ca.vertcat(*(entry.value for entry in self.unknowns)),
            ca.vertcat(*self._numbers),
            ca.vertcat(self._time, self._bias, self._parameters),  # common to all intervals
        ]

    def _unknown(self, name: str = "", tau: float = 1.0, lower: float = -math.inf) -> Entry:
        self._inner.append(Entry(self._symbol("v"), name, tau, lower))
        return self._inner[-1]

    def _carry(self, name: str = "") -> Entry:
        self._before.append(self._symbol("s"))
        self.carried.append(Entry(self._symbol("v"), name))
        return self.carried[-1]

    def _constant(self) -> Entry:
        """An unknown that has one value over the whole horizon."""
        entry = self._carry()
        self._equate(entry.value - self._before[-1])
        return entry

    def _number(self, kind: str, owner: object = None) -> Expression:
        self.columns.setdefault((kind, owner), []).append(len(self._numbers))
        self._numbers.append(self._symbol(kind))
        return self._numbers[-1]

    def _row(self, value: Expression, lower: float = -math.inf, upper: float = math.inf) -> Entry:
        self.rows.append(Entry(value, lower=lower, upper=upper))
        return self.rows[-1]

    def _equate(self, residuals: Expression) -> None:
        for i in range(residuals.numel()):
            self._row(residuals[i], 0.0, 0.0)

    def _evaluate(
        self,
        tau: float,
        known: Mapping[str, Expression],
        unknowns: Mapping[str, Entry],
        *,
        weight: float = 0.0,
        share: float = 0.0,
        closing: bool = False,
    ) -> Expression:
        """Add a node, where the states and free inputs are `known` or `unknowns`. Returns dx/dτ."""
        model, equations = self._problem.model, self._equations
        loop = {name: self._unknown(name, tau) for name in equations.dynamics.algebraics}
        unknowns = {**unknowns, **loop}
        values = {name: self._number("disturbance", name) for name in self._problem.disturbances}
        for name, entry in self.inputs.items():
            previous = self._previous[name]
            values[name] = previous + tau * (entry.value - previous) if name in self.continuous else entry.value
        values |= {**known, **{name: entry.value for name, entry in unknowns.items()}}
        x, z, u = (
            ca.vertcat(self._symbol("none", 0), *(values[name] * equations.scale[name] for name in names))
            for names in (model.states, loop, model.inputs)
        )
        time = self._time + self._offset + self._length * (tau - _INSIDE if closing else tau or _INSIDE)
        arguments = (time, x, z, u + self._bias, self._parameters)
        f, g = equations.dynamics.equations(*arguments)
        self._equate(g / equations.g_scale)
        h = equations.dynamics.outputs(*arguments)
        values = {name: h[i] / equations.scale[name] for i, name in enumerate(equations.outputs)} | values
        self.nodes.append(Node(tau, closing, weight, share, values, unknowns))
        return self._length * f / self._x_scale

    def _open(self) -> Node | None:
        """The instant just after the inputs step, if an output steps with them."""
        if not self._equations.direct or self.free:
            return None
        self._evaluate(0.0, {name: self._previous[name] for name in self.states}, {}, share=-1)
        return self.nodes[-1]

    def _collocate(self) -> None:
        """In each element a polynomial through the start and the points has the model's slopes at the points."""
        options = self._options
        tableau, h = collocation(options.scheme, options.points), 1 / options.elements
        basis = lagrange_basis(np.array([0.0, *tableau.c]))
        slopes = np.array([[polynomial.deriv()(c) / h for c in tableau.c] for polynomial in basis])
        ends = np.array([polynomial(1.0) for polynomial in basis])
        names, nx = [*self.states, *self.free], len(self.states)
        handed = {name: (self.states | self.inputs)[name] for name in names}
        first = ca.vertcat(*(self._previous[name] for name in names))
        for element in range(options.elements):
            points, f = [first], []
            for b, c in zip(tableau.b, tableau.c, strict=True):
                tau, last = (element + c) * h, c == 1 and element == options.elements - 1
                unknowns = handed if last else {name: self._unknown(name, tau) for name in names}
                points.append(ca.vertcat(*(entry.value for entry in unknowns.values())))
                f.append(self._evaluate(tau, {}, unknowns, weight=b * h, share=b * h, closing=c == 1))
            polynomial = ca.horzcat(*points)
            rates = polynomial @ slopes
            self._equate(h * ca.vec(rates[:nx, :] - ca.horzcat(*f)))
            first = points[-1] if options.scheme == "radau" else polynomial @ ends
            for i, name in enumerate(self.free, nx):
                if name in self.continuous:
                    for j, b in enumerate(tableau.b):
                        self._move(name, rates[i, j], b * h)
                else:
                    first[i] = points[-1][i]
        if options.scheme == "gauss":
            self._close(first, handed, 0.0)

    def _shoot(self) -> None:
        """Steps of RK4 from the interval's start, with the unknowns of algebraic loops solved at each evaluation."""
        steps = self._options.elements
        h, x = 1 / steps, ca.vertcat(*(self._previous[name] for name in self.states))

        def by_name(states: Expression) -> dict[str, Expression]:
            return {name: states[i] for i, name in enumerate(self.states)}

        for step in range(steps):
            f: list[Expression] = []
            for a, b, c in zip(RK4.A, RK4.b, RK4.c, strict=True):
                point = x + h * sum(a_j * f_j for a_j, f_j in zip(a, f, strict=False))
                f.append(self._evaluate((step + c) * h, by_name(point), {}, weight=b * h, share=-1, closing=c == 1))
            x = x + h * ca.horzcat(*f) @ RK4.b
            if step < steps - 1:
                self._evaluate((step + 1) * h, by_name(x), {}, share=h, closing=True)
        self._close(x, self.states, h)

    def _close(self, end: Expression, handed: Mapping[str, Entry], share: float) -> None:
        self._equate(ca.vertcat(*(entry.value for entry in handed.values())) - end)
        self._evaluate(1.0, {}, handed, share=share, closing=True)

    def _add_moves(self) -> None:
        for name, entry in self.inputs.items():
            goal = self._problem.inputs[name]
            if name not in self.free and (_moves_matter(goal) or max(goal.blocks) > 1):
                self._move(name, entry.value - self._previous[name], 1.0)

    def _move(self, name: str, change: Expression, share: float) -> None:
        """Limit and weigh the `change` of an input over the interval. For a continuous input that is a rate."""
        stretch = self._stretch if name in self.continuous else 1.0
        self.moves[name].append(self._row(change / stretch))
        if self._problem.inputs[name].move_weight:
            self.squares.append((share * stretch * self._number("move_weight", name), change / stretch))

    def _add_costs(self) -> None:
        problem = self._problem
        for name, goal in problem.goals.items():
            for node in self.nodes:
                error = node.values[name] - self._number("setpoint", name)
                weight = self._number("weight", name)
                if node.weight:
                    self.squares.append((weight * self._stretch, error))
            if goal.terminal_weight:
                self.squares.append((self._number("terminal_weight", name), error))
        if problem.minimize:
            mean = sum(node.weight * node.values[problem.minimize] for node in self.nodes if node.weight)
            self.rest += self._number("minimize") * self._length * mean
        if self.stretch:
            self.rest += self._number("time_weight") * self._length
        self._moves_of_outputs()

    def _moves_of_outputs(self) -> None:
        """An output's `max_move` holds between the ends of intervals, so each interval hands its last value on."""
        self.remembered: dict[str, Entry] = {}
        for name, goal in self._problem.outputs.items():
            if _moves_matter(goal):
                self.remembered[name] = entry = self._carry(name)
                self.moves[name] = [self._row((entry.value - self._before[-1]) / self._stretch)]
                self._equate(entry.value - self.nodes[-1].values[name])

    def _limit(self, number: int, goal: Goal, relaxed: bool) -> Limit:
        name, limit = goal.variable.name, Limit()
        norm = goal.soft_norm if goal.soft is not None else "l1" if relaxed else None
        slacks = self._slacks(number, norm)
        own = number < len(self._problem.outputs)
        for i, node in enumerate(self.nodes):
            if node.share >= 0 or (node is self._opening and own and name in self._equations.direct):
                # A node that stands for no time borrows the slack of the nearest one that does.
                slack = slacks[min(slacks, key=lambda other: abs(other.tau - node.tau))] if slacks else None
                low, high = self._sides(node, name, slack)
                limit.lower.append((low, i))
                limit.upper.append((high, i))
        if math.isfinite(goal.terminal_min) or math.isfinite(goal.terminal_max):
            value = self.nodes[-1].values[name]
            if relaxed:
                slack = self._unknown(lower=0.0)
                self.rest += self._number("terminal_price") * slack.value
                limit.terminal = self._row(value + slack.value), self._row(value - slack.value)
            else:
                limit.terminal = (self._row(value),) * 2
        return limit

    def _sides(self, node: Node, name: str, slack: Entry | None) -> tuple[Entry, Entry]:
        if slack:
            return self._row(node.values[name] + slack.value), self._row(node.values[name] - slack.value)
        return (node.unknowns.get(name) or self._row(node.values[name]),) * 2

    def _slacks(self, number: int, norm: str | None) -> dict[Node, Entry]:
        """One slack for both bounds at each node, with its cost. Only a slack with a linear cost needs a bound."""
        if norm is None:
            return {}
        price = self._number("soft", number)
        if norm == "peak":
            self.slacks.append(peak := self._constant())
            self.squares.append((price, peak.value))
            return {self.nodes[-1]: peak}
        slacks = {}
        for node in self.nodes:
            if node.share > 0:
                slacks[node] = slack = self._unknown(lower=0.0 if norm == "l1" else -math.inf)
                self.slacks.append(slack)
                if norm == "l1":
                    self.rest += price * node.share * self._stretch * slack.value
                else:
                    self.squares.append((price * node.share * self._stretch, slack.value))
        return slacks


def _moves_matter(goal: Goal) -> bool:
    return bool(goal.move_weight) or any(map(math.isfinite, goal.max_move))
