"""pso fuzzy tune and pso fuzzy learn."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from pso_client import Client
from pso_client.results import COSTS
from pso_core import InputError
from pso_core.checks import Floats
from pso_core.errors import shown
from pso_core.files.table import Table
from pso_core.labels import Wanted, match, tidy
from pso_service.cli import options, output, paths
from pso_service.cli.controller_files import controller_text, format_of, write_controller
from pso_service.cli.fuzzy_flags import Source, columns_for, controller_flags, csv_flags
from pso_service.cli.jobs import follow

if TYPE_CHECKING:
    from pso_core.fuzzy import Controller

output_flag = click.option(
    "--output", "path", type=paths.NEW_FILE, required=True,
    help="The new controller: a .fis, .fcl, .json or .c file.",
)  # fmt: skip
validation_flag = click.option(
    "--validation", type=float, help="The share of rows held out.  [default: 0.2]"
)


def _fit(
    start: "Controller",
    rows: list[Floats],
    search: dict[str, Any],
    path: Path,
    as_json: bool,
    client: Client | None,
    start_file: Path | None = None,
    **facts: Any,
) -> None:
    from pso_core.fuzzy import tune as tune_here

    with warnings.catch_warnings(action="ignore"):
        # What the format cannot hold is refused before the work.
        controller_text(start, format_of(path) or "fis")
    if client:
        job = client.tune(start, *rows, **search)
        follow(job)
        tuning = job.tuning()
    else:
        tuning = tune_here(start, *rows, progress=sys.stderr.isatty(), **search)
    if start_file and start_file.exists() and paths.is_same_file(start_file, path):
        output.complain("note", f"what {path} held before is in {paths.kept_copy(path)}")
    write_controller(tuning.controller, path)
    result = tuning.result
    report = facts | {name: getattr(tuning, name) for name in (*COSTS, "kept_start")}
    report |= {"nfev": result.nfev, "seed": result.seed}
    if as_json:
        output.print_json(report)
    else:
        output.print_table((name.replace("_", " "), output.brief(v)) for name, v in report.items())
    output.exit_for(result)


@click.command()
@controller_flags
@click.option(
    "--data", type=paths.EXISTING_FILE, required=True,
    help="A CSV or .xlsx file with a column per input and output.",
)  # fmt: skip
@output_flag
@click.option(
    "--part", "parts", multiple=True,
    help="inputs, outputs, weights, gains or rules. Repeatable.  [default: the first three]",
)  # fmt: skip
@click.option("--symmetric", is_flag=True, help="Keep the controller's symmetry.")
@validation_flag
@csv_flags
@options.search_flags
@options.json_flag
@options.optional_server_flags
def tune(
    source: Source,
    data: Path,
    path: Path,
    parts: tuple[str, ...],
    symmetric: bool,
    validation: float | None,
    dialect: dict[str, Any],
    search: dict[str, Any],
    as_json: bool,
    client: Client | None,
) -> None:
    """Fit a controller to data, and save it."""
    controller = source.load(client, may_replace=True)
    values = columns_for(Table(data, **dialect), controller, True)
    search |= options.only_given(
        parts=parts or None, symmetric=symmetric or None, validation=validation
    )
    _fit(
        controller,
        np.hsplit(values, [len(controller.inputs)]),
        search,
        path,
        as_json,
        client,
        Path(source.source),
    )


def _roles(table: Table, inputs: list[str], targets: list[str]) -> tuple[list[str], list[str]]:
    """By default the last column is the output, and all others are inputs."""
    if both := set(inputs) & set(targets):
        raise InputError("--input", f"{shown(min(both))} is also to be predicted")
    if inputs and targets:
        return inputs, targets
    header = table.header(inputs + targets)
    if header.line and not (header.is_written or inputs or targets):
        raise InputError(
            table.source,
            f"line {header.line}: is neither a header nor a row of numbers; correct it, "
            "or name the output with --predict",
        )
    headings = header.names
    named = match(headings, Wanted(inputs + targets), []).values()
    others = [name for place, name in enumerate(headings) if tidy(name) and place not in named]
    if len(set(others)) < len(others):
        twice = next(name for name in others if others.count(name) > 1)
        raise InputError(table.source, f"has two columns {shown(twice)}; name those to use")
    if not targets:
        others, targets = others[:-1], others[-1:]
    if not (inputs or others) or not targets:
        raise InputError(
            table.source, f"needs columns of inputs and outputs, has {shown(headings)}"
        )
    return inputs or others, targets


def _columns(table: Table, names: list[str], are_chosen: bool) -> dict[str, Floats]:
    try:
        return table.columns(names)
    except InputError as error:
        hint = "" if are_chosen else " (all columns are used, unless --input names some)"
        raise InputError(error.field, error.reason + hint) from None


@click.command()
@click.argument("data", type=paths.EXISTING_FILE)
@output_flag
@click.option(
    "--predict", "targets", multiple=True, metavar="COLUMN",
    help="An output. Repeatable.  [default: the last column]",
)  # fmt: skip
@click.option(
    "--input", "inputs", multiple=True, metavar="COLUMN",
    help="An input. Repeatable.  [default: all other columns]",
)  # fmt: skip
@options.flag_group(
    "design",
    options.only_given,
    terms=click.option("--terms", type=int, help="Per input, for a grid of rules."),
    clusters=click.option("--clusters", type=int, help="Make this many rules from clusters."),
    max_rules=click.option("--max-rules", type=int, help="The most rules.  [default: 100]"),
    shape=click.option("--shape", help="gbellmf, gaussmf, trimf or trapmf.  [default: gbellmf]"),
    order=click.option("--order", type=int, help="0 for constant outputs.  [default: 1, linear]"),
    validation=validation_flag,
)
@csv_flags
@options.search_flags
@options.json_flag
@options.optional_server_flags
def learn(
    data: Path,
    path: Path,
    targets: tuple[str, ...],
    inputs: tuple[str, ...],
    design: dict[str, Any],
    dialect: dict[str, Any],
    search: dict[str, Any],
    as_json: bool,
    client: Client | None,
) -> None:
    """Make a Sugeno controller from the CSV or .xlsx file DATA, and save it."""
    from pso_core.fuzzy.learning import LEARNED_PARTS, starting_point

    table = Table(data, **dialect)
    roles = _roles(table, [*dict.fromkeys(inputs)], [*dict.fromkeys(targets)])
    columns = _columns(table, roles[0] + roles[1], bool(inputs))
    if not targets:
        guess = f"the last column, {shown(roles[1][0])}, is taken as the output"
        output.complain("warning", f"{guess}; --predict names one")
    given = [{name: columns[name] for name in names} for names in roles]
    start, *rows = starting_point(given[0], given[1], name=path.stem, **design)
    search |= options.only_given(parts=LEARNED_PARTS, validation=design.get("validation"))
    facts: dict[str, Any] = {
        "inputs": start.inputs,
        "outputs": start.outputs,
        "rules": len(start.rules),
    }
    _fit(start, rows, search, path, as_json, client, **facts)
