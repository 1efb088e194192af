/* The quadratic programme that all four methods solve.
 *
 *     minimise  |v + g|^2 / 2   subject to   lower <= A v <= upper
 *
 * Any strictly convex QP takes this form once its Hessian has been factorised, which is done offline. A row may be
 * soft in one of two ways. It may have a slack: one of the last entries of v, which widens both of its bounds and may
 * be shared with other rows. Or it may have a price for each unit by which it is broken, which needs no variable,
 * because it only caps the row's multiplier.
 *
 * Each row has two limits: number 2 * row is its lower bound and 2 * row + 1 its upper. Inside the solvers a limit
 * reads n'v <= b, with a normal n of length one.
 */
#ifndef FL_QP_H
#define FL_QP_H

#include "fl_vector.h"

typedef struct {
    int variables, rows; /* v has variables + FL_QP_SLACKS entries */
    int max_iterations;
    fl_real tolerance;      /* by how much a row may be broken, in the units of its bounds */
    const fl_real *scale;   /* by row: the factor that gives its normal length one */
    const fl_real *normals; /* scale * A, row after row */
    const fl_real *panels;  /* the same, in panels */
    const fl_real *price;   /* by row, if FL_QP_PRICED: the cap on its scaled multiplier; infinite if it is hard */
    const fl_real *give;    /* by row, if there are slacks: how far a unit of its slack moves its scaled bounds */
    const short *slack;     /* by row, if there are several: where its slack is in v */
} fl_qp;

/* The data of one solve. No bound is NaN, and none is beyond the other bound of its row. */
typedef struct {
    const fl_real *g, *lower, *upper;
    fl_real *v;     /* the solution, or the last iterate */
    fl_real *reals; /* FL_QP_REALS numbers, and */
    int *integers;  /* FL_QP_INTEGERS, that carry the warm start. With integers[0] = 0 the solve starts cold. */
    int iterations;
} fl_qp_job;

#define FL_QP_DUAL_ACTIVE_SET 0
#define FL_QP_MEHROTRA 1
#define FL_QP_WRIGHT 2
#define FL_QP_HILDRETH 3

/* The work space for n entries of v and m rows. */
#if FL_QP_METHOD == FL_QP_DUAL_ACTIVE_SET
#define FL_QP_REALS(n, m) (2 * FL_PADDED(m) + ((n) + 4) * FL_PADDED(n) + (n) * ((n) + 1) / 2)
#define FL_QP_INTEGERS(n, m) (2 + (n) + FL_QP_PRICED * (m))
#elif FL_QP_METHOD == FL_QP_HILDRETH
#define FL_QP_REALS(n, m) (FL_PADDED(n) + 4 * (m))
#define FL_QP_INTEGERS(n, m) 1
#else
#define FL_QP_REALS(n, m) (((n) + 5) * FL_PADDED(n) + (8 + 4 * FL_QP_PRICED) * (m))
#define FL_QP_INTEGERS(n, m) 1
#endif

fl_status fl_qp_solve(const fl_qp *qp, fl_qp_job *job);

/* The multipliers y of the last solve, such that v + g + A'y = 0: positive at an upper bound, negative at a lower. */
void fl_qp_multipliers(const fl_qp *qp, const fl_qp_job *job, fl_real *y);

/* Sizes that fl_config.h fixes are constants, so that the compiler can unroll and prune. */
#ifdef FL_QP_ROWS
static inline int fl_qp_variables(const fl_qp *qp) { (void)qp; return FL_QP_VARIABLES; }
static inline int fl_qp_rows(const fl_qp *qp) { (void)qp; return FL_QP_ROWS; }
#else
static inline int fl_qp_variables(const fl_qp *qp) { return qp->variables; }
static inline int fl_qp_rows(const fl_qp *qp) { return qp->rows; }
#endif

static inline int fl_qp_size(const fl_qp *qp) { return fl_qp_variables(qp) + FL_QP_SLACKS; }
static inline int fl_qp_padded_size(const fl_qp *qp) { return FL_PADDED(fl_qp_size(qp)); }
static inline fl_real fl_qp_sign(int limit) { return limit & 1 ? 1 : -1; }

static inline int fl_qp_slack(const fl_qp *qp, int row)
{
    return FL_QP_SLACKS > 1 ? qp->slack[row] : fl_qp_variables(qp);
}

static inline const fl_real *fl_qp_row(const fl_qp *qp, int row)
{
    return qp->normals + row * FL_PADDED(fl_qp_variables(qp));
}

static inline fl_real fl_qp_price(const fl_qp *qp, int limit)
{
    return FL_QP_PRICED ? qp->price[limit >> 1] : FL_INFINITY;
}

static inline int fl_qp_exists(const fl_qp_job *job, int limit)
{
    return fl_is_finite((limit & 1 ? job->upper : job->lower)[limit >> 1]);
}

/* By how much n'v may exceed b. */
static inline fl_real fl_qp_tolerance(const fl_qp *qp, int limit) { return qp->tolerance * qp->scale[limit >> 1]; }

/* b */
static inline fl_real fl_qp_bound(const fl_qp *qp, const fl_qp_job *job, int limit)
{
    const int row = limit >> 1;
    return qp->scale[row] * (limit & 1 ? job->upper[row] : -job->lower[row]);
}

/* n'x */
static inline fl_real fl_qp_along(const fl_qp *qp, int limit, const fl_real *x)
{
    const int row = limit >> 1;
    const fl_real value = fl_qp_sign(limit) * fl_dot(fl_qp_row(qp, row), x, FL_PADDED(fl_qp_variables(qp)));
    return FL_QP_SLACKS ? value - qp->give[row] * x[fl_qp_slack(qp, row)] : value;
}

/* n'v - b */
static inline fl_real fl_qp_excess(const fl_qp *qp, const fl_qp_job *job, int limit)
{
    return fl_qp_along(qp, limit, job->v) - fl_qp_bound(qp, job, limit);
}

/* x += a n */
static inline void fl_qp_add_normal(const fl_qp *qp, int limit, fl_real a, fl_real *x)
{
    const int row = limit >> 1;
    fl_add_scaled(x, a * fl_qp_sign(limit), fl_qp_row(qp, row), FL_PADDED(fl_qp_variables(qp)));
    if (FL_QP_SLACKS) x[fl_qp_slack(qp, row)] -= a * qp->give[row];
}

#endif
