/* The two steps of half-quadratic splitting. See threshold_t and divide_t. */
#include <math.h>
#include <stdlib.h>

/* The thresholded differences of one row. `across` starts with the row's last value, and is one longer. */
INLINE void threshold_row(const threshold_t job, ptrdiff_t y, float *restrict down, float *restrict across) {
    const ptrdiff_t width = job.shape.width, height = job.shape.height;
    const float *here = job.x + (y + height) % height * width, *below = job.x + (y + 1) % height * width;
    for (ptrdiff_t i = 0; i + 1 < width; i++) across[i + 1] = here[i + 1] - here[i];
    across[width] = here[0] - here[width - 1];
    for (ptrdiff_t i = 0; i < width; i += LANES) {
        vec d = load(below + i) - load(here + i), a = load(across + i + 1), squared = d * d + a * a, kept;
        if (job.hard) {
            kept = choose(squared > job.threshold, splat(job.coupling), splat(0));
        } else {
            vec length = greater(squared, splat(job.threshold * job.threshold));
            for (int lane = 0; lane < LANES; lane++) length[lane] = sqrtf(length[lane]);
            kept = (1 - job.threshold / length) * job.coupling;
        }
        store(down + i, d * kept), store(across + i + 1, a * kept);
    }
    across[0] = across[width];
}

TARGET static int threshold(const threshold_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const threshold_t job = *shared;
    const ptrdiff_t width = job.shape.width;
    float *rows = malloc((size_t)(3 * width + 1) * sizeof(float));
    if (!rows) return -1;
    float *above = rows, *down = rows + width, *across = rows + 2 * width;
    threshold_row(job, first - 1, above, across);
    for (ptrdiff_t y = first; y < last; y++) {
        threshold_row(job, y, down, across);
        for (ptrdiff_t i = 0; i < width; i += LANES)
            store(job.out + y * width + i, load(above + i) - load(down + i) + load(across + i) - load(across + i + 1));
        float *free_row = above;
        above = down, down = free_row;
    }
    return free(rows), 0;
}

TARGET static void divide(const divide_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const divide_t job = *shared;
    float *restrict spectrum = job.spectrum;
    for (ptrdiff_t i = first; i < last; i++) {
        float factor = 1 / (job.power[i] + job.coupling * job.laplacian[i]);
        spectrum[2 * i] = (spectrum[2 * i] + job.correlated[2 * i]) * factor;
        spectrum[2 * i + 1] = (spectrum[2 * i + 1] + job.correlated[2 * i + 1]) * factor;
    }
}
