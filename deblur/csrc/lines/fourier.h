/* Fourier transforms with one line in each lane, so that every butterfly is whole vectors. */
#include "aligned.h"

typedef struct {
    vec re, im;
} cvec;

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec minus(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }
INLINE cvec over_i(cvec a) { return (cvec){a.im, -a.re}; }

INLINE cvec times(cvec a, const float *root) {
    return (cvec){a.re * root[0] - a.im * root[1], a.re * root[1] + a.im * root[0]};
}

/* The factor that a transform of this length splits off first. */
INLINE int radix_of(ptrdiff_t n) {
    return n % 4 == 0 ? 4 : n % 2 == 0 ? 2 : n % 3 == 0 ? 3 : n % 5 == 0 ? 5 : n % 7 == 0 ? 7 : 11;
}

/* The transform of `radix` values. Root k of that order is at roots + k step. */
INLINE void butterfly(const int radix, const cvec *x, cvec *y, const float *roots, ptrdiff_t step) {
    if (radix == 2) {
        y[0] = plus(x[0], x[1]), y[1] = minus(x[0], x[1]);
    } else if (radix == 4) {
        const cvec a = plus(x[0], x[2]), b = minus(x[0], x[2]), c = plus(x[1], x[3]), d = over_i(minus(x[1], x[3]));
        y[0] = plus(a, c), y[1] = plus(b, d), y[2] = minus(a, c), y[3] = minus(b, d);
    } else {
        y[0] = x[0];
        for (int k = 1; k <= radix / 2; k++) y[0] = plus(y[0], plus(x[k], x[radix - k]));
#pragma GCC unroll 5
        for (int j = 1; j <= radix / 2; j++) {
            cvec even = x[0], odd = {{0}, {0}};
#pragma GCC unroll 5
            for (int k = 1; k <= radix / 2; k++) {
                const float *root = roots + j * k % radix * step;
                const cvec sum = plus(x[k], x[radix - k]), difference = minus(x[k], x[radix - k]);
                even = plus(even, (cvec){sum.re * root[0], sum.im * root[0]});
                odd = plus(odd, (cvec){difference.re * root[1], difference.im * root[1]});
            }
            y[j] = minus(even, over_i(odd)), y[radix - j] = plus(even, over_i(odd));
        }
    }
}

/* Split each run of n of the `total` values into `radix` runs, by decimation in frequency. */
INLINE void split(const int radix, cvec *z, ptrdiff_t total, ptrdiff_t n, const float *roots, ptrdiff_t step) {
    const ptrdiff_t part = n / radix;
    for (cvec *run = z; run < z + total; run += n)
        for (ptrdiff_t j = 0; j < part; j++) {
            cvec x[11], y[11];
#pragma GCC unroll 11
            for (int k = 0; k < radix; k++) x[k] = run[j + k * part];
            butterfly(radix, x, y, roots, step * part);
#pragma GCC unroll 11
            for (int k = 0; k < radix; k++) run[j + k * part] = j && k ? times(y[k], roots + j * k * step) : y[k];
        }
}

/* Transform in place. Root k of order `total` is at roots + k step. `places` says where each result is. */
TARGET static void transform(cvec *z, ptrdiff_t total, const float *roots, ptrdiff_t step) {
    for (ptrdiff_t n = total; n > 1;) {
        const int radix = radix_of(n);
        switch (radix) {
        case 2: split(2, z, total, n, roots, step); break;
        case 3: split(3, z, total, n, roots, step); break;
        case 4: split(4, z, total, n, roots, step); break;
        case 5: split(5, z, total, n, roots, step); break;
        case 7: split(7, z, total, n, roots, step); break;
        default: split(11, z, total, n, roots, step);
        }
        n /= radix, step *= radix;
        if (n * (ptrdiff_t)sizeof(cvec) > 4096) { /* a long run is finished while it is in the cache */
            for (cvec *run = z; run < z + total; run += n) transform(run, n, roots, step);
            return;
        }
    }
}

/* Return room for n + 1 values, or NULL. `*places` gets the place of each frequency after `transform`. */
TARGET static cvec *workspace(void **block, ptrdiff_t n, ptrdiff_t **places) {
    cvec *z = aligned_within(block, (n + 1) * (sizeof(cvec) + sizeof(ptrdiff_t)));
    if (!z) return NULL;
    ptrdiff_t *place = *places = (ptrdiff_t *)(z + n + 1), known = 1;
    place[0] = place[n] = 0;
    for (ptrdiff_t part = n; part > 1;) {
        const int radix = radix_of(part);
        part /= radix;
        for (ptrdiff_t k = known; k < radix * known; k++) place[k] = place[k - known] + part;
        known *= radix;
    }
    return z;
}

INLINE void load_rows(cvec *z, const float *rows, ptrdiff_t stride, ptrdiff_t floats) {
    for (ptrdiff_t at = 0; at < floats; at += LANES) {
        vec block[LANES];
        for (int i = 0; i < LANES; i++) block[i] = load(rows + i * stride + at);
        transpose(block);
        for (int i = 0; i < LANES / 2; i++) z[at / 2 + i] = (cvec){block[2 * i], block[2 * i + 1]};
    }
}

INLINE void store_rows(float *rows, ptrdiff_t stride, vec *block) {
    transpose(block);
    for (int i = 0; i < LANES; i++) store(rows + i * stride, block[i]);
}

/* A real row is a complex one of half its length, whose spectrum mixes those of the even and the odd samples. */
INLINE void rows_forward(const fourier_t *job, const float *real, float *spectrum, cvec *z, const ptrdiff_t *places) {
    const ptrdiff_t width = job->shape.width, half = width / 2;
    load_rows(z, real, width, width);
    transform(z, half, job->roots, 4);
    for (ptrdiff_t first = 0; first < half; first += LANES / 2) {
        vec block[LANES];
        for (int i = 0; i < LANES / 2; i++) {
            const ptrdiff_t k = first + i;
            const cvec a = z[places[k]], b = conjugate(z[places[half - k]]);
            const cvec twice = plus(plus(a, b), times(over_i(minus(a, b)), job->roots + 2 * k));
            block[2 * i] = twice.re * 0.5f, block[2 * i + 1] = twice.im * 0.5f;
        }
        store_rows(spectrum + 2 * first, width + 2, block);
    }
    for (int i = 0; i < LANES; i++) {
        float *last = spectrum + i * (width + 2) + width;
        last[0] = z[0].re[i] - z[0].im[i], last[1] = 0;
    }
}

/* The inverse transform is the conjugate of the transform of the conjugate. */
INLINE void rows_inverse(const fourier_t *job, float *real, const float *spectrum, cvec *z, const ptrdiff_t *places) {
    const ptrdiff_t width = job->shape.width, half = width / 2;
    const float scale = 1.0f / (width * job->shape.height);
    load_rows(z, spectrum, width + 2, width);
    for (int i = 0; i < LANES; i++) z[half].re[i] = spectrum[i * (width + 2) + width];
    z[0].im = z[half].im = splat(0);
    for (ptrdiff_t k = 0; k <= half / 2; k++) {
        const cvec a = conjugate(z[k]), b = z[half - k];
        const cvec even = plus(a, b), odd = times(over_i(minus(a, b)), job->roots + 2 * k);
        z[half - k] = conjugate(minus(even, odd)), z[k] = plus(even, odd);
    }
    transform(z, half, job->roots, 4);
    for (ptrdiff_t first = 0; first < half; first += LANES / 2) {
        vec block[LANES];
        for (int i = 0; i < LANES / 2; i++) {
            const cvec pair = z[places[first + i]];
            block[2 * i] = pair.re * scale, block[2 * i + 1] = pair.im * -scale;
        }
        store_rows(real + 2 * first, width, block);
    }
}

TARGET static int transform_rows(const fourier_t *job, ptrdiff_t first, ptrdiff_t last) {
    void *block;
    ptrdiff_t *places;
    cvec *z = workspace(&block, job->shape.width / 2, &places);
    if (!z) return -1;
    for (ptrdiff_t row = first; row < last; row += LANES) {
        float *real = job->real + row * job->shape.width, *spectrum = job->spectrum + row * (job->shape.width + 2);
        if (job->inverse) rows_inverse(job, real, spectrum, z, places);
        else rows_forward(job, real, spectrum, z, places);
    }
    free(block);
    return 0;
}

/* `count` neighbouring columns, which is LANES but for the last of a plane. */
INLINE void columns(const fourier_t *job, float *top, ptrdiff_t count, cvec *z, const ptrdiff_t *places) {
    const ptrdiff_t height = job->shape.height, stride = job->shape.width + 2;
    const float sign = job->inverse ? -1 : 1;
    vec pair[2] = {{0}, {0}};
    for (ptrdiff_t row = 0; row < height; row++) {
        __builtin_prefetch(top + row * stride + 4 * LANES - 1, 1, 2);
        memcpy(pair, top + row * stride, 2 * count * sizeof(float));
        z[row] = (cvec){SHUFFLE(pair[0], pair[1], EVENS), SHUFFLE(pair[0], pair[1], ODDS) * sign};
    }
    transform(z, height, job->roots, 2);
    for (ptrdiff_t row = 0; row < height; row++) {
        const vec re = z[places[row]].re, im = z[places[row]].im * sign;
        pair[0] = SHUFFLE(re, im, ZIP_LOW), pair[1] = SHUFFLE(re, im, ZIP_HIGH);
        memcpy(top + row * stride, pair, 2 * count * sizeof(float));
    }
}

TARGET static int transform_columns(const fourier_t *job, ptrdiff_t first, ptrdiff_t last) {
    void *block;
    ptrdiff_t *places;
    cvec *z = workspace(&block, job->shape.height, &places);
    if (!z) return -1;
    for (ptrdiff_t channel = 0; channel < job->shape.channels; channel++) {
        float *plane = job->spectrum + channel * job->shape.height * (job->shape.width + 2);
        ptrdiff_t at = first;
        for (; at + LANES <= last; at += LANES) columns(job, plane + 2 * at, LANES, z, places);
        if (at < last) columns(job, plane + 2 * at, last - at, z, places);
    }
    free(block);
    return 0;
}
