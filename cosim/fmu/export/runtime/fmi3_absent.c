/* The functions of FMI 3.0 for types and capabilities that this FMU does not have. An importer looks them all up. */
#include "fmi3Functions.h"
#include "instance.h"

#if defined __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined _MSC_VER
#pragma warning(disable : 4100)
#endif

#define REFERENCES fmi3Instance c, const fmi3ValueReference references[], size_t n

/* A call about no variables at all is harmless. */
#define NO_VARIABLES(function, ...)                                                                                    \
    fmi3Status function(REFERENCES, __VA_ARGS__) {                                                                     \
        return n == 0 ? fmi3OK : (fmi3Status)refuse(c, "This FMU has no variables for " #function ".");                \
    }

#define NO_TYPE(Name)                                                                                                  \
    NO_VARIABLES(fmi3Get##Name, fmi3##Name values[], size_t n_values)                                                  \
    NO_VARIABLES(fmi3Set##Name, const fmi3##Name values[], size_t n_values)

#define NO_CAPABILITY(function, ...)                                                                                   \
    fmi3Status function(__VA_ARGS__) { return (fmi3Status)refuse(c, "This FMU does not provide " #function "."); }

NO_TYPE(Float32)
NO_TYPE(Int8)
NO_TYPE(UInt8)
NO_TYPE(Int16)
NO_TYPE(UInt16)
NO_TYPE(UInt32)
NO_TYPE(UInt64)
NO_TYPE(String)
NO_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t n_values)
NO_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t n_values)
NO_VARIABLES(fmi3GetClock, fmi3Clock values[])
NO_VARIABLES(fmi3SetClock, const fmi3Clock values[])
NO_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
             fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NO_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NO_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NO_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

NO_CAPABILITY(fmi3GetNumberOfVariableDependencies, fmi3Instance c, fmi3ValueReference reference, size_t *n)
NO_CAPABILITY(fmi3GetVariableDependencies, fmi3Instance c, fmi3ValueReference dependent, size_t elements[],
              fmi3ValueReference independents[], size_t independent_elements[], fmi3DependencyKind kinds[], size_t n)
NO_CAPABILITY(fmi3GetAdjointDerivative, REFERENCES, const fmi3ValueReference knowns[], size_t n_knowns,
              const fmi3Float64 seed[], size_t n_seed, fmi3Float64 result[], size_t n_result)
NO_CAPABILITY(fmi3EnterConfigurationMode, fmi3Instance c)
NO_CAPABILITY(fmi3ExitConfigurationMode, fmi3Instance c)
NO_CAPABILITY(fmi3EvaluateDiscreteStates, fmi3Instance c)
NO_CAPABILITY(fmi3EnterStepMode, fmi3Instance c)
NO_CAPABILITY(fmi3ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time)

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    if (logger) logger(environment, fmi3Error, "logStatusError", "This FMU does not provide Scheduled Execution.");
    return NULL;
}
