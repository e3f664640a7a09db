"""``deblur view``."""

import os
import sys
import time
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path

import click

from deblur._cli import pictures
from deblur._cli.common import GroupedCommand, expert_option
from deblur._util.devices import check_device


@click.command("view", cls=GroupedCommand)
@click.argument("picture", required=False, type=click.Path(readable=False, path_type=Path))
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    show_default="a free one",
    help="The port to listen on.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@pictures.device_option
@expert_option(
    "--psf",
    multiple=True,
    metavar="BLUR",
    show_default="estimated",
    help="Start from this blur, which may be a file, as for 'deblur restore'.",
)
@pictures.model_option
@expert_option(
    "--axes", metavar="LETTERS", show_default="the file's", help="The axes of a stack, from T, C and Z."
)
def command(
    picture: Path | None,
    port: int | None,
    no_browser: bool,
    device: str,
    psf: tuple[str, ...],
    model: str | None,
    axes: str | None,
) -> None:
    """See a picture sharpened in your browser, steer the result, and save it.

    The page is served to this machine alone. Ctrl-C stops it.
    """
    with pictures.stopping_at_once():
        from deblur._parallel import one_library_thread

        one_library_thread()
        from deblur._io.images import open_input
        from deblur._pipeline.options import RestoreOptions
        from deblur._pipeline.published import read_model
        from deblur._psf.reading import read_psf
        from deblur._web.routes import Viewer
        from deblur._web.server import browsing, serving
        from deblur._web.steering import Given

        options = RestoreOptions(read_psf(psf or None), axes=axes, model=read_model(model))
        viewer = Viewer(Given(psf, options.psf if psf else None, axes, check_device(device), options.model))

        def open_the_picture(path: Path) -> None:
            with open_input(path) as file:
                viewer.open(file, str(path))

        with serving(viewer, port or 0) as address, suppress(KeyboardInterrupt):
            if picture:
                pictures.in_background(lambda: open_the_picture(picture))
            click.echo(f"The page is at {address}\nCtrl-C stops it.")
            with nullcontext() if no_browser else browsing(address):
                # Torch loads while the user chooses a picture. Here Ctrl-C would leave it half loaded.
                pictures.in_background(lambda: import_module("deblur._pipeline.study"))
                while True:
                    time.sleep(0.2)
        sys.stdout.flush()
        os._exit(0)  # the threads at work hold nothing that must be written
