/* The passes of the averaged Potts splitting and of the network, in float32.
 *
 * A picture is `channels` planes of height x width, both multiples of LINES_BLOCK. Every pass
 * takes a range of lines and touches no other, so callers may run ranges on separate threads, and
 * the result does not depend on how they split them.
 */
#ifndef DEBLUR_LINES_H
#define DEBLUR_LINES_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum { LINES_BLOCK = 16, LINES_LONGEST = 256, LINES_PATCH = 8, LINES_FEATURES = 32 };
typedef enum { ALONG_ROWS, ALONG_COLUMNS, ALONG_DIAGONALS, ALONG_ANTIDIAGONALS } direction_t;

typedef struct {
    ptrdiff_t channels, height, width;
} shape_t;

/* One Douglas-Rachford step of the Potts term of one direction:
 *
 *     u = rescale (x - state),  v = clip(prox(gain (x + u) + jitter xi)),  state = v - u,  sum += state
 *
 * The prox minimises |v - z|^2 / 2 + penalty * jumps on each line exactly, over segments of at
 * most `longest` pixels; the channels share their jumps. Diagonals wrap round the sides. xi has
 * mean 0 and variance 1 and depends only on the seed, the channel and the pixel's place counted
 * from (top, left). `state` is stored in the order of the lanes: only this pass can read it.
 * Rescale 0 starts a run, given any finite state. ALONG_ROWS overwrites `sum`.
 */
typedef struct {
    shape_t shape;
    const float *x;
    float *state, *sum;
    int direction, longest;
    float penalty, jitter, gain, rescale, low, high;
    uint32_t seed, top, left;
} sweep_t;

/* One Douglas-Rachford step of the data term, pixel by pixel:
 *
 *     u = blurred - state,  z = blurred + u,  state = z + clip(fraction (data - z), +-longest) - u
 *
 * The clip makes the squares Huber's loss.
 * Data at `high` or above only say "at least this", and data at `low` or below "at most this".
 */
typedef struct {
    const float *blurred, *data, *fraction;
    float *state;
    float low, high, longest;
} fit_t;

/* The quadratic step on `count` complex frequencies of each channel, in place:
 *
 *     x = (coupling prior + conj(transfer) data) / (|transfer|^2 + coupling copies + s laplacian)
 *
 * with s = smooth for the mean of the channels, and smooth_chroma for what is left of each.
 * `prior` becomes x, and `data` becomes transfer x. `transfer_stride` is `count` if each channel has its
 * own transfer function, and 0 if they share one.
 */
typedef struct {
    ptrdiff_t channels, count, transfer_stride;
    float *prior, *data;
    const float *transfer, *laplacian;
    float coupling, copies, smooth, smooth_chroma;
} solve_t;

/* Wiener shrinkage of every 8 x 8 patch whose top row is `offset` modulo 8, wrapping round the sides.
 *
 * Each cosine coefficient z but the mean is multiplied by p / (p + 1), where
 * p = guide_weight g^2 + own_weight z^2 + floor, and g is the same coefficient of `guide`. With w one
 * over the sum of its squared factors, a patch adds w times its pixels to `sum`, and w to `weight`.
 */
typedef struct {
    shape_t shape;
    const float *z, *guide;
    float *sum, *weight;
    int offset;
    float guide_weight, own_weight, floor;
} shrink_t;

/* out = coupling D^T T(D x) for one plane, where D takes the periodic differences down and across. If `hard`,
 * T keeps the pairs whose squared length is above the threshold. Otherwise it shortens each pair by it.
 */
typedef struct {
    shape_t shape;
    const float *x;
    float *out;
    int hard;
    float threshold, coupling;
} threshold_t;

/* spectrum = (spectrum + correlated) / (power + coupling laplacian), where the first two are complex. */
typedef struct {
    float *spectrum;
    const float *correlated, *power, *laplacian;
    float coupling;
} divide_t;

/* The two halves of the Fourier transform between a picture and its half spectrum, which has width / 2 + 1
 * complex columns. The rows go from one to the other, and the columns are transformed in place. `roots` are
 * exp(-2 pi i k / n), for the side n that is transformed. Neither side has a prime factor above 11.
 */
typedef struct {
    shape_t shape;
    float *real, *spectrum;
    const float *roots;
    int inverse;
} fourier_t;

/* out += bias + the correlation of max(in, least) with `weights`, at every `stride`th pixel.
 *
 * Here the channels come last: `in` is (height, width, inputs) with `margin` zeros round it, `weights` is
 * (side, side, inputs, outputs), and `out` is (height / stride, width / stride, outputs). `outputs` is a
 * multiple of LINES_FEATURES. This is the one pass that fuses multiplying and adding where the CPU can.
 */
typedef struct {
    ptrdiff_t height, width, inputs, outputs, side, stride, margin;
    const float *in, *weights, *bias;
    float *out;
    float least;
} convolve_t;

typedef struct {
    int (*sweep)(const sweep_t *, ptrdiff_t first, ptrdiff_t last); /* 0, or -1 without memory */
    int (*shrink)(const shrink_t *, ptrdiff_t first, ptrdiff_t last); /* likewise */
    void (*fit)(const fit_t *, ptrdiff_t first, ptrdiff_t last);
    void (*solve)(const solve_t *, ptrdiff_t first, ptrdiff_t last);
    int (*threshold)(const threshold_t *, ptrdiff_t first, ptrdiff_t last); /* 0, or -1 without memory */
    void (*divide)(const divide_t *, ptrdiff_t first, ptrdiff_t last);
    int (*transform_rows)(const fourier_t *, ptrdiff_t first, ptrdiff_t last); /* 0, or -1 without memory */
    int (*transform_columns)(const fourier_t *, ptrdiff_t first, ptrdiff_t last); /* likewise */
    int (*convolve)(const convolve_t *, ptrdiff_t first, ptrdiff_t last); /* likewise */
} passes_t;

extern const passes_t lines_portable, lines_avx2, lines_avx512;

#endif
