#include "linear.h"

#include <stdlib.h>
#include <string.h>

#include "isa.h"

#define INLINE static inline __attribute__((always_inline))

enum { LANES = 4, STRIP = 4 * LANES };
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* out = sum over k of taps[k] * rows[k], a strip at a time so that the sums stay in registers. */
INLINE void combine(const double **rows, const double *taps, size_t count, double *out, size_t size) {
    size_t i = 0;
    for (; i + STRIP <= size; i += STRIP) {
        vec sums[STRIP / LANES] = {{0}};
        for (size_t k = 0; k < count; k++)
            for (int v = 0; v < STRIP / LANES; v++) sums[v] += taps[k] * ((const vec *)(rows[k] + i))[v];
        for (int v = 0; v < STRIP / LANES; v++) ((vec *)(out + i))[v] = sums[v];
    }
    for (; i < size; i++) {
        double sum = 0;
        for (size_t k = 0; k < count; k++) sum += taps[k] * rows[k][i];
        out[i] = sum;
    }
}

INLINE int filter(const double *in, double *out, const filter_axis *down, const filter_axis *across) {
    size_t width = across->size, padded = width + across->count - 1;
    double *line = calloc(padded + width, sizeof(double));
    const double **rows = malloc((down->count + across->count) * sizeof(double *));
    if (!line || !rows) return free(line), free(rows), -1;
    const double *zeros = line + padded, **shifts = rows + down->count;
    double *middle = line + across->margin;
    for (size_t k = 0; k < across->count; k++) shifts[k] = line + k;
    for (size_t y = 0; y < down->size; y++) {
        for (size_t k = 0; k < down->count; k++)
            rows[k] = down->source[y + k] < 0 ? zeros : in + (size_t)down->source[y + k] * width;
        combine(rows, down->taps, down->count, middle, width);
        for (size_t k = 0; k + 1 < across->count; k++) {
            size_t i = k < across->margin ? k : k + width;
            line[i] = across->source[i] < 0 ? 0 : middle[across->source[i]];
        }
        combine(shifts, across->taps, across->count, out + y * width, width);
    }
    free(line), free(rows);
    return 0;
}

INLINE void add_laplacian(const double *restrict in, const double *restrict weights, double *restrict out,
                          size_t size, size_t stride) {
    for (size_t first = 0; first + stride < size; first += stride) {
        double *restrict here = out + first, *restrict next = here + stride;
        for (size_t i = 0; i < stride; i++) {
            double flow = weights[first + i] * (in[first + stride + i] - in[first + i]);
            here[i] -= flow, next[i] += flow;
        }
    }
}

/* Most runs are short and their lengths are hard to predict, so both passes work in strips that may
 * reach past a run's end, until they near the end of the array. */
INLINE void sum_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs) {
    static const double ramp[2 * STRIP] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    int64_t i = 0, size = runs ? ends[runs - 1] : 0;
    for (size_t k = 0; k < runs; i = ends[k++]) {
        vec sum = {0};
        for (; i < ends[k] && i + STRIP <= size; i += STRIP) {
            const vec *inside = (const vec *)(ramp + STRIP - (ends[k] - i < STRIP ? ends[k] - i : STRIP));
            const vec *v = (const vec *)(in + i);
            sum += (v[0] * inside[0] + v[1] * inside[1]) + (v[2] * inside[2] + v[3] * inside[3]);
        }
        double total = (sum[0] + sum[2]) + (sum[1] + sum[3]);
        for (; i < ends[k]; i++) total += in[i];
        out[k] = scales[k] * total;
    }
}

INLINE void fill_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs) {
    int64_t i = 0, size = runs ? ends[runs - 1] : 0;
    for (size_t k = 0; k < runs; i = ends[k++]) {
        double value = scales[k] * in[k];
        for (; i < ends[k] && i + STRIP <= size; i += STRIP)
            for (int v = 0; v < STRIP / LANES; v++) ((vec *)(out + i))[v] = value - (vec){0};
        for (; i < ends[k]; i++) out[i] = value;
    }
}

/* Define linear_NAME, which runs NAME compiled for AVX2 where the CPU has it. */
#if ISA_X86
#define EXPORT(type, result, name, parameters, arguments)                      \
    TARGET_AVX2 static type name##_avx2 parameters { result name arguments; }  \
    type linear_##name parameters {                                            \
        if (isa_supported(ISA_AVX2)) result name##_avx2 arguments;             \
        else result name arguments;                                            \
    }
#else
#define EXPORT(type, result, name, parameters, arguments) \
    type linear_##name parameters { result name arguments; }
#endif

EXPORT(int, return, filter, (const double *in, double *out, const filter_axis *down, const filter_axis *across),
       (in, out, down, across))
EXPORT(void, , add_laplacian, (const double *in, const double *weights, double *out, size_t size, size_t stride),
       (in, weights, out, size, stride))
EXPORT(void, , sum_runs, (const double *in, const int64_t *ends, const double *scales, double *out, size_t runs),
       (in, ends, scales, out, runs))
EXPORT(void, , fill_runs, (const double *in, const int64_t *ends, const double *scales, double *out, size_t runs),
       (in, ends, scales, out, runs))
