/* The weighted Laplacian along one axis. */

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
