"""Evaluations as named columns and as CSV, and such a file read back."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.files.text import csv_safe, decode, read_limited
from pso_core.space.literals import described
from pso_core.space.space import Space
from pso_core.space.variables import Choice, Integer, Variable

if TYPE_CHECKING:
    from pso_core.runs.evaluations import Evaluations

LARGEST_FILE = 256 * 2**20
OWN_COLUMNS = re.compile(
    r"id|fun|violation|seconds|worker|failure|(constraints|fun)\[\d+\]|params\..*"
)


def entry_names(space: Space) -> Iterator[str]:
    """One for each entry of a point."""
    for name, (_, size) in space.layout.items():
        yield from (f"{name}[{k}]" for k in range(size)) if size else [name]


def _variables(space: Space) -> Iterator[tuple[str, Variable]]:
    """A heading and a variable for each entry of a point."""
    for name, variable in zip(entry_names(space), space.by_column, strict=True):
        yield f"params.{name}" if OWN_COLUMNS.fullmatch(name.lower()) else name, variable


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    return csv_safe(value)


def _texts(choice: Choice) -> list[str]:
    """Of a choice that is not all numbers: one for each value, and all different."""
    plain = [value if isinstance(value, str) else described(value) for value in choice.values]
    for texts in (plain, [*map(described, choice.values)]):
        if len({_folded(_cell(text)) for text in texts}) == len(texts):
            return texts
    return [f"{text} ({k})" for k, text in enumerate(plain)]


def variable_columns(space: Space, points: Floats, as_text: bool) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for (heading, variable), numbers in zip(_variables(space), points.T, strict=True):
        table[heading] = numbers.astype(np.int64) if isinstance(variable, Integer) else numbers
        if isinstance(variable, Choice):
            values = _texts(variable) if as_text and not variable._scale.table else variable.values
            table[heading] = [values[variable._index_of[number]] for number in numbers.tolist()]
    return table


def columns(evaluations: "Evaluations", as_text: bool = False) -> dict[str, Any]:
    table = {"id": evaluations.id, **variable_columns(evaluations._space, evaluations.x, as_text)}
    for name in ("fun", "violation", "constraints"):
        values = getattr(evaluations, name)
        each = {f"{name}[{k}]": v for k, v in enumerate(values.T)} if values.ndim > 1 else None
        table |= {name: values} if each is None else each
    return table | {name: getattr(evaluations, name) for name in ("seconds", "worker", "failure")}


def _cells(column: Any) -> list[Any]:
    if not isinstance(column, np.ndarray):
        return [*map(_cell, column)]
    cells: list[Any] = column.tolist()
    return [*map(_cell, cells)] if np.isnan(column).any() else cells


def csv_text(table: dict[str, Any]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    # Row by row, so that other threads get their turns.
    for row in ([*map(_cell, table)], *zip(*map(_cells, table.values()), strict=True)):
        writer.writerow(row)
    return text.getvalue()


def frame(table: dict[str, Any]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: run pip install pandas") from error
    return pandas.DataFrame(table)


def _folded(text: str) -> str:
    """Less what a spreadsheet may add or change."""
    return unicodedata.normalize("NFC", text).strip().removeprefix("'").casefold()


def _rows(path: Path) -> tuple[list[tuple[int, list[str]]], bool]:
    """Those that are not blank, with their lines; and whether a comma may be a decimal mark."""
    text = decode(read_limited(path, LARGEST_FILE), str(path))
    hint = re.match(r"sep=(.)\s", text)
    text = "\n" + text[hint.end() :].lstrip("\n") if hint else text
    head = re.sub(r'"[^"]*"', "", text.lstrip()[:10_000]).splitlines() or [""]
    delimiter = hint[1] if hint else max(",;\t", key=head[0].count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise InputError(str(path), f"line {reader.line_num}: {error}") from None
    return rows, delimiter != ","


def read_csv(path: Path, space: Space, objectives: int) -> tuple[Floats, Floats, Floats]:
    """The points, their values and their constraint values. A choice that is unknown is NaN."""
    rows, takes_commas = _rows(path)
    header = rows.pop(0)[1] if rows else []
    folded = [*map(_folded, header)]
    for line, row in rows:
        if len(row) < len(folded) - folded[::-1].count("") or any(row[len(header) :]):
            raise InputError(str(path), f"line {line} has {len(row)} cells for {len(header)} names")

    def cells(heading: str) -> list[tuple[int, str]]:
        written = _cell(heading)
        places = [k for k, name in enumerate(header) if name == written]
        places = places or [k for k, name in enumerate(folded) if name == _folded(written)]
        if len(places) != 1:
            count = "several columns" if places else "no column"
            raise InputError(str(path), f"has {count} named {shown(heading)}")
        return [(line, row[places[0]]) for line, row in rows]

    def number(heading: str, line: int, text: str, may_lack: bool) -> float:
        try:
            if may_lack and text.strip().upper() in ("", "NA", "#N/A"):
                return math.nan
            return float(text.replace(",", ".") if takes_commas else text)
        except ValueError:
            complaint = f"line {line}: {shown(text)} under {shown(heading)} is not a number"
            raise InputError(str(path), complaint) from None

    def column(heading: str, variable: Variable | None = None) -> list[float]:
        if isinstance(variable, Choice) and not variable._scale.table:
            index = {_folded(_cell(text)): k for k, text in enumerate(_texts(variable))}
            return [index.get(_folded(text), math.nan) for _, text in cells(heading)]
        return [number(heading, *cell, may_lack=variable is None) for cell in cells(heading)]

    def table(listed: list[list[float]]) -> Floats:
        return np.array(listed, np.float64).reshape(len(listed), len(rows)).T.copy()

    external = [name for name in folded if re.fullmatch(r"constraints\[\d+\]", name)]
    external.sort(key=lambda name: (len(name), name))
    points = table([column(*named) for named in _variables(space)])
    names = [f"fun[{k}]" for k in range(objectives)] if objectives > 1 else ["fun"]
    if f"fun[{objectives}]" in folded:
        raise InputError(str(path), f"has more objectives than {objectives}")
    return points, table([*map(column, names)]), table([*map(column, external)])
