"""Everything that one sample of a linear MPC does, as plain matrices. The Python and the C engine both run it.

All values are deviations from the operating point, in the variables' own units. One sample, with u the last input:

    1  s = [states; disturbances; u; past],  where past = s_last[law.past]
       At the first sample s_last is s itself, filled in from left to right.
    2  drift = law.drift (s − s_last),  or law.first_drift [s; 1] at the first sample
    3  for each output with a finite reading:  offset = reading − law.sensed s;  then  y = law.sensed s + offset
    4  θ = [drift; y; y_last; u; 1; streams],  where y_last is y at the first sample
    5  minimise ½ w'w + (law.gradient θ)'w + soft terms,  with law.rows w + law.free θ within law.limits
       If that is infeasible, solve it again with each hard limit made "l1" at its `rescue` price.
       If that breaks no hard limit by more than NEGLIGIBLE times its `scale`, the sample counts as solved.
    6  Δu = law.move w + law.free_move θ,  clipped to the inputs' "move" limits and then to their "value" limits
    7  u += Δu;  s_last = s;  y_last = y + law.feedthrough Δu

This is the velocity form: `drift` is the change of state over the coming sample if no input moves. Because it comes
from the last change and not from the state itself, a constant model error leaves no offset.

Switched off, steps 4 and 5 are left out and Δu leads to the manual input. If step 5 finds no answer, Δu is zero before
clipping. So it is if a state or a disturbance is not finite; the next good sample then counts as a first one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.protocols import bias
from nmpc.problem import Problem, SoftNorm

# A plant that rides a hard limit is past it by the error of its integrator, which is no failure.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Stream:
    """Numbers that the caller gives at each sample. Entry i is for i samples ahead; a single entry is for all."""

    kind: Literal["setpoint", "forecast", "min", "max"]
    name: str
    length: int  # 1, or horizon + 1 with preview
    origin: float  # subtracted from each entry; from a forecast, the disturbance's deviation in s is subtracted too

    def values(self, problem: Problem, time: float) -> Vector:
        """What `problem` asks for at `time`, before `origin` is subtracted."""
        if self.kind == "forecast":
            signal = problem.forecasts[self.name]
        else:
            signal = getattr(problem.inputs.get(self.name) or problem.outputs[self.name], self.kind)
        if self.length == 1:
            return np.array([signal(time)])
        return signal.sample(time + problem.sample_time * np.arange(self.length))


@dataclass(frozen=True)
class Limit:
    """Consecutive rows that keep one variable, or its change in a sample, between two bounds that may be infinite.

    With sᵢ the amount by which row i is outside its bounds, a soft limit adds to the cost: "l1" price Σ sᵢ,
    "l2" price Σ sᵢ², "peak" price (max sᵢ)². Only under "peak" can a row of `Law.rows` be zero.
    """

    name: str
    kind: Literal["value", "move", "terminal"]
    samples: tuple[int, ...]  # for each row, how many samples ahead it is; those of an input start with 0
    lower: Stream | float  # a float is a deviation already
    upper: Stream | float
    scale: float  # a typical size of the variable's changes
    norm: SoftNorm | None = None  # None if it is hard
    price: float = 0.0
    rescue: float = np.inf  # infinite if the limit stays hard whatever happens


@dataclass(frozen=True)
class Law:
    """The matrices of the steps above. Columns that nothing depends on are exactly zero."""

    sample_time: float
    horizon: int
    states: tuple[str, ...]
    disturbances: tuple[str, ...]  # measured
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    origin: Mapping[str, float]  # the operating point, for each of the names above
    initial: Vector  # u before the first sample
    ramps: tuple[bool, ...]  # such an input goes from u to u + Δu at an even rate during the sample

    past: tuple[int, ...]  # dead time: each is an index into s, below that of its own entry
    drift: Matrix  # drift × s
    first_drift: Matrix  # drift × (s + 1)
    sensed: Matrix  # outputs × s
    feedthrough: Matrix  # outputs × inputs

    streams: tuple[Stream, ...]  # the forecasts and set-points in θ, in its order
    gradient: Matrix  # w × θ
    rows: Matrix  # rows × w
    free: Matrix  # rows × θ
    limits: tuple[Limit, ...]
    move: Matrix  # inputs × w
    free_move: Matrix  # inputs × θ

    def spans(self) -> Iterator[tuple[Limit, slice]]:
        """Each limit with its rows."""
        first = 0
        for limit in self.limits:
            yield limit, slice(first, first := first + len(limit.samples))

    def bounds(self, problem: Problem, time: float) -> tuple[Vector, Vector]:
        """The lower and the upper bound of each row at `time`."""
        bounds = np.empty((2, len(self.rows)))
        for limit, span in self.spans():
            for side, bound in enumerate((limit.lower, limit.upper)):
                if isinstance(bound, Stream):
                    values = bound.values(problem, time) - bound.origin
                    bounds[side, span] = values if bound.length == 1 else values[list(limit.samples)]
                else:
                    bounds[side, span] = bound
        return bounds[0], bounds[1]

    def worst_breach(self, excess: Vector) -> tuple[Limit, slice, float]:
        """The hard limit whose rows have the largest `excess` over their bounds, with that as a share of its scale."""
        hard = [(limit, span, excess[span].max() / limit.scale) for limit, span in self.spans() if not limit.norm]
        return max(hard, key=lambda breach: breach[2])

    def output_readings(self, values: Mapping[str, float]) -> list[float]:
        """The readings of step 3 among a controller's `values`, before the origin is subtracted. NaN where none is."""
        return [
            values[name] + values.get(bias(name), 0.0) if name in self.states else values.get(name, np.nan)
            for name in self.outputs
        ]
