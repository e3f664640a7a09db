/* The steps that treat each pixel or frequency apart. See fit_t and solve_t. */

TARGET static void fit(const fit_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const fit_t job = *shared;
    for (ptrdiff_t i = first; i < last; i += LANES) {
        vec blurred = load(job.blurred + i), data = load(job.data + i);
        vec miss = data - (blurred + (blurred - load(job.state + i)));
        ivec met = ((data >= job.high) & (miss < 0)) | ((data <= job.low) & (miss > 0));
        store(job.state + i, blurred + choose(met, splat(0), load(job.fraction + i) * miss));
    }
}

TARGET static void solve(const solve_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const solve_t job = *shared;
    const ptrdiff_t channels = job.channels;
    enum { BATCH = 64 };
    for (ptrdiff_t start = first; start < last; start += BATCH) {
        const ptrdiff_t n = last - start < BATCH ? last - start : BATCH;
        const float *restrict h = job.transfer + 2 * start;
        float own[BATCH], common[BATCH], total[2 * BATCH] = {0};
        for (ptrdiff_t i = 0; i < n; i++) {
            float base = h[2 * i] * h[2 * i] + h[2 * i + 1] * h[2 * i + 1] + job.coupling * job.copies;
            own[i] = 1 / (base + job.smooth_chroma * job.laplacian[start + i]);
            common[i] = (1 / (base + job.smooth * job.laplacian[start + i]) - own[i]) / (float)channels;
        }
        for (ptrdiff_t c = 0; c < channels; c++) {
            float *restrict x = job.prior + 2 * (c * job.count + start);
            const float *restrict d = job.data + 2 * (c * job.count + start);
            for (ptrdiff_t i = 0; i < 2 * n; i += 2) {
                total[i] += x[i] = job.coupling * x[i] + h[i] * d[i] + h[i + 1] * d[i + 1];
                total[i + 1] += x[i + 1] = job.coupling * x[i + 1] + h[i] * d[i + 1] - h[i + 1] * d[i];
            }
        }
        for (ptrdiff_t c = 0; c < channels; c++) {
            float *restrict x = job.prior + 2 * (c * job.count + start);
            float *restrict d = job.data + 2 * (c * job.count + start);
            for (ptrdiff_t i = 0; i < n; i++) {
                float real = x[2 * i] = own[i] * x[2 * i] + common[i] * total[2 * i];
                float imaginary = x[2 * i + 1] = own[i] * x[2 * i + 1] + common[i] * total[2 * i + 1];
                d[2 * i] = h[2 * i] * real - h[2 * i + 1] * imaginary;
                d[2 * i + 1] = h[2 * i] * imaginary + h[2 * i + 1] * real;
            }
        }
    }
}
