/* The steady-state Kalman filter of fl_observer.h. */
#include "fl_observer.h"

enum {
    INPUTS_AT = FL_OBSERVER_STATES,
    RAMPS_AT = INPUTS_AT + FL_OBSERVER_INPUTS,
    ONE_AT = RAMPS_AT + FL_OBSERVER_INPUTS
};

/* x = M [x; u; du; 1] */
static void transform(const fl_matrix *M, fl_observer_state *state)
{
    fl_multiply(M, state->point, state->of_states);
    for (int i = 0; i < FL_OBSERVER_STATES; i++) state->point[i] = state->of_states[i];
}

void fl_observer_init(fl_observer_state *state)
{
    for (int i = 0; i < ONE_AT; i++) state->point[i] = 0;
    state->point[ONE_AT] = 1;
    for (int i = 0; i < FL_MEASUREMENTS; i++) state->residual[i] = 0;
    state->started = 0;
}

void fl_observer_set_input(const fl_observer *observer, fl_observer_state *state, int input, fl_real value,
                           fl_real ramp)
{
    if (fl_is_finite(value)) state->point[INPUTS_AT + input] = value - observer->input_origin[input];
    state->point[RAMPS_AT + input] = ramp;
}

int fl_observer_correct(const fl_observer *observer, fl_observer_state *state, const fl_real *readings,
                        fl_real *estimate)
{
    fl_real *x = state->point, *y = state->of_readings;
    int finite;
    if (!state->started) transform(&observer->start, state);
    fl_multiply(&observer->output, state->point, y);
    for (int i = 0; i < FL_MEASUREMENTS; i++)
        y[i] = fl_is_finite(readings[i]) ? readings[i] - observer->measurement_origin[i] - y[i] : 0;
    fl_multiply(state->started ? &observer->gain : &observer->first_gain, y, state->of_states);
    for (int i = 0; i < FL_OBSERVER_STATES; i++) x[i] += state->of_states[i];
    state->started = 1;
    finite = fl_all_finite(x, FL_OBSERVER_STATES);
    if (!finite) fl_observer_init(state);

    for (int i = 0; i < FL_OBSERVER_STATES; i++) estimate[i] = x[i] + observer->state_origin[i];
    fl_multiply(&observer->output, state->point, y);
    for (int i = 0; i < FL_MEASUREMENTS; i++) {
        const fl_real fitted = y[i] + observer->measurement_origin[i];
        if (FL_TRUSTS_READINGS && finite && fl_is_finite(readings[i])) state->residual[i] = readings[i] - fitted;
        estimate[FL_OBSERVER_STATES + i] = fitted + state->residual[i];
    }
    return finite;
}

void fl_observer_predict(const fl_observer *observer, fl_observer_state *state)
{
    transform(&observer->transition, state);
}
