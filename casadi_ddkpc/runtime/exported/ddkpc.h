/* A DDKPC controller. Call ddkpc_init once, ddkpc_reset to start a run, and ddkpc_step every sample. */
#ifndef DDKPC_H
#define DDKPC_H

#include "ddkpc_loop.h"
#include "ddkpc_sizes.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All of a controller's state. It points into itself: do not copy it. Each may be used by one thread at a time.
   loop.info holds the status, iterations and cost of the last solve. To limit a solve's time, set
   loop.info.out_of_time after ddkpc_init. */
typedef struct {
    ddkpc_loop loop;
    ddkpc_settings settings;
    ddkpc_problem problem;
    /* What the setters change. */
    ddkpc_real u_min[DDKPC_INPUTS], u_max[DDKPC_INPUTS], du_max[DDKPC_INPUTS], row_weights[DDKPC_ROWS];
    ddkpc_real limit_low[DDKPC_LIMITS + 1], limit_high[DDKPC_LIMITS + 1];
    ddkpc_real memory[DDKPC_MEMORY];
} ddkpc_controller;

/* The inputs, then the measured disturbances, then the outputs, in UTF-8. */
extern const char *const ddkpc_names[];
extern const ddkpc_settings ddkpc_exported;

/* For the setters. Per row of the cost: 1 if Q weighs it, 2 for R, 3 for R_delta, 4 for an output limit's default
   weight, and 0 if it is fixed. Per limited row: its output, and the factor from that output's unit. And what one
   standard deviation costs by the price, by Q, and then by R and by R_delta for each input. */
extern const int ddkpc_row_terms[], ddkpc_limit_outputs[];
extern const ddkpc_real ddkpc_limit_factors[], ddkpc_term_scales[];

/* Starts with the weights and limits of the export. */
void ddkpc_init(ddkpc_controller *controller);

/* Takes the last DDKPC_PAST rows of a log, oldest first. d_past is NULL without measured disturbances.
   A value that a step would call lost is a DDKPC_BAD_CALL. An intermittent output may be NaN. */
static inline ddkpc_outcome ddkpc_reset(ddkpc_controller *controller, const ddkpc_real *u_past, const ddkpc_real *y_past,
                                        const ddkpc_real *d_past) {
    return ddkpc_loop_reset(&controller->loop, u_past, y_past, d_past);
}

/* The same for a plant that has been resting at one sample. */
ddkpc_outcome ddkpc_reset_at_rest(ddkpc_controller *controller, const ddkpc_real *u, const ddkpc_real *y, const ddkpc_real *d);

/* A sample with these fields, and zero in the others. `disturbance` is NULL without any. C++ has no short way to write it. */
static inline ddkpc_sample ddkpc_sample_of(const ddkpc_real *y, const ddkpc_real *reference, const ddkpc_real *disturbance) {
    ddkpc_sample sample;
    memset(&sample, 0, sizeof sample);
    sample.y = y;
    sample.reference = reference;
    sample.disturbance = disturbance;
    return sample;
}

/* Takes y[t] and the reference in `sample`, whose other fields may be zero, and writes u[t]. */
static inline ddkpc_outcome ddkpc_step(ddkpc_controller *controller, const ddkpc_sample *sample, ddkpc_real *u) {
    return ddkpc_loop_step(&controller->loop, sample, u);
}

/* The level to which the guard against hunting has calmed the loop: 0 if it does nothing, and at most 3. */
static inline int ddkpc_calming_level(const ddkpc_controller *controller) { return ddkpc_loop_calming(&controller->loop); }

/* The setters may be called between steps. NULL leaves a limit as it is, and DDKPC_INFINITY lifts it. They return
   DDKPC_BAD_CALL, and change nothing, for values that contradict each other or that the export has no room for. */

/* The limits must take in the safe input. Only an input that was exported with a rate limit can have one.
   The limits of a discrete input must stay its outermost levels. */
ddkpc_outcome ddkpc_set_input_limits(ddkpc_controller *controller, const ddkpc_real *u_min, const ddkpc_real *u_max,
                                     const ddkpc_real *du_max);
/* Only an output that was exported with a limit can have one. */
ddkpc_outcome ddkpc_set_output_limits(ddkpc_controller *controller, const ddkpc_real *y_min, const ddkpc_real *y_max);
/* Positive factors on the exported weights. That on Q also holds for the terminal weight, and must be 1 with a slack.
   Unless y_limit_weight was given, the output limits keep their weight relative to the dearest term. */
ddkpc_outcome ddkpc_scale_weights(ddkpc_controller *controller, ddkpc_real Q, ddkpc_real R, ddkpc_real R_delta);

#ifdef __cplusplus
}
#endif

#endif
