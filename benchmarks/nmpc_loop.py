"""The closed loop that every solver of nmpc_speed.py runs. It needs only NumPy and CasADi, so peers can import it."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import casadi as ca
import numpy as np


@dataclass(frozen=True)
class Wish:
    """What is asked of a state, an input or a function of the states."""

    scale: float
    setpoint: float = 0.0
    weight: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    soft: float | None = None  # the price of the integral of a violation

    @property
    def limited(self) -> bool:
        return math.isfinite(self.min) or math.isfinite(self.max)


@dataclass(frozen=True)
class Task:
    """A control problem in the terms that do-mpc and acados have: an input that ramps is a state with a rate."""

    name: str
    dynamics: ca.Function  # (x, u) -> the rates of x
    watched: ca.Function  # x -> further variables, which have limits only
    states: list[Wish]
    inputs: list[Wish]
    outputs: list[Wish]
    sample_time: float
    horizon: int
    points: int  # of Radau collocation, with one element in each sample
    tolerance: float
    x0: list[float]
    u0: list[float]
    noise: list[list[float]]  # for each sample, the relative error with which each state is read
    # Of a scaled violation, relative to `cost_scale`. A limit this dear gives way only if it must, and more than that
    # only spoils a peer's conditioning.
    highest_price: float = 1e3

    @property
    def cost_scale(self) -> float:
        """The largest cost of a sample in which a variable is off by its scale. All solvers make it 1."""
        return max(wish.weight * wish.scale**2 for wish in self.states + self.inputs) * self.sample_time

    def save(self, path: Path) -> None:
        fields = {
            key: value.serialize() if isinstance(value, ca.Function) else value for key, value in vars(self).items()
        }
        path.write_text(json.dumps(fields, default=asdict))

    @classmethod
    def load(cls, path: Path) -> "Task":
        fields = json.loads(path.read_text())
        fields |= {key: ca.Function.deserialize(fields[key]) for key in ("dynamics", "watched")}
        fields |= {key: [Wish(**wish) for wish in fields[key]] for key in ("states", "inputs", "outputs")}
        return cls(**fields)


class Solver(Protocol):
    def reset(self) -> None: ...

    def pose(self, k: int, x: np.ndarray) -> Callable[[], Any]:
        """The call that takes the reading `x` of sample k to a decision. Only that call is timed."""

    def read(self, decision: Any) -> tuple[np.ndarray, bool, int]:
        """The inputs, whether the solve succeeded, and its iterations."""


def closed_loop(task: Task, solver: Solver, repeats: int) -> dict[str, Any]:
    """The least time of each sample over `repeats` runs, and what the loop achieved.

    The plant is integrated to 1e-10. The cost is its integral without soft terms. Violations are taken at ten instants
    of each sample, relative to the limit. Further runs replay the readings of the first.
    """
    plant = _plant(task)
    x, cost, failures = np.array(task.x0), 0.0, 0
    readings, seconds, iterations, violations = [], [], [], []
    solver.reset()
    for k, noise in enumerate(task.noise):
        readings.append(x * (1 + np.array(noise)))
        decision, took = _timed(solver.pose(k, readings[-1]))
        u, solved, count = solver.read(decision)
        path = plant(x0=x, p=u)
        x, cost, failures = path["xf"].full()[:, -1], cost + float(path["qf"][-1]), failures + (not solved)
        violations += _violations(task, path["xf"])
        seconds.append(took)
        iterations.append(count)
    for _ in range(repeats - 1):
        solver.reset()
        for k, reading in enumerate(readings):
            decision, took = _timed(solver.pose(k, reading))
            solver.read(decision)
            seconds[k] = min(seconds[k], took)
    quality = {"cost": cost, "violation": max(violations), "mean_violation": np.mean(violations), "failures": failures}
    return {"seconds": seconds, "iterations": iterations, **quality}


def _violations(task: Task, states: ca.DM) -> list[float]:
    worst = np.zeros(states.size2())
    for wish, values in zip(task.states + task.outputs, ca.vertcat(states, task.watched(states)).full(), strict=True):
        for sign, limit in ((1, wish.max), (-1, wish.min)):
            if math.isfinite(limit):
                worst = np.maximum(worst, sign * (values - limit) / (abs(limit) or wish.scale))
    return worst.tolist()


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = perf_counter()
    result = call()
    return result, perf_counter() - began


def _plant(task: Task) -> ca.Function:
    x, u = ca.SX.sym("x", len(task.states)), ca.SX.sym("u", len(task.inputs))
    pairs = zip(task.states + task.inputs, ca.vertsplit(ca.vertcat(x, u)), strict=True)
    cost = sum(wish.weight * (value - wish.setpoint) ** 2 for wish, value in pairs)
    dae = {"x": x, "p": u, "ode": task.dynamics(x, u), "quad": cost}
    options = {"reltol": 1e-10, "abstol": 1e-10, "max_num_steps": 100_000, "quad_err_con": True}
    return ca.integrator("plant", "cvodes", dae, 0, np.linspace(0.1, 1, 10) * task.sample_time, options)
