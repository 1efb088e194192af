/* One sample: pose the problem from the readings and settings, solve it, and choose inputs whatever came of that. */
#include "fl_core.h"

#include "fl_structure.h"

void fl_core_init(fl_state *state)
{
    memset(state, 0, sizeof *state);
    fl_horizon_init(&state->solver);
    for (int i = 0; i < FL_ACTUATORS; i++)
        state->input[i] = fl_initial_input[i];
    memcpy(state->known, fl_first_readings, FL_READINGS * sizeof(fl_real));
    state->age = -1;
#if FL_ESTIMATES
    fl_ekf_init(&state->filter);
#endif
}

/* For when the sample turns out other than it was prepared for. */
static void void_preparation(fl_state *state)
{
    if (state->readiness == FL_PREPARED)
        state->readiness = FL_SHIFTED_ON;
}

/* Takes the parameters and the biases, and returns them. */
static const fl_real *load_parameters(fl_state *state, const fl_real *settings)
{
    int changed = !state->started;
    for (int i = 0; i < FL_PARAMETERS; i++) {
        const fl_real value = fl_parameter_known[i] < 0 ? settings[i] : state->known[fl_parameter_known[i]];
        changed |= value != state->parameter[i];
        state->parameter[i] = value;
    }
    if (changed) {
        fl_model_constants(state->parameter, state->solver.constant);
        void_preparation(state);
    }
    return state->parameter;
}

/* Takes the time and the disturbances. */
static void load_surroundings(fl_state *state, const fl_real *settings)
{
    fl_solver *s = &state->solver;
    int changed = 0;
    if (FL_TIME_AT >= 0) {
        changed |= fl_abs(settings[FL_TIME_AT] - s->time) > 8 * FL_EPSILON * fl_abs(s->time);
        s->time = settings[FL_TIME_AT];
    }
    for (int i = 0; i < FL_POINTS * FL_DISTURBANCES; i++) {
        const int reading = fl_disturbance_known[i % FL_AT_LEAST_ONE(FL_DISTURBANCES)];
        fl_track loaded;
        if (reading < 0 || fl_is_finite(settings[fl_forecasts[i].at]))
            fl_load(&loaded, fl_forecasts[i], settings);
        else
            fl_fill(&loaded, state->known[reading]);
        changed |= FL_REAL_TIME && memcmp(&loaded, &s->disturbance[i], FL_STAGES * sizeof(fl_real));
        s->disturbance[i] = loaded;
    }
    if (changed)
        void_preparation(state);
}

static void load_inputs(fl_state *state)
{
    fl_solver *s = &state->solver;
    for (int i = 0; i < FL_ACTUATORS; i++) {
        s->first[FL_STARTS + i] = state->input[i];
        if (fl_ramp[i] >= 0)
            s->first[fl_ramp[i]] = state->input[i];
    }
}

static void warm_up(fl_solver *s)
{
    fl_shift(s);
    fl_hold_blocks(s);
}

void fl_core_prepare(fl_state *state)
{
    fl_solver *s = &state->solver;
    if (!FL_REAL_TIME || state->readiness != FL_WARM)
        return;
    for (int i = 0; i < FL_STARTS; i++)
        s->first[i] = s->value[FL_QUANTITY(FL_POINTS - 1, fl_slot[i])].at[0];
    s->time += FL_SAMPLE_TIME;
    for (int i = 0; i < FL_POINTS * FL_DISTURBANCES; i++)
        fl_shift_track(&s->disturbance[i]);
    load_inputs(state);
    warm_up(s);
    state->readiness = fl_sqp_prepare(s) ? FL_PREPARED : FL_COLD;
}

static fl_status solve_afresh(fl_solver *s)
{
    fl_status status = FL_NUMERICAL_ERROR;
    for (int nudged = 0; nudged < 2 && status == FL_NUMERICAL_ERROR; nudged++) {
        fl_guess(s);
        if (nudged)
            fl_nudge(s);
        fl_hold_blocks(s);
        s->curved = FL_CURVATURE_ENTRIES && FL_MINIMIZED >= 0;
        status = fl_sqp(s);
    }
    return status;
}

/* Takes what the horizon starts from. An output whose moves are limited starts from what it is now. */
static void load_start(fl_state *state)
{
    fl_solver *s = &state->solver;
    fl_real present[FL_UNKNOWNS];
    for (int i = 0; i < FL_STATES; i++)
        s->first[i] = state->known[fl_state_known[i]] / fl_state_scale[i];
    load_inputs(state);
    if (FL_CARRIED == FL_RAMPS)
        return;
    if (state->readiness == FL_COLD)
        fl_guess(s);
    fl_settle(s, present);
    void_preparation(state);
    for (int i = FL_STATES + FL_RAMPS; i < FL_STARTS; i++)
        s->first[i] = present[fl_slot[i]];
}

static fl_status solve(fl_state *state, const fl_real *settings)
{
    fl_solver *s = &state->solver;
    fl_status status = FL_NUMERICAL_ERROR;
    load_surroundings(state, settings);
    load_start(state);
    if (state->readiness == FL_WARM)
        warm_up(s);
    s->curved = FL_CURVATURE_ENTRIES && (!FL_REAL_TIME || FL_MINIMIZED >= 0);
    if (state->readiness != FL_COLD && !FL_REAL_TIME)
        status = fl_sqp(s);
    else if (state->readiness == FL_PREPARED || (state->readiness != FL_COLD && fl_sqp_prepare(s)))
        status = fl_sqp_feedback(s);
    return status == FL_NUMERICAL_ERROR ? solve_afresh(s) : status;
}

/* The stage of the plan that its age has brought to the present, or -1 if it has run out. */
static int present_stage(int age, fl_real *samples_left)
{
    const fl_real elapsed = fl_begin[FL_DELAYED] + (fl_real)age * FL_SAMPLE_TIME;
    for (int k = FL_DELAYED; age >= 0 && k < FL_STAGES; k++) {
        *samples_left = (fl_begin[k] + fl_span[k] - elapsed) / FL_SAMPLE_TIME;
        if (*samples_left > (fl_real)0.5)
            return k;
    }
    return -1;
}

/* One failure may be a wild reading. If it lasts, the old plan has been overtaken by events, and what the solver
 * reached is better: the plan that breaks the limits least, or an unfinished one that keeps them. */
static void keep_plan(fl_state *state, fl_status status)
{
    fl_real samples_left;
    const int lasts = FL_FOLLOWS_PLAN && state->age >= 0 && present_stage(state->age + 1, &samples_left) >= 0;
    state->age = lasts ? state->age + 1 : -1;
    const int unfinished = (status == FL_DEADLINE || status == FL_ITERATION_LIMIT) && state->solver.feasible;
    const int usable = FL_FOLLOWS_PLAN && (status == FL_INFEASIBLE || unfinished);
    if (status == FL_SOLVED || (usable && (!lasts || state->status == status))) {
        for (int i = 0; i < FL_ACTUATORS; i++)
            state->plan[i] = state->solver.value[FL_INPUT(i)];
        state->age = 0;
    }
    state->status = status;
}

static fl_real wanted_input(const fl_state *state, int i)
{
    fl_real samples_left = 1;
    const fl_real previous = state->input[i];
    const int k = present_stage(state->age, &samples_left);
    if (state->status == FL_BAD_MEASUREMENT)
        return previous;
    if (k < 0)
        return fl_is_finite(fl_safe_input[i]) ? fl_safe_input[i] : previous;
    return fl_ramp[i] < 0 ? state->plan[i].at[k] : previous + (state->plan[i].at[k] - previous) / samples_left;
}

static fl_real clip(fl_real value, fl_real offset, const fl_limit *limit)
{
    return fl_min(fl_max(value, offset + limit->lower.at[FL_DELAYED]), offset + limit->upper.at[FL_DELAYED]);
}

/* Writes the inputs and the rates of those that ramp. The first limits are the inputs' own, then their moves'. */
static void decide(fl_state *state, const fl_real *settings, fl_real *results)
{
    const fl_limit *limit = state->solver.limit;
    for (int i = 0, ramps = 0; i < FL_ACTUATORS; i++) {
        const fl_real previous = state->input[i];
        state->input[i] = clip(clip(wanted_input(state, i), previous, &limit[FL_ACTUATORS + i]), 0, &limit[i]);
        results[i] = (fl_ramp[i] < 0 ? state->input[i] : previous) * fl_input_scale[i];
        if (fl_ramp[i] >= 0)
            results[FL_ACTUATORS + ramps++] = (state->input[i] - previous) * fl_input_scale[i] / FL_SAMPLE_TIME;
        else /* scaling back must not round the input past a limit */
            results[i] = fl_within(results[i], &fl_limits[i], FL_DELAYED, settings);
    }
}

/* Takes the readings. Where one is not finite, the last that was stays. Returns whether that is so for none. */
static int take_readings(fl_state *state, const fl_real *readings)
{
    int good = 1;
    for (int i = 0; i < FL_READINGS; i++) {
        if (fl_is_finite(readings[i]))
            state->known[i] = readings[i];
        else if (i < FL_REQUIRED_READINGS || !isnan(readings[i]))
            good = 0;
    }
    return good;
}

#if FL_ESTIMATES
/* The inputs of the filter's model from `time` on, with those that the controller sets at `inputs`. */
static fl_interval interval_of(const fl_state *state, const fl_real *inputs, fl_real time, fl_real span)
{
    fl_interval interval = {time, span, {0}, {0}};
    for (int i = 0; i < FL_EKF_INPUTS; i++) {
        const int own = fl_filter_actuator[i];
        if (own < 0) {
            interval.input[i] = state->known[fl_filter_reading[i]];
        } else {
            interval.input[i] = (fl_ramp[own] < 0 ? state->input[own] : inputs[own]) * fl_input_scale[own];
            interval.rate[i] = (state->input[own] * fl_input_scale[own] - interval.input[i]) / FL_SAMPLE_TIME;
        }
    }
    return interval;
}

/* Moves the filter on to this sample, and corrects it. Returns whether its model could be solved. */
static int estimate(fl_state *state, const fl_real *readings, fl_real time, fl_real *report)
{
    fl_real measured[FL_SENSORS];
    const int predicted = !state->started || fl_ekf_predict(&state->filter, state->past, 1 + FL_DELAYED);
    for (int m = 0; m < FL_SENSORS; m++)
        measured[m] = readings[fl_sensor_reading[m]];
    state->past[0] = interval_of(state, state->input, time, fl_begin[FL_DELAYED]);
    const int corrected = fl_ekf_correct(&state->filter, &state->past[0], measured);
    fl_ekf_report(&state->filter, report);
    memcpy(state->known + FL_READINGS, report, FL_ESTIMATES * sizeof *report);
    return predicted && corrected;
}
#endif

fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results)
{
    fl_solver *s = &state->solver;
    fl_status status = take_readings(state, readings) ? FL_SOLVED : FL_BAD_MEASUREMENT;
#if FL_ESTIMATES
    const fl_real time = FL_TIME_AT < 0 ? 0 : settings[FL_TIME_AT], delay = fl_begin[FL_DELAYED];
    fl_real before[FL_ACTUATORS];
    memcpy(before, state->input, sizeof before);
    if (!estimate(state, readings, time, results + FL_ACTUATORS + FL_RAMPS + 1) && status == FL_SOLVED)
        status = FL_DIVERGED;
#endif
    s->iterations = s->feasible = 0;
    fl_load_goals(s, settings, load_parameters(state, settings), state->started);
    if (status == FL_SOLVED)
        status = solve(state, settings);
    state->readiness = status == FL_NUMERICAL_ERROR || !s->iterations ? FL_COLD : FL_WARM;
    keep_plan(state, status);
    decide(state, settings, results);
    results[FL_ACTUATORS + FL_RAMPS] = (fl_real)s->iterations;
#if FL_ESTIMATES
    state->past[FL_DELAYED] = interval_of(state, before, time + delay, FL_SAMPLE_TIME - delay);
#endif
    state->started = 1;
    return status;
}

/* For the stage in which the limit is broken most: its number, by how much, and the value. Last comes the largest
 * multiplier, relative to what the cost could account for. Both amounts are negative for the lower bound. */
static void describe_limit(const fl_solver *s, int r, fl_real *details)
{
    const fl_limit *limit = &s->limit[r];
    details[0] = details[1] = details[2] = details[3] = 0;
    for (int k = 0; k < FL_STAGES; k++) {
        const fl_real value = s->value[fl_limits[r].subject.quantity].at[k];
        const fl_real excess = value - fl_min(fl_max(value, limit->lower.at[k]), limit->upper.at[k]);
        if (fl_abs(excess) > fl_abs(details[1])) {
            details[0] = (fl_real)k;
            details[1] = excess;
            details[2] = value;
        }
        const fl_real pressure = limit->multiplier.at[k] * s->size[r] / s->dearest;
        if (fl_abs(pressure) > fl_abs(details[3]))
            details[3] = pressure;
    }
}

/* The age of the plan that was followed, the start, the parameters, each quantity in each stage, and four numbers for
 * each limit. */
void fl_core_details(const fl_state *state, fl_real *details)
{
    const fl_solver *s = &state->solver;
    *details++ = (fl_real)state->age;
    for (int i = 0; i < FL_VARIABLES; i++)
        *details++ = s->first[i];
    for (int i = 0; i < FL_PARAMETERS; i++)
        *details++ = state->parameter[i];
    for (int q = 0; q < FL_MOVES; q++, details += FL_STAGES)
        memcpy(details, s->value[q].at, FL_STAGES * sizeof(fl_real));
    for (int r = 0; r < FL_LIMITS; r++, details += 4)
        describe_limit(s, r, details);
}
