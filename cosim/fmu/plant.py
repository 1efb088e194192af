"""An FMU as a plant: the part that is the same for Co-Simulation and Model Exchange."""

import copy
import math
import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NoReturn

from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.fmu.instance import Getter, Instance, Setter, Setup
from cosim.inputs import Inputs
from cosim.master.unit import Unit
from cosim.model import Experiment
from cosim.signals import SAME_TIME, Signal
from cosim.variables import Kind, Role, Variables


class FmuPlant(Unit):
    """Walks from one break of the inputs to the next. A subclass moves the FMU in between."""

    _read: Getter
    _set_inputs: Setter
    _inputs: Inputs

    def __init__(self, setup: Setup, variables: Variables, experiment: Experiment, tolerance: float | None) -> None:
        self.name, self.variables, self.experiment = variables.owner, variables, experiment
        self.can_roll_back = setup.interface.saves_state
        self.backend = setup.backend
        self._setup, self._tolerance = setup, tolerance
        self._instance: Instance | None = None
        self._forget_calls()

    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        self.close()
        for name in (*held, *signals):
            self.variables.find(name, Role.INPUT)
        self._check_numeric(reads)
        self._time, self._ended, self._initializing = time, False, True
        self._inputs = Inputs(time, held, {name: self._feasible(name, signal) for name, signal in signals.items()})
        self._instance = instance = self._setup.instantiate()
        instance.log.name = self.name
        self._read, self._set_inputs = instance.getter(reads), instance.setter(self._inputs.names)
        instance.configure(self._setup.values)
        self._set_inputs(self._inputs.values)
        # The margin keeps the rounding of the last step, and an event at its end, within the FMU's run.
        last = stop_time + 1e-9 * (abs(stop_time) + abs(time)) if time < stop_time < math.inf else None
        instance.enter_initialization(time, last, self._tolerance)

    def finish_start(self) -> None:
        self.instance.exit_initialization()
        self._initializing = False
        self._begin_run()

    @property
    def instance(self) -> Instance:
        return self._instance or self._not_running()

    def read(self) -> list[float]:
        try:
            return self._read()
        except RunError as error:
            raise self._timed(error) from None

    def values(self, names: tuple[str, ...]) -> list[float]:
        if names not in self._getters:
            self._check_numeric(names)
            self._getters[names] = self.instance.getter(names)
        try:
            return self._getters[names]()
        except RunError as error:
            raise self._timed(error) from None

    def text(self, name: str) -> str:
        """The present value of a String variable, or of a Binary one in hexadecimal."""
        if self.variables.find(name).kind is not Kind.STRING:
            raise InputError(f"{name} is a number, not text.")
        return self.instance.get_text(name)

    def advance(self, until: float) -> float:
        if self._initializing:
            self._not_running()
        inputs, margin = self._inputs, SAME_TIME * abs(until)
        try:
            while inputs.next_break <= until + margin and not self._ended:
                self._move(until if inputs.next_break >= until - margin else inputs.next_break)
                if not self._ended:
                    self._take_inputs(inputs.pass_break(self._time))
            if self._time < until and not self._ended:
                self._move(until)
            self._arrive()
        except RunError as error:
            raise self._timed(error) from None
        return self._time

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        self._inputs.hold(self._time, inputs, rates)
        try:
            if self._initializing:
                self._set_inputs(self._inputs.values)
            elif not self._ended:
                self._take_held_inputs()
        except RunError as error:
            raise self._timed(error) from None

    def feedthrough(self, name: str) -> frozenset[str]:
        fmu = self._setup.fmu
        if name in fmu.state_vector or self.variables[name].role in (Role.PARAMETER, Role.CONSTANT):
            return frozenset()
        return fmu.feedthrough.get(name, frozenset(self.variables.inputs))

    def is_difference(self, name: str) -> bool:
        return self._setup.fmu.slots[name].relative

    def save(self) -> None:
        self.instance.save_state()
        self._saved = self._time, copy.copy(self._inputs)

    def restore(self) -> None:
        self.instance.restore_state()
        self._time, self._inputs, self._ended = self._saved[0], copy.copy(self._saved[1]), False

    def close(self) -> None:
        instance, self._instance = self._instance, None
        self._forget_calls()
        if instance:
            instance.free()

    @abstractmethod
    def _begin_run(self) -> None:
        """Get ready to move, straight after initialisation."""

    @abstractmethod
    def _move(self, end: float) -> None:
        """Bring `_time` to `end`, with no break of the inputs on the way; or stop earlier and set `_ended`."""

    @abstractmethod
    def _take_inputs(self, jump: bool) -> None:
        """Give the FMU the inputs after a corner or a `jump`."""

    @abstractmethod
    def _take_held_inputs(self) -> None:
        """Give the FMU the inputs after `apply`."""

    def _arrive(self) -> None:
        """Finish the present instant before its values are read."""

    def _forget_calls(self) -> None:
        """A call that is bound to a freed instance would crash the process."""
        self._read = self._not_running
        self._set_inputs = self._not_running
        self._inputs = Inputs(0.0, {}, {})
        self._getters: dict[tuple[str, ...], Getter] = {}
        self._time, self._ended, self._initializing = math.nan, True, True

    def _not_running(self, *_: object) -> NoReturn:
        raise RunError(f"{self.name} is not running. Call start first.")

    def _feasible(self, name: str, signal: Signal) -> Signal:
        if self._setup.fmu.slots[name].continuous or not signal.slopes(signal.times).any():
            return signal
        message = f"{self.name} declares its input {name} as discrete, so each point of its signal is held, not joined."
        warnings.warn(message, FmuloopWarning, stacklevel=2)
        return Signal(signal.times, signal.values)

    def _check_numeric(self, names: Sequence[str]) -> None:
        for name in names:
            if self.variables.find(name).kind is Kind.STRING:
                raise InputError(f"{name} is text, and results hold only numbers.")

    def _timed(self, error: RunError) -> RunError:
        if not self._instance or str(error).startswith("t = "):
            return error
        return RunError(f"t = {self._time:g} s: {error}")
