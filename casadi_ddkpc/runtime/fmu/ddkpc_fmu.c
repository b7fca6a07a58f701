/* The controller as an FMI 2.0 co-simulation unit.

   The reals are numbered: the measured outputs, the references, the disturbances, the inputs that the controller gives,
   the inputs before the start, and the outputs' lower and upper limits. The integers are the outcome of the last sample,
   and the level of calming. The standard's types are plain C types, so its headers are not needed. */
#include <stdlib.h>
#include <string.h>

#include "ddkpc.h"
#include "ddkpc_guid.h"

#define JOIN(a, b) a##b
#define PREFIXED(a, b) JOIN(a, b)
#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif

enum { OK, WARNING, DISCARD, ERROR };
enum { STATUS, CALMING, INTEGERS };
enum { REFERENCES = DDKPC_OUTPUTS, DISTURBANCES = 2 * DDKPC_OUTPUTS, GIVEN = DISTURBANCES + DDKPC_DISTURBANCES };
enum { STARTING = GIVEN + DDKPC_INPUTS, Y_MIN = STARTING + DDKPC_INPUTS, Y_MAX = Y_MIN + DDKPC_OUTPUTS, REALS = Y_MAX + DDKPC_OUTPUTS };

typedef struct {
    void (*logger)(void *environment, const char *instance, int status, const char *category, const char *format, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*finished)(void *, int);
    void *environment;
} callbacks;

typedef struct {
    ddkpc_controller controller;
    callbacks host;
    char name[64];
    double reals[REALS], origin, samples;
    int outcome;
} unit;

static int report(const unit *self, int status, const char *message) {
    if (self->host.logger) {
        self->host.logger(self->host.environment, self->name, status, status == ERROR ? "logStatusError" : "logStatusWarning", message);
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

static int take_sample(unit *self) {
    ddkpc_real values[REALS];
    const ddkpc_sample sample = {
        .y = values, .reference = values + REFERENCES, .disturbance = values + DISTURBANCES, .y_min = values + Y_MIN, .y_max = values + Y_MAX};
    ddkpc_controller *controller = &self->controller;
    const int before = self->outcome;
    for (int i = 0; i < REALS; i++) values[i] = (ddkpc_real)self->reals[i];
    for (int i = Y_MIN; i < REALS; i++) {
        if (self->reals[i] <= -DDKPC_NO_LIMIT) values[i] = -DDKPC_INFINITY;
        if (self->reals[i] >= DDKPC_NO_LIMIT) values[i] = DDKPC_INFINITY;
    }
    if (!controller->loop.started) ddkpc_reset_at_rest(controller, values + (before == DDKPC_GAVE_UP ? GIVEN : STARTING), sample.y, sample.disturbance);
    if (!controller->loop.started) {
        self->outcome = wait_for_measurement(self);
        return self->outcome > before ? report(self, WARNING, "The first measurement, or a starting input, is not usable.") : OK;
    }
    self->outcome = (int)ddkpc_step(controller, &sample, values + GIVEN);
    if (self->outcome == DDKPC_BAD_CALL) return report(self, ERROR, "The reference is not finite, or the limits leave no room.");
    for (int i = GIVEN; i < STARTING; i++) self->reals[i] = values[i];
    return self->outcome > before ? report(self, WARNING, "A measurement is lost or the solver has failed: see status.") : OK;
}

/* A sample is taken in each step that holds its moment. Without a sample time, each step is one. */
FMI(int, DoStep)(unit *self, double time, double step, int final) {
    const double dt = DDKPC_DT > 0 ? DDKPC_DT : step;
    (void)final;
    if (!(step > 0) || step > dt * (1 + 1e-6)) return report(self, ERROR, "The step must be above 0 and at most the sample time.");
    if (self->samples == 0) self->origin = time;
    if (DDKPC_DT > 0 && self->origin + self->samples * dt >= time + step * (1 - 1e-3)) return OK;
    self->samples++;
    return take_sample(self);
}

FMI(void *, Instantiate)(const char *name, int type, const char *guid, const char *resources, const callbacks *host, int visible,
                         int logging) {
    unit *self = type == 1 && guid && !strcmp(guid, DDKPC_GUID) ? calloc(1, sizeof *self) : NULL;
    (void)resources, (void)visible, (void)logging;
    if (!self) return NULL;
    if (host) self->host = *host;
    if (name) strncpy(self->name, name, sizeof self->name - 1);
    start_afresh(self);
    return self;
}

FMI(int, GetReal)(unit *self, const unsigned *places, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= REALS) return report(self, ERROR, "There is no such variable.");
        values[i] = self->reals[places[i]];
    }
    return OK;
}

FMI(int, SetReal)(unit *self, const unsigned *places, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) {
        const int is_parameter = places[i] >= STARTING && places[i] < Y_MIN && self->samples == 0;
        const int is_input = places[i] < GIVEN || (places[i] >= Y_MIN && places[i] < REALS);
        if (!is_input && !is_parameter) return report(self, ERROR, "This variable cannot be set now.");
        self->reals[places[i]] = values[i];
    }
    if (self->samples == 0) give_starting_inputs(self);
    return OK;
}

FMI(int, GetInteger)(unit *self, const unsigned *places, size_t count, int *values) {
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= INTEGERS) return report(self, ERROR, "There is no such variable.");
        values[i] = places[i] == STATUS ? self->outcome : ddkpc_calming_level(&self->controller);
    }
    return OK;
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(void, FreeInstance)(unit *self) { free(self); }
FMI(int, Reset)(unit *self) { return start_afresh(self), OK; }

/* The standard wants all of these to exist. They have nothing to do, or are declared as not offered. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NOT_OFFERED(name, ...) FMI(int, name)(unit *self, __VA_ARGS__) { return report(self, ERROR, #name " is not offered."); }
#define NO_VARIABLES(name) FMI(int, name)(unit *self, const unsigned *places, size_t count, void *values) { return count ? ERROR : OK; }
#define NO_STATUS(name) FMI(int, name)(unit *self, int kind, void *value) { return DISCARD; }
FMI(int, SetDebugLogging)(unit *self, int on, size_t count, const char *const *categories) { return OK; }
FMI(int, SetupExperiment)(unit *self, int has_tolerance, double tolerance, double start, int has_stop, double stop) { return OK; }
FMI(int, EnterInitializationMode)(unit *self) { return OK; }
FMI(int, ExitInitializationMode)(unit *self) { return OK; }
FMI(int, Terminate)(unit *self) { return OK; }
FMI(int, CancelStep)(unit *self) { return ERROR; }
NO_VARIABLES(SetInteger) NO_VARIABLES(GetBoolean) NO_VARIABLES(SetBoolean) NO_VARIABLES(GetString) NO_VARIABLES(SetString)
NO_STATUS(GetStatus) NO_STATUS(GetRealStatus) NO_STATUS(GetIntegerStatus) NO_STATUS(GetBooleanStatus) NO_STATUS(GetStringStatus)
NOT_OFFERED(GetFMUstate, void **state)
NOT_OFFERED(SetFMUstate, void *state)
NOT_OFFERED(FreeFMUstate, void **state)
NOT_OFFERED(SerializedFMUstateSize, void *state, size_t *size)
NOT_OFFERED(SerializeFMUstate, void *state, char *bytes, size_t size)
NOT_OFFERED(DeSerializeFMUstate, const char *bytes, size_t size, void **state)
NOT_OFFERED(GetDirectionalDerivative, const unsigned *of, size_t count, const unsigned *in, size_t known, const double *seed, double *out)
NOT_OFFERED(SetRealInputDerivatives, const unsigned *places, size_t count, const int *orders, const double *values)
NOT_OFFERED(GetRealOutputDerivatives, const unsigned *places, size_t count, const int *orders, double *values)
