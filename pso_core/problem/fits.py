"""Least-squares objectives: a model that is a formula, and residuals that are code."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.errors import InputError, shown
from pso_core.formula.compiler import Compiler
from pso_core.formula.graph import GraphError
from pso_core.formula.losses import LOSSES, Loss
from pso_core.formula.parser import Source
from pso_core.formula.residual_model import MOST_PARAMETERS, ResidualModel, Sample
from pso_core.problem.objective import CompiledObjective, Residuals, digest, named_parts
from pso_core.problem.starts import completed
from pso_core.space.space import Space
from pso_core.space.variables import Real

EQUALS = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[<>=!]=|([=~])""")
SEVERAL_MODELS = (
    "takes one model; to share parameters, stack the rows with a column that tells them apart, and "
    "write y = a*x + b*(run == 'first') + c*(run == 'second')"
)


def sides(model: Any) -> tuple[Source, Source]:
    """The two sides of "y = ...", each at its own columns for the sake of messages."""
    if isinstance(model, list | tuple):
        raise InputError("fit", SEVERAL_MODELS)
    if not isinstance(model, str):
        raise InputError("fit", f"must be text such as 'y = a*t + b', got {shown(model)}")
    places = [match.start() for match in EQUALS.finditer(model) if match[1]]
    if len(places) != 1:
        raise InputError("fit", f"needs one = sign, as in 'y = a*t + b'; got {shown(model)}")
    return Source("fit", model[: places[0]]), Source("fit", model, places[0] + 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    loss: str = "linear"
    # The residual at which a robust loss bends; None until it is estimated.
    loss_scale: float | None = None
    absolute_sigma: bool = False
    # For some of the parameters; a guess for all is an x0.
    guesses: Mapping[str, Any] = field(default_factory=dict)
    # x0 is a confirmed fit already, to a sample of the rows or under another scale.
    only_refines: bool = False

    def __post_init__(self) -> None:
        checks.one_of("loss", self.loss, LOSSES, "loss")
        checks.switch("absolute_sigma", self.absolute_sigma)
        if self.loss_scale is not None:
            checks.positive_number("loss_scale", self.loss_scale)
        if self.loss == "poisson":
            if not isinstance(self, CurveFit):
                raise InputError("loss", "poisson needs a formula, since residuals hide the counts")
            if self.sigma or self.loss_scale:
                other = "sigma" if self.sigma else "loss_scale"
                raise InputError(
                    other, "cannot go with poisson, where a count's mean is its variance"
                )

    @property
    def _loss(self) -> Loss:
        return Loss(self.loss, self.loss_scale or 1.0)

    def residuals_at(self, space: Space, point: Floats) -> Floats:
        """Observed less fitted, over sigma. For counts, the signed roots of their deviances."""
        raise NotImplementedError

    def robust(self, residuals: Floats) -> Floats:
        """Values whose squares are the residuals' losses."""
        if self.loss == "linear":
            return residuals
        compiler = Compiler(Space([Real(0, 1)], ["r"]), {})
        node = self._loss.root(compiler.graph, compiler.graph.read("variable", 0))
        roots: Floats = compiler.program([node], None)(residuals.reshape(-1, 1))
        return roots.reshape(residuals.shape)

    def _described(self, space: Space, model: ResidualModel | None) -> Residuals | None:
        if not 0 < space.searched.sum() <= MOST_PARAMETERS:
            return None
        residuals = Residuals.of(space, model)
        if self.guesses:
            point = completed(space, self.guesses)
            is_named = np.repeat([name in self.guesses for name in space.layout], space.sizes)
            coordinates = space.encode(space.points("x0", point))[0]
            residuals.guesses[:] = np.where(is_named[space.searched], coordinates, math.nan)
        return residuals._replace(ends_run=True, only_refines=self.only_refines)


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Fit, CompiledObjective):
    """`text` is "y = ...". `sigma` is a formula for each row's deviation, or empty."""

    text: str
    data: Mapping[str, Floats]
    sigma: str = ""
    sample: Sample | None = None

    def __repr__(self) -> str:
        return f"<fit {self.text!r}>"

    def nodes(self, space: Space) -> tuple[ResidualModel, int, int, int]:
        """The model; and its nodes for the observed values, the fitted ones and sigma."""
        compiler = Compiler(space, self.data)
        graph, (observed, fitted) = compiler.graph, map(compiler.expression, sides(self.text))
        sigma = compiler.expression(Source("sigma", self.sigma or "1"))
        if sigma in graph.varying:
            left, right = (side.text[side.start :].strip() for side in sides(self.text))
            raise InputError(
                "sigma",
                "cannot depend on the parameters; for errors in x, leave it out and fit "
                f"0 = ({left} - ({right}))/({self.sigma})",
            )
        try:
            residual = graph.apply("sub", observed, fitted)
            residual = graph.apply("div", residual, sigma) if self.sigma else residual
        except GraphError as error:
            raise InputError("fit", str(error)) from None
        return ResidualModel(compiler, residual, self._loss, self.sample), observed, fitted, sigma

    def residuals_at(self, space: Space, point: Floats) -> Floats:
        model = self.nodes(space)[0]
        root = model.loss.root(model.graph, model.residual)
        return model.values(root if self.loss == "poisson" else model.residual, point)

    def _residuals(self, space: Space) -> Residuals | None:
        model, observed, _, sigma = self.nodes(space)
        if any(not column.size for column in self.data.values()):
            raise InputError("data", "has no rows")
        if model.rows < len(model.columns):
            raise InputError(
                "data", f"{model.rows} rows cannot settle {len(model.columns)} parameters"
            )
        anywhere = np.zeros(space.dim)
        if self.sigma:
            _check_rows("sigma", "above 0", model.values(sigma, anywhere), 0)
        if self.loss == "poisson":
            if observed in model.graph.varying or not model.graph.nodes[observed].length:
                raise InputError("loss", "poisson needs the counts alone on the left side")
            _check_rows(
                "fit", "a count on its left side", model.values(observed, anywhere), -5e-324
            )
        if observed not in model.graph.varying and model.graph.nodes[observed].operands:
            _check_rows(
                "fit", "finite on its left side", model.values(observed, anywhere), -math.inf
            )
        return self._described(space, model)

    def _evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        return self.nodes(space)[0].evaluator(allowance)

    def _identity(self) -> str:
        columns = named_parts(self.data)
        return f"fit {digest(self.text, self.sigma, self.loss, self.loss_scale, *columns)}"


def _check_rows(name: str, wanted: str, values: Floats, above: float) -> None:
    if (bad := np.flatnonzero(~((above < values) & (values < math.inf)))).size:
        raise InputError(name, f"must be {wanted}, but is {values[bad[0]]} in row {bad[0] + 1}")


@dataclass(frozen=True, eq=False)
class ResidualFunction(Fit):
    """As an objective it gives its value, and then the aux outputs: residuals and value again."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    sigma: Any = 1.0
    vectorized: bool = False

    def residuals_at(self, space: Space, point: Floats) -> Floats:
        returned = self.function(
            point[None].copy() if self.vectorized else space.argument(point), *self.args
        )
        rows = self._weighted(returned, 1)
        return rows.reshape(np.shape(returned)) if rows.size == np.size(returned) else rows

    def _weighted(self, returned: Any, count: int) -> Floats:
        is_complex = getattr(getattr(returned, "dtype", None), "kind", "") == "c"
        if is_complex:
            returned = np.stack([np.real(returned), np.imag(returned)], axis=-1)
        rows, sigma = checks.real_array("fun", returned), self.sigma
        if not rows.ndim or not rows.size or (self.vectorized and len(rows) != count):
            hint = "; for a single value to be made small, use minimize" if not rows.ndim else ""
            raise InputError("fun", f"must return residuals, got shape {rows.shape}{hint}")
        rows = rows.reshape(count, -1)
        count = rows.shape[1] // (1 + is_complex)
        if np.size(sigma) not in (1, count):
            raise InputError("sigma", f"has {np.size(sigma)} values for {count} residuals")
        weighted: Floats = rows / (
            np.repeat(sigma, 2) if is_complex and np.size(sigma) > 1 else sigma
        )
        return weighted

    def __call__(self, argument: Any) -> Floats:
        returned = self.function(argument, *self.args)
        with np.errstate(all="ignore"):
            rows = self.robust(self._weighted(returned, len(argument) if self.vectorized else 1))
            totals = np.cumsum(rows * rows, axis=1)[:, -1:]  # in order, on every machine
        table = np.hstack([totals, rows, totals])
        return table if self.vectorized else table[0]

    def _residuals(self, space: Space) -> Residuals | None:
        return self._described(space, None)
