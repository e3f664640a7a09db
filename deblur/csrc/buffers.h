/* Borrowing arrays from Python, for the bindings. After a failure further calls do nothing, so a
 * binding borrows all that it needs and then looks at PyErr_Occurred() once. */
#ifndef DEBLUR_BUFFERS_H
#define DEBLUR_BUFFERS_H

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

typedef struct {
    Py_buffer views[8];
    int count;
} borrowed;

static inline void *refuse(const char *why) {
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* The items of a contiguous array whose format is one of `formats`, with items of `item_size` bytes.
 * If *count >= 0 it must have that many; otherwise *count is set. */
static inline void *borrow(borrowed *all, PyObject *array, const char *formats, Py_ssize_t item_size, int writable,
                           Py_ssize_t *count) {
    Py_buffer *view = &all->views[all->count];
    if (PyErr_Occurred()) return NULL;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0)))
        return NULL;
    all->count++;
    if (!strstr(formats, view->format) || view->itemsize != item_size) return refuse("an array has the wrong type");
    if (*count >= 0 && view->len / item_size != *count) return refuse("an array has the wrong size");
    *count = view->len / item_size;
    return view->buf;
}

static inline double *borrow_doubles(borrowed *all, PyObject *array, int writable, Py_ssize_t *count) {
    return borrow(all, array, "d", sizeof(double), writable, count);
}

static inline void give_back(borrowed *all) {
    while (all->count) PyBuffer_Release(&all->views[--all->count]);
}

#endif
