/* Packs: several numbers that one vector instruction works on.
 *
 * The samples of a horizon do not depend on each other while they are linearised, so each takes one lane of a pack.
 * That fills the vector unit whatever the size and sparsity of the model. Without FL_SIMD, and in a file that defines
 * FL_ONE_LANE, a pack is a single number. */
#ifndef FL_PACK_H
#define FL_PACK_H

#include <stdint.h>
#include <string.h>

#include "fl_types.h"

/* With FL_SIMD the layout of the state depends on the compiler's flags, so all files must have the same. */
#if !FL_SIMD || !defined(__GNUC__) || defined(FL_ONE_LANE)
#define FL_LANES 1
#elif defined(__AVX512F__) || (defined(__AVX2__) && FL_SINGLE)
#define FL_LANES 8
#elif defined(__AVX2__) || ((defined(__SSE2__) || defined(__aarch64__)) && FL_SINGLE)
#define FL_LANES 4
#elif defined(__SSE2__) || defined(__aarch64__)
#define FL_LANES 2
#else
#define FL_LANES 1
#endif

#if FL_LANES > 1
#define FL_VECTOR(lanes) __attribute__((vector_size((lanes) * sizeof(fl_real)), aligned(sizeof(fl_real))))
#define FL_KERNEL static inline __attribute__((always_inline)) /* its sizes become constants where it is used */

typedef fl_real fl_pack FL_VECTOR(FL_LANES);
#if FL_SINGLE
typedef int32_t fl_mask FL_VECTOR(FL_LANES);
#else
typedef int64_t fl_mask FL_VECTOR(FL_LANES);
#endif
#define FL_LANE(pack, lane) ((pack)[lane])

FL_KERNEL fl_pack fl_splat(fl_real x) { return x - (fl_pack){0}; }
FL_KERNEL fl_pack fl_where(fl_mask m, fl_pack a, fl_pack b) { return (fl_pack)((m & (fl_mask)a) | (~m & (fl_mask)b)); }
FL_KERNEL fl_pack fl_pack_abs(fl_pack x) { return (fl_pack)((fl_mask)x & ~(fl_mask)(-(fl_pack){0})); }

FL_KERNEL int fl_any(fl_mask m)
{
    typedef int8_t bytes __attribute__((vector_size(FL_LANES)));
    const bytes narrow = __builtin_convertvector(m, bytes), none = {0};
    return memcmp(&narrow, &none, sizeof none) != 0;
}
#else
#define FL_VECTOR(lanes)
#define FL_KERNEL static inline

typedef fl_real fl_pack;
typedef int fl_mask;
#define FL_LANE(pack, lane) (pack)

FL_KERNEL fl_pack fl_splat(fl_real x) { return x; }
FL_KERNEL fl_pack fl_where(fl_mask m, fl_pack a, fl_pack b) { return m ? a : b; }
FL_KERNEL fl_pack fl_pack_abs(fl_pack x) { return fl_abs(x); }
FL_KERNEL int fl_any(fl_mask m) { return m; }
#endif

#define FL_ZERO fl_splat(0)
#define FL_ONE fl_splat(1)

FL_KERNEL fl_pack fl_pack_min(fl_pack a, fl_pack b) { return fl_where(a < b, a, b); }
FL_KERNEL fl_pack fl_pack_max(fl_pack a, fl_pack b) { return fl_where(a > b, a, b); }
FL_KERNEL int fl_nonzero(fl_pack x) { return fl_any(x != 0); }

FL_KERNEL fl_real fl_sum(fl_pack x)
{
    fl_real sum = FL_LANE(x, 0);
    for (int lane = 1; lane < FL_LANES; lane++)
        sum += FL_LANE(x, lane);
    return sum;
}

FL_KERNEL fl_real fl_largest(fl_pack x)
{
    fl_real largest = FL_LANE(x, 0);
    for (int lane = 1; lane < FL_LANES; lane++)
        largest = fl_max(largest, FL_LANE(x, lane));
    return largest;
}

/* Adds factor[t] * row[t][first...] for each t < count to out[first...], in `width` accumulators. */
#define FL_ACCUMULATORS (FL_LANES > 1 ? 12 : 4)
FL_KERNEL void fl_accumulate(fl_pack *out, int first, int width, int count, const fl_pack *factor,
                             const fl_pack *const *row)
{
    fl_pack sum[FL_ACCUMULATORS];
    for (int c = 0; c < width; c++)
        sum[c] = out[first + c];
    for (int t = 0; t < count; t++)
        for (int c = 0; c < width; c++)
            sum[c] += factor[t] * row[t][first + c];
    for (int c = 0; c < width; c++)
        out[first + c] = sum[c];
}

/* Rows that wait, each with its factor, to be added to something in one pass. */
#define FL_MOST_PENDING 16
typedef struct {
    int count;
    fl_pack factor[FL_MOST_PENDING];
    const fl_pack *row[FL_MOST_PENDING];
} fl_pending;

/* Adds the pending rows to `out`, and empties the list. */
FL_KERNEL void fl_flush(fl_pending *pending, fl_pack *out, int columns)
{
    const int rest = columns % FL_ACCUMULATORS;
    for (int first = 0; first < columns - rest; first += FL_ACCUMULATORS)
        fl_accumulate(out, first, FL_ACCUMULATORS, pending->count, pending->factor, pending->row);
    fl_accumulate(out, columns - rest, rest, pending->count, pending->factor, pending->row);
    pending->count = 0;
}

/* out += factor * row, at the latest with the next `fl_flush`. A factor that is zero in all lanes costs nothing. */
FL_KERNEL void fl_add_row(fl_pending *pending, fl_pack *out, int columns, fl_pack factor, const fl_pack *row)
{
    if (!fl_nonzero(factor))
        return;
    if (columns <= FL_ACCUMULATORS) {
        for (int c = 0; c < columns; c++)
            out[c] += factor * row[c];
        return;
    }
    pending->factor[pending->count] = factor;
    pending->row[pending->count] = row;
    if (++pending->count == FL_MOST_PENDING)
        fl_flush(pending, out, columns);
}

#endif
