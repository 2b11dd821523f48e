"""The rows that a controller is fitted to, from arrays or from tables."""

import os
from collections.abc import Mapping, Sequence
from operator import length_hint
from typing import Any

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.files.columns import open_table, read_columns
from pso_core.files.frames import by_name, is_table
from pso_core.labels import Wanted

FIELDS = ("inputs", "outputs")


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def table(field: str, rows: Any, names: Sequence[str]) -> Floats:
    """Rows of finite numbers. A flat list will do for a single column."""
    width = len(names)
    array = checks.finite_array(field, rows)
    array = array[:, None] if array.ndim == 1 and width == 1 else array
    if array.ndim != 2 or array.shape[1] != width or not len(array):
        raise InputError(field, f"must have shape (rows, {width}), got shape {array.shape}")
    return array


def paired_rows(
    inputs: Any, outputs: Any, input_names: Sequence[str], output_names: Sequence[str]
) -> tuple[Floats, Floats]:
    """Both as arrays, without the rows in which a table misses a value. One may serve as both."""
    labels.check_aligned("outputs", {"inputs": inputs, "outputs": outputs})
    if is_file(inputs) and is_file(outputs) and os.fspath(inputs) == os.fspath(outputs):
        inputs = outputs = _from_file("inputs", inputs, [*input_names, *output_names], False)
    sides = _columns("inputs", inputs, input_names), _columns("outputs", outputs, output_names)
    columns: dict[str, Any] = {}
    for name, column in zip([*input_names, *output_names], [*sides[0], *sides[1]], strict=True):
        while (name := labels.tidy(name)) in columns:
            name += "'"
        columns[name] = column
    lengths = [{length_hint(column) for column in side} for side in sides]
    for field, found in zip(FIELDS, lengths, strict=True):
        if len(found) > 1 or found == {0}:
            raise InputError(
                field, "the columns differ in length" if any(found) else "have no rows"
            )
    if lengths[0] != lengths[1]:
        raise InputError(
            "outputs", f"have {min(lengths[1])} rows, and the inputs {min(lengths[0])}"
        )
    try:
        rows = np.column_stack(list(read_columns(columns, list(columns)).values()))
    except InputError as error:
        is_text = error.reason.endswith("is not a number")
        remedy = "; leave the column out, or give it as numbers" * is_text
        raise InputError(error.field, error.reason + remedy) from None
    return rows[:, : len(input_names)].copy(), rows[:, len(input_names) :].copy()


def _from_file(field: str, path: Any, names: Sequence[str], every_row: bool) -> dict[str, Floats]:
    unique = list(dict.fromkeys(names))
    return open_table(path, field, every_row=every_row).read(Wanted(unique, unique))


def _columns(field: str, data: Any, names: Sequence[str]) -> list[Any]:
    """One for each name. Those of a frame with none of the names go by their order."""
    if is_file(data):
        # Rows that one file lost could not be paired with those of the other side.
        data = _from_file(field, data, names, every_row=True)
    if labels.is_series(data) and len(names) == 1:
        return [data]
    if not is_table(data):
        return list(table(field, data, names).T)
    given = by_name(data, None)
    if hasattr(data, "iloc") and len(given) < data.shape[1]:
        raise InputError(field, f"has two columns of one name: {shown(list(data.columns))}")
    columns, places = list(given.values()), labels.places_of(field, given, names)
    if places is not None:
        return [columns[place] for place in places]
    if isinstance(data, Mapping) and all(name in given for name in names):
        return [given[name] for name in names]
    if len(columns) != len(names) or (isinstance(data, Mapping) and any(labels.headings_of(data))):
        reason = f"must have the columns {shown(list(names))}, got {shown(list(given))}"
        raise InputError(field, reason)
    return columns
