/* Checks the data of a QP, and carries it to the variables of the solver and back. */
#include "fl_dense_qp.h"

/* Whether f is finite, and each pair of bounds encloses some finite number. A NaN fails every comparison. */
static int is_regular(const fl_qp *qp, const fl_real *f, const fl_qp_job *job)
{
    const fl_pack zero = fl_spread(0), one = fl_spread(1), most = fl_spread(FL_REAL_MAX);
    fl_pack faults = zero;
    for (int i = 0; i < fl_qp_padded_size(qp); i += FL_LANES) faults += zero * fl_load(f + i);
    for (int i = 0; i < FL_PADDED(fl_qp_rows(qp)); i += FL_LANES) {
        const fl_pack lower = fl_larger(-most, fl_load(job->lower + i));
        const fl_pack upper = -fl_larger(-most, -fl_load(job->upper + i));
        faults += fl_if_greater(lower, upper, one, zero * lower * upper);
    }
    return fl_sum_of_lanes(faults) == 0;
}

static fl_status fault_of(const fl_qp *qp, const fl_real *f, const fl_qp_job *job)
{
    for (int i = 0; i < fl_qp_variables(qp); i++)
        if (!fl_is_finite(f[i])) return FL_BAD_MEASUREMENT;
    for (int i = 0; i < fl_qp_rows(qp); i++)
        if (isnan(job->lower[i]) || isnan(job->upper[i])) return FL_BAD_MEASUREMENT;
    return FL_INFEASIBLE;
}

fl_status fl_dense_qp_solve(const fl_dense_qp *problem, const fl_real *data, fl_real *answer, fl_real *reals,
                            int *integers)
{
    const fl_qp *qp = &problem->qp;
    const int n = fl_qp_variables(qp), padded = FL_PADDED(n), rows = FL_PADDED(fl_qp_rows(qp));
    fl_real *g = reals;
    fl_qp_job job;
    fl_status status;
    job.g = g;
    job.lower = data + padded;
    job.upper = job.lower + rows;
    job.v = g + padded;
    job.reals = job.v + padded;
    job.integers = integers;
    if (!is_regular(qp, data, &job)) {
        for (int i = 0; i <= padded + rows; i++) answer[i] = 0;
        return fault_of(qp, data, &job);
    }

    for (int i = 0; i < padded; i += FL_LANES)
        fl_store(g + i, fl_panel_product(fl_panel(problem->to_g, n, i), data, i + FL_LANES < n ? i + FL_LANES : n));
    status = fl_qp_solve(qp, &job);
    for (int i = 0; i < n; i += FL_LANES)
        fl_store(answer + i, fl_panel_product(fl_panel(problem->to_x, n, i) + i * FL_PAD, job.v + i, n - i));
    fl_qp_multipliers(qp, &job, answer + padded);
    answer[padded + rows] = (fl_real)job.iterations;
    return status;
}
