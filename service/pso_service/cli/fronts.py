"""A front as a file and as a picture."""

import json
from pathlib import Path

import click

from pso_core import Front, InputError, plotting
from pso_core.files.atomic import write_atomically
from pso_service.cli import paths

output_flag = click.option(
    "--output", "front_file", type=paths.NEW_FILE,
    help="With several objectives, write the whole front to this .csv or .json file.",
)  # fmt: skip


def check_file(path: Path | None, has_front: bool) -> None:
    if path and not has_front:
        raise InputError("--output", "is for a problem with several objectives; else use --json")
    if path and path.suffix.lower() not in (".csv", ".json"):
        raise InputError("--output", "must end in .csv or .json")


def write_front(front: Front, path: Path | None, plot: Path | None = None, title: str = "") -> None:
    if path and path.suffix.lower() == ".json":
        write_atomically(path, json.dumps(front.to_dict()).encode() + b"\n")
    elif path:
        front.to_csv(path)
    if plot:
        from pso_core.plotting.fronts import plot_front

        plotting.check_ready(plot)
        plot_front(front, title, plot)
