"""The methods that the bench compares. A file holds one, and none of them sees the truth."""

from deblur._experiments.methods import restore, richardson_lucy, total_variation, users, wiener
from deblur._experiments.methods.baseline import Baseline

_BASELINES = {
    "tv": total_variation.METHOD,
    "wiener": wiener.METHOD,
    "rl": richardson_lucy.METHOD,
    "restore": restore.METHOD,
}


def baseline(name: str) -> Baseline:
    """Return one of `settings.BASELINES`, or the user's ``module:function``."""
    return _BASELINES.get(name) or users.load(name)
