/* The dual active-set method of Goldfarb and Idnani, for a Hessian that is the identity.
 *
 * v is always the minimum subject to a working set of limits, held as equalities with multipliers of the right sign.
 * Each iteration brings in the limit that is broken most, or drops one whose multiplier has run out on the way there.
 * The normals of the working set are kept as N = Q R. Unlike a factor of N'N, this does not square their condition
 * number, which matters in single precision because the limits of successive samples are nearly parallel. The factors
 * do not depend on g or the bounds, so they are the warm start of the next solve.
 *
 * A row whose multiplier reaches its price gives way. From then on it pulls on v with that constant force, and its
 * limit faces the other way: the row must be looked at again if v comes back inside the bound.
 */
#include "fl_qp.h"

#define ROUNDING (4 * FL_EPSILON)
#define ATTEMPTS (FL_SINGLE ? 3 : 5)
#define RENEWAL 256 /* drops after which the oldest limit is entered afresh, so that rounding cannot build up */

typedef struct {
    const fl_qp *qp;
    fl_qp_job *job;
    fl_real *low, *high; /* by row: the scaled range in which it needs no attention */
    fl_real *Q;          /* orthonormal columns */
    fl_real *R;          /* upper triangle, column after column; the diagonal holds its reciprocals */
    fl_real *lambda;     /* multipliers of the working set */
    fl_real *z, *d, *r;  /* of the entering normal: n = Q d + z, and R r = d */
    fl_real *residual;   /* n'v - b of the working set */
    int *limits;         /* the working set, oldest first */
    int *pull;           /* by row: 1 if it has given way upwards, -1 if downwards, else 0 */
    int count, drops;
    fl_real leeway; /* added to every b; see fl_qp_solve() */
} solver;

static inline solver open_solver(const fl_qp *qp, fl_qp_job *job)
{
    const int n = fl_qp_padded_size(qp), m = FL_PADDED(fl_qp_rows(qp));
    solver s;
    s.qp = qp;
    s.job = job;
    s.leeway = 0;
    s.low = job->reals;
    s.high = s.low + m;
    s.lambda = s.high + m;
    s.z = s.lambda + n;
    s.d = s.z + n;
    s.r = s.d + n;
    s.residual = s.r + n;
    s.Q = s.residual + n;
    s.R = s.Q + fl_qp_size(qp) * n;
    s.count = job->integers[0] - 1;
    s.drops = s.count > 0 ? job->integers[1] : 0;
    s.limits = job->integers + 2;
    s.pull = s.limits + fl_qp_size(qp);
    return s;
}

static inline fl_real *q_column(const solver *s, int k) { return s->Q + k * fl_qp_padded_size(s->qp); }
static inline fl_real *r_column(const solver *s, int k) { return s->R + (k * (k + 1) >> 1); }
static inline int pull_of(const solver *s, int row) { return FL_QP_PRICED ? s->pull[row] : 0; }

/* The limit of a row that has given way is its broken bound, seen from outside. */
static inline fl_real bound_of(const solver *s, int limit)
{
    if (pull_of(s, limit >> 1)) return -fl_qp_bound(s->qp, s->job, limit ^ 1) - s->leeway;
    return fl_qp_bound(s->qp, s->job, limit) + s->leeway;
}

static fl_real excess_of(const solver *s, int limit)
{
    return fl_qp_along(s->qp, limit, s->job->v) - bound_of(s, limit);
}

/* How much of the excess of a limit may be rounding error. */
static fl_real noise_of(const solver *s, int limit)
{
    const fl_real *row = fl_qp_row(s->qp, limit >> 1), *v = s->job->v, *g = s->job->g;
    fl_pack sum = fl_spread(0);
    for (int j = 0; j < FL_PADDED(fl_qp_variables(s->qp)); j += FL_LANES) {
        const fl_pack term = fl_load(row + j) * fl_load(v + j), start = fl_load(g + j);
        /* The share of g keeps the figure from vanishing where v does. */
        sum += fl_larger(term, -term) + fl_larger(start, -start) * (fl_real)1e-4;
    }
    return ROUNDING * (fl_sum_of_lanes(sum) + fl_abs(bound_of(s, limit)));
}

static void watch(solver *s, int row)
{
    const fl_real scale = s->qp->scale[row], tolerance = s->qp->tolerance;
    const fl_real lower = s->job->lower[row], upper = s->job->upper[row];
    const int pull = pull_of(s, row);
    s->low[row] = pull < 0 ? -FL_INFINITY : scale * ((pull ? upper : lower) - tolerance) - s->leeway;
    s->high[row] = pull > 0 ? FL_INFINITY : scale * ((pull ? lower : upper) + tolerance) + s->leeway;
}

static inline void ignore(solver *s, int row)
{
    s->low[row] = -FL_INFINITY;
    s->high[row] = FL_INFINITY;
}

/* How far their slacks have moved the bounds of a pack of rows. */
static inline fl_pack given_by_slacks(const fl_qp *qp, const fl_real *v, int row)
{
    fl_pack slacks = fl_spread(0);
    if (!FL_QP_SLACKS) return slacks;
    for (int lane = 0; lane < FL_LANES; lane++) FL_LANE(slacks, lane) = v[fl_qp_slack(qp, row + lane)];
    return slacks * fl_load(qp->give + row);
}

/* The limit that v breaks most, or -1. Most of a solve's time is spent here. */
static int most_broken(const solver *s)
{
    const fl_qp *qp = s->qp;
    const int n = fl_qp_variables(qp);
    const fl_real *v = s->job->v;
    const fl_pack zero = fl_spread(0);
    fl_pack worst = zero, where = zero; /* by lane: the largest excess so far, and its limit as if in lane 0 */
    fl_real largest;
    for (int i = 0; i < fl_qp_rows(qp); i += FL_LANES) {
        const fl_pack value = fl_panel_product(fl_panel(qp->panels, n, i), v, n);
        const fl_pack above = value - fl_load(s->high + i), below = fl_load(s->low + i) - value;
        const fl_pack given = given_by_slacks(qp, v, i);
        const fl_real to_beat = FL_QP_SLACKS ? FL_LANE(worst + given, 0) : FL_LANE(worst, 0);
        fl_pack excess, limit;
        if (!FL_SIMD && FL_LANE(above, 0) <= to_beat && FL_LANE(below, 0) <= to_beat) continue;
        excess = fl_larger(above, below) - given;
        limit = (fl_real)(2 * i) + fl_if_greater(above, below, fl_spread(1), zero);
        where = fl_if_greater(excess, worst, limit, where);
        worst = fl_larger(excess, worst);
    }
    largest = fl_largest_lane(worst);
    if (!(largest > 0)) return -1;
    return (int)fl_largest_lane(fl_if_greater(fl_spread(largest), worst, zero, where + 2 * fl_lane_numbers()));
}

/* Solves R r = d, and returns the sum of |r|. */
static fl_real back_substitute(solver *s)
{
    fl_real *r = s->r, sum = 0;
    for (int k = s->count - 1; k >= 0; k--) {
        const fl_real *entry = r_column(s, s->count - 1) + k;
        fl_real rest = s->d[k];
        for (int j = s->count - 1; j > k; entry -= j--) rest -= *entry * r[j];
        r[k] = rest * *entry;
        sum += fl_abs(r[k]);
    }
    return sum;
}

/* One pass of Gram-Schmidt: step = Q'z, z -= Q step and d += step. `restrict` lets z stay in registers. */
static inline void deflate(fl_real *restrict z, fl_real *restrict d, fl_real *restrict step, const fl_real *restrict Q,
                           int count, int n)
{
    for (int k = 0; k < count; k++) step[k] = fl_dot(Q + k * n, z, n);
    for (int k = 0; k < count; k++) {
        FL_UNROLLED
        for (int j = 0; j < n; j += FL_LANES) fl_store(z + j, fl_load(z + j) - step[k] * fl_load(Q + k * n + j));
        d[k] += step[k];
    }
}

/* Splits the normal of a limit into Q d + z, and returns |z|^2. */
static fl_real orthogonalise(solver *s, int limit)
{
    const int n = fl_qp_padded_size(s->qp);
    fl_real length = 1;
    fl_set_zero(s->z, n);
    fl_set_zero(s->d, n);
    fl_qp_add_normal(s->qp, limit, 1, s->z);
    /* Gram-Schmidt needs a second pass if the first one cancelled most of the vector. */
    for (int pass = 0; pass < 2; pass++) {
        deflate(s->z, s->d, s->r, s->Q, s->count, n);
        length = fl_dot(s->z, s->z, n);
        if (length > (fl_real)0.1) break;
    }
    return length;
}

static void append(solver *s, int limit, fl_real multiplier, fl_real squared_length)
{
    const int k = s->count++;
    fl_real *column = r_column(s, k);
    for (int j = 0; j < k; j++) column[j] = s->d[j];
    column[k] = 1 / fl_sqrt(squared_length);
    fl_set_scaled(q_column(s, k), column[k], s->z, fl_qp_padded_size(s->qp));
    s->limits[k] = limit;
    s->lambda[k] = multiplier;
    ignore(s, limit >> 1);
}

static void give_way(solver *s, int limit)
{
    s->pull[limit >> 1] += limit & 1 ? 1 : -1;
    watch(s, limit >> 1);
}

/* Takes entry `gone` out of the working set. Givens rotations make R triangular again; d and r hold them meanwhile. */
static void drop(solver *s, int gone)
{
    fl_real *cosine = s->d, *sine = s->r;
    watch(s, s->limits[gone] >> 1);
    s->count--;
    s->drops++;
    for (int k = gone; k < s->count; k++) {
        const fl_real *old = r_column(s, k + 1), below = 1 / old[k + 1];
        fl_real *column = r_column(s, k), *left = q_column(s, k), *right = q_column(s, k + 1), carried = old[gone];
        for (int j = 0; j < gone; j++) column[j] = old[j];
        for (int j = gone; j < k; j++) {
            column[j] = cosine[j] * carried + sine[j] * old[j + 1];
            carried = cosine[j] * old[j + 1] - sine[j] * carried;
        }
        column[k] = 1 / fl_sqrt(carried * carried + below * below);
        cosine[k] = carried * column[k];
        sine[k] = below * column[k];
        for (int j = 0; j < fl_qp_padded_size(s->qp); j += FL_LANES) {
            const fl_pack a = fl_load(left + j), b = fl_load(right + j);
            fl_store(left + j, cosine[k] * a + sine[k] * b);
            fl_store(right + j, cosine[k] * b - sine[k] * a);
        }
        s->limits[k] = s->limits[k + 1];
        s->lambda[k] = s->lambda[k + 1];
    }
}

/* Fills `residual`, and returns whether each limit of the working set holds as an equality. */
static int measure(solver *s)
{
    int exact = 1;
    for (int k = 0; k < s->count; k++) {
        const int limit = s->limits[k];
        const fl_real residual = excess_of(s, limit);
        const fl_real beyond = fl_abs(residual) - s->qp->tolerance * s->qp->scale[limit >> 1];
        s->residual[k] = residual;
        if (exact && !(beyond <= 0 || beyond <= noise_of(s, limit))) exact = 0;
    }
    return exact;
}

/* Removes the residuals by the shortest move of v: with R'd = residual, v -= Q d and lambda += R^-1 d. */
static void project(solver *s)
{
    for (int k = 0; k < s->count; k++) {
        const fl_real *column = r_column(s, k);
        fl_real rest = s->residual[k];
        for (int j = 0; j < k; j++) rest -= column[j] * s->d[j];
        s->d[k] = rest * column[k];
        fl_add_scaled(s->job->v, -s->d[k], q_column(s, k), fl_qp_padded_size(s->qp));
    }
    back_substitute(s);
    for (int k = 0; k < s->count; k++) s->lambda[k] += s->r[k];
}

/* Finds the minimum on the working set, and drops limits until every multiplier is within its range. */
static void settle(solver *s)
{
    const fl_qp *qp = s->qp;
    for (;;) {
        fl_real worst = 0;
        int gone = -1;
        fl_set_scaled(s->job->v, -1, s->job->g, fl_qp_padded_size(qp));
        for (int row = 0; FL_QP_PRICED && row < fl_qp_rows(qp); row++)
            if (s->pull[row]) fl_qp_add_normal(qp, 2 * row + (s->pull[row] > 0), -qp->price[row], s->job->v);
        if (!s->count) return;
        for (int k = 0; k < s->count; k++) {
            s->residual[k] = excess_of(s, s->limits[k]);
            s->lambda[k] = 0;
        }
        project(s);
        for (int k = 0; k < s->count; k++) {
            fl_real outside = -s->lambda[k];
            if (FL_QP_PRICED) outside = fl_max(outside, s->lambda[k] - fl_qp_price(qp, s->limits[k]));
            if (outside > worst) worst = outside, gone = k;
        }
        if (gone < 0) return;
        if (FL_QP_PRICED && s->lambda[gone] > 0) give_way(s, s->limits[gone]);
        drop(s, gone);
        s->job->iterations++;
    }
}

/* Takes over what is still of use from the last solve, or nothing if `count` is negative. */
static void start(solver *s)
{
    const fl_qp *qp = s->qp;
    const fl_real tolerance = qp->tolerance, leeway = s->leeway;
    for (int i = 0; i < FL_PADDED(fl_qp_rows(qp)); i += FL_LANES) {
        const fl_pack scale = fl_load(qp->scale + i);
        fl_store(s->low + i, scale * (fl_load(s->job->lower + i) - tolerance) - leeway);
        fl_store(s->high + i, scale * (fl_load(s->job->upper + i) + tolerance) + leeway);
    }
    for (int k = s->count - 1; k >= 0; k--)
        if (!fl_is_finite(bound_of(s, s->limits[k])) || (k == 0 && s->drops > RENEWAL)) drop(s, k);
    for (int row = 0; FL_QP_PRICED && row < fl_qp_rows(qp); row++) {
        if (s->count < 0) s->pull[row] = 0;
        if (!s->pull[row]) continue;
        if (!fl_is_finite(s->pull[row] > 0 ? s->job->upper[row] : s->job->lower[row])) s->pull[row] = 0;
        watch(s, row);
    }
    if (s->count < 0) s->count = 0;
    if (s->count == 0 || s->drops > RENEWAL) s->drops = 0;
    for (int k = 0; k < s->count; k++) ignore(s, s->limits[k] >> 1);
    settle(s);
}

/* For a limit whose normal is N r: by how much it is broken where the working set holds exactly, in units of the
 * rounding error of that figure. */
static fl_real significance(solver *s, int limit)
{
    fl_real gap = excess_of(s, limit), noise = noise_of(s, limit);
    for (int k = 0; k < s->count; k++) {
        gap -= s->r[k] * excess_of(s, s->limits[k]);
        noise += fl_abs(s->r[k]) * noise_of(s, s->limits[k]);
    }
    return gap / noise;
}

/* Whether an excess is only rounding error. `spread` is 1 + sum |r| if the limit depends on the working set, else 0. */
static int is_rounding(solver *s, int limit, fl_real excess, fl_real spread)
{
    if (spread > 0) return ROUNDING * spread * spread < (fl_real)0.02 && significance(s, limit) <= 1;
    /* A tolerance usually keeps such an excess out of sight, so it is looked for only once a solve drags on. */
    return (s->qp->tolerance == 0 || s->job->iterations > 2 * fl_qp_size(s->qp)) && excess <= noise_of(s, limit);
}

/* Stops watching for an excess of a limit that is only rounding error. This is what prevents cycling. */
static void tolerate(solver *s, int limit, fl_real excess)
{
    const fl_real margin = fl_abs(excess) + noise_of(s, limit);
    if (limit & 1)
        s->high[limit >> 1] += margin;
    else
        s->low[limit >> 1] -= margin;
}

/* Shortens `step` to where a multiplier of the working set leaves its range, and returns which one, or -1. */
static int ratio_test(const solver *s, fl_real threshold, fl_real *step)
{
    int blocking = -1;
    for (int k = 0; k < s->count; k++) {
        const fl_real rate = fl_abs(s->r[k]);
        const fl_real room = s->r[k] > 0 ? s->lambda[k] : fl_qp_price(s->qp, s->limits[k]) - s->lambda[k];
        if (room < *step * rate && rate > threshold) *step = fl_max(room, 0) / rate, blocking = k;
    }
    return blocking;
}

/* Raises the multiplier of a broken limit until the limit holds or gives way. Returns FL_SOLVED if it did. */
static fl_status enter(solver *s, int limit)
{
    const fl_real price = fl_qp_price(s->qp, limit);
    fl_real multiplier = 0;
    for (;; s->job->iterations++) {
        const fl_real excess = excess_of(s, limit), squared_length = orthogonalise(s, limit);
        const fl_real spread = 1 + back_substitute(s), threshold = ROUNDING * spread;
        const int dependent = s->count == fl_qp_size(s->qp) || squared_length <= threshold * threshold;
        fl_real step = dependent ? FL_INFINITY : fl_max(excess, 0) / squared_length;
        int blocking, yields = 0;
        if (s->job->iterations >= s->qp->max_iterations) return FL_ITERATION_LIMIT;
        if (multiplier == 0 && is_rounding(s, limit, excess, dependent ? spread : 0)) {
            tolerate(s, limit, excess);
            return FL_SOLVED;
        }
        if (FL_QP_PRICED && price - multiplier < step) step = price - multiplier, yields = 1;
        blocking = ratio_test(s, dependent ? threshold : 0, &step);
        /* With no bound on the step, the limit and the working set add up to a contradiction. */
        if (!fl_is_finite(step)) return dependent && significance(s, limit) > 4 ? FL_INFEASIBLE : FL_NUMERICAL_ERROR;

        if (!dependent) fl_add_scaled(s->job->v, -step, s->z, fl_qp_padded_size(s->qp));
        for (int k = 0; k < s->count; k++) s->lambda[k] -= step * s->r[k];
        multiplier += step;
        if (blocking < 0) {
            if (yields)
                give_way(s, limit);
            else
                append(s, limit, multiplier, squared_length);
            return FL_SOLVED;
        }
        if (FL_QP_PRICED && s->r[blocking] < 0) give_way(s, s->limits[blocking]);
        drop(s, blocking);
    }
}

static fl_status iterate(solver *s)
{
    int refinements = 0;
    start(s);
    for (;;) {
        const int limit = most_broken(s);
        if (limit >= 0) {
            const fl_status status = enter(s, limit);
            if (status != FL_SOLVED) return status;
            s->job->iterations++;
        } else if (measure(s)) {
            return fl_is_finite(fl_dot(s->job->v, s->job->v, fl_qp_padded_size(s->qp))) ? FL_SOLVED : FL_NUMERICAL_ERROR;
        } else if (++refinements > 6) {
            return FL_NUMERICAL_ERROR;
        } else {
            project(s);
        }
    }
}

fl_status fl_qp_solve(const fl_qp *qp, fl_qp_job *job)
{
    solver s = open_solver(qp, job);
    fl_status status;
    job->iterations = 0;
    /* Limits that leave only a sliver between them make the working set singular. Moving them all outwards by a few
     * rounding errors gives the sliver an inside, which bounds the multipliers. */
    for (int attempt = 0; (status = iterate(&s)) == FL_NUMERICAL_ERROR && attempt < ATTEMPTS; attempt++) {
        s.leeway = attempt ? 8 * s.leeway : FL_EPSILON / 4 * fl_sqrt(fl_dot(job->g, job->g, fl_qp_padded_size(qp)));
        s.count = -1;
    }
    /* A solve that was cut short is worth carrying on; one that failed is not. */
    job->integers[0] = status == FL_SOLVED || status == FL_ITERATION_LIMIT ? s.count + 1 : 0;
    job->integers[1] = s.drops;
    if (job->iterations > qp->max_iterations) job->iterations = qp->max_iterations;
    return status;
}

void fl_qp_multipliers(const fl_qp *qp, const fl_qp_job *job, fl_real *y)
{
    fl_qp_job copy = *job;
    const solver s = open_solver(qp, &copy);
    for (int row = 0; row < fl_qp_rows(qp); row++)
        y[row] = s.count >= 0 && pull_of(&s, row) ? (fl_real)s.pull[row] * qp->price[row] * qp->scale[row] : 0;
    for (int k = 0; k < s.count; k++) {
        const int row = s.limits[k] >> 1;
        y[row] += fl_qp_sign(s.limits[k]) * fl_max(s.lambda[k], 0) * qp->scale[row];
    }
}
