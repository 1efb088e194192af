"""Running units and the values on their connections, which it makes consistent at an instant."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from cosim.arrays import Vector
from cosim.errors import RunError
from cosim.inputs import Inputs
from cosim.master.loops import LoopSolver
from cosim.master.unit import Unit
from cosim.master.wiring import Wiring, blocks
from cosim.signals import Signal


class Bundle:
    """Some of the connections, whose outputs are read with one call a unit."""

    def __init__(self, units: Mapping[str, Unit], wiring: Wiring, numbers: Iterable[int]) -> None:
        by_unit: dict[str, list[int]] = {}
        for number in numbers:
            by_unit.setdefault(wiring.owners[wiring.connections[number].output][0], []).append(number)
        self.numbers = np.array([number for group in by_unit.values() for number in group], dtype=int)
        self.connections = [wiring.connections[number] for number in self.numbers]
        self.targets = list(dict.fromkeys(wiring.owners[connection.input][0] for connection in self.connections))
        self._reads = [
            (units[unit], tuple(wiring.owners[wiring.connections[number].output][1] for number in group))
            for unit, group in by_unit.items()
        ]

    def fetch(self) -> Vector:
        """What each connection would now give its input."""
        outputs = (value for unit, names in self._reads for value in unit.values(names))
        pairs = zip(self.connections, outputs, strict=True)
        return np.array([x.passed(value) for x, value in pairs])


class Network:
    """`values` holds what each connection gives its input at `time`. Connections are known by number."""

    def __init__(
        self,
        units: Mapping[str, Unit],
        wiring: Wiring,
        time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
    ) -> None:
        self.units, self.wiring, self.time = units, wiring, time
        self.outside = Inputs(time, held, signals)  # the units follow the signals; this tells where those break
        self._signals = signals
        ends = [(wiring.variables[x.output], wiring.variables[x.input], x.factor) for x in wiring.connections]
        self.values: Vector = np.array([target.start for _, target, _ in ends], dtype=float)
        self.nominals: Vector = np.array([max(abs(k) * source.nominal, target.nominal) for source, target, k in ends])
        # Each unit's held inputs by name, with their places among those from outside and then the connections.
        places = {name: place for place, name in enumerate([*held, *(x.input for x in wiring.connections)])}
        self._places = {unit: wiring.split(places, unit) for unit in units}
        self._outside_count = len(held)
        self._sources = [wiring.owners[connection.output] for connection in wiring.connections]
        names = list(units)
        feeders = [{names.index(self._sources[number][0]) for number in self._feeding(unit)} for unit in names]
        self.order = [names[index] for group, _ in blocks(feeders) for index in group]
        self.leaving = {unit: self.bundle_from([unit]) for unit in units}
        direct = [self._feeding(unit, units[unit].feedthrough(name)) for unit, name in self._sources]
        self._stages = [self._stage(group, is_cycle) for group, is_cycle in blocks(direct)]

    def bundle_from(self, units: Sequence[str]) -> Bundle:
        return Bundle(self.units, self.wiring, (i for i, (unit, _) in enumerate(self._sources) if unit in units))

    def start(self, stop_time: float, reads: Mapping[str, Sequence[str]]) -> None:
        """Initialise each unit with what is known of its inputs, and iterate until all initial values agree."""
        for unit in self.order:
            known = [*self.outside.values[: self._outside_count], *self.values.tolist()]
            held = {name: known[place] for name, place in self._places[unit].items()}
            self.units[unit].begin_start(
                self.time, stop_time, held, self.wiring.split(self._signals, unit), reads[unit]
            )
            numbers, first = self.leaving[unit].numbers, self.leaving[unit].fetch()
            self.values[numbers] = np.where(np.isfinite(first), first, self.values[numbers])
        self.give(self.order, self.time, self.values)
        self.settle()
        # An initial equation can make any output depend on any input.
        self._stage(range(len(self.values)), is_cycle=True)()
        for unit in self.order:
            self.units[unit].finish_start()
        self.settle()

    def give(self, units: Iterable[str], time: float, values: Vector, slopes: Vector | None = None) -> None:
        """Set the inputs of `units`, which are at `time`, with these `values` and `slopes` on the connections."""
        count = self._outside_count
        levels = self.outside.at(time)[:count] + values.tolist()
        rates = self.outside.slopes[:count] + ([0.0] * len(values) if slopes is None else slopes.tolist())
        for unit in units:
            if places := self._places[unit].values():
                self.units[unit].apply([levels[place] for place in places], [rates[place] for place in places])

    def settle(self) -> None:
        """Pass the outputs on in the order of their direct dependencies, solving the loops among them."""
        for stage in self._stages:
            stage()

    def _feeding(self, unit: str, inputs: frozenset[str] | None = None) -> set[int]:
        """The connections into `unit`, or into those `inputs` of it."""
        count, places = self._outside_count, self._places[unit].items()
        return {place - count for name, place in places if place >= count and (inputs is None or name in inputs)}

    def _stage(self, numbers: Iterable[int], is_cycle: bool) -> Callable[[], None]:
        bundle = Bundle(self.units, self.wiring, numbers)
        if not is_cycle:
            return functools.partial(self.pass_on, bundle)
        solver = LoopSolver(self.nominals[bundle.numbers], self.wiring.is_discrete[bundle.numbers])
        return functools.partial(self._solve, bundle, solver)

    def pass_on(self, bundle: Bundle) -> None:
        values = bundle.fetch()
        for connection, value in zip(bundle.connections, values.tolist(), strict=True):
            if not abs(value) < np.inf:
                raise RunError(f"t = {self.time:g} s: the connection {connection} carries {value}.")
        self._put(bundle, values)

    def _put(self, bundle: Bundle, values: Vector) -> None:
        self.values[bundle.numbers] = values
        self.give(bundle.targets, self.time, self.values)

    def _solve(self, bundle: Bundle, solver: LoopSolver) -> None:
        def round_trip(values: Vector) -> Vector:
            self._put(bundle, values)
            return bundle.fetch()

        try:
            if solver.solve(round_trip, self.values[bundle.numbers]):
                return
            cause = "It may have no solution, or need start values for its inputs that are nearer to one."
        except RunError as error:
            cause = f"On the way, at {error}"
        loop = ", ".join(map(str, bundle.connections))
        raise RunError(f"t = {self.time:g} s: the algebraic loop {loop} does not converge. {cause}")
