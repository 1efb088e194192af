"""The contract between a generated controller, linear or nonlinear, and the targets that run it.

A controller is a set of C99 files. Every file name, external name, type and macro in them starts with `fl_` or `FL_`,
which `fmuloop codegen` replaces by the user's prefix. They use no heap and no writable static data. Two headers have
fixed names: `fl_config.h` holds sizes and switches, `FL_SINGLE` among them, and `fl_core.h` declares

    typedef struct { ... } fl_state;    /* all that lasts between samples, and the work space; no pointers */
    void fl_core_init(fl_state *state);
    fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results);
    void fl_core_details(const fl_state *state, fl_real *details);

`readings`, `settings` and `results` hold those entries of the `Library` in order, in the variables' own units.
`fl_core_step` fills all of `results`, with inputs that are safe to apply, whatever status it returns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from cosim.arrays import Vector
from cosim.protocols import Plan, Status
from cosim.sensors import Sensor
from nmpc.problem import Problem
from nmpc.switch import Switch

Precision: TypeAlias = Literal["double", "single"]

# In the order of `fl_status`.
STATUSES = (
    Status.SOLVED,
    Status.INFEASIBLE,
    Status.ITERATION_LIMIT,
    Status.NUMERICAL_ERROR,
    Status.DEADLINE,
    Status.BAD_MEASUREMENT,
    Status.DIVERGED,
)

SettingKind: TypeAlias = Literal[
    "setpoint", "weight", "min", "max", "forecast", "parameter", "bias", "time", "enabled", "manual"
]
ResultKind: TypeAlias = Literal["input", "rate", "estimate", "std", "innovation", "iterations"]


def has_gaps(sensor: Sensor) -> bool:
    """Whether NaN from `sensor` only means that there is no reading now, which a built-in estimator bridges."""
    return bool(sensor.period or sensor.delay or sensor.outages)


@dataclass(frozen=True)
class Setting:
    """A number that may change between samples, or its future.

    A target takes it from the `Problem`; a `parameter` or a `bias` comes from an outside estimator if that has one.
    A `forecast` that the problem lacks is NaN, and a `setpoint` or a `bias` that is lacking is 0. `time` is that of the
    sample. `enabled` and `manual`, one for each input and NaN to hold it, come from the library's `switch`.
    """

    kind: SettingKind
    variable: str  # for a `bias`, the input or output that it adds to; none for `time` and `enabled`
    ahead: tuple[float, ...] = (0.0,)  # one value for each of these times after the sample, in seconds
    before: bool = False  # at a step, take the value before it


@dataclass(frozen=True)
class Result:
    """One number that a step returns."""

    kind: ResultKind
    variable: str = ""  # none for `iterations`


@dataclass(frozen=True, kw_only=True)
class Library:
    """A controller as C, and what Python must know to run it. Entries of one kind must stand together."""

    files: Mapping[str, str]  # name -> text; `fl_types.h` included
    precision: Precision
    solver: Mapping[str, Any]  # the `solver` table of a run's summary; it has a `name`
    readings: tuple[str, ...]  # the `reads` of the controller
    settings: tuple[Setting, ...]
    results: tuple[Result, ...]  # first an `input` for each of the problem's, in order; then any others
    details: int  # how many numbers `fl_core_details` writes; it is called only for `plan` and `explain`
    plan: Callable[[Problem, float, Vector], Plan | None]  # from the time and the details of the last step
    explain: Callable[[Problem, float, Status, Vector], str]  # the message for a step that failed
    check: Callable[[Problem], None]  # raises `InputError` if `settings` cannot express this updated problem
    measurements: Mapping[str, Sensor] = field(default_factory=dict)  # of an estimator that is built in
    std: Mapping[str, float] = field(default_factory=dict)  # of its estimates, if they are constant
    optional_readings: tuple[str, ...] = ()  # they follow `readings`, and are NaN where there is none
    switch: Switch | None = None
    manual: Callable[[Problem, float], Vector | None] | None = None  # in place of the switch's, while that is off
    delay: float = 0.0
    prepares: bool = False  # whether `void fl_core_prepare(fl_state *)` can do part of the next step in advance
    needs_clock: bool = False  # whether it calls `clock()`, which a bare board does not have
