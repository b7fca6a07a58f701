/* Replays a run of the Python controller, with lost samples in it, and checks that this build gives the same inputs.

   Each step has a tolerance of its own, since rounding moves an input further where the cost hardly depends on it.
   A few steps may miss it: rounding also decides between minima that are nearly equal. */
#include <stdio.h>

#include "ddkpc.h"
#include "self_test_data.h"

static ddkpc_controller controller;

int main(void) {
    ddkpc_real worst = 0, y[DDKPC_OUTPUTS], u[DDKPC_INPUTS];
    int missed = 0, passed;
    ddkpc_init(&controller);
    if (ddkpc_loop_size(&ddkpc_exported) > DDKPC_MEMORY) return 1;
    if (ddkpc_reset_at_rest(&controller, test_rest_u, test_y, test_rest_d) != DDKPC_OK) return 1;
    for (int t = 0; t < TEST_STEPS; t++) {
        ddkpc_sample sample = ddkpc_sample_of(y, test_reference + t * DDKPC_OUTPUTS, test_rest_d);
        ddkpc_real error = 0;
        sample.u_applied = test_applied + t * DDKPC_INPUTS;
        for (int i = 0; i < DDKPC_OUTPUTS; i++) y[i] = test_lost[t * DDKPC_OUTPUTS + i] ? (ddkpc_real)NAN : test_y[t * DDKPC_OUTPUTS + i];
        if (ddkpc_step(&controller, &sample, u) == DDKPC_BAD_CALL) return 1;
        for (int i = 0; i < DDKPC_INPUTS; i++) {
            if (!ddkpc_is_finite(u[i]) || u[i] < controller.u_min[i] || u[i] > controller.u_max[i]) missed = TEST_STEPS;
            error = ddkpc_max(error, ddkpc_abs(u[i] - test_u[t * DDKPC_INPUTS + i]) / controller.problem.u_unit[i]);
        }
        if (error > test_tolerance[t]) missed++;
        else worst = ddkpc_max(worst, error);
    }
    passed = missed <= TEST_STEPS / 20;
    /* In whole numbers, since small C libraries print no others. */
    printf("%s: %d of %d steps miss their tolerance, and the others differ from Python's by at most %ld millionths of a "
           "standard deviation\n",
           passed ? "passed" : "FAILED", missed, TEST_STEPS, (long)ddkpc_clip(worst * 1000000, 0, 2000000000));
    return !passed;
}
