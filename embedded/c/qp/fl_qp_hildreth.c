/* Hildreth's method: each multiplier in turn is set to its best value, with the others held.
 *
 * It needs no factorisation and hardly any memory, but it crawls where active limits are nearly parallel.
 * An iteration is one sweep over all limits.
 */
#include "fl_qp_limits.h"

static fl_real *multipliers_of(const fl_qp *qp, const fl_qp_job *job) { return job->reals + fl_qp_padded_size(qp); }

/* v = -g - N lambda, free of the rounding that builds up over many sweeps. */
static void recover(const fl_qp *qp, fl_qp_job *job, const fl_real *lambda)
{
    fl_set_scaled(job->v, -1, job->g, fl_qp_padded_size(qp));
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit++)
        if (lambda[limit] > 0) fl_qp_add_normal(qp, limit, -lambda[limit], job->v);
}

/* Returns whether no multiplier had to move by more than the accuracy asked for. */
static int sweep(const fl_qp *qp, fl_qp_job *job, fl_real *lambda, fl_real *change)
{
    const fl_real accuracy = FL_QP_ACCURACY * fl_qp_magnitude(qp, job);
    int converged = 1;
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit++) {
        change[limit] = 0;
        if (!fl_qp_exists(job, limit)) continue;
        change[limit] = fl_max(fl_qp_excess(qp, job, limit), -lambda[limit]);
        change[limit] = fl_min(change[limit], fl_qp_price(qp, limit) - lambda[limit]);
        if (change[limit] == 0) continue;
        lambda[limit] += change[limit];
        fl_qp_add_normal(qp, limit, -change[limit], job->v);
        if (fl_abs(change[limit]) > accuracy + fl_qp_tolerance(qp, limit)) converged = 0;
    }
    return converged;
}

fl_status fl_qp_solve(const fl_qp *qp, fl_qp_job *job)
{
    fl_real *sum = job->reals, *lambda = multipliers_of(qp, job), *change = lambda + 2 * fl_qp_rows(qp);
    const int constrained = fl_qp_unconstrained(qp, job) > 0, warm = job->integers[0] && constrained;
    fl_status status = constrained ? FL_ITERATION_LIMIT : FL_SOLVED;
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit++)
        if (!warm || !fl_qp_exists(job, limit)) lambda[limit] = 0;
    recover(qp, job, lambda);

    for (job->iterations = 0; status == FL_ITERATION_LIMIT && job->iterations < qp->max_iterations; job->iterations++) {
        if (sweep(qp, job, lambda, change)) {
            if (fl_qp_imbalance(qp, job, lambda, sum) <= FL_QP_ACCEPTABLE)
                status = FL_SOLVED;
            else
                recover(qp, job, lambda);
        } else if (job->iterations % 8 == 1 && fl_qp_contradiction(qp, job, change, sum)) {
            status = FL_INFEASIBLE; /* the multipliers grow for ever along a proof of it */
        }
    }
    if (!fl_is_finite(fl_qp_magnitude(qp, job))) status = FL_NUMERICAL_ERROR;
    job->integers[0] = status == FL_SOLVED || status == FL_ITERATION_LIMIT;
    return status;
}

void fl_qp_multipliers(const fl_qp *qp, const fl_qp_job *job, fl_real *y)
{
    fl_qp_by_row(qp, multipliers_of(qp, job), y);
}
