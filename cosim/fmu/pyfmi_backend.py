"""FMU instances through PyFMI, which does the FMI calls and nothing else: the stepping is the same as with FMPy."""

import contextlib
import functools
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pyfmi
from pyfmi.exceptions import FMUException

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, RunError
from cosim.fmu.description import Slot
from cosim.fmu.instance import Event, Getter, Instance, Setter, Setup
from cosim.fmu.log import DISCARD, ERROR, FATAL, OK, WARNING

_Method = TypeVar("_Method", bound=Callable[..., Any])

_STATUS_OF_LEVEL = {1: FATAL, 2: ERROR, 3: WARNING}
_WARNING_LEVEL, _INFO_LEVEL = 3, 4
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3  # kinds of status in FMI 2


class _Nowhere(io.StringIO):
    """Without a stream, PyFMI writes a log file into the working folder."""

    def write(self, text: str) -> int:
        return len(text)


def _reporting(method: _Method) -> _Method:
    """Turns PyFMI's exceptions into ours."""

    @functools.wraps(method)
    def call(self: "PyFmiInstance", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except FMUException:
            raise self.log.failure(method.__name__.lstrip("_")) from None

    return call  # type: ignore[return-value]


class PyFmiInstance(Instance):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        fmu, log = self.fmu, self.log
        if fmu.arrays or any(fmu.slots[name].structural for name in setup.values):
            raise InputError("PyFMI takes no arrays or structural parameters of FMI 3. Use FMPy.", file=fmu.source)
        try:
            self._model = pyfmi.load_fmu(
                str(fmu.folder),
                log_file_name=_Nowhere(),
                kind="CS" if self.interface.name == "co-simulation" else "ME",
                log_level=_INFO_LEVEL if setup.log else _WARNING_LEVEL,
                allow_unzipped_fmu=True,
            )
        except FMUException as error:
            raise InputError(f"PyFMI cannot load it for {self.interface.name}: {error}", file=fmu.source) from None

        def forward(module: str, level: int, message: str) -> None:
            if said := re.search(r"\[FMU status:\w+\](.*)", message, re.DOTALL):  # The others are PyFMI's own.
                log.add(_STATUS_OF_LEVEL.get(level, OK), said[1])

        self._model.set_additional_logger(forward)
        self._state: Any = None

    def _accessor(self, verb: str, slot: Slot) -> str:
        if slot.type == "Binary":
            raise InputError("PyFMI takes no Binary variables. Use FMPy.", file=self.fmu.source)
        enumeration = "integer" if self.fmu.version == 2 else "enum"
        return f"{verb}_{enumeration if slot.type == 'Enumeration' else slot.type.lower()}"

    @_reporting
    def _access(self, method: str, *arguments: Any) -> Any:
        return getattr(self._model, method)(*arguments)

    def _typed_getter(self, slots: Sequence[Slot]) -> Getter:
        method, references = self._accessor("get", slots[0]), [slot.reference for slot in slots]
        return lambda: np.asarray(self._access(method, references), dtype=float).tolist()

    def _typed_setter(self, slots: Sequence[Slot]) -> Setter:
        method, references = self._accessor("set", slots[0]), [slot.reference for slot in slots]
        convert: Callable[[float], float] = float if slots[0].type.startswith(("Real", "Float")) else round
        return lambda values: self._access(method, references, list(map(convert, values)))

    def get_text(self, name: str) -> str:
        slot = self.fmu.slots[name]
        return self._access(self._accessor("get", slot), [slot.reference])[0]

    def set_text(self, name: str, text: str) -> None:
        slot = self.fmu.slots[name]
        self._access(self._accessor("set", slot), [slot.reference], [text])

    def configuration_mode(self, *, enter: bool) -> None:
        raise RunError("PyFMI has no configuration mode.")

    @_reporting
    def enter_initialization(self, time: float, stop_time: float | None, tolerance: float | None) -> None:
        experiment = (tolerance is not None, tolerance or 0.0, time, stop_time is not None, stop_time or 0.0)
        if self.fmu.version == 2:
            self._model.setup_experiment(*experiment)
            self._model.enter_initialization_mode()
        else:
            self._model.enter_initialization_mode(*experiment)

    @_reporting
    def exit_initialization(self) -> None:
        self._model.exit_initialization_mode()

    @_reporting
    def save_state(self) -> None:
        if self._state:
            self._model.free_fmu_state(self._state)
        self._state = self._model.get_fmu_state()

    @_reporting
    def restore_state(self) -> None:
        self._model.set_fmu_state(self._state)

    @_reporting
    def reset(self) -> None:
        self._model.reset()

    def jacobian(self, unknowns: Sequence[str], knowns: Sequence[str]) -> Callable[[], Matrix]:
        rows, columns = ([self.fmu.slots[name].reference for name in names] for names in (unknowns, knowns))
        derivative = functools.partial(self._access, "get_directional_derivative", columns, rows)
        return lambda: np.column_stack([derivative(seed) for seed in np.eye(len(columns))])

    def free(self) -> None:
        if self._state:
            with contextlib.suppress(FMUException):
                self._model.free_fmu_state(self._state)
        self._model = self._state = None  # PyFMI terminates and frees the instance with its object.

    def slope_setter(self, names: Sequence[str]) -> Setter:
        return lambda slopes: self._access("set_input_derivatives", list(names), list(slopes), 1)

    @_reporting
    def do_step(self, time: float, step: float) -> float | None:
        status = self._model.do_step(time, step, self._state is None)
        if status == DISCARD and self._model.get_boolean_status(_TERMINATED):
            return self._model.get_real_status(_LAST_SUCCESSFUL_TIME)
        if status > WARNING:
            raise self.log.failure("do_step", status)
        return None

    @_reporting
    def set_point(self, time: float, states: Vector | Sequence[float]) -> None:
        self._model.time = time
        if len(states):
            self._model.continuous_states = np.array(states, dtype=float)

    @_reporting
    def get_states(self) -> Vector:
        return self._model.continuous_states

    @_reporting
    def get_nominals(self) -> Vector:
        return self._model.nominal_continuous_states

    @_reporting
    def get_derivatives(self) -> Vector:
        return self._model.get_derivatives()

    @_reporting
    def get_indicators(self) -> Vector:
        return self._model.get_event_indicators()

    @_reporting
    def completed_step(self) -> tuple[bool, bool]:
        event, terminate = self._model.completed_integrator_step(self._state is None)
        return bool(event), bool(terminate)

    @_reporting
    def enter_event_mode(self) -> None:
        self._model.enter_event_mode()

    @_reporting
    def update_discrete_states(self) -> tuple[bool, Event]:
        self._model.event_update()  # It iterates by itself.
        info = self._model.get_event_info()
        next_time = info.nextEventTime if info.nextEventTimeDefined else math.inf
        return False, Event(bool(info.terminateSimulation), next_time)

    @_reporting
    def enter_continuous_mode(self) -> None:
        self._model.enter_continuous_time_mode()
