/* The runtime as the Python module casadi_ddkpc.runtime._native. Only this package calls it, with fields that fit. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

#include "variant.h"

#define NONE(name)
#define ONE(name) +1
#define THREE(name) +3
#define VIEWS_IN(FIELDS) FIELDS(NONE, NONE, ONE, ONE, THREE)
#define VIEWS \
    (1 VIEWS_IN(DDKPC_PROBLEM_FIELDS) VIEWS_IN(DDKPC_DICTIONARY_FIELDS) VIEWS_IN(DDKPC_SETTINGS_FIELDS) VIEWS_IN(DDKPC_GUARD_FIELDS))
#define SAMPLE_ARGUMENTS 6 /* y, reference, u_ref, disturbance, u_applied and the limits */
#define CAPSULE "casadi_ddkpc.bound"

/* A problem, or a whole loop around one. */
typedef struct {
    ddkpc_problem problem;
    ddkpc_dictionary dictionary;
    ddkpc_settings settings;
    ddkpc_loop loop;
    Py_buffer views[VIEWS]; /* keep the arrays alive */
    int view_count;
    PyObject *copy_of_u, *check, *result_type; /* see bind_loop */
    double *memory, *history, *arguments, *u;
    double time_limit, solving, seconds;
    double costs, gradients, hessians; /* evaluated by all calls of solve */
} bound;

static const ddkpc_variant *runtime = &ddkpc_plain;

static int out_of_time(void *b) { return ddkpc_now() > ((bound *)b)->solving + ((bound *)b)->time_limit; }

static void release(PyObject *capsule) {
    bound *b = PyCapsule_GetPointer(capsule, CAPSULE);
    for (int i = 0; i < b->view_count; i++) PyBuffer_Release(&b->views[i]);
    Py_XDECREF(b->copy_of_u);
    Py_XDECREF(b->check);
    Py_XDECREF(b->result_type);
    PyMem_Free(b->memory);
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
READER(guard_settings, DDKPC_GUARD_FIELDS)

static void allocate(bound *b, int is_loop) {
    const ddkpc_problem *p = &b->problem;
    const size_t work = (size_t)(is_loop ? runtime->loop_size(&b->settings) : runtime->work_size(p));
    const size_t costs = 2 * ((size_t)p->max_iterations + 1);
    const size_t arguments = 3 * ((size_t)b->settings.horizon + 1) * (p->inputs + p->outputs + b->settings.disturbances);
    if (!(b->memory = PyMem_Calloc(work + costs + arguments, sizeof(double)))) {
        PyErr_NoMemory();
        return;
    }
    if (is_loop) runtime->init(&b->loop, &b->settings, b->memory);
    b->loop.info.history = b->history = b->memory + work;
    b->loop.info.out_of_time = isfinite(b->time_limit) ? out_of_time : NULL;
    b->loop.info.context = b;
    b->arguments = b->history + costs;
}

/* Returns a handle on a problem, and sets `made` to what it holds. The caller allocates its memory. */
static PyObject *new_handle(double time_limit, PyObject *problem, bound **made) {
    bound *b = *made = PyMem_Calloc(1, sizeof *b);
    if (!b) return PyErr_NoMemory();
    PyObject *handle = PyCapsule_New(b, CAPSULE, release);
    if (!handle) {
        PyMem_Free(b);
        return NULL;
    }
    b->time_limit = time_limit;
    read_problem(b, problem, &b->problem);
    return handle;
}

/* bind_problem(time_limit, problem) returns a handle for solve. `problem` is a dict with the fields of that struct. */
static PyObject *bind_problem(PyObject *module, PyObject *arguments) {
    PyObject *problem;
    double time_limit;
    bound *b;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "dO!", &time_limit, &PyDict_Type, &problem)) return NULL;
    PyObject *handle = new_handle(time_limit, problem, &b);
    if (!PyErr_Occurred()) allocate(b, 0);
    if (PyErr_Occurred()) Py_CLEAR(handle);
    return handle;
}

/* bind_loop(time_limit, problem, dictionary, settings, guard, u, check, result_type) returns a handle for all but solve.
   `u` is an array of which each step returns a copy. `check` turns a step's arguments into a tuple of their plainest
   forms, or raises. `result_type` is the named tuple that a step returns. */
static PyObject *bind_loop(PyObject *module, PyObject *arguments) {
    PyObject *problem, *dictionary, *settings, *guard, *u, *check, *result_type;
    double time_limit;
    bound *b;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "dO!O!O!O!OOO!", &time_limit, &PyDict_Type, &problem, &PyDict_Type, &dictionary, &PyDict_Type,
                          &settings, &PyDict_Type, &guard, &u, &check, &PyType_Type, &result_type)) {
        return NULL;
    }
    PyObject *handle = new_handle(time_limit, problem, &b);
    if (!handle) return NULL;
    read_dictionary(b, dictionary, &b->dictionary);
    read_settings(b, settings, &b->settings);
    read_guard_settings(b, guard, &b->settings.guard);
    b->settings.problem = &b->problem;
    b->settings.dictionary = &b->dictionary;
    b->check = Py_NewRef(check);
    b->result_type = Py_NewRef(result_type);
    if (!PyErr_Occurred()) b->u = kept(b, u);
    if (!PyErr_Occurred()) b->copy_of_u = PyObject_GetAttrString(u, "copy");
    if (!PyErr_Occurred()) allocate(b, 1);
    if (PyErr_Occurred()) Py_CLEAR(handle);
    return handle;
}

static int view_of(PyObject *array, int size, int flags, Py_buffer *view) {
    if (PyObject_GetBuffer(array, view, flags)) return 0;
    if (view->len == (Py_ssize_t)(size * sizeof(double))) return 1;
    PyErr_Format(PyExc_ValueError, "expected an array of %d doubles", size);
    return 0;
}

/* (status, switched, costs) */
static PyObject *report(const ddkpc_solve_info *info) {
    PyObject *costs = PyList_New(info->iterations + 1);
    if (!costs) return NULL;
    for (int i = 0; i <= info->iterations; i++) PyList_SetItem(costs, i, PyFloat_FromDouble(info->history[i]));
    return Py_BuildValue("iNN", (int)info->status, PyBool_FromLong(info->switched), costs);
}

/* solve(handle, data, last or None, keep_shape, age, last_cost, x) fills x, and returns
   (report, keep_shape, age, last_cost). */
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
        info->has_factor = 0;
        info->age = (int)PyLong_AsLong(arguments[4]);
        info->last_cost = PyFloat_AsDouble(arguments[5]);
        b->solving = ddkpc_now();
        runtime->solve(p, data.buf, last.buf, b->memory, x.buf, info);
        b->costs += info->costs;
        b->gradients += info->gradients;
        b->hessians += info->hessians;
        result = Py_BuildValue("NNid", report(info), PyBool_FromLong(info->keep_shape), info->age, info->last_cost);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&last);
    PyBuffer_Release(&x);
    return result;
}

/* evaluations(handle) returns (costs, gradients, hessians). */
static PyObject *evaluations(PyObject *module, PyObject *handle) {
    (void)module;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    return b ? Py_BuildValue("ddd", b->costs, b->gradients, b->hessians) : NULL;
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
        if (view.ndim == 2 && view.shape[0] == 1 && view.shape[1] == channels && spread) found = 1;
        if (view.ndim == 2 && view.shape[0] == rows && view.shape[1] == channels) found = rows;
        if (found) memcpy(to, view.buf, (size_t)view.len);
    }
    PyBuffer_Release(&view);
    return found;
}

/* Fills `sample` from a step's arguments. Returns 0 if one of them is not in its plainest form. */
static int read_sample(bound *b, PyObject *const *given, ddkpc_sample *sample) {
    const int horizon = b->settings.horizon, inputs = b->problem.inputs, outputs = b->problem.outputs;
    double *y = b->arguments, *reference = y + outputs, *u_ref = reference + horizon * outputs;
    double *applied = u_ref + horizon * inputs, *disturbance = applied + inputs;
    double *limits = disturbance + horizon * b->settings.disturbances;
    int rows;
    *sample = (ddkpc_sample){.y = y, .reference = reference, .disturbance = disturbance};
    if (!rows_from(given[0], 1, outputs, 0, y)) return 0;
    if (!(rows = rows_from(given[1], horizon, outputs, 1, reference))) return 0;
    sample->preview = rows > 1;
    if (given[2] != Py_None) {
        if (!(rows = rows_from(given[2], horizon, inputs, 1, u_ref))) return 0;
        for (int i = rows * inputs; i < horizon * inputs; i++) u_ref[i] = u_ref[i - inputs];
        sample->u_ref = u_ref;
    }
    if (b->settings.disturbances) {
        if (!(rows = rows_from(given[3], horizon, b->settings.disturbances, 1, disturbance))) return 0;
        sample->forecast = rows > 1;
    } else if (given[3] != Py_None) {
        return 0;
    }
    if (given[4] != Py_None) {
        if (!rows_from(given[4], 1, inputs, 0, applied)) return 0;
        sample->u_applied = applied;
    }
    if (given[5] != Py_None) {
        Py_buffer view = {0};
        const int fits = view_of(given[5], 2 * horizon * outputs, PyBUF_SIMPLE, &view);
        if (fits) memcpy(limits, view.buf, (size_t)view.len);
        PyBuffer_Release(&view);
        PyErr_Clear();
        if (!fits) return 0;
        sample->y_min = limits;
        sample->y_max = limits + horizon * outputs;
        sample->limit_preview = 1;
    }
    return 1;
}

/* Takes a step. Returns 0, having changed nothing, if an argument is not in its plainest form or is bad. */
static int plain_step(bound *b, PyObject *const *given) {
    ddkpc_sample sample;
    b->solving = ddkpc_now();
    if (!read_sample(b, given, &sample) || runtime->step(&b->loop, &sample, b->u) == DDKPC_BAD_CALL) return 0;
    b->seconds = ddkpc_now() - b->solving;
    return 1;
}

/* Takes a step with the arguments that Python's check makes of these. Returns 0 if an exception is set. */
static int checked_step(bound *b, PyObject *const *given) {
    PyObject *plain[SAMPLE_ARGUMENTS];
    PyObject *checked = PyObject_CallFunctionObjArgs(b->check, given[0], given[1], given[2], given[3], given[4], given[5], NULL);
    if (!checked) return 0;
    for (int i = 0; i < SAMPLE_ARGUMENTS; i++) plain[i] = PyTuple_GetItem(checked, i);
    if (!PyErr_Occurred() && !plain_step(b, plain)) PyErr_SetString(PyExc_RuntimeError, "the loop refused a checked sample");
    Py_DECREF(checked);
    return !PyErr_Occurred();
}

static bound *loop_for_sample(PyObject *const *arguments, Py_ssize_t count) {
    bound *b = count == 1 + SAMPLE_ARGUMENTS ? PyCapsule_GetPointer(arguments[0], CAPSULE) : NULL;
    if (b && b->u) return b;
    PyErr_SetString(PyExc_TypeError, "expected the handle on a loop, and the arguments of a step");
    return NULL;
}

/* step(handle, y, reference, u_ref, disturbance, u_applied, limits) returns result_type(u, failures). */
static PyObject *step(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    (void)module;
    bound *b = loop_for_sample(arguments, count);
    if (!b || !(plain_step(b, arguments + 1) || checked_step(b, arguments + 1))) return NULL;
    /* The tuple is filled here, since calling its class would add several percent to the step. */
    PyObject *result = PyType_GenericAlloc((PyTypeObject *)b->result_type, 2);
    if (!result) return NULL;
    PyTuple_SetItem(result, 0, PyObject_CallNoArgs(b->copy_of_u));
    PyTuple_SetItem(result, 1, PyLong_FromLong(b->loop.failures));
    if (PyErr_Occurred()) Py_CLEAR(result);
    return result;
}

/* take_in(handle, y, reference, u_ref, disturbance, u_applied, limits) does the first half of a step, with checked arguments. */
static PyObject *take_in(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    ddkpc_sample sample;
    (void)module;
    bound *b = loop_for_sample(arguments, count);
    if (!b) return NULL;
    if (read_sample(b, arguments + 1, &sample) && runtime->take_in(&b->loop, &sample)) Py_RETURN_NONE;
    return PyErr_Format(PyExc_RuntimeError, "the loop refused a checked sample");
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

/* last_step(handle) returns (source, seconds, report). */
static PyObject *last_step(PyObject *module, PyObject *handle) {
    (void)module;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    return b ? Py_BuildValue("idN", (int)b->loop.source, b->seconds, report(&b->loop.info)) : NULL;
}

/* The loop's state beside its arrays: each number's name in Python, its code in a format, and its member. */
#define COUNTERS(X)                                                                           \
    X("trusted", "i", trusted) X("failures", "i", failures) X("has_plan", "i", has_plan)      \
    X("keep_shape", "i", info.keep_shape) X("has_factor", "i", info.has_factor)               \
    X("age", "i", info.age) X("last_cost", "d", info.last_cost)

/* counters(handle) returns those numbers in a dict. */
static PyObject *counters(PyObject *module, PyObject *handle) {
    (void)module;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
#define ITEM_FORMAT(name, code, member) "s" code
#define ITEM(name, code, member) , name, b->loop.member
    return Py_BuildValue("{" COUNTERS(ITEM_FORMAT) "}" COUNTERS(ITEM));
}

/* set_counters(handle, counters) takes such a dict, and starts the run. */
static PyObject *set_counters(PyObject *module, PyObject *arguments) {
    PyObject *handle, *given;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "OO!", &handle, &PyDict_Type, &given)) return NULL;
    bound *b = PyCapsule_GetPointer(handle, CAPSULE);
    if (!b) return NULL;
#define SET(name, code, member) \
    if (!PyArg_Parse(PyDict_GetItemString(given, name), code, &b->loop.member)) return NULL;
    COUNTERS(SET)
    b->loop.started = 1;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"bind_problem", bind_problem, METH_VARARGS, NULL},
    {"solve", (PyCFunction)(void (*)(void))solve, METH_FASTCALL, NULL},
    {"evaluations", evaluations, METH_O, NULL},
    {"bind_loop", bind_loop, METH_VARARGS, NULL},
    {"step", (PyCFunction)(void (*)(void))step, METH_FASTCALL, NULL},
    {"take_in", (PyCFunction)(void (*)(void))take_in, METH_FASTCALL, NULL},
    {"last_step", last_step, METH_O, NULL},
    {"arrays", arrays, METH_O, NULL},
    {"counters", counters, METH_O, NULL},
    {"set_counters", set_counters, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__native(void) {
#ifdef DDKPC_WITH_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) runtime = &ddkpc_avx2;
#endif
    return PyModule_Create(&definition);
}
