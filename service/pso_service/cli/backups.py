"""pso backup and pso restore."""

import os
from pathlib import Path

import click

from pso_service.cli import output, paths
from pso_service.settings import ServerSettings

state_flag = click.option(
    "--state", type=click.Path(file_okay=False, path_type=Path), envvar="PSO_STATE",
    default=ServerSettings.state, show_default=True, help="The server's state directory.",
)  # fmt: skip


def note_root_owner(state: Path) -> None:
    """For a directory that had no database, whose owner would have told the server's user."""
    if os.geteuid() == 0 == state.stat().st_uid:
        output.complain("note", f"{state} belongs to root; `chown -R` it to the server's user")


@click.command()
@click.argument("file", type=paths.NEW_FILE)
@state_flag
def backup(file: Path, state: Path) -> None:
    """Copy a state directory into one FILE, or into a pipe. Its server may be running."""
    from pso_service.store import backups

    output.complain("note", f"{file} has {backups.back_up(state, file):,} jobs")


@click.command()
@click.argument("file", type=paths.EXISTING_FILE)
@state_flag
def restore(file: Path, state: Path) -> None:
    """Make a state directory what it was in the backup FILE. Stop its server first.

    Tokens that the directory has gained since then stay, and those it has removed stay removed.
    """
    from pso_service.store import backups

    count, kept_in = backups.restore(file, state)
    earlier = f"; what it had before is in {kept_in}" if kept_in else ""
    output.complain("note", f"{state} has the backup's {count:,} jobs{earlier}")
    if not kept_in:
        note_root_owner(state)
