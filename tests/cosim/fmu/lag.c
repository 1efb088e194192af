/* An FMI 2 FMU for the tests of the importer, with Model Exchange and Co-Simulation:

       der(x) = a x + b u,   der(s) = x,   y = c x + d u + e u^2 + f

   Every `period` it samples u and counts a tick. When x rises above `ceiling` it is set back to zero. At `fault_time`
   it fails in the way that `fault` chooses. It refuses each call that its instance's flags or its mode do not allow. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "fmi2Functions.h"

enum { X, DER_X, S, DER_S, U, Y, SAMPLED, A, B, C, D, E, F, PERIOD, CEILING, FAULT_TIME, LEVEL, REALS };
enum { TICKS, FAULT, STALE, STEADY, COUNT, ON, STEPS, RESOURCE, INTEGERS };
enum { NO_FAULT, ERROR, CRASH, HANG, TERMINATE, WARN, DISCARD, FORGET };
enum { INSTANTIATED, INITIALIZING, EVENT, CONTINUOUS, STEPPING };

typedef struct {
    double r[REALS], time, slope, first_step, stale_y;
    int i[INTEGERS], mode, variable_step, interpolates, saves, is_cs;
    char label[64];
    fmi2CallbackFunctions callbacks;
} Lag;

static int instances; /* in this copy of the library */

static fmi2Status say(Lag *m, fmi2Status status, const char *text) {
    m->callbacks.logger(m->callbacks.componentEnvironment, "lag", status, "all", "%s at %g", text, m->time);
    return status;
}

static void update(Lag *m) {
    double *r = m->r;
    if (m->mode == INITIALIZING && m->i[STEADY]) r[X] = -r[B] * r[U] / r[A];
    r[DER_X] = r[A] * r[X] + r[B] * r[U];
    r[DER_S] = r[X];
    r[Y] = r[C] * r[X] + r[D] * r[U] + r[E] * r[U] * r[U] + r[F];
}

static double next_tick(const Lag *m) { return m->r[PERIOD] > 0 ? (m->i[TICKS] + 1) * m->r[PERIOD] : INFINITY; }

static void handle_events(Lag *m, double margin) {
    if (m->time >= next_tick(m) - margin) m->i[TICKS]++, m->r[SAMPLED] = m->r[U];
    if (m->r[X] > m->r[CEILING]) m->r[X] = 0;
}

static fmi2Status fault(Lag *m) {
    if (m->time < m->r[FAULT_TIME]) return fmi2OK;
    if (m->i[FAULT] == CRASH) abort();
    while (((volatile int *)m->i)[FAULT] == HANG) continue;
    if (m->i[FAULT] == WARN) m->i[FAULT] = NO_FAULT, say(m, fmi2Warning, "running hot");
    return m->i[FAULT] == ERROR ? say(m, fmi2Error, "the tank is empty") : fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    Lag *m = c;
    memset(m->r, 0, sizeof m->r);
    memset(m->i, 0, RESOURCE * sizeof *m->i);
    m->r[A] = -1, m->r[B] = m->r[C] = 1, m->r[CEILING] = 1e30, m->slope = m->first_step = 0, m->mode = INSTANTIATED;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    char path[4096];
    Lag *m;
    FILE *file;
    if (strstr(guid, "OnlyOnce") && instances) return NULL;
    instances++;
    m = calloc(1, sizeof *m);
    m->callbacks = *callbacks, m->is_cs = type == fmi2CoSimulation;
    m->variable_step = !!strstr(guid, "Variable"), m->interpolates = !!strstr(guid, "Interpolate");
    m->saves = !!strstr(guid, "FMUstate");
    fmi2Reset(m);
    snprintf(path, sizeof path, "%s/letter.txt", resources + strlen("file://"));
    if ((file = fopen(path, "r"))) m->i[RESOURCE] = fgetc(file), fclose(file);
    return m;
}

void fmi2FreeInstance(fmi2Component c) { instances--, free(c); }
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String list[]) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    ((Lag *)c)->time = start;
    return fmi2OK;
}

static fmi2Status enter(Lag *m, int from, int to) {
    if (m->mode != from) return say(m, fmi2Error, "wrong mode");
    update(m);
    m->stale_y = m->r[Y], m->mode = to;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return enter(c, INSTANTIATED, INITIALIZING); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return enter(c, INITIALIZING, ((Lag *)c)->is_cs ? STEPPING : EVENT); }
fmi2Status fmi2EnterEventMode(fmi2Component c) { return enter(c, CONTINUOUS, EVENT); }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return enter(c, EVENT, CONTINUOUS); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real values[]) {
    Lag *m = c;
    update(m);
    if (m->i[STALE] && m->mode == STEPPING) m->r[Y] = m->stale_y; /* as FMUs do that compute only in fmi2DoStep */
    while (n--) values[n] = m->r[vr[n]];
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real values[]) {
    Lag *m = c;
    while (n--) {
        if (m->mode > INITIALIZING && vr[n] != U && (vr[n] != LEVEL || m->mode == CONTINUOUS))
            return say(m, fmi2Error, "this Real cannot be set now");
        m->r[vr[n]] = values[n];
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Integer values[]) {
    while (n--) values[n] = ((Lag *)c)->i[vr[n]];
    return fmi2OK;
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Integer values[]) {
    if (((Lag *)c)->mode == CONTINUOUS) return say(c, fmi2Error, "an Integer cannot be set between events");
    while (n--) ((Lag *)c)->i[vr[n]] = values[n];
    return fmi2OK;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Boolean values[]) {
    return fmi2GetInteger(c, vr, n, values);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Boolean values[]) {
    return fmi2SetInteger(c, vr, n, values);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2String values[]) {
    values[0] = ((Lag *)c)->label;
    return fmi2OK;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2String values[]) {
    snprintf(((Lag *)c)->label, sizeof ((Lag *)c)->label, "%s", values[0]);
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (!((Lag *)c)->saves) return say(c, fmi2Error, "cannot save");
    if (((Lag *)c)->i[FAULT] == FORGET) ((Lag *)c)->r[X] = 0;
    *state = memcpy(*state ? *state : malloc(sizeof(Lag)), c, sizeof(Lag));
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { return memcpy(c, state, sizeof(Lag)), fmi2OK; }
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { return free(*state), *state = NULL, fmi2OK; }

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknown[], size_t rows,
                                        const fmi2ValueReference known[], size_t columns, const fmi2Real seed[],
                                        fmi2Real change[]) {
    double *r = ((Lag *)c)->r, dr[REALS] = {0};
    while (columns--) dr[known[columns]] = seed[columns];
    dr[DER_X] = r[A] * dr[X] + r[B] * dr[U];
    dr[DER_S] = dr[X];
    dr[Y] = r[C] * dr[X] + (r[D] + 2 * r[E] * r[U]) * dr[U];
    while (rows--) change[rows] = dr[unknown[rows]];
    return fmi2OK;
}

/* Model Exchange */

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return ((Lag *)c)->time = time, fmi2OK; }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return ((Lag *)c)->r[S] = x[0], ((Lag *)c)->r[X] = x[1], fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return x[0] = ((Lag *)c)->r[S], x[1] = ((Lag *)c)->r[X], fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return x[0] = x[1] = 1, fmi2OK; }

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n) {
    const fmi2ValueReference vr[] = {DER_S, DER_X};
    return fmi2GetReal(c, vr, 2, rates);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) {
    return z[0] = ((Lag *)c)->r[X] - ((Lag *)c)->r[CEILING], fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean never_back, fmi2Boolean *event, fmi2Boolean *end) {
    *event = *end = fmi2False;
    return fault(c);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    Lag *m = c;
    int ends = m->i[FAULT] == TERMINATE;
    handle_events(m, 0);
    memset(info, 0, sizeof *info);
    info->nextEventTime = fmin(next_tick(m), ends ? m->r[FAULT_TIME] : INFINITY);
    info->nextEventTimeDefined = isfinite(info->nextEventTime);
    info->valuesOfContinuousStatesChanged = fmi2True;
    info->terminateSimulation = ends && m->time >= m->r[FAULT_TIME];
    return fmi2OK;
}

/* Co-Simulation */

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real values[]) {
    if (!((Lag *)c)->interpolates || n != 1 || vr[0] != U) return say(c, fmi2Error, "cannot interpolate");
    return ((Lag *)c)->slope = values[0], fmi2OK;
}

/* The Taylor series of the solution, which is exact to rounding over so short a step. */
static void integrate(Lag *m, double h) {
    double *r = m->r, term = r[X];
    r[S] += term * h;
    for (int k = 1; k < 12; k++) {
        term = (r[A] * term + r[B] * (k == 1 ? r[U] : k == 2 ? m->slope * h : 0)) * h / k;
        r[X] += term, r[S] += term * h / (k + 1);
    }
    r[U] += m->slope * h, m->time += h;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean never_back) {
    Lag *m = c;
    int ends = m->i[FAULT] == TERMINATE && time + step >= m->r[FAULT_TIME];
    double end = ends ? m->r[FAULT_TIME] : time + step;
    if (!m->first_step) m->first_step = step;
    if (!(step > 0) || fabs(time - m->time) > 1e-9 || (!m->variable_step && fabs(step - m->first_step) > 1e-14))
        return say(m, fmi2Error, "illegal step");
    for (m->time = time; m->time < end; handle_events(m, 1e-12))
        integrate(m, fmin(fmin(end, next_tick(m)) - m->time + 1e-16, 0.1 / (1 + fabs(m->r[A]))));
    update(m);
    m->stale_y = m->r[Y], m->time = end, m->i[STEPS]++;
    return ends || (m->i[FAULT] == DISCARD && end >= m->r[FAULT_TIME]) ? fmi2Discard : fault(m);
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    return *value = ((Lag *)c)->i[FAULT] == TERMINATE, fmi2OK;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    return *value = ((Lag *)c)->time, fmi2OK;
}

/* PyFMI wants these to exist. fmi2SerializeFMUstate and its like are left out, as many FMUs leave them out. */

fmi2Status fmi2CancelStep(fmi2Component c) { return fmi2Error; }
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real values[]) {
    return fmi2Error;
}
