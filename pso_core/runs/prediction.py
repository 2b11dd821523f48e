"""A fitted model at new rows, and quantities that follow from its parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import FitWarning, InputError, shown, unknown_name, warn
from pso_core.formula.compiler import Compiler
from pso_core.formula.parser import names_in
from pso_core.formula.residual_model import Block, ResidualModel
from pso_core.problem.fits import CurveFit, sides
from pso_core.runs.differences import jacobian_at
from pso_core.runs.uncertainty import Uncertainty, by_values
from pso_core.space.space import Space


@dataclass(frozen=True, eq=False)
class Prediction:
    """A fitted model at new rows. Each array has an entry for each row.

    Attributes:
        value: The model's right side.
        stderr: Its standard error; infinite where the data do not settle it.
        confidence: The `(low, high)` of the band that holds the true curve.
    """

    value: Floats
    stderr: Floats
    confidence: tuple[Floats, Floats]
    _prediction: tuple[Floats, Floats] | None = field(repr=False)

    @property
    def prediction(self) -> tuple[Floats, Floats]:
        """The `(low, high)` of the band that holds a new measurement."""
        if self._prediction is None:
            warn("no prediction band: give predict the sigma of the new rows", FitWarning)
        return self._prediction or (self.value * math.nan, self.value * math.nan)


class Fitted(NamedTuple):
    """`fun` is None for a callable."""

    fun: CurveFit | None
    space: Space
    x: Floats
    uncertainty: Uncertainty

    def derive(self, formula: str) -> tuple[float, float]:
        compiler, x = Compiler(self.space, self.fun.data if self.fun else {}), self.x
        compiler.add_objective("formula", formula)
        program = compiler.evaluator(None)
        value, is_moving = program(x[None]), self.uncertainty.errors != 0
        slopes = jacobian_at(lambda at: program(at[None]), x, value, np.diag(1.0 * is_moving))
        error = self.uncertainty.errors_of(slopes)[0] if np.isfinite(value[0]) else math.nan
        return float(value[0]), float(error)

    def predict(self, data: Any, level: float, sigma: Any) -> Prediction:
        from pso_core.files.columns import read_columns

        if not (fun := self.fun):
            raise InputError("predict", "needs a formula; a callable gives residuals, not a curve")
        if not 0 < checks.finite_number("level", level) < 1:
            raise InputError("level", f"must be a share such as 0.95, got {shown(level)}")
        model, _, fitted, deviation = fun.nodes(self.space)
        needed = _leaves(model, fitted).values()
        singles = [
            name for name in names_in(sides(fun.text)[1]) if not np.ndim(fun.data.get(name, [0]))
        ]
        columns = read_columns(
            data, [*needed, *singles, *_leaves(model, deviation, is_optional=True).values()],
            required=list(needed), texts=[k for k, v in fun.data.items() if v.dtype.kind == "U"],
            origins=getattr(fun.data, "origins", {}), every_row=True,
        )  # fmt: skip
        for name in singles:
            if np.any(columns.pop(name, fun.data[name]) != fun.data[name]):
                raise InputError("data", f"{shown(name)} was one number in the fit, and stays that")
        return self.at(columns, level, sigma)

    @np.errstate(all="ignore")
    def at(self, columns: Mapping[str, Any], level: float, sigma: Any = None) -> Prediction:
        assert self.fun is not None
        model, observed, fitted, deviation = self.fun.nodes(self.space)
        _leaves(model, fitted)
        if observed in model.graph.varying:
            raise InputError("predict", "needs a model with no parameter on its left side")
        if len(shapes := {np.shape(column) for column in columns.values()} - {()}) > 1:
            raise InputError("data", f"has columns of different lengths: {sorted(shapes)}")
        shape = shapes.pop() if shapes else ()
        if not math.prod(shape):
            raise InputError("data", "has no rows")
        # The first entry gives a model with no column its rows.
        data = {-1: np.zeros(shape).ravel()}
        for node, name in model.compiler.loaded_columns().items():
            if name in columns:
                data[node] = np.broadcast_to(
                    _encoded(model, node, name, columns[name]), shape
                ).ravel()
        block = Block(model, [fitted], data=data)
        value, slopes = block.values(self.x), np.zeros((len(data[-1]), self.space.dim))
        for j, slope in zip(model.columns, model.slopes(block.graph, block.roots[0]), strict=True):
            slopes[:, j] = np.nan_to_num(block.values(self.x, slope))
        errors = self.uncertainty.errors_of(by_values(self.space, self.x, slopes))
        if sigma is not None:
            sigma = checks.finite_array("sigma", sigma)
            if sigma.shape not in ((), shape) or not (sigma > 0).all():
                raise InputError("sigma", "must be above 0: one number, or one for each row")
        else:
            sigma = _sigma(model, deviation, {observed: value, **data}, self.x)
        confidence, prediction = self._bands(value, errors, sigma, (1 + level) / 2)

        def shaped(values: Floats) -> Any:
            return values.reshape(shape)[()]

        return Prediction(
            shaped(value), shaped(errors), (shaped(confidence[0]), shaped(confidence[1])),
            prediction and (shaped(prediction[0]), shaped(prediction[1])),
        )  # fmt: skip

    def _bands(self, value: Floats, errors: Floats, sigma: Any, share: float) -> tuple[Any, Any]:
        from scipy import special

        assert self.fun is not None
        _, _, variance, dof, *_ = self.uncertainty
        is_known = self.fun.absolute_sigma or self.fun.loss == "poisson"
        width = special.ndtri(share) if is_known else special.stdtrit(dof, share)
        if self.fun.loss == "poisson":
            return _bands_of_counts(value, errors, width, share)
        spread = None if sigma is None else np.hypot(errors, math.sqrt(variance) * sigma)
        confidence, prediction = (
            None if half is None else (value - width * half, value + width * half)
            for half in (errors, spread)
        )
        return confidence, prediction


def _bands_of_counts(means: Floats, errors: Floats, width: float, share: float) -> tuple[Any, Any]:
    """Even in the logarithm; and for a new count, Poisson's law with a gamma-distributed mean."""
    from scipy import stats

    factor = np.exp(width * errors / means)
    size = np.minimum((means / errors) ** 2, 1e9 * means)
    law = stats.nbinom(size, size / (size + means))
    return (means / factor, means * factor), (law.ppf(1 - share), law.ppf(share))


def _leaves(model: ResidualModel, root: int, is_optional: bool = False) -> dict[int, str]:
    """The columns that a node reads row by row."""
    graph, names = model.graph, model.compiler.loaded_columns()
    vectors = graph.needed([root], vectors_only=True)
    leaves = [k for k in vectors if graph.nodes[k].operation == "data"]
    if not is_optional and not (model.is_rowwise and names.keys() >= set(leaves)):
        raise InputError("predict", "needs a model in which no row depends on the rows before it")
    return {k: names[k] for k in leaves if k in names}


def _encoded(model: ResidualModel, node: int, name: str, column: Any) -> Floats:
    if (texts := model.compiler.texts.get(node)) is None:
        return np.asarray(column, np.float64)
    codes = {text: float(code) for code, text in enumerate(texts)}
    if unknown := set(np.ravel(column).tolist()) - codes.keys():
        raise InputError("data", f"{shown(name)}: {unknown_name('value', min(unknown), texts)}")
    return np.reshape([codes[text] for text in np.ravel(column).tolist()], np.shape(column))


def _sigma(model: ResidualModel, node: int, data: dict[int, Floats], x: Floats) -> Any:
    """At the new rows, with the model's value for a measured column. None if it is unknown."""
    known = model.values(node, x)
    if np.ptp(known) == 0:
        return known[0]
    graph = model.graph
    leaves = (k for k in graph.needed([node], True) if graph.nodes[k].operation == "data")
    return Block(model, [node], data=data).values(x) if data.keys() >= set(leaves) else None
