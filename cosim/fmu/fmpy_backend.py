"""FMU instances through FMPy.

FMPy loads the library and makes the calls that come once a run. Its wrappers build C arrays at every call, so the calls
of each step go straight to the library, with arguments that are built once.
"""

import contextlib
import copy
import ctypes
import functools
import itertools
import math
import operator
import weakref
from abc import abstractmethod
from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p
from typing import Any, ClassVar

import fmpy
import numpy as np
from fmpy import fmi2
from fmpy.fmi1 import FMICallException
from fmpy.logging import addLoggerProxy

from cosim.arrays import Matrix, Vector
from cosim.errors import FmuloopError, RunError
from cosim.fmu.description import Slot
from cosim.fmu.instance import Event, Getter, Instance, Setter, Setup
from cosim.fmu.library import load_library
from cosim.fmu.log import DISCARD, FATAL, WARNING, Log

_REALS = ("Real", "Float32", "Float64")


class _FmpyInstance(Instance):
    """What FMI 2 and FMI 3 have in common."""

    # For each type in the XML: how the names of its functions end, and its C type.
    _types: ClassVar[dict[str, tuple[str, Any]]]
    _flag: Any  # the C type of a Boolean
    _derivatives_function: str
    _step: Callable[[], int]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._library = load_library(self.fmu, self.interface)
        self._fmpy = copy.copy(self._library)
        self._fmpy.guid, self._fmpy.unzipDirectory = self.fmu.token, str(self.fmu.folder)
        try:
            self._instantiate()
        except Exception:  # FMPy raises a bare Exception.
            raise self.log.failure(f"fmi{self.fmu.version}Instantiate") from None
        self._component = c_void_p(self._fmpy.component)
        self._state = c_void_p()
        self._running = False
        self._worst_status = 0
        self._time, self._step_size = c_double(), c_double()
        self._never_back = self._flag(True)  # noSetFMUStatePriorToCurrentPoint
        self._flags = [self._flag() for _ in range(5)]
        if self.interface.name == "model-exchange":
            self._bind_model_exchange()
        else:
            self._step = self._bind("DoStep", self._time, self._step_size, self._never_back, *self._step_results())

    @abstractmethod
    def _instantiate(self) -> None: ...

    def _step_results(self) -> Sequence[Any]:
        return ()

    def _sizes(self, *arrays: Any) -> Sequence[Any]:
        """`arrays` of values, as arguments: FMI 3 wants the length after each."""
        return arrays

    def _bind(self, function: str, *arguments: Any) -> Any:
        """A call with fixed ctypes arguments. A fresh function pointer has no argument types to check."""
        name, dll = f"fmi{self.fmu.version}{function}", self._library.dll
        try:
            return functools.partial(dll[name], self._component, *arguments)
        except AttributeError:
            return getattr(dll, name)

    def _call(self, function: str, *arguments: Any) -> None:
        self._check(function, self._bind(function, *arguments)())

    def _check(self, function: str, status: int) -> None:
        if not 0 <= status <= WARNING:
            self._worst_status = max(self._worst_status, status)
            raise self.log.failure(f"fmi{self.fmu.version}{function}", status)

    def _through_fmpy(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            return getattr(self._fmpy, method)(*arguments, **keywords)
        except FMICallException as error:
            self._check(error.function[4:], error.status)

    def _layout(self, slots: Sequence[Slot], c_type: Any) -> tuple[Any, Any, list[int]]:
        """Value references and a buffer for `slots`, and the place of each in it. An array travels whole."""
        sizes = {slot.reference: slot.size for slot in slots}
        offsets = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
        places = [offsets[slot.reference] + slot.element for slot in slots]
        return (c_uint * len(sizes))(*sizes), (c_type * sum(sizes.values()))(), places

    def _typed_getter(self, slots: Sequence[Slot]) -> Getter:
        ending, c_type = self._types[slots[0].type]
        references, buffer, places = self._layout(slots, c_type)
        call = self._bind("Get" + ending, references, c_size_t(len(references)), *self._sizes(buffer))
        is_real = slots[0].type in _REALS
        convert = operator.truth if slots[0].type == "Boolean" else operator.pos

        def get_reals() -> list[float]:
            if status := call():
                self._check("Get" + ending, status)
            return buffer[:]

        def get_picked() -> list[float]:
            values = get_reals()
            return [values[i] for i in places] if is_real else [float(convert(values[i])) for i in places]

        return get_reals if is_real and places == list(range(len(buffer))) else get_picked

    def _typed_setter(self, slots: Sequence[Slot]) -> Setter:
        ending, c_type = self._types[slots[0].type]
        references, buffer, places = self._layout(slots, c_type)
        arguments = (references, c_size_t(len(references)), *self._sizes(buffer))
        call, fetch = self._bind("Set" + ending, *arguments), self._bind("Get" + ending, *arguments)
        is_real, is_partial = slots[0].type in _REALS, len(set(places)) < len(buffer)
        convert = float if is_real else bool if slots[0].type == "Boolean" else functools.partial(_integer, c_type)

        def set_reals(values: Sequence[float]) -> None:
            buffer[:] = values
            if status := call():
                self._check("Set" + ending, status)

        def set_picked(values: Sequence[float]) -> None:
            if is_partial:
                self._check("Get" + ending, fetch())
            for place, value in zip(places, values, strict=True):
                buffer[place] = convert(value)
            self._check("Set" + ending, call())

        return set_reals if is_real and places == list(range(len(buffer))) else set_picked

    def get_text(self, name: str) -> str:
        slot = self.fmu.slots[name]
        return self._get_texts(slot)[slot.element]

    def set_text(self, name: str, text: str) -> None:
        slot = self.fmu.slots[name]
        texts = self._get_texts(slot) if slot.size > 1 else [""]
        texts[slot.element] = text
        references, buffer, _ = self._layout([slot], c_char_p)
        buffer[:] = data = [bytes.fromhex(text) if slot.type == "Binary" else text.encode() for text in texts]
        lengths = [(c_size_t * len(data))(*map(len, data))] if slot.type == "Binary" else []
        self._call("Set" + slot.type, references, c_size_t(1), *lengths, *self._sizes(buffer))

    def _get_texts(self, slot: Slot) -> list[str]:
        references, buffer, _ = self._layout([slot], c_void_p)
        lengths = [(c_size_t * slot.size)()] if slot.type == "Binary" else []
        self._call("Get" + slot.type, references, c_size_t(1), *lengths, *self._sizes(buffer))
        if lengths:
            return [ctypes.string_at(at, size).hex() if at else "" for at, size in zip(buffer, lengths[0], strict=True)]
        return [ctypes.string_at(at).decode(errors="replace") if at else "" for at in buffer]

    def configuration_mode(self, *, enter: bool) -> None:
        self._call("EnterConfigurationMode" if enter else "ExitConfigurationMode")

    def exit_initialization(self) -> None:
        self._through_fmpy("exitInitializationMode")
        self._running = True

    def save_state(self) -> None:
        # The standard lets a state be overwritten, but some FMUs then leak the old one.
        if self._state:
            self._call(self._state_function("Free"), byref(self._state))
            self._state.value = None
        self._call(self._state_function("Get"), byref(self._state))
        self._never_back.value = False
        self._was_running = self._running

    def restore_state(self) -> None:
        if self._worst_status >= FATAL:
            raise RunError(f"{self.fmu.name} cannot go on after a fatal error.")
        self._call(self._state_function("Set"), self._state)
        self._worst_status, self._running = 0, self._was_running

    def _state_function(self, verb: str) -> str:
        return verb + ("FMUstate" if self.fmu.version == 2 else "FMUState")

    def reset(self) -> None:
        self._through_fmpy("reset")
        self._worst_status, self._running = 0, False

    def jacobian(self, unknowns: Sequence[str], knowns: Sequence[str]) -> Callable[[], Matrix]:
        rows, change, row_places = self._layout([self.fmu.slots[name] for name in unknowns], c_double)
        columns, seed, column_places = self._layout([self.fmu.slots[name] for name in knowns], c_double)
        sizes = (rows, c_size_t(len(rows)), columns, c_size_t(len(columns)))
        call = self._bind("GetDirectionalDerivative", *sizes, *self._sizes(seed, change))
        picked = np.array(row_places, dtype=int)

        def evaluate() -> Matrix:
            transposed = []
            for place in column_places:
                seed[place] = 1.0
                status = call()
                seed[place] = 0.0
                if status:
                    self._check("GetDirectionalDerivative", status)
                transposed.append(change[:])
            return np.array(transposed).reshape(len(knowns), len(change)).T[picked]

        return evaluate

    def free(self) -> None:
        # After a fatal error the standard allows no call at all, and after any other error no Terminate.
        if self._component and self._worst_status < FATAL:
            with contextlib.suppress(FmuloopError):
                if self._state:
                    self._call(self._state_function("Free"), byref(self._state))
                if self._running and self._worst_status <= DISCARD:
                    self._through_fmpy("terminate")
            self._bind("FreeInstance")()
        self._component.value = None
        self._library = self._fmpy = None

    def slope_setter(self, names: Sequence[str]) -> Setter:
        references, slopes, places = self._layout([self.fmu.slots[name] for name in names], c_double)
        orders = (c_int * len(slopes))(*[1] * len(slopes))
        call = self._bind("SetRealInputDerivatives", references, c_size_t(len(slopes)), orders, slopes)

        def set_slopes(values: Sequence[float]) -> None:
            for place, value in zip(places, values, strict=True):
                slopes[place] = value
            if status := call():
                self._check("SetRealInputDerivatives", status)

        return set_slopes

    def _bind_model_exchange(self) -> None:
        def vector(function: str, size: int) -> tuple[Vector, Callable[[], int]]:
            buffer = (c_double * size)()
            # Some FMUs refuse a call about no values at all.
            return np.ctypeslib.as_array(buffer), self._bind(function, buffer, c_size_t(size)) if size else int

        count = len(self.fmu.state_vector)
        self._set_time = self._bind("SetTime", self._time)
        self._states, self._set_states = vector("SetContinuousStates", count)
        self._derivatives, self._get_derivatives = vector(self._derivatives_function, count)
        self._indicators, self._get_indicators = vector("GetEventIndicators", self.fmu.indicator_count)
        self._completed = self._bind("CompletedIntegratorStep", self._never_back, *map(byref, self._flags[:2]))

    def set_point(self, time: float, states: Vector | Sequence[float]) -> None:
        self._time.value, self._states[:] = time, states
        if status := self._set_time():
            self._check("SetTime", status)
        if status := self._set_states():
            self._check("SetContinuousStates", status)

    def get_states(self) -> Vector:
        return self._state_sized("GetContinuousStates")

    def get_nominals(self) -> Vector:
        return self._state_sized("GetNominalsOfContinuousStates")

    def _state_sized(self, function: str) -> Vector:
        buffer = (c_double * len(self._states))()
        if buffer:
            self._call(function, buffer, c_size_t(len(buffer)))
        return np.array(buffer[:], dtype=float)

    def get_derivatives(self) -> Vector:
        if status := self._get_derivatives():
            self._check(self._derivatives_function, status)
        return self._derivatives

    def get_indicators(self) -> Vector:
        if status := self._get_indicators():
            self._check("GetEventIndicators", status)
        return self._indicators

    def completed_step(self) -> tuple[bool, bool]:
        event, terminate = self._flags[:2]
        event.value = terminate.value = False
        if status := self._completed():
            self._check("CompletedIntegratorStep", status)
        return bool(event.value), bool(terminate.value)

    def enter_event_mode(self) -> None:
        self._through_fmpy("enterEventMode")

    def update_discrete_states(self) -> tuple[bool, Event]:
        method = "newDiscreteStates" if self.fmu.version == 2 else "updateDiscreteStates"
        again, terminate, _, _, has_next, next_time = self._through_fmpy(method)
        return again, Event(terminate, next_time if has_next else math.inf)

    def enter_continuous_mode(self) -> None:
        self._through_fmpy("enterContinuousTimeMode")


def _integer(c_type: Any, value: float) -> int:
    """`value` rounded, and held within the range of `c_type`, in which ctypes would let it wrap round."""
    count = 256 ** ctypes.sizeof(c_type)
    lowest = 0 if c_type(-1).value > 0 else -count // 2
    return round(min(max(value, lowest), lowest + count - 1))


# FMPy's proxy, which fills in the printf arguments of FMI 2 messages, knows one logger for the whole process.
_logs: weakref.WeakValueDictionary[int, Log] = weakref.WeakValueDictionary()


@fmi2.fmi2CallbackLoggerTYPE
def _fmi2_logger(environment: int, name: bytes | None, status: int, category: bytes, message: bytes) -> None:
    (_logs.get(environment) or Log((name or b"FMU").decode(errors="replace"))).add(status, message)


class Fmi2Instance(_FmpyInstance):
    _types: ClassVar = {
        "Real": ("Real", c_double),
        "Integer": ("Integer", c_int),
        "Enumeration": ("Integer", c_int),
        "Boolean": ("Boolean", c_int),
    }
    _flag = c_int
    _derivatives_function = "GetDerivatives"

    def _instantiate(self) -> None:
        _logs[id(self.log)] = self.log
        # Python callbacks would be called for each allocation, so the FMU gets the C library's own functions.
        allocate = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
        release = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
        callbacks = fmi2.fmi2CallbackFunctions(_fmi2_logger, allocate, release, componentEnvironment=id(self.log))
        addLoggerProxy(byref(callbacks))
        self._fmpy.instantiate(callbacks=callbacks, loggingOn=self.log.verbose)

    def enter_initialization(self, time: float, stop_time: float | None, tolerance: float | None) -> None:
        self._through_fmpy("setupExperiment", tolerance=tolerance, startTime=time, stopTime=stop_time)
        self._through_fmpy("enterInitializationMode")

    def do_step(self, time: float, step: float) -> float | None:
        self._time.value, self._step_size.value = time, step
        if not (status := self._step()):
            return None
        if status == DISCARD:
            ended, reached = c_int(), c_double(time)
            self._bind("GetBooleanStatus", c_int(fmi2.fmi2Terminated), byref(ended))()
            if ended.value:
                self._bind("GetRealStatus", c_int(fmi2.fmi2LastSuccessfulTime), byref(reached))()
                return reached.value
        self._check("DoStep", status)
        return None


class Fmi3Instance(_FmpyInstance):
    _types: ClassVar = {
        "Float64": ("Float64", c_double),
        "Float32": ("Float32", ctypes.c_float),
        "Enumeration": ("Int64", ctypes.c_int64),
        "Boolean": ("Boolean", c_bool),
        **{
            name: (name, getattr(ctypes, f"c_{name.lower()}"))
            for name in ("Int8", "UInt8", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")
        },
    }
    _flag = c_bool
    _derivatives_function = "GetContinuousStateDerivatives"

    def _instantiate(self) -> None:
        log = self.log
        self._reached = c_double()
        self._fmpy.instantiate(
            loggingOn=log.verbose, logMessage=lambda _, status, category, message: log.add(status, message)
        )

    def _step_results(self) -> Sequence[Any]:
        return [*map(byref, self._flags[:3]), byref(self._reached)]

    def _sizes(self, *arrays: Any) -> Sequence[Any]:
        return [argument for array in arrays for argument in (array, c_size_t(len(array)))]

    def enter_initialization(self, time: float, stop_time: float | None, tolerance: float | None) -> None:
        self._through_fmpy("enterInitializationMode", tolerance=tolerance, startTime=time, stopTime=stop_time)

    def do_step(self, time: float, step: float) -> float | None:
        self._time.value, self._step_size.value = time, step
        status = self._step()
        if self._flags[1].value and status <= DISCARD:
            self._flags[1].value = False
            return self._reached.value
        if status:
            self._check("DoStep", status)
        return None
