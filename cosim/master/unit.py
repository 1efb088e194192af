"""What a master needs of a plant, beyond what a loop does."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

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
