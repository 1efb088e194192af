"""An NMPC as the sizes, tables and model functions of the solver in C."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.protocols import bias
from embedded.codegen.nonlinear.filter import FilterLayout
from embedded.codegen.nonlinear.goals import Goals
from embedded.codegen.nonlinear.grid import Grid
from embedded.codegen.nonlinear.point import PointModel, ramp_end
from embedded.codegen.nonlinear.tables import Tables
from embedded.library import Precision
from nmpc.nonlinear import NMPC

# The model's time stays this fraction of a stage inside an element, so that a switch at its end belongs to the next.
_MARGINS: dict[Precision, float] = {"double": 1e-9, "single": 1e-4}


class Layout:
    """What the controller knows at each sample is its `readings`, followed by the estimate of `ekf`."""

    def __init__(
        self, controller: NMPC, ekf: FilterLayout | None, readings: Sequence[str], precision: Precision
    ) -> None:
        self.problem, self.options, self.equations = controller.problem, controller.options, controller.equations
        self.fallback, self._guess = (
            controller.fallback,
            {x: signal for x, signal in controller.guess.items() if x not in self.problem.disturbances},
        )
        self._ekf, self._readings, self._precision = ekf, readings, precision
        self._known = {name: i for i, name in enumerate([*readings, *(ekf.tuning.names if ekf else ())])}
        self.grid = Grid(self.problem, self.options, opening=bool(self.equations.direct))
        self.point = PointModel(self.problem, self.equations, self.options.elements)
        self._timed = self.point.uses_time or bool(ekf and ekf.uses_time)
        self.goals = Goals(self.problem, self.equations, self.grid, self.point, self._timed)
        hessian = self.options.hessian
        self._model_files, self._constants, self._jacobian, self._curvature = self.point.sources(precision, hessian)

    def files(self) -> dict[str, str]:
        tables = Tables("fl_tables.h", f"The structure of the problem for {self.problem.model.name}.", self._precision)
        self._describe_model(tables)
        self._describe_grid(tables)
        self._describe_goals(tables)
        self._describe_wiring(tables)
        self._describe_guess(tables)
        if self._ekf:
            self._describe_filter(tables, self._ekf)
        return self._model_files | tables.file()

    def macros(self) -> dict[str, int | float | str]:
        problem, options, grid, point = self.problem, self.options, self.grid, self.point
        moves = self._moves()
        weighed = any(goal.move_weight or any(map(math.isfinite, goal.max_move)) for goal in problem.inputs.values())
        single_samples = int(np.argmax(np.append(grid.mesh, 0) != 1))
        return {
            "STAGES": grid.stages,
            "POINTS": len(grid.nodes),
            "DEGREE": len(grid.derivative),
            "REACH": max(max(len(node.weights), not node.collocated) for node in grid.nodes),
            "STATES": len(problem.model.states),
            "UNKNOWNS": len(point.unknowns),
            "CARRIED": len(point.carried),
            "INPUTS": len(problem.inputs) + len(point.peaked),
            "ACTUATORS": len(problem.inputs),
            "RAMPS": len(point.ramped),
            "OUTPUTS": len(point.outputs),
            "DISTURBANCES": len(problem.disturbances),
            "PARAMETERS": self.goals.parameters,
            "CONSTANTS": self._constants,
            "JACOBIAN_ENTRIES": self._jacobian.nnz(),
            "CURVATURE_ENTRIES": self._curvature.nnz(),
            "READINGS": len(self._readings),
            "ESTIMATES": len(self._ekf.tuning.names) if self._ekf else 0,
            "MAX_ITERATIONS": options.max_iterations,
            "GUESSES": len(self._guess),
            "TERMS": len(self.goals.terms),
            "LIMITS": len(self.goals.limits),
            "MINIMIZED": f"({point.index[problem.minimize] if problem.minimize else -1})",
            "TIME_AT": f"({self.goals.source('time', '').at if self._timed else -1})",
            "BLOCKED": not moves.all(),
            "MOVES_MATTER": weighed or not moves.all(),
            "DELAYED": grid.first,
            "SHIFTED": grid.first + single_samples if options.warm_start == "shift" else 1,
            "SAMPLE_TIME": problem.sample_time,
            "REAL_TIME": options.real_time_iteration,
            "HAS_DEADLINE": options.deadline is not None,
            "DEADLINE_SECONDS": options.deadline or 0.0,
            "FOLLOWS_PLAN": self.fallback == "plan",
        }

    def _moves(self) -> np.ndarray:
        once = np.arange(self.grid.stages) == self.grid.first
        return np.array([*map(self.grid.moves, self.problem.inputs.values()), *[once] * len(self.point.peaked)]).T

    def _describe_model(self, tables: Tables) -> None:
        point, states = self.point, self.problem.model.states
        tables.integers("fl_slot", point.slots, "The quantity of a point from which each entry of a start comes.")
        tables.integers("fl_is_state", [name in states for name in point.unknowns], "For each unknown.")
        tables.reals("fl_first_guess", point.first_guess(), "The unknowns at the model's start.")
        tables.pattern("fl_jacobian", self._jacobian, "The Jacobian of the model's results")
        tables.pattern("fl_curvature", self._curvature, "The Hessian of their weighted sum")

    def _describe_grid(self, tables: Tables) -> None:
        grid, nodes = self.grid, self.grid.nodes
        reach = max(len(node.weights) for node in nodes)
        tables.reals("fl_begin", grid.begins, "The time from the sample to each stage.")
        tables.reals("fl_span", grid.spans, "The length of each stage.")
        tables.reals("fl_fraction", grid.fractions(_MARGINS[self._precision]), "Where in its stage each point lies.")
        tables.integers("fl_anchor", [node.anchor for node in nodes], "The point at which its element starts.")
        tables.integers("fl_collocated", [node.collocated for node in nodes], "Whether it is not explicit.")
        explicit = [(*node.weights, *[0.0] * (reach - len(node.weights))) for node in nodes]
        tables.reals("fl_explicit", explicit, "The weights of the rates at the points before it, the nearest first.")
        tables.reals("fl_derivative", grid.derivative, "The inverse of the collocation scheme's Butcher matrix.")
        tables.reals("fl_derivative_sum", grid.derivative.sum(axis=1), "The sums of its rows.")
        moves = self._moves()
        tables.integers("fl_moves", moves[: 0 if moves.all() else None], "Whether each input may move in each stage.")

    def _describe_goals(self, tables: Tables) -> None:
        scale = self.point.scale[self.problem.minimize] if self.problem.minimize else 0.0
        tables.records("fl_term_layout", "fl_terms", self.goals.terms, "The terms of the cost.")
        tables.records("fl_limit_layout", "fl_limits", self.goals.limits, "The limits.")
        shares = [scale * node.cost_share for node in self.grid.nodes]
        tables.reals("fl_economic_share", shares, "The weight of each point in the integral that is minimised.")

    def _describe_wiring(self, tables: Tables) -> None:
        problem, point, goals = self.problem, self.point, self.goals
        model, scales = problem.model, np.array([point.scale[name] for name in problem.inputs])
        tables.integers("fl_state_known", [self._known[x] for x in model.states], "Where each is among what is known.")
        tables.reals("fl_state_scale", [point.scale[name] for name in model.states], "Its typical size.")
        variables = {**(self._ekf.tuning.model.variables if self._ekf else {}), **model.variables}
        tables.reals("fl_first_readings", [variables[x].start for x in self._readings], "Until there is a good one.")
        names = [x.variable if x.kind == "parameter" else bias(x.variable) for x in goals.settings[: goals.parameters]]
        tables.integers("fl_parameter_known", [self._known.get(name, -1) for name in names], "If it is estimated.")
        measured = [-1 if name in problem.forecasts else self._known[name] for name in problem.disturbances]
        tables.integers("fl_disturbance_known", measured, "The reading that stands in for a missing forecast.")
        points = range(len(self.grid.nodes))
        forecasts = [goals.source("forecast", name, i) for i in points for name in problem.disturbances]
        tables.records("fl_source", "fl_forecasts", forecasts, "For each point and disturbance.")
        initial = np.array([self.equations.start.u[model.inputs.index(name)] for name in problem.inputs])
        tables.reals("fl_input_scale", scales, "The typical size of each input.")
        tables.reals("fl_initial_input", initial / scales, "The inputs before the first sample.")
        safe = self.fallback if isinstance(self.fallback, Mapping) else {}
        table = np.array([safe.get(name, math.nan) for name in problem.inputs])
        tables.reals("fl_safe_input", table / scales, "What to apply if there is no plan; NaN holds the input.")
        ramps = [len(model.states) + point.ramped.index(x) if x in point.ramped else -1 for x in problem.inputs]
        tables.integers("fl_ramp", ramps, "The entry of the start from which an input ramps, or -1.")

    def _describe_guess(self, tables: Tables) -> None:
        point, ends = self.point, self.grid.begins + self.grid.spans
        names = [ramp_end(name) if name in point.ramped else name for name in self._guess]
        tables.integers("fl_guessed", [point.index[name] for name in names], "The quantities that have a first guess.")
        guesses = [signal.sample(ends, before=True) / point.scale[name] for name, signal in self._guess.items()]
        tables.reals("fl_guesses", guesses or [[]], "For each stage.")

    def _describe_filter(self, tables: Tables, ekf: FilterLayout) -> None:
        actuators, inputs = list(self.problem.inputs), ekf.tuning.model.inputs
        own = [actuators.index(name) if name in actuators else -1 for name in inputs]
        read = [-1 if name in actuators else self._readings.index(name) for name in inputs]
        tables.integers("fl_filter_actuator", own, "Which input of the controller each of the filter's is, or -1.")
        tables.integers("fl_filter_reading", read, "Which reading it is otherwise.")
        tables.integers("fl_sensor_reading", list(map(self._readings.index, ekf.tuning.sensors)), "For each sensor.")
