"""The shapes that fuzzylite names in FCL, in both directions."""

from pso_core.control.definition import LARGEST_NUMBER, Term
from pso_core.control.formats.fcl_terms import (
    HEIGHTS,
    Function,
    extent_of,
    number_text,
    read_numbers,
    term_text,
)
from pso_core.control.formats.fcl_tokens import Tokens

FUNCTIONS = {
    "Triangle": Function("trimf", (0, 1, 2)),
    "Trapezoid": Function("trapmf", (0, 1, 2, 3)),
    "Rectangle": Function("trapmf", (0, 0, 1, 1)),
    "Ramp": Function("linsmf", (0, 1)),
    "Gaussian": Function("gaussmf", (1, 0)),
    "GaussianProduct": Function("gauss2mf", (1, 0, 3, 2)),
    "Bell": Function("gbellmf", (1, 2, 0)),
    "Sigmoid": Function("sigmf", (1, 0)),
    "SigmoidDifference": Function("dsigmf", (1, 0, 2, 3)),
    "SigmoidProduct": Function("psigmf", (1, 0, 2, 3)),
    "SShape": Function("smf", (0, 1)),
    "ZShape": Function("zmf", (0, 1)),
    "PiShape": Function("pimf", (0, 1, 2, 3)),
    "Constant": Function("constant", (0,)),
}
KEYWORDS = {name.lower(): name for name in (*FUNCTIONS, "Linear", "Discrete")}
# Its rules take these for keywords, hedges or functions, wherever they stand.
RULE_TEXT = """
    if is then and or not with any very somewhat seldom extremely abs fabs ceil floor round sqrt pow
    exp log log10 log1p sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh fmod min
    max gt ge eq neq le lt
"""
RULE_WORDS = frozenset(RULE_TEXT.split())


def read_term(tokens: Tokens, name: str, inputs: int) -> tuple[Term, list[float]]:
    """As `fcl_terms.read_term`. A last, further number is the term's height."""
    keyword = KEYWORDS[tokens.take().text.lower()]
    numbers = [min(max(x, -LARGEST_NUMBER), LARGEST_NUMBER) for x in read_numbers(tokens)]
    if keyword == "Linear":
        if len(numbers) not in (inputs, inputs + 1):
            raise tokens.error(f"Linear takes {inputs + 1} numbers, got {len(numbers)}")
        return Term(name, "linear", (*numbers, 0.0)[: inputs + 1]), []
    pairs = Function("points", tuple(range(max(len(numbers) // 2, 1) * 2)))
    shape, order = FUNCTIONS.get(keyword, pairs)
    count = max(order) + 1
    if not count <= len(numbers) <= count + (shape != "constant"):
        raise tokens.error(f"{keyword} takes {count} numbers, got {len(numbers)}")
    params, height = [numbers[place] for place in order], [*numbers, 1.0][count]
    if keyword == "Ramp" and params[0] == params[1]:
        raise tokens.error("a Ramp needs two different ends")
    if keyword == "Ramp" and params[0] > params[1]:
        shape, params = "linzmf", params[::-1]
    if height != 1:
        if shape not in (*HEIGHTS, "points") or not 0 < height < 1:
            raise tokens.error(f"a {keyword} with a height of {height:g} is not supported")
        xs, ys = (params, HEIGHTS[shape]) if shape in HEIGHTS else (params[::2], params[1::2])
        shape, params = "points", [v for x, y in zip(xs, ys, strict=True) for v in (x, height * y)]
    term = Term(name, shape, tuple(params))
    return term, [x for x in extent_of(term) if abs(x) < LARGEST_NUMBER]


def fuzzylite_text(term: Term) -> str | None:
    """None for samples."""
    shape, p = term.shape, term.params
    if shape in ("linsmf", "linzmf") and p[0] == p[1]:  # such a Ramp is 0 everywhere
        ends = (p[0], LARGEST_NUMBER) if shape == "linsmf" else (-LARGEST_NUMBER, p[0])
        return " ".join(["Rectangle", *map(number_text, ends)])
    if shape == "linzmf":
        shape, p = "linsmf", p[::-1]
    if shape == "linear":
        return " ".join(["Linear", *map(number_text, p)])
    for keyword, (own, order) in FUNCTIONS.items():
        if own == shape:
            return " ".join([keyword, *(number_text(p[order.index(k)]) for k in range(len(p)))])
    return term_text(term, ())
