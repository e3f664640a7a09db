/* Shrinkage of the cosine transforms of sliding patches, one patch to a lane. See shrink_t. */
#include <stdlib.h>

#include "aligned.h"

/* cos(k pi / 16) / 2 */
static const float C1 = 0.49039264f, C2 = 0.46193977f, C3 = 0.41573481f, C4 = 0.35355339f, C5 = 0.27778512f,
                   C6 = 0.19134172f, C7 = 0.09754516f;

/* The odd half of the transform, which is its own transpose. */
INLINE void odd_half(vec a, vec b, vec c, vec d, vec *out, int stride) {
    out[0] = C1 * a + C3 * b + (C5 * c + C7 * d);
    out[stride] = C3 * a - C7 * b - (C1 * c + C5 * d);
    out[2 * stride] = C5 * a - C1 * b + (C7 * c + C3 * d);
    out[3 * stride] = C7 * a - C5 * b + (C3 * c - C1 * d);
}

/* The orthonormal DCT-II of eight values, in place. */
INLINE void cosine(vec *v) {
    vec a = v[0] + v[7], b = v[1] + v[6], c = v[2] + v[5], d = v[3] + v[4];
    odd_half(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4], v + 1, 2);
    v[0] = C4 * ((a + d) + (b + c));
    v[2] = C2 * (a - d) + C6 * (b - c);
    v[4] = C4 * ((a + d) - (b + c));
    v[6] = C6 * (a - d) - C2 * (b - c);
}

INLINE void inverse_cosine(vec *v) {
    vec sum = C4 * (v[0] + v[4]), difference = C4 * (v[0] - v[4]);
    vec outer = C2 * v[2] + C6 * v[6], inner = C6 * v[2] - C2 * v[6];
    vec even[4] = {sum + outer, difference + inner, difference - inner, sum - outer}, odd[4];
    odd_half(v[1], v[3], v[5], v[7], odd, 1);
    for (int i = 0; i < 4; i++) {
        v[i] = even[i] + odd[i];
        v[7 - i] = even[i] - odd[i];
    }
}

/* Transform a band of rows downwards, and repeat its start after its end. */
INLINE void transform_band(const float *plane, const ptrdiff_t *rows, ptrdiff_t width, float *band, ptrdiff_t pitch) {
    for (ptrdiff_t x = 0; x < width; x += LANES) {
        vec v[LINES_PATCH];
        for (int i = 0; i < LINES_PATCH; i++) v[i] = load(plane + rows[i] + x);
        cosine(v);
        for (int i = 0; i < LINES_PATCH; i++) store(band + i * pitch + x, v[i]);
    }
    for (int i = 0; i < LINES_PATCH; i++) memcpy(band + i * pitch + width, band + i * pitch, LINES_PATCH * sizeof(float));
}

/* Shrink the LANES patches that start at the given places of the bands, and return their weights.
 * Pixel (i, j) of each goes, still transformed downwards, to parts[(i * LINES_PATCH + j) * pitch]. */
INLINE vec shrink_patches(const shrink_t *job, const float *band, const float *guide, float *parts, ptrdiff_t pitch) {
    vec kept[LINES_PATCH][LINES_PATCH], passed = splat(0);
    for (int i = 0; i < LINES_PATCH; i++) {
        vec v[LINES_PATCH], g[LINES_PATCH];
        for (int j = 0; j < LINES_PATCH; j++) v[j] = load(band + i * pitch + j), g[j] = load(guide + i * pitch + j);
        cosine(v);
        cosine(g);
        for (int j = 0; j < LINES_PATCH; j++) {
            vec power = job->guide_weight * (g[j] * g[j]) + job->own_weight * (v[j] * v[j]);
            vec gain = i + j ? 1 - 1 / (power + job->floor + 1) : splat(1);
            passed += gain * gain;
            v[j] *= gain;
        }
        inverse_cosine(v);
        for (int j = 0; j < LINES_PATCH; j++) kept[i][j] = v[j];
    }
    vec weight = 1 / passed;
    for (int i = 0; i < LINES_PATCH; i++)
        for (int j = 0; j < LINES_PATCH; j++) store(parts + (i * LINES_PATCH + j) * pitch, kept[i][j] * weight);
    return weight;
}

TARGET static int shrink(const shrink_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const shrink_t job = *shared;
    const ptrdiff_t height = job.shape.height, width = job.shape.width, pitch = width + LINES_BLOCK;
    enum { PARTS = LINES_PATCH * LINES_PATCH };
    void *block;
    float *scratch = aligned_within(&block, (size_t)((2 * LINES_PATCH + PARTS + 1) * pitch) * sizeof(float));
    if (!scratch) return -1;
    float *band = scratch, *guide = band + LINES_PATCH * pitch;
    /* Each row of parts, and the row of weights after them, has room before it for its own end. */
    float *parts = guide + LINES_PATCH * pitch + LINES_BLOCK, *weights = parts + PARTS * pitch;
    for (ptrdiff_t c = 0; c < job.shape.channels; c++)
        for (ptrdiff_t top = first; top < last; top += LINES_PATCH) {
            ptrdiff_t rows[LINES_PATCH];
            for (int i = 0; i < LINES_PATCH; i++) rows[i] = (c * height + (top + job.offset + i) % height) * width;
            transform_band(job.z, rows, width, band, pitch);
            transform_band(job.guide, rows, width, guide, pitch);
            for (ptrdiff_t x = 0; x < width; x += LANES)
                store(weights + x, shrink_patches(&job, band + x, guide + x, parts + x, pitch));
            for (float *row = parts; row <= weights; row += pitch)
                memcpy(row - LINES_PATCH, row + width - LINES_PATCH, LINES_PATCH * sizeof(float));
            for (ptrdiff_t x = 0; x < width; x += LANES) {
                vec v[LINES_PATCH] = {{0}}, weight = splat(0);
                for (int j = 0; j < LINES_PATCH; j++) {
                    weight += load(weights + x - j);
                    for (int i = 0; i < LINES_PATCH; i++) v[i] += load(parts + (i * LINES_PATCH + j) * pitch + x - j);
                }
                inverse_cosine(v);
                for (int i = 0; i < LINES_PATCH; i++) {
                    store(job.sum + rows[i] + x, load(job.sum + rows[i] + x) + v[i]);
                    store(job.weight + rows[i] + x, load(job.weight + rows[i] + x) + weight);
                }
            }
        }
    free(block);
    return 0;
}
