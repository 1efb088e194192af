"""A model's equations as a transcription needs them: with the right outputs, typical sizes and the model's limits."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from cosim.arrays import Matrix
from cosim.errors import InputError
from cosim.signals import Signal
from cosim.variables import Kind, Role, Variable
from nmpc.problem import Goal, Problem
from nmpc.scaling import scales, start_point


class Equations:
    """The dynamics of `problem`, whose outputs are all that its costs and limits name.

    Every real parameter of a symbolic model stays a symbol. For a black box each costs derivative evaluations, so only
    the `varying` ones do.
    """

    def __init__(self, problem: Problem, smoothing: float, varying: Sequence[str] = ()) -> None:
        self.model = model = problem.model
        plain = model.dynamics()
        _check_continuous(problem)
        self.symbolic = plain.symbolic
        real = [name for name in model.variables.parameters if model.variables[name].kind is Kind.REAL]
        self.parameters = tuple(real if self.symbolic else varying)
        written = [name for name in model.variables.named(Role.ALGEBRAIC) if "." not in name and self.symbolic]
        self._bounded = [
            name
            for name in dict.fromkeys([*model.states, *plain.algebraics, *written])
            if (variable := model.variables.get(name))
            and (math.isfinite(variable.min) or math.isfinite(variable.max))
            and (name not in problem.outputs or problem.outputs[name].soft is not None)
        ]
        named = [*problem.outputs, *self._bounded, *([problem.minimize] if problem.minimize else [])]
        self.outputs = tuple(name for name in dict.fromkeys(named) if name not in (*model.states, *model.inputs))
        self.dynamics = model.dynamics(self.outputs, self.parameters, smoothing)
        self.start = start_point(problem)
        self.scale = scales(problem, self.outputs)
        g_slopes, h_slopes = self._slopes()
        sizes = [self.scale[name] for name in (*self.dynamics.algebraics, *model.inputs, *model.states)]
        g_scale, h_reach = (np.abs(np.nan_to_num(J.full(), posinf=0, neginf=0)) @ sizes for J in (g_slopes, h_slopes))
        self.g_scale = np.where(g_scale > 0, g_scale, 1.0)
        # How far each output moves when the variables move by their typical sizes.
        self.reach = self.scale | {y: max(size, self.scale[y]) for y, size in zip(self.outputs, h_reach, strict=True)}
        self.direct = self._feedthrough(problem, g_slopes, h_slopes)

    def model_limits(self, problem: Problem) -> list[Goal]:
        """The `min` and `max` of states, loop unknowns and top-level variables, where the problem has not its own.

        They stay hard behind a soft limit that lies strictly inside them, as the equations may not hold beyond.
        """
        goals = []
        for name in self._bounded:
            variable = problem.model.variables[name]
            if own := problem.outputs.get(name):
                low = variable.min if own.min.values.min() > variable.min else -math.inf
                high = variable.max if own.max.values.max() < variable.max else math.inf
                variable = dataclasses.replace(variable, min=low, max=high)
            goals.append(_bounds_only(variable))
        return goals

    def has_corners(self) -> bool:
        """Whether `smoothing` changes anything."""
        if not self.symbolic:
            return False
        sharp, smooth = (self.model.dynamics(self.outputs, smoothing=width) for width in (0.0, 0.1))
        return any(
            getattr(sharp, part).n_instructions() != getattr(smooth, part).n_instructions()
            for part in ("equations", "outputs")
        )

    def changed_parameters(self, old: Problem, new: Problem) -> list[str]:
        """The parameters that differ. One that decides the structure of a symbolic model is refused."""
        before = {} if new.model is old.model else old.model.parameters
        changed = [name for name, value in new.model.parameters.items() if before.get(name, value) != value]
        for name in changed:
            if self.symbolic and (name in new.model.structural or name not in self.parameters):
                raise InputError("decides the model's structure. Make a new controller.", f"parameters.{name}")
        return changed

    def _slopes(self) -> list[ca.DM]:
        """The Jacobians of g and h with respect to (z, u, x) at the start."""
        dynamics, point = self.dynamics, self.start
        symbol = ca.SX.sym if self.symbolic else ca.MX.sym
        values = (point.z, point.u, point.x)
        z, u, x = (symbol("v", len(value)) for value in values)
        arguments = (point.time, x, z, u, dynamics.p)
        results = (dynamics.equations(*arguments)[1], dynamics.outputs(*arguments))
        slopes = [ca.jacobian(result, ca.vertcat(z, u, x)) for result in results]
        return list(ca.Function("slopes", [z, u, x], slopes)(*values))

    def _feedthrough(self, problem: Problem, g_slopes: ca.DM, h_slopes: ca.DM) -> frozenset[str]:
        """The problem's outputs that jump when an input steps."""
        nz, random = len(self.dynamics.algebraics), np.random.default_rng(0)

        def generic(slopes: ca.DM) -> Matrix:
            # An FMU may declare that everything depends on everything, so there only the values can be trusted.
            pattern = ca.DM.ones(slopes.sparsity()).full() if self.symbolic else slopes.full() != 0
            return np.asarray(pattern * random.uniform(1, 2, pattern.shape))

        G, H = generic(g_slopes), generic(h_slopes)
        steps = [nz + self.model.inputs.index(name) for name, goal in problem.inputs.items() if not goal.ramp]
        effect = H[:, steps] - H[:, :nz] @ np.linalg.pinv(G[:, :nz]) @ G[:, steps]
        jumps = np.abs(effect).sum(axis=1) > 1e-9
        return frozenset(itertools.compress(self.outputs, jumps)).intersection(problem.outputs)


def _check_continuous(problem: Problem) -> None:
    if not problem.model.states:
        raise InputError(f"{problem.model.name} has no states, so there is nothing to predict. Give it a lag.")
    for name, goal in problem.inputs.items():
        if goal.variable.kind is not Kind.REAL:
            raise InputError(f"is {goal.variable.kind}, but only Real inputs can be optimised.", f"inputs.{name}")


def _bounds_only(variable: Variable) -> Goal:
    return Goal(
        variable=variable,
        setpoint=None,
        weight=Signal.constant(0.0),
        min=Signal.constant(variable.min),
        max=Signal.constant(variable.max),
        max_move=(-math.inf, math.inf),
        preview=False,
    )
