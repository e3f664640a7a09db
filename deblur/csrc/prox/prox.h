/* The exact proximal map of the fused penalties: minimise over x, within the bounds,
 *
 *     1/2 |x - z|^2 + jump * (number of jumps of x) + sparsity * sum |x_i|^q.
 */
#ifndef DEBLUR_PROX_H
#define DEBLUR_PROX_H

#include <stddef.h>

#include "isa.h"

#define PROX_MAX_SAMPLE 1e100 /* so that no sum of squares overflows */

typedef enum { PROX_OK, PROX_BAD_SAMPLE, PROX_NO_MEMORY, PROX_INTERRUPTED } prox_status;

typedef struct {
    double jump, sparsity, q;      /* q = 0 counts the nonzeros */
    double lower, upper;           /* may be infinite; unused if `lowers` is set */
    const double *lowers, *uppers; /* a bound for each sample, or both NULL */
    const double *z;               /* `chains` independent chains of `length` samples */
    double *x;                     /* the result, apart from z */
    size_t chains, length;
    const double *weights; /* for prox_solve_weighted: one for each value of z, or NULL for ones */
    size_t channels;       /* for prox_solve_weighted: the values of one sample, which are adjacent */
    int (*interrupted)(void *); /* asked every few milliseconds; may be NULL */
    void *context;
} prox_task;

typedef struct {
    int unique;      /* no other x is as good, to within rounding */
    size_t segments; /* the runs of equal values in x */
    double mass;     /* sum |x_i|^q, if sparsity > 0 */
} prox_report;

/* `isa` must be one that isa_supported() accepts. */
prox_status prox_solve(int isa, const prox_task *task, prox_report *report);

/* The same with 1/2 sum weights (x - z)^2, where a jump in any number of channels at once counts as one.
 * A value of weight 0 is not read. A level that nothing decides is the one nearest zero. */
prox_status prox_solve_weighted(int isa, const prox_task *task);

/* Its forward pass in vectors, where the task suits that: x[i] becomes the start, within its chain, of the last
 * segment of the best fit that ends with sample i. */
int prox_suits_lanes(const prox_task *task);
prox_status prox_find_starts(int isa, const prox_task *task);

/* The first i in [from, to) such that every minimiser jumps between samples i - 1 and i, or `to`.
 * The chain's two sides can then be solved apart. Needs from >= 1. */
size_t prox_certain_jump(const prox_task *task, size_t from, size_t to);

#endif
