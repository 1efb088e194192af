/* A QP alone as a program for a target: the readings are its data, and the results are its answer. */
#ifndef FL_CORE_H
#define FL_CORE_H

#include "fl_dense_qp.h"

typedef struct {
    fl_real reals[FL_DENSE_QP_REALS(FL_QP_VARIABLES, FL_QP_ROWS)];
    int integers[FL_QP_INTEGERS(FL_QP_VARIABLES, FL_QP_ROWS)];
} fl_state;

void fl_core_init(fl_state *state);
fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results);
void fl_core_details(const fl_state *state, fl_real *details);

#endif
