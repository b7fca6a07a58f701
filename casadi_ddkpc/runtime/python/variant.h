/* The runtime's entry points, as compiled for one instruction set. */
#ifndef DDKPC_VARIANT_H
#define DDKPC_VARIANT_H

#include "../ddkpc_loop.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(DDKPC_PORTABLE)
#define DDKPC_WITH_AVX2
#endif

typedef struct {
    long (*loop_size)(const ddkpc_settings *);
    long (*work_size)(const ddkpc_problem *);
    void (*solve)(const ddkpc_problem *, const double *, const double *, double *, double *, ddkpc_solve_info *);
    void (*init)(ddkpc_loop *, const ddkpc_settings *, double *);
    ddkpc_outcome (*step)(ddkpc_loop *, const ddkpc_sample *, double *);
} ddkpc_variant;

extern const ddkpc_variant ddkpc_plain, ddkpc_avx2;

#endif
