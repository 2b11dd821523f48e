"""What is amiss with a rule base: gaps, and rules that never fire, repeat or contradict."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pso_core.control.coverage import Gap, cells_of, find_gaps
from pso_core.control.definition import Definition, Rule
from pso_core.control.inference import Inference
from pso_core.control.logic import Clause, Literal, clauses
from pso_core.control.rule_text import Vocabulary
from pso_core.control.tables import degrees
from pso_core.control.unseen_terms import unseen_terms
from pso_core.files.text import printable

MOST_LISTED = 20


@dataclass(frozen=True)
class Report:
    """What `Controller.check` found. Printing it gives the findings in words.

    The fields count rules from 1. The messages use an FCL file's own labels.

    Attributes:
        gaps: A `Gap` for each output that some inputs within the ranges leave without a rule.
        never_fire: The rules that no inputs within the ranges make fire.
        repeats: (earlier, later) rules with the same condition and the same conclusion.
        contradictions: (earlier, later) rules with the same condition and different conclusions.
        exhaustive: Whether the search for gaps covered every case, rather than a sample.
        messages: Each finding as a sentence.
        unseen_terms: (output, term) for each concluded term that the output's grid misses.
    """

    gaps: tuple[Gap, ...]
    never_fire: tuple[int, ...]
    repeats: tuple[tuple[int, int], ...]
    contradictions: tuple[tuple[int, int], ...]
    exhaustive: bool
    messages: tuple[str, ...] = field(repr=False)
    unseen_terms: tuple[tuple[str, str], ...] = ()

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.messages

    def to_dict(self) -> dict[str, Any]:
        """The fields and `ok`, as data for JSON."""
        return {"ok": self.ok, **vars(self), "gaps": [gap._asdict() for gap in self.gaps]}

    def __str__(self) -> str:
        lines = [*self.messages[:MOST_LISTED]] or [
            "no gaps, and no rule that never fires, repeats or contradicts"
        ]
        if len(self.messages) > MOST_LISTED:
            lines.append(f"and {len(self.messages) - MOST_LISTED:,} more")
        if not self.exhaustive:
            lines.append("the search for gaps tried a sample of the cases, and may miss small ones")
        return "\n".join(map(printable, lines))


def review(definition: Definition, inference: Inference, words: Vocabulary) -> Report:
    cells = [*map(cells_of, definition.inputs)]
    gaps, exhaustive = find_gaps(definition, inference, cells)
    forms = [*map(clauses, definition.rules)]

    @functools.lru_cache(maxsize=1024)
    def holds(literal: Literal) -> Any:
        """For each cell of its input."""
        variable = definition.inputs[literal.input]
        mu = degrees(variable, variable.terms[literal.term], cells[literal.input].examples)
        return mu < 1 if literal.negated else mu > 0

    idle = [
        number
        for number, (rule, form) in enumerate(zip(definition.rules, forms, strict=True), 1)
        if not rule.weight or (form is not None and not any(_can_hold(c, holds) for c in form))
    ]
    repeats, contradictions = _clashes(definition, forms)

    def text(number: int) -> str:
        return words.write(definition.rules[number - 1])

    def rule(number: int) -> str:
        return f"rule {definition.rule_name(number - 1)}"

    unseen = unseen_terms(definition)
    messages = [
        *(_gap_message(gap, words) for gap in gaps),
        *(term.message for term in unseen),
        *(f"{rule(k)} never fires within the ranges: {text(k)}" for k in idle),
        *(f"{rule(k)} contradicts {rule(j)}: {text(k)}; but {text(j)}" for j, k in contradictions),
        *(f"{rule(k)} repeats {rule(j)}: {text(k)}" for j, k in repeats),
    ]
    return Report(
        tuple(gaps), tuple(idle), tuple(repeats), tuple(contradictions), exhaustive,
        tuple(messages), tuple(term[:2] for term in unseen),
    )  # fmt: skip


def _gap_message(gap: Gap, words: Vocabulary) -> str:
    extent = f"in {100 * gap.share:.3g}% of" if gap.share else "at points or edges of"
    # In full, since a gap may be a single point.
    example = ", ".join(
        f"{name} = {repr(x).removesuffix('.0')}"
        for name, x in zip(words.inputs.written, gap.example, strict=True)
    )
    return f"no rule fires for {gap.output!r} {extent} the input ranges, such as {example}"


def _can_hold(clause: Clause, holds: Callable[[Literal], Any]) -> bool:
    possible: dict[int, Any] = {}
    for literal in clause:
        possible[literal.input] = possible.get(literal.input, True) & holds(literal)
    return all(map(np.any, possible.values()))


def _condition_key(definition: Definition, rule: Rule, form: list[Clause] | None) -> Hashable:
    joins = sum(not isinstance(step, str) for step in rule.condition) > 1
    methods = rule.and_method or definition.and_method, rule.or_method or definition.or_method
    return rule.condition if form is None else frozenset(form), methods if joins else ()


def _clashes(
    definition: Definition, forms: list[list[Clause] | None]
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Each rule is paired with the first that it repeats, or else the first that it contradicts."""
    repeats: dict[tuple[int, int], None] = {}
    contradictions: dict[tuple[int, int], None] = {}
    # For a condition and an output: the first rule with each set of concluded terms.
    seen: dict[Hashable, dict[Hashable, int]] = {}
    for number, (rule, form) in enumerate(zip(definition.rules, forms, strict=True), 1):
        verdicts: dict[int, set[Hashable]] = {}
        for output, term, negated in rule.conclusions if rule.weight else ():
            _, shape, params = definition.outputs[output].terms[term]
            verdicts.setdefault(output, set()).add((shape, params, negated))
        condition = _condition_key(definition, rule, form)
        for output, verdict in verdicts.items():
            earlier = seen.setdefault((condition, output), {})
            if (same := earlier.setdefault(frozenset(verdict), number)) != number:
                repeats[same, number] = None
            elif len(earlier) > 1:
                contradictions[next(iter(earlier.values())), number] = None
    return [pair for pair in repeats if pair not in contradictions], list(contradictions)
