"""A problem's variables, and the conversions between arrays, names and search coordinates."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.errors import InputError, shown, unknown_name
from pso_core.space.forms import read_bounds, variable_from_data, variable_to_data
from pso_core.space.spellings import Spellings, snap_to_values
from pso_core.space.variables import MOST_VARIABLES, Choice, Integer, Real, Scale, Variable

UNNAMED = "x"


class Box(NamedTuple):
    """The coordinates that algorithms search: one for each variable that is not fixed."""

    lower: Floats
    upper: Floats
    cell: Floats


class Space:
    """Variables in order. Without names they form one vector, called `x`."""

    def __init__(self, variables: Sequence[Variable], names: Sequence[str] | None = None) -> None:
        self.variables = tuple(variables)
        self.names = None if names is None else tuple(names)
        self.sizes = [variable.size or 1 for variable in variables]
        self.dim = sum(self.sizes)
        if not 1 <= self.dim <= MOST_VARIABLES:
            raise InputError(
                "bounds", f"must have 1 to {MOST_VARIABLES:,} variables, got {self.dim:,}"
            )
        self.is_plain = all(
            not (scale.whole or scale.log) and scale.low < scale.high
            for scale in (variable._scale for variable in variables)
        )

    @classmethod
    def of(cls, bounds: Any) -> "Space":
        """Read any form of the `bounds` argument."""
        return bounds if isinstance(bounds, Space) else cls(*read_bounds(bounds))

    @classmethod
    def around(cls, x0: Any) -> "Space":
        """Variables with no bounds, shaped like a starting point."""
        first = x0[0] if isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping) else x0
        if isinstance(first, Mapping):
            values = {name: checks.finite_array("x0", value) for name, value in first.items()}
            return cls.of({k: Real(size=v.size if v.ndim else None) for k, v in values.items()})
        shape = np.atleast_1d(checks.finite_array("x0", x0)).shape
        return cls([Real(size=checks.whole_number("x0", shape[-1], 1, MOST_VARIABLES))])

    @cached_property
    def _blocks(self) -> list[tuple[Variable, slice]]:
        ends = np.cumsum(self.sizes).tolist()
        return [
            (variable, slice(end - size, end))
            for variable, size, end in zip(self.variables, self.sizes, ends, strict=True)
        ]

    @cached_property
    def layout(self) -> dict[str, tuple[int, int | None]]:
        """Each name's first column, and its length if it is a vector."""
        if self.names is None:
            return {UNNAMED: (0, self.dim)}
        return {
            name: (columns.start, variable.size)
            for name, (variable, columns) in zip(self.names, self._blocks, strict=True)
        }

    @cached_property
    def by_column(self) -> list[Variable]:
        return [v for v, size in zip(self.variables, self.sizes, strict=True) for _ in range(size)]

    @cached_property
    def searched(self) -> Any:
        """For each column of a point, whether it has a coordinate: a fixed one has none."""
        return np.repeat([v._scale.low < v._scale.high for v in self.variables], self.sizes)

    @cached_property
    def is_continuous(self) -> Any:
        """For each column of a point, whether it is a real number with no step."""
        return np.repeat([not v._scale.whole for v in self.variables], self.sizes)

    @cached_property
    def is_unordered(self) -> Any:
        """For each coordinate, whether it is a choice with no order among its values."""
        flags = [isinstance(v, Choice) and not v.ordered for v in self.variables]
        is_unordered = np.repeat(flags, self.sizes)[self.searched]
        return is_unordered if len(is_unordered) else np.zeros(1, bool)

    @cached_property
    def is_bent(self) -> Any:
        """For each column of a point, whether its value is not linear in its coordinate."""
        return np.repeat([isinstance(v, Choice) or v.log for v in self.variables], self.sizes)

    @cached_property
    def box(self) -> Box:
        sides = np.repeat([_side(variable._scale) for variable in self.variables], self.sizes, 0)
        # With every variable fixed, algorithms get one coordinate that nothing reads.
        sides = sides[self.searched] if self.searched.any() else np.array([[0.0, 1.0, 0.0]])
        return Box(*sides.T.copy())

    @cached_property
    def open_ends(self) -> Any:
        """For each coordinate, whether its low and its high end are open."""
        ends = [(0, 0) if isinstance(v, Choice) else (v.low, v.high) for v in self.variables]
        is_open = np.repeat(np.isinf(ends), self.sizes, 0)[self.searched]
        return is_open if len(is_open) else np.zeros((1, 2), bool)

    @cached_property
    def anchor(self) -> Floats:
        """Coordinates to start from if nothing is known: mid-way, or else the nearest to 0."""
        lower, upper, _ = self.box
        nearest = np.clip(0, lower, upper)
        anchor: Floats = np.where(self.open_ends.any(axis=1), nearest, lower / 2 + upper / 2)
        return anchor

    def encode(self, points: Floats, clips: bool = True) -> Floats:
        """The search coordinates of valid points."""
        if not (len(points) and self.searched.any()):
            return np.zeros((len(points), len(self.box.lower)))
        coordinates = points.copy()
        for variable, columns in self._blocks:
            if isinstance(variable, Choice):
                coordinates[:, columns] = np.vectorize(variable._index_of.get)(points[:, columns])
            elif variable.log:
                coordinates[:, columns] = np.vectorize(math.log)(points[:, columns])
            elif steps := variable._scale.steps:
                coordinates[:, columns] = steps.place(points[:, columns])
        lower, upper = self.box[:2] if clips else (-math.inf, math.inf)
        return np.clip(coordinates[:, self.searched], lower, upper, order="C")

    def params(self, point: Floats) -> dict[str, Any]:
        """A point by name: floats, ints and chosen values; arrays or lists for vectors."""
        if self.names is None:
            if any(isinstance(variable, Choice) for variable in self.variables):
                return {UNNAMED: [x for v, at in self._blocks for x in _values(v, point[at])]}
            return {UNNAMED: point.copy()}
        return {
            name: _values(variable, point[columns])
            if variable.size
            else _value(variable, point.item(columns.start))
            for name, (variable, columns) in zip(self.names, self._blocks, strict=True)
        }

    def argument(self, point: Floats) -> Any:
        """A point as the user's functions get it."""
        return point.copy() if self.names is None else self.params(point)

    def points(self, field: str, given: Any) -> Floats:
        """One point or several, as arrays or dicts, checked against the variables."""
        points = self.rows(field, given)
        if not (valid := self.validity(points)).all():
            row, column = np.argwhere(~valid)[0]
            variable = self.by_column[column]
            fault = "outside the bounds" + " or off the steps of" * bool(variable._scale.steps)
            raise InputError(
                field, f"{points[row, column]} at index {column} is {fault} {shown(variable)}"
            )
        return points

    def rows(self, field: str, given: Any) -> Floats:
        """As `points`, but they may lie outside the bounds."""
        if isinstance(given, Mapping):
            given = [given]
        elif isinstance(given, list | tuple) and any(map(labels.is_series, given)):
            given = [row for item in given for row in self.rows(field, item)]
        else:
            given = self._labelled(field, given)
        if isinstance(given, list | tuple) and given and isinstance(given[0], Mapping):
            given = [self._row(field, params) for params in given]
        points = np.atleast_2d(checks.finite_array(field, given))
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise InputError(
                field, f"must have {self.dim} values per point, got shape {np.shape(given)}"
            )
        for variable, columns in self._blocks:
            snap_to_values(variable, points[:, columns])
        return points

    def validity(self, points: Floats) -> Any:
        """For each entry, whether its variable can take it."""
        valid = np.empty(points.shape, bool)
        for variable, columns in self._blocks:
            block = points[:, columns]
            if isinstance(variable, Choice):
                valid[:, columns] = np.isin(block, list(variable._index_of))
            else:
                steps, is_real = variable._scale.steps, isinstance(variable, Real)
                is_held = steps.holds(block) if steps else (block == np.floor(block)) | is_real
                is_inside = (variable.low <= block) & (block <= variable.high) & np.isfinite(block)
                valid[:, columns] = is_inside & is_held
        return valid

    def _labelled(self, field: str, given: Any) -> Any:
        """A series or a frame with its values in the variables' order, or as dicts by name."""
        if not labels.has_labels(given):
            return given
        present, entries = set(labels.labels_of(given)), list(entry_names(self))
        # A vector may have a column for each entry, or one that holds arrays.
        by_entry = self.dim == len(self.names or ()) and not any(v.size for v in self.variables)
        by_entry = by_entry or not present.isdisjoint(set(entries) - set(self.layout))
        names = entries if by_entry else self.names or ()
        # An export has this prefix on a variable that is named like one of its own columns.
        headings = [f"params.{name}" if f"params.{name}" in present else name for name in names]
        if not names or (rows := labels.in_order(given, headings, field)) is given:
            return given
        rows = np.atleast_2d(rows)
        if by_entry or (self.dim == len(names) and all(map(checks.is_number, rows.flat))):
            columns = zip(names, self.by_column, rows.T, strict=True)
            numbers = [_numbers(field, *column, may_be_places=True) for column in columns]
            return np.array(numbers, object).T
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _row(self, field: str, params: Any) -> list[Any]:
        if self.names is None or not isinstance(params, Mapping):
            raise InputError(field, "points by name need bounds by name, and a dict for each point")
        for name in params:
            if name not in self.layout:
                raise InputError(field, unknown_name("variable", name, self.names))
        row = []
        for name, variable in zip(self.names, self.variables, strict=True):
            if name not in params:
                raise InputError(field, f"gives no value for {shown(name)}")
            values = params[name] if variable.size else [params[name]]
            if not hasattr(values, "__len__") or len(values) != (variable.size or 1):
                raise InputError(field, f"{shown(name)} must have {variable.size} values")
            row += _numbers(field, name, variable, list(values))
        return row

    def to_data(self) -> dict[str, Any]:
        return {
            "names": self.names and list(self.names),
            "variables": [variable_to_data(variable) for variable in self.variables],
        }

    def fits(self, data: Any) -> bool:
        """Whether `data` describes this space. A choice that it has no text for may be any."""
        own = self.to_data()
        with contextlib.suppress(KeyError, TypeError, ValueError):
            for ours, theirs in zip(own["variables"], data["variables"], strict=True):
                if "values" in ours:
                    pairs = zip(ours["values"], theirs["values"], strict=True)
                    ours["values"] = [other and text for text, other in pairs]
        return bool(own == data)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Space":
        return cls(
            [variable_from_data(**described) for described in data["variables"]], data["names"]
        )


def entry_names(space: Space) -> Iterator[str]:
    """One for each entry of a point."""
    for name, (_, size) in space.layout.items():
        yield from (f"{name}[{k}]" for k in range(size)) if size else [name]


def _numbers(
    field: str, name: str, variable: Variable, values: Any, may_be_places: bool = False
) -> list[Any]:
    """What an array holds for these values of a variable."""
    if not isinstance(variable, Choice):
        return list(values)
    table = variable._scale.table
    if table and not any(isinstance(value, str) for value in values):
        return list(values)
    places = [*map(Spellings(variable).place, values)]
    if None not in places:
        return [table[place or 0] for place in places] if table else places
    if may_be_places and all(checks.is_number(v) and v in variable._index_of for v in values):
        return list(values)
    raise InputError(field, f"{shown(values[places.index(None)])} is no choice of {shown(name)}")


def _side(scale: Scale) -> tuple[float, float, float]:
    # Half a step beyond each end gives the end values as wide a cell as the others.
    margin = 0.5 if scale.whole else 0.0
    low, high = scale.low - margin, scale.high + margin
    return (math.log(low), math.log(high), 0.0) if scale.log else (low, high, 2 * margin)


def _value(variable: Variable, number: float) -> Any:
    if isinstance(variable, Choice):
        return variable.values[variable._index_of[number]]
    return int(number) if isinstance(variable, Integer) else number


def _values(variable: Variable, numbers: Floats) -> Any:
    if isinstance(variable, Choice):
        return [_value(variable, number) for number in numbers.tolist()]
    return numbers.astype(np.int64 if isinstance(variable, Integer) else np.float64)
