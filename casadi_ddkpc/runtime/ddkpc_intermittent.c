/* Outputs that are measured only now and then. control/intermittent.py explains the method and its constants. */
#include "ddkpc_rows.h"

#define LARGEST_VARIANCE DDKPC_REAL(1e30)
#define MOST_TAKEN_UP DDKPC_REAL(0.6)
#define LEAST_VARIANCE_SHARE DDKPC_REAL(1e-3)

static const ddkpc_real *sources(const ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    return s->sources + (s->order ? ddkpc_loop_calming(loop) : 0) * DDKPC_ESTIMATED(s) * s->problem->outputs;
}

/* covariance = transition * covariance * transition' + sources * sources' */
static void spread(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int n = DDKPC_ESTIMATED(s), outputs = s->problem->outputs;
    const ddkpc_real *source = sources(loop);
    ddkpc_real *covariance = loop->covariance;
    for (int i = 0; i < n; i++) {
        if (!(covariance[i * n + i] < LARGEST_VARIANCE)) ddkpc_clear(n * n, covariance);
    }
    for (int i = 0; i < n; i++) {
        ddkpc_copy(n, covariance + i * n, loop->shared);
        ddkpc_sparse_affine(n, &s->transition, loop->shared, 0, covariance + i * n);
    }
    for (int j = 0; j < n; j++) {
        for (int i = 0; i < n; i++) loop->shared[i] = covariance[i * n + j];
        ddkpc_sparse_affine(n, &s->transition, loop->shared, 0, loop->change);
        for (int i = 0; i < n; i++) covariance[i * n + j] = loop->change[i] + ddkpc_dot(outputs, source + i * outputs, source + j * outputs);
    }
}

/* Adds to loop->change what one reading tells. `surprise` is its distance from the prediction, in standard deviations. */
static void take_reading(ddkpc_loop *loop, int output, ddkpc_real surprise) {
    const int n = DDKPC_ESTIMATED(loop->settings), outputs = loop->settings->problem->outputs;
    const ddkpc_real *source = sources(loop) + output * outputs, unexplained = surprise - loop->change[output];
    const ddkpc_real fresh = ddkpc_dot(outputs, source, source);
    ddkpc_real *covariance = loop->covariance, *shared = loop->shared, variance;
    ddkpc_copy(n, covariance + output * n, shared);
    variance = ddkpc_max(shared[output], LEAST_VARIANCE_SHARE * fresh);
    if (loop->settings->order) variance = ddkpc_max(variance, (variance - fresh) / MOST_TAKEN_UP);
    for (int i = 0; i < n; i++) {
        const ddkpc_real gain = shared[i] / variance;
        loop->change[i] += gain * unexplained;
        for (int j = 0; j < n; j++) covariance[i * n + j] -= gain * shared[j];
    }
    /* Exactly, so that rounding leaves no doubt about a row that was read. */
    for (int i = 0; i < n; i++) covariance[i * n + output] = covariance[output * n + i] = (1 - shared[output] / variance) * shared[i];
}

/* Adds loop->change to the straightened outputs that were `expected`, and to the earlier rows that stood in. */
static void amend_rows(ddkpc_loop *loop, const ddkpc_real *expected) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs;
    for (int i = 0; i < s->lags * outputs; i++) {
        const int lag = i / outputs, channel = drivers(s) + i % outputs;
        ddkpc_real *cell = row(loop, s->past + s->horizon - lag) + channel;
        if (lag && loop->change[i] == 0) continue;
        const ddkpc_real straightened = lag ? through(ddkpc_straighten, s, channel, *cell) : expected[i];
        *cell = through(ddkpc_restore, s, channel, straightened + s->unit[channel] * loop->change[i]);
    }
}

void ddkpc_estimate_missing(ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs, count = s->forecast_rows * outputs;
    const ddkpc_real *unit = s->unit + drivers(s);
    ddkpc_real *now = row(loop, s->past + s->horizon) + drivers(s), *expected = loop->prediction;
    ddkpc_real *newest_error = loop->errors + predicted(s) - outputs;
    int predicts = 1;
    ddkpc_predict(loop, loop->rows, s->error_cells, outputs);
    ddkpc_copy(predicted(s) - outputs, loop->errors + outputs, loop->errors);
    for (int i = 0; i < outputs; i++) {
        newest_error[i] = loop->forecast[i];
        expected[i] += loop->forecast[i];
        predicts &= plausible(s, drivers(s) + i, through(ddkpc_restore, s, drivers(s) + i, expected[i]));
    }
    ddkpc_copy(count - outputs, loop->forecast + outputs, loop->forecast);
    if (!predicts) return;

    spread(loop);
    ddkpc_clear(DDKPC_ESTIMATED(s), loop->change);
    for (int i = 0; i < outputs; i++) {
        if (loop->silent[i] > 0) continue;
        if (s->leeway) now[i] = ddkpc_unmagnified(s, i, now[i], expected[i]);
        take_reading(loop, i, (through(ddkpc_straighten, s, drivers(s) + i, now[i]) - expected[i]) / unit[i]);
    }
    amend_rows(loop, expected);
    if (!s->order) return;
    for (int i = 0; i < outputs; i++) newest_error[i] += unit[i] * loop->change[i];
    for (int i = 0; i < count; i++) {
        const int ahead = i / outputs < s->order ? i / outputs : s->order - 1;
        loop->forecast[i] += unit[i % outputs] * loop->change[(s->lags + ahead) * outputs + i % outputs];
    }
}
