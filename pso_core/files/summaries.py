"""Recognises the labels of rows that sum up other rows."""

import re
from collections.abc import Collection, Sequence

from pso_core.files.grid import Row

_CERTAIN = (
    r"(?:grand |sub-?)?totals?|summe?|sum|gesamt|mean|average|avg|mittelwert|median|count|variance"
    r"|st(?:an)?d(?:ard)?[._ ]{0,2}(?:dev(?:iation)?|err(?:or)?)(?:\.[sp])?|minimum|maximum"
    r"|sample variance|skewness|kurtosis"
)
# These also name people, states, elements and standards.
_DOUBTFUL = r"min|max|n|s\.?d|s\.?e|sem|std|var|range|mode|%? ?(?:cv|rsd)(?: ?%)?"
SUMMARY = re.compile(
    rf"(?:(?P<certain>{_CERTAIN})(?: values?| of .*)?|{_DOUBTFUL})\.?(?: ?[:=(].*)?", re.IGNORECASE
)
# Finds every line that SUMMARY could apply to, and a few more.
SUMMARY_LINE = re.compile(rf"\n(?:[^\S\n]|[,;|])*+(?:{_CERTAIN}|{_DOUBTFUL})(?!\w)", re.IGNORECASE)
SUMMARY_CELL = re.compile(rf"(?<!\w)(?:{_CERTAIN}|{_DOUBTFUL})(?!\w)", re.IGNORECASE)
# How far from the end of a table a block of summaries may begin.
CLOSING_ROWS = 30


def may_hold_summaries(text: str, first_column_is_used: bool) -> bool:
    """False only if neither `summary_label` nor `closing_summaries` would find any."""
    if not first_column_is_used and SUMMARY_LINE.search("\n" + text):
        return True
    return bool(SUMMARY_CELL.search(text.rstrip().rpartition("\n")[2]))


def summary_label(cells: list[str], delimiter: str, texts: Collection[int]) -> re.Match[str] | None:
    """What stands in one of the columns `texts` is data, whatever it says."""
    first = cells[0] or next(filter(None, cells))
    if texts and cells.index(first) in texts:
        return None
    if delimiter == " " and 1 not in texts and (found := SUMMARY.fullmatch(" ".join(cells[:2]))):
        return found
    return SUMMARY.fullmatch(first)


def closing_summaries(
    rows: Sequence[Row], summaries: Sequence[int], blank: int, texts: Collection[int]
) -> int:
    """How many of the last `rows` of data are summaries that their first cell does not show.

    `summaries` are the lines that are known to be, and `blank` is the last blank line above a row.
    """
    block = [line for line, _ in rows if line > blank]
    # Groups that each end in a subtotal have summaries above the last blank line too.
    if summaries and len(rows) > len(block) > 0 and min(summaries) > blank:
        begins_with_summary = min(summaries) < block[0]
        if len(summaries) >= len(block) + (not begins_with_summary):
            return len(block)
    width = len(rows[-1][1]) if rows else 0
    columns = [column for column in range(1, width) if column not in texts]
    return max((_labelled_in(column, rows, blank) for column in columns), default=0)


def _labelled_in(column: int, rows: Sequence[Row], blank: int) -> int:
    """Outside the first column, "average" may be a grade, so it takes more evidence."""
    texts = [cells[column] if column < len(cells) else "" for _, cells in rows]
    count = next((k for k, text in enumerate(reversed(texts)) if not SUMMARY.fullmatch(text)), 0)
    labels, above = texts[len(texts) - count :], texts[: len(texts) - count]
    if not count or len(set(labels)) < count or any(map(SUMMARY.fullmatch, above)):
        return 0
    is_apart = rows[-count - 1][0] < blank < rows[-count][0]
    return count if count > 1 or is_apart or not any(above) else 0
