"""pso fit."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pso_client import Client
from pso_core import FitResult, InputError, minimize, plotting
from pso_core.drivers.fit import fit_arguments
from pso_core.errors import shown
from pso_core.files.text import printable
from pso_core.formula.compiler import Compiler
from pso_core.formula.losses import LOSSES
from pso_core.plotting.fits import plot_fit
from pso_core.space.space import Space
from pso_service.cli import options, paths
from pso_service.cli.jobs import follow, unless_checkpointed
from pso_service.cli.output import exit_for, print_result


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(flag, f"{shown(text)} is not a number") from None


def _ends(text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise InputError(
            "--bound", f"must be NAME=LOW:HIGH, with either end optional; got {shown(text)}"
        )
    return tuple(_number("--bound", end) if end.strip() else None for end in text.split(":"))


def _parameters(
    bound: tuple[str, ...], fix: tuple[str, ...], start: tuple[str, ...]
) -> dict[str, Any]:
    def numbers(flag: str, items: tuple[str, ...]) -> dict[str, float]:
        return {name: _number(flag, text) for name, text in options.pairs(flag, items).items()}

    bounds = {name: _ends(text) for name, text in options.pairs("--bound", bound).items()}
    return {"bounds": bounds | numbers("--fix", fix), "x0": numbers("--start", start) or None}


def _dialect(columns: str | None, sheet: str | None, **others: Any) -> dict[str, Any]:
    names = columns and [name.strip() for name in columns.split(",")]
    given = {"columns": names, "sheet": sheet, **others}
    return {f"data_{name}": value for name, value in given.items()}


def _repeatable(flag: str, metavar: str, help: str) -> Callable[[Any], Callable[..., Any]]:
    return click.option(flag, multiple=True, metavar=metavar, help=f"{help} Repeatable.")


@click.command()
@click.argument("data", type=paths.EXISTING_FILE)
@click.argument("model")
@options.flag_group(
    "parameters",
    _parameters,
    bound=_repeatable("--bound", "NAME=LOW:HIGH", "Either end may be left out."),
    fix=_repeatable("--fix", "NAME=VALUE", "Hold a parameter."),
    start=_repeatable("--start", "NAME=VALUE", "A guess, which is tried first."),
)
@_repeatable("--constraint", "TEXT", "Such as 'a + b <= 2'.")
@options.flag_group(
    "weights",
    options.only_given,
    sigma=click.option("--sigma", help="Each row's deviation: a column, a number or a formula."),
    absolute_sigma=click.option("--absolute-sigma", is_flag=True, help="Not only as weights."),
    loss=click.option(
        "--loss", type=click.Choice(list(LOSSES)), help="Against outliers, or for counts."
    ),
    loss_scale=click.option("--loss-scale", type=float, help="[default: estimated]"),
)
@options.flag_group(
    "dialect",
    _dialect,
    columns=click.option("--columns", metavar="A,B,...", help="Names, if the file has no header."),
    sheet=click.option("--sheet", help="The sheet of a workbook."),
    encoding=click.option("--encoding", help="The file's encoding, if it is not detected."),
    decimal=click.option("--decimal", help="Its decimal mark, if that is ambiguous."),
    date_order=options.date_order_flag,
)
@_repeatable("--derive", "FORMULA", "Also give this, such as 'log(2)/b', with its error.")
@options.search_flags
@options.checkpoint_flag
@click.option(
    "--plot", type=paths.NEW_FILE, help="Draw the data, the curve, its bands and the residuals."
)
@options.json_flag
@options.optional_server_flags
def fit(
    data: Path,
    model: str,
    constraint: tuple[str, ...],
    derive: tuple[str, ...],
    checkpoint: Path | None,
    plot: Path | None,
    as_json: bool,
    client: Client | None,
    **groups: dict[str, Any],
) -> None:
    """Fit a MODEL such as "y = a*exp(-b*t) + c" to a DATA file, with no guess needed.

    The names in MODEL that are no columns of DATA are the parameters.
    """
    if plot:
        plotting.check_ready(plot)
    client = unless_checkpointed(client, checkpoint)
    keywords = {name: value for group in groups.values() for name, value in group.items()}
    arguments = fit_arguments(model, data, constraints=list(constraint), **keywords)
    # A mistake in one of these must not show only after the work.
    for formula in derive:
        Compiler(Space.of(arguments["bounds"]), arguments["fun"].data).add_objective(
            "--derive", formula
        )
    more: dict[str, Any] = {}
    if client:
        follow(job := client.submit(**arguments))
        result, more["id"] = job.result(), job.id
    else:
        result = minimize(**arguments, checkpoint=checkpoint, progress=sys.stderr.isatty())
    if derive and isinstance(result, FitResult) and result.residuals.size:
        derived = {formula: result.derive(formula) for formula in derive}
        more |= (
            {"derived": derived}
            if as_json
            else {
                f"{printable(formula)} ": f"{value:.10g} +- {error:.4g}"
                for formula, (value, error) in derived.items()
            }
        )
    print_result(result, as_json, **more)
    if plot and isinstance(result, FitResult):
        plot_fit(result, plot)
    exit_for(result)
