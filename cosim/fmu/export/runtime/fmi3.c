/* The functions of FMI 3.0. */
#include <stdint.h>

#include "fmi3Functions.h"
#include "instance.h"

#define LARGEST_EXACT_INTEGER 9007199254740992.0

static void log_fmi3(const Instance *self, Status status, const char *category, const char *message) {
    ((fmi3LogMessageCallback)self->callback)(self->environment, (fmi3Status)status, category, message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String categories[]) {
    return (fmi3Status)set_logging(c, on, n, categories);
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    (void)resources, (void)visible;
    return create_instance(name, token, false, logging, log_fmi3, (void (*)(void))logger, environment);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediate[], size_t n_intermediate,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    Instance *self = create_instance(name, token, true, logging, log_fmi3, (void (*)(void))logger, environment);
    (void)resources, (void)visible, (void)intermediate, (void)n_intermediate, (void)update;
    if (self) self->may_return_early = early_return;
    if (!event_mode) return self;
    refuse(self, "This FMU handles its events within fmi3DoStep: hasEventMode is false.");
    free_instance(self);
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { free_instance(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    if (set_up(c, has_tolerance, tolerance, start, has_stop, stop) != STATUS_OK) return fmi3Error;
    return (fmi3Status)change_mode(c, INSTANTIATED, INITIALISING, "EnterInitializationMode");
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return (fmi3Status)exit_initialisation(c); }

fmi3Status fmi3Terminate(fmi3Instance c) { return (fmi3Status)terminate_instance(c); }

fmi3Status fmi3Reset(fmi3Instance c) { return (fmi3Status)reset_instance(c); }

/* Variables. All are scalars. */

static Status one_value_each(fmi3Instance c, size_t n, size_t n_values) {
    return n == n_values ? STATUS_OK : refuse(c, "Each value reference takes exactly one value.");
}

#define ACCESSORS(Name, type, converted)                                                                               \
    fmi3Status fmi3Get##Name(fmi3Instance c, const fmi3ValueReference references[], size_t n, fmi3##Name values[],     \
                             size_t n_values) {                                                                        \
        Status status = one_value_each(c, n, n_values);                                                                \
        for (size_t i = 0; i < n && status == STATUS_OK; i++) {                                                        \
            double value;                                                                                              \
            status = get_value(c, references[i], type, &value);                                                        \
            values[i] = (fmi3##Name)(converted);                                                                       \
        }                                                                                                              \
        return (fmi3Status)status;                                                                                     \
    }                                                                                                                  \
    fmi3Status fmi3Set##Name(fmi3Instance c, const fmi3ValueReference references[], size_t n,                          \
                             const fmi3##Name values[], size_t n_values) {                                             \
        Status status = one_value_each(c, n, n_values);                                                                \
        for (size_t i = 0; i < n && status == STATUS_OK; i++)                                                          \
            status = set_value(c, references[i], type, (double)values[i]);                                             \
        return (fmi3Status)status;                                                                                     \
    }

ACCESSORS(Float64, REAL, value)
ACCESSORS(Int32, INTEGER, whole_number(value, INT32_MAX))
ACCESSORS(Int64, ENUMERATION, whole_number(value, LARGEST_EXACT_INTEGER))
ACCESSORS(Boolean, BOOLEAN, value != 0)

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[], size_t n_unknowns,
                                        const fmi3ValueReference knowns[], size_t n_knowns, const fmi3Float64 seed[],
                                        size_t n_seed, fmi3Float64 result[], size_t n_result) {
    if (one_value_each(c, n_knowns, n_seed) != STATUS_OK || one_value_each(c, n_unknowns, n_result) != STATUS_OK)
        return fmi3Error;
    return (fmi3Status)directional_derivative(c, unknowns, n_unknowns, knowns, n_knowns, seed, result);
}

/* The FMU state */

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *saved) { return (fmi3Status)save_state(c, saved); }

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState saved) { return (fmi3Status)restore_state(c, saved); }

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *saved) {
    (void)c;
    return (fmi3Status)free_state(saved);
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState saved, size_t *size) {
    (void)saved;
    if (c) *size = ((const Instance *)c)->state_size;
    return c ? fmi3OK : fmi3Error;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState saved, fmi3Byte bytes[], size_t size) {
    return (fmi3Status)serialise_state(c, saved, bytes, size);
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *saved) {
    return (fmi3Status)deserialise_state(c, bytes, size, saved);
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    return (fmi3Status)change_mode(c, EVENT_MODE | CONTINUOUS_MODE, EVENT_MODE, "EnterEventMode");
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *has_next_event, fmi3Float64 *next_event) {
    const Status status = update_discrete_states(c, states_changed);
    if (status != STATUS_OK) return (fmi3Status)status;
    const State *state = ((const Instance *)c)->state;
    *again = *nominals_changed = false;
    *terminate = state->terminating;
    *has_next_event = state->next_event < HUGE_VAL;
    *next_event = *has_next_event ? state->next_event : 0;
    return fmi3OK;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return (fmi3Status)change_mode(c, EVENT_MODE, CONTINUOUS_MODE, "EnterContinuousTimeMode");
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *enter_event_mode,
                                       fmi3Boolean *terminate) {
    (void)no_rollback;
    *enter_event_mode = false;
    const Status status = complete_step(c, enter_event_mode);
    *terminate = c && ((const Instance *)c)->state->terminating;
    return (fmi3Status)status;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return (fmi3Status)set_time(c, time); }

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return (fmi3Status)set_states(c, x, n);
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 rates[], size_t n) {
    return (fmi3Status)get_rates(c, rates, n);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t n) {
    return (fmi3Status)get_indicators(c, indicators, n);
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return (fmi3Status)get_states(c, x, n);
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
    return (fmi3Status)get_nominals(c, nominals, n);
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) {
    *n = (size_t)generated_model()->n_watched;
    return c ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) {
    *n = (size_t)generated_model()->n_states;
    return c ? fmi3OK : fmi3Error;
}

/* Co-Simulation */

fmi3Status fmi3GetOutputDerivatives(fmi3Instance c, const fmi3ValueReference references[], size_t n,
                                    const fmi3Int32 orders[], fmi3Float64 values[], size_t n_values) {
    if (one_value_each(c, n, n_values) != STATUS_OK) return fmi3Error;
    return (fmi3Status)output_derivatives(c, references, n, orders, values);
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 from, fmi3Float64 step, fmi3Boolean no_rollback,
                      fmi3Boolean *event_needed, fmi3Boolean *terminate, fmi3Boolean *early_return,
                      fmi3Float64 *reached) {
    const Instance *self = c;
    const Status status = do_step(c, from, step);
    (void)no_rollback;
    if (!self) return fmi3Error;
    *event_needed = false;
    *terminate = self->state->terminating;
    *reached = self->v[SLOT_TIME];
    *early_return = self->may_return_early && *terminate && *reached < from + step;
    return (fmi3Status)status;
}
