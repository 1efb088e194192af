/* The working set of the dual active-set method, and the updates of its factors. Only fl_qp_active_set.c includes this.
 *
 * The normals of the working set are kept as N = Q R. Unlike a factor of N'N, this does not square their condition
 * number, which matters in single precision because the limits of successive samples are nearly parallel. The factors
 * do not depend on g or the bounds, so they are the warm start of the next solve.
 */
#ifndef FL_QP_WORKING_SET_H
#define FL_QP_WORKING_SET_H

#include "fl_qp.h"

typedef struct {
    const fl_qp *qp;
    fl_qp_job *job;
    fl_real *low, *high; /* by row: the scaled range in which it needs no attention */
    fl_real *Q;          /* orthonormal columns */
    fl_real *R;          /* upper triangle, column after column; the diagonal holds its reciprocals */
    fl_real *lambda;     /* multipliers of the working set */
    fl_real *z, *d, *r;  /* of the entering normal: n = Q d + z, and R r = d */
    int *limits;         /* the working set, oldest first */
    int *pull;           /* by row: 1 if it has given way upwards, -1 if downwards, else 0 */
    int count, drops;
    fl_real leeway; /* added to every b; see fl_qp_solve() */
} solver;

static inline solver open_solver(const fl_qp *qp, fl_qp_job *job)
{
    const int n = fl_qp_padded_size(qp), m = FL_PADDED(fl_qp_rows(qp));
    solver s;
    s.qp = qp;
    s.job = job;
    s.leeway = 0;
    s.low = job->reals;
    s.high = s.low + m;
    s.lambda = s.high + m;
    s.z = s.lambda + n;
    s.d = s.z + n;
    s.r = s.d + n;
    s.Q = s.r + n;
    s.R = s.Q + fl_qp_size(qp) * n;
    s.count = job->integers[0] - 1;
    s.drops = s.count > 0 ? job->integers[1] : 0;
    s.limits = job->integers + 2;
    s.pull = s.limits + fl_qp_size(qp);
    return s;
}

static inline fl_real *q_column(const solver *s, int k) { return s->Q + k * fl_qp_padded_size(s->qp); }
static inline fl_real *r_column(const solver *s, int k) { return s->R + (k * (k + 1) >> 1); }
static inline int pull_of(const solver *s, int row) { return FL_QP_PRICED ? s->pull[row] : 0; }

static void watch(solver *s, int row)
{
    const fl_real scale = s->qp->scale[row], tolerance = s->qp->tolerance;
    const fl_real lower = s->job->lower[row], upper = s->job->upper[row];
    const int pull = pull_of(s, row);
    s->low[row] = pull < 0 ? -FL_INFINITY : scale * ((pull ? upper : lower) - tolerance) - s->leeway;
    s->high[row] = pull > 0 ? FL_INFINITY : scale * ((pull ? lower : upper) + tolerance) + s->leeway;
}

static inline void ignore(solver *s, int row)
{
    s->low[row] = -FL_INFINITY;
    s->high[row] = FL_INFINITY;
}

/* Solves R r = d, and returns the sum of |r|. */
static fl_real back_substitute(solver *s)
{
    fl_real *r = s->r, sum = 0;
    for (int k = s->count - 1; k >= 0; k--) {
        const fl_real *entry = r_column(s, s->count - 1) + k;
        fl_real rest = s->d[k];
        for (int j = s->count - 1; j > k; entry -= j--) rest -= *entry * r[j];
        r[k] = rest * *entry;
        sum += fl_abs(r[k]);
    }
    return sum;
}

/* One pass of Gram-Schmidt: step = Q'z, z -= Q step and d += step. `restrict` lets z stay in registers. */
static inline void deflate(fl_real *restrict z, fl_real *restrict d, fl_real *restrict step, const fl_real *restrict Q,
                           int count, int n)
{
    for (int k = 0; k < count; k++) step[k] = fl_dot(Q + k * n, z, n);
    for (int k = 0; k < count; k++) {
        FL_UNROLLED
        for (int j = 0; j < n; j += FL_LANES) fl_store(z + j, fl_load(z + j) - step[k] * fl_load(Q + k * n + j));
        d[k] += step[k];
    }
}

/* Splits the normal of a limit into Q d + z, and returns |z|^2. */
static fl_real orthogonalise(solver *s, int limit)
{
    const int n = fl_qp_padded_size(s->qp);
    fl_real length = 1;
    fl_set_zero(s->z, n);
    fl_set_zero(s->d, n);
    fl_qp_add_normal(s->qp, limit, 1, s->z);
    /* Gram-Schmidt needs a second pass if the first one cancelled most of the vector. */
    for (int pass = 0; pass < 2; pass++) {
        deflate(s->z, s->d, s->r, s->Q, s->count, n);
        length = fl_dot(s->z, s->z, n);
        if (length > (fl_real)0.1) break;
    }
    return length;
}

static void append(solver *s, int limit, fl_real multiplier, fl_real squared_length)
{
    const int k = s->count++;
    fl_real *column = r_column(s, k);
    for (int j = 0; j < k; j++) column[j] = s->d[j];
    column[k] = 1 / fl_sqrt(squared_length);
    fl_set_scaled(q_column(s, k), column[k], s->z, fl_qp_padded_size(s->qp));
    s->limits[k] = limit;
    s->lambda[k] = multiplier;
    ignore(s, limit >> 1);
}

static void give_way(solver *s, int limit)
{
    s->pull[limit >> 1] += limit & 1 ? 1 : -1;
    watch(s, limit >> 1);
}

/* Takes entry `gone` out of the working set. Givens rotations make R triangular again; d and r hold them meanwhile. */
static void drop(solver *s, int gone)
{
    fl_real *cosine = s->d, *sine = s->r;
    watch(s, s->limits[gone] >> 1);
    s->count--;
    s->drops++;
    for (int k = gone; k < s->count; k++) {
        const fl_real *old = r_column(s, k + 1), below = 1 / old[k + 1];
        fl_real *column = r_column(s, k), *left = q_column(s, k), *right = q_column(s, k + 1), carried = old[gone];
        for (int j = 0; j < gone; j++) column[j] = old[j];
        for (int j = gone; j < k; j++) {
            column[j] = cosine[j] * carried + sine[j] * old[j + 1];
            carried = cosine[j] * old[j + 1] - sine[j] * carried;
        }
        column[k] = 1 / fl_sqrt(carried * carried + below * below);
        cosine[k] = carried * column[k];
        sine[k] = below * column[k];
        for (int j = 0; j < fl_qp_padded_size(s->qp); j += FL_LANES) {
            const fl_pack a = fl_load(left + j), b = fl_load(right + j);
            fl_store(left + j, cosine[k] * a + sine[k] * b);
            fl_store(right + j, cosine[k] * b - sine[k] * a);
        }
        s->limits[k] = s->limits[k + 1];
        s->lambda[k] = s->lambda[k + 1];
    }
}

static void watch_all(solver *s)
{
    const fl_qp *qp = s->qp;
    const fl_real tolerance = qp->tolerance, leeway = s->leeway;
    for (int i = 0; i < FL_PADDED(fl_qp_rows(qp)); i += FL_LANES) {
        const fl_pack scale = fl_load(qp->scale + i);
        fl_store(s->low + i, scale * (fl_load(s->job->lower + i) - tolerance) - leeway);
        fl_store(s->high + i, scale * (fl_load(s->job->upper + i) + tolerance) + leeway);
    }
    for (int row = 0; FL_QP_PRICED && row < fl_qp_rows(qp); row++)
        if (s->pull[row]) watch(s, row);
    for (int k = 0; k < s->count; k++) ignore(s, s->limits[k] >> 1);
}

#endif
