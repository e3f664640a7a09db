/* The linear maps that the solvers spend their time in, each as one pass over the data. */
#ifndef DEBLUR_LINEAR_H
#define DEBLUR_LINEAR_H

#include <stddef.h>
#include <stdint.h>

/* One axis of a separable filter: out[i] = sum over k of taps[k] * in[source[i + k]].
 * `source` has size + count - 1 entries and encodes the boundary; -1 stands for a zero.
 * Its entries from `margin` on must run 0, 1, ..., size - 1. */
typedef struct {
    const double *taps;
    const int64_t *source;
    size_t count, size, margin;
} filter_axis;

/* Filter a picture along both axes. Returns 0, or -1 if memory ran out. */
int linear_filter(const double *in, double *out, const filter_axis *down, const filter_axis *across);

/* out += D^T diag(weights) D in, where D takes the differences of samples `stride` apart. */
void linear_add_laplacian(const double *in, const double *weights, double *out, size_t size, size_t stride);

/* Run k covers the samples from ends[k - 1] (or 0) up to ends[k]; the ends must rise. */
void linear_sum_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs);
void linear_fill_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs);

#endif
