/* The runtime's entry points, as compiled for one instruction set. */
#ifndef DDKPC_VARIANT_H
#define DDKPC_VARIANT_H

#include "../ddkpc_loop.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(DDKPC_PORTABLE)
#define DDKPC_WITH_AVX2
#endif

/* What it takes to see that online learning would let a chain's window pass. control/compiled.py fills it. */
#define DDKPC_WATCH_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE)                                              \
    INTEGER(count) INTEGER(budget) INTEGER(point_size) INTEGER(radial) INTEGER(load_steps)                       \
    NUMBER(level) /* K(p, p) of a radial kernel */                                                               \
    NUMBER(nu) NUMBER(bias_gain) NUMBER(most_error) NUMBER(most_bias)                                            \
    ARRAY(unit) ARRAY(usual_error) ARRAY(to_load) ARRAY(from_load) ARRAY(unexplained) ARRAY(centres) ARRAY(factor) \
    ARRAY(bias) INDEXES(cells) SPARSE(to_point)

typedef struct {
    DDKPC_MEMBERS(DDKPC_WATCH_FIELDS)
} ddkpc_watch;

typedef struct {
    int (*passes)(const ddkpc_watch *, ddkpc_loop *, const ddkpc_sample *, double *, double *);
    long (*loop_size)(const ddkpc_settings *);
    long (*work_size)(const ddkpc_problem *);
    void (*solve)(const ddkpc_problem *, const double *, const double *, double *, double *, ddkpc_solve_info *);
    void (*init)(ddkpc_loop *, const ddkpc_settings *, double *);
    ddkpc_outcome (*step)(ddkpc_loop *, const ddkpc_sample *, double *);
} ddkpc_variant;

extern const ddkpc_variant ddkpc_plain, ddkpc_avx2;

#endif
