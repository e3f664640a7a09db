/* The best level of one segment.
 *
 * A segment of l samples with mean m, held at the level a, costs half its squared deviation from m
 * plus l * (1/2 (a - m)^2 + sparsity |a|^q). The least value of that bracket over the box is the
 * envelope e(m). Means come as centre + offset, with a sample as the centre, so that data far from
 * zero keeps its digits.
 */
#include <float.h>

#include "power.h"
#include "prox.h"

#define INFEASIBLE 1e280 /* finite, so that differences of costs are never NaN */

/* The penalty's form. It is a compile-time constant wherever it is passed. */
typedef enum {
    PLAIN,   /* jumps alone: e = 0 */
    COUNT,   /* l0 and a box */
    HALF,    /* q = 1/2, and a box that holds zero */
    POWER,   /* any q, any box */
    VARYING, /* any of these, with a box for each sample */
} form;

enum { TERMS = 24 };

typedef struct {
    double jump, sparsity, q, lower, upper;
    int boxed, holds_zero;
    double threshold; /* without a box, the level is zero up to this |m| */
    double branch;    /* and there is no other local minimum up to this one */
    /* On the interior, e is concave, and 1 - e'' <= stretch. For q = 0 it is constant there. */
    double interior_from, interior_to, stretch;
    int fitted; /* whether fit_envelope() has filled in the rest */
    double branch_power, scale, shift, series[TERMS];
} penalty;

typedef struct {
    vec lower, upper;
} box;

/* The two contenders for the level: the point of the box nearest zero, and the best one besides. */
typedef struct {
    vec small, small_cost, small_mass;
    vec large, large_cost, large_mass;
} contenders;

static inline penalty make_penalty(const prox_task *task) {
    penalty p = {.jump = task->jump, .sparsity = task->sparsity, .q = task->sparsity > 0 ? task->q : 0,
                 .lower = task->lower, .upper = task->upper};
    double t = p.sparsity, q = p.q;
    p.boxed = task->lowers || p.lower > -INFINITY || p.upper < INFINITY;
    p.threshold = p.branch = t;
    if (q < 1) {
        p.threshold = pow(2 * t * (1 - q), 1 / (2 - q)) * (2 - q) / (2 - 2 * q);
        p.branch = pow(t * q * (1 - q), 1 / (2 - q)) * (2 - q) / (1 - q);
    }
    p.holds_zero = !task->lowers && p.lower <= 0 && p.upper >= 0;
    p.interior_from = t > 0 && p.holds_zero ? p.threshold : q > 0 ? INFINITY : p.lower;
    p.interior_to = p.upper;
    p.stretch = 2 / (2 - q);
    return p;
}

static inline form form_of(const prox_task *task, const penalty *p) {
    if (task->lowers) return VARYING;
    if (p->q == 0) return p->sparsity > 0 || p->boxed ? COUNT : PLAIN;
    return p->q == 0.5 && p->holds_zero ? HALF : POWER;
}

INLINE vec magnitude_to_q(const penalty *p, form f, vec a) {
    if (f == HALF) return vsqrt(vabs(a));
    return only(a != 0, f == COUNT || p->q == 0 ? splat(1) : vpow(vmax(vabs(a), splat(DBL_MIN)), p->q));
}

/* For q = 1/2 and m >= threshold: the level is m v^2, where v^3 - v + eps/2 = 0 and eps = sparsity m^(-3/2).
 * The polynomial interpolates (1 - v)/eps at Chebyshev points of [0, (2/3)^(3/2)], to 1.5e-8. The cost is
 * stationary in v, so it has twice as many digits; the level itself needs the `polish`. */
#define HALF_RANGE 0.5443310539518174
INLINE vec half_drop(vec eps) {
    static const double c[12] = {0.24999999834033415, 0.09375087610438884,   0.06242416421566812,
                                 0.05381476562653914, 0.0032395641403593148, 0.48126411392284874,
                                 -2.6608837738840263, 10.879565768143134,    -27.880935586510486,
                                 45.12352064203299,   -41.53462118028913,    17.075629893307458};
    vec eps2 = eps * eps, eps4 = eps2 * eps2, part[3];
    UNROLLED for (int k = 0; k < 3; k++)
        part[k] = madd(madd(splat(c[4 * k + 3]), eps, splat(c[4 * k + 2])), eps2,
                       madd(splat(c[4 * k + 1]), eps, splat(c[4 * k])));
    return eps * madd(madd(part[2], eps4, part[1]), eps4, part[0]); /* 1 - v */
}

INLINE vec half_shrinkage(const penalty *p, vec m, int polish, vec *mass) {
    vec inverse = rsqrt(m), root = m * inverse, eps = p->sparsity * inverse * (inverse * inverse);
    vec drop = half_drop(eps);
    if (polish) drop += (eps / 2 - drop * (1 - drop) * (2 - drop)) / (2 - 3 * drop * (2 - drop));
    *mass = root * (1 - drop);
    return m * drop * (2 - drop);
}

/* For any q and m >= branch: Newton's method on the convex a + sparsity q a^(q-1) - m, from a = m. */
OUTLINE vec power_shrinkage(const penalty *p, vec m, mask wanted, vec *mass) {
    vec shrink = {0};
    *mass = shrink;
    for (int step = 0; step < 100 && bits(wanted); step++) {
        vec a = vmax(m - shrink, splat(DBL_MIN));
        vec power = vpow(a, p->q), inverse = reciprocal(a), pull = p->sparsity * p->q * power * inverse;
        vec change = (pull - shrink) / vmax(1 - (1 - p->q) * pull * inverse, splat(1e-9));
        *mass = where(wanted, power * (1 - p->q * change * inverse), *mass);
        shrink += only(wanted, change);
        wanted &= change > 1e-9 * a; /* what is left after the step is of the second order */
    }
    return shrink;
}

/* For any q and m >= threshold, e(m) = sparsity m^q phi(y), where y^2 = 1 - (branch / m)^(2 - q). In y, unlike
 * in m, the cost is smooth up to the branch point, so a short polynomial gives phi to full precision. */
OUTLINE vec power_envelope(const penalty *p, vec m) {
    vec power = inlined_vpow(m, p->q), inverse = reciprocal(m);
    vec squared = madd(-(p->branch_power * inverse), power * inverse, splat(1));
    return p->sparsity * power * polynomial(p->series, TERMS, madd(squared * rsqrt(squared), splat(p->scale), splat(p->shift)));
}

/* Interpolate phi at Chebyshev points. For q very near 1 the series does not settle, and Newton's method stays. */
OUTLINE void fit_envelope(penalty *p) {
    const double pi = 3.14159265358979323846, q = p->q;
    penalty unit = {.sparsity = 1, .q = q};
    double branch = pow(q * (1 - q), 1 / (2 - q)) * (2 - q) / (1 - q);
    double least = sqrt(1 - pow(p->branch / p->threshold, 2 - q)), places[TERMS], values[TERMS];
    for (int k = 0; k < TERMS; k++) {
        places[k] = cos(pi * (k + 0.5) / TERMS);
        double y = (1 + least + (1 - least) * places[k]) / 2;
        values[k] = branch * pow(1 - y * y, -1 / (2 - q));
    }
    for (int k = 0; k < TERMS; k += LANES) {
        vec m = load(values + k), mass, shrink = power_shrinkage(&unit, m, ~(mask){0}, &mass);
        store(values + k, madd(0.5 * shrink, shrink, mass) / vpow(m, q));
    }
    p->branch_power = pow(p->branch, 2 - q), p->scale = 2 / (1 - least), p->shift = -(1 + least) / (1 - least);
    p->fitted = interpolate(places, values, TERMS, p->series) < 8 * DBL_EPSILON && p->branch_power > 1e-200;
}

INLINE contenders contend(const penalty *p, form f, vec centre, vec offset, box b, int polish) {
    vec m = centre + offset, move = {0}, zero = {0};
    contenders c = {.large = m, .large_mass = splat(1)};
    mask absent = {0};
    if (f == HALF || f == POWER || (f == VARYING && p->q > 0)) {
        vec least = splat(p->holds_zero ? p->threshold : p->branch), size = vmax(vabs(m), least);
        absent = vabs(m) < least * (1 - 64 * DBL_EPSILON);
        move = -times_sign(f == HALF ? half_shrinkage(p, size, polish, &c.large_mass)
                                     : power_shrinkage(p, size, ~absent, &c.large_mass), m);
        c.large += move;
    }
    c.small_cost = 0.5 * m * m;
    if (f == COUNT || p->boxed) {
        mask outside = (c.large < b.lower) | (c.large > b.upper);
        move = clip(move, (b.lower - centre) - offset, (b.upper - centre) - offset);
        c.large = clip(c.large, b.lower, b.upper);
        if (f != COUNT && bits(outside))
            c.large_mass = where(outside, magnitude_to_q(p, f, c.large), c.large_mass);
        if (f != HALF && !p->holds_zero) {
            c.small = clip(zero, b.lower, b.upper);
            c.small_mass = magnitude_to_q(p, f, c.small);
            vec gap = (c.small - centre) - offset;
            c.small_cost = 0.5 * gap * gap + p->sparsity * c.small_mass;
        }
    }
    c.large_cost = 0.5 * move * move + p->sparsity * c.large_mass;
    if (f != COUNT) c.large_cost = where(absent, splat(INFEASIBLE), c.large_cost);
    return c;
}

INLINE vec envelope(const penalty *p, form f, vec centre, vec offset, box b) {
    if (f == PLAIN) return splat(0);
    /* The usual cases have short cuts. */
    vec m = centre + offset, at_zero = 0.5 * m * m;
    if (f == COUNT && p->holds_zero) {
        vec excess = offset - clip(offset, b.lower - centre, b.upper - centre);
        return vmin(at_zero, madd(0.5 * excess, excess, splat(p->sparsity)));
    }
    /* A level lies between zero and the mean, so a box that holds both plays no part. */
    if ((f == HALF || (f == POWER && p->fitted)) && !(p->boxed && bits((m < b.lower) | (m > b.upper)))) {
        vec size = vmax(vabs(m), splat(p->threshold)), mass; /* the cost at the threshold exceeds at_zero below it */
        if (f == POWER) return vmin(at_zero, power_envelope(p, size));
        vec shrink = half_shrinkage(p, size, 0, &mass);
        return vmin(at_zero, madd(0.5 * shrink, shrink, p->sparsity * mass));
    }
    contenders c = contend(p, f, centre, offset, b, 0);
    vec least = vmin(c.small_cost, c.large_cost);
    return f == VARYING ? where(b.lower > b.upper, splat(INFEASIBLE), least) : least;
}

typedef struct {
    vec value, mass;
    mask tied;
} level;

INLINE level best_level(const penalty *p, form f, vec centre, vec offset, box b) {
    if (f == PLAIN) return (level){.value = centre + offset};
    contenders c = contend(p, f, centre, offset, b, 1);
    /* Without a nonconvex term the choice is no contest, and rounding must not make it one. */
    mask small = p->sparsity > 0 ? c.small_cost <= c.large_cost : (mask){0};
    mask close = vabs(c.small_cost - c.large_cost) <= 32 * DBL_EPSILON * c.small_cost;
    mask apart = vabs(c.small - c.large) > 1e-6 * vabs(c.large - (centre + offset)) + 1e-12 * vabs(c.large);
    return (level){where(small, c.small, c.large), where(small, c.small_mass, c.large_mass),
                   p->sparsity > 0 && p->q < 1 ? close & apart : (mask){0}};
}
