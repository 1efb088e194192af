"""The error that this package raises for a plant that is wrong, or that cannot do what is asked of it."""

from collections.abc import Iterator
from contextlib import contextmanager


class PlantError(ValueError):
    """`key` is the dotted path of the fault in the plant, such as `units.TG1.outlet`."""

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause)
        self.cause, self.key = cause, key

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}" if self.key else self.cause


class UnknownName(PlantError):
    """A name that is none of `known`."""

    def __init__(self, what: str, name: str, known: list[str], key: str) -> None:
        super().__init__(f'there is no {what} "{name}".', key)
        self.name, self.known = name, known


class NoSolution(RuntimeError):
    """The solvers stopped before they had any way to run the plant."""


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any `PlantError` raised inside."""
    try:
        yield
    except PlantError as error:
        error.key = f"{key}.{error.key}" if error.key else key
        raise
