"""The fixed pieces of C from which `c_writer` picks. `$` stands for the function's name.

They follow the compiled inference operation by operation, so that ties fall the same way.
A number from a table is always taken through `$_READ`.
"""

MACROS = r"""
/* An AVR chip copies constants to its scarce RAM, unless they are read from flash by LPM. */
#ifdef __AVR_HAVE_LPMX__
#define $_FLASH __attribute__((__progmem__))
#define $_SHARED __attribute__((__noinline__)) /* a copy in each rule would fill the flash */
#define $_READ(entry) __extension__({ \
    __typeof__((entry) + (char)0) value_; \
    const void *from_ = &(entry); \
    __asm__(".irp k,0,1,2,3,4,5,6,7\n.if \\k < %2\nlpm %r0+\\k, Z+\n.endif\n.endr" \
            : "=r"(value_), "+z"(from_) : "n"(sizeof value_)); \
    value_; })
#else
#define $_FLASH
#define $_SHARED
#define $_READ(entry) (entry)
#endif
"""

# A piece comes after those that it calls.
HELPERS = {
    "min": "static $_SHARED $_real $_min($_real a, $_real b) { return a < b ? a : b; }",
    "max": "static $_SHARED $_real $_max($_real a, $_real b) { return a > b ? a : b; }",
    "abs": "static $_real $_abs($_real a) { return a < 0 ? -a : a; }",
    "prod": "static $_real $_prod($_real a, $_real b) { return a * b; }",
    "sum": "static $_real $_sum($_real a, $_real b) { return a + b; }",
    "probor": "static $_SHARED $_real $_probor($_real a, $_real b) { return a + b * (1 - a); }",
    "bsum": "static $_SHARED $_real $_bsum($_real a, $_real b) { return $_min(a + b, 1); }",
    "bdif": """
static $_SHARED $_real $_bdif($_real a, $_real b) {
    return $_max(a, b) < 1 ? $_max(a + b - 1, 0) : $_min(a, b);
}""",
    "plain_probor": "static $_real $_plain_probor($_real a, $_real b) { return a + b - a * b; }",
    "plain_bdif": "static $_real $_plain_bdif($_real a, $_real b) { return $_max(a + b - 1, 0); }",
    "power_of_two": """
static $_real $_power_of_two(int k) {
    $_real result = 1, factor = k < 0 ? 0.5 : 2.0;
    for (k = k < 0 ? -k : k; k; k /= 2) {
        if (k % 2) result *= factor;
        if (k > 1) factor *= factor;
    }
    return result;
}""",
    "exp": """
/* exp(x) = 2^k exp(r), with |r| <= ln(2) / 2 and Taylor's series. */
static $_real $_exp($_real x) {
    $_real r, t, even, odd;
    int k;
    x = $_min(LARGEST_EXPONENT, $_max(SMALLEST_EXPONENT, x));
    k = (int)(x * 1.4426950408889634 + (x < 0 ? -0.5 : 0.5));
    r = x - ($_real)k * LN2_HIGH - ($_real)k * LN2_LOW;
    t = r * r;
    even = 0.5 + t * (1.0 / 24.0 + t * (1.0 / 720.0 + t * (1.0 / 40320.0
        + t * (1.0 / 3628800.0 + t * (1.0 / 479001600.0)))));
    odd = 1.0 / 6.0 + t * (1.0 / 120.0 + t * (1.0 / 5040.0 + t * (1.0 / 362880.0
        + t * (1.0 / 39916800.0 + t * (1.0 / 6227020800.0)))));
    return (1 + (r + t * (even + r * odd))) * $_power_of_two(k / 2) * $_power_of_two(k - k / 2);
}""",
    "log": """
/* For x > 0. log(2^k m) = k log(2) + 2 atanh((m - 1) / (m + 1)), with m near 1. */
static $_real $_log($_real x) {
    $_real s, series = 0;
    int k = 0, n;
    for (; x > 1.4142135623730951 && k < 1100; k++) x *= 0.5;
    for (; x < 0.7071067811865476 && k > -1100; k--) x *= 2;
    if (k == 1100) return 1000;
    s = (x - 1) / (x + 1);
    for (n = 23; n > 0; n -= 2) series = series * s * s + 1 / ($_real)n;
    return ($_real)k * LN2_HIGH + (2 * s * series + ($_real)k * LN2_LOW);
}""",
    "sqrt": """
static $_real $_sqrt($_real x) {
    $_real root;
    if (!(x > 0)) return 0;
    root = $_exp(0.5 * $_log(x));
    return 0.5 * (root + x / root);
}""",
    "linsmf": """
static $_real $_linsmf(const $_real *p, $_real x) {
    $_real a = $_READ(p[0]), b = $_READ(p[1]);
    return x >= b ? 1 : x <= a ? 0 : (x - a) / (b - a);
}""",
    "linzmf": """
static $_real $_linzmf(const $_real *p, $_real x) {
    $_real a = $_READ(p[0]), b = $_READ(p[1]);
    return x <= a ? 1 : x >= b ? 0 : (b - x) / (b - a);
}""",
    "trimf": """
static $_real $_trimf(const $_real *p, $_real x) {
    return $_min($_linsmf(p, x), $_linzmf(p + 1, x));
}""",
    "trapmf": """
static $_real $_trapmf(const $_real *p, $_real x) {
    return $_min($_linsmf(p, x), $_linzmf(p + 2, x));
}""",
    "gaussmf": """
static $_real $_gaussmf(const $_real *p, $_real x) {
    $_real z = (x - $_READ(p[1])) / $_READ(p[0]);
    return $_abs(z) < 39 ? $_exp(-0.5 * z * z) : 0;
}""",
    "gauss2mf": """
static $_real $_gauss2mf(const $_real *p, $_real x) {
    return $_gaussmf(p, $_min(x, $_READ(p[1]))) * $_gaussmf(p + 2, $_max(x, $_READ(p[3])));
}""",
    "gbellmf": """
static $_real $_gbellmf(const $_real *p, $_real x) {
    $_real z = $_abs((x - $_READ(p[2])) / $_READ(p[0])), power = $_READ(p[1]);
    if (!(z > 0)) return power > 0 ? 1.0 : power < 0 ? 0.0 : 0.5;
    return 1 / (1 + $_exp(2 * power * $_log(z)));
}""",
    "sigmf": """
static $_real $_sigmf(const $_real *p, $_real x) {
    return 1 / (1 + $_exp(-$_READ(p[0]) * (x - $_READ(p[1]))));
}""",
    "dsigmf": """
static $_real $_dsigmf(const $_real *p, $_real x) {
    return $_abs($_sigmf(p, x) - $_sigmf(p + 2, x));
}""",
    "psigmf": """
static $_real $_psigmf(const $_real *p, $_real x) { return $_sigmf(p, x) * $_sigmf(p + 2, x); }""",
    "spline": """
static $_real $_spline($_real t) { return t <= 0.5 ? 2 * t * t : 1 - 2 * (1 - t) * (1 - t); }""",
    "smf": """
static $_real $_smf(const $_real *p, $_real x) {
    $_real a = $_READ(p[0]), b = $_READ(p[1]);
    return a < b ? $_spline($_linsmf(p, x)) : x >= 0.5 * (a + b) ? 1 : 0;
}""",
    "zmf": """
static $_real $_zmf(const $_real *p, $_real x) {
    $_real a = $_READ(p[0]), b = $_READ(p[1]);
    return a < b ? $_spline($_linzmf(p, x)) : x <= 0.5 * (a + b) ? 1 : 0;
}""",
    "pimf": """
static $_real $_pimf(const $_real *p, $_real x) { return $_smf(p, x) * $_zmf(p + 2, x); }""",
    "points": """
/* Through the points (p[0], p[1]), ... and level beyond. A vertical edge takes its top. */
static $_real $_points(const $_real *p, $_index size, $_real x) {
    $_index k = 0;
    $_real top = 0;
    while (k < size && $_READ(p[k]) < x) k += 2;
    if (k == size) return $_READ(p[size - 1]);
    if ($_READ(p[k]) > x && k == 0) return $_READ(p[1]);
    if ($_READ(p[k]) > x) {
        $_real left = $_READ(p[k - 2]), y = $_READ(p[k - 1]);
        return y + ($_READ(p[k + 1]) - y) * ((x - left) / ($_READ(p[k]) - left));
    }
    for (; k < size && $_READ(p[k]) <= x; k += 2) top = $_max(top, $_READ(p[k + 1]));
    return top;
}""",
    "between": """
static $_real $_between(const $_real *cell, $_real left, $_real right, $_real x) {
    $_real a = $_READ(cell[0]), b = $_READ(cell[1]);
    return x >= b ? right : (right - left) / (b - a) * (x - a) + left;
}""",
    "sampled": """
/* Straight between the samples y, and level beyond the universe u. */
static $_real $_sampled(const $_real *u, const $_real *y, $_index size, $_real x) {
    $_index low = 0, high = size - 1;
    while (high - low > 1) {
        $_index middle = low + (high - low) / 2;
        if ($_READ(u[middle]) <= x) low = middle;
        else high = middle;
    }
    return $_between(u + low, $_READ(y[low]), $_READ(y[high]), $_max(x, $_READ(u[0])));
}""",
    "output": """
/* An output's sets on its grid. Each has three numbers in `spans`: the first point and the end of
 * the stretch where it is above 0, and where that stretch starts in `values`. */
typedef struct {
    const $_real *grid; /* 0 for an even one */
    $_real low, high, step;
    $_index points, sets;
    const $_index *spans;
    const $_real *values;
} $_output;""",
    "point": """
static $_real $_point(const $_output *o, $_index j) {
    if (o->grid) return $_READ(o->grid[j]);
    return j == o->points - 1 ? o->high : ($_real)j * o->step + o->low;
}""",
    "value": """
static $_real $_value(const $_output *o, $_index set, $_index j) {
    const $_index *span = o->spans + 3 * set;
    $_index first = $_READ(span[0]), start = $_READ(span[2]);
    return j >= first && j < $_READ(span[1]) ? $_READ(o->values[start + j - first]) : 0;
}""",
    "height": """
/* The implied sets, aggregated at grid point j. */
static $_real $_height(const $_output *o, const $_real *cut, $_index j) {
    $_real y = 0;
    $_index set;
    const $_index *span = o->spans;
    for (set = 0; set < o->sets; set++, span += 3)
        if (j >= $_READ(span[0]) && j < $_READ(span[1]) && cut[set] > 0)
            y = $_AGGREGATION(y, $_IMPLICATION($_value(o, set, j), cut[set]));
    return y;
}""",
    "weighted": """
/* `end` is the weight of the outer points: 1 for a plain sum, and 1/2 for the trapezoid rule. */
static $_real $_weighted(const $_output *o, const $_real *cut, $_real end, $_index j) {
    $_real y = $_height(o, cut, j);
    return j == 0 || j == o->points - 1 ? end * y : y;
}""",
    "centroid": """
static void $_centroid(const $_output *o, const $_real *cut, $_real end, $_real *out) {
    $_real area = 0, moment = 0;
    $_index j;
    for (j = 0; j < o->points; j++) {
        $_real y = $_weighted(o, cut, end, j);
        if (!(y > 0)) continue;
        area += y;
        moment += ($_point(o, j) - o->low) * y;
    }
    if (area > 0) *out = o->low + moment / area;
}""",
    "bisector": """
static void $_bisector(const $_output *o, const $_real *cut, $_real end, $_real *out) {
    $_real a[8] = {0}, area, running = 0;
    $_index j;
    for (j = 0; j < o->points; j++) a[j % 8] += $_weighted(o, cut, end, j);
    area = ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
    for (j = 0; area > 0 && j < o->points; j++) {
        running += $_weighted(o, cut, end, j);
        *out = $_point(o, j);
        if (running >= area / 2) break;
    }
}""",
    "peak": """
/* The highest points so far. `side` is 0 for their mean, -1 for the least, 1 for the greatest. */
typedef struct { $_real height, total, count, x, size; int side; } $_peak;""",
    "offer": """
static void $_offer($_peak *p, $_real x, $_real size, $_real y) {
    if (y < p->height) return;
    if (y > p->height) p->height = y, p->total = p->count = 0;
    if (p->count < 1 || (p->side < 0 ? size < p->size : size > p->size)) p->x = x, p->size = size;
    p->total += x;
    p->count += 1;
}""",
    "maxima": """
static void $_maxima(const $_output *o, const $_real *cut, int side, int by_size, $_real *out) {
    $_peak peak = {0, 0, 0, 0, 0, 0};
    $_index j;
    peak.side = side;
    for (j = 0; j < o->points; j++) {
        $_real x = $_point(o, j);
        $_offer(&peak, x, by_size ? $_abs(x) : x, $_height(o, cut, j));
    }
    if (peak.height > 0) *out = side ? peak.x : peak.total / peak.count;
}""",
}
