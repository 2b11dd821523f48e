"""Sorts the rows below a header into data, units, summaries, struck-out rows and notes."""

import itertools
import re
from collections import Counter, deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from pso_core.errors import InputError, shown
from pso_core.files.grid import Grid, Row, is_comment, is_struck
from pso_core.files.numbers import Cells, is_float, is_missing
from pso_core.files.summaries import CLOSING_ROWS, closing_summaries, summary_label
from pso_core.files.times import CLOCK, DATE
from pso_core.files.values import is_moment, is_value
from pso_core.labels import Wanted, folded, tidy

MOST_UNIT_ROWS = 3
# 5 mg, <0.1 and inf are spoilt values; 1/s and 10^3 are units.
SPOILT_VALUE = re.compile(r"[<>~=$ ]*[-+\u2212]?(?:inf(?:inity)?$|[.,]?\d(?!/[a-z(]|0?\^))", re.I)
SUMMARY = "summary row{s}"
STRUCK = "row{s} struck out with #"
NOTES = "line{s} of notes below the data"


class Header(NamedTuple):
    """If it is not written in the file, `line` is the one above the first row."""

    line: int
    delimiter: str
    names: list[str]
    is_written: bool = True
    has_row_names: bool = False
    # An earlier line that has the same name, as the value of a setting.
    setting: int | None = None


def fitted_to_width(cells: list[str], header: Header) -> list[str]:
    """Without a comment at the end, and with a date and its time as one cell, if it is too wide."""
    width = len(header.names)
    if len(cells) <= width:
        return cells
    if header.delimiter == " ":
        for k in range(width):
            if DATE.fullmatch(cells[k]) and CLOCK.fullmatch(cells[k + 1]):
                cells = [*cells[:k], f"{cells[k]} {cells[k + 1]}", *cells[k + 2 :]]
                break
    return cells[:width] if cells[width:] and is_struck(cells[width]) else cells


def _is_rule(cells: list[str]) -> bool:
    """A line of asterisks alone is drawn, and holds no missing values."""
    return not "".join(cells).strip("*")


class Body:
    """The rows below a header. Each row that is not kept is in `dropped`, under its kind."""

    def __init__(
        self, grid: Grid, header: Header, places: dict[str, int], wanted: Wanted, every_row: bool
    ) -> None:
        self.grid, self.header, self.places, self.every_row = grid, header, places, every_row
        self.dropped: dict[str, list[int]] = {SUMMARY: [], STRUCK: [], NOTES: []}
        self.unit_lines: list[int] = []
        # A choice with a spoilt result looks the same.
        self.may_be_no_units = False
        self._is_record = bool(wanted.results)
        self._used = list(places.values())
        self._textual = {k for k, name in enumerate(header.names) if folded(name) in wanted.texts}
        self._textual -= set(self._used)
        self._textual |= {place for name, place in places.items() if name in wanted.texts}
        self._numeric = [place for place in self._used if place not in self._textual]
        self.aside = {
            line: kind
            for kind, line, columns in grid.marks.aside
            if line > header.line and any(place in columns for place in self._used)
        }
        self._width = len(header.names)
        self.lines: list[int] = []
        self._texts: list[str] = []
        self._last_rows: deque[Row] = deque(maxlen=CLOSING_ROWS)
        # Notes, unless data follows them.
        self._fault: InputError | None = None
        # Summaries, unless data follows them.
        self._doubtful: list[Row] = []
        self._data_labels: set[str] = set()
        # Whether the notes began below a blank line.
        self._has_ended = False
        self._rows = self.all_rows()
        self.first_line = self._skip_units()

    def all_rows(self) -> Iterator[Row]:
        prose = self._textual if self._is_record else ()
        return self.grid.rows(self.header.delimiter, self.header.line, prose)

    def _used_cells(self, cells: list[str]) -> list[str]:
        return [cells[place] if place < len(cells) else "" for place in self._used]

    def _numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[place] if place < len(cells) else "" for place in self._numeric]

    def _is_value(self, text: str) -> bool:
        return is_value(text) or (self._is_record and is_float(text) and not is_missing(text))

    def _error(self, line: int, reason: str) -> InputError:
        return InputError(self.grid.source, f"line {line}: {reason}")

    def _skip_units(self) -> int | None:
        for line, cells in self._rows:
            if is_comment(cells[0]) and cells[0] not in self._signed_texts:
                self._comment(line, cells)
            elif len(self.unit_lines) < MOST_UNIT_ROWS and self._are_units(cells):
                self.unit_lines.append(line)
                texts = (cell for place, cell in enumerate(cells) if place in self._textual)
                self.may_be_no_units |= self._is_record and any(t[:1].isalnum() for t in texts)
            else:
                self._rows = itertools.chain([(line, cells)], self._rows)
                return line
        return None

    def _are_units(self, cells: list[str]) -> bool:
        used = self._numeric_cells(cells)
        if any(map(is_value, cells)) or any(map(SPOILT_VALUE.match, used)):
            return False
        is_rule = _is_rule(cells) and len(cells) < self._width
        return is_rule or not all(is_missing(text) or self._is_value(text) for text in used)

    @cached_property
    def _signed_texts(self) -> set[str]:
        """The values of a first column of text that begin with #, and strike nothing out."""
        if 0 not in self._textual or "#" not in self.grid.text:
            return set()
        counts = Counter(
            cells[0]
            for _, cells in self.grid.rows(self.header.delimiter, self.header.line, self._textual)
            if len(cells) == self._width and not self._spoilt_places(cells)
        )
        signed = {text for text in counts if text[:1] == "#"}
        if self._is_record or len(signed) == len(counts):
            return signed
        return {text for text in signed if counts[text] > 1 and text.lstrip("# ") not in counts}

    def _spoilt_places(self, cells: list[str]) -> list[int]:
        pairs = zip(self._numeric, self._numeric_cells(cells), strict=True)
        return [place for place, text in pairs if not (self._is_value(text) or is_missing(text))]

    def _comment(self, line: int, cells: list[str]) -> None:
        """Worth a word only if it would be data without its sign."""
        rest = [cells[0].lstrip("# "), *cells[1:]]
        rest = rest[1:] if self.header.delimiter == " " and not rest[0] else rest
        if len(rest) <= self._width and all(map(is_value, self._numeric_cells(rest))):
            self.dropped[STRUCK].append(line)

    def cells(self) -> list[Cells]:
        """The used columns of the rows that are data, with or without missing values."""
        rows, hash_is_a_label = self._hash_is_a_label()
        previous, blank = self.header.line, 0
        delimiter, width, used = self.header.delimiter, self._width, self._used
        numeric, textual, aside = self._numeric, self._textual, self.aside
        for line, cells in rows:
            first = cells[0]
            if line > previous + 1 and not (self._fault or is_comment(first)):
                blank = line - 1 if any(map(is_value, cells)) else blank
            has_sign = first[:1] == "#" and first not in self._signed_texts
            if line in aside:
                self._set_aside(line)
            elif has_sign and is_comment(first):
                self._comment(line, cells)
            elif has_sign and is_struck(first) and not hash_is_a_label:
                self._struck(line, cells)
            elif not first[:1].isdigit() and (label := summary_label(cells, delimiter, textual)):
                self._summary((line, cells), label)
            elif len(cells) == width and all(map(is_value, texts := [cells[k] for k in numeric])):
                self._keep((line, cells), [cells[k] for k in used] if textual else texts)
            else:
                self._irregular(line, cells, is_apart=line > previous + 1)
            previous = line
        self._close_doubtful()
        count = len(used)
        if not self.every_row:
            last_rows = list(self._last_rows)
            for _ in range(closing_summaries(last_rows, self.dropped[SUMMARY], blank, textual)):
                self.dropped[SUMMARY].append(self.lines.pop())
                del self._texts[-count:]
        source, durations = self.grid.source, self.grid.marks.durations
        return [
            Cells(
                source, name, self._texts[k::count], self.lines, is_record=self._is_record,
                is_elapsed=place in durations and not set(durations[place]).isdisjoint(self.lines),
            )
            for k, (name, place) in enumerate(self.places.items())
        ]  # fmt: skip

    def _set_aside(self, line: int) -> None:
        if self.every_row:
            raise self._error(line, f"is a {self.aside[line].format(s='')}; remove it")
        self.dropped.setdefault(self.aside[line], []).append(line)

    def _hash_is_a_label(self) -> tuple[Iterator[Row], bool]:
        """Runs named #1, #2, ... and colours are not struck out: then every row has the sign."""
        seen: list[Row] = []
        is_label = 0 not in self._used
        for row in self._rows if is_label else ():
            seen.append(row)
            cells = row[1]
            is_data = all(map(is_value, self._numeric_cells(cells))) and cells[0][:1] != "#"
            if is_data and not summary_label(cells, self.header.delimiter, self._textual):
                is_label = False
                break
        return itertools.chain(seen, self._rows), is_label

    def _struck(self, line: int, cells: list[str]) -> None:
        if not any(map(is_value, [cells[0].lstrip("#"), *cells[1:]])):
            return
        if self.every_row:
            raise self._error(line, "is struck out with #; remove the row or the sign")
        self.dropped[STRUCK].append(line)

    def _summary(self, row: Row, label: re.Match[str]) -> None:
        line, cells = row
        is_in_used_column = label[0] in self._numeric_cells(cells)
        follows_summary = self.dropped[SUMMARY][-1:] == [line - 1]
        if label["certain"] or is_in_used_column or follows_summary:
            if self.every_row:
                raise self._error(line, f"{shown(label[0])} marks a summary; remove it")
            if not any(is_value(cell) or is_missing(cell) for cell in cells[1:]) or not any(
                cells[1:]
            ):
                # It may be the title of figures below it, which would pass for data.
                reason = f"{shown(label[0])} stands amid the data; remove it and any summary below"
                self._fault = self._fault or self._error(line, reason)
            while self._doubtful and self._doubtful[-1][0] == line - 1:
                self.dropped[SUMMARY].append(line := self._doubtful.pop()[0])
            self.dropped[SUMMARY].append(row[0])
        elif self.every_row or label[0] in self._data_labels:
            self._irregular(line, cells, is_apart=False)
        else:
            self._doubtful.append(row)

    def _close_doubtful(self) -> None:
        labels = [next(filter(None, cells)) for _, cells in self._doubtful]
        # No table has the same summary twice, or nothing but summaries.
        if len(set(labels)) < len(labels) or not self.lines:
            self._keep_doubtful()
        self.dropped[SUMMARY] += [line for line, _ in self._doubtful]

    def _keep_doubtful(self) -> None:
        rows, self._doubtful = self._doubtful, []
        for line, cells in rows:
            self._data_labels.add(next(filter(None, cells)))
            self._irregular(line, cells, is_apart=False)

    def _keep(self, row: Row, texts: list[str]) -> None:
        if self._doubtful:
            self._keep_doubtful()
        if self._fault:
            if not self._has_ended or self._goes_on(row[1]):
                raise self._fault
            self.dropped[NOTES].append(row[0])
            return
        self._last_rows.append(row)
        self.lines.append(row[0])
        self._texts += texts

    def _goes_on(self, cells: list[str]) -> bool:
        """Whether a row has values of the same kinds in all columns that the data fills."""

        def kind(row: list[str], place: int) -> tuple[bool, bool]:
            text = row[place] if place < len(row) else ""
            return is_value(text), is_moment(text)

        for place in range(self._width):
            usual = {kind(row, place) for _, row in self._last_rows}
            if all(holds_value for holds_value, _ in usual) and kind(cells, place) not in usual:
                return False
        return True

    def _irregular(self, line: int, cells: list[str], is_apart: bool) -> None:
        cells = fitted_to_width(cells, self.header)
        texts = self._numeric_cells(cells)
        values = sum(map(self._is_value, texts))
        # A record that ends amid a line may end amid a number.
        is_cut_off = self._is_record and len(cells) < self._width and line == self._unended_line
        needs_every_cell = self.header.delimiter == " " or self.header.has_row_names or is_cut_off
        is_misshapen = any(cells[self._width :]) or (len(cells) < self._width and needs_every_cell)
        spoilt = self._spoilt_places(cells)
        is_apart = is_apart or self._fault is not None
        is_prose = not all(is_value(cell) or is_missing(cell) for cell in cells) or _is_rule(cells)
        if is_misshapen:
            fault = self._error(line, f"has {len(cells)} fields, and {self._expected()}")
            is_note = is_prose and (is_apart or (values < len(texts) and not is_value(cells[0])))
        elif spoilt:
            fault = self._spoilt(line, cells, spoilt[0])
            is_note = is_apart or not (values or any(map(SPOILT_VALUE.match, texts)))
        elif is_apart and not values and len(cells) < self._width and is_prose:
            fault = self._error(line, f"{shown(cells[0])} stands amid the data; remove the line")
            is_note = True
        else:
            self._keep((line, cells), self._used_cells(cells))
            return
        if not is_note or not (self.lines or self._doubtful):
            raise self._fault or fault
        if not self._fault:
            self._fault, self._has_ended = fault, is_apart
        self.dropped[NOTES].append(line)

    @cached_property
    def _unended_line(self) -> int:
        return self.grid.text.count("\n") + 1

    def _expected(self) -> str:
        return f"the {'header' if self.header.is_written else 'first row'} {self._width}"

    def _spoilt(self, line: int, cells: list[str], place: int) -> InputError:
        if [tidy(cell) for cell in cells] == self.header.names:
            return self._error(
                line,
                f"repeats the header of line {self.header.line}; keep one table in the file, "
                "or remove this line to join the two",
            )
        name = list(self.places)[self._used.index(place)]
        column = Cells(self.grid.source, name, [cells[place]], [line])
        return column.error(0, "is not a number; correct it, or begin the line with # to skip it")
