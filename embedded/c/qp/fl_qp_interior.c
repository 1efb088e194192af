/* Primal-dual interior-point methods from an infeasible start: Wright's, and Mehrotra's predictor and corrector.
 *
 * Each limit has a distance t > 0 to its bound and a multiplier lambda > 0. One with a price also has an excess e > 0,
 * whose multiplier is nu = price - lambda. Newton's method is applied to
 *
 *     v + g + N lambda = 0,     n'v - b + t - e = 0,     t lambda = e nu = target,
 *
 * while the target goes to zero. Eliminating all but dv leaves (I + N W N') dv = right-hand side.
 */
#include "fl_qp_limits.h"

/* Caps W, as in the proximal method of multipliers. That keeps the steps accurate where limits are dependent or leave
 * no interior, and it does not move the solution. */
#define PROXIMITY ((fl_real)(FL_SINGLE ? 1e-6 : 1e-12))

typedef struct {
    const fl_qp *qp;
    fl_qp_job *job;
    fl_real *dv, *dual, *last_v, *spare; /* `dual` is v + g + N lambda */
    fl_real *L, *D;                      /* I + N W N' = L D L'; L is unit lower, column after column */
    fl_real *lambda, *t, *e;
    fl_real *dlambda, *dt, *de;
    int limits; /* those that do not exist have lambda = 0 */
} solver;

static solver open_solver(const fl_qp *qp, fl_qp_job *job)
{
    const int n = fl_qp_padded_size(qp), m = 2 * fl_qp_rows(qp);
    solver s;
    s.qp = qp;
    s.job = job;
    s.limits = m;
    s.dv = job->reals;
    s.dual = s.dv + n;
    s.last_v = s.dual + n;
    s.spare = s.last_v + n;
    s.D = s.spare + n;
    s.L = s.D + n;
    s.lambda = s.L + fl_qp_size(qp) * n;
    s.t = s.lambda + m;
    s.dlambda = s.t + m;
    s.dt = s.dlambda + m;
    s.e = s.dt + m;
    s.de = s.e + FL_QP_PRICED * m;
    return s;
}

static int is_priced(const solver *s, int i) { return FL_QP_PRICED && fl_is_finite(fl_qp_price(s->qp, i)); }
static fl_real nu_of(const solver *s, int i)
{
    const fl_real price = fl_qp_price(s->qp, i);
    return fl_max(price - s->lambda[i], FL_EPSILON * price);
}

static fl_real weight_of(const solver *s, int i)
{
    return 1 / (PROXIMITY + s->t[i] / s->lambda[i] + (is_priced(s, i) ? s->e[i] / nu_of(s, i) : 0));
}

static fl_real primal_residual(const solver *s, int i)
{
    return fl_qp_excess(s->qp, s->job, i) + s->t[i] - (is_priced(s, i) ? s->e[i] : 0);
}

/* Starts near the central path, at a distance from the bounds that suits the size of the violation. */
static void start(solver *s, fl_real violation, int warm)
{
    const fl_real distance = warm ? violation / 8 : violation;
    if (warm) fl_set_scaled(s->job->v, 1, s->last_v, fl_qp_padded_size(s->qp));
    for (int i = 0; i < s->limits; i++) {
        const fl_real before = warm ? fl_min(s->lambda[i], 64 * violation) : 0;
        fl_real nearness;
        s->lambda[i] = s->dlambda[i] = 0;
        if (!fl_qp_exists(s->job, i)) continue;
        s->t[i] = fl_max(-fl_qp_excess(s->qp, s->job, i), distance);
        nearness = distance / s->t[i];
        s->lambda[i] = fl_min(fl_max(before, distance) * nearness, fl_qp_price(s->qp, i) / 2);
        if (is_priced(s, i)) s->e[i] = s->t[i] * s->lambda[i] / nu_of(s, i);
    }
}

/* Adds each limit to the factor of the identity by rotations without square roots (Gentleman). Forming the matrix and
 * then factorising it would lose the identity beside the huge weights of the last iterations. */
static void factorise(solver *s)
{
    const int size = fl_qp_size(s->qp), n = fl_qp_padded_size(s->qp);
    fl_real *x = s->spare;
    fl_set_zero(s->L, size * n);
    for (int j = 0; j < size; j++) s->D[j] = 1;
    for (int i = 0; i < s->limits; i++) {
        fl_real weight = s->lambda[i] > 0 ? weight_of(s, i) : 0;
        fl_set_zero(x, n);
        fl_qp_add_normal(s->qp, i, 1, x);
        for (int j = 0; j < size && weight > 0; j++) {
            const fl_real head = x[j], pivot = s->D[j] + weight * head * head;
            const fl_real keep = s->D[j] / pivot, take = weight * head / pivot;
            fl_real *column = s->L + j * n;
            if (head == 0) continue;
            for (int k = j + 1; k < size; k++) {
                const fl_real entry = x[k];
                x[k] -= head * column[k];
                column[k] = keep * column[k] + take * entry;
            }
            s->D[j] = pivot;
            weight *= keep;
        }
    }
}

static void substitute(const solver *s, fl_real *x)
{
    const int size = fl_qp_size(s->qp), n = fl_qp_padded_size(s->qp);
    for (int j = 0; j < size; j++) fl_add_scaled(x, -x[j], s->L + j * n, n);
    for (int j = size - 1; j >= 0; j--) x[j] = x[j] / s->D[j] - fl_dot(s->L + j * n, x, n);
}

/* The Newton direction. With `second_order`, it also makes up for the curvature along the previous direction. */
static void find_direction(solver *s, fl_real target, int second_order)
{
    const int n = fl_qp_padded_size(s->qp);
    fl_set_scaled(s->dv, -1, s->dual, n);
    for (int i = 0; i < s->limits; i++) {
        const fl_real before = second_order ? s->dlambda[i] : 0;
        fl_real shift;
        if (!(s->lambda[i] > 0)) continue;
        /* First dt and de as they would be with dlambda = 0, and dlambda as it would be with dv = 0. */
        s->dt[i] = (second_order ? target - s->dt[i] * before : target) / s->lambda[i] - s->t[i];
        shift = primal_residual(s, i) + s->dt[i];
        if (is_priced(s, i)) {
            s->de[i] = (second_order ? target + s->de[i] * before : target) / nu_of(s, i) - s->e[i];
            shift -= s->de[i];
        }
        s->dlambda[i] = weight_of(s, i) * shift;
        fl_qp_add_normal(s->qp, i, -s->dlambda[i], s->dv);
    }
    substitute(s, s->dv);
    for (int i = 0; i < s->limits; i++) {
        if (!(s->lambda[i] > 0)) continue;
        s->dlambda[i] += weight_of(s, i) * fl_qp_along(s->qp, i, s->dv);
        s->dt[i] -= s->t[i] / s->lambda[i] * s->dlambda[i];
        if (is_priced(s, i)) s->de[i] += s->e[i] / nu_of(s, i) * s->dlambda[i];
    }
}

static fl_real stay_positive(fl_real step, fl_real x, fl_real dx) { return x + step * dx < 0 ? -x / dx : step; }

static fl_real step_length(const solver *s)
{
    fl_real step = 2;
    for (int i = 0; i < s->limits; i++) {
        if (!(s->lambda[i] > 0)) continue;
        step = stay_positive(stay_positive(step, s->t[i], s->dt[i]), s->lambda[i], s->dlambda[i]);
        if (is_priced(s, i)) step = stay_positive(stay_positive(step, s->e[i], s->de[i]), nu_of(s, i), -s->dlambda[i]);
    }
    return fl_min(1, (fl_real)0.995 * step);
}

/* The mean of the complementary products after a step of this length. */
static fl_real mean_gap(const solver *s, fl_real step)
{
    fl_real sum = 0, count = 0;
    for (int i = 0; i < s->limits; i++) {
        if (!(s->lambda[i] > 0)) continue;
        sum += (s->t[i] + (step > 0 ? step * s->dt[i] : 0)) * (s->lambda[i] + step * s->dlambda[i]);
        count += 1;
        if (!is_priced(s, i)) continue;
        sum += (s->e[i] + (step > 0 ? step * s->de[i] : 0)) * (nu_of(s, i) - step * s->dlambda[i]);
        count += 1;
    }
    return sum / count;
}

static void move(solver *s, fl_real step)
{
    fl_add_scaled(s->job->v, step, s->dv, fl_qp_padded_size(s->qp));
    for (int i = 0; i < s->limits; i++) {
        if (!(s->lambda[i] > 0)) continue;
        s->lambda[i] += step * s->dlambda[i];
        s->t[i] += step * s->dt[i];
        if (is_priced(s, i)) s->e[i] += step * s->de[i];
    }
}

/* Fills `dual`, and returns how far the iterate is from the optimality conditions; 1 is as far as is allowed. */
static fl_real distance_from_optimum(solver *s)
{
    const fl_real accuracy = FL_QP_ACCURACY * fl_qp_magnitude(s->qp, s->job);
    fl_real worst = fl_qp_imbalance(s->qp, s->job, s->lambda, s->dual);
    for (int i = 0; i < s->limits; i++) {
        fl_real excess, error;
        if (!(s->lambda[i] > 0)) continue;
        excess = fl_qp_excess(s->qp, s->job, i);
        error = excess < 0 ? fl_min(-excess, s->lambda[i]) : excess;
        if (is_priced(s, i) && excess > 0) error = fl_min(excess, nu_of(s, i) - 4 * FL_EPSILON * s->lambda[i]);
        error = (error - fl_qp_tolerance(s->qp, i)) / accuracy;
        worst = fl_max(excess > 0 && !is_priced(s, i) ? 16 * error : error, worst); /* a broken limit matters most */
    }
    return worst;
}

static fl_real cube(fl_real x) { return x * x * x; }

static fl_status iterate(solver *s)
{
    fl_real centring = (fl_real)0.1, best = FL_INFINITY;
    for (;; s->job->iterations++) {
        const fl_real distance = distance_from_optimum(s), gap = mean_gap(s, 0);
        fl_real step;
        if (distance <= 1 || (distance <= FL_QP_ACCEPTABLE && distance > (fl_real)0.7 * best)) return FL_SOLVED;
        if (!fl_is_finite(distance) || !(gap > 0 && fl_is_finite(gap))) return FL_NUMERICAL_ERROR;
        if (fl_qp_contradiction(s->qp, s->job, s->lambda, s->spare)) return FL_INFEASIBLE;
        if (fl_qp_contradiction(s->qp, s->job, s->dlambda, s->spare)) return FL_INFEASIBLE;
        if (s->job->iterations >= s->qp->max_iterations) return FL_ITERATION_LIMIT;
        best = fl_min(best, distance);

        factorise(s);
        /* Mehrotra's heuristics can go round in circles, so a solve that drags on turns to the plain step. */
        if (FL_QP_METHOD == FL_QP_MEHROTRA && s->job->iterations < 30) {
            find_direction(s, 0, 0);
            step = step_length(s);
            centring = fl_min(cube(mean_gap(s, step) / gap), 1);
            /* After a short predictor its curvature says little about the step that will be taken. */
            find_direction(s, centring * gap, step > (fl_real)0.1);
        } else {
            find_direction(s, centring * gap, 0);
        }
        step = step_length(s);
        centring = fl_min(fl_max(cube(mean_gap(s, step) / gap), (fl_real)0.01), (fl_real)0.5);
        move(s, step);
    }
}

fl_status fl_qp_solve(const fl_qp *qp, fl_qp_job *job)
{
    solver s = open_solver(qp, job);
    fl_status status = FL_SOLVED;
    job->iterations = 0;
    for (int warm = job->integers[0];; warm = 0) {
        const fl_real violation = fl_qp_unconstrained(qp, job);
        job->integers[0] = 0;
        if (violation == 0) {
            for (int i = 0; i < s.limits; i++) s.lambda[i] = 0;
            return fl_is_finite(fl_qp_magnitude(qp, job)) ? FL_SOLVED : FL_NUMERICAL_ERROR;
        }
        start(&s, violation, warm);
        status = iterate(&s);
        if (status != FL_NUMERICAL_ERROR || !warm) break;
    }
    job->integers[0] = status == FL_SOLVED;
    fl_set_scaled(s.last_v, 1, job->v, fl_qp_padded_size(qp));
    return status;
}

void fl_qp_multipliers(const fl_qp *qp, const fl_qp_job *job, fl_real *y)
{
    fl_qp_job copy = *job;
    fl_qp_by_row(qp, open_solver(qp, &copy).lambda, y);
}
