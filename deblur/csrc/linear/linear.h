/* The maps that the solvers spend their time in, each as one pass over the data. */
#ifndef DEBLUR_LINEAR_H
#define DEBLUR_LINEAR_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

/* The smoothed total variation of a picture x, laid out as (channels, height, width):
 *
 *     weight * sum over pixels of log(1 + concavity * (length - smoothing)) / concavity,
 *     length^2 = smoothing^2 + 1/2 sum over channels and the four neighbours of (x - neighbour)^2.
 *
 * At concavity 0 a pixel costs length - smoothing. `slope` and `bend` are (height, width), and hold the first and
 * second derivatives of that cost in length^2 / 2. */
typedef struct {
    const double *x;
    double *slope, *bend;
    size_t channels, height, width;
    double weight, smoothing, concavity;
} variation;

/* Those that return an int return 0, or -1 if memory ran out. */
typedef struct {
    /* Run k covers the samples from ends[k - 1] (or 0) up to ends[k]; the ends must rise. */
    void (*sum_runs)(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs);
    void (*fill_runs)(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs);
    /* Write the ends of the runs of equal samples, and return how many there are. */
    size_t (*find_runs)(const double *in, int64_t *ends, size_t size);

    /* Fill in `slope` and `bend`, which the derivatives read, and return the value. */
    double (*measure_variation)(const variation *tv);
    /* out += the gradient if v is NULL, and otherwise the Hessian times v. */
    int (*add_variation)(const variation *tv, const double *v, double *out);
} linear_passes;

extern const linear_passes linear_portable, linear_avx2, linear_avx512;

#endif
