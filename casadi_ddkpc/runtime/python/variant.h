/* The runtime's entry points, as compiled for one instruction set. */
#ifndef DDKPC_VARIANT_H
#define DDKPC_VARIANT_H

#include <time.h>

#include "../ddkpc_loop.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(DDKPC_PORTABLE)
#define DDKPC_WITH_AVX2
#endif

static inline double ddkpc_now(void) {
    struct timespec time;
#ifdef CLOCK_MONOTONIC
    clock_gettime(CLOCK_MONOTONIC, &time);
#else
    timespec_get(&time, TIME_UTC);
#endif
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

typedef struct {
    long (*loop_size)(const ddkpc_settings *);
    long (*work_size)(const ddkpc_problem *);
    void (*solve)(const ddkpc_problem *, const double *, const double *, double *, double *, ddkpc_solve_info *);
    void (*init)(ddkpc_loop *, const ddkpc_settings *, double *);
    int (*take_in)(ddkpc_loop *, const ddkpc_sample *);
    ddkpc_outcome (*step)(ddkpc_loop *, const ddkpc_sample *, double *);
} ddkpc_variant;

extern const ddkpc_variant ddkpc_plain, ddkpc_avx2;

#endif
