"""What ``deblur.restore(..., full_output=True)`` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.record.recipe import settings_of
from deblur._pipeline.restorer import Restoration
from deblur._pipeline.stacks.mosaics import AnyRestorer


@dataclass(frozen=True, eq=False)
class FullOutput:
    """A restored picture with its record and its check. `deblur.restore` takes it as ``like``.

    Attributes
    ----------
    image
        What `deblur.restore` otherwise returns.
    record : dict
        The ``version``, ``blur``, ``noise_model``, ``prior``, ``solver`` and ``iterations``.
    check : dict
        The ``chi_square``, ``coarse_chi_square``, ``fits``, ``flux_in``, ``flux_out``, ``flux_ratio``,
        ``fwhm`` and ``points``.
    pages : list of dict
        The ``record`` and the ``check`` of each picture of a stack. The two above are the first's.
    residual : numpy.ndarray
        The input less the blurred result, as floats, without alpha.
    frames : list of dict
        What became of each frame, if several were combined.
    notes : tuple of str
        Remarks for a person.
    """

    image: Any = field(repr=False)
    record: dict[str, Any]
    check: dict[str, Any]
    pages: list[dict[str, Any]] = field(repr=False)
    residual: np.ndarray = field(repr=False)
    frames: list[dict[str, Any]] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)


def full_output_of(
    image: Any,
    restorer: AnyRestorer,
    restoration: Restoration,
    options: RestoreOptions,
    frames: list[dict[str, Any]],
    channel_axis: int | None,
) -> FullOutput:
    """Describe and check a restoration, whose pages make this `image`."""
    from deblur._pipeline.record.check import examine  # which imports torch
    from deblur._pipeline.record.words import describe

    reports, found = restoration.reports, examine(restorer, restoration)
    pages = [
        {"record": describe(each, options), "check": check.as_json()}
        for each, check in zip(reports, found.checks, strict=True)
    ]
    residual = np.stack([page.pixels for page in found.residuals])
    residual = residual.reshape(
        *(index + 1 for _, index in restoration.pages[-1].metadata.place), *residual.shape[1:]
    )
    if channel_axis is not None:
        residual = np.moveaxis(residual, -1, channel_axis)
    elif residual.shape[-1] == 1:
        residual = residual[..., 0]
    notes = tuple(dict.fromkeys(note.in_python for report in reports for note in report.notes))
    settings = settings_of(restorer.pages, reports, options)
    return FullOutput(image, pages[0]["record"], pages[0]["check"], pages, residual, frames, notes, settings)
