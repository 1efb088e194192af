"""The readings, settings and results of a library, named for C and for an FMU."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from cosim.variables import Variables
from embedded.library import Library, has_gaps

# Keywords of C and C++, and lower-case macros that compilers and their headers define.
_RESERVED = frozenset(
    """alignas alignof and asm auto bool break case catch char class compl complex const constexpr continue default
    delete do double else enum errno explicit export extern false float for friend goto i386 if inline int linux long
    mutable namespace new not nullptr operator or private protected public register restrict return short signed sizeof
    static stderr stdin stdout struct switch template this throw true try typedef typename typeof union unix unsigned
    using virtual void volatile while xor DOMAIN EOF INFINITY NAN NULL OVERFLOW UNDERFLOW""".split()  # noqa: SIM905
)
_MEANINGS = {
    "setpoint": "set-points",
    "weight": "weights on the squared distance from the set-point",
    "min": "lower limits; they may be infinite",
    "max": "upper limits; they may be infinite",
    "forecast": "forecasts of measured disturbances; where one is NAN, the reading is held",
    "parameter": "parameters of the model",
    "bias": "what an outside estimator adds to the model's value",
    "time": "the time of this sample, in seconds",
    "enabled": "0 switches the controller off; it goes on following the plant, and takes over without a bump",
    "manual": "where the inputs go while the controller is off; NAN holds one",
    "input": "the inputs to apply now; they are within their limits whatever the status",
    "rate": "per second: these inputs ramp from their value until the next sample",
    "estimate": "estimates",
    "std": "standard deviations of the estimates",
    "innovation": "how far each reading was from its prediction, in standard deviations",
    "iterations": "of the solver in this step",
}


@dataclass(frozen=True)
class Member:
    """A number, or an array of them over the horizon."""

    name: str  # in C
    variable: str
    length: int
    unit: str
    comment: str


@dataclass(frozen=True)
class Group:
    """The members of one kind. A kind that is about no variable has one member without a name."""

    kind: str
    comment: str
    members: tuple[Member, ...]


class Signals:
    def __init__(self, library: Library, variables: Variables) -> None:
        self._variables = variables
        notes = dict.fromkeys(library.optional_readings, "NAN if it is not measured")
        notes |= {x: "NAN between readings" for x, y in library.measurements.items() if has_gaps(y)}
        readings = (*library.readings, *library.optional_readings)
        self.readings = self._members("", [(name, 1, notes.get(name, "")) for name in readings])
        self.settings = self._groups((x.kind, x.variable, len(x.ahead), _times(x.ahead)) for x in library.settings)
        self.results = self._groups((x.kind, x.variable, 1, "") for x in library.results)

    def _groups(self, entries: Iterable[tuple[str, str, int, str]]) -> list[Group]:
        return [
            Group(kind, _MEANINGS[kind], self._members(kind, [entry[1:] for entry in group]))
            for kind, group in groupby(entries, key=lambda entry: entry[0])
        ]

    def _members(self, kind: str, entries: list[tuple[str, int, str]]) -> tuple[Member, ...]:
        names = distinct(identifier(name) if name else "" for name, _, _ in entries)
        members = []
        for name, (variable, length, note) in zip(names, entries, strict=True):
            known = self._variables.get(variable)
            unit = known.unit if known and kind not in ("weight", "rate", "innovation") else ""
            words = [variable * (variable != name), known.description if known else "", note]
            comment = "; ".join(filter(None, words)) + f" [{unit}]" * bool(unit)
            members.append(Member(name, variable, length, unit, as_comment(comment)))
        return tuple(members)


def identifier(name: str) -> str:
    """`name` as a C identifier: `T[2]` becomes `T_2`."""
    word = re.sub(r"[\W_]+", "_", name, flags=re.ASCII).strip("_")
    if not word[:1].isalpha() or word.lower().startswith("fl_"):
        word = f"x{word}"
    return f"{word}_" if word in _RESERVED else word


def distinct(names: Iterable[str]) -> list[str]:
    """`names`, with a number after each that has come before."""
    taken: dict[str, None] = {}
    for name in names:
        candidates = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
        taken[next(candidate for candidate in candidates if candidate not in taken)] = None
    return list(taken)


def as_comment(text: str) -> str:
    """`text` on one line, with nothing that could end a C comment or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", " ".join(text.split()))


def _times(ahead: tuple[float, ...]) -> str:
    if ahead == (0.0,):
        return ""
    shown = [f"{time:g}" for time in ahead]
    return f"{', '.join(shown if len(shown) <= 4 else [*shown[:3], '...', shown[-1]])} s ahead"
