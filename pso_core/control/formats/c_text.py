"""Names, comments and numbers that are safe in C source."""

import re

import numpy as np

from pso_core.errors import InputError, shown

# Thirty-one characters are significant in an external name, and the helpers' names are longer.
IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,30}")
KEYWORDS = """
    alignas alignof asm auto bool break case char class const constexpr continue default delete do
    double else enum extern false float for goto if inline int linux long main new nullptr register
    restrict return short signed sizeof static static_assert struct switch this thread_local true
    typedef typeof union unix unsigned void volatile while
"""
# Compilers know these functions without a header, and warn of another meaning.
MATHEMATICS = """
    a?(sin|cos|tan)h? atan2 c(abs|arg|imag|real|proj|onj|exp|log|pow|sqrt|a?(sin|cos|tan)h?) cbrt
    ceil copysign erfc? exp(2|10|m1)? f(abs|dim|loor|ma|max|min|mod|rexp) [lt]?gamma hypot ilogb
    ldexp l{0,2}r(int|ound) log(10|1p|2|b)? modf nan nearbyint next(after|toward) pow
    rem(ainder|quo) scalbl?n sqrt trunc [jy][01n]
"""
LIBRARY = """
    abort l{0,2}abs exit (c|m|re|aligned_)alloc free mem(chr|cmp|cpy|move|set) signbit index time
    strn?(cat|cmp|cpy|len) str(r?chr|c?spn|pbrk|str|ftime) v?(f|s|sn)?(printf|scanf) rand
    f?put(c|s|char) fwrite (is|to)w?(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space)
    (is|to)w?(upper|xdigit|inf|nan)
"""
TAKEN = re.compile(
    "|".join([*KEYWORDS.split(), *LIBRARY.split(), *(f"{f}[fl]?" for f in MATHEMATICS.split())])
)
LONGEST_COMMENT = 400
# Small enough that the difference of two is finite.
LARGEST_FLOAT = 1e37


def checked_name(name: object, title: str) -> str:
    """The given name, or else one made from the controller's own."""
    if name is None:
        made = re.sub(r"[^A-Za-z0-9]+", "_", title).strip("_")[:25]
        is_usable = IDENTIFIER.fullmatch(made) and not TAKEN.fullmatch(made)
        return made if is_usable else f"fuzzy_{made or 'controller'}"
    if not isinstance(name, str) or not IDENTIFIER.fullmatch(name):
        raise InputError(
            "name",
            f"must be a letter and up to 30 more letters, digits or '_', got {shown(name)}",
        )
    if TAKEN.fullmatch(name):
        raise InputError("name", f"{shown(name)} has a meaning in C already")
    return name


def comment(text: str) -> str:
    """ASCII that cannot end a comment, begin one, join lines, form a trigraph or hold a `$`."""
    escaped = re.sub(r"[^ -~]|[*?\\$]", lambda match: f"<U+{ord(match[0]):04X}>", text)
    return escaped if len(escaped) <= LONGEST_COMMENT else escaped[:LONGEST_COMMENT] + "..."


def literal(value: float, real: str) -> str:
    if real == "double":
        return repr(float(value))
    # An open end is kept as a huge number.
    if LARGEST_FLOAT < abs(value) < 1e149:
        raise InputError("dtype", f"{value:g} is too large for a float; use double")
    single = np.float32(min(max(value, -LARGEST_FLOAT), LARGEST_FLOAT) if abs(value) > 1e-37 else 0)
    is_plain = single == 0 or 1e-4 < abs(single) < 1e6
    spell = np.format_float_positional if is_plain else np.format_float_scientific
    return f"{spell(single, trim='0')}f"
