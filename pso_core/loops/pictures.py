"""Responses, and an identified plant against its log."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_core.errors import import_extra
from pso_core.plotting import check_ready, literal

if TYPE_CHECKING:
    from pso_core.loops.identification import Identification
    from pso_core.loops.response import Response

MOST_COLUMNS = 3
# A run that diverges is shown up to this many steps from its setpoint.
SHOWN_STEPS = 2


def _figure(
    columns: int, heights: Sequence[float], path: str | os.PathLike[str] | None
) -> tuple[Any, Any]:
    if path is not None:
        check_ready(path)
    size = (3.5 + 3.2 * columns, 5.6)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, 110, layout="constrained")
    grid = figure.subplots(len(heights), columns, sharex=True, squeeze=False, height_ratios=heights)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def _saved(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    if path is not None:
        figure.savefig(path)
    return figure


def by_setpoint(
    responses: Mapping[str, Sequence["Response"]],
) -> list[tuple[float, list[tuple[str, "Response"]]]]:
    """The first few setpoints, each with its runs and the names of their laws."""
    steps: dict[float, list[tuple[str, Response]]] = {}
    for name, runs in responses.items():
        for run in runs:
            steps.setdefault(run.setpoint, []).append((name, run))
    return list(steps.items())[:MOST_COLUMNS]


def plot_responses(
    responses: Mapping[str, Sequence["Response"]], path: str | os.PathLike[str] | None
) -> Any:
    """A column for each of the first setpoints. The last law is the one that stands out."""
    shown = by_setpoint(responses)
    figure, grid = _figure(max(len(shown), 1), (3, 2), path)
    for (setpoint, runs), (top, bottom) in zip(shown, grid.T, strict=False):
        top.axhline(setpoint, color="0.2", linestyle=":", linewidth=1, label="setpoint")
        for name, run in runs:
            is_last = name == list(responses)[-1]
            style = {"color": "C0" if is_last else "C1", "linewidth": 1.6 if is_last else 1.1}
            top.plot(run.t, np.where(np.isfinite(run.y), run.y, np.nan), label=name, **style)
            bottom.step(run.t, run.u, where="post", **style)
        start = runs[0][1].y[0]
        if reach := SHOWN_STEPS * abs(setpoint - start):
            top.set_ylim(np.clip(top.get_ylim(), setpoint - reach, setpoint + reach))
        top.set_title(f"from {start:.4g} to {setpoint:.4g}")
        bottom.set_xlabel("time")
    grid[0, 0].set_ylabel("output")
    grid[1, 0].set_ylabel("drive")
    lines, labels = grid[0, 0].get_legend_handles_labels()
    named = dict(zip(labels, lines, strict=True))
    grid[0, 0].legend(named.values(), named)
    return _saved(figure, path)


def plot_identification(found: "Identification", path: str | os.PathLike[str] | None) -> Any:
    log, residuals = found.log, found.fit.residuals
    figure, grid = _figure(1, (3, 1, 1), path)
    top, middle, bottom = grid[:, 0]
    dots = {"marker": "o", "markersize": 1.5, "linestyle": "none"}
    top.plot(log.t, log.y, label="log", **dots)
    top.plot(log.t, log.y - residuals, color="C1", label=f"{found.name}, with dead time")
    top.legend(title=f"R\u00b2 = {found.fit.r_squared:.5f}", alignment="left")
    middle.axhline(0, color="C1")
    middle.plot(log.t, residuals, **dots)
    bottom.step(np.append(log.t[0], log.t), np.append(log.rest_input, log.u), where="post")
    time, drive, output = map(literal, log.names)
    top.set_ylabel(output)
    middle.set_ylabel("residual")
    bottom.set(xlabel=time, ylabel=drive)
    return _saved(figure, path)
