/* Reads y, the reference and any measured disturbances from standard input, and prints u, one sample per line.
   On hardware, read the sensors and write the actuators in their place. */
#include <stdio.h>

#include "ddkpc.h"

static ddkpc_controller controller;

int main(void) {
    double values[2 * DDKPC_OUTPUTS + DDKPC_DISTURBANCES], u[DDKPC_INPUTS];
    const ddkpc_sample sample = {.y = values, .reference = values + DDKPC_OUTPUTS, .disturbance = values + 2 * DDKPC_OUTPUTS};
    double u_past[DDKPC_PAST * DDKPC_INPUTS], y_past[DDKPC_PAST * DDKPC_OUTPUTS], d_past[DDKPC_PAST * DDKPC_DISTURBANCES + 1];

    ddkpc_init(&controller);
    for (;;) {
        for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
            if (scanf("%lf", values + i) != 1) return 0;
        }
        /* Take the plant to have rested at the first measurement, under the log's mean input. */
        for (int row = 0; row < DDKPC_PAST && !controller.loop.started; row++) {
            for (int i = 0; i < DDKPC_INPUTS; i++) u_past[row * DDKPC_INPUTS + i] = ddkpc_exported.usual[i];
            for (int i = 0; i < DDKPC_OUTPUTS; i++) y_past[row * DDKPC_OUTPUTS + i] = sample.y[i];
            for (int i = 0; i < DDKPC_DISTURBANCES; i++) d_past[row * DDKPC_DISTURBANCES + i] = sample.disturbance[i];
            if (row == DDKPC_PAST - 1) ddkpc_reset(&controller, u_past, y_past, d_past);
        }
        if (ddkpc_step(&controller, &sample, u) >= DDKPC_GAVE_UP) {
            fprintf(stderr, "The controller has no usable measurement or reference.\n");
            return 1;
        }
        for (int i = 0; i < DDKPC_INPUTS; i++) printf("%.17g%c", u[i], i + 1 < DDKPC_INPUTS ? ' ' : '\n');
        fflush(stdout);
    }
}
