"""All that a figure or a report says of one file."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from PIL import Image

from deblur._io.picture import Page
from deblur._pipeline import figures
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import crop_page, region_of
from deblur._pipeline.record.check import Check, Examination
from deblur._pipeline.record.words import describe, methods_paragraph, sentences_of
from deblur._pipeline.restorer import Restoration
from deblur._pipeline.sheets.panels import Panel, Row, Shown, rows_of
from deblur._pipeline.stacks.mosaics import AnyRestorer, MosaicRestorer
from deblur._pipeline.study import with_kernels
from deblur._pipeline.subjects import Subject, subjects_of
from deblur._psf.microscopes import Microscope
from deblur._util.context import Context
from deblur._util.notes import Level, Note

SKIPPED = Note("an earlier run restored this file; --force restores it again, and then checks it")
MOST_CHANNELS = 4
"""Of a stack, one page or volume of each of so many channels is shown."""


@dataclass(frozen=True)
class Sheet:
    """One file's part of a report.

    Attributes
    ----------
    name, status
        The input as the user named it, and "restored", "unchanged", "skipped" or "failed".
    notes
        The notes, among which an error counts as a warning.
    rows
        The panels, each as its title, its picture as a data URL, its width and its scale bar.
    checks
        The check of each part that is shown, by its label.
    sentences, methods
        The record, and for a measurement the same as a paragraph.
    poor_fits
        How many pages fail the check.
    """

    name: str
    status: str
    notes: Sequence[Note] = ()
    rows: Sequence[Sequence[tuple[str, str, int, tuple[int, str] | None]]] = ()
    checks: dict[str, Check] = field(default_factory=dict)
    sentences: Sequence[str] = ()
    methods: str = ""
    poor_fits: int = 0

    @property
    def concerns(self) -> list[str]:
        """Why the file needs a look."""
        misfit = (
            ["the result does not explain the input within its noise; the blur may be wrong"]
            if self.poor_fits
            else []
        )
        return [*misfit, *(note.text for note in self.notes if note.level is Level.WARNING)]


def parts_to_show(
    before: Sequence[Page],
    restorer: AnyRestorer,
    restoration: Restoration,
    examination: Examination,
    context: Context,
) -> list[tuple[int, Shown]]:
    """Return the first page and the pictures of each part. That is a series' lead, or the middle page."""
    options, by_channel = restorer.options, dict[int, list[Subject]]()
    subjects = (
        subjects_of(restorer.pages, RestoreOptions())
        if isinstance(restorer, MosaicRestorer)
        else restorer.studies.subjects
    )
    for subject in subjects:
        by_channel.setdefault(subject.group.channel, []).append(subject)
    parts = []
    for alike in list(by_channel.values())[:MOST_CHANNELS]:
        alike = [each for each in alike if restoration.reports[each.pages[0]].plan] or alike
        lead = restorer.lead_of(alike[len(alike) // 2].pages[0])
        subject = next((each for each in alike if each.pages[0] == lead), alike[len(alike) // 2])
        report = restoration.reports[first := subject.pages[0]]
        box = region_of(before[first], options.crop)
        psf = report.psf
        if report.artefacts and not options.model:
            psf = with_kernels(psf, subject.observation, report.artefacts, context)
        label = f"page {first + 1}" if not subject.group.is_volume else f"channel {subject.group.channel + 1}"
        shown = Shown(
            [_with_optics(crop_page(before[number], box), options) for number in subject.pages],
            [restoration.pages[number] for number in subject.pages],
            [
                examination.residuals[number]
                for number in subject.pages
                if examination.checks[first].fits is not None
            ],
            is_measurement(before[first]) or bool(report.plan and report.plan.is_photometric),
            psf,
            None if subject.group.is_volume else subject.area.relative_to(box),
            label if len(subjects) > 1 else "",
        )
        parts.append((first, shown))
    return parts


def _with_optics(page: Page, options: RestoreOptions) -> Page:
    """The sides of a voxel that the user gave with a microscope's PSF set the scale."""
    if not isinstance(options.psf, Microscope):
        return page
    optics = options.psf.optics.completed_by(page.metadata.optics)
    return replace(page, metadata=replace(page.metadata, optics=optics))


def is_measurement(page: Page) -> bool:
    """Say whether a page was not made for the eye."""
    metadata = page.metadata
    return metadata.tone is None and (metadata.measured or (page.bits > 8 and page.colour != "rgb"))


def make_sheet(
    name: str,
    parts: Sequence[tuple[int, Shown]],
    restoration: Restoration,
    examination: Examination,
    options: RestoreOptions,
    notes: Sequence[Note],
) -> Sheet:
    """Return the sheet of a file that has just been restored."""
    reports, (first, shown) = restoration.reports, parts[0]
    is_restored, words = any(each.plan for each in reports), [describe(each, options) for each in reports]
    return Sheet(
        name,
        "restored" if is_restored or options.combine else "unchanged",
        notes,
        embed([row for _, each in parts for row in rows_of(each)]),
        {each.label: examination.checks[page] for page, each in parts if is_restored},
        sentences_of([words[first], *words], options) if is_restored else (),
        methods_paragraph(words[first], options) if shown.is_measurement and reports[first].plan else "",
        sum(check.fits is False for check in examination.checks),
    )


def sheet_of_files(
    name: str,
    before: Sequence[Page],
    after: Sequence[Page],
    sentences: Sequence[str],
    options: RestoreOptions,
    notes: Sequence[Note],
) -> Sheet:
    """Return the sheet of a file that an earlier run restored, from its and its output's middle pages."""
    first, second = (pages[len(pages) // 2] for pages in (before, after))
    first, rows = crop_page(first, region_of(first, options.crop)), []
    if first.pixels.shape == second.pixels.shape and (is_measurement(first) or first.limits == second.limits):
        second = replace(second, metadata=replace(first.metadata, tone=second.metadata.tone))
        rows = embed(rows_of(Shown([first], [second], is_measurement=is_measurement(first))))
    return Sheet(name, "skipped", (SKIPPED, *notes), rows, sentences=sentences)


def embed(rows: Sequence[Row]) -> list[list[tuple[str, str, int, tuple[int, str] | None]]]:
    """Compress the panels without loss, since a folder's are all kept until the report is written."""

    def address(panel: Panel) -> str:
        is_grey = (panel.rgb == panel.rgb[..., :1]).all()
        Image.fromarray(panel.rgb[..., 0] if is_grey else panel.rgb).save(
            file := io.BytesIO(), "PNG", compress_level=3
        )
        return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"

    return [[(each.title, address(each), each.rgb.shape[1], each.bar) for each in row] for row in rows]


def draw_figure(name: str, parts: Sequence[tuple[int, Shown]], suffix: str) -> bytes:
    """Return the panels as a figure in the format of this suffix."""
    rows = [
        [(each.title, each.rgb, each.bar) for each in row] for _, shown in parts for row in rows_of(shown)
    ]
    return figures.in_pairs(name, rows, suffix)
