"""Fitting a controller to rows of data, as an objective that any driver can run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.algorithms.registry import implementation
from pso_core.benchmarks.seeded import Draws
from pso_core.checks import Floats
from pso_core.control.controller import Controller
from pso_core.control.coverage import row_work
from pso_core.control.tables import GRID_POINTS
from pso_core.engine.abilities import Ability
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.engine.verdict import STOP_MESSAGES
from pso_core.errors import InputError
from pso_core.fuzzy import consequents
from pso_core.fuzzy.data_rows import paired_rows
from pso_core.fuzzy.fit_error import FitEvaluator, RebuildingEvaluator
from pso_core.fuzzy.search_box import REVISION, SearchBox, Tuning
from pso_core.problem.keywords import DEFAULT_ALGORITHM
from pso_core.problem.objective import CompiledObjective, Residuals, digest
from pso_core.runs.result import Result
from pso_core.space.space import Space

DEFAULT_VALIDATION = 0.2
# Rows times rules. Keeps one evaluation to about a second, so that Ctrl-C and cancel are prompt.
MOST_RULE_FIRINGS = 50_000_000
SPLIT = 3
# In the units of `row_work`: the most for one step of Levenberg-Marquardt, and for a whole run.
MOST_STEP_WORK = 10_000_000_000
RUN_WORK = 30_000_000_000
MOST_DERIVATIVES = 40_000_000
FEWEST_STEPS, MOST_STEPS = 10, 150
# The fields of a record that come before its point; see fit_error.pyx.
RECORD_HEAD = 3
# Begins the identity of a fit in a checkpoint.
MARK = f"tuning {REVISION} "


def rule_firings(controller: Controller, rows: int) -> int:
    """The work of evaluating `rows`. A row's fixed cost counts as 20 rules, on MATLAB's grid."""
    definition = controller._definition
    grids = max((variable.resolution or 0) // GRID_POINTS for variable in definition.outputs)
    return rows * (len(definition.rules) + 20) * max(grids, 1)


def split(rows: int, validation: float) -> tuple[Any, Any]:
    """The indices of the training rows, and of the held-out ones."""
    count = int(rows * checks.finite_number("validation", validation, 0, 0.9))
    # A fixed shuffle: sorted data is split fairly, and runs with other seeds stay comparable.
    shuffled = np.argsort(Draws(0, SPLIT).uniforms(rows), kind="stable")
    return np.sort(shuffled[count:]), np.sort(shuffled[:count])


class DataFit(CompiledObjective):
    def __init__(
        self,
        controller: Controller,
        inputs: Any,
        outputs: Any,
        parts: Iterable[str],
        validation: float,
        revision: int = REVISION,
        symmetric: bool = False,
    ) -> None:
        self.box = box = SearchBox(controller, parts, revision, symmetric)
        names = controller.inputs, controller.outputs
        self.inputs, self.outputs = paired_rows(inputs, outputs, *names)
        rows = len(self.inputs)
        if rule_firings(controller, rows) > MOST_RULE_FIRINGS:
            limit = MOST_RULE_FIRINGS * (len(controller.rules) + 20) // rule_firings(controller, 1)
            raise InputError("inputs", f"rows times (rules + 20) is past {limit:,}")
        self.training, self.held_out = split(rows, validation)
        spans = np.ptp(controller.output_ranges, axis=1)
        spread = np.ptp(self.outputs, axis=0)
        self.scales = np.where(spans > 0, spans, np.where(spread > 0, spread, 1.0))
        self.ridges: list[float] = []
        definition, self.encoding = box.definition, box.encoding()
        may_solve = revision > 1 and self.encoding.is_layout and {"outputs", "rules"} & {*box.parts}
        if may_solve and consequents.can_solve(definition, len(self.training)):
            pull = consequents.choose_pull(definition, *self._rows(self.training), self.scales)
            self.ridges, self.encoding = pull.ridges, box.premises(pull.prior)
        self.layout = self.encoding.layout
        self.initial = self._costs(controller)
        # With the run's own state, this is all that a resumed search needs.
        self.record = np.zeros(RECORD_HEAD + len(self.encoding.bounds))
        self.record[:2] = self.initial[0], self.initial[1] or 0

    def _rows(self, indices: Any) -> tuple[Floats, Floats]:
        return self.inputs[indices], self.outputs[indices]

    def _work(self, with_derivatives: bool) -> int:
        definition, rows = self.layout.definition, len(self.training)
        dim = len(self.layout.ranges) if with_derivatives else 0
        projections = dim * (2 * sum(consequents.coefficient_counts(definition)) + 2 * dim)
        solving = consequents.solving_work(definition, rows) + rows * projections + 10 * dim**3
        return (dim + 3) * rows * row_work(definition) + solving // 4

    @property
    def _has_derivatives(self) -> bool:
        size = len(self.layout.ranges) * self.outputs.size
        return bool(self.ridges) and size <= MOST_DERIVATIVES and self._work(True) <= MOST_STEP_WORK

    def search_keywords(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of `minimize`."""
        budget = None
        if self.ridges:
            abilities = implementation(given.get("algorithm", DEFAULT_ALGORITHM)).ABILITIES
            descends = self._has_derivatives and Ability.RESIDUALS in abilities
            most = MOST_STEPS if descends else 1000 * len(self.layout.ranges)
            budget = min(max(RUN_WORK // self._work(descends), FEWEST_STEPS), most)
            budget = budget if self.box.has_freedom else 1
        return self.box.search_keywords(self.encoding, self._controller, given, budget)

    def restore(self, record: Floats | None) -> None:
        """Go on from the `record` of an earlier part of this search."""
        if record is not None and record.shape == self.record.shape:
            self.record[:] = record

    def _space(self) -> Space:
        return Space.of(self.encoding.bounds)

    def _residuals(self, space: Space) -> Residuals | None:
        if not self._has_derivatives:
            return None
        return Residuals.of(space)._replace(
            has_derivatives=True, is_smooth=True, ends_run=True, only_refines=True
        )

    def _built(self, has_aux: bool, allowance: Allowance | None) -> FitEvaluator:
        rows = self._rows(self.training)
        if not self.encoding.is_layout:
            return RebuildingEvaluator(self.encoding, *rows, self.scales, allowance)
        return FitEvaluator(self.layout, *rows, self.scales, self.ridges, has_aux, allowance)

    def _watched(self, evaluator: FitEvaluator) -> Evaluator:
        if self.held_out.size:
            evaluator.watch(*self._rows(self.held_out), self.record)
        return evaluator

    def _evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        return self._watched(self._built(False, allowance))

    def _detailed_evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        return self._watched(self._built(True, allowance))

    def _identity(self) -> str:
        data = self.inputs, self.outputs, self.training
        if self.box.revision == 1:
            return f"fit {digest(self.layout.definition, *data)}"
        parts = sorted(set(self.box.parts)) + ["symmetric"] * bool(self.box.symmetry)
        return MARK + digest(self.box.controller._definition, *data, parts)

    def _costs(self, controller: Controller) -> tuple[float, float | None]:
        misses = (controller.evaluate(self.inputs, warn=False) - self.outputs) / self.scales

        def root_mean_square(rows: Any) -> float:
            return float(np.sqrt(np.mean(misses[rows] ** 2)))

        return root_mean_square(self.training), (
            root_mean_square(self.held_out) if self.held_out.size else None
        )

    def _candidates(self, result: Result, is_constrained: bool) -> Iterator[Controller]:
        points = [result.x] if math.isfinite(result.fun) else []
        # The record knows nothing of constraints.
        if self.record[RECORD_HEAD - 1] and not is_constrained:
            points.append(self.record[RECORD_HEAD:])
        return map(self._controller, points)

    def _controller(self, point: Floats) -> Controller:
        if not self.ridges:
            return self.encoding.controller(point)
        solved = self._built(False, None).parameters(point)
        return Controller(self.encoding.named(self.layout.filled(solved)))

    def conclude(self, result: Result, is_constrained: bool = False) -> Tuning:
        """Of the start and the iterates that fit no worse, the best on the held-out rows."""
        start = chosen = self.box.controller
        before = after = self.initial
        is_rescued = self.box.is_rescued(self.encoding, result)
        for tuned in self._candidates(result, is_constrained):
            costs = self._costs(tuned)
            is_better = (costs[1] or 0, costs[0]) < (after[1] or 0, after[0])
            is_wanted = is_rescued or (costs[0] <= before[0] and is_better)
            if is_wanted and not self.box.opens_gap(tuned):
                chosen, after = tuned, costs
        if result.stop_reason == "converged":
            message = result.message.replace(STOP_MESSAGES["converged"], "no step improves the fit")
            result = replace(result, message=message)
        return Tuning(chosen, after[0], before[0], after[1], before[1], result, chosen is start)
