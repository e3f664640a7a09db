/* Runs of equal samples. Most are short and their lengths are hard to predict, so the passes work in
 * strips that may reach past a run's end, until they near the end of the array. */

enum { STRIP = 16 };

static TARGET void sum_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs) {
    int64_t i = 0, size = runs ? ends[runs - 1] : 0;
    for (size_t k = 0; k < runs; i = ends[k++]) {
        vec sums = {0};
        for (; i < ends[k] && i + STRIP <= size; i += STRIP) {
            vec left = splat((double)(ends[k] - i));
            UNROLLED for (int v = 0; v < STRIP; v += LANES)
                sums += only(lane_numbers() + (double)v < left, load(in + i + v));
        }
        double sum = lane_sum(sums);
        for (; i < ends[k]; i++) sum += in[i];
        out[k] = scales[k] * sum;
    }
}

static TARGET void fill_runs(const double *in, const int64_t *ends, const double *scales, double *out, size_t runs) {
    int64_t i = 0, size = runs ? ends[runs - 1] : 0;
    for (size_t k = 0; k < runs; i = ends[k++]) {
        double value = scales[k] * in[k];
        for (; i < ends[k] && i + STRIP <= size; i += STRIP)
            UNROLLED for (int v = 0; v < STRIP; v += LANES) store(out + i + v, splat(value));
        for (; i < ends[k]; i++) out[i] = value;
    }
}

static TARGET size_t find_runs(const double *in, int64_t *ends, size_t size) {
    size_t runs = 0;
    for (size_t i = 1; i < size; i++) {
        ends[runs] = (int64_t)i;
        runs += in[i] != in[i - 1];
    }
    ends[runs] = (int64_t)size;
    return runs + 1;
}
