"""Reads MATLAB's .fis format, as leniently as files in the wild need."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from pso_core.control.definition import (
    LARGEST_NUMBER,
    METHOD_KEYS,
    MOST_RULES,
    SHAPES,
    SUGENO_SHAPES,
    Conclusion,
    Definition,
    Rule,
    Step,
    Term,
    Variable,
    parameter_count,
    supported,
)
from pso_core.control.formats.decoding import guess_notice, text_of
from pso_core.control.formats.other_tools import as_ramp
from pso_core.control.unseen_terms import unseen_notices
from pso_core.errors import InputError, shown

LONGEST_LINE = 20_000

SECTION = re.compile(r"\[\s*(system|rules|input|output)\s*([0-9]{0,4})\s*\]", re.IGNORECASE)
TERM = re.compile(r"'(.*)'\s*:\s*'([^']*)'\s*,\s*(\[.*)")
RULE = re.compile(r"([^(]*)\(([^)]*)\)\s*:(.*)")
TRAILING_COMMENT = re.compile(r"(?<=[\]\s0-9])%[^']*$")
COMMENTED_TEXT = re.compile(r"'([^']*)'\s*[%#].*")
DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NUMBER = re.compile(rf"[+-]?{DECIMAL}")
MULTIPLE_OF_PI = re.compile(rf"([+-]?)(?:({DECIMAL})\*)?pi(?:/({DECIMAL}))?")
# Octave's names for the same operators.
SYNONYMS = {
    "algebraic_product": "prod", "algebraic_sum": "probor",
    "bounded_difference": "bdif", "bounded_sum": "bsum",
}  # fmt: skip

TYPE_2 = "is a type-2 fuzzy system, and only type 1 is supported"
# A line that gives another format away, though the file may look like a .fis file.
OTHER_FORMATS = {
    r"TypeRed\w*[ \t]*=|outputType[ \t]*=|MF[0-9]+[UL][ \t]*=": TYPE_2,
    r"MF[0-9]+[ \t]*=[^\[\r\n]*\[[^\]\r\n]*\][ \t]*,[ \t]*[\[0-9]": TYPE_2,
    r"(?:Ninputs|Noutputs|Nrules|Nexceptions|Conjunction)[ \t]*=|\[Interface\]": (
        "is a FisPro file, which is not supported: it shares only its ending with MATLAB's format"
    ),
    r"FUNCTION_BLOCK\b": "is FCL, not .fis; read it with from_fcl, or let its name end in .fcl",
}


@dataclass
class _Section:
    name: str
    line: int
    values: dict[str, tuple[int, str]] = field(default_factory=dict)
    # Membership functions or rules, in order: (line, key, text).
    entries: list[tuple[int, str, str]] = field(default_factory=list)


def read(
    content: str | bytes, source: str, encoding: str | None = None
) -> tuple[Definition, list[str]]:
    """The definition, and warnings about flaws that do not stop it from loading."""
    text, is_guess = text_of(content, source, encoding)
    reader = _Reader(source)
    reader.refuse_other_formats(text)
    reader.split(text)
    definition = reader.definition()
    notice = guess_notice(source, definition.names) if is_guess else []
    return definition, notice + reader.flaws + [
        f"{source}: {n}" for n in unseen_notices(definition)
    ]


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.sections: dict[str, _Section] = {}
        self.flaws: list[str] = []
        # The line behind each field that Definition may complain about.
        self.lines: dict[str, int] = {}

    def error(self, line: int, reason: str) -> InputError:
        return InputError(self.source, f"line {line}: {reason}")

    def warn(self, line: int, flaw: str) -> None:
        self.flaws.append(str(self.error(line, flaw)))

    def refuse_other_formats(self, text: str) -> None:
        for pattern, verdict in OTHER_FORMATS.items():
            if match := re.search(rf"(?:\A|(?<=[\r\n]))[ \t]*(?:{pattern})", text, re.IGNORECASE):
                line = len(re.split(r"\r\n|\r|\n", text[: match.start()]))
                raise InputError(self.source, f"{verdict} (see line {line})")

    def split(self, text: str) -> None:
        section = None
        for line, raw in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            content = raw.strip().rstrip("\x1a")
            if not content or content[0] in "%#":
                continue
            if len(content) > LONGEST_LINE:
                raise self.error(line, f"longer than the limit of {LONGEST_LINE:,} characters")
            content = TRAILING_COMMENT.sub("", content).rstrip()
            if heading := SECTION.fullmatch(content):
                name = heading[1].capitalize() + heading[2].lstrip("0")
                if name in self.sections:
                    raise self.error(line, f"a second [{name}] section")
                section = self.sections[name] = _Section(name, line)
            elif section is None:
                raise self.error(line, f"expected [System], found {shown(content)}")
            else:
                self.add_line(section, line, content)

    def add_line(self, section: _Section, line: int, content: str) -> None:
        if len(section.entries) >= MOST_RULES:
            raise self.error(line, f"[{section.name}] passes the limit of {MOST_RULES:,} entries")
        if section.name == "Rules":
            section.entries.append((line, "", content))
            return
        key, equals, value = (part.strip() for part in content.partition("="))
        if not equals:
            raise self.error(line, f"expected Key=value, found {shown(content)}")
        if re.fullmatch("mf[0-9]+", key.lower()):
            section.entries.append((line, key.upper(), value))
        elif key.lower() in section.values:
            raise self.error(line, f"{shown(key)} appears twice in [{section.name}]")
        else:
            section.values[key.lower()] = (line, value)

    def value(self, section: _Section, key: str, default: str | None = None) -> tuple[int, str]:
        if key.lower() not in section.values and default is None:
            raise self.error(section.line, f"[{section.name}] has no {key}")
        line, text = section.values.get(key.lower(), (section.line, default or ""))
        self.lines[key if section.name == "System" else f"{section.name}.{key}"] = line
        if len(text) > 1 and text[0] == text[-1] in "'\"":
            return line, text[1:-1]
        commented = COMMENTED_TEXT.fullmatch(text)
        return line, commented[1] if commented else text

    def number(self, line: int, text: str) -> float:
        if NUMBER.fullmatch(text):
            return float(text)
        if text.lower().lstrip("+-") == "inf":
            return -LARGEST_NUMBER if text[0] == "-" else LARGEST_NUMBER
        if (multiple := MULTIPLE_OF_PI.fullmatch(text)) and float(multiple[3] or 1):
            return float(multiple[1] + (multiple[2] or "1")) * math.pi / float(multiple[3] or 1)
        raise self.error(line, f"{shown(text)} is not a number")

    def numbers(self, line: int, text: str) -> list[float]:
        if not (text.startswith("[") and text.endswith("]")):
            raise self.error(line, f"expected numbers in brackets, found {shown(text)}")
        items = text[1:-1].split()
        if len(items) > 1 and any(re.search("[0-9],[0-9]", item) for item in items):
            raise self.error(line, f"{shown(text)} has decimal commas; write points instead")
        return [self.number(line, item) for item in text[1:-1].replace(",", " ").split()]

    def whole(self, line: int, text: str, complaint: str = "is not a whole number") -> int:
        number = self.number(line, text)
        if not number.is_integer():
            raise self.error(line, f"{shown(text)} {complaint}")
        return int(number)

    def definition(self) -> Definition:
        if "System" not in self.sections:
            raise self.error(1, "there is no [System] section")
        system = self.sections["System"]
        kind = self.value(system, "Type")[1].lower()
        counts = {role: self.count(system, role) for role in ("Input", "Output")}
        inputs, outputs = (
            tuple(self.variable(f"{role}{k + 1}", counts["Input"]) for k in range(count))
            for role, count in counts.items()
        )
        rules = self.rules(system, len(inputs), len(outputs))
        methods: dict[str, Any] = {"defuzzifier": "wtaver"} if kind == "sugeno" else {}
        for key, name in METHOD_KEYS.items():
            line, method = self.value(system, key, "")
            method = SYNONYMS.get(method.lower(), method.lower())
            if method:
                methods[name] = method
            elif any(f"{step}method" == key.lower() for r in rules for step in r.condition) or (
                kind == "mamdani" and name in ("implication", "aggregation", "defuzzifier")
            ):
                self.warn(line, f"{key} is not given; the default is used")
        if kind == "sugeno":
            # Sugeno inference ignores these two, so files hold anything there.
            methods |= {"implication": "prod", "aggregation": "sum"}
        try:
            return Definition(
                self.value(system, "Name", "")[1], kind, inputs, outputs, rules, **methods
            )
        except InputError as error:
            place = error.field if error.field in self.lines else error.field.partition(".")[0]
            raise self.error(self.lines.get(place, system.line), str(error)) from None

    def count(self, system: _Section, role: str) -> int:
        line, text = self.value(system, f"Num{role}s")
        present = {name for name in self.sections if name.startswith(role)}
        if self.whole(line, text) != len(present):
            raise self.error(line, f"Num{role}s is {text}, but {len(present)} sections follow")
        for k in range(len(present)):
            if f"{role}{k + 1}" not in present:
                raise self.error(line, f"there is no [{role}{k + 1}] section")
        return len(present)

    def variable(self, name: str, input_count: int) -> Variable:
        section = self.sections[name]
        self.lines[name] = section.line
        line, text = self.value(section, "Range")
        ends = self.numbers(line, text)
        if len(ends) != 2:
            raise self.error(line, f"Range needs two numbers, got {shown(text)}")
        line, text = self.value(section, "NumMFs", str(len(section.entries)))
        if self.whole(line, text) != len(section.entries):
            raise self.error(line, f"NumMFs is {text}, but {len(section.entries)} follow")
        by_key = {entry[1]: entry for entry in section.entries}
        expected = [f"MF{k + 1}" for k in range(len(section.entries))]
        if set(by_key) == set(expected):
            entries = [by_key[key] for key in expected]
        else:
            entries = section.entries
            self.warn(line, f"the MFs of [{name}] are misnumbered; they are taken in order")
        terms = []
        for key, (line, _, text) in zip(expected, entries, strict=True):
            self.lines[f"{name}.{key}"] = line
            terms.append(self.term(line, text, input_count))
        return Variable(self.value(section, "Name", name)[1], ends[0], ends[1], tuple(terms))

    def term(self, line: int, text: str, input_count: int) -> Term:
        match = TERM.fullmatch(text)
        if not match:
            raise self.error(line, f"expected 'label':'type',[parameters], found {shown(text)}")
        shape, params = match[2].strip().lower(), self.numbers(line, match[3])
        try:
            supported(match[1], shape, [*SHAPES, *SUGENO_SHAPES], "membership function")
        except InputError as error:
            raise self.error(line, error.reason) from None
        # Old releases pad every list with zeros to four entries.
        count = parameter_count(shape, input_count)
        return as_ramp(
            Term(match[1], shape, tuple(params if any(params[count:]) else params[:count]))
        )

    def rules(self, system: _Section, inputs: int, outputs: int) -> tuple[Rule, ...]:
        entries = self.sections["Rules"].entries if "Rules" in self.sections else []
        line, text = self.value(system, "NumRules", str(len(entries)))
        if self.whole(line, text) != len(entries):
            self.warn(line, f"NumRules is {text}, but {len(entries)} rules follow")
        elif not entries:
            self.warn(line, "there are no rules; every output is its range's midpoint")
        self.lines |= {f"Rule{number}": entry[0] for number, entry in enumerate(entries, 1)}
        return tuple(self.rule(line, text, inputs, outputs) for line, _, text in entries)

    def rule(self, line: int, text: str, inputs: int, outputs: int) -> Rule:
        match = RULE.fullmatch(text)
        if not match:
            raise self.error(line, f"expected a rule such as '1 2, 3 (1) : 1', found {shown(text)}")
        items = match[1].replace(",", " ").split()
        before_comma = (
            match[1].split(",")[0].split() if match[1].count(",") == 1 else items[:inputs]
        )
        if (len(before_comma), len(items)) != (inputs, inputs + outputs):
            raise self.error(line, f"a rule needs {inputs} input and {outputs} output indices")
        indices = [self.whole(line, item, "is a hedge, which is not supported") for item in items]
        connective = {1: "and", 2: "or"}.get(self.whole(line, match[3].strip()))
        if connective is None:
            raise self.error(line, f"the connective must be 1 or 2, got {shown(match[3].strip())}")
        condition: list[Step] = []
        for position, index in enumerate(indices[:inputs]):
            if index:
                joins = [connective] if condition else []
                condition += [(position, abs(index) - 1), *["not"] * (index < 0), *joins]
        conclusions = tuple(
            Conclusion(position, abs(index) - 1, index < 0)
            for position, index in enumerate(indices[inputs:])
            if index
        )
        return Rule(tuple(condition), conclusions, self.number(line, match[2].strip()), connective)
