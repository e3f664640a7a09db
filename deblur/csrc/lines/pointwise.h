/* The steps that treat each pixel or frequency apart. See fit_t and solve_t. */

TARGET static void fit(const fit_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const fit_t job = *shared;
    for (ptrdiff_t i = first; i < last; i += LANES) {
        vec blurred = load(job.blurred + i), data = load(job.data + i);
        vec miss = data - (blurred + (blurred - load(job.state + i)));
        ivec met = ((data >= job.high) & (miss < 0)) | ((data <= job.low) & (miss > 0));
        vec move = lesser(greater(load(job.fraction + i) * miss, splat(-job.longest)), splat(job.longest));
        store(job.state + i, blurred + choose(met, splat(0), move));
    }
}

TARGET static inline void invert_diagonal(const solve_t *job, const float *restrict h, const float *restrict laplacian,
                                          ptrdiff_t n, float *restrict inverse) {
    const float ridge = job->coupling * job->copies, smooth = job->smooth_chroma;
    for (ptrdiff_t i = 0; i < n; i++)
        inverse[i] = 1 / (h[2 * i] * h[2 * i] + h[2 * i + 1] * h[2 * i + 1] + ridge + smooth * laplacian[i]);
}

TARGET static void solve(const solve_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const solve_t job = *shared;
    const ptrdiff_t channels = job.channels;
    enum { BATCH = 64 };
    for (ptrdiff_t start = first; start < last; start += BATCH) {
        const ptrdiff_t n = last - start < BATCH ? last - start : BATCH;
        /* The matrix of each frequency is diagonal, plus `tie` in every entry: Sherman and Morrison invert it. */
        float own[BATCH], tie[BATCH], trace[BATCH] = {0}, total[2 * BATCH] = {0};
        for (ptrdiff_t c = 0; c < channels; c++) {
            const float *restrict h = job.transfer + 2 * (c * job.transfer_stride + start);
            float *restrict x = job.prior + 2 * (c * job.count + start);
            const float *restrict d = job.data + 2 * (c * job.count + start);
            if (c == 0 || job.transfer_stride) invert_diagonal(&job, h, job.laplacian + start, n, own);
            for (ptrdiff_t i = 0; i < n; i++) {
                const ptrdiff_t r = 2 * i, m = r + 1;
                total[r] += x[r] = own[i] * (job.coupling * x[r] + h[r] * d[r] + h[m] * d[m]);
                total[m] += x[m] = own[i] * (job.coupling * x[m] + h[r] * d[m] - h[m] * d[r]);
                trace[i] += own[i];
            }
        }
        for (ptrdiff_t i = 0; i < n; i++) {
            tie[i] = (job.smooth - job.smooth_chroma) / (float)channels * job.laplacian[start + i];
            tie[i] /= 1 + tie[i] * trace[i];
        }
        for (ptrdiff_t c = 0; c < channels; c++) {
            const float *restrict h = job.transfer + 2 * (c * job.transfer_stride + start);
            float *restrict x = job.prior + 2 * (c * job.count + start);
            float *restrict d = job.data + 2 * (c * job.count + start);
            if (job.transfer_stride) invert_diagonal(&job, h, job.laplacian + start, n, own);
            for (ptrdiff_t i = 0; i < n; i++) {
                float real = x[2 * i] -= own[i] * tie[i] * total[2 * i];
                float imaginary = x[2 * i + 1] -= own[i] * tie[i] * total[2 * i + 1];
                d[2 * i] = h[2 * i] * real - h[2 * i + 1] * imaginary;
                d[2 * i + 1] = h[2 * i] * imaginary + h[2 * i + 1] * real;
            }
        }
    }
}
