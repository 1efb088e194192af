/* What the QP benchmark asks of each solver. bench_config.h has the sizes and the number type. */
#include "bench_config.h"

/* Sets up for `problem`, and forgets any warm start. This is not timed. */
void solver_start(const void *problem);

/* `data` has f, then the lower bounds at LOWER_AT and the upper at UPPER_AT. `answer` gets x, then the multipliers at
 * LOWER_AT. Returns whether the QP was solved. */
int solver_step(real *data, real *answer);
