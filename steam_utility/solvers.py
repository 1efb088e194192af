"""Solve a program locally with IPOPT and Bonmin, or globally with SCIP."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from steam_utility import bonmin
from steam_utility.program import Expression, Program, Values

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "acceptable_constr_viol_tol": 1e-6,
}
# Left alone, SCIP asks its LP solver for tolerances that this refuses, with a complaint on standard error.
_SCIP = {"propagating/obbt/dualfeastol": 1e-7, "constraints/nonlinear/tightenlpfeastol": False}
_OVERTIME, _OVERTIME_STEP = 60.0, 0.01  # s
_SAME_COST = 1e-4  # relative
_ARITHMETIC: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_SQ: lambda x: x * x,
    ca.OP_TWICE: lambda x: 2 * x,
}


@dataclass(frozen=True)
class Solution:
    values: Values
    objective: float
    slopes: Values = field(default_factory=dict)  # of the objective, with respect to each fixed variable


@dataclass(frozen=True)
class Search:
    """How a branch and bound ended. A finished search with no `best` found the program infeasible."""

    best: Solution | None
    finished: bool
    bound: float = -math.inf  # no solution is below it


def relative_gap(cost: float, bound: float) -> float:
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)


class Solver:
    """Minimises `objective` over `program`, within the bounds that its variables have at each call."""

    def __init__(self, program: Program, objective: Expression) -> None:
        self._program = program
        self._variables = list(program.variables.values())
        rows = ca.vertcat(*(row.expression for row in program.constraints))
        self._nlp = {"x": program.symbols, "f": ca.SX(objective), "g": rows}
        self._function = ca.Function("program", [program.symbols], [ca.densify(ca.vertcat(objective, rows))])

    @functools.cached_property
    def _ipopt(self) -> Any:
        return ca.nlpsol("ipopt", "ipopt", self._nlp, {"ipopt": _IPOPT, "print_time": False})

    def objective(self, values: Values) -> float:
        return float(self._function(self._program.scaled(values))[0])

    def refine(self, guess: Values) -> Solution | None:
        """The local optimum near `guess`, with the integers that `guess` has."""
        variables, start = self._program.variables, self._program.unscaled(self._program.scaled(guess))
        result = self._ipopt(
            **self._arguments(start, {name: start[name] for name, x in variables.items() if x.integer})
        )
        if not self._ipopt.stats()["success"]:
            return None
        multipliers = zip(variables.items(), result["lam_x"].nonzeros(), strict=True)
        slopes = {name: -multiplier / x.scale for (name, x), multiplier in multipliers}
        return Solution(self._program.unscaled(result["x"].nonzeros()), float(result["f"]), slopes)

    def branch(self, seconds: float) -> Search:
        """Bonmin's branch and bound. It proves nothing, because it solves each node only locally."""
        if not any(x.integer and x.lower < x.upper for x in self._variables):
            return Search(self.refine({}), finished=True)
        answer = bonmin.solve(self._function, [x.integer for x in self._variables], self._arguments({}, {}), seconds)
        if answer is None:
            return Search(None, finished=True)
        is_usable = all(map(math.isfinite, answer.x))
        return Search(self.refine(self._program.unscaled(answer.x)) if is_usable else None, answer.finished)

    def prove(self, incumbent: Solution | None, seconds: float, gap: float, nodes: int = -1) -> Search:
        """SCIP's spatial branch and bound, until `best` is within the relative `gap` of the global optimum.

        A search that is given a number of `nodes` counts as finished once it has used them.
        """
        model, unknowns = self._scip_model()
        model.setParams(_SCIP | {"limits/gap": gap, "limits/absgap": gap, "limits/totalnodes": nodes})
        if incumbent:
            start = model.createPartialSol()
            for unknown, value in zip(unknowns, self._program.scaled(incumbent.values), strict=True):
                model.setSolVal(start, unknown, value)
            model.addSol(start)
        _run(model, min(max(seconds, 0.0), 1e9), has_solution=incumbent is not None)
        found = None
        if model.getNSols():
            values = self._program.unscaled([model.getVal(unknown) for unknown in unknowns])
            found = self._polished(Solution(values, model.getObjVal()))
        best = min(filter(None, (incumbent, found)), key=lambda solution: solution.objective, default=None)
        bound = model.getDualbound()
        return Search(best, model.getStatus() != "timelimit", -math.inf if model.isInfinity(-bound) else bound)

    def _polished(self, rough: Solution) -> Solution:
        """`rough` to IPOPT's accuracy, unless IPOPT wanders off to a worse point."""
        fine = self.refine(rough.values)
        return fine if fine and relative_gap(fine.objective, rough.objective) < _SAME_COST else rough

    def _arguments(self, guess: Values, fixed: Values) -> dict[str, list[float]]:
        program = self._program
        return {
            "x0": program.scaled(guess),
            "lbx": program.scaled({name: fixed.get(name, x.lower) for name, x in program.variables.items()}),
            "ubx": program.scaled({name: fixed.get(name, x.upper) for name, x in program.variables.items()}),
            "lbg": [row.lower for row in program.constraints],
            "ubg": [row.upper for row in program.constraints],
        }

    def _scip_model(self) -> tuple[Any, list[Any]]:
        import pyscipopt as scip

        model = scip.Model()
        model.hideOutput()
        unknowns = [
            model.addVar(vtype="I" if x.integer else "C", lb=x.lower / x.scale, ub=x.upper / x.scale)
            for x in self._variables
        ]
        # As expanded polynomials, the balances share each product of a flow and an enthalpy. The relaxation then
        # still conserves energy, which makes its bound tight.
        known = [x.lower / x.scale if x.lower == x.upper else u for x, u in zip(self._variables, unknowns, strict=True)]
        objective, *rows = (scip.Expr() + term for term in _replay(self._function, known))
        for row, (_, lower, upper) in zip(rows, self._program.constraints, strict=True):
            model.addCons(row == upper if lower == upper else row <= upper)
        model.setObjective(objective)
        return model, unknowns


def _run(model: Any, seconds: float, *, has_solution: bool) -> None:
    """Let SCIP search for `seconds`, and into overtime while it lacks a first solution or a first bound."""
    limit = seconds
    while limit < seconds + _OVERTIME:
        model.setParam("limits/time", limit)
        model.optimize()
        if model.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        if model.getStatus() != "timelimit":
            return
        if (has_solution or model.getNSols()) and not model.isInfinity(-model.getDualbound()):
            return
        limit = model.getSolvingTime() + _OVERTIME_STEP


def _replay(function: Any, arguments: list[Any]) -> list[Any]:
    """The outputs of a polynomial CasADi `function`, computed with Python's operators on `arguments`."""
    work: dict[int, Any] = {}
    outputs: list[Any] = [0.0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        code, sources, target = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == ca.OP_OUTPUT:
            outputs[target[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[target[0]] = arguments[sources[1]]
        elif code == ca.OP_CONST:
            work[target[0]] = function.instruction_constant(k)
        else:
            work[target[0]] = _ARITHMETIC[code](*(work[source] for source in sources))
    return outputs
