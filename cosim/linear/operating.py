"""The linear model that a controller or an estimator works with, at the operating point that its user chose."""

import warnings
from collections.abc import Collection, Mapping, Sequence

from cosim.errors import FmuloopWarning, InputError, within
from cosim.linear.model import LinearModel
from cosim.linear.statespace import StateSpace
from cosim.linear.steady import trim, unsteady
from cosim.linear.tangent import Tangent
from cosim.model import Model
from cosim.units import Value


def operating_model(
    model: Model,
    outputs: Sequence[str],
    inputs: Mapping[str, float],
    operating_point: Mapping[str, Value] | None,
    *,
    free: Collection[str] | None = None,
    parameters: Sequence[str] = (),
    warn: bool = True,
) -> StateSpace:
    """`model` linearised at the steady state that has the values in `operating_point`, found as `trim` does.

    With no `operating_point` it is linearised at its start under `inputs`, with a warning if that is not steady.
    """
    if isinstance(model, LinearModel):
        if operating_point:
            raise InputError(f"{model.name} is linear already, so it takes none.", "operating_point")
        return model.state_space(outputs)
    tangent = Tangent(model, outputs, parameters)
    point = model.start_point(inputs) if operating_point is None else None
    with within("operating_point"):
        point = point or trim(model, operating_point, inputs=inputs, free=free, drifting=tangent.meters())
        system = tangent.state_space(point)
    if warn and operating_point is None and (faults := unsteady(tangent, point)):
        under = ", ".join(f"{name} = {system.origin[name]:g}" for name in model.inputs[:8])
        warnings.warn(
            f"The operating point is not steady: at the start of {model.name}{', with ' if under else ''}{under}, "
            f"{faults}. The linear model may fit poorly. Change the start values or the inputs' initial values, or "
            "give operating_point a few values of the steady state to linearise at.",
            FmuloopWarning,
            stacklevel=4,
        )
    return system
