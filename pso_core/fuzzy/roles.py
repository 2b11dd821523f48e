"""What stretching a variable and mirroring it both need: its centre, and its numbers' roles."""

from pso_core.control.definition import PIECEWISE, SHAPES, SUGENO_SHAPES, Definition, Term


def roles_of(term: Term) -> str:
    """For each parameter: a position, width, slope, exponent, membership or coefficient."""
    count = len(term.params)
    if term.shape in SUGENO_SHAPES:
        return "c" * (count - 1) + "p"
    if term.shape == PIECEWISE:
        return "pm" * (count // 2)
    return SHAPES.get(term.shape, "m" * count).replace("b", "p")


def centres_of(definition: Definition) -> list[float]:
    """The middle of each variable's range; or of its functions, if the range does not hold them."""
    centres = [(v.low + v.high) / 2 for v in definition.variables]
    middle = centres[: len(definition.inputs)]
    for index, variable in enumerate(definition.outputs, len(middle)):
        levels = [
            term.params[-1] + sum(p * x for p, x in zip(term.params[:-1], middle, strict=False))
            for term in variable.terms
            if term.shape in SUGENO_SHAPES
        ]
        silent = (
            all(c.output != index - len(middle) for c in r.conclusions) for r in definition.rules
        )
        is_sum = (variable.defuzzifier or definition.defuzzifier) == "wtsum"
        if levels and (is_sum or (variable.accumulation is None and any(silent))):
            centres[index] = 0.0  # what it gives for a weak or silent rule, which nothing can move
        elif levels and not variable.low <= min(levels) <= max(levels) <= variable.high:
            centres[index] = (min(levels) + max(levels)) / 2
    return centres
