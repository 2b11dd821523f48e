"""The right-hand side of an FCL term, in both directions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pso_core.control.conditions import DEEPEST_NESTING
from pso_core.control.definition import PIECEWISE, Term
from pso_core.control.formats.fcl_tokens import Tokens
from pso_core.control.rule_text import Names
from pso_core.errors import shown, unknown_name


class Function(NamedTuple):
    shape: str
    # For each of our parameters, its place among jFuzzyLogic's.
    order: tuple[int, ...]


FUNCTIONS = {
    "trian": Function("trimf", (0, 1, 2)),
    "trape": Function("trapmf", (0, 1, 2, 3)),
    "gauss": Function("gaussmf", (1, 0)),
    "gauss2": Function("gauss2mf", (1, 0, 3, 2)),
    "gbell": Function("gbellmf", (0, 1, 2)),
    "sigm": Function("sigmf", (0, 1)),
    "dsigm": Function("dsigmf", (0, 1, 2, 3)),
}
# Where a term's semicolon is missing.
ENDS_OF_TERM = ("term", "range", "method", "default", "accu", "end_fuzzify", "end_defuzzify", "")
# The shapes that are lists of points, by the heights at their parameters.
HEIGHTS = {"trimf": (0, 1, 0), "trapmf": (0, 1, 1, 0), "linsmf": (0, 1), "linzmf": (1, 0)}


def through_points(name: str, xs: Sequence[float], ys: Sequence[float]) -> Term:
    """As a named shape if it is one, once level ends are dropped."""
    first, end = 0, len(xs)
    if list(xs) == sorted(xs):
        while end - first > 2 and ys[first] == ys[first + 1]:
            first += 1
        while end - first > 2 and ys[end - 1] == ys[end - 2]:
            end -= 1
        for shape, heights in HEIGHTS.items():
            if tuple(ys[first:end]) == heights:
                return Term(name, shape, tuple(xs[first:end]))
    return Term(name, PIECEWISE, tuple(v for point in zip(xs, ys, strict=True) for v in point))


def read_term(tokens: Tokens, name: str, inputs: Names) -> tuple[Term, list[float]]:
    """The term, and the values that a range must span to hold it. A singleton is a constant."""
    if tokens.word == "(":
        xs, ys = [], []
        while tokens.accept("("):
            xs.append(tokens.number())
            tokens.expect(",")
            ys.append(tokens.number())
            tokens.expect(")")
            tokens.accept(",")
        return through_points(name, xs, ys), xs
    if tokens.accept("function"):
        *slopes, constant = _Linear(tokens, inputs).sum(0)
        if any(slopes):
            return Term(name, "linear", (*slopes, constant)), []
        return Term(name, "constant", (constant,)), [constant]
    if tokens.next.kind != "name":
        value = tokens.number()
        return Term(name, "constant", (value,)), [value]
    keyword = tokens.take().text
    shape, order = FUNCTIONS[keyword.lower()]
    numbers = read_numbers(tokens)
    if len(numbers) != len(order):
        raise tokens.error(f"{keyword} takes {len(order)} numbers, got {len(numbers)}")
    term = Term(name, shape, tuple(numbers[place] for place in order))
    return term, extent_of(term)


def read_numbers(tokens: Tokens) -> list[float]:
    """Up to the end of the term."""
    numbers: list[float] = []
    while tokens.word != ";" and tokens.word not in ENDS_OF_TERM:
        numbers.append(tokens.number())
    return numbers


def extent_of(term: Term) -> list[float]:
    """Out to where the membership is about 1/1000 from its limit."""
    p = term.params
    if term.shape in ("gaussmf", "gauss2mf"):
        return [p[1] - 4 * abs(p[0]), p[-1] + 4 * abs(p[-2])]
    if term.shape == "gbellmf":
        reach = p[0] * 999 ** (0.5 / max(abs(p[1]), 0.1))
        return [p[2] - reach, p[2] + reach]
    if term.shape in ("sigmf", "dsigmf", "psigmf"):
        pairs = zip(p[::2], p[1::2], strict=True)
        return [centre + side / (slope or 1) for slope, centre in pairs for side in (-9, 9)]
    return list(p[::2] if term.shape == PIECEWISE else p)


class _Linear:
    """Reads an expression as its coefficient for each input, and then its constant."""

    def __init__(self, tokens: Tokens, inputs: Names) -> None:
        self.tokens, self.inputs = tokens, inputs

    def sum(self, depth: int) -> list[float]:
        total = self.product(depth)
        while self.tokens.word in ("+", "-"):
            total = [a + b for a, b in zip(total, self.product(depth), strict=True)]
        return total

    def product(self, depth: int) -> list[float]:
        value = self.factor(depth)
        while self.tokens.word in ("*", "/", "^", "%"):
            operator = self.tokens.take().text
            other = self.factor(depth)
            if operator == "*" and not any(value[:-1]):
                value, other = other, value
            if operator in "^%" or any(other[:-1]):
                raise self.tokens.error("a FUNCTION that is not linear is not supported")
            if operator == "/" and not other[-1]:
                raise self.tokens.error("a FUNCTION divides by 0")
            value = [v * other[-1] if operator == "*" else v / other[-1] for v in value]
        return value

    def factor(self, depth: int) -> list[float]:
        tokens, value = self.tokens, [0.0] * (len(self.inputs.labels) + 1)
        if depth > DEEPEST_NESTING:
            raise tokens.expected(f"at most {DEEPEST_NESTING} levels of nesting")
        if tokens.word in ("+", "-"):
            is_negative = tokens.take().text == "-"
            return [0.0 - v if is_negative else v for v in self.factor(depth + 1)]
        if tokens.accept("("):
            value = self.sum(depth + 1)
            tokens.expect(")")
        elif tokens.next.kind == "name":
            name = tokens.take().text
            if tokens.word == "(":
                raise tokens.error(
                    f"{shown(name)} in a FUNCTION is not supported: it is not linear"
                )
            if (place := self.inputs.find(name)) is None:
                raise tokens.error(unknown_name("input", name, self.inputs.labels))
            value[place] = 1.0
        else:
            value[-1] = tokens.number()
        return value


def number_text(value: float) -> str:
    """The shortest text that reads back to the same bits. FCL wants a point before an exponent."""
    digits, mark, exponent = repr(float(value) + 0.0).partition("e")
    if not mark:
        return digits.removesuffix(".0")
    return f"{digits if '.' in digits else digits + '.0'}e{exponent}"


def term_text(term: Term, inputs: Sequence[str], among_functions: bool = False) -> str | None:
    """None if FCL has no such shape."""
    p = term.params
    if term.shape == "constant":
        return "FUNCTION " * among_functions + number_text(p[0])
    if term.shape == "linear":
        pairs = zip(p, inputs, strict=False)
        products = [f"({number_text(slope)} * {name})" for slope, name in pairs if slope]
        return f"FUNCTION {' + '.join([*products, f'({number_text(p[-1])})'])}"
    if term.shape in HEIGHTS or term.shape == PIECEWISE:
        xs, ys = (p[::2], p[1::2]) if term.shape == PIECEWISE else (p, HEIGHTS[term.shape])
        points = zip(map(number_text, xs), map(number_text, ys), strict=True)
        return " ".join(f"({x}, {y})" for x, y in points)
    for keyword, (shape, order) in FUNCTIONS.items():
        if shape == term.shape and (shape != "gauss2mf" or p[1] <= p[3]):
            is_width = ["gauss" in shape and k % 2 == 0 for k in range(len(p))]
            numbers = np.where(is_width, np.abs(p), p)[np.argsort(order)]
            return " ".join([keyword.upper(), *map(number_text, numbers)])
    return None
