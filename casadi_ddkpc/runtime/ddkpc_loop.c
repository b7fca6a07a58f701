#include "ddkpc_rows.h"

static int guarded(const ddkpc_settings *s) { return s->guard.time_scale > 0; }

int ddkpc_loop_calming(const ddkpc_loop *loop) { return guarded(loop->settings) ? (int)loop->guard.calming->level : 0; }

static int readable(const ddkpc_settings *s, int channel, ddkpc_real value) {
    const ddkpc_real *range = s->y_valid && channel >= drivers(s) ? s->y_valid + channel - drivers(s) : 0;
    return plausible(s, channel, value) && (!range || (range[0] <= value && value <= range[s->problem->outputs]));
}

static int is_intermittent(const ddkpc_settings *s, int channel) {
    return has_gaps(s) && channel >= drivers(s) && s->patience[channel - drivers(s)] > 0;
}

/* Puts each intermittent output's newest reading, or else its mean, in the place of NaN in the rows of a reset. */
static void fill_past(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    for (int c = drivers(s); c < channels(s); c++) {
        ddkpc_real stand_in = s->usual[c];
        for (int i = s->horizon + 1; i <= s->horizon + s->past; i++) {
            if (!ddkpc_is_nan(row(loop, i)[c])) stand_in = row(loop, i)[c];
        }
        for (int i = s->horizon + 1; i <= s->horizon + s->past; i++) {
            if (ddkpc_is_nan(row(loop, i)[c])) row(loop, i)[c] = stand_in;
        }
    }
}

/* Whether `past` rows of `count` channels, from the channel `first` on, hold nothing that a step would call lost. */
static int all_readable(const ddkpc_settings *s, int first, int count, const ddkpc_real *values) {
    for (int i = 0; i < s->past * count; i++) {
        const int channel = first + i % count;
        if (!values || !(readable(s, channel, values[i]) || (is_intermittent(s, channel) && ddkpc_is_nan(values[i])))) return 0;
    }
    return 1;
}

static void forget_warm_start(ddkpc_solve_info *info) {
    info->keep_shape = info->has_factor = info->age = info->switched = 0;
    info->last_cost = 0;
}

long ddkpc_loop_size(const ddkpc_settings *s) {
    return ddkpc_work_size(s->problem) DDKPC_LOOP_ARRAYS(DDKPC_PLUS, s, s->problem);
}

void ddkpc_loop_init(ddkpc_loop *loop, const ddkpc_settings *s, ddkpc_real *memory) {
    memset(loop, 0, sizeof *loop);
    loop->settings = s;
#define PLACE(name, length) ddkpc_clear(length, loop->name = memory), memory += (length);
    DDKPC_LOOP_ARRAYS(PLACE, s, s->problem)
    loop->work = memory;
    if (guarded(s)) ddkpc_guard_init(&loop->guard, &s->guard, s->problem, loop->guard_state);
}

ddkpc_outcome ddkpc_loop_reset(ddkpc_loop *loop, const ddkpc_real *u_past, const ddkpc_real *y_past, const ddkpc_real *d_past) {
    const ddkpc_settings *s = loop->settings;
    const int inputs = s->problem->inputs, outputs = s->problem->outputs;
    if (!all_readable(s, 0, inputs, u_past) || !all_readable(s, inputs, s->disturbances, d_past) ||
        !all_readable(s, drivers(s), outputs, y_past)) {
        return DDKPC_BAD_CALL;
    }
    for (int i = 0; i < s->past; i++) {
        ddkpc_real *to = row(loop, s->horizon + 1 + i);
        ddkpc_copy(inputs, u_past + i * inputs, to);
        if (s->disturbances) ddkpc_copy(s->disturbances, d_past + i * s->disturbances, to + inputs);
        ddkpc_copy(outputs, y_past + i * outputs, to + drivers(s));
    }
    if (has_gaps(s)) fill_past(loop);
    for (int i = 0; i <= s->horizon; i++) ddkpc_copy(channels(s), row(loop, s->horizon + 1), row(loop, i));
    if (ddkpc_has_levels(s->problem)) {
        for (int c = 0; c < inputs; c++) loop->held[c] = DDKPC_LONGEST_HOLD;
        for (int i = s->horizon; i < s->horizon + s->past - 1; i++) ddkpc_count_held(s->problem, row(loop, i), row(loop, i + 1), loop->held);
    }
    if (guarded(s)) ddkpc_guard_start(&loop->guard, row(loop, s->past + s->horizon));
    ddkpc_clear((int)(loop->prediction - loop->forecast), loop->forecast);
    ddkpc_clear((int)(loop->shared - loop->silent), loop->silent);
    loop->started = 1;
    loop->trusted = s->past;
    for (int i = 0; i < outputs; i++) loop->heard[i] = (ddkpc_real)s->past;
    loop->has_plan = loop->failures = 0;
    forget_warm_start(&loop->info);
    return DDKPC_OK;
}

/* Logs the new sample, with stand-ins for what was lost. No row is trusted then. `heard` is as in control/recent.py. */
static void record(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    const int inputs = s->problem->inputs, newest = s->past + s->horizon;
    ddkpc_real *now = row(loop, newest);
    int drivers_are_valid = 1, outputs_are_valid = 1;
    for (int c = 0; sample->u_applied && c < inputs; c++) {
        const ddkpc_real applied = sample->u_applied[c];
        if (plausible(s, c, applied)) now[c] = guarded(s) ? ddkpc_guard_as_planned(&loop->guard, c, applied, now[c]) : applied;
        else drivers_are_valid = 0;
    }
    if (ddkpc_has_levels(s->problem)) ddkpc_count_held(s->problem, row(loop, newest - 1), now, loop->held);
    ddkpc_copy(newest * channels(s), row(loop, 1), loop->rows);
    for (int c = inputs; c < channels(s); c++) {
        const ddkpc_real value = c < drivers(s) ? sample->disturbance[c - inputs] : sample->y[c - drivers(s)];
        const int output = c - drivers(s), is_readable = readable(s, c, value);
        if (is_readable) now[c] = value;
        if (output < 0) {
            drivers_are_valid &= is_readable;
            continue;
        }
        if (has_gaps(s)) loop->silent[output] = is_readable ? 0 : ddkpc_min(loop->silent[output] + 1, DDKPC_LONGEST_HOLD);
        else if (!is_readable) now[c] = ddkpc_expected_output(loop, output, now[c]);
        const int is_valid = is_readable || (has_gaps(s) && ddkpc_is_nan(value) && loop->silent[output] < s->patience[output]);
        outputs_are_valid &= is_valid;
        loop->heard[output] = drivers_are_valid && is_valid ? ddkpc_min(loop->heard[output] + 1, (ddkpc_real)(newest + 1)) : 0;
    }
    loop->trusted = drivers_are_valid && outputs_are_valid ? loop->trusted + (loop->trusted <= newest) : 0;
}

/* The median of a channel over an odd number of the newest rows. Counting needs no memory to sort in. */
static ddkpc_real running_median(const ddkpc_loop *loop, int channel, int span) {
    const int stride = channels(loop->settings);
    const ddkpc_real *values = row(loop, loop->settings->past + loop->settings->horizon + 1 - span) + channel;
    for (int i = span - 1; i > 0; i--) {
        int below = 0, above = 0;
        for (int j = 0; j < span; j++) {
            below += values[j * stride] < values[i * stride];
            above += values[j * stride] > values[i * stride];
        }
        if (below <= span / 2 && above <= span / 2) return values[i * stride];
    }
    return values[0];
}

/* Lets the disturbances fade in `future`, the regressor's rows of inputs and disturbances from t on. */
static void fade_disturbances(const ddkpc_loop *loop, ddkpc_real *future) {
    const ddkpc_settings *s = loop->settings;
    for (int d = 0; d < s->disturbances; d++) {
        const int c = s->problem->inputs + d;
        const ddkpc_real present = future[c], median = s->medians[d], running = running_median(loop, c, s->median_spans[d]);
        const ddkpc_real level = median < present ? ddkpc_clip(running, median, present) : ddkpc_clip(running, present, median);
        ddkpc_real lasting = 1;
        for (int i = 1; i < s->horizon; i++) {
            lasting *= s->persistence[d];
            future[i * drivers(s) + c] = present + (1 - lasting) * (level - present);
        }
    }
}

/* The data: the regressor, the reference, the correction, the input reference, any samples held, and a 1. */
static void fill_data(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    const ddkpc_real *before = row(loop, s->past + s->horizon);
    ddkpc_real *to = copy_past(loop, s->horizon, loop->data);
    for (int i = 0; i < s->horizon; i++, before = to, to += drivers(s)) {
        for (int c = p->inputs; c < drivers(s); c++) {
            const ddkpc_real value = sample->disturbance[(sample->forecast ? i * s->disturbances : 0) + c - p->inputs];
            to[c] = plausible(s, c, value) ? value : before[c];
        }
    }
    if (s->persistence && !sample->forecast) fade_disturbances(loop, to - s->horizon * drivers(s));
    for (int i = 0; i < predicted(s); i++) *to++ = sample->reference[sample->preview ? i : p->outputs > 1 ? i % p->outputs : 0];
    for (int i = 0; i < predicted(s); i++) *to++ = loop->correction[i];
    for (int i = 0; i < s->horizon * p->inputs; i++) *to++ = sample->u_ref ? sample->u_ref[i] : 0;
    for (int c = 0; p->discrete && c < p->inputs; c++) *to++ = loop->held[c];
    *to = 1;
}

/* A weighted limit of a row, without its margin: that in `given`, or else that in `constant`. */
static ddkpc_real row_limit(const ddkpc_settings *s, const ddkpc_sample *sample, const ddkpc_real *given, const ddkpc_real *constant, int r) {
    if (!given) return constant[r];
    return s->limit_factors[r] * given[sample->limit_preview ? s->limit_places[r] : s->limit_places[r] % s->problem->outputs];
}

static int has_limit_rows(const ddkpc_settings *s, int output) {
    for (int r = 0; r < s->problem->limits; r++) {
        if (s->limit_places[r] % s->problem->outputs == output) return 1;
    }
    return 0;
}

/* Whether the sample's limits leave room, and are only on outputs that have rows. */
static int limits_are_usable(const ddkpc_settings *s, const ddkpc_sample *sample) {
    const ddkpc_problem *p = s->problem;
    if (!sample->y_min && !sample->y_max) return 1;
    for (int i = 0; i < (sample->limit_preview ? predicted(s) : p->outputs); i++) {
        const int lifted = (!sample->y_min || sample->y_min[i] == -DDKPC_INFINITY) && (!sample->y_max || sample->y_max[i] == DDKPC_INFINITY);
        if (!lifted && !has_limit_rows(s, i % p->outputs)) return 0;
    }
    for (int r = 0; r < p->limits; r++) {
        if (!ddkpc_leaves_room(row_limit(s, sample, sample->y_min, p->limit_low, r), row_limit(s, sample, sample->y_max, p->limit_high, r))) return 0;
    }
    return 1;
}

/* Sets the bounds of the output-limit rows for this step. A limit that changes moves the inputs as a set point does. */
static void take_limits(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    int changed = 0;
    for (int r = 0; r < p->limits; r++) {
        const ddkpc_real least = row_limit(s, sample, sample->y_min, p->limit_low, r), most = row_limit(s, sample, sample->y_max, p->limit_high, r);
        const ddkpc_real margin = ddkpc_min(s->limit_margins[r], (most - least) / 2);
        const ddkpc_real high = most - margin, low = ddkpc_min(least + margin, high);
        changed |= low != loop->limit_low[r] || high != loop->limit_high[r];
        loop->limit_low[r] = low;
        loop->limit_high[r] = high;
    }
    if (changed && guarded(s) && (sample->y_min || sample->y_max)) ddkpc_guard_excuse_swings(&loop->guard);
}

int ddkpc_loop_take_in(ddkpc_loop *loop, const ddkpc_sample *sample) {
    const ddkpc_settings *s = loop->settings;
    if (!loop->started || !sample->y || (s->disturbances && !sample->disturbance) ||
        !all_finite(sample->preview ? predicted(s) : s->problem->outputs, sample->reference) ||
        !all_finite(sample->u_ref ? s->horizon * s->problem->inputs : 0, sample->u_ref) || !limits_are_usable(s, sample)) {
        return 0;
    }
    record(loop, sample);
    if (has_gaps(s)) ddkpc_estimate_missing(loop);
    if (s->offset_free) ddkpc_correct_offset(loop);
    return 1;
}

/* Turns the planned input u, which the newest row holds too, into the one that the plant is given. */
static void guard_input(ddkpc_loop *loop, ddkpc_real *u) {
    const ddkpc_settings *s = loop->settings;
    const int newest = s->past + s->horizon;
    const ddkpc_real *now = row(loop, newest);
    if (loop->trusted) ddkpc_guard_watch(&loop->guard, row(loop, newest + 1 - s->guard.rows), now, now + drivers(s), loop->data);
    if (loop->source != DDKPC_SAFE_INPUT) ddkpc_guard_calm(&loop->guard, loop->source == DDKPC_HELD_INPUT, u);
    ddkpc_guard_note_given(&loop->guard, u);
}

ddkpc_outcome ddkpc_loop_act(ddkpc_loop *loop, const ddkpc_sample *sample, ddkpc_real *u) {
    const ddkpc_settings *s = loop->settings;
    const ddkpc_problem *p = s->problem;
    ddkpc_solve_info *info = &loop->info;
    const ddkpc_real *last = loop->has_plan ? loop->last_x : 0;
    const int valid = loop->trusted > 0, giving_up = s->u_safe && s->max_failures && loop->failures + 1 >= s->max_failures;
    ddkpc_problem of_step = *p;
    of_step.limit_low = loop->limit_low;
    of_step.limit_high = loop->limit_high;
    fill_data(loop, sample);
    take_limits(loop, sample);
    ddkpc_copy(p->size, loop->x, loop->last_x);
    /* The last plan still holds for a single lost sample. After that, the prediction is controlled. */
    if (valid || (!s->hold_on_failure && !giving_up && (loop->failures || !last))) {
        ddkpc_solve(&of_step, loop->data, last, loop->work, loop->x, info);
    } else {
        info->status = DDKPC_LOST_MEASUREMENT;
        info->iterations = info->switched = 0;
    }

    loop->source = valid ? DDKPC_OPTIMUM : DDKPC_PREDICTION;
    if (info->status != DDKPC_CONVERGED) {
        forget_warm_start(info);
        loop->source = giving_up            ? DDKPC_SAFE_INPUT
                       : s->hold_on_failure ? DDKPC_HELD_INPUT
                       : info->iterations   ? DDKPC_BEST_ITERATE
                       : last               ? DDKPC_SHIFTED_PLAN
                                            : DDKPC_HELD_INPUT;
        if (giving_up) {
            ddkpc_hold(p, s->u_safe, loop->x);
        } else if (loop->source != DDKPC_BEST_ITERATE) {
            ddkpc_carry_on(p, loop->data, loop->source == DDKPC_SHIFTED_PLAN ? last : 0, loop->x);
            ddkpc_make_feasible(p, loop->data, loop->x);
        }
    }
    if (!valid) info->status = DDKPC_LOST_MEASUREMENT;
    loop->failures = info->status == DDKPC_CONVERGED ? 0 : loop->failures + (loop->failures < DDKPC_COUNT(DDKPC_GREATEST_COUNT));
    loop->has_plan = 1;
    if (loop->source == DDKPC_SAFE_INPUT) ddkpc_copy(p->inputs, s->u_safe, u);
    else ddkpc_first_input(p, loop->data, loop->x, u);
    ddkpc_copy(p->inputs, u, row(loop, s->past + s->horizon));
    if (guarded(s)) guard_input(loop, u);
    if (!loop->failures) return DDKPC_OK;
    return s->max_failures && loop->failures >= s->max_failures ? DDKPC_GAVE_UP : DDKPC_FALLBACK;
}

ddkpc_outcome ddkpc_loop_step(ddkpc_loop *loop, const ddkpc_sample *sample, ddkpc_real *u) {
    return ddkpc_loop_take_in(loop, sample) ? ddkpc_loop_act(loop, sample, u) : DDKPC_BAD_CALL;
}
