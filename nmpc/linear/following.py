"""The linear model at the present state, for a controller that linearises anew at each sample."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cosim.arrays import Vector
from cosim.linear.statespace import StateSpace
from cosim.linear.steady import consistent
from cosim.linear.tangent import Tangent
from cosim.model import Point
from cosim.protocols import bias
from nmpc.problem import Problem


class Follower:
    """Linearises the problem's model where the plant is, with whatever parameters and input offsets are estimated."""

    def __init__(self, problem: Problem, outputs: tuple[str, ...]) -> None:
        self._model, self._moved = problem.model, tuple(problem.inputs)
        self._tangent = Tangent(self._model, outputs)
        self._z = self._model.start_point().z

    def model_at(self, time: float, values: Mapping[str, float], last_inputs: Vector) -> StateSpace:
        model = self._model
        estimated = tuple(name for name in model.variables.parameters if name in values)
        if estimated != self._tangent.parameters:
            self._tangent = Tangent(model, self._tangent.outputs, estimated)
        inputs = {name: values.get(name, 0.0) for name in model.inputs}
        inputs |= zip(self._moved, last_inputs.tolist(), strict=True)
        x, p = (np.array([values[name] for name in names]) for names in (model.states, estimated))
        u = np.array([inputs[name] + values.get(bias(name), 0.0) for name in model.inputs])
        point = consistent(self._tangent, Point(time, x, self._z, u), p)
        system = self._tangent.state_space(point, p)
        self._z, m = point.z, len(u)
        B, D, dead_time = system.B[:, :m], system.D[:, :m], system.dead_time[:, :m]
        return replace(system, B=B, D=D, dead_time=dead_time, inputs=model.inputs, origin={**system.origin, **inputs})
