/* Vectors of doubles, SIMD_BYTES wide. Only this file knows an instruction set's own names. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#if defined(USE_AVX2) || defined(USE_AVX512)
#include <immintrin.h>
#endif

#ifdef COMPACT /* for builds with sanitizers, which take many minutes over the specialised code */
#define INLINE static inline TARGET
#define UNROLLED
#else
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")
#endif
#define OUTLINE static __attribute__((noinline)) TARGET

enum { LANES = SIMD_BYTES / 8 };
typedef double vec __attribute__((vector_size(SIMD_BYTES)));
typedef int64_t mask __attribute__((vector_size(SIMD_BYTES)));
typedef uint64_t word __attribute__((vector_size(SIMD_BYTES)));

INLINE vec splat(double value) { return value - (vec){0}; }
INLINE void store(double *to, vec v) { memcpy(to, &v, sizeof v); }
INLINE vec load(const double *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}
INLINE vec where(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec only(mask m, vec v) { return (vec)(m & (mask)v); }
INLINE vec vabs(vec v) { return (vec)((mask)v & INT64_MAX); }
INLINE vec times_sign(vec v, vec sign) { return (vec)((mask)v ^ ((mask)sign & INT64_MIN)); }

/* bits() packs a mask into an integer; compress() moves the lanes with a set bit to the front. */
#if defined(USE_AVX512)
INLINE vec vmin(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE vec madd(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec vsqrt(vec v) { return _mm512_sqrt_pd(v); }
INLINE unsigned bits(mask m) { return _mm512_movepi64_mask((__m512i)m); }
INLINE double lane_sum(vec v) { return _mm512_reduce_add_pd(v); }
INLINE vec compress(vec v, unsigned kept) { return _mm512_maskz_compress_pd((__mmask8)kept, v); }
#elif defined(USE_AVX2)
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec madd(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec vsqrt(vec v) { return _mm256_sqrt_pd(v); }
INLINE unsigned bits(mask m) { return (unsigned)_mm256_movemask_pd((vec)m); }
INLINE double lane_sum(vec v) { return (v[0] + v[2]) + (v[1] + v[3]); }
INLINE vec compress(vec v, unsigned kept) {
#define L(lane) 2 * lane, 2 * lane + 1
    static const int32_t order[16][8] __attribute__((aligned(32))) = {
        {0},    {L(0)},       {L(1)},       {L(0), L(1)},       {L(2)},       {L(0), L(2)},
        {L(1), L(2)},         {L(0), L(1), L(2)},               {L(3)},       {L(0), L(3)},
        {L(1), L(3)},         {L(0), L(1), L(3)},               {L(2), L(3)}, {L(0), L(2), L(3)},
        {L(1), L(2), L(3)},   {L(0), L(1), L(2), L(3)}};
#undef L
    return (vec)_mm256_permutevar8x32_ps((__m256)v, _mm256_load_si256((const __m256i *)order[kept]));
}
#else
INLINE vec vmin(vec a, vec b) { return where(a < b, a, b); }
INLINE vec vmax(vec a, vec b) { return where(a > b, a, b); }
INLINE vec madd(vec a, vec b, vec c) { return a * b + c; }
INLINE vec vsqrt(vec v) {
    for (int l = 0; l < LANES; l++) v[l] = sqrt(v[l]);
    return v;
}
INLINE unsigned bits(mask m) {
    unsigned packed = 0;
    for (int l = 0; l < LANES; l++) packed |= (unsigned)(m[l] & 1) << l;
    return packed;
}
INLINE double lane_sum(vec v) {
    double sum = 0;
    for (int l = 0; l < LANES; l++) sum += v[l];
    return sum;
}
INLINE vec compress(vec v, unsigned kept) {
    vec front = v;
    for (int l = 0, count = 0; l < LANES; count += kept >> l & 1, l++) front[count] = v[l];
    return front;
}
#endif

/* reciprocal() and rsqrt() are good to an ulp or two, and rough_rsqrt() to 1%, for normal v > 0.
 * suffix_sums() adds to each lane all the later ones. */
#if defined(USE_AVX512) /* whose divider takes as long as 30 to 60 multiplications */
INLINE vec reciprocal(vec v) {
    vec r = _mm512_rcp14_pd(v);
    r = madd(r, madd(-v, r, splat(1)), r);
    return madd(r, madd(-v, r, splat(1)), r);
}
INLINE vec rough_rsqrt(vec v) { return _mm512_rsqrt14_pd(v); }
INLINE vec rsqrt(vec v) {
    vec r = rough_rsqrt(v), e = madd(-(v * r), r, splat(1)); /* r (1 - e)^(-1/2), by its series */
    return madd(r * e, madd(madd(e, splat(0.3125), splat(0.375)), e, splat(0.5)), r);
}
INLINE vec suffix_sums(vec v) {
    v += (vec)_mm512_alignr_epi64(_mm512_setzero_si512(), (__m512i)v, 1);
    v += (vec)_mm512_alignr_epi64(_mm512_setzero_si512(), (__m512i)v, 2);
    return v + (vec)_mm512_alignr_epi64(_mm512_setzero_si512(), (__m512i)v, 4);
}
#else
INLINE vec reciprocal(vec v) { return 1 / v; }
INLINE vec rough_rsqrt(vec v) {
    vec r = (vec)(0x5FE6EB50C7B537A9 - ((word)v >> 1));
    return r * madd(-0.5 * v * r, r, splat(1.5));
}
INLINE vec rsqrt(vec v) { return 1 / vsqrt(v); }
INLINE vec suffix_sums(vec v) {
#if defined(USE_AVX2)
    v += _mm256_unpackhi_pd(v, splat(0));
    return v + (vec){v[2], v[2], 0, 0};
#else
    for (int l = LANES - 1; l > 0; l--) v[l - 1] += v[l];
    return v;
#endif
}
#endif

/* bits(a < b) and bits(a <= b), which with AVX-512 need not pass through a vector. */
#if defined(USE_AVX512)
INLINE unsigned below(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE unsigned at_most(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
#else
INLINE unsigned below(vec a, vec b) { return bits(a < b); }
INLINE unsigned at_most(vec a, vec b) { return bits(a <= b); }
#endif

INLINE vec clip(vec v, vec lower, vec upper) { return vmin(vmax(v, lower), upper); }

INLINE vec lane_numbers(void) {
    static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
}

INLINE double lowest(vec v) {
#if defined(USE_AVX512)
    return _mm512_reduce_min_pd(v);
#else
    double result = v[0];
    for (int l = 1; l < LANES; l++) result = v[l] < result ? v[l] : result;
    return result;
#endif
}
