/* Which plans the discrete inputs allow, as in problem/discrete.py. `place` counts among the discrete inputs alone. */
#ifndef DDKPC_DISCRETE_H
#define DDKPC_DISCRETE_H

#include "ddkpc_problem.h"

#define DDKPC_LONGEST_HOLD 1000000 /* as in data/levels.py */

static inline int ddkpc_blocks(const ddkpc_problem *p) { return p->planned / p->inputs; }
static inline int ddkpc_entry(const ddkpc_problem *p, int block, int place) { return block * p->inputs + p->discrete_inputs[place]; }

/* A level is named by its index in u_levels. This is the one that is nearest to a value in the user's unit. */
DDKPC_API int ddkpc_nearest_level(const ddkpc_problem *problem, int place, ddkpc_real u);
/* The same for a value of x, and the value of x for a level. */
DDKPC_API int ddkpc_level_at(const ddkpc_problem *problem, int place, ddkpc_real x);
DDKPC_API ddkpc_real ddkpc_scaled_level(const ddkpc_problem *problem, int place, int level);

/* The level of u[t-1], and the first sample of the plan at which it may be left. */
DDKPC_API int ddkpc_last_level(const ddkpc_problem *problem, const ddkpc_real *data, int place);
DDKPC_API ddkpc_real ddkpc_first_free(const ddkpc_problem *problem, const ddkpc_real *data, int place);

/* Whether du_max allows a switch. */
DDKPC_API int ddkpc_within_reach(const ddkpc_problem *problem, int place, int from, int to);

/* Counts for how many samples each input has kept its level, when `latest` follows `before`. */
DDKPC_API void ddkpc_count_held(const ddkpc_problem *problem, const ddkpc_real *before, const ddkpc_real *latest, ddkpc_real *held);

/* Moves x to the nearest levels, with each switch put off until it is allowed. */
DDKPC_API void ddkpc_make_admissible(const ddkpc_problem *problem, const ddkpc_real *data, ddkpc_real *x);

#endif
