/* The functions of FMI 2.0. */
#include <limits.h>

#include "fmi2Functions.h"
#include "instance.h"

/* The message is a format for printf in which #r1# names a variable, so both special characters are doubled. */
static void log_fmi2(const Instance *self, Status status, const char *category, const char *message) {
    char format[2 * REASON_SIZE], *end = format;
    for (; *message; message++) {
        if (*message == '%' || *message == '#') *end++ = *message;
        *end++ = *message;
    }
    *end = '\0';
    ((fmi2CallbackLogger)self->callback)(self->environment, self->name, (fmi2Status)status, category, format);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    return (fmi2Status)set_logging(c, on, n, categories);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    (void)resources, (void)visible;
    if (!functions) return NULL;
    return create_instance(name, guid, type == fmi2CoSimulation, logging, log_fmi2, (void (*)(void))functions->logger,
                           functions->componentEnvironment);
}

void fmi2FreeInstance(fmi2Component c) { free_instance(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    return (fmi2Status)set_up(c, has_tolerance, tolerance, start, has_stop, stop);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    return (fmi2Status)change_mode(c, INSTANTIATED, INITIALISING, "EnterInitializationMode");
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return (fmi2Status)exit_initialisation(c); }

fmi2Status fmi2Terminate(fmi2Component c) { return (fmi2Status)terminate_instance(c); }

fmi2Status fmi2Reset(fmi2Component c) { return (fmi2Status)reset_instance(c); }

/* Variables */

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2Real values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status == STATUS_OK; i++) status = get_value(c, references[i], REAL, &values[i]);
    return (fmi2Status)status;
}

static fmi2Status get_integers(fmi2Component c, const fmi2ValueReference references[], size_t n, Type type,
                               int values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status == STATUS_OK; i++) {
        double value;
        status = get_value(c, references[i], type, &value);
        values[i] = (int)whole_number(value, INT_MAX);
    }
    return (fmi2Status)status;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2Integer values[]) {
    return get_integers(c, references, n, INTEGER, values);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2Boolean values[]) {
    return get_integers(c, references, n, BOOLEAN, values);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2String values[]) {
    (void)references, (void)values;
    return n == 0 ? fmi2OK : (fmi2Status)refuse(c, "This FMU has no String variables.");
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, const fmi2Real values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status == STATUS_OK; i++) status = set_value(c, references[i], REAL, values[i]);
    return (fmi2Status)status;
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference references[], size_t n,
                          const fmi2Integer values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status == STATUS_OK; i++) status = set_value(c, references[i], INTEGER, values[i]);
    return (fmi2Status)status;
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t n,
                          const fmi2Boolean values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status == STATUS_OK; i++) status = set_value(c, references[i], BOOLEAN, values[i] != 0);
    return (fmi2Status)status;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference references[], size_t n, const fmi2String values[]) {
    (void)values;
    return fmi2GetString(c, references, n, NULL);
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n_unknowns,
                                        const fmi2ValueReference knowns[], size_t n_knowns, const fmi2Real seed[],
                                        fmi2Real result[]) {
    return (fmi2Status)directional_derivative(c, unknowns, n_unknowns, knowns, n_knowns, seed, result);
}

/* The FMU state */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) { return (fmi2Status)save_state(c, saved); }

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) { return (fmi2Status)restore_state(c, saved); }

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    (void)c;
    return (fmi2Status)free_state(saved);
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size) {
    (void)saved;
    if (c) *size = ((const Instance *)c)->state_size;
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size) {
    return (fmi2Status)serialise_state(c, saved, bytes, size);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved) {
    return (fmi2Status)deserialise_state(c, bytes, size, saved);
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return (fmi2Status)change_mode(c, EVENT_MODE | CONTINUOUS_MODE, EVENT_MODE, "EnterEventMode");
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    bool states_reset;
    const Status status = update_discrete_states(c, &states_reset);
    if (status != STATUS_OK) return (fmi2Status)status;
    const State *state = ((const Instance *)c)->state;
    info->newDiscreteStatesNeeded = info->nominalsOfContinuousStatesChanged = fmi2False;
    info->terminateSimulation = state->terminating;
    info->valuesOfContinuousStatesChanged = states_reset;
    info->nextEventTimeDefined = state->next_event < HUGE_VAL;
    info->nextEventTime = info->nextEventTimeDefined ? state->next_event : 0;
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return (fmi2Status)change_mode(c, EVENT_MODE, CONTINUOUS_MODE, "EnterContinuousTimeMode");
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *enter_event_mode,
                                       fmi2Boolean *terminate) {
    bool event = false;
    const Status status = complete_step(c, &event);
    (void)no_rollback;
    *enter_event_mode = event;
    *terminate = c && ((const Instance *)c)->state->terminating;
    return (fmi2Status)status;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return (fmi2Status)set_time(c, time); }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return (fmi2Status)set_states(c, x, n);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n) {
    return (fmi2Status)get_rates(c, rates, n);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    return (fmi2Status)get_indicators(c, indicators, n);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return (fmi2Status)get_states(c, x, n); }

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    return (fmi2Status)get_nominals(c, nominals, n);
}

/* Co-Simulation */

static Status set_input_slope(Instance *self, unsigned reference, double slope) {
    const Variable *variable = find_variable(self, reference, REAL);
    if (!variable) return STATUS_ERROR;
    if (variable->access != INPUT) return refuse(self, "%s is not an input.", variable->name);
    if (!isfinite(slope)) return refuse(self, "The derivative of %s cannot be set to %g.", variable->name, slope);
    double *kept = &self->slope[variable->slot - first_input(self->model)];
    self->state->disturbed |= !nearly_equal(*kept, slope);
    *kept = slope;
    return STATUS_OK;
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    Status status = STATUS_OK;
    for (size_t i = 0; i < n && status != STATUS_ERROR; i++) {
        if (orders[i] == 1 && set_input_slope(c, references[i], values[i]) != STATUS_OK) {
            status = STATUS_ERROR;
        } else if (orders[i] != 1 && values[i] != 0) {
            report(c, STATUS_WARNING, "Only the first derivative of an input is used.");
            status = STATUS_WARNING;
        }
    }
    return (fmi2Status)status;
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    return (fmi2Status)output_derivatives(c, references, n, orders, values);
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real from, fmi2Real step, fmi2Boolean no_rollback) {
    const Status status = do_step(c, from, step);
    (void)no_rollback;
    return status == STATUS_OK && ((const Instance *)c)->state->terminating ? fmi2Discard : (fmi2Status)status;
}

fmi2Status fmi2CancelStep(fmi2Component c) { return (fmi2Status)refuse(c, "Steps do not run asynchronously."); }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (!c || kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((const Instance *)c)->v[SLOT_TIME];
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (!c || kind != fmi2Terminated) return fmi2Discard;
    *value = ((const Instance *)c)->state->terminating;
    return fmi2OK;
}

/* Discard means that a status is not available. These three concern asynchronous steps. */

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) {
    (void)c, (void)kind, (void)value;
    return fmi2Discard;
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    (void)c, (void)kind, (void)value;
    return fmi2Discard;
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    (void)c, (void)kind, (void)value;
    return fmi2Discard;
}
