"""Express what changes at events as relations, clocks and equations in pre()."""

from dataclasses import replace

import casadi as ca

from cosim.modelica.dae import Dae, Declaration, Equation, names_in, substitute
from cosim.modelica.lowering.algebra import (
    Fault,
    Value,
    add,
    both,
    either,
    floor,
    invert,
    maximum,
    minimum,
    plain,
    select,
    subtract,
    sx,
    symbolic,
)
from cosim.system import INITIAL, TIME, Clock, Reinit, Relation, pre
from cosim.variables import Kind, Role, Variable


class Events:
    def __init__(self, dae: Dae) -> None:
        self.dae = dae

    def varies(self, value: Value) -> bool:
        return symbolic(value) and any(map(self.dae.is_continuous, names_in(value)))

    def relation(self, indicator: ca.SX, strict: bool, origin: str) -> ca.SX:
        name = f"$relation{len(self.dae.relations) + 1}"
        self.dae.relations.append(Relation(name, indicator, strict, origin))
        return self.dae.symbols[name]

    def clock(self, start: Value, interval: Value, origin: str) -> ca.SX:
        if not all(self.dae.is_parameter(name) for value in (start, interval) for name in names_in(sx(value))):
            raise Fault("the start and the interval of sample() must be parameters.")
        if not symbolic(interval) and not interval > 0:
            raise Fault("the interval of sample() must be positive.")
        name = f"$clock{len(self.dae.clocks) + 1}"
        self.dae.clocks.append(Clock(name, sx(start), sx(interval), origin))
        return self.dae.symbols[name]

    def before(self, value: Value) -> Value:
        """pre(value)"""
        if not symbolic(value):
            return value
        names = [name for name in names_in(value) if not self.dae.is_parameter(name) and name != TIME]
        if not all(name in self.dae.declarations for name in names):
            raise Fault("pre() takes a variable.")
        earlier = {name: self.dae.symbols[pre(self._remembered(name))] for name in names}
        return plain(substitute([value], self.dae.symbols, earlier)[0])

    def _remembered(self, name: str) -> str:
        """A discrete input has changed already when its event begins, so a copy keeps the earlier value."""
        declaration = self.dae.declarations[name]
        if declaration.variable.role is not Role.INPUT or declaration.is_real:
            return name
        copy = self._declare("$input", declaration.variable.kind, declaration.origin)
        self.dae.equations.append(Equation(self.dae.symbols[copy] - self.dae.symbols[name], declaration.origin, copy))
        return copy

    def rise(self, condition: Value, origin: str) -> Value:
        """True at the event at which `condition` becomes true."""
        if not symbolic(condition):
            return False
        name = self._declare("$when", Kind.BOOLEAN, origin)
        now, earlier = self.dae.symbols[name], self.dae.symbols[pre(name)]
        self.dae.equations.append(Equation(subtract(now, condition), origin, name))
        return both(now, invert(earlier))

    def whole_part(self, value: ca.SX, origin: str) -> ca.SX:
        """floor(value), held until an event finds that `value` has left its interval."""
        name = self._declare("$floor", Kind.INTEGER, origin)
        now, earlier = self.dae.symbols[name], self.dae.symbols[pre(name)]
        above = self.relation(subtract(value, add(earlier, 1)), False, origin)
        below = self.relation(subtract(earlier, value), True, origin)
        # At a time event, rounding may leave `value` just short of the whole number that it has reached.
        moved = select(above, maximum(floor(value), add(earlier, 1)), minimum(floor(value), subtract(earlier, 1)))
        result = select(self.dae.symbols[INITIAL], floor(value), select(either(above, below), moved, earlier))
        self.dae.equations.append(Equation(subtract(now, result), origin, name, held=True, rounding=True))
        return now

    def reinit(self, state: ca.SX, value: ca.SX, condition: ca.SX, origin: str) -> None:
        """Under `when initial()`, it is an initial equation as well."""
        self.dae.reinits.append(Reinit(condition, state.name(), value, origin))
        (at_start,) = substitute([condition], self.dae.symbols, {INITIAL: ca.SX(1)})
        if not at_start.is_constant():
            raise Fault("a reinit() under a condition in when initial() is not supported. Use an initial equation.")
        if not at_start.is_zero():
            self.dae.initial_equations.append(Equation(state - value, origin))

    def hold(self, name: str) -> None:
        """Record that a when-clause assigns the variable `name`."""
        declaration = self.dae.declarations[name]
        declaration.variable = replace(declaration.variable, role=Role.DISCRETE)

    def _declare(self, stem: str, kind: Kind, origin: str) -> str:
        name = f"{stem}{len(self.dae.declarations)}"
        self.dae.declarations[name] = Declaration(Variable(name, Role.DISCRETE, kind), origin)
        return name
