"""Several plants, connected, as one plant."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence

from cosim.errors import InputError, RunError
from cosim.master.network import Network
from cosim.master.stepping import AdaptiveStep, FixedStep, Settings, Stepper
from cosim.master.trial import distrust_faulty_roll_back
from cosim.master.unit import PlainUnit, Unit
from cosim.master.wiring import Connection, Wiring
from cosim.model import Experiment
from cosim.protocols import Plant
from cosim.signals import Signal
from cosim.variables import Role


class CoupledPlant(Plant):
    """Its variables are those of its units, named `unit.name`. The inputs that are left unconnected are its inputs."""

    def __init__(
        self,
        units: Mapping[str, Plant],
        connections: Iterable[Connection | Sequence[str]],
        settings: Settings,
        name: str = "",
        experiment: Experiment | None = None,
    ) -> None:
        if len({id(plant) for plant in units.values()}) < len(units):
            raise InputError("two units are the same plant object. Open the file once for each.", "units")
        self.name, self._settings = name or " + ".join(units), settings
        self.units = {key: plant if isinstance(plant, Unit) else PlainUnit(plant) for key, plant in units.items()}
        for key, unit in self.units.items():
            unit.name = key  # so that its errors tell two instances of one FMU apart
        variables = {key: unit.variables for key, unit in self.units.items()}
        self._wiring = Wiring(self.name, variables, connections, lambda key, x: self.units[key].is_difference(x))
        self.variables = self._wiring.variables
        self.experiment = experiment or longest(unit.experiment for unit in self.units.values())
        self._stepper: Stepper | None = None
        self._roll_back_tried = not any(unit.can_roll_back for unit in self.units.values())

    def start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        self.close()
        for name in (*held, *signals):
            self.variables.find(name, Role.INPUT)
        wanted = [self.variables.find(name).name for name in reads]
        # A unit is told of the outputs that the connections read too, in case it can give only what it was told of.
        outputs = dict.fromkeys([*wanted, *(connection.output for connection in self._wiring.connections)])
        by_unit = {key: list(self._wiring.split(outputs, key)) for key in self.units}
        together = [f"{key}.{name}" for key, names in by_unit.items() for name in names]
        places = {name: place for place, name in enumerate(together)}
        self._picks = [places[name] for name in wanted]

        def started() -> Network:
            network = Network(self.units, self._wiring, time, held, signals)
            network.start(stop_time, by_unit)
            return network

        is_adaptive = self._settings.method == "adaptive" and bool(self._wiring.connections)
        if is_adaptive and not self._roll_back_tried:
            distrust_faulty_roll_back(self.units, started, stop_time)
            self._roll_back_tried = True
        network = started()
        if is_adaptive:
            self._stepper = AdaptiveStep(network, self._settings, stop_time)
        else:
            self._stepper = FixedStep(network, self._settings)

    def read(self) -> list[float]:
        values = [value for unit in self.units.values() for value in unit.read()]
        return [values[place] for place in self._picks]

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        stepper = self._running()
        network, outside = stepper.network, stepper.network.outside
        before = outside.at(network.time), outside.slopes
        outside.hold(network.time, inputs, rates)
        if (outside.values, outside.slopes) != before:
            network.give(network.order, network.time, network.values)
            network.settle()
            stepper.inputs_changed()

    def advance(self, until: float) -> float:
        return self._running().advance(until)

    def close(self) -> None:
        self._stepper = None
        with contextlib.ExitStack() as stack:
            for unit in self.units.values():
                stack.callback(unit.close)

    def _running(self) -> Stepper:
        if not self._stepper:
            raise RunError(f"{self.name} is not running. Call start first.")
        return self._stepper


def longest(experiments: Iterable[Experiment]) -> Experiment:
    """Of the units' experiments, the one that lasts longest."""
    return max(experiments, key=lambda experiment: experiment.stop_time or 0.0)
