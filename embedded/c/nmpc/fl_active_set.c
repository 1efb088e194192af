/* A primal-dual active-set method for the quadratic programme: guess which limits bind, solve, and correct the guess.
 *
 * From the last solution this takes one or two factorisations. It has no guarantee of ending, so it gets a few
 * attempts before the interior-point method takes over. A bound that binds is a stiff spring whose force at rest is
 * the last multiplier, as in the method of multipliers, so solving again with the same factors makes it rigid. */
#include "fl_structure.h"

typedef struct {
    int changed; /* some limit is not on the side it was taken to be on */
    int sagging; /* some spring is further from its bound than the accuracy allows */
} verdict;

static void set_springs(fl_solver *s)
{
    for (int n = 0; n < s->lives; n++) {
        const int r = s->live[n];
        fl_limit *limit = &s->limit[r];
        for (int b = 0; b < FL_BATCHES; b++) {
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
}

/* Moves each limit to the next side if the solution contradicts its present one, and updates its multiplier. */
static verdict revise(fl_solver *s)
{
    const fl_real accuracy = s->tolerance / 10;
    fl_mask changed = FL_ZERO != 0, sagging = changed;
    for (int n = 0; n < s->lives; n++) {
        const int r = s->live[n], q = fl_limits[r].subject.quantity;
        fl_limit *limit = &s->limit[r];
        for (int b = 0; b < FL_BATCHES; b++) {
            const fl_pack side = limit->side.batch[b], step = s->step[q].batch[b], cap = fl_cap(s, r, b);
            const fl_pack above = step - (limit->upper.batch[b] - s->value[q].batch[b]);
            const fl_pack below = (limit->lower.batch[b] - s->value[q].batch[b]) - step;
            const fl_pack multiplier = limit->force.batch[b] + limit->stiffness.batch[b] * step;
            const fl_pack sign = fl_where(side < 0, -FL_ONE, FL_ONE);
            const fl_mask binds = fl_pack_abs(side) == 1, pulls = binds & (sign * multiplier < 0);
            const fl_mask equality = limit->lower.batch[b] == limit->upper.batch[b];
            fl_pack next = fl_where(above > accuracy, FL_ONE, fl_where(below > accuracy, -FL_ONE, FL_ZERO));
            next = fl_where(side == 0, next, side);
            next = fl_where(pulls, fl_where(equality, -side, FL_ZERO), next);
            next = fl_where(binds & (fl_pack_abs(multiplier) > cap), 2 * next, next);
            next = fl_where((fl_pack_abs(side) == 2) & (fl_where(side > 0, above, below) < -accuracy), sign, next);
            changed |= fl_pack_abs(next) != fl_pack_abs(side);
            sagging |= binds & (s->ease[r] * fl_pack_abs(multiplier - limit->multiplier.batch[b]) > accuracy);
            limit->side.batch[b] = next;
            limit->multiplier.batch[b] = fl_where(next == 0, FL_ZERO, fl_pack_max(-cap, fl_pack_min(cap, multiplier)));
        }
    }
    return (verdict){fl_any(changed), fl_any(sagging)};
}

/* Starts from the sides and multipliers that the limits have. A factorisation takes two attempts, a solve one. */
fl_qp_outcome fl_active_set(fl_solver *s, int attempts)
{
    verdict last = {1, 0};
    while ((attempts -= 1 + last.changed) >= 0) {
        set_springs(s);
        if (last.changed && !fl_quadratic_factor(s))
            return FL_QP_NOT_CONVEX;
        fl_quadratic_solve(s);
        last = revise(s);
        if (!last.changed && !last.sagging)
            return FL_QP_SOLVED;
    }
    return FL_QP_UNSETTLED;
}
