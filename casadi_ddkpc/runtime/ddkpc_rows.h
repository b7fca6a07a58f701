/* What the parts of the loop share. A program has no use for it. */
#ifndef DDKPC_ROWS_H
#define DDKPC_ROWS_H

#include "ddkpc_loop.h"

static inline int drivers(const ddkpc_settings *s) { return s->problem->inputs + s->disturbances; }
static inline int channels(const ddkpc_settings *s) { return drivers(s) + s->problem->outputs; }
static inline int predicted(const ddkpc_settings *s) { return s->horizon * s->problem->outputs; }

static inline int has_gaps(const ddkpc_settings *s) { return DDKPC_WITH_INTERMITTENT && s->patience; }

/* The rows hold inputs, disturbances and outputs. Row past + horizon is the present sample. */
static inline ddkpc_real *row(const ddkpc_loop *loop, int number) { return loop->rows + number * channels(loop->settings); }

static inline int all_finite(int count, const ddkpc_real *values) {
    for (int i = 0; i < count; i++) {
        if (!values || !ddkpc_is_finite(values[i])) return 0;
    }
    return 1;
}

static inline int plausible(const ddkpc_settings *s, int channel, ddkpc_real value) {
    return ddkpc_is_finite(value) && ddkpc_abs(value - s->usual[channel]) <= s->absurd[channel];
}

/* Copies u_ini and y_ini of the window that starts at row `first`. Returns where the future inputs go. */
static inline ddkpc_real *copy_past(const ddkpc_loop *loop, int first, ddkpc_real *to) {
    const ddkpc_settings *s = loop->settings;
    for (int i = 0; i < s->past; i++, to += drivers(s)) ddkpc_copy(drivers(s), row(loop, first + i), to);
    for (int i = 0; i < s->past; i++, to += s->problem->outputs) {
        ddkpc_copy(s->problem->outputs, row(loop, first + i + s->output_lead) + drivers(s), to);
    }
    return to;
}

/* Passes a value in the user's units through a channel's curve, if it has one, or through the inverse. */
static inline ddkpc_real through(ddkpc_curve_point (*curve)(const ddkpc_problem *, int, ddkpc_real), const ddkpc_settings *s, int channel,
                          ddkpc_real value) {
    if (!ddkpc_is_curved(s->problem, channel)) return value;
    return s->usual[channel] + s->unit[channel] * curve(s->problem, channel, (value - s->usual[channel]) / s->unit[channel]).value;
}

/* From the cells of `source` to the first `count` of loop->prediction, straightened and without the correction.
   NULL takes the first cells as they are. */
DDKPC_API void ddkpc_predict(ddkpc_loop *loop, const ddkpc_real *source, const int *cells, int count);

/* What the previous step predicted for one output at this sample, or else `last`. */
DDKPC_API ddkpc_real ddkpc_expected_output(ddkpc_loop *loop, int output, ddkpc_real last);

/* The output to go on with, for a reading and the straightened output that was expected. See control/flat_sensors.py. */
DDKPC_API ddkpc_real ddkpc_unmagnified(const ddkpc_settings *s, int output, ddkpc_real reading, ddkpc_real expected);

/* Takes the newest row into the offsets, and sets loop->correction. */
DDKPC_API void ddkpc_correct_offset(ddkpc_loop *loop);

/* Puts estimates in the place of the outputs that are silent, and updates the forecast of the one-step errors. */
DDKPC_API void ddkpc_estimate_missing(ddkpc_loop *loop);

#endif
