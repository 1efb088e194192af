"""The one loop: measure, estimate, decide, apply, advance."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from time import perf_counter

from cosim.clock import Clock, Pacer
from cosim.errors import FmuloopError, InputError, RunError, suggestion, within
from cosim.instruments import Instrument
from cosim.interrupts import deferred_interrupts
from cosim.protocols import Controller, Decision, Estimate, Estimator, Plant, Status
from cosim.recording import Listener, Outcome, Recording, RowBuffer
from cosim.sensors import Sensor
from cosim.signals import Signal
from cosim.variables import Role

MAX_PLANS = 200  # a longer run keeps the plans of evenly spaced samples
_FLUSH_SECONDS = 0.5
_NAN = math.nan


@dataclass(frozen=True)
class Rig:
    """The parts of a loop and what is recorded of it."""

    plant: Plant
    record: Sequence[str]
    controller: Controller | None = None
    estimator: Estimator | None = None
    signals: Mapping[str, Signal] = field(default_factory=dict)  # the inputs that no controller sets
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    references: Mapping[str, Signal] = field(default_factory=dict)  # further columns, such as set-points
    seed: int = 0


def run_loop(rig: Rig, clock: Clock, *, realtime: bool = False, listener: Listener | None = None) -> Recording:
    """Run to the stop time, a failure or Ctrl-C. The recording holds the samples done so far in every case."""
    loop = _Loop(rig, clock, realtime, listener)
    recording = loop.recording
    with ExitStack() as stack:
        interrupts = stack.enter_context(deferred_interrupts())
        stack.callback(rig.plant.close)
        if rig.controller:
            stack.callback(rig.controller.close)
        try:
            loop.run(interrupts)
        except KeyboardInterrupt:
            recording.outcome, recording.reason = Outcome.INTERRUPTED, f"Interrupted at t = {loop.time:g} s."
        except FmuloopError as error:
            if isinstance(error, InputError) and loop.rows is None:
                raise
            recording.outcome, recording.reason = Outcome.FAILED, str(error)
        finally:
            loop.finish()
    return recording


class _Loop:
    """The state of one run. Names are matched once, so that a sample only moves numbers."""

    def __init__(self, rig: Rig, clock: Clock, realtime: bool, listener: Listener | None) -> None:
        self.rig, self.clock, self.listener = rig, clock, listener
        self.plant, self.controller, self.estimator = rig.plant, rig.controller, rig.estimator
        self.recording = Recording()
        self.rows: RowBuffer | None = None
        self.time = clock.start_time
        self.pacer = Pacer() if realtime else None
        _check_wiring(rig)
        variables = rig.plant.variables
        wanted = _wanted(rig)
        told = self.estimator.inputs if self.estimator else ()
        self.reads = list(dict.fromkeys([*rig.record, *rig.sensors, *told, *(x for x in wanted if x in variables)]))
        place = {name: index for index, name in enumerate(self.reads)}
        self.states = [(name, place[name]) for name in variables.states if name in place]
        self.instruments = {name: Instrument(name, sensor, rig.seed) for name, sensor in rig.sensors.items()}
        self.sensed = [(instrument.read, place[name]) for name, instrument in self.instruments.items()]
        self.read_true = [(name, place[name]) for name in wanted if name in place and name not in rig.sensors]
        self.built_in = bool(self.controller and self.controller.measurements)
        # Between two readings of a slow sensor, only what cannot do without a value is given the old one again.
        needed = self.controller.reads if self.controller and not self.built_in else ()
        self.read_sensed = [(name, i, name in needed) for i, name in enumerate(rig.sensors) if name in wanted]
        self.told = [(name, place[name]) for name in told]
        self.estimated: Sequence[str] = ()
        self.has_std: Sequence[str] = ()
        self.has_innovation = tuple(self.estimator.measurements) if self.estimator else ()
        self.plan_stride = math.ceil(clock.samples / MAX_PLANS)
        self.in_force = Decision(())  # the decision that the plant is following, and since when
        self.in_force_since = self.time
        self.predict_seconds = 0.0

    def run(self, interrupts: list[int]) -> None:
        self._start()
        flush_at = perf_counter() + _FLUSH_SECONDS
        for k, end in enumerate(self.clock.ends()):
            if interrupts:
                self._sample(None)
                raise KeyboardInterrupt
            decision = self._sample(k)
            reached = self._advance(end, decision) if decision or self.estimator else self.plant.advance(end)
            if reached < end:
                self.recording.reason = f"{self.plant.name} ended the run at t = {reached:g} s."
                if reached == self.time:  # which has its row already
                    return
            self.time = reached
            if reached < end:
                break
            if perf_counter() > flush_at and self.rows:
                self.rows.flush()
                flush_at = perf_counter() + _FLUSH_SECONDS
        self._sample(None)

    def finish(self) -> None:
        if self.rows:
            self.rows.flush()
            self.recording.columns = self.rows.columns
        if self.controller:
            self.recording.summary |= self.controller.summary()
        if self.estimator:
            self.recording.summary["estimator"] = {"name": type(self.estimator).__name__} | self.estimator.summary()

    def _start(self) -> None:
        held = {}
        if controller := self.controller:
            controller.reset()
            held = {name: controller.initial.get(name, self.plant.variables[name].start) for name in controller.inputs}
            self.in_force = Decision(list(held.values()))
        if self.estimator:
            self.estimator.reset()
        self.plant.start(self.time, self.clock.stop_time, held, self.rig.signals, self.reads)

    def _sample(self, k: int | None) -> Decision | None:
        """Do and record sample `k`. The last row, with no `k`, is measured and estimated, but nothing is applied."""
        time, controller = self.time, self.controller
        tail = [*self.pacer.wait(time)] if self.pacer else []
        after = before = self.plant.read()
        if not math.isfinite(sum(before)):
            self._check_states(before)
        readings = [read(time, before[place]) for read, place in self.sensed]
        estimate = self._estimate(before, readings, tail) if self.estimator else None
        decision = None
        if controller and k is not None:
            values = self._values(before, readings, estimate)
            begun = perf_counter()
            decision = controller.step(time, values)
            seconds = perf_counter() - begun
            self._check(decision)
            tail += (seconds, decision.iterations, decision.status != Status.SOLVED)
            if k % self.plan_stride == 0 and (plan := controller.plan()):
                self.recording.plans.append((time, plan))
            if not controller.delay:
                self._apply(decision, time)
                after = self.plant.read()
        elif controller:
            tail += (_NAN, _NAN, _NAN)
            if self.built_in:  # such an estimator moves only with its controller
                controller.step(time, self._values(before, readings, estimate))
        if controller and self.built_in:
            estimate = controller.estimate()
        self._write([time, *after, *before, *readings, *tail], estimate)
        return decision

    def _estimate(self, true: list[float], readings: list[float], tail: list[float]) -> Estimate:
        assert self.estimator
        measured = dict(zip(self.instruments, readings, strict=True))
        begun = perf_counter()
        estimate = self.estimator.correct(self.time, measured, {name: true[place] for name, place in self.told})
        tail += (perf_counter() - begun + self.predict_seconds, estimate.status != Status.SOLVED)
        if estimate.message:
            self.recording.note(self.time, estimate.message)
        return estimate

    def _values(self, true: list[float], readings: list[float], estimate: Estimate | None) -> dict[str, float]:
        values = {name: true[place] for name, place in self.read_true}
        for name, index, hold in self.read_sensed:
            values[name] = self.instruments[name].held if hold else readings[index]
        if estimate:
            values.update(estimate.values)
        if self.rows is None and self.controller:
            _check_reads(self.controller, values, self.plant)
        return values

    def _check(self, decision: Decision) -> None:
        assert self.controller
        if not isinstance(decision, Decision) or len(decision.inputs) != len(self.controller.inputs):
            raise InputError(
                f"{type(self.controller).__name__}.step must return a Decision with a value for each of "
                f"{', '.join(self.controller.inputs)}, not {decision!r:.80}."
            )
        if not math.isfinite(sum(decision.inputs)):
            wrong = (f"{x} = {u}" for x, u in zip(self.controller.inputs, decision.inputs, strict=True))
            raise RunError(f"t = {self.time:g} s: the controller gave {', '.join(wrong)}, which cannot be applied.")
        if decision.status != Status.SOLVED:
            self.recording.note(self.time, decision.message or f"the controller's step ended as {decision.status}.")

    def _check_states(self, values: list[float]) -> None:
        for name, place in self.states:
            if not math.isfinite(values[place]):
                raise RunError(
                    f"t = {self.time:g} s: {self.plant.name} failed, as its state {name} is {values[place]}."
                )

    def _apply(self, decision: Decision, time: float) -> None:
        self.plant.apply(decision.inputs, decision.rates)
        self.in_force, self.in_force_since = decision, time

    def _advance(self, end: float, decision: Decision | None) -> float:
        """Move plant and estimator on to `end`, applying a delayed `decision` on the way."""
        time, delay = self.time, self.controller.delay if self.controller else 0.0
        switch = end if time + delay > end - 1e-9 * (end - time) else time + delay
        if self.estimator:
            self._predict(end, decision if delay else None, switch)
        if decision and delay:
            if (reached := self.plant.advance(switch)) < switch:
                return reached
            self._apply(decision, switch)
            if switch == end:
                return end
        return self.plant.advance(end)

    def _predict(self, end: float, delayed: Decision | None, switch: float) -> None:
        """Tell the estimator each input as one straight line; one that breaks inside the interval, as its mean."""
        assert self.estimator
        time, variables = self.time, self.plant.variables
        lines = {name: (variables[name].start, 0.0) for name in self.estimator.inputs}
        lines |= {name: _line(signal, time, end) for name, signal in self.rig.signals.items() if name in lines}
        for i, name in enumerate(self.controller.inputs if self.controller else ()):
            rate = 0.0 if self.in_force.rates is None else self.in_force.rates[i]
            value = self.in_force.inputs[i] + rate * (time - self.in_force_since)
            if delayed and switch < end:
                later = delayed.inputs[i] + (0.0 if delayed.rates is None else delayed.rates[i] * (end - switch) / 2)
                area = (value + rate * (switch - time) / 2) * (switch - time) + later * (end - switch)
                value, rate = area / (end - time), 0.0
            if name in lines:
                lines[name] = value, rate
        rates = {name: rate for name, (_, rate) in lines.items()}
        begun = perf_counter()
        inputs = {name: value for name, (value, _) in lines.items()}
        self.estimator.predict(end, inputs, rates if any(rates.values()) else None)
        self.predict_seconds = perf_counter() - begun

    def _write(self, row: list[float], estimate: Estimate | None) -> None:
        if self.rows is None:
            if estimate:
                self.estimated, self.has_std = tuple(estimate.values), tuple(estimate.std)
            self.rows = RowBuffer(self._column_names(), self.rig.references, self.listener)
        if estimate:
            row += map(estimate.values.__getitem__, self.estimated)
            if self.has_std or self.has_innovation:
                row += [estimate.std.get(name, _NAN) for name in self.has_std]
                row += [estimate.innovations.get(name, _NAN) for name in self.has_innovation]
        elif self.estimated:
            row += [_NAN] * (len(self.estimated) + len(self.has_std) + len(self.has_innovation))
        self.rows.add(row)

    def _column_names(self) -> list[str]:
        groups = {
            "before": self.reads,
            "measured": self.instruments,
            "clock": ("late", "overran") if self.pacer else (),
            "estimator": ("seconds", "failed") if self.estimator else (),
            "solver": ("seconds", "iterations", "failed") if self.controller else (),
            "estimate": self.estimated,
            "std": self.has_std,
            "innovation": self.has_innovation,
        }
        return ["time", *self.reads, *(f"{group}({name})" for group, names in groups.items() for name in names)]


def _wanted(rig: Rig) -> tuple[str, ...]:
    """What the controller is given from the plant and its sensors. With an estimator, it gets no optional truth."""
    if not rig.controller:
        return ()
    estimating = rig.estimator or rig.controller.measurements
    return *rig.controller.reads, *(x for x in rig.controller.optional_reads if x in rig.sensors or not estimating)


def _line(signal: Signal, begin: float, end: float) -> tuple[float, float]:
    if signal.next_break(begin) >= end - 1e-9 * (end - begin):
        return signal(begin), signal.slope(begin)
    return signal.mean(begin, end), 0.0


def _check_wiring(rig: Rig) -> None:
    variables = rig.plant.variables
    for name in rig.controller.inputs if rig.controller else ():
        with within(f"controller.inputs.{name}"):
            variables.find(name, Role.INPUT)
            if name in rig.signals:
                raise InputError("the controller sets this input, but the plant is given a signal for it too.")
    for name in rig.estimator.inputs if rig.estimator else ():
        with within("estimator"):
            variables.find(name)


def _check_reads(controller: Controller, values: Mapping[str, float], plant: Plant) -> None:
    for name in controller.reads:
        if name not in values:
            raise InputError(
                f'the controller needs "{name}", which {plant.name} does not have and no estimator gives. '
                "Add an estimator on the controller's model, or use the same name in both."
                + suggestion(name, plant.variables)
            )
