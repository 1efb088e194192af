/* Choose the length of each integration step, and the method that takes it. */
#include <float.h>
#include <string.h>

#include "instance.h"

#define SAFETY 0.9
#define MAX_GROWTH 6.0
#define MAX_SHRINKING 0.1
/* The explicit method is stable up to a stiffness of 3.3, and an implicit step costs as much as several explicit ones.
 */
#define STIFF 1.5
#define NOT_STIFF 3.0
#define VOTES_TO_SWITCH 8

/* The time in which the fastest state would move by a hundredth of its scale. */
static double first_step(const Instance *self, double span) {
    double step = span;
    for (int i = 0; i < self->model->n_states; i++) {
        const double scale = error_scale(self, i, 0) / self->state->tolerance;
        step = smaller(0.01 * scale / fabs(rates_of(self)[i]), step);
    }
    return larger(step, 1e-6 * span);
}

static void switch_method(State *state) {
    state->implicit = !state->implicit;
    state->votes = 0;
}

static void vote(State *state, double stiffness) {
    if (state->implicit ? stiffness < NOT_STIFF : stiffness > STIFF)
        state->votes++;
    else if (!isnan(stiffness) && state->votes > 0)
        state->votes = state->implicit ? 0 : state->votes - 1;
    if (state->votes >= VOTES_TO_SWITCH) switch_method(state);
}

static void accept_step(Instance *self, double from, double to) {
    const int n = self->model->n_states;
    self->state->step_from = from;
    self->state->step_to = to;
    for (int i = 0; i < n; i++) self->peak[i] = larger(fabs(self->dense[n + i]), self->peak[i]);
}

static void blame_fastest_state(Instance *self) {
    int fastest = 0;
    double speed = 0;
    for (int i = 0; i < self->model->n_states; i++) {
        const double own = fabs(rates_of(self)[i]) / error_scale(self, i, 0);
        if (own <= speed) continue;
        speed = own;
        fastest = i;
    }
    fail(self,
         "The integration cannot go on: %s = %.6g changes at %.3g per second. The solution may grow without bound.",
         self->model->name[SLOT_STATES + fastest], states_of(self)[fastest], rates_of(self)[fastest]);
}

/* Take one step from the present point towards `limit`, and leave its polynomial in `dense`. The states are wanted at
 * `needed`; a step may pass that point, since interpolating is cheaper than stopping. */
INTERNAL bool take_step(Instance *self, double needed, double limit) {
    State *state = self->state;
    const double from = self->v[SLOT_TIME];
    const double shortest = 8 * DBL_EPSILON * larger(fabs(from), 1e-6 * (limit - from));
    double growth = MAX_GROWTH;
    if (self->model->n_states == 0) {
        accept_step(self, from, limit);
        return true;
    }
    memcpy(self->dense, states_of(self), (size_t)self->model->n_states * sizeof(double));
    if (!evaluate(self, DYNAMICS) || !rates_are_finite(self)) return false;
    if (!(state->step > 0)) state->step = first_step(self, needed - from);

    for (bool switched = false;; growth = 1) {
        const double wanted = larger(state->step, shortest), pieces = ceil((limit - from) / wanted - 0.05);
        const double to = pieces <= 1 ? limit : from + (limit - from) / pieces, h = to - from;
        Trial trial;
        const bool defined = state->implicit
                                 ? try_implicit(self, from, to, to > needed || self->model->n_watched > 0, &trial)
                                 : try_explicit(self, from, to, &trial);
        const double factor = defined ? larger(SAFETY * pow(trial.error + 1e-300, -0.2), MAX_SHRINKING) : 0.25;
        if (defined && trial.error <= 1) {
            /* A step that was cut short to land on the limit says nothing against a longer one. */
            state->step = larger(h * smaller(factor, growth), factor >= 1 ? smaller(wanted, h * factor) : 0);
            if (h < wanted / 100) state->step = wanted;
            if (state->implicit || pieces > 1) vote(state, trial.stiffness);
            accept_step(self, from, to);
            return true;
        }
        state->step = h * factor;
        if (h > 2 * shortest) continue;
        if (switched) {
            move_to(self, from, self->dense);
            if (defined && evaluate(self, DYNAMICS)) blame_fastest_state(self);
            return false;
        }
        /* A mode that is faster than time can resolve must be stepped over, and only the implicit method can. */
        switch_method(state);
        state->step = state->implicit ? needed - from : shortest;
        switched = true;
    }
}
