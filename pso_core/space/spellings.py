"""Recognises a variable's values as spreadsheets, pandas and people spell them."""

import bisect
import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.space.literals import from_literal, spelt, without_addresses
from pso_core.space.variables import Choice, Real, Variable

NUMPY_SCALAR = re.compile(r"\bnp\.(?:[a-z]+\d*_?\(([^()]*)\)|(True|False)_)")
NOTHING = frozenset(("", "none", "nan", "na", "<na>", "n/a", "#n/a", "null"))
# As a share of the largest of a range of numbers, what adding up its steps may miss by.
SUMMED_ROUNDING = 1e-13
# As a share of the distance to the next value, the most that may pass for rounding.
LARGEST_MISS = 0.01


def is_rounded(given: float, exact: float) -> bool:
    """Whether they differ only as six digits or more, or single precision, would have it."""
    if not math.isclose(given, exact, rel_tol=1e-5):
        return False
    if given % 1 == exact % 1 == 0 and abs(exact) < 1e15:
        return given == exact
    with np.errstate(over="ignore"):
        is_single = float(np.float32(given)) == exact or float(np.float32(exact)) == given
    is_short = any(float(f"{exact:.{digits}g}") == given for digits in range(6, 10))
    return is_single or is_short or math.isclose(given, exact, rel_tol=1e-9)


def snap_to_values(variable: Variable, numbers: Floats) -> None:
    """Replace each number that is a rounded one of the steps, or of choices that are numbers."""
    scale = variable._scale
    table, steps = sorted(scale.table or ()), scale.steps
    if not (table or steps):
        return

    @cache
    def meant(number: float) -> float:
        if steps:
            index = np.clip(np.rint(steps.place(number)), 0, scale.high)
            near = [float(steps.value(index)), number + steps.stride / steps.divisor]
            size = max(abs(steps.value(0)), abs(near[0]))
        else:
            place, size = bisect.bisect(table, number), max(-table[0], table[-1])
            near = sorted(table[max(place - 2, 0) : place + 2], key=lambda v: abs(v - number))
        miss, rival = abs(near[0] - number), abs(near[1] - number) if near[1:] else math.inf
        is_residue = miss <= SUMMED_ROUNDING * size
        is_meant = miss <= LARGEST_MISS * rival and (is_residue or is_rounded(number, near[0]))
        return near[0] if is_meant else number

    is_known = steps.holds(numbers) if steps else np.isin(numbers, table)
    is_unknown = np.isfinite(numbers) & ~is_known
    numbers[is_unknown] = [*map(meant, numbers[is_unknown].tolist())]


def snap_to_ends(variable: Real, numbers: Floats) -> None:
    """Replace each number that only rounding has put beyond an end."""
    most = LARGEST_MISS * (variable.high - variable.low) or math.inf
    ends = np.clip(numbers, variable.low, variable.high)
    for k in np.flatnonzero(np.isfinite(numbers) & (numbers != ends)):
        if abs(numbers[k] - ends[k]) <= most and is_rounded(numbers.item(k), ends.item(k)):
            numbers[k] = ends[k]


def _bare(text: str) -> str:
    """Without a spreadsheet's apostrophe, NumPy's names for its types, and addresses."""
    text = NUMPY_SCALAR.sub(lambda found: found[1] or found[2] or "", without_addresses(text))
    return " ".join(labels.tidy(text).removeprefix("'").split())


def _meaning(value: Any) -> Any:
    """For text, the number or the literal that it spells."""
    if isinstance(value, str):
        text = _bare(value)
        with contextlib.suppress(ValueError):
            return float(text.replace(",", ".") if " " not in text else text)
        with contextlib.suppress(ValueError):
            return from_literal(text) if text[:1] in "([{" or text[-1:] == "'" else text
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _are_alike(given: Any, value: Any) -> bool:
    if isinstance(given, list | tuple) and isinstance(value, list | tuple):
        return len(given) == len(value) and all(map(_are_alike, given, value))
    if isinstance(given, dict) and isinstance(value, dict):
        return given.keys() == value.keys() and all(_are_alike(given[k], value[k]) for k in given)
    if all(checks.is_number(x) or isinstance(x, bool) for x in (given, value)):
        with contextlib.suppress(OverflowError):
            return is_rounded(float(given), float(value))
    return isinstance(given, str | None) and isinstance(value, str | None) and given == value


class Spellings:
    """Finds the choice that a value or a text means, from the strictest reading to the loosest."""

    def __init__(self, choice: Choice) -> None:
        self._choice = choice
        self._of_text = cache(self._place_of_text)

    def place(self, given: Any) -> int | None:
        """None if it means none of them, or several."""
        given = None if labels.is_absent(given) else given
        if (place := self._choice._place_of(given)) is not None:
            return place
        if isinstance(given, np.ndarray):
            given = given.tolist()
        return self._of_text(
            given if isinstance(given, str) else "" if given is None else spelt(given)
        )

    def _index(self, key: Callable[[str], str]) -> dict[str, set[int]]:
        index = defaultdict(set)
        for place, value in enumerate(self._choice.values):
            for text in [value] if isinstance(value, str) else (str(value), spelt(value)):
                index[key(text)].add(place)
        return index

    @cached_property
    def _indexes(self) -> list[tuple[Callable[[str], str], dict[str, set[int]]]]:
        keys: list[Callable[[str], str]] = [str.strip, _bare, lambda text: _bare(text).casefold()]
        return [(key, self._index(key)) for key in keys]

    def _place_of_text(self, text: str) -> int | None:
        for key, index in self._indexes:
            if found := index.get(key(text)):
                break
        else:
            values, meaning = self._choice.values, _meaning(text)
            if _bare(text).lower() in NOTHING:
                found = {k for k, value in enumerate(values) if labels.is_absent(value)}
            else:
                found = {k for k, v in enumerate(values) if _are_alike(meaning, _meaning(v))}
        return min(found) if len(found) == 1 else None
