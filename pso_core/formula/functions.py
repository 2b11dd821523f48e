"""The functions that a formula may call, and the names that they go by."""

from pso_core.errors import shown

UNARY = (
    "abs", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan", "asin",
    "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "floor",
    "ceil", "round", "sign", "gamma", "lgamma",
)  # fmt: skip
ARITY: dict[str, int | None] = {
    **dict.fromkeys((*UNARY, "sum", "prod", "mean", "len", "std", "cumsum", "diff"), 1),
    **dict.fromkeys(("pow", "mod", "atan2", "hypot", "minimum", "maximum", "dot"), 2),
    **dict.fromkeys(("where", "clip"), 3),
    **dict.fromkeys(("min", "max")),
}
INVERTED = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
ALIASES = {
    "ln": "log",
    "power": "pow",
    "gammaln": "lgamma",
    **{f"arc{name}": f"a{name}" for name in INVERTED},
}
SPELLED_OUT = {
    "sine": "sin", "cosine": "cos", "tangent": "tan", "absolute": "abs", "average": "mean",
    "avg": "mean", "product": "prod", "loggamma": "lgamma",
}  # fmt: skip

VOIGT = (
    "; for a Voigt line write the pseudo-Voigt sum a*(f/(1 + u^2) + (1 - f)*2^(-u^2)), with "
    "((x - c)/w) for u, or fit a callable that uses scipy.special.voigt_profile"
)


def unknown_function(name: str) -> str:
    """A similar name is mostly another function, as sinc is not sin. Only slips get a hint."""
    folded = name[:20].lower()
    swapped = [
        folded[:k] + folded[k + 1] + folded[k] + folded[k + 2 :] for k in range(len(folded) - 1)
    ]
    single = [
        folded[:k] + folded[k + 1 :] for k in range(1, len(folded)) if folded[k] == folded[k - 1]
    ]
    spellings = (folded, SPELLED_OUT.get(folded, ""), *swapped, *single)
    meant = [known for known in spellings if known in ARITY or known in ALIASES]
    if "voigt" in folded:
        return f"unknown function {shown(name)}{VOIGT}"
    if meant:
        return f"unknown function {shown(name)}; did you mean {shown(meant[0])}?"
    return f"unknown function {shown(name)}; known: {', '.join(sorted(ARITY))}"
