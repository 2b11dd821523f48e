"""Turns columns of text into numbers, whether they hold numbers, dates or clock times."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks
from pso_core.files.numbers import MARKS, Cells, decimal_mark, is_float, is_number, numbers
from pso_core.files.times import CLOCK, DATE, ORDERS, Moments, Origins, clock_times, dates, in_days

FAILED = re.compile("fail", re.IGNORECASE)
UNDER_WAY = re.compile(
    r"\W*(pending|running|planned|queued|waiting|ongoing|to ?do|tb[ad]|in progress|under ?way)\W*",
    re.IGNORECASE,
)


class Columns(dict[str, Any]):
    """Arrays by name. `origins` says from which moments dates and clock times were counted."""

    def __init__(self, columns: Any = (), origins: Origins | None = None) -> None:
        super().__init__(columns)
        self.origins = origins or {}


class Notation(NamedTuple):
    """How values are written and counted. What is None is taken from the data."""

    decimal: str | None
    date_order: str | None
    origins: Origins | None

    @classmethod
    def of(cls, decimal: Any, date_order: Any, origins: Origins | None) -> "Notation":
        return cls(
            checks.one_of("decimal", decimal, MARKS, "mark") if decimal else None,
            checks.one_of("date_order", date_order, ORDERS, "order") if date_order else None,
            origins,
        )


def gaps_in(column: Any) -> Any:
    """For each value, whether it is missing."""
    return column == "" if column.dtype.kind == "U" else np.isnan(column)


def is_value(text: str) -> bool:
    # Most cells pass this test, which is several times cheaper than the patterns.
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return True
    return is_number(text) or is_moment(text)


def is_moment(text: str) -> bool:
    return bool(DATE.fullmatch(text) or CLOCK.fullmatch(text))


def without_words(cells: Cells, notices: list[str]) -> Cells:
    """Results with nothing for a word such as "pending", and infinity for any other: a failure."""
    texts, reported = list(cells.texts), set()
    for k, text in cells.filled():
        if UNDER_WAY.fullmatch(text):
            texts[k] = ""
        elif FAILED.match(text):
            texts[k] = "inf"
        # With a digit it may be a result that is mistyped, as "ca. 45" or "<5".
        elif not (is_float(text) or re.search(r"\d", text)):
            texts[k] = "inf"
            if text not in reported:
                reported.add(text)
                notices.append(cells.error(k, "is taken to mean that the experiment failed").reason)
    return cells._replace(texts=texts)


def convert(
    columns: Sequence[Cells],
    notation: Notation,
    delimiter: str,
    notices: list[str],
    moments: Sequence[tuple[Cells, Moments]] = (),
) -> Columns:
    """A column's first value gives its kind. `moments` are further dates, which need no parsing."""
    values, dated, numeric = Columns(), list(moments), []
    for cells in columns:
        _, first = next(cells.filled(), (0, ""))
        if DATE.fullmatch(first):
            dated.append((cells, dates(cells, notation.date_order)))
        elif CLOCK.fullmatch(first):
            values[cells.name] = clock_times(cells, notation.origins, values.origins, notices)
        else:
            numeric.append(cells)
    mark = notation.decimal or decimal_mark(numeric, delimiter)
    values.update({cells.name: numbers(cells, mark, notices) for cells in numeric})
    values.update(in_days(dated, notation.origins, values.origins, notices))
    return values
