/* Constant matrices, stored without their columns of zeros. */
#ifndef FL_MATRIX_H
#define FL_MATRIX_H

#include "fl_vector.h"

/* The length of an array that holds n numbers. C has no empty arrays. */
#define FL_ROOM(n) FL_PADDED((n) + ((n) == 0))

typedef FL_INDEX fl_index;

typedef struct {
    int rows, columns;
    const fl_index *column; /* for each stored column, the entry of x that it multiplies */
    const fl_real *panels;
} fl_matrix;

/* y = M x. It writes a whole number of packs. */
void fl_multiply(const fl_matrix *M, const fl_real *x, fl_real *y);

int fl_all_finite(const fl_real *x, int n);

#endif
