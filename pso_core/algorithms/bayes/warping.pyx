"""Makes values roughly normal, and gives the normal law's tails with the same bits everywhere."""
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from pso_core.kernels.simd cimport clip, vexp, vlog

cdef double[8] T = [1, 0.0, -1.5, 0, 0, 0, 0, 0]
def tune(k, v):
    T[<int>k] = v
cdef double LOG_ROOT_TWO_PI = 0.9189385332046727


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef double standardize(double* values, Py_ssize_t count, double other) noexcept nogil:
    """To mean 0 and deviation 1. Returns what becomes of `other`."""
    cdef Py_ssize_t i
    cdef double mean = 0, squares = 0
    for i in range(count):
        mean += values[i] / count
    for i in range(count):
        squares += (values[i] - mean) * (values[i] - mean)
    cdef double deviation = sqrt(squares / count) if squares > 1e-20 else 1
    for i in range(count):
        values[i] = (values[i] - mean) / deviation
    return (other - mean) / deviation


cdef inline double yeo_johnson(double value, double log_size, double power) noexcept nogil:
    cdef double sign = 1 if value >= 0 else -1
    power = power if value >= 0 else 2 - power
    return sign * ((vexp(power * log_size) - 1) / power if power else log_size)


cdef void normalize(double* values, Py_ssize_t count, double* scratch, bint warps) noexcept nogil:
    """Yeo and Johnson, "A new family of power transformations to improve normality or symmetry".

    It comes after a scaling by the quartiles, which a few huge values do not reach.
    """
    cdef Py_ssize_t i, k
    cdef double power, best_power = 1, best = -INFINITY, total, squares, stretch = 0, warped
    memcpy(scratch, values, count * sizeof(double))
    qsort(scratch, count, sizeof(double), ascending)
    cdef double middle = 0.5 * scratch[count // 2]
    cdef double spread = 0.5 * scratch[3 * count // 4] - 0.5 * scratch[count // 4]
    spread = max(spread, T[1] * (middle - 0.5 * scratch[0]))
    spread = spread or 0.5 * scratch[count - 1] - 0.5 * scratch[0] or 1
    for i in range(count):
        values[i] = clip((0.5 * values[i] - middle) / spread * T[0], -1e30, 1e30)
        scratch[i] = vlog(1 + fabs(values[i]))
        stretch += scratch[i] if values[i] >= 0 else -scratch[i]
    for k in range(13 if warps else 0):
        power, total, squares = T[2] + 0.25 * k + T[3] * k, 0, 0
        for i in range(count):
            warped = yeo_johnson(values[i], scratch[i], power)
            total, squares = total + warped, squares + warped * warped
        total = (power - 1) * stretch - 0.5 * count * vlog(max(squares - total * total / count, 1e-30))
        if total > best:
            best, best_power = total, power
    for i in range(count if warps else 0):
        values[i] = yeo_johnson(values[i], scratch[i], best_power)
    standardize(values, count, 0)


cdef double normalize_levels(double* levels, Py_ssize_t count, double* scratch) noexcept nogil:
    """A constraint's, with the far ones drawn in. Returns what becomes of its limit, 0."""
    cdef Py_ssize_t i
    for i in range(count):
        scratch[i] = fabs(levels[i])
    qsort(scratch, count, sizeof(double), ascending)
    cdef double size = scratch[count // 2] or scratch[count - 1] or 1, share
    for i in range(count):
        share = min(fabs(levels[i]) / size, 1e30)
        levels[i] = vlog(share + sqrt(1 + share * share)) * (1 if levels[i] > 0 else -1)
    return standardize(levels, count, 0)


cdef inline double mills_ratio(double t) noexcept nogil:
    """To 0.3%. Borjesson and Sundberg, "Simple Approximations of the Error Function Q(x)"."""
    return 1 / (0.661 * t + 0.339 * sqrt(t * t + 5.51))


cdef double log_below(double z) noexcept nogil:
    """Of the chance that a standard normal number is below z."""
    cdef double t = min(fabs(z), 1e6), tail = vlog(mills_ratio(t)) - 0.5 * t * t - LOG_ROOT_TWO_PI
    return tail if z < 0 else vlog(1 - vexp(tail))


cdef double log_improvement(double z) noexcept nogil:
    """Of the mean of max(z - N, 0), for a standard normal N."""
    cdef double t = min(fabs(z), 1e6)
    cdef double tail = vlog(1 - t * mills_ratio(t)) - 0.5 * t * t - LOG_ROOT_TWO_PI
    return tail if z < 0 else vlog(z + vexp(tail))
