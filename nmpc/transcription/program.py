"""The nonlinear program of a whole horizon, assembled from the derivatives of one stage."""

import functools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from nmpc.transcription.stage import Expression, Stage

_TIDIED_SIZE = 50_000  # operations; in a larger function the search for repeated expressions takes too long
_EXPANDED_SIZE = 20_000  # operations; a smaller function is unrolled, which saves the cost of calling each stage


class Program:
    """Minimise f(w, p) subject to lower <= c(w, p) <= upper, where c = (w, g).

    w has a row of the stage's unknowns for each interval, after a row 0 whose carried part starts the first. A stage
    touches only its own row and the end of the one before, so all matrices are banded. p has a row of numbers for each
    interval, and then those that they share.
    """

    def __init__(self, stage: Stage, intervals: int) -> None:
        self.stage, self.intervals = stage, intervals
        before, own, numbers, shared = stage.arguments
        self.width, height = own.numel(), len(stage.rows)
        self.unknowns = (intervals + 1) * self.width
        self.size = self.unknowns + intervals * height  # of c
        self.p_size = intervals * numbers.numel() + shared.numel()
        k = np.arange(intervals)[:, None]
        self._windows = (k + 1) * self.width + np.arange(-before.numel(), self.width)
        self._rows = k * height + np.arange(height)
        # For each interval, the places in c of its entries.
        self.places = np.hstack([self._windows[:, before.numel() :], self.unknowns + self._rows])
        self.equations = np.zeros(self.size, dtype=bool)  # the entries of c whose bounds are always equal
        self.equations[self.places] = [entry.lower == entry.upper for entry in (*stage.unknowns, *stage.rows)]

        self._kind = type(own)
        self._window = ca.vertcat(before, own)
        self._g = self._column([row.value for row in stage.rows])
        self._weights, self._residuals = (self._column([pair[i] for pair in stage.squares]) for i in (0, 1))
        self._f = ca.dot(self._weights, self._residuals**2) + stage.rest
        self._sigma, self._multipliers = self._kind.sym("sigma"), self._kind.sym("multipliers", height)
        self._lagrangian = self._sigma * self._f + ca.dot(self._multipliers, self._g)
        self.symbolic = self._kind is ca.SX
        self.least_squares = not stage.stretch and ("minimize", None) not in stage.columns

    @property
    def hessian_effort(self) -> int:
        """Roughly the operations in one stage's exact Hessian: those of the stage for each state and input."""
        stage = ca.Function("stage", self.stage.arguments, [self._f, self._g])
        return int(stage.n_instructions()) * len(self.stage.carried)

    @functools.cached_property
    def values(self) -> ca.Function:
        """(w, p) -> (f, g)."""
        arguments, (f, g) = self._over_horizon([self._f, self._g], 2)
        return self._function("values", arguments, [ca.sum2(f), ca.vec(g)])

    @functools.cached_property
    def residuals(self) -> ca.Function:
        """(w, p, σ, λ) -> (f, g, the gradient of σ f + λᵀ g)."""
        gradient = ca.densify(ca.gradient(self._lagrangian, self._window))
        arguments, (f, g, gradients) = self._over_horizon([self._f, self._g, gradient], 4)
        total = _assemble(gradients, self._windows, np.zeros_like(self._windows), (self.unknowns, 1))
        return self._function("residuals", arguments, [ca.sum2(f), ca.vec(g), ca.densify(total)])

    @functools.cached_property
    def jacobian(self) -> ca.Function:
        """(w, p) -> the Jacobian of g."""
        return self._matrix("jacobian", ca.jacobian(self._g, self._window), self._rows, 2)

    @functools.cached_property
    def hessian(self) -> ca.Function:
        """(w, p, σ, λ) -> the upper triangle of the Hessian of σ f + λᵀ g. A black box has none."""
        return self._matrix("hessian", ca.triu(ca.hessian(self._lagrangian, self._window)[0]), self._windows, 4)

    @functools.cached_property
    def gauss_newton(self) -> ca.Function:
        """Like `hessian`, but only 2 σ Jᵀ W J of the sum of squares, which is never indefinite."""
        J = ca.jacobian(self._residuals, self._window)
        H = 2 * self._sigma * J.T @ (ca.diag(self._weights) @ J)
        return self._matrix("gauss_newton", ca.triu(H), self._windows, 4)

    def at_nodes(self, names: Sequence[str]) -> ca.Function:
        """(w, p) -> the scaled values of `names`, with a row for each node of each interval."""
        table = self._column([node.values[name] for node in self.stage.nodes for name in names])
        arguments, (values,) = self._over_horizon([table], 2)
        return ca.Function("at_nodes", arguments, [ca.reshape(values, len(names), -1).T])

    def _column(self, values: Sequence[Expression]) -> Expression:
        return ca.densify(ca.vertcat(self._kind(0, 1), *values))

    def _matrix(self, name: str, block: Expression, rows: np.ndarray, count: int) -> ca.Function:
        """The sum of `block` over all intervals, each at its `rows` and in the columns of its window."""
        i, j = (np.array(indices, dtype=int) for indices in block.sparsity().get_triplet())
        nonzeros = ca.sparsity_cast(block, ca.Sparsity.dense(block.nnz()))
        arguments, (blocks,) = self._over_horizon([nonzeros], count)
        height = self.unknowns if rows is self._windows else self.size - self.unknowns
        matrix = _assemble(blocks, rows[:, i], self._windows[:, j], (height, self.unknowns))
        return self._function(name, arguments, [matrix])

    def _over_horizon(self, results: list[Expression], count: int) -> tuple[list[ca.MX], list[ca.MX]]:
        """The first `count` of (w, p, σ, λ), and `results` with a column for each interval."""
        before, _, _, shared = self.stage.arguments
        N = self.intervals
        w, p = ca.MX.sym("w", self.unknowns), ca.MX.sym("p", self.p_size)
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", self.size - self.unknowns)
        table, split = ca.reshape(w, self.width, N + 1), self.p_size - shared.numel()
        columns = [table[-before.numel() :, :N], table[:, 1:], ca.reshape(p[:split], -1, N), p[split:]]
        columns += [sigma, ca.reshape(multipliers, self._g.numel(), N)]
        symbols = [*self.stage.arguments, self._sigma, self._multipliers][: count + 2]
        one = ca.Function("stage", symbols, results)
        if one.n_instructions() < _TIDIED_SIZE:
            one = ca.Function("stage", symbols, ca.cse(results))
        common = [False, False, False, True, True, False][: count + 2]
        mapped = one.map(N, common, [False] * len(results))
        self._operations = N * one.n_instructions()
        return [w, p, sigma, multipliers][:count], mapped.call(columns[: count + 2])

    def _function(self, name: str, arguments: list[ca.MX], results: list[ca.MX]) -> ca.Function:
        function = ca.Function(name, arguments, results)
        return function.expand() if self.symbolic and self._operations < _EXPANDED_SIZE else function


def _assemble(blocks: ca.MX, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> ca.MX:
    """The sparse matrix that has each entry of `blocks` at its row and column. Entries at one place add up."""
    places, target = np.unique(columns.ravel() * shape[0] + rows.ravel(), return_inverse=True)
    if not len(places):
        return ca.MX(*shape)
    sparsity = ca.Sparsity.triplet(*shape, (places % shape[0]).tolist(), (places // shape[0]).tolist())
    adding = ca.DM.ones(ca.Sparsity(len(places), len(target), list(range(len(target) + 1)), target.tolist()))
    return ca.sparsity_cast(adding @ ca.vec(blocks), sparsity)
