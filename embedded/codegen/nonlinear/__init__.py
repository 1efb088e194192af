"""Nonlinear MPC, with its extended Kalman filter if it has one, as a library in C."""

import functools
from collections.abc import Sequence

from cosim.errors import InputError
from cosim.protocols import Estimator
from embedded.codegen.c_text import C_FOLDER, c_files, config_header
from embedded.codegen.nonlinear.filter import FilterLayout
from embedded.codegen.nonlinear.layout import Layout
from embedded.codegen.nonlinear.outcome import Outcome
from embedded.library import Library, Precision, Result
from estimators.ekf import EKF
from nmpc.nonlinear import NMPC
from nmpc.problem import Problem

# Rounding keeps single precision from steps much smaller than this, relative to the variables' typical sizes.
_LEAST_TOLERANCES: dict[Precision, float] = {"double": 1e-10, "single": 1e-4}


def embeds(estimator: Estimator) -> bool:
    """Whether `estimator` can become part of the library."""
    return type(estimator) is EKF


def nonlinear_library(
    controller: NMPC, estimator: Estimator | None, *, precision: Precision, simd: bool = False
) -> Library:
    """With `simd`, the code uses the widest vectors that the compiler's flags allow."""
    _refuse_unsupported(controller)
    problem, options = controller.problem, controller.options
    initial = dict(zip(problem.model.inputs, controller.equations.start.u.tolist(), strict=True))
    ekf = FilterLayout(estimator, initial, precision) if isinstance(estimator, EKF) else None
    required, sporadic = _readings(controller, ekf)
    layout = Layout(controller, ekf, (*required, *sporadic), precision)
    tolerance = max(options.tolerance, _LEAST_TOLERANCES[precision])
    macros = layout.macros() | {"SIMD": simd, "TOLERANCE": tolerance, "REQUIRED_READINGS": len(required)}
    files = c_files("fl_types.h", *_folder("nmpc")) | layout.files()
    results = [Result("input", name) for name in problem.inputs]
    results += [*(Result("rate", name) for name in layout.point.ramped), Result("iterations")]
    if ekf:
        macros |= ekf.macros()
        files |= c_files(*_folder("nmpc/ekf")) | ekf.files()
        results += [Result("estimate", name) for name in ekf.tuning.names]
        results += [Result("std", name) for name in ekf.tuning.names]
        results += [Result("innovation", name) for name in ekf.tuning.sensors]
    outcome = Outcome(layout, tolerance)
    return Library(
        files=files | config_header(precision, macros),
        precision=precision,
        solver={"name": f"NMPC ({'real-time iteration' if options.real_time_iteration else 'SQP'} in C)"},
        readings=(*required, *sporadic),
        settings=tuple(layout.goals.settings),
        results=tuple(results),
        details=outcome.size,
        plan=outcome.plan,
        explain=outcome.explain,
        check=functools.partial(_check_update, layout),
        measurements=ekf.tuning.sensors if ekf else {},
        delay=controller.delay,
        prepares=options.real_time_iteration,
        needs_clock=options.deadline is not None,
    )


def _refuse_unsupported(controller: NMPC) -> None:
    problem, model = controller.problem, controller.problem.model
    if not controller.equations.symbolic:
        raise InputError(f'{model.name} is an FMU, whose equations cannot become C. Use target "python".', "target")
    if controller.options.solver == "ipopt":
        raise InputError('IPOPT cannot become C. Leave this out, or use target "python".', "solver")
    if callable(controller.fallback):
        raise InputError("a Python function cannot become C. Give a table of safe inputs.", "fallback")
    for name, goal in problem.inputs.items():
        if goal.ramp and controller.delay:
            raise InputError('generated C cannot combine a ramp with a delay. Use target "python".', f"inputs.{name}")


def _check_update(layout: Layout, updated: Problem) -> None:
    layout.equations.changed_parameters(layout.problem, updated)
    for name in {limit.variable for limit in layout.goals.limits if limit.key == "model"}:
        old, new = layout.problem.model.variables[name], updated.model.variables[name]
        if (old.min, old.max) != (new.min, new.max):
            cause = f"they move the model's own limits of {name}, which are constants of the C code."
            raise InputError(f"{cause} Give it limits in the problem, and update those.", "parameters")


def _readings(controller: NMPC, ekf: FilterLayout | None) -> tuple[Sequence[str], Sequence[str]]:
    """The readings that must come at each sample, and those that may be NaN for "none this time"."""
    if not ekf:
        return controller.reads, ()
    tuning, problem = ekf.tuning, controller.problem
    needed = [
        name for name in (*controller.reads, *tuning.model.inputs) if name not in (*tuning.names, *problem.inputs)
    ]
    sporadic = [
        name
        for name, sensor in tuning.sensors.items()
        if (sensor.period or sensor.delay or sensor.outages) and name not in needed
    ]
    return [name for name in dict.fromkeys([*tuning.sensors, *needed]) if name not in sporadic], sporadic


def _folder(name: str) -> list[str]:
    return [f"{name}/{path.name}" for path in sorted((C_FOLDER / name).glob("*.[ch]"))]
