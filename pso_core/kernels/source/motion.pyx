# The particle update that every swarm shares, and the boundary rules.
from libc.stdint cimport int64_t, uint64_t

from pso_core.kernels.simd cimport (
    LANES, WIDTH, Stream, clip, close_stream, draw, either, high_unit, lane_bits, less, load,
    low_unit, mask, open_stream, pick, splat, store, vabs, vec, vfloor, word,
)
from pso_core.kernels.table cimport ABSORB, REFLECT, WRAP, Arena, Move


cdef void confine(const Arena* arena, double* x, double* v) noexcept nogil:
    """Bring one particle's stray coordinates back into the box."""
    cdef Py_ssize_t j
    cdef vec position, velocity, lower, upper, width
    cdef mask outside
    for j from 0 <= j < arena.stride by WIDTH:
        position, velocity = load(x + j), load(v + j)
        lower, upper = load(arena.lower + j), load(arena.upper + j)
        outside = either(less(position, lower), less(upper, position))
        if arena.boundary == REFLECT:
            position = pick(outside, 2.0 * clip(position, lower, upper) - position, position)
            velocity = pick(outside, -velocity, velocity)
        elif arena.boundary == ABSORB:
            velocity = pick(outside, splat(0), velocity)
        elif arena.boundary == WRAP:
            width = upper - lower
            position = pick(
                outside, position - width * vfloor((position - lower) / width), position
            )
        store(x + j, clip(position, lower, upper))
        store(v + j, velocity)


cdef inline vec pull(const Move* plan, int k, vec r, Py_ssize_t j, vec position) noexcept nogil:
    return plan.weight[k] * r * (load(plan.target[k] + j) - position)


cdef inline vec unless_tiny(vec step, const Arena* arena, Py_ssize_t j) noexcept nogil:
    return pick(less(vabs(step), load(arena.least_step + j)), splat(0), step)


cdef inline void move_swarm(const Arena* shared, uint64_t* state, const Move* moves,
                            Py_ssize_t count, double* x, double* v, int pulls,
                            bint drifts) noexcept nogil:
    # Local copies tell the compiler that stores to x and v leave these alone.
    cdef Arena arena = shared[0]
    cdef Move plan
    cdef Py_ssize_t i, lane, j
    cdef Stream stream
    cdef word bits
    cdef vec position, step, limit
    cdef mask strayed
    for i in range(count):
        plan = moves[i]
        strayed = less(splat(0), splat(0))
        for lane from 0 <= lane < LANES by WIDTH:
            stream = open_stream(state, lane)
            for j from lane <= j < arena.stride by LANES:
                position = load(x + j)
                bits = draw(&stream)
                step = plan.inertia * load(v + j) + pull(&plan, 0, high_unit(bits), j, position)
                if pulls >= 2:
                    step = step + pull(&plan, 1, low_unit(bits), j, position)
                if pulls == 4:
                    bits = draw(&stream)
                    step = step + pull(&plan, 2, high_unit(bits), j, position)
                    step = step + pull(&plan, 3, low_unit(bits), j, position)
                limit = load(arena.top_speed + j)
                step = unless_tiny(clip(step, -limit, limit), &arena, j)
                store(v + j, step)
                if drifts:
                    step = step + pull(&plan, 2, high_unit(draw(&stream)), j, position)
                    step = unless_tiny(step, &arena, j)
                position = position + step
                store(x + j, position)
                strayed = either(strayed, less(position, load(arena.lower + j)))
                strayed = either(strayed, less(load(arena.upper + j), position))
            close_stream(stream, state, lane)
        if lane_bits(strayed):
            confine(shared, x, v)
        x += arena.stride
        v += arena.stride


cdef void move(const Arena* arena, uint64_t* state, const Move* moves, Py_ssize_t count,
               double* x, double* v) noexcept nogil:
    # Constant arguments give each case a loop of its own, free of branches.
    if arena.drifts:
        move_swarm(arena, state, moves, count, x, v, 2, True)
    elif arena.pulls == 2:
        move_swarm(arena, state, moves, count, x, v, 2, False)
    elif arena.pulls == 1:
        move_swarm(arena, state, moves, count, x, v, 1, False)
    else:
        move_swarm(arena, state, moves, count, x, v, 4, False)


cdef Py_ssize_t find_below(const double* values, const double* units, double limit, Py_ssize_t n,
                           int64_t* found) noexcept nogil:
    """List the indices at which |value| < limit * unit."""
    cdef Py_ssize_t j, k, count = 0
    cdef int hits
    for j from 0 <= j < n by WIDTH:
        hits = lane_bits(less(vabs(load(values + j)), limit * load(units + j)))
        if hits:
            for k in range(WIDTH):
                found[count] = j + k
                count += hits >> k & 1
    return count
