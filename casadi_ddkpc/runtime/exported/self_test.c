/* Replays a run of the Python controller, with lost samples in it, and checks that this build gives the same inputs. */
#include <math.h>
#include <stdio.h>

#include "ddkpc.h"
#include "ddkpc_dense.h"
#include "self_test_data.h"

#define TOLERANCE 1e-6

static ddkpc_controller controller;

int main(void) {
    double worst = 0.0, u[DDKPC_INPUTS];
    ddkpc_init(&controller);
    if (ddkpc_reset(&controller, test_u_past, test_y_past, test_d_past) != DDKPC_OK) return 1;
    for (int t = 0; t < TEST_STEPS; t++) {
        const ddkpc_sample sample = {
            .y = test_y + t * DDKPC_OUTPUTS,
            .reference = test_reference + t * DDKPC_OUTPUTS,
            .disturbance = test_d_past,
            .u_applied = t ? test_u + (t - 1) * DDKPC_INPUTS : 0,
        };
        if (ddkpc_step(&controller, &sample, u) == DDKPC_BAD_CALL) return 1;
        for (int i = 0; i < DDKPC_INPUTS; i++) {
            const double error = fabs(u[i] - test_u[t * DDKPC_INPUTS + i]) / ddkpc_exported.problem->u_unit[i];
            worst = fmax(worst, ddkpc_is_finite(error) ? error : 1e300);
        }
    }
    printf("%s: over %d steps the inputs differ from Python's by at most %.1e standard deviations\n",
           worst <= TOLERANCE ? "passed" : "FAILED", TEST_STEPS, worst);
    return worst > TOLERANCE;
}
