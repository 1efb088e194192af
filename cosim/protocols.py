"""The three parts of a loop: a plant, an estimator and a controller. They find each other's signals by name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from types import MappingProxyType
from typing import Any, NamedTuple

from cosim.arrays import Vector
from cosim.model import Experiment
from cosim.sensors import Sensor
from cosim.signals import Signal
from cosim.variables import Variables


def bias(name: str) -> str:
    """The name of a disturbance that adds to the input or output `name`: the plant's value is the model's plus it."""
    return f"bias({name})"


class Status(StrEnum):
    """How a solve, or a controller's or an estimator's step, ended."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration-limit"
    NUMERICAL_ERROR = "numerical-error"
    DEADLINE = "deadline"
    BAD_MEASUREMENT = "bad-measurement"
    DIVERGED = "diverged"


class Decision(NamedTuple):
    """What a controller does at one sample. Even after a failure, `inputs` is safe to apply."""

    inputs: Sequence[float]  # in the order of `Controller.inputs`
    status: Status = Status.SOLVED
    iterations: int = 0
    message: str = ""  # after a failure: its cause by variable name, what was applied instead, and what to try
    rates: Sequence[float] | None = None  # per second, if the inputs ramp from `inputs` until the next sample


@dataclass(frozen=True)
class Plan:
    """What a controller expects of the future. A held input repeats each time at which it steps."""

    curves: Mapping[str, tuple[Vector, Vector]]  # name -> (times, values)


@dataclass(frozen=True)
class Estimate:
    """What an estimator believes at one sample, of states, estimated parameters and `bias` terms."""

    values: Mapping[str, float]
    std: Mapping[str, float] = field(default_factory=dict)
    innovations: Mapping[str, float] = field(default_factory=dict)  # of the measurements used, in standard deviations
    status: Status = Status.SOLVED
    message: str = ""


class Plant(ABC):
    """Something that moves in time. After `close`, `start` may begin another run. A failure is a `RunError`."""

    name: str
    variables: Variables
    experiment: Experiment = Experiment()

    @abstractmethod
    def start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        """Initialise at `time`. `held` has the first values of the inputs that `apply` sets; `read` returns `reads`.

        The plant follows `signals` by itself and meets their steps and corners exactly. Other inputs stay at their
        start values.
        """

    @abstractmethod
    def read(self) -> list[float]:
        """The present values of `reads`, after any event at this instant and after the last `apply`."""

    @abstractmethod
    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        """Set the `held` inputs from now on: constant, or ramps with the slopes `rates`."""

    @abstractmethod
    def advance(self, until: float) -> float:
        """Move on to the time `until`. Returns the time reached, which is earlier only if the model ended the run."""

    @abstractmethod
    def close(self) -> None:
        """Free what `start` took. It is safe to call at any time, and twice."""


class Estimator(ABC):
    """Infers what is not measured. The loop calls `correct` and then `predict` at each sample."""

    measurements: Mapping[str, Sensor]
    inputs: tuple[str, ...]  # the plant's inputs that it must be told

    @abstractmethod
    def reset(self) -> None:
        """Forget all measurements."""

    @abstractmethod
    def correct(self, time: float, measured: Mapping[str, float], inputs: Mapping[str, float]) -> Estimate:
        """Take in what was `measured` under `inputs`. A measurement that is absent or NaN is skipped."""

    @abstractmethod
    def predict(self, until: float, inputs: Mapping[str, float], rates: Mapping[str, float] | None = None) -> None:
        """Move the estimate on to the time `until`, with `inputs` held, or ramping with the slopes in `rates`."""

    def summary(self) -> dict[str, Any]:
        """Entries for the `estimator` table of a run's summary."""
        return {}


class Controller(ABC):
    """Decides some of the plant's inputs, once a sample."""

    sample_time: float
    inputs: tuple[str, ...]  # the plant's inputs that it sets
    reads: tuple[str, ...]  # the values that `step` cannot do without
    optional_reads: tuple[str, ...] = ()  # given too if estimated or measured; true values only if no estimator runs
    initial: Mapping[str, float] = MappingProxyType({})  # inputs before the first sample, if not the plant's own
    delay: float = 0.0  # how long after its sample a decision reaches the plant; at most `sample_time`
    measurements: Mapping[str, Sensor] = MappingProxyType({})  # the sensors of an estimator that is built into it

    @abstractmethod
    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        """Decide the inputs from `time` on.

        `values` has each name in `reads`: the estimate if there is one, else the sensor's reading, else the plant's
        true value. It also has whatever else the estimator infers, which is how estimated parameters and `bias` terms
        arrive. Its names are the same at each sample of a run.
        """

    def reset(self) -> None:  # noqa: B027
        """Go back to the state before the first sample."""

    def close(self) -> None:  # noqa: B027
        """Release a port or an emulator. `reset` takes it again."""

    def plan(self) -> Plan | None:
        """The prediction of the last step. It is asked for only at some samples, outside the timed step."""
        return None

    def estimate(self) -> Estimate | None:
        """The last estimate of an estimator that is built into it."""
        return None

    def summary(self) -> dict[str, dict[str, Any]]:
        """Entries for the `solver` and `target` tables of a run's summary."""
        return {"solver": {"name": type(self).__name__}}
