/* A QP as users write it: minimise x'H x / 2 + f'x subject to lower <= A x <= upper.
 *
 * With H = R'R, it is the QP of fl_qp.h in v = R x and g = R^-T f.
 */
#ifndef FL_DENSE_QP_H
#define FL_DENSE_QP_H

#include "fl_qp.h"

typedef struct {
    fl_qp qp;
    const fl_real *to_g; /* R^-T, lower triangular, in panels */
    const fl_real *to_x; /* R^-1, upper triangular, in panels */
} fl_dense_qp;

/* The work space for n variables and m rows, besides FL_QP_INTEGERS. */
#define FL_DENSE_QP_REALS(n, m) (2 * FL_PADDED(n) + FL_QP_REALS(n, m))

/* `data` is f, lower and upper, and `answer` is x, the multipliers and the number of iterations; each array is padded.
 * Returns FL_BAD_MEASUREMENT if f is not finite or a bound is NaN. */
fl_status fl_dense_qp_solve(const fl_dense_qp *problem, const fl_real *data, fl_real *answer, fl_real *reals,
                            int *integers);

#endif
