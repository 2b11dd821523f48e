"""The one rule by which names meet the headings of tables and the labels of series and frames."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pso_core.errors import InputError, shown, unknown_name, warn

UNIT = re.compile(r"(?:\([^()]*\)|\[[^\[\]]*\])$")


class UnmatchedError(Exception):
    """Says why names and columns do not pair up. The caller adds where."""


class Wanted(NamedTuple):
    """`names` may be columns, `required` must be, and `others` only serve as hints.

    `constants` have a meaning of their own, and give way only to a column of that very name.
    The columns `texts` hold text. With `results`, the table is a record of evaluations: a row that
    lacks one of these or of the texts is kept, and a number may be infinite. A result that is
    also among the texts holds numbers, and words that say how its experiment went.
    """

    names: Sequence[str]
    required: Sequence[str] = ()
    others: Sequence[str] = ()
    constants: Collection[str] = ()
    texts: Collection[str] = ()
    results: Collection[str] = ()

    def is_text(self, name: str) -> bool:
        return name in self.texts and name not in self.results

    def may_lack(self, name: str) -> bool:
        return bool(self.results) and (name in self.results or name in self.texts)


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def checked_names(names: object) -> list[str]:
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise InputError("data_columns", f"must be a list of names, got {shown(names)}")
    return [tidy(name) for name in names]


def without_unit(heading: str) -> str:
    return UNIT.sub("", heading).rstrip() or heading


def folded(text: str) -> str:
    """Less what a spreadsheet may add or change."""
    return tidy(text).removeprefix("'").lower()


def loosely(text: str) -> str:
    return without_unit(folded(text))


def match(headings: Sequence[str], wanted: Wanted, notices: list[str]) -> dict[str, int]:
    """The place of each name that is a column, in the order of the names."""
    places: dict[str, int] = {}
    bare = [without_unit(heading) for heading in headings]
    may_lack_unit = [name for name in wanted.names if name not in wanted.constants]
    for spellings, names in ((headings, wanted.names), (bare, may_lack_unit)):
        for name in names:
            if name not in places and (found := _free(spellings, tidy(name), places)):
                places[name] = _only(name, found, headings)
    places |= _in_another_case(headings, wanted, places, notices)
    for name in wanted.required:
        if name not in places:
            raise UnmatchedError(
                unknown_name("name", name, [*filter(None, headings), *wanted.others])
            )
    loose = [
        f"{shown(name)} is the column {shown(headings[place])}"
        for name, place in places.items()
        if headings[place] != tidy(name)
    ]
    if loose:
        notices.append("no exact match, so " + " and ".join(loose))
    return {name: places[name] for name in wanted.names if name in places}


def _free(spellings: Sequence[str], text: str, places: dict[str, int]) -> list[int]:
    return [k for k, other in enumerate(spellings) if other == text and k not in places.values()]


def _only(name: str, found: list[int], headings: Sequence[str]) -> int:
    if len(found) == 1:
        return found[0]
    first, second = (headings[k] for k in found[:2])
    if first == second:
        raise UnmatchedError(f"{shown(first)} heads {len(found)} columns; rename all but one")
    raise UnmatchedError(
        f"{shown(name)} could be the column {shown(first)} or {shown(second)}; "
        "give the one that you mean exactly this name"
    )


def _in_another_case(
    headings: Sequence[str], wanted: Wanted, exact: dict[str, int], notices: list[str]
) -> dict[str, int]:
    # A formula that has found a predictor shows that its writer knows the columns' spelling.
    has_predictor = bool(wanted.required) and any(name not in wanted.required for name in exact)
    whole, bare = [*map(folded, headings)], [*map(loosely, headings)]
    places: dict[str, int] = {}
    for name in wanted.names:
        if name in exact:
            continue
        if not (found := _free(whole, folded(name), exact) or _free(bare, folded(name), exact)):
            continue
        if name in wanted.constants or (has_predictor and name not in wanted.required):
            heading = shown(headings[found[0]])
            notices.append(
                f"{shown(name)} is not taken for the column {heading}; write {heading} to use that"
            )
            continue
        place = _only(name, found, headings)
        if rival := next((other for other in places if places[other] == place), None):
            raise UnmatchedError(
                f"the column {shown(headings[place])} could be {shown(rival)} or {shown(name)}; "
                "spell one of them as the column is spelt"
            )
        places[name] = place
    guessed = [name for name in places if name not in wanted.required]
    taken = {*exact, *places, *wanted.constants}
    leaves_no_parameter = taken.issuperset(wanted.names) and not wanted.others
    if wanted.required and len(guessed) > 1 and leaves_no_parameter:
        raise UnmatchedError(
            f"{' and '.join(map(shown, guessed))} match columns only in another letter case; "
            "spell those that are columns as the columns are spelt"
        )
    return places


def is_absent(item: Any) -> bool:
    """Whether it is how NumPy, pandas or Python mark a missing value."""
    is_nan = isinstance(item, float | np.floating) and item != item
    return item is None or bool(is_nan) or type(item).__name__ in ("NAType", "NaTType")


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and not hasattr(value, "columns")


def has_labels(value: Any) -> bool:
    return hasattr(value, "iloc") or hasattr(value, "columns")


def labels_of(given: Any) -> list[Any]:
    return list(given.index if is_series(given) else given.columns)


def headings_of(labels: Iterable[Any]) -> list[str]:
    return [tidy(label) if isinstance(label, str) else "" for label in labels]


def places_of(field: str, labels: Iterable[Any], names: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels. None if no name does, so that order must decide.

    A start is only a guess, so there the labels that are left stand in, with a warning.
    """
    headings = headings_of(labels)
    if headings == list(names):
        return list(range(len(names)))
    try:
        if len(set(names)) < len(names) or not (found := match(headings, Wanted(names), [])):
            return None
        if field == "x0" and len(found) < len(names) == len(headings):
            spare = (place for place in range(len(names)) if place not in found.values())
            found |= (guessed := {name: next(spare) for name in names if name not in found})
            taken = ", ".join(f"{shown(headings[k])} for {shown(n)}" for n, k in guessed.items())
            warn(f"x0: some labels match no variable, so it takes {taken}; rename them")
            return [found[name] for name in names]
        return list(match(headings, Wanted(names, names), []).values())
    except UnmatchedError as error:
        raise InputError(field, str(error)) from None


def in_order(given: Any, names: Sequence[str], field: str = "inputs") -> Any:
    """A series or a frame as an array with its last axis in the order of `names`.

    What has none of the names as a label comes back as it is.
    """
    if not has_labels(given) or (order := places_of(field, labels_of(given), names)) is None:
        return given
    if is_series(given):
        return given.iloc[order].to_numpy()
    return np.asarray(given.iloc[:, order] if hasattr(given, "iloc") else given[:, order])


def check_aligned(field: str, parts: Mapping[str, Any]) -> None:
    """pandas would pair the rows of these series and frames by their index, and we go by order."""
    indexes = [(name, part.index) for name, part in parts.items() if hasattr(part, "iloc")]
    for name, index in indexes[1:]:
        first = indexes[0][1]
        if len(first) != len(index) or first.equals(index):
            continue
        both = f"{shown(indexes[0][0])} and {shown(name)}"
        is_shared = first.to_flat_index().isin(index.to_flat_index())
        if is_shared.all():
            raise InputError(
                field, f"{both} have their rows in different orders; take both from one frame"
            )
        if is_shared.any():
            warn(
                f"{field}: {both} have different indexes, and their rows are paired by position; "
                "if that is meant, pass .to_numpy()"
            )
