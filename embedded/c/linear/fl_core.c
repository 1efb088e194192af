/* One sample of a linear MPC in velocity form.
 *
 *  1  The observer, if there is one, turns the readings into estimates.
 *  2  drift is the change of state over the coming sample if no input moves. It comes from the change of s since the
 *     last sample, and not from s itself, so that a constant model error leaves no offset.
 *  3  theta gathers all that the predictions depend on.
 *  4  The QP gives w: the moves over the horizon, in coordinates in which the Hessian is the identity. If no w meets
 *     the hard limits, it is solved again with a high price on breaking them.
 *  5  The first move is clipped to the limits of the inputs and applied. Without a usable w, the inputs stay.
 */
#include "fl_law.h"

#include "fl_tables.h"

enum {
    THETA_AT = FL_PADDED(FL_MOVES + FL_QP_SLACKS),
    OUTPUTS_AT = FL_DRIFT,
    LAST_OUTPUTS_AT = OUTPUTS_AT + FL_OUTPUTS,
    INPUTS_AT = LAST_OUTPUTS_AT + FL_OUTPUTS,
    ONE_AT = INPUTS_AT + FL_INPUTS,
    STREAMS_AT = ONE_AT + 1
};

void fl_core_init(fl_state *state)
{
    unsigned char *byte = (unsigned char *)state;
    for (unsigned long i = 0; i < sizeof *state; i++) byte[i] = 0;
    for (int j = 0; j < FL_INPUTS; j++) state->u[j] = inputs[j].initial;
    state->known[FL_KNOWN - 1] = (fl_real)NAN;
#if FL_OBSERVER
    fl_observer_init(&state->observer);
#endif
}

#if FL_OBSERVER
/* Tells the observer the inputs: before the step as they are, and after it as they will be during the sample. */
static void tell_inputs(fl_state *state)
{
    for (int i = 0; i < FL_OBSERVER_INPUTS; i++) {
        const int j = observed_inputs[i] - FL_KNOWN;
        const fl_real ramp = FL_RAMPS && j >= 0 && inputs[j].ramps ? state->u[j] - state->u_before[j] : 0;
        const fl_real value = j >= 0 ? state->u[j] - ramp : state->known[observed_inputs[i]];
        fl_observer_set_input(&observer, &state->observer, i, value, ramp);
    }
}
#endif

/* Step 1. */
static fl_status take_readings(fl_state *state, const fl_real *readings)
{
    fl_status status = FL_SOLVED;
    for (int i = 0; i < FL_READINGS; i++) {
        state->known[i] = readings[i];
        if (!fl_is_finite(readings[i]) && (required[i] || !isnan(readings[i]))) status = FL_BAD_MEASUREMENT;
    }
#if FL_OBSERVER
    tell_inputs(state);
    if (!fl_observer_correct(&observer, &state->observer, readings, state->known + FL_READINGS)) status = FL_DIVERGED;
#endif
    return status;
}

/* Steps 2 and 3, up to the streams. It leaves `started` clear if s is not finite. */
static void follow_plant(fl_state *state, const fl_real *settings)
{
    fl_real *s = state->s, *change = state->change, *theta = state->solution + THETA_AT;
    const int started = state->started;
    /* `change` first holds the new s. At the first sample, what is delayed has always had its present value. */
    for (int i = 0; i < FL_GIVEN; i++) change[i] = state->known[given[i]];
    for (int j = 0; j < FL_INPUTS; j++) change[FL_GIVEN + j] = state->u[j];
    for (int i = 0; i < FL_PAST; i++) change[FL_GIVEN + FL_INPUTS + i] = (started ? s : change)[past[i]];
    state->started = fl_all_finite(change, FL_GIVEN);
    if (!state->started) return;
    for (int i = 0; i < FL_S_SIZE; i++) {
        const fl_real now = change[i];
        change[i] -= s[i];
        s[i] = now;
    }
    if (started) fl_multiply(&drift, change, theta);
    for (int i = 0; i < FL_S_SIZE; i++) change[i] = s[i] - s_origin[i];
    change[FL_S_SIZE] = 1;
    if (!started) fl_multiply(&first_drift, change, theta);

    fl_multiply(&sensed, change, state->product);
    for (int i = 0; i < FL_OUTPUTS; i++) {
        const fl_real bias = outputs[i].bias == FL_NONE ? 0 : settings[outputs[i].bias];
        const fl_real offset = state->known[outputs[i].reading] - outputs[i].origin + bias - state->product[i];
        if (fl_is_finite(offset)) state->offset[i] = offset;
        theta[OUTPUTS_AT + i] = state->product[i] + state->offset[i];
        theta[LAST_OUTPUTS_AT + i] = started ? state->y[i] : theta[OUTPUTS_AT + i];
        state->y[i] = theta[OUTPUTS_AT + i];
    }
    for (int j = 0; j < FL_INPUTS; j++) theta[INPUTS_AT + j] = change[FL_GIVEN + j];
    theta[ONE_AT] = 1;
}

static void take_streams(fl_state *state, const fl_real *settings)
{
    fl_real *entry = state->solution + THETA_AT + STREAMS_AT;
    for (const fl_stream *stream = streams; stream < streams + FL_STREAMS; stream++) {
        const fl_real origin = stream->present == FL_NONE ? stream->origin : state->s[stream->present];
        for (int k = 0; k < stream->length; k++, settings++)
            *entry++ = stream->present != FL_NONE && isnan(*settings) ? 0 : *settings - origin;
    }
}

#if FL_LIMITS
static inline fl_real bound_at(const fl_bound *bound, const fl_real *settings, int sample)
{
    return bound->constant + (bound->setting == FL_NONE ? 0 : settings[bound->setting + bound->previewed * sample]);
}

/* Returns whether each row has bounds that are numbers and in order. */
static int form_bounds(fl_state *state, const fl_real *settings)
{
    fl_real *lower = state->lower, *upper = state->upper;
    int regular = 1;
    for (const fl_limit *limit = limits; limit < limits + FL_LIMITS; limit++) {
        const int rows = limit->free.rows, previewed = FL_PREVIEWED_LIMITS && limit->samples;
        fl_real low = 0, high = 0;
        fl_multiply(&limit->free, state->solution + THETA_AT, upper);
        for (int i = 0; i < (previewed ? rows : 1); i++) {
            low = limit->unit * bound_at(&limit->lower, settings, previewed ? limit->samples[i] : 0);
            high = limit->unit * bound_at(&limit->upper, settings, previewed ? limit->samples[i] : 0);
            regular &= low <= high && low < FL_INFINITY && high > -FL_INFINITY;
            lower[i] = low - upper[i];
            upper[i] = high - upper[i];
        }
        for (int i = previewed ? rows : 1; i < rows; i++) {
            lower[i] = low - upper[i];
            upper[i] = high - upper[i];
        }
        lower += rows;
        upper += rows;
    }
    return regular;
}
#endif

#if FL_RESCUE
/* A plant that rides a hard limit is past it by its own small errors, which is no reason to report a failure. */
static int nearly_within_limits(const fl_qp_job *job)
{
    for (int limit = 0; limit < 2 * FL_QP_ROWS; limit++) {
        const fl_real excess = fl_qp_excess(&qp, job, limit);
        if (!fl_is_finite(fl_qp_price(&qp, limit)) && excess > FL_NEGLIGIBLE * qp.scale[limit >> 1]) return 0;
    }
    return 1;
}
#endif

/* Step 4. */
static fl_status optimise(fl_state *state, const fl_real *settings, int *iterations)
{
    take_streams(state, settings);
    if (!fl_all_finite(state->solution + THETA_AT, FL_THETA_SIZE)) return FL_NUMERICAL_ERROR;
    fl_multiply(&gradient, state->solution + THETA_AT, state->gradient);
#if FL_LIMITS
    fl_qp_job job = {state->gradient, state->lower, state->upper, state->solution,
                     state->qp_reals, state->qp_integers, 0};
    if (!form_bounds(state, settings)) return FL_NUMERICAL_ERROR;
    const fl_status status = fl_qp_solve(&qp, &job);
    state->planned = status == FL_SOLVED || status == FL_ITERATION_LIMIT;
    *iterations = job.iterations;
#if FL_RESCUE
    if (status == FL_INFEASIBLE) {
        fl_qp lenient = qp;
        lenient.price = rescue_price;
        lenient.max_iterations -= job.iterations;
        const fl_status rescued = fl_qp_solve(&lenient, &job);
        state->planned = rescued == FL_SOLVED || rescued == FL_ITERATION_LIMIT;
        *iterations += job.iterations;
        job.integers[0] = 0; /* this warm start would not suit the hard limits */
        if (rescued == FL_SOLVED && nearly_within_limits(&job)) return FL_SOLVED;
    }
#endif
    return status;
#else
    (void)iterations;
    fl_set_scaled(state->solution, -1, state->gradient, THETA_AT);
    state->planned = 1;
    return FL_SOLVED;
#endif
}

/* The nearest input to `wanted` that its limits allow. A setting that is NaN limits nothing. */
static fl_real clip(const fl_input *input, fl_real before, fl_real wanted, const fl_real *settings)
{
    fl_real u = fl_max(before + input->least_move, fl_min(before + input->greatest_move, wanted));
    /* The sum may have been rounded to just beyond the limit on the move. */
    if (u - before > input->greatest_move) u = fl_max(before, u - FL_EPSILON * fl_abs(u));
    if (u - before < input->least_move) u = fl_min(before, u + FL_EPSILON * fl_abs(u));
    if (input->min != FL_NONE) u = fl_min(settings[input->max], fl_max(settings[input->min], u));
    return fl_is_finite(u) ? u : before;
}

/* Step 5. Returns whether the plan could be applied, if there was one. */
static int apply(fl_state *state, const fl_real *settings, int enabled)
{
    fl_real *moves = state->change;
    const int planned = state->planned;
    if (planned) fl_multiply(&first_move, state->solution, state->product);
    state->planned = planned && fl_all_finite(state->product, FL_INPUTS);
    for (int j = 0; j < FL_INPUTS; j++) {
        const fl_real before = state->u[j], manual = settings[inputs[j].manual];
        const fl_real wanted = state->planned ? before + state->product[j] : enabled || isnan(manual) ? before : manual;
        state->u[j] = clip(&inputs[j], before, wanted, settings);
        moves[j] = state->u[j] - before;
    }
    if (FL_FEEDTHROUGH) {
        fl_multiply(&feedthrough, moves, state->product);
        for (int i = 0; i < FL_OUTPUTS; i++) state->y[i] += state->product[i];
    }
    return state->planned == planned;
}

fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results)
{
    const int enabled = settings[FL_ENABLED_AT] != 0;
    int iterations = 0;
    fl_status status;
    for (int j = 0; j < FL_INPUTS; j++) state->u_before[j] = state->u[j];
    state->planned = 0;
    status = take_readings(state, readings);
    if (status == FL_DIVERGED) state->started = 0;
    follow_plant(state, settings);
    if (status == FL_SOLVED && enabled) status = optimise(state, settings, &iterations);
    if (!apply(state, settings, enabled)) status = FL_NUMERICAL_ERROR;
#if FL_OBSERVER
    tell_inputs(state);
    fl_observer_predict(&observer, &state->observer);
#endif

    for (int j = 0; j < FL_INPUTS; j++) *results++ = inputs[j].ramps ? state->u_before[j] : state->u[j];
    for (int j = 0; j < FL_INPUTS; j++)
        if (inputs[j].ramps) *results++ = (state->u[j] - state->u_before[j]) / FL_SAMPLE_TIME;
    for (int i = 0; i < FL_ESTIMATES; i++) *results++ = state->known[FL_READINGS + i];
    *results = (fl_real)iterations;
    return status;
}

void fl_core_details(const fl_state *state, fl_real *details)
{
    *details++ = (fl_real)state->planned;
    for (int j = 0; j < FL_INPUTS; j++) *details++ = state->u_before[j];
    for (int i = 0; i < FL_MOVES; i++) *details++ = state->solution[i];
    for (int i = 0; i < FL_THETA_SIZE; i++) *details++ = state->solution[THETA_AT + i];
}
