/* The dual active-set method of Goldfarb and Idnani, for a Hessian that is the identity.
 *
 * v is always the minimum subject to a working set of limits, held as equalities with multipliers of the right sign.
 * Each iteration brings in the limit that is broken most, or drops one whose multiplier has run out on the way there.
 *
 * A row whose multiplier reaches its price gives way. From then on it pulls on v with that constant force, and its
 * limit faces the other way: the row must be looked at again if v comes back inside the bound.
 */
#include "fl_qp_working_set.h"

#define ROUNDING (4 * FL_EPSILON)
#define ATTEMPTS 5 /* further ones, each with eight times the leeway of the last */
#define FIRST_LEEWAY ((fl_real)(FL_SINGLE ? 3e-8 : 1e-12)) /* of the size of v; double precision has digits to spare */
#define RENEWAL 256 /* drops after which the oldest limit is entered afresh, so that rounding cannot build up */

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
        sum += fl_larger(term, -term) + fl_larger(start, -start) * (fl_real)1e-6;
    }
    return ROUNDING * (fl_sum_of_lanes(sum) + fl_abs(bound_of(s, limit)));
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

/* Whether each limit of the working set holds as an equality. */
static int is_settled(const solver *s)
{
    for (int k = 0; k < s->count; k++) {
        const int limit = s->limits[k];
        const fl_real beyond = fl_abs(excess_of(s, limit)) - fl_qp_tolerance(s->qp, limit);
        if (!(beyond <= 0 || beyond <= noise_of(s, limit))) return 0;
    }
    return 1;
}

/* The shortest move of v that makes them hold: with R'd = N'v - b, v -= Q d and lambda += R^-1 d. */
static void project(solver *s)
{
    for (int k = 0; k < s->count; k++) s->d[k] = excess_of(s, s->limits[k]);
    for (int k = 0; k < s->count; k++) {
        const fl_real *column = r_column(s, k);
        fl_real rest = s->d[k];
        for (int j = 0; j < k; j++) rest -= column[j] * s->d[j];
        s->d[k] = rest * column[k];
        fl_add_scaled(s->job->v, -s->d[k], q_column(s, k), fl_qp_padded_size(s->qp));
    }
    back_substitute(s);
    for (int k = 0; k < s->count; k++) s->lambda[k] += s->r[k];
}

/* The entry of the working set whose multiplier is furthest outside its range, or -1. */
static int most_astray(const solver *s)
{
    fl_real worst = 0;
    int found = -1;
    for (int k = 0; k < s->count; k++) {
        fl_real outside = -s->lambda[k];
        if (FL_QP_PRICED) outside = fl_max(outside, s->lambda[k] - fl_qp_price(s->qp, s->limits[k]));
        if (outside > worst) worst = outside, found = k;
    }
    return found;
}

/* Sets v to the minimum under the rows that have given way, and no others. */
static void release(solver *s)
{
    const fl_qp *qp = s->qp;
    fl_set_scaled(s->job->v, -1, s->job->g, fl_qp_padded_size(qp));
    for (int row = 0; FL_QP_PRICED && row < fl_qp_rows(qp); row++)
        if (s->pull[row]) fl_qp_add_normal(qp, 2 * row + (s->pull[row] > 0), -qp->price[row], s->job->v);
    for (int k = 0; k < s->count; k++) s->lambda[k] = 0;
}

/* Moves v to the minimum on the working set, and drops limits until every multiplier is within its range. It goes on
 * from v if that is already near, and otherwise starts each try `afresh`, to forget the rounding of wild multipliers. */
static void settle(solver *s, int afresh)
{
    for (;; s->job->iterations++) {
        int gone, yields;
        if (afresh) release(s);
        if (!s->count) return;
        project(s);
        if ((gone = most_astray(s)) < 0) return;
        yields = FL_QP_PRICED && s->lambda[gone] > 0;
        if (yields) s->lambda[gone] -= fl_qp_price(s->qp, s->limits[gone]);
        if (!afresh) fl_qp_add_normal(s->qp, s->limits[gone], s->lambda[gone], s->job->v);
        if (yields) give_way(s, s->limits[gone]);
        drop(s, gone);
    }
}

/* Takes over what is still of use from the last solve, or nothing if `count` is negative. */
static void take_over(solver *s)
{
    for (int k = s->count - 1; k >= 0; k--)
        if (!fl_is_finite(bound_of(s, s->limits[k])) || (k == 0 && s->drops > RENEWAL)) drop(s, k);
    for (int row = 0; FL_QP_PRICED && row < fl_qp_rows(s->qp); row++)
        if (s->count < 0 || (s->pull[row] && !fl_qp_exists(s->job, 2 * row + (s->pull[row] > 0)))) s->pull[row] = 0;
    if (s->count < 0) s->count = 0;
    if (s->count == 0 || s->drops > RENEWAL) s->drops = 0;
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
    take_over(s);
    /* Any pass after the first only removes the rounding that v has gathered on its way. */
    for (int pass = 0; pass < 8; pass++) {
        watch_all(s);
        settle(s, pass == 0);
        for (int limit; (limit = most_broken(s)) >= 0; s->job->iterations++) {
            const fl_status status = enter(s, limit);
            if (status != FL_SOLVED) return status;
        }
        if (!fl_is_finite(fl_dot(s->job->v, s->job->v, fl_qp_padded_size(s->qp)))) break;
        if (is_settled(s)) return FL_SOLVED;
    }
    return FL_NUMERICAL_ERROR;
}

fl_status fl_qp_solve(const fl_qp *qp, fl_qp_job *job)
{
    solver s = open_solver(qp, job);
    fl_status status;
    job->iterations = 0;
    /* Limits that leave only a sliver between them make the working set singular. Moving them all outwards by a
     * hair gives the sliver an inside, which bounds the multipliers. */
    for (int attempt = 0; (status = iterate(&s)) == FL_NUMERICAL_ERROR && attempt < ATTEMPTS; attempt++) {
        const int n = fl_qp_padded_size(qp);
        const fl_real gg = fl_dot(job->g, job->g, n), vv = fl_min(fl_dot(job->v, job->v, n), gg);
        s.leeway = attempt ? 8 * s.leeway : FIRST_LEEWAY * fl_sqrt(vv + (fl_real)1e-6 * gg);
        if (!fl_is_finite(s.leeway)) break;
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
