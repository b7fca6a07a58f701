/* The runtime as the Python module casadi_ddkpc.runtime._native. Only native.py calls it, with arrays that fit. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <time.h>

#include "ddkpc_newton.h"

#define COUNT(name) +1
#define ARRAYS (0 DDKPC_PROBLEM_ARRAYS(COUNT) DDKPC_PROBLEM_INDEXES(COUNT))
#define CAPSULE "casadi_ddkpc.problem"

typedef struct {
    ddkpc_problem problem;
    Py_buffer views[ARRAYS]; /* keep the arrays alive */
    double *work, *history;
    double time_limit, deadline;
} bound_problem;

static double now(void) {
    struct timespec time;
#ifdef CLOCK_MONOTONIC
    clock_gettime(CLOCK_MONOTONIC, &time);
#else
    timespec_get(&time, TIME_UTC);
#endif
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static int out_of_time(void *bound) { return now() > ((bound_problem *)bound)->deadline; }

static void release(PyObject *capsule) {
    bound_problem *bound = PyCapsule_GetPointer(capsule, CAPSULE);
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(&bound->views[i]);
    PyMem_Free(bound->work);
    PyMem_Free(bound);
}

static PyObject *field(PyObject *fields, const char *name) {
    PyObject *value = PyErr_Occurred() ? NULL : PyDict_GetItemString(fields, name);
    if (!value && !PyErr_Occurred()) PyErr_SetString(PyExc_KeyError, name);
    return value;
}

/* bind(fields, time_limit) returns a handle on a dict with the fields of ddkpc_problem. */
static PyObject *bind_problem(PyObject *module, PyObject *arguments) {
    PyObject *fields, *value, *capsule;
    double time_limit;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "O!d", &PyDict_Type, &fields, &time_limit)) return NULL;
    bound_problem *bound = PyMem_Calloc(1, sizeof *bound);
    if (!bound) return PyErr_NoMemory();
    if (!(capsule = PyCapsule_New(bound, CAPSULE, release))) {
        PyMem_Free(bound);
        return NULL;
    }
    ddkpc_problem *p = &bound->problem;
    Py_buffer *view = bound->views;
#define READ_INTEGER(name) if ((value = field(fields, #name))) p->name = (int)PyLong_AsLong(value);
#define READ_NUMBER(name) if ((value = field(fields, #name))) p->name = PyFloat_AsDouble(value);
#define READ_ARRAY(name) \
    if ((value = field(fields, #name)) && !PyObject_GetBuffer(value, view, PyBUF_SIMPLE)) p->name = (view++)->buf;
    DDKPC_PROBLEM_INTEGERS(READ_INTEGER)
    DDKPC_PROBLEM_NUMBERS(READ_NUMBER)
    DDKPC_PROBLEM_ARRAYS(READ_ARRAY)
    DDKPC_PROBLEM_INDEXES(READ_ARRAY)
    const size_t work = DDKPC_SOLVER_WORK(p->size, p->entries, p->columns, p->cells, p->point_size, p->steps, p->outputs,
                                          p->rows, p->limits, p->move_count);
    const size_t costs = 2 * ((size_t)p->max_iterations + 1);
    if (!PyErr_Occurred() && !(bound->work = PyMem_Calloc(work + costs, sizeof(double)))) PyErr_NoMemory();
    if (PyErr_Occurred()) {
        Py_DECREF(capsule);
        return NULL;
    }
    bound->history = bound->work + work;
    bound->time_limit = time_limit;
    return capsule;
}

static int view_of(PyObject *array, int size, int flags, Py_buffer *view) {
    if (PyObject_GetBuffer(array, view, flags)) return 0;
    if (view->len == (Py_ssize_t)(size * sizeof(double))) return 1;
    PyErr_Format(PyExc_ValueError, "expected an array of %d doubles", size);
    return 0;
}

/* solve(handle, data, last or None, keep_shape, age, last_cost, x) fills x,
   and returns (status, switched, keep_shape, age, last_cost, costs). */
static PyObject *solve(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    Py_buffer data = {0}, last = {0}, x = {0};
    PyObject *result = NULL, *costs;
    (void)module;
    if (count != 7) return PyErr_Format(PyExc_TypeError, "solve takes 7 arguments");
    bound_problem *bound = PyCapsule_GetPointer(arguments[0], CAPSULE);
    if (!bound) return NULL;
    const ddkpc_problem *p = &bound->problem;
    if (view_of(arguments[1], p->data_size, PyBUF_SIMPLE, &data) &&
        (arguments[2] == Py_None || view_of(arguments[2], p->size, PyBUF_SIMPLE, &last)) &&
        view_of(arguments[6], p->size, PyBUF_WRITABLE, &x)) {
        ddkpc_solve_info info = {0};
        info.history = bound->history;
        info.keep_shape = arguments[3] == Py_True;
        info.age = (int)PyLong_AsLong(arguments[4]);
        info.last_cost = PyFloat_AsDouble(arguments[5]);
        if (bound->time_limit < 1e300) {
            info.out_of_time = out_of_time;
            info.context = bound;
            bound->deadline = now() + bound->time_limit;
        }
        ddkpc_solve(p, data.buf, last.buf, bound->work, x.buf, &info);
        if ((costs = PyList_New(info.iterations + 1))) {
            for (int i = 0; i <= info.iterations; i++) PyList_SetItem(costs, i, PyFloat_FromDouble(bound->history[i]));
            result = Py_BuildValue("iNNidN", (int)info.status, PyBool_FromLong(info.switched),
                                   PyBool_FromLong(info.keep_shape), info.age, info.last_cost, costs);
        }
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&last);
    PyBuffer_Release(&x);
    return result;
}

static PyMethodDef methods[] = {
    {"bind", bind_problem, METH_VARARGS, NULL},
    {"solve", (PyCFunction)(void (*)(void))solve, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
