#include "ddkpc_loop.h"

#include <math.h>

#include "ddkpc_dense.h"

static int drivers(const ddkpc_settings *s) { return s->problem->inputs + s->disturbances; }
static int channels(const ddkpc_settings *s) { return drivers(s) + s->problem->outputs; }
static int predicted(const ddkpc_settings *s) { return s->horizon * s->problem->outputs; }

/* The rows hold inputs, disturbances and outputs. Row past + horizon is the present sample. */
static double *row(const ddkpc_loop *loop, int number) { return loop->rows + number * channels(loop->settings); }

static int all_finite(int count, const double *values) {
    for (int i = 0; i < count; i++) {
        if (!values || !ddkpc_is_finite(values[i])) return 0;
    }
    return 1;
}

static int plausible(const ddkpc_settings *s, int channel, double value) {
    return ddkpc_is_finite(value) && fabs(value - s->usual[channel]) <= s->absurd[channel];
}

static int readable(const ddkpc_settings *s, int channel, double value) {
    const double *range = s->y_valid && channel >= drivers(s) ? s->y_valid + channel - drivers(s) : 0;
    return plausible(s, channel, value) && (!range || (range[0] <= value && value <= range[s->problem->outputs]));
}

static void forget_warm_start(ddkpc_solve_info *info) {
    info->keep_shape = info->age = info->switched = 0;
    info->last_cost = 0.0;
}

void ddkpc_loop_init(ddkpc_loop *loop, const ddkpc_settings *s, double *memory) {
    const ddkpc_loop blank = {0};
    *loop = blank;
    loop->settings = s;
    loop->rows = memory;
    loop->forecast = row(loop, s->past + s->horizon + 1);
    loop->errors = loop->forecast + s->forecast_rows * s->problem->outputs;
    loop->remainder = loop->errors + predicted(s);
    loop->correction = loop->remainder + predicted(s);
    loop->prediction = loop->correction + predicted(s);
    loop->data = loop->prediction + predicted(s);
    loop->x = loop->data + s->problem->data_size;
    loop->last_x = loop->x + s->problem->size;
    loop->regressor = loop->last_x + s->problem->size;
    loop->query = loop->regressor + s->problem->data_size;
    loop->work = loop->query + s->problem->data_size;
    ddkpc_fill((int)(loop->work - memory), 0.0, memory);
}

ddkpc_outcome ddkpc_loop_reset(ddkpc_loop *loop, const double *u_past, const double *y_past, const double *d_past) {
    const ddkpc_settings *s = loop->settings;
    const int inputs = s->problem->inputs, outputs = s->problem->outputs;
    if (!all_finite(s->past * inputs, u_past) || !all_finite(s->past * outputs, y_past) ||
        !all_finite(s->past * s->disturbances, d_past)) {
        return DDKPC_BAD_CALL;
    }
    for (int i = 0; i < s->past; i++) {
        double *to = row(loop, s->horizon + 1 + i);
        ddkpc_copy(inputs, u_past + i * inputs, to);
        if (s->disturbances) ddkpc_copy(s->disturbances, d_past + i * s->disturbances, to + inputs);
        ddkpc_copy(outputs, y_past + i * outputs, to + drivers(s));
    }
    ddkpc_fill((int)(loop->prediction - loop->forecast), 0.0, loop->forecast);
    loop->started = 1;
    loop->trusted = s->past;
    loop->has_plan = loop->failures = 0;
    forget_warm_start(&loop->info);
    return DDKPC_OK;
}

/* Copies u_ini and y_ini of the window that starts at row `first`. Returns where the future inputs go. */
static double *copy_past(const ddkpc_loop *loop, int first, double *to) {
    const ddkpc_settings *s = loop->settings;
    for (int i = 0; i < s->past; i++, to += drivers(s)) ddkpc_copy(drivers(s), row(loop, first + i), to);
    for (int i = 0; i < s->past; i++, to += s->problem->outputs) {
        ddkpc_copy(s->problem->outputs, row(loop, first + i + s->output_lead) + drivers(s), to);
    }
    return to;
}

/* From the cells of `source` to loop->prediction, without the correction. NULL takes the first cells as they are. */
static void predict(ddkpc_loop *loop, const double *source, const int *cells) {
    const ddkpc_problem *p = loop->settings->problem;
    const ddkpc_dictionary *d = loop->settings->dictionary;
    const ddkpc_loops *loops = ddkpc_choose_loops();
    double *point = loop->work, *column = point + p->point_size;
    for (int i = 0; i < d->size; i++) loop->query[i] = source[cells ? cells[i] : i];
    loop->query[d->size] = 1.0;
    ddkpc_affine(p->point_size, d->size + 1, d->to_point, loop->query, 0, point);
    loops->combine(p->entries, p->point_size, p->centres, point, p->log_weights, column);
    loops->exponentials(p->entries, -0.5 * ddkpc_dot(p->point_size, point, point), column);
    loops->apply(p->entries, d->targets, d->weights, column, loop->prediction);
    ddkpc_affine(d->targets, d->size + 1, d->affine, loop->query, loop->prediction, loop->prediction);
}

/* What the previous step predicted for one output at this sample, or else `last`. */
static double expected_output(ddkpc_loop *loop, int output, double last) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    const int place = (s->output_lead || s->horizon == 1 ? 0 : p->outputs) + output, future = s->past * channels(s);
    double value;
    if (!loop->has_plan) return last;
    ddkpc_copy(future + s->horizon * drivers(s), loop->data, loop->regressor);
    for (int i = 0; i < s->horizon * p->inputs; i++) {
        const int c = i % p->inputs;
        loop->regressor[future + i / p->inputs * drivers(s) + c] = p->u_centre[c] + p->u_unit[c] * loop->x[s->spread[i]];
    }
    for (int i = 0; i < p->size - p->planned; i++) {
        loop->regressor[s->past * drivers(s) + i] -= s->slack_unit[i % p->outputs] * loop->x[p->planned + i];
    }
    predict(loop, loop->regressor, s->first_query);
    value = loop->prediction[place] + loop->correction[place];
    return plausible(s, drivers(s) + output, value) ? value : last;
}

/* Logs the new sample, with stand-ins for what was lost, and tells whether nothing was. */
static int record(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    const int inputs = s->problem->inputs, newest = s->past + s->horizon;
    double *now = row(loop, newest);
    int valid = 1;
    for (int c = 0; sample->u_applied && c < inputs; c++) {
        if (plausible(s, c, sample->u_applied[c])) now[c] = sample->u_applied[c];
        else valid = 0;
    }
    ddkpc_copy(newest * channels(s), row(loop, 1), loop->rows);
    for (int c = inputs; c < channels(s); c++) {
        const double value = c < drivers(s) ? sample->disturbance[c - inputs] : sample->y[c - drivers(s)];
        if (readable(s, c, value)) {
            now[c] = value;
            continue;
        }
        valid = 0;
        if (c >= drivers(s)) now[c] = expected_output(loop, c - drivers(s), now[c]);
    }
    loop->trusted = valid ? loop->trusted + (loop->trusted <= newest) : 0;
    return valid;
}

/* Moves the forecast of the one-step errors on by a sample, and corrects it by the newest if that can be trusted. */
static void update_forecast(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs, count = s->forecast_rows * outputs;
    const double *measured = row(loop, s->past + s->horizon) + drivers(s);
    double *newest = loop->errors + predicted(s) - outputs, *surprise = loop->prediction;
    int known = loop->trusted >= s->needed;
    if (known) {
        predict(loop, loop->rows, s->error_cells);
        known = all_finite(outputs, loop->prediction);
    }
    ddkpc_copy(predicted(s) - outputs, loop->errors + outputs, loop->errors);
    for (int i = 0; i < outputs; i++) {
        newest[i] = known ? measured[i] - loop->prediction[i] : loop->forecast[i];
        surprise[i] = newest[i] - loop->forecast[i];
    }
    ddkpc_copy(count - outputs, loop->forecast + outputs, loop->forecast);
    ddkpc_affine(count, outputs, s->gain, surprise, loop->forecast, loop->forecast);
}

/* Moves the direct form's remainder towards what the one-step errors leave of the newest complete window's error. */
static void update_remainder(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs;
    double *future = copy_past(loop, 0, loop->regressor);
    for (int i = 0; i < s->horizon; i++) ddkpc_copy(drivers(s), row(loop, s->past + i), future + i * drivers(s));
    predict(loop, loop->regressor, 0);
    if (!all_finite(predicted(s), loop->prediction)) return;
    ddkpc_affine(predicted(s), predicted(s), s->response, loop->errors, loop->prediction, loop->prediction);
    for (int i = 0; i < predicted(s); i++) {
        const double measured = row(loop, s->past + s->output_lead + i / outputs)[drivers(s) + i % outputs];
        loop->remainder[i] += s->remainder_gain * (measured - loop->prediction[i] - loop->remainder[i]);
    }
}

static void correct_offset(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    update_forecast(loop);
    if (s->chained) {
        ddkpc_copy(predicted(s), loop->forecast, loop->correction);
        return;
    }
    if (loop->trusted > s->past + s->horizon) update_remainder(loop);
    ddkpc_affine(predicted(s), predicted(s), s->response, loop->forecast, loop->remainder, loop->correction);
}

/* The data: the regressor, the reference, the correction, the input reference and a 1. */
static void fill_data(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    const double *before = row(loop, s->past + s->horizon);
    double *to = copy_past(loop, s->horizon, loop->data);
    for (int i = 0; i < s->horizon; i++, before = to, to += drivers(s)) {
        for (int c = p->inputs; c < drivers(s); c++) {
            const double value = sample->disturbance[(sample->forecast ? i * s->disturbances : 0) + c - p->inputs];
            to[c] = plausible(s, c, value) ? value : before[c];
        }
    }
    for (int i = 0; i < predicted(s); i++) *to++ = sample->reference[sample->preview ? i : i % p->outputs];
    for (int i = 0; i < predicted(s); i++) *to++ = loop->correction[i];
    for (int i = 0; i < s->horizon * p->inputs; i++) *to++ = sample->u_ref ? sample->u_ref[i] : 0.0;
    *to = 1.0;
}

ddkpc_outcome ddkpc_loop_step(ddkpc_loop *loop, const ddkpc_sample *sample, double *u) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = loop->started ? s->problem : 0;
    ddkpc_solve_info *info = &loop->info;
    const double *last = loop->has_plan ? loop->last_x : 0;
    int valid, giving_up, safe = 0;
    if (!p || !sample->y || (s->disturbances && !sample->disturbance) ||
        !all_finite(sample->preview ? predicted(s) : p->outputs, sample->reference) ||
        !all_finite(sample->u_ref ? s->horizon * p->inputs : 0, sample->u_ref)) {
        return DDKPC_BAD_CALL;
    }
    valid = record(loop, sample);
    if (s->offset_free) correct_offset(loop);
    fill_data(loop, sample);
    ddkpc_copy(p->size, loop->x, loop->last_x);
    giving_up = s->u_safe && s->max_failures && loop->failures + 1 >= s->max_failures;
    /* The last plan still holds for a single lost sample. After that, the prediction is controlled. */
    if (valid || (!s->hold_on_failure && !giving_up && (loop->failures || !last))) {
        ddkpc_solve(p, loop->data, last, loop->work, loop->x, info);
    } else {
        info->status = DDKPC_LOST_MEASUREMENT;
        info->iterations = 0;
    }

    if (info->status != DDKPC_CONVERGED) {
        forget_warm_start(info);
        /* The best iterate if there is one, else the shifted plan, else the last input. */
        if (s->hold_on_failure || !info->iterations) {
            ddkpc_carry_on(p, loop->data, s->hold_on_failure ? 0 : last, loop->x);
            ddkpc_make_feasible(p, loop->data, loop->x);
        }
        if ((safe = giving_up)) ddkpc_hold(p, s->u_safe, loop->x);
    }
    if (!valid) info->status = DDKPC_LOST_MEASUREMENT;
    loop->failures = info->status == DDKPC_CONVERGED ? 0 : loop->failures + (loop->failures < 1000000000);
    loop->has_plan = 1;
    if (safe) ddkpc_copy(p->inputs, s->u_safe, u);
    else ddkpc_first_input(p, loop->data, loop->x, u);
    ddkpc_copy(p->inputs, u, row(loop, s->past + s->horizon));
    if (!loop->failures) return DDKPC_OK;
    return s->max_failures && loop->failures >= s->max_failures ? DDKPC_GAVE_UP : DDKPC_FALLBACK;
}
