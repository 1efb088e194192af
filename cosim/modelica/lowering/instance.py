"""The variables of a flat model: their declarations, and the value that each name stands for."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca

from cosim.modelica.dae import Dae, Declaration, StateSelect, names_in, split_name, substitute
from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import Fault, NotKnown, Value
from cosim.modelica.source.rumoca import Node, is_parameter, kind_of, references, variability
from cosim.variables import Kind, Role, Variable

_KINDS = {"real": Kind.REAL, "integer": Kind.INTEGER, "boolean": Kind.BOOLEAN, "string": Kind.STRING}


def scalar_names(name: str, dimensions: list[int]) -> list[str]:
    if not dimensions:
        return [name]
    return [
        f"{name}[{','.join(index)}]" for index in itertools.product(*(map(str, range(1, n + 1)) for n in dimensions))
    ]


class Instance:
    """Constants and structural parameters stand for numbers, and all other variables for symbols."""

    def __init__(self, flat: Node, dae: Dae, origin: Callable[[int], str], evaluate: Callable[[Node], Value]) -> None:
        self.flat, self.dae, self._evaluate = flat, dae, evaluate
        self.variables: dict[str, Node] = flat["variables"]
        self.owner: dict[str, str] = {}  # the flat variable of each scalar
        self._values: dict[str, Value] = {}
        self._defaults: dict[str, Value] = {}
        self._numbers: dict[str, ca.SX] = {}
        self._open: set[str] = set()
        self._kinds = {flat["predefined_types"][name]: kind for name, kind in _KINDS.items()}
        self._parameter_reads = 0
        self.calculated: set[str] = set()  # the parameters whose declared value reads another parameter
        for name, variable in self.variables.items():
            self._declare(name, variable, origin(variable["source_span"]))
        self.inputs = {self.owner[name] for name in dae.named(Role.INPUT)}

    def kind(self, effective_type: Node) -> Kind:
        return self._kinds.get(effective_type["canonical_type"], Kind.ENUMERATION)

    def _type_of(self, variable: Node) -> Kind:
        return self.kind(self.flat["effective_types"][str(variable["type_id"])])

    def _declare(self, name: str, variable: Node, origin: str) -> None:
        kind = self._type_of(variable)
        if kind is Kind.STRING:
            return
        role, causality = self._role(name, variable, kind), kind_of(variable["causality"])
        type_name, literals = self._enumeration(name) if kind is Kind.ENUMERATION else ("", ())
        texts: dict[str, Any] = {key: variable[key] or "" for key in ("unit", "display_unit", "description")}
        output = causality == "Output" and role in (Role.ALGEBRAIC, Role.DISCRETE) and self._is_public(name, variable)
        fixed = variable["fixed"] or [role in (Role.PARAMETER, Role.CONSTANT)]
        for scalar, is_fixed in zip(scalar_names(name, variable["dims"]), itertools.cycle(fixed)):
            self.owner[scalar] = name
            self.dae.declarations[scalar] = Declaration(
                Variable(
                    scalar,
                    role if is_fixed or role is not Role.PARAMETER else Role.CONSTANT,
                    kind,
                    output,
                    literals=literals,
                    **texts,
                ),
                origin,
                fixed=is_fixed,
                state_select=StateSelect[variable["state_select"].upper()],
                type_name=type_name,
                attributes={"start": ca.SX(1)} if literals else {},
            )

    def _role(self, name: str, variable: Node, kind: Kind) -> Role:
        prefix = variability(variable)
        if prefix in ("Parameter", "Constant"):
            final = self.flat["variable_final_flags"].get(name) or variable["is_protected"]
            return Role.CONSTANT if prefix == "Constant" or final else Role.PARAMETER
        causal = kind_of(variable["causality"]) == "Input"
        causal = causal or split_name(name)[0][0] in self.flat["top_level_input_components"]
        # A value in the declaration is a default, unless it moves.
        bound = variable["binding"] and (variable["binding_from_modification"] or self._moves(variable["binding"]))
        if causal and not bound and self._is_public(name, variable):
            return Role.INPUT
        return Role.ALGEBRAIC if kind is Kind.REAL else Role.DISCRETE

    def _moves(self, expression: Node) -> bool:
        varying = (name for name in references(expression) if name == "time" or name in self.variables)
        return any(name == "time" or not is_parameter(self.variables[name]) for name in varying)

    def _is_public(self, name: str, variable: Node) -> bool:
        """Whether `name` is the model's own, or a field of one of its own connectors or records."""
        parts = split_name(name)
        owners = (
            self.flat["top_level_connectors"],
            self.flat["top_level_input_components"],
            self.flat["record_instances"],
        )
        return not variable["is_protected"] and (len(parts) == 1 or any(parts[0][0] in owner for owner in owners))

    @cached_property
    def _enumerations(self) -> dict[str, tuple[str, ...]]:
        literals: dict[str, dict[int, str]] = {}
        for name, ordinal in self.flat["enum_literal_ordinals"].items():
            *path, (literal, _) = split_name(name)
            known = literals.setdefault(".".join(part for part, _ in path), {})
            known[ordinal] = min(known.get(ordinal, literal), literal, key=len)
        return {name: tuple(found[key] for key in sorted(found)) for name, found in literals.items()}

    def _enumeration(self, name: str) -> tuple[str, tuple[str, ...]]:
        """The full name and the literals of a variable's type."""
        variable, written = self.variables[name], self.flat["variable_type_names"].get(name, "")
        values = [
            node["VarRef"]["name"]["name"] for key in ("binding", "start") if "VarRef" in (node := variable[key] or {})
        ]
        for ending in (written, *(value.rpartition(".")[0] for value in values), written.rpartition(".")[2]):
            if matches := [known for known in self._enumerations if f".{known}".endswith(f".{ending}")]:
                return max(matches, key=len), self._enumerations[max(matches, key=len)]
        return "", ()

    def find(self, name: str) -> Value:
        """The value of a variable, a component, an array element or an enumeration's literal, by its flat name."""
        if name in self.variables:
            return self._value(name)
        if name in self.flat["enum_literal_ordinals"]:
            return self.flat["enum_literal_ordinals"][name]
        if name == "time":
            return self.dae.symbols[name]
        if name in self._enumerations:
            return algebra.array(range(1, len(self._enumerations[name]) + 1))
        return self._walk("", split_name(name))

    def _walk(self, prefix: str, parts: list[tuple[str, tuple[int, ...]]]) -> Value:
        if not parts:
            return {member: self._walk(prefix, [(member, ())]) for member in self._members[prefix]}
        (member, indices), rest = parts[0], parts[1:]
        name, sizes = prefix + member, self._members.get(prefix, {}).get(member)
        if name in self.variables and not rest:
            return algebra.subscript(self._value(name), indices)
        if sizes is None or name in self.variables:
            raise Fault(f'"{name}" is not a variable here. If it is an empty array or a disabled component, avoid it.')
        every = algebra.array(scalar_names(name, sizes), sizes) if sizes else name
        return algebra.each(lambda element: self._walk(element + ".", rest), algebra.subscript(every, indices))

    @cached_property
    def _members(self) -> dict[str, dict[str, list[int]]]:
        """For each component, by its name and a dot, its members, with the sizes of arrays of components."""
        members: dict[str, dict[str, list[int]]] = {}
        for name in self.variables:
            prefix = ""
            for member, indices in split_name(name):
                known = members.setdefault(prefix, {})
                known[member] = [max(pair) for pair in zip(indices, known.get(member, indices), strict=True)]
                prefix += member + (f"[{','.join(map(str, indices))}]." if indices else ".")
        return members

    def _value(self, name: str) -> Value:
        variable = self.variables[name]
        self._parameter_reads += variability(variable) == "Parameter"
        if name not in self._values:
            names = scalar_names(name, variable["dims"])
            if self._type_of(variable) is Kind.STRING:
                value = self.default(name)
            else:
                value = algebra.array([self.dae.symbols[scalar] for scalar in names], variable["dims"])
                value = value if variable["dims"] else value.item()
                if variability(variable) == "Constant" or name in self.dae.structural:
                    value = self.known(value) if self.is_settled(value) else value
            self._values[name] = value
        return self._values[name]

    def default(self, name: str) -> Value:
        """The expression that a parameter or a constant is declared with."""
        if name not in self._defaults:
            variable = self.variables[name]
            if name in self._open:
                raise Fault(f"the value of {name} depends on itself.")
            self._open.add(name)
            try:
                reads = self._parameter_reads
                node = variable["binding"] or variable["start"]
                self._defaults[name] = self.shaped(name, self._evaluate(node) if node else 0.0)
            finally:
                self._open.remove(name)
            if self._parameter_reads > reads:
                self.calculated.add(name)
        return self._defaults[name]

    def shaped(self, name: str, value: Value) -> Value:
        """`value` in the shape of the variable `name`. One that was given with `each` is repeated."""
        dimensions, given = tuple(self.variables[name]["dims"]), algebra.shape(value)
        missing = len(dimensions) - len(given)
        if not math.prod(dimensions):
            return algebra.array([], dimensions)
        if missing < 0 or dimensions[missing:] != given:
            raise Fault(f"{name} has the size {list(dimensions)}, but is given a value of size {list(given)}.")
        return algebra.full(dimensions[:missing], value)

    def is_settled(self, value: Value) -> bool:
        """Whether `value` is fixed before initialisation: it holds only parameters that are."""
        pending = [name for scalar in algebra.scalars(value) if algebra.symbolic(scalar) for name in names_in(scalar)]
        seen = set(pending)
        while pending:
            name = pending.pop()
            if not self.dae.is_parameter(name) or not self.dae.declarations[name].fixed:
                return False
            if name not in self._numbers and self.owner[name] not in self._open:
                more = set(names_in(self._scalar_default(name))) - seen
                seen |= more
                pending += more
        return True

    def _scalar_default(self, name: str) -> ca.SX:
        owner = self.owner[name]
        return algebra.sx(algebra.subscript(self.default(owner), split_name(name)[-1][1] if name != owner else ()))

    def known(self, value: Value) -> Value:
        """`value` as numbers. The parameters in it become structural."""
        if not self.is_settled(value):
            raise NotKnown("sizes and the ranges of for-loops may depend on parameters only, not on variables.")
        return algebra.each(self._number, value)

    def _number(self, scalar: Value) -> Value:
        if not algebra.symbolic(scalar):
            return scalar
        names = names_in(scalar)
        for name in names:
            if name not in self._numbers:
                self._numbers[name] = algebra.sx(self._number(self._scalar_default(name)))
                self.dae.structural.add(self.owner[name])
        return float(ca.evalf(substitute([scalar], self.dae.symbols, {name: self._numbers[name] for name in names})[0]))
