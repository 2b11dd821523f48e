"""pso algorithms and pso benchmarks."""

import json
from dataclasses import asdict

import click

from pso_client import Client
from pso_core import checks, list_algorithms
from pso_core.benchmarks import catalog
from pso_service.cli import options
from pso_service.cli.output import print_json, print_table


@click.command()
@click.argument("name", required=False)
@options.json_flag
@options.optional_server_flags
def algorithms(name: str | None, as_json: bool, client: Client | None) -> None:
    """List the algorithms with their defaults, or explain the options of one."""
    infos = {info.name: info for info in (client.algorithms() if client else list_algorithms())}
    shown = (
        [infos[checks.one_of("algorithm", name, infos, "algorithm")]] if name else infos.values()
    )
    if as_json:
        return print_json({"algorithms": [asdict(info) for info in shown]})
    for info in shown:
        click.echo(f"{info.name:10}{info.summary}")
        defaults = {o.name: json.dumps(o.default, separators=(",", ":")) for o in info.options}
        if name:
            rows = [(o.name, defaults[o.name], o.accepts, o.help) for o in info.options]
            print_table(rows, ["option", "default", "takes", "meaning"])
        else:
            click.echo(" " * 10 + " ".join(f"{key}={value}" for key, value in defaults.items()))
    return None


@click.command()
@options.json_flag
@options.optional_server_flags
def benchmarks(as_json: bool, client: Client | None) -> None:
    """List the benchmark functions."""
    infos = client.benchmarks() if client else catalog()
    if as_json:
        print_json({"benchmarks": [asdict(info) for info in infos]})
        return
    print_table(
        [
            (b.name, f"{b.low:g} to {b.high:g}", b.default_dim, f"{b.minimum:.6g}", b.summary)
            for b in infos
        ],
        ["name", "box", "dim", "minimum", "landscape"],
    )
    click.echo("\nOptions: --dim, --shift and --rotate (none), --condition (1), --bias (0), --box,")
    click.echo("and --init-range (the box). See `pso run --help`.")
