"""The candidate blurs of a page or of its region, and their thumbnails."""

import hashlib
import itertools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deblur._io.picture import Page
from deblur._pipeline.figures import busiest
from deblur._pipeline.pages import crop_page
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.reading import read_known_psf
from deblur._util.boxes import Box
from deblur._web.cache import Cache
from deblur._web.steering import Given
from deblur._web.work import Work

if TYPE_CHECKING:
    from deblur._estimation.blur.estimate import BlurEstimate

_DETAIL = 160  # pixels a side
_numbers = itertools.count(1)


@dataclass(frozen=True)
class ChosenKernel:
    """A candidate that no formula describes. It was at this `rank` of the list of this `region`.

    The text auto:N means it only there. Anywhere else the command reads it from a file, as `psf`.
    """

    shortlist: int
    region: object
    rank: int
    psf: Psf

    def given(self, usual: Given, *, is_listed: bool) -> Given:
        """Return the flags that ask for it."""
        psf = PsfRequest(rank=self.rank) if is_listed else self.psf
        return replace(usual, texts=(psf.text,), psf=psf, model=None)


class Shortlist(Work):
    """Estimates the blur once. It goes on while the other settings change."""

    def __init__(self, cache: Cache, page: int, changed: Callable[[], None], device: str) -> None:
        super().__init__(changed, device)
        self.number = next(_numbers)
        self.estimate: BlurEstimate | None = None
        self.page, self._details, self._lock = page, dict[int, Page](), threading.Lock()
        self._cache = cache.under(
            replace(cache.options, psf=PsfRequest(), noise=None, strength=1.0, content="auto", quality=None)
        )

    def _run(self) -> None:
        self.estimate = self._cache.restorer(self._pool).estimate(self.page, self._advance)

    def record(self, *, is_current: bool) -> list[dict[str, Any]]:
        """Return each blur once, with the text that chooses it. A current list starts with "auto"."""
        listed: dict[object, dict[str, Any]] = {}
        for rank, each in enumerate(self.estimate.ranked if self.estimate else (), 1):
            psf, is_automatic = each.psf, rank == 1 and is_current
            if is_automatic or type(psf) is Psf:
                blur = "auto" if is_automatic else self._text(rank) if psf.family == "shake" else psf.text
                facts = {"psf": psf.text, "extent": psf.extent, "score": float(each.score)}
                listed.setdefault((psf.text, psf.kernels.tobytes()), {"rank": rank, "blur": blur, **facts})
        return list(listed.values())

    def kernels(self) -> Iterator[tuple[str, ChosenKernel]]:
        """Yield the free-form candidates, under their texts. A file's name has its kernel's digest."""
        for rank, each in enumerate(self.estimate.ranked if self.estimate else (), 1):
            if each.psf.family == "shake":
                name = f"shake_{hashlib.sha256(each.psf.kernel.tobytes()).hexdigest()[:6]}.npy"
                psf = replace(read_known_psf(each.psf.kernel), file=Path(name))
                yield self._text(rank), ChosenKernel(self.number, self._cache.options.region, rank, psf)

    def _text(self, rank: int) -> str:
        return f"candidate:{self.number}:{rank}"

    def detail(self, rank: int) -> Page:
        """Return a draft of the busiest detail under a candidate."""
        with self._lock:
            if rank not in self._details:
                page, options = self._cache.pages[self.page], self._cache.options
                box = busiest(page, _DETAIL, options.region if isinstance(options.region, Box) else None)
                cache = self._cache.under(replace(options, psf=PsfRequest(rank=rank)))
                draft = cache.draft(box, self.page, workers=1)
                self._details[rank] = draft or crop_page(page, box)
            return self._details[rank]
