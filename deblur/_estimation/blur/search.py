"""The search for an unknown blur: which estimators run, in which order, and when that is enough."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from statistics import fmean

from deblur._estimation.blur.estimators.free_form import ALL_EDGES, ON_PAPER, STRONG_EDGES, Descent
from deblur._estimation.blur.kernels import similarity
from deblur._estimation.blur.proposals import Proposals, Start
from deblur._estimation.blur.score import DO_NOTHING, ScoredKernel, Scorer
from deblur._psf.psf import Psf
from deblur._util.context import SERIAL, Context

ROUNDS = (
    (Start(STRONG_EDGES, 0.75),),
    (Start(STRONG_EDGES, 1.0), Start(ON_PAPER, 0.45)),
    (Start(ALL_EDGES, 0.33), Start(ALL_EDGES, 0.45, linear=True)),
    (Start(ON_PAPER, 0.5, linear=True),),
)
"""The whole budget. The starts of a round run side by side."""
WORTH_A_SEARCH = 0.1
"""Free-form kernels are pursued while one leads, or the candidates give shake this mean probability."""
SURE, ALIKE = 0.9, 0.9
"""The rest of the budget is spared once the best of them has this confidence, and another start has found a
kernel with this `similarity` to it."""
REFINED = 2
"""The weights of so many of the best kernels are refitted. That often changes their order."""

Task = Callable[[], ScoredKernel | None]


def search(
    proposals: Proposals, scorer: Scorer, context: Context = SERIAL, *, is_shaken: bool = False
) -> list[ScoredKernel]:
    """Return the candidates. If the user says that the picture `is_shaken`, a free-form one is finished."""
    descents: dict[ScoredKernel, tuple[Start, Descent]] = {}
    steps = len(ROUNDS) + 2
    stage = (context.part(n / steps, (n + 1) / steps) for n in range(steps))

    def run(tasks: Iterable[Task]) -> list[ScoredKernel]:
        found = [*filter(None, context.map(operator.call, tasks))]
        next(stage).progress(1)
        return found

    def weigh(
        propose: Callable[[], Psf | None], estimator: str, *, refined: bool = False
    ) -> ScoredKernel | None:
        return scorer.weigh(psf, estimator, refined=refined) if (psf := propose()) else None

    def descend(start: Start) -> ScoredKernel:
        descent = proposals.descend(start)
        found = scorer.weigh(
            descent.psf().scaled(proposals.pyramid.shrink), start.name, halved=proposals.heat_level > 0
        )
        descents[found] = start, descent
        return found

    found = run(
        [
            *(partial(descend, start) for start in ROUNDS[0]),
            partial(weigh, proposals.thinned_streak, "thinned streak", refined=True),
            partial(weigh, proposals.disc_by_its_rings, "dark rings"),
            *(partial(weigh, partial(proposals.polish, psf), psf.family) for psf in proposals.parametric()),
        ]
    )
    for starts in ROUNDS[1:]:
        if not (is_shaken or _is_worth_a_search(found)):
            return found
        if _is_sure(descents):
            break
        found += run(partial(descend, start) for start in starts)

    if proposals.heat_level:
        finalist, found = _best_kernel(descents), [each for each in found if each not in descents]
        # In a noisy picture the last levels can lose the path, so the kernel also competes as it is.
        found += run(
            [
                partial(weigh, partial(proposals.finish, *descents[finalist]), finalist.estimator),
                partial(scorer.weigh, finalist.psf, finalist.estimator),
            ]
        )
    best = by_score(each for each in found if each.psf.family == "shake")[:REFINED]
    refits = [partial(weigh, partial(proposals.refine, each.psf), each.estimator) for each in best]
    refits.append(partial(weigh, partial(proposals.refine_on_print, best[0].psf), "refitted on paper"))
    return found + run(partial(each, refined=True) for each in refits)


def by_score(candidates: Iterable[ScoredKernel]) -> list[ScoredKernel]:
    """Return the best candidate first."""
    return sorted(candidates, key=lambda each: -each.score)


def ranking(candidates: Iterable[ScoredKernel]) -> list[ScoredKernel]:
    """Return doing nothing and the best blur of each estimator, by falling score."""
    best: dict[str, ScoredKernel] = {}
    for each in by_score([DO_NOTHING, *candidates]):
        best.setdefault(each.estimator, each)
    return list(best.values())


def _best_kernel(found: Iterable[ScoredKernel]) -> ScoredKernel:
    return by_score(each for each in found if each.psf.family == "shake")[0]


def _is_worth_a_search(found: Sequence[ScoredKernel]) -> bool:
    return fmean(each.is_shaken for each in found) > WORTH_A_SEARCH or ranking(found)[0].psf.family == "shake"


def _is_sure(descents: Iterable[ScoredKernel]) -> bool:
    best, *others = by_score(descents)
    return best.confidence > SURE and any(
        similarity(best.psf.kernel, other.psf.kernel) >= ALIKE for other in others
    )
