/* What the interior-point and Hildreth methods share: both keep a multiplier for every limit. */
#ifndef FL_QP_LIMITS_H
#define FL_QP_LIMITS_H

#include "fl_qp.h"

/* These methods only approach the solution. They stop this near to it, relative to fl_qp_magnitude(). */
#define FL_QP_ACCURACY ((fl_real)(FL_SINGLE ? 2e-6 : 1e-12))

/* The size of v. The share of g keeps it from vanishing where v does. */
static inline fl_real fl_qp_magnitude(const fl_qp *qp, const fl_qp_job *job)
{
    const int n = fl_qp_padded_size(qp);
    return fl_sqrt(fl_dot(job->v, job->v, n) + (fl_real)(FL_SINGLE ? 1e-10 : 1e-6) * fl_dot(job->g, job->g, n));
}

/* Once rounding keeps the iterates from improving, they are accepted this many times further away. */
#define FL_QP_ACCEPTABLE ((fl_real)(FL_SINGLE ? 50 : 1e4))

/* Sets v to the minimum without limits, and returns the most by which that breaks one beyond the tolerance. */
static inline fl_real fl_qp_unconstrained(const fl_qp *qp, fl_qp_job *job)
{
    fl_real worst = 0;
    fl_set_scaled(job->v, -1, job->g, fl_qp_padded_size(qp));
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit++) {
        const fl_real excess = fl_qp_exists(job, limit) ? fl_qp_excess(qp, job, limit) : 0;
        if (excess > fl_qp_tolerance(qp, limit)) worst = fl_max(excess, worst);
    }
    return worst;
}

/* Whether the positive `weights` of the hard limits prove that they cannot all hold (Farkas). Their weighted sum reads
 * sum'v <= -gap, so no v shorter than gap / |sum| is feasible. That length must dwarf the problem's own. */
static inline int fl_qp_contradiction(const fl_qp *qp, const fl_qp_job *job, const fl_real *weights, fl_real *sum)
{
    const int n = fl_qp_padded_size(qp);
    const fl_real far = (fl_real)(FL_SINGLE ? 1e3 : 1e7);
    const fl_real magnitude = fl_qp_magnitude(qp, job);
    fl_real gap = 0, noise = 0;
    fl_set_zero(sum, n);
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit++) {
        if (weights[limit] > 0 && !fl_is_finite(fl_qp_price(qp, limit))) {
            const fl_real term = weights[limit] * (fl_qp_bound(qp, job, limit) + fl_qp_tolerance(qp, limit));
            fl_qp_add_normal(qp, limit, weights[limit], sum);
            gap -= term;
            noise += FL_EPSILON * (16 * fl_abs(term) + weights[limit] * magnitude);
        }
    }
    return gap > noise + far * magnitude * fl_sqrt(fl_dot(sum, sum, n));
}

/* Writes v + g + N lambda, and returns its length over the length that is allowed. */
static inline fl_real fl_qp_imbalance(const fl_qp *qp, const fl_qp_job *job, const fl_real *lambda, fl_real *sum)
{
    const int n = fl_qp_padded_size(qp);
    fl_real size = fl_sqrt(fl_dot(job->g, job->g, n)) + fl_qp_magnitude(qp, job);
    fl_set_scaled(sum, 1, job->g, n);
    fl_add_scaled(sum, 1, job->v, n);
    for (int limit = 0; limit < 2 * fl_qp_rows(qp); limit += 2) {
        const fl_real lower = lambda[limit], upper = lambda[limit + 1];
        /* The two sides of an equality can be huge together, so they cancel before they are added to the rest. */
        if (lower != upper) fl_qp_add_normal(qp, limit + (upper > lower), fl_abs(upper - lower), sum);
        if (FL_QP_SLACKS) sum[fl_qp_slack(qp, limit >> 1)] -= 2 * fl_min(lower, upper) * qp->give[limit >> 1];
        size += FL_EPSILON / FL_QP_ACCURACY * fl_max(lower, upper);
    }
    return fl_sqrt(fl_dot(sum, sum, n)) / (FL_QP_ACCURACY * size);
}

static inline void fl_qp_by_row(const fl_qp *qp, const fl_real *lambda, fl_real *y)
{
    for (int row = 0; row < fl_qp_rows(qp); row++) y[row] = (lambda[2 * row + 1] - lambda[2 * row]) * qp->scale[row];
}

#endif
