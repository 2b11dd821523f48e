"""A rule's condition as an OR of ANDs."""

import itertools
from typing import NamedTuple, TypeAlias

from pso_core.control.definition import Rule

MOST_CLAUSES = 512


class Literal(NamedTuple):
    input: int
    term: int
    negated: bool


Clause: TypeAlias = frozenset[Literal]


def negations(rule: Rule) -> list[bool]:
    """For each step, whether it stands under an odd number of NOTs. Found from the root down."""
    found, waiting = [], [False]
    for step in reversed(rule.condition):
        found.append(negated := waiting.pop())
        if isinstance(step, str):
            waiting += [not negated] if step == "not" else [negated, negated]
    return found[::-1]


def clauses(rule: Rule) -> list[Clause] | None:
    """The disjunctive normal form, or None if it is too long. Exact under min and max."""
    if not rule.condition:
        return [frozenset()] if rule.connective == "and" else []
    stack: list[list[Clause]] = []
    for step, negated in zip(rule.condition, negations(rule), strict=True):
        if not isinstance(step, str):
            stack.append([frozenset([Literal(*step, negated)])])
        elif step != "not":
            right, left = stack.pop(), stack.pop()
            is_and = (step == "and") != negated  # De Morgan
            if (len(left) * len(right) if is_and else len(left) + len(right)) > MOST_CLAUSES:
                return None
            joined = (a | b for a, b in itertools.product(left, right)) if is_and else left + right
            stack.append(list(dict.fromkeys(joined)))
    return stack[0]
