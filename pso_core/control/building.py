"""From ranges, term names and rules to a definition, and back to those as plain data."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.control.definition import (
    DEFUZZIFIERS,
    METHOD_KEYS,
    MOST_RULES,
    MOST_TERMS,
    PIECEWISE,
    SAMPLED,
    SHAPES,
    SUGENO_SHAPES,
    Definition,
    Rule,
    Term,
    Variable,
)
from pso_core.control.rule_table import read_cells, table_rules
from pso_core.control.rule_text import Vocabulary, distinct
from pso_core.errors import InputError, shown, unknown_name

EVEN_SHAPES = ("trimf", "trapmf", "gaussmf", "gbellmf")
SYNONYMS = {"triangle": "trimf", "trapezoid": "trapmf", "gaussian": "gaussmf", "bell": "gbellmf"}
OUTPUT_KEYS = ("default", "defuzzifier", "accumulation", "resolution")
# A Gaussian is 1/2 at this many deviations from its centre: sqrt(2 ln 2).
HALF_HEIGHT = 1.1774100225154747


def even_terms(names: list[str], low: float, high: float, shape: str, is_input: bool) -> list[Term]:
    """Peaks from `low` to `high`, with neighbours that cross at 1/2.

    An input's outer triangles and trapezoids stay at 1 beyond the range, so that control goes on.
    """
    peaks = np.linspace(low, high, len(names)).tolist() if len(names) > 1 else [(low + high) / 2]
    step = (high - low) / max(len(names) - 1, 1)
    edges = [peaks[0] - step, *peaks, peaks[-1] + step]
    terms = []
    for k, name in enumerate(names):
        left, peak, right = edges[k : k + 3]
        flat = step / 4
        params = {
            "trimf": (left, peak, right),
            "trapmf": (left + flat, peak - flat, peak + flat, right - flat),
            "gaussmf": (step / 2 / HALF_HEIGHT, peak),
            "gbellmf": (step / 2, 2.0, peak),
            "constant": (peak,),
        }[shape]
        is_outer = is_input and len(names) > 1 and k in (0, len(names) - 1)
        if is_outer and shape in ("trimf", "trapmf"):
            terms.append(Term(name, *(("linsmf", params[:2]) if k else ("linzmf", params[-2:]))))
        else:
            terms.append(Term(name, shape, params))
    return terms


def build(
    inputs: Any, outputs: Any, rules: Any, table: Any, kind: str | None, name: str,
    methods: Mapping[str, str | None],
) -> Definition:  # fmt: skip
    """See `Controller.build`."""
    sources = _variables("inputs", inputs, [], kind)
    targets = _variables("outputs", outputs, sources, kind)
    has_functions = any(t.shape in SUGENO_SHAPES for v in targets for t in v.terms)
    cells = [] if table is None else read_cells(Vocabulary(sources, targets), table)
    # An output without terms can only get numbers from a table.
    has_functions |= any(not targets[cell.output].terms for cell in cells)
    if kind is None:
        kind = "sugeno" if has_functions else "mamdani"
    elif has_functions and kind == "mamdani":
        raise InputError("kind", "an output term that is a number or linear needs 'sugeno'")
    if checks.one_of("kind", kind, DEFUZZIFIERS, "kind") == "sugeno":
        targets = _variables("outputs", outputs, sources, kind)
        usual = {"and_method": "prod", "implication": "prod", "aggregation": "sum"}
        for key in ("implication", "aggregation"):
            if methods[key] not in (None, usual[key]):
                raise InputError(key, f"is always {usual[key]!r} in a Sugeno controller")
    else:
        usual = {}
    chosen: dict[str, Any] = {key: value for key, value in methods.items() if value is not None}
    chosen = {**usual, "defuzzifier": DEFUZZIFIERS[kind][0], **chosen}
    targets, found = table_rules(targets, Vocabulary(sources, targets), cells)
    words = Vocabulary(sources, targets)
    found += [words.read(f"rule {k}", text) for k, text in enumerate(_lines(rules), len(found) + 1)]
    if table is None and rules is None:
        raise InputError("rules", "give rules in words, or a table")
    try:
        return Definition(str(name), kind, tuple(sources), tuple(targets), tuple(found), **chosen)
    except InputError as error:
        raise InputError(_named(error.field, sources, targets), error.reason) from None


def _lines(rules: Any) -> list[str]:
    if isinstance(rules, str):
        rules = [line for line in rules.splitlines() if line.strip()[:1] not in ("", "#")]
    try:
        lines = [] if rules is None else list(rules)
    except TypeError:
        lines = [rules]
    if isinstance(rules, Mapping) or not all(isinstance(line, str) for line in lines):
        raise InputError(
            "rules", f"must be text or a list of texts (a table goes in `table`): {shown(rules)}"
        )
    checks.whole_number("number of rules", len(lines), 0, MOST_RULES)
    return lines


def _named(field: str, inputs: list[Variable], outputs: list[Variable]) -> str:
    """A field of a .fis file, as the caller of `build` knows it."""
    if match := re.fullmatch(r"(In|Out)put(\d+)(?:\.MF(\d+)|\.(\w+))?", field):
        variable = (inputs if match[1] == "In" else outputs)[int(match[2]) - 1]
        part = variable.terms[int(match[3]) - 1].name if match[3] else (match[4] or "").lower()
        return f"{match[1].lower()}puts[{shown(variable.name)}]" + (f"[{shown(part)}]" * bool(part))
    return METHOD_KEYS.get(field, re.sub(r"^Rule", "rule ", field))


def _variables(field: str, given: Any, inputs: list[Variable], kind: str | None) -> list[Variable]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(field, f"must be a dict of name: (low, high, terms), got {shown(given)}")
    return [
        _variable(f"{field}[{shown(name)}]", str(name), entry, inputs, kind)
        for name, entry in given.items()
    ]


def _variable(
    field: str, name: str, entry: Any, inputs: list[Variable], kind: str | None
) -> Variable:
    """It is an output if there are `inputs`."""
    if isinstance(entry, list | tuple) and len(entry) in (2, 3, 4):
        ends, *rest = [entry[:2], *entry[2:]] if checks.is_number(entry[0]) else entry
        entry = dict(zip(("range", "terms", "shape"), (ends, *rest), strict=False))
    if inputs and isinstance(entry, Mapping):
        entry = {"terms": [], **entry}
    if not isinstance(entry, Mapping) or not {"range", "terms"} <= set(entry):
        raise InputError(
            field, f"must be (low, high, terms), or a dict with range and terms: {shown(entry)}"
        )
    for key in entry:
        known = ("range", "terms", "shape", "universe", *(OUTPUT_KEYS if inputs else ()))
        checks.one_of(field, key, known, "key")
    ends = checks.finite_array(f"{field}['range']", entry["range"])
    if ends.shape != (2,):
        raise InputError(field, f"the range must be (low, high), got {shown(entry['range'])}")
    low, high = ends.tolist()
    given = entry["terms"].split() if isinstance(entry["terms"], str) else entry["terms"]
    if isinstance(given, list | tuple) and all(isinstance(label, str) for label in given):
        if len(set(given)) < len(given):
            raise InputError(field, f"a term appears twice in {shown(given)}")
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping):
        raise InputError(field, f"the terms must be names, or a dict of shapes: {shown(given)}")
    checks.whole_number(f"{field}, number of terms", len(given), 0, MOST_TERMS)
    shape = entry.get("shape", "trimf")
    shape = checks.one_of(field, SYNONYMS.get(str(shape), shape), EVEN_SHAPES, "shape")
    shape = "constant" if inputs and kind == "sugeno" else shape
    even = even_terms([*map(str, given)], low, high, shape, not inputs)
    terms = tuple(
        usual
        if value is None
        else _term(f"{field}[{shown(usual.name)}]", usual.name, value, inputs)
        for usual, value in zip(even, given.values(), strict=True)
    )
    universe = tuple(checks.finite_array(field, entry.get("universe", ())).ravel().tolist())
    return Variable(name, low, high, terms, universe, **{k: entry.get(k) for k in OUTPUT_KEYS})


def _term(field: str, name: str, value: Any, inputs: list[Variable]) -> Term:
    if checks.is_number(value) and inputs:
        return Term(name, "constant", (checks.finite_number(field, value),))
    if isinstance(value, Mapping) and inputs:
        keys = [*distinct(variable.name for variable in inputs), "constant"]
        for key in value:
            if key not in keys:
                raise InputError(field, unknown_name("input", key, keys))
        numbers = (checks.finite_number(field, value.get(key, 0)) for key in keys)
        return Term(name, "linear", tuple(numbers))
    if isinstance(value, list | tuple) and value and isinstance(value[0], str):
        known = [*SHAPES, *SYNONYMS, PIECEWISE, *SUGENO_SHAPES, SAMPLED]
        shape = checks.one_of(field, value[0], known, "shape")
        params = checks.finite_array(field, value[1:]).ravel()
        return Term(name, SYNONYMS.get(shape, shape), tuple(params.tolist()))
    array = checks.finite_array(field, value) if np.iterable(value) else np.empty(0)
    if array.shape in ((3,), (4,)):
        return Term(name, "trimf" if len(array) == 3 else "trapmf", tuple(array.tolist()))
    if array.ndim == 2 and array.shape[1] == 2:
        return Term(name, PIECEWISE, tuple(array.ravel().tolist()))
    raise InputError(
        field,
        "must be a shape with its parameters such as ('gaussmf', 0.5, 2), three or four corners, "
        f"or (x, membership) points; got {shown(value)}",
    )


def to_dict(definition: Definition, words: Vocabulary) -> dict[str, Any]:
    """The arguments of `build`."""

    def entry(variable: Variable, labels: list[str]) -> dict[str, Any]:
        terms = [[term.shape, *term.params] for term in variable.terms]
        found = {"universe": list(variable.universe) or None}
        found |= {key: getattr(variable, key) for key in OUTPUT_KEYS}
        return {
            "range": [variable.low, variable.high],
            "terms": dict(zip(labels, terms, strict=True)),
            **{key: value for key, value in found.items() if value is not None},
        }

    groups = {
        "inputs": zip(words.inputs.labels, definition.inputs, words.input_terms, strict=True),
        "outputs": zip(words.outputs.labels, definition.outputs, words.output_terms, strict=True),
    }
    return {
        "name": definition.name,
        "kind": definition.kind,
        **{key: {n: entry(v, t.labels) for n, v, t in group} for key, group in groups.items()},
        "rules": [*map(words.write, definition.rules)],
        **{key: getattr(definition, key) for key in METHOD_KEYS.values()},
    }


def essence(definition: Definition) -> Definition:
    """Without what has no effect, such as the connective that .fis gives a one-input rule."""

    def plain(rule: Rule) -> Rule:
        return rule._replace(connective="and") if rule.condition else rule

    return replace(definition, rules=tuple(map(plain, definition.rules)))
