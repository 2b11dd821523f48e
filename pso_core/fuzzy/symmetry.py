"""Finds a controller's mirror symmetry, so that tuning can keep it.

Mirroring inputs about their centres maps terms to terms, and rules to rules. It mirrors an *odd*
output too, such as a force, and leaves an *even* one as it is, such as a scheduled gain.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.control.controller import Controller
from pso_core.control.coverage import scattered
from pso_core.control.definition import PIECEWISE, SAMPLED, SUGENO_SHAPES, Definition, Term
from pso_core.control.logic import clauses
from pso_core.errors import InputError, shown
from pso_core.fuzzy.layout import Layout
from pso_core.fuzzy.roles import centres_of, roles_of

ODD, EVEN = -1, 1
OTHER_SIDE = {"linsmf": "linzmf", "linzmf": "linsmf", "smf": "zmf", "zmf": "smf"}
# As shares of a range: what files with four digits leave of a symmetry, and what rounding does.
TOLERANCE, ROUNDING = 1e-3, 1e-6
MOST_TRIED_SETS = 64
TRIAL_ROWS = 200


class Image(NamedTuple):
    """A number of a mirrored term: offset + sum(factor * params[k]), for each k: factor."""

    factors: dict[int, float]
    offset: float = 0.0


class Symmetry:
    """Raises unless the definition keeps to these `signs` of its inputs, of which ODD mirrors."""

    def __init__(self, definition: Definition, signs: Sequence[int]) -> None:
        self.definition, self.centres = definition, centres_of(definition)
        self.signs = list(signs)
        # For each variable the partner of each term, and the partner of each rule.
        self.terms = [self._paired_terms(index, {}) for index in range(len(signs))]
        self.rules = self._paired_rules()
        for index in range(len(signs), len(definition.variables)):
            self._add_output(index)
        plain = Layout(definition)
        self.definition = plain.filled(Reflection(self, plain).evened(np.array(plain.values)))
        self._check_outputs()

    def image(self, index: int, term: Term) -> list[Image]:
        """The parameters of the partner of a term of variable `index`."""
        sign, twice, roles = self.signs[index], 2 * self.centres[index], roles_of(term)
        order = list(range(len(roles)))
        if term.shape in SUGENO_SHAPES:
            slopes = [Image({k: sign * self.signs[k]}) for k in order[:-1]]
            shifts = {k: sign * 2 * self.centres[k] for k in order[:-1] if self.signs[k] == ODD}
            return [*slopes, Image({order[-1]: sign, **shifts}, twice * (sign == ODD))]
        if sign == EVEN:
            return [Image({k: 1}) for k in order]
        if term.shape in (PIECEWISE, "gauss2mf", "psigmf", "dsigmf"):
            order = [k ^ 1 for k in reversed(order)]  # the pairs, from right to left
        elif term.shape == SAMPLED or set(roles) == {"p"}:
            order.reverse()
        turned = "p" if term.shape == "dsigmf" else "ps"
        return [
            Image({k: -1 if roles[k] in turned else 1}, twice * (roles[k] == "p")) for k in order
        ]

    def _are_partners(self, index: int, term: Term, other: Term) -> bool:
        variable = self.definition.variables[index]
        shape = OTHER_SIDE.get(term.shape, term.shape) if self.signs[index] == ODD else term.shape
        if (shape, len(term.params)) != (other.shape, len(other.params)):
            return False
        span = variable.high - variable.low or abs(term.params[-1] - self.centres[index])
        each = zip(self.image(index, term), other.params, roles_of(other), strict=True)
        return all(
            abs(offset + sum(f * term.params[k] for k, f in factors.items()) - value)
            <= TOLERANCE * {"p": span, "m": 1}.get(role, abs(value))
            for (factors, offset), value, role in each
        )

    def _paired_terms(self, index: int, pairs: dict[int, int]) -> list[int]:
        """Completes the `pairs` that the rules demand."""
        variable = self.definition.variables[index]
        for k, term in enumerate(variable.terms):
            rest = (j for j in range(k, len(variable.terms)) if j not in pairs)
            fitting = (j for j in rest if self._are_partners(index, term, variable.terms[j]))
            if k not in pairs:
                if (partner := next(fitting, None)) is None:
                    raise _lopsided(
                        f"{shown(variable.name)} has no mirror image of its term "
                        f"{shown(term.name)} about {self.centres[index]:g}"
                    )
                pairs |= {k: partner, partner: k}
        return [pairs[k] for k in range(len(variable.terms))]

    def _paired_rules(self) -> list[int]:
        definition, rules = self.definition, self.definition.rules

        def key(index: int, is_mirrored: bool) -> Hashable:
            rule = rules[index]
            steps = tuple(
                (s[0], self.terms[s[0]][s[1]]) if is_mirrored and not isinstance(s, str) else s
                for s in rule.condition
            )
            form = clauses(rule._replace(condition=steps))
            outputs = tuple((c.output, c.negated) for c in rule.conclusions)
            methods = rule.and_method, rule.or_method
            return steps if form is None else frozenset(form), outputs, methods, rule.weight

        waiting: dict[Hashable, list[int]] = {}
        for index in reversed(range(len(rules))):
            waiting.setdefault(key(index, False), []).append(index)
        partners = []
        for index in range(len(rules)):
            if not (found := waiting.get(key(index, True))):
                raise _lopsided(f"rule {definition.rule_name(index)} has no opposite of its weight")
            partners.append(found.pop())
        return partners

    def _add_output(self, index: int) -> None:
        """One that is flat could be either. A lone output then drives, and several schedule."""
        complaints = []
        for sign in (ODD, EVEN) if len(self.definition.outputs) == 1 else (EVEN, ODD):
            self.signs[index:] = [sign]
            pairs, misfits = self._concluded_pairs(index)
            try:
                if misfits:
                    first, second = map(self.definition.rule_name, misfits[0])
                    name = shown(self.definition.variables[index].name)
                    subject = f"rule {first} and its opposite, rule {second}, conclude"
                    subject = (
                        f"rule {first}, its own opposite, concludes" if first == second else subject
                    )
                    raise _lopsided(f"{subject} what does not match for {name}")
                self.terms.append(self._paired_terms(index, pairs))
            except InputError as error:
                complaints.append((len(misfits), error))
            else:
                return
        raise min(complaints, key=lambda complaint: complaint[0])[1]

    def _concluded_pairs(self, index: int) -> tuple[dict[int, int], list[tuple[int, int]]]:
        """The terms that opposite rules conclude; and the rules for which those are no partners."""
        rules, terms = self.definition.rules, self.definition.variables[index].terms
        pairs, misfits = dict[int, int](), []
        for k, partner in enumerate(self.rules):
            for a, b in zip(rules[k].conclusions, rules[partner].conclusions, strict=True):
                if a.output == index - len(self.definition.inputs) and not (
                    pairs.setdefault(a.term, b.term) == b.term
                    and self._are_partners(index, terms[a.term], terms[b.term])
                ):
                    misfits.append((k, partner))
        return pairs, misfits

    def _check_outputs(self) -> None:
        """A defuzzifier, a default or uneven samples may still favour one side."""
        controller, count = Controller(self.definition), len(self.definition.inputs)
        low, high = np.array(controller.input_ranges).T
        rows = low + scattered(TRIAL_ROWS + 1, count)[1:] * (high - low)
        centres, signs = np.array(self.centres), np.array(self.signs)
        mirrored = centres[:count] + signs[:count] * (rows - centres[:count])
        here, there = (
            controller.evaluate(x, warn=False) - centres[count:] for x in (rows, mirrored)
        )
        spans = np.maximum(np.ptp(controller.output_ranges, axis=1), abs(here).max(axis=0))
        for row, output in np.argwhere(abs(here - signs[count:] * there) > ROUNDING * spans)[:1]:
            at = ", ".join(f"{x:.4g}" for x in rows[row])
            raise _lopsided(
                f"its terms and rules match, but {shown(controller.outputs[output])} at ({at}) and "
                "at the opposite inputs does not; see to its defuzzifier, default and samples"
            )


def symmetry_of(definition: Definition) -> Symmetry:
    """That which mirrors all inputs, or else as many as can be."""
    count, complaints = len(definition.inputs), []
    used = sorted({s[0] for r in definition.rules for s in r.condition if not isinstance(s, str)})
    for kept in itertools.islice(_subsets(used), MOST_TRIED_SETS):
        try:
            return Symmetry(definition, [EVEN if k in kept else ODD for k in range(count)])
        except InputError as error:
            complaints.append(error)
    raise complaints[0]


def _subsets(items: list[int]) -> Iterator[tuple[int, ...]]:
    """From the empty one up, and without the whole."""
    for size in range(max(len(items), 1)):
        yield from itertools.combinations(items, size)


def _lopsided(reason: str) -> InputError:
    return InputError("symmetric", f"needs a start that is symmetric, and {reason}")


class Reflection:
    """A symmetry as an affine map of a layout's values, which is its own inverse."""

    def __init__(self, symmetry: Symmetry, layout: Layout) -> None:
        images = [Image({place: 1}) for place in range(len(layout.values))]
        warps = {warp.first: warp for warp in layout.warps}
        for index, variable in enumerate(layout.definition.variables):
            firsts, sign = layout.firsts[index], symmetry.signs[index]
            for term, first, partner in zip(
                variable.terms, firsts, symmetry.terms[index], strict=True
            ):
                for place, (factors, offset) in enumerate(
                    symmetry.image(index, term), firsts[partner]
                ):
                    images[place] = Image({first + k: f for k, f in factors.items()}, offset)
                if warp := warps.get(first):
                    knots = range(warp.first_knot, warp.first_knot + warp.knots)[::sign]
                    for place, knot in enumerate(knots, warps[firsts[partner]].first_knot):
                        images[place] = Image({knot: sign}, (1 - sign) * symmetry.centres[index])
        for place, partner in enumerate(symmetry.rules, layout.first_weight):
            images[place] = Image({layout.first_weight + partner: 1})
        entries = [(i, k, f) for i, image in enumerate(images) for k, f in image.factors.items()]
        self._rows, self._columns, self._factors = map(np.array, zip(*entries, strict=True))
        self._offsets = np.array([image.offset for image in images])
        # An image's first factor is that of the partner. Of two partners, the earlier leads.
        sources = [next(iter(image.factors.items())) for image in images]
        self._follows = np.array([k < place for place, (k, _) in enumerate(sources)])
        self.leaders = [
            place
            for place in layout.places
            if sources[place][0] > place or sources[place] == (place, 1)
        ]

    def __call__(self, values: Floats) -> Floats:
        sums = np.bincount(self._rows, self._factors * values[self._columns])
        return np.asarray(self._offsets + sums, np.float64)

    def followed(self, values: Floats) -> Floats:
        """With each follower opposite its leader."""
        return np.where(self._follows, self(values), values)

    def evened(self, values: Floats) -> Floats:
        """The mean with the mirror image, which keeps any order and distance that both have."""
        return (values + self(values)) / 2
