/* The receding-horizon loop around the solver: the recent past, offset correction, the guard and the failure policy. */
#ifndef DDKPC_LOOP_H
#define DDKPC_LOOP_H

#include "ddkpc_discrete.h"
#include "ddkpc_guard.h"
#include "ddkpc_newton.h"

#define DDKPC_GREATEST_COUNT 1000000000 /* as in control/failures.py */
/* A count, or the greatest that an int can still add one to. It may have only 16 bits. */
#define DDKPC_COUNT(count) ((count) < INT_MAX ? (int)(count) : INT_MAX - 1)

/* The dictionary. For a raw regressor z with a 1 appended, its targets are weights * k(to_point * z) + affine * z, in
   the outputs' units. They cover the horizon in the direct form, and one step in the chained form.
   With curves, z and the targets are straightened, and `channels` gives the channel of each entry of z. */
#define DDKPC_DICTIONARY_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE) \
    INTEGER(size) SPARSE(to_point) ARRAY(weights) ARRAY(affine) INDEXES(channels)

typedef struct {
    DDKPC_MEMBERS(DDKPC_DICTIONARY_FIELDS)
} ddkpc_dictionary;

#define DDKPC_SETTINGS_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE)                                            \
    INTEGER(past) INTEGER(horizon) INTEGER(disturbances) INTEGER(chained)                                         \
    INTEGER(output_lead)  /* 1 if the regressor uses y[t], 0 with the paper's timing */                           \
    INTEGER(offset_free) INTEGER(hold_on_failure)                                                                 \
    INTEGER(max_failures) /* 0 for no limit */                                                                    \
    /* Per input, disturbance and output: a value further than `absurd` from `usual` counts as lost. */           \
    ARRAY(usual) ARRAY(absurd)                                                                                    \
    ARRAY(y_valid)        /* NULL, or the least and then the greatest reading of each output that is not lost */  \
    ARRAY(u_safe)         /* NULL, or the input to give after max_failures */                                     \
    ARRAY(slack_unit)     /* per output, in the robust form */                                                    \
    ARRAY(unit)           /* per channel: its standard deviation, as `usual` is its mean */                       \
    INDEXES(spread)       /* for each planned input, its place in x */                                            \
    INDEXES(first_query)  /* where the dictionary's first regressor lies in the plan's */                         \
    /* Per disturbance, as in control/forecast.py. NULL holds those that have no forecast. */                     \
    ARRAY(medians) ARRAY(persistence) INDEXES(median_spans)                                                       \
    /* Offset correction, as in control/offsets.py but in the outputs' units, with a gain per level of calming. */ \
    INTEGER(forecast_rows) INTEGER(needed) NUMBER(remainder_gain) ARRAY(gain) ARRAY(response) INDEXES(error_cells) \
    ARRAY(leeway)         /* NULL, or per output as in control/flat_sensors.py */                                 \
    /* NULL unless that correction is adaptive, as in control/alertness.py. */                                    \
    ARRAY(chance_surprise) ARRAY(quiet_gain)                                                                      \
    /* NULL without intermittent outputs. `patience` is as in control/recent.py, the rest as in its Estimator. */ \
    ARRAY(patience) INTEGER(lags) INTEGER(order) SPARSE(transition) ARRAY(sources)                                \
    /* Per output-limit row, as in problem/output_limits.py. The margins are weighted like the rows. */           \
    INDEXES(limit_places) ARRAY(limit_factors) ARRAY(limit_margins)

typedef struct {
    const ddkpc_problem *problem;
    const ddkpc_dictionary *dictionary;
    DDKPC_MEMBERS(DDKPC_SETTINGS_FIELDS)
    ddkpc_guard_settings guard;
} ddkpc_settings;

/* What one step takes, in the user's units. Arrays with several rows have the oldest first. */
typedef struct {
    const ddkpc_real *y;           /* y[t]. NaN marks a lost sample, or for an intermittent output no new one. */
    const ddkpc_real *reference;   /* one row of outputs, or `horizon` rows if `preview` is set. Any finite number
                                      will do for an output that is not tracked */
    int preview;
    const ddkpc_real *u_ref;       /* NULL for zeros, or `horizon` rows of inputs */
    const ddkpc_real *disturbance; /* d[t], or `horizon` rows from d[t] on if `forecast` is set; NULL without any */
    int forecast;
    const ddkpc_real *u_applied;   /* NULL, or the u[t-1] that really reached the plant */
    /* NULL, or the limits for this step alone: one row of outputs, or `horizon` rows if `limit_preview` is set.
       DDKPC_INFINITY stands for none. Only an output that was exported with a limit can have one. */
    const ddkpc_real *y_min, *y_max;
    int limit_preview;
} ddkpc_sample;

typedef enum {
    DDKPC_OK,         /* u is the optimal input */
    DDKPC_FALLBACK,   /* u is within the limits, but the solve failed or a reading was lost: see info.status */
    DDKPC_GAVE_UP,    /* likewise, for max_failures steps in a row. u is u_safe if there is one */
    DDKPC_BAD_CALL    /* no reset yet, or a missing or non-finite argument: nothing has changed, and u is not written */
} ddkpc_outcome;

/* Where the input of a step came from. */
typedef enum {
    DDKPC_OPTIMUM,
    DDKPC_BEST_ITERATE,
    DDKPC_SHIFTED_PLAN,
    DDKPC_HELD_INPUT,
    DDKPC_PREDICTION, /* the optimum for the predicted outputs, in place of lost ones */
    DDKPC_SAFE_INPUT
} ddkpc_source;

/* The length of the state that is estimated for intermittent outputs. */
#define DDKPC_ESTIMATED(s) (((s)->lags + (s)->order) * (s)->problem->outputs)

/* The arrays of a loop with the settings s and the problem p, each with its length. */
#define DDKPC_LOOP_ARRAYS(X, s, p)                                                                                  \
    X(rows, (s->past + s->horizon + 1) * (p->inputs + s->disturbances + p->outputs))                                \
    X(forecast, s->forecast_rows * p->outputs) X(errors, s->horizon * p->outputs)                                   \
    X(remainder, s->horizon * p->outputs) X(correction, s->horizon * p->outputs) X(surprises, 2 * p->outputs)       \
    X(prediction, s->horizon * p->outputs) X(data, p->data_size) X(x, p->size) X(last_x, p->size)                   \
    X(regressor, p->data_size) X(query, s->dictionary->size + 1)                                                    \
    X(limit_low, p->limits) X(limit_high, p->limits) X(heard, p->outputs) X(explained, p->outputs)                  \
    X(held, p->discrete ? p->inputs : 0) X(silent, s->patience ? p->outputs : 0)                                    \
    X(covariance, DDKPC_ESTIMATED(s) * DDKPC_ESTIMATED(s)) X(shared, DDKPC_ESTIMATED(s)) X(change, DDKPC_ESTIMATED(s)) \
    X(guard_state, s->guard.time_scale ? DDKPC_GUARD_LENGTH(p) : 0)

typedef struct {
    const ddkpc_settings *settings;
    ddkpc_solve_info info;
    ddkpc_source source;
    int started, has_plan, trusted, failures;
    DDKPC_LOOP_ARRAYS(DDKPC_POINTER, s, p)
    ddkpc_real *work;
    ddkpc_guard guard;
} ddkpc_loop;

/* How many numbers ddkpc_loop_init needs as `memory`. */
DDKPC_API long ddkpc_loop_size(const ddkpc_settings *settings);

DDKPC_API void ddkpc_loop_init(ddkpc_loop *loop, const ddkpc_settings *settings, ddkpc_real *memory);
DDKPC_API ddkpc_outcome ddkpc_loop_reset(ddkpc_loop *loop, const ddkpc_real *u_past, const ddkpc_real *y_past, const ddkpc_real *d_past);
DDKPC_API ddkpc_outcome ddkpc_loop_step(ddkpc_loop *loop, const ddkpc_sample *sample, ddkpc_real *u);

/* The level to which the guard against hunting calms the loop: 0 if it does nothing, and at most 3. */
DDKPC_API int ddkpc_loop_calming(const ddkpc_loop *loop);

/* The two halves of ddkpc_loop_step. The first logs the sample, or returns 0 for a bad call. */
DDKPC_API int ddkpc_loop_take_in(ddkpc_loop *loop, const ddkpc_sample *sample);
DDKPC_API ddkpc_outcome ddkpc_loop_act(ddkpc_loop *loop, const ddkpc_sample *sample, ddkpc_real *u);

#endif
