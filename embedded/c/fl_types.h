/* The number type and the statuses that all parts of a controller share. */
#ifndef FL_TYPES_H
#define FL_TYPES_H

#include <float.h>
#include <math.h>

#include "fl_config.h"

#if FL_SINGLE
typedef float fl_real;
#define FL_EPSILON FLT_EPSILON
#define FL_REAL_MAX FLT_MAX
#define FL_MATH(name) name##f
#else
typedef double fl_real;
#define FL_EPSILON DBL_EPSILON
#define FL_REAL_MAX DBL_MAX
#define FL_MATH(name) name
#endif

#define FL_INFINITY ((fl_real)INFINITY)

typedef enum {
    FL_SOLVED,
    FL_INFEASIBLE,      /* no input meets the hard limits */
    FL_ITERATION_LIMIT, /* the solver stopped at its cap */
    FL_NUMERICAL_ERROR, /* rounding kept the solver from an answer that it could confirm */
    FL_DEADLINE,        /* the time for a sample ran out */
    FL_BAD_MEASUREMENT, /* a reading was NaN or infinite; the last input is held */
    FL_DIVERGED         /* the estimate or the prediction left the range of the numbers */
} fl_status;

static inline fl_real fl_abs(fl_real x) { return FL_MATH(fabs)(x); }
static inline fl_real fl_sqrt(fl_real x) { return FL_MATH(sqrt)(x); }
static inline int fl_is_finite(fl_real x) { return fl_abs(x) <= FL_REAL_MAX; }

/* These return b if either argument is NaN. Unlike fmin and fmax, they never become library calls. */
static inline fl_real fl_min(fl_real a, fl_real b) { return a < b ? a : b; }
static inline fl_real fl_max(fl_real a, fl_real b) { return a > b ? a : b; }

#endif
