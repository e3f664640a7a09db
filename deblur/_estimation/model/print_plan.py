"""Adapting a plan to print, which is nowhere lighter than its background and has a network of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deblur._estimation.illumination import find_illumination
from deblur._estimation.model.subject import HARDLY_PRINT, MOSTLY_PRINT, is_in_range, share_of_print
from deblur._estimation.model.validation import HoldOut
from deblur._estimation.plans import PRINT, ModelPlan
from deblur._models.model import Model
from deblur._util.observation import Observation

UNCERTAINTY_TO_BOUND = 0.5
"""The background's level holds down the ringing of a kernel this uncertain. A surer one is better without."""
PRINT_ALLOWANCE = 1.3
"""The text network distrusts the kernel, so it may predict worse than a graphic by so many variances of the
noise. A camera's pages reach 0.8, and the crisp tuning graphics begin at 2."""
MOSTLY_BARE = 0.53
"""A light ground with less room between its marks may be a sunlit wall, which has highlights."""


def adapt_to_print(
    plain: ModelPlan,
    as_graphic: Callable[[], ModelPlan],
    observation: Observation,
    hold_out: HoldOut,
    *,
    classify: bool,
) -> ModelPlan:
    """Return the plan for print, or `plain` for anything else. `classify` admits the text classifier.

    What the classifier takes for print goes to the text network or else to the plan of `as_graphic`.
    """
    plan = _bound_by_background(plain, observation) or plain
    model, psf = plan.model, plan.psf
    is_photographed = model.uncertainty >= UNCERTAINTY_TO_BOUND and _has_soft_edges(model)
    suits_the_network = is_photographed and psf.kernels is psf.kernel
    if not (classify and (suits_the_network or plan.illumination) and is_in_range(observation, psf)):
        return plan
    share = share_of_print(observation, psf, model, plan.sigma)
    if suits_the_network and share > MOSTLY_PRINT:
        # The photo preset can win by fitting JPEG's errors, which repeat along a straight edge.
        graphic = as_graphic()
        is_rival = plain.content == "graphic" or not _has_soft_edges(graphic.model)
        if is_rival and _is_crisp(graphic.model, hold_out):
            return _bound_by_background(graphic, observation) or graphic
        return _give_to_the_text_network(plan)
    return plan if share > HARDLY_PRINT else plain


def _give_to_the_text_network(plan: ModelPlan) -> ModelPlan:
    """The weights for print draw the ringing of a camera's path as ink, and the preset errs otherwise.

    So under a path the result is the mean of the two, in which such a stroke is faint.
    """
    model = replace(plan.model, subject="print", uncertainty=1.0, hedges=True)  # as the network was trained
    if plan.psf.is_asymmetric:
        model, plan = replace(model, classic_share=0.5), replace(plan, network_sigma=plan.sigma)
    return replace(plan, model=model, usual_quality="normal")


def _has_soft_edges(model: Model) -> bool:
    """A lens and uneven light leave no page with edges between pixels, or with exactly two levels."""
    return model.preset != "hard" and not model.bilevel


def _bound_by_background(plan: ModelPlan, observation: Observation) -> ModelPlan | None:
    """Return the plan under the picture's background illumination, if it has one that will help.

    Ringing fits the data of a wrong kernel better than the true page does, so hidden pixels cannot choose.
    """
    model, (low, high) = plan.model, plan.model.units.clipped
    if not _has_soft_edges(model) or plan.psf.cells or model.uncertainty < UNCERTAINTY_TO_BOUND:
        return None
    background = find_illumination(observation, plan.psf.kernel, plan.sigma)
    # A background that is clipped may be lighter than the file can say.
    if background is None or background.bare < MOSTLY_BARE or background.span.max() >= high:
        return None
    units = replace(model.units, dark=background.ink, light=background.ceiling, clipped=(low, np.inf))
    return replace(
        plan,
        model=replace(model, units=units, preset="soft", second=None),
        illumination=background,
        usual_quality="classic",
        notes=(*plan.notes, PRINT),
    )


def _is_crisp(model: Model, hold_out: HoldOut) -> bool:
    """Say whether a graphic predicts far better than the text network, which expects a lens."""
    graphic = Model(model.units, model.preset, model.bilevel)
    printed = replace(graphic, subject="print", quality="normal", uncertainty=1.0)
    error = hold_out.run(graphic).error
    variance = min(error, 1)  # the noise is no more than what a model leaves unexplained
    return hold_out.run(printed).error > error + PRINT_ALLOWANCE * variance
