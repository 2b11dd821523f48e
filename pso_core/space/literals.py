"""The values of a Choice as Python literals, for saved runs and remote workers."""

import ast
import math
import re
from typing import Any

import numpy as np

NOT_FINITE = {"inf": math.inf, "nan": math.nan}


class _NotFinite(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(NOT_FINITE[node.id]) if node.id in NOT_FINITE else node


def from_literal(text: str) -> Any:
    """Runs no code. Raises ValueError for text that is no literal."""
    try:
        return ast.literal_eval(_NotFinite().visit(ast.parse(text, mode="eval")))
    except (SyntaxError, TypeError, RecursionError, MemoryError) as error:
        raise ValueError(f"not a Python literal: {error}") from None


def _native(value: Any) -> Any:
    """With Python's scalars for NumPy's, which NumPy 2 spells np.int64(2)."""
    if type(value) in (tuple, list):
        return type(value)(map(_native, value))
    if type(value) is dict:
        return {_native(key): _native(item) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def to_literal(value: Any) -> str | None:
    """None for an object that text cannot bring back."""
    text = repr(_native(value))
    try:
        from_literal(text)
    except ValueError:
        return None
    return text


def without_addresses(text: str) -> str:
    """They differ from one process to the next."""
    return re.sub(r" at 0x[0-9a-f]+(?=[>;])", "", text)


def described(value: Any) -> str:
    return without_addresses(repr(value))


def spelt(value: Any) -> str:
    """A choice's text, which is the same here and on a server."""
    return to_literal(value) or described(value)
