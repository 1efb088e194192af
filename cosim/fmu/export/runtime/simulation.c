/* A Co-Simulation step: integrate, find the events on the way and handle them. */
#include <float.h>
#include <string.h>

#include "instance.h"

/* While nothing is set between communication steps, an integration step may span many of them. If the derivatives
 * depend on time, it spans this many at most, so as not to pass over a short pulse. */
#define LOOK_AHEAD 20
#define FINEST_SCAN 1e-5    /* of the communication step */
#define MAX_STEPS 100000000 /* in one communication step */

/* Move to a time within the last integration step. */
static void go_to(Instance *self, double time) {
    const State *state = self->state;
    interpolate(self, (time - state->step_from) / (state->step_to - state->step_from), self->stages);
    return_to(self, time, self->stages);
}

static bool look_at(Instance *self, double time, double *margins) {
    go_to(self, time);
    if (!evaluate(self, OUTPUTS)) return false;
    for (int i = 0; i < self->model->n_watched; i++) margins[i] = margin_of(self, i);
    return true;
}

/* The fraction of an interval at which the first relation is half a band past its threshold, by straight lines. It is 1
 * if none is further than a band past at the end. `bias` weighs the near end. */
static double first_crossing(const Instance *self, const double *before, const double *after, double bias) {
    double fraction = 1;
    for (int i = 0; i < self->model->n_watched; i++) {
        const double half = band_of(self, i) / 2, ahead = bias * (before[i] + half);
        if (after[i] < -2 * half) fraction = smaller(ahead / (ahead - (after[i] + half)), fraction);
    }
    return fraction;
}

/* Move to just after the first crossing in (a, b], by the Illinois method with bisection as a safeguard. */
static bool locate(Instance *self, double a, double *at_a, double b, double *at_b, double *spare) {
    double bias = 1;
    int last_side = 0;
    for (int iteration = 1; iteration < 300 && b - a > 4 * DBL_EPSILON * fabs(b); iteration++) {
        if (first_crossing(self, at_a, at_b, 1) == 1) break;
        double time = a + (b - a) * first_crossing(self, at_a, at_b, bias), *at_time = spare;
        if (!(time > a && time < b) || (iteration > 8 && iteration % 2)) time = a + (b - a) / 2;
        if (!look_at(self, time, at_time)) return false;
        const int side = any_crossed(self) ? 1 : -1;
        bias = side != last_side ? 1 : side > 0 ? bias / 2 : bias * 2;
        last_side = side;
        if (side > 0) {
            spare = at_b, at_b = at_time, b = time;
        } else {
            if (!watch_relations(self)) return false;
            spare = at_a, at_a = at_time, a = time;
        }
    }
    go_to(self, b);
    return true;
}

/* Above 1, an indicator is so curved between three even points that it might cross zero and return unseen. */
static double curvature(const Instance *self, const double *left, const double *middle, const double *right) {
    double worst = 0;
    for (int i = 0; i < self->model->n_watched; i++) {
        const double nearest = smaller(smaller(fabs(left[i]), fabs(middle[i])), fabs(right[i]));
        const double room = larger(nearest, fabs(right[i] - left[i])) / 4 + band_of(self, i);
        worst = larger(fabs(left[i] - 2 * middle[i] + right[i]) / room, worst);
    }
    return worst;
}

static bool any_negative(const double *x, int n) {
    while (n > 0 && x[n - 1] >= 0) n--;
    return n > 0;
}

/* Move to `end`, or to the first state event before it. The indicators get a step-size control of their own, since they
 * may vary much faster than the states. */
static bool scan_to(Instance *self, double end, double finest, bool *event) {
    State *state = self->state;
    const int n = self->model->n_watched;
    double *left = self->margins, *middle = left + n, *right = middle + n;
    double a = larger(state->step_from, self->state->anchor_time);
    if (!look_at(self, a, left)) return false;
    while (a < end) {
        const double width = larger(state->scan, finest), b = a + 1.1 * width < end ? a + width : end;
        const double m = a + (b - a) / 2;
        if (!look_at(self, m, middle) || !look_at(self, b, right)) return false;
        const double bend = curvature(self, left, middle, right);
        if (bend > 1 && b - a > 2 * finest) {
            state->scan = (b - a) / 2;
            continue;
        }
        if (bend < 0.25) state->scan = larger(1.5 * (b - a), width);
        *event = any_negative(middle, 2 * n);
        if (any_negative(middle, n)) return locate(self, a, left, m, middle, right);
        if (*event) return locate(self, m, middle, b, right, left);
        if (!watch_relations(self)) return false;
        copy_guesses(self->model, self->checkpoint, self->v);
        memcpy(left, right, (size_t)n * sizeof(double));
        a = b;
    }
    return true;
}

/* The step size has shrunk to nothing against the edge of where the equations are defined. If a relation guards that
 * edge, as in `if h > 0 then sqrt(h) else 0`, a small step across it leads to the event that defines them again. */
static bool cross_edge(Instance *self, double span) {
    const int n = self->model->n_states;
    const double from = self->v[SLOT_TIME];
    double *rates = self->stages, *x = rates + n;
    char reason[REASON_SIZE];
    strcpy(reason, self->reason);
    if (self->model->n_watched == 0 || !evaluate(self, DYNAMICS)) return false;
    memcpy(rates, rates_of(self), (size_t)n * sizeof(double));
    for (double h = 8 * DBL_EPSILON * larger(fabs(from), span); h < 1e-4 * span; h *= 10) {
        for (int i = 0; i < n; i++) x[i] = self->dense[i] + h * rates[i];
        move_to(self, from + h, x);
        evaluate(self, OUTPUTS);
        if (!update_relations(self, true, false)) continue;
        self->state->step = self->state->crawl = 0;
        mark_stale(self);
        return true;
    }
    return_to(self, from, self->dense);
    return fail(self, "%s", reason);
}

static bool integrate(Instance *self, double end, double horizon) {
    State *state = self->state;
    const Model *model = self->model;
    const double *time = &self->v[SLOT_TIME], span = end - *time;
    const double slack = 1e-9 * span + 1e-13 * fabs(end), finest = FINEST_SCAN * span + 1e-13 * fabs(end);
    for (long steps = 0; !state->terminating; steps++) {
        /* An event that misses the communication point by rounding alone belongs to this step. */
        if (fabs(state->next_event - end) <= slack) end = state->next_event;
        if (*time >= end) break;
        if (steps == MAX_STEPS)
            return fail(self, "%d integration steps of about %.1e s did not reach the communication point.", MAX_STEPS,
                        state->step);
        const double stop = smaller(state->next_event, end), limit = smaller(state->next_event, larger(horizon, end));
        bool event = false;
        if (*time >= state->step_to && !take_step(self, stop, limit)) {
            if (!cross_edge(self, span)) return false;
            event = true;
        } else if (model->n_watched == 0) {
            go_to(self, smaller(state->step_to, stop));
        } else if (!scan_to(self, smaller(state->step_to, stop), finest, &event)) {
            return false;
        }
        if (event || *time >= state->next_event) {
            /* An input that is set at this communication point is in time for a sample() at it. */
            if (!(!event && *time >= end ? preview_event(self) : handle_event(self))) return false;
        } else if (model->n_checks > 0 && !(evaluate(self, OUTPUTS) && run_checks(self))) {
            return false;
        }
    }
    return true;
}

INTERNAL Status do_step(Instance *self, double from, double step) {
    if (!allowed(self, STEP_MODE, "DoStep")) return STATUS_ERROR;
    State *state = self->state;
    const double now = self->v[SLOT_TIME], end = from + step;
    if (!(step >= 0) || !isfinite(end)) return refuse(self, "A communication step cannot be %g s long.", step);
    if (fabs(from - now) > 1e-3 * step + 1e-9 * fabs(now) && !state->terminating)
        return refuse(self, "The step begins at t = %.15g s, but the FMU is at t = %.15g s.", from, now);
    if (!commit_event(self)) return report_failure(self, STATUS_ERROR);

    if (state->disturbed) state->step_to = state->step_from = now, state->quiet = 0;
    const double ahead = self->model->has_time ? smaller(4 * state->quiet, (LOOK_AHEAD - 1) * step) : 4 * state->quiet;
    const double horizon = smaller(end + ahead, state->stop_time);
    state->quiet += step;
    state->disturbed = false;
    state->anchor_time = now;
    copy_guesses(self->model, self->checkpoint, self->v);
    memcpy(self->anchor, self->v + first_input(self->model), (size_t)self->model->n_inputs * sizeof(double));
    return integrate(self, end, horizon) ? STATUS_OK : report_failure(self, STATUS_ERROR);
}
