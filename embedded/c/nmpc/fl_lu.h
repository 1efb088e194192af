/* LU factors of one sparse matrix in each lane of a pack.
 *
 * The matrix is stored in full, but work is done only between the first and the last entry of each row, so a banded
 * one is cheap. Each lane pivots by itself, and only when its diagonal is much smaller than an entry below it. */
#ifndef FL_LU_H
#define FL_LU_H

#include "fl_pack.h"

#define FL_PIVOT_RATIO 16

typedef struct {
    short first, last; /* the columns outside which the row is zero */
    short swapped;     /* whether any lane exchanged this row with a later one */
} fl_extent;

/* A view of storage that lies elsewhere. After `fl_lu_factor`, the diagonal holds the reciprocals of the pivots. */
typedef struct {
    int n, stride;
    fl_pack *entries;
    fl_pack *partner; /* the row that each row was exchanged with */
    fl_extent *extent;
} fl_lu;

#define FL_ENTRY(m, i, j) ((m).entries[(i) * (m).stride + (j)])

/* The extent of row i, in a form that shows a compiler that it stays inside the matrix. */
FL_KERNEL int fl_first(fl_lu m, int i) { return m.extent[i].first > 0 ? m.extent[i].first : 0; }
FL_KERNEL int fl_last(fl_lu m, int i) { return m.extent[i].last < m.n ? m.extent[i].last : m.n - 1; }

FL_KERNEL void fl_lu_clear(fl_lu m)
{
    for (int i = 0; i < m.n; i++) {
        for (int j = 0; j < m.n; j++)
            FL_ENTRY(m, i, j) = FL_ZERO;
        m.extent[i] = (fl_extent){(short)i, (short)i, 0};
    }
}

FL_KERNEL void fl_widen(fl_extent *extent, int first, int last)
{
    extent->first = (short)(first < extent->first ? first : extent->first);
    extent->last = (short)(last > extent->last ? last : extent->last);
}

FL_KERNEL void fl_lu_add(fl_lu m, int i, int j, fl_pack value)
{
    FL_ENTRY(m, i, j) += value;
    fl_widen(&m.extent[i], j, j);
}

static inline void fl_exchange(fl_mask lanes, fl_pack *a, fl_pack *b, int columns)
{
    for (int c = 0; c < columns; c++) {
        const fl_pack kept = a[c];
        a[c] = fl_where(lanes, b[c], kept);
        b[c] = fl_where(lanes, kept, b[c]);
    }
}

FL_KERNEL void fl_lu_pivot(fl_lu m, int k)
{
    fl_pack best = FL_PIVOT_RATIO * fl_pack_abs(FL_ENTRY(m, k, k)), partner = fl_splat((fl_real)k);
    for (int i = k + 1; i < m.n; i++)
        if (m.extent[i].first <= k) {
            const fl_pack size = fl_pack_abs(FL_ENTRY(m, i, k));
            partner = fl_where(size > best, fl_splat((fl_real)i), partner);
            best = fl_pack_max(size, best);
        }
    if (!fl_any(partner != (fl_real)k))
        return;
    m.partner[k] = partner;
    m.extent[k].swapped = 1;
    for (int i = k + 1; i < m.n; i++)
        if (fl_any(partner == (fl_real)i)) {
            fl_widen(&m.extent[k], m.extent[i].first, m.extent[i].last);
            fl_widen(&m.extent[i], m.extent[k].first, m.extent[k].last);
            fl_exchange(partner == (fl_real)i, &FL_ENTRY(m, k, 0), &FL_ENTRY(m, i, 0), m.n);
        }
}

/* A singular matrix leaves numbers that are not finite, in its own lane only. */
FL_KERNEL void fl_lu_factor(fl_lu m)
{
    for (int k = 0; k < m.n; k++) {
        fl_lu_pivot(m, k);
        const fl_pack reciprocal = FL_ENTRY(m, k, k) = 1 / FL_ENTRY(m, k, k);
        const int last = fl_last(m, k);
        for (int i = k + 1; i < m.n; i++) {
            if (m.extent[i].first > k || !fl_nonzero(FL_ENTRY(m, i, k)))
                continue;
            const fl_pack factor = FL_ENTRY(m, i, k) *= reciprocal;
            for (int j = k + 1; j <= last; j++)
                FL_ENTRY(m, i, j) -= factor * FL_ENTRY(m, k, j);
            fl_widen(&m.extent[i], k, last);
        }
    }
}

/* Repeats on a right-hand side the exchanges that were made for row k. */
FL_KERNEL void fl_lu_reorder(fl_lu m, int k, fl_pack *const *rows, int columns)
{
    for (int i = k + 1; i < m.n && m.extent[k].swapped; i++)
        if (fl_any(m.partner[k] == (fl_real)i))
            fl_exchange(m.partner[k] == (fl_real)i, rows[k], rows[i], columns);
}

/* Overwrites B, which is given by its rows, with the X that solves M X = B. */
FL_KERNEL void fl_lu_solve(fl_lu m, fl_pack *const *rows, int columns)
{
    fl_pending pending;
    pending.count = 0;
    for (int i = 0; i < m.n; i++) {
        fl_lu_reorder(m, i, rows, columns);
        for (int j = fl_first(m, i); j < i; j++)
            fl_add_row(&pending, rows[i], columns, -FL_ENTRY(m, i, j), rows[j]);
        if (pending.count)
            fl_flush(&pending, rows[i], columns);
    }
    for (int i = m.n - 1; i >= 0; i--) {
        for (int j = fl_last(m, i); j > i; j--)
            fl_add_row(&pending, rows[i], columns, -FL_ENTRY(m, i, j), rows[j]);
        if (pending.count)
            fl_flush(&pending, rows[i], columns);
        const fl_pack reciprocal = FL_ENTRY(m, i, i);
        for (int c = 0; c < columns; c++)
            rows[i][c] *= reciprocal;
    }
}

/* Overwrites b, which is given by the addresses of its entries, with the x that solves M' x = b. */
FL_KERNEL void fl_lu_solve_transposed(fl_lu m, fl_pack *const *b)
{
    for (int i = 0; i < m.n; i++) {
        const fl_pack x = *b[i] *= FL_ENTRY(m, i, i);
        for (int j = i + 1; j <= fl_last(m, i); j++)
            *b[j] -= x * FL_ENTRY(m, i, j);
    }
    for (int i = m.n - 1; i >= 0; i--) {
        const fl_pack x = *b[i];
        for (int j = fl_first(m, i); j < i; j++)
            *b[j] -= x * FL_ENTRY(m, i, j);
        fl_lu_reorder(m, i, b, 1);
    }
}

#endif
