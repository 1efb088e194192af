/* A controller as an FMI 2 Co-Simulation FMU.
 *
 * fmi2DoStep runs a step for each sample instant from its start up to, but not including, its end. The outputs then
 * hold the inputs that were decided. The value references of the reals run through readings, settings and results.
 */
#include <stdlib.h>
#include <string.h>

#include "fl_core.h"
#include "fl_fmu_tables.h"
#include "fl_program.h"
#include "fmi2Functions.h"

enum { SETTINGS_AT = FL_PROGRAM_READINGS, RESULTS_AT = SETTINGS_AT + FL_PROGRAM_SETTINGS };
enum { REALS = RESULTS_AT + FL_PROGRAM_RESULTS };

typedef struct {
    fl_state state;
    fl_real values[REALS];
    fl_status status;
    double start_time, samples_done;
    int initialising;
} instance;

static void step(instance *self)
{
#ifdef FL_FMU_TIME_AT
    self->values[FL_FMU_TIME_AT] = (fl_real)(self->start_time + self->samples_done * FL_FMU_PERIOD);
#endif
    self->status = fl_core_step(&self->state, self->values, self->values + SETTINGS_AT, self->values + RESULTS_AT);
}

/* Until the first fmi2DoStep, the outputs are what the first step would give. */
static void look_ahead(instance *self)
{
    step(self);
    fl_core_init(&self->state);
}

fmi2Status fmi2Reset(fmi2Component c)
{
    instance *self = c;
    fl_core_init(&self->state);
    memcpy(self->values, start_values, sizeof start_values);
    self->start_time = self->samples_done = 0;
    self->initialising = 1;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    instance *self;
    (void)resources, (void)visible, (void)logging;
    if (type != fmi2CoSimulation || !guid || strcmp(guid, FL_FMU_GUID)) {
        if (callbacks && callbacks->logger)
            callbacks->logger(callbacks->componentEnvironment, name, fmi2Error, "logStatusError",
                              "This is a Co-Simulation FMU with the GUID %s.", FL_FMU_GUID);
        return NULL;
    }
    self = calloc(1, sizeof *self);
    if (self) fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start_time,
                               fmi2Boolean has_stop_time, fmi2Real stop_time)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop_time, (void)stop_time;
    ((instance *)c)->start_time = start_time;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    look_ahead(c);
    ((instance *)c)->initialising = 0;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real length, fmi2Boolean final)
{
    instance *self = c;
    const double due = (time + length - self->start_time) / FL_FMU_PERIOD - 1e-6;
    (void)final;
    if (self->initialising || !(length > 0) || !(due < 1e15)) return fmi2Error;
    for (; self->samples_done < due; self->samples_done++) step(self);
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[])
{
    instance *self = c;
    if (self->initialising) look_ahead(self);
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= REALS) return fmi2Error;
        values[i] = (fmi2Real)self->values[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= RESULTS_AT) return fmi2Error;
        ((instance *)c)->values[references[i]] = (fl_real)values[i];
    }
    return fmi2OK;
}

/* The one integer is the status. */
fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Integer values[])
{
    instance *self = c;
    if (self->initialising) look_ahead(self);
    for (size_t i = 0; i < count; i++) {
        if (references[i] != 0) return fmi2Error;
        values[i] = (fmi2Integer)self->status;
    }
    return fmi2OK;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

/* The standard wants the rest to exist, though this FMU has no use for them. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define ANSWER(status, name, ...) fmi2Status name(__VA_ARGS__) { return status; }
#define NO_VARIABLES(name, type) \
    ANSWER(count ? fmi2Error : fmi2OK, name, fmi2Component c, const fmi2ValueReference r[], size_t count, type values[])

ANSWER(fmi2OK, fmi2SetDebugLogging, fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[])
ANSWER(fmi2OK, fmi2EnterInitializationMode, fmi2Component c)
ANSWER(fmi2OK, fmi2Terminate, fmi2Component c)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetString, const fmi2String)
ANSWER(fmi2Error, fmi2GetFMUstate, fmi2Component c, fmi2FMUstate *state)
ANSWER(fmi2Error, fmi2SetFMUstate, fmi2Component c, fmi2FMUstate state)
ANSWER(fmi2Error, fmi2FreeFMUstate, fmi2Component c, fmi2FMUstate *state)
ANSWER(fmi2Error, fmi2SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
ANSWER(fmi2Error, fmi2SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
ANSWER(fmi2Error, fmi2DeSerializeFMUstate, fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
ANSWER(fmi2Error, fmi2GetDirectionalDerivative, fmi2Component c, const fmi2ValueReference unknowns[], size_t m,
       const fmi2ValueReference knowns[], size_t n, const fmi2Real seed[], fmi2Real result[])
ANSWER(fmi2Error, fmi2SetRealInputDerivatives, fmi2Component c, const fmi2ValueReference r[], size_t count,
       const fmi2Integer orders[], const fmi2Real values[])
ANSWER(fmi2Error, fmi2GetRealOutputDerivatives, fmi2Component c, const fmi2ValueReference r[], size_t count,
       const fmi2Integer orders[], fmi2Real values[])
ANSWER(fmi2Error, fmi2CancelStep, fmi2Component c)
ANSWER(fmi2Discard, fmi2GetStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Status *value)
ANSWER(fmi2Discard, fmi2GetRealStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
ANSWER(fmi2Discard, fmi2GetIntegerStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value)
ANSWER(fmi2Discard, fmi2GetBooleanStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
ANSWER(fmi2Discard, fmi2GetStringStatus, fmi2Component c, const fmi2StatusKind kind, fmi2String *value)
