/* The code that OSQP generates. The problem is the upper triangle of H and then A, column after column. */
#include "osqp.h"
#include "solver.h"
#include "workspace.h"

void solver_start(const sizes *size, const void *problem)
{
    const int triangle = size->variables * (size->variables + 1) / 2;
    if (size->new_matrices)
        osqp_update_data_mat(&solver, problem, 0, triangle, (const real *)problem + triangle, 0,
                             size->rows * size->variables);
    osqp_update_rho(&solver, 0.1);
    osqp_cold_start(&solver);
}

int solver_step(const sizes *size, real *data, real *answer)
{
    osqp_update_data_vec(&solver, data, data + size->lower_at, data + size->upper_at);
    osqp_solve(&solver);
    for (int i = 0; i < size->variables; i++) answer[i] = solver.solution->x[i];
    return solver.info->status_val == OSQP_SOLVED;
}
