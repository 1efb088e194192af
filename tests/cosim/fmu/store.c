/* An FMI 3 Co-Simulation FMU for the tests of the importer. It keeps whatever is set, for each type at its own value
   reference, and integrates der(x[i]) = u[i] for arrays whose length is the structural parameter n. */
#include <stdlib.h>
#include <string.h>
#include "fmi3Functions.h"

enum { N = 1, X, U, MATRIX, REFERENCES = 20 };

typedef struct {
    union { fmi3Float64 reals[8]; fmi3UInt64 size; char bytes[64]; } at[REFERENCES];
    size_t binary_size;
    int configuring;
} Store;

static size_t length(const Store *m, fmi3ValueReference vr) { return vr == X || vr == U ? m->at[N].size : vr == MATRIX ? 6 : 1; }

static fmi3Status transfer(Store *m, const fmi3ValueReference vr[], size_t n, char *values, size_t count, size_t size, int set) {
    for (size_t k = 0; k < n; k++) {
        size_t bytes = length(m, vr[k]) * size;
        if (count * size < bytes || (set && vr[k] == N && !m->configuring)) return fmi3Error;
        set ? memcpy(m->at[vr[k]].bytes, values, bytes) : memcpy(values, m->at[vr[k]].bytes, bytes);
        values += bytes, count -= bytes / size;
    }
    return count ? fmi3Error : fmi3OK;
}

#define ACCESS(T)                                                                                                      \
    fmi3Status fmi3Get##T(fmi3Instance m, const fmi3ValueReference vr[], size_t n, fmi3##T values[], size_t count) {   \
        return transfer(m, vr, n, (char *)values, count, sizeof *values, 0);                                           \
    }                                                                                                                  \
    fmi3Status fmi3Set##T(fmi3Instance m, const fmi3ValueReference vr[], size_t n, const fmi3##T values[], size_t count) { \
        return transfer(m, vr, n, (char *)values, count, sizeof *values, 1);                                           \
    }

ACCESS(Float64) ACCESS(Float32) ACCESS(Boolean) ACCESS(Int8) ACCESS(UInt8) ACCESS(Int16) ACCESS(UInt16) ACCESS(Int32)
ACCESS(UInt32) ACCESS(Int64) ACCESS(UInt64)

fmi3Status fmi3SetBinary(fmi3Instance m, const fmi3ValueReference vr[], size_t n, const size_t sizes[],
                         const fmi3Binary values[], size_t count) {
    memcpy(((Store *)m)->at[vr[0]].bytes, values[0], ((Store *)m)->binary_size = sizes[0]);
    return fmi3OK;
}

fmi3Status fmi3GetBinary(fmi3Instance m, const fmi3ValueReference vr[], size_t n, size_t sizes[], fmi3Binary values[],
                         size_t count) {
    sizes[0] = ((Store *)m)->binary_size, values[0] = (fmi3Binary)((Store *)m)->at[vr[0]].bytes;
    return fmi3OK;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference required[], size_t n, fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    Store *m = calloc(1, sizeof *m);
    m->at[N].size = DEFAULT_LENGTH; /* from the build description */
    for (int i = 0; i < 6; i++) m->at[MATRIX].reals[i] = i + 1;
    return m;
}

void fmi3FreeInstance(fmi3Instance m) { free(m); }
fmi3Status fmi3EnterConfigurationMode(fmi3Instance m) { return ((Store *)m)->configuring = 1, fmi3OK; }
fmi3Status fmi3ExitConfigurationMode(fmi3Instance m) { return ((Store *)m)->configuring = 0, fmi3OK; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { return fmi3OK; }
fmi3Status fmi3Terminate(fmi3Instance m) { return fmi3OK; }

fmi3Status fmi3EnterInitializationMode(fmi3Instance m, fmi3Boolean has_tolerance, fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 time, fmi3Float64 step, fmi3Boolean never_back, fmi3Boolean *event,
                      fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached) {
    Store *m = instance;
    for (size_t i = 0; i < m->at[N].size; i++) m->at[X].reals[i] += step * m->at[U].reals[i];
    *event = *end = *early = fmi3False, *reached = time + step;
    return fmi3OK;
}
