/* The runtime for x86 processors with AVX2 and FMA. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

#if defined(__GNUC__) && defined(__x86_64__) && !defined(DDKPC_PORTABLE)
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define VARIANT ddkpc_avx2
#include "whole_runtime.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
