/* Which of a chain's windows come and go, as in control/online.py and control/lessons.py. */

static void note(ddkpc_learner *l, int kind, double value, int reason) {
    double *event = l->ring + 4 * (size_t)fmod(l->record_tally[WRITTEN]++, l->ring_rows);
    event[0] = l->tally[STEP], event[1] = kind, event[2] = value, event[3] = reason;
    l->record_tally[kind]++;
}

/* Runs the chain along the learner's rows for some steps, with a load in standard deviations if there is one. */
static void run_chain(ddkpc_learner *l, ddkpc_loop *loop, int steps, const double *load) {
    const ddkpc_settings *s = loop->settings;
    for (int step = 0; step < steps; step++) {
        double *written = l->rows + (s->past + 1 + step) * channels(s) + drivers(s);
        predict(loop, l->rows + step * channels(s), l->cells);
        for (int o = 0; o < s->problem->outputs; o++) written[o] = loop->prediction[o] + (load ? load[o] * l->unit[o] : 0);
    }
}

/* Finds the errors on the newest window, and tells whether they are finite. */
static int find_errors(ddkpc_learner *l, ddkpc_loop *loop) {
    const ddkpc_settings *s = loop->settings;
    ddkpc_copy((s->past + s->horizon + 1) * channels(s), loop->rows, l->rows);
    run_chain(l, loop, s->horizon, 0);
    for (int step = 0, i = 0; step < s->horizon; step++) {
        const int first = (s->past + 1 + step) * channels(s) + drivers(s);
        for (int o = 0; o < s->problem->outputs; o++) l->errors[i++] = (loop->rows[first + o] - l->rows[first + o]) / l->unit[o];
    }
    return all_finite(predicted(s), l->errors);
}

/* Finds the load that explains the errors, and the entry's z and point. loop->prediction is then the step there. */
static void find_entry(ddkpc_learner *l, ddkpc_loop *loop) {
    const int outputs = loop->settings->problem->outputs, explained = l->load_steps * outputs;
    int clear = 0;
    ddkpc_affine(outputs, explained, l->to_load, l->errors, 0, l->load);
    for (int i = 0; i < explained; i++) {
        clear |= fabs(l->errors[i] - ddkpc_dot(outputs, l->from_load + i * outputs, l->load)) > l->unexplained[i];
    }
    if (clear) ddkpc_copy(outputs, l->errors, l->load);
    run_chain(l, loop, clear ? 1 : l->load_steps / 3 + 1, l->load);
    ddkpc_sparse_affine(loop->settings->dictionary->size, &l->scale, loop->query, 0, query_of(l, loop));
    locate(l, loop);
}

static int surprising(ddkpc_learner *l, int count) {
    double squares = 0;
    for (int i = 0; i < count; i++) {
        const double relative = l->errors[i] / l->usual_error[i];
        l->bias[i] += l->bias_gain * (relative - l->bias[i]);
        squares += relative * relative;
    }
    return squares > l->most_error || ddkpc_dot(count, l->bias, l->bias) > l->most_bias;
}

/* The step at which the oldest entry was born. */
static double oldest(const ddkpc_learner *l) {
    double first = INFINITY;
    for (int slot = 0; slot < entry_count(l); slot++) first = l->born[slot] < first ? l->born[slot] : first;
    return first;
}

/* Entries that were born at this step or later are protected. Only the log's own share a step, which is 0. */
static double protected_from(const ddkpc_learner *l) {
    double from = INFINITY;
    for (int rank = 0; rank < l->recent_quota && from > 0; rank++) {
        double next = 0;
        for (int slot = 0; slot < entry_count(l); slot++) next = l->born[slot] < from ? ddkpc_max(next, l->born[slot]) : next;
        from = next;
    }
    return ddkpc_max(1, fmin(from, l->tally[STEP] - l->protect_steps + 1));
}

/* Returns the entry to prune, or -1 if all are protected. */
static int least_useful(const ddkpc_learner *l, int expired) {
    const double before = fmin(protected_from(l), expired ? oldest(l) + 1 : INFINITY);
    double most = -INFINITY;
    int found = -1;
    for (int slot = 0; slot < entry_count(l); slot++) {
        const double redundancy = log(l->precision[slot]) + staleness(l, slot);
        if (l->born[slot] < before && redundancy > most) most = redundancy, found = slot;
    }
    return found;
}

static void offer_window(ddkpc_learner *l, ddkpc_loop *loop) {
    const int outputs = loop->settings->problem->outputs, size = loop->settings->dictionary->size;
    const int surprised = surprising(l, predicted(loop->settings));
    const int expired = l->max_age && l->tally[STEP] - oldest(l) > l->max_age;
    int slot = entry_count(l);
    find_entry(l, loop);
    const double delta = novelty(l, surprised || expired ? -INFINITY : l->nu);
    l->tally[SURPRISES] += surprised;
    if (!surprised && !expired && !(delta > l->nu)) return;
    if (slot == l->budget || expired) {
        if ((slot = least_useful(l, expired)) < 0) return;
        note(l, PRUNED, l->tally[STEP] - l->born[slot], NO_REASON);
    }
    admit(l, slot);
    evaluate(l, loop);
    ddkpc_copy(size, query_of(l, loop), l->centres + slot * size);
    for (int o = 0; o < outputs; o++) {
        l->targets[slot * outputs + o] = (loop->prediction[o] - l->target_offset[o]) / l->unit[o] + l->load[o] - l->values[o];
    }
    l->born[slot] = l->tally[STEP], l->epoch[slot] = l->tally[SURPRISES], l->tally[CHANGED] = 1;
    note(l, ADMITTED, delta, surprised ? BADLY_PREDICTED : delta > l->nu ? NOVEL : REPLACES_AN_OLD_ENTRY);
}

/* Derives the learner's own arrays from the entries. They must be zero. */
static void begin_learning(ddkpc_learner *l, const ddkpc_loop *loop) {
    l->terms[term_count(loop) - 1] = 1;
    l->tabled = -1, l->worn = 0;
    for (int slot = 0; slot < entry_count(l); slot++) {
        locate_entry(l, loop, slot);
        place_point(l, slot);
    }
    measure_precision(l);
}

/* Learns from the sample that the loop has taken in. Returns 0 if Python must renew the factor or the snapshot. */
static int learn(ddkpc_learner *l, ddkpc_loop *loop, ddkpc_problem *p) {
    l->tally[STEP]++;
    if (loop->trusted > loop->settings->past + loop->settings->horizon && find_errors(l, loop)) offer_window(l, loop);
    if (l->worn) return 0;
    if (!l->tally[CHANGED] || fmod(l->tally[STEP], l->period)) return 1;
    const double started = ddkpc_now();
    if (!renew(l, loop, p)) return 0;
    l->tally[CHANGED] = 0;
    note(l, REBUILT, ddkpc_now() - started, NO_REASON);
    return 1;
}
