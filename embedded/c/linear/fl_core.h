/* Linear MPC in velocity form, with an observer if FL_OBSERVER is set. fl_core.c describes a sample. */
#ifndef FL_CORE_H
#define FL_CORE_H

#include "fl_matrix.h"
#if FL_LIMITS
#include "fl_qp.h"
#endif
#if FL_OBSERVER
#include "fl_observer.h"
#endif

/* s = [states; disturbances; inputs; values that are delayed] */
#define FL_S_SIZE (FL_GIVEN + FL_INPUTS + FL_PAST)
/* theta = [drift; outputs; last outputs; inputs; 1; set-points and forecasts] */
#define FL_THETA_SIZE (FL_DRIFT + 2 * FL_OUTPUTS + FL_INPUTS + 1 + FL_STREAMED)

typedef struct {
#if FL_LIMITS
    fl_real qp_reals[FL_PADDED(FL_QP_REALS(FL_MOVES + FL_QP_SLACKS, FL_QP_ROWS))];
    fl_real lower[FL_PADDED(FL_QP_ROWS)], upper[FL_PADDED(FL_QP_ROWS) + FL_PAD - 1];
#endif
    fl_real gradient[FL_PADDED(FL_MOVES + FL_QP_SLACKS)] FL_ALIGNED;
    fl_real solution[FL_PADDED(FL_MOVES + FL_QP_SLACKS) + FL_ROOM(FL_THETA_SIZE)]; /* w, and theta after its padding */
    fl_real product[FL_ROOM(FL_OUTPUTS + FL_INPUTS)];
    fl_real known[FL_KNOWN];           /* the readings, the estimates and a NaN */
    fl_real s[FL_S_SIZE], change[FL_S_SIZE + 1];
    fl_real u[FL_INPUTS], u_before[FL_INPUTS];
    fl_real offset[FL_ROOM(FL_OUTPUTS)]; /* by how much each output's reading exceeds the model's value */
    fl_real y[FL_ROOM(FL_OUTPUTS)];
#if FL_OBSERVER
    fl_observer_state observer;
#endif
#if FL_LIMITS
    int qp_integers[FL_QP_INTEGERS(FL_MOVES + FL_QP_SLACKS, FL_QP_ROWS)];
#endif
    int started; /* whether s is that of the last sample */
    int planned; /* whether the last step applied `solution` */
} fl_state;

void fl_core_init(fl_state *state);
fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results);

/* Writes `planned`, `u_before`, w and theta. */
void fl_core_details(const fl_state *state, fl_real *details);

#endif
