/* A DDKPC controller. Call ddkpc_init once, ddkpc_reset to start a run, and ddkpc_step every sample. */
#ifndef DDKPC_H
#define DDKPC_H

#ifdef __cplusplus
extern "C" {
#endif

#include "ddkpc_loop.h"
#include "ddkpc_sizes.h"

/* All of a controller's state. It points into itself: do not copy it. Each may be used by one thread at a time.
   loop.info holds the status, iterations and cost of the last solve. To limit a solve's time, set
   loop.info.out_of_time after ddkpc_init. */
typedef struct {
    ddkpc_loop loop;
    double memory[DDKPC_MEMORY];
} ddkpc_controller;

/* The inputs, then the measured disturbances, then the outputs, in UTF-8. */
extern const char *const ddkpc_names[];
extern const ddkpc_settings ddkpc_exported;

static inline void ddkpc_init(ddkpc_controller *controller) {
    ddkpc_loop_init(&controller->loop, &ddkpc_exported, controller->memory);
}

/* Takes the last DDKPC_PAST rows of a log, oldest first. d_past is NULL without measured disturbances. */
static inline ddkpc_outcome ddkpc_reset(ddkpc_controller *controller, const double *u_past, const double *y_past,
                                        const double *d_past) {
    return ddkpc_loop_reset(&controller->loop, u_past, y_past, d_past);
}

/* Takes y[t] and the reference in `sample`, whose other fields may be zero, and writes u[t]. */
static inline ddkpc_outcome ddkpc_step(ddkpc_controller *controller, const ddkpc_sample *sample, double *u) {
    return ddkpc_loop_step(&controller->loop, sample, u);
}

#ifdef __cplusplus
}
#endif

#endif
