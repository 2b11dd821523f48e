"""Errors for bad input. Each names the field at fault, so that every front end can show it."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

LONGEST_ECHO = 80
PACKAGES = ("pso_core", "pso_client")


class InputError(ValueError):
    """An argument, option or file that cannot be used. `field` says which."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"


class MemoryLimitError(InputError):
    """A run that would need more memory than it is allowed."""


class FitWarning(UserWarning):
    """A fit is in doubt: some parameters are not settled, say, or its residuals are no noise."""


def shown(value: Any) -> str:
    """A user's value, quoted and short enough for a message."""
    size = getattr(value, "size", None)
    is_small_array = hasattr(value, "tolist") and isinstance(size, int) and size < 100
    text = repr(value.tolist() if is_small_array else value)
    return text if len(text) <= LONGEST_ECHO else text[:LONGEST_ECHO] + "..."


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is unknown, and offer the nearest known name or else the choices."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name)[:LONGEST_ECHO].lower(), folded, n=1)
    if close:
        return f"unknown {kind} {shown(name)}; did you mean {shown(folded[close[0]])}?"
    listed = ", ".join(shown(candidate) for candidate in names[:32]) or "none"
    return f"unknown {kind} {shown(name)}; known: {listed}{', ...' if len(names) > 32 else ''}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that called into this project."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which the '{extra}' extra installs: "
            f'run pip install ".[{extra}]" in the fuzzy-swarm source folder'
        ) from error
