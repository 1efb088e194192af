/* An error-controlled integrator for the filter, with the derivatives of its result with respect to the estimate.
 *
 * It is the L-stable, stiffly accurate SDIRK method of order 4 in Hairer and Wanner, Solving Ordinary Differential
 * Equations II, section IV.6, so it takes stiff models and algebraic equations. Each stage solves
 *
 *     X = base + gamma h f(X, Z),    0 = g(X, Z),
 *
 * by Newton's method, and the same factors then give the derivatives of X and Z from those of the base. */
#define FL_ONE_LANE
#include "fl_ekf.h"
#include "fl_ekf_tables.h"
#include "fl_lu.h"

#define VALUE FL_EKF_ACTING
#define GAMMA ((fl_real)0.25)
#define NEWTON_STEPS 8
#define SETTLING_STEPS 50
#define MOST_STEPS 2000
#define EACH_ENTRY(e, row) for (int e = fl_ekf_jacobian_start[row]; e < fl_ekf_jacobian_start[(row) + 1]; e++)
#define R(x) ((fl_real)(x))

static const fl_real butcher[FL_EKF_STAGES][FL_EKF_STAGES - 1] = {
    {0},
    {R(1.0 / 2)},
    {R(17.0 / 50), R(-1.0 / 25)},
    {R(371.0 / 1360), R(-137.0 / 2720), R(15.0 / 544)},
    {R(25.0 / 24), R(-49.0 / 48), R(125.0 / 16), R(-85.0 / 12)},
};
static const fl_real instant[FL_EKF_STAGES] = {R(0.25), R(0.75), R(0.55), R(0.5), 1};
static const fl_real error_weight[FL_EKF_STAGES] = {R(-3.0 / 16), R(-27.0 / 32), R(25.0 / 32), 0, R(0.25)};

/* The linear system of a stage. */
typedef struct {
    fl_lu lu;
    fl_extent extent[FL_EKF_UNKNOWNS];
    fl_real *rows[FL_EKF_UNKNOWNS], *vector[FL_EKF_UNKNOWNS], entries[FL_EKF_UNKNOWNS];
} equations;

static void link_equations(fl_flow *flow, equations *system)
{
    system->lu = (fl_lu){FL_EKF_UNKNOWNS, FL_EKF_UNKNOWNS, flow->matrix[0], flow->partner, system->extent};
    for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
        system->rows[i] = flow->unknown[i];
        system->vector[i] = &system->entries[i];
    }
}

static void set_inputs(fl_flow *flow, const fl_interval *interval, fl_real elapsed)
{
    for (int i = 0; i < FL_EKF_INPUTS; i++)
        flow->argument[FL_EKF_FIRST_INPUT + i] = interval->input[i] + elapsed * interval->rate[i];
    flow->argument[FL_EKF_TIME] = interval->time + elapsed;
}

/* Leaves Newton's step in the system's entries, and returns its relative size, which is NaN if there is none. */
static fl_real newton_step(fl_flow *flow, equations *system, fl_ekf_row *base, fl_real reach)
{
    fl_real size = 0;
    fl_ekf_model(flow->argument, flow->result, flow->jacobian);
    fl_lu_clear(system->lu);
    for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
        const int state = fl_ekf_state[i];
        const fl_real factor = state < 0 ? 1 : reach;
        system->entries[i] = factor * flow->result[i] + (state < 0 ? 0 : base[state][VALUE] - flow->argument[i]);
        fl_lu_add(system->lu, i, i, state < 0 ? 0 : 1);
        EACH_ENTRY(e, i)
            if (factor != 0 && fl_ekf_jacobian_column[e] < FL_EKF_UNKNOWNS)
                fl_lu_add(system->lu, i, fl_ekf_jacobian_column[e], -factor * flow->jacobian[e]);
    }
    fl_lu_factor(system->lu);
    fl_lu_solve(system->lu, system->vector, 1);
    for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
        if (!fl_is_finite(system->entries[i]))
            return (fl_real)NAN;
        size = fl_max(fl_abs(system->entries[i]) / (1 + fl_abs(flow->argument[i])), size);
    }
    return size;
}

static void differentiate(fl_flow *flow, equations *system, fl_ekf_row *base, fl_real reach)
{
    for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
        const int state = fl_ekf_state[i];
        for (int c = 0; c < FL_EKF_ACTING; c++)
            flow->unknown[i][c] = state < 0 ? 0 : base[state][c];
        EACH_ENTRY(e, i)
            if (fl_ekf_jacobian_column[e] >= FL_EKF_UNKNOWNS)
                flow->unknown[i][FL_EKF_STATES + fl_ekf_jacobian_column[e] - FL_EKF_UNKNOWNS] +=
                    (state < 0 ? 1 : reach) * flow->jacobian[e];
        flow->unknown[i][VALUE] = flow->argument[i];
    }
    fl_lu_solve(system->lu, system->rows, FL_EKF_ACTING);
}

/* Solves a stage, for reach = gamma h, from the unknowns in `argument`. A step that makes things worse is halved. */
static int solve_stage(fl_flow *flow, equations *system, fl_ekf_row *base, fl_real reach, int steps)
{
    fl_real last_size = FL_INFINITY, taken[FL_EKF_UNKNOWNS] = {0};
    while (steps-- > 0) {
        const fl_real size = newton_step(flow, system, base, reach);
        const int better = size < 2 * last_size;
        for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
            taken[i] = better ? system->entries[i] : taken[i] / 2;
            flow->argument[i] += better ? taken[i] : -taken[i];
        }
        if (size <= FL_EKF_TOLERANCE) {
            differentiate(flow, system, base, reach);
            return 1;
        }
        last_size = better ? size : last_size;
    }
    return 0;
}

/* Takes the states and the other entries that act on the model from `mean`. The algebraic variables stay as a guess. */
void fl_flow_start(fl_flow *flow, const fl_real *mean)
{
    memset(flow->state, 0, sizeof flow->state);
    for (int state = 0; state < FL_EKF_STATES; state++) {
        flow->state[state][state] = 1;
        flow->state[state][VALUE] = flow->argument[fl_ekf_slot[state]] = mean[state];
    }
    for (int i = FL_EKF_STATES; i < FL_EKF_ACTING; i++)
        flow->argument[FL_EKF_UNKNOWNS + i - FL_EKF_STATES] = mean[i];
}

/* Solves the algebraic equations at the start of an interval, which leaves the model's results there. */
int fl_flow_settle(fl_flow *flow, const fl_interval *now)
{
    equations system;
    fl_real guess[FL_EKF_UNKNOWNS];
    link_equations(flow, &system);
    set_inputs(flow, now, 0);
    memcpy(guess, flow->argument, sizeof guess);
    const int solved = solve_stage(flow, &system, flow->state, 0, SETTLING_STEPS);
    if (!solved)
        memcpy(flow->argument, guess, sizeof guess);
    else if (FL_EKF_UNKNOWNS > FL_EKF_STATES)
        fl_ekf_model(flow->argument, flow->result, flow->jacobian);
    return solved;
}

/* The derivatives of one of the model's results with respect to the estimate, at the last stage that was solved. */
void fl_flow_slopes(const fl_flow *flow, int result, fl_real *slopes)
{
    memset(slopes, 0, FL_EKF_ACTING * sizeof *slopes);
    EACH_ENTRY(e, result) {
        const int argument = fl_ekf_jacobian_column[e];
        for (int c = 0; argument < FL_EKF_UNKNOWNS && c < FL_EKF_ACTING; c++)
            slopes[c] += flow->jacobian[e] * flow->unknown[argument][c];
        if (argument >= FL_EKF_UNKNOWNS)
            slopes[FL_EKF_STATES + argument - FL_EKF_UNKNOWNS] += flow->jacobian[e];
    }
}

/* The error of the step, in tolerances. Passing it through the last stage's matrix keeps stiff modes out of it. */
static fl_real estimate_error(fl_flow *flow, equations *system)
{
    fl_real error = 0;
    for (int i = 0; i < FL_EKF_UNKNOWNS; i++) {
        system->entries[i] = 0;
        for (int j = 0; fl_ekf_state[i] >= 0 && j < FL_EKF_STAGES; j++)
            system->entries[i] += error_weight[j] * flow->change[j][fl_ekf_state[i]][VALUE];
    }
    fl_lu_solve(system->lu, system->vector, 1);
    for (int state = 0; state < FL_EKF_STATES; state++)
        error = fl_max(fl_abs(system->entries[fl_ekf_slot[state]]) / (1 + fl_abs(flow->state[state][VALUE])), error);
    return error / FL_EKF_TOLERANCE;
}

/* Returns the error of a step of length h, whose end is then in `unknown`. */
static fl_real try_step(fl_flow *flow, equations *system, const fl_interval *interval, fl_real elapsed, fl_real h)
{
    for (int j = 0; j < FL_EKF_STAGES; j++) {
        fl_ekf_row *base = flow->change[j]; /* until the stage is solved */
        memcpy(base, flow->state, sizeof flow->state);
        for (int state = 0; state < FL_EKF_STATES; state++) {
            for (int l = 0; l < j; l++)
                for (int c = 0; c < FL_EKF_COLUMNS; c++)
                    base[state][c] += butcher[j][l] * flow->change[l][state][c];
            if (j > 0)
                flow->argument[fl_ekf_slot[state]] = base[state][VALUE] + GAMMA * flow->change[j - 1][state][VALUE];
        }
        set_inputs(flow, interval, elapsed + (instant[j] - 64 * FL_EPSILON) * h);
        if (!solve_stage(flow, system, base, GAMMA * h, NEWTON_STEPS))
            return FL_INFINITY;
        for (int state = 0; state < FL_EKF_STATES; state++)
            for (int c = 0; c < FL_EKF_COLUMNS; c++)
                base[state][c] = (flow->unknown[fl_ekf_slot[state]][c] - base[state][c]) / GAMMA;
    }
    return estimate_error(flow, system);
}

/* Takes `state` to the end of the interval. */
int fl_flow_advance(fl_flow *flow, const fl_interval *interval)
{
    equations system;
    fl_real left = interval->span, guess[FL_EKF_UNKNOWNS];
    link_equations(flow, &system);
    if (!fl_flow_settle(flow, interval))
        return 0;
    for (int steps = 0; left > 0 && steps < MOST_STEPS; steps++) {
        const fl_real h = flow->step > 0 && flow->step < (fl_real)0.9 * left ? fl_min(flow->step, left / 2) : left;
        memcpy(guess, flow->argument, sizeof guess);
        const fl_real error = try_step(flow, &system, interval, interval->span - left, h);
        flow->step = h * fl_min(4, fl_max((fl_real)0.9 / fl_sqrt(fl_sqrt(error)), (fl_real)0.2));
        if (error > 1) {
            memcpy(flow->argument, guess, sizeof guess);
            continue;
        }
        for (int state = 0; state < FL_EKF_STATES; state++)
            memcpy(flow->state[state], flow->unknown[fl_ekf_slot[state]], sizeof(fl_ekf_row));
        left -= h;
    }
    if (left > 0)
        flow->step = 0;
    return left <= 0;
}
