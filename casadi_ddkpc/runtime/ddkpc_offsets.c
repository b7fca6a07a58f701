/* One-step predictions and offset correction, as in control/offsets.py and control/alertness.py. */
#include "ddkpc_rows.h"

#define SURPRISE_GAIN DDKPC_REAL(0.4)
#define ALERT_DECAY DDKPC_REAL(0.95)
#define FIRST_ALERT 2
#define FULL_ALERT 3

void ddkpc_predict(ddkpc_loop *loop, const ddkpc_real *source, const int *cells, int count) {
    const ddkpc_problem *p = loop->settings->problem;
    const ddkpc_dictionary *d = loop->settings->dictionary;
    ddkpc_real *point = loop->work, *column = point + p->point_size;
    for (int i = 0; i < d->size; i++) loop->query[i] = source[cells ? cells[i] : i];
    for (int i = 0; d->channels && i < d->size; i++) {
        loop->query[i] = through(ddkpc_straighten, loop->settings, d->channels[i], loop->query[i]);
    }
    loop->query[d->size] = 1;
    ddkpc_sparse_affine(p->point_size, &d->to_point, loop->query, 0, point);
    ddkpc_kernel(p, point, column);
    ddkpc_apply(p->entries, count, d->weights, p->entries, column, loop->prediction);
    ddkpc_affine(count, d->size + 1, d->affine, loop->query, loop->prediction, loop->prediction);
}

ddkpc_real ddkpc_expected_output(ddkpc_loop *loop, int output, ddkpc_real last) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    const int place = (s->output_lead || s->horizon == 1 ? 0 : p->outputs) + output, future = s->past * channels(s);
    /* That of the previous step, which a change of the settings since then leaves as it was. */
    const ddkpc_real *correction = loop->data + future + s->horizon * drivers(s) + predicted(s);
    ddkpc_real value;
    if (!loop->has_plan) return last;
    ddkpc_copy(future + s->horizon * drivers(s), loop->data, loop->regressor);
    for (int i = 0; i < s->horizon * p->inputs; i++) {
        const int c = i % p->inputs;
        loop->regressor[future + i / p->inputs * drivers(s) + c] = p->u_centre[c] + p->u_unit[c] * loop->x[s->spread[i]];
    }
    for (int i = 0; i < p->size - p->planned; i++) {
        loop->regressor[s->past * drivers(s) + i] -= s->slack_unit[i % p->outputs] * loop->x[p->planned + i];
    }
    ddkpc_predict(loop, loop->regressor, s->first_query, place + 1);
    value = through(ddkpc_restore, s, drivers(s) + output, loop->prediction[place] + correction[place]);
    return plausible(s, drivers(s) + output, value) ? value : last;
}

ddkpc_real ddkpc_unmagnified(const ddkpc_settings *s, int output, ddkpc_real reading, ddkpc_real expected) {
    const int channel = drivers(s) + output;
    const ddkpc_real distance = ddkpc_abs(reading - through(ddkpc_restore, s, channel, expected));
    const ddkpc_real straightened = through(ddkpc_straighten, s, channel, reading);
    const ddkpc_real believed = ddkpc_clip(straightened, expected - distance, expected + distance);
    if (believed == straightened) return reading;
    return ddkpc_clip(through(ddkpc_restore, s, channel, believed), reading - s->leeway[output], reading + s->leeway[output]);
}

/* Takes in an output's reading less its prediction, and returns its alertness. */
static ddkpc_real alertness_after(ddkpc_loop *loop, int output, ddkpc_real surprise) {
    const ddkpc_settings *s = loop->settings;
    ddkpc_real *mean = loop->surprises + output, *peak = mean + s->problem->outputs;
    *mean += SURPRISE_GAIN * (surprise - *mean);
    *peak = ddkpc_max(ALERT_DECAY * *peak, ddkpc_abs(*mean));
    return ddkpc_clip((*peak / s->chance_surprise[output] - FIRST_ALERT) / (FULL_ALERT - FIRST_ALERT), 0, 1);
}

/* Moves the forecast of the one-step errors on by a sample, and corrects it by the newest of the outputs that have been heard. */
static void update_forecast(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs, count = s->forecast_rows * outputs;
    ddkpc_real *measured = row(loop, s->past + s->horizon) + drivers(s);
    ddkpc_real *newest = loop->errors + predicted(s) - outputs, *innovation = loop->prediction;
    int predicts = 0;
    for (int i = 0; i < outputs; i++) predicts |= (int)loop->heard[i] >= s->needed;
    if (predicts) {
        ddkpc_predict(loop, loop->rows, s->error_cells, outputs);
        predicts = all_finite(outputs, loop->prediction);
    }
    ddkpc_copy(predicted(s) - outputs, loop->errors + outputs, loop->errors);
    for (int i = 0; i < outputs; i++) {
        const int known = predicts && (int)loop->heard[i] >= s->needed;
        const ddkpc_real expected = loop->prediction[i] + loop->forecast[i];
        if (known && s->leeway) measured[i] = ddkpc_unmagnified(s, i, measured[i], expected);
        newest[i] = known ? through(ddkpc_straighten, s, drivers(s) + i, measured[i]) - loop->prediction[i] : loop->forecast[i];
        innovation[i] = newest[i] - loop->forecast[i];
        if (s->quiet_gain) {
            const ddkpc_real surprise = known ? measured[i] - through(ddkpc_restore, s, drivers(s) + i, expected) : 0;
            const ddkpc_real alertness = alertness_after(loop, i, surprise);
            loop->explained[i] = (1 - alertness) * innovation[i];
            innovation[i] *= alertness;
        }
    }
    ddkpc_copy(count - outputs, loop->forecast + outputs, loop->forecast);
    if (s->quiet_gain) ddkpc_affine(count, outputs, s->quiet_gain, loop->explained, loop->forecast, loop->forecast);
    ddkpc_affine(count, outputs, s->gain + ddkpc_loop_calming(loop) * count * outputs, innovation, loop->forecast, loop->forecast);
}

/* Moves the direct form's remainder towards what the one-step errors leave of the newest complete window's error. */
static void update_remainder(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs;
    ddkpc_real *future = copy_past(loop, 0, loop->regressor);
    for (int i = 0; i < s->horizon; i++) ddkpc_copy(drivers(s), row(loop, s->past + i), future + i * drivers(s));
    ddkpc_predict(loop, loop->regressor, 0, predicted(s));
    if (!all_finite(predicted(s), loop->prediction)) return;
    ddkpc_affine(predicted(s), predicted(s), s->response, loop->errors, loop->prediction, loop->prediction);
    for (int i = 0; i < predicted(s); i++) {
        const ddkpc_real measured = row(loop, s->past + s->output_lead + i / outputs)[drivers(s) + i % outputs];
        loop->remainder[i] += s->remainder_gain * (measured - loop->prediction[i] - loop->remainder[i]);
    }
}

void ddkpc_correct_offset(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    if (!has_gaps(s)) update_forecast(loop);
    if (s->chained) {
        ddkpc_copy(predicted(s), loop->forecast, loop->correction);
        return;
    }
    if (loop->trusted > s->past + s->horizon) update_remainder(loop);
    ddkpc_affine(predicted(s), predicted(s), s->response, loop->forecast, loop->remainder, loop->correction);
}
