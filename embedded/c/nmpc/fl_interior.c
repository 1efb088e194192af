/* Mehrotra's predictor-corrector method for the quadratic programme, for when the limits that bind are not known.
 *
 * Every bound is elastic, so the programme always has a solution. With e the distance left to a bound, one side has
 *
 *     room = e + excess + compliance * force,    force + reserve = cap,    room * force = excess * reserve = barrier.
 *
 * Newton's method on these turns the side into a spring. The linear-quadratic problem then gives the whole step, not
 * a change of it, so only these four numbers are carried from one iteration to the next. */
#include "fl_structure.h"

#define MOST_ITERATIONS 50
#define PATIENCE 12
#define UNMET ((fl_real)0.01)
#define MOST_STALLS 3
#define TO_BOUNDARY ((fl_real)0.995)
#define POLISHING_SOLVES 10
#define LAST_SOLVES (100 + FL_STAGES * FL_INPUTS)
#define IDENTIFIED ((fl_real)(FL_SINGLE ? 1e-5 : 1e-8)) /* by how much the barrier falls before the first polish */
#define VANISHED ((fl_real)1e-15)                       /* a barrier that no longer matters, relative to the cost */

/* One side of one limit in one batch. */
typedef struct {
    fl_barrier *barrier;
    int r, b;
    fl_real sign;
    fl_mask on;  /* the lanes in which the bound is finite */
    fl_pack gap; /* the distance to it before the step */
} side;

typedef struct {
    fl_pack force, room, excess;
} direction;

typedef struct {
    fl_real barrier; /* the mean of the products */
    fl_real crossed; /* the mean of the products of their changes */
    fl_real length;  /* the longest step that keeps everything positive, up to 1 */
} progress;

/* Returns whether the side with this number has any finite bound. */
FL_KERNEL int find_side(fl_solver *s, int number, side *it)
{
    const int upper = number / FL_BATCHES % 2;
    it->r = s->live[number / (2 * FL_BATCHES)];
    it->b = number % FL_BATCHES;
    it->sign = upper ? 1 : -1;
    it->barrier = &s->limit[it->r].barrier[upper];
    const fl_pack bound = (upper ? &s->limit[it->r].upper : &s->limit[it->r].lower)->batch[it->b];
    const fl_pack value = s->value[fl_limits[it->r].subject.quantity].batch[it->b];
    it->on = fl_pack_abs(bound) <= FL_REAL_MAX;
    it->gap = fl_where(it->on, it->sign * (bound - value), FL_ONE);
    return fl_any(it->on);
}

#define EACH_SIDE(it) for (int number = 0; number < 2 * FL_BATCHES * s->lives; number++) if (find_side(s, number, &it))
#define OF(field) (it->barrier->field.batch[it->b])

static void start_side(fl_solver *s, const side *it, fl_real barrier)
{
    const fl_pack cap = fl_where(it->on, fl_cap(s, it->r, it->b), FL_ONE);
    const fl_pack room = fl_pack_max(it->gap, fl_splat(s->size[it->r] / 10));
    OF(force) = fl_pack_min(barrier / room, cap / 2);
    OF(reserve) = cap - OF(force);
    OF(room) = barrier / OF(force);
    OF(excess) = barrier / OF(reserve);
    OF(room_aim) = OF(excess_aim) = FL_ZERO;
}

/* The change of the side's force is stiffness * (sign * step + *rest). */
FL_KERNEL fl_pack spring(const fl_solver *s, const side *it, fl_real aim, fl_pack *rest)
{
    const fl_pack compliance = fl_where(it->on, fl_compliance(s, it->r, it->b), FL_ZERO);
    const fl_pack per_force = 1 / OF(force), per_reserve = 1 / OF(reserve);
    const fl_pack give = OF(room) * per_force + OF(excess) * per_reserve + compliance + s->ease[it->r];
    *rest = (aim + OF(room_aim)) * per_force - (aim + OF(excess_aim)) * per_reserve - compliance * OF(force) - it->gap;
    return fl_where(it->on, 1 / give, FL_ZERO);
}

FL_KERNEL direction direction_of(const fl_solver *s, const side *it, fl_real aim)
{
    fl_pack rest;
    direction d;
    const fl_pack stiffness = spring(s, it, aim, &rest);
    d.force = stiffness * (it->sign * s->step[fl_limits[it->r].subject.quantity].batch[it->b] + rest);
    d.room = fl_where(it->on, (aim + OF(room_aim) - OF(room) * d.force) / OF(force) - OF(room), FL_ZERO);
    d.excess = fl_where(it->on, (aim + OF(excess_aim) + OF(excess) * d.force) / OF(reserve) - OF(excess), FL_ZERO);
    return d;
}

static void set_springs(fl_solver *s, fl_real aim)
{
    side one, *it = &one;
    for (int n = 0; n < s->lives; n++) {
        fl_fill(&s->limit[s->live[n]].force, 0);
        fl_fill(&s->limit[s->live[n]].stiffness, 0);
    }
    EACH_SIDE(one) {
        fl_pack rest;
        const fl_pack stiffness = spring(s, it, aim, &rest);
        s->limit[it->r].stiffness.batch[it->b] += stiffness;
        s->limit[it->r].force.batch[it->b] += fl_where(it->on, it->sign * (OF(force) + stiffness * rest), FL_ZERO);
    }
}

/* Looks along the direction that was solved for. After the predictor, it notes what the corrector has to make up. */
static progress measure(fl_solver *s, fl_real aim, int predictor)
{
    fl_pack products = FL_ZERO, crossed = FL_ZERO, pairs = FL_ZERO, shrinking = FL_ONE;
    side one, *it = &one;
    EACH_SIDE(one) {
        const direction d = direction_of(s, it, aim);
        pairs += fl_where(it->on, fl_splat(2), FL_ZERO);
        products += fl_where(it->on, OF(room) * OF(force) + OF(excess) * OF(reserve), FL_ZERO);
        crossed += (d.room - d.excess) * d.force;
        shrinking = fl_pack_max(fl_pack_abs(d.force) / fl_where(d.force < 0, OF(force), OF(reserve)), shrinking);
        shrinking = fl_pack_max(fl_pack_max(-d.room / OF(room), -d.excess / OF(excess)), shrinking);
        if (predictor) {
            OF(room_aim) = -d.room * d.force;
            OF(excess_aim) = d.excess * d.force;
        }
    }
    const fl_real count = fl_max(fl_sum(pairs), 1);
    return (progress){fl_sum(products) / count, fl_sum(crossed) / count, 1 / fl_largest(shrinking)};
}

static void advance(fl_solver *s, fl_real aim, fl_real length)
{
    side one, *it = &one;
    EACH_SIDE(one) {
        const direction d = direction_of(s, it, aim);
        OF(force) += length * d.force;
        OF(reserve) -= length * d.force;
        OF(room) += length * d.room;
        OF(excess) += length * d.excess;
        OF(room_aim) = OF(excess_aim) = FL_ZERO;
    }
}

static void forget_corrections(fl_solver *s)
{
    side one, *it = &one;
    EACH_SIDE(one)
        OF(room_aim) = OF(excess_aim) = FL_ZERO;
}

/* Gives the limits the multipliers and the sides that the barrier's numbers point to. */
static void identify(fl_solver *s)
{
    side one, *it = &one;
    for (int n = 0; n < s->lives; n++) {
        fl_fill(&s->limit[s->live[n]].multiplier, 0);
        fl_fill(&s->limit[s->live[n]].side, 0);
    }
    EACH_SIDE(one) {
        fl_limit *limit = &s->limit[it->r];
        const fl_real even = s->steepest / (s->size[it->r] * s->size[it->r]);
        const fl_pack force = fl_where(it->on, OF(force), FL_ZERO);
        const fl_mask binds = (force > even * OF(room)) & (force > fl_pack_abs(limit->multiplier.batch[it->b]));
        const fl_mask gives_way = it->on & (OF(reserve) < even * OF(excess)) & (OF(reserve) < force);
        const fl_pack held = fl_where(binds, fl_splat(it->sign), limit->side.batch[it->b]);
        limit->side.batch[it->b] = fl_where(gives_way, fl_splat(2 * it->sign), held);
        limit->multiplier.batch[it->b] += it->sign * force;
    }
}

/* One step of predictor and corrector with fresh factors. Returns its length, and updates the mean barrier. */
static fl_real iterate(fl_solver *s, fl_real *barrier)
{
    fl_quadratic_solve(s);
    const progress predicted = measure(s, 0, 1);
    const fl_real reach = predicted.length;
    const fl_real ratio = fl_min(1, 1 - reach + reach * reach * predicted.crossed / predicted.barrier);
    const fl_real aim = predicted.barrier * fl_max(ratio * ratio * ratio, (fl_real)1e-4);
    if (reach < (fl_real)0.1) /* the second-order term of so short a step would mislead */
        forget_corrections(s);
    set_springs(s, aim);
    fl_quadratic_solve(s);
    const fl_real length = TO_BOUNDARY * measure(s, aim, 0).length;
    advance(s, aim, length);
    *barrier = (1 - length) * predicted.barrier + length * aim;
    return length;
}

/* Lowers the barrier until the active-set method can finish, or until rounding ends the progress. `unmet` is the
 * share of the first residuals that is left; if that is still large after `patience` iterations, it gives up. */
static fl_qp_outcome follow_path(fl_solver *s, fl_real barrier, int patience, fl_real *unmet)
{
    fl_real polish_at = IDENTIFIED * barrier, lowest = barrier;
    side one;
    EACH_SIDE(one)
        start_side(s, &one, barrier);
    *unmet = 1;
    for (int iteration = 0, stalls = 0; stalls < MOST_STALLS; iteration++) {
        if (iteration >= (*unmet > UNMET ? patience : MOST_ITERATIONS))
            break;
        set_springs(s, 0);
        if (!fl_quadratic_factor(s))
            return FL_QP_NOT_CONVEX;
        *unmet *= 1 - iterate(s, &barrier);
        if (*unmet > s->tolerance)
            continue;
        stalls = barrier < (fl_real)0.9 * lowest ? 0 : stalls + 1;
        lowest = fl_min(barrier, lowest);
        identify(s);
        if (barrier <= VANISHED * s->steepest && !FL_SINGLE)
            return FL_QP_SOLVED;
        if (barrier <= polish_at) {
            if (fl_active_set(s, POLISHING_SOLVES) == FL_QP_SOLVED)
                return FL_QP_SOLVED;
            polish_at = barrier / 1000;
        }
    }
    identify(s);
    return FL_QP_UNSETTLED;
}

/* The barrier must start near the largest product of a multiplier and a violation, or the steps stay short. That is
 * guessed from the soft prices first, and then from that of a hard limit. */
fl_qp_outcome fl_interior_point(fl_solver *s)
{
    fl_real unmet;
    fl_qp_outcome outcome = follow_path(s, s->dearest, PATIENCE, &unmet);
    if (outcome == FL_QP_UNSETTLED && unmet > UNMET)
        outcome = follow_path(s, s->hard_price / 10, MOST_ITERATIONS, &unmet);
    return outcome == FL_QP_UNSETTLED ? fl_active_set(s, LAST_SOLVES) : outcome;
}
