"""``deblur estimate``."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from deblur._cli import pictures
from deblur._cli.common import json_option, print_json
from deblur._cli.pictures import in_background, printable
from deblur._errors import InputError

if TYPE_CHECKING:
    from deblur._io.picture import Page
    from deblur._restoration.estimates import PsfEstimate

_DETAIL = 320  # pixels a side
_PANELS = 5


def _draw(page: "Page", estimate: "PsfEstimate", noise: float | None, suffix: str) -> bytes:
    """Restore the busiest detail with each candidate, just as `restore --crop` would."""
    from deblur._restoration import figures
    from deblur._restoration.pages import Options, cropped, restore_pages
    from deblur._restoration.psf import Blur
    from deblur._tasks import open_pool

    detail, trials = figures.busiest(page, _DETAIL), []
    blurs = [(estimate.psf, estimate.kernel), *((each.psf, each.kernel) for each in estimate.candidates[1:])]
    with open_pool() as pool:
        for text, kernel in [blur for blur in blurs if blur[0] != "none"][:_PANELS]:
            ((result, _),) = restore_pages([page], Options(Blur(text, kernel), noise, crop=detail), pool)
            trials.append((f"--psf {text}" + " (chosen)" * (text == estimate.psf), kernel, result))
    return figures.candidates(cropped(page, detail), trials, suffix)


def _read(path: Path, number: int, crop: tuple[int, ...] | None) -> tuple["Page", list[str]]:
    from deblur._io.images import read_picture
    from deblur._restoration.pages import cropped, region_of
    from deblur._restoration.tiles import Box

    pages = read_picture(path).pages
    if number > len(pages):
        raise InputError(f"{path} has {len(pages)} page{'s' * (len(pages) > 1)}; give a smaller --page")
    page = pages[number - 1]
    notes = [f"this is page {number} of {len(pages)}; --page chooses another"] * (len(pages) > 1)
    return cropped(page, region_of(page, Box(*crop) if crop else None)), notes


@click.command("estimate")
@click.argument("picture", type=click.Path(readable=False, path_type=Path))
@click.option(
    "--shake", is_flag=True, help="Estimate a free-form kernel, even if a simple blur fits as well."
)
@pictures.noise_option
@click.option(
    "--crop",
    type=pictures.CROP,
    metavar="X,Y,W,H",
    help="Judge from this part alone, in pixels from the top left: for a subject that moved, say.",
)
@click.option("--page", "number", type=click.IntRange(1), default=1, metavar="N", help="The page of a stack.")
@click.option(
    "--figure",
    type=pictures.FIGURE,
    help="Draw a detail restored with each candidate: .png, .jpg, .pdf or .svg.",
)
@pictures.save_psf_option
@click.option("--force", is_flag=True, help="Replace existing outputs. The input is never replaced.")
@json_option
def command(
    picture: Path,
    shake: bool,
    noise: float | None,
    crop: tuple[int, ...] | None,
    number: int,
    figure: Path | None,
    save_psf: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Find the blur and the noise of a picture, without restoring it.

    Each blur is printed as the --psf text that 'deblur restore' takes.
    """
    with pictures.stopping_at_once():
        from deblur._tasks import one_library_thread

        one_library_thread()
        from deblur._io.psf_files import encode_psf
        from deblur._restoration.estimates import estimate_page

        started = time.perf_counter()
        pictures.check_outputs([figure, save_psf], [picture], force=force)
        page, notes = in_background(partial(_read, picture, number, crop))
        pictures.prepare_outputs([figure, save_psf])
        estimate = in_background(partial(estimate_page, page, page.full_scale, noise=noise, shake=shake))
        seconds = time.perf_counter() - started
        if save_psf:
            pictures.write_file(save_psf, encode_psf(estimate.kernel, save_psf.suffix))
        if figure:
            pictures.write_file(figure, in_background(partial(_draw, page, estimate, noise, figure.suffix)))

    notes += estimate.notes
    if estimate.psf == "shake" and crop and not save_psf:
        notes.append("to restore the whole picture with this kernel, keep it with --save-psf")
    for note in notes:
        click.echo(f"Note: {printable(note)}", err=True)
    if as_json:
        print_json(
            {
                "format": 1,
                "input": str(picture),
                "psf": estimate.psf,
                "noise": estimate.noise,
                "confident": estimate.confident,
                "candidates": [{"psf": each.psf, "score": each.score} for each in estimate.candidates],
                "seconds": seconds,
                "notes": notes,
            }
        )
        return
    click.echo(f"Blur:       --psf {estimate.psf}")
    click.echo(f"Noise:      {estimate.noise:.2g} of full scale")
    others = [each.psf for each in estimate.candidates if each.psf != estimate.psf]
    click.echo(f"Runners-up: {'  '.join(others) or '(no others)'}")
    for path in filter(None, [save_psf, figure]):
        click.echo(f"Wrote {printable(path)}")
