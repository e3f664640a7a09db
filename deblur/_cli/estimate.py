"""``deblur estimate``."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from deblur._cli import pictures
from deblur._cli.common import GroupedCommand, json_option, print_json, printable
from deblur._cli.pictures import in_background
from deblur._util.boxes import Box
from deblur._util.context import Context
from deblur._util.errors import InputError
from deblur._util.notes import Note

if TYPE_CHECKING:
    from deblur._io.masks import Mask
    from deblur._io.picture import Page
    from deblur._parallel import Pool
    from deblur._pipeline.stacks.mosaics import AnyRestorer
    from deblur._psf.psf import Psf

_DETAIL = 320  # pixels a side


def _draw(restorer: "AnyRestorer", pool: "Pool", suffix: str) -> bytes:
    """Restore the busiest detail with each candidate, just as `restore --crop` would."""
    from deblur._io.formats.raw import render
    from deblur._pipeline import figures
    from deblur._pipeline.pages import crop_page
    from deblur._pipeline.report import Studies
    from deblur._pipeline.stacks.mosaics import restorer_for

    page, region, trials = restorer.pages[0], restorer.options.region, []
    area = region if region is None or isinstance(region, Box) else Box.holding(region.marked[0])
    detail = figures.busiest(page, _DETAIL, area)
    for number, each in enumerate(restorer.estimate().ranked, 1):
        if each.psf.family != "none":
            options = replace(restorer.options, psf=each.psf)
            studies = Studies(detected=restorer.studies.detected)
            restored = restorer_for([page], options, pool, studies).preview(detail)
            name = f"--psf {each.psf.text}" if each.psf.family != "shake" else f"shake ({each.estimator})"
            title = f"{number}. {name}: {each.score:+.1f} dB"
            trials.append((f"{title} (chosen)" if number == 1 else title, each.psf.kernel, render(restored)))
    return figures.candidates(render(crop_page(page, detail)), trials, suffix)


def _kernels(psf: "Psf", restorer: "AnyRestorer", pool: "Pool") -> "Psf":
    from deblur._pipeline.study import with_kernels

    subject, context = restorer.studies.subjects[0], Context(pool.cores)
    detected = restorer.studies.detected.get(subject.pages)
    return with_kernels(psf, subject.observation, detected, context) if detected else psf


def _read(
    path: Path, number: int, mask: Path | None, region: Box | Path | None
) -> tuple["Page", "Box | Mask | None", list[Note]]:
    """Return one page of a file without its masked pixels, and the region on that page."""
    from deblur._io.images import read_picture
    from deblur._io.masks import Mask, read_mask

    pages, notes = read_picture(path).pages, []
    if number > len(pages):
        count = "1 page" if len(pages) == 1 else f"{len(pages)} pages"
        raise InputError(f"{path} has {count}; give a smaller --page")
    if len(pages) > 1:
        notes.append(Note(f"this is page {number} of {len(pages)}; --page chooses another"))
    page = pages[number - 1]
    if mask:
        hidden = read_mask(mask).on(page, number - 1, len(pages), "mask")
        page = replace(page, missing=hidden if page.missing is None else hidden | page.missing)
    if isinstance(region, Path):
        return page, Mask(read_mask(region).on(page, number - 1, len(pages), "region's mask")[None]), notes
    return page, region, notes


@click.command("estimate", cls=GroupedCommand)
@click.argument("picture", type=click.Path(readable=False, path_type=Path))
@click.option(
    "--shake", is_flag=True, help="Estimate a free-form kernel, even if a simple blur fits as well."
)
@pictures.noise_option
@click.option(
    "--region",
    type=pictures.REGION,
    metavar="X,Y,W,H",
    help="Estimate from this part alone, as 'deblur restore --region' does. A mask file also serves.",
)
@pictures.mask_option
@click.option("--page", "number", type=click.IntRange(1), default=1, metavar="N", help="The page of a stack.")
@click.option(
    "--figure",
    type=pictures.FIGURE,
    help="Draw a detail restored with each candidate: .png, .jpg, .pdf or .svg.",
)
@pictures.save_psf_option
@click.option(
    "--candidate",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Which blur of the printed list --save-psf keeps.",
)
@click.option("--force", is_flag=True, help="Replace existing outputs. The input is never replaced.")
@pictures.gamma_option
@json_option
def command(
    picture: Path,
    shake: bool,
    noise: float | None,
    region: Box | Path | None,
    mask: Path | None,
    number: int,
    figure: Path | None,
    save_psf: Path | None,
    candidate: int,
    force: bool,
    gamma: str,
    as_json: bool,
) -> None:
    """Find the blur and the noise of a picture, without restoring it.

    Each blur is printed as the --psf text that 'deblur restore' takes.
    """
    with pictures.stopping_at_once():
        from deblur._parallel import one_library_thread, open_pool

        one_library_thread()
        from deblur._cli.progress import Bar
        from deblur._pipeline.estimates import public_estimate
        from deblur._pipeline.options import RestoreOptions
        from deblur._pipeline.stacks.mosaics import restorer_for
        from deblur._psf.psf import PsfRequest

        started, outputs = time.perf_counter(), dict[Path, bytes]()
        pictures.check_outputs(
            [figure, save_psf], [picture, mask, region if isinstance(region, Path) else None], force=force
        )
        page, part, notes = in_background(partial(_read, picture, number, mask, region))
        pictures.prepare_outputs([figure, save_psf])
        options = RestoreOptions(PsfRequest("shake" if shake else "auto"), noise, region=part, gamma=gamma)
        with open_pool() as pool:
            restorer = restorer_for([page], options, pool)
            with Bar({picture: 1}, title="Estimating") as bar:
                found = in_background(partial(restorer.estimate, progress=partial(bar.advance, picture)))
            seconds = time.perf_counter() - started
            if save_psf:
                if candidate > len(found.ranked):
                    raise InputError(
                        f"the list of blurs ends at {len(found.ranked)}; give a smaller --candidate"
                    )
                psf = in_background(partial(_kernels, found.ranked[candidate - 1].psf, restorer, pool))
                outputs[save_psf], losses = pictures.psf_file(save_psf, psf)
                notes += losses
            if figure:
                outputs[figure] = in_background(partial(_draw, restorer, pool, figure.suffix))
        for target, data in outputs.items():  # only now, so that a refusal leaves none of them
            pictures.write_file(target, data, force=force)

    estimate = public_estimate(found)
    notes += found.notes
    if estimate.psf == "shake" and region and not save_psf:
        notes.append(Note("to restore the whole picture with this kernel, keep it with --save-psf"))
    pictures.print_notes(notes)
    if as_json:
        print_json(
            {
                "format": 1,
                "input": str(picture),
                "psf": estimate.psf,
                "noise": estimate.noise,
                "confident": estimate.confident,
                "confidence": estimate.confidence,
                "candidates": [
                    {"psf": each.psf, "score": each.score, "proposer": each.proposer}
                    for each in estimate.candidates
                ],
                "seconds": seconds,
                **pictures.json_notes(notes),
            }
        )
        return
    click.echo(f"Blur:       --psf {estimate.psf}")
    click.echo(f"Confidence: {min(estimate.confidence, 0.99):.0%}")
    click.echo(f"Noise:      {estimate.noise:.2g} of full scale")
    click.echo("Scores, as the gain in dB that each blur is expected to bring:")
    for number, each in enumerate(estimate.candidates, 1):
        found_by = f"  ({each.proposer})" if each.psf == "shake" else ""
        click.echo(f"{number:3}. {each.score:+5.1f}  {each.psf}{found_by}")
    for path in filter(None, [save_psf, figure]):
        click.echo(f"Wrote {printable(path)}")
