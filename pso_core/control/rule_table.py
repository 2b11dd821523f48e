"""Rules as the usual two-way table, in both directions.

    error \\ speed | backward | forward
    negative      | pull     | hard pull
    positive      | hard push | push

A cell has a term or a number for each output, with commas between them; "-" stands for none.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pso_core import checks
from pso_core.control.definition import (
    SUGENO_SHAPES,
    Conclusion,
    Definition,
    Rule,
    Step,
    Term,
    Variable,
)
from pso_core.control.rule_text import Vocabulary, unquoted
from pso_core.errors import InputError, shown

QUOTED = r'"(?:[^"\\]|\\.)*"'
RULING = re.compile(r"[-=+|:\s]*[-=]{2}[-=+|:\s]*")
EMPTY = ("", "-")
# As tables copied from papers have it.
MINUS = "\u2212"
NUMBER = re.compile(rf"[-+{MINUS}]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def number_name(value: float) -> str:
    """The name of a term that is given as a number."""
    return f"{value + 0.0:.6g}"


def _split(text: str, mark: str) -> list[str]:
    """At each `mark` outside quotes."""
    parts = [""]
    for piece in re.findall(rf"{QUOTED}|.", text):
        if piece == mark:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


class Cell(NamedTuple):
    """What a table says of one output where two terms meet."""

    field: str
    condition: tuple[Step, ...]
    output: int
    content: Any


def read_cells(words: Vocabulary, table: Any) -> list[Cell]:
    """Those that are not empty, from one table or from a dict with one for each output."""
    if len(words.input_terms) < 2:
        raise InputError("table", "needs two inputs; give `rules` instead")
    if not _is_by_output(table):
        return [*_cells(words, "table", table, range(len(words.output_terms)))]
    return [
        cell
        for name, own in table.items()
        for cell in _cells(
            words, f"table[{shown(name)}]", own, [words.outputs.place("table", str(name))]
        )
    ]


def _is_by_output(table: Any) -> bool:
    """A dict of dicts of cells is one table; a dict of anything deeper or else holds several."""

    def is_table(value: Any) -> bool:
        return not isinstance(value, Mapping) or any(isinstance(v, Mapping) for v in value.values())

    return isinstance(table, Mapping) and any(map(is_table, table.values()))


def table_rules(
    outputs: Sequence[Variable], words: Vocabulary, cells: list[Cell]
) -> tuple[list[Variable], list[Rule]]:
    """The outputs, with a constant for each number that is no term's name; and the rules."""
    added: list[dict[float, int]] = [{} for _ in outputs]
    rules: list[Rule] = []
    latest: dict[tuple[Step, ...], int] = {}
    for field, condition, output, content in cells:
        names, text = words.output_terms[output], unquoted(str(content))
        if names.find(text) is None and NUMBER.fullmatch(text):
            _check_takes_numbers(field, outputs[output], text)
            value = checks.finite_number(field, float(text.replace(MINUS, "-")))
            term = added[output].setdefault(value, len(names.labels) + len(added[output]))
        else:
            term = names.place(field, text)
        # The tables of several outputs share their rules.
        if condition not in latest or any(
            c.output == output for c in rules[latest[condition]].conclusions
        ):
            latest[condition] = len(rules)
            rules.append(Rule(condition, ()))
        rule = rules[latest[condition]]
        conclusions = sorted([*rule.conclusions, Conclusion(output, term)])
        rules[latest[condition]] = rule._replace(conclusions=tuple(conclusions))
    return [
        v._replace(terms=(*v.terms, *(Term(number_name(x), "constant", (x,)) for x in numbers)))
        for v, numbers in zip(outputs, added, strict=True)
    ], rules


def _check_takes_numbers(field: str, output: Variable, text: str) -> None:
    """Not if its terms are shapes, nor if numbers are their names and so no values."""
    if any(
        term.shape not in SUGENO_SHAPES
        or (NUMBER.fullmatch(term.name) and term.name != number_name(term.params[-1]))
        for term in output.terms
    ):
        raise InputError(
            field,
            f"{text} is none of the terms {shown([term.name for term in output.terms])}; for cells "
            f"that are values, give {shown(output.name)} as (low, high), without terms",
        )


def _cells(words: Vocabulary, name: str, table: Any, outputs: Sequence[int]) -> Iterator[Cell]:
    """From text, a frame, a dict of dicts, or rows of cells in the order of the terms."""
    corner: Sequence[Any] = ()
    if isinstance(table, str):
        corner, cells = _text_cells(words, table)
    elif hasattr(table, "iloc") and hasattr(table, "columns"):
        corner = (table.index.name, table.columns.name)
        is_missing = table.isna()
        cells = [
            (row, column, None if is_missing.iloc[i, j] else table.iloc[i, j])
            for i, row in enumerate(table.index)
            for j, column in enumerate(table.columns)
        ]
    elif isinstance(table, Mapping) and all(isinstance(row, Mapping) for row in table.values()):
        cells = [(row, *entry) for row, entries in table.items() for entry in entries.items()]
    elif _is_list(table) and all(map(_is_list, table)):
        cells = _listed_cells(words, table)
    else:
        raise InputError(
            name, f"must be text, a frame, a dict of dicts or rows of cells, got {shown(table)}"
        )
    down, across = _axes(words, corner)
    for row, column, cell in cells:
        field = f"{name}, row {shown(row)}, column {shown(column)}"
        first = down, words.input_terms[down].place(name, str(row))
        second = across, words.input_terms[across].place(name, str(column))
        if _is_empty(cell):
            continue
        parts = cell if _is_list(cell) else [cell] if len(outputs) == 1 else _split(str(cell), ",")
        if len(parts) != len(outputs):
            labels = [words.outputs.labels[output] for output in outputs]
            raise InputError(field, f"needs a term for each of {labels}, or -")
        for output, part in zip(outputs, parts, strict=True):
            if not _is_empty(part):
                yield Cell(field, (*sorted([first, second]), "and"), output, part)


def _is_empty(cell: Any) -> bool:
    return cell is None or (not _is_list(cell) and (cell != cell or cell in EMPTY))


def _axes(words: Vocabulary, corner: Sequence[Any]) -> tuple[int, int]:
    if not any(corner):
        if len(words.input_terms) > 2:
            raise InputError("table", "must name its two inputs, as in the corner 'a \\ b'")
        return 0, 1
    places = [words.inputs.place("table", str(name)) if name else None for name in corner]
    if len(words.input_terms) == 2 and None in places:
        known = next(place for place in places if place is not None)
        places = [1 - known if place is None else place for place in places]
    if len(places) != 2 or places[0] is None or places[1] is None or places[0] == places[1]:
        raise InputError("table", "the corner must name two inputs, as in 'rows \\ columns'")
    return places[0], places[1]


def _text_cells(words: Vocabulary, text: str) -> tuple[list[str], list[tuple[Any, Any, Any]]]:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = [line for line in lines if not RULING.fullmatch(line) and line[0] != "#"]
    if len(lines) < 2 or lines[0].lower().startswith("if "):
        raise InputError("table", "needs a heading and rows; rules in words go in `rules`")
    if all("|" in line for line in lines):
        is_framed = all(line[0] == line[-1] == "|" for line in lines)
        heading, *rows = (_split(line[1:-1] if is_framed else line, "|") for line in lines)
    else:
        tight = (re.sub(r'\s*([\\,])\s*(?=(?:[^"]*"[^"]*")*[^"]*$)', r"\1", ln) for ln in lines)
        heading, *rows = (re.findall(rf'(?:{QUOTED}|[^\s"])+', line) for line in tight)
    if "\\" not in heading[0] and len(heading) == len(rows[0]) - 1:
        heading.insert(0, "")
    for row in rows:
        if len(row) != len(heading):
            raise InputError(
                "table",
                f"the row {shown(row[0])} has {len(row) - 1} cells, and the heading "
                f"{len(heading) - 1}; put | between cells with blanks, and - in empty ones",
            )
    corner = [*map(unquoted, _split(heading[0], "\\"))]
    if len(corner) == 1:
        is_one_name = words.inputs.find(corner[0]) is not None
        corner = [corner[0], ""] if is_one_name else [*map(unquoted, _split(heading[0], "/"))]
    return corner, [
        (unquoted(row[0]), unquoted(column), cell)
        for row in rows
        for column, cell in zip(heading[1:], row[1:], strict=True)
    ]


def _listed_cells(words: Vocabulary, rows: Any) -> list[tuple[Any, Any, Any]]:
    down, across = (names.labels for names in words.input_terms[:2])
    if len(rows) != len(down) or any(len(row) != len(across) for row in rows):
        raise InputError(
            "table", f"needs a row for each of {down}, and in it a cell for each of {across}"
        )
    return [(a, b, rows[i][j]) for i, a in enumerate(down) for j, b in enumerate(across)]


def write_table(definition: Definition, words: Vocabulary) -> str:
    """Raises if the rules are not of a table's form."""
    axes: tuple[int, ...] = ()
    cells: dict[tuple[int, ...], list[str]] = {}
    for number, rule in enumerate(definition.rules):
        parts = sorted(step for step in rule.condition if not isinstance(step, str))
        inputs, terms = (tuple(part[k] for part in parts) for k in range(2))
        axes = axes or inputs
        cell = cells.setdefault(terms, ["-"] * len(definition.outputs))
        fits = rule.condition[2:] == ("and",) and inputs == axes and len(set(inputs)) == 2
        fits &= rule.weight == 1 and rule.and_method in (None, definition.and_method)
        for output, term, negated in rule.conclusions:
            fits &= cell[output] == "-" and not negated
            cell[output] = words.output_terms[output].written[term]
        if not fits:
            raise InputError(
                "controller",
                f"rule {definition.rule_name(number)} has no place in a table, whose rules are "
                f"unweighted ANDs of the same two inputs, one to a cell: {words.write(rule)}",
            )
    if not axes:
        raise InputError("controller", "has no rules to make a table of")
    down, across = (words.input_terms[axis].written for axis in axes)
    rows = [[" \\ ".join(words.inputs.written[axis] for axis in axes), *across]]
    for i, name in enumerate(down):
        rows.append([name, *(", ".join(cells.get((i, j), "-")) for j in range(len(across)))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(" | ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
