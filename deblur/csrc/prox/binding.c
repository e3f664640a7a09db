/* Python's view of prox.h: checks the buffers, releases the GIL, and lets Ctrl-C through. */
#include "buffers.h"
#include "prox.h"

typedef struct {
    PyThreadState *thread;
    PyObject *cancelled;
} watcher;

static int interrupted(void *context) {
    watcher *w = context;
    PyEval_RestoreThread(w->thread);
    int stop = PyErr_CheckSignals() < 0;
    if (!stop && w->cancelled != Py_None) {
        PyObject *answer = PyObject_CallNoArgs(w->cancelled);
        stop = answer != Py_False;
        Py_XDECREF(answer);
    }
    w->thread = PyEval_SaveThread();
    return stop;
}

/* Fill in z and the bounds, which are two floats or two arrays of z's size. Returns that size. */
static Py_ssize_t borrow_input(borrowed *all, prox_task *task, PyObject *z, PyObject *lower, PyObject *upper) {
    Py_ssize_t count = -1;
    task->z = borrow_doubles(all, z, 0, &count);
    if (PyFloat_Check(lower) && PyFloat_Check(upper)) {
        task->lower = PyFloat_AsDouble(lower), task->upper = PyFloat_AsDouble(upper);
    } else {
        task->lowers = borrow_doubles(all, lower, 0, &count);
        task->uppers = borrow_doubles(all, upper, 0, &count);
    }
    return count;
}

static void raise_for(prox_status status) {
    if (status == PROX_NO_MEMORY) PyErr_NoMemory();
    if (status == PROX_BAD_SAMPLE) PyErr_SetNone(PyExc_FloatingPointError);
    if (status == PROX_INTERRUPTED && !PyErr_Occurred()) PyErr_SetNone(PyExc_InterruptedError);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *z, *x, *lower, *upper;
    Py_ssize_t length;
    int isa;
    watcher w;
    prox_task task = {.interrupted = interrupted, .context = &w};
    if (!PyArg_ParseTuple(args, "OOn(ddd)OOiO", &z, &x, &length, &task.jump, &task.sparsity, &task.q, &lower, &upper,
                          &isa, &w.cancelled))
        return NULL;
    borrowed all = {.count = 0};
    Py_ssize_t count = borrow_input(&all, &task, z, lower, upper);
    task.x = borrow_doubles(&all, x, 1, &count);
    if (length < 1 || count % length) refuse("the length must divide the size");
    if (!isa_supported(isa)) refuse("this CPU lacks that instruction set");
    prox_report report = {0};
    if (!PyErr_Occurred()) {
        task.length = (size_t)length, task.chains = (size_t)(count / length);
        w.thread = PyEval_SaveThread();
        prox_status status = prox_solve(isa, &task, &report);
        PyEval_RestoreThread(w.thread);
        raise_for(status);
    }
    give_back(&all);
    if (PyErr_Occurred()) return NULL;
    return Py_BuildValue("Nnd", PyBool_FromLong(report.unique), (Py_ssize_t)report.segments, report.mass);
}

static PyObject *solve_weighted(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *z, *x, *weights, *lower, *upper;
    Py_ssize_t length, channels;
    int isa;
    watcher w;
    prox_task task = {.interrupted = interrupted, .context = &w};
    if (!PyArg_ParseTuple(args, "OOOnn(ddd)OOiO", &z, &x, &weights, &length, &channels, &task.jump, &task.sparsity,
                          &task.q, &lower, &upper, &isa, &w.cancelled))
        return NULL;
    borrowed all = {.count = 0};
    Py_ssize_t count = borrow_input(&all, &task, z, lower, upper);
    task.x = borrow_doubles(&all, x, 1, &count);
    if (weights != Py_None) task.weights = borrow_doubles(&all, weights, 0, &count);
    if (length < 1 || channels < 1 || count % channels || count / channels % length)
        refuse("the length and the channels must divide the size");
    if (!isa_supported(isa)) refuse("this CPU lacks that instruction set");
    if (!PyErr_Occurred()) {
        task.length = (size_t)length, task.channels = (size_t)channels;
        task.chains = (size_t)(count / channels / length);
        w.thread = PyEval_SaveThread();
        prox_status status = prox_solve_weighted(isa, &task);
        PyEval_RestoreThread(w.thread);
        raise_for(status);
    }
    give_back(&all);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *certain_jump(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *z, *lower, *upper;
    Py_ssize_t from, to;
    prox_task task = {0};
    if (!PyArg_ParseTuple(args, "O(ddd)OOnn", &z, &task.jump, &task.sparsity, &task.q, &lower, &upper, &from, &to))
        return NULL;
    borrowed all = {.count = 0};
    if (to > borrow_input(&all, &task, z, lower, upper) || from < 1) refuse("the range is outside the chain");
    size_t found = PyErr_Occurred() || to < from ? (size_t)to : prox_certain_jump(&task, (size_t)from, (size_t)to);
    give_back(&all);
    return PyErr_Occurred() ? NULL : PyLong_FromSize_t(found);
}

static PyObject *supports(PyObject *Py_UNUSED(module), PyObject *args) {
    int isa;
    return PyArg_ParseTuple(args, "i", &isa) ? PyBool_FromLong(isa_supported(isa)) : NULL;
}

static PyMethodDef methods[] = {
    {"solve", solve, METH_VARARGS, NULL},
    {"solve_weighted", solve_weighted, METH_VARARGS, NULL},
    {"certain_jump", certain_jump, METH_VARARGS, NULL},
    {"supports", supports, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_prox_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__prox_native(void) { return PyModuleDef_Init(&definition); }
