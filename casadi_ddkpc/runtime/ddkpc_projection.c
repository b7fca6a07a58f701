#include "ddkpc_projection.h"

#define PROJECTION_TOLERANCE DDKPC_FOR_TYPE(1e-10, 1e-5)
/* Hard rows give way by this share, which keeps their Gram matrix definite when they depend on each other. */
#define GIVE DDKPC_FOR_TYPE(1e-13, 1e-6)

/* The constraints that hold with equality, each written as normal'z <= bound for z = factor * step. */
typedef struct {
    int count, capacity;
    ddkpc_real *free_z; /* z without constraints */
    ddkpc_real *normals, *gram, *gram_factor;
    ddkpc_real *excess; /* at free_z */
    ddkpc_real *multipliers, *goal;
    ddkpc_real *labels; /* the constraints' numbers, as reals so that one work array serves */
} active_set;

/* The value of a constraint's row at a step. */
static ddkpc_real row_value(const ddkpc_qp *qp, int constraint, const ddkpc_real *step) {
    const int row = constraint - qp->size;
    if (row < 0) return step[constraint];
    if (row < qp->move_count) return step[qp->moves[row] + qp->inputs] - step[qp->moves[row]];
    return ddkpc_dot(qp->size, qp->soft + (row - qp->move_count) * qp->stride, step);
}

/* An entry of a row that is a move or soft. */
static ddkpc_real row_entry(const ddkpc_qp *qp, int row, int i) {
    if (row >= qp->move_count) return qp->soft[(row - qp->move_count) * qp->stride + i];
    return (ddkpc_real)((i == qp->moves[row] + qp->inputs) - (i == qp->moves[row]));
}

/* Returns the inactive constraint that the step exceeds most, or -1. `side` is 1 at the top and -1 at the bottom. */
static int most_exceeded(const ddkpc_qp *qp, const active_set *set, const ddkpc_real *step, ddkpc_real *side) {
    int worst = -1;
    ddkpc_real largest = PROJECTION_TOLERANCE;
    for (int c = 0; c < qp->size + qp->move_count + qp->soft_count; c++) {
        const ddkpc_real value = row_value(qp, c, step);
        const ddkpc_real excess = value - ddkpc_clip(value, qp->low[c], qp->high[c]);
        int place = 0;
        if (!(ddkpc_abs(excess) > largest)) continue;
        while (place < set->count && (int)set->labels[place] != c) place++;
        if (place < set->count) continue;
        worst = c;
        largest = ddkpc_abs(excess);
        *side = excess > 0 ? 1 : -1;
    }
    return worst;
}

/* Computes the rows of the Gram matrix's lower Cholesky factor from `first` on, with the diagonal inverted. */
static int extend_factor(active_set *set, int first) {
    for (int i = first; i < set->count; i++) {
        ddkpc_real *row = set->gram_factor + i * set->capacity;
        for (int j = 0; j <= i; j++) {
            const ddkpc_real *above = set->gram_factor + j * set->capacity;
            const ddkpc_real rest = set->gram[i * set->capacity + j] - ddkpc_dot(j, row, above);
            if (j == i && (!ddkpc_is_finite(rest) || rest <= 0)) return 0;
            row[j] = j < i ? rest * above[j] : 1 / ddkpc_sqrt(rest);
        }
    }
    return 1;
}

/* Sets `goal` to the multipliers with which every constraint of the set holds with equality. */
static void solve_for_multipliers(active_set *set) {
    for (int i = 0; i < set->count; i++) {
        const ddkpc_real *row = set->gram_factor + i * set->capacity;
        set->goal[i] = (set->excess[i] - ddkpc_dot(i, row, set->goal)) * row[i];
    }
    for (int i = set->count - 1; i >= 0; i--) {
        const ddkpc_real *row = set->gram_factor + i * set->capacity;
        const ddkpc_real solved = set->goal[i] *= row[i];
        for (int j = 0; j < i; j++) set->goal[j] -= row[j] * solved;
    }
}

static int add(const ddkpc_qp *qp, active_set *set, int constraint, ddkpc_real side) {
    const int n = qp->size, s = qp->stride, last = set->count++;
    ddkpc_real *normal = set->normals + last * s, *gram = set->gram + last * set->capacity;
    ddkpc_clear(s, normal);
    if (constraint < n) normal[constraint] = side;
    for (int i = 0; constraint >= n && i < n; i++) normal[i] = side * row_entry(qp, constraint - n, i);
    ddkpc_forward(constraint < n ? constraint : 0, s, qp->factor, normal);
    ddkpc_apply(s, set->count, set->normals, s, normal, gram);
    gram[last] += constraint < n + qp->move_count ? GIVE * gram[last] : 1 / qp->soft_weights[constraint - n - qp->move_count];
    set->excess[last] = ddkpc_dot(n, normal, set->free_z) - side * (side > 0 ? qp->high : qp->low)[constraint];
    set->multipliers[last] = 0;
    set->labels[last] = (ddkpc_real)constraint;
    return extend_factor(set, last);
}

static int drop(const ddkpc_qp *qp, active_set *set, int place) {
    set->count--;
    for (int i = place; i < set->count; i++) {
        ddkpc_copy(qp->stride, set->normals + (i + 1) * qp->stride, set->normals + i * qp->stride);
        for (int j = 0; j <= i; j++) {
            set->gram[i * set->capacity + j] = set->gram[(i + 1) * set->capacity + j + (j >= place)];
        }
        set->excess[i] = set->excess[i + 1];
        set->multipliers[i] = set->multipliers[i + 1];
        set->labels[i] = set->labels[i + 1];
    }
    return extend_factor(set, place);
}

/* Moves the multipliers towards those of the active set, dropping each constraint whose own reaches zero first. */
static int settle(const ddkpc_qp *qp, active_set *set) {
    for (;;) {
        int blocking = -1;
        ddkpc_real share = 1;
        solve_for_multipliers(set);
        for (int i = 0; i < set->count; i++) {
            const ddkpc_real fall = set->multipliers[i] - set->goal[i];
            if (set->goal[i] < 0 && set->multipliers[i] < share * fall) {
                share = set->multipliers[i] / fall;
                blocking = i;
            }
        }
        for (int i = 0; i < set->count; i++) set->multipliers[i] += share * (set->goal[i] - set->multipliers[i]);
        if (blocking < 0) return 1;
        if (!drop(qp, set, blocking)) return 0;
    }
}

void ddkpc_project(const ddkpc_qp *qp, ddkpc_real *work, ddkpc_real *step) {
    const int n = qp->size, s = qp->stride, capacity = DDKPC_MOST_ACTIVE(qp->size, qp->soft_count);
    int rounds = 10 + 4 * (n + qp->move_count + qp->soft_count), constraint;
    ddkpc_real side = 1;
    active_set set;
    set.count = 0;
    set.capacity = capacity;
    set.free_z = work;
    set.normals = set.free_z + s;
    set.gram = set.normals + capacity * s;
    set.gram_factor = set.gram + capacity * capacity;
    set.excess = set.gram_factor + capacity * capacity;
    set.multipliers = set.excess + capacity;
    set.goal = set.multipliers + capacity;
    set.labels = set.goal + capacity;

    for (int i = 0; i < s; i++) set.free_z[i] = -qp->gradient[i];
    ddkpc_forward(0, s, qp->factor, set.free_z);
    do {
        const ddkpc_view multipliers = {set.multipliers, 0, 1};
        ddkpc_copy(s, set.free_z, step);
        ddkpc_multiply(1, s, set.count, -1, multipliers, set.normals, s, step);
        ddkpc_backward(s, qp->factor, step);
        constraint = most_exceeded(qp, &set, step, &side);
    } while (constraint >= 0 && rounds-- && set.count < capacity && add(qp, &set, constraint, side) && settle(qp, &set));
    for (int i = 0; i < n; i++) step[i] = ddkpc_clip(step[i], qp->low[i], qp->high[i]);
}
