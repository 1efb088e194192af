"""Keep a mechanism solvable in every position.

No single choice of states describes a pendulum in x and y all the way round. So where a position constraint g = 0
fixes its variable only locally, all coordinates stay states, and Baumgarte's  g'' + 2 a g' + a² g = 0  takes the place
of the constraint. Initialisation starts them on g = g' = 0, and the rate a draws the integrator's errors back there.
It is a multiple of the rate at which the constraints' normals turn, so it needs no time scale from the user.
"""

from collections.abc import Mapping

import casadi as ca

from cosim.modelica.analysis.index import Reduction, select_states
from cosim.modelica.dae import Dae, Equation, base_of, column, names_in

_DAMPING = 5.0


def stabilised(dae: Dae, reduction: Reduction, values: Mapping[str, float]) -> Reduction:
    """The same model with no constraint that can become singular. It is `reduction` itself if there is none."""
    loose = [chain for chain in reduction.chains if len(chain) == 3 and chain[0] in reduction.local]
    if not loose:
        return reduction
    # A constraint may be spread over several equations, of which any holds the curvature.
    positions = column([chain[0].residual for chain in reduction.chains if len(chain) == 3])
    coordinates = [name for name in names_in(positions) if reduction.order.get(name, 0) > 1 and not base_of(name)[1]]
    normals = column(ca.jacobian(positions, dae.symbols.column(coordinates)).nonzeros())
    turning = column([entry for entry in normals.nonzeros() if any(map(dae.is_continuous, names_in(entry)))])
    if turning.is_empty():
        return reduction
    rate = _DAMPING * ca.sqrt(ca.sumsqr(dae.time_derivative(turning)) / ca.sumsqr(turning) + 1e-30)
    replaced = {
        g: [Equation(ddg.residual + 2 * rate * dg.residual + rate**2 * g.residual, g.origin)] for g, dg, ddg in loose
    }
    result = Reduction(
        [replaced.get(chain[0], chain) for chain in reduction.chains], reduction.order, reduction.written
    )
    select_states(dae, result, values)
    return result
