"""``deblur run``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.status import Status

from deblur._base.measurements import shown
from deblur._cli.common import NON_NEGATIVE, console, json_option, print_json, print_table, printable
from deblur._cli.experiment import NOISE, SEED, begin, experiment_options
from deblur._experiments.settings import SOLVERS, Settings

if TYPE_CHECKING:
    from deblur._solvers.result import Progress

_COLUMNS = {
    "PSNR": ("psnr", ".2f"),
    "SSIM": ("ssim", ".3f"),
    "Nnz": ("nnz", "d"),
    "BxNnz": ("bxnnz", "d"),
    "Iter": ("iterations", "d"),
    "Seconds": ("seconds", ".2f"),
    "Objective": ("objective", ".6g"),
    "Status": ("status", "s"),
}


@click.command("run", short_help="Blur a known picture, recover it, and compare the solvers.")
@click.option(
    "--noise", type=NOISE, default=Settings.noise, help="The noise's standard deviation; white is 1."
)
@click.option("--seed", type=SEED, default=Settings.seed, help="The seed of the noise.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", default="results", help="The output folder."
)
@json_option
@experiment_options
@click.option("--penalty-scale", type=NON_NEGATIVE, default=1.0, help="A factor on both penalties.")
def command(image: Path | None, solvers: tuple[str, ...], out: Path, as_json: bool, **choices: Any) -> None:
    """Blur a known picture, add noise, recover it with each solver, and score the results."""
    from deblur._experiments.comparison import recover, score
    from deblur._experiments.recipes import prepare
    from deblur._experiments.run_report import file_names, write_run

    settings = Settings(**choices)
    truth = begin(image, settings.recipe, out, file_names(solvers))
    experiment = prepare(truth, settings)
    screen, outcomes = console(stderr=True), []
    for solver in solvers:
        with screen.status(SOLVERS[solver]) as status:
            result = recover(experiment, solver, partial(_show, status, SOLVERS[solver]))
        screen.print(f"{SOLVERS[solver]}: {result.status} after {result.iterations} iterations")
        outcomes.append(score(truth, solver, result))
    with screen.status("Writing the figures"):
        record = write_run(out, image, truth, experiment, outcomes)
    if as_json:
        print_json(record)
        return
    rows = [["Blurred", shown(record["input_psnr"], ".2f")]]
    rows += [
        [SOLVERS[row["solver"]], *(shown(row[key], spec) for key, spec in _COLUMNS.values())]
        for row in record["results"]
    ]
    click.echo()
    print_table(["Solver", *_COLUMNS], rows)
    click.echo(f"\nWrote {printable(out / 'comparison.png')} and the other results beside it.")


def _show(status: Status, name: str, progress: "Progress") -> None:
    if progress.iteration % 5 == 1:
        status.update(f"{name}: iteration {progress.iteration}, residual {progress.residual:.1e}")
