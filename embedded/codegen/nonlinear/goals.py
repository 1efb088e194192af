"""A problem's costs and limits as the terms and limits of the solver in C, and the settings that feed them."""

import dataclasses
import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from embedded.codegen.nonlinear.grid import Grid
from embedded.codegen.nonlinear.point import PointModel, change, lowered, peak, raised
from embedded.library import Setting, SettingKind
from nmpc.problem import Goal, Problem
from nmpc.transcription.equations import Equations

# Signals are read this fraction of a stage inside its elements, so that a step at an edge falls on the right side.
_MARGIN = 1e-6


class Source(NamedTuple):
    """`fl_source` of fl_solver.h. The other records here mirror their namesakes as well."""

    at: int = -1
    stride: int = 0
    fixed: float = 0.0


class Subject(NamedTuple):
    quantity: int
    first: int
    to: int
    bias: int
    scale: float
    quadrature: float = 0.0
    linked: bool = False


class Firmness(Enum):
    FL_ACTUATOR = "actuator"
    FL_HARD = "hard"
    FL_LINEAR = "l1"
    FL_QUADRATIC = "l2"


@dataclass(frozen=True)
class Term:
    label: str
    subject: Subject
    setpoint: Source
    weight: Source


@dataclass(frozen=True)
class Limit:
    label: str
    subject: Subject
    min: tuple[Source, Source]
    max: tuple[Source, Source]
    firmness: Firmness
    soft: float = 0.0
    _: dataclasses.KW_ONLY
    variable: str  # these three are for messages
    key: str = ""  # the setting behind it, if that is not `min` or `max`: "max_move", "terminal" or "model"
    point: int = -1


class Goals:
    """The first limits are those of the solver's inputs, then those of their first moves."""

    def __init__(self, problem: Problem, equations: Equations, grid: Grid, point: PointModel, timed: bool) -> None:
        self._problem, self._grid, self._point = problem, grid, point
        fractions = grid.fractions(_MARGIN).tolist()
        self._instants = sorted({_MARGIN, *fractions})
        self._instant_of = [self._instants.index(fraction) for fraction in fractions]
        self.settings: list[Setting] = []
        self._sources: dict[tuple[str, str], Source] = {}
        self._declare_settings(equations, timed)
        self.terms: list[Term] = []
        self.limits: list[Limit] = []
        self._add_inputs()
        for name, goal in problem.outputs.items():
            self._add_terms(name, goal)
            self._add_output_limits(name, goal, name in equations.direct)
        for goal in equations.model_limits(problem):
            self._add_model_limits(goal)

    def source(self, kind: SettingKind, name: str, point: int = 0) -> Source:
        """Where the setting's value for `point` is."""
        at, stride, _ = self._sources[kind, name]
        return Source(at + self._instant_of[point] if stride else at, stride)

    def _declare_settings(self, equations: Equations, timed: bool) -> None:
        problem, grid = self._problem, self._grid
        times = grid.begins[:, None] + np.outer(grid.spans, self._instants)
        ahead = (*times.ravel().tolist(), float(grid.begins[-1] + grid.spans[-1] * (1 + _MARGIN)))
        biased = dict.fromkeys([*problem.model.inputs, *problem.outputs])
        self.settings += [Setting("parameter", name) for name in equations.parameters]
        self.settings += [Setting("bias", name) for name in biased]
        self.parameters = len(self.settings)
        self.settings += [Setting("time", "")] * timed
        self.settings += [Setting("forecast", name, ahead) for name in problem.disturbances]
        kinds: tuple[SettingKind, ...] = ("setpoint", "weight", "min", "max")
        for kind in kinds:
            self.settings += [Setting(kind, x, ahead if goal.preview else (0.0,)) for x, goal in problem.goals.items()]
        at = 0
        for setting in self.settings:
            stride = len(self._instants) if len(setting.ahead) > 1 else 0
            self._sources[setting.kind, setting.variable] = Source(at, stride)
            at += len(setting.ahead)

    def _subject(self, quantity: str, point: int, share: float = 0.0, biased: str = "") -> Subject:
        model, grid = self._point, self._grid
        index = point % len(grid.nodes) * len(model.quantities) + model.index[quantity]
        bias = self._sources["bias", biased].at if biased in self._problem.outputs else -1
        return Subject(index, grid.first, grid.stages, bias, model.scale[quantity], share)

    def _at_end(self, quantity: str, biased: str = "") -> Subject:
        return self._subject(quantity, -1, biased=biased)._replace(first=self._grid.stages - 1)

    def _add_terms(self, name: str, goal: Goal) -> None:
        shares = {i: node.cost_share for i, node in enumerate(self._grid.nodes) if node.cost_share}
        last = len(self._grid.nodes) - 1
        if name in self._point.inputs and not goal.preview:
            shares = {last: 1.0}
        for i, share in shares.items():
            sources = self.source("setpoint", name, i), self.source("weight", name, i)
            self.terms.append(Term(name, self._subject(name, i, share, name), *sources))
        if goal.terminal_weight:
            sources = self.source("setpoint", name, last), Source(fixed=goal.terminal_weight)
            self.terms.append(Term(f"{name} at the end", self._at_end(name, name), *sources))

    def _bounds(self, name: str, point: int, other: int | None) -> list[tuple[Source, Source]]:
        """`min` and `max` at `point`. With preview, also at the start of this stage (`other` = 0) or the next (1)."""
        kinds: tuple[SettingKind, ...] = ("min", "max")
        pairs = []
        for kind in kinds:
            at, stride, _ = self._sources[kind, name]
            second = Source(at + other * stride, stride) if stride and other is not None else Source()
            pairs.append((self.source(kind, name, point), second))
        return pairs

    def _add_inputs(self) -> None:
        model, moves = self._point, []
        for i, (name, goal) in enumerate(self._problem.inputs.items()):
            self._add_terms(name, goal)
            low, high = self._bounds(name, -1, int(goal.ramp))
            subject = self._subject(model.inputs[i], -1)
            self.limits.append(Limit(name, subject, low, high, Firmness.FL_ACTUATOR, variable=name))
            moves.append(self._moves(i, name, goal))
        self.limits += [limits[0] for limits in moves]
        self.limits += [limit for limits in moves for limit in limits[1:] if math.isfinite(_narrowest(limit))]

    def _moves(self, i: int, name: str, goal: Goal) -> list[Limit]:
        """Adds the cost of an input's moves, and returns their limits."""
        model, limits = self._point, []
        quantity = len(self._grid.nodes) * len(model.quantities) + i
        for first, to, samples in self._grid.runs():
            linked = first == self._grid.first and not goal.ramp and goal.initial is None
            subject = Subject(quantity, first, to, -1, model.scale[name], linked=linked)
            if goal.move_weight:
                self.terms.append(Term(f"moves of {name}", subject, Source(), Source(fixed=goal.move_weight / samples)))
            down, up = (_fixed(limit * (samples if goal.ramp else 1)) for limit in goal.max_move)
            label, firmness = f"moves of {name}", Firmness.FL_ACTUATOR
            limits.append(Limit(label, subject, down, up, firmness, variable=name, key="max_move"))
        return limits

    def _limited_points(self, opening: bool) -> dict[int, float]:
        """The share of each point at which limits apply. One that stands for no time has half that of the nearest."""
        nodes = self._grid.nodes
        shares = {i: node.limit_share for i, node in enumerate(nodes) if node.limit_share}
        instants = [i for i, node in enumerate(nodes) if node.limit_share == 0 or (opening and i == 0)]
        for i, nearest in [(i, min(shares, key=lambda other: abs(other - i))) for i in instants]:
            shares[i] = shares[nearest] = shares[nearest] / 2
        return dict(sorted(shares.items()))

    def _add_output_limits(self, name: str, goal: Goal, direct: bool) -> None:
        hard, soft, last = Firmness.FL_HARD, goal.soft or 0.0, len(self._grid.nodes) - 1
        for i, share in self._limited_points(direct).items():
            low, high = self._bounds(name, i, 1 if i == last and not direct else None)
            if name in self._point.peaked:
                # A limit's two sources must both be there, or both be missing.
                below, above = ((Source(fixed=end), Source(-1, low[1].stride, end)) for end in (-math.inf, math.inf))
                for quantity, bounds in ((lowered(name), (below, high)), (raised(name), (low, above))):
                    subject = self._subject(quantity, i, biased=name)
                    self.limits.append(Limit(quantity, subject, *bounds, hard, variable=name, point=i))
            else:
                subject, firmness = self._subject(name, i, share, name), Firmness(goal.soft_norm) if goal.soft else hard
                self.limits.append(Limit(name, subject, low, high, firmness, soft, variable=name, point=i))
        if name in self._point.peaked:
            subject, zero = self._at_end(peak(name)), _fixed(0.0)
            self.limits.append(Limit(peak(name), subject, zero, zero, Firmness.FL_QUADRATIC, soft, variable=name))
        if math.isfinite(goal.terminal_min) or math.isfinite(goal.terminal_max):
            low, high, subject = _fixed(goal.terminal_min), _fixed(goal.terminal_max), self._at_end(name, name)
            self.limits.append(Limit(f"{name} at the end", subject, low, high, hard, variable=name, key="terminal"))
        for first, to, samples in self._grid.runs() if name in self._point.paced else ():
            subject = self._subject(change(name), last)._replace(first=first, to=to)
            down, up = (_fixed(limit * samples) for limit in goal.max_move)
            self.limits.append(Limit(change(name), subject, down, up, hard, variable=name, key="max_move"))

    def _add_model_limits(self, goal: Goal) -> None:
        name, low, high = goal.variable.name, _fixed(goal.variable.min), _fixed(goal.variable.max)
        for i in self._limited_points(opening=False):
            limit = Limit(
                name, self._subject(name, i), low, high, Firmness.FL_HARD, variable=name, key="model", point=i
            )
            if math.isfinite(_narrowest(limit)):
                self.limits.append(limit)


def _fixed(value: float) -> tuple[Source, Source]:
    return Source(fixed=float(value)), Source()


def _narrowest(limit: Limit) -> float:
    return min(abs(limit.min[0].fixed), abs(limit.max[0].fixed))
