/* Sparse LU factorisation in time proportional to the arithmetic, after Gilbert and Peierls (1988). */
#include "sparse.h"

#include <limits.h>
#include <stdlib.h>

INTERNAL bool sparse_create(Sparse *A, int n, int nonzeros, const int *order) {
    const size_t size = (size_t)n + 1;
    A->n = n;
    A->order = order;
    A->start = calloc(6 * size, sizeof(int));
    A->weight = calloc(3 * size, sizeof(double));
    A->entries = calloc((size_t)nonzeros + 1, sizeof(Entry));
    A->steps = calloc(size, sizeof(Elimination));
    if (!A->start || !A->weight || !A->entries || !A->steps) return false;
    A->step_of = A->start + size;
    A->seen = A->step_of + size;
    A->stack = A->seen + size;
    A->resume = A->stack + size;
    A->reach = A->resume + size;
    A->work = A->weight + size;
    A->row = A->work + size;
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

/* Lay out step k, with any free column as its pivot. False if it has none, or there is no memory. */
static bool find_pattern(Sparse *A, int k) {
    Elimination *step = &A->steps[k];
    int used = step->lower = k ? A->steps[k - 1].end : 0, top = A->n;
    for (int p = A->start[A->order[k]]; p < A->start[A->order[k] + 1]; p++)
        if (A->seen[A->entries[p].index] != k) top = search_fill(A, k, A->entries[p].index, top);
    if (!reserve_factors(A, used + A->n - top + 1)) return false;
    for (int i = top; i < A->n; i++)
        if (A->step_of[A->reach[i]] >= 0) A->factors[used++].index = A->step_of[A->reach[i]];
    step->upper = used;
    for (int i = top; i < A->n; i++)
        if (A->step_of[A->reach[i]] < 0) A->factors[used++].index = A->reach[i];
    if (used == step->upper) return false;
    step->end = used - 1;
    step->pivot = A->factors[step->end].index;
    return true;
}

/* Compute the values of step k on the pattern that it has. Return the entry of U that would be the best pivot, or NULL
 * if the present one is. Ties go by column, so that the result does not depend on which is the present one. */
static Entry *eliminate(Sparse *A, int k) {
    Elimination *const steps = A->steps, *const step = steps + k;
    Entry *const factors = A->factors, *const upper = factors + step->upper, *const end = factors + step->end;
    const double *weight = A->weight;
    const int *start = A->start + A->order[k];
    double *x = A->row;
    for (const Entry *a = A->entries + start[0], *last = A->entries + start[1]; a < last; a++) x[a->index] += a->value;
    for (Entry *l = factors + step->lower; l < upper; l++) {
        const Elimination above = steps[l->index];
        const double multiplier = l->value = x[above.pivot] * above.inverse;
        x[above.pivot] = 0;
        for (const Entry *u = factors + above.upper; u < factors + above.end; u++) x[u->index] -= multiplier * u->value;
    }
    Entry *better = NULL;
    int column = step->pivot;
    double best = weight[column] * fabs(x[column]);
    step->inverse = 1 / x[column];
    x[column] = 0;
    for (Entry *u = upper; u < end; u++) {
        const int j = u->index;
        const double size = weight[j] * fabs(u->value = x[j]);
        x[j] = 0;
        if (size >= best && (size > best || j < column)) better = u, column = j, best = size;
    }
    return better;
}

/* The pattern of the last factorisation is used for as long as its pivots are still the best. The result is the same to
 * the last bit as without it, so a saved FMU state need not hold it. */
INTERNAL bool sparse_factorise(Sparse *A) {
    int k = 0;
    while (k < A->laid_out && !eliminate(A, k) && isfinite(A->steps[k].inverse)) k++;
    if (k == A->n) return true;
    for (int j = 0; j < A->n; j++) A->step_of[j] = A->seen[j] = -1;
    for (int i = 0; i < k; i++) A->step_of[A->steps[i].pivot] = i;
    for (A->laid_out = k; k < A->n; A->laid_out = ++k) {
        Elimination *step = &A->steps[k];
        if (!find_pattern(A, k)) return false;
        Entry *better = eliminate(A, k);
        if (better) {
            const int column = better->index;
            better->index = step->pivot;
            step->pivot = column;
            eliminate(A, k);
        }
        if (!isfinite(step->inverse)) return false;
        A->step_of[step->pivot] = k;
    }
    return true;
}

INTERNAL void sparse_solve(const Sparse *A, double *b) {
    const Elimination *const steps = A->steps;
    const Entry *const factors = A->factors;
    const int n = A->n, *order = A->order;
    double *y = A->work;
    for (int k = 0; k < n; k++) {
        double sum = b[order[k]];
        for (int p = steps[k].lower, end = steps[k].upper; p < end; p++) sum -= factors[p].value * y[factors[p].index];
        y[k] = sum;
    }
    for (int k = n - 1; k >= 0; k--) {
        double sum = y[k];
        for (int p = steps[k].upper, end = steps[k].end; p < end; p++) sum -= factors[p].value * b[factors[p].index];
        b[steps[k].pivot] = sum * steps[k].inverse;
    }
}
