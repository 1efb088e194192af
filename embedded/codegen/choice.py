"""Choose the generator that suits a controller and its estimator."""

from dataclasses import dataclass

from cosim.errors import InputError
from cosim.protocols import Controller, Estimator
from embedded.codegen.linear import linear_library, observer_for
from embedded.library import Library, Precision
from embedded.qp.tables import Build, Method, choice
from nmpc.linear.controller import LinearMPC
from nmpc.nonlinear import NMPC

_TOLERANCE = {"double": 1e-9, "single": 1e-5}


@dataclass(frozen=True)
class Options:
    """What a user can choose about generated code. `deploy` describes them."""

    precision: Precision = "double"
    qp_method: Method = "dual-active-set"
    qp_tolerance: float | None = None
    qp_max_iterations: int | None = None


def embeds(controller: Controller, estimator: Estimator) -> bool:
    """Whether `estimator` can be built into the C code of `controller`."""
    if isinstance(controller, LinearMPC):
        return observer_for(controller, estimator) is not None
    if isinstance(controller, NMPC):
        from embedded.codegen import nonlinear

        return nonlinear.embeds(estimator)
    return False


def library_for(controller: Controller, estimator: Estimator | None, options: Options, *, simd: bool) -> Library:
    """With `simd`, the code is for the vector registers of the host; without, for any board."""
    choice(options.precision, Precision, "precision")
    if not isinstance(controller, LinearMPC | NMPC):
        raise InputError(
            f"only NMPC, linear MPC and the governor can become C, and {type(controller).__name__} is none of them. "
            'Use target "python".',
            "target",
        )
    if estimator and not embeds(controller, estimator):
        kind = "a Kalman filter" if isinstance(controller, LinearMPC) else "an EKF"
        cause = f"only {kind} on the controller's own model can be built in. Give this one to `run` instead."
        raise InputError(cause, "estimator")
    if isinstance(controller, LinearMPC):
        return linear_library(controller, estimator, _build(options, simd))
    for key, value in vars(options).items():
        if key.startswith("qp_") and value != getattr(Options, key):
            raise InputError("is an option of linear MPC. NMPC has `tolerance` and `max_iterations`.", key)
    from embedded.codegen.nonlinear import nonlinear_library

    library = nonlinear_library(controller, estimator, precision=options.precision, simd=simd)
    if library.needs_clock and not simd:
        raise InputError("a board has no clock to keep it by. Bound the time with max_iterations instead.", "deadline")
    return library


def _build(options: Options, simd: bool) -> Build:
    tolerance = _TOLERANCE[options.precision] if options.qp_tolerance is None else options.qp_tolerance
    try:
        return Build(options.qp_method, options.precision, simd, tolerance, options.qp_max_iterations)
    except InputError as error:
        raise InputError(error.cause, f"qp_{error.key}") from None
