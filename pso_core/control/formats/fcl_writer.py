"""Writes the Fuzzy Control Language, in the standard's own forms wherever it has them."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from pso_core.checks import Floats
from pso_core.control.definition import PIECEWISE, Conclusion, Definition, Rule, Term, Variable
from pso_core.control.formats import fcl_reader, fcl_terms
from pso_core.control.formats.fcl_block import OTHER_END, RESOLUTION, across_zero
from pso_core.control.formats.fcl_terms import number_text, term_text
from pso_core.control.formats.fcl_tokens import MATLAB_GRID
from pso_core.control.rule_text import distinct
from pso_core.control.tables import degrees
from pso_core.errors import InputError, shown

# How closely straight pieces follow a curve that FCL has no name for.
TOLERANCE = 1e-4
KEYWORDS = """
    function_block var var_input var_output fuzzify defuzzify ruleblock option term range method
    default nc rule if then is not and or with act accu function inf nan abs cos sin tan exp ln log
    nop singletons cosine dmin dmax nipmin nipmax hamacher einstein
"""
RESERVED = frozenset([
    *KEYWORDS.split(), *fcl_reader.TYPES, *fcl_reader.ANDS, *fcl_reader.ORS,
    *fcl_reader.ACCUMULATIONS, *fcl_reader.METHODS, *fcl_terms.FUNCTIONS,
])  # fmt: skip


def keyword_for(table: dict[str, str], method: str) -> str:
    return next(word.upper() for word, meaning in table.items() if meaning == method)


def _polyline(x: Floats, y: Floats, tolerance: float) -> tuple[float, ...]:
    """The points that Douglas and Peucker's method keeps, as x1, y1, x2, y2, ..."""
    kept, waiting = {0, len(x) - 1}, [(0, len(x) - 1)]
    while waiting:
        first, last = waiting.pop()
        ends = [first, last]
        misses = abs(np.interp(x[first:last], x[ends], y[ends]) - y[first:last])
        # Tails are kept above 0 too, since the faintest rule still fires.
        if misses.max() > min(tolerance, 0.5 * y[first : last + 1].max()):
            middle = first + int(misses.argmax())
            kept.add(middle)
            waiting += [(first, middle), (middle, last)]
    return tuple(np.column_stack([x, y])[sorted(kept)].ravel().tolist())


class Writer:
    """For jFuzzyLogic, and other tools that follow the standard."""

    reserved = RESERVED
    negation_notice = "jFuzzyLogic refuses NOT in a conclusion, so give that a term of its own"
    grid_comment = f"(* {MATLAB_GRID} *)"

    def __init__(self, definition: Definition) -> None:
        self.definition, self.changes = definition, list[str]()
        self.renamed: dict[str, str] = {}
        self.outputs, self.rules = list(definition.outputs), list(definition.rules)
        if definition.kind == "sugeno":
            self.spell_out_silence()
        names = self.identifiers((v.name for v in definition.variables), "v")
        self.input_names, self.output_names = (
            names[: len(definition.inputs)],
            names[len(definition.inputs) :],
        )
        self.input_terms, self.output_terms = (
            [self.identifiers((term.name for term in v.terms), "t") for v in group]
            for group in (definition.inputs, self.outputs)
        )

    def spell_out_silence(self) -> None:
        """In MATLAB, a rule that is silent on a Sugeno output concludes 0."""
        for index, variable in enumerate(self.outputs):
            counts = [sum(c.output == index for c in rule.conclusions) for rule in self.rules]
            if variable.accumulation is None and 0 in counts:
                zero = Conclusion(index, len(variable.terms))
                terms = (*variable.terms, Term("silent", "constant", (0.0,)))
                self.outputs[index] = variable._replace(terms=terms)
                self.rules = [
                    rule if count else rule._replace(conclusions=(*rule.conclusions, zero))
                    for rule, count in zip(self.rules, counts, strict=True)
                ]

    def identifiers(self, names: Iterable[str], stem: str) -> list[str]:
        given, spelt = list(names), []
        for number, name in enumerate(given, 1):
            plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            plain = re.sub(r"\W+", "_", plain).strip("_") or f"{stem}{number}"
            plain = stem + plain if plain[0].isdigit() else plain
            is_reserved = plain.lower() in self.reserved or plain.lower().startswith("end_")
            spelt.append(f"{stem}_{plain}" if is_reserved else plain)
        # The standard ignores case.
        folded = distinct((name.lower() for name in spelt), "_{}")
        spelt = [name + label[len(name) :] for name, label in zip(spelt, folded, strict=True)]
        self.renamed |= {old: new for old, new in zip(given, spelt, strict=True) if old != new}
        return spelt

    def written(self) -> tuple[str, list[str]]:
        """The text, and what it does not keep."""
        definition = self.definition
        lines = [f"FUNCTION_BLOCK {self.identifiers([definition.name or 'controller'], 'f')[0]}"]
        lines += ["", "VAR_INPUT", *map(self.declaration, self.input_names, definition.inputs)]
        lines += ["END_VAR", "", "VAR_OUTPUT", *(f"    {n} : REAL;" for n in self.output_names)]
        lines.append("END_VAR")
        for name, variable, terms in zip(
            self.input_names, definition.inputs, self.input_terms, strict=True
        ):
            lines += ["", f"FUZZIFY {name}", *self.terms(variable, terms)]
            lines += [*self.input_settings(variable), "END_FUZZIFY"]
        for name, variable, terms in zip(
            self.output_names, self.outputs, self.output_terms, strict=True
        ):
            lines += ["", f"DEFUZZIFY {name}", *self.terms(variable, terms)]
            lines += [*self.output_settings(variable), "END_DEFUZZIFY"]
        lines += [*self.rule_blocks(), "", "END_FUNCTION_BLOCK"]
        if self.renamed:
            pairs = [f"{shown(old)} is {new}" for old, new in self.renamed.items()]
            more = f" and {len(pairs) - 3} more" if pairs[3:] else ""
            self.changes.append(f"names become identifiers ({', '.join(pairs[:3])}{more})")
        return "\n".join(lines) + "\n", self.changes

    def declaration(self, name: str, variable: Variable) -> str:
        """This is the only place where jFuzzyLogic takes an input's range."""
        return f"    {name} : REAL; {range_text(variable)}"

    def input_settings(self, variable: Variable) -> list[str]:
        return []

    def term_text(self, variable: Variable, term: Term) -> str | None:
        return term_text(term, self.input_names, _has_functions(variable))

    def terms(self, variable: Variable, names: list[str]) -> Iterator[str]:
        for name, term in zip(names, variable.terms, strict=True):
            if (text := self.term_text(variable, term)) is None:
                x = np.array(variable.universe)
                if not variable.universe:
                    marks = np.clip(term.params, variable.low, variable.high)
                    x = np.union1d(np.linspace(variable.low, variable.high, 2001), marks)
                    self.changes.append(f"{term.shape} becomes straight pieces within the range")
                tolerance = 1e-13 if variable.universe else TOLERANCE
                points = _polyline(x, degrees(variable, term, x), tolerance)
                text = term_text(Term(name, PIECEWISE, points), ())
            yield f"    TERM {name} := {text};"

    def output_settings(self, variable: Variable) -> Iterator[str]:
        method = variable.defuzzifier or self.definition.defuzzifier
        is_mamdani = self.definition.kind == "mamdani"
        is_matlabs = is_mamdani and not variable.has_own_grid
        if is_matlabs and method in OTHER_END and variable.low < 0 < variable.high:
            self.changes.append(f"other tools take {method} by signed value, not by magnitude")
        elif not is_matlabs and is_mamdani and variable.resolution != RESOLUTION:
            self.changes.append(f"outputs are sampled at {RESOLUTION:,} points")
        method = across_zero(method, variable.high) if is_matlabs else method
        yield f"    METHOD : {self.method(variable, method)};"
        if is_matlabs:
            yield f"    {self.grid_comment}"
        yield f"    DEFAULT := {number_text(variable.fallback)};"
        yield f"    {range_text(variable)}"

    def method(self, variable: Variable, method: str) -> str:
        if method == "wtsum":
            raise InputError("controller", "FCL cannot express the defuzzifier wtsum")
        return "COGF" if _has_functions(variable) else keyword_for(fcl_reader.METHODS, method)

    def accumulation(self, output: int) -> str:
        definition, own = self.definition, self.outputs[output].accumulation
        method = own or definition.aggregation
        if definition.kind == "mamdani" and not definition.is_sampled:
            method = definition.aggregation
        if method not in fcl_reader.ACCUMULATIONS.values():
            raise InputError("controller", f"FCL cannot express accumulation by {method}")
        if definition.is_sampled and method != "max":
            self.changes.append(f"{method} joins the cut sets, not the strengths of the rules")
        return keyword_for(fcl_reader.ACCUMULATIONS, method)

    def rule_blocks(self) -> Iterator[str]:
        """One for each run of rules with the same operators."""
        definition = self.definition
        accumulations = [*map(self.accumulation, range(len(self.outputs)))]
        if len(set(accumulations)) > 1 and definition.kind == "mamdani":
            raise InputError("controller", "FCL cannot express an accumulation for each output")
        pieces = []
        for rule in self.rules:
            both = keyword_for(fcl_reader.ANDS, rule.and_method or definition.and_method)
            either = keyword_for(fcl_reader.ORS, rule.or_method or definition.or_method)
            for accumulation in dict.fromkeys(accumulations[c.output] for c in rule.conclusions):
                part = [c for c in rule.conclusions if accumulations[c.output] == accumulation]
                if rule.condition or rule.connective == "and":
                    pieces.append(((both, either, accumulation), self.rule(rule, part)))
        numbers = itertools.count(1)
        for k, (methods, run) in enumerate(itertools.groupby(pieces, lambda piece: piece[0]), 1):
            yield from ("", f"RULEBLOCK rules{k}", f"    AND : {methods[0]};")
            yield f"    OR : {methods[1]};"
            yield f"    ACT : {definition.implication.upper()};"
            yield from self.block_settings(methods[2])
            yield from (f"    RULE {next(numbers)} : {text};" for _, text in run)
            yield "END_RULEBLOCK"

    def block_settings(self, accumulation: str) -> list[str]:
        return [f"    ACCU : {accumulation};"]

    def rule(self, rule: Rule, conclusions: list[Conclusion]) -> str:
        if not rule.condition:
            raise InputError("controller", "FCL cannot express a rule without a condition")
        if any(conclusion.negated for conclusion in conclusions):
            self.changes.append(self.negation_notice)
        # Tools differ on whether AND binds before OR, so brackets say it wherever both meet.
        stack: list[tuple[str, str]] = []
        for step in rule.condition:
            if not isinstance(step, str):
                term = self.input_terms[step[0]][step[1]]
                stack.append((f"{self.input_names[step[0]]} IS {term}", "is"))
            elif step == "not":
                text, top = stack.pop()
                stack.append(
                    (text.replace(" IS ", " IS NOT ") if top == "is" else f"NOT ({text})", "")
                )
            else:
                (left, left_top), (right, right_top) = stack[-2:]
                left = left if left_top in ("", "is", step) else f"({left})"
                right = right if right_top in ("", "is") else f"({right})"
                stack[-2:] = [(f"{left} {step.upper()} {right}", step)]
        results = ", ".join(
            f"{self.output_names[output]} IS {'NOT ' * negated}{self.output_terms[output][term]}"
            for output, term, negated in conclusions
        )
        weight = "" if rule.weight == 1 else f" WITH {number_text(rule.weight)}"
        return f"IF {stack[0][0]} THEN {results}{weight}"


def _has_functions(variable: Variable) -> bool:
    return any(term.shape == "linear" for term in variable.terms)


def range_text(variable: Variable) -> str:
    return f"RANGE := ({number_text(variable.low)} .. {number_text(variable.high)});"
