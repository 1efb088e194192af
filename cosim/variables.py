"""What is known about each named variable of a model or a plant."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

from cosim.errors import InputError, suggestion


class Role(StrEnum):
    PARAMETER = "parameter"  # the user may set it
    CONSTANT = "constant"  # a constant, or a parameter that is calculated from others
    INPUT = "input"
    STATE = "state"
    ALGEBRAIC = "algebraic"  # also derivatives, named der(x), and aliases
    DISCRETE = "discrete"  # changes at events only


class Kind(StrEnum):
    REAL = "Real"
    INTEGER = "Integer"
    BOOLEAN = "Boolean"
    ENUMERATION = "Enumeration"
    STRING = "String"


@dataclass(frozen=True, slots=True)
class Variable:
    """One scalar. An array element is named as in Modelica, `T[2]` or `A[1,2]`. Every number is held as a float."""

    name: str
    role: Role
    kind: Kind = Kind.REAL
    output: bool = False  # declared as an output; it may be a state as well
    unit: str = ""
    display_unit: str = ""
    description: str = ""
    start: float = 0.0  # for a parameter or a constant, its value
    nominal: float = 1.0
    min: float = -math.inf
    max: float = math.inf
    literals: tuple[str, ...] = ()  # of an enumeration; the first has the value 1


class Variables(Mapping[str, Variable]):
    """The variables of `owner` by name, in the order of their declaration."""

    def __init__(self, owner: str, variables: Iterable[Variable]) -> None:
        self.owner = owner
        self._by_name = {variable.name: variable for variable in variables}
        self.states = self.named(Role.STATE)
        self.inputs = self.named(Role.INPUT)
        self.parameters = self.named(Role.PARAMETER)
        self.outputs = tuple(name for name, variable in self._by_name.items() if variable.output)

    def __getitem__(self, name: str) -> Variable:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def named(self, *roles: Role) -> tuple[str, ...]:
        """The names of the variables that have one of `roles`."""
        return tuple(name for name, variable in self._by_name.items() if variable.role in roles)

    def find(self, name: str, *roles: Role) -> Variable:
        """The variable that a user named. It must have one of `roles`, if any are given."""
        variable = self._by_name.get(name)
        if variable is not None and (not roles or variable.role in roles):
            return variable
        wanted = " or ".join(roles) or "variable"
        hint = suggestion(name, self.named(*roles) if roles else self)
        if variable is None:
            raise InputError(f'{self.owner} has no {wanted} "{name}".{hint}')
        raise InputError(f'{self.owner} has no {wanted} "{name}": that is {_ROLE_PHRASES[variable.role]}.{hint}')


_ROLE_PHRASES = {
    Role.PARAMETER: "a parameter",
    Role.CONSTANT: "a constant, or is calculated from other parameters",
    Role.INPUT: "an input",
    Role.STATE: "a state",
    Role.ALGEBRAIC: "determined by the equations",
    Role.DISCRETE: "a discrete variable",
}
