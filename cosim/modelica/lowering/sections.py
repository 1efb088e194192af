"""Turn a model's algorithm section into one equation for each variable that it assigns."""

from dataclasses import replace

import casadi as ca

from cosim.modelica.dae import Equation
from cosim.modelica.lowering import algebra
from cosim.modelica.lowering.algebra import Fault, Value
from cosim.modelica.lowering.expressions import Evaluator
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.lowering.statements import Algorithm
from cosim.modelica.source.rumoca import Node
from cosim.system import pre
from cosim.variables import Role


class AlgorithmSection(Algorithm):
    """A variable enters with its pre() if it is discrete, and otherwise with its start value."""

    def __init__(self, evaluate: Evaluator) -> None:
        super().__init__(evaluate)
        self._dae = evaluate.dae
        self._origins: dict[str, str] = {}  # of each scalar that is assigned
        self._held: set[str] = set()

    def equations(self, section: Node, scope: Scope, *, initial: bool) -> list[Equation]:
        # What is assigned, and whether inside a when-statement, is known only after a first run.
        with self._dae.undone():
            self.run(section["statements"], replace(scope, checks=[]))
        for name in self._held:
            self.evaluate.events.hold(name)
        instance = self.evaluate.instance
        owners = dict.fromkeys(instance.owner[name] for name in self._origins)
        entering = {owner: algebra.each(self._entry, instance.find(owner)) for owner in owners}
        equations = []
        for owner, values in self.run(section["statements"], scope.binding(entering)).items():
            for symbol, value in zip(algebra.elements(instance.find(owner)), algebra.elements(values), strict=True):
                if (name := symbol.name()) in self._origins:
                    residual = algebra.sx(algebra.subtract(symbol, value))
                    target = name if not initial and not self._dae.is_continuous(name) else ""
                    equations.append(Equation(residual, self._origins[name], target, held=name in self._held))
        return equations

    def _entry(self, symbol: ca.SX) -> Value:
        declaration = self._dae.declarations[symbol.name()]
        if symbol.name() not in self._origins:
            return symbol
        if declaration.variable.role is Role.DISCRETE:
            return self._dae.symbols[pre(symbol.name())]
        return algebra.plain(declaration.attributes.get("start", ca.SX(0)))

    def assign(self, reference: Node, value: Value, scope: Scope) -> Scope:
        instance = self.evaluate.instance
        *components, last = reference["parts"]
        prefix = "".join(part["ident"] + self._suffix(part["subs"], scope) + "." for part in components)
        name = prefix + last["ident"]
        if isinstance(value, dict):
            for member, part in value.items():
                parts = [*reference["parts"], {"ident": member, "subs": []}]
                scope = self.assign(reference | {"parts": parts}, part, scope)
            return scope
        if name not in instance.variables:
            raise Fault(f"an algorithm can assign variables and records, but not {name}.")
        symbols, indices = instance.find(name), self.evaluate.indices(last["subs"], scope)
        reached = algebra.subscript(symbols, [None if algebra.symbolic(index) else index for index in indices])
        for symbol in algebra.elements(reached):
            if isinstance(symbol, str):
                return scope
            if not algebra.symbolic(symbol):
                raise Fault(f"{name} is fixed, so it cannot be assigned.")
            self._origins.setdefault(symbol.name(), self.evaluate.where(reference))
            if self.in_when:
                self._held.add(symbol.name())
        return scope.binding({name: algebra.updated(scope.names.get(name, symbols), indices, value)})

    def _suffix(self, subscripts: list[Node], scope: Scope) -> str:
        indices = [self.evaluate.instance.known(index) for index in self.evaluate.indices(subscripts, scope)]
        if any(index is None or algebra.shape(index) for index in indices):
            raise Fault("an algorithm must assign the elements of an array of components one by one.")
        return f"[{','.join(str(round(index)) for index in indices)}]" if indices else ""
