"""``deblur restore``."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from deblur._cli import pictures
from deblur._cli.cluster import scheduler_option, workers_option
from deblur._cli.common import (
    POSITIVE,
    GroupedCommand,
    Number,
    expert_option,
    json_option,
    print_json,
    printable,
)
from deblur._cli.pictures import in_background
from deblur._cli.restore_records import JSON_FORMAT, closing_line, record_of, summarise
from deblur._io.atomic import prepare_folder
from deblur._util.choices import CONTENTS, METHODS, PRIOR_NAMES, QUALITIES, STRENGTHS
from deblur._util.context import Context
from deblur._util.errors import InputError
from deblur._util.notes import Note

if TYPE_CHECKING:
    from deblur._batch.files import Extras, Restored
    from deblur._batch.names import Job
    from deblur._parallel import Pool
    from deblur._pipeline.options import RestoreOptions
    from deblur._psf.psf import Psf

_FEW_PAGES = 3  # for so few, starting processes costs more than it gains
_EXAMPLES = """\b
Examples:
  deblur restore label.jpg
  deblur restore blurred.jpg -o sharp.png --psf gaussian:2.5
  deblur restore big.jpg --psf disk:9 --crop 800,600,400,300
  deblur restore scans/ -o sharp/ --report scans.html
  deblur restore burst/ --combine -o sharp.jpg
"""


@dataclass(frozen=True)
class _Outputs:
    """The files that are written besides the pictures, and whether they may replace others."""

    figure: Path | None
    save_psf: Path | None
    residual: Path | None
    report: Path | None
    force: bool
    as_json: bool

    @property
    def paths(self) -> list[Path | None]:
        return [self.figure, self.save_psf, self.residual, self.report]

    @property
    def extras(self) -> "Extras":
        from deblur._batch.files import Extras

        return Extras(
            self.as_json, bool(self.residual), bool(self.report), self.figure.suffix if self.figure else None
        )


def _blur_to_save(restored: "Restored", pool: "Pool") -> "Psf":
    """Return the blur of the first page, with the kernels that the blind network saw."""
    from deblur._pipeline.study import with_kernels

    assert restored.restorer
    subject, report = restored.restorer.studies.subjects[0], restored.pages[0][1]
    context = Context(pool.cores, pool.device)
    return (
        with_kernels(report.psf, subject.observation, report.artefacts, context)
        if report.artefacts
        else report.psf
    )


def _restore_one(
    job: "Job",
    frames: Sequence[Path],
    options: "RestoreOptions",
    connect: Callable[[int], "Pool"],
    wanted: _Outputs,
) -> dict[str, Any]:
    from deblur._batch import bursts, files
    from deblur._cli.progress import Bar
    from deblur._pipeline.stacks.groups import groups_of

    started = time.perf_counter()
    if options.combine:
        work, pages = partial(bursts.combine_files, frames), 1
    else:
        source = in_background(partial(files.read_source, job, options))
        with files.name_in_errors(job):
            groups = groups_of(source.picture.pages, options.psf, options.axes)
        if wanted.save_psf:
            pictures.check_psf_format(wanted.save_psf, is_volume=groups[0].is_volume)
        work, pages = partial(files.restore_source, source), len(groups)
    with connect(pages) as pool, Bar({job: 1}) as bar:
        pictures.prepare_outputs([job.target, *wanted.paths])
        restored = in_background(partial(work, job, options, pool, partial(bar.advance, job), wanted.extras))
    seconds, notes = time.perf_counter() - started, list(restored.notes)
    outputs: dict[Path, bytes | memoryview] = {restored.job.target: restored.data}
    if wanted.save_psf:
        psf = in_background(partial(_blur_to_save, restored, pool))
        outputs[wanted.save_psf], losses = pictures.psf_file(wanted.save_psf, psf)
        notes += losses
        if len(restored.pages) > 1 and psf.kernel.ndim == 2:
            notes.append(Note("--save-psf keeps the blur of the first page"))
    if wanted.residual:
        outputs[wanted.residual] = in_background(partial(files.residual_file, restored, wanted.residual))
        if any(check.fits is None for check in restored.checks):
            notes.append(Note("where no kernel was undone, the residual is the input less the result"))
    if wanted.figure and restored.figure:
        outputs[wanted.figure] = restored.figure
    if wanted.report and restored.sheet:
        from deblur._pipeline.sheets.html import render_report

        outputs[wanted.report] = render_report([restored.sheet])
    for target, content in outputs.items():  # only now, so that a refusal leaves none of them
        pictures.write_file(target, content, force=wanted.force)
    pictures.print_notes(notes)
    return record_of(replace(restored, notes=tuple(notes)), options, seconds)


def _restore_many(
    jobs: Sequence["Job"], options: "RestoreOptions", pool: "Pool", wanted: _Outputs
) -> list[dict[str, Any]]:
    from deblur._batch.run import restore_files, sheet_of
    from deblur._cli.progress import Bar

    records, sheets, force = {}, {}, wanted.force
    sizes = {job: 1 + os.path.getsize(job.source) if os.path.isfile(job.source) else 1 for job in jobs}  # noqa: PTH113, PTH202
    with Bar(sizes) as bar:
        for outcome in restore_files(
            jobs, options, pool, force=force, progress=bar.advance, extras=wanted.extras
        ):
            job, error = outcome.job, outcome.error
            record: dict[str, Any] = {
                "input": str(job.source),
                "output": str(outcome.found or job.target),
                "status": "skipped",
            }
            record |= pictures.json_notes(outcome.notes)
            if outcome.restored:
                try:
                    pictures.prepare_outputs([job.target])
                    pictures.write_file(outcome.restored.job.target, outcome.restored.data, force=force)
                    record = record_of(outcome.restored, options, outcome.seconds)
                except InputError as failure:
                    error = str(failure)
            if error:
                record |= {"status": "failed", "error": error, **pictures.json_notes([])}
                bar.say(f"Error: {error}", err=True)
            for note in outcome.notes if not error else ():
                bar.say(f"{note.level.value}: {job.source}: {note.text}", err=True)
            if outcome.restored and not (error or wanted.as_json):
                bar.say(closing_line(record))
            if wanted.report:
                sheets[job] = sheet_of(outcome, error, options)
            records[job] = record
            bar.end(job)
    if wanted.report:
        from deblur._pipeline.sheets.html import render_report

        pictures.write_file(wanted.report, render_report([sheets[job] for job in jobs]), force=force)
    return [records[job] for job in jobs]


def _options_of(choices: dict[str, Any]) -> "RestoreOptions":
    """Read the files that the options name. Beside --like, only the options that were typed count."""
    from deblur._io.masks import read_mask
    from deblur._pipeline.options import read_combining
    from deblur._pipeline.published import read_model
    from deblur._pipeline.record.recipe import options_of

    is_typed = {
        name: click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT
        for name in choices
    }
    given = {name: value for name, value in choices.items() if is_typed[name]}
    given |= {
        name: read_mask(path) for name in ("mask", "region") if isinstance(path := given.get(name), Path)
    }
    if "model" in given:
        given["model"] = in_background(partial(read_model, given["model"]))
    like = given.pop("like", None)
    return options_of(read_combining(given), like)


@click.command("restore", cls=GroupedCommand, epilog=_EXAMPLES)
@click.argument(
    "inputs", nargs=-1, required=True, metavar="PICTURE...", type=click.Path(readable=False, path_type=Path)
)
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    show_default="NAME_sharp beside each input",
    help="The file to write, or the folder for several.",
)
@click.option(
    "--psf",
    multiple=True,
    metavar="BLUR",
    show_default="estimated",
    help="gaussian:SIGMA, disk:DIAMETER, motion:LENGTH,ANGLE (degrees anticlockwise from the horizontal), "
    "box:SIZE, none, or a file: a picture, .npy or a text table. shake or shake:SIZE estimates a free-form "
    "kernel, soft the mild blur of a nearly sharp picture, and varying one that changes over the frame. "
    "network leaves it to the blind network, and defocus:MAP reads each pixel's radius from a picture. "
    "auto:N takes the Nth blur that `deblur estimate` lists. "
    "Repeat it for a blur in each channel. For science: airy:RADIUS, moffat:FWHM,BETA, gaussian:X,Y[,Z], "
    "ellipse:MAJOR,MINOR,ANGLE, widefield, confocal, a Z-stack, or points to measure the stars or beads.",
)
@pictures.noise_option
@click.option(
    "--content",
    type=click.Choice(CONTENTS),
    default="auto",
    help="Graphics are text, codes and drawings: flat between their edges. Cells, filaments and points are "
    "for microscopy and astronomy.",
)
@click.option(
    "--strength",
    type=Number(*STRENGTHS),
    default=1.0,
    help="Above 1 is sharper and noisier, below 1 smoother.",
)
@click.option(
    "--quality",
    type=click.Choice(QUALITIES),
    show_default="normal for photographs, else classic",
    help="fast and normal use a small trained network. classic uses no trained model.",
)
@click.option(
    "--crop",
    type=pictures.CROP,
    metavar="X,Y,W,H",
    help="Restore only this detail, in pixels from the top left, with the settings of the whole picture.",
)
@click.option(
    "--region",
    type=pictures.REGION,
    metavar="X,Y,W,H",
    help="Find and undo the blur of this part alone, and blend it into the whole. A mask file also serves.",
)
@pictures.mask_option
@click.option(
    "--format",
    "form",
    type=click.Choice(["png", "jpeg", "tiff", "webp", "bmp", "npy", "fits"], case_sensitive=False),
    show_default="the input's",
    help="The format to write, when -o names no file.",
)
@click.option(
    "--combine",
    is_flag=True,
    help="Make one picture of all the frames: the files, or the T axis of a stack. They are aligned first. "
    "Repeating --psf then gives each frame its blur.",
)
@click.option(
    "--like",
    type=click.Path(readable=False, path_type=Path),
    metavar="OUTPUT",
    help="Repeat the blur and the settings that an earlier output records. Other options override them.",
)
@click.option(
    "--report", type=pictures.REPORT, help="Write one .html page that shows and checks every result."
)
@click.option("--figure", type=pictures.FIGURE, help="Draw the report's panels: .png, .jpg, .pdf or .svg.")
@click.option(
    "--residual", type=pictures.RESIDUAL, help="Write the input less the blurred result: .tif, .fits or .npy."
)
@pictures.save_psf_option
@click.option("--force", is_flag=True, help="Replace existing outputs. An input is never replaced.")
@expert_option(
    "--method",
    type=click.Choice(METHODS),
    default="admm",
    help="pgssn solves the model of `deblur run` by the paper's method: slower, and a little less sharp.",
)
@expert_option(
    "--prior",
    type=click.Choice(PRIOR_NAMES),
    show_default="chosen for the picture",
    help="Restore with this prior, whatever the content: the trained network, shrinkage of patches' DCTs for "
    "photographs, or the Potts model for crisp graphics.",
)
@pictures.model_option
@expert_option(
    "--reference",
    type=click.IntRange(min=1),
    metavar="N",
    show_default="the sharpest, or else the first",
    help="With --combine, the frame whose view and moving things the result shows.",
)
@expert_option(
    "--weights",
    type=pictures.WEIGHTS,
    metavar="W,W,...",
    show_default="from the noise",
    help="With --combine, how much each frame counts. 0 leaves one out.",
)
@expert_option(
    "--psf-scale",
    type=POSITIVE,
    metavar="FACTOR",
    show_default="from the files' pixel sizes",
    help="Resize the PSF: 0.5 if it was sampled twice as finely as the picture.",
)
@expert_option(
    "--refit-psf",
    "refit",
    is_flag=True,
    help="Refit the given PSF to the picture before using it. --save-psf keeps the result.",
)
@expert_option(
    "--alpha/--no-alpha",
    default=None,
    show_default="alpha if it is mostly opaque",
    help="Whether an array's fourth channel is alpha, which is kept, or data, which are restored.",
)
@pictures.gamma_option
@expert_option(
    "--gain",
    type=Number(min=0),
    metavar="VALUE",
    show_default="estimated",
    help="What one photon adds to a pixel.",
)
@expert_option(
    "--offset", type=Number(), metavar="VALUE", show_default="estimated", help="A pixel's value in the dark."
)
@expert_option(
    "--background",
    type=Number(),
    metavar="VALUE",
    show_default="estimated",
    help="A pixel's value where the scene is empty.",
)
@expert_option(
    "--axes",
    metavar="LETTERS",
    show_default="the file's",
    help="The axes of a stack, slowest first, from T, C and Z.",
)
@expert_option(
    "--float",
    "as_float",
    is_flag=True,
    help="Write floats, which are neither rounded nor limited.",
)
@pictures.device_option
@workers_option
@scheduler_option
@json_option
def command(
    inputs: tuple[Path, ...],
    output: str | None,
    form: str | None,
    figure: Path | None,
    report: Path | None,
    residual: Path | None,
    save_psf: Path | None,
    force: bool,
    device: str,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **choices: Any,
) -> int:
    """Sharpen your own blurred pictures, or whole folders of them.

    Reads PNG, JPEG, TIFF, WebP, BMP, FITS, .npy, HEIC, AVIF and raw files. The blur and the noise are
    estimated unless you give them.
    Of several pictures, a bad one is reported and passed over, and a rerun skips the finished.
    """
    with pictures.stopping_at_once():
        from deblur._parallel import one_library_thread, open_pool, usable_cores
        from deblur._util.memory import reuse_freed_memory

        one_library_thread()
        reuse_freed_memory()
        from deblur._batch import bursts, names

        started, wanted = time.perf_counter(), _Outputs(figure, save_psf, residual, report, force, as_json)
        if output == "" or output == "-":
            raise InputError(f"-o {output!r} names no file; give the name of a file or a folder")
        if choices["model"] and save_psf:
            raise InputError("a model names no blur that --save-psf could keep; leave one of the two out")
        options = _options_of(choices)

        def connect(pages: int) -> "Pool":
            # Studying a page is mostly Python, so many of them need processes; tiles release the GIL.
            processes = pages > _FEW_PAGES and (workers or usable_cores()) > 1 and not options.model
            return open_pool(workers=workers, scheduler=scheduler, processes=processes, device=device)

        for psf in (options.psf, *(options.combine.psfs if options.combine else ())):
            pictures.print_notes(getattr(psf, "notes", ()))

        if options.combine or (len(inputs) == 1 and not os.path.isdir(inputs[0])):  # noqa: PTH112
            spared = [*options.files(), *filter(None, wanted.paths)]
            frames = bursts.frame_files(inputs, spared) if options.combine else inputs
            job = names.single_job(
                frames[0], output, form, cropping=bool(options.crop), combining=bool(options.combine)
            )
            pictures.check_outputs([job.target, *wanted.paths], [*frames, *options.files()], force=force)
            if job.spare:
                names.check_targets([*filter(None, [job.spare, *wanted.paths])], [*frames, *options.files()])
            record = _restore_one(job, frames, options, connect, wanted)
            if as_json:
                print_json({"format": JSON_FORMAT, **record})
            else:
                click.echo(printable(closing_line(record)))
            return 0

        if figure or save_psf or residual:
            raise InputError(
                "--figure, --residual and --save-psf are for one picture; name one, or use --report"
            )
        todo = names.batch_jobs(inputs, output, form, cropping=bool(options.crop), spared=options.files())
        sources = [job.source for job in todo] + options.files()
        names.check_targets([job.target for job in todo], sources)
        pictures.check_outputs([report], sources, force=force)
        with connect(len(todo)) as pool:
            if output:
                prepare_folder(Path(output))
            pictures.prepare_outputs([report])
            records = _restore_many(todo, options, pool, wanted)
        return summarise(records, time.perf_counter() - started, as_json=as_json)
