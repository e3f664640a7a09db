/* The smoothed total variation and its derivatives. With r a pixel's slope, and n over a pixel's neighbours,
 *
 *     gradient    = weight/2 sum (r + r_n)(x - x_n),
 *     Hessian v   = weight/2 sum (r + r_n)(v - v_n) + (t + t_n)(x - x_n),
 *     t           = bend/2 sum over channels and n of (x - x_n)(v - v_n), the change of r along v.
 *
 * At the frame a pixel stands in for its missing neighbour, which makes that difference zero.
 */
#include <stdlib.h>

#include "aligned.h"

typedef struct {
    const double *above, *here, *below;
} three_rows;

/* A vector of pixels, and their neighbours. */
typedef struct {
    vec here, above, below, left, right;
} cross;

INLINE three_rows rows_around(const double *plane, size_t y, const variation *tv) {
    const double *here = plane + y * tv->width;
    return (three_rows){y ? here - tv->width : here, here, y + 1 < tv->height ? here + tv->width : here};
}

/* Where a vector lies in its row. It is a compile-time constant wherever it is passed. */
typedef enum { FIRST, INNER, FINAL, RAGGED } place;

/* The pixels from i on. A RAGGED vector repeats the row's last pixel past its end. */
INLINE vec pixels_at(const double *row, size_t i, size_t width, place at) {
    if (at != RAGGED) return load(row + i);
    vec v;
    for (size_t l = 0; l < LANES; l++) v[l] = row[i + l < width ? i + l : width - 1];
    return v;
}

INLINE void put_pixels(double *row, size_t i, size_t width, place at, vec v) {
    if (at != RAGGED) store(row + i, v);
    for (size_t l = 0; at == RAGGED && l < LANES && i + l < width; l++) row[i + l] = v[l];
}

INLINE cross cross_at(three_rows rows, size_t i, size_t width, place at) {
    cross c = {.here = pixels_at(rows.here, i, width, at),
               .above = pixels_at(rows.above, i, width, at),
               .below = pixels_at(rows.below, i, width, at)};
    c.left = at == FIRST || (at == RAGGED && i == 0) ? c.here : pixels_at(rows.here, i - 1, width, at);
    c.right = at == FINAL ? c.here : pixels_at(rows.here, i + 1, width, at);
    UNROLLED for (int l = 1; l < LANES; l++) {
        if (at == FIRST || (at == RAGGED && i == 0)) c.left[l] = c.here[l - 1];
        if (at == FINAL) c.right[l - 1] = c.here[l];
    }
    return c;
}

/* The sum over the four neighbours of (a + sign a_n)(b - b_n). */
INLINE vec over_neighbours(cross a, double sign, cross b) {
    vec s = splat(sign);
    return madd(madd(s, a.above, a.here), b.here - b.above, madd(s, a.below, a.here) * (b.here - b.below)) +
           madd(madd(s, a.left, a.here), b.here - b.left, madd(s, a.right, a.here) * (b.here - b.right));
}

/* Call `function(arguments, i, at)` for each vector of a row. */
#define EACH_VECTOR(width, function, ...)                                         \
    do {                                                                          \
        size_t i = 0;                                                             \
        if ((width) > LANES) function(__VA_ARGS__, 0, FIRST), i = LANES;          \
        for (; i + LANES < (width); i += LANES) function(__VA_ARGS__, i, INNER);  \
        if (i && i + LANES == (width)) function(__VA_ARGS__, i, FINAL);           \
        else function(__VA_ARGS__, i, RAGGED);                                    \
    } while (0)

/* The sum over channels and neighbours of (x - x_n)(v - v_n). The rows are those of the first channel. */
INLINE vec paired_differences(variation tv, three_rows x, three_rows v, size_t i, place at) {
    vec sum = over_neighbours(cross_at(x, i, tv.width, at), -1, cross_at(v, i, tv.width, at));
    for (size_t c = 1; c < tv.channels; c++) {
        size_t skip = c * tv.height * tv.width;
        three_rows a = {x.above + skip, x.here + skip, x.below + skip};
        three_rows b = {v.above + skip, v.here + skip, v.below + skip};
        sum += over_neighbours(cross_at(a, i, tv.width, at), -1, cross_at(b, i, tv.width, at));
    }
    return sum;
}

/* log(1 + a) for a >= 0, to a few ulps. */
INLINE vec vlog1p(vec a) {
    static const double odd_inverses[10] = {1.0 / 19, 1.0 / 17, 1.0 / 15, 1.0 / 13, 1.0 / 11,
                                            1.0 / 9,  1.0 / 7,  1.0 / 5,  1.0 / 3,  1};
    const double shifter = 0x1.8p52, ln2 = 0.6931471805599453;
    vec whole = 1 + a, series = {0};
    word biased = ((word)whole + (word)splat(1) - (word)splat(0.7071067811865476)) >> 52;
    vec mantissa = (vec)((word)whole - ((biased - 1023) << 52)); /* in [sqrt(1/2), sqrt(2)) */
    vec exponent = (vec)(biased + (word)splat(shifter)) - (shifter + 1023);
    vec s = where(exponent == 0, a, mantissa - 1) / (mantissa + 1);
    UNROLLED for (int k = 0; k < 10; k++) series = madd(series, s * s, splat(odd_inverses[k]));
    return where(a < INFINITY, madd(2 * s, series, exponent * ln2), a);
}

INLINE void measure_at(variation tv, int concave, three_rows x, size_t row, vec *sums, size_t i, place at) {
    vec squared = madd(splat(0.5), paired_differences(tv, x, x, i, at), splat(tv.smoothing * tv.smoothing));
    vec inverse = rsqrt(squared), cost = madd(squared, inverse, splat(-tv.smoothing));
    vec slope = inverse, fall = inverse * inverse;
    if (concave) {
        vec scaled = tv.concavity * cost;
        slope = inverse * reciprocal(1 + scaled), fall = madd(splat(tv.concavity), slope, fall);
        cost = vlog1p(scaled) * (1 / tv.concavity);
    }
    *sums += at == RAGGED ? only(lane_numbers() < (double)(tv.width - i), cost) : cost;
    put_pixels(tv.slope + row, i, tv.width, at, slope);
    put_pixels(tv.bend + row, i, tv.width, at, -slope * fall);
}

static TARGET double measure_variation(const variation *given) {
    variation tv = *given;
    vec sums = {0};
    for (size_t y = 0; y < tv.height; y++) {
        vec row_sums = {0};
        three_rows x = rows_around(tv.x, y, &tv);
        if (tv.concavity > 0) EACH_VECTOR(tv.width, measure_at, tv, 1, x, y * tv.width, &row_sums);
        else EACH_VECTOR(tv.width, measure_at, tv, 0, x, y * tv.width, &row_sums);
        sums += row_sums;
    }
    return tv.weight * lane_sum(sums);
}

INLINE void change_at(variation tv, three_rows x, three_rows v, const double *bend, double *t, size_t i, place at) {
    put_pixels(t, i, tv.width, at, 0.5 * pixels_at(bend, i, tv.width, at) * paired_differences(tv, x, v, i, at));
}

INLINE void add_at(variation tv, three_rows r, three_rows v, const three_rows *t, three_rows x, double *out, size_t i,
                   place at) {
    vec sum = over_neighbours(cross_at(r, i, tv.width, at), 1, cross_at(v, i, tv.width, at));
    if (t) sum += over_neighbours(cross_at(*t, i, tv.width, at), 1, cross_at(x, i, tv.width, at));
    put_pixels(out, i, tv.width, at, madd(splat(tv.weight / 2), sum, pixels_at(out, i, tv.width, at)));
}

static TARGET int add_variation(const variation *given, const double *v, double *out) {
    variation tv = *given;
    size_t width = tv.width, stride = (width / LANES + 2) * LANES, known = 0;
    void *block;
    double *ring = aligned_within(&block, 3 * stride * sizeof(double)); /* t, on the three rows around y */
    if (!ring) return -1;
    for (size_t y = 0; y < tv.height; y++) {
        size_t above = y - (y > 0), below = y + (y + 1 < tv.height);
        for (; v && known <= below; known++)
            EACH_VECTOR(width, change_at, tv, rows_around(tv.x, known, &tv), rows_around(v, known, &tv),
                        tv.bend + known * width, ring + known % 3 * stride);
        three_rows r = rows_around(tv.slope, y, &tv);
        three_rows t = {ring + above % 3 * stride, ring + y % 3 * stride, ring + below % 3 * stride};
        for (size_t first = 0; first < tv.channels * tv.height * width; first += tv.height * width) {
            three_rows x = rows_around(tv.x + first, y, &tv), along = v ? rows_around(v + first, y, &tv) : x;
            double *row = out + first + y * width;
            if (v) EACH_VECTOR(width, add_at, tv, r, along, &t, x, row);
            else EACH_VECTOR(width, add_at, tv, r, x, NULL, x, row);
        }
    }
    return free(block), 0;
}
