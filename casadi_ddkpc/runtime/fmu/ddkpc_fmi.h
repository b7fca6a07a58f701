/* The types and the functions' names of FMI 2.0.

   In source form the names begin with the model's identifier, so that several units can be linked into one program.
   A shared library has the plain ones: define FMI2_OVERRIDE_FUNCTION_PREFIX to build that. */
#ifndef DDKPC_FMI_H
#define DDKPC_FMI_H

#if !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && !defined(FMI2_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX ddkpc_
#endif

/* A tool that brings the standard's header may have its own way with the names. */
#ifdef __has_include
#if __has_include("fmi2Functions.h")
#include "fmi2Functions.h"
#define FMI(type, name) type fmi2##name
#endif
#endif

#ifndef FMI
#include <stddef.h>

typedef void *fmi2Component;
typedef void *fmi2FMUstate;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef int fmi2StatusKind;
typedef struct {
    void (*logger)(void *environment, const char *instance, fmi2Status status, const char *category, const char *format, ...);
    void *(*allocateMemory)(size_t, size_t);
    void (*freeMemory)(void *);
    void (*stepFinished)(void *, fmi2Status);
    void *componentEnvironment;
} fmi2CallbackFunctions;

#define JOIN(a, b) a##b
#define PREFIXED(a, b) JOIN(a, b)
#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif
#endif

#endif
