/* The controller as an FMI 2.0 co-simulation unit.

   The reals are numbered: the measured outputs, the references, the disturbances, the inputs that the controller gives,
   the inputs before the start, and the outputs' lower and upper limits. The integers are the outcome of the last sample,
   and the level of calming. */
#include <stdlib.h>
#include <string.h>

#include "ddkpc.h"
#include "ddkpc_fmi.h"
#include "ddkpc_guid.h"

enum { STATUS, CALMING, INTEGERS };
enum {
    REFERENCES = DDKPC_OUTPUTS,
    DISTURBANCES = REFERENCES + DDKPC_OUTPUTS,
    GIVEN = DISTURBANCES + DDKPC_DISTURBANCES,
    STARTING = GIVEN + DDKPC_INPUTS,
    Y_MIN = STARTING + DDKPC_INPUTS,
    Y_MAX = Y_MIN + DDKPC_OUTPUTS,
    REALS = Y_MAX + DDKPC_OUTPUTS
};

typedef struct {
    ddkpc_controller controller;
    void (*logger)(void *environment, const char *instance, fmi2Status status, const char *category, const char *format, ...);
    void *environment;
    char name[64];
    double reals[REALS], origin, samples;
    int outcome;
} unit;

static fmi2Status report(const unit *self, fmi2Status status, const char *message) {
    if (self->logger) {
        self->logger(self->environment, self->name, status, status == fmi2Error ? "logStatusError" : "logStatusWarning", message);
    }
    return status;
}

static void give_starting_inputs(unit *self) {
    const ddkpc_problem *p = &self->controller.problem;
    for (int i = 0; i < DDKPC_INPUTS; i++) {
        self->reals[GIVEN + i] = ddkpc_clip((ddkpc_real)self->reals[STARTING + i], p->u_min[i], p->u_max[i]);
    }
    for (int place = 0; place < p->discrete; place++) {
        double *given = self->reals + GIVEN + p->discrete_inputs[place];
        *given = p->u_levels[ddkpc_nearest_level(p, place, (ddkpc_real)*given)];
    }
}

static void start_afresh(unit *self) {
    ddkpc_init(&self->controller);
    memcpy(self->reals, ddkpc_starts, sizeof self->reals);
    self->samples = self->outcome = 0;
    give_starting_inputs(self);
}

/* No run can start from a lost measurement. The starting inputs stay, and give way to the safe ones as in a run. */
static int wait_for_measurement(unit *self) {
    const ddkpc_settings *s = &self->controller.settings;
    const int gives_up = s->max_failures && self->samples >= s->max_failures;
    for (int i = 0; gives_up && s->u_safe && i < DDKPC_INPUTS; i++) self->reals[GIVEN + i] = s->u_safe[i];
    return gives_up ? DDKPC_GAVE_UP : DDKPC_FALLBACK;
}

static fmi2Status take_sample(unit *self) {
    ddkpc_real values[REALS];
    ddkpc_controller *controller = &self->controller;
    const int before = self->outcome;
    for (int i = 0; i < REALS; i++) values[i] = (ddkpc_real)self->reals[i];
    for (int i = Y_MIN; i < REALS; i++) {
        if (self->reals[i] <= -DDKPC_NO_LIMIT) values[i] = -DDKPC_INFINITY;
        if (self->reals[i] >= DDKPC_NO_LIMIT) values[i] = DDKPC_INFINITY;
    }
    ddkpc_sample sample = ddkpc_sample_of(values, values + REFERENCES, values + DISTURBANCES);
    sample.y_min = values + Y_MIN;
    sample.y_max = values + Y_MAX;
    if (!controller->loop.started) ddkpc_reset_at_rest(controller, values + (before == DDKPC_GAVE_UP ? GIVEN : STARTING), sample.y, sample.disturbance);
    if (!controller->loop.started) {
        self->outcome = wait_for_measurement(self);
        return self->outcome > before ? report(self, fmi2Warning, "The first measurement, or a starting input, is not usable.") : fmi2OK;
    }
    self->outcome = (int)ddkpc_step(controller, &sample, values + GIVEN);
    if (self->outcome == DDKPC_BAD_CALL) return report(self, fmi2Error, "The reference is not finite, or the limits leave no room.");
    for (int i = GIVEN; i < STARTING; i++) self->reals[i] = values[i];
    return self->outcome > before ? report(self, fmi2Warning, "A measurement is lost or the solver has failed: see status.") : fmi2OK;
}

#ifdef __cplusplus
extern "C" {
#endif

/* A sample is taken in each step that holds its moment. Without a sample time, each step is one. */
FMI(fmi2Status, DoStep)(fmi2Component instance, double time, double step, int final) {
    unit *self = (unit *)instance;
    const double dt = DDKPC_DT > 0 ? DDKPC_DT : step;
    (void)final;
    if (!(step > 0) || step > dt * (1 + 1e-6)) return report(self, fmi2Error, "The step must be above 0 and at most the sample time.");
    if (self->samples == 0) self->origin = time;
    if (DDKPC_DT > 0 && self->origin + self->samples * dt >= time + step * (1 - 1e-3)) return fmi2OK;
    self->samples++;
    return take_sample(self);
}

FMI(fmi2Component, Instantiate)(const char *name, fmi2Type type, const char *guid, const char *resources,
                                const fmi2CallbackFunctions *host, int visible, int logging) {
    unit *self = type == fmi2CoSimulation && guid && !strcmp(guid, DDKPC_GUID) ? (unit *)calloc(1, sizeof *self) : NULL;
    (void)resources, (void)visible, (void)logging;
    if (!self) return NULL;
    if (host) self->logger = host->logger, self->environment = host->componentEnvironment;
    if (name) strncpy(self->name, name, sizeof self->name - 1);
    start_afresh(self);
    return self;
}

FMI(fmi2Status, GetReal)(fmi2Component instance, const unsigned *places, size_t count, double *values) {
    unit *self = (unit *)instance;
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= REALS) return report(self, fmi2Error, "There is no such variable.");
        values[i] = self->reals[places[i]];
    }
    return fmi2OK;
}

FMI(fmi2Status, SetReal)(fmi2Component instance, const unsigned *places, size_t count, const double *values) {
    unit *self = (unit *)instance;
    for (size_t i = 0; i < count; i++) {
        const int is_parameter = places[i] >= STARTING && places[i] < Y_MIN && self->samples == 0;
        const int is_input = places[i] < GIVEN || (places[i] >= Y_MIN && places[i] < REALS);
        if (!is_input && !is_parameter) return report(self, fmi2Error, "This variable cannot be set now.");
        self->reals[places[i]] = values[i];
    }
    if (self->samples == 0) give_starting_inputs(self);
    return fmi2OK;
}

FMI(fmi2Status, GetInteger)(fmi2Component instance, const unsigned *places, size_t count, int *values) {
    unit *self = (unit *)instance;
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= INTEGERS) return report(self, fmi2Error, "There is no such variable.");
        values[i] = places[i] == STATUS ? self->outcome : ddkpc_calming_level(&self->controller);
    }
    return fmi2OK;
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(void, FreeInstance)(fmi2Component instance) { free(instance); }
FMI(fmi2Status, Reset)(fmi2Component instance) { return start_afresh((unit *)instance), fmi2OK; }

/* The standard wants all of these to exist. They have nothing to do, or are declared as not offered. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NOT_OFFERED(name, ...) \
    FMI(fmi2Status, name)(fmi2Component instance, __VA_ARGS__) { return report((unit *)instance, fmi2Error, #name " is not offered."); }
#define NO_VARIABLES(name, values) \
    FMI(fmi2Status, name)(fmi2Component instance, const unsigned *places, size_t count, values) { return count ? fmi2Error : fmi2OK; }
#define NO_STATUS(name, value) FMI(fmi2Status, name)(fmi2Component instance, fmi2StatusKind kind, value) { return fmi2Discard; }
FMI(fmi2Status, SetDebugLogging)(fmi2Component instance, int on, size_t count, const char *const *categories) { return fmi2OK; }
FMI(fmi2Status, SetupExperiment)(fmi2Component instance, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return fmi2OK;
}
FMI(fmi2Status, EnterInitializationMode)(fmi2Component instance) { return fmi2OK; }
FMI(fmi2Status, ExitInitializationMode)(fmi2Component instance) { return fmi2OK; }
FMI(fmi2Status, Terminate)(fmi2Component instance) { return fmi2OK; }
FMI(fmi2Status, CancelStep)(fmi2Component instance) { return fmi2Error; }
NO_VARIABLES(SetInteger, const int *values)
NO_VARIABLES(GetBoolean, int *values)
NO_VARIABLES(SetBoolean, const int *values)
NO_VARIABLES(GetString, const char **values)
NO_VARIABLES(SetString, const char *const *values)
NO_STATUS(GetStatus, fmi2Status *value)
NO_STATUS(GetRealStatus, double *value)
NO_STATUS(GetIntegerStatus, int *value)
NO_STATUS(GetBooleanStatus, int *value)
NO_STATUS(GetStringStatus, const char **value)
NOT_OFFERED(GetFMUstate, fmi2FMUstate *state)
NOT_OFFERED(SetFMUstate, fmi2FMUstate state)
NOT_OFFERED(FreeFMUstate, fmi2FMUstate *state)
NOT_OFFERED(SerializedFMUstateSize, fmi2FMUstate state, size_t *size)
NOT_OFFERED(SerializeFMUstate, fmi2FMUstate state, char *bytes, size_t size)
NOT_OFFERED(DeSerializeFMUstate, const char *bytes, size_t size, fmi2FMUstate *state)
NOT_OFFERED(GetDirectionalDerivative, const unsigned *of, size_t count, const unsigned *in, size_t known, const double *seed, double *out)
NOT_OFFERED(SetRealInputDerivatives, const unsigned *places, size_t count, const int *orders, const double *values)
NOT_OFFERED(GetRealOutputDerivatives, const unsigned *places, size_t count, const int *orders, double *values)

#ifdef __cplusplus
}
#endif
