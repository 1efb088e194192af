"""Linear MPC as a controller: its options, when its law is made anew, and what it reports."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import FmuloopWarning, InputError
from cosim.linear.operating import operating_model
from cosim.linear.statespace import DeadTimes
from cosim.protocols import Decision, Plan, Status
from cosim.signals import SignalLike
from cosim.units import Value
from nmpc.controller import ProblemController
from nmpc.linear import outlook, qp
from nmpc.linear.condensing import Design, design
from nmpc.linear.cost import stage_weights
from nmpc.linear.engine import Engine, Step
from nmpc.linear.following import Follower
from nmpc.linear.law import Law
from nmpc.linear.limits import structure
from nmpc.linear.velocity import VelocityForm, velocity_form
from nmpc.moves import first_inputs
from nmpc.problem import Problem
from nmpc.switch import Enabled, Switch


class LinearMPC(ProblemController):
    """MPC on the linearised model, in velocity form, so that a constant model error or disturbance leaves no offset.

    It linearises at the model's start state and the inputs' `initial` values, or at the steady state that has the
    values in `operating_point`; with `relinearize`, at the present state in each sample. `dead_time` delays inputs in
    the prediction. `order` reduces the model by balanced truncation. `terminal_cost = "riccati"` adds the cost of an
    endless horizon without limits. While the signal `enabled` is false, the inputs go to their `manual` values or stay.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        operating_point: Mapping[str, Value] | None = None,
        relinearize: bool = False,
        dead_time: DeadTimes | None = None,
        order: int | Literal["auto"] | None = None,
        terminal_cost: Literal["none", "riccati"] = "none",
        enabled: Enabled = True,
        manual: Mapping[str, SignalLike] | None = None,
    ) -> None:
        super().__init__(problem)
        if terminal_cost not in ("none", "riccati"):
            raise InputError(f'expected "none" or "riccati", not {terminal_cost!r}.', "terminal_cost")
        self._operating_point, self._dead_time, self._order = operating_point, dead_time, order
        self._riccati = terminal_cost == "riccati"
        self.switch = Switch(problem, enabled, manual)
        self._outputs = tuple(dict.fromkeys([*problem.outputs, *([problem.minimize] if problem.minimize else [])]))
        self.reads = (*problem.model.states, *problem.disturbances)
        self.optional_reads = tuple(name for name in self._outputs if name not in (*self.reads, *self.inputs))
        self._follower = Follower(problem, self._outputs) if relinearize else None
        self.design = self._design_for(self._form_for(problem), problem, 0.0)
        self._engine = Engine(self.design.law)
        self._first_design = self.design
        self._last: tuple[float, Step] | None = None
        self.reset()
        self._warn_of_idle_limits()
        if short := ", ".join(name for name, goal in problem.inputs.items() if goal.spare):
            message = f"The blocks of {short} end before the horizon does, so the rest of it is one more block."
            warnings.warn(message, FmuloopWarning, stacklevel=2)

    @property
    def law(self) -> Law:
        """All that a sample does, for generated C."""
        return self.design_for(self.problem).law

    def design_for(self, problem: Problem) -> Design:
        """The constant law that `update` would bring with `problem`. It is `design` itself if that still serves."""
        if self._follower:
            raise InputError('generated C holds one linear model. Leave it out, or use target "python".', "relinearize")
        for name in _varying_weights(problem):
            group = "inputs" if name in problem.inputs else "outputs"
            raise InputError('in generated C it must be constant. Use target "python".', f"{group}.{name}.weight")
        return self._updated_design(problem)

    def hessian(self) -> Matrix:
        """H of the cost ΔU'H ΔU + linear terms, where ΔU has the moves of all inputs, sample by sample."""
        root = np.linalg.inv(self.design.moves)
        return root.T @ root

    def check_precision(self, precision: Literal["single", "double"]) -> None:
        """Refuse a `precision` in which rounding would swamp the weakest direction of the cost."""
        condition, name = self.design.condition, self.design.weakest
        if precision == "single" and np.sqrt(condition) * np.finfo(np.float32).eps > 1e-2:
            raise InputError(
                f"the Hessian's condition number is {condition:.2g}, which is beyond single precision: the cost hardly "
                f'determines the moves of {name}. Raise its move_weight, use fewer moves, or use "double".',
                "precision",
            )

    def manual(self, time: float) -> Vector | None:
        """The inputs to go to at `time` if the controller is switched off, with NaN for those that stay."""
        return self.switch.manual(time)

    def reset(self) -> None:
        self._use(self._first_design)
        self._engine.reset()
        self.initial = dict(zip(self.inputs, self._engine.u.tolist(), strict=True))
        self._last = None

    def step(self, time: float, values: Mapping[str, float]) -> Decision:
        note = self._refresh(time, values)
        step = self._engine.step(self.problem, time, values, self.manual(time))
        self._last = time, step
        status = Status.NUMERICAL_ERROR if note and step.status == Status.SOLVED else step.status
        message = note if step.status == Status.SOLVED else self.explain(time, values, step.status, step.solution)
        ramps = self.design.law.ramps
        if not any(ramps):
            return Decision(step.after.tolist(), status, step.iterations, message)
        inputs = np.where(ramps, step.before, step.after)
        rates = (step.after - inputs) / self.sample_time
        return Decision(inputs.tolist(), status, step.iterations, message, rates.tolist())

    def explain(self, time: float, values: Mapping[str, float], status: Status, solution: Vector | None) -> str:
        """Why the step at `time` ended as `status`. `solution` is its (w, θ), if it had one."""
        if status == Status.BAD_MEASUREMENT:
            wrong = ", ".join(f"{name} is {values[name]}" for name in self.reads if not np.isfinite(values[name]))
            return f"{wrong}. Held the inputs. Check the sensor, or add an estimator to bridge its gaps."
        if status == Status.INFEASIBLE and solution is not None:
            return outlook.infeasibility(self.design, self.problem, time, solution)
        return (
            f"the QP ended as {status}. Held the inputs. Check that the plant is near the operating point, and bring "
            "the weights and the prices of soft limits closer together."
        )

    def plan(self) -> Plan | None:
        if self._last is None or (solution := self._last[1].solution) is None:
            return None
        return outlook.plan(self.design, self._last[0], solution, self._last[1].before)

    def summary(self) -> dict[str, dict[str, Any]]:
        return {"solver": {"name": f"{type(self).__name__} ({qp.NAME})", **self.sizes()}}

    def sizes(self) -> dict[str, Any]:
        """The size and the condition number of the QP, and the error of a reduced model."""
        limits, variables = self.design.law.rows.shape
        entries: dict[str, Any] = {"variables": variables, "limits": limits, "condition": self.design.condition}
        if reduction := self.design.form.reduction:
            entries["reduction"] = dataclasses.asdict(reduction)
        return entries

    def _take(self, problem: Problem) -> None:
        updated = self._updated_design(problem)
        if self._follower and problem.model is not self.problem.model:
            self._follower = Follower(problem, self._outputs)
        self._first_design = updated
        self._use(updated)

    def _updated_design(self, problem: Problem) -> Design:
        present = self._first_design
        if problem.model is not self.problem.model:
            return self._design_for(self._form_for(problem), problem, 0.0)
        same_weights = np.array_equal(stage_weights(problem, self._outputs, 0.0), present.weights)
        if same_weights and structure(problem) == structure(self.problem):
            return present
        return self._design_for(present.form, problem, 0.0)

    def _form_for(self, problem: Problem) -> VelocityForm:
        inputs, point = first_inputs(problem), self._operating_point
        system = operating_model(problem.model, self._outputs, inputs, point, free=inputs, warn=not self._follower)
        return velocity_form(system.delayed(self._dead_time), problem, self._order)

    def _design_for(self, form: VelocityForm, problem: Problem, time: float) -> Design:
        return design(form, problem, stage_weights(problem, self._outputs, time), riccati=self._riccati)

    def _refresh(self, time: float, values: Mapping[str, float]) -> str:
        """Make the law anew if its model or its weights have changed. Returns what went wrong, if anything."""
        problem, form = self.problem, self.design.form
        if not (self._follower or _varying_weights(problem)):
            return ""
        weights: Matrix = stage_weights(problem, self._outputs, time)
        try:
            if self._follower:
                system = self._follower.model_at(time, values, self._engine.u)
                form = velocity_form(system.delayed(self._dead_time), problem, self._order)
            if form is not self.design.form or not np.array_equal(weights, self.design.weights):
                self._use(design(form, problem, weights, riccati=self._riccati))
        except InputError as error:
            return f"{error.cause} Used the last good model and weights."
        return ""

    def _use(self, new: Design) -> None:
        if new is not self.design:
            self.design, self._last = new, None
            self._engine.use(new.law)

    def _warn_of_idle_limits(self) -> None:
        kept = {limit.name for limit in self.design.law.limits}
        for name, goal in self.problem.outputs.items():
            own = (goal.min(0.0), goal.max(0.0)) != (goal.variable.min, goal.variable.max)
            if own and name not in kept and not self._follower:
                warnings.warn(
                    f"No input affects {name} within the horizon at this operating point, so its limits have no "
                    "effect. Lengthen the horizon, or choose another operating point.",
                    FmuloopWarning,
                    stacklevel=3,
                )


def _varying_weights(problem: Problem) -> list[str]:
    return [name for name, goal in problem.goals.items() if not goal.weight.is_constant]
