/* DAQP, with its work space kept between solves. The problem is H and then A, row after row. */
#include <string.h>

#include "api.h"
#include "solver.h"
#include "utils.h"

static DAQPProblem qp;
static DAQPWorkspace work;
static int shortcut;

/* After the matrices comes whether to try the unconstrained minimum first, which pays on some problems only. */
void solver_start(const sizes *size, const void *problem)
{
    static real f[MOST], lower[MOST], upper[MOST];
    real *H = (real *)problem, *A = H + size->variables * size->variables;
    if (work.settings) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    memset(&work, 0, sizeof work);
    for (int i = 0; i < size->rows; i++) lower[i] = -DAQP_INF, upper[i] = DAQP_INF;
    qp = (DAQPProblem){.n = size->variables, .m = size->rows, .ms = size->simple_bounds, .H = H, .f = f,
                       .A = A + size->simple_bounds * size->variables, .bupper = upper, .blower = lower};
    shortcut = A[size->rows * size->variables] != 0 ? DAQP_UPDATE_unconstrained : 0;
    setup_daqp(&qp, &work, 0);
    work.settings->primal_tol = TOLERANCE;
}

int solver_step(const sizes *size, real *data, real *answer)
{
    DAQPResult result = {.x = answer, .lam = answer + size->lower_at};
    qp.f = data;
    qp.blower = data + size->lower_at;
    qp.bupper = data + size->upper_at;
    if (daqp_update_ldp(DAQP_UPDATE_v | DAQP_UPDATE_d | shortcut, &work, &qp) < 0) return 0;
    daqp_solve(&result, &work);
    return result.exitflag > 0;
}
