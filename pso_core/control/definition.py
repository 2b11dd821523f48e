"""A fuzzy controller as plain data, and the rules that make one valid."""

import dataclasses
import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

from pso_core import checks
from pso_core.errors import InputError, shown

MOST_VARIABLES = 100
MOST_TERMS = 10_000
MOST_RULES = 50_000
MOST_NUMBERS = 2_000_000
LARGEST_NUMBER = 1e150
MOST_GRID_POINTS = 10_001
MOST_GRID_VALUES = 2_002_000

# bdif is max(0, a + b - 1), and bsum is min(1, a + b).
IMPLICATIONS = ("min", "prod")
AND_METHODS = ("min", "prod", "bdif")
OR_METHODS = ("max", "probor", "bsum")
AGGREGATIONS = ("max", "probor", "sum", "bsum")
DEFUZZIFIERS = {
    "mamdani": ("centroid", "bisector", "mom", "som", "lom"),
    "sugeno": ("wtaver", "wtsum"),
}
# From a method's key in a .fis file, by which errors name it, to its field of a Definition.
METHOD_KEYS = {
    "AndMethod": "and_method", "OrMethod": "or_method", "ImpMethod": "implication",
    "AggMethod": "aggregation", "DefuzzMethod": "defuzzifier",
}  # fmt: skip
# Each parameter's role: an ordered breakpoint, a free position, a width, a slope or an exponent.
SHAPES = {
    "trimf": "bbb", "trapmf": "bbbb", "linsmf": "bb", "linzmf": "bb", "gaussmf": "wp",
    "gauss2mf": "wpwp", "gbellmf": "wep", "sigmf": "sp", "dsigmf": "spsp", "psigmf": "spsp",
    "smf": "pp", "zmf": "pp", "pimf": "pppp",
}  # fmt: skip
SUGENO_SHAPES = ("constant", "linear")
SAMPLED = "sampled"
# Straight between the points x1, y1, x2, y2, ..., and level beyond them.
PIECEWISE = "points"
# Fields that data and digests mention only where they are set, so that stored ones still match.
OPTIONAL_FIELDS = ("default", "resolution")

# A step of a condition in postfix order: (input, term), "and", "or" or "not".
Step: TypeAlias = tuple[int, int] | str


class Term(NamedTuple):
    """A membership or Sugeno function. A sampled one has a value per point of the universe."""

    name: str
    shape: str
    params: tuple[float, ...]


class Variable(NamedTuple):
    """One with a universe follows scikit-fuzzy, where each output has its own methods.

    A Mamdani output with a resolution, or a Sugeno output with an accumulation, follows
    IEC 61131-7. All others follow MATLAB.
    """

    name: str
    low: float
    high: float
    terms: tuple[Term, ...]
    universe: tuple[float, ...] = ()
    defuzzifier: str | None = None
    accumulation: str | None = None
    default: float | None = None
    resolution: int | None = None

    @property
    def has_own_grid(self) -> bool:
        """Otherwise a Mamdani output has MATLAB's 101 points, whose maxima go by magnitude."""
        return bool(self.universe or self.resolution)

    @property
    def fallback(self) -> float:
        """An output's value where no rule fires."""
        return 0.5 * (self.low + self.high) if self.default is None else self.default

    def __repr__(self) -> str:
        return f"Variable({', '.join(f'{name}={value!r}' for name, value in _fields(self))})"


class Conclusion(NamedTuple):
    output: int
    term: int
    negated: bool = False


class Rule(NamedTuple):
    """`connective` is what a .fis file states, even for a rule with one input or none."""

    condition: tuple[Step, ...]
    conclusions: tuple[Conclusion, ...]
    weight: float = 1.0
    connective: str = "and"
    and_method: str | None = None
    or_method: str | None = None


@dataclasses.dataclass(frozen=True)
class Definition:
    """Checked on construction: the kernels trust every index in it."""

    name: str
    kind: str
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    rules: tuple[Rule, ...]
    and_method: str = "min"
    or_method: str = "max"
    implication: str = "min"
    aggregation: str = "max"
    defuzzifier: str = "centroid"
    # What its file calls each rule, if not 1, 2, ... They are no part of its data or its digest.
    rule_labels: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        checks.one_of("Type", self.kind, DEFUZZIFIERS, "type")
        supported("AndMethod", self.and_method, AND_METHODS, "method")
        supported("OrMethod", self.or_method, OR_METHODS, "method")
        supported("ImpMethod", self.implication, IMPLICATIONS, "method")
        supported("AggMethod", self.aggregation, AGGREGATIONS, "method")
        supported("DefuzzMethod", self.defuzzifier, DEFUZZIFIERS[self.kind], "method")
        checks.whole_number("NumInputs", len(self.inputs), 1, MOST_VARIABLES)
        checks.whole_number("NumOutputs", len(self.outputs), 1, MOST_VARIABLES)
        checks.whole_number("NumRules", len(self.rules), 0, MOST_RULES)
        terms = [term for variable in self.variables for term in variable.terms]
        checks.whole_number("membership functions", len(terms), 0, MOST_TERMS)
        numbers = sum(len(t.params) for t in terms) + sum(len(r.condition) for r in self.rules)
        checks.whole_number("parameters and rule steps", numbers, 0, MOST_NUMBERS)
        for section, variables in (("Input", self.inputs), ("Output", self.outputs)):
            for number, variable in enumerate(variables, 1):
                is_function = section == "Output" and self.kind == "sugeno"
                self._check_variable(f"{section}{number}", variable, is_function)
        values = sum((v.resolution or 0) * len(v.terms) for v in self.outputs)
        checks.whole_number("output terms times resolution", values, 0, MOST_GRID_VALUES)
        for number, rule in enumerate(self.rules, 1):
            self._check_rule(f"Rule{number}", rule)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.inputs + self.outputs

    @property
    def names(self) -> list[str]:
        """All of the user's text."""
        labels = [term.name for variable in self.variables for term in variable.terms]
        return [*(variable.name for variable in self.variables), *labels, self.name]

    @property
    def is_sampled(self) -> bool:
        return bool(self.inputs[0].universe)

    def rule_name(self, index: int) -> str:
        """For messages."""
        has_labels = len(self.rule_labels) == len(self.rules)
        return self.rule_labels[index] if has_labels else str(index + 1)

    def _check_variable(self, field: str, variable: Variable, is_function: bool) -> None:
        low, high = (_number(f"{field}.Range", end) for end in (variable.low, variable.high))
        if low > high or (low == high and not is_function):
            raise InputError(f"{field}.Range", f"must rise, got [{low:g} {high:g}]")
        universe = variable.universe
        if bool(universe) != self.is_sampled or (universe and is_function):
            raise InputError(field, "sampled variables need a wholly sampled Mamdani system")
        if universe and (
            (universe[0], universe[-1]) != (low, high)
            or not all(a < b for a, b in itertools.pairwise(universe))
        ):
            raise InputError(field, "the universe must rise strictly from low to high")
        if variable.defuzzifier is not None:
            checks.one_of(field, variable.defuzzifier, DEFUZZIFIERS[self.kind], "defuzzifier")
        if variable.accumulation is not None:
            checks.one_of(field, variable.accumulation, IMPLICATIONS + AGGREGATIONS, "accumulation")
        if variable.default is not None:
            _number(f"{field}.default", variable.default)
        if variable.resolution is not None:
            checks.whole_number(f"{field}.resolution", variable.resolution, 2, MOST_GRID_POINTS)
        shapes = [SAMPLED] if universe else SUGENO_SHAPES if is_function else [*SHAPES, PIECEWISE]
        for number, term in enumerate(variable.terms, 1):
            name = f"{field}.MF{number}"
            supported(name, term.shape, shapes, "membership function")
            if term.shape == PIECEWISE:
                count = max(2, len(term.params) + len(term.params) % 2)
            else:
                count = len(universe) or parameter_count(term.shape, len(self.inputs))
            if len(term.params) != count:
                raise InputError(
                    name, f"{term.shape} takes {count} parameters, got {len(term.params)}"
                )
            _check_parameters(name, term)

    def _check_rule(self, field: str, rule: Rule) -> None:
        checks.finite_number(f"{field}.weight", rule.weight, 0, LARGEST_NUMBER)
        checks.one_of(field, rule.connective, ("and", "or"), "connective")
        checks.one_of(field, rule.and_method or self.and_method, AND_METHODS, "AND method")
        checks.one_of(field, rule.or_method or self.or_method, OR_METHODS, "OR method")
        depth = 0
        for step in rule.condition:
            if isinstance(step, str):
                depth -= checks.one_of(field, step, ("and", "or", "not"), "operator") != "not"
            else:
                _check_reference(field, "input", self.inputs, *step)
                depth += 1
            if depth < 1:
                break
        if rule.condition and depth != 1:
            raise InputError(field, "the condition is not a well-formed postfix expression")
        for output, term, negated in rule.conclusions:
            _check_reference(field, "output", self.outputs, output, term)
            if negated and (self.kind == "sugeno" or self.is_sampled):
                raise InputError(field, "a Sugeno or sampled output cannot be negated")

    def to_data(self) -> dict[str, Any]:
        """Dicts, lists, text and numbers only."""
        return {name: _plain(value) for name, value in vars(self).items() if name != "rule_labels"}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Definition":
        try:
            parts = {
                "inputs": tuple(_variable(**variable) for variable in data["inputs"]),
                "outputs": tuple(_variable(**variable) for variable in data["outputs"]),
                "rules": tuple(_rule(**rule) for rule in data["rules"]),
                "rule_labels": tuple(map(str, data.get("rule_labels", ()))),
            }
            return cls(**{**data, **parts, "name": str(data["name"])})
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError("controller", f"malformed definition: {shown(error)}") from None


def supported(field: str, value: Any, known: Collection[str], kind: str) -> None:
    """Offers no near name: rampmf is no misspelling of trapmf, but another tool's function."""
    if not isinstance(value, str) or value not in known:
        raise InputError(
            field, f"the {kind} {shown(value)} is not supported; these are: {', '.join(known)}"
        )


def parameter_count(shape: str, inputs: int) -> int:
    return inputs + 1 if shape == "linear" else 1 if shape == "constant" else len(SHAPES[shape])


def _number(field: str, value: float) -> float:
    return checks.finite_number(field, value, -LARGEST_NUMBER, LARGEST_NUMBER)


def _check_parameters(field: str, term: Term) -> None:
    for value in term.params:
        if not abs(value) <= LARGEST_NUMBER:
            _number(field, value)
    heights = {SAMPLED: term.params, PIECEWISE: term.params[1::2]}.get(term.shape)
    if heights and not 0 <= min(heights) <= max(heights) <= 1 + 1e-9:
        raise InputError(field, "membership values must lie from 0 to 1")
    if term.shape == PIECEWISE and list(term.params[::2]) != sorted(term.params[::2]):
        raise InputError(field, f"the points must go from left to right, got {shown(term.params)}")
    roles = SHAPES.get(term.shape, "")
    if "b" in roles and list(term.params) != sorted(term.params):
        raise InputError(field, f"{term.shape} needs rising parameters, got {list(term.params)}")
    if ("w", 0) in zip(roles, term.params, strict=False):
        raise InputError(field, f"{term.shape} needs a width other than 0")


def _check_reference(
    field: str, kind: str, variables: tuple[Variable, ...], index: int, term: int
) -> None:
    if not 0 <= index < len(variables):
        raise InputError(field, f"there is no {kind} {index + 1}")
    if not 0 <= term < len(variables[index].terms):
        raise InputError(
            field,
            f"names membership function {term + 1} of {kind} {shown(variables[index].name)}, "
            f"which has {len(variables[index].terms)}",
        )


def _fields(record: Any) -> list[tuple[str, Any]]:
    pairs = record._asdict().items()
    return [(name, item) for name, item in pairs if item is not None or name not in OPTIONAL_FIELDS]


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {name: _plain(item) for name, item in _fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _term(name: Any, shape: Any, params: Any) -> Term:
    return Term(str(name), shape, tuple(map(float, params)))


def _variable(name: Any, terms: Any, universe: Any = (), **rest: Any) -> Variable:
    if isinstance(rest.get("resolution"), float):  # as a protobuf Struct holds every number
        rest["resolution"] = int(rest["resolution"])
    return Variable(
        str(name),
        terms=tuple(_term(**term) for term in terms),
        universe=tuple(map(float, universe)),
        **rest,
    )


def _rule(condition: Any, conclusions: Any, **rest: Any) -> Rule:
    return Rule(
        tuple(s if isinstance(s, str) else (int(s[0]), int(s[1])) for s in condition),
        tuple(
            Conclusion(int(c["output"]), int(c["term"]), bool(c["negated"])) for c in conclusions
        ),
        **rest,
    )
