"""Order a model's unknowns and equations so that the factors of its Jacobian stay sparse."""

import casadi as ca
import numpy as np

from embedded.codegen.nonlinear.expressions import column


def arrange(rates: ca.SX, residuals: ca.SX, unknowns: ca.SX) -> tuple[list[int], ca.SX]:
    """An order of `unknowns`, which are the states and then the algebraic variables, and the equations in it.

    Each residual goes to an algebraic variable that it depends on, and all entries are brought near the diagonal.
    """
    equations = ca.vertsplit(rates)
    if residuals.numel():
        _, rows, columns, *_ = ca.jacobian_sparsity(residuals, unknowns[rates.numel() :]).btf()
        equations += [residuals[rows[i]] for i in np.argsort(columns)]
    order = _narrow_band(ca.DM.ones(ca.jacobian_sparsity(column(equations), unknowns)).full())
    return order, column([equations[i] for i in order])


def _narrow_band(pattern: np.ndarray) -> list[int]:
    if len(pattern) < 3:
        return list(range(len(pattern)))
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(csr_array(pattern + pattern.T), symmetric_mode=True).tolist()
