"""A user's algorithm in a saved run, which holds no code: only its name and its options."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pso_core.algorithms.custom import check_class, checked_options
from pso_core.errors import InputError
from pso_core.problem.objective import digest
from pso_core.space.literals import described, from_literal, to_literal

PREFIX = "class "


def to_data(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    texts = {name: to_literal(value) or _hint(value) for name, value in options.items()}
    return {"algorithm": PREFIX + kind.__name__, "options": texts}


def _hint(value: Any) -> str:
    """Text that is no literal, and mostly changes with the value."""
    return "#" + digest(value if isinstance(value, np.ndarray) else described(value))


def from_data(stored: Mapping[str, Any], kind: Any, options: Any, source: str) -> dict[str, Any]:
    """The keywords that replace the stored ones, if the run was one of a user's class."""
    name = stored["algorithm"]
    if not name.startswith(PREFIX):
        if kind is not None or options is not None:
            raise InputError("algorithm", f"the {source} is one of {name}, and brings its options")
        return {}
    if PREFIX + getattr(kind, "__name__", "") != name:
        raise InputError("algorithm", f"the {source} holds no code; pass algorithm= the {name}")
    check_class(kind)
    literals = {}
    for option, text in stored["options"].items():
        with contextlib.suppress(ValueError):
            literals[option] = from_literal(text)
    options = checked_options(kind, {**literals, **(options or {})})
    if to_data(kind, options)["options"] != stored["options"]:
        raise InputError("options", f"must be given as they were in the {source}")
    return {"algorithm": kind, "options": options}
