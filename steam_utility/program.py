"""A mixed-integer program under construction: named variables and constraints, as CasADi expressions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import casadi as ca

Expression: TypeAlias = Any  # a CasADi scalar or a float
Values: TypeAlias = Mapping[str, float]  # by the names of variables


@dataclass
class Variable:
    """Its bounds may be changed between solves."""

    symbol: Any  # the value divided by `scale`, which is what solvers see
    scale: float
    lower: float
    upper: float
    guess: float
    integer: bool


class Constraint(NamedTuple):
    expression: Expression
    lower: float
    upper: float


class Program:
    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.constraints: list[Constraint] = []

    def variable(
        self, name: str, lower: float, upper: float, *, scale: float = 1.0, guess: float | None = None
    ) -> Expression:
        symbol = ca.SX.sym(name)
        guess = (lower + upper) / 2 if guess is None else guess
        self.variables[name] = Variable(symbol, scale, lower, upper, guess, integer=False)
        return scale * symbol

    def binary(self, name: str) -> Expression:
        symbol = self.variable(name, 0.0, 1.0)
        self.variables[name].integer = True
        return symbol

    def fix(self, name: str, value: float) -> None:
        self.variables[name].lower = self.variables[name].upper = value

    def equal(self, left: Expression, right: Expression, scale: float = 1.0) -> None:
        self.constraints.append(Constraint(ca.SX(left - right) / scale, 0.0, 0.0))

    def at_most(self, left: Expression, right: Expression, scale: float = 1.0) -> None:
        self.constraints.append(Constraint(ca.SX(left - right) / scale, -math.inf, 0.0))

    @property
    def symbols(self) -> Any:
        return ca.vertcat(*(variable.symbol for variable in self.variables.values()))

    def scaled(self, values: Values) -> list[float]:
        """`values` as solvers see them, with guesses for those that are missing."""
        return [values.get(name, x.guess) / x.scale for name, x in self.variables.items()]

    def unscaled(self, vector: Sequence[float]) -> dict[str, float]:
        """The values that a solver's `vector` stands for, put back within their bounds."""
        return {
            name: min(max(round(value) if x.integer else value * x.scale, x.lower), x.upper)
            for (name, x), value in zip(self.variables.items(), vector, strict=True)
        }

    def evaluate(self, expressions: Sequence[Expression], values: Values) -> list[float]:
        function = ca.Function("values", [self.symbols], [ca.vertcat(ca.SX(0, 1), *expressions)])
        return function(self.scaled(values)).full().ravel().tolist()
