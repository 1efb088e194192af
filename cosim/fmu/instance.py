"""One running FMU, behind calls that are the same for FMI 2 and FMI 3 and for each back end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from cosim.arrays import Matrix, Vector
from cosim.errors import RunError
from cosim.fmu.description import Fmu, Interface, Slot
from cosim.fmu.log import Log

Getter: TypeAlias = Callable[[], list[float]]
Setter: TypeAlias = Callable[[Sequence[float]], None]
Backend: TypeAlias = Literal["fmpy", "pyfmi"]

MAX_EVENT_ITERATIONS = 1000


class Event(NamedTuple):
    """What an event iteration left behind."""

    terminate: bool
    next_time: float  # of the next time event, or infinity


@dataclass(frozen=True)
class Setup:
    """All that is needed to make an instance."""

    fmu: Fmu
    interface: Interface
    values: Mapping[str, float | str] = field(default_factory=dict)  # set before initialisation
    backend: Backend = "fmpy"
    log: bool = False

    def instantiate(self) -> "Instance":
        if self.backend == "pyfmi":
            from cosim.fmu.pyfmi_backend import PyFmiInstance

            return PyFmiInstance(self)
        from cosim.fmu.fmpy_backend import Fmi2Instance, Fmi3Instance

        return (Fmi2Instance if self.fmu.version == 2 else Fmi3Instance)(self)


class Instance(ABC):
    """The FMI functions, named as in the standard. A call that fails raises `RunError`.

    Whatever runs at each step is made once by `getter`, `setter` and their like, and called many times. None of it may
    be called after `free`.
    """

    def __init__(self, setup: Setup) -> None:
        self.fmu, self.interface = setup.fmu, setup.interface
        self.log = Log(setup.fmu.name, verbose=setup.log)

    def getter(self, names: Sequence[str]) -> Getter:
        """A function that returns the values of `names`."""
        groups = self._by_type(names)
        parts = [(positions, self._typed_getter(slots)) for positions, slots in groups]
        if len(parts) == 1:
            return parts[0][1]

        def get() -> list[float]:
            values = [0.0] * len(names)
            for positions, get_part in parts:
                for position, value in zip(positions, get_part(), strict=True):
                    values[position] = value
            return values

        return get

    def setter(self, names: Sequence[str]) -> Setter:
        """A function that sets `names`. A value for an integer or a Boolean is rounded."""
        parts = [(positions, self._typed_setter(slots)) for positions, slots in self._by_type(names)]
        if len(parts) == 1:
            return parts[0][1]

        def set_all(values: Sequence[float]) -> None:
            for positions, set_part in parts:
                set_part([values[position] for position in positions])

        return set_all

    def configure(self, values: Mapping[str, float | str]) -> None:
        """Set parameters and start values, the structural parameters first."""
        structural = {name: value for name, value in values.items() if self.fmu.slots[name].structural}
        if structural:
            self.configuration_mode(enter=True)
            self._set_once(structural)
            self.configuration_mode(enter=False)
        self._set_once({name: value for name, value in values.items() if name not in structural})

    def iterate_event(self) -> Event:
        """Update the discrete states until they settle."""
        for _ in range(MAX_EVENT_ITERATIONS):
            again, event = self.update_discrete_states()
            if event.terminate or not again:
                return event
        raise RunError(f"{self.fmu.name}: an event does not settle in {MAX_EVENT_ITERATIONS} iterations.")

    def _set_once(self, values: Mapping[str, float | str]) -> None:
        numbers = {name: value for name, value in values.items() if not isinstance(value, str)}
        self.setter(list(numbers))(list(numbers.values()))
        for name, value in values.items():
            if isinstance(value, str):
                self.set_text(name, value)

    def _by_type(self, names: Sequence[str]) -> list[tuple[list[int], list[Slot]]]:
        groups: dict[str, tuple[list[int], list[Slot]]] = {}
        for position, name in enumerate(names):
            slot = self.fmu.slots[name]
            positions, slots = groups.setdefault(slot.type, ([], []))
            positions.append(position)
            slots.append(slot)
        return list(groups.values())

    # Both interfaces

    @abstractmethod
    def _typed_getter(self, slots: Sequence[Slot]) -> Getter: ...

    @abstractmethod
    def _typed_setter(self, slots: Sequence[Slot]) -> Setter: ...

    @abstractmethod
    def get_text(self, name: str) -> str:
        """The value of a String, or of a Binary in hexadecimal."""

    @abstractmethod
    def set_text(self, name: str, text: str) -> None: ...

    @abstractmethod
    def configuration_mode(self, *, enter: bool) -> None: ...

    @abstractmethod
    def enter_initialization(self, time: float, stop_time: float | None, tolerance: float | None) -> None: ...

    @abstractmethod
    def exit_initialization(self) -> None: ...

    @abstractmethod
    def save_state(self) -> None:
        """Remember the FMU's whole state, in place of any earlier one."""

    @abstractmethod
    def restore_state(self) -> None: ...

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def jacobian(self, unknowns: Sequence[str], knowns: Sequence[str]) -> Callable[[], Matrix]:
        """A function that returns ∂unknowns/∂knowns from the FMU's directional derivatives."""

    @abstractmethod
    def free(self) -> None:
        """Terminate and free the instance, as far as its state allows. It never fails."""

    # Co-Simulation

    @abstractmethod
    def slope_setter(self, names: Sequence[str]) -> Setter:
        """A function that sets the first derivatives of the inputs `names`."""

    @abstractmethod
    def do_step(self, time: float, step: float) -> float | None:
        """Returns None, or the time at which the model ended the run."""

    # Model Exchange. A vector that is returned is valid until the next such call.

    @abstractmethod
    def set_point(self, time: float, states: Vector | Sequence[float]) -> None: ...

    @abstractmethod
    def get_states(self) -> Vector: ...

    @abstractmethod
    def get_nominals(self) -> Vector: ...

    @abstractmethod
    def get_derivatives(self) -> Vector: ...

    @abstractmethod
    def get_indicators(self) -> Vector: ...

    @abstractmethod
    def completed_step(self) -> tuple[bool, bool]:
        """Returns whether the model asks for an event, and whether it ends the run."""

    @abstractmethod
    def enter_event_mode(self) -> None: ...

    @abstractmethod
    def update_discrete_states(self) -> tuple[bool, Event]:
        """Returns whether another update is needed, and the outcome of this one."""

    @abstractmethod
    def enter_continuous_mode(self) -> None: ...
