"""Turn a controller into C and put it on a target."""

from cosim.protocols import Controller, Estimator
from embedded.codegen.choice import Options, embeds, library_for
from embedded.deployed import Deployed
from embedded.library import Precision
from embedded.qp.tables import Method
from embedded.targets.choice import Connection, check_name, open_target
from embedded.targets.cortex import Limits
from embedded.targets.target import Program
from nmpc.controller import ProblemController

__all__ = ["deploy", "embeds"]


def deploy(
    controller: Controller,
    target: str = "host",
    *,
    estimator: Estimator | None = None,
    precision: Precision = "double",
    qp_method: Method = "dual-active-set",
    qp_tolerance: float | None = None,
    qp_max_iterations: int | None = None,
    max_flash: int | None = None,
    max_ram: int | None = None,
    baud: int = 115_200,
    timeout: float = 3.0,
) -> Controller:
    """`controller` as generated C on "host", "qemu-m4", "qemu-m7" or "serial:PORT". "python" leaves it as it is.

    `estimator` is built in; `embeds` says whether it can be. The `qp_` options are those of a linear MPC's solver,
    whose tolerance is a fraction of each limited variable's typical size. On an emulated board the controller must fit
    in `max_flash` and `max_ram` bytes. A board that has not answered for `timeout` seconds counts as lost.
    """
    check_name(target)
    if target == "python":
        return controller
    options = Options(precision, qp_method, qp_tolerance, qp_max_iterations)
    library = library_for(controller, estimator, options, simd=target == "host")
    assert isinstance(controller, ProblemController)
    connection = Connection(baud, timeout, Limits(max_flash, max_ram))
    return Deployed(controller, library, open_target(target, Program.of(library), connection))
