"""Splits a table's text into lines and cells."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from pso_core.errors import InputError
from pso_core.files.numbers import is_missing, is_number

# Semicolon first: a file with one column shows no delimiter, and may have decimal commas.
DELIMITERS = (";", ",", "\t", "|", " ")
HEADER_WITHIN = 2000
LARGEST_HEAD = 4 * 2**20
LONGEST_LINE = 2**20
CHUNK = 2**16

Row = tuple[int, list[str]]


class Marks(NamedTuple):
    """What a workbook knows of a sheet's cells beyond their text."""

    # Rows that are no data: their kind, their line, and the columns for which that holds.
    aside: Sequence[tuple[str, int, range]] = ()
    # The lines of such cells, by column.
    durations: Mapping[int, list[int]] = {}
    merged: Mapping[int, list[int]] = {}
    uncalculated: Mapping[int, list[int]] = {}
    notices: Sequence[str] = ()


class Grid:
    """A text file, or with `marks` one sheet of a workbook as text between tabs."""

    def __init__(self, source: str, text: str, marks: Marks | None = None) -> None:
        self.source, self.is_sheet, self.marks = source, marks is not None, marks or Marks()
        declared = re.findall(r'\Asep=([^"\r\n])[\r\n]', text[:6])
        self.delimiters = ["\t"] if self.is_sheet else [*dict.fromkeys([*declared, *DELIMITERS])]
        # A logger that appends writes a byte-order mark each time.
        text = text.replace("\ufeff", "")
        self.text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
        self._check_line_lengths()
        head = self.text[: self.text.find("\n", LARGEST_HEAD) + 1 or None]
        self.head = list(itertools.islice(lines_of(head), HEADER_WITHIN))

    def _check_line_lengths(self) -> None:
        start = 0
        while start + LONGEST_LINE < len(self.text):
            if (end := self.text.rfind("\n", start, start + LONGEST_LINE + 1)) < 0:
                line = self.text.count("\n", 0, start) + 1
                raise InputError(
                    self.source, f"line {line}: is longer than {LONGEST_LINE:,} characters"
                )
            start = end + 1

    def below(self, line: int) -> str:
        """The text after a line."""
        return self.text[
            sum(len(text) + 1 for text in itertools.islice(lines_of(self.text), line)) :
        ]

    def rows(self, delimiter: str, after: int, prose: Collection[int] = ()) -> Iterator[Row]:
        """The rows that are not blank, with their line numbers. `prose` columns hold anything."""
        lines = enumerate(itertools.islice(lines_of(self.text), after, None), after + 1)
        for line, text in lines:
            if '"' in text and (0 in prose or not is_comment(text.lstrip())):
                cells = self._quoted(line, text, (more for _, more in lines), delimiter, prose)
            else:
                cells = split(text, delimiter)
            if any(cells):
                yield line, cells

    def _quoted(
        self, line: int, text: str, rest: Iterator[str], delimiter: str, prose: Collection[int]
    ) -> list[str]:
        lines = (_spaced(part, delimiter) + "\n" for part in itertools.chain([text], rest))
        # Only a quote that is never closed makes the reader go as far as this.
        end = iter([""])
        try:
            reader = csv.reader(
                itertools.chain(lines, end), delimiter=delimiter, skipinitialspace=True
            )
            row = next(reader)
        except csv.Error as error:
            raise InputError(self.source, f"line {line}: {error}; is a quote not closed?") from None
        # A stray quote swallows the rows after it, which must not pass for a long note.
        is_closed = bool(list(end))
        for place, cell in enumerate(row):
            for inner in () if is_closed and place in prose else cell.strip().split("\n")[1:]:
                if _is_like(inner, row[:place] if is_closed else [], len(row), delimiter):
                    raise InputError(self.source, f"line {line}: a quote is not closed")
        return [cell.strip() for cell in row]


def _is_like(text: str, cells: list[str], width: int, delimiter: str) -> bool:
    """Whether a line could be a row of this width that begins as `cells` do."""
    if text.count(delimiter) < width - 1 or not re.search("[0-9]", text):
        return False
    pairs = zip(cells, split(text.replace('"', ""), delimiter), strict=False)
    numeric = [theirs for ours, theirs in pairs if is_number(ours.strip())]
    return all(is_number(cell) or is_missing(cell) for cell in numeric)


def lines_of(text: str) -> Iterator[str]:
    """A chunk at a time, because a list of all lines can be many times the text's size."""

    def chunks() -> Iterator[list[str]]:
        start = 0
        while (end := text.find("\n", start + CHUNK)) >= 0:
            yield text[start:end].split("\n")
            start = end + 1
        yield text[start:].split("\n")

    return itertools.chain.from_iterable(chunks())


def _spaced(text: str, delimiter: str) -> str:
    return text.strip().replace("\t", " ") if delimiter == " " else text


def split(text: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(
            csv.reader([_spaced(text, delimiter)], delimiter=delimiter, skipinitialspace=True)
        )
    elif delimiter != " ":
        cells = text.split(delimiter)
    elif text.isascii():
        return text.split()
    else:
        # A no-break space groups digits, and does not end a cell.
        cells = re.split(" +", _spaced(text, delimiter))
    return [cell.strip() for cell in cells]


def is_comment(text: str) -> bool:
    return text[:1] == "#" and not text[1:2].strip()


def is_struck(first_cell: str) -> bool:
    """A spreadsheet's #N/A begins in the same way, but is a missing value."""
    return first_cell[:1] == "#" and not is_missing(first_cell)
