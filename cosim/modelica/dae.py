"""A hybrid DAE as scalar equations in no order: what lowering makes and analysis sorts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import casadi as ca

from cosim.system import HOMOTOPY, INITIAL, TERMINAL, TIME, Check, Clock, Reinit, Relation, der
from cosim.variables import Kind, Role, Variable

_PART = re.compile(r"('(?:[^'\\]|\\.)*'|[^.\[]+)(?:\[([^\]]*)\])?")
_BUILT_IN = (TIME, INITIAL, TERMINAL, HOMOTOPY)


class StateSelect(IntEnum):
    NEVER = 1
    AVOID = 2
    DEFAULT = 3
    PREFER = 4
    ALWAYS = 5


class Symbols(dict[str, ca.SX]):
    """Symbols by name, each made when it is first asked for."""

    def __missing__(self, name: str) -> ca.SX:
        symbol = self[name] = ca.SX.sym(name)
        return symbol

    def column(self, names: Iterable[str]) -> ca.SX:
        return column([self[name] for name in names])


@dataclass(slots=True)
class Declaration:
    """One scalar. Its `variable` has no numbers yet: they are the `attributes`, which may depend on parameters."""

    variable: Variable
    origin: str
    attributes: dict[str, ca.SX] = field(default_factory=dict)  # those given of start, min, max and nominal
    fixed: bool = False
    binding: ca.SX | None = None  # of a calculated parameter; the value of any other is its start
    state_select: StateSelect = StateSelect.DEFAULT
    type_name: str = ""  # of an enumeration, in full

    @property
    def is_parameter(self) -> bool:
        return self.variable.role in (Role.PARAMETER, Role.CONSTANT)

    @property
    def is_real(self) -> bool:
        return self.variable.kind is Kind.REAL


@dataclass(frozen=True, eq=False)
class Equation:
    """0 = residual. One with a `target` may be solved for nothing else while the model runs."""

    residual: ca.SX
    origin: str
    target: str = ""
    held: bool = False  # it comes from a when-clause, so its target changes at events only
    rounding: bool = False  # it holds the whole part of an expression between events
    candidates: tuple[str, ...] = ()  # the variables that stand alone on one side and are not Real

    @cached_property
    def names(self) -> tuple[str, ...]:
        return names_in(self.residual)


@dataclass
class Dae:
    """Names that begin with $ are the compiler's own."""

    origin: str
    symbols: Symbols = field(default_factory=lambda: Symbols({name: ca.SX.sym(name) for name in _BUILT_IN}))
    declarations: dict[str, Declaration] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    clocks: list[Clock] = field(default_factory=list)
    reinits: list[Reinit] = field(default_factory=list)
    assertions: list[Check] = field(default_factory=list)
    initial_assertions: list[Check] = field(default_factory=list)
    terminations: list[Check] = field(default_factory=list)
    structural: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)  # the variables that the author differentiates
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def undone(self) -> Iterator[None]:
        """Take back the equations, events and variables that are added inside."""
        lists: list[list[Any]] = [self.equations, self.relations, self.clocks, self.reinits]
        lists += [self.initial_equations, self.terminations]
        lengths, declared = [len(items) for items in lists], len(self.declarations)
        yield
        for items, length in zip(lists, lengths, strict=True):
            del items[length:]
        while len(self.declarations) > declared:
            self.declarations.popitem()

    def named(self, *roles: Role) -> list[str]:
        return [name for name, declaration in self.declarations.items() if declaration.variable.role in roles]

    def is_parameter(self, name: str) -> bool:
        return name in self.declarations and self.declarations[name].is_parameter

    def is_continuous(self, name: str) -> bool:
        """Whether the symbol `name` may change between events."""
        declaration = self.declarations.get(name)
        if declaration is None:
            return name == TIME or name.startswith("der(")
        return declaration.is_real and declaration.variable.role in (Role.ALGEBRAIC, Role.INPUT)

    def time_derivative(self, expression: ca.SX) -> ca.SX:
        names = [name for name in names_in(expression) if self.is_continuous(name)]
        if not names:
            return ca.SX(0)
        rates = column([ca.SX(1) if name == TIME else self.symbols[der(name)] for name in names])
        return ca.densify(ca.jtimes(expression, self.symbols.column(names), rates))


def column(expressions: Sequence[ca.SX]) -> ca.SX:
    return ca.vcat(list(expressions)) if expressions else ca.SX(0, 1)


def names_in(expression: ca.SX) -> tuple[str, ...]:
    if expression.is_scalar(True) and expression.is_leaf():
        return () if expression.is_constant() else (expression.name(),)
    return tuple(symbol.name() for symbol in ca.symvar(expression))


def split_name(name: str) -> list[tuple[str, tuple[int, ...]]]:
    """[("a", (2,)), ("b", ())] for a[2].b"""
    return [(part, tuple(map(int, indices.split(","))) if indices else ()) for part, indices in _PART.findall(name)]


def base_of(name: str) -> tuple[str, int]:
    """("x", 2) for der(der(x))."""
    order = 0
    while name.startswith("der("):
        name, order = name[4:-1], order + 1
    return name, order


def substitute(expressions: Sequence[ca.SX], symbols: Symbols, values: dict[str, ca.SX]) -> list[ca.SX]:
    if not expressions or not values:
        return list(expressions)
    return ca.substitute(column(expressions), symbols.column(values), column(list(values.values()))).nonzeros()


def substitute_in(equations: Sequence[Equation], symbols: Symbols, values: dict[str, ca.SX]) -> list[Equation]:
    """`equations` with `values` put in. Those that hold none of them stay the same objects."""
    touched = [equation for equation in equations if not values.keys().isdisjoint(equation.names)]
    residuals = substitute([equation.residual for equation in touched], symbols, values)
    changed = {old: replace(old, residual=new) for old, new in zip(touched, residuals, strict=True)}
    return [changed.get(equation, equation) for equation in equations]


def listed(items: Iterable[str], limit: int = 8) -> str:
    """The items as in "a, b and c", cut short after `limit` different items."""
    words = list(dict.fromkeys(items))
    if len(words) > limit:
        return f"{', '.join(words[:limit])} and {len(words) - limit} more"
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(number: int, one: str, several: str = "") -> str:
    return f"{number} {one if number == 1 else several or one + 's'}"
