"""Evaluate an FMU at any time, state, input and parameter, as though it were a set of equations."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from cosim.arrays import Matrix
from cosim.errors import FmuloopWarning, InputError, RunError
from cosim.fmu.instance import Getter, Instance, Setup
from cosim.variables import Role, Variables


def open_probe(setup: Setup, variables: Variables, parameters: Sequence[str]) -> "Probe":
    """A probe for the FMU's interface. If the FMU cannot serve as a model, the error says what it lacks."""
    kind = _ExchangeProbe if setup.interface.name == "model-exchange" else _SteppingProbe
    probe = kind(setup, variables, parameters)
    try:
        probe.qualify()
    except BaseException:
        probe.close()
        raise
    return probe


class Probe(ABC):
    """A point is the list [t, x..., u..., p...]. The instance is made when it is needed, also after `close`."""

    _tolerance: float | None = None

    def __init__(self, setup: Setup, variables: Variables, parameters: Sequence[str]) -> None:
        self.setup, self.variables, self.parameters = setup, variables, tuple(parameters)
        self.name, self.states, self.inputs = variables.owner, variables.states, variables.inputs
        self._x = slice(1, 1 + len(self.states))
        self._u = slice(self._x.stop, self._x.stop + len(self.inputs))
        self._p = slice(self._u.stop, None)
        rate_of = dict(zip(setup.fmu.state_vector, setup.fmu.derivatives, strict=True))
        self.derivatives = tuple(rate_of[name] for name in self.states if name in rate_of)
        self._instance: Instance | None = None

    @abstractmethod
    def qualify(self) -> None:
        """Check that the FMU can serve as a model."""

    @abstractmethod
    def _go_to(self, point: list[float]) -> None: ...

    def rates(self, point: list[float]) -> list[float]:
        return self.values(self.derivatives, point)

    def values(self, names: tuple[str, ...], point: list[float]) -> list[float]:
        try:
            self._go_to(point)
            return self._get(names)
        except RunError:
            self.close()  # The standard allows no further call after an error.
            raise

    def exact_jacobian(self, names: tuple[str, ...], point: list[float]) -> tuple[list[int], Matrix] | None:
        """The places in a point for which the FMU gives the derivatives of `names`, and those derivatives."""
        return None

    def initial_states(self, time: float, inputs: list[float]) -> list[float]:
        """The states after the FMU's own initialisation."""
        try:
            self._initialize(time, inputs, self.starts(self.parameters))
            return self._get(self.states)
        finally:
            self.close()

    def starts(self, names: Sequence[str]) -> list[float]:
        return [self.variables[name].start for name in names]

    def close(self) -> None:
        instance, self._instance = self._instance, None
        if instance:
            instance.free()

    def _get(self, names: tuple[str, ...]) -> list[float]:
        assert self._instance
        if names not in self._getters:
            self._getters[names] = self._instance.getter(names)
        return self._getters[names]()

    def _bind(self, instance: Instance) -> None:
        self._getters: dict[tuple[str, ...], Getter] = {}
        self._set_states, self._set_inputs = instance.setter(self.states), instance.setter(self.inputs)
        self._set_parameters = instance.setter(self.parameters)

    def _rewound(self) -> Instance:
        """An instance before initialisation. Some tools' FMUs abort if given a state that was saved that early."""
        if self._instance:
            try:
                self._instance.reset()
            except RunError:
                self.close()
        if not self._instance:
            self._instance = self.setup.instantiate()
            self._bind(self._instance)
        self._instance.configure(self.setup.values)
        return self._instance

    def _initialize(
        self, time: float, inputs: list[float], parameters: list[float], states: list[float] | None = None
    ) -> Instance:
        instance = self._rewound()
        self._set_parameters(parameters)
        self._set_inputs(inputs)
        if states:
            self._set_states(states)
        instance.enter_initialization(time, None, self._tolerance)
        instance.exit_initialization()
        return instance


class _ExchangeProbe(Probe):
    """Model Exchange evaluates anywhere, but only on the branches that its last event chose.

    So wherever an indicator, a discrete input or a time event says that other branches apply, the FMU is initialised
    afresh and taken there by an event. That makes the result depend on the point, and not on earlier points.
    """

    def qualify(self) -> None:
        fmu = self.setup.fmu
        if sorted(fmu.state_vector) != sorted(self.states):
            raise InputError(
                f"{self.name} cannot serve as a model: it does not name a variable for each of its states."
            )
        if fmu.indicator_count and (discrete := self.variables.named(Role.DISCRETE)):
            warnings.warn(
                f"{self.name} has events and discrete variables, such as {discrete[0]}. As a model it has no memory "
                "of events: each switch is decided by the present time, states and inputs alone.",
                FmuloopWarning,
                stacklevel=2,
            )
        self._promised: set[str] = set()  # the variables whose directional derivatives the standard promises
        if self.setup.interface.directional_derivatives:
            self._promised = {*fmu.derivatives, *(x for x in self.variables.outputs if fmu.slots[x].continuous)}
        self._order = [self._x.start + self.states.index(name) for name in fmu.state_vector]
        places = dict(enumerate(self.inputs, self._u.start))
        self._smooth = [place for place, name in places.items() if fmu.slots[name].continuous]
        self._fixed = [place for place in places if place not in self._smooth]
        self._fixed += range(self._u.stop, self._u.stop + len(self.parameters))

    def exact_jacobian(self, names: tuple[str, ...], point: list[float]) -> tuple[list[int], Matrix] | None:
        if not self._promised.issuperset(names):
            return None
        try:
            self._go_to(point)
            assert self._instance
            if names not in self._jacobians:
                knowns = [*self.states, *(self.inputs[place - self._u.start] for place in self._smooth)]
                self._jacobians[names] = self._instance.jacobian(names, knowns)
            return [*range(self._x.start, self._x.stop), *self._smooth], self._jacobians[names]()
        except RunError:
            self.close()
            return None

    def _bind(self, instance: Instance) -> None:
        super()._bind(instance)
        self._jacobians: dict[tuple[str, ...], Callable[[], Matrix]] = {}
        self._set_smooth = instance.setter([self.inputs[place - self._u.start] for place in self._smooth])
        self._valid = (math.inf, -math.inf)  # the times between which the present branches hold
        self._fixed_values: list[float] = []
        self._signs = b""

    def _go_to(self, point: list[float]) -> None:
        instance, fixed = self._instance, [point[place] for place in self._fixed]
        if instance and self._valid[0] <= point[0] < self._valid[1] and fixed == self._fixed_values:
            self._place(instance, point)
            if not self.setup.fmu.indicator_count or (instance.get_indicators() > 0).tobytes() == self._signs:
                return
        try:
            instance = self._initialize(point[0], self.starts(self.inputs), point[self._p])
        except RunError:
            self.close()
            instance = self._initialize(point[0], point[self._u], point[self._p])
        instance.iterate_event()
        instance.enter_continuous_mode()
        self._place(instance, point)
        instance.get_indicators()
        instance.enter_event_mode()
        self._set_inputs(point[self._u])
        event = instance.iterate_event()
        instance.enter_continuous_mode()
        self._place(instance, point)
        self._valid, self._fixed_values = (point[0], event.next_time), fixed
        self._signs = (instance.get_indicators() > 0).tobytes()

    def _place(self, instance: Instance, point: list[float]) -> None:
        instance.set_point(point[0], [point[place] for place in self._order])
        self._set_smooth([point[place] for place in self._smooth])


class _SteppingProbe(Probe):
    """Co-Simulation is rewound and started from each point. If it shows no derivatives, two short steps give them."""

    _tolerance = 1e-10
    _saved_for: list[float]  # the time and the parameters of the saved state
    _step = 0.0  # of those two steps; zero if the derivatives are read

    def qualify(self) -> None:
        if not self.states:
            raise self._lacks("it shows no states, as variables with a derivative or with an exact start value")
        slots = self.setup.fmu.slots
        self._starts_from_states = all(slots[name].initial == "exact" for name in self.states)
        time, inputs = self.setup.fmu.experiment.start_time, self.starts(self.inputs)
        start = np.array(self.initial_states(time, inputs))
        self._scale = np.maximum(np.abs(start), [self.variables[name].nominal for name in self.states])
        # Off the start, which is often an equilibrium, and by unequal amounts, in case differences drive the model.
        moved = start + 1e-3 * self._scale * np.linspace(0.5, 1, len(start))
        points = [[time, *x.tolist(), *inputs, *self.starts(self.parameters)] for x in (start, moved)]
        if self._starts_from_states and self._refused_states(points[1]):
            self._starts_from_states = False
        if refused := self._refused_states(points[1]):
            raise self._lacks(f"it does not let its state {refused[0]} be set")
        if len(self.derivatives) < len(self.states) or self.rates(points[0]) == self.rates(points[1]):
            self._choose_step(points[1])
        if len(self.derivatives) < len(self.states):
            self._check_nothing_hidden(points[1])

    def rates(self, point: list[float]) -> list[float]:
        if not self._step:
            return super().rates(point)
        x0, (x1, x2) = np.array(point[self._x]), self._walk(point, self._step, 2)
        return ((4 * (x1 - x0) - (x2 - x0)) / (2 * self._step)).tolist()

    def _go_to(self, point: list[float]) -> None:
        if self._starts_from_states:
            self._initialize(point[0], point[self._u], point[self._p], point[self._x])
            return
        # The standard does not ask an FMU to let its states be set after initialisation, but many do.
        if self._instance and self._saved_for == [point[0], *point[self._p]]:
            self._instance.restore_state()
        else:
            instance = self._initialize(point[0], point[self._u], point[self._p])
            if self.setup.interface.saves_state:
                instance.save_state()
                self._saved_for = [point[0], *point[self._p]]
        self._set_inputs(point[self._u])
        self._set_states(point[self._x])

    def _bind(self, instance: Instance) -> None:
        super()._bind(instance)
        self._saved_for = []

    def _refused_states(self, point: list[float]) -> list[str]:
        try:
            taken = np.isclose(self.values(self.states, point), point[self._x], rtol=1e-6, atol=0)
        except RunError:
            return [name for name in self.states if self.setup.fmu.slots[name].initial != "exact"] or [*self.states]
        return [name for name, is_taken in zip(self.states, taken, strict=True) if not is_taken]

    def _walk(self, point: list[float], step: float, count: int) -> Matrix:
        """The states after each of `count` steps."""
        try:
            self._go_to(point)
            assert self._instance
            states = []
            for k in range(count):
                self._instance.do_step(point[0] + k * step, step)
                states.append(self._get(self.states))
        except RunError:
            self.close()
            raise
        return np.array(states)

    def _choose_step(self, point: list[float]) -> None:
        """Shorten the step until the difference quotients settle, or until the FMU's own step is reached."""
        interface = self.setup.interface
        self._step = interface.internal_step or self.setup.fmu.experiment.interval or 0.1
        if interface.internal_step or not interface.variable_step:
            return
        coarse = np.array(self.rates(point)) / self._scale
        for _ in range(8):
            self._step /= 10
            fine = np.array(self.rates(point)) / self._scale
            if not fine.any():
                self._step *= 10
                return
            if np.abs(fine - coarse).max() <= 1e-3 * np.abs(fine).max():
                return
            coarse = fine
        jumping = self.states[int(np.abs(coarse).argmax())]
        raise self._lacks(
            f"it declares no derivatives, and {jumping}, which looks like a state, does not move smoothly"
        )

    def _check_nothing_hidden(self, point: list[float]) -> None:
        """A run that is restarted halfway from the visible states must end where an unbroken run does."""
        count = 100
        path = self._walk(point, self._step, 2 * count)
        halfway = [point[0] + count * self._step, *path[count - 1].tolist(), *point[self._x.stop :]]
        gap = np.abs(self._walk(halfway, self._step, count)[-1] - path[-1]) / self._scale
        if gap.max() > 1e-9 + 1e-3 * np.max(np.abs(path[-1] - path[count - 1]) / self._scale):
            raise self._lacks(f"it has states that it does not show, besides {', '.join(self.states[:5])}")

    def _lacks(self, what: str) -> InputError:
        return InputError(
            f"{self.name} has only Co-Simulation and cannot serve as a model: {what}. Export it with Model Exchange, "
            "or keep it as the plant and give the controller another model under [model]."
        )
