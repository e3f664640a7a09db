"""The search for an unknown blur: which estimators run, in which order, and when that is enough."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from deblur._estimation.blur.estimators.free_form import ALL_EDGES, ON_PAPER, OUTLINES, STRONG_EDGES, Descent
from deblur._estimation.blur.kernels import similarity
from deblur._estimation.blur.proposals import Proposals, Start
from deblur._estimation.blur.score import DO_NOTHING, ScoredKernel, Scorer
from deblur._psf.psf import Psf
from deblur._util.context import SERIAL, Context

ROUNDS = (
    (Start(STRONG_EDGES, 0.75),),
    (Start(OUTLINES, 1.0), Start(ON_PAPER, 0.45)),
    (Start(ALL_EDGES, 0.65), Start(ALL_EDGES, 0.33)),
    (Start(STRONG_EDGES, 1.0), Start(ALL_EDGES, 0.45, linear=True), Start(ON_PAPER, 0.5, linear=True)),
)
"""The whole budget. The starts of a round run side by side."""
WORTH_A_SEARCH, SURE = 0.1, 0.9
"""Free-form kernels are pursued while one leads, or shake has the first probability. The rest of the budget
is spared once the best of them has the second confidence, and another start has found it too."""
FINALISTS, ALIKE = 2, 0.9
"""So many descents go on to full size, unless their `similarity` shows them to be the same local minimum."""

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

    finalists = _distinct([each for each in by_score(found) if each in descents])
    if proposals.heat_level:
        found = [each for each in found if each not in descents]
        last_steps = [
            partial(weigh, partial(proposals.finish, *descents[each]), each.estimator) for each in finalists
        ]
        # On fine type the last levels can lose the path, so the best kernel also competes as it is.
        found += run([*last_steps, partial(scorer.weigh, finalists[0].psf, finalists[0].estimator)])
    best = _best_kernel(found)
    return found + run(
        [
            partial(weigh, partial(proposals.refine, best.psf), best.estimator, refined=True),
            partial(weigh, partial(proposals.refine_on_print, best.psf), "refitted on paper", refined=True),
        ]
    )


def by_score(candidates: Iterable[ScoredKernel]) -> list[ScoredKernel]:
    """Return the best candidate first."""
    return sorted(candidates, key=lambda each: -each.score)


def ranking(candidates: Iterable[ScoredKernel]) -> list[ScoredKernel]:
    """Return doing nothing and the best blur of each estimator, by falling score."""
    best: dict[str, ScoredKernel] = {}
    for each in by_score([DO_NOTHING, *candidates]):
        best.setdefault(each.estimator, each)
    return list(best.values())


def _best_kernel(found: Sequence[ScoredKernel]) -> ScoredKernel:
    return by_score(each for each in found if each.psf.family == "shake")[0]


def _is_worth_a_search(found: Sequence[ScoredKernel]) -> bool:
    return any(each.is_shaken > WORTH_A_SEARCH for each in found) or _best_kernel(found) is ranking(found)[0]


def _is_sure(descents: Iterable[ScoredKernel]) -> bool:
    best, *others = by_score(descents)
    return best.confidence > SURE and any(_are_alike(best, other) for other in others)


def _are_alike(first: ScoredKernel, second: ScoredKernel) -> bool:
    return similarity(first.psf.kernel, second.psf.kernel) >= ALIKE


def _distinct(kernels: Sequence[ScoredKernel]) -> list[ScoredKernel]:
    chosen: list[ScoredKernel] = []
    for each in kernels:
        if len(chosen) < FINALISTS and not any(_are_alike(each, other) for other in chosen):
            chosen.append(each)
    return chosen
