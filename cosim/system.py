"""A hybrid system in the order in which it is solved: what the compiler makes and an FMU runs.

Every value has a name and one scalar CasADi symbol of that name. Expressions are written in these symbols and are never
substituted into each other, so their total size is that of the source. Truth values are 0 and 1.

To initialise:
    1. Give each variable its `start` and every other name 0, except HOMOTOPY = INITIAL = 1. Take the user's values.
    2. Run `parameters`, then `starts`, skipping the start values that the user has set.
    3. Copy each v in `memory` to pre(v), then *settle* `initialisation`.
    4. Set INITIAL = 0 and handle an event.

To *settle* a list of blocks: run it, give each relation and timer its present truth, and repeat until none changes.
A pass that fails is an error only if no truth changes after it.

To handle an event:
    1. Set the clocks that tick now to 1. If a tunable parameter has changed, run `parameters`.
    2. Copy each v in `memory` to pre(v), and settle `equations`.
    3. Apply the `reinits` whose condition holds, all from the same values. Check `assertions` and `terminations`.
    4. Set the clocks to 0. Repeat from 2 if one was 1, a state was reset, or a discrete v differs from pre(v).

Between events, run the `equations` that are not `discrete`. Relations and timers keep their truth.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca

from cosim.variables import Variables

TIME = "time"
INITIAL = "initial()"
TERMINAL = "terminal()"  # 1 in a last event at the end of a successful run
HOMOTOPY = "homotopy()"  # initialisation follows it from 0, the simplified equations, up to 1, where it stays


def der(name: str) -> str:
    return f"der({name})"


def pre(name: str) -> str:
    return f"pre({name})"


@dataclass(frozen=True, slots=True)
class Assignment:
    """target := value. The value does not contain the target."""

    target: str
    value: ca.SX
    origin: str  # where it is written: "Tank.mo:14"
    discrete: bool = False  # its value can change at events only


@dataclass(frozen=True, slots=True)
class Loop:
    """Find `unknowns` such that, after the `inner` assignments, the `residuals` are 0.

    The first guess is the unknowns' present value. If `linear`, the residuals are affine in the unknowns.
    """

    unknowns: tuple[str, ...]
    inner: tuple[Assignment, ...]
    residuals: tuple[ca.SX, ...]
    origins: tuple[str, ...]  # of the residuals
    linear: bool
    discrete: bool = False

    @property
    def targets(self) -> tuple[str, ...]:
        return self.unknowns + tuple(assignment.target for assignment in self.inner)


Block: TypeAlias = Assignment | Loop


@dataclass(frozen=True, slots=True)
class Alias:
    """A variable that equals sign · `of`. It has no symbol, and `of` is never an alias, an input or a parameter."""

    of: str
    sign: float


@dataclass(frozen=True, slots=True)
class Relation:
    """The truth of `indicator` > 0 if `strict`, else of `indicator` >= 0. A change of it is a state event."""

    name: str
    indicator: ca.SX
    strict: bool
    origin: str
    discrete: bool = False  # the indicator can change at events only, so it need not be watched between them


@dataclass(frozen=True, slots=True)
class Timer:
    """The truth of time >= `instant`, or during initialisation, if `strict`, of time > `instant`.

    The instant can change at events only, and may be infinite. One that lies ahead is a time event.
    """

    name: str
    instant: ca.SX
    strict: bool
    origin: str


@dataclass(frozen=True, slots=True)
class Clock:
    """Ticks at `start` + k · `interval` for k = 0, 1, ..., though not during initialisation. Both are parameters."""

    name: str
    start: ca.SX
    interval: ca.SX
    origin: str


@dataclass(frozen=True, slots=True)
class Reinit:
    condition: ca.SX
    state: str
    value: ca.SX
    origin: str


@dataclass(frozen=True, slots=True)
class Check:
    """An assertion, whose `condition` must hold at every accepted step, or a termination, which acts when it holds."""

    condition: ca.SX
    message: str
    origin: str
    warning: bool = False  # a failed assertion is only reported


@dataclass(frozen=True)
class System:
    variables: Variables  # all that a user sees, with der(x) of each state x and the aliases
    symbols: Mapping[str, ca.SX]  # of the variables that are no aliases, and of the internal names
    aliases: Mapping[str, Alias]
    parameters: tuple[Block, ...]  # the calculated parameters, from those that can be set
    starts: tuple[Assignment, ...]  # the start values that depend on parameters
    fixed: frozenset[str]  # variables whose start value initialisation keeps; of the others it is a guess at most
    structural: frozenset[str]  # parameters that are compiled in: only `Model.with_values` can change them
    initialisation: tuple[Block, ...]  # all that is not fixed, with the parameters that are computed at the start
    equations: tuple[Block, ...]  # derivatives, algebraic and discrete variables, from time, states, inputs and pre()
    memory: tuple[str, ...]  # each v that has a pre(v)
    discrete: frozenset[str]  # the variables and internal names in `equations` that change at events only
    relations: tuple[Relation, ...]
    timers: tuple[Timer, ...]
    clocks: tuple[Clock, ...]
    reinits: tuple[Reinit, ...]
    assertions: tuple[Check, ...]
    terminations: tuple[Check, ...]
