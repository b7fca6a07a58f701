/* Choosing when the discrete inputs switch. solvers/switching.py explains the method and its constants. */
#include "ddkpc_discrete.h"
#include "ddkpc_newton.h"

#define ADAPTING_ITERATIONS 2
#define RELAXED_ITERATIONS 20
#define ROUNDS 4
#define RELAXED_ROUND 1

/* A partial plan. Its levels are indexes, kept as reals so that one work array serves. */
typedef struct {
    ddkpc_real *x, *rows, *paid, *levels, *free_from;
} member;

typedef struct {
    ddkpc_work *w;
    const ddkpc_solve_info *info;
    int count; /* of the members in `beam` */
    ddkpc_real *beam, *next_beam, *effects, *anchor, *relaxed, *guide, *multipliers, *least, *most;
    ddkpc_real *bounds, *parents, *chosen; /* of the best branches so far, in order */
} beam_search;

static member member_of(const ddkpc_problem *p, ddkpc_real *beam, int number) {
    member m;
    m.x = beam + number * DDKPC_MEMBER_LENGTH(p);
    m.rows = m.x + p->size;
    m.paid = m.rows + p->rows;
    m.levels = m.paid + 1;
    m.free_from = m.levels + p->discrete;
    return m;
}

static ddkpc_real *effect_of(const beam_search *s, int block, int level) {
    const ddkpc_problem *p = s->w->p;
    return s->effects + (block * p->level_starts[p->discrete] + level) * p->rows;
}

static int is_mixed(const ddkpc_problem *p) { return ddkpc_blocks(p) * p->discrete < p->size; }

static ddkpc_real excess(const ddkpc_problem *p, int r, ddkpc_real value) {
    return r < p->limits ? value - ddkpc_clip(value, p->limit_low[r], p->limit_high[r]) : value;
}

static void rows_at(ddkpc_work *w, const ddkpc_real *x, ddkpc_real *rows) {
    ddkpc_cost(w, x);
    ddkpc_copy(w->p->rows, w->residual, rows);
    ddkpc_copy(w->p->limits, w->limited, rows);
}

/* Sets the bounds so that they keep the discrete inputs as they are in x: all, or those that must still wait. */
static void pin(ddkpc_work *w, const ddkpc_real *x, int all) {
    const ddkpc_problem *p = w->p;
    ddkpc_bounds(p, w->data, w->lower, w->upper);
    for (int place = 0; place < p->discrete; place++) {
        for (int block = 0; block < ddkpc_blocks(p); block++) {
            const int entry = ddkpc_entry(p, block, place);
            if (all || (ddkpc_real)p->block_starts[block] < ddkpc_first_free(p, w->data, place)) w->lower[entry] = w->upper[entry] = x[entry];
        }
    }
}

void ddkpc_keep_levels(ddkpc_work *w, const ddkpc_real *x) { pin(w, x, 1); }

/* Minimises from x, with the levels kept or relaxed. Returns 0 if the cost is not finite. */
static int solve_from(const beam_search *s, ddkpc_real *x, int keep_levels) {
    ddkpc_solve_info other = *s->info;
    other.history = 0;
    pin(s->w, x, keep_levels);
    ddkpc_minimise(s->w, x, keep_levels ? ADAPTING_ITERATIONS : RELAXED_ITERATIONS, &other);
    return ddkpc_is_finite(other.cost);
}

/* Solves for the continuous inputs in x. Returns its cost with the earliness of its switches. */
static ddkpc_real judge(const beam_search *s, ddkpc_real *x) {
    const ddkpc_problem *p = s->w->p;
    ddkpc_real early = 0, cost;
    if (is_mixed(p)) solve_from(s, x, 1);
    for (int place = 0; place < p->discrete; place++) {
        ddkpc_real before = ddkpc_scaled_level(p, place, ddkpc_last_level(p, s->w->data, place));
        for (int block = 0; block < ddkpc_blocks(p); block++) {
            const ddkpc_real now = x[ddkpc_entry(p, block, place)];
            if (ddkpc_level_at(p, place, now) != ddkpc_level_at(p, place, before)) early += p->earliness[block];
            before = now;
        }
    }
    cost = ddkpc_cost(s->w, x);
    return ddkpc_is_finite(cost) ? cost + early : DDKPC_LARGE;
}

static int switches_differ(const ddkpc_problem *p, const ddkpc_real *x, const ddkpc_real *other) {
    for (int block = 0; block < ddkpc_blocks(p); block++) {
        for (int place = 0; place < p->discrete; place++) {
            const int entry = ddkpc_entry(p, block, place);
            if (ddkpc_level_at(p, place, x[entry]) != ddkpc_level_at(p, place, other[entry])) return 1;
        }
    }
    return 0;
}

/* Adds what one decision can do to each row, times a sign, to `least` and `most`. */
static void count_reach(const beam_search *s, int block, int place, ddkpc_real sign) {
    const ddkpc_problem *p = s->w->p;
    for (int r = 0; r < p->rows; r++) {
        ddkpc_real least = effect_of(s, block, p->level_starts[place])[r], most = least;
        for (int level = p->level_starts[place] + 1; level < p->level_starts[place + 1]; level++) {
            least = ddkpc_min(least, effect_of(s, block, level)[r]);
            most = ddkpc_max(most, effect_of(s, block, level)[r]);
        }
        s->least[r] += sign * least;
        s->most[r] += sign * most;
    }
}

static void measure_effects(const beam_search *s, const ddkpc_real *rows) {
    const ddkpc_problem *p = s->w->p;
    ddkpc_clear(p->rows, s->least);
    ddkpc_clear(p->rows, s->most);
    for (int block = 0; block < ddkpc_blocks(p); block++) {
        for (int place = 0; place < p->discrete; place++) {
            ddkpc_real *decided = s->anchor + ddkpc_entry(p, block, place);
            const ddkpc_real of_anchor = *decided;
            for (int level = p->level_starts[place]; level < p->level_starts[place + 1]; level++) {
                ddkpc_real *effect = effect_of(s, block, level);
                *decided = ddkpc_scaled_level(p, place, level);
                if (*decided == of_anchor) ddkpc_copy(p->rows, rows, effect);
                else rows_at(s->w, s->anchor, effect);
                for (int r = 0; r < p->rows; r++) effect[r] -= rows[r];
            }
            *decided = of_anchor;
            count_reach(s, block, place, 1);
        }
    }
}

/* What a member has paid once it takes a level. */
static ddkpc_real paid_with(const beam_search *s, member m, int block, int place, int level) {
    const ddkpc_problem *p = s->w->p;
    const ddkpc_real price = p->price[ddkpc_entry(p, block, place)] * ddkpc_scaled_level(p, place, level);
    const ddkpc_real early = level == (int)m.levels[place] ? 0 : p->earliness[block];
    return *m.paid + (price + ddkpc_dot(p->rows, effect_of(s, block, level), s->multipliers) + early);
}

static ddkpc_real bound_with(const beam_search *s, member m, int block, int place, int level) {
    const ddkpc_problem *p = s->w->p;
    const ddkpc_real *effect = effect_of(s, block, level);
    ddkpc_real bound = paid_with(s, m, block, place, level);
    for (int r = 0; r < p->rows; r++) {
        const ddkpc_real row = m.rows[r] + effect[r];
        const ddkpc_real nearest = ddkpc_min(ddkpc_max(s->guide[r], row + s->least[r]), row + s->most[r]);
        const ddkpc_real beyond = excess(p, r, nearest);
        bound += p->row_weights[r] * beyond * beyond - nearest * s->multipliers[r];
    }
    return ddkpc_is_finite(bound) ? bound : DDKPC_LARGE;
}

/* Puts a branch among the `count` best so far, behind its equals. Returns how many there then are. */
static int keep_if_good(const beam_search *s, int count, ddkpc_real bound, int parent, int level) {
    int at = count;
    for (; at > 0 && bound < s->bounds[at - 1]; at--) {
        if (at == DDKPC_BEAM_WIDTH) continue;
        s->bounds[at] = s->bounds[at - 1];
        s->parents[at] = s->parents[at - 1];
        s->chosen[at] = s->chosen[at - 1];
    }
    if (at == DDKPC_BEAM_WIDTH) return count;
    s->bounds[at] = bound;
    s->parents[at] = (ddkpc_real)parent;
    s->chosen[at] = (ddkpc_real)level;
    return count + (count < DDKPC_BEAM_WIDTH);
}

/* Takes one decision in every way that is allowed, and keeps the best partial plans. */
static void branch(beam_search *s, int block, int place) {
    const ddkpc_problem *p = s->w->p;
    const ddkpc_real start = (ddkpc_real)p->block_starts[block];
    ddkpc_real *former = s->beam;
    int kept = 0;
    count_reach(s, block, place, -1);
    for (int parent = 0; parent < s->count; parent++) {
        const member m = member_of(p, former, parent);
        const int latest = (int)m.levels[place];
        for (int level = p->level_starts[place]; level < p->level_starts[place + 1]; level++) {
            if (level != latest && (m.free_from[place] > start || !ddkpc_within_reach(p, place, latest, level))) continue;
            kept = keep_if_good(s, kept, bound_with(s, m, block, place, level), parent, level);
        }
    }
    for (int number = 0; number < kept; number++) {
        const member m = member_of(p, s->next_beam, number);
        const int level = (int)s->chosen[number];
        ddkpc_copy(DDKPC_MEMBER_LENGTH(p), member_of(p, former, (int)s->parents[number]).x, m.x);
        *m.paid = paid_with(s, m, block, place, level);
        for (int r = 0; r < p->rows; r++) m.rows[r] += effect_of(s, block, level)[r];
        if (level != (int)m.levels[place]) m.free_from[place] = start + p->min_holds[place];
        m.levels[place] = (ddkpc_real)level;
        m.x[ddkpc_entry(p, block, place)] = ddkpc_scaled_level(p, place, level);
    }
    s->count = kept;
    s->beam = s->next_beam;
    s->next_beam = former;
}

/* Leaves whole plans in the beam, the best first. */
static void search_around_anchor(beam_search *s) {
    const ddkpc_problem *p = s->w->p;
    const member first = member_of(p, s->beam, 0);
    ddkpc_copy(p->size, s->anchor, first.x);
    rows_at(s->w, s->anchor, first.rows);
    *first.paid = 0;
    for (int place = 0; place < p->discrete; place++) {
        first.levels[place] = (ddkpc_real)ddkpc_last_level(p, s->w->data, place);
        first.free_from[place] = ddkpc_first_free(p, s->w->data, place);
    }
    s->count = 1;
    measure_effects(s, first.rows);
    for (int block = 0; block < ddkpc_blocks(p); block++) {
        for (int place = 0; place < p->discrete; place++) branch(s, block, place);
    }
}

/* Finds the relaxed optimum, and takes the guide from it. Returns 0 if there is none. */
static int relax(const beam_search *s, const ddkpc_real *x) {
    const ddkpc_problem *p = s->w->p;
    ddkpc_copy(p->size, x, s->relaxed);
    if (!solve_from(s, s->relaxed, 0)) return 0;
    rows_at(s->w, s->relaxed, s->guide);
    for (int r = 0; r < p->rows; r++) s->multipliers[r] = 2 * p->row_weights[r] * excess(p, r, s->guide[r]);
    return 1;
}

void ddkpc_choose_switches(ddkpc_work *w, ddkpc_real *x, const ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    ddkpc_real *memory = w->switching, merit;
    int searched = 0; /* whether x has been an anchor */
    beam_search s;
    s.w = w;
    s.info = info;
#define LAY_OUT(name, length) s.name = memory, memory += (length);
    DDKPC_SWITCHING_ARRAYS(LAY_OUT, p)
    merit = judge(&s, x);
    if (!relax(&s, x)) return;
    for (int round = 0; round < ROUNDS && !(info->out_of_time && info->out_of_time(info->context)); round++) {
        if (searched && round != RELAXED_ROUND) break;
        ddkpc_copy(p->size, round == RELAXED_ROUND ? s.relaxed : x, s.anchor);
        searched |= round != RELAXED_ROUND;
        search_around_anchor(&s);
        for (int number = 0; number < s.count; number++) {
            ddkpc_real *plan = member_of(p, s.beam, number).x;
            const ddkpc_real of_plan = switches_differ(p, plan, x) ? judge(&s, plan) : merit;
            if (!(of_plan < merit)) continue;
            ddkpc_copy(p->size, plan, x);
            merit = of_plan;
            searched = 0;
        }
    }
}
