/* Vector kernels, written once for packs of numbers.
 *
 * With FL_SIMD a pack fills a vector register, and every array is padded with zeros to a multiple of FL_PAD numbers.
 * Without it a pack is one number, nothing is padded, and this is plain C99.
 */
#ifndef FL_VECTOR_H
#define FL_VECTOR_H

#include "fl_types.h"

#if FL_SIMD

#if defined(__AVX512F__)
#define FL_PACK_BYTES 64
#elif defined(__AVX__)
#define FL_PACK_BYTES 32
#else
#define FL_PACK_BYTES 16
#endif

#define FL_PAD (FL_SINGLE ? 16 : 8)
#define FL_LANES (FL_PACK_BYTES / (FL_SINGLE ? 4 : 8))
#define FL_ALIGNED __attribute__((aligned(64)))

typedef fl_real fl_pack __attribute__((vector_size(FL_PACK_BYTES), aligned(sizeof(fl_real)), may_alias));
typedef fl_real fl_pack16 __attribute__((vector_size(16)));
typedef __typeof__((fl_pack){0} > (fl_pack){0}) fl_mask;

static inline fl_pack fl_spread(fl_real x) { return x - (fl_pack){0}; }

/* Lane by lane, a > b ? x : y. */
static inline fl_pack fl_if_greater(fl_pack a, fl_pack b, fl_pack x, fl_pack y)
{
    const fl_mask greater = a > b;
    return (fl_pack)((greater & (fl_mask)x) | (~greater & (fl_mask)y));
}

static inline fl_real fl_sum_of_lanes(fl_pack x)
{
    union { fl_pack whole; fl_pack16 part[FL_PACK_BYTES / 16]; } split;
    fl_pack16 sum;
    split.whole = x;
    sum = split.part[0];
    for (int i = 1; i < FL_PACK_BYTES / 16; i++) sum += split.part[i];
#if FL_SINGLE
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
#else
    return sum[0] + sum[1];
#endif
}

static inline fl_real fl_largest_lane(fl_pack x)
{
    union { fl_pack whole; fl_real lane[FL_LANES]; } split;
    split.whole = x;
    for (int half = FL_LANES / 2; half > 0; half /= 2)
        for (int i = 0; i < half; i++) split.lane[i] = fl_max(split.lane[i], split.lane[i + half]);
    return split.lane[0];
}

static inline fl_pack fl_lane_numbers(void)
{
    fl_pack numbers = {0};
    for (int lane = 0; lane < FL_LANES; lane++) numbers[lane] = (fl_real)lane;
    return numbers;
}

#define FL_LANE(pack, lane) ((pack)[lane])

#else

#define FL_PAD 1
#define FL_LANES 1
#define FL_ALIGNED

typedef fl_real fl_pack;

static inline fl_pack fl_spread(fl_real x) { return x; }
static inline fl_pack fl_if_greater(fl_pack a, fl_pack b, fl_pack x, fl_pack y) { return a > b ? x : y; }
static inline fl_real fl_sum_of_lanes(fl_pack x) { return x; }
static inline fl_real fl_largest_lane(fl_pack x) { return x; }
static inline fl_pack fl_lane_numbers(void) { return 0; }

#define FL_LANE(pack, lane) (pack)

#endif

/* For the few short loops that most of the time is spent in. */
#if defined(__GNUC__) && !FL_SIMD
#define FL_UNROLLED _Pragma("GCC unroll 8")
#else
#define FL_UNROLLED
#endif

#define FL_PADDED(n) (((n) + FL_PAD - 1) / FL_PAD * FL_PAD)

static inline fl_pack fl_load(const fl_real *x) { return *(const fl_pack *)x; }
static inline void fl_store(fl_real *x, fl_pack value) { *(fl_pack *)x = value; }
static inline fl_pack fl_larger(fl_pack a, fl_pack b) { return fl_if_greater(a, b, a, b); }

static inline fl_real fl_dot(const fl_real *x, const fl_real *y, int n)
{
    fl_pack sum = fl_load(x) * fl_load(y);
    FL_UNROLLED
    for (int i = FL_LANES; i < n; i += FL_LANES) sum += fl_load(x + i) * fl_load(y + i);
    return fl_sum_of_lanes(sum);
}

/* y = a x */
static inline void fl_set_scaled(fl_real *y, fl_real a, const fl_real *x, int n)
{
    for (int i = 0; i < n; i += FL_LANES) fl_store(y + i, a * fl_load(x + i));
}

/* y += a x */
static inline void fl_add_scaled(fl_real *y, fl_real a, const fl_real *x, int n)
{
    for (int i = 0; i < n; i += FL_LANES) fl_store(y + i, fl_load(y + i) + a * fl_load(x + i));
}

static inline void fl_set_zero(fl_real *y, int n)
{
    for (int i = 0; i < n; i += FL_LANES) fl_store(y + i, fl_spread(0));
}

/* A matrix "in panels" is stored FL_PAD rows at a time, column after column, so that a product needs no sum across
 * lanes. With FL_PAD = 1 that is row-major order. This is where the pack of rows from `row` on begins. */
static inline const fl_real *fl_panel(const fl_real *matrix, int columns, int row)
{
    return matrix + (row - row % FL_PAD) * columns + row % FL_PAD;
}

/* The product of n columns of a panel and x. */
static inline fl_pack fl_panel_product(const fl_real *panel, const fl_real *x, int n)
{
    fl_pack sum = fl_load(panel) * x[0];
    int j = 1;
    if (FL_SIMD && n > 8) {
        /* A second sum halves the chain of additions that must wait for each other. */
        fl_pack other = fl_spread(0);
        for (; j + 1 < n; j += 2) {
            other += fl_load(panel + j * FL_PAD) * x[j];
            sum += fl_load(panel + (j + 1) * FL_PAD) * x[j + 1];
        }
        sum += other;
    }
    FL_UNROLLED
    for (; j < n; j++) sum += fl_load(panel + j * FL_PAD) * x[j];
    return sum;
}

#endif
