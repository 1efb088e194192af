"""The predictions over a horizon, as matrices that act on the free variables and on what is known."""

import math
from itertools import accumulate

import numpy as np

from cosim.arrays import Matrix
from cosim.errors import InputError
from nmpc.linear.cost import Cost
from nmpc.linear.law import Stream
from nmpc.linear.velocity import VelocityForm
from nmpc.problem import Goal, Problem

MAX_NUMBERS = 40_000_000  # in the predictions; 320 MB
MAX_MOVES = 2000
_GROWTH = 30.0  # by which an unstable mode may grow before the variables are chosen anew


class Horizon:
    """Each predicted quantity as a row over the columns (z, θ), where z has as many entries as there are moves."""

    def __init__(self, form: VelocityForm, problem: Problem) -> None:
        self.form, self.problem, self.N = form, problem, problem.horizon
        self.names, origin = (*form.system.outputs, *problem.inputs), form.system.origin
        self.p, inputs = len(form.system.outputs), list(problem.inputs)
        self.starts = [_starts(goal) for goal in problem.inputs.values()]
        self.movers: list[list[int]] = [[] for _ in range(self.N)]
        for j, starts in enumerate(self.starts):
            for k in starts:
                self.movers[k].append(j)
        self.owners = [(inputs[j], k) for k, movers in enumerate(self.movers) for j in movers]
        self.constant = len(self.owners) + len(form.A) + self.p
        streams = [Stream("forecast", name, self.N + 1, origin[name]) for name in problem.forecasts]
        for name, goal in problem.goals.items():
            if goal.setpoint is not None:
                streams.append(Stream("setpoint", name, self.N + 1 if goal.preview else 1, origin[name]))
        *firsts, self.width = accumulate((stream.length for stream in streams), initial=self.constant + 1)
        self.streams = dict(zip(streams, firsts, strict=True))  # with the first column of each
        if (self.N + 2) * len(self.names) * self.width > MAX_NUMBERS or len(self.owners) > MAX_MOVES:
            raise InputError(
                f"{self.N} samples with {len(self.owners)} moves are too many. Shorten the horizon, or give "
                '"moves" or "blocks".',
                "horizon",
            )

    def predict(self) -> tuple[Matrix, Matrix, Matrix]:
        """(y, u) at the samples −1 to horizon, Δu at 0 to horizon − 1, and the last ξ."""
        form, r, p, m, nz = self.form, self.form.order, self.p, len(self.starts), len(self.owners)
        theta = np.eye(self.constant - nz, self.width, nz)
        xi = np.vstack([theta[: r + p], theta[r + 2 * p :]])
        values, moves = np.zeros((self.N + 2, p + m, self.width)), np.zeros((self.N, m, self.width))
        values[0] = theta[r + p :]
        forecasts = [
            (form.E[:, self.problem.disturbances.index(stream.name)], first)
            for stream, first in self.streams.items()
            if stream.kind == "forecast"
        ]
        rate = math.log(np.abs(np.linalg.eigvals(form.A[:r, :r])).max(initial=1))
        column, growth = 0, 0.0
        for k, movers in enumerate(self.movers):
            moves[k, movers] = np.eye(len(movers), self.width, column)
            column += len(movers)
            values[k + 1] = xi[r:] + form.D @ moves[k]
            xi = form.A @ xi + form.B @ moves[k]
            for effect, first in forecasts:
                xi[:, first + k + 1] += effect
                if k:
                    xi[:, first + k] -= effect
            values[k + 2], growth = xi[r:], growth + rate
            if growth > math.log(_GROWTH):
                self._rebase(values[: k + 3], moves[: k + 1], xi, column)
                growth = 0.0
        if rate * self.N > math.log(_GROWTH):
            self._check_held_down(values[:, :, nz : nz + r])
        return values, moves, xi

    def _rebase(self, values: Matrix, moves: Matrix, xi: Matrix, used: int) -> None:
        """Replace the first `used` variables z by T z + S θ, so that the predictions so far stay of ordinary size.

        Any such change leaves the optimal moves as they are. This one makes the trajectories of z orthonormal, and
        those of θ orthogonal to them, so the growth of an unstable mode ends up in one variable (Godunov's method).
        """
        from scipy.linalg import solve_triangular

        known = len(self.owners)
        history = (values / self.form.sizes[:, None]).reshape(-1, self.width)
        if not np.isfinite(history).all():
            raise self._runaway()
        Q, R = np.linalg.qr(history[:, :used])
        T, overlap = solve_triangular(R, np.eye(used)), Q.T @ history[:, known:]
        for array in (values, moves, xi):
            array[..., :used] = array[..., :used] @ T
            array[..., known:] -= array[..., :used] @ overlap

    def _check_held_down(self, responses: Matrix) -> None:
        sizes = np.abs(responses / self.form.sizes[:, None]).max(axis=1)
        if sizes.max() > 1e10 * sizes[: self.form.order + 3].max():
            raise self._runaway()

    def _runaway(self) -> InputError:
        return InputError(
            f"the moves of {', '.join(self.problem.inputs)} cannot hold the unstable model down for {self.N} samples. "
            "Allow more moves, or shorten the horizon.",
            "horizon",
        )

    def residuals(self, cost: Cost, values: Matrix, moves: Matrix, last: Matrix) -> Matrix:
        """The rows whose squares sum to the cost."""
        errors, last = values.copy(), last.copy()
        for stream, first in self.streams.items():
            if stream.kind == "setpoint":
                i, samples = self.names.index(stream.name), np.arange(self.N + 1)
                errors[samples, i, first + samples % stream.length] -= 1
        last[self.form.order :] = errors[-1]
        weighted = cost.stages > 0
        efforts = [moves[k, movers] * cost.moves[movers, None] for k, movers in enumerate(self.movers)]
        return np.vstack([errors[weighted] * cost.stages[weighted][:, None], *efforts, cost.tail @ last])


def _starts(goal: Goal) -> tuple[int, ...]:
    """The samples at which an input moves. Where its blocks end before the horizon does, it moves once more."""
    *starts, end = accumulate(goal.blocks, initial=0)
    return (*starts, end - goal.spare) if goal.spare else tuple(starts)
