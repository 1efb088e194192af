"""Run one task of nmpc_speed.py with do-mpc, in its own environment: `nmpc_do_mpc.py TASK.json REPEATS`."""

import json
import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from nmpc_loop import Task, closed_loop

with warnings.catch_warnings(action="ignore"):  # it lists the optional features that are not installed
    import do_mpc

# A warm start, with a small first barrier, saves IPOPT half its iterations.
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


class DoMpc:
    """Its cost is a sum over the samples, which the terminal term makes the trapezoidal rule."""

    def __init__(self, task: Task) -> None:
        self._task = task
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (len(task.states), 1))
        u = model.set_variable("_u", "u", (len(task.inputs), 1))
        model.set_rhs("x", task.dynamics(x, u))
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=task.horizon,
            t_step=task.sample_time,
            collocation_type="radau",
            collocation_deg=task.points,
            collocation_ni=1,
            nl_cons_check_colloc_points=True,
            use_terminal_bounds=True,
            store_full_solution=False,
            store_lagr_multiplier=False,
            store_solver_stats=[],
            nlpsol_opts={"print_time": False, "ipopt": IPOPT | {"tol": task.tolerance}},
        )
        x, u = model.x["x"], model.u["u"]
        factor = task.sample_time / task.cost_scale
        of_x, of_u = (
            factor * sum(wish.weight * (v[i] - wish.setpoint) ** 2 for i, wish in enumerate(wishes))
            for v, wishes in ((x, task.states), (u, task.inputs))
        )
        mpc.set_objective(lterm=of_x + of_u, mterm=of_x / 2)
        mpc.set_rterm(u=0)
        self._limit(x, factor)
        mpc.setup()

    def _limit(self, x: ca.SX, factor: float) -> None:
        task, mpc = self._task, self._mpc
        for kind, name, wishes in (("_x", "x", task.states), ("_u", "u", task.inputs)):
            mpc.scaling[kind, name] = np.array([wish.scale for wish in wishes])
            mpc.bounds["lower", kind, name] = np.array([-math.inf if wish.soft else wish.min for wish in wishes])
            mpc.bounds["upper", kind, name] = np.array([math.inf if wish.soft else wish.max for wish in wishes])
        values = ca.vertsplit(ca.vertcat(x, task.watched(x)))
        for i, (wish, value) in enumerate(zip(task.states + task.outputs, values, strict=True)):
            for sign, limit in ((1, wish.max), (-1, wish.min)):
                if math.isfinite(limit) and (wish.soft or i >= len(task.states)):
                    price = min((wish.soft or 0) * wish.scale * factor, task.highest_price)
                    scaled = sign * value / wish.scale
                    mpc.set_nl_cons(f"{i}_{sign}", scaled, sign * limit / wish.scale, bool(wish.soft), price)

    def reset(self) -> None:
        mpc = self._mpc
        mpc.reset_history()
        mpc.x0, mpc.u0 = np.array(self._task.x0), np.array(self._task.u0)
        mpc.opt_x_num.master *= 0
        mpc.flags["initial_run"] = False
        mpc.set_initial_guess()

    def pose(self, k: int, x: np.ndarray) -> Callable[[], Any]:
        return lambda: self._mpc.make_step(x)

    def read(self, decision: Any) -> tuple[np.ndarray, bool, int]:
        return decision.ravel(), self._mpc.solver_stats["success"], self._mpc.solver_stats["iter_count"]


if __name__ == "__main__":
    given = Task.load(Path(sys.argv[1]))
    print(json.dumps(closed_loop(given, DoMpc(given), int(sys.argv[2]))))
