/* The extended Kalman filter, in square-root form.
 *
 * It estimates FL_EKF_STATES states, then parameters and offsets on inputs, which with the states make FL_EKF_ACTING
 * entries, and last offsets on measurements: FL_ESTIMATES in all. Each is divided by its typical size. */
#ifndef FL_EKF_H
#define FL_EKF_H

#include "fl_types.h"

#define FL_EKF_STAGES 5
#define FL_EKF_COLUMNS (FL_EKF_ACTING + 1) /* the derivatives with respect to the estimate, then the value */
#define FL_EKF_RESULTS (FL_EKF_UNKNOWNS + FL_SENSORS)
/* The model's arguments: states and algebraic variables, the estimate's other acting entries, inputs, and the time. */
#define FL_EKF_FIRST_INPUT (FL_EKF_UNKNOWNS + FL_EKF_ACTING - FL_EKF_STATES)
#define FL_EKF_TIME (FL_EKF_FIRST_INPUT + FL_EKF_INPUTS)

typedef fl_real fl_ekf_row[FL_EKF_COLUMNS];

/* The inputs of the model over a stretch of time, in their own units. */
typedef struct {
    fl_real time, span;
    fl_real input[FL_EKF_INPUTS], rate[FL_EKF_INPUTS];
} fl_interval;

/* The model on its way through an interval. */
typedef struct {
    fl_real argument[FL_EKF_TIME + 1];
    fl_real result[FL_EKF_RESULTS], jacobian[FL_EKF_JACOBIAN_ENTRIES + 1];
    fl_ekf_row state[FL_EKF_STATES];     /* at the start of a step */
    fl_ekf_row unknown[FL_EKF_UNKNOWNS]; /* at the last stage that was solved */
    fl_ekf_row change[FL_EKF_STAGES][FL_EKF_STATES];
    fl_real matrix[FL_EKF_UNKNOWNS][FL_EKF_UNKNOWNS], partner[FL_EKF_UNKNOWNS];
    fl_real step; /* the length to try first */
} fl_flow;

typedef struct {
    fl_real mean[FL_ESTIMATES];
    fl_real root[FL_ESTIMATES][FL_ESTIMATES]; /* the covariance is root * root' */
    fl_real innovation[FL_SENSORS];           /* in standard deviations; NaN for a reading that was not used */
    fl_real slope[FL_SENSORS][FL_ESTIMATES];
    fl_real work[FL_ESTIMATES][FL_ESTIMATES];
    fl_flow flow;
} fl_ekf;

void fl_ekf_init(fl_ekf *filter);
/* These return 0 if the model could not be solved; the estimate then stays as it was. */
int fl_ekf_predict(fl_ekf *filter, const fl_interval *intervals, int count);
int fl_ekf_correct(fl_ekf *filter, const fl_interval *now, const fl_real *measured);
/* Writes the estimate, then its standard deviations, in the variables' own units; then the innovations. */
void fl_ekf_report(const fl_ekf *filter, fl_real *results);

/* fl_flow.c */
void fl_flow_start(fl_flow *flow, const fl_real *mean);
int fl_flow_settle(fl_flow *flow, const fl_interval *now);
int fl_flow_advance(fl_flow *flow, const fl_interval *interval);
void fl_flow_slopes(const fl_flow *flow, int result, fl_real *slopes);

/* fl_ekf_model.c, which is generated: the rates of the states and the algebraic residuals, then the sensors. */
void fl_ekf_model(const fl_real *in, fl_real *result, fl_real *jacobian);

#endif
