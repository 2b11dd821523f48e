"""Finds the line that names a table's columns, among titles, settings and prose."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pso_core.errors import InputError
from pso_core.files.grid import Grid, Row, is_comment, split
from pso_core.files.numbers import is_missing
from pso_core.files.rows import MOST_UNIT_ROWS, Header, fitted_to_width
from pso_core.files.values import is_value
from pso_core.labels import UNIT, Wanted, loosely, tidy

MOST_CANDIDATES = 60
ROWS_TO_JUDGE_BY = 12
COMMENT_SIGN = re.compile(r"[# ]*(?:(?:%+|//|!) *)?")
LABEL = re.compile(r'[^:,;|\t"]{1,60}:(?: +|(?=[,;|\t]))')
ONE_STRING = re.compile(r' *"([^"]+)" *')


class Candidate(NamedTuple):
    header: Header
    places: dict[str, int]
    # Behind a comment sign or a label, as prose often is.
    is_decorated: bool


class Merit(NamedTuple):
    """Compared field by field."""

    heads_data: bool = False
    required: int = 0
    names: int = 0
    fills_columns: bool = False
    exact_names: int = 0
    has_same_width: bool = False


def best_header(grid: Grid, wanted: Wanted) -> tuple[Merit, Header | None]:
    """The line with the most of the wanted names that has data below it."""
    candidates = sorted(_candidates(grid, wanted), key=lambda c: -len(c.places))[:MOST_CANDIDATES]
    judged = [_judged(grid, candidate, wanted) for candidate in candidates]
    if not judged:
        return Merit(), None
    settings = _settings(grid, [candidate for merit, candidate in judged if merit.heads_data])
    judged = [(m, c) for m, c in judged if c.header.line not in settings]
    merit = max(merit for merit, _ in judged)
    equals = [candidate for other, candidate in judged if other == merit]
    # Among the ways to split one line.
    best = max(equals, key=lambda c: (-c.header.line, c.header.delimiter != " ", _words(c.header)))
    for other, rival in judged if merit.heads_data else ():
        is_repeat = rival.places == best.places and rival.header.delimiter == best.header.delimiter
        if rival.header.line == best.header.line or is_repeat:
            continue
        # Between blanks, any sentence of the right length looks like a header.
        may_be_prose = best.header.delimiter == " " and rival.header.line > best.header.line
        is_close = other[:2] == merit[:2] and other.names > 1 and other.has_same_width
        if other == merit or (may_be_prose and is_close):
            first, second = sorted((best.header.line, rival.header.line))
            raise InputError(
                grid.source,
                f"lines {first} and {second} could both be the header; remove one of them",
            )
    is_close_call = settings and len(best.places) == 1
    return merit, best.header._replace(setting=min(settings) if is_close_call else None)


def _settings(grid: Grid, candidates: list[Candidate]) -> list[int]:
    """The lines that give way to a later one with other names."""
    settings = [c.header for c in candidates if _is_setting(grid, c)]
    others = [c.header for c in candidates if c.header not in settings]
    return [
        setting.line
        for setting in settings
        if any(h.line > setting.line and setting.names[0] not in h.names for h in others)
    ]


def _is_setting(grid: Grid, candidate: Candidate) -> bool:
    """One such as "Mode,ABS" above "Lower,1" looks like the heading of one column."""
    header, places, _ = candidate
    if list(places.values()) != [1] or any(header.names[2:]):
        return False
    rows = (cells for _, cells in _rows_below(grid, header) if any(map(is_value, cells)))
    label = next(rows, [""])[0]
    return bool(label) and not is_value(label)


def _words(header: Header) -> int:
    return sum(1 for name in header.names if name and not re.match(r"[-+.\d]", name))


def readings(text: str, delimiter: str) -> Iterator[tuple[list[str], bool]]:
    """The names that a line may hold, and whether something before them was dropped."""
    bare = COMMENT_SIGN.sub("", text, count=1) if text.lstrip(" ")[:1] in "#%/!" else text
    plain = text.lstrip("# ")
    variants = {plain: plain != text.lstrip(" ")}
    variants.setdefault(bare.lstrip(" "), True)
    if label := LABEL.match(bare):
        variants[bare[label.end() :].removeprefix(delimiter)] = True
    if re.match(r"#\w", text):
        variants[text] = False  # A name may begin with the sign.
    ways = [(variant, delimiter, is_decorated) for variant, is_decorated in variants.items()]
    if quoted := ONE_STRING.fullmatch(text):
        ways.append((quoted[1], delimiter if delimiter in quoted[1] else " ", True))
        if "  " in quoted[1].strip():
            ways.append((re.sub("  +", "\t", quoted[1].strip()), "\t", True))
    for variant, between, is_decorated in ways:
        names = [tidy(cell) for cell in split(variant, between)]
        if between == " " and "=" in names:
            continue
        yield names, is_decorated
        if between == " " and any(map(UNIT.match, names)):
            yield [name for name in names if not UNIT.match(name)], is_decorated


def _candidates(grid: Grid, wanted: Wanted) -> Iterator[Candidate]:
    if not wanted.names:
        return
    keys = {name: loosely(name) for name in wanted.names}
    words = set(keys.values())
    # The initials spare a long list of names most of its trials.
    initials = "|".join({re.escape(word[:1]) for word in words})
    mention = re.compile(rf"(?={initials})(?<!\w)(?:{'|'.join(map(re.escape, words))})(?!\w)")
    for line, text in enumerate(grid.head, 1):
        if not mention.search(tidy(text).lower()):
            continue
        for delimiter in grid.delimiters:
            for names, is_decorated in readings(text, delimiter):
                header = Header(line, delimiter, names)
                if (places := _places(names, keys)) and not _is_between_tabs(grid, header):
                    yield Candidate(header, places, is_decorated)


def _is_between_tabs(grid: Grid, header: Header) -> bool:
    """Blanks would split this header as tabs do, but would close up the empty cells below it."""
    if header.delimiter != " " or split(grid.head[header.line - 1], "\t") != header.names:
        return False
    rows = _rows_below(grid, header._replace(delimiter="\t"))
    return len(header.names) > 1 and all(len(cells) == len(header.names) for _, cells in rows)


def _places(cells: list[str], keys: dict[str, str]) -> dict[str, int]:
    exact = {cell: place for place, cell in reversed([*enumerate(cells)])}
    loose = {loosely(cell): place for place, cell in reversed([*enumerate(cells)])}
    return {name: exact.get(name, loose[key]) for name, key in keys.items() if key in loose}


def _rows_below(grid: Grid, header: Header) -> list[Row]:
    rows: list[Row] = []
    for line in range(header.line + 1, len(grid.head) + 1):
        text = grid.head[line - 1].strip()
        if (
            text
            and not is_comment(text)
            and any(cells := split(grid.head[line - 1], header.delimiter))
        ):
            rows.append((line, cells))
            if len(rows) == ROWS_TO_JUDGE_BY:
                break
    return rows


def _judged(grid: Grid, candidate: Candidate, wanted: Wanted) -> tuple[Merit, Candidate]:
    header, places, _ = candidate
    rows = _rows_below(grid, header)
    if _has_row_names(grid, header, rows):
        header = header._replace(names=["", *header.names], has_row_names=True)
        places = {name: place + 1 for name, place in places.items()}
        candidate = candidate._replace(header=header, places=places)
    width = len(header.names)
    heads_data = fills_columns = has_same_width = False
    text_rows = 0
    numeric = [place for name, place in places.items() if name not in wanted.texts]
    # Names between blanks, or in one string, could be a sentence.
    needs_width = header.delimiter == " " or (
        width > 1 and ONE_STRING.fullmatch(grid.head[header.line - 1])
    )
    for line, cells in rows:
        cells = fitted_to_width(cells, header)
        used = [cells[place] if place < len(cells) else "" for place in numeric or places.values()]
        values = sum(map(is_value if numeric else bool, used))
        if values and (not needs_width or len(cells) == width):
            heads_data = True
            fills_columns |= values == len(used) and not any(cells[width:])
            has_same_width |= len(cells) == width
        elif not heads_data:
            text_rows += not all(map(is_missing, used))
            if text_rows > MOST_UNIT_ROWS or _is_the_true_header((line, cells), candidate, wanted):
                break
    required = sum(name in places for name in wanted.required)
    exact = sum(tidy(name) in header.names for name in places)
    names = len(set(places.values()))
    return Merit(heads_data, required, names, fills_columns, exact, has_same_width), candidate


def _is_the_true_header(row: Row, above: Candidate, wanted: Wanted) -> bool:
    """Whether a row of text heads the data itself, and is no row of units."""
    line, cells = row
    found = _places(cells, {name: loosely(name) for name in wanted.names})
    if len(found) < min(2, len(above.places)):
        return False
    is_apart = line > above.header.line + 1 or len(cells) != len(above.header.names)
    return is_apart or above.is_decorated


def _has_row_names(grid: Grid, header: Header, rows: list[Row]) -> bool:
    """R writes a name before each row, and no heading for it."""
    if not rows or any(len(cells) != len(header.names) + 1 or not cells[-1] for _, cells in rows):
        return False
    if all(grid.head[line - 1].startswith('"') for line in (header.line, rows[0][0])):
        # Where every cell is quoted, the quotes say nothing.
        return not grid.head[rows[0][0] - 1].endswith(f'"{rows[0][1][-1]}"') or not is_value(
            rows[0][1][-1]
        )
    # Without quotes, a number may as well be the first column, and a comma a decimal one.
    labels = {cells[0] for _, cells in rows}
    are_labels = len(labels) == len(rows) and not any(is_value(x) or is_missing(x) for x in labels)
    return header.delimiter in " \t" and are_labels
