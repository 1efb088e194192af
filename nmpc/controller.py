"""What all controllers that are made from a `Problem` have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from cosim.protocols import Controller
from nmpc.problem import Problem


class ProblemController(Controller):
    """A controller whose costs and limits are `problem`, by which a run is scored as well."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sample_time = problem.sample_time
        self.inputs = tuple(problem.inputs)
        self.initial = {name: goal.initial for name, goal in problem.inputs.items() if goal.initial is not None}

    def update(self, **changes: Mapping[str, Any]) -> None:
        """Change numbers between samples, with no rebuild: `update(setpoint={"T": 300}, parameters={"U": 900})`.

        The arguments are those of `Problem.updated`.
        """
        problem = self.problem.updated(**changes)
        self._take(problem)
        self.problem = problem

    @abstractmethod
    def _take(self, problem: Problem) -> None:
        """Use the numbers of `problem` from the next step on, or raise `InputError` if they need another structure."""
