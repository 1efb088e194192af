/* The generated tables that describe the problem, and what follows from them. */
#ifndef FL_STRUCTURE_H
#define FL_STRUCTURE_H

#include "fl_solver.h"
#include "fl_tables.h"

static inline int fl_may_move(int stage, int input) { return !FL_BLOCKED || fl_moves[stage][input]; }

/* The lanes of batch b whose stages lie between `from` and `to`, which is excluded. */
FL_KERNEL fl_mask fl_stages_between(int b, int from, int to)
{
    fl_pack stage = fl_splat((fl_real)(b * FL_LANES));
    for (int lane = 0; lane < FL_LANES; lane++)
        FL_LANE(stage, lane) += (fl_real)lane;
    return (stage >= (fl_real)from) & (stage < (fl_real)to);
}

/* The derivative of the cost with respect to the quantity FL_MINIMIZED at `point`. */
FL_KERNEL fl_pack fl_economic_price(const fl_solver *s, int point, int b)
{
    return fl_where(fl_stages_between(b, FL_DELAYED, FL_STAGES), fl_economic_share[point] * s->span.batch[b], FL_ZERO);
}

FL_KERNEL fl_pack fl_price(const fl_solver *s, int r, int b) { return s->discount[r] * s->limit[r].price.batch[b]; }

/* How far limit r gives way per unit of its multiplier. */
FL_KERNEL fl_pack fl_compliance(const fl_solver *s, int r, int b)
{
    return fl_limits[r].firmness == FL_QUADRATIC ? 1 / fl_price(s, r, b) : FL_ZERO;
}

/* The largest multiplier that limit r can have. */
FL_KERNEL fl_pack fl_cap(const fl_solver *s, int r, int b)
{
    return fl_limits[r].firmness == FL_LINEAR ? fl_price(s, r, b) : fl_splat(s->cap[r]);
}

#endif
