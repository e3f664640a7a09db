/* Python's view of linear.h: checks the buffers and releases the GIL. */
#include "buffers.h"
#include "linear.h"

static const int64_t *borrow_indices(borrowed *all, PyObject *array, Py_ssize_t *count) {
    return borrow(all, array, "lq", sizeof(int64_t), 0, count);
}

static PyObject *finish(borrowed *all) {
    give_back(all);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static filter_axis borrow_axis(borrowed *all, PyObject *taps, PyObject *source, Py_ssize_t margin) {
    Py_ssize_t count = -1, padded = -1;
    filter_axis axis = {.taps = borrow_doubles(all, taps, 0, &count), .margin = (size_t)margin};
    axis.source = borrow_indices(all, source, &padded);
    if (count < 1 || padded < count || margin < 0 || margin >= count) refuse("the filter does not fit its axis");
    if (PyErr_Occurred()) return axis;
    axis.count = (size_t)count, axis.size = (size_t)(padded - count + 1);
    for (Py_ssize_t i = 0; i < padded; i++)
        if (axis.source[i] >= (int64_t)axis.size) refuse("a source is outside the picture");
    return axis;
}

static PyObject *filter(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *y, *taps[2], *source[2];
    Py_ssize_t margin[2];
    if (!PyArg_ParseTuple(args, "OO(OOn)(OOn)", &x, &y, &taps[0], &source[0], &margin[0], &taps[1], &source[1],
                          &margin[1]))
        return NULL;
    borrowed all = {.count = 0};
    filter_axis down = borrow_axis(&all, taps[0], source[0], margin[0]);
    filter_axis across = borrow_axis(&all, taps[1], source[1], margin[1]);
    Py_ssize_t size = (Py_ssize_t)(down.size * across.size);
    const double *in = borrow_doubles(&all, x, 0, &size);
    double *out = borrow_doubles(&all, y, 1, &size);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        int failed = linear_filter(in, out, &down, &across);
        PyEval_RestoreThread(thread);
        if (failed) PyErr_NoMemory();
    }
    return finish(&all);
}

static PyObject *add_laplacian(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *w, *y;
    Py_ssize_t stride, size = -1;
    if (!PyArg_ParseTuple(args, "OOOn", &x, &w, &y, &stride)) return NULL;
    borrowed all = {.count = 0};
    const double *in = borrow_doubles(&all, x, 0, &size);
    double *out = borrow_doubles(&all, y, 1, &size);
    if (stride < 1 || size < stride || size % stride) refuse("the stride must divide the size");
    Py_ssize_t differences = size - stride;
    const double *weights = borrow_doubles(&all, w, 0, &differences);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        linear_add_laplacian(in, weights, out, (size_t)size, (size_t)stride);
        PyEval_RestoreThread(thread);
    }
    return finish(&all);
}

static PyObject *over_runs(PyObject *args, int filling) {
    PyObject *x, *e, *s, *y;
    Py_ssize_t runs = -1, size = 0;
    if (!PyArg_ParseTuple(args, "OOOO", &x, &e, &s, &y)) return NULL;
    borrowed all = {.count = 0};
    const int64_t *ends = borrow_indices(&all, e, &runs);
    for (Py_ssize_t k = 0; ends && k < runs; size = (Py_ssize_t)ends[k++])
        if (ends[k] <= size) refuse("the ends must rise");
    const double *scales = borrow_doubles(&all, s, 0, &runs);
    const double *in = borrow_doubles(&all, x, 0, filling ? &runs : &size);
    double *out = borrow_doubles(&all, y, 1, filling ? &size : &runs);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        (filling ? linear_fill_runs : linear_sum_runs)(in, ends, scales, out, (size_t)runs);
        PyEval_RestoreThread(thread);
    }
    return finish(&all);
}

static PyObject *sum_runs(PyObject *Py_UNUSED(module), PyObject *args) { return over_runs(args, 0); }
static PyObject *fill_runs(PyObject *Py_UNUSED(module), PyObject *args) { return over_runs(args, 1); }

static PyMethodDef methods[] = {
    {"filter", filter, METH_VARARGS, NULL},
    {"add_laplacian", add_laplacian, METH_VARARGS, NULL},
    {"sum_runs", sum_runs, METH_VARARGS, NULL},
    {"fill_runs", fill_runs, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_linear_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__linear_native(void) { return PyModuleDef_Init(&definition); }
