"""Reads named columns from data in memory: mappings, frames and NumPy arrays."""

import datetime
import decimal
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pso_core import checks, labels
from pso_core.errors import InputError, shown
from pso_core.files.notices import left_out, tell
from pso_core.files.numbers import Cells
from pso_core.files.values import Columns, Notation, convert, gaps_in, is_moment, without_words
from pso_core.labels import UnmatchedError, Wanted, checked_names, is_absent, match

SOURCE = "data"
UNIT = "position"


class Frame:
    """As a `Table`, for data in memory. `names` are for an array that has none."""

    def __init__(
        self,
        data: Any,
        notation: Notation,
        names: Sequence[str] | None,
        source: str = SOURCE,
        every_row: bool = False,
    ) -> None:
        self._data, self._keys = _keyed(data, names)
        self.notation, self.source, self.every_row = notation, source, every_row

    def headings(self, wanted: Wanted) -> list[str]:
        return labels.headings_of(self._keys)

    def read(self, wanted: Wanted) -> Columns:
        """Arrays of doubles with nothing missing are not copied. A record's texts stay objects."""
        notices: list[str] = []
        try:
            places = match(self.headings(wanted), wanted, notices)
        except UnmatchedError as error:
            raise InputError(self.source, str(error)) from None
        given = {name: self._data[self._keys[place]] for name, place in places.items()}
        labels.check_aligned(self.source, given)
        arrays = self._flat({name: self._array(name, given[name], wanted) for name in given})
        columns = self._converted(arrays, wanted, notices)
        columns.update(self._complete_rows(columns, wanted, notices))
        tell(self.source, notices)
        return columns

    def _array(self, name: str, column: Any, wanted: Wanted) -> Any:
        try:
            if not wanted.is_text(name):
                return _values(column)
            return _objects(column) if wanted.results else _texts(column)
        except (TypeError, ValueError, OverflowError, RecursionError):
            kind = "text or a column of text"
            kind = kind if wanted.is_text(name) else "a number or a column of numbers"
            reason = f"{shown(name)} must be {kind}, got {shown(column)}"
            raise InputError(self.source, reason) from None

    def _flat(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """With one axis at most. Grids of one shape, as of an image, give a row for each entry."""
        arrays = {name: a[:, 0] if a.shape[1:] == (1,) else a for name, a in arrays.items()}
        shapes = {name: array.shape for name, array in arrays.items() if array.ndim}
        if len(set(shapes.values())) > 1 and max(map(len, shapes.values())) > 1:
            listed = " and ".join(f"{shown(name)} {shape}" for name, shape in shapes.items())
            raise InputError(
                self.source,
                f"the shapes differ: {listed}; give each measurement a row, as np.repeat(x, "
                "y.shape[1]) and y.ravel() do for replicates, and np.meshgrid for a grid",
            )
        return {name: a.ravel() if a.ndim > 1 else a for name, a in arrays.items()}

    def _converted(self, arrays: dict[str, Any], wanted: Wanted, notices: list[str]) -> Columns:
        values, written, moments = {}, [], []
        for name, array in arrays.items():
            cells = Cells(self.source, name, (), range(array.size), UNIT, bool(wanted.results))
            if wanted.is_text(name):
                values[name] = array
            elif array.dtype.kind in "biuf":
                # What overflows is reported later, as infinite.
                with np.errstate(over="ignore"):
                    values[name] = np.asarray(array, np.float64, order="C")
            elif array.dtype.kind == "M":
                moments.append((cells, array.ravel()))
            elif array.dtype.kind == "m":
                values[name] = np.asarray(array / np.timedelta64(1, "s"))
                notices.append(f"column {shown(name)} holds durations, read as seconds")
            else:
                cells = cells._replace(texts=[str(item).strip() for item in array.flat])
                written.append(without_words(cells, notices) if name in wanted.texts else cells)
        read = convert(written, self.notation, ",", notices, moments)
        values |= {name: column.reshape(arrays[name].shape) for name, column in read.items()}
        return Columns({name: values[name] for name in arrays}, read.origins)

    def _complete_rows(self, columns: Columns, wanted: Wanted, notices: list[str]) -> Any:
        gaps = {}
        for name, column in columns.items():
            is_text = name in wanted.texts
            if wanted.may_lack(name) or (not is_text and np.isfinite(column).all()):
                continue
            if not (is_text or wanted.results) and (infinite := np.isinf(column)).any():
                k = infinite.argmax()
                where = f"{UNIT} {k}, column {shown(name)}:" if column.ndim else shown(name)
                raise InputError(self.source, f"{where} must be finite, got {column.flat[k]}")
            if (missing := gaps_in(column)).any():
                if not column.ndim:
                    need = "must not be empty" if is_text else f"must be finite, got {column}"
                    raise InputError(self.source, f"{shown(name)} {need}")
                gaps[name] = missing
        if not gaps:
            return columns
        lengths = {name: len(column) for name, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            raise InputError(
                self.source,
                f"{shown(next(iter(gaps)))} has missing values, whose rows cannot be left out of "
                f"columns of different lengths: {shown(lengths)}",
            )
        is_incomplete, names = np.logical_or.reduce([*gaps.values()]), " or ".join(map(shown, gaps))
        if self.every_row:
            raise InputError(
                self.source, f"{UNIT} {is_incomplete.argmax()}: a value is missing in {names}"
            )
        if is_incomplete.all():
            raise InputError(self.source, f"every row misses a value in {names}")
        notice = left_out("row{s} with a missing value", np.flatnonzero(is_incomplete), UNIT)
        notices.append(f"{notice} (counting from 0), in {names}")
        return {name: col[~is_incomplete] if col.ndim else col for name, col in columns.items()}


def is_table(data: Any) -> bool:
    """Whether it is in memory, and its columns have names."""
    is_structured = isinstance(data, np.ndarray) and bool(data.dtype.names)
    # Asked of the class, as a lazy polars frame warns when its columns are looked at.
    has_columns = hasattr(type(data), "columns") or hasattr(data, "columns")
    return is_structured or has_columns or isinstance(data, Mapping)


def by_name(data: Any, names: Any) -> dict[Any, Any]:
    """Every column as it is. `names` are for an array that has none."""
    data, keys = _keyed(data, names)
    return {key: data[key] for key in keys}


def _keyed(data: Any, names: Any) -> tuple[Any, list[Any]]:
    """Something to index by key, and its keys."""
    names = None if names is None else checked_names(names)
    if isinstance(data, np.ndarray) and data.ndim == 2 and not data.dtype.names:
        keys = list(names or (f"col{k + 1}" for k in range(data.shape[1])))
        if len(set(keys)) != len(keys) or len(keys) != data.shape[1]:
            raise InputError("data_columns", f"must be {data.shape[1]} different names")
        return dict(zip(keys, data.T, strict=True)), keys
    if names is not None:
        raise InputError("data_columns", "applies only to files and to arrays with no names")
    if isinstance(data, np.ndarray) and data.dtype.names:
        return data, list(data.dtype.names)
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if isinstance(data, Mapping) or not hasattr(data, "columns"):
        if not hasattr(data, "keys"):
            raise InputError(
                SOURCE,
                "must be a file's path, a mapping of names to columns, a data frame or an array, "
                f"got {shown(data)}",
            )
        return data, list(data.keys())
    return data, list(data.columns)


def _values(column: Any) -> Any:
    """An array of numbers, moments, durations or text."""
    array = np.asarray(checks.unmasked(column))
    if array.dtype.kind in "US" and isinstance(column, list | tuple):
        array = np.array(column, object)
    if hasattr(column, "mask") and isinstance(column, np.ndarray):
        array = _without_masked(array, np.ma.getmaskarray(column))
    if array.dtype.kind == "O":
        array = _from_objects(array.ravel().tolist()).reshape(array.shape)
    elif array.dtype.kind == "S":
        array = array.astype(str)
    elif array.dtype.kind in "Mm" and np.datetime_data(array.dtype)[0] not in ("us", "ns"):
        array = _in_usual_unit(array)
    is_one_text = not array.ndim and array.dtype.kind in "UTO"
    if array.dtype.kind not in "biufMmUTO" or (is_one_text and not is_moment(str(array).strip())):
        raise TypeError
    return array


def _objects(column: Any) -> Any:
    """One item for each row, which may be a tuple. None stands for all that is missing."""
    items = column.to_list() if hasattr(column, "to_list") else column
    items = items.tolist() if isinstance(items, np.ndarray) else items
    if isinstance(items, str) or not np.iterable(items):
        return np.array(items, object)
    return np.fromiter((None if is_absent(item) else item for item in items), object)


def _texts(column: Any) -> Any:
    is_array = isinstance(column, np.ndarray)
    items = column.tolist() if is_array else getattr(column, "to_list", lambda: column)()
    array = np.array(items, object)
    return np.array([*map(_text, array.flat)], str).reshape(array.shape)


def _text(item: Any) -> str:
    if is_absent(item):
        return ""
    if isinstance(item, float | np.floating) and item.is_integer():
        return str(int(item))
    return (item.decode() if isinstance(item, bytes) else str(item)).strip()


def _in_usual_unit(array: Any) -> Any:
    """NumPy cannot compare months, or attoseconds, with seconds."""
    if np.datetime_data(array.dtype)[0] in ("ps", "fs", "as"):
        raise ValueError
    return array.astype(f"{array.dtype.kind}8[us]")


def _without_masked(array: Any, mask: Any) -> Any:
    if array.dtype.kind in "Mm":
        return np.where(mask, np.array("NaT", array.dtype), array)
    return np.where(mask, "", array.astype(str)) if array.dtype.kind in "US" else array


def _from_objects(items: list[Any]) -> Any:
    items = [None if is_absent(item) else item for item in items]
    kinds = {type(item) for item in items if item is not None}
    if all(issubclass(kind, numbers.Real | decimal.Decimal | np.bool_) for kind in kinds):
        return np.array([np.nan if item is None else float(item) for item in items], np.float64)
    if all(issubclass(kind, datetime.date | np.datetime64) for kind in kinds):
        return np.array([_in_utc(item) for item in items], "M8[us]")
    if all(issubclass(kind, datetime.timedelta) for kind in kinds):
        return np.array(items, "m8[us]")
    # With an exponent, so that a true number beside text is never taken for thousands.
    texts = [f"{item:.17e}" if isinstance(item, float) else item for item in items]
    return np.array(["" if text is None else str(text) for text in texts], object)


def _in_utc(moment: Any) -> Any:
    if getattr(moment, "tzinfo", None) is None:
        return moment
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)
