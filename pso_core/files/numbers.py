"""Numbers as spreadsheets and instruments write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError, shown

MARKS = (".", ",")
MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
SPACERS = " '\u00a0\u202f\u2009\u2019"
MISSING = frozenset((
    "", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "n.d.", "<na>", "nan",
    "-nan", "nat", "null", "none", "missing", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!",
    "#name?", "#null!", *("*" * width for width in range(1, 33)),
))  # fmt: skip
LONGEST_NUMBER = 2000
PLAIN = re.compile(r"[-+.0-9eE]*")


class MarkError(InputError):
    """The numbers do not agree on one decimal mark, or do not show which it is."""


class Cells(NamedTuple):
    """The text of one column. `unit` is what the `places` count."""

    source: str
    name: str
    texts: Sequence[str]
    places: Sequence[int]
    unit: str = "line"
    # Of a record of evaluations, whose numbers are all that Python reads, such as inf.
    is_record: bool = False
    # Its clock times are known to be durations.
    is_elapsed: bool = False

    def filled(self) -> Iterator[tuple[int, str]]:
        return ((k, text) for k, text in enumerate(self.texts) if not is_missing(text))

    def error(self, k: int, reason: str, kind: type[InputError] = InputError) -> InputError:
        where = f"{self.unit} {self.places[k]}, column {shown(self.name)}"
        return kind(self.source, f"{where}: {shown(self.texts[k])} {reason}")


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{SPACERS}][0-9]{{3}})+"
    # Fortran's D needs a sign or a fraction, or the label 3D5 would be a number.
    exponent = rf"[eE][+-]?[0-9]+|[dD][+-][0-9]+|(?<=[{mark}])[dD][0-9]+"
    fraction = rf"[{mark}][0-9]+[dD][0-9]+"
    return re.compile(
        rf"[+-]?(?:(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:{exponent})?"
        rf"|[0-9]*{fraction})(?:[{SPACERS}]?%)?"
    )


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
TO_PYTHON = {
    ".": str.maketrans("dD", "ee", SPACERS + ",%"),
    ",": str.maketrans(",dD", ".ee", SPACERS + ".%"),
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def _with_ascii_minus(text: str) -> str:
    return text if text.isascii() else text.translate(MINUS_SIGNS)


def is_number(text: str) -> bool:
    if len(text) > LONGEST_NUMBER:
        return False
    text = _with_ascii_minus(text)
    return bool(GRAMMARS["."].fullmatch(text) or GRAMMARS[","].fullmatch(text))


def is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def marks_of(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark in MARKS if GRAMMARS[mark].fullmatch(_with_ascii_minus(text))]


def usual_mark(delimiter: str) -> str:
    """1,234 is a fraction among semicolons, and 1.234 is one anywhere else."""
    return "," if delimiter == ";" else "."


def decimal_mark(columns: Iterable[Cells], delimiter: str) -> str:
    """The mark of the first number that can be read in only one way."""
    marked = [_marked(cells) for cells in columns]
    doubtful: dict[str, tuple[Cells, int]] = {}
    # Row by row, so that the number blamed for a mix of marks is the later one.
    for k, cells in merge(*marked, key=lambda found: found[0]):
        fitting = marks_of(cells.texts[k])
        if len(fitting) == 1:
            return fitting[0]
        for mark in fitting:
            if mark in cells.texts[k]:
                doubtful.setdefault(mark, (cells, k))
    usual = usual_mark(delimiter)
    for mark, (cells, k) in doubtful.items():
        if mark != usual or len(doubtful) > 1:
            remedy = (
                "write the numbers without a mark for thousands, and one with four decimals"
                if cells.is_record
                else "say which mark is the decimal one, with data_decimal or --decimal"
            )
            raise cells.error(k, f"could be a fraction or thousands; {remedy}", MarkError)
    return usual


def with_points(cells: Cells, notices: list[str]) -> Cells:
    """Either mark as the decimal one, unless the column's whole numbers speak for thousands."""
    largest = max((abs(int(t)) for t in cells.texts if re.fullmatch(r"-?\d{1,3}", t)), default=0)
    doubtful = [k for k, _ in _marked(cells) if len(marks_of(cells.texts[k])) > 1]
    texts = [text.replace(",", ".") for text in cells.texts]
    for k in doubtful:
        # Half-way between the two readings, on a log scale.
        if largest > 30 * abs(_number(cells._replace(texts=texts), k, ".")):
            raise cells.error(k, "could be a fraction or thousands; write it in only one way")
    if doubtful:
        notices.append(cells.error(doubtful[0], "is read as a fraction, not as thousands").reason)
    return cells._replace(texts=texts)


def _marked(cells: Cells) -> Iterator[tuple[int, Cells]]:
    return ((k, cells) for k, text in enumerate(cells.texts) if "." in text or "," in text)


def numbers(cells: Cells, mark: str, notices: list[str]) -> Floats:
    """With NaN for what is missing."""
    if (plain := _plain(cells.texts, mark)) is not None:
        return plain
    values = np.full(len(cells.texts), np.nan)
    has_percent, bare = False, None
    for k, text in cells.filled():
        values[k] = value = _number(cells, k, mark)
        if text.endswith("%"):
            has_percent = True
        elif 0 < abs(value) < math.inf and bare is None:
            bare = k
    if has_percent:
        if bare is not None:
            raise cells.error(bare, "has no percent sign, though others have; give all or none one")
        notices.append(f"column {shown(cells.name)} holds percentages, read so that 100% is 1")
    return values


def _plain(texts: Sequence[str], mark: str) -> Floats | None:
    """The same values several times faster, if all are written as Python writes them."""
    texts = ["" if text.lower() in MISSING else text for text in texts]
    if mark == ",":
        texts = [text.replace(".", " ").replace(",", ".") for text in texts]
    if not PLAIN.fullmatch("".join(texts)):
        return None
    try:
        values = np.array([float(text or "nan") for text in texts], np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _number(cells: Cells, k: int, mark: str) -> float:
    text = _with_ascii_minus(cells.texts[k])
    if not GRAMMARS[mark].fullmatch(text):
        if is_number(text):
            raise cells.error(k, f"does not use the decimal mark {mark!r}", MarkError)
        if cells.is_record and is_float(text):
            return float(text)
        raise cells.error(k, "is not a number")
    digits = text.translate(TO_PYTHON[mark])
    if not text.endswith("%"):
        value = float(digits)
    else:
        # Moving the point rounds once, where dividing rounds twice.
        value = float(digits) / 100 if "e" in digits.lower() else float(digits + "e-2")
    if not (math.isfinite(value) or cells.is_record):
        raise cells.error(k, "is too large")
    return value
