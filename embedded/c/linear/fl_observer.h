/* A steady-state Kalman filter, in deviations from an operating point.
 *
 *     correct   x += gain (y - C x - D u),   leaving out each reading that is not finite
 *     predict   x = A x + B u + ramp du + c,   where du is how far an input ramps during the sample
 */
#ifndef FL_OBSERVER_H
#define FL_OBSERVER_H

#include "fl_matrix.h"

typedef struct {
    fl_matrix output;     /* [C D] */
    fl_matrix transition; /* [A B ramp c] */
    fl_matrix gain, first_gain;
    fl_matrix start; /* gives the first x: an input that is delayed has always had its first value */
    const fl_real *state_origin, *input_origin, *measurement_origin;
} fl_observer;

typedef struct {
    fl_real point[FL_OBSERVER_STATES + 2 * FL_OBSERVER_INPUTS + 1]; /* x, u, du and 1 */
    fl_real residual[FL_MEASUREMENTS];                              /* what x leaves unexplained of each reading */
    fl_real of_states[FL_ROOM(FL_OBSERVER_STATES)], of_readings[FL_ROOM(FL_MEASUREMENTS)]; /* work space */
    int started;
} fl_observer_state;

void fl_observer_init(fl_observer_state *state);

/* An input acts from now on, and rises by `ramp` until the next sample. A value that is not finite is ignored. */
void fl_observer_set_input(const fl_observer *observer, fl_observer_state *state, int input, fl_real value,
                           fl_real ramp);

/* Takes in the readings, and writes the estimate of the states and then of the measured variables.
 * Returns 0, and starts anew, if the estimate has outgrown all numbers. */
int fl_observer_correct(const fl_observer *observer, fl_observer_state *state, const fl_real *readings,
                        fl_real *estimate);

void fl_observer_predict(const fl_observer *observer, fl_observer_state *state);

#endif
