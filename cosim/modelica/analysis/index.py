"""Index reduction: Pantelides' algorithm, then the dummy derivatives of Mattsson and Söderlind (1993)."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from cosim.errors import InputError
from cosim.modelica.analysis.graph import Matching
from cosim.modelica.dae import Dae, Equation, StateSelect, base_of, column, listed, names_in
from cosim.modelica.evaluation import evaluate
from cosim.system import der
from cosim.variables import Role

_MAX_ORDER = 8

Chain = list[Equation]
"""An equation and its derivatives by time, as far as they are needed."""


@dataclass
class Reduction:
    chains: list[Chain]
    order: dict[str, int]  # the highest derivative of each continuous variable
    written: set[str]  # the variables that the author differentiates
    dummies: set[str] = field(default_factory=set)  # derivatives that are solved for as algebraic variables
    local: set[Equation] = field(default_factory=set)  # the constraints that give their variable only near the start

    @property
    def states(self) -> list[str]:
        return [
            name
            for base, order in self.order.items()
            for name in _derivatives(base, order)[:-1]
            if der(name) not in self.dummies
        ]

    @property
    def unknowns(self) -> list[str]:
        """Every continuous variable and derivative."""
        return [name for base, order in self.order.items() for name in _derivatives(base, order)]


def _derivatives(name: str, order: int) -> list[str]:
    return list(itertools.accumulate(range(order), lambda lower, _: der(lower), initial=name))


def reduce_index(dae: Dae, continuous: list[str], values: Mapping[str, float]) -> Reduction:
    order = dict.fromkeys(continuous, 0)
    equations = [equation for equation in dae.equations if not equation.target]
    for equation in equations:
        _refuse_input_derivatives(dae, equation, "")
        for base, count in map(base_of, equation.names):
            if base in order:
                order[base] = max(order[base], count)
    written = {name for name, count in order.items() if count}
    for lowest in (StateSelect.PREFER, StateSelect.ALWAYS):
        wanted = {name: 1 for name in order if dae.declarations[name].state_select >= lowest and not order[name]}
        reduction = Reduction([[equation] for equation in equations], order | wanted, written)
        try:
            _pantelides(dae, reduction)
            break
        except InputError:
            # A variable that is only preferred as a state need not be one.
            if lowest is StateSelect.ALWAYS or not wanted:
                raise
    select_states(dae, reduction, values)
    return reduction


def _refuse_input_derivatives(dae: Dae, equation: Equation, reason: str) -> None:
    for base, count in map(base_of, equation.names):
        if count and dae.declarations[base].variable.role is Role.INPUT:
            raise InputError(
                f"this equation needs the derivative of the input {base}{reason}, which is not known. Make the rate of "
                f"change the input, or pass {base} through a first-order filter.",
                file=equation.origin,
            )


def _pantelides(dae: Dae, reduction: Reduction) -> None:
    """Differentiate equations until each can be paired with a highest derivative."""
    chains, order = reduction.chains, reduction.order
    occurrences = [[base_of(name) for name in chain[0].names] for chain in chains]
    matching = Matching[int](lambda index: [base for base, count in occurrences[index] if order.get(base) == count])
    for start in range(len(chains)):
        while (reached := matching.augment(start)) is not None:
            for index in (start, *(matching.equation_of[base] for base in reached)):
                last = chains[index][-1]
                if len(chains[index]) > _MAX_ORDER:
                    raise InputError(
                        "the model is singular: no derivative of this equation has an unknown left.", file=last.origin
                    )
                chains[index].append(Equation(dae.time_derivative(last.residual), last.origin))
                _refuse_input_derivatives(dae, chains[index][-1], " to reduce the index")
                occurrences[index] = [base_of(name) for name in chains[index][-1].names]
            for base in reached:
                order[base] += 1


def select_states(dae: Dae, reduction: Reduction, values: Mapping[str, float]) -> None:
    """Choose one dummy derivative for each differentiated equation."""
    chains = [chain for chain in reduction.chains if len(chain) > 1]
    if not chains:
        return
    # Start values are often special, with many zeros, so the choice is made a little beside them.
    shake = random.Random(0).uniform
    point = {name: values.get(name, 0.0) for name in dae.symbols}
    point |= {name: x + shake(1e-3, 2e-3) * (abs(x) or 1) for name, x in point.items() if not dae.is_parameter(name)}
    # Of equals, the one that is declared first stays a state.
    candidates = [_derivatives(base, order)[-1] for base, order in reversed(reduction.order.items()) if order]
    elimination = _Elimination(dae, [chain[-1] for chain in chains], candidates, point)
    reset = {reinit.state for reinit in dae.reinits}

    def demanded(name: str) -> int:
        found = dae.declarations.get(name)
        return StateSelect.ALWAYS + 1 if name in reset else found.state_select if found else StateSelect.DEFAULT

    def natural(name: str) -> tuple[int, bool]:
        return (demanded(name), name in reduction.written) if name in dae.declarations else (StateSelect.NEVER, True)

    def fragile(choice: list[_Pivot]) -> int:
        return sum(pivot.varies and len(chains[pivot.row]) > 2 for pivot in choice)

    choice = _choose(dae, chains, elimination, candidates, natural)
    if fragile(choice):
        # An angle that the author did not differentiate may describe a mechanism in every position.
        choice = min(choice, _choose(dae, chains, elimination, candidates, demanded), key=fragile)
    reduction.dummies = {pivot.column for pivot in choice}
    reduction.local = {
        chains[pivot.row][0]
        for pivot in choice
        if pivot.contested and demanded(pivot.column[4:-1]) == StateSelect.DEFAULT
    }


class _Pivot(NamedTuple):
    row: int
    column: str
    varies: bool = False  # so it may become 0
    contested: bool = False  # it varies, and another column of the same merit could take its place


def _choose(
    dae: Dae, chains: list[Chain], elimination: "_Elimination", highest: list[str], merit: Callable[[str], Any]
) -> list[_Pivot]:
    """The dummy derivatives, from the highest down. `merit` tells how much a variable should stay a state."""
    chosen: list[_Pivot] = []
    columns = {name: name for name in highest}  # for each highest derivative, the one that is at stake now
    for level in range(1, max(map(len, chains))):
        rows = [row for row, chain in enumerate(chains) if len(chain) > level]
        merits = {name: merit(column[4:-1]) for name, column in columns.items()}
        keys = {name: (merits[name], -base_of(column)[1], _has_start(dae, name)) for name, column in columns.items()}
        ranked = sorted(columns, key=keys.__getitem__)
        pivots = elimination.pivots(rows, [list(group) for _, group in itertools.groupby(ranked, merits.get)])
        if left := [chains[row][0].origin for row in sorted(set(rows) - {pivot.row for pivot in pivots})]:
            raise InputError(f"the model is singular: the constraints at {listed(left)} repeat others.", file=left[0])
        chosen += [pivot._replace(column=columns[pivot.column]) for pivot in pivots]
        columns = {p.column: columns[p.column][4:-1] for p in pivots if base_of(columns[p.column])[1] > 1}
    return chosen


def _has_start(dae: Dae, derivative: str) -> tuple[bool, bool]:
    declaration = dae.declarations[base_of(derivative)[0]]
    return declaration.fixed, "start" in declaration.attributes


class _Elimination:
    """Gaussian elimination on the Jacobian of the constraints, which prefers the pivots that never vanish."""

    def __init__(self, dae: Dae, equations: list[Equation], names: list[str], point: Mapping[str, float]) -> None:
        jacobian = ca.jacobian(column([equation.residual for equation in equations]), dae.symbols.column(names))
        entries = jacobian.nonzeros()
        self._rows: list[dict[str, tuple[float, bool]]] = [{} for _ in equations]  # value, and whether it varies
        for row, col, entry, value in zip(
            *jacobian.sparsity().get_triplet(), entries, evaluate(entries, point), strict=True
        ):
            if value:
                varies = not all(map(dae.is_parameter, names_in(entry)))
                self._rows[row][names[col]] = value if math.isfinite(value) else 1.0, varies

    def pivots(self, rows: list[int], classes: list[list[str]]) -> list[_Pivot]:
        """A column for as many of `rows` as possible, from the earliest of the `classes` that has one."""
        allowed = set(itertools.chain.from_iterable(classes))
        matrix = {row: {name: entry for name, entry in self._rows[row].items() if name in allowed} for row in rows}
        users: dict[str, set[int]] = defaultdict(set)
        for row, entries in matrix.items():
            for name in entries:
                users[name].add(row)
        chosen = []
        for names in classes:
            for name in names:
                if steady := [row for row in users[name] if not matrix[row][name][1]]:
                    row = min(steady, key=lambda row: (len(matrix[row]), row))
                    chosen.append(_Pivot(row, name))
                    _eliminate(matrix, users, row, name)
            while options := [(abs(matrix[row][name][0]), -row, name) for name in names for row in users[name]]:
                _, negated, name = max(options)
                chosen.append(_Pivot(-negated, name, True, len(matrix[-negated].keys() & names) > 1))
                _eliminate(matrix, users, -negated, name)
        return chosen


def _eliminate(
    matrix: dict[int, dict[str, tuple[float, bool]]], users: dict[str, set[int]], row: int, name: str
) -> None:
    pivot_row = matrix.pop(row)
    for other in pivot_row:
        users[other].discard(row)
    pivot, pivot_varies = pivot_row.pop(name)
    for target in list(users[name]):
        factor, factor_varies = matrix[target].pop(name)
        for other, (value, varies) in pivot_row.items():
            old, old_varies = matrix[target].get(other, (0.0, False))
            new = old - factor / pivot * value
            if abs(new) > 1e-11 * abs(old):
                matrix[target][other] = new, old_varies or varies or factor_varies or pivot_varies
                users[other].add(target)
            else:
                matrix[target].pop(other, None)
                users[other].discard(target)
    users[name].clear()
