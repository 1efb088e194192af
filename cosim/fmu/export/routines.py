"""Turn groups of equations into C routines that compute them and their partial derivatives."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from cosim.fmu.export import syntax
from cosim.fmu.export.schedule import Group, Level, names_in
from cosim.system import Assignment, Block, Loop

_PIECE_NODES = 300  # a compiler's time grows faster than the length of a function, so functions stay short
_PARAMETERS = {"evaluate": "double *v, double *e, bool torn", "differentiate": "const double *v, double *p"}
_ARGUMENTS = {"evaluate": ("v", "e", "torn"), "differentiate": ("v", "p")}


@dataclass(frozen=True, slots=True)
class Row:
    target: str
    expression: ca.SX
    origin: str


@dataclass(frozen=True, slots=True)
class Routine:
    prototype: str
    definition: str


@dataclass
class Rows:
    """All rows of a model so far, as the tables of runtime/model.h, with the routines that compute them."""

    slots: Mapping[str, int]
    symbols: Mapping[str, ca.SX]
    target: list[int] = field(default_factory=list)
    origin: list[str] = field(default_factory=list)
    row_start: list[int] = field(default_factory=lambda: [0])
    column: list[int] = field(default_factory=list)
    loop_order: list[int] = field(default_factory=list)
    routines: list[Routine] = field(default_factory=list)

    def add_row(self, target: str, origin: str, columns: Sequence[str]) -> None:
        self.target.append(self.slots[target])
        self.origin.append(origin)
        self.column += [self.slots[name] for name in columns]
        self.row_start.append(len(self.column))
        self.loop_order.append(0)

    def add_group(self, group: Group, continuous: Set[str]) -> str:
        """Add the rows and routines of `group`, and return the initialiser of its Block."""
        first, blocks = len(self.target), [step.block for step in group.steps]
        loop = blocks[0] if isinstance(blocks[0], Loop) else None
        if loop and loop.linear:
            blocks[0] = loop = self._untorn(loop)
        rows = list(_rows_of(blocks))
        own = set(loop.targets) if loop else set()
        by = own if group.level is Level.EVENTS else continuous
        evaluation, all_partials, own_partials = [], [], []
        matrix_reads: set[str] = set()
        for piece in _pieces(rows):
            evaluation.append(self._evaluation(piece, loop, len(self.target) - first))
            start = len(self.column)
            columns, partials = self._add_piece(piece, by)
            all_partials.append(self._differentiation(partials, start, range(len(columns))))
            inside = [k for k, name in enumerate(columns) if name in own]
            if inside and by is not own:
                own_partials.append(self._differentiation(partials, start, inside))
            if inside and loop and loop.linear:
                matrix_reads |= names_in(partials[inside])
        if loop:
            self.loop_order[first:] = self.elimination_order(first, len(rows))
        evaluate, differentiate = self._routine("evaluate", evaluation), self._routine("differentiate", all_partials)
        differentiate_own = differentiate if by is own else self._routine("differentiate", own_partials)
        kind, residuals = _kind_of(loop, matrix_reads, continuous), len(loop.residuals) if loop else 0
        fields = kind, group.level.name, first, len(rows), residuals, evaluate, differentiate, differentiate_own
        return "{" + ", ".join(map(str, fields)) + "}"

    def elimination_order(self, first: int, count: int) -> list[int]:
        """Minimum degree on A Aᵀ, which bounds the fill whichever columns become pivots. Full columns are left out."""
        if count < 8:
            return list(range(count))
        position = np.full(len(self.slots), -1)
        position[self.target[first : first + count]] = np.arange(count)
        starts = self.row_start[first : first + count + 1]
        rows = np.concatenate([np.repeat(np.arange(count), np.diff(starts)), np.arange(count)])
        columns = np.concatenate([position[self.column[starts[0] : starts[-1]]], np.arange(count)])
        kept = (columns >= 0) & (np.bincount(columns + 1)[columns + 1] <= max(16, math.isqrt(count)))
        A = ca.DM.ones(ca.Sparsity.triplet(count, count, rows[kept].tolist(), columns[kept].tolist()))
        return list((ca.mtimes(A, A.T) + ca.DM.eye(count)).sparsity().amd())

    def _untorn(self, loop: Loop) -> Loop:
        """The loop as residuals alone, without the divisions of tearing, so that any coefficient may become zero."""
        residuals = []
        for assignment in loop.inner:
            target, value = self.symbols[assignment.target], assignment.value
            if value.is_op(ca.OP_NEG):
                target, value = -target, value.dep(0)
            residuals.append(target * value.dep(1) - value.dep(0) if value.is_op(ca.OP_DIV) else target - value)
        origins = (*loop.origins, *(assignment.origin for assignment in loop.inner))
        return replace(loop, unknowns=loop.targets, inner=(), residuals=(*loop.residuals, *residuals), origins=origins)

    def _evaluation(self, piece: Sequence[Row], loop: Loop | None, offset: int) -> list[str]:
        forms = []
        for k, row in enumerate(piece, offset):
            slot, note = self.slots[row.target], syntax.comment(f"{row.target}, {row.origin}")
            if not loop:
                forms.append(f"v[{slot}] = @; {note}")
            elif k < len(loop.inner):
                forms.append(f"e[{k}] = @; {note}\n    if (torn) v[{slot}] = e[{k}];")
            else:
                forms.append(f"e[{k}] = @; {syntax.comment('residual, ' + row.origin)}")
        return syntax.statements(ca.vertcat(*(row.expression for row in piece)), forms, self.slots)

    def _differentiation(self, partials: ca.SX, start: int, chosen: Sequence[int]) -> list[str]:
        forms = [f"p[{start + k}] = @;" for k in chosen]
        return syntax.statements(partials[list(chosen)], forms, self.slots) if forms else []

    def _add_piece(self, piece: Sequence[Row], by: Set[str]) -> tuple[list[str], ca.SX]:
        """Add rows with their partial derivatives `by` those names. Return the name and the expression of each."""
        expressions = ca.vertcat(*(row.expression for row in piece))
        symbols = {name: symbol for symbol in ca.symvar(expressions) if (name := symbol.name()) in by}
        names = list(symbols)
        # In reverse mode, an undefined slope in a branch that is not taken would spoil the others as 0 · NaN.
        J = ca.jacobian(expressions, ca.vertcat(ca.SX(0, 1), *symbols.values()), {"allow_reverse": False}).T
        starts, columns = J.colind(), [names[index] for index in J.row()]
        for k, row in enumerate(piece):
            self.add_row(row.target, row.origin, columns[starts[k] : starts[k + 1]])
        return columns, ca.vec(J.nz[:])

    def _routine(self, purpose: str, bodies: Sequence[Sequence[str]]) -> str:
        """The name of a new routine that runs all `bodies`."""
        if not (bodies := [body for body in bodies if body]):
            return "NULL"
        arguments = _ARGUMENTS[purpose]
        if len(bodies) > 1:
            bodies = [[f"{self._routine(purpose, [body])}({', '.join(arguments)});" for body in bodies]]
        name = f"{purpose}_{len(self.routines)}"
        prototype = f"INTERNAL void {name}({_PARAMETERS[purpose]})"
        lines = [", ".join(f"(void){argument}" for argument in arguments) + ";", *bodies[0]]
        self.routines.append(Routine(prototype + ";\n", prototype + " {\n    " + "\n    ".join(lines) + "\n}\n"))
        return name


def _kind_of(loop: Loop | None, matrix_reads: Set[str], continuous: Set[str]) -> str:
    if not loop:
        return "ASSIGNMENTS"
    if not loop.linear or not matrix_reads.isdisjoint(loop.targets):
        return "NONLINEAR_LOOP"
    return "CONSTANT_LOOP" if matrix_reads.isdisjoint(continuous) else "LINEAR_LOOP"


def _rows_of(blocks: Sequence[Block]) -> Iterator[Row]:
    for block in blocks:
        for assignment in (block,) if isinstance(block, Assignment) else block.inner:
            yield Row(assignment.target, assignment.value, assignment.origin)
        if isinstance(block, Loop):
            yield from map(Row, block.unknowns, block.residuals, block.origins)


def _pieces(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    start, nodes = 0, 0
    for end, row in enumerate(rows, 1):
        nodes += ca.n_nodes(row.expression)
        if nodes >= _PIECE_NODES or end == len(rows):
            yield rows[start:end]
            start, nodes = end, 0
