/* The two updates of the extended Kalman filter. They work on a square root of the covariance, which stays positive
 * definite even in single precision. */
#include "fl_ekf.h"

#include <string.h>

#include "fl_ekf_tables.h"

#define N FL_ESTIMATES
#define PROJECTION_SWEEPS 200

static fl_real dot(const fl_real *a, const fl_real *b)
{
    fl_real sum = 0;
    for (int i = 0; i < N; i++)
        sum += a[i] * b[i];
    return sum;
}

/* out = root' v */
static void spread(const fl_ekf *filter, const fl_real *v, fl_real *out)
{
    memset(out, 0, N * sizeof *out);
    for (int i = 0; i < N; i++)
        for (int c = 0; c < N; c++)
            out[c] += v[i] * filter->root[i][c];
}

void fl_ekf_init(fl_ekf *filter)
{
    memset(filter, 0, sizeof *filter);
    memcpy(filter->flow.argument, fl_ekf_first_guess, sizeof fl_ekf_first_guess);
    for (int i = 0; i < N; i++) {
        filter->mean[i] = fl_ekf_start[i];
        filter->root[i][i] = fl_ekf_start_std[i];
    }
}

/* Rotates `column` into the lower triangular root, so that the covariance gains column * column'. */
static void absorb(fl_ekf *filter, fl_real *column)
{
    for (int k = 0; k < N; k++) {
        const fl_real length = fl_sqrt(filter->root[k][k] * filter->root[k][k] + column[k] * column[k]);
        if (column[k] == 0 || length == 0)
            continue;
        const fl_real cosine = filter->root[k][k] / length, sine = column[k] / length;
        for (int i = k; i < N; i++) {
            const fl_real kept = filter->root[i][k];
            filter->root[i][k] = cosine * kept + sine * column[i];
            column[i] = cosine * column[i] - sine * kept;
        }
    }
}

/* P = A P A' + Q, where A is the derivative of the integrator's result. */
int fl_ekf_predict(fl_ekf *filter, const fl_interval *intervals, int count)
{
    int moved = 1;
    fl_flow_start(&filter->flow, filter->mean);
    for (int n = 0; moved && n < count; n++)
        moved = fl_flow_advance(&filter->flow, &intervals[n]);
    for (int i = 0; i < N; i++) {
        const int integrated = moved && i < FL_EKF_STATES;
        for (int c = 0; c < N; c++) {
            filter->work[c][i] = integrated ? 0 : filter->root[i][c];
            for (int j = 0; integrated && j < FL_EKF_ACTING; j++)
                filter->work[c][i] += filter->flow.state[i][j] * filter->root[j][c];
        }
        if (integrated)
            filter->mean[i] = filter->flow.state[i][FL_EKF_ACTING];
    }
    memset(filter->root, 0, sizeof filter->root);
    for (int i = 0; i < N; i++)
        filter->root[i][i] = fl_ekf_process_noise[i];
    for (int c = 0; c < N; c++)
        absorb(filter, filter->work[c]);
    return moved;
}

/* Potter's update for one reading, which differs by `error` from what the present mean expects. */
static void fold_in(fl_ekf *filter, const fl_real *slope, fl_real error, fl_real variance)
{
    fl_real seen[N];
    spread(filter, slope, seen);
    const fl_real precision = 1 / (dot(seen, seen) + variance), shrink = 1 / (1 + fl_sqrt(precision * variance));
    for (int i = 0; i < N; i++) {
        const fl_real gain = precision * dot(filter->root[i], seen);
        filter->mean[i] += gain * error;
        for (int c = 0; c < N; c++)
            filter->root[i][c] -= shrink * gain * seen[c];
    }
}

static fl_real clipped(fl_real value, int i) { return fl_min(fl_max(value, fl_ekf_lower[i]), fl_ekf_upper[i]); }

/* Moves the mean to the likeliest point within the bounds, by Hildreth's method on their multipliers. */
static void project(fl_ekf *filter)
{
    fl_real multiplier[N] = {0}, largest = 1;
    for (int sweep = 0; sweep < PROJECTION_SWEEPS && largest > FL_EKF_TOLERANCE / 100; sweep++) {
        largest = 0;
        for (int i = 0; i < N; i++) {
            const fl_real variance = dot(filter->root[i], filter->root[i]);
            const fl_real released = filter->mean[i] - variance * multiplier[i];
            const fl_real change = variance > 0 ? (clipped(released, i) - released) / variance - multiplier[i] : 0;
            multiplier[i] += change;
            largest = fl_max(fl_abs(change) * variance, largest);
            for (int j = 0; change != 0 && j < N; j++)
                filter->mean[j] += change * dot(filter->root[j], filter->root[i]);
        }
    }
}

/* `work` holds the root from before the readings. */
static void keep_within_bounds(fl_ekf *filter, const fl_real *prior)
{
    int outside = 0;
    for (int i = 0; i < N; i++)
        outside |= clipped(filter->mean[i], i) != filter->mean[i];
    if (!outside || FL_EKF_KEEPS)
        return;
    if (FL_EKF_PROJECTS) {
        project(filter);
    } else {
        memcpy(filter->mean, prior, sizeof filter->mean);
        memcpy(filter->root, filter->work, sizeof filter->root);
    }
    for (int i = 0; i < N; i++)
        filter->mean[i] = clipped(filter->mean[i], i);
}

/* Finds the slopes of the sensors, and what each should read. Returns whether all of that is finite. */
static int expect(fl_ekf *filter, const fl_interval *now, fl_real *expected)
{
    fl_flow_start(&filter->flow, filter->mean);
    int finite = fl_flow_settle(&filter->flow, now);
    for (int m = 0; finite && m < FL_SENSORS; m++) {
        const int offset = fl_ekf_offset[m];
        fl_flow_slopes(&filter->flow, FL_EKF_UNKNOWNS + m, filter->slope[m]);
        expected[m] = filter->flow.result[FL_EKF_UNKNOWNS + m];
        if (offset >= 0) {
            filter->slope[m][offset] = 1; /* a sensor and its offset have the same scale */
            expected[m] += filter->mean[offset];
        }
        finite = fl_is_finite(expected[m] + dot(filter->slope[m], filter->slope[m]));
    }
    return finite;
}

/* A reading that is not finite, or that lies beyond the gate, is left out. */
int fl_ekf_correct(fl_ekf *filter, const fl_interval *now, const fl_real *measured)
{
    fl_real prior[N], work[N], error[FL_SENSORS], variance[FL_SENSORS];
    for (int m = 0; m < FL_SENSORS; m++)
        filter->innovation[m] = (fl_real)NAN;
    if (!expect(filter, now, error))
        return 0;
    for (int m = 0; m < FL_SENSORS; m++) {
        const fl_real reading = measured[m] / fl_ekf_sensor_scale[m], relative = fl_ekf_relative_noise[m] * reading;
        error[m] = reading - error[m];
        variance[m] = fl_max(fl_ekf_variance[m] + relative * relative, fl_ekf_least_variance[m]);
        spread(filter, filter->slope[m], work);
        const fl_real innovation = error[m] / fl_sqrt(dot(work, work) + variance[m]);
        if (fl_is_finite(innovation) && fl_abs(innovation) <= FL_EKF_GATE)
            filter->innovation[m] = innovation;
    }
    memcpy(prior, filter->mean, sizeof prior);
    memcpy(filter->work, filter->root, sizeof filter->work);
    for (int m = 0; m < FL_SENSORS; m++) {
        for (int i = 0; i < N; i++)
            work[i] = filter->mean[i] - prior[i];
        if (fl_is_finite(filter->innovation[m]))
            fold_in(filter, filter->slope[m], error[m] - dot(filter->slope[m], work), variance[m]);
    }
    keep_within_bounds(filter, prior);
    return 1;
}

void fl_ekf_report(const fl_ekf *filter, fl_real *results)
{
    for (int i = 0; i < N; i++) {
        results[i] = filter->mean[i] * fl_ekf_scale[i];
        results[N + i] = fl_sqrt(dot(filter->root[i], filter->root[i])) * fl_ekf_scale[i];
    }
    memcpy(results + 2 * N, filter->innovation, sizeof filter->innovation);
}
