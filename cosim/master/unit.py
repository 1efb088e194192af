"""What a master needs of a plant, beyond what a loop does."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from cosim.errors import RunError
from cosim.protocols import Plant
from cosim.signals import Signal


class Unit(Plant):
    """A plant whose start has two halves, between which a master makes the inputs of all units consistent."""

    can_roll_back: bool = False
    fixed_step: float | None = None  # it moves only in multiples of this

    def start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        self.begin_start(time, stop_time, held, signals, reads)
        self.finish_start()

    def choose_step(self, sample_time: float) -> float | None:
        """`fixed_step`. A unit that needs a constant step, of any length, now takes one that divides `sample_time`."""
        return self.fixed_step

    @abstractmethod
    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        """The first half of `start`. Until `finish_start`, the initial state follows the inputs that `apply` sets."""

    @abstractmethod
    def finish_start(self) -> None: ...

    @abstractmethod
    def values(self, names: tuple[str, ...]) -> list[float]:
        """The present values of any variables."""

    @abstractmethod
    def feedthrough(self, name: str) -> frozenset[str]:
        """The inputs that may change the variable `name` at once."""

    @abstractmethod
    def is_difference(self, name: str) -> bool:
        """Whether `name` is a difference, to which the offset of a unit such as degC does not apply."""

    @abstractmethod
    def save(self) -> None:
        """Remember the present state for `restore`. Only a unit that `can_roll_back` is asked to."""

    @abstractmethod
    def restore(self) -> None: ...


class PlainUnit(Unit):
    """Any plant as a unit: it cannot roll back, and all its variables but states may depend on all its inputs."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.name, self.variables, self.experiment = plant.name, plant.variables, plant.experiment

    def begin_start(
        self,
        time: float,
        stop_time: float,
        held: Mapping[str, float],
        signals: Mapping[str, Signal],
        reads: Sequence[str],
    ) -> None:
        self._places = {name: place for place, name in enumerate(reads)}
        self._held, self._run, self._starting = dict(held), (time, stop_time, signals, reads), True
        self._plant.start(time, stop_time, held, signals, reads)

    def finish_start(self) -> None:
        self._starting = False

    def apply(self, inputs: Sequence[float], rates: Sequence[float] | None = None) -> None:
        if not self._starting:
            self._plant.apply(inputs, rates)
        elif (held := dict(zip(self._held, inputs, strict=True))) != self._held:
            time, stop_time, signals, reads = self._run
            self._plant.close()
            self.begin_start(time, stop_time, held, signals, reads)

    def read(self) -> list[float]:
        return self._plant.read()

    def values(self, names: tuple[str, ...]) -> list[float]:
        values = self._plant.read()
        return [values[self._places[name]] for name in names]

    def advance(self, until: float) -> float:
        return self._plant.advance(until)

    def close(self) -> None:
        self._plant.close()

    def feedthrough(self, name: str) -> frozenset[str]:
        return frozenset(() if name in self.variables.states else self.variables.inputs)

    def is_difference(self, name: str) -> bool:
        return False

    def save(self) -> None:
        raise RunError(f"{self.name} cannot roll back.")

    restore = save
