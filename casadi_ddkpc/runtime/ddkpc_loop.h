/* The receding-horizon loop around the solver: the recent past, offset correction and the failure policy. */
#ifndef DDKPC_LOOP_H
#define DDKPC_LOOP_H

#include "ddkpc_newton.h"

typedef struct {
    const ddkpc_problem *problem;
    int past, horizon, disturbances;
    int output_lead; /* 1 if the regressor uses y[t], 0 with the paper's timing */
    int offset_free, hold_on_failure;
    int max_failures; /* 0 for no limit */
    double offset_gain;
    /* Per input, disturbance and output: a value further than `absurd` from `usual` counts as lost. */
    const double *usual, *absurd;
    /* For a raw regressor z with a 1 appended, the prediction is weights * k + affine * z,
       with the kernel taken at point_from_regressor * z. */
    const double *point_from_regressor, *weights, *affine;
    const double *slack_unit; /* per output, in the robust form */
} ddkpc_settings;

/* What one step takes, in the user's units. Arrays with several rows have the oldest first. */
typedef struct {
    const double *y;           /* y[t]. NaN marks a lost sample. */
    const double *reference;   /* one row of outputs, or `horizon` rows if `preview` is set */
    int preview;
    const double *u_ref;       /* NULL for zeros, or `horizon` rows of inputs */
    const double *disturbance; /* d[t], or `horizon` rows from d[t] on if `forecast` is set; NULL without any */
    int forecast;
    const double *u_applied;   /* NULL, or the u[t-1] that really reached the plant */
} ddkpc_sample;

typedef enum {
    DDKPC_OK,         /* u is the optimal input */
    DDKPC_FALLBACK,   /* u is within the limits, but the solve failed: see info.status */
    DDKPC_GAVE_UP,    /* likewise, for max_failures steps in a row */
    DDKPC_BAD_CALL    /* no reset yet, or a missing or non-finite argument: nothing has changed, and u is not written */
} ddkpc_outcome;

typedef struct {
    const ddkpc_settings *settings;
    ddkpc_solve_info info;
    int started, has_plan, trusted, failures;
    double *rows, *correction, *data, *x, *last_x, *regressor, *prediction, *work;
} ddkpc_loop;

/* The number of doubles that a loop needs beside the solver's work. */
#define DDKPC_LOOP_MEMORY(past, horizon, channels, outputs, size, point_size, data_size) \
    (((past) + (horizon) + 1) * (channels) + 2 * (horizon) * (outputs) + (data_size) + 2 * (size) + (point_size) + 1)

void ddkpc_loop_init(ddkpc_loop *loop, const ddkpc_settings *settings, double *memory);
ddkpc_outcome ddkpc_loop_reset(ddkpc_loop *loop, const double *u_past, const double *y_past, const double *d_past);
ddkpc_outcome ddkpc_loop_step(ddkpc_loop *loop, const ddkpc_sample *sample, double *u);

#endif
