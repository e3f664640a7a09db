/* Powers and polynomials, for the penalties whose q has no closed form. */
#include "simd.h"

/* The sum of c[k] x^k for a `count` that is a multiple of 4, in an order that keeps the chain of operations short. */
INLINE vec polynomial(const double *c, int count, vec x) {
    vec x2 = x * x, x4 = x2 * x2, sum = {0};
    UNROLLED for (int k = count - 4; k >= 0; k -= 4) {
        vec four = madd(madd(splat(c[k + 3]), x, splat(c[k + 2])), x2, madd(splat(c[k + 1]), x, splat(c[k])));
        sum = k == count - 4 ? four : madd(sum, x4, four);
    }
    return sum;
}

/* a^q for 0 < q <= 1 and normal a > 0, as 2^(q log2 a), to a few ulps times |log a|. */
INLINE vec inlined_vpow(vec a, double q) {
    static const double odd_inverses[12] = {1,        1.0 / 3,  1.0 / 5,  1.0 / 7,  1.0 / 9,  1.0 / 11,
                                            1.0 / 13, 1.0 / 15, 1.0 / 17, 1.0 / 19, 1.0 / 21, 1.0 / 23};
    static const double exponential[16] = {
        1,           1,             1.0 / 2,         1.0 / 6,          1.0 / 24,          1.0 / 120,
        1.0 / 720,   1.0 / 5040,    1.0 / 40320,     1.0 / 362880,     1.0 / 3628800,     1.0 / 39916800,
        1.0 / 479001600, 1.0 / 6227020800, 1.0 / 87178291200, 1.0 / 1307674368000};
    const double shifter = 0x1.8p52, ln2 = 0.6931471805599453;
    word biased = ((word)a + (word)splat(1) - (word)splat(0.7071067811865476)) >> 52;
    vec mantissa = (vec)((word)a - ((biased - 1023) << 52)); /* in [sqrt(1/2), sqrt(2)) */
    vec exponent = (vec)(biased + (word)splat(shifter)) - (shifter + 1023);
    vec s = (mantissa - 1) / (mantissa + 1), rounded = q * exponent + shifter;
    vec r = madd(2 * q * s, polynomial(odd_inverses, 12, s * s), (q * exponent - (rounded - shifter)) * ln2);
    return (vec)((word)polynomial(exponential, 16, r) + ((word)rounded << 52));
}

OUTLINE vec vpow(vec a, double q) { return inlined_vpow(a, q); }

/* Write the coefficients of the polynomial through `values` at the Chebyshev points `places`, of which there are
 * at most 32. Returns the size of its last two Chebyshev terms, which is about its error. */
OUTLINE double interpolate(const double *places, const double *values, int count, double *c) {
    double rest[32], at[2][32], basis[2][33] = {{1}, {0, 1}}, tail = 0; /* T_n and T_(n+1), as values and as powers */
    for (int k = 0; k < count; k++) rest[k] = values[k], at[0][k] = 1, at[1][k] = places[k], c[k] = 0;
    for (int n = 0; n < count; n++) {
        double *here = at[n % 2], *next = at[1 - n % 2], *powers = basis[n % 2], *next_powers = basis[1 - n % 2];
        double term = 0;
        for (int k = 0; k < count; k++) term += rest[k] * here[k];
        term *= (n ? 2.0 : 1.0) / count;
        if (n + 2 >= count) tail += fabs(term);
        for (int k = 0; k < count; k++) {
            rest[k] -= term * here[k], c[k] += term * powers[k];
            here[k] = 2 * places[k] * next[k] - here[k];
            powers[k] = (k ? 2 * next_powers[k - 1] : 0) - powers[k];
        }
    }
    return tail;
}
