/* The receding-horizon loop around the solver: the recent past, offset correction and the failure policy. */
#ifndef DDKPC_LOOP_H
#define DDKPC_LOOP_H

#include "ddkpc_newton.h"

/* The dictionary. For a raw regressor z with a 1 appended, its targets are weights * k(to_point * z) + affine * z, in
   the outputs' units. They cover the horizon in the direct form, and one step in the chained form. */
typedef struct {
    int size, targets;
    const double *to_point, *weights, *affine;
} ddkpc_dictionary;

typedef struct {
    const ddkpc_problem *problem;
    const ddkpc_dictionary *dictionary;
    int past, horizon, disturbances, chained;
    int output_lead; /* 1 if the regressor uses y[t], 0 with the paper's timing */
    int offset_free, hold_on_failure;
    int max_failures; /* 0 for no limit */
    /* Per input, disturbance and output: a value further than `absurd` from `usual` counts as lost. */
    const double *usual, *absurd;
    const double *y_valid;    /* NULL, or the least and then the greatest reading of each output that is not lost */
    const double *u_safe;     /* NULL, or the input to give after max_failures */
    const double *slack_unit; /* per output, in the robust form */
    const int *spread;        /* for each planned input, its place in x */
    const int *first_query;   /* where the dictionary's first regressor lies in the plan's */
    /* Offset correction, as in control/offsets.py but in the outputs' units. */
    int forecast_rows, needed;
    double remainder_gain;
    const double *gain, *response;
    const int *error_cells;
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
    DDKPC_FALLBACK,   /* u is within the limits, but the solve failed or a reading was lost: see info.status */
    DDKPC_GAVE_UP,    /* likewise, for max_failures steps in a row. u is u_safe if there is one */
    DDKPC_BAD_CALL    /* no reset yet, or a missing or non-finite argument: nothing has changed, and u is not written */
} ddkpc_outcome;

typedef struct {
    const ddkpc_settings *settings;
    ddkpc_solve_info info;
    int started, has_plan, trusted, failures;
    double *rows, *forecast, *errors, *remainder, *correction, *data, *x, *last_x, *regressor, *query, *prediction, *work;
} ddkpc_loop;

/* The number of doubles that a loop needs beside the solver's work. */
#define DDKPC_LOOP_MEMORY(past, horizon, channels, outputs, forecast_rows, size, data_size) \
    (((past) + (horizon) + 1) * (channels) + ((forecast_rows) + 4 * (horizon)) * (outputs) + 3 * (data_size) + 2 * (size))

void ddkpc_loop_init(ddkpc_loop *loop, const ddkpc_settings *settings, double *memory);
ddkpc_outcome ddkpc_loop_reset(ddkpc_loop *loop, const double *u_past, const double *y_past, const double *d_past);
ddkpc_outcome ddkpc_loop_step(ddkpc_loop *loop, const ddkpc_sample *sample, double *u);

#endif
