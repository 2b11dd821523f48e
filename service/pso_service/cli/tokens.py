"""pso token."""

from datetime import UTC, datetime
from pathlib import Path

import click

from pso_service.cli import options, output
from pso_service.cli.backups import note_root_owner, state_flag
from pso_service.roles import Role


@click.group()
def token() -> None:
    """Manage a state directory's named tokens. A running server heeds a change at once."""


@token.command()
@click.argument("name")
@click.option(
    "--role", type=click.Choice([role.value for role in Role]), required=True,
    help="A worker evaluates points, a viewer reads, and an admin does everything.",
)  # fmt: skip
@state_flag
def add(name: str, role: str, state: Path) -> None:
    """Make a token and print it, this once. From then on every call needs a token."""
    from pso_service.store import directory, tokens

    is_new = not (state / directory.DATABASE).exists()
    click.echo(tokens.add(state, name, Role(role)))
    if is_new:
        output.complain("note", f"{state} is a new state directory")
        note_root_owner(state)


@token.command("list")
@state_flag
@options.json_flag
def list_tokens(state: Path, as_json: bool) -> None:
    """Print the tokens' names and roles."""
    from pso_service.store import tokens

    headers = ("name", "role", "added")
    rows = [
        (t.name, t.role, datetime.fromtimestamp(t.added_at, UTC).isoformat(timespec="seconds"))
        for t in tokens.listed(state)
    ]
    if as_json:
        output.print_json({"tokens": [dict(zip(headers, row, strict=True)) for row in rows]})
    else:
        output.print_table(rows, headers)


@token.command()
@click.argument("name")
@state_flag
def remove(name: str, state: Path) -> None:
    """Revoke a token, with its open calls and its sessions on the pages."""
    from pso_service.store import tokens

    tokens.remove(state, name)
    if not tokens.listed(state):
        output.complain("note", "that was the last named token; every call still needs a token")
