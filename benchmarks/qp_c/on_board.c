/* A solver of the benchmark as a program for an emulated board. bench_problem.h defines `size` and `problem`. */
#include <stddef.h>

#include "fl_core.h"
#include "solver.h"

#include "bench_problem.h"

void fl_core_init(fl_state *state) { solver_start(&size, problem); }
void fl_core_details(const fl_state *state, fl_real *details) {}

fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results)
{
    return solver_step(&size, (real *)readings, results) ? FL_SOLVED : FL_NUMERICAL_ERROR;
}

/* The heap, for a solver that allocates its work space. */
void *_sbrk(ptrdiff_t bytes)
{
    static double heap[1 << 15];
    static char *end = (char *)heap;
    return (end += bytes) - bytes;
}
