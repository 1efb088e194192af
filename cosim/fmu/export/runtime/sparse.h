/* LU factorisation of a sparse matrix, row by row, with column pivoting. */
#ifndef FMULOOP_SPARSE_H
#define FMULOOP_SPARSE_H

#include "model.h"

typedef struct {
    int index;
    double value;
} Entry;

/* Step k of the elimination. Its entries of L, indexed by step, are followed by those of U, indexed by column. */
typedef struct {
    int lower, upper, end, pivot;
    double inverse; /* of the pivot */
} Elimination;

typedef struct {
    int n;
    const int *order; /* the row that each step eliminates */
    int *start;       /* row i of the matrix is entries[start[i]] up to entries[start[i + 1]] */
    Entry *entries;
    double *weight; /* per column: the pivot is the candidate with the largest weight * |value| */

    Elimination *steps;
    Entry *factors;
    int capacity;
    int laid_out;                                 /* the steps whose pattern is known */
    int *step_of, *seen, *stack, *resume, *reach; /* n each */
    double *work;
    double *row; /* all zero between steps */
} Sparse;

/* Make room for n rows with `nonzeros` entries. The caller fills in start, entries and weight. */
INTERNAL bool sparse_create(Sparse *A, int n, int nonzeros, const int *order);
INTERNAL void sparse_free(Sparse *A);

/* False if the matrix is singular, or the factors do not fit in memory. */
INTERNAL bool sparse_factorise(Sparse *A);

/* Overwrite b with the solution of A x = b. */
INTERNAL void sparse_solve(const Sparse *A, double *b);

#endif
