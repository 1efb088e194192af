/* Replays a recorded closed loop through the controller, and checks its inputs and statuses. */
#include <stdio.h>

#include "fl_vectors.h"

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

static fl_state state;
static fl_settings settings;

int main(void)
{
    double worst = 0;
    int change = 0;
    settings = fl_default_settings;
    fl_init(&state);
    for (int k = 0; k < LENGTH(recorded_statuses); k++) {
        fl_readings readings;
        fl_results results;
        fl_status status;
        for (; change_samples[change] == k; change++)
            ((fl_real *)&settings)[change_places[change]] = change_values[change];
        for (int i = 0; i < LENGTH(recorded_readings[0]); i++) ((fl_real *)&readings)[i] = recorded_readings[k][i];
        status = fl_step(&state, &readings, &settings, &results);
        if ((int)status != recorded_statuses[k]) {
            printf("FAILED at sample %d: the status is %d, not %d\n", k, (int)status, (int)recorded_statuses[k]);
            return 1;
        }
        for (int j = 0; j < LENGTH(tolerances); j++) {
            const fl_real input = ((const fl_real *)&results)[j], expected = recorded_inputs[k][j];
            const double share = (double)(fl_abs(input - expected) / tolerances[j]);
            if (!(share <= 1)) {
                printf("FAILED at sample %d: input %d is %.9g, not %.9g\n", k, j, (double)input, (double)expected);
                return 1;
            }
            if (share > worst) worst = share;
        }
    }
    printf("passed: %d samples, using %.1f %% of the tolerance\n", LENGTH(recorded_statuses), 100 * worst);
    return 0;
}
