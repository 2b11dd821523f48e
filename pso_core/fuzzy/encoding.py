"""What a point of a tuning run means: a layout's numbers, then conclusions, then gains."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.control.controller import Controller
from pso_core.control.definition import Definition
from pso_core.fuzzy.conclusions import Choice, renumbered
from pso_core.fuzzy.decoder import Decoder
from pso_core.fuzzy.gains import scaled
from pso_core.fuzzy.layout import Layout
from pso_core.fuzzy.roles import centres_of
from pso_core.fuzzy.symmetry import Reflection, Symmetry
from pso_core.space.variables import Integer


class Encoding:
    """Under a symmetry, only one of each pair of numbers or of rules has a coordinate."""

    def __init__(
        self,
        layout: Layout,
        numbered: Collection[tuple[int, int]],
        choices: Sequence[Choice] = (),
        gains: Sequence[tuple[float, float]] = (),
        symmetry: Symmetry | None = None,
    ) -> None:
        self.layout, self.symmetry = layout, symmetry
        self._numbered = numbered
        self._reflection = None if symmetry is None else Reflection(symmetry, layout)
        self._places = layout.places if self._reflection is None else self._reflection.leaders
        self._choices = [*filter(None, map(self._led, choices))]
        self._gains = {k: ends for k, ends in enumerate(gains) if ends[0] < ends[1]}
        self._centres = centres_of(layout.definition)
        rules = layout.definition.rules
        self.bounds: list[Any] = [
            *(layout.ranges[place] for place in self._places),
            *(Integer(0, len(choice.terms) - 1) for choice in self._choices),
            *((math.log(low), math.log(high)) for low, high in self._gains.values()),
        ]
        self.start = [
            *(layout.values[place] for place in self._places),
            *(terms.index(rules[rule].conclusions[k].term) for rule, k, terms in self._choices),
            *[0.0] * len(self._gains),
        ]

    @property
    def is_layout(self) -> bool:
        """Whether the compiled decoder does it all."""
        return not (self.symmetry or self._choices or self._gains)

    def _partners(self, rule: int, conclusion: int) -> list[int]:
        assert self.symmetry is not None
        definition = self.layout.definition
        output = definition.rules[rule].conclusions[conclusion].output
        return self.symmetry.terms[len(definition.inputs) + output]

    def _led(self, choice: Choice) -> Choice | None:
        """A rule that is its own opposite can only conclude a term that is too."""
        if self.symmetry is None or self.symmetry.rules[choice.rule] > choice.rule:
            return choice
        partners = self._partners(choice.rule, choice.conclusion)
        terms = [term for term in choice.terms if partners[term] == term]
        is_free = self.symmetry.rules[choice.rule] == choice.rule and len(terms) > 1
        return choice._replace(terms=terms) if is_free else None

    def controller(self, point: Floats) -> Controller:
        return Controller(self.definition(point))

    def definition(self, point: Floats) -> Definition:
        numbers, picks, exponents = np.split(
            point, np.cumsum([len(self._places), len(self._choices)])
        )
        definition = self._concluding(self.layout.filled(self._values(numbers)), picks)
        if self._gains:
            gains = [1.0] * len(definition.variables)
            for index, exponent in zip(self._gains, exponents, strict=True):
                gains[index] = math.exp(exponent)
            definition = scaled(definition, gains, self._centres)
        return self.named(definition)

    def named(self, definition: Definition) -> Definition:
        """A constant that is named by its value must not keep the old one as its name."""
        return renumbered(definition, self._numbered) if self._numbered else definition

    def _values(self, numbers: Floats) -> Floats:
        layout, decode = self.layout, Decoder(self.layout)
        if self._reflection is None:
            return decode(numbers)
        values = np.array(layout.values, float)
        values[self._places] = numbers
        values[: layout.size] = decode(self._reflection.followed(values)[layout.places])
        return self._reflection.evened(values)

    def _concluding(self, definition: Definition, picks: Floats) -> Definition:
        if not self._choices:
            return definition
        conclusions = [list(rule.conclusions) for rule in definition.rules]
        for (rule, k, terms), pick in zip(self._choices, picks, strict=True):
            term = terms[round(pick)]
            conclusions[rule][k] = conclusions[rule][k]._replace(term=term)
            if self.symmetry:
                opposite = conclusions[self.symmetry.rules[rule]]
                opposite[k] = opposite[k]._replace(term=self._partners(rule, k)[term])
        each = zip(definition.rules, conclusions, strict=True)
        return replace(definition, rules=tuple(r._replace(conclusions=tuple(c)) for r, c in each))
