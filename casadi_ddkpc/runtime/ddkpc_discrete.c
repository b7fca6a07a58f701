#include "ddkpc_discrete.h"

int ddkpc_nearest_level(const ddkpc_problem *p, int place, ddkpc_real u) {
    int nearest = p->level_starts[place];
    for (int level = nearest + 1; level < p->level_starts[place + 1]; level++) {
        if (ddkpc_abs(p->u_levels[level] - u) < ddkpc_abs(p->u_levels[nearest] - u)) nearest = level;
    }
    return nearest;
}

int ddkpc_level_at(const ddkpc_problem *p, int place, ddkpc_real x) {
    const int input = p->discrete_inputs[place];
    return ddkpc_nearest_level(p, place, p->u_centre[input] + p->u_unit[input] * x);
}

ddkpc_real ddkpc_scaled_level(const ddkpc_problem *p, int place, int level) {
    const int input = p->discrete_inputs[place];
    return (p->u_levels[level] - p->u_centre[input]) / p->u_unit[input];
}

int ddkpc_last_level(const ddkpc_problem *p, const ddkpc_real *data, int place) {
    return ddkpc_nearest_level(p, place, data[p->last_input + p->discrete_inputs[place]]);
}

ddkpc_real ddkpc_first_free(const ddkpc_problem *p, const ddkpc_real *data, int place) {
    return p->min_holds[place] - data[p->held + p->discrete_inputs[place]];
}

int ddkpc_within_reach(const ddkpc_problem *p, int place, int from, int to) {
    return ddkpc_abs(ddkpc_scaled_level(p, place, to) - ddkpc_scaled_level(p, place, from)) <= p->longest_switches[place];
}

void ddkpc_count_held(const ddkpc_problem *p, const ddkpc_real *before, const ddkpc_real *latest, ddkpc_real *held) {
    for (int place = 0; place < p->discrete; place++) {
        const int input = p->discrete_inputs[place];
        const int switched = ddkpc_nearest_level(p, place, before[input]) != ddkpc_nearest_level(p, place, latest[input]);
        held[input] = switched ? 1 : ddkpc_min(held[input] + 1, DDKPC_LONGEST_HOLD);
    }
}

void ddkpc_make_admissible(const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *x) {
    for (int place = 0; place < p->discrete; place++) {
        int level = ddkpc_last_level(p, data, place);
        ddkpc_real free_from = ddkpc_first_free(p, data, place);
        for (int block = 0; block < ddkpc_blocks(p); block++) {
            const int entry = ddkpc_entry(p, block, place), wanted = ddkpc_level_at(p, place, x[entry]);
            const ddkpc_real start = (ddkpc_real)p->block_starts[block];
            if (wanted != level && start >= free_from && ddkpc_within_reach(p, place, level, wanted)) {
                level = wanted;
                free_from = start + p->min_holds[place];
            }
            x[entry] = ddkpc_scaled_level(p, place, level);
        }
    }
}
