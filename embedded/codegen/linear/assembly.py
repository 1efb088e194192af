"""Join the C engine, the constants of a law, and what Python needs to show and to explain its steps."""

import copy
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError
from cosim.protocols import Estimator, Plan, Status
from embedded.codegen.c_text import c_files, config_header
from embedded.codegen.linear.constants import Constants
from embedded.codegen.linear.layout import Layout
from embedded.library import Library, has_gaps
from embedded.qp.tables import Build
from estimators.kalman import Kalman
from estimators.observer import Observer
from nmpc.linear import outlook
from nmpc.linear.condensing import Design
from nmpc.linear.controller import LinearMPC
from nmpc.problem import Problem


def observer_for(controller: LinearMPC, estimator: Estimator | None) -> Observer | None:
    """The matrices of `estimator`, if it is of a kind that can be built into `controller`."""
    if not isinstance(estimator, Kalman):
        return None
    observer = estimator.observer(controller.sample_time, controller.initial)
    return observer if set(controller.problem.model.states) <= set(observer.states) else None


def linear_library(controller: LinearMPC, estimator: Estimator | None, build: Build) -> Library:
    """`estimator` is built in if `observer_for` allows it."""
    design = controller.design_for(controller.problem)
    controller.check_precision(build.precision)
    law, observer = design.law, observer_for(controller, estimator)
    sensors = dict(estimator.measurements) if estimator and observer else {}
    layout = Layout(law, observer, controller.optional_reads)
    sporadic = {name for name, sensor in sensors.items() if has_gaps(sensor)} - set(law.disturbances)
    required = [name not in sporadic for name in layout.readings] + [False] * len(layout.optional)
    constants = Constants(controller.problem, layout, build, required)

    sources = ["fl_core.h", "fl_core.c", "fl_law.h", "fl_matrix.h", "fl_matrix.c"]
    sources += ["fl_observer.h", "fl_observer.c"] if observer else []
    files = c_files("fl_types.h", "fl_vector.h", *(f"linear/{name}" for name in sources))
    files |= build.files() if law.limits else {}
    files |= config_header(build.precision, constants.macros) | {"fl_tables.h": constants.text}
    reader = _Reader(copy.copy(controller), design)  # a later update of the original does not reach the C code
    return Library(
        files=files,
        precision=build.precision,
        solver={"name": f"{type(controller).__name__} ({build.method}, in C)", **controller.sizes()},
        readings=layout.readings,
        optional_readings=layout.optional,
        settings=layout.settings,
        results=layout.results,
        details=1 + len(law.inputs) + sum(law.gradient.shape),
        plan=reader.plan,
        explain=reader.explain,
        check=reader.check,
        measurements=sensors,
        std=dict(zip(observer.estimated, observer.std.tolist(), strict=True)) if observer else {},
        switch=controller.switch,
        manual=reader.manual,
    )


@dataclass(frozen=True)
class _Reader:
    """Makes sense of what `fl_core_details` writes."""

    controller: LinearMPC
    design: Design

    def plan(self, problem: Problem, time: float, details: Vector) -> Plan | None:
        planned, before, solution = np.split(details, [1, 1 + len(problem.inputs)])
        return outlook.plan(self.design, time, solution, before) if planned[0] else None

    def explain(self, problem: Problem, time: float, status: Status, details: Vector) -> str:
        if status == Status.INFEASIBLE and details[0]:
            solution = details[1 + len(problem.inputs) :]
            return outlook.infeasibility(self.design, problem, time, solution)
        if status == Status.ITERATION_LIMIT:
            return (
                "the QP solver stopped at its cap. Applied its last iterate, within the limits of the inputs. "
                'Raise max_iterations, or use method "dual-active-set".'
            )
        if status == Status.DIVERGED:
            return "the estimate outgrew all numbers, so the observer starts anew. Held the inputs. Check the sensors."
        return (
            f"the QP ended as {status}. Held the inputs. Check that the plant is near the operating point, bring the "
            'weights and the prices of soft limits closer together, or use precision "double".'
        )

    def manual(self, problem: Problem, time: float) -> Vector | None:
        updated = copy.copy(self.controller)
        updated.problem = problem
        return updated.manual(time)

    def check(self, problem: Problem) -> None:
        if self.controller.design_for(problem) is not self.design:
            raise InputError(
                "in generated C, a linear MPC can change only the set-points, limits and forecasts that it was made "
                'with. Its weights and its model are constants. Deploy it again, or use target "python".'
            )
