"""Formula text to a list of steps in postfix order."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from pso_core.errors import InputError, shown

LONGEST_FORMULA = 20_000
DEEPEST_NESTING = 100

TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<symbol>(?:and|or|not|if|else)\b|\*\*|[<>=!]=|[-+*/%^<>()\[\],:])
    | (?P<name>[^\W\d]\w*|`[^`]+`)
    | (?P<text>'[^']*'|"[^"]*")
    | (?P<end>\Z)
    | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
HINTS = {"=": "; write == to compare", **dict.fromkeys("'\"", ", which is not closed")}
BRACKETS = {"(": 1, "[": 1, ")": -1, "]": -1}
# Python's precedence, with ^ as a power.
CONDITIONAL, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 10)
PRECEDENCE = {
    "if": CONDITIONAL, "or": OR, "and": AND, **dict.fromkeys(COMPARISONS, COMPARISON),
    "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "%": PRODUCT, "^": POWER, "**": POWER,
}  # fmt: skip

Rule: TypeAlias = Iterator["Rule"]


class Token(NamedTuple):
    kind: str
    text: str
    position: int


class Step(NamedTuple):
    """Takes `arity` values off the stack and puts one back."""

    kind: str
    value: Any
    arity: int
    position: int


class Source(NamedTuple):
    """A formula's text, and the field that it came from."""

    field: str
    text: str
    # Where in the text the formula begins.
    start: int = 0

    def error(self, position: int, reason: str) -> InputError:
        start = max(position - 40, 0)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[start : position + 30])
        pointer = " " * (position - start) + "^"
        return InputError(self.field, f"column {position + 1}: {reason}\n  {excerpt}\n  {pointer}")


def parse(source: Source) -> list[Step]:
    if not isinstance(source.text, str):
        raise InputError(source.field, f"must be text, got {shown(source.text)}")
    if len(source.text) > LONGEST_FORMULA:
        raise InputError(
            source.field, f"has {len(source.text):,} characters; the limit is {LONGEST_FORMULA:,}"
        )
    parser = _Parser(source)
    rules = [parser.expression(CONDITIONAL)]
    while rules:
        if (inner := next(rules[-1], None)) is None:
            rules.pop()
        else:
            rules.append(inner)
    if parser.token.kind != "end":
        raise parser.unexpected("an operator")
    return parser.steps


def names_in(*sources: Source) -> list[str]:
    """In the order in which they first appear."""
    steps = (step for source in sources for step in parse(source))
    return list(dict.fromkeys(step.value for step in steps if step.kind == "name"))


def compared_with_text(*sources: Source) -> dict[str, list[str]]:
    """The names that are, each with its texts."""
    found: dict[str, list[str]] = {}
    for steps in map(parse, sources):
        for first, second, last in zip(steps, steps[1:], steps[2:], strict=False):
            values = {step.kind: step.value for step in (first, second)}
            if last.kind == "comparison" and values.keys() == {"name", "text"}:
                found.setdefault(values["name"], []).append(values["text"])
    return {name: [*dict.fromkeys(texts)] for name, texts in found.items()}


def _tokens(source: Source) -> Iterator[Token]:
    for match in TOKEN.finditer(source.text, source.start):
        kind = str(match.lastgroup)
        if kind == "stray":
            hint = HINTS.get(match[kind], "")
            raise source.error(match.start(kind), f"unexpected {match[kind]!r}{hint}")
        yield Token(kind, match[kind], match.start(kind))


class _Parser:
    """Precedence climbing. A rule yields each rule that it calls, so Python's stack stays flat."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = _tokens(source)
        self.token = next(self.tokens)
        self.steps: list[Step] = []
        self.depth = 0

    def take(self) -> Token:
        self.depth += BRACKETS.get(self.token.text, 0)
        if self.depth > DEEPEST_NESTING:
            raise self.source.error(
                self.token.position, f"nested deeper than the limit of {DEEPEST_NESTING} brackets"
            )
        taken, self.token = self.token, next(self.tokens)
        return taken

    def accept(self, symbol: str) -> bool:
        return self.token.text == symbol and bool(self.take())

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(repr(symbol))

    def unexpected(self, wanted: str) -> InputError:
        found = "the end" if self.token.kind == "end" else shown(self.token.text)
        return self.source.error(self.token.position, f"expected {wanted}, found {found}")

    def emit(self, kind: str, value: Any, arity: int, token: Token) -> None:
        self.steps.append(Step(kind, value, arity, token.position))

    def expression(self, weakest: int) -> Rule:
        yield self.operand()
        while (precedence := PRECEDENCE.get(self.token.text, 0)) >= weakest:
            if precedence == COMPARISON:
                yield self.comparison_chain()
                continue
            operator = self.take()
            if precedence == CONDITIONAL:
                yield self.expression(OR)
                self.expect("else")
                yield self.expression(CONDITIONAL)
                self.emit("operator", "if", 3, operator)
            else:
                yield self.expression(SIGN if precedence == POWER else precedence + 1)
                self.emit("operator", operator.text, 2, operator)

    def comparison_chain(self) -> Rule:
        first, symbols = self.token, []
        while self.token.text in COMPARISONS:
            symbols.append(self.take().text)
            yield self.expression(SUM)
        self.emit("comparison", symbols, len(symbols) + 1, first)

    def operand(self) -> Rule:
        token = self.token
        if token.kind == "number":
            self.emit("number", float(self.take().text), 0, token)
        elif token.kind == "text":
            self.emit("text", self.take().text[1:-1], 0, token)
        elif token.kind == "name":
            yield self.named(self.take())
        elif self.accept("("):
            yield self.expression(CONDITIONAL)
            self.expect(")")
        elif token.text in ("-", "+", "not"):
            yield self.expression(NOT if self.take().text == "not" else SIGN)
            if token.text != "+":
                self.emit("operator", token.text, 1, token)
        else:
            raise self.unexpected("a number, a name or '('")

    def named(self, token: Token) -> Rule:
        name = token.text.strip("`")
        if self.accept("("):
            count = 0
            while count == 0 or self.accept(","):
                yield self.expression(CONDITIONAL)
                count += 1
            self.expect(")")
            self.emit("call", name, count, token)
            return
        self.emit("name", name, 0, token)
        while self.accept("["):
            given: list[bool] = []
            while not given or (len(given) < 3 and self.accept(":")):
                given.append(self.token.text not in (":", "]"))
                if given[-1]:
                    yield self.expression(CONDITIONAL)
            if given == [False]:
                raise self.unexpected("an index")
            self.expect("]")
            self.emit("subscript", given, 1 + sum(given), token)
