"""What the commands of pso fuzzy share."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click
import numpy as np

from pso_client import Client
from pso_core.checks import Floats
from pso_core.files.table import Table
from pso_service.cli import options, paths
from pso_service.cli.controller_files import read_controller

if TYPE_CHECKING:
    from pso_core.fuzzy import Controller


class Source(NamedTuple):
    """A controller's file, or with a client the id of a stored one."""

    source: str
    controller_encoding: str | None
    block: str | None

    def load(self, client: Client | None = None, may_replace: bool = False) -> "Controller":
        if client and not Path(self.source).is_file():
            return client.controller(self.source)
        if not may_replace:
            paths.reads(Path(self.source), "controller's")
        return read_controller(Path(self.source), self.controller_encoding, self.block)


def source_flags(metavar: str) -> options.Command:
    return options.flag_group(
        "source",
        Source,
        source=click.argument("source", metavar=metavar),
        controller_encoding=click.option(
            "--controller-encoding", help="The encoding of the controller's file, such as gbk."
        ),
        block=click.option("--block", help="The function block, if an FCL file has several."),
    )


controller_flags = source_flags("CONTROLLER")
csv_flags = options.flag_group(
    "dialect",
    dict,
    encoding=click.option("--encoding", help="The CSV file's encoding, if it is not detected."),
    decimal=click.option("--decimal", help="Its decimal mark, if that is ambiguous."),
    date_order=options.date_order_flag,
    sheet=click.option("--sheet", help="The name or number of a sheet, if it is a workbook."),
)


def columns_for(table: Table, controller: "Controller", with_outputs: bool) -> Floats:
    """Columns by the variables' names, or else as in1, in2, ..., out1, ..."""
    groups = {"in": controller.inputs, **({"out": controller.outputs} if with_outputs else {})}
    names = [name for group in groups.values() for name in group]
    numbered = [f"{role}{k + 1}" for role, group in groups.items() for k in range(len(group))]
    if len(set(names)) < len(names) or set(numbered) <= set(table.header(numbered + names).names):
        names = numbered
    return np.column_stack(list(table.columns(names).values()))
