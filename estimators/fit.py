"""Fit parameters and start values to logs by maximum likelihood, with the FMU doing each simulation.

So any model can be fitted: one with events or initial equations, and a foreign FMU, just as a smooth one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError, RunError, within
from cosim.logs import Log
from cosim.model import Model
from cosim.plants import open_plant
from cosim.units import Value, value_of
from cosim.variables import Kind, Role
from estimators.tuning import typical_size
from estimators.uncertainty import Uncertainty, analyse

_TOLERANCE = 1e-10  # of the integrator: differences of the results must be good to about five digits
_DIFFERENCE = 1e-4  # relative step of the central differences
_LEAST_NOISE = 1e-7  # relative to a signal's size; a better fit than this is the integrator's rounding
_REWEIGHTINGS = 8
_EVALUATIONS = 150


@dataclass(frozen=True)
class Unknown:
    """A parameter, or the start value of a state in the log numbered `log`."""

    name: str
    log: int | None
    guess: float
    size: float
    min: float
    max: float


@dataclass(frozen=True)
class Optimum:
    unknowns: Sequence[Unknown]
    values: Vector
    uncertainty: Uncertainty
    noise: dict[str, float]  # the standard deviation of each compared variable
    simulated: list[dict[str, Vector]]  # for each log, the compared variables at its times
    converged: bool
    correlated: list[str]  # the variables whose residuals are not noise


def choose_unknowns(
    model: Model, logs: Sequence[Log], names: Sequence[str], bounds: Mapping[str, Sequence[Value]]
) -> list[Unknown]:
    """A parameter is common to all logs, and a state starts anew in each."""
    if not names:
        raise InputError("name at least one parameter, or a state whose start is unknown.", "estimate")
    for name, pair in bounds.items():
        if name not in names or not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError("expected a lower and an upper bound, of something that is estimated.", f"bounds.{name}")
    unknowns = []
    for name in dict.fromkeys(names):
        with within("estimate"):
            variable = model.variables.find(name, Role.PARAMETER, Role.STATE)
            if variable.kind is not Kind.REAL:
                raise InputError(f"only a Real can be fitted, and {name} is of type {variable.kind}.")
        with within(f"bounds.{name}"):
            low, high = (value_of(x, variable, infinite=True) for x in bounds.get(name, (variable.min, variable.max)))
            if low >= high:
                raise InputError(f"the lower bound ({low:g}) is not below the upper ({high:g}).")
        guesses: dict[int | None, float] = {None: variable.start}
        if variable.role is Role.STATE:
            firsts = (log.values[name][0] if name in log.values else math.nan for log in logs)
            guesses = {index: first if math.isfinite(first) else variable.start for index, first in enumerate(firsts)}
        for log, guess in guesses.items():
            unknowns.append(Unknown(name, log, min(max(guess, low), high), typical_size(variable), low, high))
    return unknowns


class Fitter:
    """Minimises Σ ((simulated − logged)/σ)², with a σ for each variable that is given or estimated too."""

    def __init__(
        self, model: Model, logs: Sequence[Log], unknowns: Sequence[Unknown], noise: Mapping[str, float]
    ) -> None:
        self._model, self._logs, self._unknowns, self._given_noise = model, logs, unknowns, noise
        self._names = list(dict.fromkeys(name for log in logs for name in log.values))
        # The logs as one long vector, variable after variable and log after log, without the empty cells.
        columns = [(log, name, values) for log in logs for name, values in log.values.items()]
        logged = np.concatenate([values for _, _, values in columns])
        self._present = np.isfinite(logged)
        self._logged = logged[self._present]
        self._variable = np.concatenate([np.full(len(y), self._names.index(x)) for _, x, y in columns])[self._present]
        self._progress = np.concatenate([np.linspace(0, 1, len(y)) for _, _, y in columns])[self._present]
        self._sizes = np.array([unknown.size for unknown in unknowns])
        self._bounds = np.array([[unknown.min for unknown in unknowns], [unknown.max for unknown in unknowns]])
        self._levels = self._rms(self._logged)
        if len(self._logged) <= len(unknowns):
            raise InputError(f"{len(self._logged)} logged values are too few to fit {len(unknowns)} unknowns.")

    def solve(self) -> Optimum:
        guess = np.array([unknown.guess for unknown in self._unknowns])
        self._simulated(guess)  # a model that fails at the first guess says why
        optimum = self._refine(guess)
        if optimum.correlated:
            # Perhaps a local minimum, as when an oscillation is a period out. The start of the logs has no such trap.
            for share in (1 / 16, 1 / 8, 1 / 4, 1 / 2):
                guess, _ = self._minimise(guess, self._first_noise(), share)
            optimum = min(optimum, self._refine(guess), key=self.misfit)
        return optimum

    def misfit(self, optimum: Optimum) -> float:
        """The negative logarithm of the likelihood, up to a constant."""
        noise = np.array(list(optimum.noise.values()))[self._variable]
        return float(np.sum(np.log(noise) + np.square(self._errors(optimum.values) / noise) / 2))

    def _refine(self, values: Vector) -> Optimum:
        """Fit, estimate the noise from the residuals, and fit again until the weights settle."""
        noise = self._first_noise()
        for _ in range(_REWEIGHTINGS):
            values, converged = self._minimise(values, noise, 1.0)
            errors, slopes = self._errors(values), self._slopes(values)
            # A variable that the unknowns were fitted to has that many fewer degrees of freedom.
            leverage = np.square(np.linalg.qr(slopes / noise[self._variable, None])[0]).sum(axis=1)
            spent = np.bincount(self._variable, leverage) / np.bincount(self._variable)
            former, noise = noise, self._noise(self._rms(errors) / np.sqrt(np.maximum(1 - spent, 1e-3)))
            if np.ptp(np.log(noise / former)) < 0.02:
                break
        weights = 1 / noise[self._variable]
        steps = np.maximum(np.abs(values), self._sizes)
        uncertainty = analyse(slopes * weights[:, None], steps, float(np.linalg.norm(self._logged * weights)))
        simulated = [
            dict(zip(log.values, columns, strict=True))
            for log, columns in zip(self._logs, self._simulated(values), strict=True)
        ]
        by_name = dict(zip(self._names, noise.tolist(), strict=True))
        return Optimum(self._unknowns, values, uncertainty, by_name, simulated, converged, self._correlated(errors))

    def _minimise(self, values: Vector, noise: Vector, share: float) -> tuple[Vector, bool]:
        """The best fit to the first `share` of each log."""
        from scipy.optimize import least_squares

        weights, sizes = (self._progress <= share) / noise[self._variable], self._sizes
        # The solver's first step is about as long as the vector, so the unknowns are shifted to start at 1.
        shift = values - sizes
        result = least_squares(
            lambda v: weights * self._errors(shift + v * sizes),
            np.ones(len(values)),
            lambda v: weights[:, None] * self._slopes(shift + v * sizes) * sizes,
            bounds=tuple((self._bounds - values) / sizes + 1),
            max_nfev=_EVALUATIONS,
            xtol=1e-9,
            gtol=1e-12,
        )
        return (shift + result.x * sizes).clip(*self._bounds), result.status > 0

    def _first_noise(self) -> Vector:
        means = np.bincount(self._variable, self._logged) / np.bincount(self._variable)
        return self._noise(np.maximum(self._rms(self._logged - means[self._variable]), 1e-3 * self._levels) / 100)

    def _noise(self, estimated: Vector) -> Vector:
        floored = np.maximum(estimated, _LEAST_NOISE * np.where(self._levels > 0, self._levels, 1.0))
        return np.array([self._given_noise.get(name, own) for name, own in zip(self._names, floored, strict=True)])

    def _rms(self, values: Vector) -> Vector:
        return np.sqrt(np.bincount(self._variable, np.square(values)) / np.bincount(self._variable))

    def _correlated(self, errors: Vector) -> list[str]:
        names = []
        for index, name in enumerate(self._names):
            e = errors[self._variable == index]
            visible = np.sqrt(np.mean(e * e)) > _LEAST_NOISE * self._levels[index]
            if visible and e[1:] @ e[:-1] > max(0.5, 4 / np.sqrt(len(e))) * (e @ e):
                names.append(name)
        return names

    def _errors(self, values: Vector) -> Vector:
        """Simulated less logged; NaN where the model fails, from which the solver backs away."""
        try:
            return np.concatenate([rows.ravel() for rows in self._simulated(values)])[self._present] - self._logged
        except (RunError, InputError):
            return np.full(len(self._logged), np.nan)

    def _slopes(self, values: Vector) -> Matrix:
        columns = []
        for i, step in enumerate(_DIFFERENCE * np.maximum(np.abs(values), self._sizes / 100)):
            points = [(values + sign * step * np.eye(len(values))[i]).clip(*self._bounds) for sign in (1, -1)]
            sides = [(point[i], errors) for point in points if np.isfinite(errors := self._errors(point)).all()]
            sides += [(values[i], self._errors(values))] * (2 - len(sides))
            (ahead, upper), (behind, lower) = sides
            columns.append((upper - lower) / ((ahead - behind) or 1.0))
        return np.column_stack(columns)

    def _simulated(self, values: Vector) -> list[Matrix]:
        """For each log, a row for each of its variables."""
        given = list(zip(self._unknowns, values.tolist(), strict=True))
        parameters = {unknown.name: value for unknown, value in given if unknown.log is None}
        results = []
        for index, log in enumerate(self._logs):
            start = {unknown.name: value for unknown, value in given if unknown.log == index}
            plant, times = (
                open_plant(self._model, parameters=parameters, start=start, tolerance=_TOLERANCE),
                log.time.tolist(),
            )
            try:
                plant.start(times[0], times[-1], {}, log.inputs, list(log.values))
                rows = [plant.read()]
                for time in times[1:]:
                    if (reached := plant.advance(time)) < time:
                        raise RunError(f"{plant.name} ends its run at t = {reached:g} s, before {log.name} does.")
                    rows.append(plant.read())
            finally:
                plant.close()
            if not np.isfinite(rows).all():
                raise RunError(f"{plant.name} gives no finite values for {log.name}. Start from a better guess.")
            results.append(np.array(rows).T)
        return results
