#include "ddkpc_discrete.h"

void ddkpc_kernel(const ddkpc_problem *p, const ddkpc_real *point, ddkpc_real *column) {
    ddkpc_gaussians(p->entries, p->point_size, p->centres, p->log_weights, point, column);
}

/* The range of the first input. If the last one is far outside the bounds, the bounds win. */
static ddkpc_real first_limit(const ddkpc_problem *p, const ddkpc_real *data, int input, int side) {
    const ddkpc_real last = data[p->last_input + input];
    return ddkpc_clip(side < 0 ? last - p->du_max[input] : last + p->du_max[input], p->u_min[input], p->u_max[input]);
}

static ddkpc_real scaled(const ddkpc_problem *p, int input, ddkpc_real u) { return (u - p->u_centre[input]) / p->u_unit[input]; }

ddkpc_real ddkpc_largest_move(const ddkpc_problem *p, int entry) {
    return p->du_max[entry % p->inputs] / p->u_unit[entry % p->inputs];
}

void ddkpc_hold(const ddkpc_problem *p, const ddkpc_real *u, ddkpc_real *x) {
    for (int i = 0; i < p->size; i++) x[i] = i < p->inputs ? scaled(p, i, u[i]) : i < p->planned ? x[i - p->inputs] : 0;
}

void ddkpc_carry_on(const ddkpc_problem *p, const ddkpc_real *data, const ddkpc_real *last, ddkpc_real *x) {
    if (!last) {
        ddkpc_hold(p, data + p->last_input, x);
        return;
    }
    for (int i = 0; i < p->planned; i++) x[i] = last[p->successors[i]];
    for (int i = p->planned; i < p->size; i++) x[i] = i + p->outputs < p->size ? last[i + p->outputs] : 0;
}

void ddkpc_clip_plan(const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *x) {
    for (int c = 0; c < p->inputs; c++) {
        const ddkpc_real low = scaled(p, c, p->u_min[c]), high = scaled(p, c, p->u_max[c]), move = ddkpc_largest_move(p, c);
        x[c] = ddkpc_clip(x[c], scaled(p, c, first_limit(p, data, c, -1)), scaled(p, c, first_limit(p, data, c, 1)));
        for (int i = c + p->inputs; i < p->planned; i += p->inputs) {
            x[i] = ddkpc_clip(ddkpc_clip(x[i], low, high), x[i - p->inputs] - move, x[i - p->inputs] + move);
        }
    }
}

void ddkpc_make_feasible(const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *x) {
    ddkpc_clip_plan(p, data, x);
    if (ddkpc_has_levels(p)) ddkpc_make_admissible(p, data, x);
}

void ddkpc_first_input(const ddkpc_problem *p, const ddkpc_real *data, const ddkpc_real *x, ddkpc_real *u) {
    for (int c = 0; c < p->inputs; c++) {
        u[c] = ddkpc_clip(p->u_centre[c] + p->u_unit[c] * x[c], first_limit(p, data, c, -1), first_limit(p, data, c, 1));
    }
    for (int place = 0; ddkpc_has_levels(p) && place < p->discrete; place++) {
        const int c = p->discrete_inputs[place];
        u[c] = p->u_levels[ddkpc_nearest_level(p, place, u[c])];
    }
}

void ddkpc_bounds(const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *lower, ddkpc_real *upper) {
    ddkpc_hold(p, p->u_min, lower);
    ddkpc_hold(p, p->u_max, upper);
    for (int c = 0; c < p->inputs; c++) {
        lower[c] = scaled(p, c, first_limit(p, data, c, -1));
        upper[c] = scaled(p, c, first_limit(p, data, c, 1));
    }
    for (int i = p->planned; i < p->size; i++) lower[i] = -(upper[i] = DDKPC_INFINITY);
}
