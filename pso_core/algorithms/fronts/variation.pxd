# Deb's operators for real variables, with the handling of bounds of his NSGA-II.
from pso_core.engine.context cimport Context, uniform
from pso_core.kernels.simd cimport clip, vpow


cdef inline void cross(Context context, double* child, const double* mate,
                       double index) noexcept nogil:
    """Simulated binary crossover on half the variables. `child` begins as the other parent."""
    cdef Py_ssize_t j
    cdef double draw, middle, gap, room, reach, side
    for j in range(context.dim):
        draw, gap = uniform(context), abs(mate[j] - child[j])
        if draw >= 0.5 or not gap > 1e-14 * context.width[j]:
            continue
        middle, side = 0.5 * child[j] + 0.5 * mate[j], 1 if draw < 0.25 else -1
        room = context.upper[j] - middle if side > 0 else middle - context.lower[j]
        reach = uniform(context) * (2 - vpow(max(2 * (room / gap), 1), -(index + 1)))
        reach = vpow(reach if reach <= 1 else 1 / (2 - reach), 1 / (index + 1))
        child[j] = clip(middle + side * 0.5 * reach * gap, context.lower[j], context.upper[j])


cdef inline void mutate_one(Context context, double* point, Py_ssize_t j,
                            double index) noexcept nogil:
    """Polynomial mutation."""
    cdef double draw = uniform(context), side = -1 if draw < 0.5 else 1
    cdef double room = point[j] - context.lower[j] if side < 0 else context.upper[j] - point[j]
    cdef double folded = 2 * min(draw, 1 - draw)
    cdef double far = vpow(max(1 - room / context.width[j], 0), index + 1)
    cdef double step = 1 - vpow(folded + (1 - folded) * far, 1 / (index + 1))
    # An integer moves by at least one.
    step = max(step * context.width[j], context.cell[j])
    point[j] = clip(point[j] + side * step, context.lower[j], context.upper[j])


cdef inline void mutate(Context context, double* point, double index) noexcept nogil:
    """Each variable with a chance of 1 / dim."""
    cdef Py_ssize_t j
    for j in range(context.dim):
        if uniform(context) * max(context.dim, 2) < 1:
            mutate_one(context, point, j, index)
