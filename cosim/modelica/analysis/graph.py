"""Matching and strongly connected components, without recursion, so that size is no limit."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

E = TypeVar("E", bound=Hashable)


class Matching(Generic[E]):
    """Pairs equations with unknowns. `edges` gives the unknowns that an equation may be paired with."""

    def __init__(self, edges: Callable[[E], Iterable[str]]) -> None:
        self.edges = edges
        self.unknown_of: dict[E, str] = {}
        self.equation_of: dict[str, E] = {}

    def pair(self, equation: E, unknown: str) -> None:
        self.unknown_of[equation] = unknown
        self.equation_of[unknown] = equation

    def augment(self, start: E) -> dict[str, E] | None:
        """Pair `start` as well, moving other pairs as needed.

        On failure, return the unknowns that were reached: `start` and their equations are one too many for them.
        """
        reached_from: dict[str, E] = {}
        queue = [start]
        for equation in queue:
            for unknown in self.edges(equation):
                if unknown in reached_from:
                    continue
                reached_from[unknown] = equation
                if unknown in self.equation_of:
                    queue.append(self.equation_of[unknown])
                    continue
                free: str | None = unknown
                while free is not None:
                    taker = reached_from[free]
                    released = self.unknown_of.get(taker)
                    self.pair(taker, free)
                    free = released
                return None
        return reached_from

    def extend(self, equations: Iterable[E]) -> list[E]:
        """Pair as many of `equations` as can be, and return the others. Earlier ones have priority."""
        return [equation for equation in equations if self.augment(equation) is not None]


def strong_components(nodes: Iterable[E], needs: Callable[[E], Iterable[E]]) -> Iterator[list[E]]:
    """Tarjan's algorithm. Each component comes after all that it needs."""
    number: dict[E, int] = {}
    lowest: dict[E, int] = {}  # of the nodes on the stack
    stack: list[E] = []
    path: list[tuple[E, Iterator[E], int]] = []

    def enter(node: E) -> None:
        number[node] = lowest[node] = len(number)
        path.append((node, iter(needs(node)), len(stack)))
        stack.append(node)

    for root in nodes:
        if root not in number:
            enter(root)
        while path:
            node, remaining, position = path[-1]
            for other in remaining:
                if other not in number:
                    enter(other)
                    break
                if other in lowest:
                    lowest[node] = min(lowest[node], number[other])
            else:
                path.pop()
                if lowest[node] < number[node]:
                    parent = path[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[node])
                    continue
                component = stack[position:]
                del stack[position:]
                for member in component:
                    del lowest[member]
                yield component
