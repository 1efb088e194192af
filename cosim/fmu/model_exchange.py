"""A plant that is a Model Exchange FMU, integrated by CVODE from one event to the next."""

import math
from collections.abc import Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.fmu.cvode import Cvode
from cosim.fmu.instance import Setup
from cosim.fmu.plant import FmuPlant
from cosim.model import Experiment
from cosim.signals import SAME_TIME
from cosim.variables import Variables

DEFAULT_TOLERANCE = 1e-8
# A run is stuck if, at the pace of the last steps, reaching the next stop would take more steps or events than this.
_MAX_STEPS, _MAX_EVENTS = 1e9, 1e6
_PACE_STEPS = 5000


class ModelExchangePlant(FmuPlant):
    """`states` replaces what the FMU's initialisation gives for those states."""

    _next_event: float  # the time event that the FMU has announced
    _ramps: tuple[int, ...]  # the inputs that change between events

    def __init__(
        self,
        setup: Setup,
        variables: Variables,
        experiment: Experiment,
        tolerance: float | None,
        states: Mapping[str, float],
    ) -> None:
        self._solver: Cvode | None = None
        self._accuracy = tolerance or min(experiment.tolerance or 1.0, DEFAULT_TOLERANCE)
        super().__init__(setup, variables, experiment, tolerance)
        self._first_states = states

    def save(self) -> None:
        super().save()
        self._saved_event = self._next_event

    def restore(self) -> None:
        super().restore()
        self._next_event, self._event_due = self._saved_event, False
        self._restart()

    def close(self) -> None:
        solver, self._solver = self._solver, None
        if solver:
            solver.free()
        super().close()

    def _begin_run(self) -> None:
        instance, fmu = self.instance, self._setup.fmu
        self._solver = Cvode(
            self._rates, self._indicators, (len(fmu.state_vector), fmu.indicator_count), self._accuracy
        )
        self._finish_event()
        if self._first_states and not self._ended:
            pairs = zip(fmu.state_vector, instance.get_states(), strict=True)
            instance.set_point(self._time, np.array([self._first_states.get(name, value) for name, value in pairs]))
            self._event()

    def _move(self, end: float) -> None:
        """An event at `end` is left due, so that it and a step of the inputs at that instant become one event."""
        count, events, checked_at = 0, 0, self._time
        while self._time < end:
            if self._event_due:
                events += 1
                self._event()
            if self._ended:
                return
            self._step(end)
            if (count := count + 1) % _PACE_STEPS == 0:
                done, left = self._time - checked_at, end - self._time
                if events * left > _MAX_EVENTS * done:
                    raise RunError(f"{self.name} makes no progress: its events follow each other without end.")
                if _PACE_STEPS * left > _MAX_STEPS * done:
                    raise RunError(f"{self.name} makes no progress: its steps have become too short.")
                events, checked_at = 0, self._time

    def _step(self, end: float) -> None:
        assert self._solver
        margin = SAME_TIME * abs(end)
        limit = self._next_event if self._next_event < end - margin else end
        if limit - self._time > SAME_TIME * abs(limit) / 10:
            time, crossed = self._solver.step(limit)
        else:
            time, crossed = limit, False
            self._solver.restart(limit, self._solver.states)
        self._time = limit if time >= limit - SAME_TIME * abs(limit) / 10 else time
        timed = self._next_event <= self._time + margin
        # An FMU recognises its time event by exactly the time that it announced.
        self._go_to(self._next_event if timed else self._time, self._solver.states)
        asked = False
        if self._setup.interface.needs_completed_step:
            asked, self._ended = self.instance.completed_step()
        self._event_due = crossed or timed or asked

    def _arrive(self) -> None:
        # A relation such as time >= 1 turns when its indicator reaches zero, which need not be a change of sign.
        if not self._ended and (self._event_due or not self.instance.get_indicators().all()):
            self._event()

    def _take_inputs(self, jump: bool) -> None:
        if jump:
            self._event()
        else:
            self._restart()

    def _take_held_inputs(self) -> None:
        inputs = self._inputs
        if inputs.ramping or (inputs.values, inputs.slopes) != self._taken:
            self._event()

    def _event(self) -> None:
        self.instance.enter_event_mode()
        self._set_inputs(self._inputs.at(self._time))
        self._finish_event()

    def _finish_event(self) -> None:
        assert self._solver
        instance = self.instance
        event = instance.iterate_event()
        self._ended, self._event_due = event.terminate, False
        self._next_event = event.next_time if event.next_time > self._time else math.inf
        if not event.terminate:
            instance.enter_continuous_mode()
            self._solver.set_nominals(instance.get_nominals())
            self._restart()

    def _restart(self) -> None:
        assert self._solver
        inputs, slots = self._inputs, self._setup.fmu.slots
        self._solver.restart(self._time, self.instance.get_states())
        self._taken = inputs.values, inputs.slopes
        # Between events only continuous inputs may be set.
        ramps = tuple(i for i, name in enumerate(inputs.names) if inputs.slopes[i] and slots[name].continuous)
        if ramps != self._ramps:
            self._ramps, self._set_ramps = ramps, self.instance.setter([inputs.names[i] for i in ramps])

    def _forget_calls(self) -> None:
        super()._forget_calls()
        self._ramps = ()

    def _go_to(self, time: float, states: Vector) -> None:
        self.instance.set_point(time, states)
        if self._ramps:
            values = self._inputs.at(time)
            self._set_ramps([values[i] for i in self._ramps])

    def _rates(self, time: float, states: Vector) -> Vector:
        self._go_to(time, states)
        rates = self.instance.get_derivatives()
        if not math.isfinite(sum(rates.tolist())):
            index = int(np.argmin(np.isfinite(rates)))
            raise RunError(f"{self.name} failed, as {self._setup.fmu.derivatives[index]} is {rates[index]}.")
        return rates

    def _indicators(self, time: float, states: Vector) -> Vector:
        self._go_to(time, states)
        return self.instance.get_indicators()
