/* Handle an event: iterate until relations, discrete variables and states agree. */
#include <string.h>

#include "instance.h"

#define MAX_PASSES 100 /* and more in a model with many relations or discrete variables, which may form a chain */
#define PASSES_TOGETHER 10

/* Two instants this close differ by rounding alone. */
static double just_after(double time) { return time + 1e-13 * fabs(time); }

/* Give the timers their present truth. Return the origin of one that changed, or NULL. */
static const char *update_timers(Instance *self) {
    double *v = self->v;
    const char *changed = NULL;
    for (const Timer *timer = self->model->timers; timer < self->model->timers + self->model->n_timers; timer++) {
        const double instant = v[timer->instant];
        const double truth =
            timer->strict && v[SLOT_INITIAL] != 0 ? v[SLOT_TIME] > instant : just_after(v[SLOT_TIME]) >= instant;
        if (truth != v[timer->truth]) changed = timer->origin;
        v[timer->truth] = truth;
    }
    return changed;
}

/* Run `program` until it agrees with the truth of all relations and timers. */
INTERNAL bool settle(Instance *self, Program program) {
    const Model *model = self->model;
    const bool initial = self->v[SLOT_INITIAL] != 0;
    const char *changed = NULL;
    for (int pass = 0; pass < MAX_PASSES + 4 * (model->n_relations + model->n_timers); pass++) {
        const bool solved = run_program(self, program);
        /* Switches that chase each other when all change at once come to rest when only the first does (Murty's rule).
         * Some passes still change all, in case it is merely a long chain. */
        const bool one_only = pass >= PASSES_TOGETHER && pass / PASSES_TOGETHER % 4 != 0;
        const bool defined = solved && (initial || rates_are_finite(self));
        const char *relation = update_relations(self, (initial && pass < PASSES_TOGETHER) || !defined, one_only);
        const char *timer = update_timers(self);
        if (!(changed = relation ? relation : timer)) return defined;
    }
    return fail(self, "%s: chattering: this condition contradicts itself, for either truth of it leads to the other.",
                changed);
}

/* The first tick of a clock at or after `time`. */
static double tick_from(const Instance *self, const Clock *clock, double time) {
    const double start = self->v[clock->start], interval = self->v[clock->interval];
    return start + interval * larger(ceil((time - start) / interval), 0);
}

/* Find each clock's first tick, at the start or after a parameter has changed. A tick that is due stays due. */
static bool schedule_clocks(Instance *self) {
    const double now = self->v[SLOT_TIME], rounding = just_after(now) - now;
    for (int i = 0; i < self->model->n_clocks; i++) {
        const Clock *clock = &self->model->clocks[i];
        const double interval = self->v[clock->interval];
        if (!(interval > 10 * rounding) || !isfinite(interval))
            return fail(self, "%s: the interval of sample() must be positive, but is %g s.", clock->origin, interval);
        if (self->v[SLOT_INITIAL] != 0)
            self->next_tick[i] = tick_from(self, clock, now - rounding);
        else if (self->next_tick[i] > now + rounding)
            self->next_tick[i] = tick_from(self, clock, now + rounding + 1e-9 * interval);
    }
    return true;
}

static bool start_ticks(Instance *self) {
    const double now = just_after(self->v[SLOT_TIME]);
    bool any = false;
    for (int i = 0; i < self->model->n_clocks; i++) {
        const Clock *clock = &self->model->clocks[i];
        if (self->next_tick[i] > now) continue;
        self->v[clock->ticking] = any = true;
        self->next_tick[i] = tick_from(self, clock, now + 1e-9 * self->v[clock->interval]);
    }
    return any;
}

static void find_next_event(Instance *self) {
    const Model *model = self->model;
    double next = HUGE_VAL;
    for (int i = 0; i < model->n_clocks; i++) next = smaller(self->next_tick[i], next);
    for (const Timer *timer = model->timers; timer < model->timers + model->n_timers; timer++)
        if (self->v[timer->truth] == 0) next = smaller(self->v[timer->instant], next);
    self->state->next_event = next;
}

INTERNAL bool run_checks(Instance *self) {
    for (int i = 0; i < self->model->n_checks; i++) {
        const Check *check = &self->model->checks[i];
        const bool acts = (self->v[check->condition] != 0) == (check->kind == TERMINATE);
        const double time = self->v[SLOT_TIME];
        if (acts && check->kind == ASSERT_ERROR)
            return fail(self, "%s: assertion failed: %s", check->origin, check->message);
        if (acts && self->warned[i] == 0 && check->kind == ASSERT_WARNING)
            report(self, STATUS_WARNING, "t = %.9g s: %s: %s", time, check->origin, check->message);
        if (acts && !self->state->terminating && check->kind == TERMINATE) {
            report(self, STATUS_OK, "t = %.9g s: %s: terminated: %s", time, check->origin, check->message);
            self->state->terminating = true;
        }
        self->warned[i] = acts;
    }
    return true;
}

static bool apply_reinits(Instance *self) {
    bool any = false;
    for (const Reinit *r = self->model->reinits; r < self->model->reinits + self->model->n_reinits; r++) {
        if (self->v[r->condition] == 0) continue;
        self->v[r->state] = self->v[r->value];
        any = true;
    }
    return any;
}

/* Copy each v to pre(v), and return the slot of a discrete one that this changed, or -1. */
static int advance_memory(Instance *self, bool discrete_too) {
    double *v = self->v;
    int changed = -1;
    for (const Memory *m = self->model->memories; m < self->model->memories + self->model->n_memories; m++) {
        if (m->discrete && !discrete_too) continue;
        if (m->discrete && v[m->pre] != v[m->value] && !(isnan(v[m->pre]) && isnan(v[m->value]))) changed = m->value;
        v[m->pre] = v[m->value];
    }
    return changed;
}

static bool iterate_event(Instance *self, bool *states_reset) {
    const Model *model = self->model;
    bool ticking = start_ticks(self);
    int changed = -1;
    for (int round = 0; round < MAX_PASSES + 2 * model->n_memories; round++) {
        if (!settle(self, model->equations) || !run_checks(self)) return false;
        const bool reset = apply_reinits(self);
        *states_reset |= reset;
        if (reset) {
            mark_stale(self);
            evaluate(self, OUTPUTS); /* for pre() of what depends on the states; the next round reports a failure */
        }
        changed = advance_memory(self, true);
        if (!ticking && !reset && changed < 0) return true;
        for (int i = 0; i < model->n_clocks; i++) self->v[model->clocks[i].ticking] = ticking = false;
    }
    return fail(self, "Chattering: the event does not come to rest, for %s keeps changing.",
                changed < 0 ? "a state that reinit() sets" : model->name[changed]);
}

/* Whether a new input value can change anything but continuous variables. */
INTERNAL bool has_events(const Model *model) {
    for (int i = 0; i < model->equations.blocks; i++)
        if (model->blocks[model->equations.first + i].level == EVENTS) return true;
    return model->n_relations > 0 || model->n_memories > 0;
}

INTERNAL bool handle_event(Instance *self) {
    State *state = self->state;
    bool states_reset = false;
    state->event_due = true;
    if (state->retuned && !(run_program(self, self->model->parameters) && schedule_clocks(self))) return false;
    if (evaluate(self, OUTPUTS) && !count_crossing(self)) return false;
    /* A discrete v already equals pre(v), unless it is an input that has just been set, and then it must not. */
    advance_memory(self, false);
    if (state->fresh >= OUTPUTS) update_relations(self, false, false);
    update_timers(self);
    if (!iterate_event(self, &states_reset)) return false;

    state->fresh = OUTPUTS;
    state->event_due = false;
    state->retuned &= state->tentative;
    state->states_reset |= states_reset;
    state->step_to = state->step_from = self->v[SLOT_TIME];
    restart_watch(self, states_reset);
    find_next_event(self);
    if (self->log_events) report(self, STATUS_OK, "t = %.15g s: event", self->v[SLOT_TIME]);
    return true;
}

/* Show what the present values lead to, in such a way that setting others can take it back. */
INTERNAL bool preview_event(Instance *self) {
    take_back_event(self);
    memcpy(self->undo, self->v, self->n_undone * sizeof(double));
    self->state->tentative = true;
    return handle_event(self);
}

INTERNAL void take_back_event(Instance *self) {
    State *state = self->state;
    if (!state->tentative) return;
    memcpy(self->v, self->undo, self->n_undone * sizeof(double));
    state->tentative = state->terminating = false;
    state->event_due = true;
    mark_stale(self);
    forget_factors(self);
}

/* The event that ends initialisation. Inputs that are set before the first step are still in time for it. */
INTERNAL bool first_event(Instance *self) {
    if (!schedule_clocks(self)) return false;
    self->v[SLOT_INITIAL] = 0;
    advance_memory(self, true);
    return preview_event(self);
}

/* Let the values that were set take effect for good. */
INTERNAL bool commit_event(Instance *self) {
    State *state = self->state;
    state->tentative = false;
    if (state->event_due) return handle_event(self);
    state->retuned = false;
    return true;
}
