"""Tear an algebraic loop: choose few unknowns from which all the others follow in turn."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

from cosim.modelica.analysis.linearity import nonlinearity
from cosim.modelica.dae import Dae, Equation, column, names_in
from cosim.modelica.evaluation import evaluate

# Along a chain of assignments, such as a ladder of resistors, rounding errors can grow exponentially. A chain is cut
# where they have grown by this factor.
_MAX_GAIN = 1e5


class Tearing(NamedTuple):
    unknowns: list[str]
    inner: list[tuple[Equation, str]]  # in order, each with the variable that it is solved for
    residuals: list[Equation]
    linear: bool


def tear(dae: Dae, equations: list[Equation], unknowns: list[str], values: Mapping[str, float]) -> Tearing:
    """Cellier's greedy method: whenever no equation has just one unknown left, guess the one that frees the most."""
    names = set(unknowns)
    shapes = [nonlinearity(equation.residual, names) for equation in equations]
    linear = all(affine for _, affine in shapes)
    if len(equations) == 1:
        return Tearing(unknowns, [], equations, linear)
    slopes, safe = _slopes(dae, equations, unknowns, values)
    solvable = {
        equation: {equation.target} & names or safe[equation] - nonlinear
        for equation, (nonlinear, _) in zip(equations, shapes, strict=True)
    }
    return _Tearer(dae, unknowns, slopes, solvable, linear).run()


def _slopes(
    dae: Dae, equations: list[Equation], unknowns: list[str], values: Mapping[str, float]
) -> tuple[dict[Equation, dict[str, float]], dict[Equation, set[str]]]:
    """The size of each unknown's coefficient at the start, and those that are safe to divide by at any time."""
    jacobian = ca.jacobian(column([equation.residual for equation in equations]), dae.symbols.column(unknowns))
    entries = jacobian.nonzeros()
    names = set(unknowns)
    slopes = {equation: {name: 1.0 for name in equation.names if name in names} for equation in equations}
    safe: dict[Equation, set[str]] = {equation: set() for equation in equations}
    for row, col, entry, value in zip(
        *jacobian.sparsity().get_triplet(), entries, evaluate(entries, values), strict=True
    ):
        if value and math.isfinite(value):
            slopes[equations[row]][unknowns[col]] = abs(value)
            if all(map(dae.is_parameter, names_in(entry))):
                safe[equations[row]].add(unknowns[col])
    return slopes, safe


class _Tearer:
    def __init__(
        self,
        dae: Dae,
        unknowns: list[str],
        slopes: dict[Equation, dict[str, float]],
        solvable: dict[Equation, set[str]],
        linear: bool,
    ) -> None:
        self.dae, self.slopes, self.solvable = dae, slopes, solvable
        self.result = Tearing([], [], [], linear)
        self.open = {equation: dict.fromkeys(names) for equation, names in slopes.items()}  # its unknowns still to find
        self.users: dict[str, list[Equation]] = {name: [] for name in unknowns}  # of the unknowns still to find
        for equation, names in slopes.items():
            for name in names:
                self.users[name].append(equation)
        self.gain: dict[str, float] = {}  # how strongly a variable responds to the guessed ones
        self.sums: dict[str, int] = {}  # the number of sums on its way from them
        self.frontier: dict[Equation, None] = {}  # the equations that are partly known

    def run(self) -> Tearing:
        for name in list(self.users):
            if name in self.users and not any(name in self.solvable[equation] for equation in self.users[name]):
                self._guess(name)
        while self.users:
            self._guess(self._best())
        self.result.residuals.extend(self.open)
        return self.result

    def _best(self) -> str:
        freed: Counter[str] = Counter()
        for equations in (self.frontier, self.open):
            for equation in equations:
                if len(self.open[equation]) == 2:
                    a, b = self.open[equation]
                    freed.update(first for first, second in ((a, b), (b, a)) if second in self.solvable[equation])
            # Continuing from what is known keeps the choice local, and the cost linear.
            if freed and self.result.linear:
                break
        return max(freed or self.users, key=lambda name: (*self._merit(name), freed[name], len(self.users[name])))

    def _merit(self, name: str) -> tuple[bool, bool]:
        """Only a Real can be guessed, and Newton's method needs the start value that the author gave."""
        declaration = self.dae.declarations.get(name)
        if declaration is None:
            return True, False
        return self.dae.is_continuous(
            name
        ) or declaration.is_parameter, not self.result.linear and "start" in declaration.attributes

    def _guess(self, name: str) -> None:
        self.result.unknowns.append(name)
        self.gain[name], self.sums[name] = 1.0, 0
        ready = self._found(name)
        for equation in ready:
            if len(self.open.get(equation, ())) == 1:
                (unknown,) = self.open[equation]
                if unknown in self.solvable[equation] and self._is_stable(equation, unknown):
                    self.result.inner.append((equation, unknown))
                    del self.open[equation]
                    self.frontier.pop(equation, None)
                    ready += self._found(unknown)

    def _is_stable(self, equation: Equation, unknown: str) -> bool:
        slopes = self.slopes[equation]
        others = [name for name in slopes if name != unknown]
        self.gain[unknown] = sum(slopes[name] * self.gain[name] for name in others) / slopes[unknown]
        self.sums[unknown] = max((self.sums[name] for name in others), default=0) + (len(others) > 1)
        return self.gain[unknown] < _MAX_GAIN or self.sums[unknown] < 3 or unknown == equation.target

    def _found(self, name: str) -> list[Equation]:
        users = [equation for equation in self.users.pop(name) if equation in self.open]
        for equation in users:
            del self.open[equation][name]
            if len(self.open[equation]) > 1:
                self.frontier[equation] = None
            else:
                self.frontier.pop(equation, None)
        return users
