/* Get and set variables by value reference. */
#include "instance.h"

INTERNAL const Variable *find_variable(Instance *self, unsigned reference, Type type) {
    static const char *const types[] = {"Real", "Integer", "Boolean", "enumeration"};
    if (!self) return NULL;
    if (reference < (unsigned)self->model->n_variables) {
        const Variable *variable = &self->model->variables[reference];
        /* FMI 2 has no calls of their own for enumerations. */
        if (variable->type == type || (variable->type == ENUMERATION && type == INTEGER)) return variable;
    }
    refuse(self, "No %s variable has the value reference %u.", types[type], reference);
    return NULL;
}

INTERNAL Status bring_up_to_date(Instance *self) {
    State *state = self->state;
    bool done = true;
    if (state->mode == INITIALISING)
        done = state->fresh >= OUTPUTS || initialise(self);
    else if (state->mode & (EVENT_MODE | STEP_MODE) && state->event_due)
        done = preview_event(self);
    else if (state->mode & (RUNNING | TERMINATED))
        done = evaluate(self, OUTPUTS);
    if (done) return STATUS_OK;
    const int mode = state->mode;
    const Status status = report_failure(self, mode == CONTINUOUS_MODE ? STATUS_DISCARD : STATUS_ERROR);
    state->mode = mode; /* other values may yet succeed */
    return status;
}

INTERNAL Status get_value(Instance *self, unsigned reference, Type type, double *value) {
    const Variable *variable = find_variable(self, reference, type);
    *value = 0;
    if (!variable) return STATUS_ERROR;
    const bool settled = self->state->mode & RUNNING && !self->state->event_due;
    const bool given =
        variable->access == TUNABLE || variable->access == INPUT || (variable->access == STATE && settled);
    const Status status = given ? STATUS_OK : bring_up_to_date(self);
    *value = variable->sign * self->v[variable->slot];
    return status;
}

INTERNAL Status set_value(Instance *self, unsigned reference, Type type, double value) {
    const Variable *variable = find_variable(self, reference, type);
    if (!variable || !allowed(self, INSTANTIATED | INITIALISING | RUNNING, "Setting a variable")) return STATUS_ERROR;
    State *state = self->state;
    const int slot = variable->slot;
    if (variable->access == CALCULATED) return refuse(self, "%s is calculated, and cannot be set.", variable->name);
    if (isnan(value) || (isinf(value) && (variable->access == INPUT || variable->access == STATE)))
        return refuse(self, "%s cannot be set to %g.", variable->name, value);
    if (!(state->mode & RUNNING)) {
        self->start[slot] = value;
    } else if (variable->access == START) {
        return refuse(self, "%s cannot be set after initialisation.", variable->name);
    } else if (self->v[slot] == value) {
        return STATUS_OK;
    } else if (variable->access == INPUT && type == REAL && nearly_equal(self->v[slot], value)) {
        self->v[slot] = value;
        mark_stale(self);
        return STATUS_OK;
    } else if (state->mode == CONTINUOUS_MODE && (variable->access == TUNABLE || type != REAL)) {
        return refuse(self, "%s can change in Event Mode only.", variable->name);
    } else {
        take_back_event(self);
        state->retuned |= variable->access == TUNABLE;
        state->event_due |= state->mode != CONTINUOUS_MODE && (state->retuned || has_events(self->model));
    }
    self->v[slot] = value;
    state->disturbed = true;
    mark_stale(self);
    return STATUS_OK;
}

/* A value that converts to an integer type without overflow. */
INTERNAL double whole_number(double value, double limit) { return smaller(limit, larger(round(value), -limit)); }
