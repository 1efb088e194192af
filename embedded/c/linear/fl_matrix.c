/* The one matrix product that a linear controller and its observer use. */
#include "fl_matrix.h"

void fl_multiply(const fl_matrix *M, const fl_real *x, fl_real *y)
{
    for (int i = 0; i < M->rows; i += FL_LANES) {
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
