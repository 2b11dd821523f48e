"""A job's convergence, its front, its fit, and its loop's responses."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pso_core import Front
from pso_core.checks import Floats
from pso_core.loops import Response
from pso_core.loops.pictures import SHOWN_STEPS, by_setpoint
from pso_core.plotting import fronts, spans_decades
from pso_core.plotting.fits import MOST_WITH_BARS, FitCurves
from pso_core.runs.result import HistoryPoint
from pso_service.web import charts, wording
from pso_service.web.charts import Chart, Json
from pso_service.web.outline import Outline

MOST_DOTS = 1_000
MOST_LINES = 200
MOST_SAMPLES = 2_000
MOST_IN_HOVER = 8
LONGEST_AXIS_NAME = 12


def convergence(history: Sequence[HistoryPoint], nfev: int, name: str, is_linear: bool) -> Chart:
    counts, values = np.array([*history, (max(nfev, history[-1].nfev), history[-1].fun)]).T
    counts = np.maximum(counts, 1)
    # A log scale has no place for a 0, so the curve ends before it, with a note.
    is_log = not is_linear and spans_decades(values[values != 0]) and values[0] != 0
    notes = []
    if is_log and values[-1] == 0:
        first = int((values == 0).argmax())
        notes = [charts.note(f"exactly 0 from evaluation {counts[first]:,.0f}")]
        counts, values = counts[: first + 1], np.append(values[:first], values[first - 1])
    traces = [
        charts.line(name, counts, values, shape="hv"),
        charts.dots(name, counts[-1:], values[-1:]),
    ]
    layout = {
        "xaxis": charts.axis("evaluations", not is_linear and counts[-1] >= 100),
        "yaxis": charts.axis(name, is_log),
        "annotations": notes,
    }
    return Chart(f"{name} against evaluations", traces, layout)


def front(found: Front, outline: Outline) -> list[Chart]:
    if found.compromise is None:
        return []
    if len(found.objectives) > fronts.MOST_PAIRED:
        return [_parallel(found)]
    names, rows = fronts.axis_names(found), fronts.shown_rows(found, MOST_DOTS)
    values, chosen = found.fun[rows], found.fun[found.compromise]
    notes = [_hover_text(found, outline, row) for row in [*rows, found.compromise]]
    pairs = []
    for across, up in itertools.combinations(range(len(names)), 2):
        dots = charts.dots("front", values[:, across], values[:, up], opacity=0.8)
        star = charts.star("compromise", chosen[across], chosen[up])
        traces = [dots | _hovering(notes[:-1]), star | _hovering(notes[-1:])]
        layout = {"xaxis": charts.axis(names[across]), "yaxis": charts.axis(names[up])}
        pairs.append(Chart(f"{names[up]} against {names[across]}", traces, layout))
    return pairs


def _hovering(notes: list[str]) -> Json:
    return {"hovertext": notes, "hoverinfo": "text"}


def _hover_text(found: Front, outline: Outline, row: int) -> str:
    entries = zip(outline.entries[:MOST_IN_HOVER], found.x[row].tolist(), strict=False)
    named = [
        *zip(found.objectives, found.fun[row].tolist(), strict=True),
        *((entry.name, entry.value(number)) for entry, number in entries),
    ]
    return "<br>".join(
        f"{charts.literal(name, 24)} = {charts.literal(wording.number(value))}"
        for name, value in named
    )


def has_numbered_axes(objectives: Sequence[str]) -> bool:
    """Long names under parallel axes would leave a narrow screen no room for the lines."""
    return len(objectives) > fronts.MOST_PAIRED and max(map(len, objectives)) > LONGEST_AXIS_NAME


def _parallel(found: Front) -> Chart:
    places = np.arange(len(found.objectives))
    heights = fronts.heights(found, fronts.shown_rows(found, MOST_LINES))
    # One trace, with a gap after each point of the front.
    up = np.column_stack([heights, np.full(len(heights), np.nan)]).ravel()
    across = np.tile(np.append(places, np.nan), len(heights))
    lines = charts.line("front", across, up, width=1) | {"opacity": 0.3, "hoverinfo": "skip"}
    chosen = charts.line(
        "compromise", places, fronts.heights(found, found.compromise), charts.ORANGE, width=3
    )
    ends = [
        charts.note(wording.number(value, 3), xref="x", yref="y", x=place, y=height)
        for values, height in zip(fronts.extremes(found), (1.06, -0.06), strict=True)
        for place, value in enumerate(values.tolist())
    ]
    names, angle, title = [*map(charts.literal, fronts.axis_names(found))], -30, ""
    if has_numbered_axes(found.objectives):
        names, angle, title = [str(place + 1) for place in places], 0, "objective"
    ticks = {"tickvals": places.tolist(), "ticktext": names, "ticklabeloverflow": "allow"}
    layout = {
        "xaxis": ticks
        | {"tickangle": angle, "title": {"text": title}, "range": [-0.3, len(names) - 0.7]},
        "yaxis": {"tickvals": [0, 1], "ticktext": ["worst", "best"], "range": [-0.12, 1.12]},
        "annotations": ends,
    }
    return Chart("the front on parallel axes", [lines, chosen | {"hoverinfo": "name"}], layout)


def fit(curves: FitCurves) -> Chart:
    data = charts.dots("data", curves.across, curves.observed, opacity=0.85)
    if curves.sigma is not None and len(curves.across) < MOST_WITH_BARS:
        data["error_y"] = {"array": charts.packed(curves.sigma), "thickness": 1, "width": 0}
    traces = [
        *(charts.band(name, curves.curve[0], *band) for name, band in curves.bands.items()),
        data,
        charts.line("fit" if curves.column else "a perfect fit", *curves.curve, charts.ORANGE),
        charts.dots("residual", curves.across, curves.residuals, opacity=0.85)
        | {"yaxis": "y2", "showlegend": False},
    ]
    # A pole between the rows must not flatten the data.
    low, high = float(curves.observed.min()), float(curves.observed.max())
    limits = {"clipmin": low - (high - low), "clipmax": high + (high - low)} if high > low else {}
    residual = "residual" if curves.sigma is None else "residual / sigma"
    layout = {
        "xaxis": charts.axis(curves.column or "fitted value", curves.is_log, anchor="y2"),
        "yaxis": charts.axis(curves.response, domain=[0.32, 1], autorangeoptions=limits),
        "yaxis2": charts.axis(residual, domain=[0, 0.24], zeroline=True),
        "showlegend": True,
    }
    return Chart("the data with the fitted curve, over the residuals", traces, layout)


def responses(runs: Mapping[str, Sequence[Response]]) -> list[Chart]:
    """For each step: the output over the drive. The last law is the one that counts."""
    colors, drawn = dict(zip(runs, (charts.ORANGE, charts.BLUE), strict=True)), []
    for setpoint, named in by_setpoint(runs):
        first, seen = named[0][1], set()
        traces = [
            charts.line("setpoint", first.t[[0, -1]], [setpoint] * 2, charts.GREY, dash="dot")
        ]
        for name, run in named:
            rows, group = _extremes(run.y), {"legendgroup": name}
            output = charts.line(name, run.t[rows], run.y[rows], colors[name])
            rows = _extremes(run.u)
            drive = charts.line(name, run.t[rows], run.u[rows], colors[name], shape="hv")
            traces.append(output | group | {"showlegend": name not in seen})
            traces.append(drive | group | {"showlegend": False, "yaxis": "y2"})
            seen.add(name)
        reach = SHOWN_STEPS * abs(setpoint - first.y[0])
        limits = {"clipmin": setpoint - reach, "clipmax": setpoint + reach}
        step = f"from {wording.number(float(first.y[0]))} to {wording.number(setpoint)}"
        layout = {
            "xaxis": charts.axis("time", anchor="y2"),
            "yaxis": charts.axis(f"output, {step}", domain=[0.42, 1], autorangeoptions=limits),
            "yaxis2": charts.axis("drive", domain=[0, 0.34]),
            "showlegend": True,
        }
        drawn.append(Chart(f"the output and the drive {step}, before and after", traces, layout))
    return drawn


def _extremes(values: Floats) -> Any:
    """The rows to draw: of a long run, the least and the greatest of each stretch."""
    if len(values) <= MOST_SAMPLES:
        return slice(None)
    parts = np.array_split(np.arange(len(values)), MOST_SAMPLES // 2)
    return np.unique([p[pick(values[p])] for p in parts for pick in (np.argmin, np.argmax)])
