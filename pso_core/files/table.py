"""Reads named columns of numbers from a text table or a workbook, or says what is in the way."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.files import workbook
from pso_core.files.clean import clean_columns
from pso_core.files.grid import HEADER_WITHIN, Grid, is_comment
from pso_core.files.header import best_header
from pso_core.files.headless import NUMBERED, header_above, headless
from pso_core.files.notices import left_out, tell
from pso_core.files.numbers import Cells, MarkError, with_points
from pso_core.files.rows import Body, Header
from pso_core.files.sheet import as_text
from pso_core.files.text import decode, read_limited
from pso_core.files.times import Origins
from pso_core.files.values import Columns, Notation, convert, gaps_in, without_words
from pso_core.labels import UnmatchedError, Wanted, checked_names, match

LARGEST_FILE = 64 * 2**20


class Table:
    """The header is the row that has the wanted names. Other columns may hold anything.

    `names` are for a file with no header. With `every_row`, a row that would be left out is an
    error, for callers that answer row by row. `content` is read in the place of the file's.
    """

    def __init__(
        self,
        path: Path,
        encoding: str | None = None,
        decimal: str | None = None,
        *,
        date_order: str | None = None,
        origins: Origins | None = None,
        names: Sequence[str] | None = None,
        sheet: str | int | None = None,
        every_row: bool = False,
        largest: int = LARGEST_FILE,
        content: bytes | None = None,
    ) -> None:
        self.source = str(path)
        self.notation = Notation.of(decimal, date_order, origins)
        self.decimal = self.notation.decimal
        self.names = None if names is None else checked_names(names)
        self.every_row = every_row
        # The rows that were read last.
        self.body: Body | None = None
        data = read_limited(path, largest) if content is None else content
        if data.startswith(workbook.ZIP_SIGNATURE):
            grids = workbook.sheets(data, self.source, sheet, self.decimal)
        elif data.startswith(workbook.OLD_EXCEL_SIGNATURE):
            raise InputError(
                self.source, "is an .xls or encrypted workbook; save it as .xlsx or CSV"
            )
        elif sheet is not None:
            raise InputError("sheet", f"applies to .xlsx workbooks, and {self.source} is none")
        else:
            grids = [Grid(self.source, decode(data, self.source, encoding).rstrip("\x1a"))]
        self._grids = [grid for grid in grids if re.search(r"[^\s,;|]", grid.text)]
        self.is_empty = not self._grids

    def header(self, wanted: Sequence[str]) -> Header:
        """The row that has the most of the wanted names, and data below it."""
        return self._locate(Wanted(wanted))[1]

    def headings(self, wanted: Wanted) -> list[str]:
        return self._locate(wanted)[1].names

    def columns(self, wanted: Sequence[str], others: Sequence[str] = ()) -> dict[str, Floats]:
        """The wanted columns. `others` are further names that a misspelling might have meant."""
        names = list(dict.fromkeys(wanted))
        return self.read(Wanted(names, names, others))

    def read(self, wanted: Wanted) -> Columns:
        """Those of the names that are columns."""
        grid, header = self._locate(wanted)
        if not header.is_written and self.names is None:
            # Nobody means a parameter by col3.
            numbered = [name for name in wanted.names if NUMBERED.fullmatch(name)]
            wanted = wanted._replace(required=[*wanted.required, *numbered])
        notices = list(grid.marks.notices)
        try:
            places = match(header.names, wanted, notices)
        except UnmatchedError as error:
            raise InputError(grid.source, self._unmatched(header, wanted, error)) from None
        if not places:
            return Columns()
        if not header.is_written:
            self._check_headless(grid, header, places, notices)
        elif header.has_row_names and not grid.head[header.line - 1].startswith('"'):
            notices.append("the rows have one field more than the header, taken as their names")
        if header.setting:
            notices.append(f"the header is line {header.line}; line {header.setting} is a setting")
        self.body = Body(grid, header, places, wanted, self.every_row)
        columns = self._values(self.body, wanted, notices)
        tell(grid.source, notices)
        return columns

    def _unmatched(self, header: Header, wanted: Wanted, error: UnmatchedError) -> str:
        if header.is_written:
            return f"line {header.line}: {error}"
        if self.names is not None:
            return str(error)
        if wanted.results:
            return f"has no header with the names {shown(list(wanted.required))}"
        return (
            f"{error} (no header was found in the first {HEADER_WITHIN:,} lines, so the columns "
            "are col1, col2, ...; use these names, or give others with data_columns)"
        )

    def _locate(self, wanted: Wanted) -> tuple[Grid, Header]:
        if self.is_empty:
            raise InputError(self.source, "is empty")
        found = [(*best_header(grid, wanted), grid) for grid in self._grids]
        merit, header, grid = max(found, key=lambda entry: entry[0])
        is_unnamed = self.names is not None or any(map(NUMBERED.fullmatch, wanted.names))
        # How well the rows are filled is no reason to prefer one experiment to another.
        equals = [other for rival, _, other in found if rival[:3] == merit[:3]]
        if len(equals) > 1 and (header or is_unnamed):
            titles = ", ".join(
                other.source.removeprefix(f"{self.source}, sheet ") for other in equals
            )
            raise InputError(
                self.source, f"the sheets {titles} fit equally; choose one as the sheet"
            )
        if header and merit.heads_data and self._is_own_header(header, wanted):
            return grid, header
        data = headless(grid, self.names, self.decimal)
        if data and is_unnamed:
            return grid, data
        above = data and header_above(grid, data)
        if header and (header.delimiter != " " or not above):
            return grid, header
        if guess := above or data:
            return grid, guess
        raise InputError(
            grid.source, f"has no rows of numbers in its first {HEADER_WITHIN:,} lines"
        )

    def _is_own_header(self, header: Header, wanted: Wanted) -> bool:
        """A header gives way to the caller's names, and to col1, col2, ... if it has none."""
        if self.names is not None:
            if (
                set(self.names) <= set(header.names)
                and header.names[: len(self.names)] != self.names
            ):
                raise InputError(
                    self.source,
                    f"line {header.line}: is a header that puts the columns in another order than "
                    f"{shown(self.names)}; leave out data_columns",
                )
            return header.names == self.names
        numbered = {name.lower() for name in wanted.names if NUMBERED.fullmatch(name)}
        if not numbered or numbered & {name.lower() for name in header.names}:
            return True
        return bool(wanted.required) and not any(map(NUMBERED.fullmatch, wanted.required))

    def _check_headless(
        self, grid: Grid, header: Header, places: dict[str, int], notices: list[str]
    ) -> None:
        first = grid.head[header.line].strip()
        may_be_one_column = header.delimiter == "," and re.fullmatch(r"[-+]?\d+,\d+", first)
        if may_be_one_column and max(places.values()) == 0 and not (self.names or self.decimal):
            raise InputError(
                grid.source,
                f"line {header.line + 1}: {shown(first)} could be one number or two; say which "
                "mark is the decimal one, with data_decimal or --decimal",
            )
        above = enumerate(map(str.strip, grid.head[: header.line]), 1)
        if lines := [line for line, text in above if text and not is_comment(text)]:
            notices.append(left_out("line{s} above the data", lines))

    def _values(self, body: Body, wanted: Wanted, notices: list[str]) -> Columns:
        grid, header, places = body.grid, body.header, body.places
        _check_marks(body, notices)
        has_texts = any(name in wanted.texts for name in places)
        if body.unit_lines and (self.every_row or body.may_be_no_units):
            notices.append(left_out("row{s} of units", body.unit_lines))
        clean = None
        if body.first_line is not None and not (has_texts or body.aside):
            clean = clean_columns(grid.below(body.first_line - 1), header, places, self.decimal)
        columns = self._carefully(body, wanted, notices) if clean is None else Columns(clean)
        notices += [left_out(kind, sorted(lines)) for kind, lines in body.dropped.items() if lines]
        return columns

    def _carefully(self, body: Body, wanted: Wanted, notices: list[str]) -> Columns:
        source, cells = body.grid.source, body.cells()
        lines = np.array(cells[0].places)
        if not (len(lines) or wanted.results):
            causes = "".join(f"; {left_out(k, v)}" for k, v in body.dropped.items() if v)
            reason = f"has no data below its header in line {body.header.line}{causes}"
            raise InputError(source, reason)
        numeric = [c for c in cells if not wanted.is_text(c.name)]
        numeric = [without_words(c, notices) if c.name in wanted.texts else c for c in numeric]
        values = self._converted(numeric, body, notices)
        for column in (column for column in cells if wanted.is_text(column.name)):
            texts = [*map(as_text, column.texts)] if body.grid.is_sheet else column.texts
            values[column.name] = np.array(texts, str)
        needed = [name for name in body.places if not wanted.may_lack(name)]
        gaps = np.array([gaps_in(values[name]) for name in needed], bool)
        is_incomplete = gaps.reshape(len(needed), len(lines)).any(axis=0)
        if is_incomplete.any():
            if is_incomplete.all() or self.every_row:
                row = is_incomplete.argmax()
                where = f"line {lines[row]}, column {shown(needed[gaps[:, row].argmax()])}"
                extent = "" if self.every_row else ", and no row has all of the used columns"
                raise InputError(source, f"{where}: the value is missing{extent}")
            notices.append(left_out("row{s} with a missing value", lines[is_incomplete]))
        return Columns({name: values[name][~is_incomplete] for name in body.places}, values.origins)

    def _converted(self, cells: list[Cells], body: Body, notices: list[str]) -> Columns:
        delimiter = body.header.delimiter
        try:
            return convert(cells, self.notation, delimiter, notices)
        except MarkError:
            # Earlier results have no setting for the mark, and have always been read with either.
            if not cells[0].is_record or delimiter == "," or body.grid.is_sheet:
                raise
        cells = [with_points(column, notices) for column in cells]
        return convert(cells, self.notation._replace(decimal="."), delimiter, notices)


def _check_marks(body: Body, notices: list[str]) -> None:
    """Report the cells of used columns that a spreadsheet shows otherwise than they are saved."""
    grid, top = body.grid, max([body.header.line, *body.unit_lines])
    for name, place in body.places.items():
        merged, uncalculated = (
            [line for line in lines.get(place, ()) if line > top and line not in body.aside]
            for lines in (grid.marks.merged, grid.marks.uncalculated)
        )
        if merged:
            notices.append(f"column {shown(name)} has merged cells, whose value counts in each row")
        if uncalculated:
            cause = (
                f"line {uncalculated[0]}, column {shown(name)}: the formula was never calculated; "
                "open the workbook in a spreadsheet, recalculate it and save it"
            )
            if body.every_row or 2 * len(uncalculated) > grid.text.count("\n") - top:
                raise InputError(grid.source, cause)
            notices.append(cause)
