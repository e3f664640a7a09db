/* The build for any CPU, and the entry points. */
#define SIMD_BYTES 16
#define TARGET
#define SOLVE prox_solve_portable
#define FIND_STARTS prox_find_starts_portable
#include "chain.h"
#include "weighted_lanes.h"

prox_status prox_solve_avx2(const prox_task *, prox_report *);
prox_status prox_solve_avx512(const prox_task *, prox_report *);

prox_status prox_solve(int isa, const prox_task *task, prox_report *report) {
#if ISA_X86
    if (isa == ISA_AVX512) return prox_solve_avx512(task, report);
    if (isa == ISA_AVX2) return prox_solve_avx2(task, report);
#endif
    (void)isa;
    return prox_solve_portable(task, report);
}

prox_status prox_find_starts_avx2(const prox_task *), prox_find_starts_avx512(const prox_task *);

int prox_suits_lanes(const prox_task *task) {
    penalty p = make_penalty(task);
    form f = form_of(task, &p);
    if (task->channels > 1 || !task->weights || task->jump == 0 || f == VARYING) return 0;
    if (f == POWER && !p.boxed && p.q < 1 && task->length * task->chains >= WORTH_A_FIT) fit_envelope(&p);
    return f != POWER || p.fitted;
}

prox_status prox_find_starts(int isa, const prox_task *task) {
#if ISA_X86
    if (isa == ISA_AVX512) return prox_find_starts_avx512(task);
    if (isa == ISA_AVX2) return prox_find_starts_avx2(task);
#endif
    (void)isa;
    return prox_find_starts_portable(task);
}

/* If two neighbours lose more by sharing a level than three jumps cost, then giving each its own level
 * improves any x in which they share one. */
size_t prox_certain_jump(const prox_task *task, size_t from, size_t to) {
    penalty p = make_penalty(task);
    for (size_t i = from; i < to; i++) {
        double step = task->z[i] - task->z[i - 1], loss = step * step / 4;
        if (!(loss > 3 * p.jump)) continue;
        box left = fixed_box(&p), right = left;
        if (task->lowers) {
            left = (box){splat(task->lowers[i - 1]), splat(task->uppers[i - 1])};
            right = (box){splat(task->lowers[i]), splat(task->uppers[i])};
        }
        vec first = splat(task->z[i - 1]), none = {0};
        double shared = loss + 2 * envelope(&p, VARYING, first, splat(step / 2), overlap(left, right))[0];
        double apart = envelope(&p, VARYING, first, none, left)[0] +
                       envelope(&p, VARYING, splat(task->z[i]), none, right)[0];
        if (shared * (1 - 1e-9) > apart + 3 * p.jump) return i;
    }
    return to;
}
