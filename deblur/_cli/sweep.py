"""``deblur sweep``."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from deblur._cli.cluster import scheduler_option, workers_option
from deblur._cli.common import NON_NEGATIVE, console, json_option, print_json, print_table, printable
from deblur._cli.experiment import NOISE, SEED, begin, experiment_options
from deblur._experiments.settings import NOISE_LEVELS, Settings
from deblur._io.atomic import prepare_folder


class _Several(click.Option):
    """An option that may be repeated, and that also takes values joined by commas."""

    def __init__(self, names: Sequence[str], **kwargs: Any) -> None:
        super().__init__(names, multiple=True, **kwargs)

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        parts = [part for item in value or () for part in str(item).split(",")]
        for part in parts:
            if len(part) > 1 and part.isdigit() and part.startswith("0"):
                raise click.BadParameter("a comma separates values; write decimals with a point.", ctx, self)
        return super().type_cast_value(ctx, parts)


@click.command("sweep", short_help="Run the experiment over noise levels, seeds and penalties.")
@click.option("--noise", "noises", cls=_Several, type=NOISE, default=NOISE_LEVELS, help="Noise levels.")
@click.option("--seed", "seeds", cls=_Several, type=SEED, default=(0, 1, 2), help="Seeds of the noise.")
@click.option(
    "--penalty-scale",
    "scales",
    cls=_Several,
    type=NON_NEGATIVE,
    default=(1.0,),
    help="Factors on both penalties.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    default="results/sweep",
    help="The output folder.",
)
@json_option
@experiment_options
@workers_option
@scheduler_option
def command(
    noises: tuple[float, ...],
    seeds: tuple[int, ...],
    scales: tuple[float, ...],
    image: Path | None,
    solvers: tuple[str, ...],
    out: Path,
    as_json: bool,
    workers: int | None,
    scheduler: str | None,
    **choices: Any,
) -> None:
    """Run every combination of noise level, penalty scale, solver and seed.

    Repeat --noise, --seed or --penalty-scale, or join values with commas. Each finished cell is saved
    at once, and the same command resumes an interrupted sweep.
    """
    from deblur._cli.progress import Bar
    from deblur._experiments import sweep, sweep_report
    from deblur._tasks import open_pool

    settings = Settings(**choices)
    truth = begin(image, settings.recipe, out, sweep_report.FILE_NAMES)
    prepare_folder(out / "cells")
    cells = sweep.grid(truth, settings, noises, scales, solvers, seeds)
    pool = partial(open_pool, workers=workers, scheduler=scheduler, processes=True)
    done, reused = {}, 0
    with Bar(dict.fromkeys(range(len(cells)), 1.0), noun="cells") as bar:
        for index, finished, saved in sweep.finish(cells, out / "cells", pool):
            done[index], reused = finished, reused + saved
            if not saved:
                bar.advance(index, 1)
            bar.end(index)
    results = [done[index] for index in range(len(cells))]
    sweep_report.write_sweep(out, results)
    console(stderr=True).print(f"{len(cells) - reused} cells computed, {reused} reused.")
    if as_json:
        print_json({"format": sweep.FORMAT, "results": [cell.record for cell in results]})
        return
    print_table(sweep_report.COLUMNS, sweep_report.summary(results))
    click.echo(f"\nWrote {printable(out / 'sweep.csv')} and the other reports beside it.")
