/* DAQP, with its work space kept between solves. The problem is H and then A, row after row. */
#include <string.h>

#include "api.h"
#include "solver.h"
#include "utils.h"

static DAQPProblem qp;
static DAQPWorkspace work;
static int shortcut;

/* After the matrices comes whether to try the unconstrained minimum first, which pays on some problems only. */
void solver_start(const void *problem)
{
    static real f[VARIABLES], lower[ROWS], upper[ROWS];
    real *H = (real *)problem, *A = H + VARIABLES * VARIABLES;
    if (work.settings) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    memset(&work, 0, sizeof work);
    for (int i = 0; i < ROWS; i++) lower[i] = -DAQP_INF, upper[i] = DAQP_INF;
    qp = (DAQPProblem){.n = VARIABLES, .m = ROWS, .ms = SIMPLE_BOUNDS, .H = H, .f = f,
                       .A = A + SIMPLE_BOUNDS * VARIABLES, .bupper = upper, .blower = lower};
    shortcut = A[ROWS * VARIABLES] != 0 ? DAQP_UPDATE_unconstrained : 0;
    setup_daqp(&qp, &work, 0);
    work.settings->primal_tol = TOLERANCE;
}

int solver_step(real *data, real *answer)
{
    DAQPResult result = {.x = answer, .lam = answer + LOWER_AT};
    qp.f = data;
    qp.blower = data + LOWER_AT;
    qp.bupper = data + UPPER_AT;
    if (daqp_update_ldp(DAQP_UPDATE_v | DAQP_UPDATE_d | shortcut, &work, &qp) < 0) return 0;
    daqp_solve(&result, &work);
    return result.exitflag > 0;
}
