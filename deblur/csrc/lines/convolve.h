/* A layer of the network, as a direct convolution whose sums stay in registers. */
#include <stdlib.h>

/* So many pixels of two vectors each fill three quarters of the registers. */
enum { CONVOLVED_PIXELS = LANES == 16 ? 12 : 6 };

INLINE vec multiply_add(vec a, vec b, vec c) {
#ifdef VEC_MULTIPLY_ADD
    return VEC_MULTIPLY_ADD(a, b, c);
#else
    return a * b + c;
#endif
}

/* Copy the rows that output row `row` reads into `lines`, whose margins stay zero. */
INLINE void gather_lines(const convolve_t *job, ptrdiff_t row, float *lines, ptrdiff_t line_size) {
    const ptrdiff_t size = job->width * job->inputs;
    for (ptrdiff_t tap = 0; tap < job->side; tap++) {
        const ptrdiff_t source = row * job->stride + tap - job->margin;
        float *restrict to = lines + tap * line_size + job->margin * job->inputs;
        if (source < 0 || source >= job->height) {
            memset(to, 0, (size_t)size * sizeof(float));
            continue;
        }
        const float *restrict from = job->in + source * size;
        const float least = job->least;
        for (ptrdiff_t i = 0; i < size; i++) to[i] = from[i] < least ? least : from[i];
    }
}

/* Add two vectors of features to each of the first `count` pixels of `out`. */
INLINE void convolve_block(const convolve_t *job, const float *lines, ptrdiff_t line_size, ptrdiff_t feature,
                           float *out, ptrdiff_t count) {
    const ptrdiff_t outputs = job->outputs, step = job->stride * job->inputs, run = job->side * job->inputs;
    const float *weights = job->weights + feature;
    vec sums[CONVOLVED_PIXELS][2];
    for (int pixel = 0; pixel < CONVOLVED_PIXELS; pixel++)
        for (int half = 0; half < 2; half++) sums[pixel][half] = load(job->bias + feature + half * LANES);
    for (ptrdiff_t tap = 0; tap < job->side; tap++, lines += line_size)
        for (ptrdiff_t i = 0; i < run; i++, weights += outputs) {
            const vec low = load(weights), high = load(weights + LANES);
#pragma GCC unroll 12
            for (int pixel = 0; pixel < CONVOLVED_PIXELS; pixel++) {
                const vec value = splat(lines[pixel * step + i]);
                sums[pixel][0] = multiply_add(value, low, sums[pixel][0]);
                sums[pixel][1] = multiply_add(value, high, sums[pixel][1]);
            }
        }
#pragma GCC unroll 12
    for (int pixel = 0; pixel < CONVOLVED_PIXELS; pixel++)
        for (int half = 0; half < 2 && pixel < count; half++) {
            float *to = out + pixel * outputs + feature + half * LANES;
            store(to, load(to) + sums[pixel][half]);
        }
}

TARGET static int convolve(const convolve_t *job, ptrdiff_t first, ptrdiff_t last) {
    const ptrdiff_t width = job->width / job->stride;
    const ptrdiff_t line_size = (job->width + CONVOLVED_PIXELS * job->stride + job->side) * job->inputs;
    float *lines = calloc((size_t)(job->side * line_size), sizeof(float));
    if (!lines) return -1;
    for (ptrdiff_t row = first; row < last; row++) {
        gather_lines(job, row, lines, line_size);
        for (ptrdiff_t column = 0; column < width; column += CONVOLVED_PIXELS)
            for (ptrdiff_t feature = 0; feature < job->outputs; feature += 2 * LANES)
                convolve_block(job, lines + column * job->stride * job->inputs, line_size, feature,
                               job->out + (row * width + column) * job->outputs, width - column);
    }
    free(lines);
    return 0;
}
