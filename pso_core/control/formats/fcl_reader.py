"""Reads the Fuzzy Control Language of IEC 61131-7, with the common extensions of jFuzzyLogic
and fuzzylite.
"""

import math
from dataclasses import dataclass, field

from pso_core.control.definition import (
    MOST_RULES,
    MOST_TERMS,
    MOST_VARIABLES,
    Conclusion,
    Definition,
    Rule,
    Step,
)
from pso_core.control.formats import fuzzylite_terms
from pso_core.control.formats.decoding import guess_notice, text_of
from pso_core.control.formats.fcl_block import Block, Declared, RuleBlock, Stated, assemble
from pso_core.control.formats.fcl_terms import FUNCTIONS, read_term
from pso_core.control.formats.fcl_tokens import Tokens
from pso_core.control.rule_text import HEDGES, Names
from pso_core.control.unseen_terms import unseen_notices
from pso_core.errors import InputError, shown, unknown_name

TYPES = ("real", "lreal", "int", "dint", "sint", "lint", "uint", "udint", "usint", "bool")
UNSUPPORTED_SECTIONS = ("var", "option", "options")
ANDS = {"min": "min", "prod": "prod", "bdif": "bdif"}
ORS = {"max": "max", "asum": "probor", "probor": "probor", "bsum": "bsum"}
ACTIVATIONS = {"min": "min", "prod": "prod"}
ACCUMULATIONS = {
    "max": "max", "sum": "sum", "nsum": "nsum", "bsum": "bsum", "probor": "probor",
    "asum": "probor", "unboundedsum": "sum",
}  # fmt: skip
METHODS = {
    "cog": "centroid", "coa": "bisector", "mm": "mom", "lm": "som", "rm": "lom",
    "cogs": "wtaver", "cogf": "wtaver", "cogss": "wtsum",
}  # fmt: skip


def read(
    content: str | bytes, source: str, encoding: str | None = None, block: str | None = None
) -> tuple[Definition, list[str]]:
    """The definition of one function block, and warnings about flaws that do not stop it."""
    text, is_guess = text_of(content, source, encoding)
    reader = _Reader(text, source)
    names: list[str] = []
    found = None
    while reader.next.kind != "end" or not names:
        reader.expect("function_block")
        names.append(reader.title([*reader.sections, "end_function_block", *UNSUPPORTED_SECTIONS]))
        if found is None and block in (None, names[-1]):
            found = reader.function_block(names[-1])
        else:
            while not reader.accept("end_function_block") and reader.next.kind != "end":
                reader.take()
    if found is None:
        raise InputError(source, unknown_name("function block", block, names))
    if block is None and len(names) > 1:
        raise InputError(source, f"has the function blocks {shown(names)}; choose one as the block")
    definition = assemble(found, source)
    notice = guess_notice(source, definition.names) if is_guess else []
    return definition, notice + found.flaws + [f"{source}: {n}" for n in unseen_notices(definition)]


@dataclass
class _Scope:
    """The names that rules can use."""

    variables: Names = field(default_factory=lambda: Names("", ()))
    terms: list[Names] = field(default_factory=list)

    @classmethod
    def of(cls, role: str, group: list[Declared]) -> "_Scope":
        terms = [Names(f"term of {shown(v.name)},", (t.name for t in v.terms)) for v in group]
        return cls(Names(role, (variable.name for variable in group)), terms)


class _Reader(Tokens):
    def __init__(self, text: str, source: str) -> None:
        super().__init__(text, source)
        self.block = Block("", 1)
        self.inputs, self.outputs = _Scope(), _Scope()
        self.term_count = self.rule_count = 0
        self.sections = {
            "var_input": lambda: self.declarations(self.block.inputs),
            "var_output": lambda: self.declarations(self.block.outputs),
            "fuzzify": lambda: self.terms("input", self.block.inputs, "end_fuzzify"),
            "defuzzify": lambda: self.terms("output", self.block.outputs, "end_defuzzify"),
            "ruleblock": self.rule_block,
        }

    def function_block(self, name: str) -> Block:
        self.block = Block(name, self.next.line)
        while not self.accept("end_function_block"):
            if self.word in UNSUPPORTED_SECTIONS:
                raise self.unsupported("section")
            if self.word not in self.sections:
                sections = ", ".join(self.sections).upper()
                raise self.expected(f"{sections} or END_FUNCTION_BLOCK")
            self.sections[self.take().text.lower()]()
        return self.block

    def declarations(self, group: list[Declared]) -> None:
        while not self.accept("end_var"):
            line, names = self.next.line, [self.name()]
            if group and names[0].lower() == "range" and self.word == ":=":
                group[-1].ends = self.range()
                continue
            while self.accept(","):
                names.append(self.name())
            self.expect(":")
            if self.word not in TYPES:
                raise self.unsupported("type", TYPES)
            self.take()
            self.expect(";")
            for name in names:
                if name in (v.name for v in self.block.inputs + self.block.outputs):
                    raise self.error(f"{shown(name)} is declared twice", line)
                group.append(Declared(name, line))
                if len(group) > MOST_VARIABLES:
                    raise self.error(f"passes the limit of {MOST_VARIABLES} variables", line)

    def range(self) -> tuple[float, float] | None:
        for mark in (":=", "("):
            self.expect(mark)
        low = self.number()
        self.expect("..")
        high = self.number()
        for mark in (")", ";"):
            self.expect(mark)
        return None if (low, high) == (-math.inf, math.inf) else (low, high)

    def lookup(self, names: Names) -> int:
        line, name = self.next.line, self.name()
        if (place := names.find(name)) is not None:
            return place
        if name.lower() in HEDGES and self.next.kind == "name":
            raise self.error(f"the hedge {shown(name)} is not supported", line)
        if names.kind == "input" and name in (v.name for v in self.block.outputs):
            raise self.error(f"the output {shown(name)} as an input is not supported", line)
        raise self.error(unknown_name(names.kind, name, names.labels), line)

    def terms(self, role: str, group: list[Declared], ending: str) -> None:
        variable = group[self.lookup(Names(role, (v.name for v in group)))]
        inputs = Names("input", (v.name for v in self.block.inputs))
        if variable.terms:
            raise self.error(f"{shown(variable.name)} has its terms already")
        variable.line = self.next.line
        while not self.accept(ending):
            if self.accept("term"):
                self.term(variable, inputs, role)
            elif self.accept("range"):
                variable.ends = self.range()
            elif role == "input" or not self.output_setting(variable):
                settings = ", METHOD, DEFAULT, ACCU" * (role == "output")
                raise self.expected(f"TERM, RANGE{settings} or {ending.upper()}")

    def term(self, variable: Declared, inputs: Names, role: str) -> None:
        line, name = self.next.line, self.name()
        self.term_count += 1
        if self.term_count > MOST_TERMS:
            raise self.error(f"passes the limit of {MOST_TERMS:,} terms")
        if name in variable.term_lines:
            raise self.error(f"{shown(variable.name)} has two terms {shown(name)}", line)
        self.expect(":=")
        if role == "input" and self.word == "function":
            raise self.error("a FUNCTION as the term of an input is not supported")
        if self.word in fuzzylite_terms.KEYWORDS:
            self.block.is_fuzzylites = True
            term, extent = fuzzylite_terms.read_term(self, name, len(inputs.labels))
        elif self.next.kind == "name" and self.word not in (*FUNCTIONS, "function"):
            known = (*FUNCTIONS, "function", *fuzzylite_terms.KEYWORDS)
            raise self.unsupported("membership function", known)
        else:
            term, extent = read_term(self, name, inputs)
        self.expect(";")
        variable.terms.append(term)
        variable.term_lines[name] = line
        variable.extent += extent

    def output_setting(self, variable: Declared) -> bool:
        if self.accept("method"):
            variable.method = self.choice("METHOD", METHODS)
        elif self.accept("accu"):
            variable.accumulation = self.choice("ACCU", ACCUMULATIONS)
        elif self.next.kind == "grid":
            variable.has_matlab_grid = bool(self.take())
        elif self.accept("default"):
            self.expect(":=")
            value = math.nan if self.word == "nc" else self.number()
            if self.word == "nc" or self.accept("|"):
                raise self.error(
                    "DEFAULT := NC is not supported, since a controller has no memory; give a "
                    "number, and keep your last output where no_rule_fired is set"
                )
            if math.isnan(value):
                flaw = "where no rule fires, the output is its range's midpoint, not nan"
                self.block.flaws.append(str(self.error(flaw)))
            variable.default = None if math.isnan(value) else value
            self.expect(";")
        else:
            return False
        return True

    def rule_block(self) -> None:
        self.inputs = _Scope.of("input", self.block.inputs)
        self.outputs = _Scope.of("output", self.block.outputs)
        found = RuleBlock(self.next.line)
        operators = {"and": ANDS, "or": ORS, "act": ACTIVATIONS, "accu": ACCUMULATIONS}
        found.name = self.title([*operators, "rule", "end_ruleblock"])
        while not self.accept("end_ruleblock"):
            if (word := self.word) in operators:
                self.take()
                found.methods[word] = self.choice(f"{word.upper()} method", operators[word])
            elif word == "rule":
                line = self.take().line
                label, self.has_and_after_or = "" if self.word == ":" else self.take().text, False
                found.rules += [Stated(line, label, r, self.has_and_after_or) for r in self.rules()]
            else:
                raise self.expected("RULE, AND, OR, ACT, ACCU or END_RULEBLOCK")
        self.block.rule_blocks.append(found)

    def statement(self, scope: _Scope) -> tuple[int, int, bool]:
        variable = self.lookup(scope.variables)
        if self.word in ("and", "or", "then", "with", ")", ",", ";"):
            raise self.error("a variable without IS and a term is not supported in a rule")
        self.expect("is")
        negated = self.accept("not")
        return variable, self.lookup(scope.terms[variable]), negated

    def proposition(self) -> list[Step]:
        variable, term, negated = self.statement(self.inputs)
        return [(variable, term), *["not"] * negated]

    def rules(self) -> list[Rule]:
        """One rule; or several, where its conclusions have weights of their own."""
        self.rule_count += 1
        if self.rule_count > MOST_RULES:
            raise self.error(f"passes the limit of {MOST_RULES:,} rules")
        self.expect(":")
        self.expect("if")
        condition = tuple(self.condition())
        self.expect("then")
        weighted: list[tuple[Conclusion, float | None]] = []
        while not weighted or self.accept(",") or self.accept("and"):
            is_bracketed = self.accept("(")
            conclusion = Conclusion(*self.statement(self.outputs))
            if is_bracketed:
                self.expect(")")
            weighted.append((conclusion, self.number() if self.accept("with") else None))
        if self.word not in ("rule", "end_ruleblock"):  # fuzzylite leaves it out
            self.expect(";")
        # As in jFuzzyLogic, a single WITH at the end weighs the whole rule.
        is_shared = all(weight is None for _, weight in weighted[:-1])
        by_weight: dict[float, list[Conclusion]] = {}
        for conclusion, own in weighted:
            weight = weighted[-1][1] if is_shared else own
            by_weight.setdefault(1.0 if weight is None else weight, []).append(conclusion)
        connective = "or" if "or" in condition else "and"
        return [Rule(condition, tuple(part), w, connective) for w, part in by_weight.items()]
