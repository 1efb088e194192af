/* Nonlinear model predictive control: one call for each sample. */
#ifndef FL_CORE_H
#define FL_CORE_H

#include "fl_solver.h"
#if FL_ESTIMATES
#include "fl_ekf.h"
#endif

typedef enum {
    FL_COLD,       /* the iterate is of no use */
    FL_WARM,       /* it belongs to the last sample */
    FL_SHIFTED_ON, /* it has been shifted to the next sample */
    FL_PREPARED    /* and linearised there */
} fl_readiness;

typedef struct {
    fl_solver solver;
    fl_track plan[FL_ACTUATORS]; /* the inputs of the last solve that could be used */
#if FL_ESTIMATES
    fl_ekf filter;
    fl_interval past[1 + FL_DELAYED]; /* the last sample: until its decision arrived, and from then on */
#endif
    fl_real known[FL_READINGS + FL_ESTIMATES + 1]; /* the readings, then the estimate */
    fl_real parameter[FL_PARAMETERS];              /* the model's, then the biases */
    fl_real input[FL_ACTUATORS];                   /* where each will be at the end of the sample, scaled */
    fl_readiness readiness;
    fl_status status; /* of the last solve */
    int age;          /* of the plan in samples; negative if there is none that can be followed */
    int started;      /* whether there has been a sample */
} fl_state;

void fl_core_init(fl_state *state);
fl_status fl_core_step(fl_state *state, const fl_real *readings, const fl_real *settings, fl_real *results);
void fl_core_details(const fl_state *state, fl_real *details);

/* Linearises for the next sample, which leaves its step less to do. It may be called once between two steps. */
void fl_core_prepare(fl_state *state);

#endif
