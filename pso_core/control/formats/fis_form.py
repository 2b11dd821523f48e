"""Brings any definition into the form of a .fis file, and says what that changes."""

from collections.abc import Iterable
from dataclasses import replace

from pso_core.control.definition import (
    MOST_RULES,
    PIECEWISE,
    Conclusion,
    Definition,
    Rule,
    Step,
    Variable,
)
from pso_core.control.formats.fcl_block import OTHER_END, across_zero
from pso_core.control.formats.fis_writer import is_flat
from pso_core.control.formats.shapes import TOLERANCE, differ_outside, nearest_shape
from pso_core.control.logic import clauses
from pso_core.errors import InputError, shown


def for_matlab(definition: Definition) -> tuple[Definition, list[str]]:
    """Raises where no .fis file comes near."""
    changes: list[str] = []
    rules, outputs = definition.rules, definition.outputs
    if definition.is_sampled:
        if any(variable.accumulation not in (None, "max") for variable in outputs):
            raise _inexpressible("accumulation other than max")
        changes.append("inputs out of range are no longer clamped")
    if any(variable.has_own_grid for variable in outputs):
        changes.append("outputs are sampled at MATLAB's 101 points")
    if any(variable.fallback != variable._replace(default=None).fallback for variable in outputs):
        changes.append("where no rule fires, the midpoint replaces the default")
    methods = {
        "and_method": _only("and", definition.and_method, ((r, r.and_method) for r in rules)),
        "or_method": _only("or", definition.or_method, ((r, r.or_method) for r in rules)),
        "aggregation": "max" if definition.is_sampled else definition.aggregation,
    }
    if {"bdif", "bsum"} & {*methods.values()}:
        changes.append("the bounded operators have Octave's names, which MATLAB does not know")
    form = replace(
        definition,
        inputs=tuple(_variable(variable, True, changes) for variable in definition.inputs),
        outputs=tuple(_variable(variable, False, changes) for variable in outputs),
        rules=tuple(rule._replace(and_method=None, or_method=None) for rule in rules),
        and_method=methods["and_method"],
        or_method=methods["or_method"],
        aggregation=methods["aggregation"],
        defuzzifier=_defuzzifier(definition, changes),
    )
    is_sugeno = definition.kind == "sugeno"
    joins = {v.accumulation for v in outputs} if is_sugeno else {form.aggregation}
    splits = (form.and_method, form.or_method, joins) == ("min", "max", {"max"})
    flat: list[Rule] = []
    for index, rule in enumerate(form.rules):
        flat += _flattened(form, form.rule_name(index), rule, splits)
        if len(flat) > MOST_RULES:
            raise _inexpressible(f"these nested rules in {MOST_RULES:,} flat ones")
    split = replace(form, outputs=outputs, rules=tuple(flat)) if is_sugeno else None
    if split and not all(_sums(split, k) for k in range(len(outputs))):
        changes.append("every rule counts in the weighted average, not each output term once")
    return replace(form, rules=tuple(flat)), changes


def _inexpressible(what: str) -> InputError:
    return InputError("controller", f"a .fis file cannot express {what}; try to_fcl or to_dict")


def _only(step: str, usual: str, own: Iterable[tuple[Rule, str | None]]) -> str:
    used = sorted({method or usual for rule, method in own if step in rule.condition})
    if len(used) > 1:
        raise _inexpressible(f"the {step.upper()} methods {used} together")
    return used[0] if used else usual


def _sums(definition: Definition, index: int) -> bool:
    """Whether a Sugeno output is the average over all rules."""
    accumulation = definition.outputs[index].accumulation
    terms = [[c.term for c in r.conclusions if c.output == index] for r in definition.rules]
    if accumulation is None or any(len(concluded) != 1 for concluded in terms):
        return accumulation is None
    return accumulation == "sum" or len({concluded[0] for concluded in terms}) == len(terms)


def _defuzzifier(definition: Definition, changes: list[str]) -> str:
    named = {v.defuzzifier or definition.defuzzifier for v in definition.outputs}
    wanted: set[str | None] = set()
    for variable in definition.outputs:
        method = variable.defuzzifier or definition.defuzzifier
        if method not in OTHER_END or not variable.has_own_grid:
            wanted.add(method)
        else:
            is_mixed = variable.low < 0 < variable.high
            wanted.add(None if is_mixed else across_zero(method, variable.high))
    if len(wanted) == 1 and (same := wanted.pop()):
        return same
    if len(named) > 1:
        raise _inexpressible(f"the defuzzifiers {sorted(named)} together")
    changes.append(f"{min(named)} goes by magnitude, not by signed value")
    return min(named)


def _variable(variable: Variable, is_input: bool, changes: list[str]) -> Variable:
    terms = []
    for term in variable.terms:
        if variable.universe or term.shape == PIECEWISE:
            nearest, miss = nearest_shape(variable, term)
            change = f"{shown(variable.name)}[{shown(term.name)}] becomes a {nearest.shape}"
            if miss > TOLERANCE:
                changes.append(f"{change}, up to {miss:.2g} off")
            elif is_input and not variable.universe and differ_outside(variable, term, nearest):
                changes.append(f"{change}, which differs beyond the range")
            term = nearest
        terms.append(term)
    return Variable(variable.name, variable.low, variable.high, tuple(terms))


def _flattened(form: Definition, label: str, rule: Rule, splits: bool) -> list[Rule]:
    """Several flat rules for a nested one. That `splits` it exactly only under min and max."""
    if is_flat(rule):
        return [rule]
    groups: list[dict[int, Conclusion]] = [{}]
    for conclusion in rule.conclusions:
        if conclusion.output in groups[-1]:
            groups.append({})
        groups[-1][conclusion.output] = conclusion
    conditions = [rule]
    if not is_flat(rule._replace(conclusions=())):
        found = clauses(rule) if splits else None
        conditions = [
            rule._replace(condition=_all_of(sorted(c)), connective="and") for c in found or ()
        ]
    parts = [c._replace(conclusions=tuple(g.values())) for c in conditions for g in groups]
    if not parts or not all(map(is_flat, parts)) or (form.kind == "sugeno" and not splits):
        raise _inexpressible(
            f"rule {label}, which nests or mixes AND, OR and NOT, or names a variable twice"
        )
    return parts


def _all_of(literals: Iterable[tuple[int, int, bool]]) -> tuple[Step, ...]:
    steps: list[Step] = []
    for index, term, negated in literals:
        steps += [(index, term), *["not"] * negated, *["and"] * bool(steps)]
    return tuple(steps)
