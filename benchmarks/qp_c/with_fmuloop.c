/* fmuloop's solver. The problem is an fl_dense_qp. */
#include "fl_dense_qp.h"
#include "solver.h"

static const fl_dense_qp *qp;
static fl_real reals[FL_DENSE_QP_REALS(FL_QP_VARIABLES, FL_QP_ROWS)] FL_ALIGNED;
static int integers[FL_QP_INTEGERS(FL_QP_VARIABLES, FL_QP_ROWS)];

void solver_start(const sizes *size, const void *problem)
{
    qp = problem;
    integers[0] = 0;
}

int solver_step(const sizes *size, real *data, real *answer)
{
    return fl_dense_qp_solve(qp, data, answer, reals, integers) == FL_SOLVED;
}
