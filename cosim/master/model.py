"""Several models, connected, as one model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError, suggestion, within
from cosim.fmu.model import FmuModel
from cosim.master.coupled import longest
from cosim.master.loops import LoopSolver
from cosim.master.wiring import Connection, Wiring, blocks
from cosim.model import Dynamics, Experiment, Model, Point
from cosim.units import Value
from cosim.variables import Role


class CoupledModel(Model):
    """The equations of all units together, with variables `unit.name`. It is symbolic if all its units are.

    `interfaces` has the FMI interface that a unit must use as a plant, where that is prescribed.
    """

    def __init__(
        self,
        units: Mapping[str, Model],
        connections: Iterable[Connection | Sequence[str]],
        name: str = "",
        experiment: Experiment | None = None,
        interfaces: Mapping[str, Any] | None = None,
    ) -> None:
        self.units, self.connections, self.interfaces = dict(units), tuple(connections), interfaces or {}
        self.name, self.description = name or " + ".join(units), ""
        variables = {key: model.variables for key, model in units.items()}
        self._wiring = Wiring(self.name, variables, self.connections, self._is_difference)
        self.variables = self._wiring.variables
        self.structural = frozenset(f"{key}.{name}" for key, model in units.items() for name in model.structural)
        self.experiment = experiment or longest(model.experiment for model in units.values())

    def with_values(
        self, *, parameters: Mapping[str, Value] | None = None, start: Mapping[str, Value] | None = None
    ) -> Self:
        given: dict[str, dict[str, dict[str, Value]]] = {key: {"parameters": {}, "start": {}} for key in self.units}
        for kind, values in (("parameters", parameters), ("start", start)):
            for name, value in (values or {}).items():
                owner = max((key for key in self.units if name.startswith(key + ".")), key=len, default=None)
                if owner is None:
                    hint = suggestion(name, self.variables)
                    raise InputError(f"write it as unit.name, with a unit of {self.name}.{hint}", f"{kind}.{name}")
                given[owner][kind][name.removeprefix(owner + ".")] = value
        units = {}
        for key, model in self.units.items():
            with within(f"units.{key}"):
                units[key] = model.with_values(**given[key])
        return type(self)(units, self.connections, self.name, self.experiment, self.interfaces)

    def dynamics(self, outputs: Sequence[str] = (), parameters: Sequence[str] = (), smoothing: float = 0.0) -> Dynamics:
        """A connection is substituted away, unless it lies on an algebraic loop; then its input is one of z."""
        for name in (*outputs, *parameters):
            self.variables.find(name, *([Role.PARAMETER] if name in parameters else []))
        connections = self._wiring.connections
        asked, free = self._by_unit([*outputs, *(x.output for x in connections)]), self._by_unit(parameters)
        parts = {key: model.dynamics(asked[key], free[key], smoothing) for key, model in self.units.items()}
        kind = ca.SX if all(part.symbolic for part in parts.values()) else ca.MX
        inner = [f"{key}.{name}" for key, part in parts.items() for name in part.algebraics]
        fed = [connection.input for connection in connections]
        t, symbols = kind.sym("t"), {x: kind.sym(x) for x in (*self.states, *inner, *self.inputs, *parameters, *fed)}

        def columns(groups: Iterable[Iterable[str]], prefix: str = "") -> list[Any]:
            return [ca.vertcat(kind(0, 1), *(symbols[prefix + name] for name in names)) for names in groups]

        f, g = [kind(0, 1)], [kind(0, 1)]
        y: dict[str, Any] = {}
        for key, model in self.units.items():
            arguments = columns((model.states, parts[key].algebraics, model.inputs, free[key]), f"{key}.")
            rates, residuals = parts[key].equations(t, *arguments)
            f.append(rates)
            g.append(residuals)
            values = parts[key].outputs(t, *arguments)
            y |= {f"{key}.{name}": values[index] for index, name in enumerate(asked[key])}
        links = [
            _Link(x.input, symbols[x.input], self.variables[x.input].start, _passed(x, y[x.output]))
            for x in connections
        ]
        results = [ca.vertcat(*f), ca.vertcat(*g), ca.vertcat(kind(0, 1), *(y[name] for name in outputs))]
        results, looped = _connected(results, links)
        inputs = [t, *columns((self.states, [*inner, *looped], self.inputs, parameters))]
        return Dynamics(
            ca.Function("equations", inputs, [ca.densify(results[0]), ca.densify(results[1])]),
            ca.Function("outputs", inputs, [ca.densify(results[2])]),
            algebraics=(*inner, *looped),
            p=np.array([self.variables[name].start for name in parameters], dtype=float),
        )

    def start_point(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Point:
        wiring, points = self._wiring, {}
        outside = {self.variables.find(name, Role.INPUT).name: value for name, value in (inputs or {}).items()}
        fed = [self.variables[connection.input] for connection in wiring.connections]
        asked = self._by_unit(connection.output for connection in wiring.connections)
        readers = {key: model.dynamics(asked[key]).outputs for key, model in self.units.items()}
        known = dict(outside)

        def round_trip(values: Vector) -> Vector:
            known.update({variable.name: value for variable, value in zip(fed, values.tolist(), strict=True)})
            y: dict[str, float] = {}
            for key, model in self.units.items():
                points[key] = at = model.start_point(wiring.split(known, key), time)
                found = readers[key](time, at.x, at.z, at.u, []).nonzeros()
                y |= {f"{key}.{name}": value for name, value in zip(asked[key], found, strict=True)}
            return np.array([connection.passed(y[connection.output]) for connection in wiring.connections])

        solver = LoopSolver(np.array([x.nominal for x in fed]), wiring.is_discrete)
        if not solver.solve(round_trip, np.array([x.start for x in fed], dtype=float)):
            raise InputError(f"the units of {self.name} find no consistent start. Give start values for their inputs.")
        states, unknowns = (np.concatenate([getattr(at, part) for at in points.values()]) for part in "xz")
        looped = [known[name] for name in self.dynamics().algebraics[len(unknowns) :]]
        u = np.array([outside.get(name, self.variables[name].start) for name in self.inputs], dtype=float)
        return Point(time, states, np.append(unknowns, looped), u)

    def _by_unit(self, names: Iterable[str]) -> dict[str, list[str]]:
        unique = dict.fromkeys(names)
        return {key: list(self._wiring.split(unique, key)) for key in self.units}

    def _is_difference(self, unit: str, name: str) -> bool:
        return isinstance(model := self.units[unit], FmuModel) and model.is_difference(name)


class _Link(NamedTuple):
    """A connected input: its symbol, its start value, and the expression that feeds it."""

    name: str
    symbol: Any
    start: float
    value: Any


def _connected(results: list[Any], links: Sequence[_Link]) -> tuple[list[Any], list[str]]:
    """[f, g, h] without the symbols of `links`, but for those on a loop, which are named and get a row of g each."""
    needs = [{i for i, other in enumerate(links) if ca.depends_on(link.value, other.symbol)} for link in links]
    values = []
    for link, needed in zip(links, needs, strict=True):
        # A call of a function keeps even the arguments that its result does not depend on.
        idle = [other for i, other in enumerate(links) if i not in needed]
        values += ca.substitute([link.value], [x.symbol for x in idle], [type(x.symbol)(x.start) for x in idle])
    groups = blocks(needs)
    looped = sorted(i for group, is_cycle in groups if is_cycle for i in group)
    results = [results[0], ca.vertcat(results[1], *(links[i].symbol - values[i] for i in looped)), results[2]]
    for group, is_cycle in reversed(groups):
        if not is_cycle:
            results = ca.substitute(results, [links[i].symbol for i in group], [values[i] for i in group])
    return results, [links[i].name for i in looped]


def _passed(connection: Connection, output: Any) -> Any:
    mapped = output
    for source, target in connection.mapping.items():
        mapped = ca.if_else(output == source, target, mapped)
    return connection.factor * mapped + connection.offset
