"""Reads named columns of numbers from a CSV file, or says what is in the way."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import InputError, shown, unknown_name
from pso_core.files.numbers import MARKS, Cell, decimal_mark, number
from pso_core.files.text import decode, read_limited

LARGEST_FILE = 64 * 2**20
# Semicolon first: a file with one column shows no delimiter, and may have decimal commas.
DELIMITERS = (";", ",", "\t", "|", " ")
HEADER_WITHIN = 100
SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|mean:?|average:?|gesamt:?", re.IGNORECASE)


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


class Table:
    """The header is the first row that has the wanted names. Other columns may hold anything."""

    def __init__(self, path: Path, encoding: str | None = None, decimal: str | None = None) -> None:
        self.source = str(path)
        self.decimal = decimal and checks.one_of("decimal", decimal, MARKS, "mark")
        self.text = decode(read_limited(path, LARGEST_FILE), self.source, encoding).rstrip("\x1a")

    def _rows(self, delimiter: str, after: int = 0) -> Iterator[tuple[int, list[str]]]:
        """The rows that are not blank, with their line numbers."""
        lines = itertools.islice(io.StringIO(self.text, newline=""), after, None)
        reader = csv.reader(
            map(str.strip, lines) if delimiter == " " else lines,
            delimiter=delimiter,
            skipinitialspace=True,
        )
        line = after + 1
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells):
                    self._check_quotes(line, cells, delimiter)
                    yield line, cells
                line = after + reader.line_num + 1
        except csv.Error as error:
            raise InputError(self.source, f"line {line}: {error}") from None

    def _check_quotes(self, line: int, cells: list[str], delimiter: str) -> None:
        """A stray quote swallows the rows after it, which must not pass for a long note."""
        for cell in cells:
            if "\n" in cell or "\r" in cell:
                for inner in cell.splitlines()[1:]:
                    if inner.count(delimiter) >= len(cells) - 1 and re.search("[0-9]", inner):
                        raise InputError(self.source, f"line {line}: a quote is not closed")

    def _candidates(self) -> Iterator[Header]:
        for delimiter in DELIMITERS:
            for line, text in enumerate(
                itertools.islice(io.StringIO(self.text, newline=""), HEADER_WITHIN), 1
            ):
                if len(text) < csv.field_size_limit():
                    row = text.strip("\r\n" + " " * (delimiter == " ")).lstrip("# ")
                    cells = next(csv.reader([row], delimiter=delimiter, skipinitialspace=True), [])
                    yield Header(line, delimiter, [_name(cell) for cell in cells])

    def header(self, wanted: Sequence[str]) -> Header:
        """The first row that has the most of the wanted names."""
        names = {_name(name) for name in wanted}

        def merit(header: Header) -> tuple[int, bool, int]:
            words = [name for name in header.names if name and not re.match(r"[-+.\d]", name)]
            return len(names & set(header.names)), header.delimiter != " ", len(words)

        best = max(self._candidates(), key=merit, default=None)
        if best is None or not any(best.names):
            raise InputError(self.source, "is empty")
        return best

    def columns(self, wanted: Sequence[str], others: Sequence[str] = ()) -> dict[str, Floats]:
        """The wanted columns. `others` are further names that a misspelling might have meant."""
        header = self.header(wanted)
        places = {name: self._place(header, name, others) for name in wanted}
        cells = [
            Cell(line, name, row[place] if place < len(row) else "")
            for line, row in self._body(header)
            for name, place in places.items()
        ]
        if not cells:
            raise InputError(self.source, f"has no data below its header in line {header.line}")
        mark = self.decimal or decimal_mark(cells, header.delimiter, self.source)
        values = np.array([number(cell, mark, self.source) for cell in cells])
        return dict(zip(places, values.reshape(-1, len(places)).T.copy(), strict=True))

    def _place(self, header: Header, name: str, others: Sequence[str]) -> int:
        count = header.names.count(_name(name))
        if count == 1:
            return header.names.index(_name(name))
        known = [*filter(None, header.names), *others]
        reason = (
            f"{shown(name)} heads {count} columns" if count else unknown_name("name", name, known)
        )
        raise InputError(self.source, f"line {header.line}: {reason}")

    def _body(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        width = len(header.names)
        for line, row in self._rows(header.delimiter, header.line):
            if re.match(r"#(\s|$)", row[0]):
                continue
            if any(row[width:]) or (len(row) < width and header.delimiter == " "):
                raise InputError(
                    self.source, f"line {line}: has {len(row)} fields, and the header {width}"
                )
            if SUMMARY.fullmatch(first := next(filter(None, row))):
                raise InputError(
                    self.source, f"line {line}: {shown(first)} marks a summary; remove it"
                )
            yield line, row


def _name(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()
