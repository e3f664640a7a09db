/* Python's view of lines.h: checks the buffers, releases the GIL and calls one pass. */
#include "buffers.h"

#include "lines.h"

static float *borrow_floats(borrowed *all, PyObject *array, int writable, Py_ssize_t *count) {
    return borrow(all, array, "f", sizeof(float), writable, count);
}

static float *borrow_complex(borrowed *all, PyObject *array, int writable, Py_ssize_t *count) {
    return borrow(all, array, "Zf", 2 * sizeof(float), writable, count);
}

/* The shape of the array that was borrowed first. */
static shape_t picture_shape(const borrowed *held) {
    const Py_buffer *view = &held->views[0];
    if (PyErr_Occurred()) return (shape_t){0};
    if (view->ndim != 3 || !view->len || view->shape[1] % LINES_BLOCK ||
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

static const passes_t *prepare(share_t *share, ptrdiff_t total, ptrdiff_t unit) {
    if (PyErr_Occurred()) return NULL;
    if (share->part < 0 || share->part >= share->parts || share->parts > 4096) return refuse("no such part");
    if (total % unit) return refuse("the size must be a multiple of 16");
    if (!isa_supported(share->isa)) return refuse("this CPU lacks that instruction set");
    share->first = total / unit * share->part / share->parts * unit;
    share->last = total / unit * (share->part + 1) / share->parts * unit;
#if ISA_X86
    if (share->isa == ISA_AVX2) return &lines_avx2;
    if (share->isa == ISA_AVX512) return &lines_avx512;
#endif
    return &lines_portable;
}

static PyObject *finish(borrowed *held) {
    give_back(held);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Run a pass that returns -1 without memory, with the GIL released. */
#define RUN_ALLOCATING(call)          \
    do {                              \
        int status;                   \
        Py_BEGIN_ALLOW_THREADS        \
        status = (call);              \
        Py_END_ALLOW_THREADS          \
        if (status) PyErr_NoMemory(); \
    } while (0)

static PyObject *sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *state, *sum;
    sweep_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOiiffff(ff)I(II)", &share.isa, &share.part, &share.parts, &x, &state, &sum,
                          &job.direction, &job.longest, &job.penalty, &job.jitter, &job.gain, &job.rescale,
                          &job.low, &job.high, &job.seed, &job.top, &job.left))
        return NULL;
    borrowed held = {0};
    Py_ssize_t floats = -1;
    job.x = borrow_floats(&held, x, 0, &floats);
    job.state = borrow_floats(&held, state, 1, &floats);
    job.sum = borrow_floats(&held, sum, 1, &floats);
    job.shape = picture_shape(&held);
    if (job.direction < ALONG_ROWS || job.direction > ALONG_ANTIDIAGONALS) refuse("no such direction");
    if (job.longest < 1 || job.longest > LINES_LONGEST) refuse("the longest segment must be from 1 to 256");
    const passes_t *passes =
        prepare(&share, job.direction == ALONG_ROWS ? job.shape.height : job.shape.width, LINES_BLOCK);
    if (passes) RUN_ALLOCATING(passes->sweep(&job, share.first, share.last));
    return finish(&held);
}

static PyObject *shrink(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *z, *guide, *sum, *weight;
    shrink_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOifff", &share.isa, &share.part, &share.parts, &z, &guide, &sum, &weight,
                          &job.offset, &job.guide_weight, &job.own_weight, &job.floor))
        return NULL;
    borrowed held = {0};
    Py_ssize_t floats = -1;
    job.z = borrow_floats(&held, z, 0, &floats);
    job.guide = borrow_floats(&held, guide, 0, &floats);
    job.sum = borrow_floats(&held, sum, 1, &floats);
    job.weight = borrow_floats(&held, weight, 1, &floats);
    job.shape = picture_shape(&held);
    if (job.offset < 0 || job.offset >= LINES_PATCH) refuse("the offset must be from 0 to 7");
    const passes_t *passes = prepare(&share, job.shape.height, LINES_PATCH);
    if (passes) RUN_ALLOCATING(passes->shrink(&job, share.first, share.last));
    return finish(&held);
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *blurred, *data, *fraction, *state;
    fit_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOO(ff)f", &share.isa, &share.part, &share.parts, &blurred, &data, &fraction,
                          &state, &job.low, &job.high, &job.longest))
        return NULL;
    borrowed held = {0};
    Py_ssize_t floats = -1;
    job.blurred = borrow_floats(&held, blurred, 0, &floats);
    job.data = borrow_floats(&held, data, 0, &floats);
    job.fraction = borrow_floats(&held, fraction, 0, &floats);
    job.state = borrow_floats(&held, state, 1, &floats);
    const passes_t *passes = prepare(&share, floats, LINES_BLOCK);
    if (passes) {
        Py_BEGIN_ALLOW_THREADS
        passes->fit(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
    }
    return finish(&held);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *prior, *data, *transfer, *laplacian;
    solve_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOffff", &share.isa, &share.part, &share.parts, &prior, &data, &transfer,
                          &laplacian, &job.coupling, &job.copies, &job.smooth, &job.smooth_chroma))
        return NULL;
    borrowed held = {0};
    Py_ssize_t count = -1, total = -1, transfers = -1;
    job.laplacian = borrow_floats(&held, laplacian, 0, &count);
    job.transfer = borrow_complex(&held, transfer, 0, &transfers);
    job.prior = borrow_complex(&held, prior, 1, &total);
    job.data = borrow_complex(&held, data, 1, &total);
    if (count <= 0 || total % count || (transfers != count && transfers != total))
        refuse("an array has the wrong size");
    const passes_t *passes = prepare(&share, count, LINES_BLOCK);
    if (passes) {
        job.count = count;
        job.channels = total / count;
        job.transfer_stride = transfers == count ? 0 : count;
        Py_BEGIN_ALLOW_THREADS
        passes->solve(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
    }
    return finish(&held);
}

static PyObject *threshold(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *x, *out;
    threshold_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOpff", &share.isa, &share.part, &share.parts, &x, &out, &job.hard,
                          &job.threshold, &job.coupling))
        return NULL;
    borrowed held = {0};
    Py_ssize_t floats = -1;
    job.x = borrow_floats(&held, x, 0, &floats);
    job.out = borrow_floats(&held, out, 1, &floats);
    job.shape = picture_shape(&held);
    if (job.shape.channels != 1) refuse("the picture must have one channel");
    const passes_t *passes = prepare(&share, job.shape.height, 1);
    if (passes) RUN_ALLOCATING(passes->threshold(&job, share.first, share.last));
    return finish(&held);
}

static PyObject *divide(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *spectrum, *correlated, *power, *laplacian;
    divide_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOf", &share.isa, &share.part, &share.parts, &spectrum, &correlated, &power,
                          &laplacian, &job.coupling))
        return NULL;
    borrowed held = {0};
    Py_ssize_t count = -1;
    job.spectrum = borrow_complex(&held, spectrum, 1, &count);
    job.correlated = borrow_complex(&held, correlated, 0, &count);
    job.power = borrow_floats(&held, power, 0, &count);
    job.laplacian = borrow_floats(&held, laplacian, 0, &count);
    const passes_t *passes = prepare(&share, count, 1);
    if (passes) {
        Py_BEGIN_ALLOW_THREADS
        passes->divide(&job, share.first, share.last);
        Py_END_ALLOW_THREADS
    }
    return finish(&held);
}

static PyObject *transform(PyObject *args, int along_rows) {
    PyObject *real, *spectrum, *roots;
    fourier_t job;
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOp", &share.isa, &share.part, &share.parts, &real, &spectrum, &roots,
                          &job.inverse))
        return NULL;
    borrowed held = {0};
    Py_ssize_t floats = -1;
    job.real = borrow_floats(&held, real, job.inverse, &floats);
    job.shape = picture_shape(&held);
    const ptrdiff_t rows = job.shape.channels * job.shape.height, columns = job.shape.width / 2 + 1;
    Py_ssize_t count = rows * columns, side = along_rows ? job.shape.width : job.shape.height;
    job.spectrum = borrow_complex(&held, spectrum, 1, &count);
    job.roots = borrow_complex(&held, roots, 0, &side);
    for (int factor = 2; factor <= 11; factor++)
        while (side && side % factor == 0) side /= factor;
    if (side != 1) refuse("a side has a prime factor above 11");
    const passes_t *passes = along_rows ? prepare(&share, rows, LINES_BLOCK) : prepare(&share, columns, 1);
    if (passes)
        RUN_ALLOCATING((along_rows ? passes->transform_rows : passes->transform_columns)(&job, share.first, share.last));
    return finish(&held);
}

static PyObject *transform_rows(PyObject *Py_UNUSED(module), PyObject *args) { return transform(args, 1); }

static PyObject *transform_columns(PyObject *Py_UNUSED(module), PyObject *args) { return transform(args, 0); }

/* Read the sides of a layer from its arrays, which were borrowed in the order of convolve()'s arguments. */
static void measure_layer(convolve_t *job, const borrowed *held) {
    const Py_buffer *in = &held->views[0], *weights = &held->views[1], *out = &held->views[3];
    if (PyErr_Occurred()) return;
    if (in->ndim != 3 || weights->ndim != 4 || out->ndim != 3 || !weights->len || !out->len) {
        refuse("an array has the wrong axes");
        return;
    }
    job->height = in->shape[0], job->width = in->shape[1], job->inputs = in->shape[2];
    job->side = weights->shape[0], job->stride = job->height / out->shape[0];
    job->margin = (job->side - job->stride) / 2;
    if (job->stride < 1 || job->stride > job->side || job->height != job->stride * out->shape[0] ||
        job->width != job->stride * out->shape[1] || weights->shape[1] != job->side ||
        weights->shape[2] != job->inputs || weights->shape[3] != job->outputs || out->shape[2] != job->outputs ||
        job->outputs % LINES_FEATURES)
        refuse("an array has the wrong size");
}

static PyObject *convolve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *in, *weights, *bias, *out;
    convolve_t job = {0};
    share_t share;
    if (!PyArg_ParseTuple(args, "innOOOOf", &share.isa, &share.part, &share.parts, &in, &weights, &bias, &out,
                          &job.least))
        return NULL;
    borrowed held = {0};
    Py_ssize_t counts[4] = {-1, -1, -1, -1};
    job.in = borrow_floats(&held, in, 0, &counts[0]);
    job.weights = borrow_floats(&held, weights, 0, &counts[1]);
    job.bias = borrow_floats(&held, bias, 0, &counts[2]);
    job.out = borrow_floats(&held, out, 1, &counts[3]);
    job.outputs = counts[2];
    measure_layer(&job, &held);
    const passes_t *passes = prepare(&share, job.stride ? job.height / job.stride : 0, 1);
    if (passes) RUN_ALLOCATING(passes->convolve(&job, share.first, share.last));
    return finish(&held);
}

static PyObject *supported(PyObject *Py_UNUSED(module), PyObject *args) {
    int isa;
    return PyArg_ParseTuple(args, "i", &isa) ? PyBool_FromLong(isa_supported(isa)) : NULL;
}

static PyMethodDef methods[] = {
    {"sweep", sweep, METH_VARARGS, "One step of the Potts term of one direction."},
    {"shrink", shrink, METH_VARARGS, "Shrink the cosine transforms of sliding patches."},
    {"fit", fit, METH_VARARGS, "One step of the data term."},
    {"solve", solve, METH_VARARGS, "The quadratic step, on spectra."},
    {"threshold", threshold, METH_VARARGS, "The divergence of the thresholded gradient."},
    {"divide", divide, METH_VARARGS, "The quadratic step of half-quadratic splitting, on spectra."},
    {"transform_rows", transform_rows, METH_VARARGS, "The real Fourier transform of each row, or its inverse."},
    {"transform_columns", transform_columns, METH_VARARGS, "The Fourier transform of each column, in place."},
    {"convolve", convolve, METH_VARARGS, "One layer of the network."},
    {"supported", supported, METH_VARARGS, "Whether this CPU runs an instruction set."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "deblur._lines_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__lines_native(void) { return PyModuleDef_Init(&definition); }
