"""pso compare."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from pso_core import benchmarks, plotting
from pso_service.cli import options, own_algorithms, paths
from pso_service.cli.kinds import Count
from pso_service.cli.output import print_json


def _names(items: tuple[str, ...]) -> list[str]:
    return [name.strip() for item in items for name in item.split(",")]


def _per_seed(name: str, placement: dict[str, Any], seeds: int) -> list[benchmarks.Benchmark]:
    """Each run gets its own shift and rotation, as in the papers."""
    drawn = [key for key in ("shift", "rotate") if key in placement]
    return [
        benchmarks.get(name, **placement | {key: placement[key] + seed for key in drawn})
        for seed in range(seeds)
    ]


@click.command()
@click.argument("files", nargs=-1, type=paths.EXISTING_FILE)
@click.option(
    "--algorithm", "--algorithms", "-a", "algorithms", multiple=True, required=True,
    help="Names, or MODULE:CLASS for your own; repeated or with commas. The others are tested "
    "against the first.",
)  # fmt: skip
@click.option("--benchmark", "--benchmarks", "-b", "names", multiple=True, help="Likewise.")
@options.placement_flags
@click.option("--option", "-o", multiple=True, metavar="KEY=VALUE", help="For every algorithm.")
@click.option("--seeds", type=Count(1, 100_000), default=10, show_default=True)
@click.option("--max-evaluations", type=Count(), help="Per run.  [default: 10,000 per variable]")
@click.option("--threshold", default=1e-8, show_default=True, help="The error that is a success.")
@click.option("--workers", default=-1, help="Runs at once.  [default: every core]")
@click.option("--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
@click.option("--output", type=paths.NEW_FILE, help="Write a .csv or .json file.")
@click.option("--plot", type=paths.NEW_FILE, help="Draw the convergence to this picture.")
@options.json_flag
def compare(
    files: tuple[Path, ...],
    algorithms: tuple[str, ...],
    names: tuple[str, ...],
    placement: dict[str, Any],
    option: tuple[str, ...],
    seeds: int,
    workers: Any,
    dask: str | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **limits: Any,
) -> None:
    """Compare algorithms on benchmarks and problem FILES, over several seeds.

    Run k uses the seed k, and adds k to the seeds of --shift and --rotate.
    """
    from pso_core import comparison
    from pso_service.jobs.cluster import connect

    if plot:
        plotting.check_ready(plot)
    problems: dict[str, Any] = {name: _per_seed(name, placement, seeds) for name in _names(names)}
    problems |= {str(file): options.merged(options.problem_in(file), {}) for file in files}
    if not problems:
        raise click.UsageError("give at least one --benchmark or problem file")
    shared = options.option_values(option)
    contenders = {
        name: {"algorithm": own_algorithms.loaded(name), "options": shared}
        for name in _names(algorithms)
    }
    with contextlib.ExitStack() as stack:
        if dask:
            workers = stack.enter_context(connect(dask)).get_executor(pure=False)
        outcome = comparison.compare(
            contenders, problems, seeds, workers=workers, progress=sys.stderr.isatty(), **limits
        )
    print_json(outcome.to_dict()) if as_json else click.echo(outcome)
    if output:
        outcome.save(output)
    if plot:
        outcome.plot(plot)
