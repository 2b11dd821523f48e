"""The part "gains": a factor on each variable, which the terms then absorb."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pso_core.control.definition import LARGEST_NUMBER, Definition, Term, Variable
from pso_core.control.outcomes import FuzzyWarning
from pso_core.errors import warn
from pso_core.fuzzy.roles import centres_of, roles_of

# The limits of a gain, and of its inverse. Inputs take the first at which no gap opens.
LIMITS = (30.0, 10.0, 3.0, 2.0, 1.5, 1.2, 1.0)
# Below this, the user hears why.
AMPLE_LIMIT = 3.0
# What is left of a term without its right side, and without its left side.
HALVES = {"trimf": ("linsmf", "linzmf"), "trapmf": ("linsmf", "linzmf"), "pimf": ("smf", "zmf")}


def with_shoulders(definition: Definition) -> Definition:
    """An input's term that is 1 at an end of the range stays 1 beyond it, as if gains saturated."""

    def levelled(variable: Variable, term: Term) -> Term:
        if term.shape in HALVES and term.params[1] <= variable.low:
            return Term(term.name, HALVES[term.shape][1], term.params[-2:])
        if term.shape in HALVES and term.params[-2] >= variable.high:
            return Term(term.name, HALVES[term.shape][0], term.params[:2])
        return term

    inputs = (v._replace(terms=tuple(levelled(v, t) for t in v.terms)) for v in definition.inputs)
    return replace(definition, inputs=tuple(inputs))


def gain_ranges(
    definition: Definition, opens_gap: Callable[[Definition], bool]
) -> list[tuple[float, float]]:
    """For each variable."""
    inputs, outputs = len(definition.inputs), len(definition.outputs)

    def is_safe(gain: float) -> bool:
        gains = [gain] * inputs + [1.0] * outputs
        return gain == 1 or not opens_gap(scaled(definition, gains, centres_of(definition)))

    low, high = (next(g for limit in LIMITS if is_safe(g := limit**power)) for power in (-1, 1))
    if min(1 / low, high) < AMPLE_LIMIT:
        warn(
            f"the inputs' gains are kept from {low:.2g} to {high:.2g}, since beyond that no rule "
            "would fire in more of their ranges; close the gaps that check() shows, and let the "
            "outer terms reach 1 at the ends of the ranges",
            FuzzyWarning,
        )
    return [(low, high)] * inputs + [(1 / LIMITS[0], LIMITS[0])] * outputs


def scaled(definition: Definition, gains: Sequence[float], centres: Sequence[float]) -> Definition:
    """The controller d + h (f(c + g (x - c)) - d), for gains g and h about the centres c and d."""
    count = len(definition.inputs)
    each = list(zip(definition.variables, centres, gains, strict=True))
    inputs = tuple(_input(variable, centre, gain) for variable, centre, gain in each[:count])

    def fed(term: Term) -> Term:
        if term.shape != "linear":
            return term
        parts = list(zip(term.params[:-1], centres, gains, strict=False))
        constant = term.params[-1] + sum(slope * c * (1 - g) for slope, c, g in parts)
        return term._replace(params=(*(slope * g for slope, _, g in parts), constant))

    outputs = tuple(
        _stretched(variable._replace(terms=tuple(map(fed, variable.terms))), centre, gain)
        for variable, centre, gain in each[count:]
    )
    return replace(definition, inputs=inputs, outputs=outputs)


def _input(variable: Variable, centre: float, gain: float) -> Variable:
    """It keeps its range, which says what the sensor may read. Only samples can widen that."""
    moved = _stretched(variable, centre, 1 / gain)
    if not variable.universe:
        return variable._replace(terms=moved.terms)
    if not variable.low < moved.low < moved.high < variable.high:
        return moved
    terms = (t._replace(params=(t.params[0], *t.params, t.params[-1])) for t in moved.terms)
    universe = (variable.low, *moved.universe, variable.high)
    return variable._replace(terms=tuple(terms), universe=universe)


def _stretched(variable: Variable, centre: float, factor: float) -> Variable:
    if factor == 1:
        return variable

    def moved(value: float, role: str = "p") -> float:
        if role == "p":
            return min(max(centre + factor * (value - centre), -LARGEST_NUMBER), LARGEST_NUMBER)
        return value * factor if role in "wc" else value / factor if role == "s" else value

    return variable._replace(
        low=moved(variable.low),
        high=moved(variable.high),
        terms=tuple(
            t._replace(params=tuple(map(moved, t.params, roles_of(t)))) for t in variable.terms
        ),
        universe=tuple(map(moved, variable.universe)),
        default=None if variable.default is None else moved(variable.default),
    )
