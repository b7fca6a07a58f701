/* control/guard.py explains the method and its constants. */
#include "ddkpc_guard.h"

#define HIGHEST_LEVEL 3
#define LASTING_SWINGS 5
#define RELAPSE_SWINGS 3
#define FIRST_PATIENCE 40
#define PATIENCE_GROWTH 4
#define LONGEST_PATIENCE 2560
#define WORSE_ERROR DDKPC_REAL(2.0)
#define HARMLESS_ERROR DDKPC_REAL(1.0)
#define WORSENING DDKPC_REAL(1.2)
#define PEAK_MEMORY DDKPC_REAL(4.0)
#define BARRED_TIME 5
#define OVERRULED_DISTANCE DDKPC_REAL(0.25)

static int goal_count(const ddkpc_problem *p) { return 2 * p->outputs + p->inputs; }

void ddkpc_guard_init(ddkpc_guard *g, const ddkpc_guard_settings *settings, const ddkpc_problem *p, ddkpc_real *memory) {
    g->settings = settings;
    g->problem = p;
    g->calming = (ddkpc_calming *)memory;
    g->swings = (ddkpc_swing *)(g->calming + 1);
    g->given = (ddkpc_real *)(g->swings + p->inputs);
    g->centre = g->given + p->inputs;
    g->goals = g->centre + p->inputs;
    g->trend = g->goals + goal_count(p);
    g->smoothed = g->trend + DDKPC_SIGNAL_COUNT * p->outputs;
}

void ddkpc_guard_start(ddkpc_guard *g, const ddkpc_real *u) {
    ddkpc_clear(DDKPC_GUARD_LENGTH(g->problem), (ddkpc_real *)g->calming);
    g->calming->patience = FIRST_PATIENCE;
    for (int i = 0; i < g->problem->inputs; i++) {
        g->swings[i].direction = 1;
        g->swings[i].start = g->swings[i].extreme = g->given[i] = g->centre[i] = u[i];
    }
}

void ddkpc_guard_excuse_swings(ddkpc_guard *g) {
    for (int i = 0; i < g->problem->inputs; i++) g->swings[i].count = 0;
}

ddkpc_real ddkpc_guard_as_planned(ddkpc_guard *g, int input, ddkpc_real applied, ddkpc_real planned) {
    const ddkpc_real withheld = planned - g->given[input];
    if (ddkpc_abs(applied - g->given[input]) > OVERRULED_DISTANCE * g->problem->u_unit[input]) ddkpc_guard_excuse_swings(g);
    g->given[input] = applied;
    return applied + withheld;
}

static void revise_allowance(ddkpc_calming *c, ddkpc_real error, ddkpc_real commanded, ddkpc_real time_scale) {
    const ddkpc_real lowered = ddkpc_max(ddkpc_clip(WORSE_ERROR * c->peak, 0, c->worst_allowed), HARMLESS_ERROR);
    const int under_way = c->quiet < time_scale && c->barred == 0;
    c->worst_allowed = ddkpc_clip(WORSE_ERROR * error, lowered, under_way ? DDKPC_LARGE : lowered + WORSE_ERROR * commanded);
}

static void retreat(ddkpc_calming *c, ddkpc_real error, ddkpc_real time_scale) {
    c->level -= 1;
    c->worst_allowed = WORSENING * error;
    c->barred = BARRED_TIME * time_scale;
    c->quiet = 0;
}

static void escalate(ddkpc_calming *c) {
    if (c->on_trial != 0) c->patience = ddkpc_clip(PATIENCE_GROWTH * c->patience, 0, LONGEST_PATIENCE);
    c->level = ddkpc_clip(c->level + 1, 0, HIGHEST_LEVEL);
    c->worst_allowed = WORSE_ERROR * c->peak;
    c->on_trial = c->quiet = 0;
}

static void recover(ddkpc_calming *c) {
    if (c->level > 0) {
        c->level -= 1;
        c->on_trial = 1;
    } else {
        c->patience = FIRST_PATIENCE;
        c->on_trial = 0;
    }
    c->quiet = 0;
}

static void follow_level(ddkpc_calming *c, int hunting, ddkpc_real error, ddkpc_real commanded, ddkpc_real time_scale) {
    c->peak = ddkpc_max(error, c->peak * (1 - 1 / (PEAK_MEMORY * time_scale)));
    revise_allowance(c, error, commanded, time_scale);
    c->quiet += 1;
    c->barred = ddkpc_max(c->barred - 1, 0);
    if (c->level > 0 && error > c->worst_allowed) retreat(c, error, time_scale);
    else if (hunting && c->barred == 0) escalate(c);
    else if (c->quiet > c->patience * time_scale) recover(c);
}

/* Keeps the references of this step, and returns how far they have moved. */
static ddkpc_real follow_goals(ddkpc_guard *g, const ddkpc_real *data) {
    ddkpc_real commanded = 0;
    for (int i = 0; i < goal_count(g->problem); i++) {
        const ddkpc_real goal = data[g->settings->goal_cells[i]];
        commanded = ddkpc_max(commanded, g->settings->goal_weights[i] * ddkpc_abs(goal - g->goals[i]));
        g->goals[i] = goal;
    }
    return g->calming->watching != 0 ? commanded : 0;
}

void ddkpc_guard_watch(ddkpc_guard *g, const ddkpc_real *rows, const ddkpc_real *planned, const ddkpc_real *y, const ddkpc_real *data) {
    const ddkpc_real commanded = follow_goals(g, data);
    const ddkpc_sums sample = ddkpc_follow_signals(g, rows, commanded);
    const ddkpc_real lasting = g->calming->on_trial != 0 ? RELAPSE_SWINGS : LASTING_SWINGS;
    ddkpc_real error = 0;
    int hunting = 0;
    g->calming->watching = 1;
    for (int i = 0; i < g->problem->inputs; i++) {
        ddkpc_follow_swing(g, i, planned[i], &sample);
        if (g->swings[i].count >= lasting) hunting = 1;
    }
    if (hunting) ddkpc_guard_excuse_swings(g);
    for (int o = 0; o < g->problem->outputs; o++) {
        error = ddkpc_max(error, g->settings->goal_weights[o] * ddkpc_abs(y[o] - g->goals[o]));
    }
    follow_level(g->calming, hunting, error, commanded, (ddkpc_real)g->settings->time_scale);
}

void ddkpc_guard_calm(const ddkpc_guard *g, int hold, ddkpc_real *u) {
    const ddkpc_problem *p = g->problem;
    const int level = (int)g->calming->level;
    for (int i = 0; i < p->inputs; i++) {
        if (hold) u[i] = g->given[i];
        else if (level) u[i] = g->centre[i] + (u[i] - g->centre[i]) / g->settings->attenuations[level];
        u[i] = ddkpc_clip(u[i], g->given[i] - p->du_max[i], g->given[i] + p->du_max[i]);
        u[i] = ddkpc_clip(u[i], p->u_min[i], p->u_max[i]);
    }
}

void ddkpc_guard_note_given(ddkpc_guard *g, const ddkpc_real *u) {
    for (int i = 0; i < g->problem->inputs; i++) {
        g->given[i] = u[i];
        g->centre[i] += (u[i] - g->centre[i]) / (ddkpc_real)g->settings->time_scale;
    }
}
