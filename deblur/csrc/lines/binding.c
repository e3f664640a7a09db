/* Python's view of lines.h: checks the buffers, releases the GIL and calls one pass. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

#include "lines.h"

enum { MOST_BUFFERS = 5 };

typedef struct {
    Py_buffer views[MOST_BUFFERS];
    int count;
} held_t;

static void *refuse(const char *why) {
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* The floats of a contiguous float32 or complex64 array. With *floats >= 0 it must have that many. */
static float *hold(held_t *held, PyObject *array, int writable, ptrdiff_t *floats) {
    Py_buffer *view = &held->views[held->count];
    if (PyErr_Occurred()) return NULL;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0)))
        return NULL;
    held->count++;
    if (strcmp(view->format, "f") && strcmp(view->format, "Zf")) return refuse("arrays must be float32 or complex64");
    ptrdiff_t found = view->len / (ptrdiff_t)sizeof(float);
    if (*floats >= 0 && found != *floats) return refuse("the arrays' sizes do not match");
    *floats = found;
    return view->buf;
}

/* The shape of the array that was held first. */
static shape_t picture_shape(const held_t *held) {
    const Py_buffer *view = &held->views[0];
    if (PyErr_Occurred()) return (shape_t){0};
    if (view->ndim != 3 || !view->len || view->itemsize != sizeof(float) || view->shape[1] % LINES_BLOCK ||
        view->shape[2] % LINES_BLOCK) {
        refuse("a picture is (channels, height, width), with sides that are multiples of 16");
        return (shape_t){0};
    }
    return (shape_t){view->shape[0], view->shape[1], view->shape[2]};
}

/* Part `part` of `parts` of `total` things, cut at multiples of `unit`. */
typedef struct {
    int isa;
    Py_ssize_t part, parts;
    ptrdiff_t first, last;
} share_t;

static int runs_here(int isa) {
#ifdef EMULATE_AVX512
    if (isa == ISA_AVX512) return 1;
#endif
    return isa_supported(isa);
}

static const passes_t *prepare(share_t *share, ptrdiff_t total, ptrdiff_t unit) {
    if (PyErr_Occurred()) return NULL;
    if (share->part < 0 || share->part >= share->parts || share->parts > 4096) return refuse("no such part");
    if (total % unit) return refuse("the size must be a multiple of 16");
    if (!runs_here(share->isa)) return refuse("this CPU lacks that instruction set");
    share->first = total / unit * share->part / share->parts * unit;
    share->last = total / unit * (share->part + 1) / share->parts * unit;
#if ISA_X86
    if (share->isa == ISA_AVX2) return &lines_avx2;
    if (share->isa == ISA_AVX512) return &lines_avx512;
#endif
    return &lines_portable;
}

static PyObject *finish(held_t *held) {
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *state, *sum;
    sweep_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOiiffff(ff)I(II)", &share.isa, &share.part, &share.parts, &x, &state, &sum,
                          &job.direction, &job.longest, &job.penalty, &job.jitter, &job.gain, &job.rescale,
                          &job.low, &job.high, &job.seed, &job.top, &job.left))
        return NULL;
    held_t held = {0};
    ptrdiff_t floats = -1;
    job.x = hold(&held, x, 0, &floats);
    job.state = hold(&held, state, 1, &floats);
    job.sum = hold(&held, sum, 1, &floats);
    job.shape = picture_shape(&held);
    if (job.direction < ALONG_ROWS || job.direction > ALONG_ANTIDIAGONALS) refuse("no such direction");
    if (job.longest < 1 || job.longest > LINES_LONGEST) refuse("the longest segment must be from 1 to 256");
    const passes_t *passes =
        prepare(&share, job.direction == ALONG_ROWS ? job.shape.height : job.shape.width, LINES_BLOCK);
    if (passes) {
        int status;
        Py_BEGIN_ALLOW_THREADS
        status = passes->sweep(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
        if (status) PyErr_NoMemory();
    }
    return finish(&held);
}

static PyObject *shrink(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *z, *guide, *sum, *weight;
    shrink_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOifff", &share.isa, &share.part, &share.parts, &z, &guide, &sum, &weight,
                          &job.offset, &job.guide_weight, &job.own_weight, &job.floor))
        return NULL;
    held_t held = {0};
    ptrdiff_t floats = -1;
    job.z = hold(&held, z, 0, &floats);
    job.guide = hold(&held, guide, 0, &floats);
    job.sum = hold(&held, sum, 1, &floats);
    job.weight = hold(&held, weight, 1, &floats);
    job.shape = picture_shape(&held);
    if (job.offset < 0 || job.offset >= LINES_PATCH) refuse("the offset must be from 0 to 7");
    const passes_t *passes = prepare(&share, job.shape.height, LINES_PATCH);
    if (passes) {
        int status;
        Py_BEGIN_ALLOW_THREADS
        status = passes->shrink(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
        if (status) PyErr_NoMemory();
    }
    return finish(&held);
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *blurred, *data, *pull, *state;
    fit_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOO(ff)", &share.isa, &share.part, &share.parts, &blurred, &data, &pull,
                          &state, &job.low, &job.high))
        return NULL;
    held_t held = {0};
    ptrdiff_t floats = -1;
    job.blurred = hold(&held, blurred, 0, &floats);
    job.data = hold(&held, data, 0, &floats);
    job.pull = hold(&held, pull, 0, &floats);
    job.state = hold(&held, state, 1, &floats);
    const passes_t *passes = prepare(&share, floats, LINES_BLOCK);
    if (passes) {
        Py_BEGIN_ALLOW_THREADS
        passes->fit(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
    }
    return finish(&held);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *prior, *data, *transfer, *roughness;
    solve_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOffff", &share.isa, &share.part, &share.parts, &prior, &data, &transfer,
                          &roughness, &job.coupling, &job.copies, &job.smooth, &job.smooth_chroma))
        return NULL;
    held_t held = {0};
    ptrdiff_t floats = -1;
    job.count = -1;
    job.roughness = hold(&held, roughness, 0, &job.count);
    ptrdiff_t plane = 2 * job.count;
    job.transfer = hold(&held, transfer, 0, &plane);
    job.prior = hold(&held, prior, 1, &floats);
    job.data = hold(&held, data, 1, &floats);
    if (plane <= 0 || floats % plane) refuse("the arrays' sizes do not match");
    const passes_t *passes = prepare(&share, job.count, LINES_BLOCK);
    if (passes) {
        job.channels = floats / plane;
        Py_BEGIN_ALLOW_THREADS
        passes->solve(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
    }
    return finish(&held);
}

static PyObject *supported(PyObject *Py_UNUSED(module), PyObject *args) {
    int isa;
    return PyArg_ParseTuple(args, "i", &isa) ? PyBool_FromLong(runs_here(isa)) : NULL;
}

static PyMethodDef methods[] = {
    {"sweep", sweep, METH_VARARGS, "One step of the Potts term of one direction."},
    {"shrink", shrink, METH_VARARGS, "Shrink the cosine transforms of sliding patches."},
    {"fit", fit, METH_VARARGS, "One step of the data term."},
    {"solve", solve, METH_VARARGS, "The quadratic step, on spectra."},
    {"supported", supported, METH_VARARGS, "Whether this CPU runs an instruction set."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "deblur._lines_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__lines_native(void) { return PyModuleDef_Init(&definition); }
