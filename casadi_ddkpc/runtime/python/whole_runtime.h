/* The whole runtime in one unit, so that its small loops are inlined. VARIANT names the result. */
#ifdef __GNUC__
#define DDKPC_API static inline __attribute__((unused))
#else
#define DDKPC_API static inline
#endif

#include "variant.h"

#include "../ddkpc_dense.c"
#include "../ddkpc_problem.c"
#include "../ddkpc_chain.c"
#include "../ddkpc_direct.c"
#include "../ddkpc_cost.c"
#include "../ddkpc_projection.c"
#include "../ddkpc_newton.c"
#include "../ddkpc_search.c"
#include "../ddkpc_loop.c"
#include "active.h"
#include "snapshot.h"
#include "learning.h"

const ddkpc_variant VARIANT = {ddkpc_loop_size,    ddkpc_work_size, ddkpc_solve,    ddkpc_loop_init,
                               ddkpc_loop_take_in, ddkpc_loop_act,  begin_learning, learn};
