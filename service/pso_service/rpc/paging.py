"""Page sizes and tokens, as in Google's AIP-158."""

import base64
import json
from collections.abc import Sequence
from typing import Any, TypeVar

from pso_core.errors import InputError
from pso_core.problem.objective import digest

DEFAULT_SIZE = 50
LARGEST_SIZE = 500
PAGE_BYTES = 2 * 2**20
Position = TypeVar("Position", int, str)


def page_size(asked: int) -> int:
    if asked < 0:
        raise InputError("page_size", f"must not be negative, got {asked}")
    return min(asked or DEFAULT_SIZE, LARGEST_SIZE)


def how_many_fit(messages: Sequence[Any], size: int) -> int:
    total = 0
    for count, message in enumerate(messages[:size], 1):
        total += message.ByteSize()
        if total > PAGE_BYTES:
            return count
    return min(len(messages), size)


def token_for(position: int | str, *filters: Any) -> str:
    return base64.urlsafe_b64encode(json.dumps([position, digest(*filters)]).encode()).decode()


def position_of(token: str, start: Position, *filters: Any) -> Position:
    if not token:
        return start
    try:
        position, seen = json.loads(base64.urlsafe_b64decode(token[:1000]))
        in_range = not isinstance(position, int) or 0 <= position < 2**63
        if seen == digest(*filters) and isinstance(position, type(start)) and in_range:
            return position
    except (ValueError, TypeError, RecursionError):
        pass
    raise InputError("page_token", "is not from a listing with these filters")
