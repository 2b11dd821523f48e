"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from pso_core.errors import InputError, shown

MARKS = (".", ",")
MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
SPACERS = " '\u00a0\u202f\u2009\u2019"


class Cell(NamedTuple):
    line: int
    column: str
    text: str


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{SPACERS}][0-9]{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
TO_PYTHON = {
    ".": str.maketrans("", "", SPACERS + ","),
    ",": str.maketrans(",", ".", SPACERS + "."),
}


def _error(source: str, cell: Cell, reason: str) -> InputError:
    return InputError(source, f"line {cell.line}, column {shown(cell.column)}: {reason}")


def decimal_mark(cells: Iterable[Cell], delimiter: str, source: str) -> str:
    """The mark of the first number that can be read in only one way."""
    doubtful: dict[str, Cell] = {}
    for cell in cells:
        text = cell.text.translate(MINUS_SIGNS)
        fitting = [mark for mark in MARKS if GRAMMARS[mark].fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
        for mark in fitting:
            if mark in text:
                doubtful.setdefault(mark, cell)
    # 1,234 is a fraction among semicolons, and 1.234 is one anywhere else.
    usual = "," if delimiter == ";" else "."
    for mark, cell in doubtful.items():
        if mark != usual or len(doubtful) > 1:
            raise _error(
                source,
                cell,
                f"{shown(cell.text)} could be a fraction or thousands; say which mark is the "
                "decimal one, with data_decimal in a problem file or with --decimal",
            )
    return usual


def number(cell: Cell, mark: str, source: str) -> float:
    text = cell.text if cell.text.isascii() else cell.text.translate(MINUS_SIGNS)
    if GRAMMARS[mark].fullmatch(text):
        value = float(text.translate(TO_PYTHON[mark]))
        if math.isfinite(value):
            return value
        raise _error(source, cell, f"{shown(cell.text)} is too large")
    if not text:
        raise _error(source, cell, "the value is missing")
    if any(grammar.fullmatch(text) for grammar in GRAMMARS.values()):
        raise _error(source, cell, f"{shown(cell.text)} does not use the decimal mark {mark!r}")
    raise _error(source, cell, f"{shown(cell.text)} is not a number")
