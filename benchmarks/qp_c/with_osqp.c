/* The code that OSQP generates. The problem is the upper triangle of H and then A, column after column. */
#include "osqp.h"
#include "solver.h"
#include "workspace.h"

void solver_start(const void *problem)
{
    enum { TRIANGLE = VARIABLES * (VARIABLES + 1) / 2 };
    if (SEVERAL_MATRICES) osqp_update_data_mat(&solver, problem, 0, TRIANGLE, (const real *)problem + TRIANGLE, 0, ROWS * VARIABLES);
    osqp_update_rho(&solver, 0.1);
    osqp_cold_start(&solver);
}

int solver_step(real *data, real *answer)
{
    osqp_update_data_vec(&solver, data, data + LOWER_AT, data + UPPER_AT);
    osqp_solve(&solver);
    for (int i = 0; i < VARIABLES; i++) answer[i] = solver.solution->x[i];
    return solver.info->status_val == OSQP_SOLVED;
}
