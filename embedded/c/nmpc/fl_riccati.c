/* The Riccati recursion, which solves a linear-quadratic problem in a time that is linear in the horizon.
 *
 * The cost-to-go of a stage depends on its start and on the inputs of the stage before, which moves are counted from.
 * So it has as many arguments as a stage has variables, and each input is eliminated in place: with Q the Hessian, d
 * the stiffness of the move and R = Q[i][i] + d, the place of the input u goes to its predecessor m, and
 *
 *     u = feedforward - gain . variables,    gain = Q[i] / R, but gain[i] = -d / R.
 *
 * Written so, nothing cancels when an input is held to a bound by a large stiffness. An input that may not move needs
 * no work at all. */
#include "fl_structure.h"

/* Where no move matters, the cost-to-go does not depend on the inputs before. */
#define DEPTH (FL_MOVES_MATTER ? FL_VARIABLES : FL_STARTS)
/* The rows of a product that are formed at once, so that their sums fill the registers. */
#define REGISTERS (FL_LANES == 8 ? 24 : 12)
#define ROWS (FL_STRIPS >= REGISTERS ? 1 : REGISTERS / FL_STRIPS < 8 ? REGISTERS / FL_STRIPS : 8)

#define EACH_STRIP(c) for (int c = 0; c < FL_STRIPS; c++)

static const fl_vector nothing = {.at = {0}};

/* out[a] = base[a] + the sum of left[a][j] * right[j] over j < depth, for a < rows. Without a base it starts at 0. */
FL_KERNEL void multiply_rows(fl_vector *out, const fl_vector *base, const fl_vector *left, const fl_vector *right,
                             int rows, int depth)
{
    fl_strip sum[ROWS][FL_STRIPS];
    for (int a = 0; a < rows; a++)
        EACH_STRIP(c)
            sum[a][c] = (base ? &base[a] : &nothing)->strip[c];
    for (int j = 0; j < depth; j++)
        for (int a = 0; a < rows; a++)
            EACH_STRIP(c)
                sum[a][c] += left[a].at[j] * right[j].strip[c];
    for (int a = 0; a < rows; a++)
        EACH_STRIP(c)
            out[a].strip[c] = sum[a][c];
}

FL_KERNEL void multiply(fl_vector *out, const fl_vector *base, const fl_vector *left, const fl_vector *right, int rows)
{
    const int whole = rows - rows % ROWS;
    for (int a = 0; a < whole; a += ROWS)
        multiply_rows(out + a, base ? base + a : NULL, left + a, right, ROWS, DEPTH);
    multiply_rows(out + whole, base ? base + whole : NULL, left + whole, right, rows - whole, DEPTH);
}

FL_KERNEL fl_real dot(const fl_vector *a, const fl_vector *b)
{
    union {
        fl_strip strip;
        fl_real at[FL_STRIP];
    } sum = {a->strip[0] * b->strip[0]};
    for (int c = 1; c < FL_STRIPS; c++)
        sum.strip += a->strip[c] * b->strip[c];
    for (int half = FL_STRIP / 2; half > 0; half /= 2)
        for (int lane = 0; lane < half; lane++)
            sum.at[lane] += sum.at[lane + half];
    return sum.at[0];
}

/* Clears the entry of `v` at which `unit` is 1, and adds factor * other. */
FL_KERNEL void replace(fl_vector *v, const fl_vector *unit, fl_real factor, const fl_vector *other)
{
    EACH_STRIP(c)
        v->strip[c] = (v->strip[c] - v->strip[c] * unit->strip[c]) + factor * other->strip[c];
}

static void tracks_to_stages(fl_solver *s)
{
    for (int k = 0; k < FL_STAGES; k++)
        for (int c = 0; c < FL_VARIABLES; c++)
            s->stage[k].work.at[c] = s->variable[c].at[k];
}

/* Copies the transitions out of the sensitivities. */
void fl_riccati_prepare(fl_solver *s)
{
    for (int b = 0; b < FL_BATCHES; b++)
        for (int i = 0; i < FL_STARTS; i++) {
            const fl_pack *row = s->sensitivity[b][FL_QUANTITY(FL_POINTS - 1, fl_slot[i])];
            for (int lane = 0; lane < FL_LANES && b * FL_LANES + lane < FL_STAGES; lane++) {
                fl_stage *stage = &s->stage[b * FL_LANES + lane];
                for (int c = 0; c < FL_VARIABLES; c++)
                    stage->transition[i].at[c] = stage->transposed[c].at[i] = FL_LANE(row[c], lane);
                stage->offset.at[i] = FL_LANE(row[FL_OFFSET], lane);
            }
        }
}

/* Returns whether the problem is convex in the input i of stage k. */
static int eliminate(fl_solver *s, fl_vector *Q, int k, int i)
{
    const int u = FL_STARTS + i;
    const fl_real stiffness = FL_MOVES_MATTER ? s->move_stiffness[i].at[k] : 0;
    const fl_real pivot = Q[u].at[u] + stiffness;
    /* Without the model's curvature, only rounding can make a pivot smaller than the damping. */
    const fl_real reciprocal = 1 / fl_max(s->damping / 2, s->curved ? pivot : fl_abs(pivot));
    fl_vector gain = Q[u], kept = Q[u];
    replace(&gain, &s->unit[i], -stiffness, &s->unit[i]);
    EACH_STRIP(c) {
        gain.strip[c] *= reciprocal;
        kept.strip[c] *= stiffness * reciprocal;
    }
    for (int a = 0; a < FL_VARIABLES; a++)
        replace(&Q[a], &s->unit[i], -Q[a].at[u], &gain);
    Q[u] = kept;
    s->stage[k].gain[i] = gain;
    s->reciprocal[i].at[k] = reciprocal;
    return !s->curved || pivot >= s->damping / 2;
}

/* Takes the recursion back through one batch of stages, starting with the last. Returns whether it is convex. */
int fl_riccati_factor(fl_solver *s, int batch, fl_hessian hessian)
{
    fl_vector *P = s->block[FL_LANES], *product = s->block[FL_LANES + 1];
    int convex = 1;
    if (batch == FL_BATCHES - 1)
        memset(P, 0, sizeof s->block[0]);
    for (int a = 0; a < FL_VARIABLES; a++)
        for (int c = 0; c <= a; c++)
            for (int lane = 0; lane < FL_LANES; lane++)
                s->block[lane][a].at[c] = s->block[lane][c].at[a] = FL_LANE(hessian[a][c], lane);
    for (int lane = FL_LANES - 1; lane >= 0; lane--) {
        const int k = batch * FL_LANES + lane;
        if (k >= FL_STAGES)
            continue;
        fl_stage *stage = &s->stage[k];
        multiply_rows(&stage->offset_slope, NULL, &stage->offset, P, 1, FL_STARTS);
        multiply(product, NULL, P, stage->transition, DEPTH);
        multiply(P, s->block[lane], stage->transposed, product, FL_VARIABLES);
        for (int i = 0; i < FL_INPUTS; i++)
            if (fl_may_move(k, i))
                convex &= eliminate(s, P, k, i);
    }
    return convex;
}

static void sweep_back(fl_solver *s)
{
    fl_vector slope = nothing;
    for (int k = FL_STAGES - 1; k >= 0; k--) {
        const fl_stage *stage = &s->stage[k];
        EACH_STRIP(c)
            slope.strip[c] += stage->offset_slope.strip[c];
        multiply_rows(&slope, &stage->work, &slope, stage->transition, 1, DEPTH);
        for (int i = 0; i < FL_INPUTS; i++) {
            if (!fl_may_move(k, i))
                continue;
            const fl_real on_move = FL_MOVES_MATTER ? s->pull[FL_MOVES + i].at[k] : 0;
            const fl_real total = slope.at[FL_STARTS + i] + on_move;
            s->feedforward[i].at[k] = -total * s->reciprocal[i].at[k];
            replace(&slope, &s->unit[i], -total, &stage->gain[i]);
            EACH_STRIP(c)
                slope.strip[c] -= FL_MOVES_MATTER ? on_move * s->unit[i].strip[c] : nothing.strip[c];
        }
    }
}

/* Replaces the gradient in `variable` with the step that minimises the cost. The pull on the moves is in `pull`. */
void fl_riccati_solve(fl_solver *s)
{
    fl_vector step = nothing;
    tracks_to_stages(s);
    sweep_back(s);
    for (int i = 0; i < FL_STARTS; i++)
        step.at[i] = s->first[i] - s->start[i].at[0];
    for (int k = 0; k < FL_STAGES; k++) {
        const fl_stage *stage = &s->stage[k];
        for (int i = FL_INPUTS - 1; i >= 0; i--)
            if (fl_may_move(k, i))
                replace(&step, &s->unit[i], s->feedforward[i].at[k] - dot(&stage->gain[i], &step), &s->unit[i]);
        for (int c = 0; c < FL_VARIABLES; c++)
            s->variable[c].at[k] = step.at[c];
        multiply_rows(&step, &stage->offset, &step, stage->transposed, 1, FL_VARIABLES);
    }
    for (int c = 0; c < FL_VARIABLES; c++)
        fl_pad(&s->variable[c]);
}

/* From the gradient in `variable`, adds to `pull` how all later stages pull on the last point of each. */
void fl_riccati_costates(fl_solver *s)
{
    fl_vector costate = nothing;
    tracks_to_stages(s);
    for (int k = FL_STAGES - 1; k > 0; k--) {
        multiply_rows(&costate, &s->stage[k].work, &costate, s->stage[k].transition, 1, FL_STARTS);
        for (int i = 0; i < FL_STARTS; i++)
            s->pull[FL_QUANTITY(FL_POINTS - 1, fl_slot[i])].at[k - 1] += costate.at[i];
    }
}
