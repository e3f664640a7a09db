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
INLINE vec compress(vec v, unsigned kept) { return _mm512_maskz_compress_pd((__mmask8)kept, v); }
#elif defined(USE_AVX2)
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec madd(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec vsqrt(vec v) { return _mm256_sqrt_pd(v); }
INLINE unsigned bits(mask m) { return (unsigned)_mm256_movemask_pd((vec)m); }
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
INLINE vec compress(vec v, unsigned kept) {
    vec front = v;
    for (int l = 0, count = 0; l < LANES; count += kept >> l & 1, l++) front[count] = v[l];
    return front;
}
#endif

INLINE vec clip(vec v, vec lower, vec upper) { return vmin(vmax(v, lower), upper); }

INLINE vec lane_numbers(void) {
    static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
}

INLINE double lowest(vec v) {
    double result = v[0];
    for (int l = 1; l < LANES; l++) result = v[l] < result ? v[l] : result;
    return result;
}

/* a^q for 0 < q <= 1 and normal a > 0, as 2^(q log2 a), to a few ulps times |log a|. */
OUTLINE vec vpow(vec a, double q) {
    const double shifter = 0x1.8p52, ln2 = 0.6931471805599453;
    word biased = ((word)a + (word)splat(1) - (word)splat(0.7071067811865476)) >> 52;
    vec mantissa = (vec)((word)a - ((biased - 1023) << 52)); /* in [sqrt(1/2), sqrt(2)) */
    vec exponent = (vec)(biased + (word)splat(shifter)) - (shifter + 1023);
    vec s = (mantissa - 1) / (mantissa + 1), s2 = s * s, atanh = splat(1.0 / 19);
    UNROLLED for (int k = 17; k > 0; k -= 2) atanh = madd(atanh, s2, splat(1.0 / k));
    vec rounded = q * exponent + shifter;
    vec r = (q * exponent - (rounded - shifter)) * ln2 + 2 * q * s * atanh, series = splat(1);
    UNROLLED for (int k = 16; k > 0; k--) series = madd(series, r * (1.0 / k), splat(1));
    return (vec)((word)series + ((word)rounded << 52));
}
