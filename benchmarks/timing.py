"""Timing helpers. Contestants take turns, so that a slow spell of the machine hits them alike."""

import argparse
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

from tabulate import tabulate


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def race(actions: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each action's median time, after one round to warm up."""
    times = [{name: seconds(action) for name, action in actions.items()} for _ in range(rounds + 1)]
    return {name: statistics.median(lap[name] for lap in times[1:]) for name in actions}


def table(headers: list[str], rows: list[list[Any]]) -> None:
    print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run every part of a script, or the one that --only names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    only = parser.parse_args().only
    for part in parts:
        if only in (None, part.__name__):
            part()
