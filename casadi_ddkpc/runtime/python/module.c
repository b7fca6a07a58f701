/* The runtime as the Python module casadi_ddkpc.runtime._native. Only this package calls it, with fields that fit. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

#include "variant.h"

#define NONE(name)
#define ONE(name) +1
#define THREE(name) +3
#define VIEWS_IN(FIELDS) FIELDS(NONE, NONE, ONE, ONE, THREE)
#define VIEWS (1 VIEWS_IN(DDKPC_PROBLEM_FIELDS) VIEWS_IN(DDKPC_DICTIONARY_FIELDS) VIEWS_IN(DDKPC_SETTINGS_FIELDS) \
               VIEWS_IN(DDKPC_LEARNER_FIELDS))
#define CAPSULE "casadi_ddkpc.bound"

/* A problem, or a whole loop around one. */
typedef struct {
    ddkpc_problem problem;
    ddkpc_dictionary dictionary;
    ddkpc_settings settings;
    ddkpc_loop loop;
    Py_buffer views[VIEWS]; /* keep the arrays alive */
    int view_count, lasting_views;
    ddkpc_learner learner;
    double *learner_memory; /* NULL without online learning */
    /* A step whose sample has been taken in waits for Python's upkeep, and is then resumed. */
    enum { READY, WAITING, RESUMING } stage;
    PyObject *copy_of_u, *retune;
    double *memory, *history, *arguments, *u;
    double time_limit, solving, seconds;
} bound;

static const ddkpc_variant *runtime = &ddkpc_plain;

static int out_of_time(void *b) { return ddkpc_now() > ((bound *)b)->solving + ((bound *)b)->time_limit; }

static int retune(void *b) {
    PyObject *result = PyObject_CallNoArgs(((bound *)b)->retune);
    const int done = result == Py_True;
    Py_XDECREF(result);
    return done;
}

static void release(PyObject *capsule) {
    bound *b = PyCapsule_GetPointer(capsule, CAPSULE);
    for (int i = 0; i < b->view_count; i++) PyBuffer_Release(&b->views[i]);
    Py_XDECREF(b->copy_of_u);
    Py_XDECREF(b->retune);
    PyMem_Free(b->memory);
    PyMem_Free(b->learner_memory);
    PyMem_Free(b);
}

/* A field that is left out is zero, or NULL. */
static PyObject *field(PyObject *fields, const char *name) { return PyErr_Occurred() ? NULL : PyDict_GetItemString(fields, name); }

static void *kept(bound *b, PyObject *array) {
    return array && !PyObject_GetBuffer(array, &b->views[b->view_count], PyBUF_SIMPLE) ? b->views[b->view_count++].buf : NULL;
}

#define READ_INTEGER(name) to->name = field(fields, #name) ? (int)PyLong_AsLong(field(fields, #name)) : 0;
#define READ_NUMBER(name) to->name = field(fields, #name) ? PyFloat_AsDouble(field(fields, #name)) : 0;
#define READ_ARRAY(name) to->name = kept(b, field(fields, #name));
#define READ_SPARSE(name) READ_ARRAY(name.starts) READ_ARRAY(name.places) READ_ARRAY(name.values)
#define READER(type, FIELDS)                                                  \
    static void read_##type(bound *b, PyObject *fields, ddkpc_##type *to) {   \
        FIELDS(READ_INTEGER, READ_NUMBER, READ_ARRAY, READ_ARRAY, READ_SPARSE) \
    }
READER(problem, DDKPC_PROBLEM_FIELDS)
READER(dictionary, DDKPC_DICTIONARY_FIELDS)
READER(settings, DDKPC_SETTINGS_FIELDS)
READER(learner, DDKPC_LEARNER_FIELDS)

static void allocate(bound *b, int is_loop) {
    const ddkpc_problem *p = &b->problem;
    const size_t work = (size_t)(is_loop ? runtime->loop_size(&b->settings) : runtime->work_size(p));
    const size_t costs = 2 * ((size_t)p->max_iterations + 1);
    const size_t arguments = 2 * ((size_t)b->settings.horizon + 1) * (p->inputs + p->outputs + b->settings.disturbances);
    if (!(b->memory = PyMem_Calloc(work + costs + arguments, sizeof(double)))) {
        PyErr_NoMemory();
        return;
    }
    if (is_loop) runtime->init(&b->loop, &b->settings, b->memory);
    b->loop.info.history = b->history = b->memory + work;
    b->loop.info.out_of_time = b->time_limit < 1e300 ? out_of_time : NULL;
    b->loop.info.context = b;
    b->arguments = b->history + costs;
}

/* bind(time_limit, problem) or bind(time_limit, problem, dictionary, settings, u) returns a handle on dicts with the
   fields of those structs. `u` is an array of which each step returns a copy. */
static PyObject *bind_fields(PyObject *module, PyObject *arguments) {
    PyObject *problem, *dictionary = NULL, *settings = NULL, *u = NULL, *capsule;
    double time_limit;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "dO!|O!O!O", &time_limit, &PyDict_Type, &problem, &PyDict_Type, &dictionary, &PyDict_Type,
                          &settings, &u)) {
        return NULL;
    }
    bound *b = PyMem_Calloc(1, sizeof *b);
    if (!b) return PyErr_NoMemory();
    if (!(capsule = PyCapsule_New(b, CAPSULE, release))) {
        PyMem_Free(b);
        return NULL;
    }
    b->time_limit = time_limit;
    read_problem(b, problem, &b->problem);
    if (u) {
        read_dictionary(b, dictionary, &b->dictionary);
        read_settings(b, settings, &b->settings);
        b->settings.problem = &b->problem;
        b->settings.dictionary = &b->dictionary;
        if (!PyErr_Occurred() && (b->u = kept(b, u))) b->copy_of_u = PyObject_GetAttrString(u, "copy");
    }
    b->lasting_views = b->view_count;
    if (!PyErr_Occurred()) allocate(b, u != NULL);
    if (PyErr_Occurred()) Py_CLEAR(capsule);
    return capsule;
}

static int view_of(PyObject *array, int size, int flags, Py_buffer *view) {
    if (PyObject_GetBuffer(array, view, flags)) return 0;
    if (view->len == (Py_ssize_t)(size * sizeof(double))) return 1;
    PyErr_Format(PyExc_ValueError, "expected an array of %d doubles", size);
    return 0;
}

/* (status, switched, keep_shape, age, last_cost, costs) */
static PyObject *report(const ddkpc_solve_info *info) {
    PyObject *costs = PyList_New(info->iterations + 1);
    if (!costs) return NULL;
    for (int i = 0; i <= info->iterations; i++) PyList_SetItem(costs, i, PyFloat_FromDouble(info->history[i]));
    return Py_BuildValue("iNNidN", (int)info->status, PyBool_FromLong(info->switched), PyBool_FromLong(info->keep_shape),
                         info->age, info->last_cost, costs);
}

/* solve(handle, data, last or None, keep_shape, age, last_cost, x) fills x, and returns a report. */
static PyObject *solve(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    Py_buffer data = {0}, last = {0}, x = {0};
    PyObject *result = NULL;
    (void)module;
    if (count != 7) return PyErr_Format(PyExc_TypeError, "solve takes 7 arguments");
    bound *b = PyCapsule_GetPointer(arguments[0], CAPSULE);
    if (!b) return NULL;
    const ddkpc_problem *p = &b->problem;
    if (view_of(arguments[1], p->data_size, PyBUF_SIMPLE, &data) &&
        (arguments[2] == Py_None || view_of(arguments[2], p->size, PyBUF_SIMPLE, &last)) &&
        view_of(arguments[6], p->size, PyBUF_WRITABLE, &x)) {
        ddkpc_solve_info *info = &b->loop.info;
        info->keep_shape = arguments[3] == Py_True;
        info->age = (int)PyLong_AsLong(arguments[4]);
        info->last_cost = PyFloat_AsDouble(arguments[5]);
        b->solving = ddkpc_now();
        runtime->solve(p, data.buf, last.buf, b->memory, x.buf, info);
        result = report(info);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&last);
    PyBuffer_Release(&x);
    return result;
}

/* Copies a float, one row of doubles or `rows` of them to `to`, and returns how many rows it was. Returns 0 for all
   else, which Python then converts or refuses. A float stands for a whole row only if it may be `spread`. */
static int rows_from(PyObject *given, int rows, int channels, int spread, double *to) {
    Py_buffer view;
    int found = 0;
    if (PyFloat_Check(given)) {
        for (int i = 0; i < channels; i++) to[i] = PyFloat_AsDouble(given);
        return spread || channels == 1;
    }
    if (!PyObject_CheckBuffer(given)) return 0;
    if (PyObject_GetBuffer(given, &view, PyBUF_ND | PyBUF_FORMAT)) {
        PyErr_Clear();
        return 0;
    }
    if (!strcmp(view.format, "d")) {
        if (view.ndim == 1 && view.shape[0] == channels) found = 1;
        if (view.ndim == 2 && view.shape[0] == rows && view.shape[1] == channels) found = rows;
        if (found) memcpy(to, view.buf, (size_t)view.len);
    }
    PyBuffer_Release(&view);
    return found;
}

/* step(handle, y, reference, u_ref, disturbance, u_applied) returns u, or a tuple of u after a failure.
   It returns None, and has changed nothing, if an argument is not in its plainest form or is bad. It also returns None
   while it waits for Python. */
static PyObject *step(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    (void)module;
    bound *b = count == 6 ? PyCapsule_GetPointer(arguments[0], CAPSULE) : NULL;
    if (!b || !b->u) return PyErr_Format(PyExc_TypeError, "step takes the handle on a loop, and 5 more arguments");
    const int horizon = b->settings.horizon, inputs = b->problem.inputs, outputs = b->problem.outputs;
    double *y = b->arguments, *reference = y + outputs, *u_ref = reference + horizon * outputs;
    double *applied = u_ref + horizon * inputs, *disturbance = applied + inputs;
    ddkpc_sample sample = {.y = y, .reference = reference, .disturbance = disturbance};
    int rows;
    const double started = b->solving = ddkpc_now() - (b->stage == RESUMING ? b->seconds : 0);
    if (!rows_from(arguments[1], 1, outputs, 0, y) || !(rows = rows_from(arguments[2], horizon, outputs, 1, reference))) Py_RETURN_NONE;
    sample.preview = rows > 1;
    if (arguments[3] != Py_None) {
        if (!(rows = rows_from(arguments[3], horizon, inputs, 1, u_ref))) Py_RETURN_NONE;
        for (int i = rows * inputs; i < horizon * inputs; i++) u_ref[i] = u_ref[i - inputs];
        sample.u_ref = u_ref;
    }
    if (b->settings.disturbances) {
        if (!(rows = rows_from(arguments[4], horizon, b->settings.disturbances, 1, disturbance))) Py_RETURN_NONE;
        sample.forecast = rows > 1;
    } else if (arguments[4] != Py_None) {
        Py_RETURN_NONE;
    }
    if (arguments[5] != Py_None) {
        if (!rows_from(arguments[5], 1, inputs, 0, applied)) Py_RETURN_NONE;
        sample.u_applied = applied;
    }
    if (b->stage == READY) {
        if (!runtime->take_in(&b->loop, &sample)) Py_RETURN_NONE;
        if (b->learner_memory && !runtime->learn(&b->learner, &b->loop, &b->problem)) {
            if (PyErr_Occurred()) return NULL;
            b->stage = WAITING;
        }
    }
    if (b->stage == WAITING) Py_RETURN_NONE;
    /* As in Python, the time limit is the solver's alone. */
    if (b->learner_memory && b->loop.info.out_of_time) b->solving = ddkpc_now();
    const ddkpc_outcome outcome = runtime->act(&b->loop, &sample, b->u);
    b->seconds = ddkpc_now() - started, b->stage = READY;
    PyObject *u = PyObject_CallNoArgs(b->copy_of_u);
    return outcome == DDKPC_OK ? u : Py_BuildValue("(N)", u);
}

/* arrays(handle) returns the loop's arrays by name, as memory that lasts as long as the handle. */
static PyObject *arrays(PyObject *module, PyObject *handle) {
    (void)module;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
    const ddkpc_settings *s = &b->settings;
    const ddkpc_problem *p = &b->problem;
#define FORMAT(name, length) "sN"
#define MEMORY(name, length) , #name, PyMemoryView_FromMemory((char *)b->loop.name, (length) * sizeof(double), PyBUF_WRITE)
    return Py_BuildValue("{" DDKPC_LOOP_ARRAYS(FORMAT, s, p) "}" DDKPC_LOOP_ARRAYS(MEMORY, s, p));
}

/* counts(handle) returns (trusted, failures, has_plan, source, seconds, report). */
static PyObject *counts(PyObject *module, PyObject *handle) {
    (void)module;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
    const ddkpc_loop *loop = &b->loop;
    return Py_BuildValue("iiiidN", loop->trusted, loop->failures, loop->has_plan, (int)loop->source, b->seconds, report(&loop->info));
}

/* start(handle, trusted, failures, has_plan, keep_shape, age, last_cost, spent), where `spent` is negative, or the
   seconds so far of a step whose sample has been taken in. */
static PyObject *start(PyObject *module, PyObject *arguments) {
    PyObject *handle;
    ddkpc_loop given = {0};
    double spent;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "Oiippidd", &handle, &given.trusted, &given.failures, &given.has_plan, &given.info.keep_shape,
                          &given.info.age, &given.info.last_cost, &spent)) {
        return NULL;
    }
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
    ddkpc_loop *loop = &b->loop;
    loop->started = 1, loop->trusted = given.trusted, loop->failures = given.failures, loop->has_plan = given.has_plan;
    loop->info.keep_shape = given.info.keep_shape, loop->info.age = given.info.age, loop->info.last_cost = given.info.last_cost;
    b->seconds = spent, b->stage = spent < 0 ? READY : RESUMING;
    Py_RETURN_NONE;
}

/* learn(handle, fields, retune) takes a dict with the fields of ddkpc_learner, whose arrays the steps then write to. */
static PyObject *learn(PyObject *module, PyObject *arguments) {
    PyObject *handle, *fields, *callback;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "OO!O", &handle, &PyDict_Type, &fields, &callback)) return NULL;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
    const ddkpc_settings *s = &b->settings;
    const ddkpc_problem *p = &b->problem;
    ddkpc_learner *l = &b->learner;
    PyMem_Free(b->learner_memory);
    b->learner_memory = NULL;
    while (b->view_count > b->lasting_views) PyBuffer_Release(&b->views[--b->view_count]);
    read_learner(b, fields, l);
    Py_XDECREF(b->retune);
    b->retune = Py_NewRef(callback), l->retune = retune, l->context = b;
    if (PyErr_Occurred()) return NULL;
#define PLUS(name, length) +(size_t)(length)
    double *memory = b->learner_memory = PyMem_Calloc(DDKPC_LEARNER_ARRAYS(PLUS, l, s, p), sizeof(double));
    if (!memory) return PyErr_NoMemory();
#define PLACE(name, length) l->name = memory, memory += (length);
    DDKPC_LEARNER_ARRAYS(PLACE, l, s, p)
    runtime->begin_learning(l, &b->loop);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"bind", bind_fields, METH_VARARGS, NULL},
    {"solve", (PyCFunction)(void (*)(void))solve, METH_FASTCALL, NULL},
    {"step", (PyCFunction)(void (*)(void))step, METH_FASTCALL, NULL},
    {"arrays", arrays, METH_O, NULL},
    {"counts", counts, METH_O, NULL},
    {"start", start, METH_VARARGS, NULL},
    {"learn", learn, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__native(void) {
#ifdef DDKPC_WITH_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) runtime = &ddkpc_avx2;
#endif
    return PyModule_Create(&definition);
}
