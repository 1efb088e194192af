/* Joins the solver to the constants of one QP. */
#include "fl_core.h"

#include "fl_tables.h"

void fl_core_init(fl_state *state) { state->integers[0] = 0; }

fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results)
{
    (void)settings;
    return fl_dense_qp_solve(&problem, readings, results, state->reals, state->integers);
}

void fl_core_details(const fl_state *state, fl_real *details)
{
    (void)state;
    (void)details;
}
