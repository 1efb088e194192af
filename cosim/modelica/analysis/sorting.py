"""Sort matched equations into assignments and loops."""

from collections.abc import Mapping, Set

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.graph import strong_components
from cosim.modelica.analysis.linearity import isolate
from cosim.modelica.analysis.tearing import tear
from cosim.modelica.dae import Dae, Equation, listed, names_in
from cosim.modelica.evaluation import evaluate
from cosim.system import Assignment, Block, Loop


class VanishingCoefficient(Exception):
    """An equation would be divided by `parameters` that make 0, as in L·der(i) = v with L = 0."""

    def __init__(self, parameters: Set[str]) -> None:
        super().__init__(parameters)
        self.parameters = parameters


class Sorter:
    """`values` are those of the parameters, and the start values of all else."""

    def __init__(self, dae: Dae, values: Mapping[str, float]) -> None:
        self.dae, self.values = dae, values
        self._assignments: dict[tuple[Equation, str], Assignment | None] = {}
        self._loops: dict[tuple[frozenset[Equation], frozenset[str]], Loop] = {}
        self._divisors: list[ca.SX] = []
        self.dividing: set[str] = set()  # the parameters that solving has put into a denominator

    def blocks(self, unknown_of: Mapping[Equation, str]) -> list[tuple[Block, list[Equation]]]:
        """Each block in turn, with the equations that it solves."""
        equation_of = {unknown: equation for equation, unknown in unknown_of.items()}
        blocks: list[tuple[Block, list[Equation]]] = []
        for equations in strong_components(unknown_of, lambda e: [equation_of[n] for n in e.names if n in equation_of]):
            unknowns = [unknown_of[equation] for equation in equations]
            block = self.assignment(equations[0], unknowns[0]) if len(equations) == 1 else None
            blocks.append((block or self._loop(equations, unknowns), equations))
        self._check_divisors()
        return blocks

    def assignment(self, equation: Equation, unknown: str) -> Assignment | None:
        if (equation, unknown) not in self._assignments:
            result = None
            if found := isolate(equation.residual, self.dae.symbols[unknown]):
                slope, rest = found
                if not slope.is_constant() or slope.is_zero():
                    self._divisors.append(slope)
                result = Assignment(unknown, ca.SX.binary(ca.OP_DIV, rest, slope), equation.origin)
            self._assignments[equation, unknown] = result
        return self._assignments[equation, unknown]

    def _loop(self, equations: list[Equation], unknowns: list[str]) -> Loop:
        key = frozenset(equations), frozenset(unknowns)
        if key not in self._loops:
            torn, inner, residuals, linear = tear(self.dae, equations, unknowns, self.values)
            if whole := [
                name for name in torn if name in self.dae.declarations and not self.dae.declarations[name].is_real
            ]:
                raise InputError(
                    f"{listed(whole)} cannot be solved for: an algebraic loop may have only Real unknowns. "
                    f"Break it with pre(). It is at {listed(equation.origin for equation in equations)}.",
                    file=equations[0].origin,
                )
            self._loops[key] = Loop(
                tuple(torn),
                tuple(assignment for pair in inner if (assignment := self.assignment(*pair))),
                tuple(equation.residual for equation in residuals),
                tuple(equation.origin for equation in residuals),
                linear,
            )
        return self._loops[key]

    def _check_divisors(self) -> None:
        """Find a divisor that is 0 whatever the variables are, because of the parameters in it."""
        divisors, self._divisors = self._divisors, []
        names = [names_in(divisor) for divisor in divisors]
        generic = {name: 0.6180339 + 0.01 * k for k, name in enumerate({n: 0 for group in names for n in group})}
        settled = {name: self.values[name] for name in generic if self.dae.is_parameter(name) and name in self.values}
        self.dividing.update(settled)
        vanishing = {
            name
            for group, value in zip(names, evaluate(divisors, generic | settled), strict=True)
            for name in group
            if value == 0 and settled.get(name) == 0 and self.dae.declarations[name].fixed
        }
        if vanishing:
            raise VanishingCoefficient(vanishing)
