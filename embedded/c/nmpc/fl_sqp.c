/* Sequential quadratic programming with a line search.
 *
 * The Hessian is Gauss-Newton's, which needs no multipliers and is never indefinite. Once there are multipliers, the
 * model's curvature is added for as long as the programme stays convex, which makes the convergence quadratic. */
#include "fl_structure.h"

#if FL_HAS_DEADLINE
#include <time.h>
typedef clock_t ticks;
#define TICKS_NOW clock()
#define ALLOWED_TICKS (FL_DEADLINE_SECONDS * (fl_real)CLOCKS_PER_SEC)
#else
typedef int ticks;
#define TICKS_NOW 0
#define ALLOWED_TICKS 0
#endif

#define WARM_SOLVES 40                  /* about what the interior-point method costs */
#define BOLD_ITERATIONS 10              /* after these, penalties no longer fall, which rules out cycles */
#define MARGIN ((fl_real)1.5)           /* of a penalty over its multiplier */
#define SUFFICIENT ((fl_real)1e-2)      /* the share of the predicted decrease that a step must realise */
#define SHORTEST ((fl_real)1e-4)        /* a line search gives up below this length */
#define FIRST_LEEWAY ((fl_real)1)       /* residuals up to which the Lagrangian may judge a step */
#define LEEWAY_SHRINKS ((fl_real)0.7)   /* each time that it overrules the penalty */
#define NEARLY_FEASIBLE ((fl_real)1e-3) /* for a correction to the integrator's equations */
#define SMALL_STEP ((fl_real)3e-2)      /* its second-order errors leave them nearly feasible */
/* Relative to the typical size of the cost's derivatives: */
#define LEAST_DAMPING ((fl_real)(FL_SINGLE ? 1e-7 : 1e-12))
#define FIRST_DAMPING ((fl_real)1e-5)
#define MOST_DAMPING ((fl_real)1e8)

#define EACH_EQUATION(point, i, b)                                                                                     \
    for (int point = 0; point < FL_POINTS; point++)                                                                    \
        for (int i = 0; i < FL_UNKNOWNS; i++)                                                                          \
            for (int b = 0; b < FL_BATCHES; b++)

/* Two measures of an iterate, for the multipliers of the last programme.
 *
 * The exact penalty prices each violation above its multiplier, and leads to a solution from afar. Near one it rejects
 * good steps, because it counts their second-order errors as violations; the Lagrangian does not. */
typedef struct {
    fl_real penalty, lagrangian;
    fl_real residual; /* the largest of the integrator's */
    fl_real rounding; /* what rounding may add to either measure */
} merit;

/* What the last programme promises for a full step. */
typedef struct {
    merit change;
    fl_real size;       /* of the largest step, relative to its quantity */
    fl_real correction; /* of the largest step that the integrator's equations alone ask for */
    fl_real curvature;  /* of the Lagrangian along the step, per square of the inputs' steps */
    fl_real broken, left; /* by how much hard limits are broken in all, before and after */
} promise;

FL_KERNEL fl_pack violation(const fl_limit *limit, int b, fl_pack value)
{
    return fl_pack_max(FL_ZERO, fl_pack_max(value - limit->upper.batch[b], limit->lower.batch[b] - value));
}

FL_KERNEL fl_pack limit_penalty(const fl_solver *s, int r, int b, fl_pack value)
{
    const fl_limit *limit = &s->limit[r];
    const fl_pack excess = violation(limit, b, value);
    if (fl_limits[r].firmness == FL_QUADRATIC)
        return fl_price(s, r, b) / 2 * excess * excess;
    return limit->penalty.batch[b] * excess;
}

/* Prices each violation above its multiplier, and at no less than `memory` times its last price. Returns the sum of
 * the multipliers of the integrator's equations. */
static fl_real set_penalties(fl_solver *s, fl_real memory)
{
    fl_pack sum = FL_ZERO;
    EACH_EQUATION(point, i, b)
        sum += fl_pack_abs(s->multiplier[point][i].batch[b]) / s->per_residual[point][i].batch[b];
    /* An equation whose multiplier happens to vanish must still count. */
    const fl_real least = fl_sum(sum) / (20 * FL_STAGES * FL_POINTS * FL_UNKNOWNS) + FIRST_DAMPING * s->typical;
    EACH_EQUATION(point, i, b) {
        const fl_pack needed = MARGIN * fl_pack_abs(s->multiplier[point][i].batch[b]) +
                               least * s->per_residual[point][i].batch[b];
        s->penalty[point][i].batch[b] = fl_pack_max(memory * s->penalty[point][i].batch[b], needed);
    }
    for (int n = 0; n < s->lives; n++)
        for (int b = 0; b < FL_BATCHES; b++) {
            fl_limit *limit = &s->limit[s->live[n]];
            const fl_pack needed = MARGIN * fl_pack_abs(limit->multiplier.batch[b]);
            const fl_pack wanted = fl_pack_max(memory * limit->penalty.batch[b], needed);
            limit->penalty.batch[b] = fl_pack_min(wanted, fl_cap(s, s->live[n], b));
        }
    return fl_sum(sum);
}

/* The measures of the integrator's residuals alone. */
static merit weigh_residuals(const fl_solver *s)
{
    fl_pack penalty = FL_ZERO, lagrangian = FL_ZERO, largest = FL_ZERO;
    EACH_EQUATION(point, i, b) {
        const fl_pack residual = s->residual[point][i].batch[b];
        lagrangian += s->multiplier[point][i].batch[b] * residual;
        penalty += s->penalty[point][i].batch[b] * fl_pack_abs(residual);
        largest = fl_pack_max(s->per_residual[point][i].batch[b] * fl_pack_abs(residual), largest);
    }
    return (merit){fl_sum(penalty), fl_sum(lagrangian), fl_largest(largest), 0};
}

static merit weigh(const fl_solver *s, merit residuals)
{
    fl_pack cost = FL_ZERO, size = FL_ZERO, penalty = FL_ZERO, lagrangian = FL_ZERO;
    for (int b = 0; b < FL_BATCHES; b++) {
        for (int t = 0; t < FL_TERMS; t++) {
            const fl_pack error = s->value[fl_terms[t].subject.quantity].batch[b] - s->term[t].target.batch[b];
            cost += s->term[t].weight.batch[b] / 2 * error * error;
            size += s->term[t].weight.batch[b] * fl_pack_abs(error) * (1 + fl_pack_abs(error));
        }
        for (int point = 0; FL_MINIMIZED >= 0 && point < FL_POINTS; point++) {
            const fl_pack share = fl_economic_price(s, point, b) * s->value[FL_QUANTITY(point, FL_MINIMIZED)].batch[b];
            cost += share;
            size += fl_pack_abs(share);
        }
        for (int n = 0; n < s->lives; n++) {
            const fl_pack value = s->value[fl_limits[s->live[n]].subject.quantity].batch[b];
            const fl_pack product = s->limit[s->live[n]].multiplier.batch[b] * value;
            penalty += limit_penalty(s, s->live[n], b, value);
            lagrangian += product;
            size += fl_pack_abs(product);
        }
    }
    residuals.penalty += fl_sum(cost + penalty);
    residuals.lagrangian += fl_sum(cost + lagrangian);
    residuals.rounding += FL_EPSILON * fl_sum(size);
    return residuals;
}

static promise read_promise(const fl_solver *s, merit residuals)
{
    fl_pack cost = FL_ZERO, penalty = FL_ZERO, lagrangian = FL_ZERO, size = FL_ZERO, correction = FL_ZERO;
    fl_pack broken = FL_ZERO, left = FL_ZERO, squares = FL_ZERO;
    for (int b = 0; b < FL_BATCHES; b++) {
        for (int i = 0; i < FL_INPUTS; i++)
            squares += s->step[FL_INPUT(i)].batch[b] * s->step[FL_INPUT(i)].batch[b];
        for (int q = 0; q < FL_QUANTITIES; q++) {
            const fl_pack scale = 1 / fl_pack_max(FL_ONE, fl_pack_abs(s->value[q].batch[b]));
            cost += s->slope[q].batch[b] * s->step[q].batch[b];
            size = fl_pack_max(fl_pack_abs(s->step[q].batch[b]) * scale, size);
            if (q < FL_MOVES)
                correction = fl_pack_max(fl_pack_abs(s->sensitivity[b][q][FL_OFFSET]) * scale, correction);
        }
        for (int n = 0; n < s->lives; n++) {
            const int r = s->live[n], q = fl_limits[r].subject.quantity;
            const fl_pack value = s->value[q].batch[b], step = s->step[q].batch[b];
            penalty += limit_penalty(s, r, b, value + step) - limit_penalty(s, r, b, value);
            lagrangian += s->limit[r].multiplier.batch[b] * step;
            if (fl_limits[r].firmness <= FL_HARD) {
                broken += fl_pack_max(FL_ZERO, violation(&s->limit[r], b, value) - s->tolerance);
                left += fl_pack_max(FL_ZERO, violation(&s->limit[r], b, value + step) - s->tolerance);
            }
        }
    }
    const merit change = {fl_sum(cost + penalty) - residuals.penalty, fl_sum(cost + lagrangian) - residuals.lagrangian,
                          0, 0};
    const fl_real curvature = fl_abs(change.lagrangian) / (fl_sum(squares) + s->tolerance * s->tolerance);
    return (promise){change, fl_largest(size), fl_largest(correction), curvature, fl_sum(broken), fl_sum(left)};
}

static void take_step(fl_solver *s, fl_real length)
{
    for (int q = 0; q < FL_QUANTITIES; q++)
        for (int b = 0; b < FL_BATCHES; b++)
            s->value[q].batch[b] += length * s->step[q].batch[b];
}

static int is_better(merit trial, merit now, merit change, fl_real length, fl_real *leeway)
{
    if (trial.penalty <= now.penalty + SUFFICIENT * length * fl_min(change.penalty, 0) + 4 * now.rounding)
        return 1;
    if (change.lagrangian >= 0 || trial.residual > *leeway ||
        trial.lagrangian > now.lagrangian + 10 * SUFFICIENT * length * change.lagrangian)
        return 0;
    *leeway *= LEEWAY_SHRINKS;
    return 1;
}

/* Moves the iterate along the step, evaluates the model there, and returns how far it went: 0 if nothing was gained. */
static fl_real search(fl_solver *s, merit now, merit change, fl_real *leeway)
{
    fl_real taken = 0;
    for (fl_real length = 1; length >= SHORTEST;) {
        take_step(s, length - taken);
        taken = length;
        if (!fl_evaluate(s)) {
            length /= 2;
            continue;
        }
        const merit trial = weigh(s, weigh_residuals(s));
        if (is_better(trial, now, change, length, leeway))
            return length;
        const fl_real expected = length * change.penalty, excess = trial.penalty - now.penalty - expected;
        length *= fl_min((fl_real)0.6, fl_max(-expected / (2 * excess), (fl_real)0.2)); /* the parabola's minimum */
    }
    take_step(s, -taken);
    fl_evaluate(s);
    return 0;
}

/* Solves the programme at the iterate, with at least the relative `damping`, which it raises if that is needed. */
static fl_qp_outcome solve_programme(fl_solver *s, fl_real *damping)
{
    fl_quadratic_build(s);
    for (;;) {
        s->damping = *damping * s->typical;
        fl_qp_outcome outcome = fl_active_set(s, WARM_SOLVES);
        if (outcome == FL_QP_UNSETTLED)
            outcome = fl_interior_point(s);
        if (outcome != FL_QP_NOT_CONVEX || *damping > MOST_DAMPING)
            return outcome;
        if (FL_MINIMIZED >= 0) { /* Gauss-Newton knows nothing of an economic cost */
            *damping = fl_max(8 * *damping, FIRST_DAMPING);
        } else {
            s->curved = 0;
            fl_quadratic_build(s);
        }
    }
}

/* Whether to stop, with the hard limits kept or not. Where the cost is flat the step need not shrink, but there is
 * nothing left to gain from it; nor is there if it mends no more of a broken limit. */
static int is_last(const fl_solver *s, merit now, promise next)
{
    const int flat = fl_abs(next.change.penalty) <= now.rounding && next.correction <= s->tolerance && next.broken == 0;
    const int stuck = next.broken > 0 && next.left > (fl_real)0.999 * next.broken && next.correction <= NEARLY_FEASIBLE;
    return next.size <= s->tolerance || flat || stuck;
}

/* Levenberg and Marquardt's rule. After a step was cut, it adds what would have made the step that short. */
static fl_real next_damping(const fl_solver *s, fl_real damping, fl_real length, promise next)
{
    const int bold = s->iterations <= BOLD_ITERATIONS;
    if (length == 1)
        return fl_max(damping / (bold || FL_MINIMIZED >= 0 ? 10 : 3), LEAST_DAMPING);
    if (bold && length >= (fl_real)0.1)
        return damping;
    return damping + fl_max(damping, (1 / fl_max(length, (fl_real)0.05) - 1) * next.curvature / s->typical);
}

/* Iterates to the tolerance. `s->curved` tells whether the iterate comes with multipliers. */
fl_status fl_sqp(fl_solver *s)
{
    fl_real damping = LEAST_DAMPING, leeway = FIRST_LEEWAY;
    int conflict = 0;
    const ticks began = TICKS_NOW;
    if (!fl_evaluate(s))
        return FL_NUMERICAL_ERROR;
    while (s->iterations < FL_MAX_ITERATIONS && damping <= MOST_DAMPING) {
        s->iterations++;
        fl_linearise(s);
        const fl_qp_outcome outcome = solve_programme(s, &damping);
        fl_quadratic_multipliers(s);
        const fl_real multipliers = set_penalties(s, s->iterations <= BOLD_ITERATIONS ? 0 : 1);
        merit residuals = weigh_residuals(s);
        residuals.rounding = FL_EPSILON * multipliers;
        const merit now = weigh(s, residuals);
        const promise next = read_promise(s, residuals);
        if (outcome == FL_QP_NOT_CONVEX || !fl_is_finite(next.change.penalty))
            return FL_NUMERICAL_ERROR;
        conflict = outcome == FL_QP_SOLVED && next.broken > 0 && next.left > 0;
        if (outcome == FL_QP_SOLVED && is_last(s, now, next)) {
            take_step(s, next.size <= fl_sqrt(s->tolerance) ? 1 : 0);
            return next.left > 0 ? FL_INFEASIBLE : FL_SOLVED;
        }
        const fl_real length = search(s, now, next.change, &leeway);
        s->feasible = next.correction <= NEARLY_FEASIBLE && length * next.size <= SMALL_STEP && next.broken == 0;
        if (FL_HAS_DEADLINE && (fl_real)(TICKS_NOW - began) > ALLOWED_TICKS)
            return FL_DEADLINE;
        damping = next_damping(s, damping, length, next);
        s->curved = FL_CURVATURE_ENTRIES && (length == 1 || FL_MINIMIZED >= 0);
    }
    return conflict ? FL_INFEASIBLE : damping > MOST_DAMPING ? FL_NUMERICAL_ERROR : FL_ITERATION_LIMIT;
}

/* The preparation phase of a real-time iteration. Returns whether the model could be evaluated. */
int fl_sqp_prepare(fl_solver *s)
{
    if (!fl_evaluate(s))
        return 0;
    fl_linearise(s);
    return 1;
}

/* Its feedback phase: one full step from the linearisation that was prepared. */
fl_status fl_sqp_feedback(fl_solver *s)
{
    fl_real damping = LEAST_DAMPING;
    s->iterations++;
    const fl_qp_outcome outcome = solve_programme(s, &damping);
    if (s->curved)
        fl_quadratic_multipliers(s);
    const promise next = read_promise(s, (merit){0, 0, 0, 0});
    if (outcome != FL_QP_SOLVED || !fl_is_finite(next.change.penalty))
        return FL_NUMERICAL_ERROR;
    take_step(s, 1);
    return next.left > 0 ? FL_INFEASIBLE : FL_SOLVED;
}
