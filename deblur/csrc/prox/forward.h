/* The forward pass: F(t), the least cost of the first t samples, for every t.
 *
 *     F(t) = min over s < t of F(s) + jump + cost(s, t)
 *
 * It advances a block of 8 samples at a time, with the 8 values of t across the lanes. Starts s before
 * the block are the *candidates*, each summed up by its segment's length, mean and cost so far. Joining
 * l samples of mean m to j samples of mean u adds 1/2 lj/(l + j) (m - u)^2 to their spreads, so there
 * are no prefix sums to cancel. All costs are relative to F at the block's start.
 *
 * Three rules keep the work down, and none changes F:
 *  - a candidate that costs as much as a fresh start can never win again (inequality pruning);
 *  - nor can one that, at every level, loses to a fresh start or to the leader (dual pruning);
 *  - cutting a segment never raises its cost, so a candidate far behind cannot win within this block.
 * Ties may be dropped here, as the backward pass looks for them itself.
 */
#include "level.h"

enum { BLOCK = 8, VECS = BLOCK / LANES, LAST = BLOCK - 1, FEW = 16, TABLED = 128 };

#define EACH_VEC(v) UNROLLED for (int v = 0; v < VECS; v++)
#define LANE(row, j) ((row)[(j) / LANES][(j) % LANES])

typedef struct {
    double *length, *mean; /* the mean is relative to the last sample before the block */
    double *bare;          /* F(s) + jump + the segment's spread; not kept up while is_flat() */
    double *total;         /* bare + length * e(mean); for q > 0 it may be a lower bound */
    double *lower, *upper;
    size_t count, next_dual_pruning;
    vec weights[TABLED][VECS]; /* joining_weight() of each short length */
} candidates;

/* A block's samples, and their bounds if these vary. */
typedef struct {
    const double *z, *lower, *upper;
} samples;

/* Row i, lane j: the run of the block's samples from i to j. Lanes with j < i hold an empty run. */
typedef struct {
    vec last[VECS];          /* sample j */
    vec offset[BLOCK][VECS]; /* the run's mean, less sample j */
    vec spread[BLOCK][VECS]; /* half its squared deviation */
    box bounds[BLOCK][VECS];
    double centre;  /* the last sample before the block */
    vec mean[VECS]; /* of row 0, relative to the centre */
    vec head[VECS]; /* length * e(mean) of row 0 */
} runs;

INLINE vec run_lengths(int i, int v) {
    static const double lengths[2 * BLOCK] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8};
    return load(lengths + BLOCK - i + v * LANES);
}

INLINE vec run_inverses(int i, int v) {
    static const double inverses[2 * BLOCK] = {0, 0,       0,       0,       0,       0,       0,       0,
                                               1, 1.0 / 2, 1.0 / 3, 1.0 / 4, 1.0 / 5, 1.0 / 6, 1.0 / 7, 1.0 / 8};
    return load(inverses + BLOCK - i + v * LANES);
}

/* 1/2 lj/(l + j), for each length j of row 0. */
INLINE vec joining_weight(double length, int v) {
    return 0.5 * length * run_lengths(0, v) * reciprocal(length + run_lengths(0, v));
}

INLINE box fixed_box(const penalty *p) { return (box){splat(p->lower), splat(p->upper)}; }

INLINE box overlap(box a, box b) { return (box){vmax(a.lower, b.lower), vmin(a.upper, b.upper)}; }

/* `b`, narrowed in the chosen lanes to one sample's bounds. */
INLINE box narrow(box b, mask chosen, double lower, double upper) {
    return overlap(b, (box){where(chosen, splat(lower), b.lower), where(chosen, splat(upper), b.upper)});
}

INLINE box run_box(const penalty *p, form f, const runs *r, int i, int v) {
    return f == VARYING ? r->bounds[i][v] : fixed_box(p);
}

/* The bounds of the run from i to the block's end. */
INLINE box tail_box(const runs *r, int i) {
    const box *b = &r->bounds[i][VECS - 1];
    return (box){splat(b->lower[LANES - 1]), splat(b->upper[LANES - 1])};
}

/* `interior` says that every sample in play lies in the penalty's interior, and so every mean does. */
INLINE int is_flat(form f, int interior) { return interior && (f == PLAIN || f == COUNT); }

INLINE vec bare_costs(const penalty *p, form f, int interior, const candidates *c, size_t k) {
    if (!is_flat(f, interior)) return load(c->bare + k);
    return f == PLAIN ? load(c->total + k) : madd(load(c->length + k), splat(-p->sparsity), load(c->total + k));
}

INLINE vec envelope_on(const penalty *p, form f, int interior, vec centre, vec offset, box b) {
    return interior && f == COUNT ? splat(p->sparsity) : envelope(p, f, centre, offset, b);
}

INLINE void measure_runs(const penalty *p, form f, int interior, samples s, runs *r) {
    EACH_VEC(v) {
        vec last = r->last[v] = load(s.z + v * LANES), sum = {0}, squares = {0};
        box b = f == VARYING ? (box){load(s.lower + v * LANES), load(s.upper + v * LANES)} : fixed_box(p);
        UNROLLED for (int i = (v + 1) * LANES - 1; i >= 0; i--) {
            mask inside = run_lengths(i, v) > 0;
            vec d = only(inside, s.z[i] - last);
            sum += d, squares = madd(d, d, squares);
            r->offset[i][v] = sum * run_inverses(i, v);
            r->spread[i][v] = 0.5 * madd(-sum, r->offset[i][v], squares);
            if (f == VARYING) r->bounds[i][v] = b = narrow(b, inside, s.lower[i], s.upper[i]);
        }
        r->mean[v] = (last - r->centre) + r->offset[0][v];
        r->head[v] = run_lengths(0, v) * envelope_on(p, f, interior, last, r->offset[0][v], b);
    }
}

/* Lower `best`, which leaves out the spread of row 0, to what candidate k offers at each end. */
INLINE void offer(const penalty *p, form f, int interior, const runs *r, candidates *c, size_t k, vec *best) {
    double length = c->length[k];
    vec d[VECS], force[VECS], cost[VECS]; /* joining adds force * d to the spread */
    unsigned may_win = !interior;
    EACH_VEC(v) {
        d[v] = c->mean[k] - r->mean[v];
        force[v] = d[v] * (length < TABLED ? c->weights[(int)length][v] : joining_weight(length, v));
        if (!interior) continue;
        /* As e is concave on the interior, this is a lower bound; for q = 0 it is the cost. */
        cost[v] = madd(force[v], d[v], f == PLAIN ? splat(c->total[k]) : c->total[k] + r->head[v]);
        if (is_flat(f, interior)) best[v] = vmin(best[v], cost[v]);
        else may_win |= below(cost[v], best[v]);
    }
    if (!may_win) return;
    EACH_VEC(v) {
        box b = run_box(p, f, r, 0, v);
        if (f == VARYING) b = overlap(b, (box){splat(c->lower[k]), splat(c->upper[k])});
        vec e = envelope(p, f, splat(r->centre), madd(force[v], 2 * run_inverses(0, v), r->mean[v]), b);
        cost[v] = madd(length + run_lengths(0, v), e, madd(force[v], d[v], splat(c->bare[k])));
        best[v] = vmin(best[v], cost[v]);
    }
    /* Make the bound that `extend` will form exact, so that its slack does not pile up. */
    if (interior) c->total[k] = LANE(cost, LAST) - LANE(force, LAST) * LANE(d, LAST) - LANE(r->head, LAST);
}

/* The candidate with the least total. The list is padded with infeasible totals. */
INLINE size_t find_leader(const double *total, size_t count) {
    vec least = load(total);
    for (size_t k = LANES; k < count; k += LANES) least = vmin(least, load(total + k));
    vec value = splat(lowest(least));
    size_t k = 0;
    while (!at_most(load(total + k), value)) k += LANES;
    return k + (size_t)__builtin_ctz(at_most(load(total + k), value));
}

/* Mark the candidates whose cost, as a function of the level, lies above a convex combination of their older
 * neighbour's and a fresh start's. Any weight gives a valid test; this one is the best for e = 0. */
INLINE void prune_by_duality(const penalty *p, form f, int interior, double centre, candidates *c) {
    /* From the youngest back, so that no neighbour is read after it has been marked. */
    for (size_t group = (c->count - 2) / LANES + 1; group-- > 0;) {
        size_t k = group * LANES + 1;
        vec mean = load(c->mean + k - 1), d = load(c->mean + k) - mean, older = load(c->length + k - 1);
        /* The neighbour beats a fresh start at levels within `stretch` times d of its mean. The fresh start
         * gets the weight 1 / stretch, and the test is multiplied through, so that it needs no division. */
        vec room = 2 * (p->jump - load(c->total + k - 1)), squared = older * d * d;
        vec stretch = clip(room * rough_rsqrt(vmax(room * squared, splat(DBL_MIN))), splat(1), splat(0x1p10));
        box b = f == VARYING ? (box){load(c->lower + k), load(c->upper + k)} : fixed_box(p);
        vec gain = (stretch - 1) * madd(-0.5 * squared, stretch, p->jump - bare_costs(p, f, interior, c, k - 1));
        if (f != PLAIN) gain = madd(older, envelope(p, f, splat(centre), madd(d, stretch, mean), b), gain);
        mask beaten = load(c->length + k) * gain >= (p->jump - bare_costs(p, f, interior, c, k)) * stretch * older;
        if (f == VARYING) beaten &= (b.lower == load(c->lower + k - 1)) & (b.upper == load(c->upper + k - 1));
        store(c->total + k, where(beaten, splat(INFEASIBLE), load(c->total + k)));
    }
}

INLINE void offer_candidates(const penalty *p, form f, int interior, const runs *r, candidates *c, vec *best) {
    if (c->count <= FEW) {
        for (size_t k = 0; k < c->count; k++) offer(p, f, interior, r, c, k, best);
        c->next_dual_pruning = 0;
        return;
    }
    if (c->count >= c->next_dual_pruning) {
        prune_by_duality(p, f, interior, r->centre, c);
        c->next_dual_pruning = SIZE_MAX; /* set anew once the marked ones are gone */
    } else if (c->next_dual_pruning > c->count + c->count / 8) {
        c->next_dual_pruning = c->count + c->count / 8;
    }
    size_t leader = find_leader(c->total, c->count);
    offer(p, f, interior, r, c, leader, best);
    vec margin = splat(INFINITY);
    EACH_VEC(v) margin = vmin(margin, r->head[v] - best[v]);
    double limit = -lowest(margin);
    for (size_t k = 0; k < c->count; k += LANES)
        for (unsigned near = below(load(c->total + k), splat(limit)); near; near &= near - 1) {
            size_t rival = k + (size_t)__builtin_ctz(near);
            if (rival != leader) offer(p, f, interior, r, c, rival, best);
        }
}

/* Let segments start inside the block. F[j + 1] belongs to the end after sample j. */
INLINE void offer_inner_starts(const penalty *p, form f, int interior, const runs *r, const vec *best, double *F) {
    /* On the interior, such a start saves at most `stretch` times the block's spread, and costs a jump. */
    unsigned may_win = !interior;
    F[0] = 0;
    EACH_VEC(v) {
        store(F + 1 + v * LANES, best[v] + r->spread[0][v]);
        may_win |= below(splat(p->jump), best[v] - r->head[v] + p->stretch * r->spread[0][v]);
    }
    if (!may_win) return;
    double cost[BLOCK][BLOCK];
    vec least[VECS];
    EACH_VEC(v) least[v] = splat(INFINITY);
    UNROLLED for (int i = 1; i < BLOCK; i++)
        UNROLLED for (int v = i / LANES; v < VECS; v++) {
            vec sum = p->jump + r->spread[i][v];
            if (f != PLAIN)
                sum = madd(envelope_on(p, f, interior, r->last[v], r->offset[i][v], run_box(p, f, r, i, v)),
                           run_lengths(i, v), sum);
            store(cost[i] + v * LANES, sum);
            least[v] = vmin(least[v], where(run_lengths(i, v) > 0, F[i] + sum, splat(INFINITY)));
        }
    /* If no single start wins, no chain of them does, and the slow pass below is not needed. */
    may_win = 0;
    EACH_VEC(v) may_win |= below(least[v], best[v] + r->spread[0][v]);
    if (!may_win) return;
    UNROLLED for (int i = 1; i < BLOCK; i++)
        UNROLLED for (int j = i; j < BLOCK; j++)
            F[j + 1] = F[i] + cost[i][j] < F[j + 1] ? F[i] + cost[i][j] : F[j + 1];
}

/* Append at `count` those lanes that still beat a fresh start, and return the new count. */
INLINE size_t keep(const penalty *p, form f, int interior, candidates *c, size_t count, mask live, vec length,
                   vec mean, vec bare, vec total, box b) {
    vec rounding = 4 * DBL_EPSILON * (is_flat(f, interior) ? BLOCK * splat(p->sparsity) : vabs(total - bare));
    unsigned kept = below(total, where(live, f == PLAIN ? splat(p->jump) : p->jump - rounding, splat(-INFINITY)));
    store(c->length + count, compress(length, kept));
    store(c->mean + count, compress(mean, kept));
    store(c->total + count, compress(total, kept));
    if (!is_flat(f, interior)) store(c->bare + count, compress(bare, kept));
    if (f == VARYING) {
        store(c->lower + count, compress(b.lower, kept));
        store(c->upper + count, compress(b.upper, kept));
    }
    return count + (size_t)__builtin_popcount(kept);
}

/* Carry the candidates to the block's end, add the block's own starts, and drop the beaten. */
INLINE void extend(const penalty *p, form f, int interior, const runs *r, const double *F, candidates *c) {
    vec centre = splat(LANE(r->last, LAST));
    double shift = LANE(r->spread[0], LAST) - F[BLOCK], total_shift = shift + LANE(r->head, LAST);
    size_t old = c->count, count = 0;
    for (size_t k = 0; k < old; k += LANES) {
        vec before = load(c->length + k), length = before + (double)BLOCK;
        vec d = load(c->mean + k) - LANE(r->mean, LAST), pull = before * reciprocal(length) * d;
        vec joint = 0.5 * BLOCK * d * pull, mean = LANE(r->offset[0], LAST) + pull;
        vec total = load(c->total + k), bare = bare_costs(p, f, interior, c, k) + (joint + shift);
        mask live = total < INFEASIBLE;
        box b = f == VARYING ? overlap(tail_box(r, 0), (box){load(c->lower + k), load(c->upper + k)}) : fixed_box(p);
        total = interior ? total + (joint + total_shift) : madd(length, envelope(p, f, centre, mean, b), bare);
        count = keep(p, f, interior, c, count, live, length, mean, bare, total, b);
    }
    EACH_VEC(v) {
        vec length = (double)(BLOCK - v * LANES) - lane_numbers(), mean = {0}, bare = {0};
        box b = fixed_box(p);
        UNROLLED for (int l = 0; l < LANES; l++) {
            int i = v * LANES + l;
            mean[l] = LANE(r->offset[i], LAST);
            bare[l] = F[i] + LANE(r->spread[i], LAST);
            if (f == VARYING) b.lower[l] = tail_box(r, i).lower[0], b.upper[l] = tail_box(r, i).upper[0];
        }
        bare += p->jump - F[BLOCK];
        vec total = f == PLAIN ? bare : bare + length * envelope_on(p, f, interior, centre, mean, b);
        count = keep(p, f, interior, c, count, ~(mask){0}, length, mean, bare, total, b);
    }
    c->count = count;
    store(c->total + count, splat(INFEASIBLE));
}

/* Advance one block, and write F(s) - F(the block's end) for its 8 starts s. */
INLINE void advance(const penalty *p, form f, int interior, samples s, double centre, candidates *c, double *costs) {
    runs r;
    vec best[VECS];
    double F[BLOCK + 1];
    r.centre = centre;
    measure_runs(p, f, interior, s, &r);
    EACH_VEC(v) best[v] = p->jump + r.head[v];
    offer_candidates(p, f, interior, &r, c, best);
    offer_inner_starts(p, f, interior, &r, best, F);
    extend(p, f, interior, &r, F, c);
    UNROLLED for (int i = 0; i < BLOCK; i++) costs[i] = F[i] - F[BLOCK];
}
