"""The last step of estimating a camera's path, taken once for the whole picture."""

from deblur._base.errors import InputError
from deblur._engine.observation import Observation
from deblur._engine.stages import Progress
from deblur._estimation.patches import by_detail
from deblur._estimation.planning.plan import make_plan
from deblur._psf.psf import Psf, centred

SIDE = 384
"""The path is fitted in the most detailed window of this side, besides the path's own."""
DOUBT_TO_REFIT = 0.75
"""A path in less doubt may be exact, and refitting that costs 0.05 dB."""


def refit_path(observation: Observation, psf: Psf, *, asked: bool, threads: int, progress: Progress) -> Psf:
    """Return the kernel refitted to the network's scene, if that was `asked` for or suits the picture.

    Otherwise return `psf` itself.
    """
    plan = make_plan(observation, psf, progress=progress)
    if plan is None or plan.learned_sigma is None:
        if asked and plan:
            raise InputError("only a grey or RGB picture can have its PSF refitted; leave the refit out")
        return psf
    is_doubted_photograph = plan.usual_quality == "normal" and plan.model.doubt >= DOUBT_TO_REFIT
    if not (asked or is_doubted_photograph):
        return psf
    window = observation.window(by_detail(observation, SIDE + 2 * psf.reach)[0])
    return Psf(centred(plan.model.refit(window, psf.kernel, plan.learned_sigma, threads, progress)), "shake")
