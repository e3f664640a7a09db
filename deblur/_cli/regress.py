"""``deblur regress``."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from deblur._cli.common import (
    NON_NEGATIVE,
    POSITIVE,
    Number,
    console,
    json_option,
    print_json,
    print_table,
    printable,
)
from deblur._util.measurements import format_measurement

_SOLVERS = {"pgssn": "PGSSN", "hpgsrn": "HpgSRN+", "basgssn": "BasGSSN"}
_GAMMAS = {"scad": 3.7, "mcp": 3.0}
_COLUMNS = {
    "Nnz": ("nnz", "d"),
    "Objective": ("objective", ".7g"),
    "Seconds": ("seconds", ".2f"),
    "Iter": ("iterations", "d"),
    "Status": ("status", "s"),
}


class _Exponent(Number):
    """A number that may be written as a fraction."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            value = float(Fraction(value)) if "/" in str(value) else value
        except (ValueError, ArithmeticError):
            self.fail(f"{value!r} is not a number or a fraction such as 2/3.", param, ctx)
        return super().convert(value, param, ctx)


def _choice(*names: str) -> click.Choice:
    return click.Choice(names, case_sensitive=False)


@click.command("regress", short_help="Fit a sparse linear model to a LIBSVM or CSV file.")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--target",
    metavar="COLUMN",
    show_default="the first",
    help="The heading or number of a table's target column: 1 is the first and -1 the last.",
)
@click.option("--ignore", metavar="COLUMN", multiple=True, help="A column to leave out. Repeat for several.")
@click.option("--loss", type=_choice("squares", "logistic"), default="squares", help="The loss.")
@click.option("--penalty", type=_choice("lq", "l0", "scad", "mcp"), default="lq", help="The penalty.")
@click.option(
    "--q", type=_Exponent(min=0, max=1, min_open=True), default=0.5, help="lq's exponent; 1 is the Lasso."
)
@click.option("--gamma", type=POSITIVE, show_default="3.7 and 3", help="The shape of scad and mcp.")
@click.option("--lambda-c", type=NON_NEGATIVE, default=1e-3, help="The penalty's λ, as a share of ‖Aᵀb‖∞.")
@click.option(
    "--degree", type=click.IntRange(1, 1000), help="Use all monomials up to this degree, the constant too."
)
@click.option("--scale", is_flag=True, help="First map each feature onto [-1, 1].")
@click.option("--intercept", is_flag=True, help="Also fit a constant that is not penalised.")
@click.option(
    "--solver",
    "solvers",
    type=_choice(*_SOLVERS),
    multiple=True,
    default=tuple(_SOLVERS),
    help="Repeat for several.",
)
@click.option("--plain", is_flag=True, help="Run each solver once on the whole problem, with no search.")
@click.option("--tolerance", type=NON_NEGATIVE, default=1e-5, help="The residual at which a fit stops.")
@click.option("--max-iterations", type=click.IntRange(min=1), default=20_000, help="The most for one solver.")
@click.option("--max-seconds", type=POSITIVE, show_default="no limit", help="The longest for one solver.")
@json_option
def command(
    file: Path,
    target: str | None,
    ignore: tuple[str, ...],
    degree: int | None,
    scale: bool,
    solvers: tuple[str, ...],
    as_json: bool,
    **choices: Any,
) -> None:
    """Minimise loss(Ax, b) + penalty(x) on the data in FILE with each solver, and compare them.

    FILE is LIBSVM text, or a table with one sample a row. --json also gives the coefficients.
    """
    choices.update(_shape(choices["penalty"], choices["q"], choices["gamma"]))

    from deblur._parallel import one_library_thread

    one_library_thread()  # most products are tiny, and a split sum could round to another local minimum

    from deblur._regression.dataset import read_dataset
    from deblur._regression.design import make_design

    screen = console(stderr=True)
    with screen.status("Reading") as status:
        data = read_dataset(file, target=target, ignore=ignore, labels=choices["loss"] == "logistic")
        design = make_design(data, degree=degree, scale=scale, copies=2 if choices["intercept"] else 1)
        for note in data.notes + design.notes:
            screen.print(f"Note: {printable(note)}.")

        from deblur._regression.comparison import (  # torch loads only for good input
            RegressionSettings,
            compare,
        )

        record = compare(
            data,
            design,
            RegressionSettings(**choices),
            tuple(dict.fromkeys(solvers)),
            lambda solver, now: status.update(f"{_SOLVERS[solver]}: objective {now.objective:.6g}"),
        )
    if not any(row["nnz"] for row in record["results"]):
        screen.print(
            "Note: every coefficient is zero; lower --lambda-c, or add --scale if units differ widely."
        )
    if as_json:
        print_json(record)
    else:
        _print(record)


def _shape(penalty: str, q: float, gamma: float | None) -> dict[str, float | None]:
    """Return the q and gamma in force, and refuse one that the penalty would ignore."""
    if penalty != "lq" and click.get_current_context().get_parameter_source("q") != ParameterSource.DEFAULT:
        raise click.UsageError(f"--q is for --penalty lq, not {penalty}.")
    if penalty not in _GAMMAS and gamma is not None:
        raise click.UsageError(f"--gamma is for --penalty scad or mcp, not {penalty}.")
    if penalty == "scad" and gamma is not None and gamma <= 1:
        raise click.UsageError("--gamma must be above 1 for scad.")
    return {"q": q if penalty == "lq" else None, "gamma": gamma or _GAMMAS.get(penalty)}


def _print(record: dict[str, Any]) -> None:
    data, settings = record["data"], record["settings"]
    classes = " ({!r} is −1 and {!r} is +1)".format(*data["classes"]) if data["classes"] else ""
    shape = "".join(f", {name} = {settings[name]:.4g}" for name in ("q", "gamma") if settings[name])
    screen = console()
    screen.print(
        f"{data['samples']:,} samples × {data['columns']:,} columns, target {data['target']!r}{classes}"
    )
    screen.print(
        f"Loss {settings['loss']}, penalty {settings['penalty']}{shape}, "
        f"λc = {settings['lambda_c']:g}, λ = {settings['lambda']:.6g}\n"
    )
    print_table(
        ["Solver", *_COLUMNS],
        (
            [_SOLVERS[row["solver"]]]
            + [format_measurement(row[key], spec) for key, spec in _COLUMNS.values()]
            for row in record["results"]
        ),
    )
