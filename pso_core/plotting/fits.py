"""A fit's picture: the data with the curve, over the residuals."""

import contextlib
import math
import os
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError, import_extra
from pso_core.formula.parser import names_in
from pso_core.plotting import literal
from pso_core.problem.fits import sides
from pso_core.runs.fit_result import FitResult
from pso_core.runs.prediction import Fitted, Prediction

CURVE_POINTS = 2000
MOST_MARKERS = 20_000
MOST_WITH_BARS = 300
MOST_LISTED = 12
LEVEL = 0.95


class FitCurves(NamedTuple):
    """Against the model's one column; or, if it has several, against the fitted values."""

    # For each row that is shown.
    across: Floats
    observed: Floats
    sigma: Floats | None
    residuals: Floats
    curve: tuple[Floats, Floats]
    # The lows and highs along the curve, by name, the widest first.
    bands: dict[str, tuple[Floats, Floats]]
    rows: int
    # None where the fitted values stand in for it.
    column: str | None
    response: str
    is_log: bool


def fit_curves(found: Fitted, most_rows: int) -> FitCurves:
    fun, space, point, _ = found
    assert fun is not None
    left, right = sides(fun.text)
    model, *nodes = fun.nodes(space)
    observed, fitted, sigma = (model.values(node, point) for node in nodes)
    columns = [name for name in names_in(right) if name in fun.data and fun.data[name].ndim]
    has_axis = len(columns) == 1 and len(fun.data[columns[0]]) == model.rows
    has_axis = has_axis and fun.data[columns[0]].dtype.kind == "f"
    across = fun.data[columns[0]] if has_axis else fitted
    is_log = bool(across.min() > 0 and np.median(across) < across.max() / 30)
    shown = np.argsort(across, kind="stable")[:: math.ceil(model.rows / most_rows)]
    curve, bands = (across[shown], fitted[shown]), {}
    # A model that cannot predict is drawn through its own rows.
    with contextlib.suppress(InputError):
        if has_axis:
            spaced = np.geomspace if is_log else np.linspace
            # The rows are among the places, or a narrow line could fall between them.
            grid = np.union1d(spaced(across.min(), across.max(), CURVE_POINTS), curve[0])
            there = found.at({columns[0]: grid}, LEVEL)
            curve, bands = (grid, there.value), _bands(there)
    return FitCurves(
        across[shown], observed[shown], sigma[shown] if fun.sigma else None,
        fun.residuals_at(space, point)[shown], curve, bands, model.rows,
        columns[0] if has_axis else None, left.text.strip().strip("`"), is_log,
    )  # fmt: skip


def _bands(there: Prediction) -> dict[str, tuple[Floats, Floats]]:
    bands = {"prediction": there._prediction, "confidence": there.confidence}
    return {
        f"{LEVEL:.0%} {name}": band
        for name, band in bands.items()
        if band and np.isfinite(band).all()
    }


def plot_fit(result: FitResult, path: str | os.PathLike[str]) -> None:
    if not (result._fitted and result._fitted.fun):
        raise InputError("plot", "there is no fit to draw")
    fit = fit_curves(result._fitted, MOST_MARKERS)
    figure = import_extra("matplotlib.figure", "plot").Figure((7.5, 5.6), 110, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    is_few = len(fit.across) < MOST_WITH_BARS
    marks = {"marker": "o", "markersize": 4 if is_few else 1.5, "linestyle": "none"}
    label = "data" if len(fit.across) == fit.rows else f"data ({len(fit.across):,} of the rows)"
    bars = fit.sigma if is_few else None
    top.errorbar(fit.across, fit.observed, bars, elinewidth=0.8, label=label, **marks)
    limits = top.get_ylim()
    top.plot(*fit.curve, color="C1", zorder=3, label="fit" if fit.column else "a perfect fit")
    for (name, band), alpha in zip(reversed(fit.bands.items()), (0.35, 0.13), strict=False):
        top.fill_between(fit.curve[0], *band, color="C1", alpha=alpha, linewidth=0, label=name)
    # A pole between the rows must not flatten the data.
    top.set_ylim(np.clip(top.get_ylim(), limits[0] - np.ptp(limits), limits[1] + np.ptp(limits)))
    top.legend(title=_legend(result), alignment="left")
    top.set_title(literal(" ".join(result.model.split())[:160]), wrap=True)
    top.set_ylabel(literal(fit.response))
    bottom.axhline(0, color="C1")
    bottom.plot(fit.across, fit.residuals, **marks)
    bottom.set_xlabel(literal(fit.column) if fit.column else "fitted value")
    bottom.set_ylabel("residual / sigma" if fit.sigma is not None else "residual")
    bottom.set_xscale("log" if fit.is_log else "linear")
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    figure.savefig(path)


def _legend(result: FitResult) -> str:
    lines = [
        f"{literal(name)} = {value:.6g} \u00b1 {result.stderr[name]:.2g}"
        for name, value in result.params.items()
        if isinstance(value, float | int)
    ]
    return "\n".join([*lines[:MOST_LISTED], f"R\u00b2 = {result.r_squared:.5f}"])
