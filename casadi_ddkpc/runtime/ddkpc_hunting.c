/* control/hunting.py explains the method and its constants. */
#include "ddkpc_guard.h"

#define TREND_RATE DDKPC_REAL(2.0)
#define SMOOTHING_RATE DDKPC_REAL(8.0)
#define USUAL_SPAN DDKPC_REAL(3.0)
#define LEAST_RETURN DDKPC_REAL(0.4)
#define RETURN_SHARE DDKPC_REAL(0.3)
#define LEAST_SWING DDKPC_REAL(0.7)
#define FULL_SWING DDKPC_REAL(2.7)
#define BRIEF_SWING DDKPC_REAL(0.25)
#define LONGEST_SWING DDKPC_REAL(4.0)
#define LASTING_SHARE DDKPC_REAL(0.7)
#define COMMANDED_SHARE DDKPC_REAL(0.05)
#define DISTURBED_SHARE DDKPC_REAL(0.25)
#define NOISY_ROUGHNESS DDKPC_REAL(0.8)
#define BEYOND_NOISE DDKPC_REAL(0.2)
#define REPEATING_SHARE DDKPC_REAL(0.2)
#define LOW_BAR DDKPC_REAL(0.6)

enum { OUTPUT_SIGNAL, CHANGE_SIGNAL, SHOWN_DRIVE, OWN_DRIVE, MEASURED_DRIVE };

ddkpc_sums ddkpc_follow_signals(ddkpc_guard *g, const ddkpc_real *rows, ddkpc_real commanded) {
    const ddkpc_sparse *from_rows = &g->settings->from_rows;
    const int outputs = g->problem->outputs;
    const ddkpc_real per_horizon = 1 / (ddkpc_real)g->settings->time_scale;
    const ddkpc_real smoothing = ddkpc_clip(SMOOTHING_RATE * per_horizon, 0, 1);
    ddkpc_sums sample = {0, 0, 0, 0, 0, 0, 0};
    for (int i = 0, k = 0; i < DDKPC_SIGNAL_COUNT * outputs; i++) {
        ddkpc_real signal = 0;
        for (; k < from_rows->starts[i + 1]; k++) signal += from_rows->values[k] * rows[from_rows->places[k]];
        if (g->calming->watching == 0) g->trend[i] = signal;
        g->trend[i] += TREND_RATE * per_horizon * (signal - g->trend[i]);
        g->smoothed[i] += (i < SHOWN_DRIVE * outputs ? 1 : smoothing) * (signal - g->trend[i] - g->smoothed[i]);
    }
    sample.samples = 1;
    sample.commanded = commanded;
    for (int o = 0; o < outputs; o++) {
        const ddkpc_real *of = g->smoothed + o;
        sample.output += of[OUTPUT_SIGNAL * outputs] * of[OUTPUT_SIGNAL * outputs];
        sample.change += of[CHANGE_SIGNAL * outputs] * of[CHANGE_SIGNAL * outputs];
        sample.own += of[OWN_DRIVE * outputs] * of[OWN_DRIVE * outputs];
        sample.measured += of[MEASURED_DRIVE * outputs] * of[MEASURED_DRIVE * outputs];
        sample.in_phase += of[SHOWN_DRIVE * outputs] * of[OWN_DRIVE * outputs];
    }
    return sample;
}

static void add_sums(const ddkpc_sums *more, ddkpc_sums *sums) {
    sums->samples += more->samples;
    sums->commanded += more->commanded;
    sums->output += more->output;
    sums->change += more->change;
    sums->own += more->own;
    sums->measured += more->measured;
    sums->in_phase += more->in_phase;
}

static int from_noise(const ddkpc_swing *swing, ddkpc_real size) {
    const ddkpc_sums *sums = &swing->sums;
    const int rough = sums->change > NOISY_ROUGHNESS * sums->output;
    const int large = sums->output > BEYOND_NOISE * BEYOND_NOISE * sums->samples;
    const int repeats = ddkpc_abs(size - swing->last_size) < REPEATING_SHARE * size;
    return rough && !(large && repeats);
}

static int self_excited(const ddkpc_guard *g, const ddkpc_sums *sums, ddkpc_real size) {
    const ddkpc_guard_settings *s = g->settings;
    const ddkpc_real gain = sums->own > 0 ? sums->in_phase / sums->own : 0;
    const ddkpc_real bar = g->calming->level > 0 || g->calming->on_trial != 0 ? LOW_BAR : s->bar;
    if (size > FULL_SWING) return gain > s->least_gain || sums->samples < BRIEF_SWING * (ddkpc_real)s->time_scale;
    return gain > s->least_gain && gain * size > bar;
}

static ddkpc_real new_count(const ddkpc_guard *g, const ddkpc_swing *swing, ddkpc_real size) {
    const ddkpc_sums *sums = &swing->sums;
    const int lasts = size > ddkpc_max(LEAST_SWING, LASTING_SHARE * swing->last_size);
    if (sums->commanded > COMMANDED_SHARE * size || sums->measured > DISTURBED_SHARE * sums->own) return 0;
    return lasts && !from_noise(swing, size) && self_excited(g, sums, size) ? swing->count + 1 : ddkpc_max(swing->count - 1, 0);
}

/* It is worked out at each step, since the limits can be set between steps. */
static ddkpc_real input_unit(const ddkpc_problem *p, int input) {
    const ddkpc_real span = p->u_max[input] - p->u_min[input];
    return span > 0 && span < USUAL_SPAN * p->u_unit[input] ? span / USUAL_SPAN : p->u_unit[input];
}

void ddkpc_follow_swing(ddkpc_guard *g, int input, ddkpc_real u, const ddkpc_sums *sample) {
    const ddkpc_sums none = {0, 0, 0, 0, 0, 0, 0};
    const ddkpc_real unit = input_unit(g->problem, input);
    ddkpc_swing *swing = g->swings + input;
    ddkpc_real size;
    add_sums(sample, &swing->sums);
    if (swing->direction * (u - swing->extreme) > 0) swing->extreme = u;
    size = ddkpc_abs(swing->extreme - swing->start) / unit;
    if (ddkpc_abs(u - swing->extreme) / unit > ddkpc_max(LEAST_RETURN, RETURN_SHARE * size)) {
        swing->count = new_count(g, swing, size);
        swing->direction = -swing->direction;
        swing->start = swing->extreme;
        swing->extreme = u;
        swing->last_size = size;
        swing->sums = none;
    } else if (swing->sums.samples > LONGEST_SWING * (ddkpc_real)g->settings->time_scale) {
        swing->start = swing->extreme = u;
        swing->last_size = swing->count = 0;
        swing->sums = none;
    }
}
