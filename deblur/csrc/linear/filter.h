/* Separable filters, and the weighted Laplacian along one axis. */
#include <stdlib.h>

#include "aligned.h"

enum { FILTER_VECS = 8 };

/* out = sum over k of taps[k] * rows[k], a strip at a time so that the sums stay in registers. */
INLINE void combine(const double **rows, const double *taps, size_t count, double *out, size_t size) {
    size_t i = 0;
    for (; i + FILTER_VECS * LANES <= size; i += FILTER_VECS * LANES) {
        vec sums[FILTER_VECS] = {{0}};
        for (size_t k = 0; k < count; k++)
            UNROLLED for (int v = 0; v < FILTER_VECS; v++)
                sums[v] = madd(splat(taps[k]), load(rows[k] + i + v * LANES), sums[v]);
        UNROLLED for (int v = 0; v < FILTER_VECS; v++) store(out + i + v * LANES, sums[v]);
    }
    for (; i + LANES <= size; i += LANES) {
        vec sum = {0};
        for (size_t k = 0; k < count; k++) sum = madd(splat(taps[k]), load(rows[k] + i), sum);
        store(out + i, sum);
    }
    for (; i < size; i++) {
        double sum = 0;
        for (size_t k = 0; k < count; k++) sum += taps[k] * rows[k][i];
        out[i] = sum;
    }
}

static TARGET int filter(const double *in, double *out, size_t planes, const filter_axis *down,
                         const filter_axis *across) {
    size_t width = across->size, padded = width + across->count - 1;
    size_t lead = (across->margin / LANES + 1) * LANES; /* so that the picture's part of the line is aligned */
    void *block;
    double *line = aligned_within(&block, (lead + padded + width) * sizeof(double));
    const double **rows = malloc((down->count + across->count) * sizeof(double *));
    if (!line || !rows) return free(block), free(rows), -1;
    memset(line, 0, (lead + padded + width) * sizeof(double));
    line += lead - across->margin;
    const double *zeros = line + padded, **shifts = rows + down->count;
    double *middle = line + across->margin;
    for (size_t k = 0; k < across->count; k++) shifts[k] = line + k;
    for (; planes--; in += down->size * width)
        for (size_t y = 0; y < down->size; y++, out += width) {
            for (size_t k = 0; k < down->count; k++)
                rows[k] = down->source[y + k] < 0 ? zeros : in + (size_t)down->source[y + k] * width;
            combine(rows, down->taps, down->count, middle, width);
            for (size_t k = 0; k + 1 < across->count; k++) {
                size_t i = k < across->margin ? k : k + width;
                line[i] = across->source[i] < 0 ? 0 : middle[across->source[i]];
            }
            combine(shifts, across->taps, across->count, out, width);
        }
    free(block), free(rows);
    return 0;
}

static TARGET void add_laplacian(const double *restrict in, const double *restrict weights, double *restrict out,
                                 size_t size, size_t stride) {
    for (size_t first = 0; first + stride < size; first += stride) {
        double *restrict here = out + first, *restrict next = here + stride;
        for (size_t i = 0; i < stride; i++) {
            double flow = weights[first + i] * (in[first + stride + i] - in[first + i]);
            here[i] -= flow, next[i] += flow;
        }
    }
}
