#include "ddkpc.h"

#define ROW(channels) (DDKPC_PAST * (channels))

void ddkpc_init(ddkpc_controller *c) {
    const ddkpc_problem *p = ddkpc_exported.problem;
    c->problem = *p;
    c->settings = ddkpc_exported;
    c->settings.problem = &c->problem;
#define OWN(name, length) ddkpc_copy(length, p->name, c->name), c->problem.name = c->name
    OWN(u_min, DDKPC_INPUTS), OWN(u_max, DDKPC_INPUTS), OWN(du_max, DDKPC_INPUTS);
    OWN(limit_low, DDKPC_LIMITS), OWN(limit_high, DDKPC_LIMITS), OWN(row_weights, DDKPC_ROWS);
    ddkpc_loop_init(&c->loop, &c->settings, c->memory);
}

ddkpc_outcome ddkpc_reset_at_rest(ddkpc_controller *c, const ddkpc_real *u, const ddkpc_real *y, const ddkpc_real *d) {
    /* The loop has no use for its regressor until the next step. */
    ddkpc_real *u_past = c->loop.regressor, *y_past = u_past + ROW(DDKPC_INPUTS), *d_past = y_past + ROW(DDKPC_OUTPUTS);
    if (!u || !y || (DDKPC_DISTURBANCES && !d)) return DDKPC_BAD_CALL;
    for (int row = 0; row < DDKPC_PAST; row++) {
        ddkpc_copy(DDKPC_INPUTS, u, u_past + row * DDKPC_INPUTS);
        ddkpc_copy(DDKPC_OUTPUTS, y, y_past + row * DDKPC_OUTPUTS);
        if (d) ddkpc_copy(DDKPC_DISTURBANCES, d, d_past + row * DDKPC_DISTURBANCES);
    }
    return ddkpc_reset(c, u_past, y_past, d_past);
}

ddkpc_outcome ddkpc_set_input_limits(ddkpc_controller *c, const ddkpc_real *u_min, const ddkpc_real *u_max,
                                     const ddkpc_real *du_max) {
    const ddkpc_real *low = u_min ? u_min : c->u_min, *high = u_max ? u_max : c->u_max, *rate = du_max ? du_max : c->du_max;
    for (int i = 0; i < DDKPC_INPUTS; i++) {
        const ddkpc_real *safe = c->settings.u_safe;
        if (!ddkpc_leaves_room(low[i], high[i]) || !(rate[i] >= 0) || (safe && (safe[i] < low[i] || safe[i] > high[i])) ||
            (ddkpc_is_finite(rate[i]) && !ddkpc_is_finite(ddkpc_exported.problem->du_max[i]))) {
            return DDKPC_BAD_CALL;
        }
    }
    for (int place = 0; place < c->problem.discrete; place++) {
        const int i = c->problem.discrete_inputs[place];
        if (low[i] != c->u_min[i] || high[i] != c->u_max[i]) return DDKPC_BAD_CALL;
    }
    ddkpc_copy(DDKPC_INPUTS, low, c->u_min);
    ddkpc_copy(DDKPC_INPUTS, high, c->u_max);
    ddkpc_copy(DDKPC_INPUTS, rate, c->du_max);
    return DDKPC_OK;
}

ddkpc_outcome ddkpc_set_output_limits(ddkpc_controller *c, const ddkpc_real *y_min, const ddkpc_real *y_max) {
    for (int output = 0; output < DDKPC_OUTPUTS; output++) {
        ddkpc_real low = y_min ? y_min[output] : -DDKPC_INFINITY, high = y_max ? y_max[output] : DDKPC_INFINITY;
        int r = 0;
        while (r < c->problem.limits && ddkpc_limit_outputs[r] != output) r++;
        if (r < c->problem.limits) {
            if (!y_min) low = c->limit_low[r] / ddkpc_limit_factors[r];
            if (!y_max) high = c->limit_high[r] / ddkpc_limit_factors[r];
        } else if (ddkpc_is_finite(low) || ddkpc_is_finite(high)) {
            return DDKPC_BAD_CALL;
        }
        if (!ddkpc_leaves_room(low, high)) return DDKPC_BAD_CALL;
    }
    for (int r = 0; r < c->problem.limits; r++) {
        if (y_min) c->limit_low[r] = ddkpc_limit_factors[r] * y_min[ddkpc_limit_outputs[r]];
        if (y_max) c->limit_high[r] = ddkpc_limit_factors[r] * y_max[ddkpc_limit_outputs[r]];
    }
    return DDKPC_OK;
}

/* The cost of one standard deviation in the dearest term, under some factors on the weights. */
static ddkpc_real dearest(ddkpc_real Q, ddkpc_real R, ddkpc_real R_delta) {
    const ddkpc_real *of_inputs = ddkpc_term_scales + 2;
    ddkpc_real scale = ddkpc_max(ddkpc_term_scales[0], Q * ddkpc_term_scales[1]);
    for (int i = 0; i < DDKPC_INPUTS; i++) scale = ddkpc_max(scale, R * of_inputs[2 * i] + R_delta * of_inputs[2 * i + 1]);
    return scale;
}

ddkpc_outcome ddkpc_scale_weights(ddkpc_controller *c, ddkpc_real Q, ddkpc_real R, ddkpc_real R_delta) {
    const ddkpc_real factors[] = {1, Q, R, R_delta, dearest(Q, R, R_delta) / dearest(1, 1, 1)};
    /* With a slack the rows of Q are fixed, since Q does not enter them as a factor. */
    if (!(Q > 0 && R > 0 && R_delta > 0) || !ddkpc_is_finite(Q + R + R_delta) || (Q != 1 && ddkpc_row_terms[DDKPC_LIMITS] != 1)) {
        return DDKPC_BAD_CALL;
    }
    for (int r = 0; r < DDKPC_ROWS; r++) c->row_weights[r] = factors[ddkpc_row_terms[r]];
    c->loop.info.has_factor = 0;
    c->problem.negligible = factors[4] * ddkpc_exported.problem->negligible;
    return DDKPC_OK;
}
