/* What the QP benchmark asks of each solver. bench_config.h has the number type `real`, and TOLERANCE. */
#include "bench_config.h"

#define MOST 4096 /* numbers in the data of one QP */

typedef struct {
    int variables, rows;
    int simple_bounds;              /* the leading rows of A that are rows of the identity */
    int lower_at, upper_at, length; /* in the data of one QP, which starts with f */
    int new_matrices;               /* whether H and A differ from one sequence to the next */
} sizes;

/* Sets up for `problem`, and forgets any warm start. This is not timed. */
void solver_start(const sizes *size, const void *problem);

/* `answer` gets x, and the multipliers at lower_at. Returns whether the QP was solved. */
int solver_step(const sizes *size, real *data, real *answer);
