/* The FMI state machine and the calls of Model Exchange, as far as FMI 2 and FMI 3 agree. */
#include <string.h>

#include "instance.h"

INTERNAL Status set_up(Instance *self, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    if (!allowed(self, INSTANTIATED, "Setting up the experiment")) return STATUS_ERROR;
    if (!isfinite(start)) return refuse(self, "The start time cannot be %g.", start);
    /* The errors of many steps add up, so each step gets a tenth of what is asked for. */
    if (has_tolerance && tolerance > 0) self->state->tolerance = smaller(larger(tolerance / 10, 1e-13), 1e-3);
    self->state->stop_time = has_stop ? stop : HUGE_VAL;
    self->start[SLOT_TIME] = self->v[SLOT_TIME] = start;
    return STATUS_OK;
}

INTERNAL Status change_mode(Instance *self, int from, Mode to, const char *function) {
    if (!allowed(self, from, function)) return STATUS_ERROR;
    if (self->state->mode == EVENT_MODE && !commit_event(self)) return report_failure(self, STATUS_ERROR);
    self->state->event_due = to == EVENT_MODE;
    self->state->mode = to;
    return STATUS_OK;
}

INTERNAL Status exit_initialisation(Instance *self) {
    if (!allowed(self, INITIALISING, "ExitInitializationMode")) return STATUS_ERROR;
    const bool solved = self->state->fresh >= OUTPUTS || initialise(self);
    if (!solved || !run_checks(self) || !first_event(self)) return report_failure(self, STATUS_ERROR);
    self->state->mode = self->co_simulation ? STEP_MODE : EVENT_MODE;
    return STATUS_OK;
}

INTERNAL Status terminate_instance(Instance *self) {
    if (!allowed(self, ANY_MODE, "Terminate")) return STATUS_ERROR;
    if (!(self->state->mode & RUNNING)) return STATUS_OK;
    if (self->model->has_terminal) {
        self->v[SLOT_TERMINAL] = 1;
        if (!handle_event(self)) return report_failure(self, STATUS_ERROR);
    }
    self->state->mode = TERMINATED;
    return STATUS_OK;
}

INTERNAL Status update_discrete_states(Instance *self, bool *states_reset) {
    if (!allowed(self, EVENT_MODE, "Updating the discrete states")) return STATUS_ERROR;
    if (!commit_event(self)) return report_failure(self, STATUS_ERROR);
    *states_reset = self->state->states_reset;
    self->state->states_reset = false;
    return STATUS_OK;
}

INTERNAL Status complete_step(Instance *self, bool *event) {
    if (!allowed(self, CONTINUOUS_MODE, "CompletedIntegratorStep")) return STATUS_ERROR;
    if (self->model->n_watched + self->model->n_checks == 0) return STATUS_OK;
    if (!evaluate(self, OUTPUTS)) return report_failure(self, STATUS_ERROR);
    *event = any_crossed(self);
    return *event || (watch_relations(self) && run_checks(self)) ? STATUS_OK : report_failure(self, STATUS_ERROR);
}

INTERNAL Status set_time(Instance *self, double time) {
    if (!allowed(self, INSTANTIATED | INITIALISING | EVENT_MODE | CONTINUOUS_MODE, "SetTime")) return STATUS_ERROR;
    if (time != self->v[SLOT_TIME]) mark_stale(self);
    self->start[SLOT_TIME] = self->v[SLOT_TIME] = time;
    return STATUS_OK;
}

static bool fits(Instance *self, int modes, const char *function, size_t given, bool indicators) {
    if (!allowed(self, modes, function)) return false;
    const int expected = indicators ? self->model->n_watched : self->model->n_states;
    if (given == (size_t)expected) return true;
    refuse(self, "%s takes %d values, not %lu.", function, expected, (unsigned long)given);
    return false;
}

static void copy_values(double *to, const double *from, size_t n) {
    if (n > 0) memcpy(to, from, n * sizeof(double));
}

INTERNAL Status set_states(Instance *self, const double x[], size_t n) {
    if (!fits(self, EVENT_MODE | CONTINUOUS_MODE, "SetContinuousStates", n, false)) return STATUS_ERROR;
    if (self->state->tentative && !commit_event(self)) return report_failure(self, STATUS_ERROR);
    copy_values(states_of(self), x, n);
    if (self->state->has_floored) floor_states(self, false);
    mark_stale(self);
    return STATUS_OK;
}

INTERNAL Status get_states(Instance *self, double x[], size_t n) {
    if (!fits(self, ANY_MODE, "GetContinuousStates", n, false)) return STATUS_ERROR;
    const Status status = self->state->mode == INITIALISING ? bring_up_to_date(self) : STATUS_OK;
    copy_values(x, states_of(self), n);
    return status;
}

INTERNAL Status get_rates(Instance *self, double rates[], size_t n) {
    if (!fits(self, ANY_MODE & ~INSTANTIATED, "GetDerivatives", n, false)) return STATUS_ERROR;
    Status status = STATUS_OK;
    if (self->state->mode != CONTINUOUS_MODE)
        status = bring_up_to_date(self);
    else if (!evaluate_rates(self))
        status = report_failure(self, STATUS_DISCARD);
    /* A solver that overlooks the status must not take stale numbers for an answer. */
    for (size_t i = 0; i < n; i++) rates[i] = status == STATUS_OK ? rates_of(self)[i] : NAN;
    return status;
}

INTERNAL Status get_nominals(Instance *self, double nominals[], size_t n) {
    if (!fits(self, ANY_MODE, "GetNominalsOfContinuousStates", n, false)) return STATUS_ERROR;
    copy_values(nominals, self->model->nominal + SLOT_STATES, n);
    return STATUS_OK;
}

INTERNAL Status get_indicators(Instance *self, double indicators[], size_t n) {
    if (!fits(self, ANY_MODE & ~INSTANTIATED, "GetEventIndicators", n, true)) return STATUS_ERROR;
    const Status status = bring_up_to_date(self);
    for (int i = 0; i < (int)n; i++)
        indicators[i] = self->v[self->model->relations[i].truth] != 0 ? margin_of(self, i) : -margin_of(self, i);
    /* This point may be a trial beyond the next event, so only a completed step reports what the watch finds. */
    if (status == STATUS_OK) watch_relations(self);
    return status;
}
