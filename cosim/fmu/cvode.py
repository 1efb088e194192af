"""CVODE, from the SUNDIALS libraries that come with FMPy, one step at a time.

FMPy's own wrapper cannot stop at a given time or report each step, and it does not free all that it allocates.
"""

import weakref
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, byref, c_double, c_int, c_int64, c_void_p
from typing import Any

import numpy as np
from fmpy.sundials import libraries

from cosim.arrays import Vector
from cosim.errors import RunError

_BDF, _ONE_STEP, _ROOT_RETURN = 2, 2, 2
_TOO_CLOSE = -27
_CAUSES = {
    -2: "the tolerance is too tight for double precision",
    -3: "the error test failed again and again",
    -4: "the Newton iteration did not converge",
}
_RATES = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
_ROOTS = CFUNCTYPE(c_int, c_double, c_void_p, POINTER(c_double), c_void_p)


def _function(library: Any, name: str, result: Any = c_int) -> Any:
    function = library[name]
    function.restype = result
    return function


class _Handle(c_void_p):
    """As a result type, a subclass stays a pointer where c_void_p would become an int."""


_core, _cvode = libraries.sundials_core, libraries.sundials_cvode
_data = _function(_core, "N_VGetArrayPointer", POINTER(c_double))
_step, _set_stop, _restart = (_function(_cvode, name) for name in ("CVode", "CVodeSetStopTime", "CVodeReInit"))


class Cvode:
    """Integrates x' = rates(t, x) by variable-order BDF, and stops where an element of indicators(t, x) changes sign.

    As in FMI, zero counts as negative. `rates` may raise `RunError`, upon which a shorter step is tried.
    """

    def __init__(
        self,
        rates: Callable[[float, Vector], Vector],
        indicators: Callable[[float, Vector], Vector],
        sizes: tuple[int, int],
        tolerance: float,
    ) -> None:
        self._rates, self._indicators, self._tolerance = rates, indicators, tolerance
        self._size, self._indicator_count = sizes
        self._length = max(self._size, 1)  # CVODE needs a state, even if it is one that never moves
        self._views: dict[int, Vector] = {}
        self._error: BaseException | None = None
        self._callbacks = _RATES(self._call_rates), _ROOTS(self._call_indicators)
        self._time, self._target = c_double(), c_double()

        context, length = _Handle(), c_int64(self._length)
        _function(_core, "SUNContext_Create")(0, byref(context))
        _function(_core, "SUNContext_ClearErrHandlers")(context)
        new_vector = _function(libraries.sundials_nvecserial, "N_VNew_Serial", _Handle)
        self._x, self._absolute = new_vector(length, context), new_vector(length, context)
        matrix = _function(libraries.sundials_sunmatrixdense, "SUNDenseMatrix", _Handle)(length, length, context)
        solver = _function(libraries.sundials_sunlinsoldense, "SUNLinSol_Dense", _Handle)(self._x, matrix, context)
        self._memory = memory = _function(_cvode, "CVodeCreate", _Handle)(_BDF, context)
        self.free = weakref.finalize(self, _free, memory, solver, matrix, self._x, self._absolute, context)
        for vector in (self._x, self._absolute):
            np.ctypeslib.as_array(_data(vector), (self._length,))[:] = 1.0
        self.states = self._view(self._x.value)
        _function(_cvode, "CVodeInit")(memory, self._callbacks[0], self._time, self._x)
        _function(_cvode, "CVodeSetLinearSolver")(memory, solver, matrix)
        _function(_cvode, "CVodeRootInit")(memory, self._indicator_count, self._callbacks[1])
        _function(_cvode, "CVodeSetMaxHnilWarns")(memory, -1)
        _function(_cvode, "CVodeSetNoInactiveRootWarn")(memory)

    def set_nominals(self, nominals: Vector) -> None:
        self._view(self._absolute.value)[:] = self._tolerance * np.where(nominals > 0, nominals, 1.0)
        _function(_cvode, "CVodeSVtolerances")(self._memory, c_double(self._tolerance), self._absolute)

    def restart(self, time: float, states: Vector) -> None:
        """Forget the past steps, as must be done after any discontinuity."""
        self._time.value, self.states[:] = time, states
        _restart(self._memory, self._time, self._x)

    def step(self, limit: float) -> tuple[float, bool]:
        """One step, to `limit` at most. Returns the time that `states` belong to, and whether a sign changes there."""
        self._target.value, self._error = limit, None
        _set_stop(self._memory, self._target)
        flag = _step(self._memory, self._target, self._x, byref(self._time), _ONE_STEP)
        if self._error and (flag < 0 or not isinstance(self._error, RunError)):
            raise self._error
        if flag == _TOO_CLOSE:
            self.restart(limit, self.states)
        elif flag < 0:
            raise RunError(f"the integrator (CVODE) stopped: {_CAUSES.get(flag, f'error {flag}')}.")
        return self._time.value, flag == _ROOT_RETURN

    def _view(self, vector: int) -> Vector:
        if vector not in self._views:
            self._views[vector] = np.ctypeslib.as_array(_data(c_void_p(vector)), (self._length,))[: self._size]
        return self._views[vector]

    # An exception cannot pass through C, so it waits in `_error`. A positive result asks for a shorter step.

    def _call_rates(self, time: float, x: int, rates: int, _: int) -> int:
        try:
            if self._size:
                self._view(rates)[:] = self._rates(time, self._view(x))
            else:
                _data(c_void_p(rates))[0] = 0.0
        except BaseException as error:
            self._error = error
            return 1 if isinstance(error, RunError) else -1
        return 0

    def _call_indicators(self, time: float, x: int, result: Any, _: int) -> int:
        try:
            for i, value in enumerate(self._indicators(time, self._view(x)).tolist()):
                result[i] = value or -1e-100  # CVODE overlooks a function that starts from exactly zero.
        except BaseException as error:
            self._error = error
            return -1
        return 0


def _free(memory: Any, solver: Any, matrix: Any, x: Any, absolute: Any, context: Any) -> None:
    _function(_cvode, "CVodeFree", None)(byref(memory))
    _function(_core, "SUNLinSolFree")(solver)
    _function(_core, "SUNMatDestroy", None)(matrix)
    for vector in (x, absolute):
        _function(_core, "N_VDestroy", None)(vector)
    _function(_core, "SUNContext_Free")(byref(context))
