"""The model as the solver in C sees it at one point: scaled, in a good order, and with its derivatives."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from embedded.codegen.nonlinear.arrangement import arrange
from embedded.codegen.nonlinear.expressions import Source, column, hoist
from embedded.library import Precision
from nmpc.options import Hessian
from nmpc.problem import Problem
from nmpc.transcription.equations import Equations

# The second derivatives of a model whose Jacobian has more operations take longer to compile than they save.
_LARGEST_CURVED_MODEL = 5000


def peak(name: str) -> str:
    """The largest violation of the limits of `name`. It is an input that is chosen once for the whole horizon."""
    return f"peak({name})"


def lowered(name: str) -> str:
    return f"{name} - peak"


def raised(name: str) -> str:
    return f"{name} + peak"


def ramp_end(name: str) -> str:
    """Where a ramped input arrives. `name` itself is its value on the way."""
    return f"end({name})"


def before(name: str) -> str:
    return f"before({name})"


def change(name: str) -> str:
    return f"change({name})"


class PointModel:
    """The quantities of a point, which fl_solver.h describes, by name."""

    def __init__(self, problem: Problem, equations: Equations, elements: int) -> None:
        self._problem, self._equations = problem, equations
        model, algebraics = problem.model, equations.dynamics.algebraics
        self.peaked = [name for name, goal in problem.outputs.items() if goal.soft and goal.soft_norm == "peak"]
        self.ramped = [name for name, goal in problem.inputs.items() if goal.ramp]
        self.paced = [name for name, goal in problem.outputs.items() if any(map(math.isfinite, goal.max_move))]
        self.inputs = [ramp_end(name) if name in self.ramped else name for name in problem.inputs]
        self.inputs += map(peak, self.peaked)
        self.carried = [before(name) for name in (*self.ramped, *self.paced)]
        derived = (peak, lowered, raised, ramp_end, before, change)
        self.scale = equations.scale | {of(name): equations.scale[name] for name in problem.goals for of in derived}

        # Only an unknown can be carried over, so an output that is to be becomes one.
        lifted = [name for name in self.paced if name not in (*model.states, *algebraics)]
        unknowns = [*model.states, *algebraics, *lifted]
        self._symbols = {name: ca.SX.sym("v") for name in (*unknowns, *self.carried, *self.inputs)}
        self._context = ca.SX.sym("context", 3 + len(problem.disturbances))
        self._parameters = ca.SX.sym("p", len(equations.parameters) + len(model.inputs))
        rates, residuals, values = self._evaluate(lifted)
        order, rows = arrange(rates * (self._context[1] / elements), residuals, self._column(unknowns))
        self.unknowns = [unknowns[i] for i in order]
        self.outputs = [name for name in values if name not in self._symbols]
        self.quantities = [*self.unknowns, *self.carried, *self.inputs, *self.outputs]
        self.index = {name: i for i, name in enumerate(self.quantities)}
        self.slots = [self.index[name] for name in (*model.states, *map(ramp_end, self.ramped), *self.paced)]
        self._arguments = self._column([*self.unknowns, *self.carried, *self.inputs])
        self._results = column([rows, *(values[name] for name in self.outputs)])
        self.uses_time = bool(ca.depends_on(self._results, self._context[0]))

    def first_guess(self) -> list[float]:
        """The scaled value of each unknown at the model's start."""
        dynamics, start = self._equations.dynamics, self._equations.start
        outputs = dynamics.outputs(start.time, start.x, start.z, start.u, dynamics.p).full().ravel()
        model = self._problem.model
        names = (*self._equations.outputs, *model.states, *dynamics.algebraics, *model.inputs)
        values = dict(zip(names, (*outputs, *start.x, *start.z, *start.u), strict=True))
        return [values[name] / self.scale[name] for name in self.unknowns]

    def sources(self, precision: Precision, hessian: Hessian) -> tuple[dict[str, str], int, ca.Sparsity, ca.Sparsity]:
        """The C files, how many constants they derive, and the transposed patterns of both derivatives."""
        jacobian = ca.jacobian(self._results, self._arguments).T
        dual = ca.SX.sym("dual", self._results.numel())
        curved = list(range(dual.numel()))
        if hessian == "gauss-newton":
            curved = []
        elif hessian == "auto" and ca.n_nodes(jacobian) > _LARGEST_CURVED_MODEL:
            curved = [len(self.unknowns) + i for i, name in enumerate(self.outputs) if name == self._problem.minimize]
        weighted = ca.sum1(column([dual[i] * self._results[i] for i in curved]))
        curvature = ca.hessian(weighted, self._arguments)[0]
        (results, jacobian, curvature), constants, values = hoist(
            [self._results, jacobian, curvature], self._parameters
        )
        common = {"constant": constants, "in": ca.vertcat(self._arguments, self._context)}
        name = self._problem.model.name
        model = Source(f"The equations of {name} and their Jacobian.", precision)
        model.add("fl_model", common, {"result": results, "jacobian": jacobian}, uniform="constant")
        second = Source(f"The second derivatives of the equations of {name}.", precision)
        second.add("fl_model_curvature", common | {"dual": dual}, {"curvature": curvature}, uniform="constant")
        derived = Source(f"What the equations of {name} need of its parameters.", precision, scalar=True)
        derived.add("fl_model_constants", {"parameter": self._parameters}, {"constant": values})
        files = {"fl_model.c": str(model), "fl_curvature.c": str(second), "fl_constants.c": str(derived)}
        return files, constants.numel(), jacobian.sparsity(), curvature.sparsity()

    def _column(self, names: Sequence[str]) -> ca.SX:
        return column([self._symbols[name] for name in names])

    def _evaluate(self, lifted: Sequence[str]) -> tuple[ca.SX, ca.SX, dict[str, Any]]:
        """The rates of the states, the residuals of the algebraic equations, and all that goals name; all scaled."""
        problem, equations, scale = self._problem, self._equations, self.scale
        model, dynamics, values = problem.model, equations.dynamics, dict(self._symbols)
        time, _, fraction, *disturbances = ca.vertsplit(self._context)
        for name in self.ramped:
            values[name] = values[before(name)] + fraction * (values[ramp_end(name)] - values[before(name)])
        given = dict(zip(problem.disturbances, disturbances, strict=True))
        x, z, u = (
            column([given[name] if name in given else values[name] * scale[name] for name in names])
            for names in (model.states, dynamics.algebraics, model.inputs)
        )
        parameters, biases = ca.vertsplit(self._parameters, [0, len(equations.parameters), self._parameters.numel()])
        arguments = (time, x, z, u + biases, parameters)
        f, g = dynamics.equations(*arguments)
        outputs = dict(zip(equations.outputs, ca.vertsplit(dynamics.outputs(*arguments)), strict=False))
        outputs |= {name: value for name, value in given.items() if name in (*problem.outputs, problem.minimize)}
        outputs = {name: value * (1 / scale[name]) for name, value in outputs.items()}
        residuals = column([g * ca.DM(1 / equations.g_scale), *(outputs[name] - values[name] for name in lifted)])
        values = outputs | values
        for name in self.peaked:
            values[lowered(name)], values[raised(name)] = (values[name] + s * values[peak(name)] for s in (-1, 1))
        for name in self.paced:
            values[change(name)] = values[name] - values[before(name)]
        return column([f[i] * (1 / scale[name]) for i, name in enumerate(model.states)]), residuals, values
