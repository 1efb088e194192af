"""LinearMPC against the same problem written out directly: in whole values, with every state a variable."""

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

from cosim.protocols import Status
from cosim.signals import as_signal
from nmpc.linear import LinearMPC
from tests.nmpc.linear.random_problems import STOP_TIME, random_case

pytestmark = pytest.mark.filterwarnings("ignore:No input affects")


class Direct:
    """The plant, its history, and the optimal next input by IPOPT."""

    def __init__(self, problem, disturbance):
        self.problem, self.model, self.Ts = problem, problem.model, problem.sample_time
        self.disturbance = as_signal(disturbance, self.model.variables["v"])
        n, m = self.model.B.shape
        block = np.zeros((n + 2 * m, n + 2 * m))
        block[:n, : n + m] = self.Ts * np.hstack([self.model.A, self.model.B])
        block[n : n + m, n + m :] = np.eye(m)
        self.A, self.B, self.B_ramp = np.split(expm(block)[:n], [n, n + m], axis=1)
        self.lags = np.rint(self.model.system.dead_time[0] / self.Ts).astype(int)
        self.ramps = [goal.ramp for goal in problem.inputs.values()] + [False]
        first = [*(goal.initial for goal in problem.inputs.values()), self.disturbance(0)]
        self.u = dict.fromkeys(range(-4, 0), first)  # by sample; for a ramp, where it ends
        self.x, self.k, self.last = np.zeros(n), 0, None

    def acting(self, u, k):
        """The inputs at the start of sample k, and their change during it."""
        end = [u[k - lag][j] for j, lag in enumerate(self.lags)]
        begin = [u[k - 1][j] if ramp else end[j] for j, ramp in enumerate(self.ramps)]
        return ca.vertcat(*begin), ca.vertcat(*end) - ca.vertcat(*begin)

    def signals(self, x, u, k):
        y = self.model.C @ x + self.model.D @ self.acting(u, k)[0]
        named = dict(zip(self.model.states + self.model.outputs, ca.vertsplit(ca.vertcat(x, y)), strict=True))
        return named | dict(zip(self.model.inputs, u[k], strict=True))

    def next_state(self, x, u, k):
        begin, change = self.acting(u, k)
        return self.A @ x + self.B @ begin + self.B_ramp @ change

    def readings(self):
        held = self.u | {self.k: [*self.u[self.k - 1][:-1], self.disturbance(self.k * self.Ts)]}
        return {name: float(value) for name, value in self.signals(ca.DM(self.x), held, self.k).items()}

    def apply(self, inputs):
        self.u[self.k] = [*inputs, self.disturbance(self.k * self.Ts)]
        self.last = self.signals(ca.DM(self.x), self.u, self.k)
        self.x, self.k = self.next_state(ca.DM(self.x), self.u, self.k).full().ravel(), self.k + 1

    def solve(self):
        """The next inputs, or None if the hard limits cannot be kept."""
        problem, N, Ts, now = self.problem, self.problem.horizon, self.Ts, self.k
        self.unknowns, self.rows, self.cost = [], [], 0
        u, x, path = dict(self.u), ca.SX(self.x), []
        for i in range(N + 1):
            moved = [
                self.unknown() if i in np.cumsum([0, *goal.blocks[:-1]]) else u[now + i - 1][j]
                for j, goal in enumerate(problem.inputs.values())
            ]
            u[now + i] = [*moved, self.disturbance(Ts * (now + i * bool(problem.forecasts)))]
            path.append(self.signals(x, u, now + i))
            following = ca.vertcat(*(self.unknown() for _ in self.x))
            self.rows.append((0, following - self.next_state(x, u, now + i), 0))
            x = following
        for j, (name, goal) in enumerate(problem.inputs.items()):
            values = [point[name] for point in path[:N]] + [u[now - 1][j]]
            self.add_goal(goal, values, range(N), range(N))
        for name, goal in problem.outputs.items():
            values = [point[name] for point in path] + [(self.last or self.readings())[name]]
            self.add_goal(goal, values, range(1, N + 1), range(N + 1))
            self.limit(goal.terminal_min, values[N], goal.terminal_max, name, N)
        if problem.minimize:
            self.cost += Ts * sum(point[problem.minimize] for point in path[1:])
            direct = self.model.D[self.model.outputs.index(problem.minimize)]
            for j in range(len(problem.inputs)):
                if not (self.lags[j] or self.ramps[j]):
                    self.cost += Ts * direct[j] * (u[now][j] - u[now + N][j])
        return self.optimum(ca.vertcat(*u[now][:-1]))

    def add_goal(self, goal, values, priced, limited):
        """`values[-1]` is that of the sample before."""
        name, Ts, peak = goal.variable.name, self.Ts, self.unknown(0)
        self.cost += peak**2 * (goal.soft or 1)
        for i in limited:
            t = Ts * (self.k + i * goal.preview)
            if goal.setpoint and i in priced:
                weight = Ts * goal.weight(t) + goal.terminal_weight * (i == self.problem.horizon)
                self.cost += weight * (values[i] - goal.setpoint(t)) ** 2
            self.cost += goal.move_weight * (values[i] - values[i - 1]) ** 2
            self.limit(goal.max_move[0], values[i] - values[i - 1], goal.max_move[1], name, i)
            if not goal.soft:
                self.limit(goal.min(t), values[i], goal.max(t), name, i)
            elif i or self.moves_reach(name, 0):
                slack = peak if goal.soft_norm == "peak" else self.unknown(0 if goal.soft_norm == "l1" else -np.inf)
                self.cost += Ts * goal.soft * {"l1": slack, "l2": slack**2, "peak": 0}[goal.soft_norm]
                self.rows += [(goal.min(t), values[i] + slack, np.inf), (-np.inf, values[i] - slack, goal.max(t))]

    def moves_reach(self, name, i):
        if name in self.problem.inputs:
            return True
        direct = self.model.D[self.model.outputs.index(name)] if name in self.model.outputs else 0 * self.lags
        return any(i >= lag + (ramp or not d) for lag, ramp, d in zip(self.lags[:-1], self.ramps, direct, strict=False))

    def limit(self, low, value, high, name, i):
        if (low, high) != (-np.inf, np.inf) and self.moves_reach(name, i):
            self.rows.append((low, value, high))

    def unknown(self, least=-np.inf):
        self.unknowns.append((ca.SX.sym("w"), least))
        return self.unknowns[-1][0]

    def optimum(self, first):
        symbols, least = zip(*self.unknowns, strict=True)
        w, g = ca.vertcat(*symbols), ca.vertcat(*(row[1] for row in self.rows))
        low, high = (
            np.concatenate([np.full(ca.SX(row[1]).numel(), row[side]) for row in self.rows]) for side in (0, 2)
        )
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 1e-12, "max_iter": 300}
        solver = ca.nlpsol("direct", "ipopt", {"x": w, "f": self.cost, "g": g}, {"ipopt": quiet, "print_time": False})
        answer = solver(lbx=least, lbg=low, ubg=high)
        return ca.Function("first", [w], [first])(answer["x"]).full().ravel() if solver.stats()["success"] else None


@pytest.mark.parametrize("seed", range(24))
def test_random_plants_and_features_give_the_inputs_of_the_direct_formulation(seed):
    problem, disturbance = random_case(seed)
    controller, direct = LinearMPC(problem), Direct(problem, disturbance)
    for k, time in enumerate(np.arange(0, STOP_TIME, problem.sample_time)):
        decision = controller.step(time, direct.readings())
        inputs = np.array(decision.inputs) + problem.sample_time * np.array(decision.rates or 0)
        if k % 3 == seed % 3:
            expected = direct.solve()
            assert decision.status == (Status.INFEASIBLE if expected is None else Status.SOLVED)
            assert expected is None or inputs == pytest.approx(expected, abs=1e-5, rel=1e-6)
        direct.apply(inputs)
