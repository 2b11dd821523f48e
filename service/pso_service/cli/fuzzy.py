"""pso fuzzy."""

import csv
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from pso_client import Client
from pso_core import InputError, plotting
from pso_core.files.table import Table
from pso_core.files.text import csv_safe, printable
from pso_service.cli import fuzzy_fitting, options, output, paths
from pso_service.cli.controller_files import FORMATS, controller_text, format_of
from pso_service.cli.fuzzy_flags import (
    Source,
    columns_for,
    controller_flags,
    csv_flags,
    source_flags,
)

# Lets a negative number be an argument.
TAKES_NUMBERS = {"ignore_unknown_options": True}


@click.group(commands=[fuzzy_fitting.learn, fuzzy_fitting.tune])
def fuzzy() -> None:
    """Learn, evaluate, check, draw, tune and export fuzzy controllers.

    A CONTROLLER is a .fis or .fcl file, or a .json file with the arguments of Controller.build.
    With --server it may also be the id of a stored one.
    """


@fuzzy.command("eval", context_settings=TAKES_NUMBERS)
@controller_flags
@click.argument("values", nargs=-1, type=float)
@click.option(
    "--data", type=paths.EXISTING_FILE, help="A CSV or .xlsx file with a column per input."
)
@csv_flags
@options.json_flag
@options.optional_server_flags
def evaluate(
    source: Source,
    values: tuple[float, ...],
    data: Path | None,
    dialect: dict[str, Any],
    as_json: bool,
    client: Client | None,
) -> None:
    """Print the outputs for one row of VALUES, or as CSV for the rows of --data."""
    if bool(values) == bool(data):
        raise click.UsageError("give either one value for each input, or --data FILE")
    controller = source.load(client)
    if len(values) > len(controller.inputs) == 1:
        raise InputError(
            "inputs", f"need a value for each of {controller.inputs}, got {len(values)}"
        )
    # Rows are printed without their line numbers, so none may go missing.
    table = Table(data, **dialect, every_row=True) if data else None
    rows = columns_for(table, controller, False) if table else np.array(values)
    if as_json:
        output.print_json(
            {"names": controller.outputs, **controller.evaluate_with_flags(rows)._asdict()}
        )
    elif data:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(csv_safe(name) for name in controller.inputs + controller.outputs)
        writer.writerows(np.hstack([rows, controller.evaluate(rows)]).tolist())
    else:
        results = map(output.brief, controller.evaluate(rows))
        output.print_table(zip(controller.outputs, results, strict=True))


@fuzzy.command(context_settings=TAKES_NUMBERS)
@controller_flags
@click.argument("values", nargs=-1, type=float, required=True)
@options.json_flag
@options.optional_server_flags
def explain(
    source: Source, values: tuple[float, ...], as_json: bool, client: Client | None
) -> None:
    """Show the memberships and the rules that fire for one row of VALUES."""
    from pso_core.control.controller import definition_of

    controller = source.load(client)
    explanation = controller.explain(values)
    if as_json:
        output.print_json(explanation._asdict())
        return
    memberships = zip(controller.inputs, values, explanation.memberships, strict=True)
    output.print_table(
        [
            (f"{name} = {x:g}", term, f"{mu:.4g}")
            for name, x, terms in memberships
            for term, mu in terms
        ],
        ["input", "term", "membership"],
    )
    click.echo()
    label = definition_of(controller).rule_name
    output.print_table(
        [(label(k), f"{w:.4g}", text) for k, (text, w) in enumerate(explanation.rules) if w > 0],
        ["rule", "strength", f"of {len(explanation.rules)} rules, these fire"],
    )
    click.echo()
    results = map(output.brief, controller.evaluate(values))
    output.print_table(zip(controller.outputs, results, strict=True), ["output", "value"])


@fuzzy.command()
@controller_flags
@click.option("--output", "path", type=paths.NEW_FILE, required=True, help="The picture.")
@click.option("--across", multiple=True, metavar="INPUT", help="An axis of the surface; up to two.")
@options.optional_server_flags
def plot(source: Source, path: Path, across: tuple[str, ...], client: Client | None) -> None:
    """Draw the membership functions and the control surface."""
    from pso_core.fuzzy.plot import plot_controller

    plotting.check_ready(path)
    if len(across) > 2:
        raise InputError("--across", f"takes up to two inputs, got {len(across)}")
    plot_controller(source.load(client), path, across)


@fuzzy.command()
@controller_flags
@click.option("--table", "as_table", is_flag=True, help="Print the rules as a two-way table.")
@options.optional_server_flags
def show(source: Source, as_table: bool, client: Client | None) -> None:
    """Print the variables, and the rules in words."""
    controller = source.load(client)
    click.echo(controller.rule_table() if as_table else str(controller))


@fuzzy.command()
@controller_flags
@options.json_flag
@options.optional_server_flags
def check(source: Source, as_json: bool, client: Client | None) -> None:
    """Report gaps, unseen output terms, and rules that never fire, repeat or contradict.

    The exit code is 1 if there is anything to report.
    """
    report = source.load(client).check()
    if as_json:
        output.print_json(report.to_dict())
    else:
        click.echo(report)
    sys.exit(0 if report.ok else output.FAILED)


@fuzzy.command()
@controller_flags
@click.option("--output", "path", type=paths.NEW_FILE, help="[default: standard output]")
@click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: the ending of --output, or c]"
)
@click.option("--name", help="The C function's name.  [default: the controller's]")
@click.option("--dtype", type=click.Choice(["double", "float"]), help="For C.  [default: double]")
@click.option(
    "--dialect", type=click.Choice(["jfuzzylogic", "fuzzylite"]),
    help="For FCL: the tool that is to read it.  [default: jfuzzylogic]",
)  # fmt: skip
@options.optional_server_flags
def export(
    source: Source,
    path: Path | None,
    form: str | None,
    name: str | None,
    dtype: str | None,
    dialect: str | None,
    client: Client | None,
) -> None:
    """Write a controller as one C99 file, or as FCL, .fis or JSON."""
    form = form or (format_of(path) if path else "c")
    if form is None:
        raise InputError("--output", f"must end in .{', .'.join(FORMATS)}; or give --format")
    if form != "c" and (name or dtype):
        raise InputError("--name" if name else "--dtype", "applies to C only")
    if form != "fcl" and dialect:
        raise InputError("--dialect", "applies to FCL only")
    keywords = options.only_given(name=name, dtype=dtype, dialect=dialect)
    text = controller_text(source.load(client), form, **keywords)
    if path:
        path.write_text(text, encoding="utf-8")
    elif sys.stdout.isatty():
        click.echo("\n".join(map(printable, text.split("\n"))), nl=False)
    else:
        sys.stdout.buffer.write(text.encode())


@fuzzy.command()
@click.argument("controller_id", metavar="ID")
@source_flags("FILE")
@options.server_flags
def store(controller_id: str, source: Source, client: Client) -> None:
    """Keep the controller in FILE on a server under this ID."""
    client.create_controller(controller_id, source.load())


@fuzzy.command("list")
@options.json_flag
@options.server_flags
def list_controllers(as_json: bool, client: Client) -> None:
    """List a server's controllers."""
    infos = list(client.controllers())
    if as_json:
        output.print_json({"controllers": [vars(info) for info in infos]})
    else:
        rows = [(c.id, c.name, ", ".join(c.inputs), ", ".join(c.outputs)) for c in infos]
        output.print_table(rows, ["id", "name", "inputs", "outputs"])


@fuzzy.command()
@click.argument("controller_id", metavar="ID")
@options.server_flags
def delete(controller_id: str, client: Client) -> None:
    """Remove a controller from a server."""
    client.delete_controller(controller_id)
