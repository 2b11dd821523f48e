"""Writes a controller as one C99 file that needs no header, library or allocation."""

import re
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from pso_core import checks
from pso_core.control.definition import PIECEWISE, Definition, Rule, Variable
from pso_core.control.formats import c_parts, c_polygon
from pso_core.control.formats.c_text import LARGEST_FLOAT, checked_name, comment, literal
from pso_core.control.rule_text import Vocabulary
from pso_core.control.tables import OutputTable, degrees, output_tables, rule_operators

HELPERS = c_parts.HELPERS | c_polygon.HELPERS
# ln 2 in two parts, of which the first has so few bits that its multiples are exact.
CONSTANTS = {
    "double": {
        "LN2_HIGH": "0.6931471803691238", "LN2_LOW": "1.9082149292705877e-10",
        "LARGEST_EXPONENT": "710", "SMALLEST_EXPONENT": "-746",
    },
    "float": {
        "LN2_HIGH": "0.693359375", "LN2_LOW": "-2.12194440e-4",
        "LARGEST_EXPONENT": "89", "SMALLEST_EXPONENT": "-104",
    },
}  # fmt: skip
FRACTION = re.compile(r"(?<![\w.])[0-9]+\.[0-9]+(?:e[+-]?[0-9]+)?")
SIDES = {"som": -1, "mom": 0, "lom": 1}
# The least that C promises an int holds, with room for the sums of two indices.
LARGEST_SHORT_INDEX = 10_000
# Compilers slow down on long functions.
RULES_PER_FUNCTION = 100
# LPM reaches the first 64 KiB of an AVR chip's flash, where its vectors and other tables lie too.
MOST_AVR_NUMBERS = 15_000


def write(definition: Definition, words: Vocabulary, name: str | None, real: str) -> str:
    checks.one_of("dtype", real, CONSTANTS, "type")
    return _Writer(definition, words, real).source(checked_name(name, definition.name))


class _Writer:
    def __init__(self, definition: Definition, words: Vocabulary, real: str) -> None:
        self.definition, self.words, self.real = definition, words, real
        self.tables: list[str] = []
        self.sizes: list[int] = []
        self.largest = 0.0
        self.outputs = output_tables(definition)
        self.first_term = np.cumsum([0] + [len(v.terms) for v in definition.inputs]).tolist()
        # Under max, and for sampled or Sugeno outputs, the rules of one set share a strength.
        self.merges = (
            definition.kind == "sugeno" or definition.is_sampled or definition.aggregation == "max"
        )
        sizes = [len(table.sets if self.merges else table.links) for table in self.outputs]
        self.first_cut = np.cumsum([0, *sizes]).tolist()
        self.counts_all = (
            definition.kind == "sugeno"
            and bool(definition.rules)
            and any(variable.accumulation is None for variable in definition.outputs)
        )

    def number(self, value: float) -> str:
        self.largest = max(self.largest, abs(value))
        return literal(value, self.real)

    def table(self, name: str, values: Iterable[float], kind: str = "real") -> str:
        items = [self.number(v) if kind == "real" else str(v) for v in values] or ["0"]
        self.sizes.append(len(items))
        body = textwrap.fill(", ".join(items), 96, break_on_hyphens=False)
        if "\n" in body or len(body) > 40:
            body = f"\n{textwrap.indent(body, '    ')}\n"
        self.tables.append(f"static const $_{kind} $_{name}[] $_FLASH = {{{body}}};")
        return f"$_{name}"

    def source(self, name: str) -> str:
        functions = [*self.rule_functions()]
        main = "\n".join(self.main(len(functions)))
        longest = max([*self.sizes, *(len(table.grid) for table in self.outputs)])
        index = "int" if longest <= LARGEST_SHORT_INDEX else "long"
        parts = [
            self.heading(),
            *self.refusals(),
            f"typedef {self.real} $_real;\ntypedef {index} $_index;",
            c_parts.MACROS.strip(),
            *self.helpers("\n".join([main, *functions, *self.tables])),
            "\n".join(self.tables),
            *functions,
            main,
        ]
        return "\n\n".join(filter(None, parts)).replace("$", name) + "\n"

    def refusals(self) -> Iterator[str]:
        """Stop a compiler whose program would give wrong answers."""
        if self.real == "double" and self.largest > LARGEST_FLOAT:
            yield (
                "#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8\n"
                '#error "A number is too large for a double of 32 bits. Export with dtype float."\n'
                "#endif"
            )
        if sum(self.sizes) > MOST_AVR_NUMBERS:
            yield (
                "#ifdef __AVR__\n"
                '#error "The tables are too large for an AVR chip. Lower the resolution."\n'
                "#endif"
            )

    def helpers(self, code: str) -> list[str]:
        """Only those that are called, since an unused one draws a warning."""
        definition, chosen = self.definition, list[str]()
        settings = CONSTANTS[self.real] | {
            "IMPLICATION": definition.implication,
            "AGGREGATION": "max" if self.merges else definition.aggregation,
        }
        for name, text in reversed(HELPERS.items()):
            if re.search(rf"\$_{name}\b", "".join([code, *chosen])):
                text = re.sub("|".join(settings), lambda match: settings[match[0]], text.strip())
                chosen.append(FRACTION.sub(r"\g<0>f", text) if self.real == "float" else text)
        return chosen[::-1]

    def signature(self) -> str:
        return f"void $(const {self.real} *in, {self.real} *out)"

    def heading(self) -> str:
        definition = self.definition
        lines = [f"The fuzzy controller {comment(definition.name)}, written by fuzzy-swarm.", ""]
        for array, group in (("in", definition.inputs), ("out", definition.outputs)):
            lines += [
                f"{array}[{k}]: {comment(v.name)}, {v.low:g} to {v.high:g}"
                for k, v in enumerate(group)
            ]
        lines += ["", "It keeps no state. An input that is NaN or infinite makes every output NaN."]
        lines += [
            "C++, such as an Arduino sketch, includes this file or else declares:",
            f'    extern "C" {self.signature()};',
        ]
        body = "\n".join(f" * {line}".rstrip() for line in lines)
        return f'/*\n{body}\n */\n#ifdef __cplusplus\nextern "C"\n#endif\n{self.signature()};'

    def main(self, rule_functions: int) -> Iterator[str]:
        definition, inputs = self.definition, len(self.definition.inputs)
        yield f"{self.signature()} {{"
        yield f"    $_real x[{inputs}], invalid = 0;"
        if rule_functions:
            yield f"    $_real mu[{max(self.first_term[-1], 1)}];"
            yield f"    $_real cut[{self.first_cut[-1] + self.counts_all}];"
        yield "    int k;"
        yield f"    for (k = 0; k < {inputs}; k++) {{"
        yield "        x[k] = in[k];"
        yield "        invalid += x[k] * 0;"
        yield "    }"
        yield "    if (!(invalid <= 0)) {"
        yield f"        for (k = 0; k < {len(definition.outputs)}; k++) out[k] = invalid;"
        yield "        return;"
        yield "    }"
        for index, variable in enumerate(definition.inputs if rule_functions else ()):
            yield from self.memberships(index, variable)
        if rule_functions and not self.first_term[-1]:
            yield "    mu[0] = 0;"
        if self.counts_all:
            yield f"    cut[{self.first_cut[-1]}] = 0; /* the total strength */"
        yield from (f"    $_rules{k}(mu, cut);" for k in range(rule_functions))
        for index, (variable, table) in enumerate(
            zip(definition.outputs, self.outputs, strict=True)
        ):
            yield f"    /* {comment(variable.name)} */"
            yield f"    out[{index}] = {self.number(variable.fallback)};"
            if definition.kind == "sugeno":
                yield from self.sugeno_output(index, variable, table)
            else:
                yield from self.mamdani_output(index, variable, table)
        yield "}"

    def memberships(self, index: int, variable: Variable) -> Iterator[str]:
        universe = ""
        if variable.universe and variable.terms:
            universe = self.table(f"universe{index}", variable.universe) + ", "
        for place, term in enumerate(variable.terms, self.first_term[index]):
            size = f"{len(term.params)}, " if universe or term.shape == PIECEWISE else ""
            call = f"$_{term.shape}({universe}{self.table(f'term{place}', term.params)}, {size}"
            note = comment(f"{variable.name} is {term.name}")
            yield f"    mu[{place}] = {call}x[{index}]); /* {note} */"

    def strength(self, rule: Rule) -> list[str]:
        """Statements that leave it in w[0], so that no condition nests deeply in C."""
        methods, lines, stack = rule_operators(self.definition, rule), [], list[str]()
        for step in rule.condition:
            if not isinstance(step, str):
                stack.append(f"mu[{self.first_term[step[0]] + step[1]}]")
            elif step == "not":
                stack[-1] = f"(1 - {stack[-1]})"
            else:
                stack[-2:] = [f"$_{methods[step]}({stack[-2]}, {stack[-1]})"]
            if len(stack[-1]) > 70:
                lines.append(f"w[{len(stack) - 1}] = {stack[-1]};")
                stack[-1] = f"w[{len(stack) - 1}]"
        value = stack[0] if stack else str(int(rule.connective == "and"))
        value = value if rule.weight == 1 else f"{self.number(rule.weight)} * {value}"
        return lines if value == "w[0]" else [*lines, f"w[0] = {value};"]

    def rule_functions(self) -> Iterator[str]:
        rules, name = self.definition.rules, self.definition.rule_name
        effects: list[list[str]] = [[] for _ in rules]
        for table, first in zip(self.outputs, self.first_cut, strict=False):
            seen = set()
            for link, (rule, slot) in enumerate(table.links):
                cut = f"cut[{first + (slot if self.merges else link)}]"
                join = f"$_{table.accumulation}(w[0], {cut})" if cut in seen else "w[0]"
                effects[rule].append(f"{cut} = {join};")
                seen.add(cut)
        if self.counts_all:
            for effect in effects:
                effect.append(f"cut[{self.first_cut[-1]}] += w[0];")
        blocks = [
            [
                f"/* {comment(f'{name(k)}: {self.words.write(rule)}')} */",
                *self.strength(rule),
                *effect,
            ]
            for k, (rule, effect) in enumerate(zip(rules, effects, strict=True))
            if effect
        ]
        for k, first in enumerate(range(0, len(blocks), RULES_PER_FUNCTION)):
            lines = [line for block in blocks[first : first + RULES_PER_FUNCTION] for line in block]
            code = " ".join(line for line in lines if not line.startswith("/*"))
            depth = 1 + max(map(int, re.findall(r"\bw\[(\d+)\]", code)))
            lines = [f"$_real w[{depth}];", *["(void)mu;"] * ("mu[" not in code), *lines]
            body = "".join(f"    {line}\n" for line in lines)
            yield f"static void $_rules{k}(const $_real *mu, $_real *cut) {{\n{body}}}"

    def sugeno_output(self, index: int, variable: Variable, table: OutputTable) -> Iterator[str]:
        is_sum = (variable.defuzzifier or self.definition.defuzzifier) == "wtsum"
        if not table.links:
            if variable.accumulation is None and self.counts_all:
                yield f"    if (cut[{self.first_cut[-1]}] > 0) out[{index}] = 0;"
            return
        terms = [variable.terms[term] for term, _ in table.sets]
        width = max(len(term.params) for term in terms)
        rows = (p for term in terms for p in (0,) * (width - len(term.params)) + term.params)
        name = self.table(f"functions{index}", rows)
        counts_sets = variable.accumulation is not None
        total = "0" if counts_sets else f"cut[{self.first_cut[-1]}]"
        yield "    {"
        yield f"        $_real weighted = 0, total = {total};"
        yield "        $_index set;"
        yield f"        for (set = 0; set < {len(terms)}; set++) {{"
        yield f"            const $_real *p = {name} + {width} * set;"
        yield f"            $_real w = cut[{self.first_cut[index]} + set], f;"
        yield "            if (!(w > 0)) continue;"
        yield f"            f = $_READ(p[{width - 1}]);"
        if width > 1:
            yield f"            for (k = 0; k < {width - 1}; k++) f += $_READ(p[k]) * x[k];"
        yield "            weighted += w * f;"
        if counts_sets:
            yield "            total += w;"
        yield "        }"
        yield f"        if (total > 0) out[{index}] = weighted{'' if is_sum else ' / total'};"
        yield "    }"

    def mamdani_output(self, index: int, variable: Variable, table: OutputTable) -> Iterator[str]:
        method = variable.defuzzifier or self.definition.defuzzifier
        if not table.links and not (variable.universe and method in SIDES):
            return
        spans, values = [], list[float]()
        for term, negated in table.sets:
            mu = degrees(variable, variable.terms[term], table.grid)
            mu = 1 - mu if negated else mu
            first, end = (int(k) for k in np.flatnonzero(mu)[[0, -1]]) if mu.any() else (0, -1)
            spans.append((first, end + 1, len(values)))
            values += mu[first : end + 1].tolist()
        spans = spans if self.merges else [spans[slot] for _, slot in table.links]
        step = (variable.high - variable.low) / (len(table.grid) - 1)
        fields = [
            self.table(f"grid{index}", table.grid) if variable.universe else "0",
            *map(self.number, (variable.low, variable.high, step)),
            str(len(table.grid)),
            str(len(spans)),
            self.table(f"spans{index}", (n for span in spans for n in span), "index"),
            self.table(f"values{index}", values),
        ]
        self.tables.append(
            f"static const $_output $_output{index} = {{\n    {', '.join(fields)}\n}};"
        )
        settings = [self.number(0.5 if variable.resolution else 1)] * (not variable.universe)
        if method in SIDES:
            by_size = [str(int(not variable.resolution))] * (not variable.universe)
            method, settings = "maxima", [str(SIDES[method]), *by_size]
        cuts = f"cut + {self.first_cut[index]}" if table.links else "x"
        arguments = ", ".join([f"&$_output{index}", cuts, *settings, f"out + {index}"])
        yield f"    $_{'polygon_' * bool(variable.universe)}{method}({arguments});"
