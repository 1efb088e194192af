"""What a controller should achieve: costs and limits, by variable name."""

import copy
import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, TypeAlias

import numpy as np

from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.model import Model
from cosim.signals import Signal, SignalLike, as_signal
from cosim.units import Value, magnitude, value_of
from cosim.variables import Role, Variable

SoftNorm: TypeAlias = Literal["l1", "l2", "peak"]
MAX_HORIZON = 10_000


@dataclass(frozen=True, kw_only=True)
class _Wishes:
    setpoint: SignalLike | None = None
    weight: SignalLike | None = None  # on ∫ (value − setpoint)² dt; 1 if there is a set-point
    min: SignalLike | None = None  # the default is the model's own
    max: SignalLike | None = None
    max_move: Value | Sequence[Value] | None = None  # per sample; or [down, up]
    preview: bool = False  # the controller sees the future of the set-point, the weight and the limits


@dataclass(frozen=True, kw_only=True)
class Input(_Wishes):
    """An input that the controller sets. Its limits are always hard."""

    move_weight: float = 0.0  # on Σ Δu²
    initial: Value | None = None  # the input before the first sample; without it the first move is free
    blocks: Sequence[int] | None = None  # in place of the problem's
    ramp: bool = False  # the input is behind an integrator: each move is spread over its sample


@dataclass(frozen=True, kw_only=True)
class Output(_Wishes):
    """Any variable of the model that is tracked or limited."""

    soft: float | None = None  # the price of breaking `min` or `max`; without it they are hard
    soft_norm: SoftNorm = "l1"
    terminal_weight: float = 0.0  # on (value − setpoint)² at the end of the horizon
    terminal_min: Value | None = None
    terminal_max: Value | None = None


@dataclass(frozen=True, kw_only=True)
class Goal:
    """An `Input` or an `Output` after checking: numbers in the variable's unit, with the defaults filled in."""

    variable: Variable
    setpoint: Signal | None
    weight: Signal
    min: Signal
    max: Signal
    max_move: tuple[float, float]  # the least and the greatest change in a sample; the first is not positive
    preview: bool
    move_weight: float = 0.0
    initial: float | None = None
    blocks: tuple[int, ...] = ()  # samples for which each move is held; they sum to the horizon
    spare: int = 0  # samples by which the last block was stretched, as the user's list was short
    ramp: bool = False
    soft: float | None = None
    soft_norm: SoftNorm = "l1"
    terminal_weight: float = 0.0
    terminal_min: float = -math.inf
    terminal_max: float = math.inf


class Problem:
    """Minimise Σ weight ∫ (value − setpoint)² dt + Σ move_weight Σ Δu² + soft terms + ∫ `minimize` dt within limits.

    The model's other inputs are measured disturbances: they stay at their present value over the horizon, unless
    `forecasts` has their future. `blocks` gives the number of samples for which each move is held, and `moves = n` is
    n − 1 blocks of one sample and one of the rest.
    """

    def __init__(
        self,
        model: Model,
        *,
        sample_time: Value,
        horizon: int,
        inputs: Mapping[str, Input],
        outputs: Mapping[str, Output] | None = None,
        blocks: Sequence[int] | None = None,
        moves: int | None = None,
        minimize: str | None = None,
        forecasts: Mapping[str, SignalLike] | None = None,
    ) -> None:
        self.model = model
        with within("sample_time"):
            self.sample_time = magnitude(sample_time, "s")
            if self.sample_time <= 0:
                raise InputError(f"must be positive, but is {sample_time}.")
        self.horizon = count(horizon, "horizon", MAX_HORIZON)
        if blocks is not None and moves is not None:
            raise InputError('give "blocks" or "moves", not both.', "moves")
        if blocks is None:
            ones = self.horizon - 1 if moves is None else count(moves, "moves", self.horizon) - 1
            blocks = [*[1] * ones, self.horizon - ones]
        self.blocks, self._spare = _fit_blocks(blocks, self.horizon)
        if not inputs:
            raise InputError(f"the controller has no input to set.{suggestion('', model.inputs)}", "inputs")
        self.inputs = {name: self._input(name, wishes) for name, wishes in inputs.items()}
        self.outputs = {name: self._output(name, wishes) for name, wishes in (outputs or {}).items()}
        self.disturbances = tuple(name for name in model.inputs if name not in self.inputs)
        self.minimize = minimize
        if minimize is not None:
            with within("minimize"):
                model.variables.find(minimize)
        self.forecasts = self._forecasts(forecasts or {})

    @property
    def goals(self) -> dict[str, Goal]:
        return self.inputs | self.outputs

    def find_input(self, name: str) -> Goal:
        """The controlled input that a user named."""
        if name not in self.inputs:
            raise InputError(f'the controller does not set "{name}".{suggestion(name, self.inputs)}')
        return self.inputs[name]

    def updated(
        self,
        *,
        setpoint: Mapping[str, SignalLike] | None = None,
        weight: Mapping[str, SignalLike] | None = None,
        min: Mapping[str, SignalLike] | None = None,
        max: Mapping[str, SignalLike] | None = None,
        parameters: Mapping[str, Value] | None = None,
        forecasts: Mapping[str, SignalLike] | None = None,
    ) -> "Problem":
        """This problem with other numbers. Each argument maps variable names to their new values."""
        new = copy.copy(self)
        new.inputs, new.outputs = dict(self.inputs), dict(self.outputs)
        touched = set()
        for key, changes in (("setpoint", setpoint), ("weight", weight), ("min", min), ("max", max)):
            for name, spec in (changes or {}).items():
                goals = new.inputs if name in new.inputs else new.outputs
                with within(f"{key}.{name}"):
                    if name not in goals:
                        raise InputError(f'the problem has no input or output "{name}".{suggestion(name, self.goals)}')
                    goals[name] = dataclasses.replace(goals[name], **{key: _signal(key, spec, goals[name].variable)})  # type: ignore[arg-type]
                touched.add(name)
        for name in touched:
            with within(name):
                _check(new.goals[name])
        if parameters:
            new.model = self.model.with_values(parameters=parameters)
        new.forecasts = self.forecasts | self._forecasts(forecasts or {})
        return new

    def _input(self, name: str, wishes: Input) -> Goal:
        with within(f"inputs.{name}"):
            variable = self.model.variables.find(name, Role.INPUT)
            common = self.blocks, self._spare
            blocks, spare = common if wishes.blocks is None else _fit_blocks(wishes.blocks, self.horizon)
            return dataclasses.replace(
                _goal(wishes, variable),
                move_weight=_price(wishes.move_weight, "move_weight"),
                initial=None if wishes.initial is None else _value(wishes.initial, variable, "initial"),
                blocks=blocks,
                spare=spare,
                ramp=wishes.ramp,
            )

    def _output(self, name: str, wishes: Output) -> Goal:
        with within(f"outputs.{name}"):
            variable = self.model.variables.find(name)
            if name in self.inputs:
                raise InputError("is an input that the controller sets. Give its cost and limits there.")
            if wishes.soft_norm not in ("l1", "l2", "peak"):
                raise InputError(f'expected "l1", "l2" or "peak", not {wishes.soft_norm!r}.', "soft_norm")
            if wishes.soft is not None and _price(wishes.soft, "soft") == 0:
                raise InputError("must be positive. Leave it out for a hard limit.", "soft")
            low, high = wishes.terminal_min, wishes.terminal_max
            goal = dataclasses.replace(
                _goal(wishes, variable),
                soft=None if wishes.soft is None else float(wishes.soft),
                soft_norm=wishes.soft_norm,
                terminal_weight=_price(wishes.terminal_weight, "terminal_weight"),
                terminal_min=-math.inf if low is None else _value(low, variable, "terminal_min"),
                terminal_max=math.inf if high is None else _value(high, variable, "terminal_max"),
            )
            _check(goal)
            return goal

    def _forecasts(self, forecasts: Mapping[str, SignalLike]) -> dict[str, Signal]:
        signals = {}
        for name, spec in forecasts.items():
            with within(f"forecasts.{name}"):
                if name in self.inputs:
                    raise InputError("the controller sets this input, so it cannot have a forecast.")
                signals[name] = as_signal(spec, self.model.variables.find(name, Role.INPUT))
        return signals


def _goal(wishes: _Wishes, variable: Variable) -> Goal:
    defaults = {"weight": 0.0 if wishes.setpoint is None else 1.0, "min": variable.min, "max": variable.max}
    signals = {}
    for key in ("setpoint", "weight", "min", "max"):
        with within(key):
            if (spec := getattr(wishes, key)) is not None:
                signals[key] = _signal(key, spec, variable)
            elif key in defaults:
                signals[key] = Signal.constant(defaults[key])
    with within("max_move"):
        max_move = _move_limits(wishes.max_move, variable)
    goal = Goal(
        variable=variable,
        setpoint=signals.get("setpoint"),
        weight=signals["weight"],
        min=signals["min"],
        max=signals["max"],
        max_move=max_move,
        preview=wishes.preview or any(signal.preview for signal in signals.values()),
    )
    _check(goal)
    return goal


def _signal(key: str, spec: SignalLike, variable: Variable) -> Signal:
    if key == "weight":
        return as_signal(spec, Variable(variable.name, variable.role))
    return as_signal(spec, variable, infinite=key in ("min", "max"))


def _check(goal: Goal) -> None:
    if goal.weight.values.min() < 0:
        raise InputError("must not be negative.", "weight")
    if goal.setpoint is None and (goal.weight.values.any() or goal.terminal_weight):
        raise InputError("has a weight but no set-point to weigh the distance from. Add a setpoint.")
    times = np.union1d(goal.min.times, goal.max.times)
    for before in (False, True):
        low, high = goal.min.sample(times, before=before), goal.max.sample(times, before=before)
        if len(crossed := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
            k = crossed[0]
            when = f" at t = {times[k]:g}" if len(times) > 1 else ""
            raise InputError(f"min ({low[k]:g}) is above max ({high[k]:g}){when}. Lower min or raise max.")
    if goal.terminal_min > goal.terminal_max:
        raise InputError(f"terminal_min ({goal.terminal_min:g}) is above terminal_max ({goal.terminal_max:g}).")


def _move_limits(spec: Value | Sequence[Value] | None, variable: Variable) -> tuple[float, float]:
    if spec is None:
        return -math.inf, math.inf
    pair = spec if isinstance(spec, list | tuple) else (spec, spec)
    if len(pair) != 2:
        raise InputError("expected one value, or two as [down, up].")
    down, up = (value_of(value, variable, difference=True, infinite=True) for value in pair)
    if up < 0:
        raise InputError(f"the limit on a move upwards must not be negative, but is {up:g}.")
    return -abs(down), up


def _fit_blocks(blocks: Sequence[int], horizon: int) -> tuple[tuple[int, ...], int]:
    """`blocks` stretched or cut to end with the horizon, and the samples by which the last one was stretched."""
    if not len(blocks):
        raise InputError("needs at least one block.", "blocks")
    lengths = [count(length, "blocks", MAX_HORIZON) for length in blocks]
    if sum(lengths) > horizon:
        cause = f"The blocks cover {sum(lengths)} samples, so they are cut at the horizon of {horizon}."
        warnings.warn(cause, FmuloopWarning, stacklevel=3)
    inside = [length for length, end in zip(lengths[:-1], accumulate(lengths), strict=False) if end < horizon]
    return (*inside, horizon - sum(inside)), max(horizon - sum(lengths), 0)


def count(value: int, key: str, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise InputError(f"expected a whole number from 1 to {most}, not {value!r}.", key)
    return int(value)


def _price(value: float, key: str) -> float:
    with within(key):
        if (price := magnitude(value, "")) < 0:
            raise InputError("must not be negative.")
        return price


def _value(value: Value, variable: Variable, key: str) -> float:
    with within(key):
        return value_of(value, variable)
