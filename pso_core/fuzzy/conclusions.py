"""The part "rules": what each rule concludes.

Where a Sugeno output is a plain average over the rules, each rule gets a function of its own.
Any other rule chooses among its output's terms.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pso_core.control.definition import Definition, Term, Variable
from pso_core.control.rule_table import number_name
from pso_core.control.tables import degrees, output_grid


class Choice(NamedTuple):
    """A conclusion that is searched, as a place among the `terms` from lowest to highest."""

    rule: int
    conclusion: int
    terms: list[int]


def has_own_functions(definition: Definition, output: Variable) -> bool:
    return definition.kind == "sugeno" and output.accumulation in (None, "sum")


def with_own_functions(definition: Definition) -> Definition:
    """The same controller, in which no two rules share a function."""
    own: dict[int, list[Term]] = {
        k: [] for k, v in enumerate(definition.outputs) if has_own_functions(definition, v)
    }
    rules = []
    for number, rule in enumerate(definition.rules, 1):
        conclusions = list(rule.conclusions)
        for k, (output, place, _) in enumerate(conclusions):
            if output in own:
                term = definition.outputs[output].terms[place]
                name = number_name(term.params[0]) if term.shape == "constant" else f"rule{number}"
                conclusions[k] = conclusions[k]._replace(term=len(own[output]))
                own[output].append(term._replace(name=name))
        rules.append(rule._replace(conclusions=tuple(conclusions)))
    outputs = (
        v._replace(terms=tuple(own.get(k) or v.terms)) for k, v in enumerate(definition.outputs)
    )
    return replace(definition, outputs=tuple(outputs), rules=tuple(rules))


def choices_of(definition: Definition) -> list[Choice]:
    ranked = {
        k: sorted(
            range(len(v.terms)), key=[_position(definition, v, t) for t in v.terms].__getitem__
        )
        for k, v in enumerate(definition.outputs)
        if len(v.terms) > 1 and not has_own_functions(definition, v)
    }
    return [
        Choice(index, k, ranked[conclusion.output])
        for index, rule in enumerate(definition.rules)
        for k, conclusion in enumerate(rule.conclusions)
        if conclusion.output in ranked
    ]


def _position(definition: Definition, output: Variable, term: Term) -> float:
    if definition.kind == "sugeno":
        return term.params[-1]
    grid = output_grid(output)[0]
    mu = degrees(output, term, grid)
    return float(np.average(grid, weights=mu) if mu.any() else np.median(term.params))


def numbered_terms(definition: Definition) -> set[tuple[int, int]]:
    """(output, term) for each constant whose name is its value."""
    return {
        (output, k)
        for output, variable in enumerate(definition.outputs)
        for k, term in enumerate(variable.terms)
        if term.shape == "constant" and term.name == number_name(term.params[0])
    }


def renumbered(definition: Definition, numbered: Collection[tuple[int, int]]) -> Definition:
    """Those terms take their new values as names, and equal ones become one."""
    outputs, places = [], list[list[int]]()
    for output, variable in enumerate(definition.outputs):
        kept: dict[tuple[Term, int | None], int] = {}
        places.append([])
        for k, term in enumerate(variable.terms):
            is_numbered = (output, k) in numbered
            named = term._replace(name=number_name(term.params[0])) if is_numbered else term
            merges = is_numbered and has_own_functions(definition, variable)
            places[-1].append(kept.setdefault((named, None if merges else k), len(kept)))
        outputs.append(variable._replace(terms=tuple(term for term, _ in kept)))
    rules = (
        rule._replace(
            conclusions=tuple(c._replace(term=places[c.output][c.term]) for c in rule.conclusions)
        )
        for rule in definition.rules
    )
    return replace(definition, outputs=tuple(outputs), rules=tuple(rules))
