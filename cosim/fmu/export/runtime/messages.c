/* Tell the importer what went wrong. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "instance.h"

/* Record the cause of a failure, and return false. */
INTERNAL bool fail(Instance *self, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(self->reason, REASON_SIZE, format, arguments);
    va_end(arguments);
    return false;
}

INTERNAL void add_reason(Instance *self, const char *format, ...) {
    const size_t used = strlen(self->reason);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(self->reason + used, REASON_SIZE - used, format, arguments);
    va_end(arguments);
}

static void log_message(const Instance *self, Status status, const char *format, va_list arguments) {
    static const char *const categories[] = {"logEvents", "logStatusWarning", "logStatusDiscard", "logStatusError"};
    char message[REASON_SIZE];
    if (!self || !self->callback) return;
    vsnprintf(message, sizeof message, format, arguments);
    self->logger(self, status, categories[status], message);
}

INTERNAL void report(const Instance *self, Status status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_message(self, status, format, arguments);
    va_end(arguments);
}

/* Log the recorded cause. After an error, the instance runs again only from a reset or a saved state. */
INTERNAL Status report_failure(Instance *self, Status status) {
    if (self->state->mode == INITIALISING)
        report(self, status, "Initialisation failed. %s", self->reason);
    else
        report(self, status, "t = %.9g s: %s", self->v[SLOT_TIME], self->reason);
    if (status == STATUS_ERROR) self->state->mode = FAILED;
    return status;
}

/* Turn down a call, and leave the instance as it was. */
INTERNAL Status refuse(Instance *self, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_message(self, STATUS_ERROR, format, arguments);
    va_end(arguments);
    return STATUS_ERROR;
}

static const char *describe_mode(int mode) {
    switch (mode) {
    case INSTANTIATED: return "before initialisation";
    case INITIALISING: return "in Initialization Mode";
    case EVENT_MODE: return "in Event Mode";
    case CONTINUOUS_MODE: return "in Continuous-Time Mode";
    case STEP_MODE: return "between Co-Simulation steps";
    case TERMINATED: return "after termination";
    default: return "after an error";
    }
}

INTERNAL bool allowed(Instance *self, int modes, const char *function) {
    if (self && self->state->mode & modes) return true;
    if (self) refuse(self, "%s is not allowed %s.", function, describe_mode(self->state->mode));
    return false;
}

/* Only events can be switched off: a warning or an error that nobody sees helps nobody. */
INTERNAL Status set_logging(Instance *self, bool on, size_t n, const char *const categories[]) {
    if (!self) return STATUS_ERROR;
    if (n == 0) self->log_events = on;
    for (size_t i = 0; categories && i < n; i++)
        if (categories[i] && !strcmp(categories[i], "logEvents")) self->log_events = on;
    return STATUS_OK;
}
