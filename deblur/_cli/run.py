"""``deblur run``."""

from pathlib import Path
from typing import Any

import click

from deblur._bench.settings import Settings, label
from deblur._cli.common import (
    NON_NEGATIVE,
    GroupedCommand,
    console,
    expert_option,
    json_option,
    print_json,
    print_table,
    printable,
)
from deblur._cli.experiment import NOISE, SEED, begin, end, experiment_options, without_collections
from deblur._util.errors import InputError
from deblur._util.measurements import format_measurement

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


@click.command(
    "run", cls=GroupedCommand, short_help="Blur a known picture, recover it, and compare the solvers."
)
@click.option(
    "--noise", type=NOISE, default=Settings.noise, help="The noise's standard deviation; white is 1."
)
@click.option("--seed", type=SEED, default=Settings.seed, help="The seed of the noise.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", default="results", help="The output folder."
)
@json_option
@click.option(
    "--image",
    "images",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    multiple=True,
    show_default="scikit-image's camera, or its astronaut with --colour",
    help="The sharp picture.",
)
@experiment_options
@expert_option("--penalty-scale", type=NON_NEGATIVE, default=1.0, help="A factor on both penalties.")
def command(
    images: tuple[Path, ...],
    colour: bool,
    psfs: tuple[str, ...],
    solvers: tuple[str, ...],
    figure_format: str,
    out: Path,
    as_json: bool,
    **choices: Any,
) -> None:
    """Blur a known picture, add noise, recover it with each solver, and score the results."""
    for option, values in (("--image", images), ("--psf", psfs)):
        if len(set(values)) > 1:
            raise InputError(f"run takes one {option}; give several to `deblur sweep`")

    with without_collections():
        from deblur._bench.comparison import run_and_score
        from deblur._bench.methods import solves_model
        from deblur._bench.recipes import check_device, prepare
        from deblur._bench.run_report import file_names, run_record, write_run

    settings = Settings(psf=psfs[0] if psfs else None, **choices)
    check_device(settings.device)
    outputs = file_names(solvers, figure_format)
    (truth,), kernels = begin(images[:1], colour, psfs, settings, solvers, out, outputs)
    screen, outcomes = console(stderr=True), []
    with screen.status("Choosing the weights"):
        choose = any(map(solves_model, solvers))
        experiment = prepare(truth.pixels, settings, kernels[settings.psf], choose=choose)
    for solver in solvers:
        with screen.status(label(solver)) as status:

            def say(text: str, name: str = label(solver)) -> None:
                status.update(f"{name}: {text}")

            outcomes.append(run_and_score(experiment, truth.pixels, solver, say, with_tail=True))
        ended, count = (outcomes[-1].record[key] for key in ("status", "iterations"))
        screen.print(f"{label(solver)}: {ended}" + (f" after {count} iterations" if (count or 0) > 1 else ""))
    record = run_record(truth, experiment, outcomes)
    if not as_json:
        _print_results(record)
    with screen.status("Writing the figures"), without_collections():
        write_run(out, truth, experiment, outcomes, figure_format)
    if as_json:
        print_json(record)
    else:
        click.echo(
            f"\nWrote {printable(out / f'comparison.{figure_format}')} and the other results beside it."
        )
    end(record["results"])


def _print_results(record: dict[str, Any]) -> None:
    columns = _COLUMNS | ({"Tuned": ("tuned", "s")} if any(row["tuned"] for row in record["results"]) else {})
    rows = [["Blurred", format_measurement(record["input_psnr"], ".2f")]]
    rows += [
        [label(row["solver"]), *(format_measurement(row[key], spec) for key, spec in columns.values())]
        for row in record["results"]
    ]
    click.echo()
    print_table(["Solver", *columns], rows)
    if record["chosen"]:
        chosen = (f"--{key.replace('_', '-')} {record['settings'][key]:.3g}" for key in record["chosen"])
        click.echo(f"\nChosen from the data, with the start, in {record['choosing_seconds']:.2f} s:")
        click.echo(" ".join(chosen))
