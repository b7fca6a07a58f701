/* The whole runtime in one unit, so that its small loops are inlined. VARIANT names the result. */
#ifdef __GNUC__
#define DDKPC_API static inline __attribute__((unused))
#else
#define DDKPC_API static inline
#endif

#include "variant.h"

#include "../ddkpc_dense.c"
#include "../ddkpc_problem.c"
#include "../ddkpc_discrete.c"
#include "../ddkpc_curves.c"
#include "../ddkpc_chain.c"
#include "../ddkpc_direct.c"
#include "../ddkpc_cost.c"
#include "../ddkpc_projection.c"
#include "../ddkpc_newton.c"
#include "../ddkpc_search.c"
#include "../ddkpc_switching.c"
#include "../ddkpc_hunting.c"
#include "../ddkpc_guard.c"
#include "../ddkpc_offsets.c"
#include "../ddkpc_intermittent.c"
#include "../ddkpc_loop.c"

const ddkpc_variant VARIANT = {
    .loop_size = ddkpc_loop_size,
    .work_size = ddkpc_work_size,
    .solve = ddkpc_solve,
    .init = ddkpc_loop_init,
    .take_in = ddkpc_loop_take_in,
    .step = ddkpc_loop_step,
};
