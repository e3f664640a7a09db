/* The same recurrence for samples that have weights, and for channels that share their jumps.
 *
 * Every segment then has a scalar problem of its own. weighted_lanes.h takes the usual cases of one channel, and this
 * program the rest, one sample at a time. It prunes by the same two rules. All costs are relative to F at the current
 * sample, and each mean to the channel's latest sample.
 *
 * With several channels, dual pruning leaves most starts of a long segment alive, though far behind. Such candidates
 * are put to sleep in groups. As cutting a segment never raises its cost, one *watcher* that starts now, at the
 * least of their costs, bounds them all from below. They wake only when it would lead, and are dropped when it is.
 * Groups of like size merge, so that there are O(log n) watchers.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "prox.h"

#define WORK_PER_POLL (1 << 18)
enum { FEW = 8 };
#define SLEEPS_FROM 0.25 /* jumps behind the leader */

/* One channel of a segment. */
typedef struct {
    double weight, offset, lower, upper;
} part;

/* Candidates as they were when they fell asleep. The channels' centres at that time follow them in memory. */
typedef struct {
    size_t count;
    double floor; /* the least of their totals */
    double members[];
} group;

typedef struct {
    size_t start;
    group *asleep; /* set for a watcher */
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

/* Make room for `more` candidates. Returns 0 if memory ran out. */
static int reserve(state *s, size_t more) {
    if (s->count + more <= s->room) return 1;
    char *longer = realloc(s->list, (s->room = 2 * (s->count + more) + 16) * s->stride);
    if (longer) s->list = longer;
    return longer != NULL;
}

/* Append the candidate that starts at sample i, for which there must be room. */
static candidate *start_fresh(state *s, size_t i) {
    candidate *fresh = at(s, s->count++);
    fresh->start = i, fresh->asleep = NULL, fresh->bare = s->task->jump;
    for (size_t c = 0; c < s->channels; c++)
        fresh->parts[c] = s->task->lowers ? (part){0, 0, -INFINITY, INFINITY}
                                          : (part){0, 0, s->task->lower, s->task->upper};
    return fresh;
}

static inline double total_at(const state *s, const candidate *one, size_t end) {
    const prox_task *task = s->task;
    double total = one->bare, sparsity = task->sparsity * (double)(end - one->start), level;
    if (task->sparsity == 0 && !task->lowers && task->lower == -INFINITY && task->upper == INFINITY) return total;
    for (size_t c = 0; c < s->channels; c++) total += level_cost(one->parts[c], s->centres[c], sparsity, task->q, &level);
    return total;
}

/* Append the group of watcher k, joined with the samples since, and mark the watcher. Returns 0 if memory ran out. */
static int wake(state *s, size_t k, size_t end) {
    group *g = at(s, k)->asleep;
    if (!reserve(s, g->count)) return 0;
    candidate *watcher = at(s, k);
    const double *centres = g->members + g->count * s->stride / sizeof(double);
    memcpy(at(s, s->count), g->members, g->count * s->stride);
    for (size_t left = g->count; left--;) {
        candidate *one = at(s, s->count++);
        one->bare += watcher->bare - g->floor;
        for (size_t c = 0; c < s->channels; c++) {
            part *p = &one->parts[c], since = watcher->parts[c];
            double d = (p->offset - (s->centres[c] - centres[c])) - since.offset;
            double pull = p->weight > 0 ? p->weight / (p->weight + since.weight) * d : 0;
            one->bare += 0.5 * since.weight * d * pull;
            *p = (part){p->weight + since.weight, since.offset + pull, fmax(p->lower, since.lower),
                        fmin(p->upper, since.upper)};
        }
        one->total = total_at(s, one, end);
    }
    free(g);
    watcher->asleep = NULL, watcher->bare = watcher->total = INFINITY;
    return 1;
}

static int by_start(const void *a, const void *b) {
    size_t first = ((const candidate *)a)->start, second = ((const candidate *)b)->start;
    return (first > second) - (first < second);
}

static int may_sleep(const state *s, const candidate *one) {
    return !one->asleep && one->total > SLEEPS_FROM * s->task->jump;
}

/* Replace the candidates that are far behind by their watcher, if they are many. Returns 0 if memory ran out. */
static int put_to_sleep(state *s, size_t end) {
    size_t count = 0, kept = 0;
    for (size_t k = 0; k < s->count; k++) count += (size_t)may_sleep(s, at(s, k));
    if (count < FEW) return 1;
    group *g = malloc(sizeof(group) + count * s->stride + s->channels * sizeof(double));
    if (!g) return 0;
    g->count = 0, g->floor = INFINITY;
    for (size_t k = 0; k < s->count; k++) {
        if (may_sleep(s, at(s, k))) {
            memcpy((char *)g->members + g->count++ * s->stride, at(s, k), s->stride);
            g->floor = fmin(g->floor, at(s, k)->total);
        } else if (kept++ < k) {
            memcpy(at(s, kept - 1), at(s, k), s->stride);
        }
    }
    memcpy((char *)g->members + count * s->stride, s->centres, s->channels * sizeof(double));
    s->count = kept;
    candidate *watcher = start_fresh(s, end);
    watcher->asleep = g, watcher->bare = g->floor;
    return 1;
}

static void drop_all(state *s) {
    while (s->count) free(at(s, --s->count)->asleep);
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

/* Find F(end), make it the zero of all costs, and drop the beaten. To `tidy` is to prune by duality too, and to put
 * candidates to sleep. Returns the best segment's start, or `end` if memory ran out. */
static size_t settle(state *s, size_t end, int tidy) {
    double least = INFINITY;
    size_t start = end - 1, kept = 0, listed = s->count, awake = 0;
    for (size_t k = 0; k < listed; k++) {
        candidate *one = at(s, k);
        one->total = total_at(s, one, end), awake += !one->asleep;
        if (!one->asleep && one->total < least) least = one->total, start = one->start;
    }
    for (size_t k = listed; k-- > 0 && awake < listed;) { /* the youngest groups are the smallest */
        group *g = at(s, k)->asleep;
        if (g && (at(s, k)->total <= least || (tidy && g->count <= awake + (s->count - listed))) && !wake(s, k, end))
            return end;
    }
    if (s->count > listed) {
        qsort(s->list, s->count, s->stride, by_start);
        least = INFINITY;
        for (size_t k = 0; k < s->count; k++)
            if (!at(s, k)->asleep && at(s, k)->total < least) least = at(s, k)->total, start = at(s, k)->start;
    }
    const candidate *older = NULL;
    for (size_t k = 0; k < s->count; k++) {
        candidate *one = at(s, k);
        one->bare -= least, one->total -= least;
        if (!(one->total < s->task->jump) || (tidy && older && is_beaten(s, one, older, end))) {
            if (one->asleep) free(one->asleep);
            continue;
        }
        if (kept++ < k) memcpy(at(s, kept - 1), one, s->stride);
        if (!at(s, kept - 1)->asleep) older = at(s, kept - 1);
    }
    s->count = kept;
    return tidy && !put_to_sleep(s, end) ? end : start;
}

/* Write into each sample's first channel of x what prox_find_starts() does. */
static prox_status find_starts(state *s, size_t first, size_t *work) {
    const prox_task *task = s->task;
    size_t next_tidying = FEW;
    for (size_t i = first; i < first + task->length; i++) {
        if (!reserve(s, 1)) return PROX_NO_MEMORY;
        start_fresh(s, i);
        if (!take_sample(s, i)) return PROX_BAD_SAMPLE;
        int tidy = s->count >= next_tidying;
        size_t start = settle(s, i + 1, tidy);
        if (start > i) return PROX_NO_MEMORY;
        task->x[i * s->channels] = (double)(start - first);
        if (tidy || s->count + s->count / 8 + FEW < next_tidying) next_tidying = s->count + s->count / 8 + FEW;
        if ((*work += (s->count + 8) * s->channels) > WORK_PER_POLL) {
            *work = 0;
            if (task->interrupted && task->interrupted(task->context)) return PROX_INTERRUPTED;
        }
    }
    return PROX_OK;
}

static int is_missing(const prox_task *task, size_t i) {
    for (size_t c = 0; c < task->channels; c++)
        if (!task->weights || task->weights[i * task->channels + c] > 0) return 0;
    return 1;
}

/* Give one channel of a segment its level. `from` and `to` count values, and not samples. */
static void fill_level(const prox_task *task, size_t from, size_t to, double sparsity) {
    const double *w = task->weights;
    size_t step = task->channels, seen = from;
    part p = task->lowers ? (part){0, 0, -INFINITY, INFINITY} : (part){0, 0, task->lower, task->upper};
    while (seen < to && w && !(w[seen] > 0)) seen += step;
    double centre = seen < to ? task->z[seen] : 0, level = 0;
    for (size_t i = seen; i < to; i += step) {
        double weight = w ? w[i] : 1;
        size_t known = seen + ((i - seen) & -(size_t)(weight > 0)); /* a branch would be unpredictable */
        p.weight += weight, p.offset += weight * (task->z[known] - centre);
    }
    if (p.weight > 0) p.offset /= p.weight;
    for (size_t i = from; task->lowers && i < to; i += step)
        p.lower = fmax(p.lower, task->lowers[i]), p.upper = fmin(p.upper, task->uppers[i]);
    level_cost(p, centre, sparsity, task->q, &level);
    for (size_t i = from; i < to; i += step) task->x[i] = level;
}

/* Replace the starts in x by the levels. */
static void read_off(const prox_task *task, size_t first) {
    size_t channels = task->channels;
    int gaps_are_free = task->sparsity == 0 && !task->lowers;
    for (size_t end = first + task->length, start; end > first; end = start) {
        start = first + (size_t)(int64_t)task->x[(end - 1) * channels];
        while (gaps_are_free && start > first && start + 1 < end && is_missing(task, start)) start++;
        for (size_t c = 0; c < channels; c++)
            fill_level(task, start * channels + c, end * channels, task->sparsity * (double)(int64_t)(end - start));
    }
}

prox_status prox_solve_weighted(int isa, const prox_task *task) {
    state s = {.task = task, .channels = task->channels, .stride = sizeof(candidate) + task->channels * sizeof(part)};
    s.centres = calloc(task->channels, sizeof(double));
    if (!s.centres) return PROX_NO_MEMORY;
    int in_lanes = prox_suits_lanes(task);
    prox_status status = in_lanes ? prox_find_starts(isa, task) : PROX_OK;
    for (size_t first = 0, work = 0; first < task->chains * task->length && status == PROX_OK; first += task->length) {
        if (!in_lanes) status = find_starts(&s, first, &work), drop_all(&s);
        if (status == PROX_OK) read_off(task, first);
    }
    free(s.centres), free(s.list);
    return status;
}
