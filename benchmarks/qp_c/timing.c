/* Times each solve of a sequence. */
#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <string.h>
#include <time.h>

#include "solver.h"

static double now(void)
{
    static time_t origin;
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    if (!origin) origin = time.tv_sec;
    return (double)(time.tv_sec - origin) * 1e9 + (double)time.tv_nsec;
}

/* Lowers each of `nanoseconds` to the time of this pass if that is less. After a failure, x is NaN. */
__attribute__((visibility("default"))) void run(const sizes *size, const void *problem, int count, const real *data,
                                               real *x, double *nanoseconds)
{
    static real present[MOST] __attribute__((aligned(64))), answer[MOST] __attribute__((aligned(64)));
    solver_start(size, problem);
    for (int k = 0; k < count; k++) {
        double begun, taken;
        int solved;
        memcpy(present, data + k * size->length, size->length * sizeof *data);
        begun = now();
        solved = solver_step(size, present, answer);
        taken = now() - begun;
        if (taken < nanoseconds[k]) nanoseconds[k] = taken;
        for (int i = 0; i < size->variables; i++) *x++ = solved ? answer[i] : NAN;
    }
}
