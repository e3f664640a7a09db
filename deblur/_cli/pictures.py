"""What `restore` and `estimate` share: options, output files, and stopping at once."""

import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from deblur._cli.common import Number, expert_option, printable
from deblur._io.atomic import atomic_writer, prepare_folder
from deblur._util.boxes import Box
from deblur._util.choices import GAMMAS
from deblur._util.notes import Level, Note, warning

if TYPE_CHECKING:
    from deblur._psf.psf import Psf

Result = TypeVar("Result")


class _Crop(click.ParamType):
    name = "crop"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Box:
        parts = [part.strip() for part in value.split(",")]
        if len(parts) != 4 or not all(re.fullmatch("[0-9]{1,9}", part) for part in parts):
            self.fail(f"{value!r} is not X,Y,W,H in whole pixels, such as 100,50,400,300.", param, ctx)
        numbers = tuple(map(int, parts))
        if 0 in numbers[2:]:
            self.fail(f"{value!r} is empty; W and H are a width and a height.", param, ctx)
        return Box.from_xywh(*numbers)


class _Region(_Crop):
    name = "region"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        is_box = re.fullmatch(r"[-+\d\s.,]*", value) and not Path(value).is_file()
        return super().convert(value, param, ctx) if is_box else Path(value)


class _Output(click.ParamType):
    name = "file"

    def __init__(self, *suffixes: str) -> None:
        self.suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        if Path(value).suffix.lower() not in self.suffixes:
            self.fail(f"{value!r} must end in one of {', '.join(self.suffixes)}.", param, ctx)
        return Path(value)


class _NoiseFraction(Number):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        noise = super().convert(value, param, ctx)
        if noise >= 1:
            self.fail(
                f"{value} is not a fraction of full scale; {value} of 255 levels is {noise / 255:.2g}.",
                param,
                ctx,
            )
        return noise


class _FrameWeights(click.ParamType):
    name = "weights"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        return [Number(min=0).convert(part.strip(), param, ctx) for part in value.split(",")]


CROP, REGION, WEIGHTS = _Crop(), _Region(), _FrameWeights()
REPORT, RESIDUAL = _Output(".html", ".htm"), _Output(".tif", ".tiff", ".fits", ".npy")
FIGURE = _Output(".png", ".jpg", ".jpeg", ".pdf", ".svg")

noise_option = click.option(
    "--noise",
    type=_NoiseFraction(min=0),
    metavar="FRACTION",
    show_default="estimated",
    help="The noise's standard deviation as a fraction of full scale: 0.02 is 5 of 255 levels.",
)
gamma_option = expert_option(
    "--gamma",
    type=click.Choice(GAMMAS, case_sensitive=False),
    default="auto",
    help="Whether the values are proportional to the light, or follow the sRGB curve. "
    "linear also keeps a raw file's light linear in the output.",
)
save_psf_option = click.option(
    "--save-psf",
    type=_Output(".npy", ".txt", ".csv", ".tif", ".tiff", ".png", ".fits", ".npz"),
    help="Save the kernel as .npy, .txt, .csv, .tif, .png or .fits, or a blur that varies as .npz.",
)
device_option = click.option(
    "--device",
    default="cpu",
    metavar="NAME",
    help="Where to compute: cpu, cuda, cuda:N or mps. An accelerator's result differs a little.",
)
model_option = expert_option(
    "--model",
    metavar="WEIGHTS",
    help="Restore with a published network such as NAFNet: a file of its weights, or a Hugging Face name as "
    "OWNER/NAME or OWNER/NAME/FILE. It needs the extra 'model'.",
)
mask_option = click.option(
    "--mask",
    type=click.Path(readable=False, path_type=Path),
    metavar="FILE",
    help="A picture of the same size, white where pixels are to be ignored and kept as they are.",
)


def check_psf_format(target: Path, *, is_volume: bool) -> None:
    """Refuse, before the work, a format that cannot hold the blur that will be found."""
    from deblur._io.psf_files import check_axes

    check_axes(3 if is_volume else 2, target.suffix)


def psf_file(target: Path, psf: "Psf") -> tuple[bytes, list[Note]]:
    """Return the file of a blur, and a warning if its format holds only one of the kernels."""
    from deblur._io.psf_files import encode_archive, encode_psf

    if target.suffix.lower() == ".npz":
        return encode_archive(
            psf.kernels, psf.kernel.ndim, getattr(psf, "frame", ()), getattr(psf, "choices", None)
        ), []
    which = "that of the middle" if psf.cells else "the channels' mean"
    lossy = warning(f"{target} holds one kernel, {which}; a .npz file keeps them all")
    return encode_psf(psf.kernel, target.suffix), [lossy] if not psf.is_one_kernel else []


def print_notes(notes: Iterable[Note]) -> None:
    """Print each note on a line of standard error, after the word for its level."""
    for note in notes:
        click.echo(f"{note.level.value}: {printable(note.text)}", err=True)


def json_notes(notes: Sequence[Note]) -> dict[str, list[str]]:
    """Return the JSON keys for notes: all of them, and those among them that are warnings."""
    warnings = [note.text for note in notes if note.level is Level.WARNING]
    return {"notes": [note.text for note in notes], "warnings": warnings}


def check_outputs(targets: Sequence[Path | None], inputs: Iterable[Path | None], *, force: bool) -> None:
    """Refuse outputs that would replace an input, each other or, without `force`, any file."""
    from deblur._batch.names import check_free, check_targets

    named = [target for target in targets if target]
    check_targets(named, filter(None, inputs))
    for target in named:
        check_free(target, force=force)


def prepare_outputs(targets: Iterable[Path | None]) -> None:
    """Prove that the outputs can be written, before the work that fills them."""
    for target in filter(None, targets):
        prepare_folder(target.parent)


def write_file(target: Path, data: bytes | memoryview, *, force: bool) -> None:
    """Write an output. Without `force` the name must still be free, even if it was when the work began."""
    with atomic_writer(target, overwrite=force) as file:
        file.write(data)


def in_background(work: Callable[[], Result]) -> Result:
    """Run `work` on another thread. This one stays free for Ctrl-C, which a long codec call would delay."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while wait([future], timeout=0.1).not_done:  # an endless wait can miss a signal
        pass
    return future.result()


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """On Ctrl-C or a plain kill, clean up the block and exit without waiting for the threads at work."""
    received = [signal.SIGINT]

    def interrupt(number: int, _: object) -> None:
        received[0] = signal.Signals(number)
        raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, interrupt) if in_main else None
    try:
        yield
    except KeyboardInterrupt:
        click.echo("Error: interrupted", err=True)
        sys.stdout.flush()
        os._exit(128 + received[0])
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
