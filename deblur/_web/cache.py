"""What the page remembers of a picture, so that new settings repeat only the work that they outdate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from deblur._io.picture import Page
from deblur._parallel import Pool, open_pool
from deblur._pipeline.codings.choice import allows_codings, find_coding
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import observations_of
from deblur._pipeline.report import PageReport, Pages, Studies
from deblur._pipeline.stacks.mosaics import AnyRestorer, restorer_for
from deblur._util.boxes import Box
from deblur._util.errors import InputError

_DATA = ("mask", "region", "axes", "gamma")
"""The options that change which data a page has."""
_UNPLANNED = ("strength", "crop", "quality", "as_float")
"""The options that change no plan, unless the quality is or was "classic"."""


@dataclass(frozen=True)
class Cache:
    """The `studies` that hold for the pages under these options. `outdated` reports serve for drafts."""

    pages: Sequence[Page]
    options: RestoreOptions
    studies: Studies = field(default_factory=Studies)
    outdated: Mapping[Pages, PageReport] = field(default_factory=dict)

    def under(self, options: RestoreOptions) -> "Cache":
        """Return the cache of other options. The two share what holds for both, even if it is found later."""
        changed = {name for name, value in vars(options).items() if value != getattr(self.options, name)}
        if changed <= set(_UNPLANNED) and options.trained == self.options.trained:
            return replace(self, options=options)
        studies, outdated = replace(self.studies, reports={}), {**self.outdated, **self.studies.reports}
        if allows_codings(options) != allows_codings(self.options) and _has_a_coding(self.pages):
            return Cache(self.pages, options)
        if changed & set(_DATA):
            studies = Studies()
            outdated = {pages: replace(report, artefacts=None) for pages, report in outdated.items()}
        elif changed & {"psf", "method"}:
            studies = replace(studies, subjects=[])
        return Cache(self.pages, options, studies, outdated)

    def restorer(self, pool: Pool) -> AnyRestorer:
        """Return a restorer that starts from the studies and adds to them, or refuse the options."""
        return restorer_for(self.pages, self.options, pool, self.studies)

    def draft(self, box: Box, page: int = 0, workers: int | None = None) -> Page | None:
        """Restore a rectangle roughly and at once, or return None if too little is known.

        A draft may borrow a blur that no longer suits. Only the real work can tell the user of a failure.
        """
        from deblur._web.drafts import draft_report  # which imports torch, and would delay the page

        with open_pool(workers=workers) as pool, suppress(InputError):
            return self.restorer(pool).preview_under(partial(draft_report, self.outdated), box, page)
        return None


def _has_a_coding(pages: Sequence[Page]) -> bool:
    return any(map(find_coding, pages, observations_of(pages)))
