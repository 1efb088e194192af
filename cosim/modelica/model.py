"""A `Model` whose equations come from Modelica."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cosim.cache import digest
from cosim.errors import InputError, within
from cosim.model import Dynamics, Model, Point
from cosim.modelica.analysis.parameters import attribute_values
from cosim.modelica.analysis.visible import variables_of
from cosim.modelica.compiler import Compiled, compile_model
from cosim.modelica.experiment import experiment_in
from cosim.modelica.modifiers import modifiers_for
from cosim.modelica.source.library import Selection
from cosim.modelica.start import check_agreements, initial_values
from cosim.modelica.structure import Structure, structure_of
from cosim.system import TIME, Alias, Loop, System
from cosim.units import Value, value_of
from cosim.variables import Role, Variable, Variables


class ModelicaModel(Model):
    """A compiled model and the values that the user has given: of parameters, and start values by representative."""

    def __init__(self, compiled: Compiled, given: Mapping[str, float]) -> None:
        self._compiled, self._analysis, self._given = compiled, compiled.analysis, given
        self.name = compiled.selection.name
        self.description = compiled.selection.model.description
        self.experiment = experiment_in(compiled.selection.model.annotation)
        dae, system = self._analysis.dae, self._analysis.system
        self._attributes = attribute_values(dae, system.parameters, given)
        self._values = self._attributes["start"]
        self.variables = self._with_numbers(variables_of(self.name, dae, self._analysis.states, system.aliases))
        self.structural = system.structural
        self._check_ranges()
        check_agreements(compiled, {**self._values, TIME: self.experiment.start_time}, self._nominals)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._compiled.selection, self._compiled.modifiers, self._compiled.pinned, self._given)

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {list(self.states)}, inputs {list(self.inputs)}>"

    @cached_property
    def system(self) -> System:
        """The sorted equations that an FMU runs, with this model's values."""
        system = self._analysis.system
        starts = tuple(start for start in system.starts if start.target not in self._given)
        variables = self.variables if system.variables.states == self.states else self._with_numbers(system.variables)
        return replace(system, variables=variables, starts=starts)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of `system` but for the numbers in its variables."""
        return digest([self._compiled.fingerprint, *(start.target for start in self.system.starts)])

    def structure(self) -> Structure:
        return structure_of(self._analysis)

    def with_values(
        self, *, parameters: Mapping[str, Value] | None = None, start: Mapping[str, Value] | None = None
    ) -> Self:
        model = self._with_parameters(parameters) if parameters else self
        return model._with_start(start) if start else model

    def dynamics(self, outputs: Sequence[str] = (), parameters: Sequence[str] = (), smoothing: float = 0.0) -> Dynamics:
        for name in outputs:
            self.variables.find(name)
        for name in parameters:
            self.variables.find(name, Role.PARAMETER)
        if len(set(parameters)) < len(parameters):
            raise InputError(f"a parameter is named twice in {', '.join(parameters)}.")
        return self._compiled.continuous.dynamics(
            self.variables, self._parameter_values, outputs, parameters, smoothing
        )

    def start_point(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Point:
        chosen = {self.variables.find(name, Role.INPUT).name: float(value) for name, value in (inputs or {}).items()}
        values = initial_values(self._compiled, {**self._values, **chosen, TIME: time}, self._nominals)
        groups = (self.states, self._compiled.continuous.algebraics, self.inputs)
        return Point(time, *(np.array([values.get(name, 0.0) for name in names]) for names in groups))

    def blame(self, point: Point) -> str:
        names = (*self.states, *self._compiled.continuous.algebraics, *self.inputs)
        values = dict(zip(names, map(float, (*point.x, *point.z, *point.u)), strict=True))
        return self._compiled.continuous.blame({**self._parameter_values, **values, TIME: point.time})

    @cached_property
    def _parameter_values(self) -> Mapping[str, float]:
        """The values of all parameters, with those that initialisation computes."""
        if all(found.fixed for found in self._analysis.dae.declarations.values() if found.is_parameter):
            return self._values
        return initial_values(self._compiled, {**self._values, TIME: self.experiment.start_time}, self._nominals)

    @cached_property
    def _nominals(self) -> dict[str, float]:
        return {name: variable.nominal for name, variable in self.variables.items()}

    def _with_numbers(self, variables: Variables) -> Variables:
        aliases, attributes = self._analysis.system.aliases, self._attributes

        def numbered(variable: Variable) -> Variable:
            name = variable.name
            source, sign = (aliases[name].of, aliases[name].sign) if name in aliases else (name, 1.0)
            nominal = abs(attributes["nominal"].get(name, attributes["nominal"].get(source, 1.0)))
            return replace(
                variable,
                start=sign * self._values.get(source, 0.0) + 0.0,
                nominal=nominal if 0 < nominal < math.inf else 1.0,
                min=_bound(attributes["min"].get(name, -math.inf)),
                max=_bound(attributes["max"].get(name, math.inf)),
            )

        return Variables(self.name, map(numbered, variables.values()))

    def _check_ranges(self) -> None:
        for name, declaration in self._analysis.dae.declarations.items():
            if name.startswith("$"):
                continue
            variable = self.variables[name]
            if variable.min > variable.max:
                cause = f"the min of {name}, {variable.min:g}, is above its max, {variable.max:g}."
                raise InputError(cause, file=declaration.origin)
            if variable.role is Role.PARAMETER and name in self._given:
                _check_range(variable, variable.start)

    def _with_parameters(self, parameters: Mapping[str, Value]) -> Self:
        # Structural parameters go first, because they decide which other names there are.
        first = self._numbers(
            {name: value for name, value in parameters.items() if name in self.structural}, "parameters", Role.PARAMETER
        )
        if changed := {name: value for name, value in first.items() if value != self.variables[name].start}:
            for name, value in changed.items():
                _check_range(self.variables[name], value)
            rest = {name: value for name, value in parameters.items() if name not in first}
            return self._recompiled(changed).with_values(parameters=rest)
        numbers = self._numbers(parameters, "parameters", Role.PARAMETER)
        model = type(self)(self._compiled, {**self._given, **numbers})
        if any(self._values[name] and not model._values[name] for name in self._analysis.dividing):
            return self._recompiled(numbers)
        return model

    def _with_start(self, start: Mapping[str, Value]) -> Self:
        """A start value holds, whatever the model says, unless it is the guess for a nonlinear algebraic loop."""
        system = self._analysis.system
        given, pinned = dict(self._given), set()
        guessed = {
            name for loop in system.equations if isinstance(loop, Loop) and not loop.linear for name in loop.targets
        }
        for name, value in self._numbers(start, "start", Role.STATE, Role.INPUT, Role.ALGEBRAIC, Role.DISCRETE).items():
            alias = system.aliases.get(name, Alias(name, 1.0))
            given[alias.of] = alias.sign * value
            if alias.of in self._analysis.dae.written or (alias.of not in guessed and not name.startswith("der(")):
                pinned.add(alias.of)
        pinned -= set(self.inputs)
        if pinned <= system.fixed | self._compiled.pinned and not any(a.variable for a in self._analysis.agreements):
            return type(self)(self._compiled, given)
        pinned |= self._compiled.pinned | given.keys() & set(self.states)
        return type(self)(compile_model(self._compiled.selection, self._compiled.modifiers, pinned), given)

    def _numbers(self, values: Mapping[str, Value], key: str, *roles: Role) -> dict[str, float]:
        numbers = {}
        for name, value in values.items():
            with within(f"{key}.{name}"):
                numbers[name] = value_of(value, self.variables.find(name, *roles))
        return numbers

    def _recompiled(self, changed: Mapping[str, float]) -> Self:
        old = self._compiled
        modifiers = modifiers_for(changed, self._analysis.dae.declarations, {**self._values, **changed})
        compiled = compile_model(old.selection, {**old.modifiers, **modifiers}, old.pinned)
        system = compiled.analysis.system
        kept = {name: value for name, value in self._given.items() if name in system.variables and name not in changed}
        # A value that was only a number so far may have become structural.
        late = {name: kept.pop(name) for name in system.structural & kept.keys()}
        return type(self)(compiled, kept).with_values(parameters=late)


def _restore(
    selection: Selection, modifiers: Mapping[str, str], pinned: frozenset[str], given: Mapping[str, float]
) -> Model:
    return ModelicaModel(compile_model(selection, modifiers, pinned), given)


def _check_range(variable: Variable, value: float) -> None:
    if not variable.min <= value <= variable.max:
        side, bound = ("below its min", variable.min) if value < variable.min else ("above its max", variable.max)
        raise InputError(
            f"{value:g} is {side} of {f'{bound:g} {variable.unit}'.strip()}.", f"parameters.{variable.name}"
        )


def _bound(value: float) -> float:
    """Modelica.Constants.inf is a large finite number that stands for no bound."""
    return value if abs(value) < 1e60 else math.copysign(math.inf, value)
