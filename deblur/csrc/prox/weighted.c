/* The same recurrence for samples that have weights, and for channels that share their jumps.
 *
 * Every segment then has a scalar problem of its own, so none of the tables and short cuts of forward.h
 * apply, and this program takes one sample at a time. It prunes by the same two rules. All costs are
 * relative to F at the current sample, and each mean to the channel's latest sample.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "prox.h"

#define WORK_PER_POLL (1 << 18)
enum { FEW = 8 };

/* One channel of a segment. */
typedef struct {
    double weight, offset, lower, upper;
} part;

typedef struct {
    size_t start;
    double bare;  /* F(start) + jump + the segment's spread */
    double total; /* with the cost of its levels */
    part parts[];
} candidate;

typedef struct {
    const prox_task *task;
    size_t channels, stride, count, room;
    char *list;
    double *centres;
} state;

static candidate *at(const state *s, size_t k) { return (candidate *)(s->list + k * s->stride); }

static double clipped(double value, part p) { return value < p.lower ? p.lower : value > p.upper ? p.upper : value; }

static double mass(double a, double q) { return a == 0 ? 0 : q == 0 ? 1 : q == 0.5 ? sqrt(fabs(a)) : pow(fabs(a), q); }

/* How far the local minimum of 1/2 (a - m)^2 + t a^q lies below m > 0; m itself if there is none. */
static double shrinkage(double m, double t, double q) {
    if (q == 1) return t < m ? t : m;
    double shrink = 0;
    for (int step = 0; step < 100; step++) { /* Newton's method, which falls to the root of a convex function */
        double a = m - shrink, pull = t * q * mass(a, q) / a, slope = 1 - (1 - q) * pull / a;
        double change = (pull - shrink) / slope;
        if (!(slope > 0 && change < a)) return m;
        shrink += change;
        if (change <= 1e-9 * a) break;
    }
    return shrink;
}

/* The least of 1/2 weight (a - centre - offset)^2 + sparsity |a|^q over the box, and where it lies. */
static inline double level_cost(part p, double centre, double sparsity, double q, double *level) {
    double m = centre + p.offset, move = 0, small = clipped(0, p);
    if (p.lower > p.upper) return INFINITY;
    if (p.weight <= 0) return *level = small, sparsity * mass(small, q);
    if (sparsity > 0 && q > 0 && m != 0) move = -copysign(shrinkage(fabs(m), sparsity / p.weight, q), m);
    *level = clipped(m + move, p);
    if (*level != m + move) move = (*level - centre) - p.offset;
    double cost = 0.5 * p.weight * move * move;
    if (sparsity == 0) return cost;
    cost += sparsity * mass(*level, q);
    double gap = (small - centre) - p.offset, small_cost = 0.5 * p.weight * gap * gap + sparsity * mass(small, q);
    return small_cost <= cost ? (*level = small, small_cost) : cost;
}

/* Add sample i, all its channels, to the first `count` candidates. Returns 0 if it is out of range. */
static int take_sample(state *s, size_t i) {
    const prox_task *task = s->task;
    for (size_t c = 0, index = i * s->channels; c < s->channels; c++, index++) {
        double w = task->weights ? task->weights[index] : 1, z = w > 0 ? task->z[index] : s->centres[c];
        if (!(fabs(z) <= PROX_MAX_SAMPLE)) return 0;
        double shift = z - s->centres[c];
        s->centres[c] = z;
        for (size_t k = 0; k < s->count; k++) {
            part *p = &at(s, k)->parts[c];
            if (w > 0) {
                double d = p->offset - shift, share = p->weight / (p->weight + w);
                p->offset = share * d, p->weight += w;
                at(s, k)->bare += 0.5 * w * d * p->offset;
            }
            if (task->lowers && task->lowers[index] > p->lower) p->lower = task->lowers[index];
            if (task->lowers && task->uppers[index] < p->upper) p->upper = task->uppers[index];
        }
    }
    return 1;
}

/* Append the candidate that starts at sample i. Returns 0 if memory ran out. */
static int start_fresh(state *s, size_t i) {
    if (s->count == s->room) {
        char *longer = realloc(s->list, (s->room = 2 * s->room + 16) * s->stride);
        if (!longer) return 0;
        s->list = longer;
    }
    candidate *fresh = at(s, s->count++);
    fresh->start = i, fresh->bare = s->task->jump;
    for (size_t c = 0; c < s->channels; c++)
        fresh->parts[c] = s->task->lowers ? (part){0, 0, -INFINITY, INFINITY}
                                          : (part){0, 0, s->task->lower, s->task->upper};
    return 1;
}

/* Whether, at every level, `young` costs more than a fresh start or than `old`. It does if its cost less
 * mu times that of `old` is nowhere below (1 - mu) jump. Any mu that leaves no weight negative is valid. */
static int is_beaten(const state *s, const candidate *young, const candidate *old, size_t end) {
    const prox_task *task = s->task;
    double length = (double)(end - young->start), old_length = (double)(end - old->start);
    double most = task->sparsity > 0 ? length / old_length : 1, apart = 0, level;
    for (size_t c = 0; c < s->channels; c++) {
        part a = young->parts[c], b = old->parts[c];
        if (a.lower != b.lower || a.upper != b.upper) return 0;
        if (a.weight < most * b.weight) most = a.weight / b.weight;
        apart += b.weight * (a.offset - b.offset) * (a.offset - b.offset);
    }
    double rest = sqrt(apart / (2 * (task->jump - old->total)));
    if (!(rest < 1)) return 0;
    double mu = most * (1 - (rest > 0x1p-10 ? rest : 0x1p-10)), least = young->bare - mu * old->bare;
    for (size_t c = 0; c < s->channels; c++) {
        part a = young->parts[c], b = old->parts[c], left = a;
        left.weight = a.weight - mu * b.weight;
        if (left.weight > 0) {
            double d = a.offset - b.offset, far = mu * b.weight / left.weight * d;
            left.offset += far, least -= 0.5 * a.weight * d * far;
        }
        least += level_cost(left, s->centres[c], task->sparsity * (length - mu * old_length), task->q, &level);
    }
    return least >= (1 - mu) * task->jump;
}

/* Find F(end), make it the zero of all costs, and drop the beaten. Returns the best segment's start. */
static size_t settle(state *s, size_t end, int by_duality) {
    const prox_task *task = s->task;
    int is_plain = task->sparsity == 0 && !task->lowers && task->lower == -INFINITY && task->upper == INFINITY;
    double least = INFINITY, level;
    size_t start = end - 1, kept = 0;
    for (size_t k = 0; k < s->count; k++) {
        candidate *one = at(s, k);
        double sparsity = task->sparsity * (double)(end - one->start);
        one->total = one->bare;
        for (size_t c = 0; !is_plain && c < s->channels; c++)
            one->total += level_cost(one->parts[c], s->centres[c], sparsity, task->q, &level);
        if (one->total < least) least = one->total, start = one->start;
    }
    for (size_t k = 0; k < s->count; k++) {
        candidate *one = at(s, k);
        one->bare -= least, one->total -= least;
        if (!(one->total < task->jump) || (by_duality && kept && is_beaten(s, one, at(s, kept - 1), end))) continue;
        if (kept++ < k) memcpy(at(s, kept - 1), one, s->stride);
    }
    s->count = kept;
    return start;
}

static prox_status solve_chain(state *s, size_t first, size_t *starts, size_t *work) {
    const prox_task *task = s->task;
    size_t next_dual_pruning = FEW;
    s->count = 0;
    for (size_t i = first; i < first + task->length; i++) {
        if (!start_fresh(s, i)) return PROX_NO_MEMORY;
        if (!take_sample(s, i)) return PROX_BAD_SAMPLE;
        int by_duality = s->count >= next_dual_pruning;
        starts[i - first] = settle(s, i + 1, by_duality);
        if (by_duality || s->count + s->count / 8 + FEW < next_dual_pruning)
            next_dual_pruning = s->count + s->count / 8 + FEW;
        if ((*work += (s->count + 8) * s->channels) > WORK_PER_POLL) {
            *work = 0;
            if (task->interrupted && task->interrupted(task->context)) return PROX_INTERRUPTED;
        }
    }
    for (size_t end = first + task->length, start; end > first; end = start) {
        start = starts[end - 1 - first], s->count = 0;
        start_fresh(s, start);
        for (size_t i = start; i < end; i++) take_sample(s, i);
        for (size_t c = 0; c < s->channels; c++) {
            double level = 0;
            level_cost(at(s, 0)->parts[c], s->centres[c], task->sparsity * (double)(end - start), task->q, &level);
            for (size_t i = start; i < end; i++) task->x[i * s->channels + c] = level;
        }
    }
    return PROX_OK;
}

prox_status prox_solve_weighted(const prox_task *task) {
    state s = {.task = task, .channels = task->channels, .stride = sizeof(candidate) + task->channels * sizeof(part)};
    size_t *starts = malloc(task->length * sizeof(size_t)), work = 0;
    s.centres = calloc(task->channels, sizeof(double));
    prox_status status = starts && s.centres ? PROX_OK : PROX_NO_MEMORY;
    for (size_t chain = 0; chain < task->chains && status == PROX_OK; chain++)
        status = solve_chain(&s, chain * task->length, starts, &work);
    free(starts), free(s.centres), free(s.list);
    return status;
}
