"""Run one task of nmpc_speed.py with acados, in its own environment: `nmpc_acados.py TASK.json REPEATS`.

Its manual leaves some options to trial. Each of `Tuning` is changed in turn, and the change is kept if the loop is
faster with the same cost and no more failures. The choice is stored with the solver that was built.
"""

import contextlib
import ctypes
import functools
import hashlib
import json
import os
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import acados
import casadi as ca
import numpy as np
from nmpc_loop import Task, Wish, closed_loop

os.environ.update(
    ACADOS_SOURCE_DIR=acados.DIR, TERA_PATH=acados.TERA_PATH, ACADOS_PYTHON_INTERFACE_PATH=acados.TEMPLATE_DIR
)
for library in ("blasfeo", "hpipm", "qpOASES_e"):
    ctypes.CDLL(str(next(Path(acados.LIB_DIR).glob(f"lib{library}.*"))), ctypes.RTLD_GLOBAL)

from acados.acados_template import AcadosOcp, AcadosOcpSolver  # noqa: E402

FAR = 1e3  # stands for an infinite bound on a scaled variable


def formulate(task: Task, reuse: bool) -> AcadosOcp:
    """In scaled variables. The cost is a sum over the samples, which the terminal term makes the trapezoidal rule."""
    ocp, nx = AcadosOcp(), len(task.states)
    x_scale, u_scale = (np.array([wish.scale for wish in wishes]) for wishes in (task.states, task.inputs))
    model = ocp.model
    model.name, model.x, model.xdot, model.u = (
        f"plant_{reuse}",
        ca.SX.sym("x", nx),
        ca.SX.sym("r", nx),
        ca.SX.sym("u", len(u_scale)),
    )
    model.f_impl_expr = model.xdot - task.dynamics(model.x * x_scale, model.u * u_scale) / x_scale
    ocp.dims.N = task.horizon
    _weigh(ocp, task)
    _limit(ocp, task, task.watched(model.x * x_scale))
    ocp.constraints.x0 = np.array(task.x0) / x_scale
    options = ocp.solver_options
    options.tf, options.tol = task.horizon * task.sample_time, task.tolerance
    options.nlp_solver_type, options.hessian_approx = "SQP", "GAUSS_NEWTON"
    options.qp_solver, options.hpipm_mode, options.qp_solver_ric_alg = "PARTIAL_CONDENSING_HPIPM", "SPEED", 1
    options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
    options.sim_method_num_stages, options.sim_method_jac_reuse = task.points, int(reuse)
    options.ext_fun_compile_flags = "-O3 -march=native"
    return ocp


def _weigh(ocp: AcadosOcp, task: Task) -> None:
    wishes, nx = task.states + task.inputs, len(task.states)
    weights = np.array([2 * wish.weight * wish.scale**2 / task.cost_scale for wish in wishes])
    targets = np.array([wish.setpoint / wish.scale for wish in wishes])
    rows, last = np.flatnonzero(weights), np.flatnonzero(weights[:nx])
    cost, unit = ocp.cost, np.eye(len(wishes))
    cost.Vx, cost.Vu, cost.W, cost.yref = unit[rows, :nx], unit[rows, nx:], np.diag(weights[rows]), targets[rows]
    cost.Vx_e, cost.W_e, cost.yref_e = unit[last, :nx], np.diag(weights[last]) * task.sample_time / 2, targets[last]


def _limit(ocp: AcadosOcp, task: Task, watched: ca.SX) -> None:
    def bounds(wishes: list[Wish]) -> np.ndarray:
        return np.array([[wish.min / wish.scale, wish.max / wish.scale] for wish in wishes]).T.clip(-FAR, FAR)

    limits = ocp.constraints
    limits.idxbu, (limits.lbu, limits.ubu) = np.arange(len(task.inputs)), bounds(task.inputs)
    states = {i: wish for i, wish in enumerate(task.states) if wish.limited}
    soft = [wish for wish in (*states.values(), *task.outputs) if wish.soft]
    prices = np.array([(wish.soft or 0) * wish.scale * task.sample_time / task.cost_scale for wish in soft])
    for end, factor in (("", 1 / task.sample_time), ("_e", 1)):  # it multiplies a stage's cost by the sample time
        fields: dict[str, Any] = {}
        for kind, wishes in (("bx", list(states.values())), ("h", task.outputs)):
            if wishes:
                fields[f"l{kind}"], fields[f"u{kind}"] = bounds(wishes)
                fields[f"idxs{kind}"] = np.flatnonzero([bool(wish.soft) for wish in wishes])
        for key, value in (fields | {"idxbx": np.array(list(states), dtype=int)}).items():
            setattr(limits, key + end, value)
        if task.outputs:
            setattr(ocp.model, f"con_h_expr{end}", watched / np.array([wish.scale for wish in task.outputs]))
        for key in ("zl", "zu", "Zl", "Zu"):
            setattr(ocp.cost, key + end, prices.clip(0, task.highest_price) * factor * key.islower())


class Acados:
    def __init__(self, task: Task, folder: Path, reuse: bool) -> None:
        self._task, self.shifts = task, False
        self._x_scale, self._u_scale = (np.array([x.scale for x in wishes]) for wishes in (task.states, task.inputs))
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            built = Path("built")
            self.solver = AcadosOcpSolver(formulate(task, reuse), build=not built.exists(), generate=not built.exists())
            built.touch()

    def reset(self) -> None:
        self.solver.reset()
        for k in range(self._task.horizon + 1):
            self.solver.set(k, "x", np.array(self._task.x0) / self._x_scale)
        for k in range(self._task.horizon):
            self.solver.set(k, "u", np.array(self._task.u0) / self._u_scale)

    def pose(self, k: int, x: np.ndarray) -> Callable[[], Any]:
        solver, scaled, last = self.solver, x / self._x_scale, self._task.horizon
        for field, end in (("x", last), ("u", last - 1)) if k and self.shifts else ():
            for stage in range(end):
                solver.set(stage, field, solver.get(stage + 1, field))

        def step() -> tuple[int, np.ndarray]:
            solver.set(0, "lbx", scaled)
            solver.set(0, "ubx", scaled)
            return solver.solve(), solver.get(0, "u")

        return step

    def read(self, decision: Any) -> tuple[np.ndarray, bool, int]:
        return decision[1] * self._u_scale, decision[0] == 0, int(np.ravel(self.solver.get_stats("sqp_iter"))[0])


class Tuning(NamedTuple):
    reuse: bool = False  # the integrator keeps its Jacobian over its Newton steps
    shifts: bool = False  # the last solution is shifted, which is not timed
    condensing: int = 1  # stages that become one
    warm: int = 0  # the QP solver starts from its last solution


def main(path: Path, repeats: int) -> dict[str, Any]:
    task = Task.load(path)
    folder = Path(sys.prefix) / "solvers" / hashlib.sha256(path.read_bytes() + Path(__file__).read_bytes()).hexdigest()
    peers = {reuse: Acados(task, folder / str(reuse), reuse) for reuse in (False, True)}

    def run(tuning: Tuning, repeats: int) -> dict[str, Any]:
        peer = peers[tuning.reuse]
        peer.solver.update_qp_solver_cond_N(task.horizon // tuning.condensing)
        peer.solver.options_set("qp_warm_start", tuning.warm)
        peer.shifts = tuning.shifts
        return closed_loop(task, peer, repeats)

    trial = functools.cache(lambda tuning: run(tuning, 1))

    def score(tuning: Tuning) -> tuple[bool, int, float]:
        wrong = abs(trial(tuning)["cost"] / trial(Tuning())["cost"] - 1) > 1e-3
        return wrong, trial(tuning)["failures"], statistics.median(trial(tuning)["seconds"])

    record = folder / "tuning.json"
    if not record.exists():
        best = Tuning()
        for change in ({"shifts": True}, {"condensing": 4}, {"warm": 1}, {"reuse": True}):
            best = min(best, best._replace(**change), key=score)
        record.write_text(json.dumps(best))
    return run(Tuning(*json.loads(record.read_text())), repeats)


if __name__ == "__main__":
    result = json.dumps(main(Path(sys.argv[1]), int(sys.argv[2])))
    ctypes.CDLL(None).fflush(None)  # what its C code printed must come first
    print(f"\n{result}")
