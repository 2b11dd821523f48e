"""A remote job's values against the order of the evaluations, and against each variable."""

from collections.abc import Sequence

import numpy as np

from pso_core import Choice
from pso_core.checks import Floats
from pso_core.plotting import spans_decades
from pso_service.web import charts, wording
from pso_service.web.charts import Chart, Json
from pso_service.web.digest import Row
from pso_service.web.outline import Entry, Outline

# From the first evaluation to the latest.
AGES = [[0, "#a9c7f5"], [1, "#1f62e0"]]
MOST_TICKS = 20


class EvaluationCharts:
    """`share` is that of the values to show, from the best on."""

    def __init__(self, rows: Sequence[Row], outline: Outline, objective: int, share: float) -> None:
        self._records = [row.record for row in rows]
        self._order = np.array([row.number for row in rows], np.float64)
        self._name, self._has_best = outline.goals.names[objective], len(outline.goals.names) == 1
        self.values = np.array(
            [np.nan if r.failure else r.values[objective] for r in self._records]
        )
        self._signed = outline.goals.signs[objective] * self.values
        self._failed = np.isnan(self.values)
        ranked = np.argsort(self._signed)[: int(np.ceil(share * (~self._failed).sum()))]
        is_shown = np.isin(np.arange(len(rows)), ranked)
        violations = np.array([record.violation for record in self._records])
        self._feasible, self._infeasible = is_shown & (violations == 0), is_shown & (violations > 0)
        self._is_log = spans_decades(self.values[is_shown])

    def in_order(self) -> Chart:
        return self._chart("evaluation", self._order, charts.axis("evaluation"))

    def against(self, column: int, entry: Entry) -> Chart:
        across, variable = np.array([record.x[column] for record in self._records]), entry.variable
        if not isinstance(variable, Choice):
            return self._chart(entry.name, across, charts.axis(entry.name, variable.log))
        places = np.array([entry.place(number) for number in across.tolist()], np.float64)
        # Each point keeps its own small step aside, so that equal choices do not hide each other.
        places += 0.5 * (self._order * (5**0.5 - 1) / 2 % 1 - 0.5)
        ticks = range(0, len(variable.values), len(variable.values) // MOST_TICKS + 1)
        texts = [charts.literal(wording.number(variable.values[k]), 14) for k in ticks]
        ends = [-0.5, len(variable.values) - 0.5]
        axis = charts.axis(entry.name, tickvals=list(ticks), ticktext=texts, range=ends)
        return self._chart(entry.name, places, axis, hover={"hoverinfo": "y+name"})

    def _chart(self, name: str, across: Floats, axis: Json, hover: Json | None = None) -> Chart:
        good, bad, failed, values = self._feasible, self._infeasible, self._failed, self.values
        ages = {"colorscale": AGES, "cmin": 0, "cmax": self._order[-1], "opacity": 0.85}
        traces = [
            charts.dots("infeasible", across[bad], values[bad], charts.GREY, symbol="circle-open"),
            charts.dots(
                "feasible", across[good], values[good], charts.packed(self._order[good]), **ages
            ),
        ]
        if self._has_best and good.any():
            best = np.flatnonzero(good)[self._signed[good].argmin()]
            traces.append(charts.star("best seen", across[best], values[best]))
        traces = [trace | (hover or {}) for trace in traces]
        layout = {"xaxis": axis, "yaxis": charts.axis(self._name, self._is_log)}
        if failed.any():
            marks = {"symbol": "line-ns-open", "size": 9, "opacity": 0.7}
            strip = charts.dots(
                "failed", across[failed], np.zeros(failed.sum()), charts.RED, **marks
            )
            traces.append(strip | {"yaxis": "y2", "hoverinfo": "name" if hover else "x+name"})
            layout["yaxis"]["domain"] = [0, 0.92]
            layout["yaxis2"] = {"domain": [0.93, 1], "visible": False, "fixedrange": True}
        return Chart(f"{self._name} against {name}", traces, layout)
