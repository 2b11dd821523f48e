"""The pieces of C for scikit-fuzzy's defuzzifiers; see `c_parts` and `defuzzify.pyx`.

They work on the polygon through the grid points and the points at which a set meets its cut.
"""

HELPERS = {
    "crossing": """
/* The crossing in cell j that follows the one of `*set` at `*x`. Begin with a set of -1. */
static int $_crossing(const $_output *o, const $_real *cut, $_index j, $_index *set, $_real *x) {
    $_index k, found = -1;
    $_real nearest = 0, left = $_point(o, j), width = $_point(o, j + 1) - left;
    for (k = 0; k < o->sets; k++) {
        $_real a = $_value(o, k, j), b = $_value(o, k, j + 1), at;
        if (cut[k] > 0 ? (a >= cut[k]) == (b >= cut[k]) : (a > 0) == (b > 0)) continue;
        at = left + (cut[k] - a) * width / (b - a);
        if (*set >= 0 && (at < *x || (at <= *x && k <= *set))) continue;
        if (found < 0 || at < nearest) found = k, nearest = at;
    }
    *set = found;
    *x = nearest;
    return found >= 0;
}""",
    "height_at": """
static $_real $_height_at(const $_output *o, const $_real *cut, $_index j, $_real x) {
    $_real y = 0;
    $_index k;
    for (k = 0; k < o->sets; k++) {
        $_real mu = $_between(o->grid + j, $_value(o, k, j), $_value(o, k, j + 1), x);
        y = $_max(y, $_min(cut[k], mu));
    }
    return y;
}""",
    "polygon_centroid": """
/* Integrates over the grid, then adds the triangle that each crossing puts on the polygon. */
static void $_polygon_centroid(const $_output *o, const $_real *cut, $_real *out) {
    $_real area = 0, moment = 0, x = 0;
    $_index j, set;
    int faint;
    for (j = 0; j + 1 < o->points; j++) {
        $_real a = $_height(o, cut, j), b = $_height(o, cut, j + 1);
        $_real left = $_point(o, j) - o->low, right = $_point(o, j + 1) - o->low;
        $_real width = $_point(o, j + 1) - $_point(o, j);
        area += width * (a + b) / 2;
        moment += width * (a * (2 * left + right) + b * (left + 2 * right)) / 6;
    }
    faint = area < 2.220446049250313e-16; /* then crossings round onto the grid */
    for (j = 0; j + 1 < o->points; j++) {
        $_real left = $_point(o, j), right = $_point(o, j + 1), left_y = $_height(o, cut, j);
        for (set = -1; $_crossing(o, cut, j, &set, &x);) {
            $_real y, triangle;
            if (!(cut[set] > 0) || !(faint || (left < x && x < right))) continue;
            y = $_max($_height_at(o, cut, j, x), faint ? cut[set] : 0);
            triangle = (y - left_y) * (right - x) + (y - $_height(o, cut, j + 1)) * (x - left);
            area += triangle / 2;
            moment += triangle * ((left - o->low) + (x - o->low) + (right - o->low)) / 6;
            left = x;
            left_y = y;
        }
    }
    if (area > 0) *out = o->low + moment / area;
}""",
    "walk": """
/* A corner of the polygon, and the cell and crossing that it has reached. */
typedef struct { $_index j, set; $_real crossing, x, y; } $_walk;""",
    "start": """
static $_walk $_start(const $_output *o, const $_real *cut) {
    $_walk w = {0, -1, 0, 0, 0};
    w.x = o->low;
    w.y = $_height(o, cut, 0);
    return w;
}""",
    "advance": """
static int $_advance(const $_output *o, const $_real *cut, $_walk *w) {
    if (w->j + 1 == o->points) return 0;
    while ($_crossing(o, cut, w->j, &w->set, &w->crossing)) {
        if (w->crossing > w->x && w->crossing < $_point(o, w->j + 1)) {
            w->x = w->crossing;
            w->y = $_height_at(o, cut, w->j, w->x);
            return 1;
        }
    }
    w->j++;
    w->x = $_point(o, w->j);
    w->y = $_height(o, cut, w->j);
    return 1;
}""",
    "polygon_maxima": """
static void $_polygon_maxima(const $_output *o, const $_real *cut, int side, $_real *out) {
    $_peak peak = {0, 0, 0, 0, 0, 0};
    $_walk w = $_start(o, cut);
    peak.side = side;
    do $_offer(&peak, w.x, w.x, w.y);
    while ($_advance(o, cut, &w));
    *out = side ? peak.x : peak.total / peak.count;
}""",
    "polygon_bisector": """
static void $_polygon_bisector(const $_output *o, const $_real *cut, $_real *out) {
    $_real total = 0, so_far = 0, rest = 0, piece = 0, width, slope;
    $_walk a = $_start(o, cut), b = a;
    for (; $_advance(o, cut, &b); a = b) total += 0.5 * (b.x - a.x) * (a.y + b.y);
    if (!(total > 0)) return;
    for (a = b = $_start(o, cut); $_advance(o, cut, &b); a = b) {
        /* Right after an empty stretch, scikit-fuzzy forgets the area so far. */
        rest = piece > 0 ? total / 2 - so_far : total / 2;
        piece = 0.5 * (b.x - a.x) * (a.y + b.y);
        so_far += piece;
        if (so_far >= total / 2) break;
    }
    width = b.x - a.x;
    slope = (b.y - a.y) / width;
    if (!($_abs(slope) > 0)) *out = a.y > 0 ? a.x + rest / a.y : a.x;
    else if (!(a.y > 0)) *out = a.x + $_sqrt(2 * rest * width / b.y);
    else *out = a.x + ($_sqrt(a.y * a.y + 2 * slope * rest) - a.y) / slope;
}""",
}
