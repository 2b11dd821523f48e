"""Where `auto` opens with the Bayesian search. benchmarks/experiments.py measures a change."""

from typing import Any

MOST_BUDGET = 200
MOST_VARIABLES = 20
# From this budget per variable, descents give smooth problems their digits, and lose little
# elsewhere.
DESCENTS_PAY = 20
# The model has this many evaluations, or with discrete variables the second number, if that leaves
# room for so many steps of a descent.
SHORT_SPAN, LONG_SPAN = 50, 100
DESCENT_STEPS = 4


def modelled_span(knowledge: Any, budget: int) -> int:
    """How many of the first evaluations it chooses; 0 for none."""
    space = knowledge.space
    dim, is_real = len(space.box.lower), not space.box.cell.any()
    if budget > MOST_BUDGET or dim > MOST_VARIABLES or space.open_ends.any() or knowledge.residuals:
        return 0
    if knowledge.objectives > 1 or knowledge.is_noisy:
        return budget
    if is_real and (knowledge.has_x0 or budget >= DESCENTS_PAY * dim):
        return 0
    span = SHORT_SPAN if is_real else LONG_SPAN
    return span if budget - span >= DESCENT_STEPS * (dim + 2) else budget
