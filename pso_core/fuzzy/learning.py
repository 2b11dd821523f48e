"""Makes a Sugeno controller from data alone."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.control.building import EVEN_SHAPES, SYNONYMS
from pso_core.control.controller import Controller
from pso_core.control.definition import (
    MOST_RULES,
    MOST_TERMS,
    MOST_VARIABLES,
    Conclusion,
    Definition,
    Rule,
    Step,
    Term,
    Variable,
)
from pso_core.drivers.signatures import spelt_out
from pso_core.errors import InputError, shown
from pso_core.files.frames import by_name, is_table
from pso_core.fuzzy import consequents, partitions
from pso_core.fuzzy.data_fit import DEFAULT_VALIDATION, MOST_RULE_FIRINGS, split
from pso_core.fuzzy.data_rows import is_file, paired_rows
from pso_core.fuzzy.partitions import Premises
from pso_core.fuzzy.search_box import Tuning
from pso_core.fuzzy.tuning import TuningKeywords, tune
from pso_core.labels import is_series

# Weights would add nothing that widths and functions cannot do.
LEARNED_PARTS = ("inputs", "outputs")
DEFAULT_MAX_RULES = 100
TERM_COUNTS = (2, 3, 4, 5, 7, 9)
CLUSTER_COUNTS = (2, 3, 4, 6, 8, 12, 16)
# More rules must cut the cross-validated error to this share.
WORTHWHILE = 0.9
# Multiplications for one solution, which keep the choice of a size quick.
MOST_TRIAL_WORK = 400_000_000
FEWEST_ROWS = 3


@spelt_out(tune)
def learn(
    inputs: Any,
    outputs: Any,
    *,
    terms: int | Sequence[int] | None = None,
    clusters: int | None = None,
    max_rules: int = DEFAULT_MAX_RULES,
    shape: str = "gbellmf",
    order: int = 1,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    name: str = "learned",
    validation: float = DEFAULT_VALIDATION,
    **search: Unpack[TuningKeywords],
) -> Tuning:
    """Make a Sugeno controller that maps rows of `inputs` to `outputs`.

    The start is the linear fit, so the result is never worse than that on the held-out rows.

    Args:
        inputs: An array of rows, or a table as for `fit`. Their extent sets the ranges.
        outputs: Likewise, or one column.
        terms: How many each input has in a grid of rules; one number, or one for each input.
            By default cross-validation chooses. Clusters replace a grid past `max_rules`.
        clusters: Make this many rules, one for each cluster of rows, instead of a grid.
        max_rules: The most rules.
        shape: Of a grid's terms: "gbellmf", "gaussmf", "trimf" or "trapmf".
        order: 1 for linear output functions, 0 for constants.
        input_names: By default the columns' labels, or else in1, in2, ... A file needs them.
        output_names: Likewise, or else out1, ...
        name: The controller's name.

    Returns:
        A `Tuning`, as from `tune`.

    Raises:
        InputError: The rows are too few, not finite, or too many for the rules asked for.

    Example:
        >>> x = [k / 50 for k in range(101)]
        >>> learned = learn({"x": x}, {"y": [v * v for v in x]}, terms=3, seed=1)
        >>> learned.controller.evaluate({"x": 1.5}).round(2)
        array([2.25])
    """
    start, x, y = starting_point(
        inputs, outputs, terms=terms, clusters=clusters, max_rules=max_rules, shape=shape,
        order=order, input_names=input_names, output_names=output_names, name=name,
        validation=validation,
    )  # fmt: skip
    return tune(start, x, y, parts=LEARNED_PARTS, validation=validation, **search)


def starting_point(
    inputs: Any,
    outputs: Any,
    *,
    terms: int | Sequence[int] | None = None,
    clusters: int | None = None,
    max_rules: int = DEFAULT_MAX_RULES,
    shape: str = "gbellmf",
    order: int = 1,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    name: str = "learned",
    validation: float = DEFAULT_VALIDATION,
) -> tuple[Controller, Floats, Floats]:
    """The controller that `learn` tunes, and the data as arrays."""
    inputs, in_names = _named("inputs", inputs, input_names, "in")
    outputs, out_names = _named("outputs", outputs, output_names, "out")
    x, y = paired_rows(inputs, outputs, in_names, out_names)
    sources, targets = _variables(in_names, x), _variables(out_names, y)
    training, _ = split(len(x), validation)
    if len(training) < FEWEST_ROWS:
        raise InputError("inputs", f"need {FEWEST_ROWS} rows or more to fit, got {len(training)}")
    if len(x) * 22 > MOST_RULE_FIRINGS:
        raise InputError("inputs", f"rows times (rules + 20) is past {MOST_RULE_FIRINGS:,}")
    sizes = _Sizes(sources, targets, x[training], y[training], str(name), len(x))
    sizes.order = checks.whole_number("order", order, 0, 1)
    sizes.max_rules = checks.whole_number("max_rules", max_rules, 1, MOST_RULES)
    shape = checks.one_of("shape", SYNONYMS.get(str(shape), shape), EVEN_SHAPES, "shape")
    if terms is not None and clusters is not None:
        raise InputError("clusters", "cannot go with terms, which asks for a grid")
    if clusters is not None:
        start = sizes.of_clusters(checks.whole_number("clusters", clusters, 1, sizes.max_rules))
    elif terms is not None:
        start = sizes.of_grid(_term_counts(terms, len(sources)), shape)
    else:
        start = sizes.of_any_grid(shape)
    return Controller(start), x, y


def _term_counts(terms: Any, inputs: int) -> list[int]:
    listed = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms] * inputs
    if len(listed) != inputs:
        raise InputError("terms", f"must be one number, or {inputs} of them; got {shown(terms)}")
    return [checks.whole_number("terms", count, 1, 100) for count in listed]


def _named(field: str, data: Any, names: Sequence[str] | None, stem: str) -> tuple[Any, list[str]]:
    """The data, and the names of its variables."""
    labels: list[Any]
    if names is not None:
        labels = [names] if isinstance(names, str) else list(names)
    elif is_file(data):
        raise InputError(f"{field[:-1]}_names", "must say which columns of the file to use")
    elif is_table(data):
        labels = list(by_name(data, None))
    elif is_series(data):
        labels = [data.name]
    else:
        data = checks.finite_array(field, data)
        labels = [None] * (data.shape[1] if data.ndim > 1 else 1)
    checks.whole_number(f"columns of {field}", len(labels), 1, MOST_VARIABLES)
    named = [text if isinstance(text, str) else f"{stem}{k}" for k, text in enumerate(labels, 1)]
    if names is None and is_table(data) and named != labels:
        data = (
            data.set_axis(named, axis=1)
            if hasattr(data, "iloc")
            else dict(zip(named, data.values(), strict=True))
        )
    return data, named


def _variables(named: list[str], values: Floats) -> list[Variable]:
    """Without terms."""
    variables = []
    for label, low, high in zip(named, values.min(0).tolist(), values.max(0).tolist(), strict=True):
        room = 0 if low < high else max(abs(low), 1) / 2
        variables.append(Variable(label, low - room, high + room, ()))
    return variables


class _Sizes:
    """Makes starts of each size, and chooses among them."""

    def __init__(
        self, inputs: list[Variable], outputs: list[Variable], x: Floats, y: Floats, name: str,
        all_rows: int,
    ) -> None:  # fmt: skip
        self.inputs, self.outputs, self.x, self.y, self.name = inputs, outputs, x, y, name
        self.all_rows, self.order, self.max_rules = all_rows, 1, DEFAULT_MAX_RULES
        self.scales = np.array([variable.high - variable.low for variable in outputs])
        # More terms than an input has values could not be told apart.
        self.levels = [len(np.unique(column)) for column in x.T]
        self.planes = consequents.linear_fit(x, y, self.scales)

    def coefficients(self, rules: int) -> int:
        return rules * (len(self.inputs) * self.order + 1)

    def is_cheap(self, rules: int) -> bool:
        work = len(self.outputs) * len(self.x) * self.coefficients(rules) ** 2 // 2
        return (
            rules <= self.max_rules
            and work <= MOST_TRIAL_WORK
            and self.all_rows * (rules + 20) <= MOST_RULE_FIRINGS
        )

    def of_grid(self, counts: list[int], shape: str) -> Definition:
        counts = [*map(min, counts, self.levels)]
        if math.prod(counts) > self.max_rules:
            return self.of_any_clusters()
        return self.solvable("terms", partitions.grid(self.inputs, counts, shape))

    def of_clusters(self, count: int) -> Definition:
        self.check_terms("clusters", count * (len(self.inputs) + len(self.outputs)))
        return self.solvable("clusters", partitions.clusters(self.inputs, self.x, self.y, count))

    def of_any_grid(self, shape: str) -> Definition:
        grids = dict.fromkeys(tuple(min(n, level) for level in self.levels) for n in TERM_COUNTS)
        usable = [
            counts
            for counts in grids
            if self.is_cheap(math.prod(counts))
            and (self.coefficients(math.prod(counts)) <= len(self.x) / 2 or math.prod(counts) <= 8)
        ]
        if not usable:
            return self.of_any_clusters()
        return self.best(partitions.grid(self.inputs, counts, shape) for counts in usable)

    def of_any_clusters(self) -> Definition:
        counts = [
            n for n in CLUSTER_COUNTS if self.is_cheap(n) and self.coefficients(n) <= len(self.x)
        ]
        counts = counts or [min(2, self.max_rules)]
        return self.best(partitions.clusters(self.inputs, self.x, self.y, n) for n in counts)

    def best(self, candidates: Iterator[Premises]) -> Definition:
        """By the leave-one-out error before any search. They come from small to large."""
        listed = [self.solvable("inputs", premises) for premises in candidates]
        chosen, least = listed[0], math.inf
        for definition in listed if len(listed) > 1 else ():
            error = consequents.choose_pull(definition, self.x, self.y, self.scales).error
            if error < WORTHWHILE * least - 1e-9:
                chosen, least = definition, error
        return chosen

    def check_terms(self, field: str, count: int) -> None:
        if count > MOST_TERMS:
            raise InputError(field, f"would make {count:,} terms, past the limit of {MOST_TERMS:,}")

    def solvable(self, field: str, premises: Premises) -> Definition:
        rules = len(premises.cells)
        self.check_terms(
            field, rules * len(self.outputs) + sum(len(v.terms) for v in premises.inputs)
        )
        definition = self.definition(premises)
        if not consequents.can_solve(definition, len(self.x)):
            raise InputError(
                field,
                f"{rules:,} rules have too many coefficients to solve for on {len(self.x):,} rows; "
                "use fewer terms, clusters, inputs or rows, or order=0",
            )
        return definition

    def definition(self, premises: Premises) -> Definition:
        """Every rule concludes the linear fit, or with order 0 the mean."""
        rules = []
        for number, cell in enumerate(premises.cells):
            steps: list[Step] = [cell[0]]
            for pair in cell[1:]:
                steps += [pair, "and"]
            rules.append(
                Rule(tuple(steps), tuple(Conclusion(k, number) for k in range(len(self.outputs))))
            )
        outputs = []
        for variable, plane, column in zip(self.outputs, self.planes, self.y.T, strict=True):
            shape, params = (
                ("linear", plane.tolist()) if self.order else ("constant", [float(column.mean())])
            )
            terms = (Term(f"rule{k + 1}", shape, tuple(params)) for k in range(len(rules)))
            outputs.append(variable._replace(terms=tuple(terms)))
        return Definition(
            self.name, "sugeno", premises.inputs, tuple(outputs), tuple(rules), "prod", "max",
            "prod", "sum", "wtaver",
        )  # fmt: skip
