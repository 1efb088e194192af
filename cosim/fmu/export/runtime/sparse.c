/* Sparse LU factorisation in time proportional to the arithmetic, after Gilbert and Peierls (1988). */
#include "sparse.h"

#include <limits.h>
#include <stdlib.h>

INTERNAL bool sparse_create(Sparse *A, int n, int nonzeros, const int *order) {
    const size_t size = (size_t)n + 1;
    A->n = n;
    A->order = order;
    A->start = calloc(6 * size, sizeof(int));
    A->weight = calloc(2 * size, sizeof(double));
    A->entries = calloc((size_t)nonzeros + 1, sizeof(Entry));
    A->steps = calloc(size, sizeof(Elimination));
    if (!A->start || !A->weight || !A->entries || !A->steps) return false;
    A->step_of = A->start + size;
    A->seen = A->step_of + size;
    A->stack = A->seen + size;
    A->resume = A->stack + size;
    A->reach = A->resume + size;
    A->work = A->weight + size;
    return true;
}

INTERNAL void sparse_free(Sparse *A) {
    free(A->start);
    free(A->weight);
    free(A->entries);
    free(A->steps);
    free(A->factors);
}

static bool reserve_factors(Sparse *A, int needed) {
    if (needed <= A->capacity) return true;
    Entry *larger = needed < INT_MAX / 4 ? realloc(A->factors, 2 * (size_t)needed * sizeof(Entry)) : NULL;
    if (!larger) return false;
    A->factors = larger;
    A->capacity = 2 * needed;
    return true;
}

/* Put in front of reach[top] the columns that step k fills on account of `column`, each before those that it fills. */
static int search_fill(Sparse *A, int k, int column, int top) {
    int depth = 0;
    A->stack[0] = column;
    while (depth >= 0) {
        const int j = A->stack[depth], step = A->step_of[j];
        if (A->seen[j] != k) {
            A->seen[j] = k;
            A->work[j] = 0;
            A->resume[depth] = step < 0 ? 0 : A->steps[step].upper;
        }
        const int end = step < 0 ? 0 : A->steps[step].end;
        int next = A->resume[depth];
        while (next < end && A->seen[A->factors[next].index] == k) next++;
        if (next < end) {
            A->resume[depth] = next + 1;
            A->stack[++depth] = A->factors[next].index;
        } else {
            A->reach[--top] = j;
            depth--;
        }
    }
    return top;
}

static bool eliminate_row(Sparse *A, int k, int used) {
    const int n = A->n, row = A->order[k];
    double *x = A->work, best = 0;
    int top = n;
    for (const Entry *a = A->entries + A->start[row]; a < A->entries + A->start[row + 1]; a++) {
        if (A->seen[a->index] != k) top = search_fill(A, k, a->index, top);
        x[a->index] += a->value;
    }
    if (!reserve_factors(A, used + n - top + 1)) return false;

    Elimination *step = &A->steps[k];
    Entry *factors = A->factors;
    step->lower = used;
    for (int i = top; i < n; i++) {
        const int j = A->reach[i], earlier = A->step_of[j];
        if (earlier < 0 || x[j] == 0) continue;
        const Elimination *above = &A->steps[earlier];
        const double multiplier = x[j] * above->inverse;
        for (int p = above->upper; p < above->end; p++) x[factors[p].index] -= multiplier * factors[p].value;
        factors[used++] = (Entry){earlier, multiplier};
    }
    for (int i = top; i < n; i++) {
        const int j = A->reach[i];
        if (A->step_of[j] < 0 && A->weight[j] * fabs(x[j]) > best) {
            best = A->weight[j] * fabs(x[j]);
            step->pivot = j;
        }
    }
    if (best == 0) return false;
    A->step_of[step->pivot] = k;
    step->inverse = 1 / x[step->pivot];
    step->upper = used;
    for (int i = top; i < n; i++) {
        const int j = A->reach[i];
        if (A->step_of[j] < 0 && x[j] != 0) factors[used++] = (Entry){j, x[j]};
    }
    step->end = used;
    return true;
}

INTERNAL bool sparse_factorise(Sparse *A) {
    for (int j = 0; j < A->n; j++) A->step_of[j] = A->seen[j] = -1;
    for (int k = 0; k < A->n; k++)
        if (!eliminate_row(A, k, k ? A->steps[k - 1].end : 0)) return false;
    return true;
}

INTERNAL void sparse_solve(const Sparse *A, double *b) {
    const Entry *factors = A->factors;
    double *y = A->work;
    for (int k = 0; k < A->n; k++) {
        double sum = b[A->order[k]];
        for (int p = A->steps[k].lower; p < A->steps[k].upper; p++) sum -= factors[p].value * y[factors[p].index];
        y[k] = sum;
    }
    for (int k = A->n - 1; k >= 0; k--) {
        double sum = y[k];
        for (int p = A->steps[k].upper; p < A->steps[k].end; p++) sum -= factors[p].value * b[factors[p].index];
        b[A->steps[k].pivot] = sum * A->steps[k].inverse;
    }
}
