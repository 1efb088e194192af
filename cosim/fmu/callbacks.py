"""Present a probed FMU to CasADi as functions with first derivatives."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import RunError
from cosim.fmu.probe import Probe
from cosim.model import Dynamics
from cosim.variables import Kind

_RELATIVE_STEP = 6e-6  # the cube root of the rounding error, which is best for central differences

# CasADi does not keep a callback's Python object alive, and there is no telling when the last graph that calls it goes.
_callbacks: list["_Callback"] = []


def black_box(probe: Probe, outputs: Sequence[str]) -> Dynamics:
    """The FMU's rates and `outputs` as functions of (t, x, z, u, p), with z empty."""
    sizes = {"t": 1, "x": len(probe.states), "z": 0, "u": len(probe.inputs), "p": len(probe.parameters)}
    arguments = [ca.MX.sym(name, size) for name, size in sizes.items()]
    point, names = ca.vertcat(*arguments), tuple(outputs)
    f = _expression(_Map(probe, probe.rates, probe.derivatives, len(probe.states)), point)
    # What is a state, an input or a parameter needs no call.
    known = dict(zip((*probe.states, *probe.inputs, *probe.parameters), ca.vertsplit(point)[1:], strict=True))
    asked = tuple(dict.fromkeys(name for name in names if name not in known))
    if asked:
        values = _expression(_Map(probe, functools.partial(probe.values, asked), asked, len(asked)), point)
        known |= dict(zip(asked, ca.vertsplit(values), strict=True))
    h = ca.vertcat(ca.MX(0, 1), *(known[name] for name in names))
    return Dynamics(
        ca.Function("equations", arguments, [f, ca.MX(0, 1)], list(sizes), ["f", "g"]),
        ca.Function("outputs", arguments, [h], list(sizes), ["h"]),
        algebraics=(),
        p=np.array(probe.starts(probe.parameters), dtype=float),
    )


class _Map:
    """Some of an FMU's values as a function of a point. Where the FMU fails they are NaN, and a solver backs off."""

    def __init__(
        self, probe: Probe, function: Callable[[list[float]], list[float]], names: tuple[str, ...], size: int
    ) -> None:
        self._probe, self._function, self._names, self.size = probe, function, names, size
        variables = [probe.variables[name] for name in (*probe.states, *probe.inputs, *probe.parameters)]
        # The least size of each element of a point, from which its step is taken; zero if it cannot vary smoothly.
        self._floors = [1.0, *(1e-2 * x.nominal * (x.kind is Kind.REAL) for x in variables)]
        for place, name in enumerate(probe.parameters, len(self._floors) - len(probe.parameters)):
            self._floors[place] = min(self._floors[place], abs(probe.variables[name].start) or math.inf)

    def values(self, point: list[float]) -> Vector:
        try:
            return np.array(self._function(point))
        except RunError:
            return np.full(self.size, math.nan)

    def jacobian(self, point: list[float]) -> Matrix:
        """From the FMU's directional derivatives where it has them, and otherwise by differences."""
        result = np.zeros((self.size, len(point)))
        places: list[int] = []
        if exact := self._probe.exact_jacobian(self._names, point):
            places, result[:, exact[0]] = exact
        for place, floor in enumerate(self._floors):
            if floor and place not in places:
                result[:, place] = self._difference(point, place, _RELATIVE_STEP * max(abs(point[place]), floor))
        return result

    def _difference(self, point: list[float], place: int, step: float) -> Vector:
        """Central, or one-sided at the edge of the model's domain. Time only goes forwards, as it does at an event."""

        def moved(by: float) -> Vector:
            return self.values([*point[:place], point[place] + by, *point[place + 1 :]])

        if place == 0:
            return (moved(step / 100) - moved(0.0)) / (step / 100)
        above, below = moved(step), moved(-step)
        slope = (above - below) / (2 * step)
        if math.isfinite(sum(slope.tolist())):
            return slope
        here = self.values(point)
        return np.where(np.isfinite(above), above - here, here - below) / step


def _expression(function: _Map, point: ca.MX) -> ca.MX:
    if not function.size:
        return ca.MX(0, 1)
    return _Callback("fmu", function.values, [point.numel()], [(function.size, 1)], function.jacobian)(point)


class _Callback(ca.Callback):
    """Its first result is `evaluate` of its first argument. CasADi passes a Jacobian the values as well."""

    def __init__(
        self,
        name: str,
        evaluate: Callable[[list[float]], Any],
        arguments: Sequence[int],
        results: Sequence[tuple[int, int]],
        jacobian: Callable[[list[float]], Matrix] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._evaluate, self._arguments, self._results, self._jacobian = evaluate, arguments, results, jacobian
        _callbacks.append(self)
        self.construct(name, options or {})

    def get_n_in(self) -> int:
        return len(self._arguments)

    def get_n_out(self) -> int:
        return len(self._results)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        # With no entries, the values that come with a call of the Jacobian are not computed.
        return ca.Sparsity.dense(self._arguments[0]) if index == 0 else ca.Sparsity(self._arguments[index], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._results[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        if results[0] is not None:
            point = np.frombuffer(arguments[0]).tolist() if arguments[0] is not None else [0.0] * self._arguments[0]
            np.frombuffer(results[0])[:] = self._evaluate(point).ravel(order="F")
        return 0

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], options: dict[str, Any]) -> ca.Function:
        assert self._jacobian
        rows, columns = self._results[0][0], self._arguments[0]
        return _Callback(name, self._jacobian, [columns, rows], [(rows, columns)], options=options)
