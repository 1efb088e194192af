"""The reference governor: MPC above a plant that keeps its own control loops."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion
from cosim.linear.statespace import DeadTimes
from cosim.units import Value
from nmpc.linear import LinearMPC
from nmpc.problem import Problem
from nmpc.switch import Enabled


class Governor(LinearMPC):
    """Moves only the set-points of the plant's own loops, so that their outputs track and their valves keep limits.

    The model is the closed loop. The problem's inputs are the loops' set-points, and the valves are among its outputs,
    with `min`, `max` and `max_move`. `loops` names the output that each set-point is for; by default it is the tracked
    output that settles at that set-point. Switched off, the governor hands each output's set-point on to its loop.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        loops: Mapping[str, str] | None = None,
        operating_point: Mapping[str, Value] | None = None,
        relinearize: bool = False,
        dead_time: DeadTimes | None = None,
        order: int | Literal["auto"] | None = None,
        terminal_cost: Literal["none", "riccati"] = "none",
        enabled: Enabled = True,
    ) -> None:
        super().__init__(
            problem,
            operating_point=operating_point,
            relinearize=relinearize,
            dead_time=dead_time,
            order=order,
            terminal_cost=terminal_cost,
            enabled=enabled,
        )
        tracked = [name for name, goal in problem.outputs.items() if goal.setpoint]
        for name, output in (loops or {}).items():
            if name not in self.inputs:
                raise InputError(f'the governor does not set "{name}".{suggestion(name, self.inputs)}', "loops")
            if output not in tracked:
                raise InputError(f'no output "{output}" has a set-point.{suggestion(output, tracked)}', f"loops.{name}")
        self.loops = self._find_loops(tracked) | dict(loops or {})

    def manual(self, time: float) -> Vector | None:
        wanted = super().manual(time)
        for j, name in enumerate(self.inputs):
            if wanted is not None and np.isnan(wanted[j]) and name in self.loops:
                setpoint = self.problem.outputs[self.loops[name]].setpoint
                wanted[j] = setpoint(time) if setpoint else np.nan
        return wanted

    def _find_loops(self, tracked: list[str]) -> dict[str, str]:
        """Integral action gives a loop the steady-state gain 1 from its set-point to its output."""
        system = self.design.form.system
        rest = system.A - np.eye(len(system.A)) if system.sample_time else system.A
        gains = system.D - system.C @ np.linalg.lstsq(rest, system.B, rcond=None)[0]
        return {
            name: output
            for name in self.inputs
            for output in reversed(tracked)
            if abs(gains[system.outputs.index(output), system.inputs.index(name)] - 1) < 1e-4
        }
