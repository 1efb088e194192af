/* An active-set method for the quadratic programme, which needs one factorisation for each limit that changes sides.
 *
 * A limit that is taken to be within its bounds, on one, or beyond one has two margins that must not be negative:
 * distances from the bounds, or those of the multiplier from 0 and from its cap. The method is a homotopy. It solves
 * for the present sides, walks from the present margins towards those of that solution, and moves the first limit
 * whose margin is used up. Moving all at once would overshoot wherever more limits press than there are inputs.
 *
 * A bound that binds is a stiff spring whose force at rest is the last multiplier, as in the method of multipliers.
 * So bounds that depend on each other do no harm, and solving again with the same factors makes them rigid. */
#include "fl_structure.h"

#define FAR ((fl_real)1e30)
#define SAG ((fl_real)0.3) /* that a spring may have, in tolerances */
#define FIRST_DISTANCE ((fl_real)1e-4) /* the least from a bound at the start, relative to a typical step */

#define EACH_LIMIT(r, b)                                                                                               \
    for (int n = 0, r; n < s->lives && (r = s->live[n], 1); n++)                                                       \
        for (int b = 0; b < FL_BATCHES; b++)

/* What the last solution says of one limit in one batch. */
typedef struct {
    fl_pack multiplier;
    fl_pack side;      /* as it was, but an equality is on the side to which it presses */
    fl_pack margin[2];
    fl_mask broken[2];
    fl_pack next[2];   /* the side to go to if that margin is broken */
} finding;

static void set_springs(fl_solver *s)
{
    EACH_LIMIT(r, b) {
        fl_limit *limit = &s->limit[r];
        const fl_pack bound = fl_where(limit->side.batch[b] > 0, limit->upper.batch[b], limit->lower.batch[b]);
        const fl_pack side = fl_where(fl_pack_abs(bound) <= FL_REAL_MAX, limit->side.batch[b], FL_ZERO);
        const fl_mask binds = fl_pack_abs(side) == 1, gives_way = fl_pack_abs(side) == 2;
        const fl_pack gap = bound - s->value[fl_limits[r].subject.quantity].batch[b];
        const fl_pack stiffness = 1 / (s->ease[r] + fl_compliance(s, r, b));
        const fl_pack force = stiffness * (s->ease[r] * limit->multiplier.batch[b] - gap);
        limit->side.batch[b] = side;
        limit->stiffness.batch[b] = fl_where(binds, stiffness, FL_ZERO);
        limit->force.batch[b] = fl_where(binds, force, fl_where(gives_way, side / 2 * fl_cap(s, r, b), FL_ZERO));
    }
}

/* The finding for a step of the limited quantity and a multiplier. */
FL_KERNEL finding examine(const fl_solver *s, int r, int b, fl_pack step, fl_pack multiplier)
{
    const fl_limit *limit = &s->limit[r];
    const fl_pack value = s->value[fl_limits[r].subject.quantity].batch[b], side = limit->side.batch[b];
    const fl_pack to_upper = fl_pack_min((limit->upper.batch[b] - value) - step, fl_splat(FAR));
    const fl_pack to_lower = fl_pack_min(step - (limit->lower.batch[b] - value), fl_splat(FAR));
    const fl_mask inside = side == 0, binds = fl_pack_abs(side) == 1;
    const fl_mask turns = binds & (limit->lower.batch[b] == limit->upper.batch[b]) & (side * multiplier < 0);
    finding f = {.multiplier = multiplier, .side = fl_where(turns, -side, side)};
    const fl_pack sign = fl_where(f.side < 0, -FL_ONE, FL_ONE), excess = -fl_where(side > 0, to_upper, to_lower);
    const fl_pack allowed = fl_where(binds, FL_ZERO, fl_splat(-s->tolerance / 10));
    f.margin[0] = fl_where(inside, to_lower, fl_where(binds, sign * multiplier, excess));
    f.margin[1] = fl_where(inside, to_upper, fl_where(binds, fl_cap(s, r, b) - sign * multiplier, fl_splat(FAR)));
    f.next[0] = fl_where(inside, -FL_ONE, fl_where(binds, FL_ZERO, sign));
    f.next[1] = fl_where(inside, FL_ONE, 2 * sign);
    f.broken[0] = f.margin[0] < allowed;
    f.broken[1] = f.margin[1] < allowed;
    return f;
}

FL_KERNEL finding examine_solution(const fl_solver *s, int r, int b)
{
    const fl_pack step = s->step[fl_limits[r].subject.quantity].batch[b];
    return examine(s, r, b, step, s->limit[r].force.batch[b] + s->limit[r].stiffness.batch[b] * step);
}

/* Takes the multipliers of a solution that breaks no margin. Returns whether a spring sags beyond the tolerance. */
static int take_multipliers(fl_solver *s)
{
    fl_mask sagging = FL_ZERO != 0;
    EACH_LIMIT(r, b) {
        fl_limit *limit = &s->limit[r];
        const finding f = examine_solution(s, r, b);
        const fl_pack sag = s->ease[r] * fl_pack_abs(f.multiplier - limit->multiplier.batch[b]);
        sagging |= (fl_pack_abs(f.side) == 1) & (sag > SAG * s->tolerance);
        limit->side.batch[b] = f.side;
        limit->multiplier.batch[b] = f.multiplier;
        limit->margin[0].batch[b] = f.margin[0];
        limit->margin[1].batch[b] = f.margin[1];
    }
    return fl_any(sagging);
}

/* The share of the way to the solution after which margin m is used up, or 1 if it lasts. */
FL_KERNEL fl_pack reach(const fl_limit *limit, int b, const finding *f, int m)
{
    const fl_pack now = fl_pack_max(limit->margin[m].batch[b], FL_ZERO);
    return fl_where(f->broken[m], now / (now - f->margin[m]), FL_ONE + FL_ONE);
}

/* Moves the limits in these lanes, whose margin m is used up, and gives them the margins of their new side. */
FL_KERNEL void cross(const fl_solver *s, fl_limit *limit, int r, int b, fl_mask lanes, fl_pack next)
{
    const fl_pack side = limit->side.batch[b], cap = fl_cap(s, r, b), far = fl_splat(FAR);
    const fl_pack width = fl_pack_min(limit->upper.batch[b] - limit->lower.batch[b], far);
    const fl_pack pressed = fl_where(side == 0, FL_ZERO, cap);
    const fl_mask inside = next == 0, binds = fl_pack_abs(next) == 1;
    const fl_pack first = fl_where(inside & (side > 0), width, fl_where(binds, pressed, FL_ZERO));
    const fl_pack second = fl_where(inside, fl_where(side > 0, FL_ZERO, width), fl_where(binds, cap - pressed, far));
    limit->margin[0].batch[b] = fl_where(lanes, first, limit->margin[0].batch[b]);
    limit->margin[1].batch[b] = fl_where(lanes, second, limit->margin[1].batch[b]);
    limit->side.batch[b] = fl_where(lanes, next, side);
}

/* Walks towards the last solution as far as the margins last. Returns whether a limit was in the way. */
static int walk(fl_solver *s)
{
    fl_pack shortest = FL_ONE + FL_ONE;
    EACH_LIMIT(r, b) {
        const finding f = examine_solution(s, r, b);
        shortest = fl_pack_min(fl_pack_min(reach(&s->limit[r], b, &f, 0), reach(&s->limit[r], b, &f, 1)), shortest);
    }
    const fl_real length = -fl_largest(-shortest);
    if (length > 1)
        return 0;
    EACH_LIMIT(r, b) {
        fl_limit *limit = &s->limit[r];
        const finding f = examine_solution(s, r, b);
        const fl_mask first = reach(limit, b, &f, 0) <= length, second = reach(limit, b, &f, 1) <= length;
        limit->side.batch[b] = f.side;
        for (int m = 0; m < 2; m++)
            limit->margin[m].batch[b] += length * (f.margin[m] - limit->margin[m].batch[b]);
        if (fl_any(first | second))
            cross(s, limit, r, b, first | second, fl_where(first, f.next[0], f.next[1]));
        const fl_pack side = limit->side.batch[b];
        limit->multiplier.batch[b] = fl_where(fl_pack_abs(side) == 1, side * limit->margin[0].batch[b], FL_ZERO);
    }
    return 1;
}

/* The homotopy starts at the iterate. Where that has too little margin, it is as if the programme were another. */
static void start_walk(fl_solver *s)
{
    EACH_LIMIT(r, b) {
        fl_limit *limit = &s->limit[r];
        const finding f = examine(s, r, b, FL_ZERO, limit->multiplier.batch[b]);
        const fl_pack force = fl_pack_min(fl_splat(s->typical / s->size[r]), fl_cap(s, r, b) / 2);
        const fl_pack least = fl_where(fl_pack_abs(f.side) == 1, force, fl_splat(FIRST_DISTANCE * s->size[r]));
        for (int m = 0; m < 2; m++)
            limit->margin[m].batch[b] = fl_pack_max(f.margin[m], least);
    }
}

/* Starts from the sides and multipliers that the limits have, and solves at most `solves` problems. */
fl_qp_outcome fl_active_set(fl_solver *s, int solves)
{
    for (int solve = 0, moved = 1; solve < solves; solve++) {
        set_springs(s);
        if (solve == 0)
            start_walk(s);
        if (moved && !fl_quadratic_factor(s))
            return FL_QP_NOT_CONVEX;
        fl_quadratic_solve(s);
        moved = walk(s);
        if (!moved && !take_multipliers(s))
            return FL_QP_SOLVED;
    }
    return FL_QP_UNSETTLED;
}
