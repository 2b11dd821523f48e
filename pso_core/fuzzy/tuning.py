"""Tunes a controller to data, or to any cost."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pso_core.checks import Floats, further_arguments
from pso_core.control.controller import Controller
from pso_core.drivers.calls import one_value
from pso_core.drivers.minimize import minimize
from pso_core.drivers.parallel import checked_workers
from pso_core.drivers.signatures import LocalKeywords, spelt_out
from pso_core.errors import InputError, shown
from pso_core.files.atomic import write_atomically
from pso_core.fuzzy.data_fit import DEFAULT_VALIDATION, MARK, DataFit
from pso_core.fuzzy.encoding import Encoding
from pso_core.fuzzy.parameters import PARTS, checked_parts
from pso_core.fuzzy.search_box import REVISION, SearchBox, Tuning, announced
from pso_core.problem.keywords import CommonKeywords, OneObjectiveKeywords, RecordKeywords
from pso_core.runs.result import Progress
from pso_core.runs.saved_run import SavedRun
from pso_core.space.space import Space


class TuningKeywords(CommonKeywords, OneObjectiveKeywords, RecordKeywords, LocalKeywords):
    """Those of `minimize` that the tuner does not set itself."""


@spelt_out(minimize)
def tune(
    controller: Controller,
    inputs: Any = None,
    outputs: Any = None,
    *,
    cost: Callable[..., float] | None = None,
    parts: Iterable[str] = PARTS,
    symmetric: bool = False,
    validation: float = DEFAULT_VALIDATION,
    **search: Unpack[TuningKeywords],
) -> Tuning:
    """Fit `controller` to rows of `inputs` and `outputs`, or minimize `cost(controller)`.

    Terms keep their order and open no gap. With data, a Sugeno controller's output functions are
    solved by ridge least squares.

    Args:
        controller: The start.
        inputs: An array of rows, or a table as for `fit`.
        outputs: What the controller should give for each row.
        cost: In place of data, a function from a controller (and any `args`) to a number.
        parts: What may change: the "inputs" and "outputs" functions, and the rule "weights".
            If named, also "gains", a factor on each variable, and "rules", what each concludes.
        symmetric: Keep the start's symmetry: opposite inputs give opposite outputs, or equal ones.
        validation: The share of rows that is held out, and takes no part in the fit.
        constraints: As for `minimize`, but a function gets the controller.
        max_evaluations: The exact budget; by default up to 1,000 for each parameter.

    Returns:
        A `Tuning` with the controller that is best on the held-out rows. If nothing beats the
        start, that is returned, with `kept_start` and a `FuzzyWarning`.

    Raises:
        InputError: The data do not fit the controller, both data and a cost are given, or
            the start lacks the symmetry that is to be kept.

    Example:
        >>> start = Controller.from_fis("examples/positioner.fis")
        >>> tuning = tune(start, cost=lambda c: abs(c.evaluate([1, 0])[0] - 3), seed=1)
        >>> tuning.controller.evaluate([1, 0]).round(3)
        array([3.])
    """
    if (cost is None) == (inputs is None and outputs is None):
        raise InputError("cost", "give either inputs and outputs, or a cost")
    parts = checked_parts(parts)
    is_old_kind = not symmetric and set(parts) <= set(PARTS)
    revision = _revision(controller, parts, search.get("checkpoint")) if is_old_kind else REVISION
    if cost is None:
        fit = DataFit(controller, inputs, outputs, parts, validation, revision, symmetric)
        return announced(fit_to_data(fit, search))
    if not callable(cost):
        raise InputError("cost", f"must be callable, got {shown(cost)}")
    box = SearchBox(controller, parts, revision, symmetric)
    encoding = box.encoding()
    keywords = box.search_keywords(encoding, encoding.controller, search)
    result = minimize(_Cost(encoding, cost), encoding.bounds, **keywords)
    initial = _cost_of_start(cost, controller, search)
    is_cheaper = result.fun < initial or (math.isfinite(result.fun) and math.isnan(initial))
    if is_cheaper or box.is_rescued(encoding, result):
        tuned = encoding.controller(result.x)
        if not box.opens_gap(tuned):
            return announced(Tuning(tuned, result.fun, initial, None, None, result))
    return announced(Tuning(controller, initial, initial, None, None, result, kept_start=True))


def _cost_of_start(cost: Callable[..., Any], start: Controller, search: Mapping[str, Any]) -> float:
    """NaN if it fails, and failures are skipped."""
    try:
        return float(one_value(cost(start, *further_arguments(search.get("args", ()))), "cost"))
    except Exception:
        if search.get("on_error") != "skip":
            raise
        return math.nan


def fit_to_data(fit: DataFit, search: Mapping[str, Any]) -> Tuning:
    keywords = fit.search_keywords(search)
    # The held-out rows are watched in the order of the evaluations, so those stay in one thread.
    checked_workers(keywords.pop("workers", 1))
    if isinstance(path := keywords.get("checkpoint"), str | os.PathLike) and fit.held_out.size:
        keywords["callback"] = keeper = _RecordFile(fit, Path(path), keywords.get("callback"))
        result = minimize(fit, **keywords)
        keeper.save()
    else:
        result = minimize(fit, **keywords)
    return fit.conclude(result, is_constrained=bool(keywords.get("constraints")))


def _revision(controller: Controller, parts: list[str], checkpoint: Any) -> int:
    """That of the tuner which wrote the checkpoint, going by its box."""
    if not isinstance(checkpoint, str | os.PathLike) or not Path(checkpoint).is_file():
        return REVISION
    saved = SavedRun.from_bytes(Path(checkpoint).read_bytes(), f"checkpoint {checkpoint}")
    if str(saved.objective).startswith(MARK):
        return REVISION
    try:
        first, latest = (SearchBox(controller, parts, k).layout().bounds for k in (1, REVISION))
    except InputError:
        return REVISION
    # A cost leaves no mark. Where the two boxes are one, the later tuner can go on.
    is_first = str(saved.objective).startswith("fit ") or first != latest
    return 1 if is_first and Space.of(first).fits(saved.settings["space"]) else REVISION


class _RecordFile:
    """Keeps the best held-out iterate beside a checkpoint, which has room for the run alone."""

    def __init__(
        self, fit: DataFit, checkpoint: Path, callback: Callable[[Progress], Any] | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError("callback", "must be callable")
        self.record, self.callback = fit.record, callback
        self.path = checkpoint.with_name(checkpoint.name + ".held-out")
        if not checkpoint.exists():
            self.path.unlink(missing_ok=True)
        elif self.path.exists() and len(data := self.path.read_bytes()) == self.record.nbytes:
            fit.restore(np.frombuffer(data, "<f8"))
        self.saved = self.record.copy()

    def save(self) -> None:
        if not np.array_equal(self.saved, self.record):
            self.saved = self.record.copy()
            write_atomically(self.path, self.saved.astype("<f8").tobytes())

    def __call__(self, progress: Progress) -> Any:
        self.save()
        return self.callback and self.callback(progress)


@dataclass
class _Cost:
    encoding: Encoding
    cost: Callable[..., float]

    def __call__(self, point: Floats, *args: Any) -> float:
        return self.cost(self.encoding.controller(point), *args)
