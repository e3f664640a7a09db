"""Which blurs the judge lets compete."""

import numpy as np
import pytest

from deblur._estimation.judge import Contender, eligible
from deblur._psf.psf import Psf

SPOT = Psf(np.array([[0, 0.1, 0], [0, 0.6, 0.3], [0, 0, 0]]), "shake")


def contender(psf, cost, score, match):
    return Contender(psf, psf.family, {"ripple_match": match, "cartoon": 0.0}, cost, score)


@pytest.mark.parametrize(
    ("named_score", "cost", "admitted"), [(0.7, 27.0, True), (0.7, 50.0, False), (-0.5, 27.0, False)]
)
def test_a_slight_kernel_competes_only_in_a_blurred_picture_that_it_fits_far_better(
    named_score, cost, admitted
):
    gaussian, spot = (
        contender(Psf.named("gaussian", 1.1), 64.0, named_score, 0.0),
        contender(SPOT, cost, 2.0, 0.25),
    )
    assert (spot in eligible([gaussian, spot])) == admitted


@pytest.mark.parametrize(
    ("match", "cost", "family"), [(0.74, 32, "disk"), (0.4, 32, "gaussian"), (0.74, 60, "gaussian")]
)
def test_a_disc_replaces_a_gaussian_if_its_zeros_show_and_it_is_about_as_likely(match, cost, family):
    named = [
        contender(Psf.named("gaussian", 3), 29, 0.1, 0.1),
        contender(Psf.named("disk", 9), cost, 8, match),
    ]
    assert [each.psf.family for each in eligible(named)] == [family]


@pytest.mark.parametrize(
    ("length", "cost", "score", "admitted"),
    [(9, 48, 3.9, False), (9, 20, 3.9, True), (9, 48, 7, True), (31, 48, 3.9, True)],
)
def test_a_kernel_must_be_more_than_a_copy_of_the_gaussian(length, cost, score, admitted):
    gaussian = contender(Psf.named("gaussian", 1.7), 51, 3.7, 0.0)
    shake = contender(Psf(np.eye(length) / length, "shake"), cost, score, 0.5)
    assert (shake in eligible([gaussian, shake])) == admitted
