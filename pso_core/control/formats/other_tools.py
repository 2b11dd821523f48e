"""What fuzzylite, Octave's fuzzy logic toolkit and older MATLAB need of a controller's file."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pso_core.control.coverage import scattered
from pso_core.control.definition import Definition, Term, Variable
from pso_core.control.formats.fuzzylite_terms import RULE_WORDS
from pso_core.control.inference import Inference
from pso_core.control.tables import corners_of
from pso_core.control.unseen_terms import unseen_terms
from pso_core.errors import shown
from pso_core.files.display import brief

# They lack linsmf and linzmf. Those are written as trapezoids whose other side lies out here.
FAR_LEFT, FAR_RIGHT = (-2e30, -1e30), (1e30, 2e30)
# fuzzylite takes numbers this close for equal, and samples an output in this many cells.
EPSILON, CELLS = 1e-6, 100
TRIAL_ROWS = 100
# For each shape, the parameters that Octave needs strictly below the next.
STRICT = {"trimf": (0, 1), "trapmf": (0, 2), "pimf": (0, 2), "smf": (0,), "zmf": (0,)}


def without_ramps(definition: Definition) -> Definition:
    def closed(term: Term) -> Term:
        params = {"linsmf": term.params + FAR_RIGHT, "linzmf": FAR_LEFT + term.params}
        is_near = term.shape in params and max(map(abs, term.params)) < FAR_RIGHT[0]
        return Term(term.name, "trapmf", params[term.shape]) if is_near else term

    return _with_terms(definition, closed)


def as_ramp(term: Term) -> Term:
    """Undoes `without_ramps`."""
    if term.shape == "trapmf" and term.params[2:] == FAR_RIGHT:
        return Term(term.name, "linsmf", term.params[:2])
    if term.shape == "trapmf" and term.params[:2] == FAR_LEFT:
        return Term(term.name, "linzmf", term.params[2:])
    return term


def _with_terms(definition: Definition, change: Callable[[Term], Term]) -> Definition:
    def changed(group: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(v._replace(terms=tuple(map(change, v.terms))) for v in group)

    return replace(
        definition, inputs=changed(definition.inputs), outputs=changed(definition.outputs)
    )


def obstacles(form: Definition) -> list[str]:
    """For each tool that would refuse the file or misread it, a sentence that says why."""
    found = {"Octave": dict(_in_octave(form)), "fuzzylite": dict(_in_fuzzylite(form))}
    return [
        f"{tool} will refuse or misread this .fis file, for "
        + "; ".join(f"{cause} ({example})" for cause, example in causes.items())
        for tool, causes in found.items()
        if causes
    ]


def _in_octave(form: Definition) -> Iterator[tuple[str, str]]:
    for variable in form.variables:
        if not variable.terms:
            yield "a variable without terms", shown(variable.name)
        for name, shape, p in variable.terms:
            if not re.fullmatch(r"[^=':,\[\] \t]+", name):
                yield "a blank or punctuation in a term's name", f"rename {shown(name)}"
            if any(p[k] >= p[k + 1] for k in STRICT.get(shape, ())):
                yield "a vertical edge", f"tilt that of {shown(name)}"
            if shape == "gbellmf" and not float(p[1]).is_integer():
                yield "a bell whose exponent is not whole", f"as in {shown(name)}"
    yield from _silent_rules(form)
    joins_by_or = any(rule.connective == "or" for rule in form.rules)
    if form.aggregation == "probor" or (form.or_method == "probor" and joins_by_or):
        yield "probor", "write algebraic_sum"
    if form.defuzzifier == "bisector":
        yield "bisector", "it gives an index"
    if any(rule.weight > 1 for rule in form.rules):
        yield "a weight above 1", "divide all by the largest"


def _in_fuzzylite(form: Definition) -> Iterator[tuple[str, str]]:
    groups = [[term.name for term in variable.terms] for variable in form.variables]
    for group in ([variable.name for variable in form.variables], *groups):
        # It drops other signs from names, and then finds what a rule means by name.
        kept = [re.sub(r"[^A-Za-z0-9_.]", "", name) for name in group]
        counts = Counter(kept)
        for name, rest in zip(group, kept, strict=True):
            if counts[rest] > 1:
                yield "names with the same ASCII letters and digits", f"rename {shown(name)}"
            elif rest in RULE_WORDS or re.search("[=:',]", name):
                yield "a name that is a part of its grammar", f"rename {shown(name)}"
    yield from _silent_rules(form)
    if any(c.negated for rule in form.rules for c in rule.conclusions):
        yield "NOT in a conclusion", "it negates the rule's strength"
    if any(not rule.condition or not rule.conclusions for rule in form.rules):
        yield "a rule without a condition or a conclusion", "remove it"
    yield from beyond_fuzzylite(form)


def beyond_fuzzylite(definition: Definition) -> Iterator[tuple[str, str]]:
    """What its arithmetic cannot follow, in any format; each with an example."""
    for variable in definition.variables:
        edges = (b - a for t in variable.terms for a, b in itertools.pairwise(corners_of(t)))
        if any(0 < edge < 100 * EPSILON for edge in (variable.high - variable.low, *edges)):
            yield "an edge within its rounding", f"give {shown(variable.name)} in a smaller unit"
    inference = Inference(definition)
    low, high = np.array([(v.low, v.high) for v in definition.inputs]).T
    for row in low + scattered(TRIAL_ROWS, len(low)) * (high - low):
        if 0 < inference.strengths(row)[1].max(initial=0) <= EPSILON:
            yield "rules weaker than 1e-6, which it drops", f"all at {brief(row, 3)}"
            break
    if definition.kind == "mamdani" and not definition.is_sampled:
        for term in unseen_terms(
            replace(definition, outputs=tuple(map(_celled, definition.outputs)))
        ):
            yield f"a term between its {CELLS} points", f"widen {shown(term.term)}"


def _celled(output: Variable) -> Variable:
    half = (output.high - output.low) / CELLS / 2
    return output._replace(low=output.low + half, high=output.high - half, resolution=CELLS)


def _silent_rules(form: Definition) -> Iterator[tuple[str, str]]:
    if form.kind == "sugeno" and any(len(r.conclusions) < len(form.outputs) for r in form.rules):
        yield "a rule that is silent on an output", "let it conclude 0"
