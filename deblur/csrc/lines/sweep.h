/* The Potts prox on LANES neighbouring lines at once, one line to a lane. See sweep_t. */
#include <math.h>
#include <stdlib.h>

#include "aligned.h"

enum { REBASE_EVERY = 32, PRUNE_EVERY = 4, PREFETCH_ROWS = 12 };

/* Scratch for one strip of lines. Arrays with channels are indexed [position * channels + channel]. */
typedef struct {
    ptrdiff_t length;
    vec *z;      /* the values, in turn x, the prox's argument, its result and the new state */
    vec *prefix; /* sums of z */
    vec *energy; /* least cost of the first t pixels, less half the sum of their squares */
    vec *span;   /* length of the last segment of that least cost */
    float half_inverse[LINES_LONGEST + 1];
    /* span - LINES_LONGEST - 1. Being negative, a masked minimum of it finds the shortest winner. */
    float rank[LINES_LONGEST + 1];
} strip_t;

INLINE ptrdiff_t next_column(const sweep_t *job, ptrdiff_t column) {
    if (job->direction == ALONG_DIAGONALS) return column + 1 == job->shape.width ? 0 : column + 1;
    if (job->direction == ALONG_ANTIDIAGONALS) return column == 0 ? job->shape.width - 1 : column - 1;
    return column;
}

INLINE void gather(const sweep_t *job, ptrdiff_t channels, ptrdiff_t line, vec *z) {
    const ptrdiff_t height = job->shape.height, width = job->shape.width;
    for (ptrdiff_t c = 0; c < channels; c++) {
        const float *plane = job->x + c * height * width;
        if (job->direction == ALONG_ROWS) {
            for (ptrdiff_t t = 0; t < width; t += LANES) {
                vec block[LANES];
                for (int i = 0; i < LANES; i++) block[i] = load(plane + (line + i) * width + t);
                transpose(block);
                for (int i = 0; i < LANES; i++) z[(t + i) * channels + c] = block[i];
            }
            continue;
        }
        for (ptrdiff_t t = 0, column = line; t < height; t++, column = next_column(job, column)) {
            const float *row = plane + t * width;
            if (t + PREFETCH_ROWS < height) __builtin_prefetch(row + PREFETCH_ROWS * width + column);
            if (column + LANES <= width)
                z[t * channels + c] = load(row + column);
            else
                for (int i = 0; i < LANES; i++) z[t * channels + c][i] = row[(column + i) % width];
        }
    }
}

INLINE void scatter(const sweep_t *job, ptrdiff_t channels, ptrdiff_t line, const vec *z) {
    const ptrdiff_t height = job->shape.height, width = job->shape.width;
    for (ptrdiff_t c = 0; c < channels; c++) {
        float *plane = job->sum + c * height * width;
        if (job->direction == ALONG_ROWS) {
            for (ptrdiff_t t = 0; t < width; t += LANES) {
                vec block[LANES];
                for (int i = 0; i < LANES; i++) block[i] = z[(t + i) * channels + c];
                transpose(block);
                for (int i = 0; i < LANES; i++) store(plane + (line + i) * width + t, block[i]);
            }
            continue;
        }
        for (ptrdiff_t t = 0, column = line; t < height; t++, column = next_column(job, column)) {
            float *row = plane + t * width;
            if (t + PREFETCH_ROWS < height) __builtin_prefetch(row + PREFETCH_ROWS * width + column, 1);
            if (column + LANES <= width)
                store(row + column, load(row + column) + z[t * channels + c]);
            else
                for (int i = 0; i < LANES; i++) row[(column + i) % width] += z[t * channels + c][i];
        }
    }
}

/* A triangular variate of variance 1: the difference of the two halves of an integer hash. */
INLINE vec variate(uvec key) {
    key = (key ^ (key >> 16)) * 0x85EBCA6Bu;
    key = (key ^ (key >> 13)) * 0xC2B2AE35u;
    key ^= key >> 16;
    return __builtin_convertvector((ivec)(key >> 16) - (ivec)(key & 0xFFFFu), vec) * (2.4494897f / 65536);
}

/* Turn x into the prox's argument, and leave u in the state. */
INLINE void reflect(const sweep_t *job, ptrdiff_t channels, ptrdiff_t line, strip_t *strip, float *state) {
    const uint32_t per_row = 0x9E3779B1u, per_column = 0x27D4EB2Fu, per_channel = 0x165667B1u;
    const uint32_t corner = job->seed + job->top * per_row + job->left * per_column;
    const int32_t width = (int32_t)job->shape.width;
    const float rescale = job->rescale, jitter = job->jitter, gain = job->gain;
    ivec lane;
    for (int i = 0; i < LANES; i++) lane[i] = i;
    for (ptrdiff_t t = 0, column = line; t < strip->length; t++, column = next_column(job, column)) {
        ivec across = lane + (int32_t)column;
        uvec key;
        if (job->direction == ALONG_ROWS)
            key = (uvec)across * per_row + (corner + (uint32_t)t * per_column);
        else
            key = (uvec)(across - ((across >= width) & width)) * per_column + (corner + (uint32_t)t * per_row);
        for (ptrdiff_t i = t * channels; i < (t + 1) * channels; i++, key += per_channel) {
            vec u = (strip->z[i] - load(state + i * LANES)) * rescale;
            store(state + i * LANES, u);
            strip->z[i] = (strip->z[i] + u) * gain + variate(key) * jitter;
        }
    }
}

/* The energy at `end` if the last segment has `span` pixels, without its jump. */
INLINE vec candidate(const strip_t *strip, ptrdiff_t channels, ptrdiff_t end, ptrdiff_t span) {
    const vec *to = strip->prefix + end * channels, *from = to - span * channels;
    vec squares = (to[0] - from[0]) * (to[0] - from[0]);
    for (ptrdiff_t c = 1; c < channels; c++) squares += (to[c] - from[c]) * (to[c] - from[c]);
    return strip->energy[end - span] - squares * strip->half_inverse[span];
}

INLINE void partition(const sweep_t *job, ptrdiff_t channels, strip_t *strip) {
    vec *prefix = strip->prefix, *energy = strip->energy;
    ptrdiff_t reach = 0;
    energy[0] = splat(0);
    for (ptrdiff_t c = 0; c < channels; c++) prefix[c] = splat(0);
    for (ptrdiff_t t = 1; t <= strip->length; t++) {
        for (ptrdiff_t i = (t - 1) * channels; i < t * channels; i++) prefix[i + channels] = prefix[i] + strip->z[i];
        if (reach < job->longest) reach++;
        /* Oldest first: only the last candidate waits for the step before. */
        vec best = splat(INFINITY), winner = splat(strip->rank[reach]);
#pragma GCC unroll 4
        for (ptrdiff_t span = reach; span > 0; span--) {
            vec cost = candidate(strip, channels, t, span);
            winner = lesser(winner, (vec)((cost < best) & (ivec)splat(strip->rank[span])));
            best = lesser(cost, best);
        }
        strip->span[t] = winner + (float)(LINES_LONGEST + 1);
        energy[t] = best + job->penalty;
        /* A start that loses to a jump here loses for ever, so drop it once it loses in every lane. */
        if (t % PRUNE_EVERY == 0)
            while (reach > 1 && every(candidate(strip, channels, t, reach) > energy[t])) reach--;
        /* Keep the sums small, or float32 loses the digits that decide a jump. */
        if (t % REBASE_EVERY == 0)
            for (ptrdiff_t i = t - reach; i <= t; i++) {
                energy[i] -= energy[t];
                for (ptrdiff_t c = 0; c < channels; c++) prefix[i * channels + c] -= prefix[t * channels + c];
            }
    }
}

/* Walk back along the best partition, leaving each segment's mean at its first pixel; then walk
 * forward, spread the means and finish the step. */
INLINE void fill(const sweep_t *job, ptrdiff_t channels, strip_t *strip, float *state) {
    vec *z = strip->z, *mean = strip->prefix, *weight = strip->energy;
    const vec low = splat(job->low), high = splat(job->high), zero = splat(0);
    vec left = zero, span = splat(1);
    for (ptrdiff_t c = 0; c < channels; c++) mean[strip->length * channels + c] = zero;
    for (ptrdiff_t t = strip->length - 1; t >= 0; t--) {
        ivec ends = left == zero;
        span = choose(ends, strip->span[t + 1], span);
        left = choose(ends, span, left) - 1;
        for (ptrdiff_t i = t * channels; i < (t + 1) * channels; i++)
            mean[i] = z[i] + choose(ends, zero, mean[i + channels]);
        weight[t] = choose(left == zero, 1 / span, zero);
    }
    for (ptrdiff_t c = 0; c < channels; c++) {
        vec v = zero;
        for (ptrdiff_t t = 0, i = c; t < strip->length; t++, i += channels) {
            v = choose(weight[t] > zero, greater(lesser(mean[i] * weight[t], high), low), v);
            z[i] = v - load(state + i * LANES);
            store(state + i * LANES, z[i]);
        }
    }
}

INLINE void sweep_strip(const sweep_t *job, ptrdiff_t channels, ptrdiff_t line, strip_t *strip) {
    float *state = job->state + line * strip->length * channels;
    gather(job, channels, line, strip->z);
    reflect(job, channels, line, strip, state);
    partition(job, channels, strip);
    fill(job, channels, strip, state);
    scatter(job, channels, line, strip->z);
}

TARGET static int sweep(const sweep_t *shared, ptrdiff_t first, ptrdiff_t last) {
    const sweep_t job = *shared; /* a copy, which no store through a float pointer can change */
    const ptrdiff_t channels = job.shape.channels;
    strip_t strip = {.length = job.direction == ALONG_ROWS ? job.shape.width : job.shape.height};
    const ptrdiff_t slots = strip.length + 1;
    void *block;
    vec *scratch = aligned_within(&block, (size_t)(slots * (2 * channels + 2)) * sizeof(vec));
    if (!scratch) return -1;
    strip.z = scratch;
    strip.prefix = strip.z + slots * channels;
    strip.energy = strip.prefix + slots * channels;
    strip.span = strip.energy + slots;
    for (int span = 1; span <= job.longest; span++) {
        strip.half_inverse[span] = 0.5f / (float)span;
        strip.rank[span] = (float)(span - LINES_LONGEST - 1);
    }
    for (ptrdiff_t line = first; line < last; line += LANES) {
        /* Constant channel counts let the compiler unroll the usual cases. */
        if (channels == 1)
            sweep_strip(&job, 1, line, &strip);
        else if (channels == 3)
            sweep_strip(&job, 3, line, &strip);
        else
            sweep_strip(&job, channels, line, &strip);
    }
    free(block);
    return 0;
}
