"""The one description of a plant that controllers and estimators are built from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import casadi as ca

from cosim.arrays import Vector
from cosim.units import Value
from cosim.variables import Variables


@dataclass(frozen=True)
class Dynamics:
    """A semi-explicit DAE of index 1:  x' = f(t, x, z, u, p),  0 = g(t, x, z, u, p),  y = h(t, x, z, u, p).

    x and u are the model's states and inputs, in its order. z holds only the unknowns of the algebraic loops that have
    no direct solution, so it is empty for most models. p and y are the parameters and variables that were asked for.
    The results of both functions are dense columns.
    """

    equations: ca.Function  # (t, x, z, u, p) -> (f, g)
    outputs: ca.Function  # (t, x, z, u, p) -> (h)
    algebraics: tuple[str, ...]  # the names of z
    p: Vector  # the model's own values of p
    origins: tuple[str, ...] = ()  # for each row of f and then of g, where it is written: "Tank.mo:14"

    @property
    def symbolic(self) -> bool:
        """Whether the functions take SX and can become C. Those of a foreign FMU take only numbers and MX."""
        return bool(self.equations.is_a("SXFunction"))


@dataclass(frozen=True)
class Point:
    """Values that satisfy a model's algebraic equations."""

    time: float
    x: Vector
    z: Vector
    u: Vector


@dataclass(frozen=True)
class Experiment:
    """The simulation settings that a model's author suggests."""

    start_time: float = 0.0
    stop_time: float | None = None
    interval: float | None = None
    tolerance: float | None = None


class Model(ABC):
    """A plant's variables and equations. It never changes: `with_values` returns another."""

    name: str
    description: str
    variables: Variables
    experiment: Experiment
    structural: frozenset[str] = frozenset()  # the parameters that decide which equations there are

    @property
    def states(self) -> tuple[str, ...]:
        return self.variables.states

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.variables.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.variables.outputs

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that can be set, with their values."""
        return {name: self.variables[name].start for name in self.variables.parameters}

    @abstractmethod
    def with_values(
        self, *, parameters: Mapping[str, Value] | None = None, start: Mapping[str, Value] | None = None
    ) -> Self:
        """This model with other parameter values, and other start values of states, inputs and guessed variables."""

    @abstractmethod
    def dynamics(self, outputs: Sequence[str] = (), parameters: Sequence[str] = (), smoothing: float = 0.0) -> Dynamics:
        """The equations, with any variables as `outputs`. Only `parameters` stay symbols; the others become numbers.

        Switches on time or on parameters, and `if`, `min`, `max` and `abs`, stay in the expressions. A positive
        `smoothing` rounds the corners of the last four over that fraction of their arguments' nominal size. Any other
        event is refused with an `InputError` that names the construct and its place.
        """

    @abstractmethod
    def start_point(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Point:
        """Solve the initial equations. An input that is left out has its start value."""

    def to_control(self) -> Any:
        """The model linearised at its start, as a python-control state-space system with named signals."""
        from cosim.linear import linearize

        return linearize(self).to_control()

    def blame(self, point: Point) -> str:
        """A sentence that names the first equation with no finite value or slope at `point`; empty if none is known."""
        return ""
