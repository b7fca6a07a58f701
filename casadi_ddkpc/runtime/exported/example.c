/* Reads y, the reference and any measured disturbances from standard input, and prints u, one sample per line.
   On hardware, read the sensors and write the actuators in their place. */
#include <stdio.h>

#include "ddkpc.h"

static ddkpc_controller controller;

int main(void) {
    ddkpc_real values[2 * DDKPC_OUTPUTS + DDKPC_DISTURBANCES], u[DDKPC_INPUTS];
    const ddkpc_sample sample = ddkpc_sample_of(values, values + DDKPC_OUTPUTS, values + 2 * DDKPC_OUTPUTS);

    ddkpc_init(&controller);
    for (;;) {
        ddkpc_outcome outcome;
        for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
            double value;
            if (scanf("%lf", &value) != 1) return 0;
            values[i] = (ddkpc_real)value;
        }
        /* Take the plant to have rested at the first measurement, under the log's mean input. */
        if (!controller.loop.started) ddkpc_reset_at_rest(&controller, ddkpc_exported.usual, sample.y, sample.disturbance);
        outcome = ddkpc_step(&controller, &sample, u);
        if (outcome == DDKPC_BAD_CALL || (outcome == DDKPC_GAVE_UP && !ddkpc_exported.u_safe)) {
            fprintf(stderr, "The controller has no usable measurement or reference.\n");
            return 1;
        }
        for (int i = 0; i < DDKPC_INPUTS; i++) printf("%.17g%c", (double)u[i], i + 1 < DDKPC_INPUTS ? ' ' : '\n');
        fflush(stdout);
    }
}
