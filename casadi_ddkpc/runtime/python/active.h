/* The active dictionary, as in model/active.py. */

/* The rows of the factor to take between two looks at delta. */
#define ROWS_AT_ONCE 8

static int entry_count(const ddkpc_learner *l) { return (int)l->active_tally[COUNT]; }
static double *factor_row(const ddkpc_learner *l, int row) { return l->factor + (size_t)row * l->stride; }

/* Notes l->point as the kernel's point of an entry. */
static void place_point(ddkpc_learner *l, int slot) {
    for (int i = 0; i < l->point_size; i++) l->points[i * l->stride + slot] = l->point[i];
    l->log_weights[slot] = log(l->level) - ddkpc_dot(l->point_size, l->point, l->point) / 2;
}

static void measure_precision(ddkpc_learner *l) {
    const int count = entry_count(l);
    ddkpc_clear(l->stride, l->precision);
    for (int i = 0; i < count; i++) {
        const double *row = factor_row(l, i);
        for (int j = 0; j < count; j++) l->precision[j] += row[j] * row[j];
    }
}

/* Returns delta for l->point, which `admit` may then take in. It only falls row by row, so this stops once it is `enough`. */
static double novelty(ddkpc_learner *l, double enough) {
    const int count = entry_count(l), length = DDKPC_PADDED(count);
    double left = l->own = l->radial ? l->level : ddkpc_dot(l->point_size, l->point, l->point);
    if (l->radial) ddkpc_gaussians(length, l->point_size, l->points, l->stride, l->log_weights, l->point, l->column);
    else ddkpc_combine(length, l->point_size, l->points, l->stride, l->point, 1, 0, l->column);
    ddkpc_clear(length - count, l->column + count);
    for (int first = 0; first < count && !(left <= enough); first += ROWS_AT_ONCE) {
        const int rows = count - first < ROWS_AT_ONCE ? count - first : ROWS_AT_ONCE;
        ddkpc_apply(length, rows, factor_row(l, first), l->stride, l->column, l->whitened + first);
        left -= ddkpc_dot(rows, l->whitened + first, l->whitened + first);
    }
    return left;
}

/* The reflection keeps the columns' lengths, so the precision loses just the row that is cleared. */
static void remove_entry(ddkpc_learner *l, int slot) {
    const int count = entry_count(l), length = DDKPC_PADDED(count);
    double *normal = l->normal, *cleared = factor_row(l, slot), rate, along;
    for (int i = 0; i < count; i++) normal[i] = factor_row(l, i)[slot];
    normal[slot] += copysign(sqrt(ddkpc_dot(count, normal, normal)), normal[slot]);
    rate = -2 / ddkpc_dot(count, normal, normal);
    along = ddkpc_dot(count, normal, l->whitened);
    ddkpc_combine(length, count, l->factor, l->stride, normal, 1, 0, l->across);
    for (int i = 0; i < count; i++) {
        const double share = rate * normal[i];
        ddkpc_combine(length, 1, l->across, 0, &share, 1, factor_row(l, i), factor_row(l, i));
        factor_row(l, i)[slot] = 0;
        l->whitened[i] += share * along;
    }
    for (int j = 0; j < count; j++) l->precision[j] -= cleared[j] * cleared[j];
    ddkpc_clear(count, cleared);
}

static double factor_drift(ddkpc_learner *l) {
    const int count = entry_count(l), length = DDKPC_PADDED(count);
    double *probe = l->normal, worst = 0;
    for (int j = 0; j < count; j++) probe[j] = cos((double)j * j);
    ddkpc_combine(length, count, l->factor, l->stride, probe, 1, 0, l->across);
    ddkpc_combine(length, count, l->gram, l->stride, l->across, 1, 0, l->column);
    ddkpc_apply(length, count, l->factor, l->stride, l->column, l->across);
    for (int j = 0; j < count; j++) worst = fabs(l->across[j] - probe[j]) <= worst ? worst : fabs(l->across[j] - probe[j]);
    return worst;
}

/* Puts the candidate into the first free slot, or into a used one. Its centre and target are left to the caller. */
static void admit(ddkpc_learner *l, int slot) {
    double *row = factor_row(l, slot), pivot;
    if (slot < entry_count(l)) remove_entry(l, slot);
    else l->active_tally[COUNT]++;
    const int count = entry_count(l);
    l->whitened[slot] = l->precision[slot] = 0;
    pivot = sqrt(ddkpc_max(0, l->own - ddkpc_dot(count, l->whitened, l->whitened)) + l->gamma);
    ddkpc_combine(DDKPC_PADDED(count), count, l->factor, l->stride, l->whitened, 1, 0, l->across);
    l->across[slot] = -1;
    l->column[slot] = l->own + l->gamma;
    for (int j = 0; j < count; j++) {
        row[j] = l->across[j] / -pivot;
        l->precision[j] += row[j] * row[j];
        l->gram[(size_t)slot * l->stride + j] = l->gram[(size_t)j * l->stride + slot] = l->column[j];
    }
    place_point(l, slot);
    if (fmod(++l->active_tally[UPDATES], l->check_every)) return;
    l->worn = !(factor_drift(l) <= l->greatest_drift);
    measure_precision(l);
}
