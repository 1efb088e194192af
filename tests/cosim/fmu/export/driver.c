/* Drive an FMI 2 or FMI 3 FMU that is linked in through most of its functions, for a run under the sanitizers.
 * The arguments are the token, the stop time, and the numbers of states and of event indicators. It prints the last
 * values of the states, and exits with 1 if the model failed. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#if FMI == 2
#include "fmi2Functions.h"
#define CALL(name2, name3) fmi2##name2
#else
#include "fmi3Functions.h"
#define CALL(name2, name3) fmi3##name3
#endif

enum { STEPS = 50, MOST = 1000 };

#if FMI == 2
static void print(void *environment, const char *name, fmi2Status status, const char *category, const char *text, ...) {
    (void)environment, (void)name, (void)status, (void)category;
    fprintf(stderr, "%s\n", text);
}

static void *start(const char *token, bool co_simulation) {
    const fmi2CallbackFunctions functions = {print, NULL, NULL, NULL, NULL};
    void *c =
        fmi2Instantiate("test", co_simulation ? fmi2CoSimulation : fmi2ModelExchange, token, "", &functions, 0, 0);
    if (c) fmi2EnterInitializationMode(c);
    return c;
}

static int step(void *c, double time, double length) { return (int)fmi2DoStep(c, time, length, 0); }

static int update(void *c) {
    fmi2EventInfo info;
    return (int)fmi2NewDiscreteStates(c, &info);
}

static void probe(void *c, unsigned reference) {
    double value = 1, result;
    fmi2GetDirectionalDerivative(c, &reference, 1, &reference, 1, &value, &result);
    if (fmi2GetReal(c, &reference, 1, &value) == fmi2OK) fmi2SetReal(c, &reference, 1, &value);
}
#else
static void print(void *environment, fmi3Status status, const char *category, const char *text) {
    (void)environment, (void)status, (void)category;
    fprintf(stderr, "%s\n", text);
}

static void *start(const char *token, bool co_simulation) {
    void *c = co_simulation ? fmi3InstantiateCoSimulation("test", token, "", 0, 0, 0, 0, NULL, 0, NULL, print, NULL)
                            : fmi3InstantiateModelExchange("test", token, "", 0, 0, NULL, print);
    if (c) fmi3EnterInitializationMode(c, false, 0, 0, false, 0);
    return c;
}

static int step(void *c, double time, double length) {
    bool flag;
    return (int)fmi3DoStep(c, time, length, false, &flag, &flag, &flag, &time);
}

static int update(void *c) {
    bool flag;
    double next;
    return (int)fmi3UpdateDiscreteStates(c, &flag, &flag, &flag, &flag, &flag, &next);
}

static void probe(void *c, unsigned reference) {
    double value = 1, result;
    fmi3GetDirectionalDerivative(c, &reference, 1, &reference, 1, &value, 1, &result, 1);
    if (fmi3GetFloat64(c, &reference, 1, &value, 1) == fmi3OK) fmi3SetFloat64(c, &reference, 1, &value, 1);
}
#endif

static void pass_through_bytes(void *c) {
    void *state = NULL;
    size_t size;
    CALL(GetFMUstate, GetFMUState)(c, &state);
    CALL(SerializedFMUstateSize, SerializedFMUStateSize)(c, state, &size);
    void *bytes = malloc(size);
    CALL(SerializeFMUstate, SerializeFMUState)(c, state, bytes, size);
    CALL(FreeFMUstate, FreeFMUState)(c, &state);
    CALL(DeSerializeFMUstate, DeserializeFMUState)(c, bytes, size - 1, &state);
    CALL(DeSerializeFMUstate, DeserializeFMUState)(c, bytes, size, &state);
    CALL(Reset, Reset)(c);
    CALL(SetFMUstate, SetFMUState)(c, state);
    CALL(FreeFMUstate, FreeFMUState)(c, &state);
    free(bytes);
}

/* Euler's method, with an event after every step. */
static int exchange_step(void *c, double time, double length, size_t n, size_t n_indicators) {
    double x[MOST], rates[MOST];
    if (update(c) || CALL(EnterContinuousTimeMode, EnterContinuousTimeMode)(c)) return 1;
    CALL(GetContinuousStates, GetContinuousStates)(c, x, n);
    CALL(GetDerivatives, GetContinuousStateDerivatives)(c, rates, n);
    for (size_t i = 0; i < n; i++) x[i] += length * rates[i];
    CALL(SetTime, SetTime)(c, time + length);
    CALL(SetContinuousStates, SetContinuousStates)(c, x, n);
    CALL(GetEventIndicators, GetEventIndicators)(c, rates, n_indicators);
    return (int)CALL(EnterEventMode, EnterEventMode)(c);
}

int main(int count, char **arguments) {
    if (count != 5 || start("another token", true)) return 2;
    const double length = atof(arguments[2]) / STEPS;
    const size_t n = (size_t)atoi(arguments[3]), n_indicators = (size_t)atoi(arguments[4]);
    int failed = 0;
    for (int co_simulation = 0; co_simulation <= 1; co_simulation++) {
        void *c = start(arguments[1], co_simulation);
        double x[MOST];
        failed = (int)CALL(ExitInitializationMode, ExitInitializationMode)(c);
        for (int k = 0; k < STEPS && !failed; k++) {
            failed =
                co_simulation ? step(c, k * length, length) : exchange_step(c, k * length, length, n, n_indicators);
            pass_through_bytes(c);
            probe(c, (unsigned)k * (k % 10 ? 1 : 100000));
        }
        CALL(GetContinuousStates, GetContinuousStates)(c, x, n);
        for (size_t i = 0; co_simulation && i < n; i++) printf("%.17g\n", x[i]);
        CALL(Terminate, Terminate)(c);
        CALL(FreeInstance, FreeInstance)(c);
    }
    return failed != 0;
}
