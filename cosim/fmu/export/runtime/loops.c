/* Solve algebraic loops: linear ones directly, the others by a damped Newton method.
 *
 * Both factorise the sparse matrix of all the loop's rows. That gives the same step as the small dense Jacobian of the
 * tearing variables, but takes linear time on a large network and does not lose digits along a long chain. */
#include "instance.h"

#define CONVERGED 1e-10 /* a correction of this relative size is the last */
#define NOISE 1e-6      /* one that no longer shrinks is accepted up to this size, */
#define ROUNDING 1e-12  /* if the residuals are this small beside the terms of their equations */
#define MAX_ITERATIONS 100
#define SHORTEST_STEP 1e-12
#define WORST_SHOWN 5

typedef struct {
    Instance *self;
    const Block *loop;
    Matrix *matrix;
    const int *target;
    int n, n_assignments;
    bool torn; /* the assignments are made, and only the tearing variables are iterated on */
    double *guess, *base, *step, *correction, *scale;
} Solver;

/* The residual of each row at v. False if one is not finite. */
static bool compute_residuals(const Solver *s, double *residual) {
    double *v = s->self->v, sum = 0;
    s->loop->evaluate(v, residual, s->torn);
    for (int i = 0; i < s->n_assignments; i++) residual[i] -= v[s->target[i]];
    for (int i = 0; i < s->n; i++) sum += residual[i];
    return isfinite(sum);
}

static double scaled_norm(const Solver *s, const double *step) {
    double sum = 0;
    for (int i = 0; i < s->n; i++) sum += (step[i] / s->scale[i]) * (step[i] / s->scale[i]);
    return sqrt(sum);
}

static void place(const Solver *s, const double *from, double length, const double *direction) {
    for (int i = 0; i < s->n; i++) s->self->v[s->target[i]] = length == 0 ? from[i] : from[i] + length * direction[i];
}

static void take_base(const Solver *s) {
    for (int i = 0; i < s->n; i++) {
        s->base[i] = s->self->v[s->target[i]];
        s->scale[i] = larger(fabs(s->base[i]), s->self->model->nominal[s->target[i]]);
    }
}

/* Move along `step` until the Newton correction that would follow, with the same matrix, is shorter than it. That test
 * does not depend on how the equations are scaled. Return the correction's size, or NaN if no length passes. */
static double line_search(const Solver *s, double size) {
    for (double length = 1; length > SHORTEST_STEP;) {
        double next = NAN;
        place(s, s->base, length, s->step);
        if (compute_residuals(s, s->correction)) {
            sparse_solve(&s->matrix->lu, s->correction);
            next = scaled_norm(s, s->correction);
        }
        if (next <= (1 - length / 4) * size || (size < CONVERGED && isfinite(next))) return next;
        length *= next < 10 * size ? 0.5 : 0.2;
    }
    place(s, s->base, 0, NULL);
    return NAN;
}

static bool all_zero(const double *x, int n) {
    while (n > 0 && x[n - 1] == 0) n--;
    return n == 0;
}

/* A row's residual as a fraction of the size of its terms, from 0 to 1, or 2 if it is undefined. */
static double relative_residual(const Solver *s, int i, double residual) {
    const Model *model = s->self->model;
    const int *start = model->row_start + s->loop->first + i;
    double terms = fabs(residual);
    for (int k = start[0]; k < start[1]; k++)
        terms +=
            fabs(s->self->partials[k]) * larger(fabs(s->self->v[model->column[k]]), model->nominal[model->column[k]]);
    return !isfinite(residual) ? 2 : residual == 0 ? 0 : fabs(residual) / terms;
}

static bool holds_to_rounding(const Solver *s) {
    bool holds = compute_residuals(s, s->step);
    differentiate(s->self, s->loop, false);
    for (int i = 0; i < s->n && holds; i++) holds = relative_residual(s, i, s->step[i]) < ROUNDING;
    return holds;
}

static bool newton(const Solver *s) {
    int stalls = 0;
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        if (!compute_residuals(s, s->step)) return false;
        if (all_zero(s->step, s->n)) return true;
        differentiate(s->self, s->loop, true);
        if (!factorise(s->self, s->matrix)) return false;
        take_base(s);
        sparse_solve(&s->matrix->lu, s->step);
        const double size = scaled_norm(s, s->step), next = line_search(s, size);
        if (isnan(next)) return size < NOISE && holds_to_rounding(s);
        /* Where a slope is nearly infinite, a step is tiny although the solution is far. The next ones then grow. */
        if (next < CONVERGED && (next <= size / 2 || ++stalls == 4)) {
            take_base(s);
            place(s, s->base, 1, s->correction);
            if (compute_residuals(s, s->step)) return true;
            place(s, s->base, 0, NULL);
            return compute_residuals(s, s->step);
        }
    }
    return false;
}

/* Start from the guess, moved by `distance` times its scale, each unknown by a different amount. */
static bool start(Solver *s, bool torn, double distance) {
    s->torn = torn;
    place(s, s->guess, 0, NULL);
    if (distance == 0) return newton(s);
    take_base(s);
    for (int i = 0; i < s->n; i++) s->step[i] = s->scale[i] * (0.5 + fmod(0.6180339887 * (i + 1), 1));
    place(s, s->guess, distance, s->step);
    return newton(s);
}

static bool within_ranges(const Solver *s) {
    const Model *model = s->self->model;
    for (const Range *range = model->ranges; range < model->ranges + model->n_ranges; range++) {
        const double value = s->self->v[range->slot], slack = NOISE * model->nominal[range->slot];
        for (int i = 0; (value < range->lower - slack || value > range->upper + slack) && i < s->n; i++)
            if (s->target[i] == range->slot) return false;
    }
    return true;
}

static bool search(Solver *s, bool in_range) {
    /* A guess of 0 often lies just where a flow law has no slope, or where a quotient is undefined. The far ones find
     * the other branch when the present one ends, as that of a Schmitt trigger does. */
    static const double distances[] = {0, 1e-6, 1e-2, 1, -1e-2, -1, 100, -100};
    const int attempts = s->self->cautious ? 2 : (int)(sizeof distances / sizeof *distances);
    /* Tearing needs few guesses, so it comes first where they are poor. Once running, all variables have good ones, and
     * using them all keeps the loop on its branch and keeps an error from growing along a chain of assignments. */
    const bool torn_first = s->self->v[SLOT_INITIAL] != 0;
    for (int i = 0; i < attempts; i++)
        for (int form = 0; form <= (s->n_assignments > 0); form++)
            if (start(s, torn_first == (form == 0), distances[i]) && (!in_range || within_ranges(s))) return true;
    return false;
}

/* At the start, a solution within the variables' ranges is preferred. Later, it is the one nearest to the last. */
static bool solve_nonlinear(Solver *s) {
    const bool choosing = s->self->v[SLOT_INITIAL] != 0 && s->self->model->n_ranges > 0;
    return (choosing && search(s, true)) || search(s, false);
}

static bool solve_linear(const Solver *s) {
    double *v = s->self->v;
    for (int i = 0; i < s->n; i++) v[s->target[i]] = 0;
    if (s->loop->kind == LINEAR_LOOP || !s->matrix->factorised) {
        differentiate(s->self, s->loop, true);
        if (!factorise(s->self, s->matrix)) return false;
    }
    if (!compute_residuals(s, s->step)) return false;
    sparse_solve(&s->matrix->lu, s->step);
    for (int i = 0; i < s->n; i++) v[s->target[i]] = s->step[i];
    return true;
}

static void name_unknowns(const Solver *s) {
    for (int i = 0; i < s->n && i < WORST_SHOWN; i++)
        add_reason(s->self, "%s%s", i ? ", " : "", s->self->model->name[s->target[s->n - 1 - i]]);
    if (s->n > WORST_SHOWN) add_reason(s->self, " and %d more", s->n - WORST_SHOWN);
}

/* List the rows that are furthest from holding where Newton's method gave up, relative to the size of their terms. */
static void name_worst_residuals(Solver *s) {
    Instance *self = s->self;
    const Model *model = self->model;
    const int first = s->loop->first;
    double *residual = s->step, *badness = s->correction;
    start(s, true, 0);
    compute_residuals(s, residual);
    differentiate(self, s->loop, false);
    for (int i = 0; i < s->n; i++) badness[i] = relative_residual(s, i, residual[i]);
    add_reason(self, ". The worst residuals:");
    for (int shown = 0; shown < WORST_SHOWN; shown++) {
        int worst = 0;
        for (int i = 1; i < s->n; i++)
            if (badness[i] > badness[worst]) worst = i;
        if (!(badness[worst] > 0)) break;
        badness[worst] = 0;
        add_reason(self, "\n  %s: ", model->origin[first + worst]);
        add_reason(self, isfinite(residual[worst]) ? "off by %.3g" : "undefined", residual[worst]);
        add_reason(self, " at %s = %.6g", model->name[s->target[worst]], self->v[s->target[worst]]);
    }
    add_reason(self, "\nCheck that a solution exists, and give these variables start values nearer to it.");
}

static void explain(Solver *s) {
    const bool singular = s->loop->kind != NONLINEAR_LOOP && !s->matrix->factorised;
    fail(s->self, "%s: ", s->self->model->origin[s->loop->first + s->n - 1]);
    add_reason(s->self, singular ? "the linear equations for " : "no solution was found for ");
    name_unknowns(s);
    if (singular)
        add_reason(s->self,
                   " are singular. Look for a coefficient that is zero, or a part that nothing holds in place.");
    else
        name_worst_residuals(s);
}

INTERNAL bool solve_loop(Instance *self, const Block *loop, Matrix *matrix) {
    const int n = loop->rows;
    double *work = self->newton;
    Solver s = {self,
                loop,
                matrix,
                self->model->target + loop->first,
                n,
                n - loop->residuals,
                false,
                work,
                work + n,
                work + 2 * n,
                work + 3 * n,
                work + 4 * n};
    for (int i = 0; i < n; i++) s.guess[i] = self->v[s.target[i]];
    if (loop->kind == NONLINEAR_LOOP ? solve_nonlinear(&s) : solve_linear(&s)) return true;
    explain(&s);
    place(&s, s.guess, 0, NULL);
    return false;
}

INTERNAL void copy_guesses(const Model *model, double *to, const double *from) {
    for (int i = model->equations.first; i < model->equations.first + model->equations.blocks; i++) {
        const Block *block = &model->blocks[i];
        for (int row = block->first; block->kind == NONLINEAR_LOOP && row < block->first + block->rows; row++)
            to[model->target[row]] = from[model->target[row]];
    }
}
