/* The test of control/online.py on the window that a sample completes. All that follows from a window that does not
   pass stays in Python, which also decides the near cases. */
#define NEAR 0.98

/* Runs the chain along `rows` for some steps, with a load in standard deviations if there is one. */
static void run_chain(const ddkpc_watch *watch, ddkpc_loop *loop, double *rows, int steps, const double *load) {
    const ddkpc_settings *s = loop->settings;
    for (int step = 0; step < steps; step++) {
        double *written = rows + (s->past + 1 + step) * channels(s) + drivers(s);
        predict(loop, rows + step * channels(s), watch->cells);
        for (int o = 0; o < s->problem->outputs; o++) written[o] = loop->prediction[o] + (load ? load[o] * watch->unit[o] : 0);
    }
}

/* The ALD criterion of the regressor in loop->query. */
static double novelty(const ddkpc_watch *watch, const ddkpc_loop *loop, double *work) {
    const int d = watch->point_size;
    double *point = work, *column = point + d, left;
    ddkpc_sparse_affine(d, &watch->to_point, loop->query, 0, point);
    left = watch->radial ? watch->level : ddkpc_dot(d, point, point);
    for (int j = 0; j < DDKPC_PADDED(watch->count); j++) {
        column[j] = 0;
        for (int i = 0; i < d && j < watch->count; i++) {
            const double centre = watch->centres[j * d + i];
            column[j] += watch->radial ? -(centre - point[i]) * (centre - point[i]) / 2 : centre * point[i];
        }
    }
    if (watch->radial) ddkpc_exponentials(DDKPC_PADDED(watch->count), log(watch->level), column);
    for (int j = 0; j < watch->count; j++) {
        const double whitened = ddkpc_dot(watch->count, watch->factor + (size_t)j * watch->budget, column);
        left -= whitened * whitened;
    }
    return left;
}

/* Tells whether the window is clearly neither surprising nor novel, and writes the `bias` that follows from it.
   The loop's state stays as it is. */
static int passes(const ddkpc_watch *watch, ddkpc_loop *loop, const ddkpc_sample *sample, double *bias, double *work) {
    const ddkpc_settings *s = loop->settings;
    const int outputs = s->problem->outputs, newest = s->past + s->horizon, explained = watch->load_steps * outputs;
    double *rows = work, *errors = rows + (newest + 1) * channels(s), *load = errors + predicted(s), squares = 0, biases = 0;
    int steps = watch->load_steps / 3;
    ddkpc_copy(newest * channels(s), row(loop, 1), rows);
    if (sample->u_applied) ddkpc_copy(s->problem->inputs, sample->u_applied, rows + (newest - 1) * channels(s));
    run_chain(watch, loop, rows, s->horizon, 0);
    for (int step = 0, i = 0; step < s->horizon; step++) {
        const int at = s->past + 1 + step;
        const double *measured = at < newest ? row(loop, at + 1) + drivers(s) : sample->y;
        for (int o = 0; o < outputs; o++, i++) {
            errors[i] = (measured[o] - rows[at * channels(s) + drivers(s) + o]) / watch->unit[o];
            const double relative = errors[i] / watch->usual_error[i];
            bias[i] = watch->bias[i] + watch->bias_gain * (relative - watch->bias[i]);
            squares += relative * relative;
            biases += bias[i] * bias[i];
        }
    }
    if (!(squares < NEAR * watch->most_error && biases < NEAR * watch->most_bias)) return 0;
    ddkpc_affine(outputs, explained, watch->to_load, errors, 0, load);
    for (int i = 0; i < explained; i++) {
        if (fabs(errors[i] - ddkpc_dot(outputs, watch->from_load + i * outputs, load)) > watch->unexplained[i]) steps = 0;
    }
    run_chain(watch, loop, rows, steps + 1, load);
    return novelty(watch, loop, load + outputs) < NEAR * watch->nu;
}
