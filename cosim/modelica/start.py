"""Solve a model's initial equations, as its FMU would."""

import math
from collections.abc import Mapping

import numpy as np

from cosim.errors import InputError, RunError
from cosim.modelica.compiler import Compiled
from cosim.modelica.dae import listed, names_in
from cosim.modelica.evaluation import Unsolved, evaluate
from cosim.system import HOMOTOPY, INITIAL, TIME, Assignment, Relation, Timer, pre

_PASSES = 50
_HOMOTOPY_STEPS = 20


def initial_values(compiled: Compiled, starts: Mapping[str, float], nominals: Mapping[str, float]) -> dict[str, float]:
    """The value of every name after initialisation. `starts` holds the time, the parameters and the start values."""
    system = compiled.analysis.system
    first = {**starts, INITIAL: 1.0, **{pre(name): starts.get(name, 0.0) for name in system.memory}}
    dae = compiled.analysis.dae
    paths = [[1.0]]
    if any(HOMOTOPY in equation.names for equation in (*dae.equations, *dae.initial_equations)):
        paths.insert(0, np.linspace(0, 1, _HOMOTOPY_STEPS + 1).tolist())
    for path in paths:
        values = dict(first)
        for weight in path:
            values[HOMOTOPY] = weight
            failure = _settle(compiled, values, nominals)
        if not failure:
            break
    if failure:
        raise RunError(f"{compiled.selection.name} cannot be initialised: {failure}")
    if not all(math.isfinite(values[name]) for name in compiled.analysis.states if name in values):
        block = next(
            b for b in system.initialisation if isinstance(b, Assignment) and not math.isfinite(values[b.target])
        )
        raise RunError(f"{block.origin}: {block.target} is {values[block.target]} at the start.")
    return values


def _settle(compiled: Compiled, values: dict[str, float], nominals: Mapping[str, float]) -> RunError | None:
    system = compiled.analysis.system
    switches: list[Relation | Timer] = [*system.relations, *system.timers]
    for _ in range(_PASSES):
        failure = compiled.initialisation.run(values, nominals)
        levels = evaluate([relation.indicator for relation in system.relations], values)
        levels += [values[TIME] - instant for instant in evaluate([timer.instant for timer in system.timers], values)]
        truths = {
            s.name: float(level > 0 if s.strict else level >= 0) for s, level in zip(switches, levels, strict=True)
        }
        changed = [switch for switch in switches if truths[switch.name] != values.get(switch.name, 0.0)]
        if not changed:
            return failure
        values.update(truths)
    return Unsolved(f"the conditions at {listed(switch.origin for switch in changed)} switch back and forth.")


def check_agreements(compiled: Compiled, starts: Mapping[str, float], nominals: Mapping[str, float]) -> None:
    """Refuse a model with more initial conditions than it has freedom, unless they agree."""
    analysis = compiled.analysis
    checks = [check for check in analysis.dae.initial_assertions if not check.warning]
    if not analysis.agreements and not checks:
        return
    try:
        values = initial_values(compiled, starts, nominals)
    except RunError:
        return  # other inputs or start values may yet succeed
    for check, holds in zip(checks, evaluate([check.condition for check in checks], values), strict=True):
        if not holds:
            raise InputError(f"an assertion fails at the start: {check.message}", file=check.origin)
    for name, expression, expectation, origin in analysis.agreements:
        (value,) = evaluate([expression], values)
        expected = starts.get(name, 0.0) if expectation is None else evaluate([expectation], values)[0]
        size = max((abs(values.get(other, 0.0)) for other in names_in(expression)), default=0.0)
        if abs(value - expected) > 1e-6 * max(size, nominals.get(name, 1.0)):
            conflict = f"{name} is to start at {expected:.7g}, but the others make it {value:.7g}"
            conflict = conflict if name else f"the others leave this equation off by {value:.3g}"
            raise InputError(f"there are too many initial conditions: {conflict}. Remove one.", file=origin)
