"""Writes FCL as fuzzylite reads it, which jFuzzyLogic and the standard do not."""

import re
from collections.abc import Iterator

from pso_core.control.definition import Conclusion, Rule, Step, Term, Variable
from pso_core.control.formats import fcl_reader
from pso_core.control.formats.fcl_block import DUALS
from pso_core.control.formats.fcl_tokens import MATLAB_GRID
from pso_core.control.formats.fcl_writer import RESERVED, Writer, keyword_for, range_text
from pso_core.control.formats.fuzzylite_terms import RULE_WORDS, fuzzylite_text
from pso_core.control.formats.other_tools import beyond_fuzzylite
from pso_core.control.logic import negations

ACCUMULATIONS = {"SUM": "UnboundedSum", "PROBOR": "ASUM"}


class FuzzyliteWriter(Writer):
    reserved = RESERVED | RULE_WORDS
    negation_notice = "fuzzylite takes NOT in a conclusion to negate the rule's strength"
    grid_comment = f"// {MATLAB_GRID}"

    def written(self) -> tuple[str, list[str]]:
        for cause, example in dict(beyond_fuzzylite(self.definition)).items():
            self.changes.append(f"fuzzylite will give other answers for {cause} ({example})")
        return super().written()

    def declaration(self, name: str, variable: Variable) -> str:
        return f"    {name} : REAL;"

    def input_settings(self, variable: Variable) -> list[str]:
        return [f"    {range_text(variable)}"]

    def term_text(self, variable: Variable, term: Term) -> str | None:
        return fuzzylite_text(term)

    def output_settings(self, variable: Variable) -> Iterator[str]:
        yield from super().output_settings(variable)
        index = next(k for k, output in enumerate(self.outputs) if output is variable)
        method = self.accumulation(index)
        terms = [c.term for rule in self.rules for c in rule.conclusions if c.output == index]
        if self.definition.kind == "sugeno" and method != "SUM" and len(set(terms)) < len(terms):
            self.changes.append("every rule counts in the weighted average, not each term once")
        yield f"    ACCU : {ACCUMULATIONS.get(method, method)};"

    def method(self, variable: Variable, method: str) -> str:
        return keyword_for(fcl_reader.METHODS, method)

    def block_settings(self, accumulation: str) -> list[str]:
        return []

    def rule(self, rule: Rule, conclusions: list[Conclusion]) -> str:
        """NOT stands only before a term, so De Morgan's laws carry it there."""
        both = rule.and_method or self.definition.and_method
        steps: list[Step] = []
        for step, is_negated in zip(rule.condition, negations(rule), strict=True):
            if not isinstance(step, str):
                steps += [step, *["not"] * is_negated]
            elif step != "not":
                steps.append({"and": "or", "or": "and"}[step] if is_negated else step)
                if is_negated and DUALS[both] != (rule.or_method or self.definition.or_method):
                    self.changes.append("NOT moves into brackets, though AND and OR are no duals")
        text = super().rule(rule._replace(condition=tuple(steps)), conclusions).replace(",", " AND")
        return re.sub(r"\b(IF|IS|NOT|AND|OR|THEN|WITH)\b", lambda word: word[0].lower(), text)
