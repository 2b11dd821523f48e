"""The public fuzzy controller."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.control import batch, building
from pso_core.control.definition import Definition
from pso_core.control.formats import c_writer, exchange, fcl_reader, fis_reader, scikit
from pso_core.control.formats.decoding import LARGEST_FILE
from pso_core.control.inference import Finding, Inference
from pso_core.control.outcomes import Evaluation, Explanation, FilePath, FuzzyWarning, saved, warned
from pso_core.control.review import Report, review
from pso_core.control.rule_table import write_table
from pso_core.control.rule_text import Vocabulary
from pso_core.control.unseen_terms import unseen_notices
from pso_core.errors import InputError, shown, unknown_name
from pso_core.files.text import printable, read_limited


class Controller:
    """A compiled Mamdani or Sugeno system. It is immutable, and safe to share among threads.

    Make one with `build`, `from_fis`, `from_fcl` or `from_skfuzzy`, or with `learn`.
    Printing it shows its variables and rules.
    """

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self._inference = Inference(definition)
        self._input_count = len(definition.inputs)
        self._output_count = len(definition.outputs)

    @classmethod
    def build(
        cls,
        inputs: Mapping[str, Any],
        outputs: Mapping[str, Any],
        rules: str | Iterable[str] | None = None,
        *,
        table: Any = None,
        kind: str | None = None,
        name: str = "controller",
        and_method: str | None = None,
        or_method: str | None = None,
        implication: str | None = None,
        aggregation: str | None = None,
        defuzzifier: str | None = None,
    ) -> "Controller":
        """Make a controller from ranges, terms and rules.

        Args:
            inputs: For each name, `(low, high, terms)`. Terms are a list of names, which are spaced
                evenly, or a dict from names to shapes such as `("gaussmf", 0.5, 2)`.
            outputs: Likewise. A Sugeno term is a number, or a dict of coefficients by input name
                and "constant". `(low, high)` will do for one whose table holds numbers.
            rules: Lines such as "if error is negative and speed is not high then push is left".
            table: Rules over two inputs: text as `rule_table` gives it, a frame, a dict of dicts,
                or rows of cells; or a dict with one of those for each output. A cell is a term's
                name, or for a Sugeno output a number.
            kind: "mamdani" or "sugeno"; by default what the output terms are.
            name: Its name in files.
            and_method: "min", "prod" (the default for Sugeno) or "bdif", the bounded difference.
            or_method: "max", "probor" (a + b - ab) or "bsum", the bounded sum.
            implication: "min" or "prod".
            aggregation: "max", "probor", "sum" or "bsum".
            defuzzifier: "centroid", "bisector", or the mean, smallest or largest of the maxima:
                "mom", "som", "lom". For Sugeno, the weighted average or sum: "wtaver", "wtsum".

        Returns:
            A controller that follows MATLAB's conventions.

        Raises:
            InputError: A range, a term or a rule cannot be used; the message says which.

        Example:
            >>> fan = Controller.build(
            ...     {"heat": (20, 40, ["mild", "hot"])},
            ...     {"speed": (0, 100, {"slow": 10, "fast": 90})},
            ...     ["if heat is mild then speed is slow", "if heat is hot then speed is fast"],
            ... )
            >>> fan.evaluate({"heat": 35})
            array([70.])
        """
        methods = {
            "and_method": and_method, "or_method": or_method, "implication": implication,
            "aggregation": aggregation, "defuzzifier": defuzzifier,
        }  # fmt: skip
        definition = building.build(inputs, outputs, rules, table, kind, name, methods)
        return cls(warned(definition, unseen_notices(definition)))

    @classmethod
    def from_fis(cls, path: FilePath, *, encoding: str | None = None) -> "Controller":
        """Load a MATLAB .fis file. One that is neither UTF-8 nor UTF-16 needs its `encoding`."""
        content = read_limited(Path(path), LARGEST_FILE)
        return cls.from_fis_text(content, str(path), encoding=encoding)

    @classmethod
    def from_fis_text(
        cls, text: str | bytes, source: str = "fis", *, encoding: str | None = None
    ) -> "Controller":
        """Load the content of a .fis file. `source` names it in messages."""
        return cls(warned(*fis_reader.read(text, source, encoding)))

    @classmethod
    def from_fcl(
        cls, path: FilePath, *, encoding: str | None = None, block: str | None = None
    ) -> "Controller":
        """Load Fuzzy Control Language (IEC 61131-7). `block` picks a function block by name."""
        content = read_limited(Path(path), LARGEST_FILE)
        return cls.from_fcl_text(content, str(path), encoding=encoding, block=block)

    @classmethod
    def from_fcl_text(
        cls,
        text: str | bytes,
        source: str = "fcl",
        *,
        encoding: str | None = None,
        block: str | None = None,
    ) -> "Controller":
        """Load the content of an FCL file. `source` names it in messages."""
        return cls(warned(*fcl_reader.read(text, source, encoding, block)))

    @classmethod
    def from_skfuzzy(
        cls, system: Any, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> "Controller":
        """Compile a `skfuzzy.control.ControlSystem`.

        The labels give the column order. By default it is that of `system.antecedents` and
        `system.consequents`: the order in which the rules first mention the variables.
        """
        return cls(scikit.from_system(system, inputs, outputs))

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `build` as data for JSON, to edit: `Controller.build(**data)`."""
        return building.to_dict(self._definition, self._words)

    def to_fis(self, path: FilePath | None = None) -> str:
        """The .fis text, also written to `path`.

        A `FuzzyWarning` says what the format changes, and what Octave or fuzzylite will not take.
        """
        return saved(path, *exchange.as_fis(self._definition))

    def to_fcl(self, path: FilePath | None = None, *, dialect: str = "jfuzzylogic") -> str:
        """The FCL text, also written to `path`. A `FuzzyWarning` says what the format changes.

        No file loads in both jFuzzyLogic and fuzzylite; for the latter, `dialect` is "fuzzylite".
        """
        return saved(path, *exchange.as_fcl(self._definition, dialect))

    def to_c(
        self, name: str | None = None, path: FilePath | None = None, *, dtype: str = "double"
    ) -> str:
        """C99 source of `void name(const double *in, double *out)`, also written to `path`.

        It needs no header, library or allocation. `dtype` may also be "float". It is also C++,
        and on an AVR chip its tables stay in flash. Every name that it defines begins with `name`,
        so the text can be a part of a larger file.
        """
        return saved(path, c_writer.write(self._definition, self._words, name, dtype), [])

    def to_skfuzzy(self, points: int = 1001) -> Any:
        """A Mamdani controller as a `ControlSystem`, with about `points` samples per variable."""
        return scikit.to_system(self._definition, checks.whole_number("points", points, 2, 10**6))

    def check(self) -> Report:
        """Find gaps, unseen output terms, and rules that never fire, repeat or contradict."""
        return review(self._definition, self._inference, self._words)

    def rule_table(self) -> str:
        """The rules as a two-way table, if each joins the same two inputs by AND."""
        return write_table(self._definition, self._words)

    @functools.cached_property
    def _words(self) -> Vocabulary:
        return Vocabulary(self._definition.inputs, self._definition.outputs)

    @functools.cached_property
    def _rule_texts(self) -> tuple[str, ...]:
        return tuple(map(self._words.write, self._definition.rules))

    @property
    def rules(self) -> tuple[str, ...]:
        """Each rule in the words that `build` reads."""
        return self._rule_texts

    @property
    def name(self) -> str:
        """Its name in files."""
        return self._definition.name

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs, in the order of a row."""
        return tuple(variable.name for variable in self._definition.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs, in the order of a row."""
        return tuple(variable.name for variable in self._definition.outputs)

    @property
    def input_ranges(self) -> tuple[tuple[float, float], ...]:
        """(low, high) for each input."""
        return tuple((variable.low, variable.high) for variable in self._definition.inputs)

    @property
    def output_ranges(self) -> tuple[tuple[float, float], ...]:
        """(low, high) for each output."""
        return tuple((variable.low, variable.high) for variable in self._definition.outputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Controller) and (
            building.essence(self._definition) == building.essence(other._definition)
        )

    def __hash__(self) -> int:
        return hash(building.essence(self._definition))

    def __reduce__(self) -> tuple[Any, ...]:
        return Controller, (self._definition,)

    def __repr__(self) -> str:
        return f"<Controller {self.name!r}: {self.inputs} -> {self.outputs}>"

    def __str__(self) -> str:
        lines = [f"{self.name} ({self._definition.kind})"]
        for k, variable in enumerate(self._definition.variables):
            terms = ", ".join(term.name for term in variable.terms)
            role = "input" if k < self._input_count else "output"
            lines.append(f"{role} {variable.name}, {variable.low:g} to {variable.high:g}: {terms}")
        return "\n".join(map(printable, [*lines, *self.rules]))

    def evaluate(self, inputs: Any, *, warn: bool = True) -> Floats:
        """Outputs for one row or an (n, inputs) batch; dicts, series and frames go by name.

        With one input, a flat list of several values is a batch.
        Gives a `FuzzyWarning` if no rule fired or an input was out of range, unless `warn` is off.
        """
        rows, results = self._arrays(inputs)
        findings = batch.evaluate(self._inference, rows, results)
        if findings and (warn or findings & Finding.NOT_FINITE):
            for message in self._complaints(self.evaluate_with_flags(rows)):
                warnings.warn(message, FuzzyWarning, stacklevel=2)
        return results

    def evaluate_with_flags(self, inputs: Any) -> Evaluation:
        """As `evaluate`, with flags in place of warnings."""
        rows, results = self._arrays(inputs)
        unfired = np.empty(results.shape, np.bool_)
        findings = batch.evaluate(self._inference, rows, results, unfired)
        if findings & Finding.NOT_FINITE:
            checks.finite_array("inputs", rows)
        if not findings & Finding.OUT_OF_RANGE:
            return Evaluation(results, unfired, np.zeros(rows.shape, np.bool_))
        low, high = np.array(self.input_ranges).T
        return Evaluation(results, unfired, (rows < low) | (rows > high))

    def explain(self, inputs: Any) -> Explanation:
        """The memberships and rule strengths behind one row."""
        row, _ = self._arrays(inputs)
        if row.ndim != 1:
            raise InputError("inputs", f"explain takes one row, got shape {row.shape}")
        evaluation = self.evaluate_with_flags(row)
        memberships, strengths = (iter(part.tolist()) for part in self._inference.strengths(row))
        return Explanation(
            [[(t.name, next(memberships)) for t in v.terms] for v in self._definition.inputs],
            [(text, next(strengths)) for text in self.rules],
            *evaluation,
        )

    def _arrays(self, inputs: Any) -> tuple[Floats, Floats]:
        """The inputs as the kernel reads them, and an array for the outputs."""
        if type(inputs) is not np.ndarray:
            inputs = checks.unmasked(inputs)
            if labels.has_labels(inputs):
                inputs = labels.in_order(inputs, self.inputs)
        try:
            rows = np.ascontiguousarray(inputs, np.float64)
        except (TypeError, ValueError):
            rows = checks.real_array("inputs", self._in_order(inputs))
        if rows.ndim > 2 or rows.shape[-1] != self._input_count:
            if rows.ndim != 1 or self._input_count != 1:
                raise InputError(
                    "inputs",
                    f"need a value for each of {self.inputs} per row, got shape {rows.shape}",
                )
            rows = rows[:, None]
        count = self._output_count
        return rows, np.empty(count if rows.ndim == 1 else (len(rows), count))

    def _in_order(self, inputs: Any) -> Any:
        if not isinstance(inputs, Mapping):
            return inputs
        for name in inputs:
            if name not in self.inputs:
                raise InputError("inputs", unknown_name("input", name, self.inputs))
        if len(inputs) != self._input_count:
            raise InputError("inputs", f"need each of {self.inputs}, got {shown(list(inputs))}")
        columns = (checks.unmasked(inputs[name]) for name in self.inputs)
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            raise InputError("inputs", "the columns differ in length") from None

    def _complaints(self, evaluation: Evaluation) -> list[str]:
        return [
            message.format(shown(name))
            for message, names, flags in (
                ("input {} is out of range", self.inputs, evaluation.out_of_range),
                ("no rule fired for output {}", self.outputs, evaluation.no_rule_fired),
            )
            for name, flagged in zip(names, map(np.any, np.atleast_2d(flags).T), strict=True)
            if flagged
        ]


def definition_of(controller: Controller) -> Definition:
    """For the other packages of this project; a definition is no public type."""
    return controller._definition
