"""An FCL function block as it was read, and the definition that it stands for."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from pso_core.control.definition import SUGENO_SHAPES, Definition, Rule, Term, Variable
from pso_core.errors import InputError, shown

# The standard integrates. This is jFuzzyLogic's spacing, with both ends.
RESOLUTION = 1001
# The pairs that De Morgan's law joins.
DUALS = {"min": "max", "prod": "probor", "bdif": "bsum"}
OTHER_END = {"som": "lom", "lom": "som"}
NO_ACCU = (
    "the rule block has no ACCU, so MAX is assumed, but jFuzzyLogic sums; write ACCU : MAX; or "
    "ACCU : SUM;"
)
NORMALIZED_SUM = (
    "NSUM is read as the standard's sum, but jFuzzyLogic and fuzzylite cap it at 1; write SUM, or "
    "BSUM for theirs"
)
NEGATED_CONCLUSION = (
    "NOT in a conclusion is read as the term's complement, but fuzzylite negates the rule's "
    "strength; for that, negate the condition"
)
IGNORED_ACCU = (
    "ACCU joins the rules that share a singleton, but fuzzylite sums them; for that "
    "write ACCU : SUM;"
)


@dataclass
class Declared:
    name: str
    line: int
    ends: tuple[float, float] | None = None
    terms: list[Term] = field(default_factory=list)
    term_lines: dict[str, int] = field(default_factory=dict)
    extent: list[float] = field(default_factory=list)
    method: str | None = None
    accumulation: str | None = None
    default: float | None = None
    has_matlab_grid: bool = False


class Stated(NamedTuple):
    """A rule, and how the file gives it."""

    line: int
    label: str
    rule: Rule
    has_and_after_or: bool


@dataclass
class RuleBlock:
    line: int
    name: str = ""
    methods: dict[str, str] = field(default_factory=dict)
    rules: list[Stated] = field(default_factory=list)

    @property
    def connectives(self) -> tuple[str, str]:
        """The AND and OR methods. One implies the other."""
        given = self.methods.get("or")
        both = self.methods.get("and") or next((a for a, o in DUALS.items() if o == given), "min")
        return both, given or DUALS[both]


@dataclass
class Block:
    name: str
    line: int
    inputs: list[Declared] = field(default_factory=list)
    outputs: list[Declared] = field(default_factory=list)
    rule_blocks: list[RuleBlock] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    # It has a shape that only fuzzylite knows, so where tools differ it means what that does.
    is_fuzzylites: bool = False


def across_zero(method: str, high: float) -> str:
    """MATLAB's maxima go by magnitude, so below 0 its smallest is the rightmost."""
    return OTHER_END.get(method, method) if high <= 0 else method


def assemble(block: Block, source: str) -> Definition:
    return _Assembler(block, source).definition()


class _Assembler:
    def __init__(self, block: Block, source: str) -> None:
        self.block, self.source = block, source

    def error(self, line: int, reason: str) -> InputError:
        return InputError(self.source, f"line {line}: {reason}")

    def warn(self, line: int, flaw: str) -> None:
        if (message := str(self.error(line, flaw))) not in self.block.flaws:
            self.block.flaws.append(message)

    def definition(self) -> Definition:
        block = self.block
        for section, group in (("VAR_INPUT", block.inputs), ("VAR_OUTPUT", block.outputs)):
            if not group:
                raise self.error(block.line, f"the function block has no {section}")
        kind = self.kind()
        inputs = tuple(map(self.input, block.inputs))
        accumulations = [self.accumulation(index, kind) for index in range(len(block.outputs))]
        outputs = [
            self.output(declared, inputs, accumulation if kind == "sugeno" else None)
            for declared, accumulation in zip(block.outputs, accumulations, strict=True)
        ]
        usual = (block.rule_blocks or [RuleBlock(0)])[0].connectives
        rules = [pair for part in block.rule_blocks for pair in self.rules(part, usual, outputs)]
        if not rules:
            self.warn(block.line, "there are no rules")
        self.warn_of_rules()
        implication, aggregation = "prod", "sum"
        if kind == "mamdani":
            used = [part.methods.get("act", "min") for part in block.rule_blocks if part.rules]
            implication = self.only("ACT", used or ["min"])
            aggregation = self.only("ACCU", accumulations)
        method = str(outputs[0].defuzzifier)
        outputs = [v._replace(defuzzifier=None) if v.defuzzifier == method else v for v in outputs]
        try:
            return Definition(
                block.name, kind, inputs, tuple(outputs), tuple(rule for _, rule in rules), *usual,
                implication, aggregation, method, self.labels(),
            )  # fmt: skip
        except InputError as error:
            raise self.located(error, [line for line, _ in rules]) from None

    def warn_of_rules(self) -> None:
        """Where the tool that the file was probably written for reads them otherwise."""
        stated = [each for part in self.block.rule_blocks for each in part.rules]
        negating = [each.line for each in stated if any(c.negated for c in each.rule.conclusions)]
        lines = sorted({each.line for each in stated if each.has_and_after_or})
        if negating and self.block.is_fuzzylites:
            self.warn(negating[0], NEGATED_CONCLUSION)
        if lines and not self.block.is_fuzzylites:
            others = f" (also on {shown(lines[1:])})" * bool(lines[1:])
            self.warn(
                lines[0],
                "a OR b AND c is read as a OR (b AND c), but jFuzzyLogic reads (a OR b) AND c; "
                f"write the brackets that you mean{others}",
            )

    def labels(self) -> tuple[str, ...]:
        """A label that comes again gets its block's name, or if that is not enough, its line."""
        stated = [(part, each) for part in self.block.rule_blocks for each in part.rules]
        places = {(each.label, part.name, each.line) for part, each in stated}
        in_file, in_block = (Counter(place[:count] for place in places) for count in (1, 2))

        def label(part: RuleBlock, each: Stated) -> str:
            if each.label and in_file[each.label,] == 1:
                return each.label
            if each.label and part.name and in_block[each.label, part.name] == 1:
                return f"{each.label} of {part.name}"
            return f"{each.label} on line {each.line}".lstrip()

        labels = tuple(label(*pair) for pair in stated)
        return () if labels == tuple(str(k + 1) for k in range(len(labels))) else labels

    def located(self, error: InputError, rule_lines: list[int]) -> InputError:
        if match := re.match(r"Rule(\d+)(.*)", error.field):
            what = "WITH " if match[2] else ""
            return self.error(rule_lines[int(match[1]) - 1], what + error.reason)
        if match := re.match(r"(In|Out)put(\d+)(?:\.MF(\d+)|\.(\w+))?", error.field):
            group = self.block.inputs if match[1] == "In" else self.block.outputs
            declared = group[int(match[2]) - 1]
            if match[3]:
                name, line = list(declared.term_lines.items())[int(match[3]) - 1]
                return self.error(line, f"TERM {name}: {error.reason}")
            what = f"{(match[4] or '').upper()} of {declared.name}"
            return self.error(declared.line, f"{what}: {error.reason}")
        return self.error(self.block.line, str(error))

    def only(self, what: str, methods: list[str]) -> str:
        if len(set(methods)) > 1:
            reason = f"different {what} methods, {shown(sorted(set(methods)))}, are not supported"
            raise self.error(self.block.rule_blocks[-1].line, f"{reason} in one function block")
        return methods[0]

    def kind(self) -> str:
        kinds = set()
        for declared in self.block.outputs:
            if not declared.terms:
                reason = f"the output {shown(declared.name)} has no DEFUZZIFY block with terms"
                raise self.error(declared.line, reason)
            kinds |= {term.shape in SUGENO_SHAPES for term in declared.terms}
            if len(kinds) > 1:
                raise self.error(
                    declared.line, "singletons beside other shapes of output are not supported"
                )
        return "sugeno" if True in kinds else "mamdani"

    def accumulation(self, index: int, kind: str) -> str:
        block, declared = self.block, self.block.outputs[index]
        if block.is_fuzzylites and kind == "sugeno":
            return "sum"  # it averages over the rules, whatever ACCU says
        concluded = [
            (part, c.term)
            for part in block.rule_blocks
            for each in part.rules
            for c in each.rule.conclusions
            if c.output == index
        ]
        stated = [(p.line, declared.accumulation or p.methods.get("accu")) for p, _ in concluded]
        # Singletons accumulate only where rules share one.
        shapes = {declared.terms[term].params if kind == "sugeno" else () for _, term in concluded}
        for line, method in dict.fromkeys(stated) if len(shapes) < len(concluded) else ():
            if method is None:
                self.warn(line, NO_ACCU)
            elif method == "nsum" and not block.is_fuzzylites:
                self.warn(line, NORMALIZED_SUM)
            elif kind == "sugeno" and declared.accumulation not in (None, "sum"):
                self.warn(declared.line, IGNORED_ACCU)
        unused = next((part.methods.get("accu") for part in block.rule_blocks), None)
        # Normalizing a sum moves no defuzzified value.
        meanings = {None: "max", "nsum": "bsum" if block.is_fuzzylites else "sum"}
        methods = [method for _, method in stated] or [unused]
        return self.only("ACCU", [meanings.get(method) or str(method) for method in methods])

    def input(self, declared: Declared) -> Variable:
        if not declared.ends and not declared.extent:
            flaw = f"the input {shown(declared.name)} has no terms or RANGE; 0 to 1 is assumed"
            self.warn(declared.line, flaw)
        low, high = declared.ends or _hull(declared.extent or [0.0, 1.0])
        if low == high and not declared.ends:
            low, high = low - 1, high + 1
        terms = (
            Term(term.name, "trimf", term.params * 3) if term.shape == "constant" else term
            for term in declared.terms
        )
        return Variable(declared.name, low, high, tuple(terms))

    def output(
        self, declared: Declared, inputs: tuple[Variable, ...], accumulation: str | None
    ) -> Variable:
        """A Sugeno output has an `accumulation`."""
        extent, method = list(declared.extent), declared.method or "centroid"
        for term in (term for term in declared.terms if term.shape == "linear"):
            parts = [(p * v.low, p * v.high) for p, v in zip(term.params, inputs, strict=False)]
            extent += [term.params[-1] + sum(map(end, parts)) for end in (min, max)]
        low, high = declared.ends or _hull(extent)
        name = shown(declared.name)
        if accumulation and method not in ("centroid", "wtaver", "wtsum"):
            raise self.error(
                declared.line, f"singletons, as in {name}, are supported with COGS only"
            )
        if not accumulation and method in ("wtaver", "wtsum"):
            raise self.error(declared.line, f"COGS needs singletons, and {name} has other terms")
        if not accumulation and low == high and not declared.ends:
            raise self.error(declared.line, f"the terms of {name} have no width; give a RANGE")
        is_matlabs = declared.has_matlab_grid
        method = across_zero(method, high) if is_matlabs else method
        variable = Variable(
            declared.name, low, high, tuple(declared.terms),
            defuzzifier="wtaver" if accumulation and method == "centroid" else method,
            accumulation=accumulation,
            resolution=None if accumulation or is_matlabs else RESOLUTION,
        )  # fmt: skip
        is_midpoint = declared.default == variable.fallback
        return variable if is_midpoint else variable._replace(default=declared.default)

    def rules(
        self, part: RuleBlock, usual: tuple[str, str], outputs: list[Variable]
    ) -> list[tuple[int, Rule]]:
        own = [None if m == u else m for m, u in zip(part.connectives, usual, strict=True)]
        same = [_first_alike(variable) for variable in outputs]
        found = []
        for line, _, rule, _ in part.rules:
            conclusions = tuple(c._replace(term=same[c.output][c.term]) for c in rule.conclusions)
            found.append(
                (line, rule._replace(conclusions=conclusions, and_method=own[0], or_method=own[1]))
            )
        return found


def _hull(values: list[float]) -> tuple[float, float]:
    return min(values), max(values)


def _first_alike(variable: Variable) -> list[int]:
    """Singletons at one place accumulate as one, which matters unless they are summed."""
    if variable.accumulation in (None, "sum"):
        return list(range(len(variable.terms)))
    first: dict[tuple[float, ...], int] = {}
    return [first.setdefault(term.params, k) for k, term in enumerate(variable.terms)]
