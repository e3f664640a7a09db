/* Every pass, for the instruction set that the including file names. */
#include "linear.h"
#include "simd.h"

#include "laplacian.h"
#include "runs.h"
#include "variation.h"

static TARGET void measure_move(const double *point, const double *x, const double *gradient, double *move,
                                size_t size, double sums[2]) {
    vec squares = {0}, slopes = {0};
    size_t i = 0;
    for (; i + LANES <= size; i += LANES) {
        vec d = load(point + i) - load(x + i);
        store(move + i, d);
        squares = madd(d, d, squares), slopes = madd(d, load(gradient + i), slopes);
    }
    sums[0] = lane_sum(squares), sums[1] = lane_sum(slopes);
    for (; i < size; i++) {
        move[i] = point[i] - x[i];
        sums[0] += move[i] * move[i], sums[1] += move[i] * gradient[i];
    }
}

const linear_passes PASSES = {add_laplacian,     sum_runs,      fill_runs,   find_runs,
                              measure_variation, add_variation, measure_move};
