"""The control problems of the NMPC benchmarks, for our controllers and as tasks for the peers."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from nmpc_loop import Task, Wish
from scipy.optimize import fsolve

from cosim.modelica import bundled, load
from cosim.protocols import Controller, Status
from nmpc.nonlinear import NMPC
from nmpc.problem import Goal, Input, Output, Problem

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem
    points: int
    samples: int
    noise: float = 0.0  # relative, on each state that is read

    def controller(self, **options: Any) -> NMPC:
        return NMPC(self.problem, points=self.points, tolerance=TOLERANCE, **options)

    def task(self) -> Task:
        problem, model = self.problem, self.problem.model
        equations = self.controller().equations
        scale, start = equations.scale, equations.start
        ramped = [name for name, goal in problem.inputs.items() if goal.ramp]
        symbols = {name: ca.SX.sym(name) for name in (*model.states, *problem.inputs)}
        rates = {name: ca.SX.sym("rate") for name in ramped}
        x = ca.vertcat(*(symbols[name] for name in (*model.states, *ramped)))
        u = ca.vertcat(*(rates.get(name, symbols[name]) for name in problem.inputs))
        inputs = ca.vertcat(*(symbols.get(name, value) for name, value in zip(model.inputs, start.u, strict=True)))
        dynamics = model.dynamics(tuple(problem.outputs))
        arguments = (0, x[: len(model.states)], [], inputs, [])
        wishes = {name: Wish(scale[name]) for name in model.states}
        wishes |= {name: _wish(problem.inputs[name], scale[name]) for name in ramped}
        watched = {}
        for (name, goal), value in zip(
            problem.outputs.items(), ca.vertsplit(dynamics.outputs(*arguments)), strict=True
        ):
            if value.is_symbolic():
                wishes[value.name()] = _wish(goal, scale[value.name()])
            else:
                watched[_wish(goal, scale[name])] = value
        noise = np.random.default_rng(1).normal(0, self.noise, (self.samples, len(wishes)))
        noise[:, len(model.states) :] = 0
        initial = dict(zip(model.inputs, start.u.tolist(), strict=True))
        return Task(
            self.name,
            ca.Function("f", [x, u], [ca.vertcat(dynamics.equations(*arguments)[0], *rates.values())]),
            ca.Function("h", [x], [ca.vertcat(ca.SX(0, 1), *watched.values())]),
            list(wishes.values()),
            [self._rate(goal) if goal.ramp else _wish(goal, scale[name]) for name, goal in problem.inputs.items()],
            list(watched),
            problem.sample_time,
            problem.horizon,
            self.points,
            TOLERANCE,
            [*start.x.tolist(), *(initial[name] for name in ramped)],
            [0.0 if name in ramped else initial[name] for name in problem.inputs],
            noise.tolist(),
        )

    def _rate(self, goal: Goal) -> Wish:
        down, up = (limit / self.problem.sample_time for limit in goal.max_move)
        return Wish(up, min=down, max=up)


class Ours:
    """One of our controllers as a `Solver` of nmpc_loop.py."""

    def __init__(self, case: Case, controller: Controller) -> None:
        self._problem, self._controller = case.problem, controller
        model = case.problem.model
        self._held = {name: model.variables[name].start for name in case.problem.disturbances}
        self.reset = controller.reset

    def pose(self, k: int, x: np.ndarray) -> Callable[[], Any]:
        values = dict(zip(self._problem.model.states, x.tolist(), strict=False)) | self._held
        return functools.partial(self._controller.step, k * self._problem.sample_time, values)

    def read(self, decision: Any) -> tuple[np.ndarray, bool, int]:
        ramps = [goal.ramp for goal in self._problem.inputs.values()]
        inputs = np.where(ramps, decision.rates or 0.0, decision.inputs)
        return inputs, decision.status == Status.SOLVED, decision.iterations


def _wish(goal: Goal, scale: float) -> Wish:
    return Wish(scale, goal.setpoint(0) if goal.setpoint else 0.0, goal.weight(0), goal.min(0), goal.max(0), goal.soft)


def reactor(horizon: int = 33) -> Case:
    """From the cold steady state to the hot one, along a hard limit on the temperature."""
    inputs = {"Tc": Input(min=230, max=370, setpoint=280)}
    outputs = {"c": Output(setpoint=338.77578), "T": Output(setpoint=280.099198, max=350)}
    return Case(
        "reactor", Problem(bundled("Reactor"), sample_time=3, horizon=horizon, inputs=inputs, outputs=outputs), 2, 100
    )


def helicopter(horizon: int = 80) -> Case:
    """A lift of 15° and a quarter turn, with the pitch against its soft limit of 30° for much of the way."""
    model = bundled("Helicopter")
    inputs = {name: Input(min=-20, max=20, setpoint=model.variables[name].start, weight=0.1) for name in ("Vf", "Vb")}
    outputs = {
        "elevation": Output(setpoint="15 deg", weight=144),
        "travel": Output(setpoint="90 deg", weight=64),
        "pitch": Output(min="-30 deg", max="30 deg", soft=1e4),
    }
    return Case("helicopter", Problem(model, sample_time=0.03, horizon=horizon, inputs=inputs, outputs=outputs), 2, 150)


def combined_cycle() -> Case:
    """The start-up of the bundled scenario, with its noise."""
    inputs = {"load": Input(ramp=True, max_move=[0, 1 / 6], initial=0.15, setpoint=1, weight=0.5)}
    outputs = {"p": Output(setpoint=8.35e6, weight=1e-12), "sigma": Output(max=260e6, soft=1e5)}
    problem = Problem(bundled("CombinedCycle"), sample_time=100, horizon=10, inputs=inputs, outputs=outputs)
    return Case("combined cycle", problem, 3, 40, noise=0.004)


def chain(masses: int, horizon: int = 40) -> Case:
    """The chain hangs at rest from a hand that is out of place. It must be brought back without swinging."""
    model = load(Path(__file__).with_name("nmpc_chain.mo")).with_values(parameters={"n": masses})
    rest, aside = (_hanging(model, masses, hand) for hand in ([0.2 * masses, 0, 0], [0.2 * masses - 0.5, 1.0, 1.0]))
    outputs = {
        name: Output(setpoint=value, weight=25 if name.startswith(f"p[{masses + 1}") else 1)
        for name, value in rest.items()
    }
    inputs = {name: Input(min=-1, max=1, setpoint=0, weight=0.01) for name in model.inputs}
    problem = Problem(model.with_values(start=aside), sample_time=0.2, horizon=horizon, inputs=inputs, outputs=outputs)
    return Case(f"chain of {masses}", problem, 2, 20)


def _hanging(model: Any, masses: int, hand: list[float]) -> dict[str, float]:
    """The states at rest."""
    positions = [f"p[{i + 1},{j + 1}]" for i in range(masses + 1) for j in range(3)]
    velocities = [i for i, name in enumerate(model.states) if name.startswith("v")]
    equations = model.dynamics().equations

    def states(free: np.ndarray) -> dict[str, float]:
        return dict.fromkeys(model.states, 0.0) | dict(zip(positions, [*free.tolist(), *hand], strict=True))

    guess = np.outer(np.arange(1, masses + 1) / (masses + 1), hand) - [0, 0, math.sqrt(masses)]
    return states(fsolve(lambda p: equations(0, list(states(p).values()), [], 0, [])[0].full()[velocities, 0], guess))


CASES: dict[str, Callable[[], Case]] = {
    "reactor": reactor,
    "helicopter": helicopter,
    "combined-cycle": combined_cycle,
    **{f"chain-{masses}": functools.partial(chain, masses) for masses in (2, 3, 4, 6)},
}
