/* The type of all numbers. An export sets DDKPC_FLOAT32 for its constants: do not change it afterwards. */
#ifndef DDKPC_REAL_H
#define DDKPC_REAL_H

#define DDKPC_FLOAT32 0
/* It also sets those of these to 0 that it has no use for, so that the linker can drop their code. */
#define DDKPC_WITH_DISCRETE 1
#define DDKPC_WITH_INTERMITTENT 1

#include <float.h>
#include <limits.h>
#include <math.h>
#include <string.h>

#if !DDKPC_FLOAT32 && DBL_MANT_DIG < 53
#error "A double has only single precision here, as on an AVR. Export with float32."
#endif

#if DDKPC_FLOAT32
typedef float ddkpc_real;
#define DDKPC_FOR_TYPE(for_double, for_float) for_float##f
#define DDKPC_INFINITY INFINITY
#define ddkpc_abs fabsf
#define ddkpc_sqrt sqrtf
#else
typedef double ddkpc_real;
#define DDKPC_FOR_TYPE(for_double, for_float) for_double
#define DDKPC_INFINITY HUGE_VAL
#define ddkpc_abs fabs
#define ddkpc_sqrt sqrt
#endif

/* A constant of that type, so that a processor with single precision alone never computes in double. */
#define DDKPC_REAL(number) ((ddkpc_real)(number))
#define DDKPC_TINY DDKPC_FOR_TYPE(1e-300, 1e-30)
#define DDKPC_LARGE DDKPC_FOR_TYPE(1e300, 1e30)

/* The Python module compiles the runtime once for each instruction set, and so keeps its functions static. */
#if !defined(DDKPC_API) && defined(__cplusplus)
#define DDKPC_API extern "C"
#elif !defined(DDKPC_API)
#define DDKPC_API
#endif

#endif
