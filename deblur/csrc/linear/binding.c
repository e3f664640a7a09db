/* Python's view of linear.h: checks the buffers and releases the GIL. */
#include "buffers.h"
#include "linear.h"

static const linear_passes *passes = &linear_portable; /* the widest that the CPU has, once the module is loaded */

static int choose(int isa) {
    if (!isa_supported(isa)) return 0;
    passes = &linear_portable;
#if ISA_X86
    if (isa != ISA_PORTABLE) passes = isa == ISA_AVX2 ? &linear_avx2 : &linear_avx512;
#endif
    return 1;
}

static PyObject *use(PyObject *Py_UNUSED(module), PyObject *args) {
    int isa;
    return PyArg_ParseTuple(args, "i", &isa) ? PyBool_FromLong(choose(isa)) : NULL;
}

static const int64_t *borrow_indices(borrowed *all, PyObject *array, Py_ssize_t *count) {
    return borrow(all, array, "lq", sizeof(int64_t), 0, count);
}

static PyObject *finish(borrowed *all) {
    give_back(all);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *over_runs(PyObject *args, int filling) {
    PyObject *x, *e, *s, *y;
    Py_ssize_t runs = -1, size = 0;
    if (!PyArg_ParseTuple(args, "OOOO", &x, &e, &s, &y)) return NULL;
    borrowed all = {.count = 0};
    const int64_t *ends = borrow_indices(&all, e, &runs);
    int falls = ends && runs > 0 && ends[0] < 1;
    for (Py_ssize_t k = 1; ends && k < runs; k++) falls |= ends[k] <= ends[k - 1];
    if (falls) refuse("the ends must rise");
    if (ends && runs > 0) size = (Py_ssize_t)ends[runs - 1];
    const double *scales = borrow_doubles(&all, s, 0, &runs);
    const double *in = borrow_doubles(&all, x, 0, filling ? &runs : &size);
    double *out = borrow_doubles(&all, y, 1, filling ? &size : &runs);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        (filling ? passes->fill_runs : passes->sum_runs)(in, ends, scales, out, (size_t)runs);
        PyEval_RestoreThread(thread);
    }
    return finish(&all);
}

static PyObject *sum_runs(PyObject *Py_UNUSED(module), PyObject *args) { return over_runs(args, 0); }
static PyObject *fill_runs(PyObject *Py_UNUSED(module), PyObject *args) { return over_runs(args, 1); }

static PyObject *find_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *e;
    Py_ssize_t size = -1;
    if (!PyArg_ParseTuple(args, "OO", &x, &e)) return NULL;
    borrowed all = {.count = 0};
    const double *in = borrow_doubles(&all, x, 0, &size);
    int64_t *ends = borrow(&all, e, "lq", sizeof(int64_t), 1, &size);
    size_t runs = PyErr_Occurred() || size == 0 ? 0 : passes->find_runs(in, ends, (size_t)size);
    give_back(&all);
    return PyErr_Occurred() ? NULL : PyLong_FromSize_t(runs);
}

/* Read (x, slope, bend, width, weight, smoothing, concavity). Returns the size of x. */
static Py_ssize_t borrow_variation(borrowed *all, PyObject *parts, variation *tv) {
    PyObject *x, *slope, *bend;
    Py_ssize_t size = -1, plane = -1, width;
    if (!PyArg_ParseTuple(parts, "OOOnddd", &x, &slope, &bend, &width, &tv->weight, &tv->smoothing, &tv->concavity))
        return 0;
    tv->x = borrow_doubles(all, x, 0, &size);
    tv->slope = borrow_doubles(all, slope, 1, &plane), tv->bend = borrow_doubles(all, bend, 1, &plane);
    if (width < 1 || plane < 1 || plane % width || size % plane) return refuse("the shapes do not agree"), 0;
    tv->channels = (size_t)(size / plane), tv->height = (size_t)(plane / width), tv->width = (size_t)width;
    return size;
}

static PyObject *measure_variation(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *parts;
    if (!PyArg_ParseTuple(args, "O!", &PyTuple_Type, &parts)) return NULL;
    borrowed all = {.count = 0};
    variation tv;
    double value = 0;
    borrow_variation(&all, parts, &tv);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        value = passes->measure_variation(&tv);
        PyEval_RestoreThread(thread);
    }
    give_back(&all);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(value);
}

static PyObject *add_variation(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *parts, *direction, *y;
    if (!PyArg_ParseTuple(args, "O!OO", &PyTuple_Type, &parts, &direction, &y)) return NULL;
    borrowed all = {.count = 0};
    variation tv;
    Py_ssize_t size = borrow_variation(&all, parts, &tv);
    const double *v = direction == Py_None ? NULL : borrow_doubles(&all, direction, 0, &size);
    double *out = borrow_doubles(&all, y, 1, &size);
    if (!PyErr_Occurred()) {
        PyThreadState *thread = PyEval_SaveThread();
        int failed = passes->add_variation(&tv, v, out);
        PyEval_RestoreThread(thread);
        if (failed) PyErr_NoMemory();
    }
    return finish(&all);
}

static PyMethodDef methods[] = {
    {"use", use, METH_VARARGS, NULL},
    {"find_runs", find_runs, METH_VARARGS, NULL},
    {"measure_variation", measure_variation, METH_VARARGS, NULL},
    {"add_variation", add_variation, METH_VARARGS, NULL},
    {"sum_runs", sum_runs, METH_VARARGS, NULL},
    {"fill_runs", fill_runs, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_linear_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__linear_native(void) {
    for (int isa = 0; isa < ISA_COUNT; isa++) choose(isa);
    return PyModuleDef_Init(&definition);
}
