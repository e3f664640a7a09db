"""Several dropped files as the frames of one picture."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from deblur._batch.bursts import as_one_frame
from deblur._io import images
from deblur._io.picture import Page
from deblur._pipeline.burst.frames import Burst, Frame
from deblur._pipeline.options import EACH_ITS_OWN, RestoreOptions
from deblur._pipeline.report import PageReport
from deblur._pipeline.restorer import Restorer
from deblur._util.errors import InputError
from deblur._web.cache import Cache
from deblur._web.rendering import Rendering, Studio


@dataclass(frozen=True)
class Upload:
    """A file that the browser sent."""

    name: str
    data: bytes

    def frame(self) -> Sequence[Page]:
        """Decode it, and name it in any complaint."""
        try:
            pages = images.decode_picture(io.BytesIO(self.data)).pages
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error
        return as_one_frame(pages, self.name)


def reference_first(
    uploads: Sequence[Upload], *, may_differ: bool, check: Callable[[], None]
) -> list[Upload]:
    """Choose the reference once, as the command would, so that no later setting changes the view."""
    from deblur._pipeline.burst.survey import Glance, line_up

    uploads, glances, errors = sorted(uploads, key=lambda each: each.name), {}, []
    for number, upload in enumerate(uploads):
        check()
        try:
            glances[number] = Glance.at(Frame.of(upload.frame(), RestoreOptions()))
        except InputError as error:
            errors.append(error)
    if len(glances) < 2:
        raise errors[0]
    return [uploads.pop(line_up(glances, None, may_differ=may_differ).reference), *uploads]


class BurstRendering(Rendering):
    """Combines the frames. Its cache and its draft are those of the reference alone."""

    def __init__(self, studio: Studio, cache: Cache, uploads: Sequence[Upload]) -> None:
        super().__init__(studio, cache, lambda _: None)
        self._burst = Burst([each.name for each in uploads], lambda number: uploads[number].frame())

    def _restore(self) -> None:
        from deblur._pipeline.burst.combine import combine_frames  # which imports torch

        with self._turn():
            self._begin("combining")
            combination = combine_frames(self._burst, self.cache.options, self._pool, self._advance)
            psf = combination.restoration.reports[0].psf
            if isinstance(self.restorer, Restorer) and psf.label != EACH_ITS_OWN:
                self.cache.studies.reports[0,] = PageReport(psf, None)  # for the drafts to come
            self._finish(combination.restorer, combination.restoration)
