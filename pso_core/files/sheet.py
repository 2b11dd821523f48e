"""One sheet of a workbook as text, with a line for each row."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

from pso_core.errors import InputError
from pso_core.files.grid import Marks
from pso_core.files.numbers import is_number
from pso_core.files.times import DAY

HIDDEN, TOTALS = "hidden row{s}", "totals row{s} of a table"
ALL_COLUMNS = range(2**15)
ROW_END = re.compile(rb' r="([A-Z]+)\d+"[^<]*<v>[^<]+</v></c></row>')
DATE, CLOCK, DURATION = "date", "clock", "duration"
# In days. A larger number that shows as a time of day has a date too.
LONGEST_CLOCK = 366


class Book(NamedTuple):
    """What the sheets share."""

    strings: list[str]
    time_formats: dict[str, str]
    counts_from_1904: bool
    # Set by programs that write formulas without calculating them.
    awaits_calculation: bool
    mark: str


@dataclass
class Budget:
    """What is left of the limits. That of rows holds for each sheet."""

    source: str
    cells: int
    rows: int
    length: int

    def spend(self, cells: int, length: int = 0, line: int = 0) -> None:
        self.cells, self.length = self.cells - cells, self.length - length
        if self.cells < 0 or self.length < 0 or line > self.rows:
            raise InputError(self.source, "has too many cells, or too much text; save it as CSV")

    def foresee(self, contents: Iterable[bytes]) -> None:
        """Refuse sheets whose tags alone show them to be past a limit."""
        trial = Budget(**vars(self))
        for xml in contents:
            prefix = found[1] if (found := re.search(rb"(<[\w:]*)sheetData", xml)) else b"<"
            cells, rows = (
                sum(xml.count(prefix + tag + end) for end in (b" ", b">", b"/"))
                for tag in (b"c", b"row")
            )
            last = re.compile(rb'[^>]* r="(\d{1,9})"').match(xml, xml.rfind(prefix + b"row ") + 1)
            trial.spend(cells + rows, line=max(rows, int(last[1]) if last else 0))
            # The gaps in rows count too. They take longer to find, so the last row must hint at it.
            ends = ROW_END.findall(xml, max(xml.rfind(prefix + b"row"), 0))
            if ends and rows * _column(ends[0].decode()) > trial.cells + cells:
                widths = (_column(letters.decode()) + 1 for letters in ROW_END.findall(xml))
                trial.spend(max(sum(widths) - cells, 0))


def is_true(attribute: str | None) -> bool:
    return attribute in ("1", "true")


def time_format(code: str) -> str | None:
    """The kind of time that a number format shows, if any."""
    code = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|am/pm|general', "", code.lower())
    code = code.partition(";")[0]
    if "[" in code:
        return DURATION
    if re.search("[dy]", code) or ("m" in code and not re.search("[hs]", code)):
        return DATE
    return CLOCK if "h" in code else DURATION if "s" in code else None


def rich_text(element: Element) -> str:
    """As a cell of a line between tabs."""
    runs = (run.text or "" for path in ("{*}t", "{*}r/{*}t") for run in element.iterfind(path))
    return _cell("".join(runs))


def _cell(text: str) -> str:
    text = re.sub(r"[\t\r\n]|_x000[9AD]_", " ", text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def as_text(cell: str) -> str:
    """Without the 0 that `Sheet` adds to a number with three decimals."""
    return cell[:-1] if re.fullmatch(r"-?\d+[.,]\d\d[1-9]0", cell) else cell


@cache
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return int(column_index_from_string(letters)) - 1


def _area(reference: str) -> tuple[range, range]:
    """The lines and the columns of one such as A2:B5."""
    corners = re.findall(r"([A-Z]+)\$?(\d+)", reference)
    (left, top), (right, bottom) = corners[0], corners[-1]
    return range(int(top), int(bottom) + 1), range(_column(left), _column(right) + 1)


class Sheet:
    def __init__(self, xml: bytes, tables: list[Element], book: Book, budget: Budget) -> None:
        self._book, self._budget = book, budget
        self._rows: dict[int, list[str]] = {}
        self._aside: list[tuple[str, int, range]] = []
        # Lines by column.
        self._durations, self._merged, self._uncalculated, self._formulas = (
            defaultdict[int, list[int]](list) for _ in range(4)
        )
        for table in tables:
            lines, columns = _area(table.attrib["ref"])
            if int(table.get("totalsRowCount", 0)):
                self._aside.append((TOTALS, lines[-1], columns))
        line = 0
        for _, element in iterparse(io.BytesIO(xml)):
            if element.tag.endswith("}row"):
                line = int(float(element.get("r", line + 1)))
                self._add_row(element, line)
                element.clear()
            elif element.tag.endswith("}mergeCell"):
                self._fill(*_area(element.attrib["ref"]))
        if book.awaits_calculation:
            self._clear_placeholders()
        self.marks = Marks(self._aside, self._durations, self._merged, self._uncalculated)

    def text(self) -> str:
        height, width = max(self._rows, default=0), max(map(len, self._rows.values()), default=0)
        # A row ends at its last filled cell, and would otherwise look narrower than the table.
        padding = width if width * len(self._rows) <= self._budget.cells else 0
        rows = (self._rows.get(line) for line in range(1, height + 1))
        return "\n".join(
            "\t".join(row) + "\t" * (padding - len(row)) if row else "" for row in rows
        )

    def _add_row(self, row: Element, line: int) -> None:
        space = row.tag.removesuffix("row")
        value_tag, formula_tag = f"{space}v", f"{space}f"
        texts: list[str] = []
        column = -1
        for cell in row:
            reference = cell.get("r")
            column = _column(reference.rstrip("0123456789")) if reference else column + 1
            kind, value = cell.get("t", "n"), cell.findtext(value_tag)
            if cell.find(formula_tag) is not None:
                is_saved = bool(value) or (kind == "str" and value is not None)
                (self._formulas if is_saved else self._uncalculated)[column].append(line)
                self._rows.setdefault(line, [])
            if kind == "inlineStr":
                text = "".join(map(rich_text, cell.iterfind(f"{space}is")))
            elif not value:
                continue
            elif kind not in ("n", "d"):
                text = self._word(kind, value)
            elif (form := self._book.time_formats.get(cell.get("s", "0"))) or kind == "d":
                text = self._time(kind, value, form or DATE)
                if form == DURATION:
                    self._durations[column].append(line)
            else:
                text = self._number(value)
            if column == len(texts):
                texts.append(text)
            else:
                _put(texts, column, text)
        self._budget.spend(max(len(texts), len(row)) + 1, sum(map(len, texts)), line)
        if texts:
            self._rows[line] = texts
            if is_true(row.get("hidden")):
                self._aside.append((HIDDEN, line, ALL_COLUMNS))

    def _word(self, kind: str, value: str) -> str:
        if kind == "s":
            return self._book.strings[int(value)]
        return str(is_true(value)) if kind == "b" else _cell(value)

    def _number(self, value: str) -> str:
        if value.isdigit():
            return value
        text = repr(float(value)).removesuffix(".0")
        # 1.234 could pass for thousands beside a cell of text such as 1,5.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", self._book.mark)

    def _time(self, kind: str, value: str, form: str) -> str:
        from openpyxl.utils import datetime as serial

        epoch = serial.MAC_EPOCH if self._book.counts_from_1904 else serial.WINDOWS_EPOCH
        days = serial.to_excel(serial.from_ISO8601(value), epoch) if kind == "d" else float(value)
        try:
            if form == DURATION or abs(days) < (LONGEST_CLOCK if form == CLOCK else 1):
                minutes, milliseconds = divmod(round(abs(days) * DAY * 1000), 60_000)
                sign = "-" * (days < 0)
                return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
            return str(serial.from_excel(days, epoch))
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _fill(self, lines: range, columns: range) -> None:
        """Merged cells show one value in all their rows. Only a number holds for all columns."""
        first = self._rows.get(lines[0], [])
        if not (text := first[columns[0]] if columns[0] < len(first) else ""):
            return
        columns = columns if is_number(text) else columns[:1]
        self._budget.spend(len(lines) * len(columns), len(lines) * len(columns) * len(text))
        # A row that has nothing of its own is only the lower part of a tall one.
        for line in filter(self._rows.get, lines):
            self._budget.spend(max(columns[0] - len(self._rows[line]), 0))
            for column in columns:
                _put(self._rows[line], column, text)
                if (line, column) != (lines[0], columns[0]):
                    self._merged[column].append(line)

    def _clear_placeholders(self) -> None:
        """XlsxWriter saves 0 for a formula, unless it is told the value."""
        totals = {line for kind, line, _ in self._aside if kind == TOTALS}
        for column, lines in self._formulas.items():
            lines = [line for line in lines if line not in totals]
            saved = {"".join(self._rows[line][column : column + 1]) for line in lines}
            # Among formulas that were given their values, 0 is one too.
            if saved <= {"0", self._time("n", "0", CLOCK)}:
                self._uncalculated[column] += lines
                for line in lines:
                    self._rows[line][column] = ""


def _put(texts: list[str], column: int, text: str) -> None:
    texts += [""] * (column + 1 - len(texts))
    texts[column] = text
