#include "ddkpc_problem.h"

#include <math.h>

#include "ddkpc_dense.h"

/* The range of an input. Only the first of the plan knows its predecessor; if that is far outside, the bounds win. */
static void input_range(const ddkpc_problem *p, const double *data, int entry, double *low, double *high) {
    const int c = entry % p->inputs;
    *low = p->u_min[c];
    *high = p->u_max[c];
    if (entry < p->inputs) {
        *low = ddkpc_clip(data[p->last_input + c] - p->du_max[c], p->u_min[c], p->u_max[c]);
        *high = ddkpc_clip(data[p->last_input + c] + p->du_max[c], p->u_min[c], p->u_max[c]);
    }
}

static double scaled(const ddkpc_problem *p, int entry, double u) {
    return (u - p->u_centre[entry % p->inputs]) / p->u_unit[entry % p->inputs];
}

void ddkpc_hold(const ddkpc_problem *p, const double *u, double *x) {
    for (int i = 0; i < p->size; i++) x[i] = i < p->planned ? scaled(p, i, u[i % p->inputs]) : 0.0;
}

void ddkpc_carry_on(const ddkpc_problem *p, const double *data, const double *last, double *x) {
    if (!last) {
        ddkpc_hold(p, data + p->last_input, x);
        return;
    }
    for (int i = 0; i < p->planned; i++) x[i] = last[p->successors[i]];
    for (int i = p->planned; i < p->size; i++) x[i] = i + p->outputs < p->size ? last[i + p->outputs] : 0.0;
}

void ddkpc_make_feasible(const ddkpc_problem *p, const double *data, double *x) {
    for (int i = 0; i < p->planned; i++) {
        const double reach = p->du_max[i % p->inputs] / p->u_unit[i % p->inputs];
        double low, high;
        input_range(p, data, i, &low, &high);
        x[i] = ddkpc_clip(x[i], scaled(p, i, low), scaled(p, i, high));
        if (i >= p->inputs) x[i] = ddkpc_clip(x[i], x[i - p->inputs] - reach, x[i - p->inputs] + reach);
    }
}

void ddkpc_first_input(const ddkpc_problem *p, const double *data, const double *x, double *u) {
    for (int i = 0; i < p->inputs; i++) {
        double low, high;
        input_range(p, data, i, &low, &high);
        u[i] = ddkpc_clip(p->u_centre[i] + p->u_unit[i] * x[i], low, high);
    }
}

void ddkpc_bounds(const ddkpc_problem *p, const double *data, double *lower, double *upper) {
    for (int i = 0; i < p->size; i++) {
        lower[i] = -HUGE_VAL;
        upper[i] = HUGE_VAL;
        if (i >= p->planned) continue;
        input_range(p, data, i, lower + i, upper + i);
        lower[i] = scaled(p, i, lower[i]);
        upper[i] = scaled(p, i, upper[i]);
    }
}
