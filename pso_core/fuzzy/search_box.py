"""What tuning to data and tuning to a cost share: the box, its keywords, and the outcome."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_core.algorithms.registry import implementation
from pso_core.checks import Floats, switch
from pso_core.control.controller import Controller
from pso_core.control.coverage import find_gaps
from pso_core.control.definition import Definition
from pso_core.control.outcomes import FuzzyWarning
from pso_core.control.unseen_terms import unseen_notices
from pso_core.errors import InputError, shown, warn
from pso_core.files.display import counted, table
from pso_core.fuzzy.conclusions import choices_of, numbered_terms, with_own_functions
from pso_core.fuzzy.constraints import listed, of_controller
from pso_core.fuzzy.encoding import Encoding
from pso_core.fuzzy.first_revision import first_layout
from pso_core.fuzzy.gains import gain_ranges, with_shoulders
from pso_core.fuzzy.layout import Layout
from pso_core.fuzzy.parameters import checked_parts, layout_of
from pso_core.fuzzy.symmetry import symmetry_of
from pso_core.problem.constraints import Constraints
from pso_core.problem.keywords import DEFAULT_ALGORITHM
from pso_core.runs.result import Result
from pso_core.runs.summaries import spent
from pso_core.space.space import Space

# Raise it, and keep the older box, whenever a point comes to mean another controller.
REVISION = 2
# Shares of the input ranges are found to about this.
SHARE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Tuning:
    """A tuned controller, with its cost and that of the start. Printing it gives a summary.

    Attributes:
        controller: The tuned controller.
        cost: For data, the root mean square error, each output measured against its range.
        initial_cost: The cost of the start.
        validation_cost: The cost on the held-out rows; None if there are none.
        initial_validation_cost: The same for the start.
        result: The search's own, whose point need not be the one that is best on those rows.
        kept_start: Whether nothing beat the start, which is then `controller`.
    """

    controller: Controller
    cost: float
    initial_cost: float
    validation_cost: float | None
    initial_validation_cost: float | None
    result: Result
    kept_start: bool = False

    def _changes(self) -> list[tuple[str, str]]:
        costs = {
            "cost": (self.initial_cost, self.cost),
            "held-out cost": (self.initial_validation_cost, self.validation_cost),
        }
        return [(name, f"{a:.4g} -> {b:.4g}") for name, (a, b) in costs.items() if b is not None]

    def __repr__(self) -> str:
        return f"<Tuning of {self.controller.name!r}: {', '.join(map(' '.join, self._changes()))}>"

    def __str__(self) -> str:
        controller, result = self.controller, self.result
        return table(
            [
                ("controller", f"{controller.name}, {counted(len(controller.rules), 'rule')}"),
                *self._changes(),
                ("evaluations", spent(result.nfev, result.failed_evaluations)),
                ("seed", result.seed),
                ("outcome", "nothing beat the start" if self.kept_start else result.message),
            ]
        )


def announced(tuning: Tuning) -> Tuning:
    """Warn if the search was for nothing."""
    if math.isfinite(tuning.result.fun) and not tuning.result.feasible:
        warn(tuning.result.message, FuzzyWarning)
    if tuning.kept_start:
        where = "" if tuning.validation_cost is None else " on the held-out rows"
        warn(f"the start is returned: the search found nothing better{where}", FuzzyWarning)
    else:
        for notice in unseen_notices(tuning.controller._definition):
            warn(f"in the tuned controller, {notice}", FuzzyWarning)
    return tuning


class SearchBox:
    def __init__(
        self, controller: Controller, parts: Iterable[str], revision: int, symmetric: bool = False
    ) -> None:
        if not isinstance(controller, Controller):
            raise InputError("controller", f"must be a Controller, got {shown(controller)}")
        if not 1 <= revision <= REVISION:
            raise InputError("controller", "is being tuned by a later version; upgrade fuzzy-swarm")
        self.controller, self.parts, self.revision = controller, checked_parts(parts), revision
        if not self.parts:
            raise InputError("parts", "are empty, which leaves nothing to tune")
        self.has_freedom = True
        self._constraints: list[Any] = []
        # The start, in the form that the parts need.
        self.definition = controller._definition
        if "gains" in self.parts:
            self.definition = with_shoulders(self.definition)
        if "rules" in self.parts:
            self.definition = with_own_functions(self.definition)
        self.symmetry = symmetry_of(self.definition) if switch("symmetric", symmetric) else None
        if self.symmetry:
            self.definition = self.symmetry.definition

    @functools.cached_property
    def _gaps(self) -> dict[str, float]:
        return _gap_shares(self.controller)

    def _layout(self, definition: Definition, parts: list[str]) -> Layout:
        if self.revision == 1:
            return first_layout(definition, parts)
        return layout_of(definition, parts, any(self._gaps.values()))

    def encoding(self) -> Encoding:
        """For a search over all the parts."""
        definition, parts = self.definition, self.parts
        choices = choices_of(definition) if "rules" in parts else []
        gains = []
        if "gains" in parts:
            gains = gain_ranges(definition, lambda scaled: self.opens_gap(Controller(scaled)))
        return self._searchable(self._layout(definition, parts), choices, gains, self.symmetry)

    def layout(self) -> Layout:
        return self.encoding().layout

    def premises(self, prior: Definition) -> Encoding:
        """For a search that leaves the outputs to least squares."""
        parts = [part for part in self.parts if part not in ("outputs", "rules")]
        return self._searchable(self._layout(prior, parts))

    def _searchable(self, layout: Layout, *extras: Any) -> Encoding:
        """A search needs a coordinate, even if nothing can move."""
        numbered = numbered_terms(self.definition)
        self.has_freedom = bool(Encoding(layout, numbered, *extras).bounds)
        if not self.has_freedom:
            layout.allow(len(layout.values), -1, 1)
            layout.values.append(0)
        return Encoding(layout, numbered, *extras)

    def search_keywords(
        self,
        encoding: Encoding,
        controller_at: Callable[[Floats], Controller],
        given: Mapping[str, Any],
        budget: int | None = None,
    ) -> dict[str, Any]:
        """The keywords of `minimize`. `budget` replaces the usual default."""
        for name in ("x0", "bounds", "maximize", "vectorized"):
            if name in given:
                raise InputError(name, "is set by the tuner")
        usual = min(1000 * len(encoding.bounds), 100_000) if self.has_freedom else 1
        wanted = given.get("max_evaluations")
        self._constraints = listed(given.get("constraints"))
        wrapped = [of_controller(item, controller_at) for item in self._constraints]
        return {
            **given,
            **({"constraints": wrapped} if wrapped else {}),
            "x0": encoding.start,
            "options": {
                # The start is a working design.
                **implementation(given.get("algorithm", DEFAULT_ALGORITHM)).REFINING_OPTIONS,
                **(given.get("options") or {}),
            },
            "max_evaluations": min(budget or usual, usual) if wanted is None else wanted,
        }

    def is_rescued(self, encoding: Encoding, result: Result) -> bool:
        """Whether the result meets the constraints, and the start does not."""
        if not (self._constraints and result.feasible and math.isfinite(result.fun)):
            return False
        space, start = Space.of(encoding.bounds), np.array(encoding.start, float)
        at_start = [of_controller(item, lambda _: self.controller) for item in self._constraints]
        try:
            return not Constraints.of(at_start, space, {}).violation(space, start) <= 0
        except Exception:  # the run has met this error already, and was told to skip it
            return True

    def opens_gap(self, tuned: Controller) -> bool:
        """The box rules that out, but for underflow and the bounded difference."""
        return self.revision > 1 and any(
            share > self._gaps.get(output, -1) + SHARE_ROUNDING
            for output, share in _gap_shares(tuned).items()
        )


def _gap_shares(controller: Controller) -> dict[str, float]:
    gaps, _ = find_gaps(controller._definition, controller._inference)
    return {gap.output: gap.share for gap in gaps}
