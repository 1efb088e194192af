"""What an expression's meaning depends on, besides the model's variables."""

from dataclasses import dataclass, field, replace
from typing import Self

from cosim.modelica.lowering.algebra import Value, both, either, invert, sx, symbolic
from cosim.system import Check


@dataclass(frozen=True, slots=True)
class Scope:
    checks: list[Check]  # takes the assertions that are met on the way
    names: dict[str, Value] = field(default_factory=dict)  # loop indices, and what an algorithm has assigned so far
    live: Value = True  # the condition under which this place is reached
    events: bool = False  # relations raise events
    lagging: bool = False  # inside a branch that stays active until its event is found, a little past the switch
    smooth: bool = False  # inside smooth(1, ...) or higher, which needs no rounding of its corners
    tunable: bool = False  # in a parameter's value, where no condition changes the model's structure

    def binding(self, names: dict[str, Value]) -> Self:
        return replace(self, names=self.names | names)

    def given(self, condition: Value) -> Self:
        return replace(self, live=both(self.live, condition), lagging=self.lagging or self.events)

    def require(self, condition: Value, message: str, origin: str, *, warning: bool = False) -> None:
        """Assert `condition` whenever this place is reached."""
        holds = either(invert(self.live), condition)
        if symbolic(holds) or not holds:
            self.checks.append(Check(sx(holds), message, origin, warning))
