/* Choose the length of each integration step, and the method that takes it. */
#include <float.h>
#include <string.h>

#include "instance.h"

#define SAFETY 0.9
#define MAX_GROWTH 6.0
#define MAX_SHRINKING 0.1
/* The explicit method is stable up to step * eigenvalue = 3.3. An implicit step costs several explicit ones. */
#define STIFF 1.5
#define UNSTABLE 3.0
#define VOTES_TO_SWITCH 8
#define CRAWL 1000 /* in tolerances: a step that moves no state by this much is a crawl, any other a stride */
#define LONG_CRAWL 2000
#define CRAWLS_PER_STRIDE 100

/* The time in which the fastest state would move by a hundredth of its scale. */
static double first_step(const Instance *self, double span) {
    double step = span;
    for (int i = 0; i < self->model->n_states; i++) {
        const double scale = larger(fabs(states_of(self)[i]), self->model->nominal[SLOT_STATES + i]);
        step = smaller(0.01 * scale / fabs(rates_of(self)[i]), step);
    }
    return larger(step, 1e-6 * span);
}

static void switch_method(State *state) {
    state->implicit = !state->implicit;
    state->votes = 0;
}

/* The implicit method damps the fast modes, and so hides them from the estimate. They are forgotten only slowly. */
static void vote(State *state, double step, double eigenvalue) {
    state->fastest = larger(eigenvalue, state->fastest * (state->implicit ? 0.98 : 0.5));
    if (state->implicit ? step * state->fastest < UNSTABLE : step * state->fastest > STIFF)
        state->votes += !state->implicit && step * state->fastest > UNSTABLE ? 3 : 1;
    else if (state->votes > 0)
        state->votes = state->implicit ? 0 : state->votes - 1;
    if (state->votes >= VOTES_TO_SWITCH) switch_method(state);
}

/* A derivative that jumps back and forth without events, as Coulomb friction written with sign() makes it, holds each
 * step to a movement of the size of the tolerance. Those errors cancel, so a long crawl earns a looser tolerance. */
static void watch_progress(Instance *self, bool held_back) {
    State *state = self->state;
    const int n = self->model->n_states;
    bool crawling = held_back;
    for (int i = 0; i < n && crawling; i++)
        crawling = fabs(self->dense[n + i] - self->dense[i]) < CRAWL * error_scale(self, i, self->dense[i]);
    if (crawling)
        state->crawl += state->crawl < LONG_CRAWL;
    else
        state->crawl = state->crawl > CRAWLS_PER_STRIDE ? state->crawl - CRAWLS_PER_STRIDE : 0;
    if (state->crawl == 0) state->lenient = false;
}

static void become_lenient(Instance *self, double time, int culprit) {
    State *state = self->state;
    if (!state->has_slid)
        report(self, STATUS_WARNING,
               "t = %.9g s: chattering: the derivative of %s jumps back and forth. While it does, the tolerance is %g. "
               "Smooth its law near zero: replace sign() or a square root there, say by tanh().",
               time, self->model->name[SLOT_STATES + culprit], LENIENT_TOLERANCE);
    state->has_slid = state->lenient = true;
}

static void accept_step(Instance *self, double from, double to) {
    const int n = self->model->n_states;
    self->state->step_from = from;
    self->state->step_to = to;
    for (int i = 0; i < n; i++) self->peak[i] = larger(fabs(self->dense[n + i]), self->peak[i]);
}

static bool give_up(Instance *self, double from, bool defined, int culprit) {
    return_to(self, from, self->dense);
    if (!defined || !evaluate(self, DYNAMICS)) return false;
    return fail(self, "The integration cannot go on: %s = %.6g changes at %.3g per second. It may grow without bound.",
                self->model->name[SLOT_STATES + culprit], states_of(self)[culprit], rates_of(self)[culprit]);
}

static bool try_step(Instance *self, double from, double to, double needed, Trial *trial) {
    const bool interpolated = to > needed || self->model->n_watched > 0;
    return_to(self, from, self->dense);
    /* A loop may jump to another solution only where even a very short step finds none nearby. */
    self->cautious = to - from > 1e-6 * (needed - from) + 1e-12 * fabs(from);
    const bool defined =
        self->state->implicit ? try_implicit(self, from, to, interpolated, trial) : try_explicit(self, from, to, trial);
    self->cautious = false;
    return defined;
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
    if (!evaluate_rates(self)) return false;
    copy_guesses(self->model, self->checkpoint, self->v);
    if (!(state->step > 0)) state->step = first_step(self, needed - from);

    for (bool switched = false;; growth = 1) {
        const double wanted = larger(state->step, shortest), pieces = ceil((limit - from) / wanted - 0.05);
        const double to = pieces <= 1 ? limit : from + (limit - from) / pieces, h = to - from;
        Trial trial = {0, 0, NAN};
        const bool defined = try_step(self, from, to, needed, &trial);
        const double factor = defined ? larger(SAFETY * pow(trial.error + 1e-300, -0.2), MAX_SHRINKING) : 0.25;
        if (defined && trial.error <= 1) {
            /* A step that was cut short to land on the limit says nothing against a longer one. */
            const double kept = h < wanted / 100 ? wanted : smaller(wanted, h * factor);
            state->step = larger(h * smaller(factor, growth), kept);
            if (state->implicit || pieces > 1) vote(state, h, trial.eigenvalue);
            watch_progress(self, pieces > 1);
            accept_step(self, from, to);
            return true;
        }
        state->step = h * factor;
        if (state->crawl >= LONG_CRAWL) {
            /* At the edge of where the equations are defined, steps too short to change a state still succeed. */
            if (!defined) return give_up(self, from, defined, trial.worst);
            if (state->tolerance < LENIENT_TOLERANCE) become_lenient(self, from, trial.worst);
        }
        if (h > 2 * shortest) continue;
        if (switched) return give_up(self, from, defined, trial.worst);
        /* A mode that is faster than time can resolve must be stepped over, and only the implicit method can. */
        switch_method(state);
        state->step = state->implicit ? needed - from : shortest;
        switched = true;
    }
}
