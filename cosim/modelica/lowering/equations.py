"""Lower the declarations, equations, when-clauses and algorithms of a flat model."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from cosim.errors import InputError
from cosim.modelica.dae import Dae, Equation, base_of, names_in
from cosim.modelica.lowering import algebra, statements
from cosim.modelica.lowering.algebra import Fault, Value, sx, symbolic
from cosim.modelica.lowering.expressions import Evaluator
from cosim.modelica.lowering.instance import scalar_names
from cosim.modelica.lowering.scope import Scope
from cosim.modelica.lowering.sections import AlgorithmSection
from cosim.modelica.source.rumoca import Node, variability
from cosim.variables import Role

MAX_VARIABLES = 100_000


def lower(flat: Node, structural: set[str], origin: str, locate: Callable[[int], str]) -> Dae:
    """The scalar equations of `flat`, which is written at `origin`. `locate` gives the origin of a span."""
    size = sum(math.prod(variable["dims"]) for variable in flat["variables"].values())
    if size > MAX_VARIABLES:
        raise InputError(
            f"the model has {size:,} variables, which is past the limit of {MAX_VARIABLES:,}.", file=origin
        )
    dae = Dae(origin, structural=set(structural))
    _Lowering(flat, dae, Evaluator(flat, dae, locate)).run()
    return dae


class _Lowering:
    def __init__(self, flat: Node, dae: Dae, evaluate: Evaluator) -> None:
        self.flat, self.dae, self.evaluate, self.instance = flat, dae, evaluate, evaluate.instance
        self.running = Scope(dae.assertions, events=True)
        self.initial = Scope(dae.initial_assertions, events=True)

    def run(self) -> None:
        flat, dae = self.flat, self.dae
        for name in sorted(dae.structural):
            with self._at({"span": flat["variables"][name]["source_span"]}):
                self.instance.find(name)  # marks the parameters that it is calculated from
        # These come first because they tell which Real variables are discrete.
        for chain in flat["when_chains"]:
            with self._at(chain["first"]):
                self._when([chain["first"], *chain["else_when"]])
        for name, variable in flat["variables"].items():
            with self._at({"span": variable["source_span"]}):
                self._attributes(name, variable)
        for prefix, scope, equations in (
            ("", self.running, dae.equations),
            ("initial_", self.initial, dae.initial_equations),
        ):
            for algorithm in flat[f"{prefix}algorithms"]:
                with self._at(algorithm):
                    equations += AlgorithmSection(self.evaluate).equations(algorithm, scope, initial=bool(prefix))
            for residual, node, names in _residuals(flat[f"{prefix}equations"], flat[f"{prefix}structured_equations"]):
                with self._at(node):
                    equations += self._equations(residual, node, scope.binding(names))
            for node in flat[f"{prefix}assert_equations"]:
                with self._at(node):
                    statements.check(self.evaluate, node, scope)
        for name, variable in flat["variables"].items():
            with self._at({"span": variable["source_span"]}):
                self._binding(name, variable)
        dae.written = {base_of(name)[0] for e in dae.equations for name in e.names if name.startswith("der(")}
        dae.structural = {scalar for scalar, owner in self.instance.owner.items() if owner in dae.structural}

    @contextmanager
    def _at(self, node: Node) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            raise InputError(str(fault), file=self.evaluate.where({"span": fault.span or node.get("span")})) from None
        except RecursionError:
            raise InputError("this nests too deeply to be compiled.", file=self.evaluate.where(node)) from None

    def _declarations(self, name: str, variable: Node, value: Value) -> Iterator[tuple[str, Value]]:
        names = [scalar for scalar in scalar_names(name, variable["dims"]) if scalar in self.dae.declarations]
        return zip(names, algebra.elements(self.instance.shaped(name, value)), strict=False)

    def _attributes(self, name: str, variable: Node) -> None:
        scope = Scope([], tunable=True)
        for key in ("start", "min", "max", "nominal"):
            node = variable[key]
            # rumoca fills in a missing start, and for a parameter with a value it has no meaning.
            if key == "start" and node and (_is_filled_in(node, variable) or self._is_bound_parameter(variable)):
                continue
            for scalar, value in self._declarations(name, variable, self.evaluate(node, scope)) if node else ():
                if not all(map(self.dae.is_parameter, names_in(sx(value)))):
                    raise Fault(f"the {key} of {scalar} may depend on parameters only.")
                self.dae.declarations[scalar].attributes[key] = sx(value)

    @staticmethod
    def _is_bound_parameter(variable: Node) -> bool:
        return variability(variable) in ("Parameter", "Constant") and variable["binding"] is not None

    def _binding(self, name: str, variable: Node) -> None:
        if variability(variable) not in ("Parameter", "Constant"):
            if variable["binding"]:
                value = self.instance.shaped(name, self.evaluate(variable["binding"], self.running))
                origin = self.evaluate.where(next(iter(variable["binding"].values())))
                self.dae.equations += self._paired(self.instance.find(name), value, origin)
            return
        for scalar, value in self._declarations(name, variable, self.instance.default(name)):
            declaration = self.dae.declarations[scalar]
            if not all(map(self.dae.is_parameter, names_in(sx(value)))) and declaration.fixed:
                raise Fault(f"the parameter {scalar} cannot depend on variables. Give it fixed = false.")
            if not declaration.fixed and variable["binding"] is None:
                continue
            if name in self.instance.calculated or symbolic(value) or not declaration.fixed:
                declaration.variable = replace(declaration.variable, role=Role.CONSTANT)
                declaration.binding = sx(value)
                continue
            if variable["binding"] is None and "start" not in declaration.attributes:
                self.dae.warnings.append(f"{declaration.origin}: the parameter {scalar} has no value, so it is 0.")
            declaration.attributes["start"] = sx(value)

    def _equations(self, residual: Node, node: Node, scope: Scope) -> list[Equation]:
        origin = self.evaluate.where(node)
        difference = residual.get("Binary")
        if not difference or difference["op"] != "Sub":
            parts = [sx(part) for part in algebra.scalars(self.evaluate(residual, scope))]
            # The branches of an if-equation have lost their sides.
            sides = self._discrete(
                [self.evaluate(side, replace(scope, events=False)) for side in _left_sides(residual)]
            )
            return [Equation(part, origin, candidates=sides) for part in parts]
        left, right = difference["lhs"], difference["rhs"]
        if "Tuple" not in left or "FunctionCall" not in right:
            return self._paired(self.evaluate(left, scope), self.evaluate(right, scope), origin)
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

    def _when(self, branches: list[Node]) -> None:
        waiting = replace(self.running, events=False)
        results = []
        for branch in branches:
            active = self.evaluate.trigger(branch["condition"], self.running)
            results.append((active, self._when_body(branch["equations"], waiting.given(active))))
            waiting = waiting.given(algebra.invert(active))
        for name, (value, origin) in self._choose(results, {}).items():
            self.evaluate.events.hold(name)
            self.dae.equations.append(
                Equation(sx(algebra.subtract(self.dae.symbols[name], value)), origin, name, held=True)
            )

    def _choose(
        self, branches: list[tuple[Value, dict[str, tuple[Value, str]]]], otherwise: dict[str, tuple[Value, str]]
    ) -> dict[str, tuple[Value, str]]:
        """The assignments of the first branch whose condition holds. A variable that it leaves out keeps its value."""
        origins = {
            name: origin for _, body in [(True, otherwise), *branches[::-1]] for name, (_, origin) in body.items()
        }
        chosen = {}
        for name, origin in origins.items():
            kept = (self.evaluate.events.before(self.dae.symbols[name]), origin)
            value = otherwise.get(name, kept)[0]
            for condition, body in reversed(branches):
                value = algebra.select(condition, body.get(name, kept)[0], value)
            chosen[name] = value, origin
        return chosen

    def _when_body(self, equations: list[Node], scope: Scope) -> dict[str, tuple[Value, str]]:
        """The value and the origin of each variable that `equations` assign."""
        assigned: dict[str, tuple[Value, str]] = {}
        for kind, node in (next(iter(equation.items())) for equation in equations):
            origin = self.evaluate.where(node)
            if kind == "Assign":
                pairs = self._targets(node["target"], self.evaluate(node["value"], scope))
                assigned |= {name: (value, origin) for name, value in pairs}
            elif kind == "FunctionCallOutputs":
                results = self.evaluate.functions.call(node["function"]["FunctionCall"], scope)
                for target, result in zip(node["outputs"], results, strict=False):
                    assigned |= {name: (value, origin) for name, value in self._targets(target, result)}
            elif kind == "Reinit":
                state = node["state"]
                state = self.instance.find(state) if isinstance(state, str) else self.evaluate(state, scope)
                statements.reinit(self.evaluate, state, node, scope)
            elif kind == "Conditional":
                assigned |= self._when_branches(node, scope)
            else:
                (statements.check if kind == "Assert" else statements.terminate)(self.evaluate, node, scope)
        return assigned

    def _when_branches(self, node: Node, scope: Scope) -> dict[str, tuple[Value, str]]:
        branches = []
        for test, equations in node["branches"]:
            condition = self.evaluate.condition(test, scope)
            if symbolic(condition):
                branches.append((condition, self._when_body(equations, scope.given(condition))))
                scope = scope.given(algebra.invert(condition))
            elif condition:
                return self._choose(branches, self._when_body(equations, scope))
        return self._choose(branches, self._when_body(node["else_branch"] or [], scope))

    def _targets(self, target: str, value: Value) -> list[tuple[str, Value]]:
        pairs = []

        def pair(symbol: Value, part: Value) -> None:
            if isinstance(symbol, str):
                return
            if not symbolic(symbol) or self.dae.declarations[symbol.name()].variable.role not in (
                Role.ALGEBRAIC,
                Role.DISCRETE,
            ):
                raise Fault("a when-clause cannot assign a parameter or an input.")
            pairs.append((symbol.name(), part))

        algebra.each(pair, self.instance.find(target), value)
        return pairs


def _is_filled_in(start: Node, variable: Node) -> bool:
    return bool("Literal" in start and start["Literal"].get("span") in (None, variable["source_span"]))


def _left_sides(residual: Node) -> Iterator[Node]:
    if "If" in residual:
        for branch in [*(branch for _, branch in residual["If"]["branches"]), residual["If"]["else_branch"]]:
            yield from _left_sides(branch)
    elif residual.get("Binary", {}).get("op") == "Sub" and "VarRef" in residual["Binary"]["lhs"]:
        yield residual["Binary"]["lhs"]


def _residuals(equations: list[Node], families: list[Node]) -> Iterator[tuple[Node, Node, dict[str, Value]]]:
    """Each residual, the equation that it stands for, and the values of its loop indices.

    For many for-loops rumoca writes out only the first passes, and leaves false equations in place of the others.
    """
    templates = {}
    for family in families:
        if not family["interiors_materialized"]:
            binders = family["domain"]["binders"]
            ranges = [range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders]
            rows = itertools.product(itertools.product(*ranges), family["template"]["body"])
            for index, (point, body) in enumerate(rows, family["first_equation_index"]):
                templates[index] = body, {b["display_name"]: value for b, value in zip(binders, point, strict=True)}
    for index, equation in enumerate(equations):
        residual, names = templates.get(index, (equation["residual"], {}))
        yield residual, equation, names
