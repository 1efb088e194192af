"""The stages of the horizon, and the points at which the integrator of a stage evaluates the model."""

import itertools
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector
from nmpc.options import Options
from nmpc.problem import Goal, Problem
from nmpc.transcription.numbers import held_intervals
from nmpc.transcription.schemes import RK4, collocation


@dataclass(frozen=True)
class Node:
    """One point of a stage. Shares are fractions of the stage."""

    fraction: float  # how much of the stage has passed
    closing: bool = False  # it ends an element, so whatever steps here still has its old value
    cost_share: float = 0.0
    limit_share: float | None = None  # None if limits do not apply
    anchor: int = -1  # the point at which its element starts; -1 for the start of the stage
    collocated: bool = False
    weights: tuple[float, ...] = ()  # of the rates at the points before it, the nearest first, if it is explicit


class Grid:
    """With a delay, the horizon starts with a stage of that length, in which nothing is decided and nothing counts."""

    def __init__(self, problem: Problem, options: Options, opening: bool) -> None:
        """`opening` asks for a point at the very start of each stage."""
        self.first = int(options.delay > 0)
        self.mesh = np.array(options.mesh, dtype=float)
        self.spans: Vector = np.array([options.delay] * self.first + list(self.mesh * problem.sample_time))
        self.begins: Vector = np.cumsum(self.spans) - self.spans
        self.stages = len(self.spans)
        self.elements = options.elements
        self.derivative: Matrix = np.zeros((0, 0))  # takes the changes at an element's points to the rates there
        if options.transcription == "collocation":
            self.nodes = [Node(0.0)] * opening
            self._collocate(options)
        else:
            self.nodes = [Node(0.0, cost_share=RK4.b[0] / self.elements)]
            self._shoot()

    def fractions(self, margin: float) -> Vector:
        """Those of the points, kept `margin` inside their elements so that they fall on the right side of a step."""
        return np.array([node.fraction - margin if node.closing else node.fraction or margin for node in self.nodes])

    def moves(self, goal: Goal) -> Vector:
        """1 for each stage at whose start the input of `goal` may move."""
        free = np.ones(len(self.mesh))
        free[held_intervals(goal, self.mesh.tolist())] = 0
        return np.concatenate([np.zeros(self.first), free])

    def runs(self) -> list[tuple[int, int, float]]:
        """The first stage, the stage after the last, and the length in samples of each run of equal stages."""
        edges = [0, *(np.flatnonzero(np.diff(self.mesh)) + 1).tolist(), len(self.mesh)]
        return [(self.first + a, self.first + b, float(self.mesh[a])) for a, b in itertools.pairwise(edges)]

    def _collocate(self, options: Options) -> None:
        tableau, h = collocation(options.scheme, options.points), 1 / self.elements
        self.derivative = np.linalg.inv(tableau.A).astype(float)
        anchor = -1
        for element in range(self.elements):
            for b, c in zip(tableau.b, tableau.c, strict=True):
                self.nodes.append(Node((element + c) * h, c == 1, b * h, b * h, anchor, collocated=True))
            if options.scheme == "gauss":
                share = 0.0 if element == self.elements - 1 else None
                self.nodes.append(Node((element + 1) * h, True, 0.0, share, anchor, weights=tuple(tableau.b[::-1])))
            anchor = len(self.nodes) - 1

    def _shoot(self) -> None:
        """The end of one step of RK4 is the first point of the next."""
        h = 1 / self.elements
        for step in range(self.elements):
            anchor = len(self.nodes) - 1
            for j in range(1, len(RK4.b)):
                fraction, weights = (step + RK4.c[j]) * h, tuple(RK4.A[j, :j][::-1])
                self.nodes.append(Node(fraction, RK4.c[j] == 1, RK4.b[j] * h, None, anchor, weights=weights))
            following = RK4.b[0] * h if step < self.elements - 1 else 0.0
            self.nodes.append(Node((step + 1) * h, True, following, h, anchor, weights=tuple(RK4.b[::-1])))
