/* A chain's next snapshot, as in control/basis.py, written over the coefficients in use. */

static double staleness(const ddkpc_learner *l, int slot) { return (l->tally[SURPRISES] - l->epoch[slot]) / l->ageing; }

/* Where z lies among the terms. */
static double *query_of(const ddkpc_learner *l, const ddkpc_loop *loop) { return l->terms + loop->settings->problem->entries; }

static int term_count(const ddkpc_loop *loop) { return loop->settings->problem->entries + loop->settings->dictionary->size + 1; }

/* Finds the kernel's point for the z among the terms. */
static void locate(ddkpc_learner *l, const ddkpc_loop *loop) {
    ddkpc_sparse_affine(l->point_size, &l->to_point, query_of(l, loop), 0, l->point);
}

static void locate_entry(ddkpc_learner *l, const ddkpc_loop *loop, int slot) {
    const int size = loop->settings->dictionary->size;
    ddkpc_copy(size, l->centres + slot * size, query_of(l, loop));
    locate(l, loop);
}

/* Sets the other terms and the values of the basis' functions at the point. */
static void evaluate(ddkpc_learner *l, const ddkpc_loop *loop) {
    const ddkpc_problem *p = loop->settings->problem;
    const int length = DDKPC_PADDED(p->outputs + l->features);
    ddkpc_kernel(p, l->point, l->terms);
    ddkpc_combine(length, term_count(loop), l->to_functions, length, l->terms, 1, 0, l->values);
}

static int covered(const ddkpc_learner *l, const ddkpc_loop *loop) {
    double left = l->level;
    for (int i = 0; i < l->novelty_rows; i++) {
        const double part = ddkpc_dot(term_count(loop), l->novelty_map + i * term_count(loop), l->terms);
        left += i < l->explaining_rows ? -part * part : part * part;
    }
    return !l->novelty_rows || left <= l->most_unexplained * l->level;
}

/* Brings the table up to date. Returns 0 if the basis must grow. */
static int tabulate(ddkpc_learner *l, const ddkpc_loop *loop) {
    const int outputs = loop->settings->problem->outputs;
    for (int slot = 0; slot < entry_count(l); slot++) {
        if (l->born[slot] <= l->tabled) continue;
        locate_entry(l, loop, slot);
        evaluate(l, loop);
        if (l->born[slot] > l->tally[STEP] - l->period && !covered(l, loop)) return 0;
        for (int i = 0; i < l->features; i++) l->table[i * l->stride + slot] = l->values[outputs + i];
        for (int o = 0; o < outputs; o++) l->table[(l->features + o) * l->stride + slot] = l->targets[slot * outputs + o];
    }
    l->tabled = l->tally[STEP];
    return 1;
}

/* Finds theta, and the coefficients that follow from it. Returns 0 if that fails. */
static int refit(ddkpc_learner *l, int outputs) {
    const int n = l->features, count = entry_count(l), effects = l->effect_count;
    double *weights = l->column;
    for (int slot = 0; slot < count; slot++) weights[slot] = -ddkpc_clip(staleness(l, slot), 0, l->stalest);
    ddkpc_exponentials(DDKPC_PADDED(count), 0, weights);
    ddkpc_clear(l->stride - count, weights + count);
    ddkpc_clear((n + outputs) * n, l->moments);
    ddkpc_weighted_products(l->stride, n + outputs, l->table, n, l->table, weights, 1, l->moments, n);
    for (int o = 0; o < outputs; o++) {
        double *theta = l->solved + o * n;
        if (!ddkpc_cholesky(0, n, n, l->moments, l->ridges[o], l->root)) return 0;
        ddkpc_copy(n, l->moments + (n + o) * n, theta);
        ddkpc_forward(n, n, l->root, theta);
        ddkpc_backward(n, n, l->root, theta);
        ddkpc_combine(effects, n, l->effects + outputs * effects, effects, theta, 1, l->effects + o * effects,
                      l->published + o * effects);
    }
    return all_finite(outputs * effects, l->published);
}

/* Makes the offset's filter suit the new coefficients. Returns 0 if that fails. */
static int follow(ddkpc_learner *l, const ddkpc_loop *loop) {
    const ddkpc_problem *p = loop->settings->problem;
    double most = 0;
    for (int o = 0, at = 0; l->tuned && o < p->outputs; o++) {
        double moved = 0;
        ddkpc_copy(l->slope_count, l->published + o * l->effect_count + term_count(loop) + p->width + 1, l->slopes + at);
        for (int i = 0; i < l->slope_count; i++, at++) moved += fabs(l->slopes[at] - l->tuned[at]);
        most = ddkpc_max(most, moved);
    }
    return most <= l->most_moved || l->retune(l->context);
}

/* The largest sum of an output's absolute weights. Their rounding error grows with it. */
static double heaviest(const ddkpc_problem *p) {
    double most = 0;
    for (int o = 0; o < p->outputs; o++) {
        double sum = 0;
        for (int j = 0; j < p->entries; j++) sum += fabs(p->weights[o * p->entries + j]);
        most = ddkpc_max(most, sum);
    }
    return most;
}

static void publish(ddkpc_learner *l, ddkpc_problem *p, int size) {
    const double before = heaviest(p);
    for (int o = 0; o < p->outputs; o++) {
        const double *weights = l->published + o * l->effect_count, *linear = weights + p->entries;
        const double *affine = linear + p->width + 1;
        for (int j = 0; j < p->entries; j++) {
            l->weights[o * p->entries + j] = weights[j];
            l->raw_weights[o * p->entries + j] = l->unit[o] * weights[j];
        }
        ddkpc_copy(p->width, linear, l->linear + o * p->width);
        l->offset[o] = linear[p->width];
        for (int i = 0; i <= size; i++) l->raw_affine[o * (size + 1) + i] = l->unit[o] * affine[i] + (i == size) * l->target_offset[o];
    }
    ddkpc_copy(p->outputs * l->features, l->solved, l->theta);
    p->rounding += l->weight_rounding * (heaviest(p) - before);
}

/* Takes a snapshot, and drops from the offset what it has learned. Returns 0, having changed nothing, if Python must. */
static int renew(ddkpc_learner *l, ddkpc_loop *loop, ddkpc_problem *p) {
    const ddkpc_settings *s = loop->settings;
    const int handing_over = s->offset_free && loop->trusted >= s->needed;
    if (!tabulate(l, loop) || !refit(l, p->outputs) || !follow(l, loop)) return 0;
    if (handing_over) predict(loop, loop->rows, s->error_cells);
    ddkpc_copy(p->outputs, loop->prediction, l->learned);
    publish(l, p, s->dictionary->size);
    if (!handing_over) return 1;
    predict(loop, loop->rows, s->error_cells);
    for (int o = 0; o < p->outputs; o++) l->learned[o] = loop->prediction[o] - l->learned[o];
    if (!all_finite(p->outputs, l->learned)) return 1;
    for (int i = 0; i < s->forecast_rows * p->outputs; i++) loop->forecast[i] -= l->learned[i % p->outputs];
    for (int i = 0; i < predicted(s); i++) loop->errors[i] -= l->learned[i % p->outputs];
    ddkpc_copy(predicted(s), loop->forecast, loop->correction);
    return 1;
}
