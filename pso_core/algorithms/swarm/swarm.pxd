from libc.stdint cimport int64_t

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.score cimport Score
from pso_core.kernels.table cimport Arena, Move


cdef struct Ramp:
    double start
    double end


cdef inline double along(Ramp ramp, double progress) noexcept nogil:
    return ramp.start + (ramp.end - ramp.start) * progress


cdef Ramp ramp(object ends) except *


# Particles with personal bests. Each step calls `steer` to fill `moves`, runs the move kernel,
# and calls `perturb`. As it stands, this is the global-best swarm.
cdef class Swarm(Algorithm):
    cdef Py_ssize_t size
    cdef Py_ssize_t stride
    cdef Arena arena
    cdef double speed_share
    cdef double* top_speed
    cdef double* least_step
    cdef Move* moves
    cdef Ramp w
    cdef Ramp c1
    cdef Ramp c2
    cdef double* position
    cdef double* velocity
    cdef double* best
    cdef Score* score           # of `position`
    cdef Score* best_score
    cdef int64_t* age           # steps since the personal best improved
    cdef public int64_t leader  # who holds the best personal best
    cdef public int64_t steps   # batches scored since the start
    cdef public int64_t began   # the evaluations that the schedules run over
    cdef public int64_t span

    cdef void fit_to_box(self) noexcept nogil
    cdef void restart(self, int64_t span) noexcept nogil
    cdef void respawn(self, Py_ssize_t i) noexcept nogil
    cdef double progress(self) noexcept nogil
    cdef void steer(self) noexcept nogil
    cdef void follow_best_of(self, Py_ssize_t i, const int64_t* others,
                             Py_ssize_t count) noexcept nogil
    cdef void perturb(self) noexcept nogil
    cdef void relative_fitness(self, const Score* scores, double* out,
                               int64_t* order) noexcept nogil
