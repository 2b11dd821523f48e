"""The pieces of a chart, as the data that plotly.js draws. static/charts.js adds the theme."""

import base64
import html
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pso_service.web import wording

Json: TypeAlias = dict[str, Any]

# Each stands out on a light ground and on a dark one.
BLUE, ORANGE, RED, GREY = "#3b82f6", "#e8890c", "#e5484d", "#8b93a1"
PALETTE = (BLUE, ORANGE, "#12a594", RED, "#8e6ae0", "#d6409f", "#7c9a1e", GREY)
LONGEST_TEXT = 40


class Chart(NamedTuple):
    # What it shows, for those who cannot see it.
    title: str
    traces: list[Json]
    layout: Json


def literal(text: object, most: int = LONGEST_TEXT) -> str:
    """Plotly reads some HTML in any text, links included."""
    return html.escape(wording.text(text, most).replace("\n", " "), quote=False)


def packed(values: Any) -> Json:
    """An array as Plotly's own encoding, which keeps every digit. What is not finite is a gap."""
    array = np.asarray(values, np.float64)
    content = np.where(np.isfinite(array), array, np.nan).astype("<f8").tobytes()
    shape = ",".join(map(str, array.shape))
    return {"dtype": "f8", "shape": shape, "bdata": base64.b64encode(content).decode()}


def axis(title: str, is_log: bool = False, **more: Any) -> Json:
    scale = {"type": "log", "tickformat": ",.7~g"} if is_log else {"type": "linear"}
    return {"title": {"text": literal(title)}, **scale, **more}


def line(name: str, x: Any, y: Any, color: str = BLUE, **style: Any) -> Json:
    return _scatter(name, x, y) | {"mode": "lines", "line": {"color": color, "width": 2, **style}}


def dots(name: str, x: Any, y: Any, color: Any = BLUE, **style: Any) -> Json:
    marker = {"color": color, "size": 7 if len(x) < 150 else 5, **style}
    return _scatter(name, x, y) | {"mode": "markers", "marker": marker}


def band(name: str, x: Any, low: Any, high: Any, color: str = ORANGE) -> Json:
    """Where two overlap, the shade is darker."""
    outline = _scatter(name, np.append(x, x[::-1]), np.append(low, high[::-1]))
    return outline | {
        "mode": "none",
        "fill": "toself",
        "fillcolor": f"{color}30",
        "hoverinfo": "skip",
    }


def star(name: str, x: float, y: float) -> Json:
    return dots(name, [x], [y], ORANGE, symbol="star", size=15, line={"color": "white", "width": 1})


def note(text: str, **place: Any) -> Json:
    """By default in the upper right corner."""
    corner = {"xref": "paper", "yref": "paper", "x": 1, "y": 1, "showarrow": False}
    return corner | {"text": literal(text, 200), **place}


def _scatter(name: str, x: Any, y: Any) -> Json:
    return {"type": "scatter", "name": literal(name), "x": packed(x), "y": packed(y)}
