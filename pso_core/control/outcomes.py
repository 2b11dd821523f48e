"""What a controller reports: its results, and its warnings."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from pso_core.checks import Floats
from pso_core.control.definition import Definition
from pso_core.errors import warn
from pso_core.files.display import brief, table

FilePath = str | os.PathLike[str]


class FuzzyWarning(UserWarning):
    """No rule fired, an input was out of range, or a file has a flaw or loses something."""


class Evaluation(NamedTuple):
    """Outputs, with a flag for each output that no rule reached and each input out of range."""

    outputs: Floats
    no_rule_fired: npt.NDArray[np.bool_]
    out_of_range: npt.NDArray[np.bool_]


class Explanation(NamedTuple):
    """How one row's outputs come about. Printing it shows the rules that fire, strongest first.

    Attributes:
        memberships: For each input, `(term, membership)` pairs. Names may repeat.
        rules: For each rule, `(text, strength)`.
        outputs: As in `Evaluation`, like the two flags.
    """

    memberships: list[list[tuple[str, float]]]
    rules: list[tuple[str, float]]
    outputs: Floats
    no_rule_fired: npt.NDArray[np.bool_]
    out_of_range: npt.NDArray[np.bool_]

    def __str__(self) -> str:
        firing = sorted((rule for rule in self.rules if rule[1] > 0), key=lambda rule: -rule[1])
        rows = [(f"{strength:.3g}", text) for text, strength in firing] or [("", "no rule fires")]
        return table([*rows, ("outputs", brief(self.outputs, 4))])


def warned(definition: Definition, flaws: list[str]) -> Definition:
    for flaw in flaws:
        warn(flaw, FuzzyWarning)
    return definition


def saved(path: FilePath | None, text: str, notices: list[str]) -> str:
    for notice in notices:
        warn(notice, FuzzyWarning)
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
