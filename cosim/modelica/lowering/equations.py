"""Lower the declarations, equations, when-clauses and algorithms of a flat model."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from cosim.errors import InputError
from cosim.modelica.dae import Dae, Equation, base_of
from cosim.modelica.lowering import algebra, statements
from cosim.modelica.lowering.algebra import Fault, Value, sx, symbolic
from cosim.modelica.lowering.declarations import lower_declaration
from cosim.modelica.lowering.expressions import Evaluator
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.lowering.sections import AlgorithmSection
from cosim.modelica.lowering.unit_check import unit_warnings
from cosim.modelica.lowering.when import lower_when
from cosim.modelica.source.rumoca import Node, is_parameter
from cosim.modelica.source.size import MAX_VARIABLES, too_large
from cosim.variables import Role


def lower(flat: Node, structural: set[str], origin: str, locate: Callable[[int], str]) -> Dae:
    """The scalar equations of `flat`, which is written at `origin`. `locate` gives the origin of a span."""
    size = sum(math.prod(variable["dims"]) for variable in flat["variables"].values())
    if size > MAX_VARIABLES:
        raise too_large(size, origin)
    dae = Dae(origin, structural=set(structural), warnings=unit_warnings(flat, locate))
    _Lowering(flat, dae, Evaluator(flat, dae, locate)).run()
    return dae


class _Lowering:
    def __init__(self, flat: Node, dae: Dae, evaluate: Evaluator) -> None:
        self.flat, self.dae, self.evaluate, self.instance = flat, dae, evaluate, evaluate.instance

    def run(self) -> None:
        flat, dae = self.flat, self.dae
        for name in sorted(dae.structural):
            with self._at(flat["variables"][name]):
                self.instance.find(name)  # marks the parameters that it is calculated from
        for variable in flat["variables"].values():
            with self._at(variable):
                lower_declaration(self.evaluate, variable)
        # When-clauses and algorithms come first, because they tell which Real variables are discrete.
        running = Scope(dae.assertions, events=True)
        for chain in flat["when_chains"]:
            with self._at(chain["first"]):
                lower_when(self.evaluate, [chain["first"], *chain["else_when"]], running)
        self._sections("", running, dae.equations)
        self._sections("initial_", Scope(dae.initial_assertions), dae.initial_equations)
        for name, variable in flat["variables"].items():
            if variable["binding"] and not is_parameter(variable) and name not in self.instance.inputs:
                with self._at(variable):
                    dae.equations += self._binding(name, variable["binding"], running)
        self._drop_unused_bus_signals()
        dae.written = {base_of(name)[0] for e in dae.equations for name in e.names if name.startswith("der(")}
        dae.structural = {scalar for scalar, owner in self.instance.owner.items() if owner in dae.structural}

    def _sections(self, prefix: str, scope: Scope, equations: list[Equation]) -> None:
        flat = self.flat
        for algorithm in flat[f"{prefix}algorithms"]:
            with self._at(algorithm):
                equations += AlgorithmSection(self.evaluate).equations(algorithm, scope, initial=bool(prefix))
        for residual, node, names in self._residuals(flat[f"{prefix}equations"], flat[f"{prefix}structured_equations"]):
            with self._at(node):
                equations += self._equations(residual, node, scope.binding(names))
        for node in flat[f"{prefix}assert_equations"]:
            with self._at(node):
                statements.check(self.evaluate, node, scope)

    def _residuals(self, equations: list[Node], loops: list[Node]) -> Iterator[tuple[Node, Node, dict[str, Value]]]:
        """Each residual, the equation that it stands for, and the values of its loop indices.

        For many for-loops rumoca writes out only the first passes, and leaves false equations in place of the others.
        """
        templates = {}
        for loop in (loop for loop in loops if not loop["interiors_materialized"]):
            template, binders = loop["template"] or {"body": ()}, loop["domain"]["binders"]
            if "scalar_view" in template or len(template["body"]) != loop["equations_per_point"]:
                cause = "this for-equation is not supported. Split it into one loop for each equation."
                raise InputError(cause, file=self.evaluate.where(loop))
            ranges = [range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders]
            rows = itertools.product(itertools.product(*ranges), template["body"])
            for index, (point, body) in enumerate(rows, loop["first_equation_index"]):
                templates[index] = body, {b["display_name"]: value for b, value in zip(binders, point, strict=True)}
        for index, equation in enumerate(equations):
            residual, names = templates.get(index, (equation["residual"], {}))
            yield residual, equation, names

    def _drop_unused_bus_signals(self) -> None:
        """A variable that an expandable connector declares is there only if something uses it."""
        used = {name for equation in self.dae.equations for name in equation.names}
        for scalar, owner in self.instance.owner.items():
            variable = self.flat["variables"][owner]
            if variable["from_expandable_connector"] and not is_parameter(variable) and scalar not in used:
                del self.dae.declarations[scalar]

    @contextmanager
    def _at(self, node: Node) -> Iterator[None]:
        span = node.get("span") or node.get("source_span")
        try:
            yield
        except Fault as fault:
            raise InputError(str(fault), file=self.evaluate.where({"span": fault.span or span})) from None
        except RecursionError:
            raise InputError("this nests too deeply.", file=self.evaluate.where({"span": span})) from None

    def _binding(self, name: str, expression: Node, scope: Scope) -> list[Equation]:
        value = self.instance.shaped(name, self.evaluate(expression, scope))
        return self._paired(self.instance.find(name), value, self.evaluate.where(next(iter(expression.values()))))

    def _equations(self, residual: Node, node: Node, scope: Scope) -> list[Equation]:
        origin = self.evaluate.where(node)
        difference = residual.get("Binary")
        if not difference or difference["op"] != "Sub":
            parts = [sx(part) for part in algebra.scalars(self.evaluate(residual, scope))]
            # The branches of an if-equation have lost their sides.
            quiet = replace(scope, events=False, checks=[])
            sides = {self._discrete([self.evaluate(side, quiet)]) if side else () for side in _left_sides(residual)}
            if len(sides) > 1:
                raise Fault(
                    f"{max(sides)[0]} must have its equation at the same place in each branch of this if-equation."
                )
            return [Equation(part, origin, candidates=min(sides)) for part in parts]
        left, right = difference["lhs"], difference["rhs"]
        if "Tuple" not in left:
            return self._paired(self.evaluate(left, scope), self.evaluate(right, scope), origin)
        if "FunctionCall" not in right:
            raise Fault("several results on the left need the call of a function on the right.")
        results = self.evaluate.functions.call(right["FunctionCall"], scope)
        pairs = [pair for pair in zip(left["Tuple"]["elements"], results, strict=False) if "Empty" not in pair[0]]
        return [equation for a, b in pairs for equation in self._paired(self.evaluate(a, scope), b, origin)]

    def _paired(self, left: Value, right: Value, origin: str) -> list[Equation]:
        if algebra.shape(left) and algebra.shape(right) and not left.size and not right.size:
            return []
        equations = []

        def equate(a: Value, b: Value) -> None:
            if not isinstance(a, str):
                equations.append(Equation(sx(algebra.subtract(a, b)), origin, candidates=self._discrete([a, b])))

        algebra.each(equate, left, right)
        return equations

    def _discrete(self, sides: list[Value]) -> tuple[str, ...]:
        names = [side.name() for side in algebra.scalars(tuple(sides)) if symbolic(side) and side.is_symbolic()]
        declarations = [self.dae.declarations[name] for name in names if name in self.dae.declarations]
        return tuple(
            found.variable.name for found in declarations if found.variable.role is Role.DISCRETE and not found.is_real
        )


def _left_sides(residual: Node) -> Iterator[Node | None]:
    """The variable on the left in each branch, if there is one."""
    if "If" in residual:
        for branch in [*(branch for _, branch in residual["If"]["branches"]), residual["If"]["else_branch"]]:
            yield from _left_sides(branch)
    else:
        difference = residual.get("Binary", {})
        yield difference["lhs"] if difference.get("op") == "Sub" and "VarRef" in difference["lhs"] else None
