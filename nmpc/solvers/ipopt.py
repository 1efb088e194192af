"""IPOPT on a program's own derivatives: slower than the SQP, but it copes with bad guesses and proves infeasibility."""

import functools
import math
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from cosim.arrays import Vector
from cosim.buffered import Buffered
from cosim.protocols import Status
from nmpc.options import Options
from nmpc.transcription.numbers import Numbers
from nmpc.transcription.program import Program

_STATUS = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Feasible_Point_Found": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Restoration_Failed": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "User_Requested_Stop": Status.DEADLINE,
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


class Ipopt:
    """It starts warm if the multipliers that it is given are not all zero."""

    def __init__(self, program: Program, numbers: Numbers, options: Options) -> None:
        self._program, self._numbers, self._options = program, numbers, options
        self._watch = _Watch()
        self._solver = functools.cache(self._build)

    def prepare(self) -> None:
        """Build now what would otherwise be built by the first solve that needs it."""
        self._solver(False), self._solver(True)

    def solve(self, w: Vector, λ: Vector, deadline: float) -> tuple[Status, int]:
        """Improve `w` and `λ` in place, until the clock reads `deadline`. Returns the status and the iterations."""
        solver, numbers, n = self._solver(bool(λ.any())), self._numbers, len(w)
        bounds = (numbers.lower[:n], numbers.upper[:n], numbers.lower[n:], numbers.upper[n:])
        for array, values in zip(solver.inputs, (w, numbers.p, *bounds, λ[:n], λ[n:]), strict=True):
            array[:] = values
        self._watch.deadline = deadline
        if not solver():
            return Status.NUMERICAL_ERROR, 0
        solution, _, _, on_unknowns, on_rows, _ = solver.outputs
        w[:], λ[:n], λ[n:] = solution, on_unknowns, on_rows
        # An interior point leaves a trace of a multiplier on every bound, which the SQP would take for active.
        λ[(np.abs(λ) < 10 * self._options.tolerance) & (numbers.lower < numbers.upper)] = 0.0
        stats = solver.stats()
        return _STATUS.get(stats["return_status"], Status.NUMERICAL_ERROR), stats.get("iter_count", 0)

    def _build(self, warm: bool) -> Buffered:
        program, options = self._program, self._options
        w, p, sigma, λ = arguments = [
            ca.MX.sym(name, size)
            for name, size in zip(
                "wpsl", (program.unknowns, program.p_size, 1, program.size - program.unknowns), strict=True
            )
        ]
        f, g = program.values(w, p)
        settings: dict[str, Any] = {
            "print_level": 0,
            "sb": "yes",
            "tol": options.tolerance,
            "constr_viol_tol": options.tolerance,
            "acceptable_tol": 100 * options.tolerance,
            "acceptable_constr_viol_tol": 100 * options.tolerance,
            "acceptable_iter": 8,
            "max_iter": 5 * options.max_iterations,
            "obj_scaling_factor": 100.0,
            "honor_original_bounds": "yes",
            "mu_strategy": "monotone" if warm else "adaptive",
        }
        derivatives = {
            "grad_f": ca.Function("grad_f", [w, p], [f, program.residuals(w, p, 1.0, 0.0)[2]]),
            "jac_g": ca.Function("jac_g", [w, p], [g, program.jacobian(w, p)]),
        }
        if program.symbolic or program.least_squares:
            hessian = program.hessian if program.symbolic else program.gauss_newton
            derivatives["hess_lag"] = ca.Function("hess_lag", arguments, [hessian(w, p, sigma, λ)])
        else:
            settings |= {"hessian_approximation": "limited-memory", "limited_memory_max_history": 30}
        quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
        extras = {"ipopt": settings | (_WARM if warm else {})} | quiet | derivatives
        if options.deadline is not None:
            extras["iteration_callback"] = self._watch
        return Buffered(ca.nlpsol("ipopt", "ipopt", {"x": w, "p": p, "f": f, "g": g}, extras))


class _Watch(ca.Callback):
    """Stops IPOPT at the end of the iteration in which the clock passes `deadline`."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = math.inf
        self.construct("watch")

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[bool]:
        return [perf_counter() > self.deadline]
