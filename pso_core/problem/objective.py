"""Objectives that run inside the compiled loop."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.clues import Clues
from pso_core.formula.losses import REDESCENDING
from pso_core.formula.offsets import PERIODIC, Offsets, involved
from pso_core.formula.residual_model import ResidualModel
from pso_core.formula.scales import Scales, scales_of, unknown_scales
from pso_core.problem.constraints import Constraints
from pso_core.space.space import Space

# Begins the identity of an objective whose content cannot be hashed for certain.
CODE = "code "
JUMPS = ("lt", "le", "eq", "floor", "ceil", "round", "sign", "mod")
KINKS = ("abs", "minimum", "maximum")


class Residuals(NamedTuple):
    """What a search knows of a sum of squares. The lists have an entry for each coordinate."""

    # A point's aux outputs are then a reduction (see marquardt.pxd), and else residuals and loss.
    has_derivatives: bool
    is_linear: list[bool]
    is_plain: list[bool]
    scales: Scales
    # NaN where there is none.
    guesses: Floats
    # Inside sin, cos or tan, where each cycle makes another minimum.
    is_periodic: Floats
    # The loss jumps with it, which no derivative shows.
    jumps: Floats
    # The derivatives tell all about the loss near a point.
    is_smooth: bool = False
    clues: Clues | None = None
    # The rows' weights depend on the point.
    is_robust: bool = False
    is_redescending: bool = False
    # The run ends once the best fit is confirmed; or, if it only refines, after one start.
    ends_run: bool = False
    only_refines: bool = False

    @classmethod
    def of(cls, space: Space, model: ResidualModel | None = None) -> "Residuals":
        is_plain = (space.is_continuous & ~space.is_bent)[space.searched].tolist()
        guesses = np.full(len(is_plain), math.nan)
        jumps, none = 1.0 * ~space.is_continuous[space.searched], np.zeros(len(guesses))
        if model is None:
            scales = unknown_scales(len(guesses))
            return cls(False, [False] * len(guesses), is_plain, scales, guesses, none, jumps)
        offsets, jumps = Offsets(model), np.maximum(jumps, involved(model, JUMPS))
        return cls(
            model.is_rowwise, model.is_linear, is_plain, scales_of(offsets), guesses,
            involved(model, PERIODIC), jumps,
            is_smooth=model.is_rowwise and not (jumps.any() or involved(model, KINKS).any()),
            clues=Clues(offsets),
            is_robust=model.is_rowwise and model.loss.name != "linear",
            is_redescending=model.loss.name in REDESCENDING,
        )  # fmt: skip


class CompiledObjective(ABC):
    """The base of benchmarks, formulas, C callbacks, controller fits and closed loops."""

    init_range: tuple[float, float] | None = None

    @abstractmethod
    def _evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        """A fresh evaluator for points of this space."""

    @abstractmethod
    def _identity(self) -> str:
        """Text that differs between different objectives, for checkpoints."""

    def _residuals(self, space: Space) -> "Residuals | None":
        """Set if the objective is a sum of squares."""
        return None

    def _detailed_evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        """One that also gives the aux outputs that `_residuals` promises."""
        return self._evaluator(space, allowance)

    def _space(self) -> Space | None:
        """The bounds that the objective brings, if any."""
        return None

    def _constrained(self, given: Constraints, space: Space) -> Constraints:
        """The caller's constraints, with any that the objective brings."""
        return given

    def _names(self) -> tuple[str, ...]:
        """Those of its values, if it gives several."""
        return ()


class BoundObjective:
    """A compiled objective as a vectorized callable that threads and processes can share."""

    def __init__(self, objective: CompiledObjective, space: Space, has_aux: bool = False) -> None:
        self.objective, self.space, self.has_aux = objective, space, has_aux
        self._idle: list[Evaluator] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return BoundObjective, (self.objective, self.space, self.has_aux)

    def evaluator(self) -> Evaluator:
        """One that nobody else is using."""
        try:
            return self._idle.pop()
        except IndexError:
            objective = self.objective
            return (objective._detailed_evaluator if self.has_aux else objective._evaluator)(
                self.space
            )

    def __call__(self, points: Floats) -> Floats:
        evaluator = self.evaluator()
        values = evaluator.with_aux(points) if self.has_aux else evaluator(points)
        self._idle.append(evaluator)
        return values


def named_parts(columns: Mapping[str, Floats]) -> list[Any]:
    """For `digest`: each name and its column, in the order of the names."""
    return [part for name in sorted(columns) for part in (name, columns[name])]


def digest(*parts: Any) -> str:
    """A short hash of text, numbers and arrays."""
    running = hashlib.sha256()
    for part in parts:
        running.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        running.update(b"\0")
    return running.hexdigest()[:16]
