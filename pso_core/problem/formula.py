"""The public formula objective."""

import contextlib
import operator
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.errors import InputError, shown
from pso_core.formula.compiler import Compiler
from pso_core.formula.parser import Source, compared_with_text, names_in
from pso_core.formula.residual_model import ResidualModel
from pso_core.problem.objective import (
    BoundObjective,
    CompiledObjective,
    Residuals,
    digest,
    named_parts,
)
from pso_core.space.space import Space
from pso_core.space.variables import Choice, Real

MOST_DATA_VALUES = 10_000_000
# In a column of text, every row takes the room of the longest.
MOST_CHARACTERS = 50_000_000


class Formula(CompiledObjective):
    """An objective written as text, such as `"sum((y - a*exp(-b*t))^2)"`.

    Its names are the variables in `bounds` (`x` if they have no names) and the keys of `data`,
    whose values are columns of numbers or of text, or single numbers.

    Example:
        >>> Formula("sum((y - a*t)^2)", data={"t": [1, 2], "y": [3, 7]})(a=3)
        1.0
    """

    def __init__(self, text: str, data: Mapping[str, Any] | None = None) -> None:
        names = names_in(Source("formula", text))
        self.text, self._compared = text, compared_with_text(Source("formula", text))
        self._columns = checked_columns(
            _usable({} if data is None else data, names, self._compared)
        )
        self._last_bound: dict[tuple[Any, ...], BoundObjective] = {}

    @property
    def data(self) -> dict[str, Floats]:
        """The columns, as read-only arrays."""
        return dict(self._columns)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._columns)

    def __call__(self, point: Any = None, /, **params: Any) -> Any:
        """Evaluate at a dict or keywords by name, or at `x`: one point or an (n, dim) batch."""
        if point is None or hasattr(point, "keys"):
            named = params if point is None else {**point, **params}
            # A value that is compared with text is its place among those texts, or else past them.
            named = {
                name: [*texts, value].index(value) if (texts := self._compared.get(name)) else value
                for name, value in named.items()
            }
            values = {
                name: checks.real_array(name, value)
                for name, value in named.items()
                if not isinstance(value, str)
            }
            sizes = tuple(value.size if value.ndim else None for value in values.values())
            points = np.concatenate([np.empty(0), *map(np.ravel, values.values())])
            return float(self._bound(tuple(values), sizes)(points[None])[0])
        points = checks.real_array("x", point)
        if points.ndim == 2:
            return self._bound(None, points.shape[1:])(points)
        if points.ndim != 1:
            raise InputError("x", f"must be one point or a row per point, got shape {points.shape}")
        return float(self._bound(None, points.shape)(points[None])[0])

    def _bound(
        self, names: tuple[str, ...] | None, sizes: tuple[int | None, ...]
    ) -> BoundObjective:
        bound = self._last_bound.get((names, sizes))
        if bound is None:
            variables: list[Any] = [Real(0, 1, size=size) for size in sizes]
            for k, name in enumerate(names or ()):
                if name in self._compared:
                    variables[k] = Choice(self._compared[name])
            bound = BoundObjective(self, Space(variables, names))
            self._last_bound = {(names, sizes): bound}
        return bound

    def _evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        compiler = Compiler(space, self._columns)
        compiler.add_objective("formula", self.text)
        return compiler.evaluator(allowance)

    def _model(self, space: Space) -> ResidualModel | None:
        if not any(column.ndim for column in self._columns.values()):
            return None
        compiler = Compiler(space, self._columns)
        return ResidualModel.of_sum_of_squares(
            compiler, compiler.expression(Source("formula", self.text))
        )

    def _residuals(self, space: Space) -> Residuals | None:
        model = self._model(space)
        return None if model is None else Residuals.of(space, model)

    def _detailed_evaluator(self, space: Space, allowance: Allowance | None = None) -> Evaluator:
        model, values = self._model(space), self._evaluator(space, allowance)
        return model.evaluator(allowance, values) if model else values

    def _identity(self) -> str:
        return f"formula {digest(self.text, *named_parts(self._columns))}"


def _usable(data: Any, names: list[str], texts: Collection[str]) -> Any:
    """A frame's named columns, in their complete rows; and any others that constraints can use."""
    if not hasattr(data, "columns"):
        return data
    from pso_core.files.columns import read_columns

    # Which names are variables is not known yet, so none may match a column loosely.
    columns = read_columns(data, [name for name in names if name in data.columns], texts=texts)
    for name in data.columns:
        if isinstance(name, str) and name not in columns:
            with contextlib.suppress(InputError):
                if all(len(column) == len(data) for column in columns.values()):
                    columns[name] = checks.finite_array(name, np.asarray(data[name]))
    return columns


def _is_text(values: Any) -> bool:
    is_column = isinstance(values, list | tuple) or np.ndim(values) == 1
    return is_column and len(values) > 0 and all(isinstance(value, str) for value in values)


def _texts(field: str, values: Any) -> Any:
    if len(values) * max(map(len, values)) > MOST_CHARACTERS:
        raise InputError(field, f"its rows times its longest text are past {MOST_CHARACTERS:,}")
    return np.array(list(values), str)


def checked_columns(data: Any) -> dict[str, Floats]:
    if not hasattr(data, "items"):
        raise InputError("data", f"must map names to columns, got {shown(data)}")
    columns, total = {}, 0
    for name, values in data.items():
        field = f"data[{shown(name)}]"
        total += operator.length_hint(values, 1)
        if total > MOST_DATA_VALUES:
            raise InputError("data", f"holds more than the limit of {MOST_DATA_VALUES:,} values")
        column = _texts(field, values) if _is_text(values) else checks.finite_array(field, values)
        if not isinstance(name, str) or column.ndim > 1 or column.size == 0:
            raise InputError(field, "needs a name, and a number or a flat list of numbers")
        column.flags.writeable = False
        columns[name] = column
    return columns
