/* The one matrix product that a linear controller and its observer use. */
#include "fl_matrix.h"

void fl_multiply(const fl_matrix *M, const fl_real *x, fl_real *y)
{
    int i = 0;
    /* Without vector instructions, four rows at a time at least share the look-up of x. */
    for (; !FL_SIMD && i + 4 <= M->rows; i += 4) {
        const fl_real *first = M->panels + i * M->columns, *second = first + M->columns;
        const fl_real *third = second + M->columns, *fourth = third + M->columns;
        fl_real a = 0, b = 0, c = 0, d = 0;
        for (int j = 0; j < M->columns; j++) {
            const fl_real factor = x[M->column[j]];
            a += first[j] * factor;
            b += second[j] * factor;
            c += third[j] * factor;
            d += fourth[j] * factor;
        }
        y[i] = a, y[i + 1] = b, y[i + 2] = c, y[i + 3] = d;
    }
    for (; i < M->rows; i += FL_LANES) {
        const fl_real *panel = fl_panel(M->panels, M->columns, i);
        fl_pack sum = fl_spread(0);
        for (int j = 0; j < M->columns; j++) sum += fl_load(panel + j * FL_PAD) * x[M->column[j]];
        fl_store(y + i, sum);
    }
}

int fl_all_finite(const fl_real *x, int n)
{
    fl_real probe = 0; /* 0 * x is NaN if x is not finite */
    for (int i = 0; i < n; i++) probe += 0 * x[i];
    return probe == 0;
}
