"""Reads a table that holds nothing but plain numbers at the speed of NumPy's parser."""

import itertools

import numpy as np

from pso_core.checks import Floats
from pso_core.files.grid import lines_of, split
from pso_core.files.numbers import marks_of, usual_mark
from pso_core.files.rows import Header
from pso_core.files.summaries import may_hold_summaries

ROWS_TO_JUDGE_BY = 200


def clean_columns(
    text: str, header: Header, places: dict[str, int], decimal: str | None
) -> dict[str, Floats] | None:
    """What the careful reader would give for `text`, or None if any row needs its care."""
    delimiter, used = header.delimiter, set(places.values())
    if any(sign in text for sign in '"#\0') or (delimiter == " " and not text.isascii()):
        return None
    if may_hold_summaries(text, 0 in used):
        return None
    mark = decimal or _evident_mark(text, delimiter, used)
    if mark == ",":
        if "." in text:
            return None
        text = text if delimiter == "," else text.replace(",", ".")
    # Unused columns are parsed too, as one letter, so that a row of another width is noticed.
    fields = [(str(k), "f8" if k in used else "U1") for k in range(len(header.names))]
    try:
        table = np.loadtxt(
            lines_of(text), fields, comments=None, delimiter=delimiter.strip(" ") or None, ndmin=1
        )
    except ValueError:
        return None
    columns = {name: np.ascontiguousarray(table[str(place)]) for name, place in places.items()}
    return columns if all(np.isfinite(column).all() for column in columns.values()) else None


def _evident_mark(text: str, delimiter: str, used: set[int]) -> str:
    for line in itertools.islice(lines_of(text), ROWS_TO_JUDGE_BY):
        for place, cell in enumerate(split(line, delimiter)):
            if place in used and len(marks := marks_of(cell)) == 1:
                return marks[0]
    # A number with the other mark then fails to parse, and goes to the careful reader.
    return usual_mark(delimiter)
