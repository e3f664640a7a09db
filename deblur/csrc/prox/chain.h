/* One chain from end to end: the forward pass, then a backward pass that reads off the segments.
 * The forward pass keeps F in x itself, so the only other memory is the list of candidates. */
#include <stdlib.h>

#include "aligned.h"
#include "forward.h"

#define WORK_PER_POLL (1 << 19) /* in candidates carried over a block */
#define WORTH_A_FIT 64          /* samples, for which fit_envelope() saves more than it costs */

/* A chain as whole blocks: the last one is a copy, padded with its last sample. */
typedef struct {
    samples all;
    double *x;
    size_t length, tail; /* where the last block starts */
    double z[BLOCK], lower[BLOCK], upper[BLOCK], costs[BLOCK];
} chain;

INLINE void open_chain(const prox_task *task, size_t index, chain *c) {
    size_t n = task->length, first = index * n;
    c->all = (samples){task->z + first, NULL, NULL};
    if (task->lowers) c->all.lower = task->lowers + first, c->all.upper = task->uppers + first;
    c->x = task->x + first, c->length = n, c->tail = (n - 1) / BLOCK * BLOCK;
    for (size_t i = 0; i < BLOCK; i++) {
        size_t from = c->tail + i < n ? c->tail + i : n - 1;
        c->z[i] = c->all.z[from];
        if (task->lowers) c->lower[i] = c->all.lower[from], c->upper[i] = c->all.upper[from];
    }
}

INLINE samples samples_at(const chain *c, form f, size_t i) {
    samples from = i < c->tail ? c->all : (samples){c->z, c->lower, c->upper};
    size_t skip = i < c->tail ? i : i - c->tail;
    return f == VARYING ? (samples){from.z + skip, from.lower + skip, from.upper + skip}
                        : (samples){from.z + skip, NULL, NULL};
}

INLINE double *costs_at(chain *c, size_t i) { return i < c->tail ? c->x + i : c->costs + (i - c->tail); }

INLINE int all_within(const double *z, size_t count, double from, double to) {
    mask inside = ~(mask){0};
    for (size_t i = 0; i < count; i += LANES) inside &= (load(z + i) >= from) & (load(z + i) <= to);
    return !bits(~inside);
}

INLINE prox_status run_forward(const prox_task *task, const penalty *p, form f, chain *c, candidates *list,
                               size_t *work) {
    double centre = c->all.z[0], inside = 0; /* how many samples in a row have lain in the interior */
    int was_flat = 0;
    list->count = list->next_dual_pruning = 0;
    for (size_t i = 0; i <= c->tail; i += BLOCK) {
        samples s = samples_at(c, f, i);
        if (f != PLAIN && f != VARYING)
            inside = all_within(s.z, BLOCK, p->interior_from, p->interior_to) ? inside + BLOCK : 0;
        double oldest = list->count ? list->length[0] : 0;
        int interior = f == PLAIN || (f != VARYING && inside >= oldest + BLOCK);
        if (interior) {
            advance(p, f, 1, s, centre, list, costs_at(c, i));
        } else {
            for (size_t k = 0; was_flat && k < list->count; k += LANES)
                store(list->bare + k, bare_costs(p, f, 1, list, k));
            advance(p, f, 0, s, centre, list, costs_at(c, i));
        }
        was_flat = is_flat(f, interior);
        centre = s.z[LAST];
        if ((*work += list->count + 64) > WORK_PER_POLL) {
            *work = 0;
            if (task->interrupted && task->interrupted(task->context)) return PROX_INTERRUPTED;
        }
    }
    return PROX_OK;
}

typedef struct {
    size_t start;
    int matches; /* how many starts are optimal */
    double offset, lower, upper, slack;
} segment;

/* The longest optimal segment that ends before sample `end`: walk its start s back, and compare
 * F(s) + jump + cost(s, end) with F(end), to a relative `precision`. Once F(s) + cost(s, end) is above
 * F(end), no earlier start can be optimal. `base` is F at the end of the first block walked, less F(end). */
INLINE segment find_segment(const penalty *p, form f, chain *c, size_t end, double base, double precision) {
    vec centre = splat(c->all.z[end - 1]), sum_after = {0}, squares_after = {0}, slack;
    box after = f == VARYING ? (box){splat(-INFINITY), splat(INFINITY)} : fixed_box(p);
    size_t i = (end - 1) / LANES * LANES;
    vec length = (double)(int64_t)(end - i) - lane_numbers();
    struct { double offset[LANES], lower[LANES], upper[LANES]; } saved[2]; /* [1] is of the latest match */
    segment found = {0};
    for (;; i -= LANES, length += (double)LANES) {
        samples s = samples_at(c, f, i);
        mask real = length > 0;
        vec d = only(real, load(s.z) - centre), sum = suffix_sums(d), squares = suffix_sums(d * d);
        box b = after;
        UNROLLED for (int l = 0; l < LANES; l++)
            if (f == VARYING && real[l]) b = narrow(b, lane_numbers() <= (double)l, s.lower[l], s.upper[l]);
        vec own_sum = splat(sum[0]), own_squares = splat(squares[0]);
        sum += sum_after, squares += squares_after;
        sum_after += own_sum, squares_after += own_squares;
        if (f == VARYING) after = (box){splat(b.lower[0]), splat(b.upper[0])};

        vec offset = sum * reciprocal(vmax(length, splat(1))), before = only(real, load(costs_at(c, i))) + base;
        vec excess = madd(-0.5 * sum, offset, madd(splat(0.5), squares, before));
        if (f != PLAIN) excess = madd(length, envelope(p, f, centre, offset, b), excess);
        slack = (precision + precision / 512 * length) * (p->jump + fabs(base) - before);
        unsigned matches = at_most(excess, where(real, slack - p->jump, splat(-INFINITY)));
        store(saved[matches != 0].offset, offset);
        if (f == VARYING) store(saved[matches != 0].lower, b.lower), store(saved[matches != 0].upper, b.upper);
        size_t first = i + (size_t)__builtin_ctz(matches | 1u << LANES);
        found.start += (first - found.start) & -(size_t)(matches != 0); /* a branch would be unpredictable */
        found.matches += __builtin_popcount(matches);
        if (excess[0] > slack[0] || i == 0) break;
        if (i % BLOCK == 0) base += *costs_at(c, i);
    }
    if (found.matches) {
        size_t lane = found.start % LANES;
        found.offset = saved[1].offset[lane], found.slack = slack[0];
        found.lower = f == VARYING ? saved[1].lower[lane] : p->lower;
        found.upper = f == VARYING ? saved[1].upper[lane] : p->upper;
    }
    return found;
}

INLINE void fill(double *x, size_t start, size_t end, double value) {
    if (end - start >= LANES) {
        for (size_t i = start; i < end - LANES; i += LANES) store(x + i, splat(value));
        store(x + end - LANES, splat(value));
    } else {
        UNROLLED for (size_t l = 1; l < LANES; l++) x[end - start < l ? start : end - l] = value;
    }
}

/* A segment is written only once the one before it has been found, as that search reads the same vectors of x
 * and would have to wait for the writes. */
INLINE void run_backward(const penalty *p, form f, chain *c, prox_report *report) {
    size_t end = c->length, unwritten_end = end;
    double base = end % BLOCK ? -*costs_at(c, end) : 0, next = NAN;
    while (end > 0) {
        segment s;
        double precision = 32 * DBL_EPSILON;
        while (!(s = find_segment(p, f, c, end, base, precision)).matches) precision *= 16;
        level a = best_level(p, f, splat(c->all.z[end - 1]), splat(s.offset), (box){splat(s.lower), splat(s.upper)});
        /* Two optimal partitions give two different x, unless a jump costs less than rounding hides. */
        if (a.tied[0] || (s.matches > 1 && p->jump > 2 * s.slack)) report->unique = 0;
        report->segments += a.value[0] != next;
        report->mass += (double)(int64_t)(end - s.start) * a.mass[0];
        base = s.start % BLOCK ? -*costs_at(c, s.start) : 0;
        if (unwritten_end > end) fill(c->x, end, unwritten_end, next);
        next = a.value[0], unwritten_end = end, end = s.start;
    }
    fill(c->x, 0, unwritten_end, next);
}

/* With free jumps, each sample is a problem of its own. */
INLINE void solve_apart(const penalty *p, form f, chain *c, prox_report *report) {
    for (size_t i = 0; i < c->length; i += LANES) {
        samples s = samples_at(c, f, i);
        box b = f == VARYING ? (box){load(s.lower), load(s.upper)} : fixed_box(p);
        level a = best_level(p, f, load(s.z), splat(0), b);
        for (size_t l = 0; l < LANES && i + l < c->length; l++) {
            c->x[i + l] = a.value[l];
            report->unique &= !a.tied[l];
            report->segments += i + l == 0 || c->x[i + l - 1] != a.value[l];
            report->mass += a.mass[l];
        }
    }
}

INLINE prox_status solve_chains(const prox_task *task, penalty p, form f, candidates *list, prox_report *report) {
    size_t work = 0;
    for (size_t index = 0; index < task->chains; index++) {
        chain c;
        open_chain(task, index, &c);
        if (!all_within(c.all.z, c.tail, -PROX_MAX_SAMPLE, PROX_MAX_SAMPLE) ||
            !all_within(c.z, BLOCK, -PROX_MAX_SAMPLE, PROX_MAX_SAMPLE))
            return PROX_BAD_SAMPLE;
        if (p.jump == 0) {
            solve_apart(&p, f, &c, report);
            continue;
        }
        prox_status status = run_forward(task, &p, f, &c, list, &work);
        if (status != PROX_OK) return status;
        run_backward(&p, f, &c, report);
    }
    return PROX_OK;
}

TARGET prox_status SOLVE(const prox_task *task, prox_report *report) {
    *report = (prox_report){.unique = 1};
    if (task->length == 0) return PROX_OK;
    /* Room for the worst case; only the pages that the list reaches are ever touched. */
    size_t room = (task->length | 511) + 1 + 10 * BLOCK;
    void *block;
    double *memory = aligned_within(&block, (task->lowers ? 6 : 4) * room * sizeof(double));
    if (!memory) return PROX_NO_MEMORY;
    candidates list = {.length = memory, .mean = memory + room, .bare = memory + 2 * room, .total = memory + 3 * room};
    if (task->lowers) list.lower = memory + 4 * room, list.upper = memory + 5 * room;
    for (int length = 1; length < TABLED; length++) EACH_VEC(v) list.weights[length][v] = joining_weight(length, v);

    penalty p = make_penalty(task);
    if (form_of(task, &p) == POWER && p.holds_zero && p.q < 1 && task->length * task->chains >= WORTH_A_FIT)
        fit_envelope(&p);
    prox_status status;
    switch (form_of(task, &p)) {
    case PLAIN: status = solve_chains(task, p, PLAIN, &list, report); break;
    case COUNT: status = solve_chains(task, p, COUNT, &list, report); break;
    case HALF: status = solve_chains(task, p, HALF, &list, report); break;
    case POWER: status = solve_chains(task, p, POWER, &list, report); break;
    default: status = solve_chains(task, p, VARYING, &list, report);
    }
    free(block);
    return status;
}
